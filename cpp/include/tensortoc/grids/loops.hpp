// Loops over the indices of a grid in any dimension.
#pragma once

#include <cstddef>

// At -O2, GCC leaves a loop of unknown length scalar unless it is asked.
#ifdef _OPENMP
#define TENSORTOC_VECTORIZE _Pragma("omp simd")
#else
#define TENSORTOC_VECTORIZE
#endif

namespace tensortoc::detail {

/// The index of entry `flat` of a row-major array with n dimensions.
inline void unravel(std::size_t flat, const std::size_t* shape, std::size_t n, std::size_t* index) {
  for (std::size_t k = n; k-- > 0; flat /= shape[k]) index[k] = flat % shape[k];
}

/// Steps to the next index in row-major order. After the last it starts again, and returns false.
inline bool next_index(std::size_t* index, const std::size_t* shape, std::size_t n) {
  for (std::size_t k = n; k-- > 0; index[k] = 0) {
    if (++index[k] < shape[k]) return true;
  }
  return false;
}

inline std::size_t offset_of(const std::size_t* index, const std::size_t* strides, std::size_t n) {
  std::size_t offset = 0;
  for (std::size_t k = 0; k < n; ++k) offset += index[k] * strides[k];
  return offset;
}

}  // namespace tensortoc::detail

// The matrix product that sums series on grids.
#pragma once

#include "tensortoc/kernels/simd/common.hpp"

namespace tensortoc::detail::simd {

/// `Height` rows of c, `Width` vectors wide. `load(row, v)` reads b; `store(r, v, value)` writes c.
template <class B, std::size_t Height, std::size_t Width, class Load, class Store>
TENSORTOC_INLINE void multiply_tile(const double* a, std::size_t depth, const Load& load, const Store& store) {
  B sums[Height][Width];
  TENSORTOC_UNROLL for (std::size_t i = 0; i < Height * Width; ++i) sums[i / Width][i % Width] = B(0.0);
  for (std::size_t k = 0; k < depth; ++k) {
    TENSORTOC_UNROLL for (std::size_t i = 0; i < Height * Width; ++i) {
      sums[i / Width][i % Width] =
          xsimd::fma(B(a[i / Width * depth + k]), load(k, i % Width), sums[i / Width][i % Width]);
    }
  }
  TENSORTOC_UNROLL for (std::size_t i = 0; i < Height * Width; ++i)
      store(i / Width, i % Width, sums[i / Width][i % Width]);
}

template <class B, std::size_t Height>
void multiply_rows(const double* a, const double* b, double* c, std::size_t depth, std::size_t n, std::size_t pitch) {
  constexpr std::size_t lanes = B::size, wide = many_registers<B> ? 4 : 2;
  std::size_t j = 0;
  const auto load = [&](std::size_t k, std::size_t v) { return B::load_unaligned(b + k * pitch + j + v * lanes); };
  const auto store = [&](std::size_t r, std::size_t v, B sum) { sum.store_unaligned(c + r * pitch + j + v * lanes); };
  for (; j + wide * lanes <= n; j += wide * lanes) multiply_tile<B, Height, wide>(a, depth, load, store);
  for (; j + lanes <= n; j += lanes) multiply_tile<B, Height, 1>(a, depth, load, store);
  if (j < n && n >= lanes) {
    j = n - lanes;
    multiply_tile<B, Height, 1>(a, depth, load, store);
    return;
  }
  for (; j < n; ++j) {
    multiply_tile<B, Height, 1>(
        a, depth, [&](std::size_t k, std::size_t) { return B(b[k * pitch + j]); },
        [&](std::size_t r, std::size_t, B sum) { c[r * pitch + j] = sum.get(0); });
  }
}

template <class B>
void multiply(const double* a, const double* b, double* c, std::size_t m, std::size_t depth, std::size_t n,
              std::size_t pitch) {
  std::size_t i = 0;
  for (; i + 4 <= m; i += 4) multiply_rows<B, 4>(a + i * depth, b, c + i * pitch, depth, n, pitch);
  for (; i < m; ++i) multiply_rows<B, 1>(a + i * depth, b, c + i * pitch, depth, n, pitch);
}

}  // namespace tensortoc::detail::simd

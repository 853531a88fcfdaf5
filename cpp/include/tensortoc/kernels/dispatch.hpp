// The kernels in use. By default they are compiled here, for the instruction set of this translation unit.
// With TENSORTOC_EXTERNAL_KERNELS the program supplies a table at start-up, as the Python package does.
#pragma once

#include <new>
#include <type_traits>

#include "tensortoc/kernels/table.hpp"

#ifndef TENSORTOC_EXTERNAL_KERNELS
#include "tensortoc/kernels/simd/kernels.hpp"
#endif

namespace tensortoc::detail {

#ifdef TENSORTOC_EXTERNAL_KERNELS
inline const Kernels* active_kernels = nullptr;
#else
inline constexpr Kernels compiled_kernels = simd::make_kernels<xsimd::default_arch>(xsimd::default_arch::name());
inline const Kernels* active_kernels = &compiled_kernels;
#endif

template <class Real>
const KernelsOf<Real>& kernels() {
  if constexpr (std::is_same_v<Real, double>) {
    return active_kernels->float64;
  } else {
    return active_kernels->float32;
  }
}

/// Uninitialised memory that is aligned for any vector.
template <class Real>
class Buffer {
 public:
  explicit Buffer(std::size_t count) : data_(static_cast<Real*>(::operator new(count * sizeof(Real), alignment))) {}
  Buffer(Buffer&& other) noexcept : data_(other.data_) { other.data_ = nullptr; }
  Buffer& operator=(Buffer&& other) noexcept {
    std::swap(data_, other.data_);
    return *this;
  }
  ~Buffer() { ::operator delete(static_cast<void*>(data_), alignment); }
  Real* data() const { return data_; }

 private:
  static constexpr std::align_val_t alignment{64};
  Real* data_;
};

/// A buffer for each thread. They lie pages apart: the prefetcher would otherwise pull one's into another's cache.
template <class Real>
class Scratch {
 public:
  Scratch(std::size_t count, std::size_t threads)
      : share_(threads == 1 ? count : (count / page + 2) * page), all_(share_ * threads) {}
  Real* of(std::size_t thread) const { return all_.data() + thread * share_; }

 private:
  static constexpr std::size_t page = 4096 / sizeof(Real);
  std::size_t share_;
  Buffer<Real> all_;
};

}  // namespace tensortoc::detail

// What all SIMD kernels share.
#pragma once

#include <type_traits>
#include <xsimd/xsimd.hpp>

#include "tensortoc/kernels/table.hpp"

#if defined(__GNUC__)
#define TENSORTOC_INLINE inline __attribute__((always_inline))
#define TENSORTOC_OUT_OF_LINE __attribute__((noinline))
#define TENSORTOC_INLINE_LAMBDA __attribute__((always_inline))
#define TENSORTOC_UNROLL _Pragma("GCC unroll 16")
// The sum is one of integers, since it may lie past the end of the array.
#define TENSORTOC_PREFETCH(address, bytes) \
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(address) + (bytes)))
#else
#define TENSORTOC_INLINE inline
#define TENSORTOC_OUT_OF_LINE
#define TENSORTOC_INLINE_LAMBDA
#define TENSORTOC_UNROLL
#define TENSORTOC_PREFETCH(address, bytes)
#endif

namespace tensortoc::detail::simd {

/// Whether the processor has 32 vector registers (AVX-512, NEON) rather than 16.
template <class B>
inline constexpr bool many_registers = sizeof(B) == 64 || std::is_base_of_v<xsimd::neon64, typename B::arch_type>;

/// Whichever of the two has the precision of Real.
template <class Real, class Wide, class Narrow>
TENSORTOC_INLINE auto pick(const Wide& wide, const Narrow& narrow) {
  if constexpr (std::is_same_v<Real, double>) {
    return wide;
  } else {
    return narrow;
  }
}

}  // namespace tensortoc::detail::simd

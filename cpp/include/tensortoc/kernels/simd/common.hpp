// What all SIMD kernels share.
#pragma once

#include <type_traits>
#include <xsimd/xsimd.hpp>

#include "tensortoc/kernels/compiler.hpp"
#include "tensortoc/kernels/table.hpp"

namespace tensortoc::detail::simd {

/// Whether the processor has 32 vector registers (AVX-512, NEON) rather than 16.
template <class B>
inline constexpr bool many_registers = sizeof(B) == 64 || std::is_base_of_v<xsimd::neon64, typename B::arch_type>;

/// Asks for the cache line `bytes` after an address. The sum is one of integers, since it may lie past the array's end.
TENSORTOC_INLINE void prefetch(const void* address, std::size_t bytes) {
  // NOLINTNEXTLINE(performance-no-int-to-ptr)
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(address) + bytes));
}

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

// Hints to the compiler, for the SIMD code.
#pragma once

#include <cstdint>

// A sanitizer's checks make the kernels too large to compile when everything is forced in line.
#if defined(__GNUC__) && !defined(__SANITIZE_ADDRESS__)
#define TENSORTOC_INLINE inline __attribute__((always_inline))
#define TENSORTOC_INLINE_LAMBDA __attribute__((always_inline))
#define TENSORTOC_UNROLL _Pragma("GCC unroll 16")
#else
#define TENSORTOC_INLINE inline
#define TENSORTOC_INLINE_LAMBDA
#define TENSORTOC_UNROLL
#endif

#if defined(__GNUC__)
#define TENSORTOC_OUT_OF_LINE __attribute__((noinline))
#define TENSORTOC_RARELY(condition) __builtin_expect_with_probability(static_cast<long>(condition), 0, 0.9999)
// The sum is one of integers, since it may lie past the end of the array.
#define TENSORTOC_PREFETCH(address, bytes) \
  __builtin_prefetch(reinterpret_cast<const void*>(reinterpret_cast<std::uintptr_t>(address) + (bytes)))
#else
#define TENSORTOC_OUT_OF_LINE
#define TENSORTOC_RARELY(condition) (condition)
#define TENSORTOC_PREFETCH(address, bytes)
#endif

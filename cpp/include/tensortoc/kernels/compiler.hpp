// Hints to GCC and Clang, for the SIMD code.
#pragma once

// A sanitizer's checks make the kernels too large to compile when everything is forced in line.
#ifndef __SANITIZE_ADDRESS__
#define TENSORTOC_INLINE inline __attribute__((always_inline))
#define TENSORTOC_INLINE_LAMBDA __attribute__((always_inline))
#define TENSORTOC_UNROLL _Pragma("GCC unroll 16")
#else
#define TENSORTOC_INLINE inline
#define TENSORTOC_INLINE_LAMBDA
#define TENSORTOC_UNROLL
#endif

#define TENSORTOC_OUT_OF_LINE __attribute__((noinline))
#define TENSORTOC_RARELY(condition) __builtin_expect_with_probability(static_cast<long>(condition), 0, 0.9999)

// An OpenMP directive. Without OpenMP, a compiler would warn of an unknown pragma.
#ifdef _OPENMP
#define TENSORTOC_PRAGMA(words) _Pragma(#words)
#define TENSORTOC_OMP(words) TENSORTOC_PRAGMA(omp words)
#else
#define TENSORTOC_OMP(words)
#endif

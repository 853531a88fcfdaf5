// Elementary functions on xsimd batches of float or double, in tensortoc::detail::math.
//
// Each follows NumPy for zeros, infinities and NaN, and keeps the error bounds of docs/accuracy.md. A lane's result
// never depends on the other lanes. The compensated steps need -ffp-contract=off and no -ffast-math.
#pragma once

// GCC 12's own AVX-512 intrinsics set off these warnings wherever they are inlined.
#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic push
#pragma GCC diagnostic ignored "-Wuninitialized"
#pragma GCC diagnostic ignored "-Wmaybe-uninitialized"
#endif

#include "tensortoc/kernels/math/arithmetic.hpp"
#include "tensortoc/kernels/math/arrays.hpp"
#include "tensortoc/kernels/math/error_function.hpp"
#include "tensortoc/kernels/math/exponential.hpp"
#include "tensortoc/kernels/math/hyperbolic.hpp"
#include "tensortoc/kernels/math/inverse_trigonometric.hpp"
#include "tensortoc/kernels/math/logarithm.hpp"
#include "tensortoc/kernels/math/power.hpp"
#include "tensortoc/kernels/math/trigonometric.hpp"

#if defined(__GNUC__) && !defined(__clang__)
#pragma GCC diagnostic pop
#endif

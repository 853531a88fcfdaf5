// Functions whose result is exact: signs, rounding, extrema and remainders.
#pragma once

#include <cmath>

#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

template <class B>
TENSORTOC_INLINE B copysign(B x, B y) {
  return math::abs(x) | sign_bit(y);
}

template <class B>
TENSORTOC_INLINE B sign(B x) {
  const B unit = math::select(x == B(0), B(0), B(1) | sign_bit(x));
  return math::select(math::isnan(x), x, unit);
}

template <class B>
TENSORTOC_INLINE B maximum(B x, B y) {
  return math::select((x > y) | math::isnan(x), x, y);
}

template <class B>
TENSORTOC_INLINE B minimum(B x, B y) {
  return math::select((x < y) | math::isnan(x), x, y);
}

/// Where xsimd has no instruction for rounding, its substitute loses the sign of zero.
template <class B>
inline constexpr bool has_rounding = is_avx512<B> || extends<B, xsimd::avx> || extends<B, xsimd::sse4_1>;

template <class B>
TENSORTOC_INLINE B rint(B x) {
  if constexpr (has_rounding<B>) {
    return math::nearbyint(x);
  } else {
    const B a = math::abs(x);
    const B limit = constant<B>(integer_limit<B>);
    const B shift = math::select(a < limit, limit, B(0));
    return ((a + shift) - shift) | sign_bit(x);
  }
}

template <class B>
TENSORTOC_INLINE B floor(B x) {
  if constexpr (has_rounding<B>) {
    return xsimd::floor(x);
  } else {
    const B nearest = math::rint(x);
    return nearest - math::select(nearest > x, B(1), B(0));
  }
}

template <class B>
TENSORTOC_INLINE B ceil(B x) {
  if constexpr (has_rounding<B>) {
    return xsimd::ceil(x);
  } else {
    return negate(math::floor(negate(x)));
  }
}

template <class B>
TENSORTOC_INLINE B trunc(B x) {
  if constexpr (has_rounding<B>) {
    return xsimd::trunc(x);
  } else {
    return math::floor(math::abs(x)) | sign_bit(x);
  }
}

/// Whether the integer n is odd.
template <class B>
TENSORTOC_INLINE Mask<B> is_odd_integer(B n) {
  const B half = n * constant<B>(0.5);
  return math::rint(half) != half;
}

/// The remainder with the sign of x. The rounded quotient is right or one too large, and either remainder is exact.
template <class B>
TENSORTOC_INLINE B fmod(B x, B y) {
  const B a = math::abs(x);
  const B b = math::abs(y);
  const B quotient = math::floor(divide(a, b));
  B rest;
  if constexpr (has_fma<B>) {
    rest = math::fnma(quotient, b, a);
  } else {
    const B product = quotient * b;
    rest = (a - product) - product_error(quotient, b, product);
  }
  const auto exact = (quotient < constant<B>(integer_limit<B>)) & (math::abs(rest) < b);
  rest = math::select(rest < B(0), rest + b, rest) | sign_bit(x);
  return patch(rest, ~(exact | math::isnan(quotient)), x, y, [](double u, double v) { return std::fmod(u, v); });
}

/// Whether fmod's remainder lies on the other side of zero from the divisor.
template <class B>
TENSORTOC_INLINE Mask<B> opposes(B rest, B divisor) {
  return (rest ^ sign_bit(divisor)) < B(0);
}

/// np.mod: the remainder with the sign of y.
template <class B>
TENSORTOC_INLINE B mod(B x, B y) {
  const B rest = math::fmod(x, y);
  return math::copysign(math::select(opposes(rest, y), rest + y, rest), y);
}

/// np.floor_divide: the quotient that goes with mod, which floor(x / y) is not (1 // 0.1 is 9).
template <class B>
TENSORTOC_INLINE B floor_divide(B x, B y) {
  const B rest = math::fmod(x, y);
  const B quotient = divide(x - rest, y) - math::select(opposes(rest, y), B(1), B(0));
  const B below = math::floor(quotient);
  const B nearest = math::select(quotient - below > constant<B>(0.5), below + B(1), below);
  return math::copysign(math::select(y == B(0), x * B(infinity<B>), nearest), x ^ y);
}

}  // namespace tensortoc::detail::math

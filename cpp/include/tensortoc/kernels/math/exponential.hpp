// exp, exp2 and expm1: x = n ln 2 + r, a polynomial in r, and a scaling by 2^n.
#pragma once

#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

inline constexpr double log2_e = 1.4426950408889634;

/// The number n to which exp reduces, and a sum whose low bits hold it.
template <class B>
struct Exponent {
  B n;
  B shifted;
};

/// x factor, rounded to a multiple of 1 / Steps. With whole steps the low bits hold the biased exponent of 2^n, raised
/// by an even `Offset`.
template <int Steps, int Offset = 0, class B>
TENSORTOC_INLINE Exponent<B> round_exponent(B x, double factor) {
  const B shift = constant<B>(Steps == 1 ? rounder<B> + exponent_bias<B> + Offset : rounder<B> / Steps);
  const B shifted = math::fma(x, constant<B>(factor), shift);
  return {shifted - shift, shifted};
}

/// 2^n, which must be a normal number.
template <class B>
TENSORTOC_INLINE B power_of_two(Exponent<B> exponent) {
  return from_bits<B>(to_bits(exponent.shifted) << mantissa_bits<B>);
}

/// x 2^n for x near 1, also where that overflows or is subnormal.
template <class B>
TENSORTOC_INLINE B scale(B x, B n) {
  if constexpr (is_group<B>) {
    return {scale(x.first, n.first), scale(x.second, n.second)};
  } else if constexpr (is_avx512<B> && is_traced<B>) {
    return B::of(Primitive::Scale, {x, n});
  } else if constexpr (is_avx512<B>) {
    return Avx512<Scalar<B>>::scale(x, n);
  } else {
    const auto half = round_exponent<1>(n, 0.5);
    return x * power_of_two(half) * power_of_two(round_exponent<1>(n - half.n, 1));
  }
}

template <class B>
TENSORTOC_INLINE B subtract_ln2(B x, B n) {
  return math::fnma(n, B(Table<B>::ln2[1]), math::fnma(n, B(Table<B>::ln2[0]), x));
}

/// AVX-512 takes sixteenths of an octave from a table, and needs half the polynomial.
template <class B>
inline constexpr int exp_steps = is_avx512<B> ? 16 : 1;

/// 2^n exp r. Unless `AnyRange`, the result must be well inside the normal numbers; the bits are the same either way.
template <bool AnyRange, class B>
TENSORTOC_INLINE B exp_reduced(Exponent<B> exponent, B r) {
  if constexpr (is_avx512<B>) {
    const B step = lookup(Table<B>::exp_table, exponent.shifted);
    const B slope = math::fma(polynomial(r, Table<B>::exp_narrow), r, B(1));
    return scale(math::fma(step * r, slope, step), exponent.n);
  } else {
    const B near_one = math::fma(math::fma(polynomial(r, Table<B>::exp), r, B(1)), r, B(1));
    return AnyRange ? scale(near_one, exponent.n) : near_one * power_of_two(exponent);
  }
}

/// exp x where x is known to be moderate, or (with `AnyRange`) has been through limit_exp_argument.
template <bool AnyRange = false, class B>
TENSORTOC_INLINE B exp_unchecked(B x) {
  const auto exponent = round_exponent<exp_steps<B>>(x, log2_e);
  return exp_reduced<AnyRange>(exponent, subtract_ln2(x, exponent.n));
}

/// Beyond these limits exp is 0 or infinite.
template <class B>
TENSORTOC_INLINE B limit_exp_argument(B x) {
  return math::clamp(x, constant<B>(-750, -105), constant<B>(750, 105));
}

template <class B>
TENSORTOC_OUT_OF_LINE B exp_of_any(B x) {
  return exp_unchecked<true>(limit_exp_argument(x));
}

template <class B>
TENSORTOC_INLINE B exp(B x) {
  if constexpr (is_avx512<B>) {
    return exp_unchecked<true>(limit_exp_argument(x));
  } else if constexpr (is_traced<B>) {
    // A narrow peak underflows on most of its box, so the recipe must hold there. It goes by way of 2^headroom times
    // the result, which is a normal number.
    constexpr int headroom = is_double<B> ? 64 : 32;
    math::any(x > constant<B>(660, 64));
    const B limited = B::of(Primitive::Max, {constant<B>(-750, -105), x});
    const auto exponent = round_exponent<1, headroom>(limited, log2_e);
    return exp_reduced<false>(exponent, subtract_ln2(limited, exponent.n)) * constant<B>(0x1p-64, 0x1p-32);
  } else {
    const bool extreme = math::any(math::abs(x) > constant<B>(707, 86));
    return TENSORTOC_RARELY(extreme) ? exp_of_any(x) : exp_unchecked(x);
  }
}

template <class B>
TENSORTOC_INLINE B exp2(B x) {
  const B limited = math::clamp(x, constant<B>(-1080, -155), constant<B>(1080, 155));
  const auto exponent = round_exponent<exp_steps<B>>(limited, 1);
  return exp_reduced<true>(exponent, (limited - exponent.n) * constant<B>(0.6931471805599453));
}

/// exp(high + low), with little more error than the last rounding. `AnyRange` is as for exp_reduced.
template <bool AnyRange = true, class B>
TENSORTOC_INLINE B exp_extended(B high, B low) {
  const B limited = AnyRange ? limit_exp_argument(high) : high;
  const auto exponent = round_exponent<1>(limited, log2_e);
  const B n = exponent.n;
  const B r_high = math::fnma(n, B(Table<B>::ln2[0]), limited);
  const B r_low = math::fnma(n, B(Table<B>::ln2[1]), AnyRange ? math::select(limited == high, low, B(0)) : low);
  const B r = r_high + r_low;
  const auto head = ordered_sum(B(1), r_high);
  const B near_one = head.high + math::fma(r * r, polynomial(r, Table<B>::exp), head.low + r_low);
  return AnyRange ? scale(near_one, n) : near_one * power_of_two(exponent);
}

template <class B>
TENSORTOC_INLINE B expm1(B x) {
  const B limited = math::clamp(x, constant<B>(-40, -20), constant<B>(710, 89));
  const B n = round_exponent<1>(limited, log2_e).n;
  const B r = subtract_ln2(limited, n);
  const B tail = math::fma(r * r, polynomial(r, Table<B>::exp), r);
  // Half the result first, since 2^n may overflow where the result does not.
  const B power = power_of_two(round_exponent<1>(n - B(1), 1));
  const B half = math::fma(power, tail, power - constant<B>(0.5));
  return math::select(math::abs(x) < constant<B>(0x1p-60), x, half + half);
}

}  // namespace tensortoc::detail::math

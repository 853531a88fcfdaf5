// The hyperbolic functions and their inverses, in forms that do not cancel near zero.
#pragma once

#include <cmath>

#include "tensortoc/kernels/math/exponential.hpp"
#include "tensortoc/kernels/math/logarithm.hpp"
#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

template <class B>
TENSORTOC_INLINE B sinh(B x) {
  const B a = math::abs(x);
  const B e = math::expm1(a);
  const B result = ((e + divide(e, e + B(1))) * constant<B>(0.5)) | sign_bit(x);
  return patch(result, a > constant<B>(707, 86), x, [](double value) { return std::sinh(value); });
}

template <class B>
TENSORTOC_INLINE B cosh(B x) {
  const B a = math::abs(x);
  const B e = exp_unchecked(a);
  const B half = constant<B>(0.5);
  return patch(math::fma(e, half, divide(half, e)), a > constant<B>(707, 86), x,
               [](double value) { return std::cosh(value); });
}

/// (exp(2 a) + 1) / 2 for a from 0.7 to 20. tanh damps its error, so AVX-512 can take fewer steps than exp does.
template <class B>
TENSORTOC_INLINE B logistic_denominator(B a) {
  const B half = constant<B>(0.5);
  if constexpr (is_avx512<B>) {
    const auto exponent = round_exponent<exp_steps<B>>(a, 2 * log2_e);
    const B r = math::fnma(exponent.n, constant<B>(0.6931471805599453 / 2), a);
    const auto& c = Table<B>::exp_narrow;  // in powers of 2 r
    constexpr std::size_t last = std::extent_v<decltype(Table<B>::exp_narrow)> - 1;
    B sum(c[last] * (2 << last));
    TENSORTOC_UNROLL for (std::size_t k = last; k > 0; --k) sum = math::fma(sum, r, B(c[k - 1] * (1 << k)));
    sum = math::fma(math::fma(sum, r, B(1)), r, half);
    return math::fma(scale(lookup(Table<B>::exp_table, exponent.shifted), exponent.n), sum, half);
  } else {
    return math::fma(exp_unchecked(a + a), half, half);
  }
}

/// a - a^3 / P(a^2), and beyond 0.7, where nothing cancels, 1 - 2 / (exp(2 a) + 1). The two share one division.
///
/// With no table for exp, they also share P: for a = n ln 2 + r, exp(2 a) is 4^n (1 + tanh r) / (1 - tanh r). Without
/// FMA, that would take the error past 2 ULP.
template <class B>
TENSORTOC_INLINE B tanh(B x) {
  const B a = math::abs(x);
  if constexpr (is_avx512<B> || !has_fma<B>) {
    const auto large = a > constant<B>(0.7);
    const B lead = math::select(large, B(1), a);
    const B z = lead * lead;
    const B denominator =
        math::select(large, logistic_denominator(math::min(a, constant<B>(20))), polynomial(z, Table<B>::tanh));
    return math::fnma(lead, divide(z, denominator), lead) | sign_bit(x);
  } else {
    const B limited = math::min(a, constant<B>(20)), shift = constant<B>(rounder<B>);
    const B shifted = math::fma(limited - constant<B>(0.3465), constant<B>(log2_e), shift);  // rounds n down
    const B power = from_bits<B>((to_bits(shifted) << (mantissa_bits<B> + 1)) + to_bits(B(1)));
    const B r = math::fnma(shifted - shift, constant<B>(0.6931471805599453), limited);
    const B z = r * r;
    const B p = polynomial(z, Table<B>::tanh);
    const B rest = p - z;
    const B below = math::fnma(r, rest, p);  // P (1 - tanh r)
    const B denominator = math::fma(power, math::fma(r, rest, p), below);
    const auto large = a > constant<B>(0.693);  // n is 0 elsewhere, and the denominator is 2 P
    const B half = math::select(large, below, r * z);
    const B gap = divide(half + half, denominator);
    return (math::select(large, B(1), a) - gap) | sign_bit(x);
  }
}

template <class B>
TENSORTOC_INLINE B asinh(B x) {
  const B a = math::abs(x);
  const B z = a * a;
  const B result = math::log1p(a + divide(z, B(1) + math::sqrt(B(1) + z))) | sign_bit(x);
  return patch(result, z == B(infinity<B>), x, [](double value) { return std::asinh(value); });
}

template <class B>
TENSORTOC_INLINE B acosh(B x) {
  const B t = math::select(x < B(1), B(not_a_number<B>), x - B(1));
  const B square = math::fma(t, t, t + t);
  return patch(math::log1p(t + math::sqrt(square)), square == B(infinity<B>), x,
               [](double value) { return std::acosh(value); });
}

template <class B>
TENSORTOC_INLINE B atanh(B x) {
  const B a = math::abs(x);
  const B twice = a + a;
  const B ratio = math::fma(twice, divide(a, B(1) - a), twice);  // 2 a / (1 - a), led by an exact term
  return (math::log1p(math::select(a > B(1), B(not_a_number<B>), ratio)) * constant<B>(0.5)) | sign_bit(x);
}

}  // namespace tensortoc::detail::math

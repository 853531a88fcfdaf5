// log, log2, log10 and log1p: x = 2^k m with m near 1, and log m = 2 atanh((m - 1) / (m + 1)).
#pragma once

#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

/// 2^k m, with m in [sqrt(1/2), sqrt(2)).
template <class B>
struct Octave {
  B k;
  B m;
};

/// For positive normal x. For any other, |k| is at least the bias less 1, which a recipe watches for.
template <class B>
TENSORTOC_INLINE Octave<B> split_octave(B x) {
  constexpr Word<B> unit = Word<B>{1} << mantissa_bits<B>;
  constexpr auto root_half = static_cast<Word<B>>(is_double<B> ? 0x3FE6A09E667F3BCDU : 0x3F3504F3U);
  const Words<B> moved = to_bits(x) + Words<B>(unit * exponent_bias<B> - root_half);
  const B biased = from_bits<B>(moved >> mantissa_bits<B>) | constant<B>(integer_limit<B>);
  const B k = biased - constant<B>(integer_limit<B> + exponent_bias<B>);
  if constexpr (is_traced<B>) watch_size(k, exponent_bias<B> - 2);
  return {k, from_bits<B>((moved & Words<B>(unit - 1)) + Words<B>(root_half))};
}

template <class B>
TENSORTOC_INLINE Mask<B> is_positive_normal(B x) {
  return (x >= B(smallest_normal<B>)) & (x < B(infinity<B>));
}

enum class Base : std::uint8_t { e, two, ten };

template <Base Of, class B>
TENSORTOC_INLINE B log_of_octave(Octave<B> x) {
  const B f = x.m - B(1);
  const B s = divide(f, x.m + B(1));
  const B z = s * s;
  // log m = f - s g: the exact f leads, so the rounding of s hardly counts.
  const B g = math::fnma(z, polynomial(z, Table<B>::log), f);
  if constexpr (Of == Base::e) {
    return math::fma(x.k, B(Table<B>::ln2[0]), f + math::fnma(s, g, x.k * B(Table<B>::ln2[1])));
  } else if constexpr (Of == Base::two) {
    return math::fma(math::fnma(s, g, f), constant<B>(1.4426950408889634), x.k);
  } else {
    const B low = math::fma(math::fnma(s, g, f), constant<B>(0.4342944819032518), x.k * B(Table<B>::log10_2[1]));
    return math::fma(x.k, B(Table<B>::log10_2[0]), low);
  }
}

template <Base Of, class B>
TENSORTOC_OUT_OF_LINE B log_of_any(B x) {
  const auto subnormal = x < B(smallest_normal<B>);
  auto octave = split_octave(math::select(subnormal, x * constant<B>(integer_limit<B>), x));
  octave.k = octave.k - math::select(subnormal, constant<B>(mantissa_bits<B>), B(0));
  const B special = math::select(x == B(0), B(-infinity<B>), math::select(x < B(0), B(not_a_number<B>), x));
  return math::select((x > B(0)) & (x < B(infinity<B>)), log_of_octave<Of>(octave), special);
}

template <Base Of, class B>
TENSORTOC_INLINE B logarithm(B x) {
  if constexpr (!is_traced<B>) {
    if (TENSORTOC_RARELY(!math::all(is_positive_normal(x)))) return log_of_any<Of>(x);
  }
  return log_of_octave<Of>(split_octave(x));
}

template <class B>
TENSORTOC_INLINE B log(B x) {
  return logarithm<Base::e>(x);
}

template <class B>
TENSORTOC_INLINE B log2(B x) {
  return logarithm<Base::two>(x);
}

template <class B>
TENSORTOC_INLINE B log10(B x) {
  return logarithm<Base::ten>(x);
}

template <class B>
TENSORTOC_INLINE B log1p(B x) {
  const B sum = B(1) + x;
  const B lost = x - (sum - B(1));
  const B plain = math::log(sum);
  return math::select(x == B(0), x, math::select(math::abs(lost) > B(0), plain + divide(lost, sum), plain));
}

/// log x to ten more bits than the type holds, for positive normal x. Needs FMA.
template <class B>
TENSORTOC_INLINE Extended<B> log_extended(B x) {
  const auto [k, m] = split_octave(x);
  const B f = m - B(1);
  const auto divisor = ordered_sum(B(1), m);  // exact in either order, as m < 2
  const B inverse = divide(B(1), divisor.high);
  const B s = f * inverse;
  const B s_low = math::fnma(s, divisor.low, math::fnma(s, divisor.high, f)) * inverse;
  const B z = s * s;
  const B cube = z * s;
  const B cube_low = math::fma(product_error(s, s, z), s, product_error(z, s, cube));
  const B third(Table<B>::third[0]);
  const B cubic = cube * third;

  // atanh s = s + cubic + low; the factor of s_low is the derivative of atanh.
  B low = math::fma(s_low, math::fma(z, z, z), s_low);
  low = math::fma(cube_low, third, low + product_error(cube, third, cubic));
  low = math::fma(k, B(Table<B>::ln2[1] / 2), low);
  const auto first = ordered_sum(k * B(Table<B>::ln2[0] / 2), s);
  const auto second = ordered_sum(first.high, cubic);
  const B tail = math::fma(z, polynomial(z, Table<B>::log_extended), B(Table<B>::third[1]));
  const auto half = ordered_sum(second.high, math::fma(cube, tail, low + (first.low + second.low)));
  return {half.high + half.high, half.low + half.low};
}

}  // namespace tensortoc::detail::math

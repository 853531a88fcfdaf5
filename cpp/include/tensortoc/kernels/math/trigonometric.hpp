// sin, cos, tan and sinc.
//
// The argument is reduced against pi in three or four terms, which holds the relative accuracy at the zeros. Lanes too
// large for that go to libm. sin, cos and sincos run the same operations, so they agree to the bit.
#pragma once

#include <cmath>

#include "tensortoc/expression/sinc.hpp"
#include "tensortoc/kernels/math/arithmetic.hpp"
#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

/// x - n (pi / 2) unit, for a power of two `unit`. In effect it rounds once: the last term counts only where the steps
/// before it are exact. All terms are positive, so that -0 stays -0.
template <class B>
TENSORTOC_INLINE B subtract_half_pi(B x, B n, double unit) {
  const auto term = [unit](double value) { return constant<B>(value * unit); };
  if constexpr (has_fma<B>) {
    const auto& c = Table<B>::half_pi_fused;
    return math::fnma(n, term(c[2]), math::fnma(n, term(c[1]), math::fnma(n, term(c[0]), x)));
  } else {
    const auto& c = Table<B>::half_pi_short;
    return (((x - n * term(c[0])) - n * term(c[1])) - n * term(c[2])) - n * term(c[3]);
  }
}

/// r^2, but just below zero for r = 0: that carries the sign of a zero through r + r^3 P at no cost.
template <class B>
TENSORTOC_INLINE B signed_zero_square(B r) {
  return math::fma(r, r, constant<B>(-0x1p-200, -0x1p-50));
}

/// x = n pi / 2 + r, with a polynomial for each of sin r and cos r.
template <class B>
class QuadrantAngle {
  // n is counted in units that make `steps` smaller than 2 in size only for arguments that are not too large.
  static constexpr double unit = is_double<B> ? 0x1p-28 : 0x1p-14;

 public:
  TENSORTOC_INLINE explicit QuadrantAngle(B x) : x_(x) {
    const B shift = constant<B>(rounder<B> * unit);
    const B shifted = math::fma(x, constant<B>(0.6366197723675814 * unit), shift);
    steps_ = shifted - shift;
    const B r = subtract_half_pi(x, steps_, 1 / unit);
    z_ = signed_zero_square(r);
    quadrant_ = to_bits(shifted);
    sine_ = math::fma(r * z_, polynomial(z_, Table<B>::sin), r);
    cosine_ = math::fma(z_, polynomial(z_, Table<B>::cos), B(1));
  }

  TENSORTOC_INLINE B sin() const { return if_odd(cosine_, sine_) ^ half_turn(quadrant_); }
  TENSORTOC_INLINE B cos() const { return if_odd(sine_, cosine_) ^ half_turn(quadrant_ + Words<B>(1)); }

  TENSORTOC_INLINE B tan() const {
    B cosine = cosine_;
    if constexpr (!has_fma<B>) {
      // The extra roundings could take the quotient past 4 ULP near pi / 4, so the leading sum is compensated.
      const auto head = ordered_sum(B(1), z_ * B(Table<B>::cos[0]));
      cosine = head.high + (head.low + z_ * z_ * horner<1, 1>(z_, Table<B>::cos));
    }
    return divide(if_odd(negate(cosine), sine_), if_odd(sine_, cosine));
  }

  TENSORTOC_INLINE Mask<B> too_large() const {
    return math::abs(x_) > (has_fma<B> ? constant<B>(1e9, 1e5) : constant<B>(1e5, 6e3));
  }
  TENSORTOC_INLINE bool may_be_too_large() const { return math::any(too_large()); }
  TENSORTOC_INLINE B steps() const { return steps_; }

 private:
  static constexpr int top_bit = 8 * sizeof(Word<B>) - 1;

  static TENSORTOC_INLINE B half_turn(Words<B> quadrant) { return sign_bit(from_bits<B>(quadrant << (top_bit - 1))); }

  TENSORTOC_INLINE B if_odd(B odd, B even) const { return select_by_low_bit(quadrant_, odd, even); }

  B x_;
  B steps_;
  B z_;
  Words<B> quadrant_;
  B sine_;
  B cosine_;
};

/// x = n pi / 8 + r, with the sine and cosine of n pi / 8 from a table that AVX-512 holds in registers.
template <class B>
class TableAngle {
  // n is counted in units of the last place of 2.0, from -half_range to half_range.
  static constexpr double ulp = 2 / integer_limit<B>;
  static constexpr Word<B> half_range = Word<B>{1} << (is_double<B> ? 32 : 18);

 public:
  static constexpr double most_steps = half_range * ulp;

  TENSORTOC_INLINE explicit TableAngle(B x) {
    const B shift = constant<B>(2 + half_range * ulp);
    shifted_ = math::fma(x, constant<B>(2.5464790894703255 * ulp), shift);
    steps_ = shifted_ - shift;
    r_ = subtract_half_pi(x, steps_, 0.25 / ulp);
    z_ = signed_zero_square(r_);
    sine_tail_ = polynomial(z_, Table<B>::sin_narrow);
    cosine_tail_ = polynomial(z_, Table<B>::cos_narrow);
    sine_ = lookup(Table<B>::sin_table, shifted_);
    cosine_ = lookup(Table<B>::sin_table + 4, shifted_);
  }

  TENSORTOC_INLINE B sin() const {
    const B linear = cosine_ * r_;
    return sine_ + math::fma(z_, math::fma(sine_, cosine_tail_, linear * sine_tail_), linear);
  }

  TENSORTOC_INLINE B cos() const {
    const B linear = sine_ * r_;
    return cosine_ - math::fma(z_, math::fnma(cosine_, cosine_tail_, linear * sine_tail_), linear);
  }

  TENSORTOC_INLINE Mask<B> too_large() const {
    return (shifted_ < B(2)) | (shifted_ >= constant<B>(2 + 2 * half_range * ulp));
  }

  /// One instruction, true also for NaN: in range, only the one exponent bit of 2.0 and the bits of n are set.
  TENSORTOC_INLINE bool may_be_too_large() const {
    constexpr Word<B> allowed = (Word<B>{1} << (8 * sizeof(Word<B>) - 2)) | (2 * half_range - 1);
    return any_bit(shifted_, ~allowed);
  }

  /// The argument is in range if this is smaller in size than `most_steps`.
  TENSORTOC_INLINE B steps() const { return steps_; }

 private:
  B shifted_;
  B steps_;
  B r_;
  B z_;
  B sine_tail_;
  B cosine_tail_;
  B sine_;
  B cosine_;
};

template <class B>
using Angle = std::conditional_t<is_avx512<B>, TableAngle<B>, QuadrantAngle<B>>;

template <class B>
TENSORTOC_OUT_OF_LINE B sin_of_any(B x) {
  const Angle<B> angle(x);
  return patch(angle.sin(), angle.too_large(), x, [](double value) { return std::sin(value); });
}

template <class B>
TENSORTOC_OUT_OF_LINE B cos_of_any(B x) {
  const Angle<B> angle(x);
  return patch(angle.cos(), angle.too_large(), x, [](double value) { return std::cos(value); });
}

template <class B>
TENSORTOC_INLINE B sin(B x) {
  const Angle<B> angle(x);
  return TENSORTOC_RARELY(angle.may_be_too_large()) ? sin_of_any(x) : angle.sin();
}

template <class B>
TENSORTOC_INLINE B cos(B x) {
  const Angle<B> angle(x);
  return TENSORTOC_RARELY(angle.may_be_too_large()) ? cos_of_any(x) : angle.cos();
}

template <class B>
TENSORTOC_INLINE void sincos(B x, B& s, B& c) {
  const Angle<B> angle(x);
  if (TENSORTOC_RARELY(angle.may_be_too_large())) {
    s = sin_of_any(x);
    c = cos_of_any(x);
  } else {
    s = angle.sin();
    c = angle.cos();
  }
}

template <class B>
TENSORTOC_INLINE B tan(B x) {
  const QuadrantAngle<B> angle(x);
  return patch(angle.tan(), angle.too_large(), x, [](double value) { return std::tan(value); });
}

/// The derivative of np.sinc of the given order. It is exactly zero at the integers other than 0.
template <class B>
B sinc(B x, int order) {
  if (order != 0) {
    return replace_lanes(x, Mask<B>(true), x, x,
                         [order](double value, double /*unused*/) { return sinc_derivative<B>(value, order); });
  }
  const B n = math::rint(x);
  const B r = x - n;
  const B z = r * r;
  const B ratio = math::select(n == B(0), B(1), divide(math::select(is_odd_integer(n), n - x, r), x));
  return math::fma(ratio * z, polynomial(z, Table<B>::sinc), ratio);
}

}  // namespace tensortoc::detail::math

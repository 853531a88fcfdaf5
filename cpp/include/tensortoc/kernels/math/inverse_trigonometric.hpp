// asin, acos, atan and atan2.
#pragma once

#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

/// quarters (pi / 2) - angle.
template <class B>
TENSORTOC_INLINE B complement(int quarters, B angle) {
  const auto& half_pi = Table<B>::half_pi;
  const auto count = static_cast<Scalar<B>>(quarters);
  return B(count * half_pi[0]) - (angle - B(count * half_pi[1]));
}

/// For a in [0, 1]: acos a in the lanes that are `near_one`, where asin has no good polynomial, and asin a elsewhere.
template <class B>
TENSORTOC_INLINE B asin_or_acos(B a, Mask<B> near_one) {
  const B z = math::select(near_one, (B(1) - a) * constant<B>(0.5), a * a);
  const B root = math::sqrt(z);
  const B r = math::select(near_one, root + root, a);
  return math::fma(r * z, polynomial(z, Table<B>::asin), r);
}

template <class B>
TENSORTOC_INLINE B asin(B x) {
  const B a = math::abs(x);
  const auto near_one = a > constant<B>(0.5);
  const B angle = asin_or_acos(a, near_one);
  return math::select(near_one, complement(1, angle), angle) | sign_bit(x);
}

template <class B>
TENSORTOC_INLINE B acos(B x) {
  const B a = math::abs(x);
  const auto near_one = a > constant<B>(0.5);
  const B angle = asin_or_acos(a, near_one);
  const B outer = math::select(x < B(0), complement(2, angle), angle);
  return math::select(near_one, outer, complement(1, angle | sign_bit(x)));
}

/// The direction (1, a) is turned back by the nearest multiple of pi / 4, whose cosine and sine go as 0 or 1.
template <class B>
TENSORTOC_INLINE B atan(B x) {
  const B a = math::abs(x), zero(0), one(1);
  const auto flat = a<constant<B>(2.414213562373095), rising = a> constant<B>(0.41421356237309503);
  const B cosine = math::select(flat, one, zero), sine = math::select(rising, one, zero);
  const B rise = math::select(flat, a, zero) - sine, run = math::select(rising, a, zero) + cosine;
  const B angle = odd_series(divide(rise, run), Table<B>::atan_narrow);
  return math::fma((sine - cosine) + one, B(Table<B>::half_pi[0] / 2), angle) | sign_bit(x);
}

template <class B>
TENSORTOC_INLINE B atan2(B y, B x) {
  const B rise = math::abs(y);
  const B run = math::abs(x);
  const auto steep = rise > run;
  const B slope = divide(math::select(steep, run, rise), math::select(steep, rise, run));
  const B diagonal = math::select(run == B(0), B(0), B(1));  // stands in for 0 / 0 and inf / inf
  B angle = odd_series(math::select(rise == run, diagonal, slope), Table<B>::atan);
  angle = math::select(steep, complement(1, angle ^ sign_bit(x)),
                       math::select((B(1) | sign_bit(x)) < B(0), complement(2, angle), angle));
  return angle | sign_bit(y);
}

}  // namespace tensortoc::detail::math

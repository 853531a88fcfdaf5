// erf, erfc and erfinv. Each of the first two is computed directly where it is the smaller, and as the other's
// complement elsewhere.
#pragma once

#include "tensortoc/kernels/math/exponential.hpp"
#include "tensortoc/kernels/math/logarithm.hpp"
#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

/// erf x for |x| <= 1 / 2.
template <class B>
TENSORTOC_INLINE B erf_near_zero(B x) {
  return math::fma(x, polynomial(x * x, Table<B>::erf), x);
}

/// erfc a from 1 / 2 to where it underflows. The exponent needs extra bits, since exp magnifies its error by a^2.
template <class B>
B erfc_tail(B a) {
  const B square = a * a;
  const B offset(Table<B>::log_root_pi[0]);
  const auto sum = ordered_sum(xsimd::max(square, offset), math::min(square, offset));
  const B low = sum.low + (product_error(a, a, square) + B(Table<B>::log_root_pi[1]));
  const B u = divide(a - constant<B>(0.5), a + B(3));
  return divide(exp_extended(negate(sum.high), negate(low)), a + polynomial(u, Table<B>::erfc));
}

template <class B>
B erf(B x) {
  const B a = math::abs(x);
  const B outer = (B(1) - erfc_tail(math::min(a, B(6)))) | sign_bit(x);
  return math::select(a > constant<B>(0.5), outer, erf_near_zero(x));
}

template <class B>
B erfc(B x) {
  const B a = math::abs(x);
  const B tail = erfc_tail(math::min(a, constant<B>(27.5, 10.25)));
  const B outer = math::select(x < B(0), B(2) - tail, tail);
  return math::select(a > constant<B>(0.5), outer, B(1) - erf_near_zero(x));
}

/// In terms of w = -log(1 - x^2), erfinv x / x is smooth, and erfinv |x| tends to sqrt(w).
template <class B>
B erfinv(B x) {
  const B a = math::abs(x);
  const B w = negate(math::log((B(1) - a) * (B(1) + a)));
  B result = math::fma(a, polynomial(w, Table<B>::erfinv), a);
  if (const auto far = w > B(4); math::any(far)) {
    const B root = math::sqrt(w);
    const B u = divide(B(1), root) - constant<B>(0.375);
    result = math::select(far, root + polynomial(u, Table<B>::erfinv_tail), result);
  }
  return math::select(x < B(0), negate(result), result);  // 0 for -0, as in SciPy
}

}  // namespace tensortoc::detail::math

// pow, integer powers, cbrt and hypot.
#pragma once

#include <cmath>

#include "tensortoc/kernels/math/arithmetic.hpp"
#include "tensortoc/kernels/math/exponential.hpp"
#include "tensortoc/kernels/math/logarithm.hpp"
#include "tensortoc/kernels/math/primitives.hpp"

namespace tensortoc::detail::math {

/// x^y for any x and y, given `magnitude`, which is |x|^y where |x| is normal and y is finite.
template <class B>
TENSORTOC_OUT_OF_LINE B pow_of_any(B magnitude, B x, B y) {
  const B a = math::abs(x);
  const auto whole = math::rint(y) == y;
  B result = math::select(a == B(0), math::select(y < B(0), B(infinity<B>), B(0)), magnitude);
  result = math::select(whole & is_odd_integer(y), result | sign_bit(x), result);
  result = math::select(((x < B(0)) & ~whole) | math::isnan(x) | math::isnan(y), B(not_a_number<B>), result);
  result = math::select((y == B(0)) | (x == B(1)), B(1), result);
  const auto rare = ((a > B(0)) & ~is_positive_normal(a)) | (math::abs(y) == B(infinity<B>));
  return patch(result, rare, x, y, [](double u, double v) { return std::pow(u, v); });
}

template <class B>
TENSORTOC_INLINE B pow(B x, B y) {
  if constexpr (has_fma<B>) {
    const auto exponent = log_extended(is_traced<B> ? x : math::abs(x));
    const B high = y * exponent.high;
    const B result =
        exp_extended<!is_traced<B>>(high, math::fma(y, exponent.low, product_error(y, exponent.high, high)));
    if constexpr (is_traced<B>) {
      watch_size(high, is_double<B> ? 700 : 85);  // and the logarithm watches x
    } else if (TENSORTOC_RARELY(!math::all(is_positive_normal(x) & (math::abs(y) < B(infinity<B>))))) {
      return pow_of_any(result, x, y);
    }
    return result;
  } else {
    // Without FMA the extended products cost more than libm does.
    return replace_lanes(x, Mask<B>(true), x, y, [](double u, double v) { return std::pow(u, v); });
  }
}

/// x^n by repeated squaring that carries each product's rounding error along, for 0 < |n| <= 64.
template <class B>
TENSORTOC_INLINE B compensated_power(B x, int n) {
  Extended<B> base{x, B(0)};
  if (n < 0) {
    base.high = divide(B(1), x);
    const B one = base.high * x;
    base.low = base.high * ((B(1) - one) - product_error(base.high, x, one));
  }
  const int count = n < 0 ? -n : n;
  int bit = 1;
  while (2 * bit <= count) {
    bit *= 2;
  }
  B high = base.high;
  B low = base.low;
  while ((bit /= 2) != 0) {
    const B square = high * high;
    low = math::fma(high + high, low, product_error(high, high, square));
    high = square;
    if ((count & bit) != 0) {
      const B product = high * base.high;
      low = math::fma(low, base.high, math::fma(high, base.low, product_error(high, base.high, product)));
      high = product;
    }
  }
  const B result = math::copysign(high + low, high);
  const auto overflowed = ~((math::abs(result) < B(infinity<B>)) | math::isnan(x));
  return patch(result, overflowed, x, [n](double value) { return std::pow(value, static_cast<double>(n)); });
}

/// x^n for |n| <= 64. The plain products here stay under 3 ULP.
template <class B>
TENSORTOC_INLINE B powi(B x, int n) {
  switch (n) {
    case -2:
      return divide(B(1), x) * divide(B(1), x);
    case -1:
      return divide(B(1), x);
    case 0:
      return B(1);
    case 1:
      return x;
    case 2:
      return x * x;
    case 3:
      return x * x * x;
    case 4:
      return (x * x) * (x * x);
    default:
      return compensated_power(x, n);
  }
}

/// A recipe for the square root that leaves the divider free. It is correctly rounded, and so has the same bits.
///
/// The last step is taken with a slope that is too small, and with one that is too large. The root lies between the
/// two results, so the recipe holds where they round alike: at all but about one argument in a million.
template <class B>
B sqrt_by_products(B x) {
  static_assert(is_traced<B> && is_double<B>);
  constexpr std::uint64_t octave = std::uint64_t{1} << 52, margin = std::uint64_t{1} << 29;  // at least 6e-8
  math::any(x < B(0x1p-900));  // where a residual would underflow
  B near, slope;               // sqrt(x) and 1 / (2 sqrt(x)), both to within 4e-8
  if constexpr (is_avx512<B>) {
    const B guess = B::of(Primitive::RootGuess, {x}), rough = x * guess;
    const B half = from_bits<B>(to_bits(guess) + Words<B>(0 - octave)), miss = math::fnma(rough, half, B(0.5));
    near = math::fma(rough, miss, rough), slope = math::fma(half, miss, half);
  } else {
    // Halving and negating the exponent, along with the bits below it, gives 1 / sqrt(x) to within 3.5%.
    const B guess = from_bits<B>((~to_bits(x) >> 1) + Words<B>(0xDFE6EB50C7B537AAU)), rough = x * guess;
    const B correction = polynomial(rough * guess, Table<B>::inverse_root);
    near = rough * correction, slope = from_bits<B>(to_bits(guess * correction) + Words<B>(0 - octave));
  }
  const auto moved = [&](std::uint64_t change) { return from_bits<B>(to_bits(slope) + Words<B>(change)); };
  const B nearer = math::fma(math::fnma(near, near, x), slope, near);
  const B residual = math::fnma(nearer, nearer, x);
  const B other = math::fma(residual, moved(0 - margin), nearer), root = math::fma(residual, moved(margin), nearer);
  math::any(root != other);
  return root;
}

/// One Newton step from an estimate that is shortened, so that it is already exact for a perfect cube.
template <class B>
B cbrt(B x) {
  const B a = math::abs(x);
  const B third(Table<B>::third[0]);
  const B guess = shorten<mantissa_bits<B> / 3 + 1>(math::exp2(math::log2(a) * third));
  const B root = math::fma(divide(a, guess * guess) - guess, third, guess);
  return math::select((a > B(0)) & (a < B(infinity<B>)), root | sign_bit(x), x);
}

template <class B>
TENSORTOC_INLINE B hypot(B x, B y) {
  const B sum = math::fma(x, x, y * y);
  const B result = math::sqrt(sum);
  const B floor = constant<B>(0x1p-1000, 0x1p-110);
  if (TENSORTOC_RARELY(!math::all((sum >= floor) & (sum < B(infinity<B>))))) {
    const B limit(infinity<B>);
    const auto underflowed = (sum < floor) & ((x != B(0)) | (y != B(0)));
    const auto overflowed = (sum == limit) | (math::abs(x) == limit) | (math::abs(y) == limit);
    return patch(result, underflowed | overflowed, x, y, [](double u, double v) { return std::hypot(u, v); });
  }
  return result;
}

}  // namespace tensortoc::detail::math

// What the elementary functions are built from: bit access, exact products, polynomials, and rare lanes.
//
// Everything is a template on the batch type, so no code is shared between kernel variants.
#pragma once

#include <cstddef>
#include <cstdint>
#include <limits>
#include <type_traits>
#include <utility>
#include <xsimd/xsimd.hpp>

#include "tensortoc/kernels/math/coefficients.hpp"
#include "tensortoc/kernels/math/group.hpp"
#include "tensortoc/kernels/math/traced.hpp"

namespace tensortoc::detail::math {

template <class B>
using Scalar = typename B::value_type;
template <class B>
using Mask = decltype(std::declval<B>() < std::declval<B>());
template <class B>
using Table = Coefficients<Scalar<B>>;

template <class B>
inline constexpr bool is_double = std::is_same_v<Scalar<B>, double>;
template <class B>
using Word = std::conditional_t<is_double<B>, std::uint64_t, std::uint32_t>;
template <class B>
using Words = decltype(math::bitwise_cast<Word<B>>(std::declval<B>()));

template <class B, class Arch>
inline constexpr bool extends = std::is_base_of_v<Arch, typename B::arch_type>;
template <class B>
inline constexpr bool is_avx512 = extends<B, xsimd::avx512f>;
/// Whether xsimd::fma rounds once.
template <class B>
inline constexpr bool has_fma = is_avx512<B> || extends<B, xsimd::fma3<xsimd::avx2>> || extends<B, xsimd::neon64>;

template <class B>
inline constexpr int mantissa_bits = std::numeric_limits<Scalar<B>>::digits - 1;
template <class B>
inline constexpr int exponent_bias = std::numeric_limits<Scalar<B>>::max_exponent - 1;
template <class B>
inline constexpr Scalar<B> infinity = std::numeric_limits<Scalar<B>>::infinity();
template <class B>
inline constexpr Scalar<B> not_a_number = std::numeric_limits<Scalar<B>>::quiet_NaN();
template <class B>
inline constexpr Scalar<B> smallest_normal = std::numeric_limits<Scalar<B>>::min();
/// From here up, every number is an integer.
template <class B>
inline constexpr double integer_limit = is_double<B> ? 0x1p52 : 0x1p23;
/// Adding this rounds a small number to an integer, which the low bits of the sum then hold.
template <class B>
inline constexpr double rounder = 1.5 * integer_limit<B>;

template <class B>
TENSORTOC_INLINE B constant(double value) {
  return B(static_cast<Scalar<B>>(value));
}

template <class B>
TENSORTOC_INLINE B constant(double for_double, double for_float) {
  return constant<B>(is_double<B> ? for_double : for_float);
}

template <class B>
TENSORTOC_INLINE Words<B> to_bits(B x) {
  return math::bitwise_cast<Word<B>>(x);
}

template <class B>
TENSORTOC_INLINE B from_bits(Words<B> bits) {
  return math::bitwise_cast<Scalar<B>>(bits);
}

template <class B>
TENSORTOC_INLINE B sign_bit(B x) {
  return x & constant<B>(-0.0);
}

/// -x, also for zeros.
template <class B>
TENSORTOC_INLINE B negate(B x) {
  return x ^ constant<B>(-0.0);
}

/// c - a b. On NEON, xsimd's own is not fused.
template <class B>
TENSORTOC_INLINE B fnma(B a, B b, B c) {
  if constexpr (is_group<B>) {
    return {math::fnma(a.first, b.first, c.first), math::fnma(a.second, b.second, c.second)};
  } else if constexpr (extends<B, xsimd::neon64>) {
    return math::fma(-a, b, c);
  } else if constexpr (has_fma<B>) {
    return xsimd::fnma(a, b, c);
  } else {
    return c - a * b;
  }
}

/// a / b, correctly rounded. For float on NEON, xsimd's operator only multiplies by an estimated reciprocal.
template <class B>
TENSORTOC_INLINE B divide(B a, B b) {
  if constexpr (is_group<B>) {
    return {divide(a.first, b.first), divide(a.second, b.second)};
#if XSIMD_WITH_NEON64
  } else if constexpr (!is_double<B> && !is_traced<B>) {
    return vdivq_f32(a, b);
#endif
  } else {
    return a / b;
  }
}

/// Correctly rounded, which xsimd's is not for float on NEON.
template <class B>
TENSORTOC_INLINE B sqrt(B x) {
#if XSIMD_WITH_NEON64
  if constexpr (!is_double<B>) return vsqrtq_f32(x);
#endif
  return xsimd::sqrt(x);
}

/// x rounded to `Dropped` fewer bits (Veltkamp).
template <int Dropped, class B>
TENSORTOC_INLINE B shorten(B x) {
  const B scaled = x * constant<B>((1 << Dropped) + 1);
  return scaled - (scaled - x);
}

/// a b - product exactly, where `product` is the rounded a b. Without FMA it is NaN for factors close to overflow.
template <class B>
TENSORTOC_INLINE B product_error(B a, B b, B product) {
  if constexpr (has_fma<B>) {
    return math::fms(a, b, product);
  } else {
    constexpr int half = mantissa_bits<B> / 2 + 1;
    const B a_high = shorten<half>(a);
    const B b_high = shorten<half>(b);
    const B a_low = a - a_high;
    const B b_low = b - b_high;
    return (((a_high * b_high - product) + a_high * b_low) + a_low * b_high) + a_low * b_low;
  }
}

/// The unevaluated sum high + low.
template <class B>
struct Extended {
  B high;
  B low;
};

/// a + b exactly, for |a| >= |b| or a = 0.
template <class B>
TENSORTOC_INLINE Extended<B> ordered_sum(B a, B b) {
  const B sum = a + b;
  return {sum, (a - sum) + b};
}

template <std::size_t First, std::size_t Step, class B, std::size_t N>
TENSORTOC_INLINE B horner(B x, const Scalar<B> (&c)[N]) {
  if constexpr (First + Step >= N) {
    return B(c[First]);
  } else {
    return math::fma(horner<First + Step, Step>(x, c), x, B(c[First]));
  }
}

/// c[0] + c[1] x + ... A long one runs as two chains, since latency would limit it; its last step stays Horner's.
template <class B, std::size_t N>
TENSORTOC_INLINE B polynomial(B x, const Scalar<B> (&c)[N]) {
  if constexpr (N <= 8) {
    return horner<0, 1>(x, c);
  } else {
    const B square = x * x;
    return math::fma(math::fma(horner<2, 2>(square, c), x, horner<1, 2>(square, c)), x, B(c[0]));
  }
}

/// r + r^3 P(r^2).
template <class B, std::size_t N>
TENSORTOC_INLINE B odd_series(B r, const Scalar<B> (&c)[N]) {
  const B z = r * r;
  return math::fma(r * z, polynomial(z, c), r);
}

/// `result`, with the chosen lanes replaced by function(x, y), computed in double.
template <class B, class Function>
TENSORTOC_OUT_OF_LINE B replace_lanes(B result, Mask<B> chosen, B x, B y, Function function) {
  Scalar<B> results[B::size];
  Scalar<B> xs[B::size];
  Scalar<B> ys[B::size];
  result.store_unaligned(results);
  x.store_unaligned(xs);
  y.store_unaligned(ys);
  const std::uint64_t lanes = chosen.mask();
  for (std::size_t i = 0; i < B::size; ++i) {
    if (((lanes >> i) & 1U) != 0) {
      results[i] = static_cast<Scalar<B>>(function(xs[i], ys[i]));
    }
  }
  return B::load_unaligned(results);
}

/// As replace_lanes, for lanes that most batches do not have.
template <class B, class Function>
TENSORTOC_INLINE B patch(B result, Mask<B> rare, [[maybe_unused]] B x, [[maybe_unused]] B y,
                         [[maybe_unused]] Function function) {
  if (TENSORTOC_RARELY(math::any(rare))) {
    if constexpr (!is_traced<B>) return replace_lanes(result, rare, x, y, function);
  }
  return result;
}

template <class B, class Function>
TENSORTOC_INLINE B patch(B result, Mask<B> rare, B x, Function function) {
  return patch(result, rare, x, x, [function](double value, double /*unused*/) { return function(value); });
}

/// Instructions that xsimd does not expose.
template <class T>
struct Avx512;

#if XSIMD_WITH_AVX512F
template <>
struct Avx512<double> {
  /// table[index mod 16]
  static TENSORTOC_INLINE __m512d lookup(const double* table, __m512i index) {
    return _mm512_permutex2var_pd(_mm512_loadu_pd(table), index, _mm512_loadu_pd(table + 8));
  }
  /// x 2^floor(n)
  static TENSORTOC_INLINE __m512d scale(__m512d x, __m512d n) { return _mm512_scalef_pd(x, n); }
  static TENSORTOC_INLINE __m512d clamp(__m512d x, __m512d lo, __m512d hi) {
    return _mm512_min_pd(hi, _mm512_max_pd(lo, x));
  }
  static TENSORTOC_INLINE bool any_bit(__m512i a, __m512i b) { return _mm512_test_epi64_mask(a, b) != 0; }
};

template <>
struct Avx512<float> {
  static TENSORTOC_INLINE __m512 lookup(const float* table, __m512i index) {
    return _mm512_permutexvar_ps(index, _mm512_loadu_ps(table));
  }
  static TENSORTOC_INLINE __m512 scale(__m512 x, __m512 n) { return _mm512_scalef_ps(x, n); }
  static TENSORTOC_INLINE __m512 clamp(__m512 x, __m512 lo, __m512 hi) {
    return _mm512_min_ps(hi, _mm512_max_ps(lo, x));
  }
  static TENSORTOC_INLINE bool any_bit(__m512i a, __m512i b) { return _mm512_test_epi32_mask(a, b) != 0; }
};
#endif

/// table[n mod 16], for the n in the low bits of `shifted`. AVX-512 only.
template <class B>
TENSORTOC_INLINE B lookup(const Scalar<B>* table, B shifted) {
  if constexpr (is_group<B>) {
    return {lookup(table, shifted.first), lookup(table, shifted.second)};
  } else {
    return Avx512<Scalar<B>>::lookup(table, to_bits(shifted));
  }
}

/// Whether any lane of x has one of the bits. AVX-512 only.
template <class B>
TENSORTOC_INLINE bool any_bit(B x, Word<B> bits) {
  if constexpr (is_group<B>) {
    return any_bit(x.first | x.second, bits);
  } else {
    return Avx512<Scalar<B>>::any_bit(to_bits(x), Words<B>(bits));
  }
}

template <class B>
TENSORTOC_INLINE B select_by_low_bit(Words<B> bits, B if_set, B if_clear) {
  if constexpr (is_group<B>) {
    return {select_by_low_bit(bits.first, if_set.first, if_clear.first),
            select_by_low_bit(bits.second, if_set.second, if_clear.second)};
  } else if constexpr (is_traced<B> && extends<B, xsimd::neon64>) {
    return math::select(from_bits<B>((bits & Words<B>(1)) + Words<B>(~Word<B>{0})), if_clear, if_set);
  } else if constexpr (is_traced<B>) {
    return math::select(from_bits<B>(bits << (8 * sizeof(Word<B>) - 1)), if_set, if_clear);
#if XSIMD_WITH_AVX
  } else if constexpr (sizeof(B) == 32 && is_double<B>) {
    return _mm256_blendv_pd(if_clear, if_set, from_bits<B>(bits << 63));
  } else if constexpr (sizeof(B) == 32) {
    return _mm256_blendv_ps(if_clear, if_set, from_bits<B>(bits << 31));
#endif
  } else {
    const B all_if_clear = from_bits<B>((bits & Words<B>(1)) - Words<B>(1));
    return if_set ^ ((if_set ^ if_clear) & all_if_clear);
  }
}

/// x limited to [lo, hi]; NaN stays NaN.
template <class B>
TENSORTOC_INLINE B clamp(B x, B lo, B hi) {
  if constexpr (is_group<B>) {
    return {math::clamp(x.first, lo.first, hi.first), math::clamp(x.second, lo.second, hi.second)};
  } else if constexpr (is_avx512<B>) {
    return Avx512<Scalar<B>>::clamp(x, lo, hi);
  } else {
    return math::select(x < lo, lo, math::select(x > hi, hi, x));
  }
}

}  // namespace tensortoc::detail::math

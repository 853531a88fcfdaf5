// Splines at scattered points: the search for each point's piece, and the sum over that piece.
//
// Each point has its own few coefficients. They lie together, so they are loaded as rows, and never gathered. The
// arithmetic is in float64 whatever the tape's precision, on vectors no longer than a cubic's row.
#pragma once

#include "tensortoc/kernels/simd/transpose.hpp"

namespace tensortoc::detail::simd {

template <class B>
using SplineVector =
    std::conditional_t<(sizeof(B) > spline_lanes * sizeof(double)), xsimd::make_sized_batch_t<double, spline_lanes>,
                       xsimd::batch<double, typename B::arch_type>>;

/// A template's degree that stands for the one given at run time.
inline constexpr std::size_t any_degree = SIZE_MAX;

template <std::size_t Degree>
TENSORTOC_INLINE std::size_t degree_of(const SplineAxis& axis) {
  return Degree == any_degree ? axis.degree : Degree;
}

template <class To, class From, std::size_t Lanes>
TENSORTOC_INLINE void convert(const void* from, void* to) {
  using In [[gnu::vector_size(Lanes * sizeof(From))]] = From;
  using Out [[gnu::vector_size(Lanes * sizeof(To))]] = To;
  In in;
  std::memcpy(&in, from, sizeof in);
  const Out out = __builtin_convertvector(in, Out);
  std::memcpy(to, &out, sizeof out);
}

template <class V, class Real>
TENSORTOC_INLINE V load_widened(const Real* from) {
  V value;
  convert<double, Real, V::size>(from, &value.data);
  return value;
}

template <class Real>
TENSORTOC_INLINE const double* record_of(const SplineAxis& axis, const Real* pieces, std::size_t i) {
  std::uint32_t piece = 0;
  std::memcpy(&piece, reinterpret_cast<const char*>(pieces) + i * sizeof piece, sizeof piece);
  return axis.records + piece * axis.record_size;
}

/// The pieces of points among evenly spaced breaks. Returns false if one is so near a break that it needs the search.
template <class V, class Real>
TENSORTOC_INLINE bool locate_evenly(const PieceSearch& search, const Real* x, std::size_t count,
                                    std::uint32_t* pieces) {
  constexpr double most_slack = 1e-4;  // beyond it, many blocks would hold such a point
  if (!(search.slack < most_slack)) return false;
  const V half(0.5);
  V farthest(0.0);  // from the middle of a piece
  for (std::size_t i = 0; i < count; i += V::size) {
    V place = (load_widened<V>(x + i) - V(search.origin)) * V(search.even_scale), whole;
    place = xsimd::select(place > half, xsimd::min(place, V(search.last_piece + 0.5)), half);
    convert<std::int32_t, double, V::size>(&place.data, pieces + i);
    convert<double, std::int32_t, V::size>(pieces + i, &whole.data);
    farthest = xsimd::max(farthest, xsimd::abs(place - whole - half));
  }
  return xsimd::all(farthest < V(0.5 - search.slack));
}

/// PieceSearch's steps, each for many points before the next, so that the loads of different points overlap.
template <class B, class Real>
TENSORTOC_OUT_OF_LINE void locate(const PieceSearch& given, const Real* x, std::size_t count, Real* out) {
  using V = xsimd::batch<double, typename B::arch_type>;
  const PieceSearch search = given;
  std::uint32_t pieces[most_block_vectors * B::size];
  if (locate_evenly<V>(search, x, count, pieces)) return void(std::memcpy(out, pieces, count * sizeof *pieces));
  for (std::size_t i = 0; i < count; i += V::size) {
    const V place = (load_widened<V>(x + i) - V(search.origin)) * V(search.scale);
    const V bucket = xsimd::select(place > V(0.0), xsimd::min(place, V(search.last_bucket)), V(0.0));
    convert<std::int32_t, double, V::size>(&bucket.data, pieces + i);
  }
  const auto each_point = [count](const auto& act) TENSORTOC_INLINE_LAMBDA {
    for (std::size_t i = 0; i < count; i += V::size) {
      TENSORTOC_UNROLL for (std::size_t lane = 0; lane < V::size; ++lane) act(i + lane);
    }
  };
  const auto advanced = [&](std::size_t piece, std::size_t step, double place) TENSORTOC_INLINE_LAMBDA {
    return static_cast<std::uint32_t>(piece + step * static_cast<std::size_t>(place >= search.starts[piece + step]));
  };
  if (search.widest_step == 1) {  // as for any nodes that are not crowded
    each_point([&](std::size_t i)
                   TENSORTOC_INLINE_LAMBDA { pieces[i] = advanced(search.first_piece[pieces[i]], 1, x[i]); });
  } else {
    each_point([&](std::size_t i) TENSORTOC_INLINE_LAMBDA { pieces[i] = search.first_piece[pieces[i]]; });
    for (std::size_t step = search.widest_step; step > 0; step /= 2)
      each_point([&](std::size_t i) TENSORTOC_INLINE_LAMBDA { pieces[i] = advanced(pieces[i], step, x[i]); });
  }
  std::memcpy(out, pieces, count * sizeof *pieces);
}

/// The sum of term(k) t^k (1 - t)^(degree - k), which is NaN where t is.
template <class V, class Term>
TENSORTOC_INLINE V bernstein(V t, std::size_t degree, const Term& term) {
  if (degree == 0) return xsimd::select(xsimd::isnan(t), t, term(0));
  const V rest = V(1.0) - t;
  V power = t, sum = xsimd::fma(term(0), rest, term(1) * t);
  TENSORTOC_UNROLL for (std::size_t k = 2; k <= degree; ++k) {
    power *= t;
    sum = xsimd::fma(sum, rest, term(k) * power);
  }
  return sum;
}

/// A spline of one axis. The records of a vector of points are transposed, so that each lane has its own polynomial.
template <class V, std::size_t Degree, class Real>
TENSORTOC_OUT_OF_LINE void sum_curve(const SplineAxis axis, const Real* registers, std::size_t block, Real* out) {
  constexpr std::size_t lanes = V::size;
  const std::size_t degree = degree_of<Degree>(axis);
  const Real *const x = registers + axis.argument * block, *const pieces = registers + axis.piece * block;
  V entries[(3 + (Degree == any_degree ? limits::spline_degree : Degree)) / lanes + 1][lanes] = {};
  // Backwards, since `out` may be the register of the pieces, which are packed at its start.
  for (std::size_t i = block; i > 0;) {
    i -= lanes;
    const double* records[lanes];
    TENSORTOC_UNROLL for (std::size_t lane = 0; lane < lanes; ++lane) records[lane] = record_of(axis, pieces, i + lane);
    TENSORTOC_UNROLL for (std::size_t part = 0; part * lanes < 4 + degree; ++part) {
      TENSORTOC_UNROLL for (std::size_t lane = 0; lane < lanes; ++lane) {
        entries[part][lane] = V::load_aligned(records[lane] + part * lanes);
      }
      transpose(entries[part]);
    }
    const auto entry = [&](std::size_t k) TENSORTOC_INLINE_LAMBDA { return entries[k / lanes][k % lanes]; };
    const V t = (load_widened<V>(x + i) - entry(0)) * entry(1);
    const V value =
        entry(2) + bernstein(t, degree, [&](std::size_t k) TENSORTOC_INLINE_LAMBDA { return entry(3 + k); });
    convert<Real, double, lanes>(&value.data, out + i);
  }
}

/// Writes the B-splines of one axis at each point, `pitch` apart, and adds to the offset of its first coefficient.
template <class V, std::size_t Degree, class Real>
TENSORTOC_OUT_OF_LINE void weigh(const SplineAxis axis, const Real* registers, std::size_t block, std::size_t first,
                                 std::size_t count, double* weights, std::size_t pitch, std::uint64_t* offsets) {
  const std::size_t degree = degree_of<Degree>(axis), row = spline_padded(degree + 1);
  const Real *const x = registers + axis.argument * block, *const pieces = registers + axis.piece * block;
  _Pragma("GCC unroll 2") for (std::size_t i = 0; i < count; ++i) {
    const double* const record = record_of(axis, pieces, first + i);
    std::uint64_t offset = 0;
    std::memcpy(&offset, record + 2, sizeof offset);
    offsets[i] += offset;
    const V t = (V(static_cast<double>(x[first + i])) - V(record[0])) * V(record[1]);
    for (std::size_t j = 0; j <= degree; j += V::size) {
      const auto term = [&](std::size_t k)
                            TENSORTOC_INLINE_LAMBDA { return V::load_aligned(record + spline_lanes + k * row + j); };
      bernstein(t, degree, term).store_aligned(weights + i * pitch + j);
    }
  }
}

/// Sums `Depth` axes of one point's window, for a vector of places along the last axis.
template <class V, std::size_t Degree, std::size_t Depth>
TENSORTOC_INLINE V sum_window(const SplineAxis* axis, const double* coefficients, const double* weights) {
  if constexpr (Depth == 0) {
    return V::load_unaligned(coefficients);
  } else {
    const std::size_t degree = degree_of<Degree>(*axis);
    const double* const later = weights + spline_padded(degree + 1);
    V sum = V(weights[0]) * sum_window<V, Degree, Depth - 1>(axis + 1, coefficients, later);
    _Pragma("GCC unroll 3") for (std::size_t k = 1; k <= degree; ++k) {
      const V part = sum_window<V, Degree, Depth - 1>(axis + 1, coefficients + k * axis->stride, later);
      sum = xsimd::fma(V(weights[k]), part, sum);
    }
    return sum;
  }
}

/// sum_window, for any depth from 2 on.
template <class V, std::size_t Degree>
V sum_deep_window(const SplineAxis* axis, std::size_t depth, const double* coefficients, const double* weights) {
  if (depth == 2) return sum_window<V, Degree, 2>(axis, coefficients, weights);
  const std::size_t degree = degree_of<Degree>(*axis);
  const double* const later = weights + spline_padded(degree + 1);
  V sum(0.0);
  for (std::size_t k = 0; k <= degree; ++k) {
    const V part = sum_deep_window<V, Degree>(axis + 1, depth - 1, coefficients + k * axis->stride, later);
    sum = xsimd::fma(V(weights[k]), part, sum);
  }
  return sum;
}

/// `Degree` is that of every axis. Each point gives a vector, and a transpose adds up the lanes of several at once.
template <class V, std::size_t Degree, bool Deep, class Real>
TENSORTOC_OUT_OF_LINE void sum_windows(const SplineView spline, std::size_t count, const double* weights,
                                       const std::uint64_t* offsets, Real* out) {
  const std::size_t depth = spline.rank - 1, last_degree = degree_of<Degree>(spline.axes[depth]);
  const std::size_t last_weights = spline.weights - spline_padded(last_degree + 1);
  const SplineAxis leading = spline.axes[0];
  for (std::size_t i = 0; i < count; i += V::size) {
    V sums[V::size];
    TENSORTOC_UNROLL for (std::size_t lane = 0; lane < V::size; ++lane) {
      const double* const own = weights + (i + lane) * spline.weights;
      const auto part = [&](std::size_t j) TENSORTOC_INLINE_LAMBDA {
        const double* const start = spline.coefficients + offsets[i + lane] + j;
        return V::load_aligned(own + last_weights + j) *
               (Deep ? sum_deep_window<V, Degree>(spline.axes, depth, start, own)
                     : sum_window<V, Degree, 1>(&leading, start, own));
      };
      sums[lane] = part(0);
      for (std::size_t j = V::size; j <= last_degree; j += V::size) sums[lane] += part(j);
    }
    transpose(sums);
    TENSORTOC_UNROLL for (std::size_t lane = 1; lane < V::size; ++lane) sums[0] += sums[lane];
    convert<Real, double, V::size>(&sums[0].data, out + i);
  }
}

/// Calls act(degree) with the degree as a type: one of the commonest, or any_degree.
template <class Act>
TENSORTOC_INLINE void with_degree(std::size_t degree, const Act& act) {
  if (degree == 3) return act(std::integral_constant<std::size_t, 3>{});
  if (degree == 1) return act(std::integral_constant<std::size_t, 1>{});
  act(std::integral_constant<std::size_t, any_degree>{});
}

/// `scratch` holds spline.weights float64 for each point of a tile.
template <class B, class Real>
TENSORTOC_OUT_OF_LINE void sum_spline(const SplineView& spline, const Real* registers, std::size_t block, Real* out,
                                      Real* scratch) {
  using V = SplineVector<B>;
  std::size_t common = spline.axes[0].degree;
  if (spline.rank == 1) {
    if (common == 7) return sum_curve<V, 7>(spline.axes[0], registers, block, out);  // that of an approximation
    using Whole = xsimd::batch<double, typename B::arch_type>;
    if (common == 3) return sum_curve<Whole, 3>(spline.axes[0], registers, block, out);  // a record is a cache line
    return with_degree(common, [&](auto degree) { sum_curve<V, degree()>(spline.axes[0], registers, block, out); });
  }
  auto* const weights = reinterpret_cast<double*>(scratch);
  for (std::size_t end = block; end > 0;) {  // backwards, as in sum_curve
    const std::size_t count = std::min(end, spline_tile), first = end -= count;
    std::uint64_t offsets[spline_tile] = {};
    double* own = weights;
    for (std::size_t k = 0; k < spline.rank; ++k) {
      const SplineAxis& axis = spline.axes[k];
      with_degree(axis.degree, [&](auto degree) {
        weigh<V, degree()>(axis, registers, block, first, count, own, spline.weights, offsets);
      });
      own += spline_padded(axis.degree + 1);
      common = axis.degree == common ? common : any_degree;
    }
    with_degree(common, [&](auto degree) {
      (spline.rank > 2 ? sum_windows<V, degree(), true, Real>
                       : sum_windows<V, degree(), false, Real>)(spline, count, weights, offsets, out + first);
    });
  }
}

}  // namespace tensortoc::detail::simd

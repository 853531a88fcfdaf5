// The rows of a transfinite grid, and the Jacobians at the corners of its cells.
#pragma once

#include <cstring>

#include "tensortoc/kernels/simd/common.hpp"

namespace tensortoc::detail::simd {

template <class B, class Real>
TENSORTOC_INLINE void store_rounded(B value, Real* to) {
  using Narrow [[gnu::vector_size(B::size * sizeof(Real))]] = Real;
  const Narrow narrow = __builtin_convertvector(value.data, Narrow);
  std::memcpy(to, &narrow, sizeof narrow);
}

/// `Terms` is their number, or 0 to take it from the task.
template <class B, std::size_t Terms, class Real>
TENSORTOC_INLINE void blend_terms(const RowBlend task, Real* out) {
  // Copies, which no store to `out` can change, stay in registers.
  const double* rows[Terms + 1] = {};
  B weights[Terms + 1] = {};
  TENSORTOC_UNROLL for (std::size_t j = 0; j != Terms; ++j) {
    rows[j] = task.rows[j];
    weights[j] = B(task.weights[j]);
  }
  const auto blend = [&](std::size_t i, B low, B high) TENSORTOC_INLINE_LAMBDA {
    const B t = B::load_unaligned(task.t + i);
    B sum = xsimd::fma(t, high, xsimd::fnma(t, low, low));
    TENSORTOC_UNROLL for (std::size_t j = 0; j != Terms; ++j) {
      sum = xsimd::fma(weights[j], B::load_unaligned(rows[j] + i), sum);
    }
    for (std::size_t j = 0; Terms == 0 && j < task.terms; ++j) {
      sum = xsimd::fma(B(task.weights[j]), B::load_unaligned(task.rows[j] + i), sum);
    }
    return sum;
  };
  std::size_t i = 0, phase = 0;
  const std::size_t advance = B::size % task.period;
  const auto step = [&]() TENSORTOC_INLINE_LAMBDA {
    phase += advance;
    phase -= phase >= task.period ? task.period : 0;
  };
  const auto next = [&]() TENSORTOC_INLINE_LAMBDA {
    return blend(i, B::load_unaligned(task.low + phase), B::load_unaligned(task.high + phase));
  };
  if (3 * B::size % task.period == 0) {  // the usual numbers of components: their ends stay in registers
    B low[3], high[3];
    TENSORTOC_UNROLL for (std::size_t v = 0; v < 3; ++v) {
      low[v] = B::load_unaligned(task.low + phase);
      high[v] = B::load_unaligned(task.high + phase);
      step();
    }
    for (; i + 3 * B::size <= task.size; i += 3 * B::size) {
      TENSORTOC_UNROLL for (std::size_t v = 0; v < 3; ++v) {
        store_rounded(blend(i + v * B::size, low[v], high[v]), out + i + v * B::size);
      }
    }
  }
  for (; i + B::size <= task.size; i += B::size) {
    store_rounded(next(), out + i);
    step();
  }
  if (i == task.size) return;
  Real rest[B::size];
  store_rounded(next(), rest);
  std::memcpy(out + i, rest, (task.size - i) * sizeof(Real));
}

template <class B, class Real>
void blend_row(const RowBlend& task, Real* out) {
  if (task.terms == 2) return blend_terms<B, 2>(task, out);
  if (task.terms == 4) return blend_terms<B, 4>(task, out);
  blend_terms<B, 0>(task, out);
}

/// The determinant of the n x n matrix entry(k, c); without `Signed` its permanent. `N` is n, or 0 for any n.
template <class B, std::size_t N, bool Signed, class Entry>
TENSORTOC_INLINE B expansion(std::size_t n, const Entry& entry) {
  const auto minor = [&](std::size_t k, std::size_t a, std::size_t b) TENSORTOC_INLINE_LAMBDA {
    const B other = entry(k, b) * entry(k + 1, a);
    return Signed ? xsimd::fms(entry(k, a), entry(k + 1, b), other) : xsimd::fma(entry(k, a), entry(k + 1, b), other);
  };
  if constexpr (N == 2) {
    return minor(0, 0, 1);
  } else if constexpr (N == 3) {
    const B two = xsimd::fma(entry(0, 1), minor(1, 2, 0), entry(0, 2) * minor(1, 0, 1));
    return xsimd::fma(entry(0, 0), minor(1, 1, 2), two);
  } else {
    B minors[std::size_t{1} << fold_dimensions];  // of the first rows, for each set of columns
    minors[0] = B(1.0);
    for (unsigned columns = 1; columns < 1U << n; ++columns) {
      const auto k = static_cast<std::size_t>(__builtin_popcount(columns) - 1);
      B sum(0.0);
      for (unsigned left = columns; left != 0; left &= left - 1) {
        const auto c = static_cast<unsigned>(__builtin_ctz(left));
        sum = xsimd::fma(entry(k, c), minors[columns ^ (1U << c)], Signed ? -sum : sum);
      }
      minors[columns] = sum;
    }
    return minors[(1U << n) - 1];
  }
}

/// Where each entry of E is off by at most d, its determinant is off by at most perm(|E| + d) - perm(|E|).
template <class B, std::size_t N>
TENSORTOC_INLINE void jacobians_of(const CellRow& task, double* sums, double* least) {
  constexpr std::size_t most = N == 0 ? fold_dimensions : N;
  const std::size_t n = N == 0 ? task.dimensions : N, corners = std::size_t{1} << n;
  std::size_t offsets[std::size_t{1} << most] = {};
  for (std::size_t k = 0; k < n; ++k) {
    for (std::size_t j = 0; j < std::size_t{1} << k; ++j)
      offsets[j | std::size_t{1} << k] = offsets[j] + task.strides[k];
  }
  for (std::size_t i = 0; i < task.count; i += B::size) {
    B sum(0.0), lowest(0.0);
    for (std::size_t corner = 0; corner < corners; ++corner) {
      B edges[most][most];
      const auto load_edge = [&](std::size_t k, std::size_t c) TENSORTOC_INLINE_LAMBDA {
        const double* const from = task.nodes + c * task.pitch + i + offsets[corner & ~(std::size_t{1} << k)];
        edges[k][c] = B::load_unaligned(from + task.strides[k]) - B::load_unaligned(from);
      };
      TENSORTOC_UNROLL for (std::size_t j = 0; j != N * N; ++j) load_edge(j / most, j % most);
      for (std::size_t j = 0; N == 0 && j < n * n; ++j) load_edge(j / n, j % n);
      const auto edge = [&](std::size_t k, std::size_t c) TENSORTOC_INLINE_LAMBDA { return edges[k][c]; };
      const B jacobian = task.orientation * expansion<B, N, true>(n, edge);
      sum += jacobian;
      if (xsimd::none(jacobian < lowest)) continue;
      const auto permanent = [&](double added) TENSORTOC_INLINE_LAMBDA {
        return expansion<B, N, false>(
            n, [&](std::size_t k, std::size_t c) TENSORTOC_INLINE_LAMBDA { return xsimd::abs(edges[k][c]) + added; });
      };
      lowest = xsimd::select(jacobian < permanent(0) - permanent(task.noise), xsimd::min(lowest, jacobian), lowest);
    }
    sum.store_unaligned(sums + i);
    lowest.store_unaligned(least + i);
  }
}

template <class B>
void jacobians(const CellRow& task, double* sums, double* least) {
  if (task.dimensions == 2) return jacobians_of<B, 2>(task, sums, least);
  if (task.dimensions == 3) return jacobians_of<B, 3>(task, sums, least);
  jacobians_of<B, 0>(task, sums, least);
}

template <class B>
constexpr GridKernels grid_kernels() {
  static_assert(B::size <= widest_vector);
  return {blend_row<B, double>, blend_row<B, float>, jacobians<B>};
}

}  // namespace tensortoc::detail::simd

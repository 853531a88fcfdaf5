// Contraction of a stored tensor with its vectors.
//
// A leading dimension is summed point by point, with the entries after it as lanes, for as long as many are left.
// The few entries that are left are turned from rows into columns, so that each lane is a point.
#pragma once

#include "tensortoc/kernels/simd/transpose.hpp"

namespace tensortoc::detail::simd {

/// Calls act(length). The commonest length comes as a constant, so that the weights stay in registers.
template <class Act>
TENSORTOC_INLINE void with_length(std::size_t length, const Act& act) {
  length == 3 ? act(std::integral_constant<std::size_t, 3>{}) : act(length);
}

/// to[p, i] = sum over j of from[p, j, i] * weights[p, j], for p < count and i < rest.
template <class B, bool Fetches, class Length, class Real>
void sum_first(const Real* __restrict from, const Real* __restrict weights, std::size_t count, Length length,
               std::size_t rest, Real* __restrict to) {
  const auto load = [](const Real* entries) {
    return Fetches ? load_fetching<B>(entries, fetch_distance) : B::load_unaligned(entries);
  };
  for (std::size_t p = 0; p < count; ++p, from += length * rest, weights += length, to += rest) {
    prefetch(weights, fetch_distance / 4);
    const auto sum = [&](std::size_t i) TENSORTOC_INLINE_LAMBDA {
      B total = load(from + i) * B(weights[0]);
      for (std::size_t j = 1; j < length; ++j) total = xsimd::fma(load(from + j * rest + i), B(weights[j]), total);
      total.store_unaligned(to + i);
    };
    for (std::size_t i = 0; i + B::size < rest; i += B::size) sum(i);
    sum(rest - B::size);
  }
}

/// The same for a long dimension with less than a vector after it.
template <class B, class Real>
void sum_long(const Real* from, const Real* weights, std::size_t count, std::size_t length, std::size_t rest,
              Real* to) {
  for (std::size_t p = 0; p < count; ++p, from += length * rest, weights += length) {
    for (std::size_t i = 0; i < rest; ++i) {
      B lanes(Real(0));
      std::size_t j = 0;
      for (; rest == 1 && j + B::size <= length; j += B::size) {
        lanes = xsimd::fma(B::load_unaligned(from + j), B::load_unaligned(weights + j), lanes);
      }
      Real total = xsimd::reduce_add(lanes);
      for (; j < length; ++j) total += from[j * rest + i] * weights[j];
      *to++ = total;
    }
  }
}

/// Sums out the last dimension of `size` entries, in place. Each entry is `Tile` vectors of points.
template <class B, std::size_t Tile, class Length>
void sum_last(B* entries, std::size_t size, Length length, const B* __restrict weights) {
  B* to = entries;
  for (const B *from = entries, *end = entries + size * Tile; from < end; from += length * Tile, to += Tile) {
    B total[Tile];
    TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) total[v] = from[v] * weights[v];
    for (std::size_t j = Tile; j < length * Tile; j += Tile) {
      TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) {
        total[v] = xsimd::fma(from[j + v], weights[j + v], total[v]);
      }
    }
    TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) to[v] = total[v];
  }
}

/// Turns a tile's rows into columns. A whole tile of the commonest width needs no call and no address arithmetic.
template <class B, std::size_t Common, class Real>
TENSORTOC_INLINE void split_tile(const Real* rows, std::size_t width, std::size_t count, B* columns,
                                 std::size_t distance) {
  constexpr std::size_t points = contraction_tile * B::size;
  Real* const to = reinterpret_cast<Real*>(columns);
  if (width == Common && count == points) return split_in_line<B>(rows, Common, Common, points, to, points, distance);
  split_rows<B>(rows, width, width, count, to, points, distance);
}

template <class B, class Real = typename B::value_type>
void contract(const Contraction& task, std::size_t begin, std::size_t end, Real* out, Real* scratch) {
  constexpr std::size_t tile = contraction_tile, points = tile * B::size;
  B *const entries = reinterpret_cast<B*>(scratch), *const weights = entries + task.trailing_size * tile;
  Real* const sums = scratch + 2 * task.trailing_size * points;
  for (std::size_t i = begin; i < end; i += points) {
    const std::size_t count = end - i < points ? end - i : points;
    const auto first_row = [i](Rows rows) { return static_cast<const Real*>(rows.data) + i * rows.columns; };
    const Real* from = first_row(task.tensor);
    std::size_t size = task.tensor.columns;
    for (std::size_t k = 0; k < task.leading; ++k) {
      Real* const to = sums + k % 2 * task.sums_size;
      const Real* const factors = first_row(task.vectors[k]);
      size = task.sizes[k + 1];
      with_length(task.vectors[k].columns, [&](auto length) {
        size < B::size ? sum_long<B>(from, factors, count, length, size, to)
        : k == 0       ? sum_first<B, true>(from, factors, count, length, size, to)
                       : sum_first<B, false>(from, factors, count, length, size, to);
      });
      from = to;
    }
    split_tile<B, 9>(from, size, count, entries, task.leading == 0 ? fetch_distance : 0);
    for (std::size_t k = task.rank; k-- > task.leading;) {
      const std::size_t columns = task.vectors[k].columns;
      split_tile<B, 3>(first_row(task.vectors[k]), columns, count, weights, fetch_distance / 2);
      with_length(columns, [&](auto length) {
        sum_last<B, tile>(entries, size, length, weights);
        size /= length;
      });
    }
    if (count == points) {
      for (std::size_t v = 0; v < tile; ++v) entries[v].store_unaligned(out + i + v * B::size);
    } else {
      for (std::size_t p = 0; p < count; ++p) out[i + p] = scratch[p];
    }
  }
}

}  // namespace tensortoc::detail::simd

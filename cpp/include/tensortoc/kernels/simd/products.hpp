// Contraction of a stored tensor with its vectors, and the matrix product that sums series on grids.
#pragma once

#include "tensortoc/kernels/simd/transpose.hpp"

namespace tensortoc::detail::simd {

/// Contracts `Tile` vectors of points at a time. Rows are turned into columns, so that each lane is a point.
template <class B, std::size_t Tile>
struct Contraction {
  using Real = typename B::value_type;
  static constexpr std::size_t points = Tile * B::size;

  const Rows* vectors;
  std::size_t rank;
  std::size_t stride;  ///< of the tensor's rows
  std::size_t count;   ///< points in this tile
  B* entries;          ///< scratch for the tensor's trailing dimensions

  /// Sums out the last dimension of `size` entries in place, and returns how many are left. The commonest length
  /// comes as a constant, so that the weights stay in registers.
  template <class Length>
  std::size_t sum_last(std::size_t size, Length columns, const B* __restrict weights) const {
    B* to = entries;
    for (const B *from = entries, *end = entries + size * Tile; from < end; from += columns * Tile, to += Tile) {
      B total[Tile];
      TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) total[v] = from[v] * weights[v];
      for (std::size_t j = Tile; j < columns * Tile; j += Tile) {
        TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) total[v] =
            xsimd::fma(from[j + v], weights[j + v], total[v]);
      }
      TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) to[v] = total[v];
    }
    return static_cast<std::size_t>(to - entries) / Tile;
  }

  /// The sum over dimensions from `first` on, whose `size` entries start at `tensor` and vectors at `weights`.
  void sum(const Real* tensor, std::size_t size, std::size_t first, const B* weights, B* out) const {
    const std::size_t length = vectors[first].columns;
    if (size > contraction_entries && first + 1 < rank) {
      for (std::size_t v = 0; v < Tile; ++v) out[v] = B(Real(0));
      for (std::size_t j = 0; j < length; ++j) {
        B part[Tile];
        sum(tensor + j * (size / length), size / length, first + 1, weights + length * Tile, part);
        for (std::size_t v = 0; v < Tile; ++v) out[v] = xsimd::fma(part[v], weights[j * Tile + v], out[v]);
      }
      return;
    }
    split_rows<B>(tensor, stride, size, count, reinterpret_cast<Real*>(entries), points);
    for (std::size_t k = first; k < rank; ++k) weights += vectors[k].columns * Tile;
    for (std::size_t k = rank; k-- > first;) {
      const std::size_t columns = vectors[k].columns;
      weights -= columns * Tile;
      size = columns == 3 ? sum_last(size, std::integral_constant<std::size_t, 3>{}, weights)
                          : sum_last(size, columns, weights);
    }
    for (std::size_t v = 0; v < Tile; ++v) out[v] = entries[v];
  }

  static const Real* row(Rows rows, std::size_t i) { return static_cast<const Real*>(rows.data) + i * rows.columns; }

  static void run(Rows tensor, const Rows* vectors, std::size_t rank, std::size_t begin, std::size_t end, Real* out,
                  Real* scratch) {
    for (std::size_t i = begin; i < end; i += points) {
      const std::size_t count = end - i < points ? end - i : points;
      Real* next = scratch;
      for (std::size_t k = 0; k < rank; next += vectors[k++].columns * points) {
        split_rows<B>(row(vectors[k], i), vectors[k].columns, vectors[k].columns, count, next, points);
      }

      B total[Tile];
      Contraction{vectors, rank, tensor.columns, count, reinterpret_cast<B*>(next)}.sum(
          row(tensor, i), tensor.columns, 0, reinterpret_cast<const B*>(scratch), total);
      for (std::size_t v = 0; v < Tile; ++v) total[v].store_unaligned((count == points ? out + i : next) + v * B::size);
      for (std::size_t p = 0; count < points && p < count; ++p) out[i + p] = next[p];
    }
  }
};

template <class B, class Real = typename B::value_type>
void contract(Rows tensor, const Rows* vectors, std::size_t rank, std::size_t begin, std::size_t end, Real* out,
              Real* scratch) {
  if (tensor.columns <= 32) return Contraction<B, tile_vectors>::run(tensor, vectors, rank, begin, end, out, scratch);
  Contraction<B, 1>::run(tensor, vectors, rank, begin, end, out, scratch);
}

/// `Height` rows of c, `Width` vectors wide. `load(row, v)` reads b; `store(r, v, value)` writes c.
template <class B, std::size_t Height, std::size_t Width, class Load, class Store>
TENSORTOC_INLINE void multiply_tile(const double* a, std::size_t depth, const Load& load, const Store& store) {
  B sums[Height][Width];
  TENSORTOC_UNROLL for (std::size_t i = 0; i < Height * Width; ++i) sums[i / Width][i % Width] = B(0.0);
  for (std::size_t k = 0; k < depth; ++k) {
    TENSORTOC_UNROLL for (std::size_t i = 0; i < Height * Width; ++i) {
      sums[i / Width][i % Width] =
          xsimd::fma(B(a[i / Width * depth + k]), load(k, i % Width), sums[i / Width][i % Width]);
    }
  }
  TENSORTOC_UNROLL for (std::size_t i = 0; i < Height * Width; ++i)
      store(i / Width, i % Width, sums[i / Width][i % Width]);
}

template <class B, std::size_t Height>
void multiply_rows(const double* a, const double* b, double* c, std::size_t depth, std::size_t n, std::size_t pitch) {
  constexpr std::size_t lanes = B::size, wide = many_registers<B> ? 4 : 2;
  std::size_t j = 0;
  const auto load = [&](std::size_t k, std::size_t v) { return B::load_unaligned(b + k * pitch + j + v * lanes); };
  const auto store = [&](std::size_t r, std::size_t v, B sum) { sum.store_unaligned(c + r * pitch + j + v * lanes); };
  for (; j + wide * lanes <= n; j += wide * lanes) multiply_tile<B, Height, wide>(a, depth, load, store);
  for (; j + lanes <= n; j += lanes) multiply_tile<B, Height, 1>(a, depth, load, store);
  if (j < n && n >= lanes) {
    j = n - lanes;
    multiply_tile<B, Height, 1>(a, depth, load, store);
    return;
  }
  for (; j < n; ++j) {
    multiply_tile<B, Height, 1>(
        a, depth, [&](std::size_t k, std::size_t) { return B(b[k * pitch + j]); },
        [&](std::size_t r, std::size_t, B sum) { c[r * pitch + j] = sum.get(0); });
  }
}

template <class B>
void multiply(const double* a, const double* b, double* c, std::size_t m, std::size_t depth, std::size_t n,
              std::size_t pitch) {
  std::size_t i = 0;
  for (; i + 4 <= m; i += 4) multiply_rows<B, 4>(a + i * depth, b, c + i * pitch, depth, n, pitch);
  for (; i < m; ++i) multiply_rows<B, 1>(a + i * depth, b, c + i * pitch, depth, n, pitch);
}

}  // namespace tensortoc::detail::simd

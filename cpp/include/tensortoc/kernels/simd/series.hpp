// Tensor-product Chebyshev and Fourier series at scattered points.
#pragma once

#include "tensortoc/kernels/math.hpp"
#include "tensortoc/kernels/simd/common.hpp"

namespace tensortoc::detail::simd {

template <class B>
inline constexpr std::size_t series_tile = many_registers<B> ? tile_vectors : tile_vectors / 2;

/// Writes basis function k at vector v of the points to values[k * Tile + v].
template <class B, std::size_t Tile>
void fill_basis(const SeriesDimension& dimension, const typename B::value_type* x, B* values) {
  using Real = typename B::value_type;
  const auto number = [](double value) { return B(static_cast<Real>(value)); };
  B t[Tile], older[Tile], newer[Tile];
  TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) {
    t[v] = xsimd::fma(B::load_aligned(x + v * B::size) - number(dimension.origin), number(dimension.scale),
                      number(dimension.shift));
    values[v] = older[v] = number(1);
  }
  if (dimension.kind == Basis::Kind::Chebyshev) {
    TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) newer[v] = t[v];
    for (std::size_t k = 1; k < dimension.size; ++k) {
      TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) {
        values[k * Tile + v] = newer[v];
        newer[v] = xsimd::fms(t[v] + t[v], newer[v], older[v]);
        older[v] = values[k * Tile + v];
      }
    }
    return;
  }
  for (std::size_t v = 0; v < Tile; ++v) {
    B step_sine, step_cosine;
    math::sincos(t[v], step_sine, step_cosine);
    B sine = step_sine, cosine = step_cosine;
    for (std::size_t k = 1; k < dimension.size; k += 2) {
      values[k * Tile + v] = cosine;
      if (k + 1 < dimension.size) values[(k + 1) * Tile + v] = sine;
      const B next = xsimd::fms(cosine, step_cosine, sine * step_sine);
      sine = xsimd::fma(sine, step_cosine, cosine * step_sine);
      cosine = next;
    }
  }
}

/// sums[r] = row r of the coefficients times the basis, as in a matrix product's inner kernel.
template <class B, std::size_t Tile, std::size_t Count>
TENSORTOC_INLINE void sum_rows(const typename B::value_type* rows, std::size_t size, const B* basis,
                               B (&sums)[Count][Tile]) {
  TENSORTOC_UNROLL for (std::size_t r = 0; r < Count; ++r) {
    TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) sums[r][v] = B(rows[r * size]);  // basis function 0 is 1
  }
  for (std::size_t k = 1; k < size; ++k) {
    TENSORTOC_UNROLL for (std::size_t r = 0; r < Count; ++r) {
      const B coefficient(rows[r * size + k]);
      TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) {
        sums[r][v] = xsimd::fma(coefficient, basis[k * Tile + v], sums[r][v]);
      }
    }
  }
}

/// Adds rows [first, first + Count) of the last two dimensions to `total`.
template <class B, std::size_t Tile, std::size_t Count>
TENSORTOC_INLINE void add_rows(const typename B::value_type* matrix, std::size_t first, std::size_t size,
                               const B* outer, const B* inner, B (&total)[Tile]) {
  B sums[Count][Tile];
  sum_rows<B, Tile, Count>(matrix + first * size, size, inner, sums);
  TENSORTOC_UNROLL for (std::size_t r = 0; r < Count; ++r) {
    TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) {
      total[v] = xsimd::fma(sums[r][v], outer[(first + r) * Tile + v], total[v]);
    }
  }
}

/// Sums the `rank` dimensions from `dimension` on into `out`, and returns the end of the coefficients it read.
template <class B, std::size_t Tile, class Real>
const Real* sum_dimensions(const SeriesDimension* dimension, std::size_t rank, const Real* coefficients, const B* basis,
                           B* out) {
  const std::size_t size = dimension->size;
  const B* const next_basis = basis + size * Tile;
  B total[1][Tile];
  TENSORTOC_UNROLL for (B& value : total[0]) value = B(Real(0));
  if (rank == 1) {
    sum_rows<B, Tile, 1>(coefficients, size, basis, total);
    coefficients += size;
  } else if (rank == 2) {
    const std::size_t inner = dimension[1].size;
    std::size_t row = 0;
    for (; row + 4 <= size; row += 4) add_rows<B, Tile, 4>(coefficients, row, inner, basis, next_basis, total[0]);
    for (; row + 2 <= size; row += 2) add_rows<B, Tile, 2>(coefficients, row, inner, basis, next_basis, total[0]);
    for (; row < size; ++row) add_rows<B, Tile, 1>(coefficients, row, inner, basis, next_basis, total[0]);
    coefficients += size * inner;
  } else {
    for (std::size_t k = 0; k < size; ++k) {
      B part[Tile];
      coefficients = sum_dimensions<B, Tile>(dimension + 1, rank - 1, coefficients, next_basis, part);
      for (std::size_t v = 0; v < Tile; ++v) total[0][v] = xsimd::fma(part[v], basis[k * Tile + v], total[0][v]);
    }
  }
  TENSORTOC_UNROLL for (std::size_t v = 0; v < Tile; ++v) out[v] = total[0][v];
  return coefficients;
}

/// `scratch` holds Tile vectors for each basis function of each dimension.
template <class B, std::size_t Tile, class Real>
TENSORTOC_OUT_OF_LINE void sum_series(const SeriesView& series, const Real* registers, std::size_t block, Real* out,
                                      Real* scratch) {
  B* const basis = reinterpret_cast<B*>(scratch);
  for (std::size_t i = 0; i < block; i += Tile * B::size) {
    B* values = basis;
    for (std::size_t k = 0; k < series.rank; ++k) {
      const SeriesDimension& dimension = series.dimensions[k];
      fill_basis<B, Tile>(dimension, registers + dimension.argument * block + i, values);
      values += dimension.size * Tile;
    }
    B total[Tile];
    sum_dimensions<B, Tile>(series.dimensions, series.rank, pick<Real>(series.coefficients, series.coefficients32),
                            basis, total);
    for (std::size_t v = 0; v < Tile; ++v) total[v].store_aligned(out + i + v * B::size);
  }
}

}  // namespace tensortoc::detail::simd

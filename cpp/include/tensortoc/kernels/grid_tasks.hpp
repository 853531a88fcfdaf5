// The plain data that the kernels for structured grids take.
#pragma once

#include <cstddef>

namespace tensortoc::detail {

/// No vector holds more doubles than this. The grid kernels may read and write that far past the end of a scratch
/// array.
inline constexpr std::size_t widest_vector = 8;
/// Folds are looked for in at most this many dimensions: a cell has 2^n corners, and each costs n 2^n operations.
inline constexpr std::size_t fold_dimensions = 6;

/// out[i] = (1 - t[i]) low[i % period] + t[i] high[i % period] + the sum over j of weights[j] rows[j][i], for i < size.
/// `low` and `high` repeat their period for `widest_vector` more values.
struct RowBlend {
  const double *t, *low, *high;
  std::size_t period;
  const double* const* rows;
  const double* weights;
  std::size_t terms, size;
};

/// Cells that follow each other along the last axis. Coordinate c of the node that is i[k] steps along each axis from
/// the first is nodes[c * pitch + the sum of i[k] strides[k]].
struct CellRow {
  const double* nodes;
  const std::size_t* strides;
  std::size_t pitch, dimensions, count;
  double orientation;  ///< 1 or -1
  double noise;        ///< the most that rounding can have changed a difference of two coordinates
};

struct GridKernels {
  void (*blend64)(const RowBlend& task, double* out);
  void (*blend32)(const RowBlend& task, float* out);
  /// For each cell, the sum of its corners' Jacobians times the orientation, and the least of those that are negative
  /// by more than the noise can explain, or 0.
  void (*jacobians)(const CellRow& task, double* sums, double* least);
};

}  // namespace tensortoc::detail

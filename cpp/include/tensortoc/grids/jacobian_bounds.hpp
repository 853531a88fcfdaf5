// The sign of the Jacobian in whole blocks of a transfinite grid, proved from the faces alone. With D_k the difference
// along axis k, the edges of a cell are
//
//     D_k x = D_k t_k (R_k1 - R_k0) + sum_(m != k) (1 - t_m) D_k R_m0 + t_m D_k R_m1
//
// so bounds on tiles of the faces bound every matrix of edges in a block.
#pragma once

#include "tensortoc/grids/interpolation.hpp"
#include "tensortoc/kernels/compiler.hpp"

namespace tensortoc::detail {

using CellIndex = std::array<std::size_t, fold_dimensions>;

/// The cells of a grid, cut into boxes.
struct CellBlocks {
  explicit CellBlocks(const Shape& points) : n(points.size()), edge(n == 2 ? 32 : n == 3 ? 8 : 4) {
    for (std::size_t k = 0; k < n; ++k) {
      cells[k] = points[k] - 1;
      shape[k] = (cells[k] + edge - 1) / edge;
      count *= shape[k];
    }
  }

  /// A block's index, its first cell, and its cells along each axis.
  struct Box {
    CellIndex index, first, size;
  };

  Box box(const CellIndex& index) const {
    Box box{index, {}, {}};
    for (std::size_t k = 0; k < n; ++k) {
      box.first[k] = index[k] * edge;
      box.size[k] = std::min(edge, cells[k] - box.first[k]);
    }
    return box;
  }

  Box box(std::size_t block) const {
    CellIndex index{};
    unravel(block, shape.data(), n, index.data());
    return box(index);
  }

  std::size_t n;
  std::size_t edge;  ///< enough cells that a block's bounds cost far less than filling it, and no more
  std::size_t count = 1;
  CellIndex cells{}, shape{};
};

/// The components that place a grid in space, each scaled to a magnitude below 1.
struct Coordinates {
  Shape components;
  std::vector<double> scales;
};

class JacobianBounds {
 public:
  /// The stored grid lies within `deviation` of the interpolation, from which it differs where faces disagree.
  JacobianBounds(const Interpolation& map, const CellBlocks& blocks, const Coordinates& coordinates, double deviation,
                 int threads)
      : map_(map), blocks_(blocks), coordinates_(coordinates), deviation_(deviation), n_(blocks.n) {
    for (std::size_t m = 0; m < n_; ++m) {
      CellIndex shape = blocks.shape;
      shape[m] = 1;
      std::size_t count = 1;
      for (std::size_t k = n_; k-- > 0; count *= shape[k]) tile_strides_[m][k] = k == m ? 0 : count;
      tiles_[m].resize(count * 2 * n_ * n_);
      const double cost = 2.0 * static_cast<double>(n_ * map.layout.face_size(m)) / static_cast<double>(count);
      ParallelLoop(count, cost, threads).run([&](std::size_t begin, std::size_t end, std::size_t) {
        for (std::size_t tile = begin; tile < end; ++tile) {
          CellIndex index{};
          unravel(tile, shape.data(), n_, index.data());
          bound_tile(m, blocks.box(index), &tiles_[m][tile * 2 * n_ * n_]);
        }
      });
    }
  }

  struct Estimate {
    double volume;  ///< signed, and rough
    bool certain;   ///< that every corner of every cell has its sign
  };

  Estimate operator()(std::size_t block) const {
    const CellBlocks::Box box = blocks_.box(block);
    if (n_ == 2) return estimate<2>(box);
    return n_ == 3 ? estimate<3>(box) : estimate<0>(box);
  }

 private:
  template <std::size_t N>
  using Matrix = double[N == 0 ? fold_dimensions : N][N == 0 ? fold_dimensions : N];

  /// The range of to[i] - from[i] for each coordinate, over a box of face m with `size` points along each axis.
  void bound_differences(std::size_t m, const double* from, const double* to, CellIndex size, Interval* bounds) const {
    const std::size_t* const strides = map_.strides[m].data();
    const std::size_t along = m == n_ - 1 ? n_ - 2 : n_ - 1, step = strides[along], length = size[along] * step;
    size[m] = 1;
    // The lines of the box are first folded into one, value by value, which vectorises.
    constexpr std::size_t run = 32;
    for (std::size_t first = 0; first < length; first += run) {
      const std::size_t count = std::min(run, length - first);
      double low[run], high[run];
      for (std::size_t i = 0; i < count; ++i) low[i] = high[i] = to[first + i] - from[first + i];
      for (CellIndex index{}; next_index(index.data(), size.data(), along);) {
        const std::size_t offset = first + offset_of(index.data(), strides, along);
        TENSORTOC_VECTORIZE for (std::size_t i = 0; i < count; ++i) {
          const double value = to[offset + i] - from[offset + i], least = low[i], most = high[i];
          low[i] = value < least ? value : least;
          high[i] = value > most ? value : most;
        }
      }
      for (std::size_t c = 0; c < n_; ++c) {
        Interval all = bounds[c];
        std::size_t i = coordinates_.components[c];
        while (i < first) i += step;
        for (i -= first; i < count; i += step) all.include({low[i], high[i]});
        bounds[c] = all;
      }
    }
  }

  /// bounds[k][side][c] is for D_k R_m,side; for k = m, side 0 is for R_m1 - R_m0.
  void bound_tile(std::size_t m, const CellBlocks::Box& box, Interval* bounds) const {
    const std::size_t offset = offset_of(box.first.data(), map_.strides[m].data(), n_);
    const double* const sides[] = {map_.reduced(m, 0) + offset, map_.reduced(m, 1) + offset};
    for (std::size_t k = 0; k < n_; ++k) {
      CellIndex size = box.size;
      for (std::size_t j = 0; j < n_; ++j) size[j] += j == k ? 0 : 1;
      for (std::size_t side = 0; side < (k == m ? 1 : 2); ++side) {
        const double* const to = k == m ? sides[1] : sides[side] + map_.strides[m][k];
        bound_differences(m, sides[side], to, size, bounds + (2 * k + side) * n_);
      }
    }
  }

  /// `N` is the dimension, or 0 for any.
  template <std::size_t N>
  Estimate estimate(const CellBlocks::Box& box) const {
    const std::size_t n = N == 0 ? n_ : N;
    Matrix<N> low = {}, high = {};
    double cells = 1;
    for (std::size_t m = 0; m < n; ++m) {
      cells *= static_cast<double>(box.size[m]);
      const Interval* const tile = &tiles_[m][offset_of(box.index.data(), tile_strides_[m].data(), n) * 2 * n * n];
      const double* const t = &map_.parameters[m][box.first[m]];
      const double s0 = t[0], s1 = t[box.size[m]];
      Interval step;
      for (std::size_t i = 0; i < box.size[m]; ++i) step.include({t[i + 1] - t[i], t[i + 1] - t[i]});
      for (std::size_t k = 0; k < n; ++k) {
        // Each term is linear in one parameter or step, so it is extreme at an end of that one's range.
        TENSORTOC_UNROLL for (std::size_t c = 0; c < n; ++c) {
          const Interval &a = tile[2 * k * n + c], &b = tile[(2 * k + 1) * n + c];
          if (k == m) {
            low[k][c] += std::min(step.low * a.low, step.high * a.low);
            high[k][c] += std::max(step.low * a.high, step.high * a.high);
          } else {
            low[k][c] += std::min(a.low + s0 * (b.low - a.low), a.low + s1 * (b.low - a.low));
            high[k][c] += std::max(a.high + s0 * (b.high - a.high), a.high + s1 * (b.high - a.high));
          }
        }
      }
    }
    Matrix<N> centre, radius;
    const double rounding = std::numeric_limits<double>::epsilon() * static_cast<double>(4 << n);
    for (std::size_t k = 0; k < n; ++k) {
      TENSORTOC_UNROLL for (std::size_t c = 0; c < n; ++c) {
        const double scale = coordinates_.scales[c];
        centre[k][c] = scale * (high[k][c] + low[k][c]) / 2;
        radius[k][c] = scale * ((high[k][c] - low[k][c]) / 2 + 2 * deviation_) + rounding;
      }
    }
    Matrix<N> inverse = {};
    const double determinant = invert<N>(centre, inverse);
    if (determinant == 0 || !std::isfinite(determinant)) return {0, false};
    return {cells * determinant, is_regular<N>(inverse, radius)};
  }

  /// Gauss-Jordan elimination, which spoils `a`; `inverse` starts as zeros. Returns the determinant.
  template <std::size_t N>
  double invert(Matrix<N>& a, Matrix<N>& inverse) const {
    const std::size_t n = N == 0 ? n_ : N;
    double determinant = 1;
    for (std::size_t k = 0; k < n; ++k) inverse[k][k] = 1;
    for (std::size_t k = 0; k < n; ++k) {
      for (std::size_t i = k + 1; i < n; ++i) {
        if (std::fabs(a[i][k]) <= std::fabs(a[k][k])) continue;
        TENSORTOC_UNROLL for (std::size_t c = 0; c < n; ++c) {
          std::swap(a[i][c], a[k][c]);
          std::swap(inverse[i][c], inverse[k][c]);
        }
        determinant = -determinant;
      }
      if (a[k][k] == 0) return 0;
      determinant *= a[k][k];
      const double reciprocal = 1 / a[k][k];
      TENSORTOC_UNROLL for (std::size_t c = 0; c < n; ++c) {
        a[k][c] *= reciprocal;
        inverse[k][c] *= reciprocal;
      }
      for (std::size_t i = 0; i < n; ++i) {
        if (i == k) continue;
        const double factor = a[i][k];
        TENSORTOC_UNROLL for (std::size_t c = 0; c < n; ++c) {
          a[i][c] -= factor * a[k][c];
          inverse[i][c] -= factor * inverse[k][c];
        }
      }
    }
    return determinant;
  }

  /// No matrix within `radius` of the centre is singular if G = radius |inverse| has a spectral radius below 1.
  /// That is below r exactly when elimination on r I - G meets only positive pivots.
  template <std::size_t N>
  bool is_regular(const Matrix<N>& inverse, const Matrix<N>& radius) const {
    constexpr double r = 0.9;  // leaves room for the rounding of the inverse
    const std::size_t n = N == 0 ? n_ : N;
    Matrix<N> rest;
    for (std::size_t i = 0; i < n; ++i) {
      TENSORTOC_UNROLL for (std::size_t j = 0; j < n; ++j) {
        double entry = i == j ? r : 0;
        TENSORTOC_UNROLL for (std::size_t c = 0; c < n; ++c) entry -= radius[i][c] * std::fabs(inverse[c][j]);
        rest[i][j] = entry;
      }
    }
    for (std::size_t k = 0; k < n; ++k) {
      if (std::isnan(rest[k][k]) || rest[k][k] <= 0) return false;
      for (std::size_t i = k + 1; i < n; ++i) {
        const double factor = rest[i][k] / rest[k][k];
        for (std::size_t j = k + 1; j < n; ++j) rest[i][j] -= factor * rest[k][j];
      }
    }
    return true;
  }

  const Interpolation& map_;
  const CellBlocks& blocks_;
  const Coordinates& coordinates_;
  double deviation_;
  std::size_t n_;
  std::vector<Interval> tiles_[fold_dimensions];
  CellIndex tile_strides_[fold_dimensions] = {};
};

}  // namespace tensortoc::detail

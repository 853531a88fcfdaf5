// Transfinite interpolation as a sum of products. With P_k the linear interpolation between the ends of axis k,
//
//     x = sum_k (1 - t_k) R_k0 + t_k R_k1,    R_ks = prod_(m < k) (I - P_m) face_ks
//
// Each face is reduced by what the earlier axes already put on it, which takes work on the faces alone.
#pragma once

#include "tensortoc/grids/faces.hpp"
#include "tensortoc/kernels/threads.hpp"

namespace tensortoc::detail {

class Interpolation {
 public:
  /// `lines` holds each axis' parameters, from 0 to 1.
  template <class Real>
  Interpolation(const Faces<Real>& faces, std::vector<std::vector<double>> lines, int threads)
      : layout(faces.layout), parameters(std::move(lines)), starts_(starts_of(layout)), values_(starts_.back()) {
    const std::size_t n = parameters.size();
    for (std::size_t k = 0; k < n; ++k) strides.push_back(layout.face_strides(k));
    const ParallelLoop loop(2 * n, static_cast<double>(starts_.back()) / 2, threads);
    loop.run([&](std::size_t begin, std::size_t end, std::size_t) {
      for (std::size_t j = begin; j < end; ++j) reduce(faces(j / 2, j % 2), j / 2, values_.data() + starts_[j]);
    });
    std::fill_n(values_.data() + starts_[2 * n], widest_vector, 0.0);
  }

  /// R_ks, laid out as the face is.
  const double* reduced(std::size_t k, std::size_t side) const { return values_.data() + starts_[2 * k + side]; }

  /// Writes the grid, one row along the last axis at a time. On the boundary it holds the face of the earliest axis.
  template <class Real>
  void fill(const Faces<Real>& faces, Real* out, int threads) const {
    const Shape& shape = layout.shape;
    const std::size_t last = shape.size() - 1, period = layout.components, size = shape[last] * period;
    std::vector<double> t(size + widest_vector);
    for (std::size_t i = 0; i < size; ++i) t[i] = parameters[last][i / period];
    // A unit of work is a batch of rows in one plane of the first axis. The same batch follows in the next few planes,
    // while its part of that axis' faces is still in the cache.
    constexpr std::size_t batch_values = 8192, most_rows = 32, most_planes = 8;
    const std::size_t planes = last == 1 ? 1 : shape[0], plane_rows = size_of(shape) / shape[last] / planes;
    const std::size_t batch = std::clamp<std::size_t>(batch_values / size, 1, std::min(most_rows, plane_rows));
    const std::size_t batches = (plane_rows + batch - 1) / batch;
    const std::size_t pattern = period + widest_vector;
    Shape cycle(pattern);
    for (std::size_t i = 0; i < pattern; ++i) cycle[i] = i % period;

    const ParallelLoop loop(planes * batches, static_cast<double>(batch * (size + 20) * last), threads);
    const Scratch<double> numbers(2 * (batch * pattern + last), loop.threads());
    const Scratch<const double*> pointers(2 * last, loop.threads());
    const Scratch<std::size_t> indices(last, loop.threads());
    const auto fill_rows = [&](std::size_t begin, std::size_t end, std::size_t thread) {
      double *const weights = numbers.of(thread), *const ends = weights + 2 * last;
      const double** const rows = pointers.of(thread);
      std::size_t* const index = indices.of(thread);
      // All ends are laid out before any is read: a vector load just after scalar stores would stall.
      for (std::size_t j = 0; j < 2 * (end - begin); ++j) {
        const double* const point = reduced(last, j % 2) + (begin + j / 2) * period;
        for (std::size_t i = 0; i < pattern; ++i) ends[j * pattern + i] = point[cycle[i]];
      }
      unravel(begin, shape.data(), last, index);
      for (std::size_t row = begin; row < end; ++row, next_index(index, shape.data(), last)) {
        Real* const to = out + row * size;
        const Real* given = nullptr;
        for (std::size_t k = last; k-- > 0;) {
          const std::size_t offset = offset_of(index, strides[k].data(), last);
          if (index[k] == 0 || index[k] == shape[k] - 1) given = faces(k, index[k] == 0 ? 0 : 1) + offset;
          weights[2 * k + 1] = parameters[k][index[k]];
          weights[2 * k] = 1 - weights[2 * k + 1];
          for (std::size_t side = 0; side < 2; ++side) rows[2 * k + side] = reduced(k, side) + offset;
        }
        if (given != nullptr) {
          std::copy_n(given, size, to);
          continue;
        }
        const double* const low = ends + 2 * (row - begin) * pattern;
        blend({t.data(), low, low + pattern, period, rows, weights, 2 * last, size}, to);
        for (std::size_t c = 0; c < period; ++c) {
          to[c] = faces(last, 0)[row * period + c];
          to[size - period + c] = faces(last, 1)[row * period + c];
        }
      }
    };
    loop.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
      for (std::size_t unit = begin; unit < end; ++unit) {
        const std::size_t lead = unit / (most_planes * batches) * most_planes, rest = unit - lead * batches;
        const std::size_t group = std::min(most_planes, planes - lead);
        const std::size_t start = (lead + rest % group) * plane_rows, first = rest / group * batch;
        fill_rows(start + first, start + std::min(first + batch, plane_rows), thread);
      }
    });
  }

  GridLayout layout;
  std::vector<std::vector<double>> parameters;
  std::vector<Shape> strides;  ///< of each axis' faces

 private:
  static void blend(const RowBlend& task, double* out) { active_kernels->grids.blend64(task, out); }
  static void blend(const RowBlend& task, float* out) { active_kernels->grids.blend32(task, out); }

  /// Of each face in `values_`, then of the slack that the kernel may read, then the end.
  static Shape starts_of(const GridLayout& layout) {
    Shape starts{0};
    for (std::size_t j = 0; j < 2 * layout.shape.size(); ++j) starts.push_back(starts[j] + layout.face_size(j / 2));
    starts.push_back(starts.back() + widest_vector);
    return starts;
  }

  template <class Real>
  void reduce(const Real* face, std::size_t k, double* rest) const {
    const std::size_t size = layout.face_size(k);
    TENSORTOC_VECTORIZE for (std::size_t i = 0; i < size; ++i) rest[i] = face[i];
    for (std::size_t m = 0; m < k; ++m) {
      const AroundAxis parts = layout.around(k, m);
      const std::size_t inner = parts.inner;
      for (std::size_t o = 0; o < parts.outer; ++o) {
        double *const low = rest + parts.end(o, 0), *const high = rest + parts.end(o, 1);
        for (std::size_t i = 1; i + 1 < parts.length; ++i) {
          const double t = parameters[m][i];
          double* const line = low + i * inner;
          TENSORTOC_VECTORIZE for (std::size_t j = 0; j < inner; ++j) line[j] -= (1 - t) * low[j] + t * high[j];
        }
        std::fill_n(low, inner, 0.0);
        std::fill_n(high, inner, 0.0);
      }
    }
  }

  Shape starts_;
  Buffer<double> values_;
};

}  // namespace tensortoc::detail

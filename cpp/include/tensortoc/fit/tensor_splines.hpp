// Products of B-splines at scattered points: the rows of a design matrix, and the sums of a least-squares fit.
#pragma once

#include <array>
#include <type_traits>

#include "tensortoc/expression/spline_pieces.hpp"
#include "tensortoc/kernels/threads.hpp"

namespace tensortoc::detail {

/// The B-splines of one axis, by de Boor's recurrence with its divisions done beforehand.
class AxisSplines {
 public:
  explicit AxisSplines(const Basis& basis)
      : splines_(basis), knots_(basis.knots), size_(basis.size), inverse_spans_(knots_.size() * degree()) {
    for (std::size_t k = 1; k <= degree(); ++k) {
      for (std::size_t i = 0; i + k < knots_.size(); ++i) {
        if (knots_[i + k] > knots_[i]) inverse_spans_[i * degree() + k - 1] = 1 / (knots_[i + k] - knots_[i]);
      }
    }
  }

  std::size_t size() const { return size_; }
  std::size_t degree() const { return splines_.degree(); }

  /// Writes the degree + 1 B-splines that may be non-zero at x, and returns the index of the first.
  template <class Degree>
  std::size_t values(double x, Degree degree, double* __restrict out) const {
    const std::size_t p = degree, first = splines_.first(splines_.pieces().locate(x));
    out[0] = std::isnan(x) ? x : 1;
#pragma GCC unroll 4
    for (std::size_t k = 1; k <= p; ++k) {
      double carried = 0;
#pragma GCC unroll 4
      for (std::size_t j = 0; j < k; ++j) {
        const std::size_t i = first + p + 1 + j - k;
        const double share = out[j] * inverse_spans_[i * p + k - 1];
        out[j] = carried + (knots_[i + k] - x) * share;
        carried = (x - knots_[i]) * share;
      }
      out[k] = carried;
    }
    return first;
  }

 private:
  SplinePieces splines_;
  std::vector<double> knots_;
  std::size_t size_;
  std::vector<double> inverse_spans_;
};

/// The products of one B-spline of each axis, in row-major order. `columns[k]` holds the points' coordinates on axis k.
/// Every sum is taken in the order of the points, so its bits do not depend on the number of threads.
class TensorSplines {
 public:
  using Columns = std::vector<const double*>;

  explicit TensorSplines(const std::vector<Basis>& bases) {
    if (bases.empty()) throw Error("A spline needs at least one axis.");
    for (const Basis& basis : bases) {
      basis.validate();
      axes_.emplace_back(basis);
      starts_.push_back(starts_.back() + basis.degree() + 1);
      size_ *= basis.size;
      row_size_ *= basis.degree() + 1;
    }
  }

  std::size_t axis_count() const { return axes_.size(); }
  std::size_t size() const { return size_; }
  /// How many products may be non-zero at one point.
  std::size_t row_size() const { return row_size_; }

  /// The values of those products at each point, and their indices; both are count x row_size().
  void rows(const Columns& columns, std::size_t count, double* values, std::int64_t* indices, int threads) const {
    const Layout layout = layout_of(false);
    const AnyShape shape{starts_.data(), axis_count()};
    in_batches(columns, count, threads, [&](const Batch& batch) {
      const ParallelLoop loop(batch.count, 4.0 * static_cast<double>(row_size_), threads);
      loop.run([&](std::size_t begin, std::size_t end, std::size_t) {
        for (std::size_t i = begin; i < end; ++i) {
          std::size_t at = (batch.start + i) * row_size_;
          double* const row = values + at;
          const std::size_t corner = layout.corner(shape, batch.first(i)), runs = leading(shape, batch, i, 1, row);
          expand(row, runs, last_values(shape, batch, i), last_order(shape));
          for (const std::size_t offset : layout.offsets) {
            for (std::size_t a = 0; a < last_order(shape); ++a)
              indices[at++] = static_cast<std::int64_t>(corner + offset + a);
          }
        }
      });
    });
  }

  /// Adds B^T W B to `sums`, where B is the design matrix; `weights` may be null. Swapping its two B-splines along any
  /// one axis leaves an entry as it is, so `sums` has the shape (size_1, degree_1 + 1, size_2, degree_2 + 1, ...), and
  /// holds at (i, d, ...) the entry of B-splines i and i + d. `occupied`, of the coefficients' shape, gets a 1 at the
  /// first product of each cell that holds a point.
  void add_normal_matrix(const Columns& columns, std::size_t count, const double* weights, double* sums,
                         std::uint8_t* occupied, int threads) const {
    const Layout layout = layout_of(true), cells = layout_of(false);
    in_batches(columns, count, threads, [&](const Batch& batch) {
      with_shape([&](auto shape) {
        for (std::size_t i = 0; i < batch.count; ++i) occupied[cells.corner(shape, batch.first(i))] = 1;
        in_slabs(shape, batch, layout, threads, [&](std::size_t i, double* shares, const Slab& slab) {
          Pairs pairs;
          std::size_t runs = 1;
          shares[0] = weights != nullptr ? weights[batch.start + i] : 1;
          for (std::size_t k = 0; k + 1 < shape.axes(); ++k) {
            const std::size_t own = pair_products(batch.values(i) + shape.start(k), shape.order(k), pairs.data());
            runs = expand(shares, runs, pairs.data(), own);
          }
          const std::size_t corner = layout.corner(shape, batch.first(i)), order = last_order(shape);
          pair_products(last_values(shape, batch, i), order, pairs.data());
          for (std::size_t j = 0; j < runs; ++j) {
            if (const std::size_t at = corner + layout.offsets[j]; slab.holds(at))
              add_triangle(sums + at, shares[j], pairs.data(), order);
          }
        });
      });
    });
  }

  /// Takes the spline with these coefficients from `residuals`, and then adds B^T W residuals to `sums`.
  void add_gradient(const Columns& columns, std::size_t count, const double* weights, const double* coefficients,
                    double* residuals, double* sums, int threads) const {
    const bool is_zero = std::all_of(coefficients, coefficients + size_, [](double c) { return c == 0; });
    const Layout layout = layout_of(false);
    in_batches(columns, count, threads, [&](const Batch& batch) {
      with_shape([&](auto shape) {
        if (!is_zero) subtract(shape, batch, layout, coefficients, residuals + batch.start, threads);
        in_slabs(shape, batch, layout, threads, [&](std::size_t i, double* shares, const Slab& slab) {
          const double weight = weights != nullptr ? weights[batch.start + i] : 1;
          const std::size_t runs = leading(shape, batch, i, weight * residuals[batch.start + i], shares);
          const std::size_t corner = layout.corner(shape, batch.first(i));
          for (std::size_t j = 0; j < runs; ++j) {
            if (const std::size_t at = corner + layout.offsets[j]; slab.holds(at))
              add_run(sums + at, shares[j], last_values(shape, batch, i), last_order(shape));
          }
        });
      });
    });
  }

 private:
  static constexpr std::size_t batch_size = 16384;  ///< enough to share out, with B-splines that stay in cache
  static constexpr std::size_t cache_line = 8;      ///< in doubles; it keeps the threads' scratch apart
  using Pairs = std::array<double, (limits::spline_degree + 1) * (limits::spline_degree + 2) / 2>;

  /// How many B-splines of each axis a point has, and where they start among its values.
  struct AnyShape {
    const std::size_t* starts;
    std::size_t count;
    std::size_t axes() const { return count; }
    std::size_t start(std::size_t k) const { return starts[k]; }
    std::size_t order(std::size_t k) const { return starts[k + 1] - starts[k]; }
  };
  /// The same as constants, so that the loops of the usual cases unroll.
  template <std::size_t Axes>
  struct CubicShape {
    static constexpr std::size_t axes() { return Axes; }
    static constexpr std::size_t start(std::size_t k) { return 4 * k; }
    static constexpr std::size_t order(std::size_t) { return 4; }
  };

  /// Some of the points, each with the first B-spline of every axis and the values from there on.
  struct Batch {
    std::size_t start, count, axes, width;
    std::vector<std::size_t> firsts;
    std::vector<double> table;
    const std::size_t* first(std::size_t i) const { return &firsts[i * axes]; }
    const double* values(std::size_t i) const { return &table[i * width]; }
  };

  /// Where a point's terms lie in an array: in runs along the last axis, at these offsets from a corner.
  struct Layout {
    std::vector<std::size_t> strides, offsets;
    template <class Shape>
    std::size_t corner(Shape shape, const std::size_t* first) const {
      std::size_t sum = 0;
      for (std::size_t k = 0; k < shape.axes(); ++k) sum += first[k] * strides[k];
      return sum;
    }
  };

  /// The part of an array that one thread adds to.
  struct Slab {
    std::size_t start, size;
    bool holds(std::size_t index) const { return index - start < size; }
  };

  template <class Act>
  void with_shape(const Act& act) const {
    const bool cubic = std::all_of(axes_.begin(), axes_.end(), [](const auto& axis) { return axis.degree() == 3; });
    if (cubic && axis_count() == 2) return act(CubicShape<2>{});
    if (cubic && axis_count() == 3) return act(CubicShape<3>{});
    act(AnyShape{starts_.data(), axis_count()});
  }

  template <class Shape>
  static std::size_t last_order(Shape shape) {
    return shape.order(shape.axes() - 1);
  }

  template <class Shape>
  static const double* last_values(Shape shape, const Batch& batch, std::size_t i) {
    return batch.values(i) + shape.start(shape.axes() - 1);
  }

  /// Replaces the first `length` entries by their outer product with the factors, and returns the new length.
  [[gnu::always_inline]] static std::size_t expand(double* __restrict entries, std::size_t length,
                                                   const double* __restrict factors, std::size_t count) {
    for (std::size_t j = length; j-- > 0;) {
      const double entry = entries[j];
#pragma GCC unroll 10
      for (std::size_t a = 0; a < count; ++a) entries[j * count + a] = entry * factors[a];
    }
    return length * count;
  }

  /// Writes `scale` times the products of point i over all axes but the last, and returns their number.
  template <class Shape>
  [[gnu::always_inline]] static std::size_t leading(Shape shape, const Batch& batch, std::size_t i, double scale,
                                                    double* out) {
    std::size_t length = 1;
    out[0] = scale;
    for (std::size_t k = 0; k + 1 < shape.axes(); ++k)
      length = expand(out, length, batch.values(i) + shape.start(k), shape.order(k));
    return length;
  }

  [[gnu::always_inline]] static std::size_t pair_products(const double* __restrict values, std::size_t order,
                                                          double* __restrict out) {
    std::size_t count = 0;
#pragma GCC unroll 4
    for (std::size_t a = 0; a < order; ++a) {
#pragma GCC unroll 4
      for (std::size_t b = a; b < order; ++b) out[count++] = values[a] * values[b];
    }
    return count;
  }

  [[gnu::always_inline]] static void add_run(double* __restrict to, double share, const double* __restrict from,
                                             std::size_t count) {
#pragma GCC unroll 4
    for (std::size_t a = 0; a < count; ++a) to[a] += share * from[a];
  }

  [[gnu::always_inline]] static void add_triangle(double* to, double share, const double* pairs, std::size_t order) {
#pragma GCC unroll 4
    for (std::size_t a = 0; a < order; ++a) {
      add_run(to + a * order, share, pairs, order - a);
      pairs += order - a;
    }
  }

  /// Of the coefficients or, with `pairs`, of the normal matrix.
  Layout layout_of(bool pairs) const {
    Layout layout{{}, {0}};
    std::size_t stride = pairs ? size_ * row_size_ : size_;
    for (const AxisSplines& axis : axes_) {
      const std::size_t order = axis.degree() + 1;
      layout.strides.push_back(stride /= axis.size());
      if (&axis == &axes_.back()) break;
      if (pairs) stride /= order;
      std::vector<std::size_t> longer;
      for (const std::size_t offset : layout.offsets) {
        for (std::size_t a = 0; a < order; ++a) {
          for (std::size_t d = 0; d < (pairs ? order - a : 1); ++d)
            longer.push_back(offset + a * layout.strides.back() + d * stride);
        }
      }
      layout.offsets = std::move(longer);
    }
    return layout;
  }

  template <class Act>
  void in_batches(const Columns& columns, std::size_t count, int threads, const Act& act) const {
    const std::size_t most = std::min(count, batch_size), n = axis_count(), width = starts_.back();
    Batch batch{0, 0, n, width, std::vector<std::size_t>(most * n), std::vector<double>(most * width)};
    for (; batch.start < count; batch.start += batch_size) {
      poll_interrupt();
      batch.count = std::min(batch_size, count - batch.start);
      const ParallelLoop loop(batch.count, 8.0 * static_cast<double>(width), threads);
      loop.run([&](std::size_t begin, std::size_t end, std::size_t) {
        for (std::size_t k = 0; k < n; ++k) {
          const auto fill = [&, x = columns[k] + batch.start](auto degree) {
            for (std::size_t i = begin; i < end; ++i)
              batch.firsts[i * n + k] = axes_[k].values(x[i], degree, &batch.table[i * width + starts_[k]]);
          };
          axes_[k].degree() == 3 ? fill(std::integral_constant<std::size_t, 3>{}) : fill(axes_[k].degree());
        }
      });
      act(batch);
    }
  }

  template <class Shape>
  void subtract(Shape shape, const Batch& batch, const Layout& layout, const double* coefficients, double* from,
                int threads) const {
    const std::size_t room = layout.offsets.size() + cache_line;
    const ParallelLoop loop(batch.count, 2.0 * static_cast<double>(row_size_), threads);
    std::vector<double> scratch(room * loop.threads());
    loop.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
      double* const shares = &scratch[room * thread];
      for (std::size_t i = begin; i < end; ++i) {
        const double* const last = last_values(shape, batch, i);
        const double* const corner = coefficients + layout.corner(shape, batch.first(i));
        const std::size_t runs = leading(shape, batch, i, 1, shares), order = last_order(shape);
        double sum = 0;
        for (std::size_t j = 0; j < runs; ++j) {
          double run = 0;
#pragma GCC unroll 4
          for (std::size_t a = 0; a < order; ++a) run += corner[layout.offsets[j] + a] * last[a];
          sum += shares[j] * run;
        }
        from[i] -= sum;
      }
    });
  }

  /// Cuts an array into a slab of the first axis for each thread, and calls add(i, scratch, slab) for each point that
  /// reaches into the slab. The scratch has room for one number for each run.
  template <class Shape, class Add>
  void in_slabs(Shape shape, const Batch& batch, const Layout& layout, int threads, const Add& add) const {
    const std::size_t room = layout.offsets.size() + cache_line, size = axes_[0].size();
    const auto cost = static_cast<double>(2 * batch.count * layout.offsets.size() * last_order(shape));
    const std::size_t slabs = shape.axes() == 1 ? 1 : std::min<std::size_t>(size, thread_count(threads));
    const ParallelLoop loop(slabs, cost / static_cast<double>(slabs), threads);
    std::vector<double> scratch(room * loop.threads());
    std::vector<std::uint32_t> lists(batch.count * loop.threads());
    loop.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
      const std::size_t lo = begin * size / slabs, hi = end * size / slabs, reach = shape.order(0) - 1;
      const Slab slab{lo * layout.strides[0], (hi - lo) * layout.strides[0]};
      std::uint32_t* const own = &lists[batch.count * thread];
      std::size_t count = 0;
      for (std::uint32_t i = 0; i < batch.count; ++i) {  // with no branch, which scattered points would mispredict
        own[count] = i;
        count += batch.first(i)[0] + reach - lo < hi + reach - lo ? 1 : 0;
      }
      for (std::size_t j = 0; j < count; ++j) add(own[j], &scratch[room * thread], slab);
    });
  }

  std::vector<AxisSplines> axes_;
  std::vector<std::size_t> starts_{0};  ///< of each axis' values among those of a point
  std::size_t size_ = 1, row_size_ = 1;
};

}  // namespace tensortoc::detail

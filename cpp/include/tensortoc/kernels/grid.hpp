// Fields on tensor grids. Work that depends on some of the axes is done once on their smaller grid, and series are
// summed one axis at a time.
#pragma once

#include <map>
#include <numeric>

#include "tensortoc/kernels/program.hpp"

namespace tensortoc::detail {

struct Grid {
  std::vector<Axis> axes;
  std::vector<std::vector<double>> coordinates;

  Shape shape() const {
    Shape lengths;
    for (const auto& line : coordinates) lengths.push_back(line.size());
    return lengths;
  }
};

/// out[o, p, i] = sum over k of matrix[p, k] * in[o, k, i]; with inner == 1 the matrix is given transposed.
inline void multiply_along(const double* matrix, const double* in, double* out, std::size_t outer, std::size_t points,
                           std::size_t size, std::size_t inner, int threads) {
  const bool last = inner == 1;
  const std::size_t m = last ? outer : points, n = last ? points : inner, products = last ? 1 : outer;
  constexpr std::size_t height = 32, width = 256;
  const std::size_t rows = (m + height - 1) / height, columns = (n + width - 1) / width;
  const double cost =
      static_cast<double>(std::min(m, height) * std::min(n, width)) * (1 + static_cast<double>(size) / 8);
  ParallelLoop(products * rows * columns, cost, threads).run([&](std::size_t begin, std::size_t end, std::size_t) {
    for (std::size_t tile = begin; tile < end; ++tile) {
      const std::size_t o = tile / (rows * columns), j = tile % columns * width, i = tile / columns % rows * height;
      active_kernels->multiply((last ? in : matrix) + i * size, (last ? matrix : in + o * size * n) + j,
                               out + (o * m + i) * n + j, std::min(height, m - i), size, std::min(width, n - j), n);
    }
  });
}

/// As multiply_along, for the few B-splines that are not zero at each point.
inline void multiply_along(const Windows& windows, const double* in, double* out, const Lines& lines, int threads) {
  constexpr std::size_t width = 2048;  // of a unit of work, in entries of the result
  const Lines result = lines.resized(windows.rows());
  const bool last = lines.inner == 1;
  const std::size_t length = last ? result.size : result.inner, parts = (length + width - 1) / width;
  const auto cost = static_cast<double>(std::min(length, width) * windows.width);
  ParallelLoop(result.entries() / length * parts, cost, threads)
      .run([&](std::size_t begin, std::size_t end, std::size_t) {
        for (std::size_t unit = begin; unit < end; ++unit) {
          const std::size_t row = unit / parts, first = unit % parts * width, count = std::min(width, length - first);
          double* const to = out + row * length + first;
          if (last) {
            for (std::size_t p = 0; p < count; ++p) to[p] = windows.times(first + p, in + lines.index(row, 0), 1);
          } else {
            const std::size_t o = row / result.size, p = row % result.size;
            active_kernels->multiply(windows.row(p), in + lines.index(o, windows.first[p], first), to, 1, windows.width,
                                     count, length);
          }
        }
      });
}

/// Sums one dimension of coefficients at the given coordinates.
inline void sum_along(const Basis& basis, const std::vector<double>& coordinates, const double* in, double* out,
                      const Lines& lines, int threads) {
  if (basis.kind == Basis::Kind::Spline)
    return multiply_along(spline_windows(basis, coordinates), in, out, lines, threads);
  const std::size_t points = coordinates.size(), size = lines.size;
  std::vector<double> matrix(points * size);
  for (std::size_t p = 0; p < points; ++p) {
    const std::vector<Wide> row = basis.values(coordinates[p]);
    for (std::size_t j = 0; j < size; ++j)
      matrix[lines.inner == 1 ? j * points + p : p * size + j] = static_cast<double>(row[j]);
  }
  multiply_along(matrix.data(), in, out, lines.outer, points, size, lines.inner, threads);
}

/// The series at the grid's points, with its dimensions in the order of its operands; `places` gives their axes.
inline void series_on_grid(const Series& series, const Grid& grid, const Shape& places, double* out, int threads) {
  Shape shape = series.shape(), order(places.size());
  const auto points = [&](std::size_t k) { return grid.coordinates[places[k]].size(); };
  // What shrinks most goes first. A spline's last dimension has no rows to run along, so of those that grow, it leads.
  const auto growth = [&](std::size_t k) {
    const double ratio = static_cast<double>(points(k)) / static_cast<double>(shape[k]);
    return series.is_spline() && k + 1 == shape.size() ? std::min(ratio, 1.0) : ratio;
  };
  std::iota(order.begin(), order.end(), 0);
  std::stable_sort(order.begin(), order.end(), [&](std::size_t a, std::size_t b) { return growth(a) < growth(b); });
  Buffer<double> current(0);
  const double* in = series.coefficients.data();
  for (const std::size_t k : order) {
    const Lines lines(shape, k);
    shape[k] = points(k);
    Buffer<double> next(k == order.back() ? 0 : size_of(shape));
    sum_along(series.bases[k], grid.coordinates[places[k]], in, k == order.back() ? out : next.data(), lines, threads);
    current = std::move(next);
    in = current.data();
  }
}

class GridEvaluation {
 public:
  GridEvaluation(const Grid& grid, int threads) : grid_(grid), shape_(grid.shape()), threads_(threads) {}

  /// Writes the fields one after another, each in row-major order.
  template <class Real>
  void run(const std::vector<Field>& fields, Real* out) {
    // Parts are stored in the precision of the output, which must be able to hold them.
    run(fields, out, std::is_same_v<Real, double> || Program(fields, as_fields(grid_.axes)).tape().fits_single);
  }

 private:
  template <class Real>
  void run(const std::vector<Field>& fields, Real* out, bool hoists) {
    const std::size_t size = size_of(shape_);
    if (size == 0) return;
    if constexpr (std::is_same_v<Real, double>) {
      const Shape places = fields.size() == 1 ? series_places(fields[0]) : Shape{};
      if (!places.empty() && std::is_sorted(places.begin(), places.end())) {
        return series_on_grid(payload<Series>(fields[0]), grid_, places, out, threads_);
      }
    }
    for (std::size_t k = 0; k < shape_.size(); ++k) supply(grid_.axes[k], grid_.coordinates[k].data(), {k});
    if (hoists) hoist<Real>(fields);
    Program(fields, inputs_)
        .run({shape_, views_, View::of(out, shape_), static_cast<std::ptrdiff_t>(size * sizeof(Real)), threads_});
  }

  /// The axes that f depends on, as places in the grid.
  Shape places_of(const Field& f) const {
    Shape places;
    for (std::size_t k = 0; k < shape_.size(); ++k) {
      if (f.depends_on(grid_.axes[k])) places.push_back(k);
    }
    return places;
  }

  Shape shape_of(const Shape& places) const {
    Shape lengths;
    for (const std::size_t k : places) lengths.push_back(shape_[k]);
    return lengths;
  }

  /// The place of each operand, if f is a series over all the grid's axes that is worth summing axis by axis.
  Shape series_places(const Field& f) const {
    const std::size_t rank = shape_.size();
    if (f->op != Op::Series || f->operand_count != rank || axis_count(f) != rank || rank < 2) return {};
    Shape places;
    for (const Basis& basis : payload<Series>(f).bases) {
      places.push_back(index_of(grid_.axes, operand(f, places.size())));
      if (places.back() == rank) return {};
      const std::size_t row = basis.kind == Basis::Kind::Spline ? basis.degree() + 1 : basis.size;
      if (shape_[places.back()] * row > std::max(size_of(shape_), std::size_t{1} << 20)) return {};
    }
    return places;
  }

  template <class Real>
  void supply(const Field& f, const Real* values, const Shape& places) {
    const View packed = View::of(values, shape_of(places));
    View view{packed.data, packed.single, std::vector<std::ptrdiff_t>(shape_.size())};
    for (std::size_t k = 0; k < places.size(); ++k) view.strides[places[k]] = packed.strides[k];
    inputs_.push_back(f);
    views_.push_back(std::move(view));
  }

  /// What it costs at each point, in arithmetic operations, to read a part of the fields from its smaller grid. A run
  /// sweeps the first axis, so a part that is free of that axis is seldom read at all.
  static double reading_cost(const Shape& places) { return places[0] != 0 ? 1 : places.size() == 1 ? 4 : 20; }

  /// For each node, the cost of computing it from operands that are read or computed, whichever is cheaper. The users
  /// of an operand share its cost.
  NodeMap<double> computing_costs(const std::vector<Field>& fields) const {
    const std::vector<Field> nodes = postorder(fields, [](const Field& f) { return f->op != Op::Integral; });
    NodeMap<double> costs, users;
    for (const Field& f : nodes) {
      for (const Field& used : operands(f)) ++users.insert(used, 0);
    }
    for (const Field& f : nodes) {
      const Op op = f->op == Op::Pow ? lowered_node(f)->op : f->op;
      double cost = f->operand_count == 0 || op == Op::Neg                 ? 0
                    : is_arithmetic(op) && op != Op::Div && op != Op::Sqrt ? 1
                                                                           : 25;
      for (std::size_t i = 0; f->op != Op::Integral && i < f->operand_count; ++i) {
        const Shape places = places_of(operand(f, i));
        const bool readable = !places.empty() && places.size() < shape_.size();
        cost += std::min(costs.of(f, i), readable ? reading_cost(places) : HUGE_VAL) / users.of(f, i);
      }
      costs.insert(f, cost);
    }
    return costs;
  }

  /// Computes the largest parts of the fields that need a smaller grid or are series, within a budget of memory.
  template <class Real>
  void hoist(const std::vector<Field>& fields) {
    const std::size_t size = size_of(shape_);
    std::size_t room = std::max(4 * size, std::size_t{1} << 22), parts = 0;
    std::map<Shape, std::vector<Field>> groups;
    NodeMap<bool> hoisted;
    NodeMap<double> costs = computing_costs(fields);
    const auto open = [&](const Field& f) {
      if (const bool* known = hoisted.find(f.node())) return !*known;
      const Shape series = series_places(f), places = series.empty() ? places_of(f) : series;
      const std::size_t need = size_of(shape_of(places));
      const bool worthwhile =
          !series.empty() || (!places.empty() && 2 * need <= size && places.size() == axis_count(f) &&
                              costs.at(f.node()) > reading_cost(places));
      if (hoisted.insert(f, worthwhile && need <= room && parts < 256)) {
        room -= need;
        ++parts;
        if (series.empty()) {
          groups[places].push_back(f);
        } else {
          series_on_grid(payload<Series>(f), grid_, places, buffers_.emplace_back(need).data(), threads_);
          supply(f, buffers_.back().data(), places);
        }
        return false;
      }
      return true;
    };
    postorder(fields, [&](const Field& f) { return open(f) && f->op != Op::Integral; });
    for (const auto& [places, members] : groups) {
      Grid smaller;
      for (const std::size_t k : places) {
        smaller.axes.push_back(grid_.axes[k]);
        smaller.coordinates.push_back(grid_.coordinates[k]);
      }
      const std::size_t each = size_of(smaller.shape());
      auto* const values = reinterpret_cast<Real*>(buffers_.emplace_back(each * members.size()).data());
      GridEvaluation(smaller, threads_).run(members, values, true);
      for (std::size_t i = 0; i < members.size(); ++i) supply(members[i], values + i * each, places);
    }
  }

  const Grid& grid_;
  Shape shape_;
  int threads_;
  std::vector<Field> inputs_;
  std::vector<View> views_;
  std::vector<Buffer<double>> buffers_;
};

}  // namespace tensortoc::detail

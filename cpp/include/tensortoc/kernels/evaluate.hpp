// The public ways to get numbers: at scattered points, on a grid, and by contracting a stored tensor.
// `threads` is 0 for the default of thread_count().
#pragma once

#include "tensortoc/kernels/grid.hpp"

namespace tensortoc {

/// Fields compiled for evaluation, with their common work shared. Any number of threads may call it.
class Evaluator {
 public:
  Evaluator(const std::vector<Field>& fields, const std::vector<Axis>& axes)
      : program_(fields, detail::as_fields(axes)) {}

  /// `points` is count x axes and `out` is fields x count, both row-major. Real is double or float.
  template <class Real>
  void operator()(const Real* points, std::size_t count, Real* out, int threads = 0) const {
    static_assert(std::is_same_v<Real, double> || std::is_same_v<Real, float>);
    if (count == 0) return;
    const detail::Shape shape{count};
    const std::size_t axes = program_.input_count();
    detail::Arrays arrays{
        shape, {}, detail::View::of(out, shape), static_cast<std::ptrdiff_t>(count * sizeof(Real)), threads};
    for (std::size_t k = 0; k < axes; ++k) arrays.inputs.push_back(detail::View::of(points + k, shape, axes));
    program_.run(std::move(arrays));
  }

 private:
  detail::Program program_;
};

/// The fields at row-major points, one field after another.
inline std::vector<double> evaluate(const std::vector<Field>& fields, const std::vector<Axis>& axes,
                                    const std::vector<double>& points, int threads = 0) {
  if (axes.empty() ? !points.empty() : points.size() % axes.size() != 0) {
    throw Error("Each point needs one coordinate for each of the axes (" + detail::names_of(axes) + ").");
  }
  const std::size_t count = axes.empty() ? 1 : points.size() / axes.size();
  std::vector<double> values(fields.size() * count);
  Evaluator(fields, axes)(points.data(), count, values.data(), threads);
  return values;
}

/// The value of a field that has no axis left.
inline double value(const Field& f) { return detail::is_constant(f) ? f->value : evaluate({f}, {}, {})[0]; }

/// The field on the tensor grid of the coordinates, row-major.
inline std::vector<double> grid(const Field& f, const std::vector<Axis>& axes,
                                const std::vector<std::vector<double>>& coordinates, int threads = 0) {
  if (axes.size() != coordinates.size()) throw Error("A grid needs one list of coordinates for each axis.");
  const detail::Grid points{axes, coordinates};
  std::vector<double> values(detail::size_of(points.shape()));
  detail::GridEvaluation(points, threads).run({f}, values.data());
  return values;
}

/// out[i] = sum of tensor[i, j1, ..., jn] * vectors[0][i, j1] * ... * vectors[n - 1][i, jn].
/// `tensor` is count x shape[0] x ... and vectors[k] is count x shape[k], all row-major.
template <class Real>
void contract(const Real* tensor, const std::vector<const Real*>& vectors, const std::vector<std::size_t>& shape,
              std::size_t count, Real* out, int threads = 0) {
  using namespace detail;
  if (shape.empty() || shape.size() != vectors.size())
    throw Error("A tensor needs one vector for each of its dimensions.");
  const std::size_t entries = size_of(shape);
  if (entries == 0) return static_cast<void>(std::fill_n(out, count, Real(0)));
  const KernelsOf<Real>& table = kernels<Real>();
  std::vector<Rows> rows;
  Shape sizes{entries};
  std::size_t leading = 0;
  for (std::size_t k = 0; k < shape.size(); ++k) {
    rows.push_back({vectors[k], shape[k]});
    sizes.push_back(sizes[k] / shape[k]);
    leading += sizes.back() >= table.lanes || sizes[k] > 256 ? 1 : 0;
  }
  const std::size_t tile = contraction_tile * table.lanes;
  const std::size_t sums = leading == 0 ? 0 : (std::min(count, tile) * sizes[1] / tile + 1) * tile;
  const Contraction task{{tensor, entries}, rows.data(), sizes.data(), rows.size(), leading, sizes[leading], sums};
  const ParallelLoop loop((count + tile - 1) / tile, 2.0 * static_cast<double>(tile * entries), threads);
  const Scratch<Real> scratch(2 * (task.trailing_size * tile + sums), loop.threads());
  for (std::size_t thread = 0; thread < loop.threads(); ++thread) {
    std::fill_n(scratch.of(thread), 2 * task.trailing_size * tile, Real(0));  // the lanes past the last point
  }
  loop.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
    table.contract(task, begin * tile, std::min(count, end * tile), out, scratch.of(thread));
  });
}

}  // namespace tensortoc

// What an approximation samples: a field or a callback, at scattered points and on grids.
#pragma once

#include "tensortoc/data/callback.hpp"
#include "tensortoc/kernels/evaluate.hpp"

namespace tensortoc::detail {

/// Scattered points: all the coordinates along one axis, then those along the next.
struct Scattered {
  std::size_t count;
  std::vector<double> columns;

  Scattered(std::size_t axes, std::size_t points) : count(points), columns(axes * points) {}

  double& at(std::size_t i, std::size_t k) { return columns[k * count + i]; }

  std::vector<double> point(std::size_t i) const {
    std::vector<double> coordinates;
    for (std::size_t at = i; at < columns.size(); at += count) coordinates.push_back(columns[at]);
    return coordinates;
  }
};

/// The coordinates of a grid's point number i, counted in row-major order.
inline std::vector<double> point_of(const Grid& grid, std::size_t i) {
  std::vector<double> point(grid.axes.size());
  for (std::size_t k = point.size(); k-- > 0; i /= grid.coordinates[k].size())
    point[k] = grid.coordinates[k][i % grid.coordinates[k].size()];
  return point;
}

/// Runs a program of one field, which has an input for each of the query's axes.
inline void run_query(const Program& program, const Query& query, double* out) {
  Arrays arrays{{query.count}, {}, View::of(out, {query.count})};
  const double* column = query.columns;
  for (const std::optional<double>& position : query.fixed) {
    arrays.inputs.push_back(position ? View::of(&*position, arrays.shape, 0)
                                     : View::of(std::exchange(column, column + query.count), arrays.shape));
  }
  program.run(std::move(arrays));
}

inline std::vector<double> values_at(const Program& program, const Scattered& points) {
  std::vector<double> values(points.count);
  run_query(program, {Function::Fixed(program.input_count()), points.columns.data(), points.count}, values.data());
  return values;
}

struct Source {
  struct OnGrid {
    std::vector<double> values;  ///< row-major
    double epsilon;              ///< of the type that they were computed in
  };

  std::string name;
  std::function<std::vector<double>(const Scattered&)> at_points;
  std::function<OnGrid(const Grid&)> on_grid;
};

inline Source field_source(const Field& f, const std::vector<Axis>& axes) {
  return {"The field",
          [program = Program({f}, as_fields(axes))](const Scattered& points) { return values_at(program, points); },
          [f](const Grid& points) {
            return Source::OnGrid{grid(f, points.axes, points.coordinates), std::numeric_limits<double>::epsilon()};
          }};
}

/// The callback, which must outlive the result, as a function of the axes that are not held.
inline Source callback_source(const std::string& name, const Callback& callback, const Function::Fixed& held) {
  const auto at_points = [&callback, held](const Scattered& points) {
    std::vector<double> values(points.count);
    callback({held, points.columns.data(), points.count, true}, values.data());
    return values;
  };
  const auto on_grid = [&callback, held](const Grid& points) {
    constexpr std::size_t piece = 1 << 18;  // bounds the memory of the coordinates
    const Shape shape = points.shape();
    Source::OnGrid result{std::vector<double>(size_of(shape)), 0};
    Scattered part(shape.size(), std::min(piece, result.values.size()));
    for (std::size_t first = 0; first < result.values.size(); first += piece) {
      poll_interrupt();
      part.count = std::min(piece, result.values.size() - first);
      for_each_run(shape, first, part.count, [&](const Run& run) {
        for (std::size_t k = 0; k < shape.size(); ++k) {
          const double* const from = &points.coordinates[k][run.index[k]];
          double* const to = &part.at(run.offset, k);
          k + 1 < shape.size() ? std::fill_n(to, run.length, *from) : std::copy_n(from, run.length, to);
        }
      });
      result.epsilon =
          std::max(result.epsilon, callback({held, part.columns.data(), part.count}, &result.values[first]));
    }
    return result;
  };
  return {name, at_points, on_grid};
}

}  // namespace tensortoc::detail

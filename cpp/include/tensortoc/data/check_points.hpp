// The scattered points at which an approximation is compared with its source.
#pragma once

#include <numeric>
#include <tuple>

#include "tensortoc/data/chebyshev.hpp"
#include "tensortoc/data/source.hpp"
#include "tensortoc/kernels/samples.hpp"
#include "tensortoc/random.hpp"

namespace tensortoc::detail {

/// Errors that level off below this, relative to the values, are the function's own rounding.
inline constexpr double noise_level = 1e-11;

struct NotFinite : Error {
  NotFinite(const Source& source, const std::vector<Axis>& axes, double value, const std::vector<double>& point)
      : Error(source.name + " is not finite over its box: it is " + (std::isnan(value) ? "nan" : number_text(value)) +
              " at " + place(axes, point) + ".") {}

 private:
  static std::string place(const std::vector<Axis>& axes, const std::vector<double>& point) {
    std::vector<std::string> parts;
    parts.reserve(axes.size());
    for (std::size_t k = 0; k < axes.size(); ++k) parts.push_back(axes[k].name() + "=" + number_text(point[k], 6));
    return joined(parts);
  }
};

/// How far a program is from the expected value at each point; -1 where that value is not finite.
inline std::vector<double> misses_of(const Program& program, const Scattered& points,
                                     const std::vector<double>& expected) {
  std::vector<double> misses = values_at(program, points);
  for (std::size_t i = 0; i < misses.size(); ++i) {
    const double miss = std::fabs(misses[i] - expected[i]);
    misses[i] = !std::isfinite(expected[i]) ? -1 : std::isnan(miss) ? HUGE_VAL : miss;
  }
  return misses;
}

/// The places of the `most` largest values, from the largest on.
inline std::vector<std::size_t> largest_places(const std::vector<double>& values, std::size_t most) {
  std::vector<std::size_t> order(values.size());
  std::iota(order.begin(), order.end(), 0);
  const auto end = order.begin() + static_cast<std::ptrdiff_t>(std::min(most, order.size()));
  std::partial_sort(order.begin(), end, order.end(),
                    [&](std::size_t a, std::size_t b) { return std::tie(values[b], a) < std::tie(values[a], b); });
  return {order.begin(), end};
}

/// Fixed scattered points and the values there. Some lie on the boundary, unless the value there is 0 / 0.
struct CheckPoints {
  static constexpr std::size_t count = 2000;

  Scattered points;
  std::vector<double> expected;  ///< NaN where a point is left out
  double scale = 0;              ///< the largest value

  /// Points, and whether each lies on the boundary.
  static std::pair<Scattered, std::vector<bool>> scattered(const std::vector<Axis>& axes, std::size_t size) {
    Random random;
    Scattered all(axes.size(), size);
    std::vector<bool> on_boundary(size);
    for (std::size_t k = 0; k < axes.size(); ++k) {
      for (std::size_t i = 0; i < size; ++i) {
        const double t = std::clamp((i % 4 == 0 ? 1.5 : 1) * random.uniform(-1, 1), -1.0, 1.0);
        if (std::fabs(t) == 1) on_boundary[i] = true;
        all.at(i, k) = placed(axes[k].lo(), axes[k].hi(), t);
      }
    }
    return {std::move(all), std::move(on_boundary)};
  }

  CheckPoints(const Source& source, const std::vector<Axis>& axes) : points(0, 0) {
    std::vector<bool> on_boundary;
    std::tie(points, on_boundary) = scattered(axes, count);
    expected = source.at_points(points);
    for (std::size_t i = 0; i < count; ++i) {
      if (std::isfinite(expected[i])) {
        scale = std::max(scale, std::fabs(expected[i]));
      } else if (!(std::isnan(expected[i]) && on_boundary[i])) {
        throw NotFinite(source, axes, expected[i], points.point(i));
      }
    }
  }
};

}  // namespace tensortoc::detail

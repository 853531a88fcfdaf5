// Adaptive Chebyshev interpolation on a box, checked away from its nodes.
#pragma once

#include "tensortoc/data/check_points.hpp"

namespace tensortoc::detail {

struct Approximation {
  Field field;
  Shape shape;                   ///< of its coefficients
  double error;                  ///< the largest that was seen, and no less than rounding
  double scale;                  ///< the largest value
  std::vector<Axis> unresolved;  ///< the axes that needed more nodes than allowed; empty on success
};

/// For each place along a dimension, the largest of measure(entry) over the other dimensions, but for the `skipped`
/// last places.
template <class Measure>
std::vector<double> largest_along(const std::vector<double>& array, const Lines& lines, std::size_t skipped,
                                  const Measure& measure) {
  std::vector<double> peaks(lines.size - skipped);
  for (std::size_t o = 0; o < lines.outer; ++o) {
    for (std::size_t k = 0; k < peaks.size(); ++k) {
      const double* const row = &array[lines.index(o, k)];
      double even = peaks[k], odd = 0;  // two chains, since a maximum waits for the one before
      std::size_t i = 0;
      for (; i + 1 < lines.inner; i += 2)
        even = std::max(even, measure(row + i)), odd = std::max(odd, measure(row + i + 1));
      peaks[k] = std::max(even, i < lines.inner ? std::max(odd, measure(row + i)) : odd);
    }
  }
  return peaks;
}

/// The corner of a row-major array that has the smaller shape.
inline std::vector<double> leading_block(const std::vector<double>& array, const Shape& shape, const Shape& smaller) {
  std::vector<double> block(size_of(smaller));
  const View whole = View::of(array.data(), shape);
  for_each_run(smaller, 0, block.size(), [&](const Run& run) {
    std::memcpy(&block[run.offset], run.address(whole), run.length * sizeof(double));
  });
  return block;
}

class AdaptiveInterpolation {
 public:
  /// The series within `tolerance` of the source, relative to its largest value; with none, within its rounding.
  /// Where the limits are met first, the result is the last series, and says which axes were unresolved.
  static Approximation of(const Source& source, const std::vector<Axis>& axes, std::optional<double> tolerance,
                          std::size_t highest_degree) {
    if (std::pow(4.0, static_cast<double>(axes.size())) > limits::approximation_values) {
      throw LimitError("A series over the " + std::to_string(axes.size()) + " axes (" + names_of(axes) +
                       ") would need over " + std::to_string(limits::approximation_values) + " values.");
    }
    AdaptiveInterpolation search(source, axes, tolerance, std::min(highest_degree, limits::approximation_values) + 1);
    for (;;) {
      if (std::optional<Approximation> found = search.attempt()) return std::move(*found);
    }
  }

 private:
  using Dimensions = std::vector<std::size_t>;

  /// Coefficients along an axis, beyond which the error may have narrow peaks.
  static constexpr std::size_t rough = 32;
  /// How far interpolation, and the worst of many points, may magnify the noise in the values.
  static constexpr double noise_gain = 30;
  static constexpr double epsilon = std::numeric_limits<double>::epsilon();

  /// The interpolant on one grid.
  struct Spectrum {
    std::vector<double> coefficients;
    double scale;     ///< the largest value
    double rounding;  ///< the noise in the values
  };
  struct Miss {
    double error;
    std::vector<double> point;
  };

  AdaptiveInterpolation(const Source& source, const std::vector<Axis>& axes, std::optional<double> tolerance,
                        std::size_t longest)
      : source_(source),
        axes_(axes),
        tolerance_(tolerance),
        longest_(longest),
        sizes_(axes.size(), std::min<std::size_t>(axes.size() < 4   ? 16
                                                  : axes.size() < 7 ? 8
                                                                    : 4,
                                                  longest)),
        checks_(source, axes) {}

  /// Interpolates on the present grid. Returns the result if that is the end, and else chooses the next grid.
  std::optional<Approximation> attempt() {
    const Spectrum spectrum = interpolant();
    const double scale = spectrum.scale, rounding = spectrum.rounding;
    const double negligible =
        tolerance_ ? std::max(*tolerance_ * scale / (10 * static_cast<double>(axes_.size())), epsilon * scale / 4)
                   : rounding / 8;
    Shape shortest, halfway;
    Dimensions wanted;
    double last = 0;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      std::vector<double> envelope =
          largest_along(spectrum.coefficients, {sizes_, k}, 0, [](const double* c) { return std::fabs(*c); });
      for (std::size_t j = sizes_[k] - 1; j-- > 0;) envelope[j] = std::max(envelope[j], envelope[j + 1]);
      const std::optional<std::size_t> length = needed(envelope, negligible, std::max(noise_level * scale, rounding));
      if (!length) wanted.push_back(k);
      shortest.push_back(length.value_or(sizes_[k]));
      halfway.push_back((shortest[k] + sizes_[k] + 1) / 2);
      last = std::max(last, envelope[sizes_[k] - 2]);
    }
    if (refine(wanted)) return std::nullopt;

    // Noise of size e in N values shows as about e / sqrt(N) in the coefficients.
    const double noise = last * std::sqrt(static_cast<double>(size_of(sizes_)));
    const double allowed =
        tolerance_ ? *tolerance_ * scale : noise_gain * std::max(rounding, std::min(noise, noise_level * scale));
    Miss miss{};
    for (const Shape& kept : wanted.empty() ? std::vector{shortest, halfway, sizes_} : std::vector<Shape>{sizes_}) {
      const Program series({truncated(spectrum, kept, 0)}, as_fields(axes_));
      miss = worst_miss(series, checks_.points, checks_.expected);
      double margin = tolerance_ ? 0.5 : 1;  // the worst point may lie between the checks
      if (tolerance_ && *std::max_element(kept.begin(), kept.end()) > rough && allowed / 100 < miss.error &&
          miss.error <= allowed) {
        miss.error = peak_error(series, miss);
        margin = 0.9;
      }
      if (miss.error <= margin * allowed) return result(spectrum, kept, miss.error, {});
    }
    if (wanted.empty()) wanted = culprits(miss.point);
    if (refine(wanted)) return std::nullopt;
    return result(spectrum, sizes_, miss.error, wanted);
  }

  Spectrum interpolant() const {
    Grid nodes{axes_, {}};
    for (std::size_t k = 0; k < axes_.size(); ++k)
      nodes.coordinates.push_back(chebyshev_nodes(axes_[k].lo(), axes_[k].hi(), sizes_[k]));
    auto [values, precision] = source_.on_grid(nodes);
    double scale = checks_.scale;
    for (std::size_t i = 0; i < values.size(); ++i) {
      if (std::fabs(values[i]) <= scale) continue;
      scale = std::fabs(values[i]);
      if (std::isfinite(scale)) continue;
      throw NotFinite(source_, axes_, values[i], point_of(nodes, i));
    }
    const double rounding = precision * sensitivity(values, nodes, scale);
    for (std::size_t k = 0; k < axes_.size(); ++k) to_chebyshev_coefficients(values.data(), {sizes_, k});
    return {std::move(values), scale, rounding};
  }

  /// How far a relative error of 1 moves the values: their own size, and that of the coordinates times the slope.
  double sensitivity(const std::vector<double>& values, const Grid& nodes, double scale) const {
    constexpr double steepest = 100;  // in sizes over the axis; beyond it a slope is taken for a jump
    double sum = scale;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      const Lines lines(sizes_, k);
      const std::vector<double> rises =
          largest_along(values, lines, 1, [&](const double* v) { return std::fabs(v[lines.inner] - *v); });
      double slope = 0;
      for (std::size_t j = 0; j < rises.size(); ++j) {
        const double step = nodes.coordinates[k][j] - nodes.coordinates[k][j + 1];
        if (step > 0) slope = std::max(slope, rises[j] / step);
      }
      const Axis& axis = axes_[k];
      sum += std::min(slope, steepest * scale / axis.width()) * std::max(std::fabs(axis.lo()), std::fabs(axis.hi()));
    }
    return sum;
  }

  /// How many coefficients matter, given the largest of each degree and above; nothing if the last ones still do.
  static std::optional<std::size_t> needed(const std::vector<double>& envelope, double negligible, double noise) {
    const std::size_t count = envelope.size();
    const double tail = envelope[count - std::max<std::size_t>(2, count / 4)];
    if (tail > negligible) {
      const bool levels_off = count >= 32 && tail <= noise && envelope[count / 2] <= 3 * tail;
      if (!levels_off) return std::nullopt;
      negligible = 2 * envelope[count / 2];
    }
    const auto above = std::count_if(envelope.begin(), envelope.end(), [&](double c) { return c > negligible; });
    return std::max<std::size_t>(1, static_cast<std::size_t>(above));
  }

  /// Takes more nodes along the wanted axes, as far as the limits allow. Returns whether they allowed any.
  /// An axis doubles or, from three axes on, grows by 1.4; a gain of under a tenth is not worth a new grid.
  bool refine(Dimensions wanted) {
    const Shape before = sizes_;
    std::stable_sort(wanted.begin(), wanted.end(), [&](std::size_t a, std::size_t b) { return before[a] < before[b]; });
    for (const std::size_t k : wanted) {
      const auto now = static_cast<double>(before[k]);
      const std::size_t room = limits::approximation_values / (size_of(sizes_) / before[k]);
      const std::size_t half = axes_.size() < 3 ? before[k] : static_cast<std::size_t>(std::ceil(0.7 * now));
      const std::size_t size = std::min({2 * half, longest_, room / 2 * 2});
      if (static_cast<double>(size) > 1.1 * now || size == longest_) sizes_[k] = size;
    }
    return sizes_ != before;
  }

  Field truncated(const Spectrum& spectrum, const Shape& kept, double accuracy) const {
    return uniform_series(Basis::Kind::Chebyshev, leading_block(spectrum.coefficients, sizes_, kept), kept, axes_,
                          accuracy);
  }

  Approximation result(const Spectrum& spectrum, const Shape& kept, double seen, const Dimensions& unresolved) const {
    const double error = std::max(seen, epsilon * spectrum.scale);
    Approximation found{truncated(spectrum, kept, error), kept, error, spectrum.scale, {}};
    for (const std::size_t k : unresolved) found.unresolved.push_back(axes_[k]);
    return found;
  }

  /// Over the points at which the expected value is finite.
  static Miss worst_miss(const Program& series, const Scattered& points, const std::vector<double>& expected) {
    const std::vector<double> misses = misses_of(series, points, expected);
    const auto worst = std::max_element(misses.begin(), misses.end());
    return {*worst, points.point(static_cast<std::size_t>(worst - misses.begin()))};
  }

  /// The error at its peak near the worst point. At a cusp or a jump, that is too narrow for scattered checks.
  double peak_error(const Program& series, Miss worst) const {
    Random random;
    Scattered near(axes_.size(), 128);
    for (int zoom = 0; zoom < 8; ++zoom) {
      const double reach = 0.03 * std::pow(0.2, zoom);
      for (std::size_t k = 0; k < axes_.size(); ++k) {
        const Axis& axis = axes_[k];
        for (std::size_t i = 0; i < near.count; ++i)
          near.at(i, k) =
              std::clamp(worst.point[k] + reach * axis.width() * random.uniform(-1, 1), axis.lo(), axis.hi());
      }
      if (Miss miss = worst_miss(series, near, source_.at_points(near)); miss.error > worst.error)
        worst = std::move(miss);
    }
    return worst.error;
  }

  /// The axes along which interpolation misses the value at a point.
  Dimensions culprits(const std::vector<double>& point) const {
    std::vector<double> misses;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      Scattered line(axes_.size(), sizes_[k] + 1);  // the nodes through the point, and then the point
      for (std::size_t l = 0; l < axes_.size(); ++l) std::fill_n(&line.at(0, l), line.count, point[l]);
      const std::vector<double> nodes = chebyshev_nodes(axes_[k].lo(), axes_[k].hi(), sizes_[k]);
      std::copy(nodes.begin(), nodes.end(), &line.at(0, k));
      std::vector<double> values = source_.at_points(line);
      std::transform(values.begin(), values.end(), values.begin(), finite_or_zero);
      const double expected = values.back();
      values.pop_back();
      to_chebyshev_coefficients(values.data(), {{sizes_[k]}, 0});
      misses.push_back(std::fabs(value(chebyshev(values, {sizes_[k]}, {axes_[k]}).at(axes_[k], point[k])) - expected));
    }
    const double largest = *std::max_element(misses.begin(), misses.end());
    Dimensions found;
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      if (misses[k] >= largest / 4) found.push_back(k);
    }
    return found;
  }

  const Source& source_;
  const std::vector<Axis>& axes_;
  std::optional<double> tolerance_;
  std::size_t longest_;
  Shape sizes_;  ///< of the present grid
  CheckPoints checks_;
};

}  // namespace tensortoc::detail

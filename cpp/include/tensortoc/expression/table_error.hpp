// How far a table may be from the function that it samples, place by place.
//
// At a node that is the rounding of the value, which Series::errors holds. Between two nodes it is estimated from the
// spline itself, when needed: by its distance from the polynomials of higher degree through the nodes nearby.
#pragma once

#include <limits>
#include <numeric>

#include "tensortoc/expression/series_data.hpp"

namespace tensortoc::detail {

/// The estimate for the intervals between nodes, along one dimension of a series that has nodes there.
class InterpolationError {
 public:
  /// For the intervals that meet [from, to]. Nodes that stop short of the basis' range leave an interval at that end.
  InterpolationError(const Series& series, std::size_t dimension, double from = -HUGE_VAL, double to = HUGE_VAL)
      : series_(series), basis_(series.bases[dimension]), dimension_(dimension), lines_(series.lines(dimension)) {
    if (basis_.lo < basis_.nodes.front()) edges_.push_back(basis_.lo);
    edges_.insert(edges_.end(), basis_.nodes.begin(), basis_.nodes.end());
    if (basis_.nodes.back() < basis_.hi) edges_.push_back(basis_.hi);
    const auto interval = [&](double x) { return span_of(edges_.data(), 0, edges_.size() - 1, x); };
    edges_ = {&edges_[interval(from)], &edges_[interval(to) + 1] + 1};
    estimate();
  }

  /// The error as a series, which along this dimension is linear: zero at the nodes, and highest between them.
  Series as_series() const {
    Basis tents{Basis::Kind::Spline, basis_.lo, basis_.hi, 2 * count() + 1, {edges_[0]}, basis_.periodic};
    for (std::size_t j = 0; j < count(); ++j) tents.knots.insert(tents.knots.end(), {edges_[j], place(j, 0.5)});
    tents.knots.insert(tents.knots.end(), 2, edges_.back());
    const Lines gaps = lines_.resized(count()), lines = lines_.resized(tents.size);
    Series result(series_.bases, std::vector<double>(lines.entries()));
    result.bases[dimension_] = std::move(tents);
    gaps.each([&](std::size_t o, std::size_t j, std::size_t i) {
      const double height = tent_height * gaps_[gaps.index(o, j, i)];
      result.coefficients[lines.index(o, 2 * j + 1, i)] = height;
      if (before_nodes(j) || after_nodes(j))
        result.coefficients[lines.index(o, 2 * j + 2 * after_nodes(j), i)] = height;
    });
    return result;
  }

  /// The error in each coefficient of the derivative, whose basis is `slopes`.
  std::vector<double> of_slopes(const Basis& slopes) const {
    const std::vector<double>& nodes = basis_.nodes;
    std::vector<double> middles(count()), rates(count());
    for (std::size_t j = 0; j < count(); ++j) {
      const double neighbour = before_nodes(j) ? nodes[1] - nodes[0] : nodes.back() - nodes[nodes.size() - 2];
      middles[j] = place(j, 0.5);
      rates[j] = slope_gain / std::max(edges_[j + 1] - edges_[j], before_nodes(j) || after_nodes(j) ? neighbour : 0);
    }
    const Windows reach = spline_windows(slopes, middles);
    const Lines gaps = lines_.resized(count()), lines = lines_.resized(slopes.size);
    std::vector<double> errors(lines.entries());
    gaps.each([&](std::size_t o, std::size_t j, std::size_t i) {
      for (std::size_t k = 0; k < reach.width; ++k) {
        double& error = errors[lines.index(o, reach.first[j] + k, i)];
        error = std::max(error, rates[j] * gaps_[gaps.index(o, j, i)]);
      }
    });
    return errors;
  }

 private:
  /// The true error is an arch, which rises from a node about twice as steeply as a tent of its height.
  static constexpr double tent_height = 2;
  /// The error's slope over its height, in units of the interval: 3 inside a cubic table, and 6.4 at its ends.
  static constexpr double slope_gain = 8;

  std::size_t count() const { return edges_.size() - 1; }
  double place(std::size_t j, double fraction) const { return edges_[j] + fraction * (edges_[j + 1] - edges_[j]); }
  bool before_nodes(std::size_t j) const { return edges_[j] < basis_.nodes.front(); }
  bool after_nodes(std::size_t j) const { return edges_[j + 1] > basis_.nodes.back(); }

  /// The polynomial through the `width` nodes around each place, as weights of the values there.
  static Windows polynomials(const std::vector<double>& nodes, const std::vector<double>& places, std::size_t width) {
    Windows windows{width};
    windows.weights.reserve(places.size() * width);
    std::size_t passed = 0;
    for (const double x : places) {
      while (passed < nodes.size() && nodes[passed] <= x) ++passed;
      const std::size_t first = std::min(passed - std::min(passed, width / 2), nodes.size() - width);
      const double* const z = &nodes[windows.first.emplace_back(first)];
      for (std::size_t k = 0; k < width; ++k) {
        double weight = 1;
        for (std::size_t other = 0; other < width; ++other)
          weight *= other == k ? 1 : (x - z[other]) / (z[k] - z[other]);
        windows.weights.push_back(weight);
      }
    }
    return windows;
  }

  /// Two polynomials at two places of each interval, since one may meet the spline by chance.
  void estimate() {
    const std::vector<double>& all = basis_.nodes;
    const std::size_t degree = basis_.degree(), margin = degree + 3;
    const auto passed = [&](double x) { return span_of(all.data(), 0, all.size(), x); };
    const std::size_t first = passed(edges_.front()), end = std::min(all.size(), passed(edges_.back()) + margin);
    const std::vector<double> nodes(all.data() + first - std::min(first, margin), all.data() + end);
    std::vector<double> places;
    for (std::size_t j = 0; j < count(); ++j)
      places.insert(places.end(), {place(j, before_nodes(j) ? 0 : 0.35), place(j, after_nodes(j) ? 1 : 0.65)});
    const std::vector<double> values = spline_windows(basis_, nodes)(series_.coefficients, lines_),
                              between = spline_windows(basis_, places)(series_.coefficients, lines_);
    const Lines at_nodes = lines_.resized(nodes.size()), at_places = lines_.resized(places.size()),
                gaps = lines_.resized(count());
    gaps_.resize(gaps.entries());
    // With too few nodes to see past the spline's degree, look at the degree below it as well.
    for (const std::size_t width : {degree + 2, degree + 3 <= all.size() ? degree + 3 : std::min(degree, all.size())}) {
      if (width < 2 || width > nodes.size()) continue;
      const Windows rival = polynomials(nodes, places, width);
      at_places.each([&](std::size_t o, std::size_t r, std::size_t i) {
        const double* const line = &values[at_nodes.index(o, 0, i)];
        const double own = between[at_places.index(o, r, i)];
        double spread = 0;  // bounds it where the polynomial swings, across a jump between nodes that nearly coincide
        for (std::size_t k = 0; k < width; ++k)
          spread = std::max(spread, std::fabs(line[(rival.first[r] + k) * at_nodes.inner] - own));
        double& gap = gaps_[gaps.index(o, r / 2, i)];
        gap = std::max(gap, std::min(spread, std::fabs(rival.times(r, line, at_nodes.inner) - own)));
      });
    }
  }

  const Series& series_;
  const Basis& basis_;
  std::size_t dimension_;
  Lines lines_;
  std::vector<double> edges_, gaps_;
};

/// sum += more, where an empty array stands for zeros.
inline void add_errors(std::vector<double>& sum, const std::vector<double>& more) {
  if (std::all_of(more.begin(), more.end(), [](double error) { return error == 0; })) return;
  sum.resize(more.size());
  for (std::size_t i = 0; i < sum.size(); ++i) sum[i] = std::min(std::numeric_limits<double>::max(), sum[i] + more[i]);
}

/// The errors of the series' derivative along one dimension.
inline std::vector<double> slope_errors(const Series& series, std::size_t dimension, const Basis& slopes) {
  const Basis& basis = series.bases[dimension];
  std::vector<double> errors;
  if (!basis.nodes.empty()) add_errors(errors, InterpolationError(series, dimension).of_slopes(slopes));
  if (series.errors.empty()) return errors;
  // An error that changes sign within a piece is twice as steep as one that alternates between coefficients.
  const std::size_t p = basis.degree();
  Windows growth{p == 0 ? 1U : 2U};
  for (std::size_t k = 0; k < slopes.size; ++k) {
    const double span = slopes.knots[k + slopes.degree() + 1] - slopes.knots[k];
    growth.first.push_back(k);
    growth.weights.insert(growth.weights.end(), growth.width,
                          span > 0 ? 2 * static_cast<double>(p == 0 ? 2 : p) / span : 0);
  }
  add_errors(errors, growth(series.errors, series.lines(dimension)));
  return errors;
}

/// Series::errors as a series of its own. It runs straight from each coefficient's place to the next, and is level
/// beyond the outermost, where the spline's own basis would turn negative.
inline Series error_series(const Series& series) {
  Series errors(series.bases, series.errors);
  for (std::size_t dimension = 0; dimension < series.bases.size(); ++dimension) {
    const Basis& basis = series.bases[dimension];
    const std::size_t p = basis.degree();
    if (p == 0) continue;
    Basis lines{basis.kind, basis.lo, basis.hi, basis.size + 2, {}, basis.periodic};
    lines.knots.assign(2, basis.knots.front() - (basis.hi - basis.lo));
    for (std::size_t k = 0; k < basis.size; ++k) {  // the mean of a B-spline's inner knots
      const double* const inner = &basis.knots[k + 1];
      lines.knots.push_back(static_cast<double>(std::accumulate(inner, inner + p, Wide{0}) / p));
    }
    lines.knots.insert(lines.knots.end(), 2, basis.knots.back() + (basis.hi - basis.lo));
    errors = errors.mapped(dimension, lines, [](const auto& in, auto& out) {
      std::copy(in.begin(), in.end(), out.begin() + 1);
      out.front() = in.front();
      out.back() = in.back();
    });
  }
  return errors;
}

}  // namespace tensortoc::detail

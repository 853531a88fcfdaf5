// The refinement of a linear two-point problem with smooth formulas, which is too small to be steered from Python.
//
// It marks pieces and estimates the error as every mesh does. It gives no result that it cannot vouch for, and names no
// cause: the general solver then takes the problem.
#pragma once

#include "tensortoc/constraints/constrained_expression.hpp"
#include "tensortoc/data/chebyshev.hpp"
#include "tensortoc/solve/collocation.hpp"
#include "tensortoc/solve/marking.hpp"
#include "tensortoc/solve/result.hpp"

namespace tensortoc::detail {

/// None unless there are as many constraints as the order, each on lower derivatives at one end.
inline std::optional<TwoPointProblem> two_point_problem(const std::vector<Field>& formulas,
                                                        const std::vector<Constraint>& constraints, const Axis& axis) {
  if (constraints.empty() || formulas.size() != constraints.size() + 2) return std::nullopt;
  TwoPointProblem problem{axis.lo(), axis.hi(), constraints.size(), Evaluator(formulas, {axis})};
  for (const Constraint& constraint : constraints) {
    const double end = constraint.functional.terms[0].probes[0].lo;
    if (end != axis.lo() && end != axis.hi()) return std::nullopt;
    std::vector<double> weights(problem.order);
    for (const auto& [coefficient, probes] : constraint.functional.terms) {
      const auto order = static_cast<std::size_t>(probes[0].order);
      if (probes[0].integrates || probes[0].lo != end || order >= problem.order) return std::nullopt;
      weights[order] += coefficient;
    }
    (end == axis.lo() ? problem.lower : problem.upper).push_back({std::move(weights), value(constraint.data)});
  }
  return problem;
}

/// The solution as a field that meets its constraints to rounding. One polynomial does so as it stands, and loses the
/// terms that rounding hides even in them. A correction would carry the rounding of a high derivative over the axis.
inline Field field_of(const Collocation& level, const ConstrainedExpression& ce, const Axis& axis, std::size_t held) {
  std::vector<double> series = level.series;
  if (level.pieces() > 1) {
    const Field spline = PiecewiseBuilder({level.breaks}, {level.size}, std::move(series)).take({axis});
    return locally_constrained(ce.by_axis(), {level.breaks}, spline);
  }
  std::size_t size = series.size();
  while (size > 1 && std::fabs(series[size - 1]) * std::pow(size, 2 * held) < DBL_EPSILON / 16 * level.peak) --size;
  series.resize(size);
  return chebyshev(std::move(series), {size}, {axis});
}

class TwoPointRefinement {
 public:
  struct Settings {
    double tolerance, target;    ///< of the error, and of the tails
    std::vector<double> breaks;  ///< of the first mesh, if one polynomial does not do
    std::size_t points;          ///< on each of its pieces
  };
  struct Solution {
    Collocation level;
    double error;
    Field field = 0.0;
  };

  std::size_t factorisations = 0;

  TwoPointRefinement(const TwoPointProblem& problem, Settings settings)
      : problem_(problem), settings_(std::move(settings)) {}

  std::optional<Solution> run(const ConstrainedExpression& ce, const Axis& axis) {
    if (!survey()) return std::nullopt;
    std::optional<Solution> found = on_one_piece();
    if (!found && !problem_.initial() && !delicate_) found = in_pieces(first_breaks());
    if (!found) return std::nullopt;
    const double growth = found->level.growth();
    found->field = field_of(found->level, ce, axis, problem_.highest_held());
    found->error = std::max(found->error + correction(*found, axis), DBL_EPSILON * growth);
    return growth < most_growth && found->error <= settings_.tolerance ? found : std::nullopt;
  }

 private:
  static constexpr std::size_t samples = 1024, most_formula_degree = 128;
  static constexpr std::size_t least_points = 24, most_points = 256, step = 8;  ///< of one piece
  static constexpr std::size_t most_pieces = 2000, most_meshes = 30;
  static constexpr double most_growth = 1e6, most_noise = 1e-9;

  /// Whether the formulas are low polynomials to rounding, the equation is regular, and one piece can hold its waves.
  bool survey() {
    static const std::vector<double> nodes = chebyshev_nodes(-1, 1, samples);
    thread_local CosineTransform transform(samples);
    std::vector<double> places(samples);
    for (std::size_t i = 0; i < samples; ++i) places[i] = placed(problem_.lo, problem_.hi, nodes[i]);
    std::vector<double> values = problem_.at(places);
    const std::size_t order = problem_.order;
    const std::vector<double> ends = problem_.at({problem_.lo, problem_.hi}), peaks = largest_of_rows(values);
    const double* const leading = &values[order * samples];
    const auto regular = [&](double a) { return a / leading[0] > 0 && std::fabs(a) > 1e-12 * peaks[order]; };
    if (!std::all_of(leading, leading + samples, regular) || !regular(ends[2 * order]) || !regular(ends[2 * order + 1]))
      return false;
    for (std::size_t j = 0; j < order; ++j) {
      double least = 0, most = 0;
      for (std::size_t i = 0; i < samples; ++i) {
        const double ratio = values[j * samples + i] / leading[i];
        least = std::min(least, ratio), most = std::max(most, ratio);
      }
      const auto rate = [&](double ratio) {
        return std::pow(ratio, 1 / static_cast<double>(order - j)) * (problem_.hi - problem_.lo) / 2;
      };
      rate_ = std::max(rate_, rate(std::max(most, -least)));
      if (j > 0) drift_ = std::max(drift_, rate(std::max(most, -least)));
      const std::size_t drop = order - j;
      const double waving = drop % 2 == 1 ? std::max(most, -least) : drop % 4 == 2 ? most : -least;
      if (drop > 1) waves_ = std::max(waves_, rate(waving));
    }
    const auto drift = [&](std::size_t i) { return values[(order - 1) * samples + i] / leading[i]; };
    for (std::size_t i = 1; i < samples && order > 1; ++i) {  // the places descend
      if (drift(i) < 0 && drift(i - 1) > 0) meetings_.emplace_back(places[i], places[i - 1]);
      delicate_ = delicate_ || (drift(i) > 0 && drift(i - 1) < 0 && drift_ > least_points);
    }
    // Rows share the transform's rounding, so they are brought to one size. A constant needs none.
    std::size_t rows = 0;
    for (std::size_t j = 0; j < order + 2; ++j) {
      const double* const row = &values[j * samples];
      if (!std::all_of(row, row + samples, [](double value) { return std::isfinite(value); })) return false;
      if (std::equal(row + 1, row + samples, row)) continue;
      std::transform(row, row + samples, &values[rows++ * samples], [&](double value) { return value / peaks[j]; });
    }
    transform(values.data(), {{rows, samples}, 1}, false);
    for (std::size_t i = 0; i < rows * samples; ++i) {
      if (std::fabs(values[i]) > marking::noise) formula_degree_ = std::max(formula_degree_, i % samples);
    }
    return formula_degree_ <= most_formula_degree && points_for_waves() < most_points;
  }

  std::vector<double> largest_of_rows(const std::vector<double>& values) const {
    std::vector<double> peaks(problem_.order + 2);
    for (std::size_t i = 0; i < values.size(); ++i)
      peaks[i / samples] = std::max(peaks[i / samples], std::fabs(values[i]));
    return peaks;
  }

  /// With fewer, a resonance would not show.
  double points_for_waves() const { return 1.1 * waves_ + 6 * std::cbrt(waves_); }

  /// A layer that falls at this rate over half the axis has coefficients of about exp(-k^2 / (2 rate)).
  double points_for_layers(double error) const { return std::sqrt(-2 * rate_ * std::log(error)); }

  /// The error that a ripple may hide on one polynomial.
  double hidden(const Collocation& level) const {
    double last = 0;
    for (std::size_t k = level.size - marking::tail_length; k < level.size; ++k) last += std::fabs(level.series[k]);
    const std::size_t order = problem_.highest_held();
    return order == 0 ? 0 : last / level.peak * marking::hiding(2 * drift_, level.count, order);
  }

  std::optional<Collocation> solved(std::vector<double> breaks, std::size_t points) {
    poll_interrupt();
    ++factorisations;
    Collocation level(problem_, std::move(breaks), points, std::max(settings_.target / 1000, 4 * DBL_EPSILON));
    if (level.noise <= std::max(most_noise, settings_.target / 1000)) return level;
    return std::nullopt;
  }

  marking::Cuts cuts_of(const Collocation& level) const { return {level.breaks, {problem_.lo, problem_.hi}}; }

  marking::Tails tails_of(const Collocation& level) const {
    return marking::tails_of(cuts_of(level), level.series.data(), level.size, level.peak);
  }

  /// One polynomial is taken if its coefficients fall as fast as those that reach rounding within `most_points`.
  std::optional<Solution> on_one_piece() {
    const auto rounded = [](double points) { return step * static_cast<std::size_t>(std::ceil(points / step)); };
    const double target = settings_.target > marking::noise ? settings_.target / 10 : marking::noise / 4;
    const std::vector<double> ends{problem_.lo, problem_.hi};
    double wanted = std::max({double{least_points}, static_cast<double>(formula_degree_), points_for_waves()});
    // From one end, a free solution may grow. With too few points it would seem not to.
    if (problem_.initial()) wanted = std::max(wanted, points_for_layers(DBL_EPSILON));
    while (rounded(wanted) <= most_points) {
      const std::optional<Collocation> level = solved(ends, rounded(wanted));
      const bool resonates = waves_ > 0.5 && !(level && level->growth() < most_growth);
      delicate_ = delicate_ || resonates;
      if (!level || resonates) break;
      const marking::Tail tail = tails_of(*level)[0];
      const auto count = static_cast<double>(level->count);
      if (tail.size <= (tail.singular ? marking::noise / 4 : target)) {
        std::optional<Collocation> richer = solved(ends, rounded(1.25 * count));
        if (!richer) break;
        const double ripple = hidden(*richer);
        const double error =
            std::max({marking::margin * distance(*level, *richer), ripple, richer->noise, DBL_EPSILON});
        if (error <= settings_.tolerance && ripple <= 100 * target) return Solution{std::move(*richer), error};
      }
      if (points_for_layers(DBL_EPSILON) > most_points && (tail.singular || tail.size <= target)) break;
      const double digits = std::log(std::clamp(tail.size, DBL_EPSILON, 0.9));
      if (count > points_for_layers(target) && count * std::log(DBL_EPSILON) / digits > 2 * most_points) break;
      wanted = std::max(count * std::clamp(std::log(target) / digits, 1.3, 2.0),
                        std::min(points_for_layers(target), double{most_points}));
    }
    return std::nullopt;
  }

  /// Where the drift from both sides meets, there is a front. Until the points find it, every piece rings alike.
  void add_front(std::vector<double>& places, double below, double above) const {
    const auto drift = [&](double x) {
      const std::vector<double> values = problem_.at({x});
      return values[problem_.order - 1] / values[problem_.order];
    };
    const double slope = (drift(above) - drift(below)) / (above - below), width = std::sqrt(2 / slope);
    for (int step = 0; step < 60 && above - below > width / 8; ++step) {
      const double middle = (below + above) / 2;
      (drift(middle) < 0 ? below : above) = middle;
    }
    double reach = width / 2;
    for (int layer = 0; layer < 80 && reach < (problem_.hi - problem_.lo) / 16; ++layer) {
      places.insert(places.end(), {below - reach, above + reach});
      reach = std::max(1.6 * reach, reach + width);
    }
  }

  std::vector<double> first_breaks() const {
    std::vector<double> breaks = marking::cut({problem_.lo, problem_.hi}, settings_.breaks);
    for (const auto& [below, above] : meetings_) {
      std::vector<double> places;
      add_front(places, below, above);
      breaks = marking::cut(breaks, places);
    }
    for (const int side : {-1, 1}) {
      if (problem_.highest_held() > 0)
        breaks = marking::toward_layer(breaks, side, 2 * drift_ / (problem_.hi - problem_.lo), settings_.points,
                                       problem_.highest_held());
    }
    return breaks;
  }

  std::optional<Solution> in_pieces(std::vector<double> breaks) {
    double target = settings_.target;
    for (std::size_t round = 0; round < most_meshes && breaks.size() < most_pieces; ++round) {
      std::optional<Collocation> level = solved(breaks, settings_.points);
      if (!level) break;
      const marking::Cuts cuts = cuts_of(*level);
      const marking::Tails tails = tails_of(*level);
      double worst = 0, slow = 0;
      for (const marking::Tail& tail : tails)
        worst = std::max(worst, tail.size), slow = std::max(slow, tail.singular ? tail.size : 0);
      std::vector<double> fallback = breaks;
      if (worst <= std::max({target, marking::noise, level->noise})) {
        fallback = marking::enriched(cuts, tails, 0);
        const std::optional<Collocation> richer = solved(fallback, level->count + marking::richer);
        if (!richer) break;
        const double error =
            std::max({marking::margin * distance(*level, *richer), slow, level->noise, marking::noise});
        if (error <= settings_.tolerance) return Solution{std::move(*level), error};
        if (worst <= 100 * marking::noise) break;
        target = std::min(target, worst) * std::clamp(settings_.tolerance / error / 2, 1e-3, 0.25);
      }
      const double goal = std::max({target, marking::noise, level->noise});
      breaks = marking::refined(cuts, tails, level->size - 1, {goal, goal, worst},
                                std::vector<double>(tails.size(), std::nan("")), {});
      if (breaks == cuts.breaks) breaks = fallback;
      if (breaks == cuts.breaks) break;
    }
    return std::nullopt;
  }

  /// How far meeting the constraints has moved the field from its series: on the end pieces, and on one between.
  static double correction(const Solution& found, const Axis& axis) {
    const Collocation& level = found.level;
    if (level.pieces() == 1) return 0;
    const std::vector<double> local{-0.8, -0.5, -0.2, 0.2, 0.5, 0.8};
    std::vector<double> places, expected, sums(local.size());
    const std::size_t middle = span_of(level.breaks.data(), 0, level.pieces(), axis.lo() / 2 + axis.hi() / 2);
    for (const std::size_t piece : {std::size_t{0}, middle, level.pieces() - 1}) {
      const double lo = level.breaks[piece], hi = level.breaks[piece + 1];
      std::vector<double> rounded;
      for (const double t : local) {
        const double x = places.emplace_back(placed(lo, hi, t));
        rounded.push_back(((x - lo) - (hi - x)) / (hi - lo));
      }
      sum_series(level, piece, rounded, sums);
      expected.insert(expected.end(), sums.begin(), sums.end());
    }
    const std::vector<double> values = evaluate({found.field}, {axis}, places, 1);
    double sum = 0;
    for (std::size_t i = 0; i < values.size(); ++i) sum += std::fabs(values[i] - expected[i]);
    return sum / level.peak;
  }

  /// The largest, relative to the richer solution, whose breaks include the other's.
  static double distance(const Collocation& level, const Collocation& richer) {
    std::vector<double> extrema(richer.size + 1), places(extrema.size()), own(extrema.size()), other(extrema.size());
    for (std::size_t i = 0; i < extrema.size(); ++i) extrema[i] = std::cos(static_cast<double>(pi * i / richer.size));
    double most = 0;
    for (std::size_t piece = 0, parent = 0; piece < richer.pieces(); ++piece) {
      const double lo = richer.breaks[piece], hi = richer.breaks[piece + 1];
      if (lo == level.breaks[parent + 1]) ++parent;
      const double from = level.breaks[parent], to = level.breaks[parent + 1];
      const double middle = ((lo - from) - (to - hi)) / (to - from), half = (hi - lo) / (to - from);
      for (std::size_t i = 0; i < extrema.size(); ++i) places[i] = middle + half * extrema[i];
      sum_series(level, parent, places, own);
      sum_series(richer, piece, extrema, other);
      for (std::size_t i = 0; i < extrema.size(); ++i) most = std::max(most, std::fabs(own[i] - other[i]));
    }
    return most / richer.peak;
  }

  /// Clenshaw's recurrence, at places in [-1, 1].
  static void sum_series(const Collocation& level, std::size_t piece, const std::vector<double>& places,
                         std::vector<double>& sums) {
    std::vector<double> later(places.size());
    std::fill(sums.begin(), sums.end(), 0);
    for (std::size_t k = level.size; k-- > 0;) {
      const double coefficient = level.series[piece * level.size + k], twice = k == 0 ? 1 : 2;
      TENSORTOC_OMP(simd)
      for (std::size_t i = 0; i < places.size(); ++i) later[i] = coefficient + twice * places[i] * sums[i] - later[i];
      sums.swap(later);
    }
  }

  const TwoPointProblem& problem_;
  Settings settings_;
  std::size_t formula_degree_ = 0;
  /// Whether it may be nearly singular in a way that pieces would not show: waves resonate, or a strong drift parts.
  bool delicate_ = false;
  std::vector<std::pair<double, double>> meetings_;  ///< places on both sides of each front
  /// Over half the axis: the rate of the fastest free solution, of the fastest wave, and of the fastest drift.
  double rate_ = 0, waves_ = 0, drift_ = 0;
};

}  // namespace tensortoc::detail

// A function as one spline. Each axis is cut along a few lines, and the tensor product of the pieces is interpolated.
// The result is checked at scattered points and in every cell. Lines through its worst points join the search.
#pragma once

#include "tensortoc/pieces/break_search.hpp"

namespace tensortoc::detail {

struct Tabulated {
  Field field;
  double error;    ///< the largest that was seen
  double allowed;  ///< by the tolerance, or by rounding
  double scale;    ///< the largest value
  bool converged;
};

class Tabulation {
 public:
  using Points = std::vector<std::vector<double>>;

  /// What is known beforehand of where the function is rough.
  struct Hints {
    Points breaks;  ///< for each axis
    Points points = {};
  };

  /// A piece of the highest degree along each of these fits the limit on values.
  static constexpr std::size_t most_axes = 5;

  /// Within `tolerance` of the source, relative to its largest value; with none, within its rounding.
  static Tabulated of(const Source& source, const std::vector<Axis>& axes, std::optional<double> tolerance,
                      std::size_t highest_degree, Hints hints) {
    if (axes.size() > most_axes) {
      throw LimitError("Polynomial pieces span at most " + std::to_string(most_axes) +
                       " axes, but a black box or an integral here has (" + names_of(axes) +
                       "). Write it as sums and products of functions of fewer axes.");
    }
    return Tabulation(source, axes, tolerance, highest_degree, std::move(hints)).search();
  }

 private:
  static constexpr std::size_t first_lines = 12;
  /// The search ends when so many rounds in a row have failed to halve the error.
  static constexpr std::size_t most_idle_rounds = 4;
  /// Kernels load four coefficients at a time. With many axes only the higher degree reaches fine tolerances within
  /// the limit on values.
  static constexpr std::size_t usual_degree = 7, high_degree = 15;
  static constexpr double fine_tolerance = 1e-6;
  /// How far the error anywhere may exceed that found on the lines of one axis.
  static constexpr double gain = 4;

  Tabulation(const Source& source, const std::vector<Axis>& axes, std::optional<double> tolerance,
             std::size_t highest_degree, Hints hints)
      : source_(source), axes_(axes), tolerance_(tolerance), hints_(std::move(hints)), checks_(source, axes) {
    const bool high = axes.size() > 2 && tolerance.value_or(0) < fine_tolerance;
    degree_ = std::min(highest_degree, high ? high_degree : usual_degree);
    for (std::size_t i = 0; i < CheckPoints::count && lines_.size() < first_lines; ++i) {
      if (std::isfinite(checks_.expected[i])) lines_.push_back(checks_.points.point(i));
    }
    lines_.insert(lines_.end(), hints_.points.begin(), hints_.points.end());
    if (axes.size() == 1) lines_.resize(1);
  }

  struct Miss {
    double size;
    std::vector<double> point;
  };

  /// The tensor product of some places of each piece.
  template <class Places>
  Grid grid_of(const std::vector<AxisCuts>& cuts, const Places& places_of) const {
    Grid grid{axes_, Points(axes_.size())};
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      for (std::size_t i = 0; i < cuts[k].joined.size(); ++i) {
        const std::vector<double> places =
            places_of(PieceRule(axes_[k], degree_, cuts[k].breaks[i], cuts[k].breaks[i + 1]));
        grid.coordinates[k].insert(grid.coordinates[k].end(), places.begin(), places.end());
      }
    }
    return grid;
  }

  Tabulated search() {
    const auto rank = static_cast<double>(axes_.size());
    Grid one_point{axes_, {}};
    for (const double place : checks_.points.point(1)) one_point.coordinates.push_back({place});
    BreakSearch::Goal goal{degree_, tolerance_.value_or(0) / (gain * rank), source_.on_grid(one_point).epsilon,
                           checks_.scale};
    double error_to_halve = HUGE_VAL;
    for (std::size_t idle_rounds = 0;;) {
      std::vector<AxisCuts> cuts;
      double noise = 0;
      bool resolved = true;
      for (std::size_t k = 0; k < axes_.size(); ++k) {
        const AxisCuts& own = cuts.emplace_back(BreakSearch::of(source_, axes_, k, lines_, hints_.breaks[k], goal));
        goal.scale = own.scale, noise += own.noise, resolved = resolved && own.resolved;
      }
      resolved = !thin_out(cuts) && resolved;
      Series series = interpolant(cuts);
      const std::vector<Miss> misses = worst_misses(series_field(series, as_fields(axes_)), cuts);
      const double error = misses[0].size;
      const double allowed = tolerance_ ? *tolerance_ * goal.scale : 2 * gain * noise;
      const double wanted = tolerance_ ? allowed / 2 : allowed;  // the worst point may lie between the checks
      idle_rounds = error < error_to_halve / 2 ? 0 : idle_rounds + 1;
      if (idle_rounds == 0) error_to_halve = error;
      if (error <= wanted || !resolved || idle_rounds == most_idle_rounds) {
        series.accuracy = std::max(std::isfinite(error) ? error : goal.scale, noise);
        return {series_field(std::move(series), as_fields(axes_)), error, allowed, goal.scale,
                resolved && error <= wanted};
      }
      look_closer(misses, wanted, first_lines * (idle_rounds + 1));
    }
  }

  /// The worst check points, from the worst on.
  std::vector<Miss> worst_misses(const Field& table, const std::vector<AxisCuts>& cuts) const {
    std::vector<Miss> worst;
    const auto add = [&](const std::vector<double>& misses, const auto& point) {
      for (const std::size_t i : largest_places(misses, first_lines * most_idle_rounds))
        worst.push_back({misses[i], point(i)});
    };
    add(misses_of(Program({table}, as_fields(axes_)), checks_.points, checks_.expected),
        [&](std::size_t i) { return checks_.points.point(i); });
    if (axes_.size() == 1) return worst;  // the search itself has checked every piece

    const Grid between = grid_of(cuts, [](const PieceRule& rule) { return rule.between_nodes(); });
    const std::vector<double> expected = source_.on_grid(between).values;
    const std::vector<double> found = grid(table, axes_, between.coordinates);
    Shape cells;
    for (const AxisCuts& own : cuts) cells.push_back(own.joined.size());
    std::vector<double> misses(size_of(cells));
    std::vector<std::size_t> places(misses.size());
    for_each_run(between.shape(), 0, found.size(), [&](const Run& run) {
      std::size_t first_cell = 0;
      for (std::size_t k = 0; k + 1 < cells.size(); ++k)
        first_cell = (first_cell + run.index[k] / degree_) * cells[k + 1];
      for (std::size_t i = run.offset; i < run.offset + run.length; ++i) {
        if (!std::isfinite(expected[i])) throw NotFinite(source_, axes_, expected[i], point_of(between, i));
        const std::size_t cell = first_cell + (i - run.offset) / degree_;
        if (const double miss = std::fabs(found[i] - expected[i]); miss > misses[cell])
          misses[cell] = miss, places[cell] = i;
      }
    });
    add(misses, [&](std::size_t cell) { return point_of(between, places[cell]); });
    std::stable_sort(worst.begin(), worst.end(), [](const Miss& a, const Miss& b) { return a.size > b.size; });
    return worst;
  }

  /// Adds lines, and a break on each axis, through the worst check points.
  void look_closer(const std::vector<Miss>& misses, double allowed, std::size_t most) {
    for (std::size_t i = 0; i < most && misses[i].size > allowed; ++i) {
      for (std::size_t k = 0; k < axes_.size(); ++k) hints_.breaks[k].push_back(misses[i].point[k]);
      if (axes_.size() > 1) lines_.push_back(misses[i].point);
    }
  }

  /// Drops breaks until the grid is within the limit, and returns whether it had to.
  bool thin_out(std::vector<AxisCuts>& cuts) const {
    for (bool thinned = false;; thinned = true) {
      double values = 1;
      for (const AxisCuts& own : cuts) values *= static_cast<double>(own.joined.size() * (degree_ + 1));
      if (values <= limits::approximation_values) return thinned;
      const auto fewer = [](const AxisCuts& a, const AxisCuts& b) { return a.breaks.size() < b.breaks.size(); };
      AxisCuts& longest = *std::max_element(cuts.begin(), cuts.end(), fewer);
      const std::size_t count = (longest.joined.size() + 1) / 2;
      for (std::size_t i = 1; i < count; ++i) longest.breaks[i] = longest.breaks[2 * i];
      longest.breaks[count] = longest.breaks.back();
      longest.breaks.resize(count + 1);
      longest.joined.assign(count, false);
    }
  }

  Series interpolant(const std::vector<AxisCuts>& cuts) const {
    const Grid grid = grid_of(cuts, [](const PieceRule& rule) { return rule.nodes(); });
    Shape shape = grid.shape();
    Series series({}, source_.on_grid(grid).values);
    for (std::size_t i = 0; i < series.coefficients.size(); ++i) {
      if (!std::isfinite(series.coefficients[i]))
        throw NotFinite(source_, axes_, series.coefficients[i], point_of(grid, i));
    }
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      const Basis& basis = series.bases.emplace_back(basis_of(axes_[k], cuts[k]));
      series.coefficients = control_values(series.coefficients, {shape, k}, axes_[k], cuts[k], basis.size);
      shape[k] = basis.size;
    }
    return series;
  }

  /// Each knot is repeated so often that the B-splines are Bernstein's polynomials. Joined pieces share one.
  Basis basis_of(const Axis& axis, const AxisCuts& cuts) const {
    std::vector<double> knots;
    for (std::size_t i = 0; i < cuts.breaks.size(); ++i)
      knots.insert(knots.end(), i < cuts.joined.size() && cuts.joined[i] ? degree_ : degree_ + 1, cuts.breaks[i]);
    return {Basis::Kind::Spline, axis.lo(), axis.hi(), knots.size() - degree_ - 1, knots};
  }

  /// Along one dimension, from values at the nodes to `size` coefficients. Equal values give exactly that constant.
  std::vector<double> control_values(const std::vector<double>& values, const Lines& from, const Axis& axis,
                                     const AxisCuts& cuts, std::size_t size) const {
    const Lines to = from.resized(size);
    const std::size_t count = degree_ + 1;
    // The shares are large and cancel. Without spare digits, a second pass takes up what the first misses at the nodes.
    constexpr bool corrects = std::numeric_limits<Wide>::digits == std::numeric_limits<double>::digits;
    const auto add = [count](Wide sign, const std::vector<Wide>& matrix, const std::vector<Wide>& vector,
                             std::vector<Wide>& sums) {
      for (std::size_t k = 0; k < count; ++k) {
        Wide sum = 0;
        for (std::size_t j = 0; j < count; ++j) sum += matrix[j * count + k] * vector[j];
        sums[k] += sign * sum;
      }
    };
    std::vector<Wide> gaps(count), rises(count);
    std::vector<double> result(to.entries());
    for (std::size_t piece = 0, first = 0; piece < cuts.joined.size(); ++piece, first += count) {
      const PieceRule rule(axis, degree_, cuts.breaks[piece], cuts.breaks[piece + 1]);
      const std::vector<Wide> shares = rule.control_shares();
      const std::vector<Wide> bernstein = corrects ? rule.bernstein_values() : std::vector<Wide>();
      const bool joined = cuts.joined[piece];
      first -= joined ? 1 : 0;
      poll_interrupt();
      from.resized(1).each([&](std::size_t o, std::size_t, std::size_t i) {
        const double* const own = &values[from.index(o, piece * count, i)];
        for (std::size_t j = 0; j < count; ++j) gaps[j] = static_cast<Wide>(own[j * from.inner]) - own[0];
        std::fill(rises.begin(), rises.end(), 0);
        add(1, shares, gaps, rises);
        if (corrects) {
          add(-1, bernstein, rises, gaps);
          add(1, shares, gaps, rises);
        }
        for (std::size_t k = 0; k < count; ++k) {
          double& entry = result[to.index(o, first + k, i)];
          entry = static_cast<double>(joined && k == 0 ? (entry + (own[0] + rises[k])) / 2 : own[0] + rises[k]);
        }
      });
    }
    return result;
  }

  const Source& source_;
  const std::vector<Axis>& axes_;
  std::optional<double> tolerance_;
  Hints hints_;
  CheckPoints checks_;
  std::size_t degree_;
  Points lines_;  ///< a point on each
};

}  // namespace tensortoc::detail

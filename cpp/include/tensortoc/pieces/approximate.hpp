// Approximation by polynomial pieces. A formula is taken apart first, and only its slow parts become tables.
#pragma once

#include "tensortoc/data/approximate.hpp"
#include "tensortoc/pieces/tabulation.hpp"
#include "tensortoc/solve/survey.hpp"

namespace tensortoc {
namespace detail {

/// The table of a field over its own axes. Its formula tells of jumps and peaks that samples would miss.
inline Tabulated tabulated(const Field& f, std::optional<double> tolerance, std::size_t highest_degree) {
  const std::vector<Axis> axes = axes_of(f);
  const Survey::Breaks known = Survey(axes, {f}).breaks();
  Tabulation::Hints hints{known.straight, known.peaks};
  for (std::size_t k = 0; k < axes.size(); ++k) {
    const std::vector<double> knots = knots_along({f}, axes[k]);
    hints.breaks[k].insert(hints.breaks[k].end(), knots.begin(), knots.end());
    for (const Point& peak : known.peaks) hints.breaks[k].push_back(peak[k]);
  }
  Tabulated table = Tabulation::of(field_source(f, axes), axes, tolerance, highest_degree, std::move(hints));
  table.field = with_inherited_error(table.field, f);
  return table;
}

/// Replaces the slow parts of a field: each largest part on one axis that costs more than a table does, and each
/// black box or integral on several.
class PartTables {
 public:
  double allowed = 0;     ///< the sum of the tables' relative errors
  bool converged = true;  ///< whether all the tables did

  PartTables(std::optional<double> tolerance, std::size_t highest_degree)
      : tolerance_(tolerance), highest_degree_(highest_degree) {}

  Field operator()(const Field& root) { return replaced(root, nullptr); }

  struct Sensitivity {
    double change;     ///< the most that the tables' allowed errors may change the result
    Scattered points;  ///< where each changes it most
  };

  /// This needs no value of a slow part, and so is tried at many more points than the result itself is.
  Sensitivity sensitivity(const Field& root, const std::vector<Axis>& axes) {
    const Scattered points = CheckPoints::scattered(axes, sensitivity_points).first;
    const std::vector<double> values = values_at(Program({replaced(root, nullptr)}, as_fields(axes)), points);
    Sensitivity found{0, {axes.size(), changes_.size() * points_of_table}};
    std::size_t count = 0;
    for (const Change& change : changes_) {
      poll_interrupt();
      const std::vector<double> moves = misses_of(Program({replaced(root, &change)}, as_fields(axes)), points, values);
      const std::vector<std::size_t> worst = largest_places(moves, points_of_table);
      found.change += moves[worst[0]];
      for (const std::size_t i : worst) {
        for (std::size_t k = 0; k < axes.size(); ++k) found.points.at(count, k) = points.columns[k * points.count + i];
        ++count;
      }
    }
    return found;
  }

 private:
  /// Of a table of one axis, in the units of Tape::cost.
  static constexpr double table_cost = 80;
  static constexpr std::size_t sensitivity_points = 100'000, points_of_table = 32;

  struct Change {
    Field part;
    double size;
  };

  Field replaced(const Field& root, const Change* change) {
    NodeMap<Field> results;
    return fold(
        root, results, [this](const Field& f, std::size_t) { return !stand_in(f); },
        [&](const Field& f) {
          const std::optional<Field>& whole = stand_in(f);
          if (!whole) return rebuilt(f, mapped_operands(f, results));
          return change != nullptr && change->part.is(f) ? *whole + change->size : *whole;
        });
  }

  /// Nothing for a node that is to be taken apart.
  const std::optional<Field>& stand_in(const Field& f) {
    const std::optional<Field>* const known = chosen_.find(f.node());
    return known != nullptr ? *known : chosen_.insert(f, choose(f));
  }

  std::optional<Field> choose(const Field& f) {
    if (f->operand_count == 0) return f;
    if (axis_count(f) == 0) return value(f);
    const bool is_leaf = f->op == Op::Integral || f->op == Op::External;
    if (axis_count(f) > 1 && !is_leaf) return std::nullopt;
    const bool is_table = f->op == Op::Series && payload<Series>(f).is_spline();
    if (!has(f, Opaque) && (is_table || Program({f}, as_fields(axes_of(f))).tape().cost <= table_cost)) return f;
    try {
      const Tabulated table = tabulated(f, tolerance_, highest_degree_);
      if (table.converged || is_leaf) {
        converged = converged && table.converged;
        allowed += table.scale > 0 ? table.allowed / table.scale : 0;
        changes_.push_back({f, table.allowed});
        return table.field;
      }
    } catch (const NotFinite&) {
      if (is_leaf) throw;
    }
    return has(f, Opaque) ? std::nullopt : std::optional(f);
  }

  std::optional<double> tolerance_;
  std::size_t highest_degree_;
  NodeMap<std::optional<Field>> chosen_;
  std::vector<Change> changes_;  ///< for each table, its allowed error
};

inline Field converged_pieces(const Tabulated& found, const ApproximationOptions& options) {
  if (found.converged) return found.field;
  throw ApproximationError(
      "The pieces did not converge: the relative error seen is " + exponent_text(found.error / found.scale, 1) +
          ", against " + tolerance_text(options) + ", and a table holds at most " +
          std::to_string(limits::approximation_values) +
          " values. Raise tol, or use toc.sampled for noise, for thousands of kinks or jumps, or for "
          "one along a slanted or curved line. This error's `best` holds the pieces.",
      found.field);
}

}  // namespace detail

/// The field, with its slow parts as tables of polynomial pieces that are cut at kinks and jumps. No black box or
/// integral is left. Parts that are quicker than a table stay as they are, and so do the formulas that combine the
/// parts.
inline Field approximate_piecewise(const Field& f, const std::vector<Axis>& axes,
                                   const ApproximationOptions& options = {}) {
  using namespace detail;
  constexpr double usual_gain = 16;  // by which a formula may magnify the errors of its parts
  validate(axes, options);
  const Source source = field_source(f, axes);
  const CheckPoints checks(source, axes);
  const auto whole = [&] { return tabulated(f, options.tolerance, options.max_degree); };
  const bool has_whole = axis_count(f) <= Tabulation::most_axes;
  std::optional<Tabulated> found;
  for (std::optional<double> tolerance = options.tolerance ? std::optional(*options.tolerance / 4) : std::nullopt;;) {
    PartTables parts(tolerance, options.max_degree);
    Field result = f;
    try {
      result = parts(f);
    } catch (const NotFinite&) {  // the formula may not use the part there
      if (!has_whole) throw;
      return converged_pieces(whole(), options);
    }
    const Program program({result}, as_fields(axes));
    std::vector<double> misses = misses_of(program, checks.points, checks.expected);
    const auto [change, sensitive] = parts.sensitivity(f, axes);
    const std::vector<double> expected = source.at_points(sensitive);
    for (const double miss : misses_of(program, sensitive, expected)) misses.push_back(miss);
    double scale = checks.scale;
    for (const double value : expected) scale = std::max(scale, finite_or_zero(std::fabs(value)));
    const double error = *std::max_element(misses.begin(), misses.end());
    const double allowed = scale * (options.tolerance ? *options.tolerance / 2 : usual_gain * parts.allowed);
    const double rounding = usual_gain * std::numeric_limits<double>::epsilon() * scale;
    const bool first = !found;
    found = {result, error, allowed, scale, false};
    if (!parts.converged) {
      if (!first) break;
      if (!tolerance || error >= noise_level * scale) return converged_pieces(*found, options);
      tolerance.reset();  // it was below the rounding of the parts
      continue;
    }
    const double worst = tolerance ? std::max(error, change / 2) : error;
    if (worst <= (options.tolerance ? allowed : allowed + rounding)) return result;
    if (!tolerance) {
      found->converged = !options.tolerance && error <= noise_level * scale;  // its terms cancel
      break;
    }
    *tolerance *= allowed / worst / 2;  // the formula magnifies the errors of its parts
    if (!first || !(*tolerance > noise_level)) tolerance.reset();
  }
  const std::optional<Tabulated> table = has_whole ? std::optional(whole()) : std::nullopt;
  return converged_pieces(table && table->converged ? *table : *found, options);
}

/// One table of a callback, whose coordinates go with `axes`. Errors call it by `name`.
inline Field approximate_piecewise(const Callback& f, const std::vector<Axis>& axes,
                                   const ApproximationOptions& options = {}, const std::string& name = "The function") {
  using namespace detail;
  validate(axes, options);
  const Source source = callback_source(name, f, Function::Fixed(axes.size()));
  return converged_pieces(Tabulation::of(source, axes, options.tolerance, options.max_degree, {GridLines(axes.size())}),
                          options);
}

}  // namespace tensortoc

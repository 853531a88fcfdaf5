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

  Field operator()(const Field& root) {
    NodeMap<Field> results;
    return fold(
        root, results, [this](const Field& f, std::size_t) { return !stand_in(f); },
        [&](const Field& f) {
          const std::optional<Field>& whole = stand_in(f);
          return whole ? *whole : rebuilt(f, mapped_operands(f, results));
        });
  }

 private:
  /// Of a table of one axis, in the units of Tape::cost.
  static constexpr double table_cost = 80;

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
};

inline Field converged_pieces(const Tabulated& found, const ApproximationOptions& options) {
  if (found.converged) return found.field;
  throw ApproximationError("The pieces did not converge: the relative error seen is " +
                               exponent_text(found.error / found.scale, 1) + ", against " + tolerance_text(options) +
                               ", and a table holds at most " + std::to_string(limits::approximation_values) +
                               " values. Raise tol, or use toc.sampled for noise, or for a kink or a jump along a "
                               "slanted or curved line. This error's `best` holds the pieces.",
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
  const CheckPoints checks(field_source(f, axes), axes);
  const auto in_parts = [&](std::optional<double> tolerance) {
    PartTables parts(tolerance, options.max_degree);
    const Field result = parts(f);
    const std::vector<double> misses = misses_of(Program({result}, as_fields(axes)), checks.points, checks.expected);
    const double error = *std::max_element(misses.begin(), misses.end());
    const double allowed = checks.scale * (options.tolerance ? *options.tolerance / 2 : usual_gain * parts.allowed);
    const double rounding = usual_gain * std::numeric_limits<double>::epsilon() * checks.scale;
    const bool converged = parts.converged && error <= (options.tolerance ? allowed : allowed + rounding);
    return std::make_pair(Tabulated{result, error, allowed, checks.scale, converged}, parts.converged);
  };
  auto [found, parts_converged] = in_parts(options.tolerance ? std::optional(*options.tolerance / 4) : std::nullopt);
  if (!found.converged && options.tolerance) {  // the formula magnifies the parts' errors, or they are below rounding
    if (parts_converged || found.error < noise_level * found.scale)
      std::tie(found, parts_converged) = in_parts(std::nullopt);
  }
  if (found.converged || !parts_converged) return converged_pieces(found, options);
  if (axis_count(f) <= Tabulation::most_axes) {
    const Tabulated whole = tabulated(f, options.tolerance, options.max_degree);
    if (whole.converged) return whole.field;
  }
  found.converged = !options.tolerance && found.error <= noise_level * found.scale;  // its terms cancel
  return converged_pieces(found, options);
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

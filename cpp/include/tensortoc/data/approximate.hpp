// Chebyshev approximations of fields and callbacks.
#pragma once

#include "tensortoc/data/adaptive.hpp"
#include "tensortoc/expression/uncertainty.hpp"
#include "tensortoc/expression/unknowns.hpp"

namespace tensortoc {

struct ApproximationOptions {
  /// The largest error, relative to the largest value. By default, the function's own rounding error.
  std::optional<double> tolerance = {};
  std::size_t max_degree = limits::approximation_degree;  ///< along any axis
};

/// The tolerance was not met within the limits.
struct ApproximationError : ConvergenceError {
  ApproximationError(const std::string& message, Field last) : ConvergenceError(message), best(std::move(last)) {}
  Field best;  ///< the last series
};

namespace detail {

inline void validate(const std::vector<Axis>& axes, const ApproximationOptions& options) {
  require_distinct(axes, "approximate");
  if (options.tolerance && !(*options.tolerance > 0 && *options.tolerance < HUGE_VAL))
    throw Error("The tolerance of an approximation must be positive and finite.");
  if (options.max_degree == 0) throw Error("max_degree must be at least 1.");
}

inline std::string tolerance_text(const ApproximationOptions& options) {
  return options.tolerance ? "tol=" + number_text(*options.tolerance, 6) : "rounding";
}

inline Field converged_series(const Source& source, const std::vector<Axis>& axes,
                              const ApproximationOptions& options) {
  validate(axes, options);
  const Approximation found = AdaptiveInterpolation::of(source, axes, options.tolerance, options.max_degree);
  if (found.unresolved.empty()) return found.field;
  Shape degrees = found.shape;
  for (std::size_t& degree : degrees) --degree;
  throw ApproximationError(
      "The series did not converge along (" + names_of(found.unresolved) + "): at degree " + tuple_text(degrees) +
          " its relative error is " + exponent_text(found.error / found.scale, 1) + ", against " +
          tolerance_text(options) +
          ". Raise tol, pass piecewise=True for a function with kinks or jumps, or use toc.sampled for one with noise. "
          "This error's `best` holds the series.",
      found.field);
}

/// How far the known errors of its tables and approximations can move a field.
inline double inherited_error(const Field& f) {
  double error = finite_or_zero(largest_value(table_uncertainty(f)));
  for (const Field& node : postorder({f}, [](const Field&) { return true; })) {
    if (node->op != Op::Series || !(payload<Series>(node).accuracy > 0)) continue;
    error += finite_or_zero(largest_value(replaced({f}, {node}, {node + payload<Series>(node).accuracy})[0] - f));
  }
  return error;
}

/// The approximation of f, which also carries the errors of f's own data.
inline Field with_inherited_error(const Field& found, const Field& f) {
  const double inherited = found->op == Op::Series ? inherited_error(f) : 0;
  if (inherited == 0) return found;
  Series series = payload<Series>(found);
  series.accuracy += inherited;
  return series_field(std::move(series), operands(found));
}

}  // namespace detail

/// A Chebyshev series of a field, with each axis' degree chosen to meet the tolerance. It is checked at points other
/// than its nodes, and carries the error seen there, and that of the field's own data, into checks for conflicts.
inline Field approximate(const Field& f, const std::vector<Axis>& axes, const ApproximationOptions& options = {}) {
  using namespace detail;
  return with_inherited_error(converged_series(field_source(f, axes), axes, options), f);
}

/// The same for a callback, whose coordinates go with `axes`. Errors call it by `name`.
inline Field approximate(const Callback& f, const std::vector<Axis>& axes, const ApproximationOptions& options = {},
                         const std::string& name = "The function") {
  return detail::converged_series(detail::callback_source(name, f, detail::Function::Fixed(axes.size())), axes,
                                  options);
}

}  // namespace tensortoc

// Tensor-product series and splines as nodes. Derivatives, restrictions and integrals act on the coefficients.
#pragma once

#include "tensortoc/expression/arithmetic.hpp"
#include "tensortoc/expression/table_error.hpp"

namespace tensortoc {
namespace detail {

/// The series without one dimension, which is summed with the weights that `functional(basis)` gives. The functional
/// sees the axis between `from` and `to` only.
template <class Functional>
Series contracted(const Series& series, std::size_t dimension, const Functional& functional, double from, double to) {
  const Basis& basis = series.bases[dimension];
  const std::vector<Wide> weights = functional(basis);
  Series result({}, summed(series.coefficients, series.lines(dimension), weights));
  for (const Basis& other : series.bases) {
    if (&other != &basis) result.bases.push_back(other);
  }
  result.accuracy = series.accuracy;
  if (result.bases.empty()) return result;
  const auto add_bound = [&](const std::vector<double>& errors, const Lines& lines, std::vector<Wide> sizes) {
    for (Wide& size : sizes) size = std::fabs(size);
    add_errors(result.errors, summed(errors, lines, sizes));
  };
  if (!series.errors.empty()) add_bound(series.errors, series.lines(dimension), weights);
  if (!basis.nodes.empty()) {
    const Series gaps = InterpolationError(series, dimension, from, to).as_series();
    add_bound(gaps.coefficients, gaps.lines(dimension), functional(gaps.bases[dimension]));
  }
  return result;
}

inline Series restricted(const Series& series, std::size_t dimension, double x) {
  const auto place = static_cast<double>(series.bases[dimension].wrapped(x));
  const auto values = [x](const Basis& basis) { return basis.size > 1 ? basis.values(x) : std::vector<Wide>{1}; };
  return contracted(series, dimension, values, place, place);
}

inline Series integrated(const Series& series, std::size_t dimension, double lo, double hi) {
  const auto integrals = [=](const Basis& basis) { return basis.integrals(lo, hi); };
  Series result = contracted(series, dimension, integrals, -HUGE_VAL, HUGE_VAL);
  result.accuracy *= std::fabs(hi - lo);
  return result;
}

inline Series differentiated(const Series& series, std::size_t dimension) {
  const Basis &basis = series.bases[dimension], slopes = basis.differentiated();
  Series result = series.mapped(dimension, slopes, [&](const auto& in, auto& out) { basis.differentiate(in, out); });
  result.accuracy *= basis.error_growth();
  result.errors = slope_errors(series, dimension, slopes);
  return result;
}

/// The series at these arguments. Constant arguments are summed out at once, and so are those that it is constant in,
/// unless only a number would be left to carry its errors. `Given` is a Series, or a reference to one.
template <class Given>
Field series_field(Given&& series, std::vector<Field> arguments) {
  for (std::size_t k = arguments.size(); k-- > 0;) {
    const bool idle = series.bases[k].size == 1 && (arguments.size() > 1 || series.errors.empty());
    if (!is_constant(arguments[k]) && !idle) continue;
    Series rest = restricted(series, k, arguments[k]->value);
    arguments.erase(arguments.begin() + static_cast<std::ptrdiff_t>(k));
    return series_field(std::move(rest), std::move(arguments));
  }
  const std::vector<double>& all = series.coefficients;
  if (arguments.empty()) return all[0];
  const bool exact = series.accuracy == 0 && series.errors.empty();
  if (exact && std::all_of(all.begin(), all.end(), [](double c) { return c == 0; })) return 0.0;
  if (!std::all_of(all.begin(), all.end(), [](double c) { return std::isfinite(c); })) return std::nan("");
  return make_field_from(Op::Series, arguments, std::make_shared<Series>(std::forward<Given>(series)));
}

/// series_field, for parts that come from outside the library.
inline Field checked_series(std::vector<Basis> bases, std::vector<double> coefficients, std::vector<Field> arguments,
                            double accuracy = 0, std::vector<double> errors = {}) {
  if (bases.size() != arguments.size()) throw Error("A series needs one dimension of coefficients for each axis.");
  double count = 1;
  for (const Basis& basis : bases) {
    basis.validate();
    if ((basis.kind == Basis::Kind::Spline) != (bases[0].kind == Basis::Kind::Spline)) {
      throw Error("A series is a spline along all of its axes or along none.");
    }
    count *= static_cast<double>(basis.size);
  }
  if (count != static_cast<double>(coefficients.size())) throw Error("A series' coefficients do not match its shape.");
  if (!std::all_of(coefficients.begin(), coefficients.end(), [](double c) { return std::isfinite(c); })) {
    throw Error("The coefficients of a series must be finite.");
  }
  if (!(accuracy >= 0)) throw Error("The accuracy of a series cannot be negative.");
  if (!errors.empty() &&
      (errors.size() != coefficients.size() || bases.empty() || bases[0].kind != Basis::Kind::Spline ||
       !std::all_of(errors.begin(), errors.end(), [](double e) { return e >= 0 && e < HUGE_VAL; }))) {
    throw Error("The errors of a table must match its coefficients, and be finite and not negative.");
  }
  Series series(std::move(bases), std::move(coefficients));
  series.accuracy = accuracy;
  series.errors = std::move(errors);
  return series_field(std::move(series), std::move(arguments));
}

inline Field uniform_series(Basis::Kind kind, std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                            const std::vector<Axis>& axes, double accuracy = 0) {
  if (shape.size() != axes.size()) throw Error("A series needs one dimension of coefficients for each axis.");
  std::vector<Basis> bases;
  bases.reserve(axes.size());
  for (std::size_t k = 0; k < axes.size(); ++k) bases.push_back({kind, axes[k].lo(), axes[k].hi(), shape[k]});
  return checked_series(std::move(bases), std::move(coefficients), as_fields(axes), accuracy);
}

/// The one dimension of a series node whose argument is the axis, if no other depends on it; else the operand count.
inline std::size_t sole_dimension(const Field& f, const Axis& axis) {
  const std::vector<Field> arguments = operands(f);
  const auto count =
      std::count_if(arguments.begin(), arguments.end(), [&](const Field& a) { return a.depends_on(axis); });
  return count == 1 ? index_of(arguments, axis) : arguments.size();
}

}  // namespace detail

/// The Chebyshev series over the axes' ranges, with row-major coefficients of the given shape.
inline Field chebyshev(std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                       const std::vector<Axis>& axes) {
  return detail::uniform_series(detail::Basis::Kind::Chebyshev, std::move(coefficients), shape, axes);
}

/// The Fourier series whose periods are the axes' ranges; along each axis the order is 1, cos a, sin a, cos 2a, ...
inline Field fourier(std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                     const std::vector<Axis>& axes) {
  return detail::uniform_series(detail::Basis::Kind::Fourier, std::move(coefficients), shape, axes);
}

}  // namespace tensortoc

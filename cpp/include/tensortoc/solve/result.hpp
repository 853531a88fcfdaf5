// A solution in pieces as a field that meets its constraints exactly.
#pragma once

#include "tensortoc/constraints/blend.hpp"
#include "tensortoc/solve/local.hpp"

namespace tensortoc::detail {

/// The field with these Chebyshev coefficients on each piece of each axis, as a spline.
inline Field piecewise_field(std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                             const std::vector<std::vector<double>>& breaks, const std::vector<Field>& axes) {
  Series series({}, std::move(coefficients));
  for (std::size_t k = 0; k < shape.size(); ++k)
    series.bases.push_back(broken_spline(breaks.at(k), shape[k] / (breaks[k].size() - 1)));
  for (std::size_t k = 0; k < shape.size(); ++k) {
    const std::size_t size = series.bases[k].degree() + 1;
    const auto matrix = chebyshev_to_bernstein(size);
    series = series.mapped(k, series.bases[k], [&](const Row& in, Row& out) {
      for (std::size_t j = 0; j < in.size(); ++j)
        out[j] = std::inner_product(matrix[j % size].begin(), matrix[j % size].end(), &in[j / size * size], Wide{0});
    });
  }
  return checked_series(std::move(series.bases), std::move(series.coefficients), axes);
}

/// Of a bump over its distance from zero. On a narrower one, rounding in the places keeps quadrature from converging.
inline constexpr double narrowest_integrable = 1e-6;

/// g, changed to meet the constraints on the faces, within the piece at each face. So what the pieces cannot follow in
/// a face's data stays there. Where two constraints disagree, that of the later axis yields, in the cell at their
/// corner.
inline Field locally_constrained(std::vector<AxisConstraints> all, const std::vector<std::vector<double>>& breaks,
                                 const Field& g) {
  Field result = g;
  for (std::size_t k = all.size(); k-- > 0;) {
    const std::vector<double>& own = breaks.at(k);
    const bool integrates = std::any_of(all[k].constraints.begin(), all[k].constraints.end(), [](const Constraint& c) {
      const std::vector<Term>& terms = c.functional.terms;
      return std::any_of(terms.begin(), terms.end(), [](const Term& term) { return term.probes[0].integrates; });
    });
    const auto reach = [&](double position) {
      const std::size_t piece = span_of(own.data(), 0, own.size() - 1, position);
      double width = own[piece + 1] - own[piece];
      if (piece > 0 && position == own[piece]) width = std::min(width, position - own[piece - 1]);
      return std::max(width, integrates ? narrowest_integrable * std::fabs(position) : 0.0);
    };
    use_local_support(all[k], reach, true);
    Field sum = result;
    for (std::size_t j = 0; j < all[k].constraints.size(); ++j) {
      const Constraint& constraint = all[k].constraints[j];
      sum = fused(all[k].switching[j], minus(constraint.data, constraint.functional(result)), sum);
    }
    result = sum;
  }
  return result;
}

}  // namespace tensortoc::detail

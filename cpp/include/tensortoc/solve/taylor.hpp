// Derivatives of a large spline at one place, without a copy of the whole for each.
#pragma once

#include "tensortoc/expression/substitute.hpp"

namespace tensortoc::detail {

/// A spline's derivative at a place of one dimension, as a series in the others. It rounds as `differentiated` does.
inline Series derivative_at(const Series& series, std::size_t dimension, double place, int order) {
  const Basis& whole = series.bases[dimension];
  const std::size_t degree = whole.degree(), first = span_of(whole.knots.data(), degree, whole.size, place) - degree;
  const double* const knots = &whole.knots[first];
  std::vector<Basis> steps{{whole.kind, whole.lo, whole.hi, degree + 1, {knots, knots + 2 * degree + 2}}};
  for (int n = 0; n < order; ++n) steps.push_back(steps.back().differentiated());
  const std::vector<Wide> weights = steps.back().values(place);
  steps.pop_back();

  const Lines lines = series.lines(dimension);
  Series result({}, std::vector<double>(lines.outer * lines.inner));
  for (const Basis& other : series.bases) {
    if (&other != &whole) result.bases.push_back(other);
  }
  std::vector<Wide> in(degree + 1), out(degree + 1);
  lines.resized(1).each([&](std::size_t o, std::size_t, std::size_t i) {
    for (std::size_t k = 0; k <= degree; ++k) in[k] = series.coefficients[lines.index(o, first + k, i)];
    for (const Basis& basis : steps) {
      std::fill(out.begin(), out.end(), 0);
      basis.differentiate(in, out);
      std::transform(out.begin(), out.end(), in.begin(), [](Wide c) { return static_cast<double>(c); });
    }
    result.coefficients[o * lines.inner + i] =
        static_cast<double>(std::inner_product(weights.begin(), weights.end(), in.begin(), Wide{0}));
  });
  return result;
}

/// A field with f's derivatives at a place, up to an order. Each exact spline in it gives way to its Taylor polynomial.
inline Field tangent_at(const Field& f, const Axis& axis, double place, int order) {
  const auto enter = [&](const Field& node, std::size_t i) {
    return node->op != Op::Integral && operand(node, i).depends_on(axis);
  };
  NodeMap<Field> memo;
  return fold(f, memo, enter, [&](const Field& node) -> Field {
    if (node->op == Op::Integral) return node;
    std::vector<Field> in = mapped_operands(node, memo);
    const std::size_t k = node->op == Op::Series ? sole_dimension(node, axis) : in.size();
    if (k == in.size() || !in[k].is(axis)) return rebuilt(node, in);
    const auto& series = payload<Series>(node);
    const Basis& basis = series.bases[k];
    const bool exact = series.accuracy == 0 && series.errors.empty() && basis.nodes.empty();
    if (!series.is_spline() || !exact || basis.periodic) return rebuilt(node, in);
    in.erase(in.begin() + static_cast<std::ptrdiff_t>(k));
    Field sum = 0.0;
    for (int n = order; n >= 0; --n)
      sum = fused(sum, (axis - place) / (n + 1.0), series_field(derivative_at(series, k, place, n), in));
    return sum;
  });
}

}  // namespace tensortoc::detail

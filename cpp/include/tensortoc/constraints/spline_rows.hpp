// The left-hand sides of constraints, applied to each B-spline of an axis.
#pragma once

#include "tensortoc/constraints/functional.hpp"

namespace tensortoc::detail {

/// The integral of the probe's weight times B-spline i, which is built from its own few knots.
inline double weighted_integral(const Probe& probe, const Basis& basis, std::size_t i) {
  const std::size_t p = basis.degree(), first = i - std::min(i, p), end = std::min(basis.size, i + p + 1);
  const auto within_support = [&](double x) {  // the end pieces continue outside
    if (i > p) x = std::max(x, basis.knots[i]);
    return i + p + 1 < basis.size ? std::min(x, basis.knots[i + p + 1]) : x;
  };
  Basis local{Basis::Kind::Spline, basis.lo, basis.hi, end - first, {&basis.knots[first], &basis.knots[end + p] + 1}};
  std::vector<double> unit(end - first);
  unit[i - first] = 1;
  const Field spline = checked_series({std::move(local)}, std::move(unit), {probe.axis});
  return value((probe.weight * spline).integral(probe.axis, within_support(probe.lo), within_support(probe.hi)));
}

/// The probe on each B-spline of a basis whose inner knots are simple.
inline Row on_splines(const Probe& probe, const Basis& basis) {
  if (static_cast<std::size_t>(probe.order) > basis.degree()) return Row(basis.size);
  if (probe.order > 0) {  // the transpose of Basis::differentiate
    Probe lower = probe;
    --lower.order;
    const Row on_slopes = on_splines(lower, basis.differentiated());
    const std::size_t p = basis.degree();
    Row row(basis.size);
    for (std::size_t k = 1; k < basis.size; ++k) {
      const Wide share = p * on_slopes[k - 1] / (static_cast<Wide>(basis.knots[k + p]) - basis.knots[k]);
      row[k] += share;
      row[k - 1] -= share;
    }
    return row;
  }
  if (!probe.integrates) return basis.values(probe.lo);
  if (probe.weight.is(1.0)) return basis.integrals(probe.lo, probe.hi);
  Row row(basis.size);
  for (std::size_t i = 0; i < basis.size; ++i) {
    poll_interrupt();
    row[i] = weighted_integral(probe, basis, i);
  }
  return row;
}

}  // namespace tensortoc::detail

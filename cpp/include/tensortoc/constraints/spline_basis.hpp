// The constrained basis of an axis in B-splines.
//
// Each constraint is solved for one coefficient, its pivot, which is that of the B-spline that it weighs most. The
// other coefficients are free. So a constraint at one place involves only the B-splines there.
#pragma once

#include "tensortoc/constraints/constraint.hpp"
#include "tensortoc/constraints/null_space.hpp"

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

/// Writes the constraint on each product of the B-splines of the axes that it removes, in row-major order and divided
/// by its size before any cancellation. Returns that size.
inline double write_spline_row(const Constraint& constraint, const std::vector<Basis>& bases, double* row) {
  std::vector<double> total;
  double size = 0;
  for (const Term& term : constraint.functional.terms) {
    std::vector<double> products{1};
    for (std::size_t k = 0; k < bases.size(); ++k) {
      const Probe& probe = term.probes.at(k);
      if (static_cast<std::size_t>(probe.order) > bases[k].degree()) {
        throw ConstraintError(constraint.label + " takes a derivative of order " + std::to_string(probe.order) +
                              " along " + probe.axis.name() + ", which is zero for a spline of degree " +
                              std::to_string(bases[k].degree()) + ". Raise the degree to " +
                              std::to_string(probe.order + 1) + ".");
      }
      const Row wide = on_splines(probe, bases[k]);
      const std::vector<double> factors(wide.begin(), wide.end());
      std::vector<double> longer(products.size() * factors.size());
      for (std::size_t i = 0; i < products.size(); ++i) {
        for (std::size_t j = 0; j < factors.size(); ++j) longer[i * factors.size() + j] = products[i] * factors[j];
      }
      products = std::move(longer);
    }
    total.resize(products.size());
    double most = 0;
    for (std::size_t i = 0; i < products.size(); ++i) {
      total[i] += term.coefficient * products[i];
      most = std::max(most, std::fabs(term.coefficient * products[i]));
    }
    size += most;
  }
  if (size == 0) size = 1;
  std::transform(total.begin(), total.end(), row, [&](double entry) { return entry / size; });
  return size;
}

[[noreturn]] inline void refuse_splines(const Constraint& constraint) {
  throw ConstraintError("These splines cannot meet " + constraint.label +
                        " as well as the other constraints. Use more pieces there, or a higher degree.");
}

/// The splines of one axis that give zero in its constraints, and switching functions that are splines. A constraint is
/// local if it holds at places, and broad if it holds an integral.
struct AxisSplineBasis {
  SparseNullBasis local, all;  ///< under the local constraints, and under all
  Matrix broad_rows;           ///< the broad constraints on the columns of `local`
  Matrix switching;            ///< the coefficients of each constraint's switching function

  AxisSplineBasis(const std::vector<Constraint>& constraints, const Basis& basis) : switching(constraints.size()) {
    const std::size_t count = constraints.size(), size = basis.size;
    std::vector<std::size_t> order(count);
    std::iota(order.begin(), order.end(), 0);
    const auto is_local = [&](std::size_t j) { return !constraints[j].functional.integrates(); };
    const auto locals =
        static_cast<std::size_t>(std::stable_partition(order.begin(), order.end(), is_local) - order.begin());
    std::vector<double> rows(count * size), sizes(count);
    for (std::size_t i = 0; i < count; ++i)
      sizes[i] = write_spline_row(constraints[order[i]], {basis}, &rows[i * size]);
    const Elimination elimination(rows.data(), count, size);
    const std::vector<std::size_t> pivots = elimination.pivots();
    if (pivots.size() < count) refuse_splines(constraints[order[pivots.size()]]);
    local = elimination.null_basis(locals);
    all = elimination.null_basis(count);
    for (std::size_t i = locals; i < count; ++i) broad_rows.push_back(local.after(&rows[i * size]));

    // The support functions are the pivot B-splines, and for integrals the splines of least mean square.
    const Matrix broad = broad_support(basis);
    Matrix square(count), magnitudes(count, Row(count, 1));
    for (std::size_t i = 0; i < count; ++i) {
      const double* const row = &rows[i * size];
      for (std::size_t j = 0; j < locals; ++j) square[i].push_back(row[pivots[j]]);
      for (const Row& spline : broad)
        square[i].push_back(i < locals ? 0 : std::inner_product(spline.begin(), spline.end(), row, Wide{0}));
    }
    const std::optional<Matrix> inverse = inverse_columns(square, magnitudes);
    if (!inverse) refuse_splines(constraints[order.back()]);
    for (std::size_t i = 0; i < count; ++i) {
      const Row weights = scaled((*inverse)[i], 1 / static_cast<Wide>(sizes[i]));
      Row& own = switching[order[i]] = Row(size);
      for (std::size_t j = 0; j < locals; ++j) own[pivots[j]] = weights[j];
      for (std::size_t j = 0; j < broad.size(); ++j) add_scaled(own, weights[locals + j], broad[j]);
    }
  }

 private:
  Matrix broad_support(const Basis& basis) const {
    const auto weighted = [&](Row row) {  // by the root of each B-spline's share of the axis
      for (std::size_t k = 0; k < row.size(); ++k) {
        const std::size_t i = local.free[k];
        row[k] /= std::sqrt((basis.knots[i + basis.degree() + 1] - basis.knots[i]) / basis.width());
      }
      return row;
    };
    Orthogonal orthogonal;
    for (const Row& row : broad_rows) orthogonal.add(weighted(row), -1);  // elimination found them independent
    for (Row& row : orthogonal.basis) row = local.expanded(weighted(std::move(row)));
    return std::move(orthogonal.basis);
  }
};

}  // namespace tensortoc::detail

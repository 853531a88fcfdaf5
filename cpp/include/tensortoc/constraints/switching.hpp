// Switching functions, the paper's v: constraint i of an axis, applied to its switching function j, is delta_ij.
#pragma once

#include "tensortoc/constraints/constraint.hpp"

namespace tensortoc::detail {

/// The constraints that remove one axis, and their switching functions.
struct AxisConstraints {
  Axis axis;
  std::vector<Constraint> constraints = {};
  std::vector<Field> switching = {};
  /// With the default support: the powers of x - lo that it uses, and each switching function's Chebyshev coefficients.
  std::vector<std::size_t> powers = {};
  Matrix chebyshev = {};
  Field residual_of_one = 1.0;  ///< (I - P) 1

  /// What counts as zero, relative to the size of a constraint. Positions are themselves rounded.
  Wide resolution() const {
    return 1e-11L + 0x1p-50L * std::max(std::fabs(axis.lo()), std::fabs(axis.hi())) / axis.width();
  }
};

inline std::string labels_of(const std::vector<Constraint>& constraints, const std::vector<std::size_t>& chosen) {
  std::vector<std::string> labels;
  labels.reserve(chosen.size());
  for (const std::size_t i : chosen) labels.push_back(constraints[i].label);
  return joined(labels);
}

[[noreturn]] inline void refuse_dependent(const std::vector<Constraint>& constraints, const Dependence& dependence) {
  const std::string& label = constraints[dependence.row].label;
  const std::vector<std::size_t> partners = dependence.partners();
  if (partners.size() == 1 && constraints[partners[0]].label == label) {
    throw ConstraintError(label + " is constrained twice. Remove the duplicate.");
  }
  if (partners.empty()) throw ConstraintError(label + " is zero to rounding for every function. Remove it.");
  throw ConstraintError("The constraints are linearly dependent: to rounding, " + label +
                        " is a duplicate or a combination of " + labels_of(constraints, partners) +
                        ". Remove one of them.");
}

/// The functionals on enough Chebyshev polynomials to tell them apart, and bounds on those entries.
inline std::pair<Matrix, Matrix> chebyshev_rows(const AxisConstraints& own) {
  std::map<double, std::size_t> conditions;  // Hermite interpolation of these is always solvable
  std::size_t count = 1;
  for (const Constraint& constraint : own.constraints) {
    for (const Term& term : constraint.functional.terms) {
      const Probe& probe = term.probes[0];
      for (const double position : {probe.lo, probe.hi}) {
        conditions[position] = std::max<std::size_t>(conditions[position], probe.order + (probe.integrates ? 2 : 1));
      }
      if (!probe.weight.is(1.0)) count += 16;
    }
  }
  for (const auto& [position, needed] : conditions) count += needed;
  count = std::min(count, 2 * limits::constraints_per_axis + limits::derivative_order);
  Matrix rows, sizes;
  for (const Constraint& constraint : own.constraints) {
    rows.push_back(constraint.functional.on_chebyshev(count));
    sizes.push_back(constraint.functional.chebyshev_sizes(count));
  }
  return {rows, sizes};
}

inline Row row_norms(const Matrix& rows) {
  Row norms;
  for (const Row& row : rows) norms.push_back(norm(row));
  return norms;
}

inline void require_independent(const AxisConstraints& own, const Matrix& rows, const Matrix& sizes) {
  Orthogonal factors;
  if (auto dependence = factor(rows, row_norms(sizes), own.resolution(), factors))
    refuse_dependent(own.constraints, *dependence);
}

inline Field trimmed_series(const Axis& axis, Basis::Kind kind, const Row& coefficients) {
  std::vector<double> rounded(coefficients.begin(), coefficients.end());
  while (rounded.size() > 1 && rounded.back() == 0) rounded.pop_back();
  return uniform_series(kind, rounded, {rounded.size()}, {axis});
}

inline Field polynomial(const Axis& axis, const Row& coefficients) {
  return trimmed_series(axis, Basis::Kind::Chebyshev, coefficients);
}

/// Switching functions on the lowest powers of x - lo that make the system solvable. They are found in the Chebyshev
/// basis, since monomials lose all digits far from the origin: a power left out becomes a zero derivative at lo.
inline void use_default_support(AxisConstraints& own) {
  auto [rows, sizes] = chebyshev_rows(own);
  const std::size_t count = own.constraints.size();
  own.powers = earliest_columns(rows, sizes, own.resolution());
  const auto refuse_unstable = [&] {
    const auto [all_rows, all_sizes] = chebyshev_rows(own);
    require_independent(own, all_rows, all_sizes);
    throw ConstraintError(
        "The " + std::to_string(count) + " constraints on " + own.axis.name() +
        " are too nearly dependent for polynomials to meet them accurately. Remove some, or pass a support.");
  };
  if (own.powers.size() < count) refuse_unstable();
  const std::size_t size = own.powers.back() + 1;
  for (std::size_t i = 0; i < count; ++i) rows[i].resize(size), sizes[i].resize(size);
  for (std::size_t k = 0; k < size; ++k) {
    if (std::binary_search(own.powers.begin(), own.powers.end(), k)) continue;
    rows.push_back(Probe{own.axis, static_cast<int>(k), own.axis.lo()}.on_chebyshev(size));
    sizes.push_back(rows.back());
  }
  own.chebyshev = inverse_columns(rows, sizes).value_or(Matrix{});
  if (own.chebyshev.empty()) refuse_unstable();
  own.chebyshev.resize(count);
  Row residual(size);
  residual[0] = 1;
  for (std::size_t j = 0; j < count; ++j) {
    const Wide magnification = norm(own.chebyshev[j]) * own.constraints[j].functional.gain();
    if (!(magnification < 1e11L)) refuse_unstable();
    for (std::size_t k = 0; k < size; ++k) {  // a coefficient that no constraint can tell from zero is zero
      Wide effect = 1;
      for (std::size_t i = 0; i < count; ++i)
        effect = std::max(effect, sizes[i][k] / own.constraints[i].functional.gain());
      if (std::fabs(own.chebyshev[j][k]) * effect < 0x1p-56L * norm(own.chebyshev[j])) own.chebyshev[j][k] = 0;
    }
    own.switching.push_back(polynomial(own.axis, own.chebyshev[j]));
    add_scaled(residual, -rows[j][0], own.chebyshev[j]);
  }
  own.residual_of_one = own.powers[0] == 0 ? 0.0 : polynomial(own.axis, residual);
}

/// Evenly spread places inside an axis.
inline std::vector<double> spread(const Axis& axis, std::size_t count) {
  std::vector<double> places(count);
  for (std::size_t i = 0; i < count; ++i)
    places[i] = axis.lo() + axis.width() * (static_cast<double>(i) + 0.381966) / static_cast<double>(count);
  return places;
}

inline double largest(const std::vector<double>& values) {
  double most = 0;
  for (const double v : values) most = std::isfinite(v) ? std::max(most, std::fabs(v)) : most;
  return most;
}

/// Switching functions from the earliest candidates that can meet the constraints. Returns false if none can.
/// `gains` say how much each constraint magnifies a candidate, if that does not vary once over the axis.
inline bool use_candidates(AxisConstraints& own, const std::vector<Field>& candidates, std::vector<double> gains = {}) {
  const std::size_t count = own.constraints.size();
  while (gains.size() < count) gains.push_back(own.constraints[gains.size()].functional.gain());
  Matrix rows(count), sizes(count);
  std::vector<double> scales;
  for (const Field& candidate : candidates) {
    double scale = largest(evaluate({candidate}, {own.axis}, spread(own.axis, 256)));
    for (std::size_t i = 0; i < count; ++i) {
      const Constraint& constraint = own.constraints[i];
      const double entry = value(constraint.functional(candidate));
      if (!std::isfinite(entry)) {
        throw ConstraintError("The support function " + to_string(candidate, 10) + " is not finite on " +
                              constraint.label + ".");
      }
      rows[i].push_back(entry);
      scale = std::max(scale, std::fabs(entry) / gains[i]);  // samples miss a thin layer
    }
    scales.push_back(scale > 0 ? scale : 1);
    for (std::size_t i = 0; i < count; ++i) {
      rows[i].back() /= scales.back();
      sizes[i].push_back(std::max<Wide>(std::fabs(rows[i].back()), 1e-3 * gains[i]));
    }
  }
  const std::vector<std::size_t> chosen = earliest_columns(rows, sizes, 10 * own.resolution());
  if (chosen.size() < count) return false;
  for (Row& row : rows) {
    for (std::size_t k = 0; k < count; ++k) row[k] = row[chosen[k]];
    row.resize(count);
  }
  Orthogonal factors;
  const Row norms = row_norms(rows);
  if (factor(rows, norms, 1e-13L, factors)) return false;
  own.switching.clear();
  own.residual_of_one = 1.0;
  for (const Row& weights : duals(factors, norms)) {
    Field sum = 0.0;
    for (std::size_t k = 0; k < count; ++k) {
      const bool noise = std::fabs(weights[k]) < 0x1p-58L * norm(weights);
      sum = fused(noise ? 0 : static_cast<double>(weights[k] / scales[chosen[k]]), candidates[chosen[k]], sum);
    }
    own.residual_of_one =
        fused(negated(own.constraints[own.switching.size()].functional(1.0)), sum, own.residual_of_one);
    own.switching.push_back(sum);
  }
  if (std::any_of(chosen.begin(), chosen.end(), [&](std::size_t k) { return is_constant(candidates[k]); }))
    own.residual_of_one = 0.0;
  own.powers.clear();
  own.chebyshev.clear();
  return true;
}

/// Switching functions on the user's support functions, the paper's h_i.
inline void use_support(AxisConstraints& own, const std::vector<Field>& support) {
  const std::string subject = "The support of axis " + own.axis.name();
  if (support.size() != own.constraints.size()) {
    throw ConstraintError(subject + " has " + std::to_string(support.size()) + " functions, but the axis has " +
                          std::to_string(own.constraints.size()) + " constraints. Give one for each.");
  }
  std::vector<std::string> texts;
  for (const Field& f : support) {
    texts.push_back(to_string(f, 10));
    if (has_unknown(f) || axis_count(f) > (f.depends_on(own.axis) ? 1U : 0U)) {
      throw ConstraintError(subject + " may depend on " + own.axis.name() + " alone, but holds " + texts.back() + ".");
    }
  }
  if (support.empty() || use_candidates(own, support)) return;
  const auto [rows, sizes] = chebyshev_rows(own);
  require_independent(own, rows, sizes);
  std::vector<std::size_t> all(support.size());
  std::iota(all.begin(), all.end(), 0);
  throw ConstraintError(subject + ", [" + joined(texts) + "], cannot meet " + labels_of(own.constraints, all) +
                        ": some combination of its functions gives zero in every one. Choose others, or leave it out.");
}

}  // namespace tensortoc::detail

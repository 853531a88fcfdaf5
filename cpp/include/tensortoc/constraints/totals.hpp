// Constraints that remove every axis: isolated points and total integrals.
//
// They are met by one more finite-rank correction. Its support functions are products of (I - P_k) T_m, which leave
// the face constraints alone, up to the lowest total degree that meets them stably.
#pragma once

#include "tensortoc/constraints/axis_basis.hpp"
#include "tensortoc/constraints/checks.hpp"
#include "tensortoc/constraints/projection.hpp"

namespace tensortoc::detail {

class TotalConstraints {
 public:
  TotalConstraints() = default;

  /// `interpolant` meets the face constraints; it tells a repeated constraint from a conflicting one.
  TotalConstraints(std::vector<Constraint> constraints, const std::vector<AxisConstraints>& axes,
                   const Field& interpolant)
      : constraints_(std::move(constraints)) {
    if (constraints_.size() > limits::total_constraints) {
      throw LimitError("At most " + std::to_string(limits::total_constraints) +
                       " constraints may remove every axis. Fit the others.");
    }
    if (!constraints_.empty()) choose_support(axes, interpolant);
  }

  const std::vector<Constraint>& constraints() const { return constraints_; }

  /// f, corrected to meet the constraints, or their homogeneous form.
  Field corrected(const Field& f, bool with_data) const {
    std::vector<Field> gaps;
    gaps.reserve(constraints_.size());
    for (const Constraint& constraint : constraints_)
      gaps.push_back(minus(with_data ? constraint.data : 0.0, constraint.functional(f)));
    if (!gaps.empty() && std::none_of(gaps.begin(), gaps.end(), has_unknown)) {
      Row weights(support_.size());
      const std::vector<double> numbers = evaluate(gaps, {}, {});
      for (std::size_t j = 0; j < gaps.size(); ++j) add_scaled(weights, numbers[j], duals_[j]);
      return plus(f, combination(weights));
    }
    Field sum = f;
    for (std::size_t j = 0; j < gaps.size(); ++j) sum = fused(gaps[j], combination(duals_[j]), sum);
    return sum;
  }

 private:
  using Index = std::vector<std::size_t>;

  /// The first columns of one axis' constrained basis, scaled to about 1.
  struct Factors {
    const AxisConstraints& own;
    std::vector<Field> fields = {};
    Matrix chebyshev = {};  ///< their coefficients, with the default support

    void extend(std::size_t count) {
      const AxisBasis basis(own, Basis::Kind::Chebyshev, count + own.powers.size());
      for (const std::vector<std::size_t> degrees = basis.degrees(); fields.size() < count;) {
        Row unit(degrees[fields.size()] + 1);
        unit.back() = 1;
        if (basis.is_polynomial()) {
          const Row column = basis.projected(unit);
          chebyshev.push_back(scaled(column, 1 / std::exp2(std::round(std::log2(norm(column))))));
        }
        fields.push_back(basis.is_polynomial() ? basis.field(chebyshev.back()) : basis.column(unit));
      }
    }

    /// The probe on each function, and a bound on that before any cancellation.
    std::pair<Row, Row> probed(const Probe& probe) const {
      Row values, sizes;
      if (chebyshev.empty()) {
        for (const Field& f : fields)
          values.push_back(value(probe(f))), sizes.push_back(std::fabs(values.back()) + probe.gain());
        return {values, sizes};
      }
      const Row row = probe.on_chebyshev(chebyshev.back().size()), bounds = probe.chebyshev_sizes(row.size());
      for (const Row& coefficients : chebyshev)
        values.push_back(dot(coefficients, row)), sizes.push_back(bounds[coefficients.size() - 1]);
      return {values, sizes};
    }
  };

  /// Appends every index whose entries from `axis` on sum to `level`.
  static void enumerate(Index& index, std::size_t axis, std::size_t level, std::vector<Index>& all) {
    for (std::size_t here = axis + 1 == index.size() ? level : 0; here <= level; ++here) {
      index[axis] = here;
      axis + 1 == index.size() ? all.push_back(index) : enumerate(index, axis + 1, level - here, all);
    }
  }

  /// High degrees are weighted down, so that the least-norm correction is smooth.
  static Wide weight(const Index& index) {
    Wide squares = 1;
    for (const std::size_t m : index) squares += m * m;
    return 1 / (squares * std::sqrt(squares));
  }

  Matrix rows_on(const std::vector<Factors>& factors, const std::vector<Index>& indices) const {
    Matrix rows;
    for (const Constraint& constraint : constraints_) {
      Row row(indices.size()), size(indices.size());
      for (const Term& term : constraint.functional.terms) {
        Row product(indices.size(), term.coefficient);
        for (std::size_t k = 0; k < factors.size(); ++k) {
          const auto [values, sizes] = factors[k].probed(term.probes[k]);
          for (std::size_t c = 0; c < indices.size(); ++c) {
            const std::size_t m = indices[c][k];
            product[c] *= std::fabs(values[m]) > 1e-2L * factors[k].own.resolution() * sizes[m] ? values[m] : 0;
          }
        }
        for (std::size_t c = 0; c < indices.size(); ++c) row[c] += product[c], size[c] += std::fabs(product[c]);
      }
      for (std::size_t c = 0; c < indices.size(); ++c)
        row[c] *= std::fabs(row[c]) > 1e-13L * size[c] ? weight(indices[c]) : 0;
      rows.push_back(std::move(row));
    }
    return rows;
  }

  void choose_support(const std::vector<AxisConstraints>& axes, const Field& interpolant) {
    std::vector<Factors> factors;
    factors.reserve(axes.size());
    for (const AxisConstraints& own : axes) factors.push_back({own});
    std::size_t enough = 2;  // this total degree tells any independent constraints apart
    for (const Constraint& constraint : constraints_) {
      for (const Term& term : constraint.functional.terms) {
        ++enough;
        for (const Probe& probe : term.probes) enough += probe.order + (probe.integrates ? 1 : 0);
      }
    }
    const std::size_t count = constraints_.size(), most = 2000 + 6 * count;
    std::vector<Index> indices;
    std::vector<std::size_t> ends;  // of each level in `indices`
    for (std::size_t level = 0, tried = 0;; ++level) {
      while (ends.size() < level + 3 && (ends.size() <= level || indices.size() < most)) {
        Index index(axes.size());
        enumerate(index, 0, ends.size(), indices);
        ends.push_back(indices.size());
      }
      const bool last = level >= enough || ends[level] >= most;
      if (!last && (ends[level] < count || 2 * ends[level] < 3 * tried)) continue;
      tried = ends[level];
      for (Factors& own : factors) own.extend(ends.size());
      Matrix rows = rows_on(factors, indices);
      const Row norms = row_norms(rows);  // two levels further on, which shows a row that is small by chance
      for (Row& row : rows) row.resize(tried);
      Orthogonal orthogonal;
      const std::optional<Dependence> dependence =
          factor(rows, norms, last ? 1e-10L : 1e-2L / (count * count), orthogonal);
      if (dependence && last) refuse(*dependence, norms, interpolant);
      if (dependence) continue;
      duals_ = duals(orthogonal, norms);
      for (std::size_t c = 0; c < tried; ++c) {
        for (Row& dual : duals_) dual[c] *= weight(indices[c]);
        support_.emplace_back(1.0);
        for (std::size_t k = 0; k < axes.size(); ++k)
          support_.back() = support_.back() * factors[k].fields[indices[c][k]];
      }
      return;
    }
  }

  [[noreturn]] void refuse(const Dependence& dependence, const Row& norms, const Field& interpolant) const {
    const Constraint& constraint = constraints_[dependence.row];
    if (norms[dependence.row] > 0) refuse_dependent(constraints_, dependence);
    const Field implied = constraint.functional(interpolant);
    if (!has_unknown(implied) && !has_unknown(constraint.data)) {
      const double theirs = value(implied), own = value(constraint.data);
      const double size = has_unknown(interpolant) ? 0 : largest_value(interpolant) * constraint.functional.gain();
      if (std::fabs(own - theirs) > 1e-9 * std::max({std::fabs(own), std::fabs(theirs), size})) {
        throw ConstraintConflict(constraint.label +
                                 " and the constraints on the faces disagree: " + number_text(own, 12) + " against " +
                                 number_text(theirs, 12) + ". It is dependent on them: remove it.");
      }
    }
    throw ConstraintError(constraint.label +
                          " is dependent on the constraints on the faces, which already fix it. Remove it.");
  }

  Field combination(const Row& weights) const {
    Field sum = 0.0;
    for (std::size_t c = 0; c < support_.size(); ++c) sum = fused(static_cast<double>(weights[c]), support_[c], sum);
    return sum;
  }

  std::vector<Constraint> constraints_;
  std::vector<Field> support_;
  Matrix duals_;  ///< row j: the combination of the support that gives 1 in constraint j and 0 in the others
};

}  // namespace tensortoc::detail

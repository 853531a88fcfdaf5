// The constrained basis of an axis: Chebyshev or Fourier series, changed to give zero in the axis' constraints.
// spline_basis.hpp does the same for B-splines.
#pragma once

#include "tensortoc/constraints/null_space.hpp"
#include "tensortoc/constraints/switching.hpp"

namespace tensortoc::detail {

/// A member is a series of at most size() coefficients, and its column is (I - P) times it.
class AxisBasis {
 public:
  /// For the first `count` Chebyshev polynomials or Fourier modes. It keeps a reference to `own`.
  AxisBasis(const AxisConstraints& own, Basis::Kind kind, std::size_t count) : own_(own), kind_(kind), count_(count) {
    if (!is_polynomial()) return;
    for (const Constraint& constraint : own.constraints) rows_.push_back(constraint.functional.on_chebyshev(size()));
  }

  /// Whether the columns are Chebyshev series, as they are with the default support.
  bool is_polynomial() const {
    return kind_ == Basis::Kind::Chebyshev && own_.powers.size() == own_.constraints.size();
  }

  /// How many coefficients a member, or a polynomial column, may have.
  std::size_t size() const { return std::max(count_, support_size()); }

  /// The degrees whose columns are independent: a power of x - lo in the support ties its degree to the lower ones.
  /// Unless the columns are polynomials, all degrees are listed, and some columns may be dependent.
  std::vector<std::size_t> degrees() const {
    std::vector<std::size_t> kept = free_places(size(), is_polynomial() ? own_.powers : std::vector<std::size_t>{});
    kept.erase(std::lower_bound(kept.begin(), kept.end(), count_), kept.end());
    return kept;
  }

  Field field(const Row& coefficients) const { return trimmed_series(own_.axis, kind_, coefficients); }

  Field column(const Row& member) const {
    if (is_polynomial()) return field(projected(member));
    const Field f = field(member);
    Field excess = 0.0;
    for (std::size_t j = 0; j < own_.constraints.size(); ++j)
      excess = excess + value(own_.constraints[j].functional(f)) * own_.switching[j];
    return f - excess;
  }

  // The rest is for polynomial columns.

  /// The coefficients of a member's column.
  Row projected(const Row& member) const {
    Row result = member;
    result.resize(std::max(member.size(), support_size()));
    for (std::size_t j = 0; j < rows_.size(); ++j) add_scaled(result, -dot(member, rows_[j]), own_.chebyshev[j]);
    return result;
  }

  /// Its first degrees().size() columns span the same polynomials, and are far from parallel at any degree.
  NullBasis orthonormal() const { return {rows_, own_.powers, size()}; }

 private:
  std::size_t support_size() const { return is_polynomial() && !own_.powers.empty() ? own_.powers.back() + 1 : 0; }

  const AxisConstraints& own_;
  Basis::Kind kind_;
  std::size_t count_;
  Matrix rows_;  ///< each constraint on T_0 ... T_(size - 1)
};

/// The polynomials up to a degree that give zero in the constraints, whatever the support.
inline std::vector<Field> constrained_polynomials(const AxisConstraints& given, std::size_t degree) {
  AxisConstraints own{given.axis, given.constraints};
  if (!own.constraints.empty()) use_default_support(own);
  const AxisBasis basis(own, Basis::Kind::Chebyshev, degree + 1);
  const NullBasis null = basis.orthonormal();
  std::vector<double> columns(null.size() * null.column_count());
  null.columns(columns.data());
  std::vector<Field> fields;
  for (const std::size_t own_degree : basis.degrees()) {
    Row coefficients(own_degree + 1);
    for (std::size_t k = 0; k <= own_degree; ++k) coefficients[k] = columns[k * null.column_count() + fields.size()];
    fields.push_back(basis.field(coefficients));
  }
  return fields;
}

}  // namespace tensortoc::detail

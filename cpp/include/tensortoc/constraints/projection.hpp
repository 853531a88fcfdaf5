// The paper's A, B and M from the constraints of each axis.
//
// With P_k h = sum_j phi_kj(x_k) C_kj[h], B g = prod_k (I - P_k) g and
// A = sum_k sum_j phi_kj prod_(i < k) (I - P_i) data_kj, which needs the face data alone.
#pragma once

#include "tensortoc/constraints/switching.hpp"
#include "tensortoc/expression/addition.hpp"

namespace tensortoc::detail {

/// I - P for one axis.
class AxisProjection final : public LinearMap {
 public:
  /// `later` holds the axes whose projections follow this one.
  AxisProjection(const AxisConstraints& own, std::vector<const AxisConstraints*> later)
      : LinearMap(own.axis, own.residual_of_one), own_(own), later_(std::move(later)), functionals_(own.axis) {}

 private:
  bool opens(const Field& f) override { return axis_count(f) > 1; }

  Field whole(const Field& f) override {
    if (f->op == Op::Series && !own_.chebyshev.empty()) {
      const std::size_t k = sole_dimension(f, axis_);
      const std::vector<Basis>& bases = payload<Series>(f).bases;
      if (k < bases.size() && bases[k] == Basis{Basis::Kind::Chebyshev, axis_.lo(), axis_.hi(), bases[k].size})
        return of_series(f, k);
    }
    auto terms = static_cast<double>(own_.constraints.size() + 1);
    for (const AxisConstraints* next : later_)
      terms *= f.depends_on(next->axis) ? static_cast<double>(next->constraints.size() + 1) : 1;
    if (terms > limits::tensor_entries) NodeBudget::exceeded();
    const auto residual = [this](const Field& h) { return less_interpolant(h); };
    // With one restriction, a sine and a cosine of both parts would cost more.
    const std::optional<Field> separated = terms > 2 ? mapped_by_addition(f, axis_, residual) : std::nullopt;
    return separated ? *separated : residual(f);
  }

  Field less_interpolant(const Field& f) {
    Field result = f;
    for (std::size_t j = 0; j < own_.constraints.size(); ++j) {
      result = fused(-own_.switching[j], functionals_(own_.constraints[j].functional, f), result);
    }
    return result;
  }

  Field of_series(const Field& f, std::size_t dimension) const {
    const auto& series = payload<Series>(f);
    Basis basis = series.bases[dimension];
    Matrix rows;
    for (const Constraint& constraint : own_.constraints)
      rows.push_back(constraint.functional.on_chebyshev(basis.size));
    basis.size = std::max(basis.size, own_.chebyshev[0].size());
    const auto project = [&](const Row& in, Row& out) {
      std::copy(in.begin(), in.end(), out.begin());
      for (std::size_t j = 0; j < rows.size(); ++j) add_scaled(out, -dot(rows[j], in), own_.chebyshev[j]);
    };
    return series_field(series.mapped(dimension, basis, project), operands(f));
  }

  const AxisConstraints& own_;
  std::vector<const AxisConstraints*> later_;
  FunctionalCache functionals_;
};

/// Applies the axes' projections, and shares the work between calls.
class Projection {
 public:
  explicit Projection(const std::vector<AxisConstraints>& axes) : axes_(axes), steps_(axes.size()) {
    std::vector<const AxisConstraints*> later;
    for (std::size_t k = axes.size(); k-- > 0;) {
      if (axes[k].constraints.empty()) continue;
      steps_[k] = std::make_unique<AxisProjection>(axes[k], later);
      later.push_back(&axes[k]);
    }
  }

  /// The product of I - P_k over the first `count` axes.
  Field operator()(Field f, std::size_t count) {
    const NodeBudget budget;
    for (std::size_t k = 0; k < count; ++k) f = steps_[k] ? (*steps_[k])(f) : f;
    return f;
  }

  Field interpolant() {
    const NodeBudget budget;
    Field sum = 0.0;
    for (std::size_t k = axes_.size(); k-- > 0;) {  // the largest part first, so that a limit is met early
      for (std::size_t j = 0; j < axes_[k].constraints.size(); ++j) {
        sum = fused(axes_[k].switching[j], (*this)(axes_[k].constraints[j].data, k), sum);
      }
    }
    return sum;
  }

 private:
  const std::vector<AxisConstraints>& axes_;
  std::vector<std::unique_ptr<AxisProjection>> steps_;
};

/// For other switching functions than the axes' own, what multiplies each of them in A.
inline std::vector<std::vector<Field>> face_factors(std::vector<AxisConstraints> axes,
                                                    const std::vector<std::vector<Field>>& switching) {
  for (std::size_t k = 0; k < axes.size(); ++k) {
    AxisConstraints& own = axes[k];
    own = {own.axis, own.constraints, switching.at(k)};
    for (std::size_t j = 0; j < own.constraints.size(); ++j) {
      own.residual_of_one =
          fused(negated(own.constraints[j].functional(1.0)), own.switching.at(j), own.residual_of_one);
    }
  }
  Projection projection(axes);
  std::vector<std::vector<Field>> factors(axes.size());
  for (std::size_t k = axes.size(); k-- > 0;) {
    for (const Constraint& constraint : axes[k].constraints) factors[k].push_back(projection(constraint.data, k));
  }
  return factors;
}

/// The entries of M(c - g) in row-major order, with g at index 0...0.
inline std::vector<Field> tensor_entries(const std::vector<AxisConstraints>& axes, const Field& g) {
  double count = 1;
  for (const AxisConstraints& own : axes) count *= static_cast<double>(own.constraints.size() + 1);
  if (count > limits::tensor_entries) {
    throw LimitError("The tensor would have " + number_text(count) + " entries at each point; the limit is " +
                     std::to_string(limits::tensor_entries) +
                     ". Evaluate the constrained expression itself, which needs no tensor.");
  }
  const NodeBudget budget;
  std::vector<Field> entries{g};
  for (const AxisConstraints& own : axes) {
    FunctionalCache functionals(own.axis);
    std::vector<Field> longer;
    for (std::size_t i = 0; i < entries.size(); ++i) {
      longer.push_back(entries[i]);
      for (const Constraint& constraint : own.constraints) {
        longer.push_back(minus(i == 0 ? constraint.data : 0.0, functionals(constraint.functional, entries[i])));
      }
    }
    entries = std::move(longer);
  }
  return entries;
}

}  // namespace tensortoc::detail

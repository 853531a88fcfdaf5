// Definite integrals: exact for polynomials and series; all else becomes a node for adaptive quadrature.
#pragma once

#include "tensortoc/expression/separate.hpp"

namespace tensortoc {
namespace detail {

inline Field integral_node(const Field& body, const Axis& axis, double lo, double hi) {
  if (!std::isfinite(hi - lo)) throw Error("The limits of an integral along " + axis.name() + " must be finite.");
  return make_field(Op::Integral, {body.node(), axis.node()}, std::make_shared<Range>("", lo, hi));
}

/// Integrates along one axis from lo to hi. Work is shared between calls.
class Integration final : public LinearMap {
 public:
  Integration(const Axis& axis, double lo, double hi) : LinearMap(axis, hi - lo), lo_(lo), hi_(hi), degree_(axis) {}

 private:
  static constexpr double highest_degree = 127;

  /// A sum that needs quadrature stays whole: its terms may diverge alone, as 1 / x - cos(x) / x do.
  bool opens(const Field& f) override {
    if (f->op == Op::Mul || f->op == Op::Div || f->op == Op::Neg || has(f, HasUnknown)) return true;
    return axis_count(f) > 1 ? !divides(f) : degree_(f) > highest_degree && !divides(f);
  }

  /// Whether f holds an operation with a pole that depends on the axis.
  bool divides(const Field& root) {
    return fold(
        root, divides_, [this](const Field& f, std::size_t) { return f.depends_on(axis_); },
        [this](const Field& f) {
          if (!f.depends_on(axis_)) return false;
          bool found = has_trait(f->op, OpTrait::Poles) || (f->op == Op::Div && operand(f, 1).depends_on(axis_)) ||
                       (f->op == Op::Pow && !(f->operands[1]->value > 0));
          for (std::size_t i = 0; i < f->operand_count; ++i) found = found || divides_.of(f, i);
          return found;
        });
  }

  Field whole(const Field& f) override {
    if (f->op == Op::Series) {
      if (const std::size_t k = sole_dimension(f, axis_); k < f->operand_count) return of_series(f, k);
    }
    const double degree = degree_(f);
    if (degree > highest_degree) return integral_node(f, axis_, lo_, hi_);
    const GaussRule rule = gauss_rule(static_cast<std::size_t>(degree) / 2 + 1);
    const double half = (hi_ - lo_) / 2;
    Field sum = 0.0;
    for (std::size_t q = 0; q < rule.nodes.size(); ++q) {
      sum = fused(half * rule.weights[q], f.at(axis_, lo_ + half + half * rule.nodes[q]), sum);
    }
    return sum;
  }

  Field of_series(const Field& f, std::size_t dimension) const {
    std::vector<Field> arguments = operands(f);
    arguments.erase(arguments.begin() + static_cast<std::ptrdiff_t>(dimension));
    return series_field(integrated(payload<Series>(f), dimension, lo_, hi_), std::move(arguments));
  }

  double lo_, hi_;
  Degree degree_;
  NodeMap<bool> divides_;
};

}  // namespace detail

inline Field Field::integral(const Axis& axis, double lo, double hi) const {
  if (!std::isfinite(hi - lo)) throw Error("The limits of an integral along " + axis.name() + " must be finite.");
  return lo == hi ? 0.0 : detail::Integration(axis, lo, hi)(*this);
}

inline Field Field::integral(const Axis& axis) const { return integral(axis, axis.lo(), axis.hi()); }

}  // namespace tensortoc

// Exact derivatives of graphs.
//
// Products stay as plain multiplications and additions: the terms of Leibniz's rule are then shared nodes, and a
// derivative of order n costs a low power of n.
#pragma once

#include "tensortoc/expression/integral.hpp"
#include "tensortoc/expression/partials.hpp"

namespace tensortoc {
namespace detail {

inline void check_order(int order) {
  if (order < 0) throw Error("The order of a derivative cannot be negative.");
  if (order > limits::derivative_order) {
    throw LimitError("The order of a derivative is at most " + std::to_string(limits::derivative_order) + ".");
  }
}

/// Carries a change in some nodes up through a graph by the chain rule. Work is shared between calls.
class Tangent {
 public:
  virtual ~Tangent() = default;

  Field operator()(const Field& root) {
    return fold(
        root, memo_, [this](const Field& f, std::size_t i) { return changes(f) && !(f->op == Op::Where && i == 0); },
        [this](const Field& f) { return changes(f) ? rule(f) : 0.0; });
  }

 protected:
  virtual bool changes(const Field& f) const = 0;
  /// The change in an axis or in an unknown.
  virtual std::optional<Field> seed(const Field& f) = 0;
  /// What jumps that move add to the change in an integral.
  virtual Field moving_jumps(const Field& /*integral*/) { return 0.0; }

 private:
  Field rule(const Field& f) {
    if (std::optional<Field> given = seed(f)) return *given;
    const auto of = [&](std::size_t i) -> const Field& { return memo_.of(f, i); };
    switch (f->op) {
      case Op::Where:
        return where(operand(f, 0), of(1), of(2));
      case Op::Max:
        return where(operand(f, 0) < operand(f, 1), of(1), of(0));
      case Op::Min:
        return where(operand(f, 1) < operand(f, 0), of(1), of(0));
      case Op::Sub:
        return minus(of(0), of(1));
      case Op::Div: {
        const Field divisor = operand(f, 1);
        Field change = over(minus(of(0), chained(f, of(1))), divisor);
        if (!has(divisor, Overflows) || of(1).is(0.0)) return change;
        return where(is_flat_tail(f, of(1)), 0.0, change);
      }
      case Op::Integral: {
        const auto& range = payload<Range>(f);
        return plus(of(0).integral(Axis(operand(f, 1)), range.lo, range.hi), moving_jumps(f));
      }
      default:
        break;
    }
    if (f->op == Op::Fma && of(0).is(0.0) != of(1).is(0.0) && of(0)->op != Op::Where && of(1)->op != Op::Where) {
      return of(0).is(0.0) ? fused(operand(f, 0), of(1), of(2)) : fused(of(0), operand(f, 1), of(2));
    }
    Field sum = 0.0;
    for (std::size_t i = 0; i < f->operand_count; ++i) {
      if (!of(i).is(0.0)) sum = plus(sum, share_of(f, i, of(i)));
    }
    return sum;
  }

  NodeMap<Field> memo_;
};

/// Differentiates along one axis.
class Differentiation final : public Tangent {
 public:
  explicit Differentiation(Axis axis) : axis_(std::move(axis)) {}

  Field repeated(Field f, int order) {
    check_order(order);
    const NodeBudget budget;
    double last_cost = HUGE_VAL, last_rise = HUGE_VAL;
    for (int left = order - 1; left >= 0; --left) {
      const std::size_t before = NodeBudget::spent();
      f = (*this)(f);
      // While each order costs more than the one before, the limit can be seen long before it is reached.
      const auto spent = static_cast<double>(NodeBudget::spent()), cost = spent - static_cast<double>(before);
      const double rise = cost - last_cost;
      const bool keeps_rising = order - left > 8 && 10 * spent > limits::graph_nodes && rise >= last_rise;
      const double rest = left * (cost + (keeps_rising ? rise * (left + 1) / 2 : 0));
      // A polynomial's cost falls again.
      if (rise > 0 && spent + rest > limits::graph_nodes && std::isinf(Degree(axis_)(f))) NodeBudget::exceeded();
      last_cost = cost;
      last_rise = rise;
    }
    return f;
  }

 private:
  bool changes(const Field& f) const override { return f.depends_on(axis_); }

  std::optional<Field> seed(const Field& f) override { return f.is(axis_) ? std::optional<Field>(1.0) : std::nullopt; }

  static bool jumps_once(const Field& f) { return is_comparison(f->op) || f->op == Op::Sign || f->op == Op::Atan2; }

  static Field gap_of(const Field& jump) {
    return is_comparison(jump->op) ? operand(jump, 0) - operand(jump, 1) : operand(jump, 0);
  }

  /// Where a jump in the body lies on the axis of integration.
  Field place_of(const Field& jump, const Axis& along) const {
    const Field gap = gap_of(jump);
    if (!jumps_once(jump) || Degree(along)(gap) > 1) {
      throw Error("An integral along " + along.name() + " cannot be differentiated along " + axis_.name() +
                  ": its integrand may jump (in " + name_of(jump->op) + ") at a place that moves with " + axis_.name() +
                  ". Write the jump as a comparison that is linear in " + along.name() + ".");
    }
    return along.lo() - gap.at(along, along.lo()) / gap.d(along).at(along, along.lo());
  }

  /// Leibniz's rule: each jump adds its height times the speed at which it moves.
  Field moving_jumps(const Field& integral) override {
    const Field body = operand(integral, 0);
    const Axis along(operand(integral, 1));
    const auto& range = payload<Range>(integral);
    const double lo = std::min(range.lo, range.hi), hi = std::max(range.lo, range.hi);
    const double step = 1e-13 * std::max({std::fabs(lo), std::fabs(hi), hi - lo});
    std::vector<Field> jumps, places;
    for (const Field& f :
         postorder({body}, [&](const Field& g) { return g.depends_on(along) && !marks_flat_tail(g); })) {
      if (f.depends_on(along) && can_jump(f)) jumps.push_back(f);
    }
    Field sum = 0.0;
    for (const Field& jump : jumps) {
      const bool moves = jump->op == Op::Atan2
                             ? operand(jump, 0).depends_on(axis_) && operand(jump, 0).depends_on(along)
                             : jump.depends_on(axis_);
      if (!moves || jump->op == Op::Equal || jump->op == Op::NotEqual) continue;
      const Field place = place_of(jump, along);
      const auto side = [&](double offset) {
        Substitution beside(along, place + offset), on(along, place);
        for (const Field& other : jumps) {
          if (!jumps_once(other)) continue;
          if (Degree(along)(gap_of(other)) != 1) {
            on.pin(other, beside(other));
            continue;
          }
          // From the distance between the two places: the step may be lost in the rounding of the gap itself.
          const Field rate = gap_of(other).d(along).at(along, along.lo());
          const Field gap =
              where(rate == 0.0, beside(gap_of(other)), rate * (minus(place, place_of(other, along)) + offset));
          on.pin(other, other->op == Op::Sign
                            ? sign(gap)
                            : apply(other->op, gap, other->op == Op::Atan2 ? beside(operand(other, 1)) : 0.0));
        }
        return on(body);
      };
      Field counts = (lo <= place) & (place <= hi);
      for (const Field& earlier : places) counts = counts & ((abs(place - earlier) <= step) == 0.0);
      places.push_back(place);
      const Field height = range.lo < range.hi ? minus(side(-step), side(step)) : minus(side(step), side(-step));
      sum = plus(sum, where(counts, times(place.d(axis_), height), 0.0));
    }
    return sum;
  }

  Axis axis_;
};

}  // namespace detail

inline Field Field::d(const Axis& axis, int order) const {
  return detail::Differentiation(axis).repeated(*this, order);
}

}  // namespace tensortoc

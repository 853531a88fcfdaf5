// The partial derivative of one node with respect to each of its operands, and where nodes are not smooth.
#pragma once

#include "tensortoc/expression/substitute.hpp"

namespace tensortoc::detail {

/// outer * inner for the chain rule. A side of `where` that is zero stays zero, whatever outer is there.
inline Field chained(const Field& outer, const Field& inner, int depth = 0) {
  if (inner.is(0.0) || outer.is(0.0)) return 0.0;
  if (inner->op == Op::Where && depth < 8 && !is_constant(outer)) {
    const auto masks = [](const Field& side) { return side.is(0.0) || side->op == Op::Where; };
    if (masks(operand(inner, 1)) || masks(operand(inner, 2))) {
      return where(operand(inner, 0), chained(outer, operand(inner, 1), depth + 4),
                   chained(outer, operand(inner, 2), depth + 4));
    }
  }
  if (!is_constant(outer) && !is_constant(inner)) return outer * inner;
  const double factor = is_constant(outer) ? outer->value : inner->value;
  const Field& other = is_constant(outer) ? inner : outer;
  if (other->op == Op::Neg) return -factor * operand(other, 0);
  if (other->op == Op::Mul && is_constant(operand(other, 0)) && std::isnormal(factor * other->operands[0]->value)) {
    return factor * other->operands[0]->value * operand(other, 1);
  }
  return factor * other;
}

/// The derivative of a**b with respect to a.
inline Field slope_of_power(const Field& a, const Field& b) {
  return where(is_constant(b) ? 0.0 : (a == 0.0) & (b == 0.0), 0.0, b * pow(a, b - 1.0));
}

/// The derivative of f with respect to its operand i. An integral has none, since it sums over its operand.
inline Field partial(const Field& f, std::size_t i) {
  if (f->op == Op::Series) return series_field(differentiated(payload<Series>(f), i), operands(f));
  if (f->op == Op::External || f->op == Op::Unknown) {
    std::vector<int> orders = payload<Call>(f).orders;
    ++orders[i];
    return call_field(f->op, payload<Call>(f).function, orders, operands(f));
  }
  const Field a = operand(f, 0), b = f->operand_count > 1 ? operand(f, 1) : a;
  const auto erf_slope = static_cast<double>(2 / std::sqrt(pi));  // at zero
  switch (f->op) {
#define TENSORTOC_ENTRY(op, operands, name, function, traits, value, kernel, derivative) \
  case Op::op:                                                                           \
    return (derivative);
    TENSORTOC_ELEMENTWISE_OPS(TENSORTOC_ENTRY)  // NOLINT(bugprone-branch-clone): many derivatives are 0
#undef TENSORTOC_ENTRY
    default:
      throw Error(std::string(name_of(f->op)) + " is not an elementwise operation.");
  }
}

inline Field is_infinite(const Field& f) { return abs(f) == HUGE_VAL; }

/// Where the tail of a quotient is flat, as that of 1 / (1 + exp(x)) is, though the rule gives 0 * infinity.
inline Field is_flat_tail(const Field& quotient, const Field& change) {
  return is_infinite(change) & (abs(operand(quotient, 1)) > 1e30) & (abs(quotient) < 1e-20);
}

/// Whether f is such a condition. No place at which it changes is a kink or a jump.
inline bool marks_flat_tail(const Field& f) {
  if (f->op != Op::And || operand(f, 0)->op != Op::And) return false;
  const Field first = operand(operand(f, 0), 0), last = operand(f, 1);
  return first->op == Op::Equal && operand(first, 1).is(HUGE_VAL) && last->op == Op::Less && operand(last, 1).is(1e-20);
}

/// f's share of the chain rule through its operand i, which changes by `change`. Where a selection holds that operand
/// still, as in sqrt(maximum(x, 0) * y), the share is zero even if f has an infinite slope there.
inline Field share_of(const Field& f, std::size_t i, const Field& change) {
  const Field slope = partial(f, i);
  Field share = chained(slope, change);
  const bool steep = has_trait(f->op, OpTrait::Steep) || (f->op == Op::Pow && !(f->operands[1]->value >= 1));
  if (!steep || !has(operand(f, i), Selects)) return share;
  return where((change == 0.0) & is_infinite(slope), 0.0, share);
}

/// A piecewise constant field that changes where the node f has a kink or a jump of its own; 0 if it has none.
inline Field piece_of(const Field& f) {
  if (!has_trait(f->op, OpTrait::Kinks | OpTrait::Jumps)) return 0.0;
  if (has_trait(f->op, OpTrait::Stepwise)) return f;
  const Field a = operand(f, 0), b = f->operand_count > 1 ? operand(f, 1) : a;
  switch (f->op) {
    case Op::Max:
    case Op::Min:
      return a < b;
    case Op::Mod:
    case Op::Fmod:
      return floor_divide(a, b);
    case Op::CopySign:
      return (a < 0.0) + 2.0 * (b < 0.0);
    default:
      return a < 0.0;
  }
}

/// Whether the node f can jump where its operands are continuous.
inline bool can_jump(const Field& f) {
  if (f->op == Op::Atan2 && f->operands[1]->value > 0) return false;
  return has_trait(f->op, OpTrait::Jumps) && !piece_of(f).is(0.0);
}

}  // namespace tensortoc::detail

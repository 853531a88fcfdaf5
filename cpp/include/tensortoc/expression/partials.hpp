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

/// The derivative of f with respect to its operand i. Not for Where, Max, Min and Integral, which select or sum.
inline Field partial(const Field& f, std::size_t i) {
  if (f->op == Op::Series) return series_field(differentiated(payload<Series>(f), i), operands(f));
  if (f->op == Op::External || f->op == Op::Unknown) {
    std::vector<int> orders = payload<Call>(f).orders;
    ++orders[i];
    return call_field(f->op, payload<Call>(f).function, orders, operands(f));
  }
  const Field a = operand(f, 0), b = f->operand_count > 1 ? operand(f, 1) : a;
  const double ln2 = std::log(2.0), gauss = static_cast<double>(2 / std::sqrt(pi));
  switch (f->op) {
    case Op::Neg:
      return -1.0;
    case Op::Abs:
      return where(a == 0.0, 1.0, sign(a));  // one side's slope, which keeps abs(x)**2 smooth
    case Op::Sqrt:
      return 0.5 / f;
    case Op::Cbrt:
      return 1.0 / (3.0 * (f * f));
    case Op::Sin:
      return cos(a);
    case Op::Cos:
      return -sin(a);
    case Op::Tan:
      return 1.0 + f * f;
    case Op::Asin:
    case Op::Acos:
      return (f->op == Op::Asin ? 1.0 : -1.0) / sqrt((1.0 - a) * (1.0 + a));
    case Op::Atan:
      return 1.0 / (1.0 + a * a);
    case Op::Sinh:
      return cosh(a);
    case Op::Cosh:
      return sinh(a);
    case Op::Tanh:
      return 1.0 - f * f;
    case Op::Asinh:
      return 1.0 / hypot(a, 1.0);
    case Op::Acosh:
      return 1.0 / (sqrt(a - 1.0) * sqrt(a + 1.0));
    case Op::Atanh:
      return 1.0 / ((1.0 - a) * (1.0 + a));
    case Op::Exp:
      return f;
    case Op::Exp2:
      return ln2 * f;
    case Op::Expm1:
      return exp(a);
    case Op::Log:
      return 1.0 / a;
    case Op::Log2:
      return (1 / ln2) / a;
    case Op::Log10:
      return (1 / std::log(10.0)) / a;
    case Op::Log1p:
      return 1.0 / (1.0 + a);
    case Op::Erf:
    case Op::Erfc:
      return (f->op == Op::Erf ? gauss : -gauss) * exp(-(a * a));
    case Op::Add:
      return 1.0;
    case Op::Sub:
      return i == 0 ? 1.0 : -1.0;
    case Op::Mul:
    case Op::Fma:
      return i == 0 ? b : i == 1 ? a : 1.0;
    case Op::Div:
      return i == 0 ? 1.0 / b : -(f / b);
    case Op::Pow:
      if (i == 1) return where(a == 0.0, 0.0, f * log(a));
      return where(is_constant(b) ? 0.0 : (a == 0.0) & (b == 0.0), 0.0, b * pow(a, b - 1.0));
    case Op::Atan2:
      return (i == 0 ? b : -a) / hypot(a, b) / hypot(a, b);
    case Op::Hypot:
      return (i == 0 ? a : b) / f;
    case Op::Mod:
      return i == 0 ? 1.0 : -floor_divide(a, b);
    case Op::Fmod:
      return i == 0 ? 1.0 : rint((f - a) / b);
    case Op::CopySign:
      return i == 0 ? sign(a) * copysign(1.0, b) : 0.0;
    case Op::Sinc:
      return i == 0 ? apply(Op::Sinc, a, b + 1.0) : 0.0;
    default:
      return 0.0;  // piecewise constant
  }
}

inline Field is_infinite(const Field& f) { return abs(f) == HUGE_VAL; }

/// f's share of the chain rule through its operand i, which changes by `change`. Where a selection holds that operand
/// still, as in sqrt(maximum(x, 0) * y), the share is zero even if f has an infinite slope there.
inline Field share_of(const Field& f, std::size_t i, const Field& change) {
  const Field slope = partial(f, i);
  Field share = chained(slope, change);
  const bool steep = f->op == Op::Sqrt || f->op == Op::Cbrt || f->op == Op::Asin || f->op == Op::Acos ||
                     f->op == Op::Acosh || (f->op == Op::Pow && !(f->operands[1]->value >= 1));
  if (!steep || !has(operand(f, i), Selects)) return share;
  return where((change == 0.0) & is_infinite(slope), 0.0, share);
}

/// A piecewise constant field that changes where the node f has a kink or a jump of its own; 0 if it has none.
inline Field piece_of(const Field& f) {
  if (arity(f->op) == 0) return 0.0;
  const Field a = operand(f, 0), b = f->operand_count > 1 ? operand(f, 1) : a;
  if (is_comparison(f->op) || (f->op >= Op::Floor && f->op <= Op::Sign) || f->op == Op::FloorDiv) return f;
  switch (f->op) {
    case Op::Abs:
    case Op::Cbrt:
    case Op::Atan2:
      return a < 0.0;
    case Op::Max:
    case Op::Min:
      return a < b;
    case Op::Mod:
    case Op::Fmod:
      return floor_divide(a, b);
    case Op::CopySign:
      return (a < 0.0) + 2.0 * (b < 0.0);
    default:
      return 0.0;
  }
}

/// Whether the node f can jump where its operands are continuous.
inline bool can_jump(const Field& f) {
  if (f->op == Op::Atan2 && f->operands[1]->value > 0) return false;
  return f->op != Op::Abs && f->op != Op::Cbrt && f->op != Op::Max && f->op != Op::Min && !piece_of(f).is(0.0);
}

}  // namespace tensortoc::detail

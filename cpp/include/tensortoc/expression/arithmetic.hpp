// Builders of elementwise nodes.
//
// A user's formula is kept as written: nothing is reordered or contracted, so + - * / round as they do in NumPy,
// and a jump falls on the same side in a restriction as on the tape.
#pragma once

#include "tensortoc/expression/field.hpp"

namespace tensortoc {
namespace detail {

inline Field apply(Op op, const Field& a) {
  if (is_constant(a)) return scalar_value(op, a->value, 0, 0);
  if (op == Op::Neg && a->op == Op::Neg) return operand(a, 0);
  return make_field(op, {a.node()});
}

/// Only rewrites that keep every bit of the result.
inline Field apply(Op op, const Field& a, const Field& b) {
  if (op == Op::Sinc && !(is_constant(b) && b->value >= 0 && b->value <= 4 * limits::derivative_order)) {
    throw LimitError("The order of this derivative of sinc is out of range.");
  }
  if (is_constant(a) && is_constant(b)) return scalar_value(op, a->value, b->value, 0);
  if (op == Op::Mul && is_constant(b)) return apply(op, b, a);
  if (op == Op::Mul && a.is(1.0)) return b;
  if (op == Op::Mul && a.is(-1.0)) return apply(Op::Neg, b);
  if ((op == Op::Div || op == Op::Pow) && b.is(1.0)) return a;
  if (op == Op::Pow && b.is(0.0)) return 1.0;
  if (op == Op::Sub && b.is(0.0) && !std::signbit(b->value)) return a;
  return make_field(op, {a.node(), b.node()});
}

inline Field apply(Op op, const Field& a, const Field& b, const Field& c) {
  if (op == Op::Where && is_constant(a)) return a->value != 0 ? b : c;
  if (op == Op::Where && b.is(c)) return b;
  if (op == Op::Fma && is_constant(a) && is_constant(b)) return apply(Op::Add, a->value * b->value, c);
  return make_field(op, {a.node(), b.node(), c.node()});
}

// The builders below also drop terms that are zero, for graphs that the library derives.

inline Field negated(const Field& a) {
  if (a->op == Op::Mul && is_constant(operand(a, 0))) return apply(Op::Mul, -a->operands[0]->value, operand(a, 1));
  return a.is(0.0) ? a : apply(Op::Neg, a);
}

inline Field plus(const Field& a, const Field& b) { return a.is(0.0) ? b : b.is(0.0) ? a : apply(Op::Add, a, b); }

inline Field minus(const Field& a, const Field& b) {
  if (a.is(b) && !has(a, Singular)) return 0.0;
  return b.is(0.0) ? a : a.is(0.0) ? negated(b) : apply(Op::Sub, a, b);
}

/// Whether a * b may be taken as zero. 0 * (y / 0) may not: it stands for a limit that nobody took.
inline bool vanishes(const Field& a, const Field& b) {
  return (a.is(0.0) && !has(b, Singular)) || (b.is(0.0) && !has(a, Singular));
}

inline Field times(const Field& a, const Field& b) { return vanishes(a, b) ? 0.0 : apply(Op::Mul, a, b); }

inline Field over(const Field& a, const Field& b) {
  return a.is(0.0) && !is_constant(b) && !has(b, Singular) ? a : apply(Op::Div, a, b);
}

/// a * b + c, rounded once where the processor can.
inline Field fused(const Field& a, const Field& b, const Field& c) {
  const auto trivial = [](const Field& f) { return f.is(0.0) || f.is(1.0) || f.is(-1.0); };
  if (a.is(-1.0) || b.is(-1.0)) return minus(c, a.is(-1.0) ? b : a);
  if (trivial(a) || trivial(b) || c.is(0.0)) return plus(c, times(a, b));
  return apply(Op::Fma, a, b, c);
}

}  // namespace detail

// The public function of each row of the table: sin(a), pow(a, b), a + b, where(a, b, c) and so on.
#define TENSORTOC_FUNCTION_1(op, function) \
  inline Field function(const Field& a) { return detail::apply(detail::Op::op, a); }
#define TENSORTOC_FUNCTION_2(op, function) \
  inline Field function(const Field& a, const Field& b) { return detail::apply(detail::Op::op, a, b); }
#define TENSORTOC_FUNCTION_3(op, function)                                \
  inline Field function(const Field& a, const Field& b, const Field& c) { \
    return detail::apply(detail::Op::op, a, b, c);                        \
  }
#define TENSORTOC_ENTRY(op, operands, name, function, ...) TENSORTOC_FUNCTION_##operands(op, function)
TENSORTOC_PUBLIC_OPS(TENSORTOC_ENTRY)
#undef TENSORTOC_ENTRY
#undef TENSORTOC_FUNCTION_1
#undef TENSORTOC_FUNCTION_2
#undef TENSORTOC_FUNCTION_3

inline Field operator>(const Field& a, const Field& b) { return b < a; }
inline Field operator>=(const Field& a, const Field& b) { return b <= a; }
inline Field sinc(const Field& a) { return detail::apply(detail::Op::Sinc, a, 0.0); }

}  // namespace tensortoc

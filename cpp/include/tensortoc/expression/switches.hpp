// Tells the smooth pieces of a field apart along one axis.
#pragma once

#include "tensortoc/expression/derivative.hpp"

namespace tensortoc::detail {

/// What decides the piece of a node that has several: it has a kink or a jump where this passes certain values.
inline Field switch_of(const Field& f) {
  const Field a = operand(f, 0), b = f->operand_count > 1 ? operand(f, 1) : a;
  if (is_comparison(f->op) || f->op == Op::Max || f->op == Op::Min) return a - b;
  return f->op == Op::Mod || f->op == Op::Fmod || f->op == Op::FloorDiv ? a / b : f->op == Op::CopySign ? b : a;
}

/// A field that is constant between two places of the axis only if all the nodes are smooth there. It also changes
/// where a switch turns round, so that a narrow piece cannot hide between two samples, and at each
/// exponential peak or front that is narrow beside `extent`.
inline Field piece_number(const std::vector<Field>& nodes, const Axis& axis, double extent) {
  Degree degree(axis);
  Differentiation slope(axis);
  Field sum = 0.0;
  double count = 1;
  const auto add = [&](const Field& piece) {
    if (!is_constant(piece)) sum = fused(std::sin(++count), where(abs(piece) < 1e15, piece, 0.0), sum);
  };
  for (const Field& f : nodes) {
    if (!f.depends_on(axis)) continue;
    const bool has_front = f->op == Op::Tanh || f->op == Op::Cosh || f->op == Op::Erf || f->op == Op::Erfc;
    if ((has_front || f->op == Op::Exp || f->op == Op::Exp2) && !has(f, Opaque)) {
      const Field a = operand(f, 0), rate = slope(a);
      if (has_front) add(times(abs(rate) > 100 / extent, a < 0.0));
      add(times(abs(slope(rate)) > 2000 / (extent * extent), rate < 0.0));
    }
    const Field piece = piece_of(f);
    if (piece.is(0.0)) continue;
    add(piece);
    if (const Field decider = switch_of(f); !has(decider, Opaque) && degree(decider) > 1) add(slope(decider) < 0.0);
  }
  return sum;
}

}  // namespace tensortoc::detail

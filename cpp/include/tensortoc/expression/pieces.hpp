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
/// where a switch turns round, so that a narrow piece cannot hide between two samples.
inline Field piece_number(const std::vector<Field>& nodes, const Axis& axis) {
  Degree degree(axis);
  Differentiation slope(axis);
  Field sum = 0.0;
  double count = 1;
  const auto add = [&](const Field& piece) {
    sum = fused(std::sin(++count), where(abs(piece) < 1e15, piece, 0.0), sum);
  };
  for (const Field& f : nodes) {
    const Field piece = f.depends_on(axis) ? piece_of(f) : 0.0;
    if (piece.is(0.0)) continue;
    add(piece);
    if (const Field decider = switch_of(f); !has(decider, Opaque) && degree(decider) > 1) add(slope(decider) < 0.0);
  }
  return sum;
}

}  // namespace tensortoc::detail

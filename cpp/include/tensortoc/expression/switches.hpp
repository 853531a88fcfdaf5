// Where a field is not smooth, or changes fast, as the traits of its operations tell.
#pragma once

#include <numeric>

#include "tensortoc/expression/derivative.hpp"
#include "tensortoc/expression/spline_pieces.hpp"

namespace tensortoc::detail {

/// What decides the piece of a node that has several: it has a kink or a jump where this passes certain values.
inline Field switch_of(const Field& f) {
  const Field a = operand(f, 0), b = f->operand_count > 1 ? operand(f, 1) : a;
  if (is_comparison(f->op) || f->op == Op::Max || f->op == Op::Min) return a - b;
  return f->op == Op::Mod || f->op == Op::Fmod || f->op == Op::FloorDiv ? a / b : f->op == Op::CopySign ? b : a;
}

/// A reason to look closely at a node.
struct Mark {
  enum Kind : std::uint8_t {
    Switch,    ///< it has a kink or a jump where `piece` changes
    Knots,     ///< likewise, at the knots of a table whose argument is a formula
    Front,     ///< it changes only where `decider` is near zero
    Exponent,  ///< it is an exponential of `decider`
    Divisor,   ///< it or its slope is large where `decider` is near zero
  };
  Kind kind;
  Field decider;
  Field piece;  ///< piecewise constant; it returns to no value while the decider is monotone
};

/// The number of the piece of a spline in which the argument lies.
inline Field spline_piece(const Basis& basis, const Field& argument) {
  Basis steps{Basis::Kind::Spline, basis.lo, basis.hi, 0, SplinePieces::breaks_of(basis), basis.periodic};
  steps.size = steps.knots.size() - 1;
  std::vector<double> numbers(steps.size);
  std::iota(numbers.begin(), numbers.end(), 0.0);
  return series_field(Series({steps}, std::move(numbers)), {argument});
}

/// The marks of the node f itself. A function whose row in the table has no trait is taken to be singular where its
/// slope is large, so a new one is not passed over.
inline std::vector<Mark> marks_of(const Field& f) {
  std::vector<Mark> marks;
  if (f->op == Op::Series && payload<Series>(f).is_spline()) {
    for (std::size_t i = 0; i < f->operand_count; ++i) {
      const Field a = operand(f, i);
      if (a->op != Op::Coordinate) marks.push_back({Mark::Knots, a, spline_piece(payload<Series>(f).bases[i], a)});
    }
  }
  if (arity(f->op) == 0) return marks;
  const auto add = [&](Mark::Kind kind, const Field& decider) {
    if (kind != Mark::Divisor || decider->op != Op::Coordinate) marks.push_back({kind, decider, decider < 0.0});
  };
  const Field a = operand(f, 0), b = operand(f, f->operand_count - 1);
  if (f->op == Op::CopySign) {
    add(Mark::Switch, a);
    add(Mark::Switch, b);
  } else if (has_trait(f->op, OpTrait::Kinks | OpTrait::Jumps)) {
    // An equality holds at single places, or else between the switches of its operands.
    if (f->op != Op::Equal && f->op != Op::NotEqual) marks.push_back({Mark::Switch, switch_of(f), piece_of(f)});
  } else if (has_trait(f->op, OpTrait::Peak)) {
    add(Mark::Exponent, a);
  } else if (has_trait(f->op, OpTrait::Front | OpTrait::WideFront | OpTrait::Grows)) {
    add(Mark::Front, a);
  } else if (has_trait(f->op, OpTrait::Divides)) {
    add(Mark::Divisor, b);
  } else if (f->op == Op::Pow) {
    constexpr double high_power = 200;  // below this, cos(x)**b is wide enough for a grid to see
    if (!is_constant(b) || std::fabs(b->value) > high_power) add(Mark::Exponent, b * log(abs(a)));
    if (is_constant(b) && b->value < 0) add(Mark::Divisor, a);
  } else if (arity(f->op) == 1 && !has_trait(f->op, OpTrait::Tame | OpTrait::Steep)) {
    const Field slope = partial(f, 0);
    add(Mark::Divisor, slope->op == Op::Div && is_constant(operand(slope, 0)) ? operand(slope, 1) : 1.0 / slope);
  }
  return marks;
}

/// Whether f has a kink, a jump or a knot whose place depends on the axis.
inline bool switches_along(const Field& f, const Axis& axis) {
  for (const Field& node :
       postorder({f}, [](const Field& own) { return has(own, Piecewise) && !marks_flat_tail(own); })) {
    if (!node.depends_on(axis) || !has(node, Piecewise)) continue;
    if (node->op == Op::Series && payload<Series>(node).is_spline()) return true;
    for (const Mark& mark : marks_of(node)) {
      if (mark.kind == Mark::Switch) return true;
    }
  }
  return false;
}

/// The knots inside the axis of the tables that have it as an argument, ascending.
inline std::vector<double> knots_along(const std::vector<Field>& roots, const Axis& axis) {
  std::vector<double> knots;
  for (const Field& f : postorder(roots, [](const Field& own) { return has(own, Piecewise); })) {
    for (std::size_t i = 0; f->op == Op::Series && i < f->operand_count; ++i) {
      if (!operand(f, i).is(axis)) continue;
      const std::vector<double>& own = payload<Series>(f).bases[i].knots;
      const auto old = static_cast<std::ptrdiff_t>(knots.size());
      std::copy_if(own.begin(), own.end(), std::back_inserter(knots),
                   [&](double at) { return axis.lo() < at && at < axis.hi(); });
      std::inplace_merge(knots.begin(), knots.begin() + old, knots.end());
      knots.erase(std::unique(knots.begin(), knots.end()), knots.end());
    }
  }
  return knots;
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
    const bool has_front = has_trait(f->op, OpTrait::Front);
    if ((has_front || has_trait(f->op, OpTrait::Peak)) && !has(f, Opaque)) {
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

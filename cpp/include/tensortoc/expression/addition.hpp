// The addition theorems, which turn sin, cos and exp of a sum into products that each have one factor along an axis.
#pragma once

#include <optional>

#include "tensortoc/expression/separate.hpp"

namespace tensortoc::detail {

/// An argument as own + shift + rest, where `own` is a polynomial in one axis and `rest` is free of that axis.
class SplitArgument {
 public:
  Field own, rest = 0.0;
  double shift = 0;

  /// Nothing if the argument has no such form, or if the theorems would lose digits on it.
  /// Neither `own` nor `shift` is larger than `largest` on the axis.
  static std::optional<SplitArgument> of(Field f, const Axis& axis, double largest) {
    SplitArgument parts;
    std::vector<Field> others;  // from the outermost sum in
    double scale = 1;
    while (f->operand_count > 0) {
      const bool sum = f->op == Op::Add || f->op == Op::Sub;
      const std::size_t along = operand(f, 0).depends_on(axis) ? 0 : f->operand_count - 1;
      const Field inner = operand(f, along), other = operand(f, f->operand_count - 1 - along);
      const double inner_scale = f->op == Op::Sub && along == 1 ? -scale : scale;
      if (axis_count(f) == 1 && !(sum && is_constant(other) && separates(inner_scale * inner, axis, largest))) break;
      if (sum && !other.depends_on(axis)) {
        const double other_scale = f->op == Op::Sub && along == 0 ? -scale : scale;
        is_constant(other) ? void(parts.shift += other_scale * other->value) : others.push_back(other_scale * other);
        scale = inner_scale;
      } else if (f->op == Op::Neg) {
        scale = -scale;
      } else if (is_constant(other) && (f->op == Op::Mul || (f->op == Op::Div && along == 0))) {
        scale = f->op == Op::Mul ? scale * other->value : scale / other->value;
      } else {
        return std::nullopt;
      }
      f = inner;
    }
    parts.own = scale * f;
    if (!separates(parts.own, axis, largest) || !(std::fabs(parts.shift) <= largest)) return std::nullopt;
    for (auto term = others.rbegin(); term != others.rend(); ++term) parts.rest = plus(parts.rest, *term);
    return parts;
  }

 private:
  static constexpr double least_span = 0.5, most_spans_from_zero = 4;

  /// The products round to the size of their factors. That is the size of the function itself only if the term moves
  /// it by a good part of a radian, and is not much larger than that move: a large term may cancel against the rest.
  /// Three values bound a parabola.
  static bool separates(const Field& term, const Axis& axis, double largest) {
    if (Degree(axis)(term) > 2) return false;
    double least = HUGE_VAL, most = -HUGE_VAL;
    for (const double place : {axis.lo(), axis.lo() / 2 + axis.hi() / 2, axis.hi()}) {
      const Field value = term.at(axis, place);
      if (!is_constant(value) || !(std::fabs(value->value) <= largest)) return false;
      least = std::min(least, value->value), most = std::max(most, value->value);
    }
    return most - least >= least_span && std::max(most, -least) <= most_spans_from_zero * (most - least);
  }
};

/// map(f), for a linear map along the axis, from the map of functions of that axis alone. All of the map's restrictions
/// then share the other factors. Nothing unless f is the sine, cosine or exponential of a suitable sum.
template <class Map>
std::optional<Field> mapped_by_addition(const Field& f, const Axis& axis, const Map& map) {
  if ((f->op != Op::Sin && f->op != Op::Cos && f->op != Op::Exp) || axis_count(f) < 2) return std::nullopt;
  if (has(f, HasUnknown) || has(f, Singular)) return std::nullopt;
  // The factors of an exponential must stay far from the limits of float32.
  const std::optional<SplitArgument> parts = SplitArgument::of(operand(f, 0), axis, f->op == Op::Exp ? 10 : 1e4);
  if (!parts) return std::nullopt;
  const auto& [own, rest, shift] = *parts;
  if (f->op == Op::Exp) return times(times(std::exp(shift), map(exp(own))), exp(rest));
  const Field of_sine = map(sin(own)), of_cosine = map(cos(own));
  const Field sine = fused(std::sin(shift), of_cosine, times(std::cos(shift), of_sine));
  const Field cosine = fused(-std::sin(shift), of_sine, times(std::cos(shift), of_cosine));
  if (f->op == Op::Sin) return fused(sine, cos(rest), times(cosine, sin(rest)));
  return fused(negated(sine), sin(rest), times(cosine, cos(rest)));
}

}  // namespace tensortoc::detail

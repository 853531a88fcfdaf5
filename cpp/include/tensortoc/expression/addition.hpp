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

/// An upper bound on |f| over its box, by the triangle inequality: infinity unless its form gives one.
inline double size_bound(const Field& root) {
  NodeMap<double> bounds;
  const auto opens = [](const Field& f, std::size_t) { return is_arithmetic(f->op) || f->op == Op::Pow; };
  return fold(root, bounds, opens, [&](const Field& f) -> double {
    const auto of = [&](std::size_t i) { return bounds.of(f, i); };
    const double number = f->operand_count == 2 && is_constant(operand(f, 1)) ? f->operands[1]->value : 0;
    switch (f->op) {
        // clang-format off
      case Op::Constant: return std::fabs(f->value);
      case Op::Coordinate: return std::max(-Axis(f).lo(), Axis(f).hi());
      case Op::Neg: case Op::Abs: return of(0);
      case Op::Add: case Op::Sub: return of(0) + of(1);
      case Op::Mul: return of(0) * of(1);
      case Op::Fma: return of(0) * of(1) + of(2);
      case Op::Div: return number != 0 ? of(0) / std::fabs(number) : HUGE_VAL;
      case Op::Pow: return number > 0 ? std::pow(of(0), number) : HUGE_VAL;
      case Op::Sin: case Op::Cos: case Op::Tanh: return 1;
      default: return HUGE_VAL;
        // clang-format on
    }
  });
}

/// map(f), for a linear map along the axis, from the map of functions of that axis alone. All of the map's restrictions
/// then share the other factors. Nothing unless f is the sine, cosine or exponential of a suitable sum.
template <class Map>
std::optional<Field> mapped_by_addition(const Field& f, const Axis& axis, const Map& map) {
  if ((f->op != Op::Sin && f->op != Op::Cos && f->op != Op::Exp) || axis_count(f) < 2) return std::nullopt;
  if (has(f, HasUnknown) || has(f, Singular)) return std::nullopt;
  // The factors of an exponential must stay within the limits of float32.
  constexpr double largest_exponent = 10, largest_other_exponent = 80, largest_angle = 1e4;
  const bool grows = f->op == Op::Exp;
  const auto parts = SplitArgument::of(operand(f, 0), axis, grows ? largest_exponent : largest_angle);
  if (!parts || (grows && !(size_bound(parts->rest) <= largest_other_exponent))) return std::nullopt;
  const auto& [own, rest, shift] = *parts;
  if (grows) return times(times(std::exp(shift), map(exp(own))), exp(rest));
  const Field of_sine = map(sin(own)), of_cosine = map(cos(own));
  const Field sine = fused(std::sin(shift), of_cosine, times(std::cos(shift), of_sine));
  const Field cosine = fused(-std::sin(shift), of_sine, times(std::cos(shift), of_cosine));
  if (f->op == Op::Sin) return fused(sine, cos(rest), times(cosine, sin(rest)));
  return fused(negated(sine), sin(rest), times(cosine, cos(rest)));
}

}  // namespace tensortoc::detail

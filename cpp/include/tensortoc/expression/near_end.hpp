// Rewrites a field in terms of the distance t from one end of a range, with no loss of digits as t goes to 0.
//
// At x = 1 - t, the float 1 - x is a multiple of 1e-16. So each node is carried as its value at the end and its change
// from there, which has a formula that does not cancel. 1 - x * x then has the base 0 and the change t (2 - t).
#pragma once

#include "tensortoc/expression/substitute.hpp"

namespace tensortoc::detail {

class NearEnd {
 public:
  /// In the results, `axis` stands for the distance from `end` in the direction of `other`.
  /// A node with no rule, such as a black box, sees a rounded place. With `blur`, that place stays so far from the end,
  /// which shows how much the rounding matters.
  NearEnd(const Axis& axis, double end, double other, double blur = 0)
      : axis_(axis), plainly_(axis, position(axis, end, other, blur).value) {
    memo_.insert(axis, position(axis, end, other, end == 0 ? 0 : std::min(blur, 0x1p-49 * std::fabs(end))));
  }

  Field operator()(const Field& root) {
    const auto enter = [this](const Field& f, std::size_t) {
      return f.depends_on(axis_) && (arity(f->op) > 0 || f->op == Op::Integral);
    };
    return fold(root, memo_, enter, [this](const Field& f) { return split(f); }).value;
  }

 private:
  /// A base this small beside its terms is a zero that rounding has missed, as that of cos(x) at pi / 2 is.
  static constexpr double missed_zero = 0x1p-50;

  /// `value` is base + change, computed in whichever way keeps more digits.
  struct Split {
    Field base, change, value;
  };

  static Split position(const Axis& axis, double end, double other, double blur) {
    const Field change = end < other ? Field(axis) : -axis;
    const double inside = std::nextafter(end + std::copysign(blur, other - end), other);
    return {end, change, end < other ? maximum(end + change, inside) : minimum(end + change, inside)};
  }

  static Split fixed(const Field& f) { return {f, 0.0, f}; }
  /// For what has no rule. It keeps the digits that its operands have.
  static Split whole(const Field& value) { return {0.0, value, value}; }
  static Split chosen(const Field& condition, const Split& a, const Split& b) {
    return {where(condition, a.base, b.base), where(condition, a.change, b.change), where(condition, a.value, b.value)};
  }
  static Split if_finite(const Split& a) { return chosen(abs(a.base) < HUGE_VAL, a, whole(a.value)); }
  static Field snapped(const Field& base, const Field& terms) {
    return where(abs(base) < missed_zero * terms, 0.0, base);
  }
  static Field scaled(const Field& a, const Field& b) { return a.is(0.0) || b.is(0.0) ? 0.0 : a * b; }

  static Split negative(const Split& a) { return {-a.base, negated(a.change), -a.value}; }

  static Split sum(const Split& a, const Split& b) {
    const Field base = snapped(a.base + b.base, abs(a.base)), change = plus(a.change, b.change);
    const Field closer = abs(base) + abs(a.change) + abs(b.change) < abs(a.value) + abs(b.value);
    return if_finite({base, change, where(closer, base + change, a.value + b.value)});
  }
  static Split difference(const Split& a, const Split& b) { return sum(a, negative(b)); }

  static Split product(const Split& a, const Split& b) {
    return if_finite({a.base * b.base, plus(scaled(a.base, b.change), scaled(a.change, b.value)), a.value * b.value});
  }

  static Split quotient(const Split& a, const Split& b) {
    const Field base = a.base / b.base;
    return if_finite({base, (a.change - scaled(base, b.change)) / b.value, a.value / b.value});
  }

  static Split power(const Split& a, const Split& b, const Field& base, const Field& value) {
    const Field growth = plus(b.value * log1p(a.change / a.base), scaled(b.change, log(a.base)));
    return if_finite({base, where(a.base == 0.0, value - base, base * expm1(growth)), value});
  }

  static Split logarithm(const Split& a) {
    const Field base = where(abs(a.base - 1.0) < missed_zero, 0.0, log(a.base)), change = log1p(a.change / a.base);
    return if_finite({base, change, where(abs(a.change) < 0.5 * a.base, base + change, log(a.value))});
  }

  /// The sine or the cosine.
  static Split wave(Op op, const Split& a) {
    const Field sine = snapped(sin(a.base), abs(a.base)), cosine = snapped(cos(a.base), abs(a.base));
    const Field base = op == Op::Sin ? sine : cosine, slope = op == Op::Sin ? cosine : -sine;
    const Field half = sin(0.5 * a.change), change = scaled(slope, sin(a.change)) - scaled(2.0 * base, half * half);
    return {base, change, where(abs(a.change) < abs(a.value), base + change, apply(op, a.value))};
  }

  static Split exponential(Op op, const Split& a, double rate) {
    const Field scale = exp(rate * a.base);
    return if_finite({apply(op, a.base), scale * expm1(rate * a.change), apply(op, a.value)});
  }

  Split split(const Field& f) {
    if (!f.depends_on(axis_)) return fixed(f);
    if (f->op == Op::Integral) return whole(rebuilt(f, {memo_.of(f, 0).value, operand(f, 1)}));
    if (arity(f->op) == 0) return whole(plainly_(f));
    std::vector<Field> values;
    values.reserve(f->operand_count);
    for (std::size_t i = 0; i < f->operand_count; ++i) values.push_back(memo_.of(f, i).value);
    const Field value = rebuilt(f, values);
    const Split &a = memo_.of(f, 0), &b = memo_.of(f, f->operand_count > 1 ? 1 : 0), one = fixed(1.0);
    if (is_comparison(f->op)) {
      const Split gap = difference(a, b);
      return whole(where(abs(gap.value) < HUGE_VAL, apply(f->op, gap.value, 0.0), value));
    }
    switch (f->op) {
      case Op::Neg:
        return negative(a);
      case Op::Add:
        return sum(a, b);
      case Op::Sub:
        return difference(a, b);
      case Op::Mul:
        return product(a, b);
      case Op::Fma:
        return sum(product(a, b), memo_.of(f, 2));
      case Op::Div:
        return quotient(a, b);
      case Op::Pow:
        return power(a, b, pow(a.base, b.base), value);
      case Op::Sqrt:
      case Op::Cbrt:
        return power(a, fixed(f->op == Op::Sqrt ? 0.5 : 1.0 / 3), apply(f->op, a.base), value);
      case Op::Hypot:
        return power(sum(product(a, a), product(b, b)), fixed(0.5), hypot(a.base, b.base), value);
      case Op::Abs:
        return chosen(a.value < 0.0, negative(a), a);
      case Op::Max:
      case Op::Min: {
        const Field gap = difference(a, b).value;
        return chosen(gap < 0.0, f->op == Op::Max ? b : a, chosen(gap >= 0.0, f->op == Op::Max ? a : b, whole(value)));
      }
      case Op::Where:
        return chosen(a.value, b, memo_.of(f, 2));
      case Op::Sin:
      case Op::Cos:
        return wave(f->op, a);
      case Op::Tan:
        return quotient(wave(Op::Sin, a), wave(Op::Cos, a));
      case Op::Exp:
      case Op::Expm1:
      case Op::Exp2:
        return exponential(f->op, a, f->op == Op::Exp2 ? std::log(2.0) : 1.0);
      case Op::Sinh:
      case Op::Cosh: {
        const Field slope = apply(f->op == Op::Sinh ? Op::Cosh : Op::Sinh, a.base + 0.5 * a.change);
        return if_finite({apply(f->op, a.base), 2.0 * slope * sinh(0.5 * a.change), value});
      }
      case Op::Tanh:
        return {tanh(a.base), sinh(a.change) / (cosh(a.base) * cosh(a.value)), value};
      case Op::Log:
        return logarithm(a);
      case Op::Log2:
      case Op::Log10:
        return product(fixed(1 / std::log(f->op == Op::Log2 ? 2.0 : 10.0)), logarithm(a));
      case Op::Log1p:
        return logarithm(sum(one, a));
      case Op::Atanh:
        return product(fixed(0.5), difference(logarithm(sum(one, a)), logarithm(difference(one, a))));
      case Op::Asin:
      case Op::Acos: {
        const Field root = sqrt(difference(one, a).value * sum(one, a).value);
        return whole(f->op == Op::Asin ? atan2(a.value, root) : atan2(root, a.value));
      }
      case Op::Acosh:
        return whole(2.0 * asinh(sqrt(0.5 * difference(a, one).value)));
      default:
        return whole(value);
    }
  }

  Axis axis_;
  Substitution plainly_;
  NodeMap<Split> memo_;
};

}  // namespace tensortoc::detail

// What a graph's shape says about its dependence on one axis: free factors, polynomial degree, linear maps.
#pragma once

#include <limits>

#include "tensortoc/expression/substitute.hpp"

namespace tensortoc::detail {

/// Splits a product into the factors that depend on an axis and those that do not.
class Factoring {
 public:
  struct Factors {
    Field dependent, free;
  };

  explicit Factoring(Axis axis) : axis_(std::move(axis)) {}

  const Factors& operator()(const Field& root) {
    const auto splits = [this](const Field& f, std::size_t = 0) {
      return (f->op == Op::Mul || f->op == Op::Div || f->op == Op::Neg) && f.depends_on(axis_) && axis_count(f) > 1;
    };
    return fold(root, memo_, splits, [&](const Field& f) -> Factors {
      if (!f.depends_on(axis_)) return {1.0, f};
      if (!splits(f)) return {f, 1.0};
      const Factors& a = memo_.of(f, 0);
      if (f->op == Op::Neg) return {a.dependent, -a.free};
      const Factors& b = memo_.of(f, 1);
      const Field free = apply(f->op, a.free, b.free);
      if (is_constant(free)) return {f, 1.0};
      return {apply(f->op, a.dependent, b.dependent), free};
    });
  }

 private:
  Axis axis_;
  NodeMap<Factors> memo_;
};

/// An upper bound on the degree of a field as a polynomial in one axis: infinity if it is none.
class Degree {
 public:
  explicit Degree(Axis axis) : axis_(std::move(axis)) {}

  double operator()(const Field& root) {
    double last = 0;  // once it is none, so is that of every node above, whatever its other operands
    return fold(
        root, memo_, [&](const Field& f, std::size_t) { return last != none && f.depends_on(axis_); },
        [&](const Field& f) {
          if (last != none) last = f.depends_on(axis_) ? rule(f) : 0;
          return last;
        });
  }

 private:
  static constexpr double none = std::numeric_limits<double>::infinity();

  double rule(const Field& f) {
    const auto of = [&](std::size_t i) { return memo_.of(f, i); };
    switch (f->op) {
      case Op::Coordinate:
        return 1;
      case Op::Neg:
      case Op::Integral:
        return of(0);
      case Op::Add:
      case Op::Sub:
        return std::max(of(0), of(1));
      case Op::Mul:
        return of(0) + of(1);
      case Op::Fma:
        return std::max(of(0) + of(1), of(2));
      case Op::Div:
        return of(1) == 0 ? of(0) : none;
      case Op::Where:
        return of(0) == 0 ? std::max(of(1), of(2)) : none;
      case Op::Pow: {
        const double power = f->operands[1]->value;
        return is_constant(operand(f, 1)) && power > 0 && power == std::floor(power) ? power * of(0) : none;
      }
      case Op::Series: {
        double sum = 0;
        for (std::size_t k = 0; k < f->operand_count; ++k) {
          const Basis& basis = payload<Series>(f).bases[k];
          if (of(k) == 0) continue;
          if (of(k) == none || basis.kind != Basis::Kind::Chebyshev) return none;
          sum += static_cast<double>(basis.degree()) * of(k);
        }
        return sum;
      }
      default:
        return none;
    }
  }

  Axis axis_;
  NodeMap<double> memo_;
};

/// A linear map that acts along one axis. It passes through sums and through factors that are free of the axis,
/// which keeps separable input separable.
class LinearMap {
 public:
  /// `of_one` is the map's result for the constant 1.
  LinearMap(const Axis& axis, Field of_one) : axis_(axis), of_one_(std::move(of_one)), factoring_(axis) {}
  virtual ~LinearMap() = default;

  Field operator()(const Field& root) {
    return fold(
        root, memo_, [this](const Field& f, std::size_t i) { return passes(f, i); },
        [this](const Field& f) { return rule(f); });
  }

 protected:
  /// The map on a field that depends on the axis and is not taken apart.
  virtual Field whole(const Field& f) = 0;
  /// Whether a sum or product that depends on the axis is worth taking apart.
  virtual bool opens(const Field& f) = 0;

  Axis axis_;

 private:
  bool varies(const Field& f, std::size_t i) const { return operand(f, i).depends_on(axis_); }

  bool passes(const Field& f, std::size_t i) {
    const Op op = f->op;
    const bool product = op == Op::Mul || op == Op::Fma;
    if (!(product || op == Op::Add || op == Op::Sub || op == Op::Neg || op == Op::Div)) return false;
    if (!f.depends_on(axis_) || !opens(f)) return false;
    if (product && i < 2) return varies(f, i) && !varies(f, 1 - i);
    return op != Op::Div || (i == 0 && !varies(f, 1));
  }

  /// a * b + rest, where a * b is the map of the product of f's first two operands.
  Field product(const Field& f, const Field& rest) {
    if (passes(f, 0)) return fused(memo_.of(f, 0), operand(f, 1), rest);
    if (passes(f, 1)) return fused(operand(f, 0), memo_.of(f, 1), rest);
    return plus(factored(operand(f, 0) * operand(f, 1)), rest);
  }

  Field factored(const Field& f) {
    if (!f.depends_on(axis_)) return times(of_one_, f);
    const Factoring::Factors& factors = factoring_(f);
    return times(factors.free, whole(factors.dependent));
  }

  Field rule(const Field& f) {
    if (f->op == Op::Fma && passes(f, 2)) return product(f, memo_.of(f, 2));
    if (f->op == Op::Mul && (passes(f, 0) || passes(f, 1))) return product(f, 0.0);
    if (f->operand_count == 0 || !passes(f, 0)) return factored(f);
    const Field& a = memo_.of(f, 0);
    if (f->op == Op::Neg) return negated(a);
    if (f->op == Op::Div) return over(a, operand(f, 1));
    return f->op == Op::Add ? plus(a, memo_.of(f, 1)) : minus(a, memo_.of(f, 1));
  }

  Field of_one_;
  Factoring factoring_;
  NodeMap<Field> memo_;
};

}  // namespace tensortoc::detail

// Fields as readable text of bounded length.
#pragma once

#include <cstdio>
#include <cstdlib>

#include "tensortoc/expression/function.hpp"
#include "tensortoc/expression/series.hpp"

namespace tensortoc {
namespace detail {

/// The number to at most `digits` digits, and no more than identify it.
inline std::string number_text(double value, int digits = 17) {
  char text[40] = {};
  for (int used = std::min(digits, 15); used <= digits; ++used) {
    std::snprintf(text, sizeof text, "%.*g", used, value + 0.0);
    if (std::strtod(text, nullptr) == value) break;
  }
  return text;
}

inline std::string joined(const std::vector<std::string>& parts, const std::string& separator = ", ") {
  std::string text;
  for (const std::string& part : parts) text += (&part == parts.data() ? "" : separator) + part;
  return text;
}

/// As in 1.5e-03, with this many decimals.
inline std::string exponent_text(double value, int decimals) {
  char text[40] = {};
  std::snprintf(text, sizeof text, "%.*e", decimals, value);
  return text;
}

/// Whole numbers as in (2, 0) or (2,).
template <class Whole>
std::string tuple_text(const std::vector<Whole>& numbers) {
  std::vector<std::string> parts;
  parts.reserve(numbers.size());
  for (const Whole number : numbers) parts.push_back(std::to_string(number));
  return "(" + joined(parts) + (parts.size() == 1 ? ",)" : ")");
}

inline std::string names_of(const std::vector<Axis>& axes) {
  std::vector<std::string> names;
  names.reserve(axes.size());
  for (const Axis& axis : axes) names.push_back(axis.name());
  return joined(names);
}

class Printer {
 public:
  explicit Printer(int nodes) : left_(nodes) {}

  /// `context` is the precedence below which f needs brackets.
  std::string operator()(const Field& f, int context = 0) {
    if (f->op == Op::Constant) return bracket(number_text(f->value, 15), f->value < 0 ? Sum : Atom, context);
    if (f->op == Op::Coordinate) return Axis(f).name();
    if (--left_ < 0) return "...";
    switch (f->op) {
      case Op::Neg:
        return bracket("-" + (*this)(operand(f, 0), Product), Sum, context);
      case Op::Fma:
        return infix(operand(f, 2), " + ", operand(f, 0) * operand(f, 1), Sum, context);
      case Op::Series:
        return series(f, context);
      case Op::Integral:
        return integral(f);
      case Op::External:
      case Op::Unknown:
        return call(f);
      case Op::Sinc: {
        const auto order = static_cast<std::size_t>(f->operands[1]->value);
        return "sinc" + std::string(order, '\'') + "(" + (*this)(operand(f, 0)) + ")";
      }
      default:
        break;
    }
    for (const Infix& form : infixes) {
      if (form.op == f->op) return infix(operand(f, 0), form.symbol, operand(f, 1), form.level, context);
    }
    return (f->op == Op::Abs ? "abs" : name_of(f->op)) + ("(" + arguments(f) + ")");
  }

 private:
  enum Level : std::uint8_t { Comparison = 1, Logic, Sum, Product, Power, Atom };
  struct Infix {
    Op op;
    const char* symbol;
    Level level;
  };
  static constexpr Infix infixes[] = {{Op::Add, " + ", Sum},           {Op::Sub, " - ", Sum},
                                      {Op::Mul, "*", Product},         {Op::Div, "/", Product},
                                      {Op::Pow, "**", Power},          {Op::Less, " < ", Comparison},
                                      {Op::Equal, " == ", Comparison}, {Op::LessEqual, " <= ", Comparison},
                                      {Op::And, " & ", Logic},         {Op::NotEqual, " != ", Comparison},
                                      {Op::Or, " | ", Logic}};

  static std::string bracket(const std::string& text, int level, int context) {
    return level < context ? "(" + text + ")" : text;
  }

  std::string infix(const Field& a, const char* symbol, const Field& b, Level level, int context) {
    const std::string left = (*this)(a, level == Sum || level == Product ? level : level + 1);
    return bracket(left + symbol + (*this)(b, level + 1), level, context);
  }

  std::string arguments(const Field& f) {
    std::vector<std::string> parts;
    for (const Field& argument : operands(f)) parts.push_back((*this)(argument));
    return joined(parts);
  }

  std::string integral(const Field& f) {
    const Axis axis(operand(f, 1));
    const auto& range = payload<Range>(f);
    const bool whole = range.lo == axis.lo() && range.hi == axis.hi();
    return (*this)(operand(f, 0), Atom) + ".integral(" + axis.name() +
           (whole ? "" : ", " + number_text(range.lo, 15) + ", " + number_text(range.hi, 15)) + ")";
  }

  std::string call(const Field& f) {
    const auto& called = payload<Call>(f);
    std::string text = called.function->name;
    std::vector<std::string> fixed;
    for (std::size_t k = 0; k < f->operand_count; ++k) {
      const Axis& axis = called.function->axes[k];
      const int order = called.orders[k];
      if (order > 0) text += ".d(" + axis.name() + (order > 1 ? ", " + std::to_string(order) : "") + ")";
      if (!operand(f, k).is(axis)) fixed.push_back(axis.name() + "=" + (*this)(operand(f, k)));
    }
    return fixed.empty() ? text : text + "(" + joined(fixed) + ")";
  }

  /// A short polynomial is shown in powers of the distance from the start of its range.
  std::string series(const Field& f, int context) {
    const auto& data = payload<Series>(f);
    const Basis& first = data.bases[0];
    if (data.bases.size() == 1 && first.kind == Basis::Kind::Chebyshev && first.size <= 6) {
      const Field distance = first.lo < 0 ? operand(f, 0) + -first.lo : operand(f, 0) - first.lo;
      Field sum = 0.0;
      Series slope = data;
      double factorial = 1;
      for (std::size_t k = 0; k < first.size; factorial *= static_cast<double>(++k)) {
        const double c = series_field(slope, {first.lo})->value / factorial;
        const Field power = pow(distance, static_cast<double>(k));
        sum = c < 0 ? minus(sum, times(-c, power)) : plus(sum, times(c, power));
        slope = differentiated(slope, 0);
      }
      return (*this)(sum, context);
    }
    std::vector<std::string> sizes;
    sizes.reserve(data.bases.size());
    for (const Basis& basis : data.bases) sizes.push_back(std::to_string(basis.size));
    const char* kind = data.is_spline() ? "spline" : first.kind == Basis::Kind::Fourier ? "fourier" : "chebyshev";
    return kind + ("(<" + joined(sizes, "x") + ">, " + arguments(f) + ")");
  }

  int left_;
};

}  // namespace detail

/// The formula, with "..." for all but its first `nodes` operations.
inline std::string to_string(const Field& f, int nodes = 40) { return detail::Printer(nodes)(f); }

}  // namespace tensortoc

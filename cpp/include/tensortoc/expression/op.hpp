// The kinds of node in an expression graph, and their values on plain numbers.
#pragma once

#include <cmath>
#include <cstdint>
#include <string>

#include "tensortoc/errors.hpp"
#include "tensortoc/expression/sinc.hpp"

namespace tensortoc::detail {

// Each entry: the enumerator, its name (NumPy's, where it has one), and its value in terms of a, b and c.
// Saved files hold the names, so a name never changes.
#define TENSORTOC_UNARY_OPS(X)       \
  X(Neg, "negative", -a)             \
  X(Abs, "absolute", std::fabs(a))   \
  X(Sqrt, "sqrt", std::sqrt(a))      \
  X(Cbrt, "cbrt", std::cbrt(a))      \
  X(Sin, "sin", std::sin(a))         \
  X(Cos, "cos", std::cos(a))         \
  X(Tan, "tan", std::tan(a))         \
  X(Asin, "arcsin", std::asin(a))    \
  X(Acos, "arccos", std::acos(a))    \
  X(Atan, "arctan", std::atan(a))    \
  X(Sinh, "sinh", std::sinh(a))      \
  X(Cosh, "cosh", std::cosh(a))      \
  X(Tanh, "tanh", std::tanh(a))      \
  X(Asinh, "arcsinh", std::asinh(a)) \
  X(Acosh, "arccosh", std::acosh(a)) \
  X(Atanh, "arctanh", std::atanh(a)) \
  X(Exp, "exp", std::exp(a))         \
  X(Exp2, "exp2", std::exp2(a))      \
  X(Expm1, "expm1", std::expm1(a))   \
  X(Log, "log", std::log(a))         \
  X(Log2, "log2", std::log2(a))      \
  X(Log10, "log10", std::log10(a))   \
  X(Log1p, "log1p", std::log1p(a))   \
  X(Erf, "erf", std::erf(a))         \
  X(Erfc, "erfc", std::erfc(a))      \
  X(Floor, "floor", std::floor(a))   \
  X(Ceil, "ceil", std::ceil(a))      \
  X(Trunc, "trunc", std::trunc(a))   \
  X(Rint, "rint", std::nearbyint(a)) \
  X(Sign, "sign", a > 0 ? 1 : a < 0 ? -1 : a == 0 ? 0 : a)

#define TENSORTOC_BINARY_OPS(X)                       \
  X(Add, "add", a + b)                                \
  X(Sub, "subtract", a - b)                           \
  X(Mul, "multiply", (a * b))                         \
  X(Div, "divide", a / b)                             \
  X(Pow, "power", raised(a, b))                       \
  X(Atan2, "arctan2", std::atan2(a, b))               \
  X(Hypot, "hypot", std::hypot(a, b))                 \
  X(Mod, "mod", floored_mod(a, b))                    \
  X(Fmod, "fmod", std::fmod(a, b))                    \
  X(FloorDiv, "floor_divide", floored_quotient(a, b)) \
  X(Max, "maximum", a > b || std::isnan(a) ? a : b)   \
  X(Min, "minimum", a < b || std::isnan(a) ? a : b)   \
  X(CopySign, "copysign", std::copysign(a, b))        \
  X(Less, "less", a < b)                              \
  X(LessEqual, "less_equal", a <= b)                  \
  X(Equal, "equal", a == b)                           \
  X(NotEqual, "not_equal", a != b)                    \
  X(And, "logical_and", a != 0 && b != 0)             \
  X(Or, "logical_or", a != 0 || b != 0)               \
  X(Sinc, "sinc", sinc_scalar(a, static_cast<int>(b)))  // b is a constant: the order of the derivative

#define TENSORTOC_TERNARY_OPS(X)   \
  X(Fma, "fma", std::fma(a, b, c)) \
  X(Where, "where", a != 0 ? b : c)

#define TENSORTOC_OTHER_OPS(X) \
  X(Constant, "constant", 0)   \
  X(Coordinate, "axis", 0)     \
  X(Series, "series", 0)       \
  X(Piece, "piece", 0)         \
  X(Integral, "integral", 0)   \
  X(External, "external", 0)   \
  X(Unknown, "unknown", 0)

#define TENSORTOC_OPS(X) TENSORTOC_UNARY_OPS(X) TENSORTOC_BINARY_OPS(X) TENSORTOC_TERNARY_OPS(X) TENSORTOC_OTHER_OPS(X)

enum class Op : std::uint8_t {
#define TENSORTOC_ENTRY(op, name, value) op,
  TENSORTOC_OPS(TENSORTOC_ENTRY)
#undef TENSORTOC_ENTRY
};

inline constexpr const char* op_names[] = {
#define TENSORTOC_ENTRY(op, name, value) name,
    TENSORTOC_OPS(TENSORTOC_ENTRY)
#undef TENSORTOC_ENTRY
};

inline const char* name_of(Op op) { return op_names[static_cast<int>(op)]; }

inline Op op_named(const std::string& name) {
  int index = 0;
  for (const char* known : op_names) {
    if (name == known) return static_cast<Op>(index);
    ++index;
  }
  throw Error("There is no operation named '" + name + "'.");
}

/// The number of operands of an elementwise operation, and 0 for any other node.
constexpr std::size_t arity(Op op) { return op < Op::Add ? 1 : op < Op::Fma ? 2 : op < Op::Constant ? 3 : 0; }

constexpr bool is_comparison(Op op) { return op >= Op::Less && op <= Op::NotEqual; }

/// Whether the operation has kinks or jumps of its own.
constexpr bool has_pieces(Op op) {
  return op == Op::Abs || op == Op::Cbrt || (op >= Op::Floor && op <= Op::Sign) || op == Op::Atan2 ||
         (op >= Op::Mod && op <= Op::Or);
}

/// The remainder with the sign of b.
inline double floored_mod(double a, double b) {
  const double rest = std::fmod(a, b);
  if (rest == 0) return std::copysign(0.0, b);
  return (rest < 0) != (b < 0) ? rest + b : rest;
}

/// The whole number that goes with floored_mod.
inline double floored_quotient(double a, double b) {
  if (b == 0) return a / b;
  const double rest = std::fmod(a, b);
  const double whole = std::nearbyint((a - rest) / b) - (rest != 0 && (rest < 0) != (b < 0) ? 1 : 0);
  return whole == 0 ? std::copysign(0.0, a / b) : whole;
}

/// Low powers as the tape computes them.
inline double raised(double a, double b) {
  if (b == 3 || b == 4) return a * a * (b == 3 ? a : a * a);
  return b == 0.5 ? std::sqrt(a) : b == 2 ? a * a : b == -1 ? 1 / a : std::pow(a, b);
}

inline double scalar_value(Op op, double a, double b, double c) {
  switch (op) {
#define TENSORTOC_ENTRY(op, name, value) \
  case Op::op:                           \
    return (value);
    TENSORTOC_UNARY_OPS(TENSORTOC_ENTRY)
    TENSORTOC_BINARY_OPS(TENSORTOC_ENTRY)
    TENSORTOC_TERNARY_OPS(TENSORTOC_ENTRY)
#undef TENSORTOC_ENTRY
    default:
      throw Error(std::string(name_of(op)) + " is not an elementwise operation.");
  }
}

}  // namespace tensortoc::detail

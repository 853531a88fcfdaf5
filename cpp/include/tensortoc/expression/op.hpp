// The kinds of node in an expression graph, their traits, and their values on plain numbers.
#pragma once

#include <cmath>
#include <cstdint>
#include <string>

#include "tensortoc/errors.hpp"
#include "tensortoc/expression/operations.hpp"
#include "tensortoc/expression/sinc.hpp"
#include "tensortoc/expression/wide.hpp"

namespace tensortoc::detail {

// The nodes that are not elementwise operations. Piece exists only in a lowered graph.
#define TENSORTOC_OTHER_OPS(X) \
  X(Constant, "constant")      \
  X(Coordinate, "axis")        \
  X(Series, "series")          \
  X(Piece, "piece")            \
  X(Integral, "integral")      \
  X(External, "external")      \
  X(Unknown, "unknown")

enum class Op : std::uint8_t {
#define TENSORTOC_ENTRY(op, ...) op,
  TENSORTOC_ELEMENTWISE_OPS(TENSORTOC_ENTRY) TENSORTOC_OTHER_OPS(TENSORTOC_ENTRY)
#undef TENSORTOC_ENTRY
};

/// What algorithms need to know of an operation. It has the operands a and b.
struct OpTrait {
  enum : std::uint32_t {
    Kinks = 1U << 0,       ///< continuous, but not smooth: at a = 0, unless piece_of gives another place
    Jumps = 1U << 1,       ///< not continuous, likewise
    Stepwise = 1U << 2,    ///< constant between its jumps
    Comparison = 1U << 3,  ///< 1 or 0, as a relates to b
    Logic = 1U << 4,       ///< 1 or 0, as its operands are true
    Chooses = 1U << 5,     ///< equal to one of its operands, so that the others may be NaN
    Divides = 1U << 6,     ///< has no value at b = 0
    Poles = 1U << 7,       ///< has poles of its own, which no integral can cross
    Steep = 1U << 8,       ///< has an infinite slope at a place where its value is finite
    Grows = 1U << 9,       ///< grows exponentially, and so overflows early
    Peak = 1U << 10,       ///< flat for very negative a, so that a maximum of a can be a narrow peak
    Front = 1U << 11,      ///< it or its reciprocal changes only near a = 0, and settles exponentially
    WideFront = 1U << 12,  ///< changes fastest near a = 0, with a slope that falls as a power of a
    Tame = 1U << 13,       ///< finite, with all its derivatives, wherever its operands are
    KeepsSign = 1U << 14,  ///< not negative if no operand is
    Grouped = 1U << 15,    ///< its kernel is faster on a math::Group of batches
    Traceable = 1U << 16,  ///< its kernel branches only for rare arguments, so machine code can run it in line
  };
};

struct OpTable : OpTrait {
  struct Row {
    const char* name;
    std::size_t arity;
    std::uint32_t traits;
  };
#define TENSORTOC_ENTRY(op, operands, name, function, traits, value, kernel, derivative) {name, operands, traits},
#define TENSORTOC_OTHER(op, name) {name, 0, 0},
  static constexpr Row rows[] = {TENSORTOC_ELEMENTWISE_OPS(TENSORTOC_ENTRY) TENSORTOC_OTHER_OPS(TENSORTOC_OTHER)};
#undef TENSORTOC_ENTRY
#undef TENSORTOC_OTHER
};

inline const char* name_of(Op op) { return OpTable::rows[static_cast<int>(op)].name; }

/// The number of operands of an elementwise operation, and 0 for any other node.
constexpr std::size_t arity(Op op) { return OpTable::rows[static_cast<int>(op)].arity; }

/// Whether the operation has any of the traits.
constexpr bool has_trait(Op op, std::uint32_t traits) {
  return (OpTable::rows[static_cast<int>(op)].traits & traits) != 0;
}

constexpr bool is_comparison(Op op) { return has_trait(op, OpTrait::Comparison); }

/// Whether the operation has kinks or jumps of its own.
constexpr bool has_pieces(Op op) { return has_trait(op, OpTrait::Kinks | OpTrait::Jumps | OpTrait::Logic); }

inline Op op_named(const std::string& name) {
  for (const OpTable::Row& row : OpTable::rows) {
    if (name == row.name) return static_cast<Op>(&row - OpTable::rows);
  }
  throw Error("There is no operation named '" + name + "'.");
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

/// erfinv, which the C library lacks. Newton's method rises to the root from below, since erf is concave.
inline double inverse_erf(double a) {
  const Wide size = std::fabs(a), half_root_pi = static_cast<Wide>(0.886226925452758013649L);
  if (!(size < 1)) return size == 1 ? a * HUGE_VAL : NAN;
  // This start is below the root, since erf(y)^2 <= 1 - exp(-4 y^2 / pi).
  Wide y = size < 0.5 ? half_root_pi * size : half_root_pi * std::sqrt(-std::log((1 - size) * (1 + size)));
  Wide step = y;
  while (step > 1e-10 * y) {  // the step after such a small one is below rounding
    step = (size < 0.5 ? size - std::erf(y) : std::erfc(y) - (1 - size)) * half_root_pi * std::exp(y * y);
    y += step;
  }
  return static_cast<double>(a < 0 ? -y : y);
}

inline double scalar_value(Op op, double a, double b, double c) {
  switch (op) {
#define TENSORTOC_ENTRY(op, operands, name, function, traits, value, kernel, derivative) \
  case Op::op:                                                                           \
    return (value);
    TENSORTOC_ELEMENTWISE_OPS(TENSORTOC_ENTRY)
#undef TENSORTOC_ENTRY
    default:
      throw Error(std::string(name_of(op)) + " is not an elementwise operation.");
  }
}

}  // namespace tensortoc::detail

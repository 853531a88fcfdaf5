// An elementary function as a list of vector instructions, which machine code runs in line with the arithmetic.
#pragma once

#include <cstddef>
#include <cstdint>

namespace tensortoc::detail {

/// What one vector instruction does to its operands a, b, c and d.
enum class Primitive : std::uint8_t {
  None,    // no instruction: an argument, or a call
  Number,  // no instruction: a constant
  Add,
  Sub,
  Mul,
  Div,
  Sqrt,
  Neg,
  Abs,
  And,
  Or,
  Min,     // a < b ? a : b
  Max,     // a > b ? a : b
  Scale,   // a * 2^floor(b)
  Fma,     // c + a * b
  Fnma,    // c - a * b
  Lookup,  // table[the low four bits of a]
  Select,  // a > b ? c : d
  Watch,   // no value: the recipe does not hold if |a| >= b, a constant that is the same in all recipes
};

struct Recipe {
  struct Line {
    Primitive primitive = Primitive::None;
    std::uint8_t operand_count = 0;
    std::uint8_t operands[4] = {};  ///< earlier lines
    double number = 0;
    const void* table = nullptr;  ///< 16 numbers
  };

  Line lines[96];                ///< the first is the argument
  std::size_t size = 0;          ///< 0 for a function that has no recipe
  std::uint8_t results[2] = {};  ///< the value, and for a sine or a cosine then the other one
};

}  // namespace tensortoc::detail

// An elementary function as a list of vector instructions, which machine code runs in line with the arithmetic.
#pragma once

#include <cstddef>
#include <cstdint>

namespace tensortoc::detail {

/// What one vector instruction does to its operands a, b, c and d.
enum class Primitive : std::uint8_t {
  None,    // no instruction: an argument, or a call
  Number,  // no instruction: the constant that `bits` holds
  Add,
  Sub,
  Mul,
  Div,
  Sqrt,
  Neg,
  Abs,
  And,
  Or,
  Xor,
  Min,   // NaN if b is
  Max,   // likewise
  Fma,   // c + a * b
  Fnma,  // c - a * b
  Fms,   // a * b - c
  // Here a mask is a vector, with all bits of a lane set or none.
  Less,
  LessEqual,
  Equal,
  NotEqual,
  Blend,       // a ? b : c; x86 looks at the top bit of the mask alone
  AddBits,     // as integers
  ShiftLeft,   // by `bits`
  ShiftRight,  // likewise
  Watch,       // no value: the recipe does not hold unless |a| < 2, so nor where a mask is set
  // These are for AVX-512.
  Scale,        // a * 2^floor(b)
  Lookup,       // table[the low four bits of a]
  Select,       // a > b ? c : d
  RootGuess,    // 1 / sqrt(a), to 14 bits
  WatchLess,    // no value: the recipe does not hold if a < b
  WatchDiffer,  // nor if a != b
  WatchSize,    // no value: the recipe does not hold if |a| >= b, a constant that is the same in all recipes
};

constexpr bool is_watch(Primitive primitive) {
  return primitive == Primitive::Watch || primitive >= Primitive::WatchLess;
}

struct Recipe {
  struct Line {
    Primitive primitive = Primitive::None;
    std::uint8_t operand_count = 0;
    std::uint8_t operands[4] = {};  ///< earlier lines
    std::uint64_t bits = 0;
    const void* table = nullptr;  ///< 16 numbers
  };

  Line lines[256];               ///< the first are the arguments
  std::size_t size = 0;          ///< 0 for a function that has no recipe
  std::uint8_t results[2] = {};  ///< the value, and for a sine or a cosine then the other one
};

}  // namespace tensortoc::detail

// The boundary between portable code and the SIMD kernels: plain data, and a table of function pointers.
#pragma once

#include <cstddef>
#include <cstdint>

#include "tensortoc/expression/basis.hpp"
#include "tensortoc/expression/op.hpp"
#include "tensortoc/kernels/grid_tasks.hpp"
#include "tensortoc/kernels/recipe.hpp"

namespace tensortoc::detail {

/// The tape is a program for an accumulator machine. The accumulator is a block of points held in the processor's
/// vector registers; the tape's registers are blocks in the first-level cache. Below, A and B are registers, s and t
/// numbers.
enum class Code : std::uint8_t {
  Keep,             // acc
  Set,              // s
  Add,              // acc + A
  AddNumber,        // acc + s
  Sub,              // acc - A
  SubFrom,          // A - acc
  SubFromNumber,    // s - acc
  Mul,              // acc * A
  MulNumber,        // acc * s
  Div,              // acc / A
  DivByNumber,      // acc / s
  DivInto,          // A / acc
  DivIntoNumber,    // s / acc
  Square,           // acc * acc
  Neg,              // -acc
  Abs,              // |acc|
  Sqrt,             // sqrt(acc)
  Affine,           // acc * s + t, rounded twice
  AddScaled,        // acc + s * A, rounded twice
  AddProduct,       // acc + A * B, rounded twice
  SubProduct,       // acc - A * B, rounded twice
  FusedAddScaled,   // acc + s * A
  FusedAddProduct,  // acc + A * B
  FusedSubProduct,  // acc - A * B
  FusedMulAdd,      // acc * A + B
  FusedMulFrom,     // B - acc * A
  FusedMulShift,    // acc * A + t
  FusedScaleAdd,    // acc * s + B
  FusedAffine,      // acc * s + t
  // The codes from here on work from registers to `result`, and leave the accumulator undefined.
  Function,  // op(A, B, C)
  SinCos,    // sin(A), and cos(A) into C
  Power,     // A to the whole power s
  Series,    // series number `a`
  Locate,    // the piece that A lies in, by the PieceSearch at `data`; as packed 32-bit integers
  Spline,    // the SplineView at `data`
  Native,    // a loop in machine code
  End,
};

/// Whether the operation is one instruction of the processor, and so has codes of its own above.
constexpr bool is_arithmetic(Op op) {
  return op == Op::Neg || op == Op::Abs || op == Op::Sqrt || op == Op::Add || op == Op::Sub || op == Op::Mul ||
         op == Op::Div || op == Op::Fma;
}

inline constexpr std::uint32_t no_register = UINT32_MAX;

/// Where the next block of one array lies, for machine code to fetch while it computes.
struct Ahead {
  std::uintptr_t address;  ///< it may lie past the end of the array
  std::size_t step;        ///< bytes from one vector of points to the next
};

struct Instruction {
  Code code = Code::Keep;
  Op op = Op::Constant;
  std::uint32_t load = no_register;    ///< read into the accumulator first
  std::uint32_t result = no_register;  ///< written last
  std::uint32_t a = 0, b = 0, c = 0;
  float s32 = 0, t32 = 0;
  double s = 0, t = 0;
  const void* data = nullptr;
  bool (*routine)(void* registers, const Ahead* ahead) = nullptr;  ///< false where a recipe does not hold
};

struct SeriesDimension {
  Basis::Kind kind;
  std::size_t size;
  double origin, scale, shift;  ///< (x - origin) * scale + shift is the basis' own variable
  std::uint32_t argument;       ///< a register
};

struct SeriesView {
  const SeriesDimension* dimensions;
  std::size_t rank;
  const double* coefficients;
  const float* coefficients32;
};

/// Splines load this many float64 at a time at most, so their rows are padded to a multiple of it.
inline constexpr std::size_t spline_lanes = 4;
/// A spline of several axes works on this many points at a time.
inline constexpr std::size_t spline_tile = 32;

constexpr std::size_t spline_padded(std::size_t count) {
  return (count + spline_lanes - 1) / spline_lanes * spline_lanes;
}

/// Each piece has a record. It starts with the piece's left end and the inverse of its width, which give the fraction t
/// of the way along it. A polynomial is then the sum of b_k t^k (1 - t)^(degree - k).
///
/// With one axis, the third entry is a constant to add, and the spline's own b_k follow. With several, the third is the
/// offset of the piece's first coefficient, as the bits of an integer. From entry `spline_lanes` on, a padded row for
/// each k then holds the b_k of the degree + 1 B-splines that are not zero on the piece.
struct SplineAxis {
  std::size_t degree;
  const double* records;
  std::size_t record_size;
  std::size_t stride;             ///< between coefficients along this axis
  std::uint32_t argument, piece;  ///< registers
};

struct SplineView {
  const SplineAxis* axes;
  std::size_t rank;
  const double* coefficients;  ///< with several axes; padded at the end
  std::size_t weights;         ///< the padded B-splines of one point, along all axes
};

/// One operand of a contraction: `columns` adjacent values for each point.
struct Rows {
  const void* data;
  std::size_t columns;
};

/// out[i] = sum of tensor[i, j1, ..., jn] * vectors[0][i, j1] * ... A thread's scratch holds, for a tile of points,
/// twice `trailing_size` columns, and after them twice `sums_size` values.
struct Contraction {
  Rows tensor;
  const Rows* vectors;
  const std::size_t* sizes;  ///< the entries in the dimensions from each one on
  std::size_t rank;
  std::size_t leading;  ///< how many dimensions are summed point by point
  std::size_t trailing_size, sums_size;
};

/// The bytes of registers that leave room for all else in a first-level cache.
inline constexpr std::size_t cache_budget = std::size_t{28} << 10;
inline constexpr std::size_t most_block_vectors = 24;
/// Kernels that stream through an array ask for its data this many bytes ahead.
inline constexpr std::size_t fetch_distance = 4096;
/// Machine code fetches ahead in at most this many arrays.
inline constexpr std::size_t native_streams = 16;
/// Series work on at most this many vectors of points at a time, and contractions on this many.
inline constexpr std::size_t tile_vectors = 4, contraction_tile = 2;

template <class Real>
struct KernelsOf {
  /// Runs a tape on one block. Register r is `block` values from registers + r * block. It stops, and
  /// returns false, if machine code meets an argument that it cannot take.
  struct Runner {
    std::size_t block;
    bool (*run)(const Instruction* tape, const SeriesView* series, Real* registers, Real* scratch, const Ahead* ahead);
  };

  std::size_t lanes;
  Runner runners[3];  ///< from the widest block to the narrowest; all give the same bits
  Runner longest;     ///< for machine code, which is so quick that the work between blocks counts
  void (*write_recipe)(Op op, Recipe& recipe);  ///< leaves it empty if the function has none
  void (*fill)(Real value, std::size_t count, Real* to);
  /// Copies a result, with one bit pattern for every NaN. `to` may be `from`, and need not be aligned.
  void (*deliver)(const Real* from, std::size_t count, void* to);
  /// columns[k * pitch + i] = rows[i * stride + k] for i < count and k < width.
  void (*split_rows)(const Real* rows, std::size_t stride, std::size_t width, std::size_t count, Real* columns,
                     std::size_t pitch, std::size_t distance);
  /// rows[i * stride + k] = columns[chosen[k] * pitch + i], with NaN treated as `deliver` does.
  void (*join_rows)(const Real* columns, std::size_t pitch, const std::uint32_t* chosen, std::size_t width,
                    std::size_t count, Real* rows, std::size_t stride);
  void (*contract)(const Contraction& task, std::size_t begin, std::size_t end, Real* out, Real* scratch);
};

struct Kernels {
  const char* name;
  std::size_t native_bytes;  ///< of a vector, if machine code can stand in for the accumulator; else 0
  KernelsOf<double> float64;
  KernelsOf<float> float32;
  /// c (m x n) = a (m x k) * b (k x n), all row-major; b and c have rows `pitch` apart.
  void (*multiply)(const double* a, const double* b, double* c, std::size_t m, std::size_t k, std::size_t n,
                   std::size_t pitch);
  GridKernels grids;
};

}  // namespace tensortoc::detail

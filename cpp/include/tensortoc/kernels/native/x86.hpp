// Encodes the steps of a plan as x86-64 vector instructions, for AVX2 and AVX-512.
//
// A routine is one loop over the vectors of a block: rdi points into the tape's registers, r8 to the constants, and
// rsi to the streams to fetch ahead.
#pragma once

#include <map>
#include <optional>

#include "tensortoc/kernels/native/code.hpp"
#include "tensortoc/kernels/schedule.hpp"

namespace tensortoc::detail::native::x86 {

/// The opcode map, then the opcode. For d, s and m, the fused ones named 132 give d * m + s, 213 give s * d + m, and
/// 231 give s * m + d; adding `negate_product` or `negate_addend` flips that term's sign.
enum Opcode : std::uint16_t {
  Load = 0x128,
  Store = 0x129,
  Sqrt = 0x151,
  And = 0x154,
  Or = 0x156,
  Xor = 0x157,
  Add = 0x158,
  Mul = 0x159,
  Sub = 0x15c,
  Min = 0x15d,
  Div = 0x15e,
  Max = 0x15f,
  Compare = 0x1c2,
  Fused132 = 0x298,
  Fused213 = 0x2a8,
  Fused231 = 0x2b8,
  // The prefix of an instruction on integers does not depend on the precision.
  OnIntegers = 0x400,
  ShiftSingle = OnIntegers | 0x172,  // and one more for double
  AddBitsSingle = OnIntegers | 0x1fe,
  AddBitsDouble = OnIntegers | 0x1d4,
  // These are for AVX2 alone.
  Test = 0x217,
  BlendSingle = 0x34a,  // and one more for double
  // The rest are for AVX-512 alone.
  Permute = 0x216,          // m[s]
  BroadcastSingle = 0x218,  // and one more for double
  TestBits = 0x227,
  RootGuess = 0x24e,
  Scale = 0x22c,
  Blend = 0x265,
  PermuteOverIndex = 0x277,  // (s, m)[d]
  PermuteOverTable = 0x27f,  // (d, m)[s]
  Range = 0x350,
};
inline constexpr unsigned negate_addend = 2, negate_product = 4;

class Assembler : public CodeBuffer {
 public:
  static constexpr std::size_t vector_registers = 15;

  static Timing timing(Format format) {
    return format.vector_bytes == 64 ? Timing{80, 4, 16, 24, 2000, 2, 18} : Timing{130, 5, 12, 36, 700, 4, 20, 3};
  }

  /// Whether the step may write over an operand. AVX2's blend may need its result's register to load another one.
  static bool works_in_place(const Step& step, const Operands& in, std::size_t /*reused*/) {
    return step.primitive != Primitive::Blend || in[0].in_vector() || in[2].in_vector();
  }

  /// The writer makes `given_copies` of each step.
  Assembler(Format format, std::size_t given_copies)
      : format_(format), copies_(format.vector_bytes == 64 ? 2 : 1), pass_(copies_ * given_copies) {}

  /// Adds the tables that the steps look up in, and the encoder's own constants. It comes first.
  void begin_constants(const std::vector<Step>& steps) {
    for (const Step& step : steps) {
      if (step.table == nullptr || tables_.count(step.table) != 0) continue;
      tables_[step.table] = {Operand::Table, append(step.table, 16 * format_.item_bytes, 1)};
    }
    const std::uint64_t sign = std::uint64_t{1} << (8 * format_.item_bytes - 1), magnitude = sign - 1;
    sign_ = constant(&sign);
    magnitude_ = constant(&magnitude);
    const std::uint64_t two = sign / 2, ones = UINT64_MAX, infinity = is_double() != 0 ? 0x7ffULL << 52 : 0xffU << 23;
    limit_ = two_ = constant(&two);  // every larger number has its one bit
    if (wide()) ones_ = constant(&ones), infinity_ = constant(&infinity);
  }

  /// Adds a constant. All constants come before any routine.
  Operand constant(const void* item) {
    return {Operand::Constant,
            append(item, format_.item_bytes, wide() ? 1 : format_.vector_bytes / format_.item_bytes)};
  }

  /// Starts a routine over a block, and returns its offset. It fetches `count` streams from `first` on.
  std::size_t begin_routine(std::size_t block_bytes, std::size_t first, std::size_t count,
                            std::optional<std::size_t> watch) {
    const std::size_t entry = align(0xcc);
    put({0xf3, 0x0f, 0x1e, 0xfa});  // endbr64
    put({0x4c, 0x8d, 0x05});        // lea r8, [the constants]
    put32(constants_base() - (bytes().size() + 4));
    put({0x31, 0xc9});  // xor ecx, ecx: counts vectors
    if (watch) binary(Xor, *watch, *watch, {Operand::Vector, *watch});
    compared_.fill({no_register, no_register});
    loop_ = bytes().size();
    vectors_ = block_bytes / format_.vector_bytes;
    for (std::size_t k = first; k < first + count; ++k) {
      put({0x48, 0x8b, 0x96});  // mov rdx, [rsi + step]
      put32(k * sizeof(Ahead) + 8);
      put({0x48, 0x89, 0xd0, 0x48, 0x0f, 0xaf, 0xc1});  // mov rax, rdx; imul rax, rcx
      put({0x48, 0x03, 0x86});                          // add rax, [rsi + address]
      put32(k * sizeof(Ahead));
      put({0x0f, 0x18, 0x08});                       // prefetcht0 [rax]
      if (pass_ > 1) put({0x0f, 0x18, 0x0c, 0x10});  // prefetcht0 [rax + rdx]
      if (pass_ > 2) put({0x0f, 0x18, 0x0c, 0x50});  // prefetcht0 [rax + 2 rdx]
    }
    return entry;
  }

  /// The routine returns whether its recipes held, which the vector register `watch` tells, if it has one.
  void end_routine(std::optional<std::size_t> watch) {
    put({0x48, 0x81, 0xc7});  // add rdi, the bytes of one pass
    put32(pass_ * format_.vector_bytes);
    put({0x83, 0xc1, static_cast<std::uint8_t>(pass_)});     // add ecx, the vectors of one pass
    put({0x83, 0xf9, static_cast<std::uint8_t>(vectors_)});  // cmp ecx, vectors
    put({0x0f, 0x85});                                       // jne loop
    put32(loop_ - (bytes().size() + 4));
    if (watch && wide()) {
      compare(0, *watch, limit_, greater_or_equal);
      put({0xc5, 0xf8, 0x98, 0xd3});  // kortestw k2, k3
    } else if (watch) {
      unary(Test, *watch, limit_);
    }
    put({0x0f, 0x94, 0xc0});        // sete al; the loop's last comparison was equal
    put({0xc5, 0xf8, 0x77, 0xc3});  // vzeroupper; ret
  }

  void load(std::size_t vector, Operand from) { unary(Load, vector, from); }
  void store(std::size_t vector, Operand to) { unary(Store, vector, to); }

  /// Computes a step in the vector register d, which holds operand number `reused` if there is such an operand.
  void write(const Step& step, std::size_t d, std::size_t reused, Operands in) {
    const auto ordered = [&](Opcode opcode, Operand second) { binary(opcode, d, in_vector(in[0]), second); };
    const auto commuting = [&](Opcode opcode) {
      if (!in[0].in_vector()) std::swap(in[0], in[1]);
      ordered(opcode, in[1]);
    };
    const auto test = [&](std::uint8_t relation) {
      if (!wide()) return ordered(Compare, in[1]), put8(relation);
      const std::size_t mask = free_mask();
      compare(mask, in_vector(in[0]), in[1], relation);
      binary(Xor, d, d, {Operand::Vector, d});
      blend(d, mask, ones_, d);
    };
    const auto watch = [&](std::uint8_t relation) {
      const std::size_t mask = free_mask();
      compare(mask, in_vector(in[0]), in[1], relation);
      blend(d, mask, infinity_, d);
    };
    const auto shift = [&](std::size_t direction) {
      const Operand from{Operand::Vector, in_vector(in[0])};
      for (std::size_t copy = 0; copy < copies_; ++copy) {
        encode(ShiftSingle + is_double(), direction, own(d, copy), from, copy);
        put8(step.bits);
      }
    };
    switch (step.primitive) {
        // clang-format off
      case Primitive::Add: return commuting(Add);
      case Primitive::Mul: return commuting(Mul);
      case Primitive::And: return commuting(And);
      case Primitive::Or: return commuting(Or);
      case Primitive::Xor: return commuting(Xor);
      case Primitive::AddBits: return commuting(is_double() != 0 ? AddBitsDouble : AddBitsSingle);
      case Primitive::Sub: return ordered(Sub, in[1]);
      case Primitive::Div: return ordered(Div, in[1]);
      case Primitive::Min: return ordered(Min, in[1]);
      case Primitive::Max: return ordered(Max, in[1]);
      case Primitive::Scale: return ordered(Scale, in[1]);
      case Primitive::Neg: return ordered(Xor, sign_);
      case Primitive::Abs: return ordered(And, magnitude_);
      case Primitive::Sqrt: return unary(Sqrt, d, in[0]);
      case Primitive::Fma: return write_fused(0, d, reused, in);
      case Primitive::Fnma: return write_fused(negate_product, d, reused, in);
      case Primitive::Fms: return write_fused(negate_addend, d, reused, in);
      case Primitive::Less: return test(less);
      case Primitive::LessEqual: return test(less_or_equal);
      case Primitive::Equal: return test(equal);
      case Primitive::NotEqual: return test(not_equal);
      case Primitive::Blend: return write_blend(d, in);
      case Primitive::ShiftLeft: return shift(leftward);
      case Primitive::ShiftRight: return shift(rightward);
      case Primitive::Watch: return wide() ? blend(d, with_bits(in[0], two_), infinity_, d) : binary(Or, d, d, in[0]);
      case Primitive::Lookup: return lookup(d, tables_.at(step.table), in_vector(in[0]));
      case Primitive::Select: return write_selection(step, d, in);
      case Primitive::RootGuess: return unary(RootGuess, d, in[0]);
      case Primitive::WatchLess: return watch(less);
      case Primitive::WatchDiffer: return watch(not_equal);
      case Primitive::WatchSize: limit_ = in[1]; return largest(d, in[0]);
      case Primitive::None: case Primitive::Number: return;
        // clang-format on
    }
  }

 private:
  using Comparison = std::pair<std::uint32_t, std::uint32_t>;  ///< two steps
  static constexpr std::size_t masks = 3;
  static constexpr std::size_t spare = vector_registers, shared = spare + 1;  ///< `shared` is the spare's first copy
  static constexpr std::uint8_t equal = 0, not_equal = 4, less = 0x11, less_or_equal = 0x12, greater_or_equal = 0x1d,
                                greater = 0x1e;
  static constexpr std::size_t rightward = 2, leftward = 6;  ///< stand in a shift's field for a register

  /// A fused operation overwrites one of its operands: number `reused`, which d holds, or else a copy of the addend.
  void write_fused(unsigned sign, std::size_t d, std::size_t reused, Operands in) {
    if (reused >= 2) {
      if (reused > 2) unary(Load, d, in[2]);
      if (!in[0].in_vector()) std::swap(in[0], in[1]);
      binary(Fused231 + sign, d, in_vector(in[0]), in[1]);
    } else if (const Operand other = in[1 - reused]; other.in_vector()) {
      binary(Fused213 + sign, d, other.index, in[2]);
    } else {
      binary(Fused132 + sign, d, in_vector(in[2]), other);
    }
  }

  /// The masks hold the routine's last few comparisons.
  void write_selection(const Step& step, std::size_t d, const Operands& in) {
    const Comparison test{step.operands[0], step.operands[1]};
    auto mask = static_cast<std::size_t>(std::find(compared_.begin(), compared_.end(), test) - compared_.begin());
    if (mask == masks) {
      compared_[mask = free_mask()] = test;
      compare(mask, in_vector(in[0]), in[1]);
    }
    blend(d, mask, in[2], in_vector(in[3]));
  }

  std::size_t free_mask() {
    const std::size_t mask = comparisons_++ % masks;
    compared_[mask] = {no_register, no_register};
    return mask;
  }

  /// A mask of the lanes that have one of the bits.
  std::size_t with_bits(Operand m, Operand bits) {
    const std::size_t mask = free_mask(), s = in_vector(m);
    for (std::size_t copy = 0; copy < copies_; ++copy) encode(TestBits, own(mask + 1, copy), own(s, copy), bits, copy);
    return mask;
  }

  void write_blend(std::size_t d, Operands in) {
    if (wide()) {
      const std::size_t mask = with_bits(in[0], sign_);
      return blend(d, mask, in[1], in_vector(in[2]));
    }
    if (!in[0].in_vector() && !in[2].in_vector()) {
      unary(Load, d, in[2]);
      in[2] = {Operand::Vector, d};
    }
    const std::size_t mask = in_vector(in[0]);
    binary(BlendSingle + is_double(), d, in_vector(in[2]), in[1]);
    put8(mask << 4);
  }

  /// d = s op m. With 32 vector registers each instruction comes twice, on neighbouring points, to hide latency.
  void binary(unsigned opcode, std::size_t d, std::size_t s, Operand m) {
    for (std::size_t copy = 0; copy < copies_; ++copy) encode(opcode, own(d, copy), own(s, copy), m, copy);
  }

  /// A vector register that holds the operand: its own, or a spare one until the next such call.
  std::size_t in_vector(Operand m) {
    if (m.in_vector()) return m.index;
    const std::size_t d = m.kind == Operand::Memory ? spare : shared;
    unary(Load, d, m);
    return d;
  }

  /// d = op m, or for Store, m = d.
  void unary(Opcode opcode, std::size_t d, Operand m) {
    const bool broadcasts = opcode == Load && m.kind == Operand::Constant && wide();
    for (std::size_t copy = 0; copy < (d == shared ? 1 : copies_); ++copy)
      encode(broadcasts ? BroadcastSingle + is_double() : unsigned{opcode}, own(d, copy), 0, m, copy);
  }

  /// d = the larger of |d| and |m|. A quiet NaN is passed over.
  void largest(std::size_t d, Operand m) {
    for (std::size_t copy = 0; copy < copies_; ++copy) {
      encode(Range, own(d, copy), own(d, copy), m, copy);
      put8(0x0b);
    }
  }

  /// mask = s > m, or another test.
  void compare(std::size_t mask, std::size_t s, Operand m, std::uint8_t test = greater) {
    for (std::size_t copy = 0; copy < copies_; ++copy) {
      encode(Compare, own(mask + 1, copy), own(s, copy), m, copy);
      put8(test);
    }
  }

  /// d = mask ? m : s
  void blend(std::size_t d, std::size_t mask, Operand m, std::size_t s) {
    for (std::size_t copy = 0; copy < copies_; ++copy)
      encode(Blend, own(d, copy), own(s, copy), m, copy, own(mask + 1, copy));
  }

  /// d = table[index]
  void lookup(std::size_t d, Operand table, std::size_t index) {
    if (is_double() == 0) return binary(Permute, d, index, table);
    const Operand upper{Operand::Table, table.index + format_.vector_bytes};
    if (d == index) return binary(PermuteOverIndex, d, in_vector(table), upper);
    unary(Load, d, table);
    binary(PermuteOverTable, d, index, upper);
  }

  bool wide() const { return format_.vector_bytes == 64; }
  unsigned is_double() const { return format_.item_bytes == 8 ? 1 : 0; }
  std::size_t own(std::size_t number, std::size_t copy) const {
    return number == shared ? spare * copies_ : number * copies_ + copy;
  }

  /// Where r8 points: short offsets reach as far before it as after it.
  std::size_t constants_base() const { return wide() ? 128 * format_.item_bytes : 0; }

  /// `reg`, `source` and `mask` are the processor's own numbers, and 0 where the instruction has none.
  void encode(unsigned opcode, std::size_t reg, std::size_t source, Operand m, std::size_t copy, std::size_t mask = 0) {
    constexpr std::size_t rdi = 7, r8 = 8;
    const std::size_t map = opcode >> 8 & 3;
    const std::size_t rm = m.in_vector() ? own(m.index, copy) : m.kind == Operand::Memory ? rdi : r8;
    const auto inverted = [](std::size_t number, int bit, int to) { return (~number >> bit & 1) << to; };
    const std::size_t extensions = inverted(reg, 3, 7) | inverted(rm, 4, 6) | inverted(rm, 3, 5) | map;
    put8(wide() ? 0x62 : 0xc4);
    put8(extensions | (wide() ? inverted(reg, 4, 4) : 0));
    const unsigned wide_lanes = opcode == BlendSingle + 1 ? 0 : is_double();  // that one has an opcode of its own
    put8(wide_lanes << 7 | (~source & 15) << 3 | 4 | (opcode >> 8 > 1 ? 1 : is_double()));
    const bool embedded_broadcast = m.kind == Operand::Constant && opcode != BroadcastSingle + is_double();
    if (wide()) put8(0x40 | (embedded_broadcast ? 0x10 : 0) | inverted(source, 4, 3) | mask);
    put8(opcode);
    const std::size_t fields = (reg & 7) << 3 | (rm & 7);
    if (m.in_vector()) return put8(0xc0 | fields);
    const auto offset = static_cast<std::ptrdiff_t>(m.kind == Operand::Memory ? m.index + copy * format_.vector_bytes
                                                                              : m.index - constants_base());
    const auto unit = static_cast<std::ptrdiff_t>(!wide() ? 1 : m.kind == Operand::Constant ? format_.item_bytes : 64);
    const bool is_short = offset / unit < 128;
    put8((is_short ? 0x40 : 0x80) | fields);
    is_short ? put8(static_cast<std::size_t>(offset / unit)) : put32(static_cast<std::size_t>(offset));
  }

  Format format_;
  std::size_t copies_, pass_, loop_ = 0, vectors_ = 0, comparisons_ = 0;
  Operand sign_{}, magnitude_{}, two_{}, ones_{}, infinity_{}, limit_{};
  std::map<const void*, Operand> tables_;
  std::array<Comparison, masks> compared_;
};

}  // namespace tensortoc::detail::native::x86

// Encodes the steps of a plan as AArch64 vector instructions. Each comes twice, on neighbouring points, to hide
// latency.
//
// A routine is one loop over the vectors of a block: x0 points into the tape's registers, x1 to the streams to fetch
// ahead, and x2 to the constants. x3 counts vectors, and x9 and x10 hold addresses.
#pragma once

#include <optional>

#include "tensortoc/kernels/native/code.hpp"
#include "tensortoc/kernels/schedule.hpp"

namespace tensortoc::detail::native::neon {

/// Instructions on whole vectors, with their register fields empty. Those on numbers are given for float32.
enum Opcode : std::uint32_t {
  Add = 0x4e20d400,
  Sub = 0x4ea0d400,
  Mul = 0x6e20dc00,
  Div = 0x6e20fc00,
  Min = 0x4ea0f400,
  Max = 0x4e20f400,
  AddProduct = 0x4e20cc00,
  SubProduct = 0x4ea0cc00,
  Equal = 0x4e20e400,
  GreaterEqual = 0x6e20e400,
  Greater = 0x6ea0e400,
  Sqrt = 0x6ea1f800,
  Neg = 0x6ea0f800,
  Abs = 0x4ea0f800,
  AddBits = 0x4ea08400,
  // The rest are the same in both precisions.
  And = 0x4e201c00,
  Or = 0x4ea01c00,
  Xor = 0x6e201c00,
  Not = 0x6e205800,
  SelectBy = 0x6e601c00,       // d ? n : m
  InsertIfSet = 0x6ea01c00,    // m ? n : d
  InsertIfClear = 0x6ee01c00,  // m ? d : n
  ShiftLeft = 0x4f005400,
  ShiftRight = 0x6f000400,
  Load = 0x3dc00000,
  Store = 0x3d800000,
};

class Assembler : public CodeBuffer {
 public:
  /// Pairs of the processor's registers. Two more pairs take operands from memory.
  static constexpr std::size_t vector_registers = 14;

  static Timing timing(Format) { return {80, 4, 14, 24, 1000}; }

  /// Whether the step may write over operand number `reused`. A fused operation can do that only to its addend.
  static bool works_in_place(const Step& step, const Operands& in, std::size_t reused) {
    const Primitive p = step.primitive;
    if (p != Primitive::Fma && p != Primitive::Fnma && p != Primitive::Fms) return true;
    const auto is_addend = [&](Operand factor) { return factor.in_vector() && factor.index == in[2].index; };
    return reused == 2 && !(p == Primitive::Fms && (is_addend(in[0]) || is_addend(in[1])));
  }

  Assembler(Format format, std::size_t /*given_copies*/) : format_(format) {}

  /// Adds the encoder's own constants. It comes first.
  void begin_constants(const std::vector<Step>&) {
    const std::uint64_t two = std::uint64_t{1} << (lane_bits() - 2);  // every larger number has its one bit
    limit_ = constant(&two);
  }

  /// Adds a constant. All constants come before any routine.
  Operand constant(const void* item) {
    return {Operand::Constant, append(item, format_.item_bytes, vector_bytes / format_.item_bytes)};
  }

  /// Starts a routine over a block, and returns its offset. It fetches `count` streams from `first` on.
  std::size_t begin_routine(std::size_t block_bytes, std::size_t first, std::size_t count,
                            std::optional<std::size_t> watch) {
    const std::size_t entry = align(0);
    put32(0xd503245f);                                                                            // bti c
    for (const std::size_t save : {0x6dbc27e8, 0x6d012fea, 0x6d0237ec, 0x6d033fee}) put32(save);  // push d8 to d15
    const std::size_t here = bytes().size();
    put32(0x10000002);                         // adr x2, here
    put32(0xd1400042 | (here >> 12) << 10);    // sub x2, x2, its upper part
    put32(0xd1000042 | (here & 0xfff) << 10);  // sub x2, x2, its lower part
    put32(0xd2800003);                         // mov x3, 0
    if (watch) each_copy(Xor, pair(*watch), pair(*watch), pair(*watch));
    loop_ = bytes().size();
    vectors_ = block_bytes / vector_bytes;
    for (std::size_t k = first; k < first + count; ++k) {
      put32(0xa9402829 | k * sizeof(Ahead) / 8 << 15);  // ldp x9, x10, [x1 + the stream's address and step]
      put32(0x9b032549);                                // madd x9, x10, x3, x9
      put32(0xf9800120);                                // prfm pldl1keep, [x9]
    }
    return entry;
  }

  /// The routine returns whether its recipes held, which the vector register `watch` tells, if it has one.
  void end_routine(std::optional<std::size_t> watch) {
    put32(0x91008000);                                                  // add x0, x0, the bytes of two vectors
    put32(0x91000863);                                                  // add x3, x3, 2
    put32(0xf100007f | vectors_ << 10);                                 // cmp x3, vectors
    put32(0x54000001 | ((loop_ - bytes().size()) / 4 & 0x7ffff) << 5);  // b.ne loop
    if (watch) {
      encode(Or, 0, pair(*watch)[0], pair(*watch)[1]);
      encode(And, 0, 0, loaded(limit_, 0)[0]);
      put32(0x6eb0a800);  // umaxv s0, v0.4s
      put32(0x1e260009);  // fmov w9, s0
      put32(0x7100013f);  // cmp w9, 0
    }
    put32(0x1a9f17e0);  // cset w0, eq; the loop's last comparison was equal
    for (const std::size_t restore : {0x6d412fea, 0x6d4237ec, 0x6d433fee, 0x6cc427e8}) put32(restore);  // pop d8 to d15
    put32(0xd65f03c0);                                                                                  // ret
  }

  void load(std::size_t vector, Operand from) { copy_into(pair(vector), from); }

  void store(std::size_t vector, Operand to) {
    for (std::size_t copy = 0; copy < 2; ++copy) transfer(Store, pair(vector)[copy], to, copy);
  }

  /// Computes a step in the vector register `vector`, which holds operand number `reused` if there is such an operand.
  void write(const Step& step, std::size_t vector, std::size_t reused, const Operands& in) {
    const Pair d = pair(vector);
    const auto with = [&](std::size_t opcode, std::size_t first = 0, std::size_t second = 1) {
      const Pair n = loaded(in[first], 0), m = loaded(in[second], 1);
      each_copy(opcode, d, n, m);
    };
    const auto unary = [&](std::size_t opcode) { each_copy(opcode, d, loaded(in[0], 0)); };
    const std::size_t sized = format_.item_bytes == 8 ? std::size_t{1} << 22 : 0;
    switch (step.primitive) {
        // clang-format off
      case Primitive::Add: return with(Add | sized);
      case Primitive::Sub: return with(Sub | sized);
      case Primitive::Mul: return with(Mul | sized);
      case Primitive::Div: return with(Div | sized);
      case Primitive::Min: return with(Min | sized);
      case Primitive::Max: return with(Max | sized);
      case Primitive::AddBits: return with(AddBits | sized);
      case Primitive::And: return with(And);
      case Primitive::Or: return with(Or);
      case Primitive::Xor: return with(Xor);
      case Primitive::Sqrt: return unary(Sqrt | sized);
      case Primitive::Neg: return unary(Neg | sized);
      case Primitive::Abs: return unary(Abs | sized);
      case Primitive::ShiftLeft: return unary(ShiftLeft | (lane_bits() + step.bits) << 16);
      case Primitive::ShiftRight: return unary(ShiftRight | (2 * lane_bits() - step.bits) << 16);
      case Primitive::Less: return with(Greater | sized, 1, 0);
      case Primitive::LessEqual: return with(GreaterEqual | sized, 1, 0);
      case Primitive::Equal: return with(Equal | sized);
      case Primitive::NotEqual: with(Equal | sized); return each_copy(Not, d, d);
      case Primitive::Fma: copy_into(d, in[2]); return with(AddProduct | sized);
      case Primitive::Fnma: copy_into(d, in[2]); return with(SubProduct | sized);
      case Primitive::Fms: each_copy(Neg | sized, d, loaded(in[2], 0)); return with(AddProduct | sized);
      case Primitive::Blend:
        if (reused == 1) return with(InsertIfClear, 2, 0);
        if (reused == 2) return with(InsertIfSet, 1, 0);
        copy_into(d, in[0]); return with(SelectBy, 1, 2);
      case Primitive::Watch: return each_copy(Or, d, d, loaded(in[0], 0));
      case Primitive::None: case Primitive::Number: return;
      case Primitive::Scale: case Primitive::Lookup: case Primitive::Select: case Primitive::WatchSize:
      case Primitive::RootGuess: case Primitive::WatchLess: case Primitive::WatchDiffer:
        throw std::logic_error("A recipe for NEON holds an instruction of AVX-512.");
        // clang-format on
    }
  }

 private:
  using Pair = std::array<std::size_t, 2>;
  static constexpr std::size_t vector_bytes = 16;

  static Pair pair(std::size_t vector) { return {2 * vector, 2 * vector + 1}; }
  std::size_t lane_bits() const { return 8 * format_.item_bytes; }

  void encode(std::size_t opcode, std::size_t d, std::size_t n, std::size_t m) { put32(opcode | m << 16 | n << 5 | d); }

  void each_copy(std::size_t opcode, Pair d, Pair n, Pair m = {}) {
    for (std::size_t copy = 0; copy < 2; ++copy) encode(opcode, d[copy], n[copy], m[copy]);
  }

  /// Loads or stores one of the processor's registers.
  void transfer(Opcode opcode, std::size_t number, Operand place, std::size_t copy) {
    constexpr std::size_t reach = 4096 * vector_bytes;
    std::size_t base = place.kind == Operand::Memory ? 0 : 2;
    std::size_t offset = place.index + (place.kind == Operand::Memory ? copy * vector_bytes : 0);
    if (offset >= reach) {
      put32(0x91400009 | (offset >> 12) << 10 | base << 5);  // add x9, base, the offset's upper part
      base = 9, offset &= 0xfff;
    }
    put32(opcode | offset / vector_bytes << 10 | base << 5 | number);
  }

  /// The registers that hold an operand: its own, or spare pair 0 or 1. Both copies share a constant.
  Pair loaded(Operand m, std::size_t spare) {
    if (m.in_vector()) return pair(m.index);
    Pair held = pair(vector_registers + spare);
    transfer(Load, held[0], m, 0);
    m.kind == Operand::Memory ? transfer(Load, held[1], m, 1) : void(held[1] = held[0]);
    return held;
  }

  void copy_into(Pair d, Operand m) {
    for (std::size_t copy = 0; copy < 2 && !m.in_vector(); ++copy) transfer(Load, d[copy], m, copy);
    if (m.in_vector() && pair(m.index) != d) each_copy(Or, d, pair(m.index), pair(m.index));
  }

  Format format_;
  std::size_t loop_ = 0, vectors_ = 0;
  Operand limit_{};
};

}  // namespace tensortoc::detail::native::neon

// Encodes the few x86-64 vector instructions that a tape's arithmetic needs, for AVX2 and AVX-512.
//
// A routine is one loop over the vectors of a block: rdi points into the tape's registers, r8 to the constants, and
// rsi to the streams to fetch ahead.
#pragma once

#include <cstring>
#include <memory>
#include <optional>
#include <vector>

#include "tensortoc/kernels/table.hpp"

#if defined(__x86_64__) && defined(__linux__) && !defined(TENSORTOC_NO_NATIVE)
#include <sys/mman.h>
#define TENSORTOC_NATIVE 1
#endif

namespace tensortoc::detail::native {

#ifdef TENSORTOC_NATIVE
inline constexpr bool available = true;

/// The bytes in memory that can be executed and not written; null if the system forbids that.
inline std::shared_ptr<const void> executable(const std::vector<std::uint8_t>& bytes) {
  const std::size_t size = bytes.size();
  void* const pages = mmap(nullptr, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
  if (pages == MAP_FAILED) return nullptr;
  const std::shared_ptr<void> owner(pages, [size](void* start) { munmap(start, size); });
  std::memcpy(pages, bytes.data(), size);
  return mprotect(pages, size, PROT_READ | PROT_EXEC) == 0 ? owner : nullptr;
}
#else
inline constexpr bool available = false;
inline std::shared_ptr<const void> executable(const std::vector<std::uint8_t>&) { return nullptr; }
#endif

struct Format {
  std::size_t vector_bytes;  ///< 32 or 64
  std::size_t item_bytes;    ///< 4 or 8
};

/// The opcode map, then the opcode. For d, s and m, the fused ones named 132 give d * m + s, 213 give s * d + m, and
/// 231 give s * m + d; adding `negate_product` flips the product's sign.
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
  Fused132 = 0x298,
  Fused213 = 0x2a8,
  Fused231 = 0x2b8,
  // The rest are for AVX-512 alone.
  Compare = 0x1c2,
  Permute = 0x216,          // m[s]
  BroadcastSingle = 0x218,  // and one more for double
  Scale = 0x22c,
  Blend = 0x265,
  PermuteOverIndex = 0x277,  // (s, m)[d]
  PermuteOverTable = 0x27f,  // (d, m)[s]
  Range = 0x350,
};
inline constexpr unsigned negate_product = 4;

struct Operand {
  enum Kind : std::uint8_t { Vector, Memory, Constant, Table };
  Kind kind;
  std::size_t index;  ///< a vector register, or an offset in bytes

  bool in_vector() const { return kind == Vector; }
};

class Assembler {
 public:
  static constexpr std::size_t vector_registers = 15, masks = 3;

  explicit Assembler(Format format) : format_(format), copies_(format.vector_bytes == 64 ? 2 : 1) {}

  const std::vector<std::uint8_t>& bytes() const { return bytes_; }

  /// Adds 16 numbers to look up in. All tables come before any constant.
  Operand table(const void* items) { return {Operand::Table, append(items, 16 * format_.item_bytes, 1)}; }

  /// Adds a constant. All constants come before any routine.
  Operand constant(const void* item) {
    return {Operand::Constant,
            append(item, format_.item_bytes, wide() ? 1 : format_.vector_bytes / format_.item_bytes)};
  }

  /// Starts a routine over a block, and returns its offset. It fetches `count` streams from `first` on.
  std::size_t begin_routine(std::size_t block_bytes, std::size_t first, std::size_t count,
                            std::optional<std::size_t> watch) {
    bytes_.resize((bytes_.size() + 63) / 64 * 64, 0xcc);
    const std::size_t entry = bytes_.size();
    put({0xf3, 0x0f, 0x1e, 0xfa});  // endbr64
    put({0x4c, 0x8d, 0x05});        // lea r8, [the constants]
    put32(constants_base() - (bytes_.size() + 4));
    put({0x31, 0xc9});  // xor ecx, ecx: counts vectors
    if (watch) binary(Xor, *watch, *watch, {Operand::Vector, *watch});
    loop_ = bytes_.size();
    vectors_ = block_bytes / format_.vector_bytes;
    for (std::size_t k = first; k < first + count; ++k) {
      put({0x48, 0x8b, 0x96});  // mov rdx, [rsi + step]
      put32(k * sizeof(Ahead) + 8);
      put({0x48, 0x89, 0xd0, 0x48, 0x0f, 0xaf, 0xc1});  // mov rax, rdx; imul rax, rcx
      put({0x48, 0x03, 0x86});                          // add rax, [rsi + address]
      put32(k * sizeof(Ahead));
      put({0x0f, 0x18, 0x08});                          // prefetcht0 [rax]
      if (copies_ == 2) put({0x0f, 0x18, 0x0c, 0x10});  // prefetcht0 [rax + rdx]
    }
    return entry;
  }

  /// The routine returns whether every lane of its vector register `watch`, if it has one, is below `limit`.
  void end_routine(std::optional<std::size_t> watch, Operand limit) {
    put({0x48, 0x81, 0xc7});  // add rdi, the bytes of one pass
    put32(copies_ * format_.vector_bytes);
    put({0x83, 0xc1, static_cast<std::uint8_t>(copies_)});   // add ecx, copies
    put({0x83, 0xf9, static_cast<std::uint8_t>(vectors_)});  // cmp ecx, vectors
    put({0x0f, 0x85});                                       // jne loop
    put32(loop_ - (bytes_.size() + 4));
    if (watch) {
      compare(0, *watch, limit, greater_or_equal);
      put({0xc5, 0xf8, 0x98, 0xd3});  // kortestw k2, k3
    }
    put({0x0f, 0x94, 0xc0});        // sete al; the loop's last comparison was equal
    put({0xc5, 0xf8, 0x77, 0xc3});  // vzeroupper; ret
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

 private:
  static constexpr std::size_t spare = vector_registers, shared = spare + 1;  ///< `shared` is the spare's first copy
  static constexpr std::uint8_t greater_or_equal = 0x1d, greater = 0x1e;

  bool wide() const { return format_.vector_bytes == 64; }
  unsigned is_double() const { return format_.item_bytes == 8 ? 1 : 0; }
  std::size_t own(std::size_t number, std::size_t copy) const {
    return number == shared ? spare * copies_ : number * copies_ + copy;
  }

  /// Where r8 points: short offsets reach as far before it as after it.
  std::size_t constants_base() const { return wide() ? 128 * format_.item_bytes : 0; }

  std::size_t append(const void* data, std::size_t size, std::size_t times) {
    const std::size_t offset = bytes_.size();
    const auto* const first = static_cast<const std::uint8_t*>(data);
    while (times-- > 0) bytes_.insert(bytes_.end(), first, first + size);
    return offset;
  }

  void put(std::initializer_list<std::uint8_t> more) { bytes_.insert(bytes_.end(), more); }
  void put8(std::size_t value) { bytes_.push_back(static_cast<std::uint8_t>(value)); }
  void put32(std::size_t value) {
    for (int shift = 0; shift < 32; shift += 8) put8(value >> shift);
  }

  /// `reg`, `source` and `mask` are the processor's own numbers, and 0 where the instruction has none.
  void encode(unsigned opcode, std::size_t reg, std::size_t source, Operand m, std::size_t copy, std::size_t mask = 0) {
    constexpr std::size_t rdi = 7, r8 = 8;
    const std::size_t map = opcode >> 8;
    const std::size_t rm = m.in_vector() ? own(m.index, copy) : m.kind == Operand::Memory ? rdi : r8;
    const auto inverted = [](std::size_t number, int bit, int to) { return (~number >> bit & 1) << to; };
    const std::size_t extensions = inverted(reg, 3, 7) | inverted(rm, 4, 6) | inverted(rm, 3, 5) | map;
    put8(wide() ? 0x62 : 0xc4);
    put8(extensions | (wide() ? inverted(reg, 4, 4) : 0));
    put8(is_double() << 7 | (~source & 15) << 3 | 4 | (map > 1 ? 1 : is_double()));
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
  std::size_t copies_, loop_ = 0, vectors_ = 0;
  std::vector<std::uint8_t> bytes_;
};

}  // namespace tensortoc::detail::native

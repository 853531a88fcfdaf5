// Encodes the few x86-64 vector instructions that a tape's arithmetic needs, for AVX2 and AVX-512.
//
// A routine is one loop over the vectors of a block: rdi points into the tape's registers, r8 to the constants, and
// rsi to the streams to fetch ahead.
#pragma once

#include <cstring>
#include <memory>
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

/// Opcodes. Those from 0x98 on are in the second map. For d, s and m, the fused ones named 132 give d * m + s,
/// 213 give s * d + m, and 231 give s * m + d; adding `negate_product` flips the product's sign.
enum Opcode : std::uint8_t {
  Load = 0x28,
  Store = 0x29,
  Sqrt = 0x51,
  And = 0x54,
  Xor = 0x57,
  Add = 0x58,
  Mul = 0x59,
  Sub = 0x5c,
  Div = 0x5e,
  Fused132 = 0x98,
  Fused213 = 0xa8,
  Fused231 = 0xb8,
};
inline constexpr std::uint8_t negate_product = 4;

struct Operand {
  enum Kind : std::uint8_t { Vector, Memory, Constant };
  Kind kind;
  std::size_t index;  ///< one of 16 vector registers, or an offset in bytes

  bool in_vector() const { return kind == Vector; }
};

class Assembler {
 public:
  static constexpr std::size_t vector_registers = 16;

  explicit Assembler(Format format) : format_(format), copies_(format.vector_bytes == 64 ? 2 : 1) {}

  const std::vector<std::uint8_t>& bytes() const { return bytes_; }

  /// Adds a constant, and returns its offset. All constants come before any routine.
  std::size_t constant(const void* item) {
    const std::size_t offset = bytes_.size();
    for (std::size_t lane = 0; lane < (wide() ? 1 : format_.vector_bytes / format_.item_bytes); ++lane) {
      bytes_.insert(bytes_.end(), static_cast<const std::uint8_t*>(item),
                    static_cast<const std::uint8_t*>(item) + format_.item_bytes);
    }
    return offset;
  }

  /// Starts a routine over a block, and returns its offset. It fetches `count` streams from `first` on.
  std::size_t begin_routine(std::size_t block_bytes, std::size_t first, std::size_t count) {
    bytes_.resize((bytes_.size() + 63) / 64 * 64, 0xcc);
    const std::size_t entry = bytes_.size();
    put({0xf3, 0x0f, 0x1e, 0xfa});  // endbr64
    put({0x4c, 0x8d, 0x05});        // lea r8, [the first constant]
    put32(0 - (bytes_.size() + 4));
    put({0x31, 0xc9});  // xor ecx, ecx: counts vectors
    loop_ = bytes_.size();
    vectors_ = block_bytes / format_.vector_bytes;
    for (std::size_t k = first; k < first + count; ++k) {
      put({0x48, 0x8b, 0x96});  // mov rdx, [rsi + step]
      put32(k * sizeof(Ahead) + 8);
      put({0x48, 0x89, 0xd0, 0x48, 0x0f, 0xaf, 0xc1});  // mov rax, rdx; imul rax, rcx
      put({0x48, 0x03, 0x86});                          // add rax, [rsi + address]
      put32(k * sizeof(Ahead));
      put({0x0f, 0x18, 0x10});                          // prefetcht1 [rax]
      if (copies_ == 2) put({0x0f, 0x18, 0x14, 0x10});  // prefetcht1 [rax + rdx]
    }
    return entry;
  }

  void end_routine() {
    put({0x48, 0x81, 0xc7});  // add rdi, the bytes of one pass
    put32(copies_ * format_.vector_bytes);
    put({0x83, 0xc1, static_cast<std::uint8_t>(copies_)});   // add ecx, copies
    put({0x83, 0xf9, static_cast<std::uint8_t>(vectors_)});  // cmp ecx, vectors
    put({0x0f, 0x85});                                       // jne loop
    put32(loop_ - (bytes_.size() + 4));
    put({0xc5, 0xf8, 0x77, 0xc3});  // vzeroupper; ret
  }

  /// d = s op m. With 32 vector registers each instruction comes twice, on neighbouring points, to hide latency.
  void binary(std::uint8_t opcode, std::size_t d, std::size_t s, Operand m) {
    for (std::size_t copy = 0; copy < copies_; ++copy)
      encode(opcode, opcode >= Fused132, d, s * copies_ + copy, m, copy);
  }

  /// d = op m, or for Store, m = d.
  void unary(Opcode opcode, std::size_t d, Operand m) {
    const bool broadcasts = opcode == Load && m.kind == Operand::Constant && wide();
    const std::uint8_t broadcast = format_.item_bytes == 8 ? 0x19 : 0x18;
    for (std::size_t copy = 0; copy < copies_; ++copy)
      encode(broadcasts ? broadcast : std::uint8_t{opcode}, broadcasts, d, 0, m, copy);
  }

 private:
  bool wide() const { return format_.vector_bytes == 64; }

  void put(std::initializer_list<std::uint8_t> more) { bytes_.insert(bytes_.end(), more); }
  void put8(std::size_t value) { bytes_.push_back(static_cast<std::uint8_t>(value)); }
  void put32(std::size_t value) {
    for (int shift = 0; shift < 32; shift += 8) put8(value >> shift);
  }

  /// `source` is a register's own number, and 0 where the instruction has none.
  void encode(std::uint8_t opcode, bool second_map, std::size_t d, std::size_t source, Operand m, std::size_t copy) {
    constexpr std::size_t rdi = 7, r8 = 8;
    const std::size_t reg = d * copies_ + copy, is_double = format_.item_bytes == 8 ? 1 : 0;
    const std::size_t rm = m.in_vector() ? m.index * copies_ + copy : m.kind == Operand::Memory ? rdi : r8;
    const auto inverted = [](std::size_t number, int bit, int to) { return (~number >> bit & 1) << to; };
    const std::size_t extensions = inverted(reg, 3, 7) | inverted(rm, 4, 6) | inverted(rm, 3, 5) | (second_map ? 2 : 1);
    const std::size_t tail = is_double << 7 | (~source & 15) << 3 | 4 | (second_map ? 1 : is_double);
    put8(wide() ? 0x62 : 0xc4);
    put8(extensions | (wide() ? inverted(reg, 4, 4) : 0));
    put8(tail);
    const bool embedded_broadcast = m.kind == Operand::Constant && opcode >= Load;
    if (wide()) put8(0x40 | (embedded_broadcast ? 0x10 : 0) | inverted(source, 4, 3));
    put8(opcode);
    const std::size_t fields = (reg & 7) << 3 | (rm & 7);
    if (m.in_vector()) return put8(0xc0 | fields);
    const std::size_t offset = m.index + (m.kind == Operand::Memory ? copy * format_.vector_bytes : 0);
    const std::size_t unit = !wide() ? 1 : m.kind == Operand::Memory ? 64 : format_.item_bytes;  // of a short offset
    put8((offset / unit < 128 ? 0x40 : 0x80) | fields);
    offset / unit < 128 ? put8(offset / unit) : put32(offset);
  }

  Format format_;
  std::size_t copies_, loop_ = 0, vectors_ = 0;
  std::vector<std::uint8_t> bytes_;
};

}  // namespace tensortoc::detail::native

// What machine code needs on any processor: the places of operands, its bytes, and memory that can be executed.
#pragma once

#include <array>
#include <cstdint>
#include <cstring>
#include <memory>
#include <vector>

#if (defined(__x86_64__) || defined(__AARCH64EL__)) && defined(__linux__) && !defined(TENSORTOC_NO_NATIVE)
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
  __builtin___clear_cache(static_cast<char*>(pages), static_cast<char*>(pages) + size);
  return mprotect(pages, size, PROT_READ | PROT_EXEC) == 0 ? owner : nullptr;
}
#else
inline constexpr bool available = false;
inline std::shared_ptr<const void> executable(const std::vector<std::uint8_t>&) { return nullptr; }
#endif

struct Format {
  std::size_t vector_bytes;  ///< 16, 32 or 64
  std::size_t item_bytes;    ///< 4 or 8
};

struct Operand {
  enum Kind : std::uint8_t { Vector, Memory, Constant, Table };
  Kind kind;
  std::size_t index;  ///< a vector register, or an offset in bytes

  bool in_vector() const { return kind == Vector; }
};

using Operands = std::array<Operand, 4>;

/// The constants, and then the routines.
class CodeBuffer {
 public:
  const std::vector<std::uint8_t>& bytes() const { return bytes_; }

 protected:
  /// Pads to a whole cache line, with bytes that trap. Returns the size.
  std::size_t align(std::uint8_t trap) {
    bytes_.resize((bytes_.size() + 63) / 64 * 64, trap);
    return bytes_.size();
  }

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

 private:
  std::vector<std::uint8_t> bytes_;
};

/// What the order of steps is tuned to. Time is counted in steps.
struct Timing {
  std::size_t window;   ///< how far a step may be drawn forward
  std::size_t latency;  ///< of arithmetic
  std::size_t division_interval, division_latency;
  std::ptrdiff_t longest_routine;  ///< that stays in the processor's cache of instructions
  std::size_t reuse = 0;           ///< an operand that is needed again within this time stays in a register
  std::size_t root_interval = 0;   ///< of the divider; unless it is 0, square roots may go to the multipliers instead
  std::uint32_t most_copies = 1;   ///< of each step in one pass; each count up to it divides the vectors of a block

  /// The timing of a step that stands for several copies. They have fewer registers each, and so a short window.
  Timing among(std::size_t copies) const {
    Timing shared = *this;
    shared.window /= copies * copies, shared.latency = (latency + 1) / copies, shared.division_latency /= copies;
    return shared;
  }
};

}  // namespace tensortoc::detail::native

// The processor's floating-point mode, which belongs to each thread, and which other libraries change.
#pragma once

#include <cstdint>

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace tensortoc::detail {

/// While it lives, this thread rounds to nearest, keeps subnormal numbers, and traps nothing. The kernels' error
/// bounds assume that, and it makes a result the same on every thread of every process.
class StandardFloatMode {
 public:
  StandardFloatMode() : callers_(read() & control) {
    if (callers_ != standard) set(standard);
  }
  ~StandardFloatMode() {
    if (callers_ != standard) set(callers_);
  }
  StandardFloatMode(const StandardFloatMode&) = delete;
  StandardFloatMode& operator=(const StandardFloatMode&) = delete;

 private:
#ifdef __SSE2__
  static constexpr std::uint64_t control = 0xffc0, standard = 0x1f80;  // MXCSR without its flags; all traps masked
  static std::uint64_t read() { return _mm_getcsr(); }
  static void write(std::uint64_t bits) { _mm_setcsr(static_cast<unsigned>(bits)); }
#elif defined(__aarch64__)
  static constexpr std::uint64_t control = 0x3c09f07, standard = 0;  // FPCR's NaNs, flushing, rounding and traps
  static std::uint64_t read() {
    std::uint64_t bits = 0;
    asm volatile("mrs %0, fpcr" : "=r"(bits));
    return bits;
  }
  static void write(std::uint64_t bits) { asm volatile("msr fpcr, %0" : : "r"(bits) : "memory"); }
#else
  static constexpr std::uint64_t control = 0, standard = 0;
  static std::uint64_t read() { return 0; }
  static void write(std::uint64_t /*bits*/) {}
#endif

  /// Out of line, so that the compiler keeps the work on its own side of the change.
  [[gnu::noinline]] static void set(std::uint64_t mode) { write((read() & ~control) | mode); }

  std::uint64_t callers_;
};

}  // namespace tensortoc::detail

// A fixed sequence of scattered numbers, for checks that must come out the same everywhere.
#pragma once

#include <cstdint>

namespace tensortoc::detail {

/// O'Neill's PCG64, from the state at which it gives the numbers of NumPy's `default_rng(0)`.
class Random {
 public:
  double uniform(double lo, double hi) {
    state_ = state_ * joined(0x2360ed051fc65da4, 0x4385df649fccf645) + joined(0x418ddadb3af71a82, 0x588133bc447873a9);
    const auto folded = static_cast<std::uint64_t>(state_ ^ (state_ >> 64));
    const auto turn = static_cast<unsigned>(state_ >> 122);
    const std::uint64_t bits = (folded >> turn) | (folded << ((64 - turn) % 64));
    return lo + (hi - lo) * (static_cast<double>(bits >> 11) * 0x1p-53);
  }

 private:
  static constexpr __uint128_t joined(std::uint64_t high, std::uint64_t low) { return __uint128_t{high} << 64 | low; }

  __uint128_t state_ = joined(0x1aa1b5345996452d, 0x09585eb7a69561e3);
};

}  // namespace tensortoc::detail

// What an integrand g does as the distance t from an end goes to 0, read from samples down to the least floats.
//
// The mass t g(t) is about what the octave round t adds to the integral. Where it is still not negligible at the
// last sample, it must fall as a power of t, and the rest of the integral is that power's.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

namespace tensortoc::detail {

struct EndBehaviour {
  static constexpr int step = 32;  ///< octaves between two samples

  bool known = false, unbounded = false, divergent = false;
  int octaves = 0;             ///< those that need quadrature
  double tail = 0, doubt = 0;  ///< the integral beyond them, and its error

  /// The distances at which to sample, from `reach` down.
  static std::vector<double> distances(double reach) {
    constexpr double least = 1e-280;  // which leaves room for panels, and for a factor on t
    std::vector<double> all{reach};
    while (std::ldexp(all.back(), -step) > least) all.push_back(std::ldexp(all.back(), -step));
    return all;
  }

  EndBehaviour(const std::vector<double>& t, const double* g) {
    constexpr double negligible = 0x1p-60;  // beside the largest mass
    constexpr double level = 1e-6;          // a relative change below this may be rounding
    constexpr std::size_t subnormal = 2;    // samples before an overflow that may have lost digits on the way to it
    constexpr std::size_t fewest = 4;

    std::size_t count = 1;  // the first sample is far from the end, and only gives the scale
    while (count < t.size() && std::isfinite(g[count])) ++count;
    if (count < t.size()) count -= std::min(count, subnormal);
    if (count < fewest) return;
    const auto mass = [&](std::size_t k) { return t[k] * g[k]; };
    const std::size_t last = count - 1;
    unbounded = std::fabs(g[last]) > (1 + level) * std::fabs(g[count / 2]);

    double largest = 0;
    for (std::size_t k = std::isfinite(g[0]) ? 0 : 1; k < count; ++k) largest = std::max(largest, std::fabs(mass(k)));
    const double fall = std::log(mass(last - 1) / mass(last)), before = std::log(mass(last - 2) / mass(last - 1));
    divergent = std::fabs(mass(last)) > 0 && fall < level && before < level;

    std::size_t depth = count;
    while (depth > 1 && std::fabs(mass(depth - 1)) <= negligible * largest) --depth;
    octaves = step * static_cast<int>(std::min(depth, last));
    if (depth < count) {
      known = depth < fewest || g[depth] != 0;  // a sudden zero that deep may be an underflow
    } else if (fall > level && before > level) {
      known = true;
      tail = mass(last) * step * std::log(2.0) / fall;
      doubt = std::fabs(tail * (before - fall)) / fall * std::max(1.0, 1 / fall);
    }
  }
};

}  // namespace tensortoc::detail

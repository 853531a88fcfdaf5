// Legendre series, which are held as Chebyshev series.
#pragma once

#include "tensortoc/expression/series.hpp"

namespace tensortoc {
namespace detail {

/// Along one dimension, turns Legendre coefficients into Chebyshev ones.
/// P_k(cos t) = sum over m of a_m a_(k-m) cos((k - 2 m) t) with a_m = binomial(2 m, m) / 4^m, whose terms are positive.
inline void legendre_to_chebyshev(double* array, const Lines& lines) {
  std::vector<Wide> a(lines.size, 1), sums(lines.size);
  for (std::size_t m = 1; m < a.size(); ++m)
    a[m] = a[m - 1] * (static_cast<Wide>(2 * m - 1) / static_cast<Wide>(2 * m));
  for (std::size_t line = 0, done = 0; line < lines.outer * lines.inner; ++line) {
    const auto entry = [&, start = array + lines.index(line / lines.inner, 0, line % lines.inner)](
                           std::size_t k) -> double& { return start[k * lines.inner]; };
    std::fill(sums.begin(), sums.end(), 0);
    for (std::size_t k = 0; k < lines.size; ++k) {
      if (entry(k) == 0) continue;
      done += k;
      if (done >= std::size_t{1} << 22) done = 0, poll_interrupt();
      for (std::size_t m = 0; 2 * m <= k; ++m) sums[k - 2 * m] += a[m] * a[k - m] * entry(k);
    }
    for (std::size_t k = 0; k < lines.size; ++k) entry(k) = static_cast<double>(k == 0 ? sums[k] : 2 * sums[k]);
  }
}

}  // namespace detail

/// The Legendre series over the axes' ranges, with row-major coefficients of the given shape.
inline Field legendre(std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                      const std::vector<Axis>& axes) {
  chebyshev(coefficients, shape, axes);  // for its checks
  for (std::size_t k = 0; k < shape.size(); ++k) detail::legendre_to_chebyshev(coefficients.data(), {shape, k});
  return chebyshev(std::move(coefficients), shape, axes);
}

}  // namespace tensortoc

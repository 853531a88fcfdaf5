// Chebyshev polynomials on the pieces of an axis, with no continuity between them: the solver's space.
#pragma once

#include "tensortoc/expression/windows.hpp"

namespace tensortoc::detail {

/// A derivative of T_0 ... T_(size - 1) of piece `pieces[i]`, at `places[i]`. Piece j has the columns from j * size on.
inline Windows local_derivatives(const std::vector<double>& breaks, std::size_t size, std::size_t order,
                                 const std::vector<double>& places, const std::vector<std::size_t>& pieces) {
  Windows windows{size, {}, std::vector<double>(places.size() * size)};
  std::vector<double> lower(size);
  for (std::size_t i = 0; i < places.size(); ++i) {
    const double lo = breaks.at(pieces.at(i)), hi = breaks.at(pieces[i] + 1), rate = 2 / (hi - lo);
    const double t = ((places[i] - lo) - (hi - places[i])) / (hi - lo);
    double* const row = &windows.weights[i * size];
    for (std::size_t n = 0; n <= order; ++n) {  // the recurrence, differentiated n times
      std::copy_n(row, size, lower.begin());
      const double step = static_cast<double>(n) * rate;
      row[0] = n == 0 ? 1 : 0;
      for (std::size_t k = 1; k < size; ++k) {
        const double product = t * row[k - 1] + step * lower[k - 1];
        row[k] = k == 1 ? product : 2 * product - row[k - 2];
      }
    }
    windows.first.push_back(pieces[i] * size);
  }
  return windows;
}

/// The B-splines in which each piece has `size` of its own: they are Bernstein's polynomials.
inline Basis broken_spline(const std::vector<double>& breaks, std::size_t size) {
  Basis basis{Basis::Kind::Spline, breaks.front(), breaks.back(), (breaks.size() - 1) * size};
  basis.knots.reserve(breaks.size() * size);
  for (const double place : breaks) basis.knots.insert(basis.knots.end(), size, place);
  return basis;
}

/// Row j holds the coefficient of Bernstein's polynomial j in each of T_0 ... T_(size - 1).
inline std::vector<std::vector<Wide>> chebyshev_to_bernstein(std::size_t size) {
  const auto choose = [](std::size_t n, std::size_t k) {
    Wide ways = k <= n ? 1 : 0;
    for (std::size_t i = 0; i < k && i < n; ++i) ways = ways * static_cast<Wide>(n - i) / static_cast<Wide>(i + 1);
    return ways;
  };
  std::vector<std::vector<Wide>> matrix(size, std::vector<Wide>(size));
  for (std::size_t j = 0; j < size; ++j) {
    for (std::size_t k = 0; k < size; ++k) {
      for (std::size_t i = 0; i <= std::min(j, k); ++i)
        matrix[j][k] += ((k + i) % 2 == 0 ? 1 : -1) * choose(2 * k, 2 * i) * choose(size - 1 - k, j - i);
      matrix[j][k] /= choose(size - 1, j);
    }
  }
  return matrix;
}

}  // namespace tensortoc::detail

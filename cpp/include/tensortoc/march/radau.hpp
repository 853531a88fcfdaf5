// Collocation at Radau's points on one slab of time: the points, and the matrices that integrate through them.
#pragma once

#include <cmath>
#include <utility>
#include <vector>

#include "tensortoc/expression/wide.hpp"

namespace tensortoc::detail {

/// The integral from -1 of a Chebyshev series of `size` terms, times `factor`. It has one term more.
template <class Real>
void integrate_series(const Real* series, std::size_t size, Real factor, Real* integral) {
  const auto term = [&](std::size_t k) { return k >= size ? 0 : k == 0 ? 2 * series[0] : series[k]; };
  integral[0] = 0;
  for (std::size_t k = size; k > 0; --k) {
    integral[k] = factor * (term(k - 1) - term(k + 1)) / static_cast<Real>(2 * k);
    integral[0] += k % 2 == 0 ? -integral[k] : integral[k];
  }
}

/// T_0 ... T_(size - 1) at a place in [-1, 1].
inline std::vector<Wide> chebyshev_values(Wide place, std::size_t size) {
  std::vector<Wide> values(size, 1);
  for (std::size_t k = 1; k < size; ++k) values[k] = k == 1 ? place : 2 * place * values[k - 1] - values[k - 2];
  return values;
}

/// A slab runs from 0 to 1, and its last point is its end. Matrices are row-major, with a column for each point.
struct RadauRule {
  std::size_t size;
  std::vector<double> points;
  std::vector<double> to_series;            ///< from values to Chebyshev coefficients
  std::vector<std::vector<double>> powers;  ///< entry n integrates n times, and interpolates anew after each
  std::vector<double> from_series;          ///< a row for each point, with `terms` columns
  static constexpr std::size_t terms = 24;

  RadauRule(std::size_t count, std::size_t order) : size(count), to_series(count * count) {
    const std::vector<Wide> places = zeros(count);
    std::vector<std::vector<Wide>> at(count);
    for (std::size_t i = 0; i < count; ++i) {
      points.push_back(static_cast<double>((places[i] + 1) / 2));
      at[i] = chebyshev_values(places[i], terms);
      for (const Wide value : at[i]) from_series.push_back(static_cast<double>(value));
    }
    std::vector<Wide> once(count * count), power(count * count), integral(count + 1);
    for (std::size_t j = 0; j < count; ++j) {
      const std::vector<Wide> series = cardinal_series(places, j);
      integrate_series<Wide>(series.data(), count, 0.5, integral.data());
      for (std::size_t i = 0; i < count; ++i) {
        to_series[i * count + j] = static_cast<double>(series[i]);
        for (std::size_t k = 0; k <= count; ++k) once[i * count + j] += at[i][k] * integral[k];
      }
      power[j * count + j] = 1;
    }
    for (std::size_t n = 0; n <= order; ++n) {
      powers.emplace_back(power.begin(), power.end());
      std::vector<Wide> next(count * count);
      for (std::size_t e = 0; e < next.size(); ++e) {
        for (std::size_t k = 0; k < count; ++k) next[e] += once[e / count * count + k] * power[k * count + e % count];
      }
      power = std::move(next);
    }
  }

 private:
  /// Those of P_n - P_(n-1), by Newton's method.
  static std::vector<Wide> zeros(std::size_t count) {
    std::vector<Wide> places(count, 1);
    const auto n = static_cast<Wide>(count);
    for (std::size_t i = 0; i + 1 < count; ++i) {
      Wide x = -std::cos(pi * (static_cast<Wide>(i) + 0.75L) / n);
      for (int step = 0; step < 8; ++step) {
        Wide below = 1, value = x;
        for (std::size_t j = 1; j < count; ++j) {
          const auto k = static_cast<Wide>(j);
          below = std::exchange(value, ((2 * k + 1) * x * value - k * below) / (k + 1));
        }
        x -= (value - below) * (1 + x) / (n * (value + below));
      }
      places[i] = x;
    }
    return places;
  }

  /// Of the polynomial that is 1 at place j and 0 at the others, from its values at Chebyshev's points. An error of
  /// one rounding here is the same in every slab, and adds up.
  static std::vector<Wide> cardinal_series(const std::vector<Wide>& places, std::size_t j) {
    const auto n = static_cast<Wide>(places.size());
    std::vector<Wide> series(places.size());
    for (std::size_t m = 0; m < places.size(); ++m) {
      const Wide x = std::cos(pi * (static_cast<Wide>(m) + 0.5L) / n);
      Wide value = 2 / n;
      for (std::size_t i = 0; i < places.size(); ++i) value *= i == j ? 1 : (x - places[i]) / (places[j] - places[i]);
      const std::vector<Wide> at = chebyshev_values(x, places.size());
      for (std::size_t k = 0; k < places.size(); ++k) series[k] += value * at[k] / (k == 0 ? 2 : 1);
    }
    return series;
  }
};

}  // namespace tensortoc::detail

// Gauss-Legendre rules of any size, in linear time.
#pragma once

#include <algorithm>
#include <cmath>
#include <limits>
#include <type_traits>
#include <vector>

#include "tensortoc/expression/double_double.hpp"
#include "tensortoc/expression/wide.hpp"

namespace tensortoc::detail {

struct GaussRule {
  std::vector<double> nodes, weights;  ///< on [-1, 1], ascending
};

/// P_n and its slope, carried from 0 toward 1 by the Taylor series that Legendre's equation
/// (1 - x^2) P'' - 2 x P' + n (n + 1) P = 0 gives. The place is held as 1 - x, whose digits the last weights need.
/// Rounding errors add up along the way, so `Real` must be wider than double.
template <class Real>
struct LegendreWalk {
  Real degree, gap = 1, value = 1, slope = 0;

  explicit LegendreWalk(std::size_t n) : degree(static_cast<double>(n)) {
    for (std::size_t j = 2; j <= n; j += 2) value = value * (Real(static_cast<double>(j - 1)) / static_cast<double>(j));
    if (n % 2 == 1) slope = degree * value, value = 0;
  }

  /// Moves to the next zero, by Newton's method from an estimate of its distance from 1.
  void advance(Real estimate) {
    constexpr int most_terms = 36;       // a step is half a wave, and pi^36 / 36! is 2e-24
    constexpr double last_step = 1e-10;  // after which Newton's error is its square
    const int terms = static_cast<int>(std::min<double>(most_terms, static_cast<double>(degree) + 1));
    const Real step = gap - estimate, ratio = step / (gap * (2 - gap));
    Real series[most_terms] = {value, slope * step};
    for (int k = 0; k + 2 < terms; ++k) {
      series[k + 2] =
          (2 * (1 - gap) * (k + 1) * series[k + 1] + (k - degree) * (k + degree + 1) / (k + 1) * step * series[k]) *
          (ratio / (k + 2));
    }
    Real next = estimate;
    for (Real change = step;;) {
      const Real s = (gap - next) / step;
      value = slope = 0;
      for (int k = terms; k-- > 0;) slope = slope * s + value, value = value * s + series[k];
      slope = slope / step;
      if (!(std::fabs(static_cast<double>(change / step)) > last_step)) break;
      change = value / slope;
      next = next + change;
    }
    gap = next;
  }
};

/// The Gauss-Legendre rule, exact to degree 2 * count - 1.
template <class Real = std::conditional_t<(std::numeric_limits<Wide>::digits > 53), Wide, DoubleDouble>>
GaussRule gauss_rule(std::size_t count) {
  GaussRule rule{std::vector<double>(count), std::vector<double>(count)};
  const auto n = static_cast<double>(count);
  LegendreWalk<Real> walk(count);
  for (std::size_t i = count / 2; i < count; ++i) {
    const std::size_t mirror = count - 1 - i;
    if (i != mirror) {
      const double angle = static_cast<double>(pi) * (static_cast<double>(mirror) + 0.75) / (n + 0.5);
      const double shrink = (n - 1) / (8 * n * n * n);  // Tricomi's estimate is (1 - shrink) cos(angle)
      walk.advance(2 * std::pow(std::sin(angle / 2), 2) * (1 - shrink) + shrink);
    }
    rule.nodes[mirror] = static_cast<double>(walk.gap - 1);
    rule.nodes[i] = static_cast<double>(1 - walk.gap);
    rule.weights[i] = rule.weights[mirror] =
        static_cast<double>(2 / (walk.gap * (2 - walk.gap) * walk.slope * walk.slope));
  }
  return rule;
}

}  // namespace tensortoc::detail

// Derivatives of NumPy's sinc, sin(pi x) / (pi x), for one number.
#pragma once

#include <cmath>

namespace tensortoc::detail {

/// With t = pi x, the derivatives f_n of sin(t) / t satisfy t f_n + n f_(n-1) = sin(t + n pi / 2). That recurrence
/// is stable upwards while n < |t| and downwards beyond, so nothing is divided by a small t.
/// Each kernel variant passes its own `Variant`, so that the linker cannot share code between instruction sets.
template <class Variant>
double sinc_derivative(double x, int order) {
  constexpr double pi = 3.141592653589793;
  constexpr double pi_relative_error = 3.8981718325193755e-17;
  if (!(std::fabs(x) < HUGE_VAL)) return NAN;
  // Reducing x rather than t is exact, which keeps the relative accuracy near the zeros.
  const double turn = std::remainder(x, 2.0);
  const double quarters = std::rint(2 * turn);
  const double angle = pi * (turn - quarters / 2);
  const double sine = std::sin(angle);
  const double cosine = std::cos(angle);
  const auto shifted_sine = [&](long long n) {
    const long long quadrant = (n + 4 + static_cast<long long>(quarters)) % 4;
    const double value = quadrant % 2 == 0 ? sine : cosine;
    return quadrant < 2 ? value : -value;
  };
  const double t = pi * x;
  double f = 0;
  if (std::fabs(t) > order) {
    for (int n = 0; n <= order; ++n) {
      f = (shifted_sine(n) - n * f) / t;
    }
  } else {
    long long n = order + 2LL;
    for (double damping = 1; damping > 1e-18;) {
      damping *= std::fabs(t) / static_cast<double>(++n);
    }
    for (; n > order; --n) {
      f = (shifted_sine(n) - t * f) / static_cast<double>(n);
    }
  }
  return f == 0 ? 0.0 : (f + f * (order * pi_relative_error)) * std::pow(pi, static_cast<double>(order));
}

/// The derivative of `np.sinc` of the given order (0 for the function itself).
inline double sinc_scalar(double x, int order) { return sinc_derivative<void>(x, order); }

}  // namespace tensortoc::detail

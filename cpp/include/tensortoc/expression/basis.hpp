// The one-dimensional bases of tensor-product series: Chebyshev, Fourier and B-spline.
#pragma once

#include <algorithm>
#include <cmath>
#include <vector>

#include "tensortoc/expression/gauss.hpp"
#include "tensortoc/expression/pieces.hpp"

namespace tensortoc::detail {

/// The last of knots[first] ... knots[end - 1] that is at most x; `first` if none is.
template <class Real>
std::size_t span_of(const double* knots, std::size_t first, std::size_t end, Real x) {
  return static_cast<std::size_t>(std::upper_bound(knots + first + 1, knots + end, x) - knots) - 1;
}

/// Writes the degree + 1 B-splines that are not zero between knots[span] and the next.
template <class Real>
void spline_values_in(const double* knots, std::size_t span, std::size_t degree, Real x, Real* values) {
  values[0] = std::isnan(x) ? x : 1;
  for (std::size_t k = 1; k <= degree; ++k) {
    Real carried = 0;
    for (std::size_t j = 0; j < k; ++j) {
      const Real left = knots[span + 1 + j - k], right = knots[span + 1 + j];
      const Real share = values[j] / (right - left);
      values[j] = carried + (right - x) * share;
      carried = (x - left) * share;
    }
    values[k] = carried;
  }
}

/// Writes the degree + 1 B-splines that may be non-zero at x, and returns the index of the first.
/// The end pieces continue outside the knots.
template <class Real>
std::size_t spline_values(const double* knots, std::size_t size, std::size_t degree, Real x, Real* values) {
  const std::size_t span = span_of(knots, degree, size, x);
  spline_values_in(knots, span, degree, x, values);
  return span - degree;
}

/// Chebyshev: T_k of the range mapped to [-1, 1]. Fourier: 1, cos a, sin a, cos 2a, ... with the range mapped to
/// [0, 2 pi]. Spline: the B-splines of `size + degree + 1` knots.
struct Basis {
  enum class Kind : std::uint8_t { Chebyshev, Fourier, Spline };
  Kind kind = Kind::Chebyshev;
  double lo = -1, hi = 1;
  std::size_t size = 1;
  std::vector<double> knots = {};
  bool periodic = false;           ///< whether a spline repeats outside [lo, hi]
  std::vector<double> nodes = {};  ///< where a table's values were given, if the spline interpolates them

  std::size_t degree() const { return kind == Kind::Spline ? knots.size() - size - 1 : size - 1; }
  Wide width() const { return static_cast<Wide>(hi) - lo; }

  bool operator==(const Basis& other) const {
    return kind == other.kind && lo == other.lo && hi == other.hi && size == other.size && knots == other.knots &&
           periodic == other.periodic && nodes == other.nodes;
  }

  /// The place in [lo, hi] that stands for x in a periodic spline; in any other basis, x.
  Wide wrapped(Wide x) const {
    if (!periodic || (lo <= x && x <= hi)) return x;
    const Wide rest = std::fmod(x - lo, width());
    return rest < 0 ? hi + rest : lo + rest;
  }

  void validate() const {
    if (size == 0) throw Error("A series needs at least one coefficient along each axis.");
    if (!(lo < hi) || !std::isfinite(hi - lo)) throw Error("The range of a series must be finite, with lo < hi.");
    if (kind != Kind::Spline && (periodic || !nodes.empty())) throw Error("Only a spline has nodes or wraps around.");
    if (kind != Kind::Spline) return;
    if (!nodes.empty() && !rises_strictly(nodes)) throw Error("The nodes of a table must be finite and ascending.");
    const bool finite = std::all_of(knots.begin(), knots.end(), [](double knot) { return std::isfinite(knot); });
    if (knots.size() <= size || degree() >= size || !finite || !std::is_sorted(knots.begin(), knots.end()) ||
        knots[degree()] == knots[degree() + 1] || knots[size - 1] == knots[size]) {
      throw Error("The knots of a spline must be finite and ascending, and match its coefficients.");
    }
    if (degree() > limits::spline_degree) {
      throw LimitError("A spline's degree is at most " + std::to_string(limits::spline_degree) + ".");
    }
  }

  /// Each basis function at x.
  std::vector<Wide> values(Wide x) const {
    std::vector<Wide> all(size);
    if (kind == Kind::Spline) {
      Wide local[limits::spline_degree + 1];
      const std::size_t first = spline_values(knots.data(), size, degree(), wrapped(x), local);
      std::copy_n(local, degree() + 1, &all[first]);
      return all;
    }
    const Wide fraction = (x - lo) / width(), t = ((x - lo) - (hi - x)) / width();
    all[0] = 1;
    for (std::size_t k = 1; k < size; ++k) {
      if (kind == Kind::Chebyshev) {
        all[k] = k == 1 ? t : 2 * t * all[k - 1] - all[k - 2];
      } else {
        const std::size_t wave = (k + 1) / 2;
        const Wide angle = 2 * pi * std::remainder(wave * fraction, Wide{1});
        all[k] = k % 2 == 1 ? std::cos(angle) : std::sin(angle);
      }
    }
    return all;
  }

  /// The integral of each basis function from a to b.
  std::vector<Wide> integrals(double a, double b) const {
    if (kind == Kind::Spline) return periodic ? periodic_integrals(a, b) : spline_integrals(a, b);
    Basis longer = *this;
    ++longer.size;
    std::vector<Wide> change = longer.values(b), all(size);
    const std::vector<Wide> start = longer.values(a);
    for (std::size_t k = 0; k <= size; ++k) change[k] -= start[k];
    all[0] = static_cast<Wide>(b) - a;
    for (std::size_t k = 1; k < size; ++k) {
      if (kind == Kind::Chebyshev) {
        all[k] = width() / 4 * (change[k + 1] / (k + 1) - (k == 1 ? 0 : change[k - 1] / (k - 1)));
      } else {
        all[k] = (k % 2 == 1 ? change[k + 1] : -change[k - 1]) / frequency(k);
      }
    }
    return all;
  }

  /// The basis of the derivative. A piecewise constant keeps its own.
  Basis differentiated() const {
    Basis result{kind, lo, hi, size, knots, periodic};
    if (kind == Kind::Fourier) {
      result.size = size | 1;
    } else if (degree() > 0) {
      --result.size;
      if (kind == Kind::Spline) result.knots.assign(knots.begin() + 1, knots.end() - 1);
    }
    return result;
  }

  /// Takes coefficients in this basis to those of the derivative; `out` arrives as zeros.
  void differentiate(const std::vector<Wide>& in, std::vector<Wide>& out) const {
    const std::size_t p = degree();
    if (p == 0) return;
    if (kind == Kind::Chebyshev) {
      const Wide scale = 4 / width();
      for (std::size_t k = p; k > 0; --k) out[k - 1] = scale * k * in[k] + (k + 1 < p ? out[k + 1] : 0);
      out[0] /= 2;
    } else if (kind == Kind::Fourier) {
      for (std::size_t k = 1; k < size; ++k)
        out[k % 2 == 1 ? k + 1 : k - 1] = (k % 2 == 1 ? -in[k] : in[k]) * frequency(k);
    } else {
      for (std::size_t k = 1; k < size; ++k) {
        const Wide span = static_cast<Wide>(knots[k + p]) - knots[k];
        if (span > 0) out[k - 1] = p * (in[k] - in[k - 1]) / span;
      }
    }
  }

  /// About how much a derivative magnifies an error at the finest scale that the basis resolves.
  double error_growth() const {
    const auto n = static_cast<Wide>(size);
    return static_cast<double>((kind == Kind::Chebyshev ? 2 * n * n
                                : kind == Kind::Fourier ? pi * n
                                                        : 8 * n) /
                               width());
  }

 private:
  Wide frequency(std::size_t k) const {
    const std::size_t wave = (k + 1) / 2;
    return 2 * pi * wave / width();
  }

  /// From one place in the range to another, and then over the whole periods between them.
  std::vector<Wide> periodic_integrals(double a, double b) const {
    const Wide from = wrapped(a), to = wrapped(b), periods = std::round(((b - to) - (a - from)) / width());
    std::vector<Wide> all = spline_integrals(static_cast<double>(from), static_cast<double>(to));
    if (periods == 0) return all;
    const std::vector<Wide> whole = spline_integrals(lo, hi);
    for (std::size_t k = 0; k < size; ++k) all[k] += periods * whole[k];
    return all;
  }

  std::vector<Wide> spline_integrals(double a, double b) const {
    const std::size_t p = degree();
    const GaussRule rule = gauss_rule(p / 2 + 1);
    std::vector<Wide> all(size);
    const double first = std::min(a, b), last = std::max(a, b);
    for (std::size_t span = p; span < size; ++span) {
      const Wide from = span == p ? first : std::max(first, knots[span]);
      const Wide half = ((span + 1 == size ? last : std::min(last, knots[span + 1])) - from) / 2;
      for (std::size_t q = 0; half > 0 && q < rule.nodes.size(); ++q) {
        Wide local[limits::spline_degree + 1];
        spline_values_in(knots.data(), span, p, from + half * (Wide{1} + rule.nodes[q]), local);
        for (std::size_t j = 0; j <= p; ++j) all[span - p + j] += (a < b ? half : -half) * rule.weights[q] * local[j];
      }
    }
    return all;
  }
};

}  // namespace tensortoc::detail

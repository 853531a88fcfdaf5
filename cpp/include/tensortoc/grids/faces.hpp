// The 2n faces of a structured grid: their extent, their agreement on edges, and their arc lengths.
#pragma once

#include <algorithm>
#include <array>
#include <cmath>
#include <limits>

#include "tensortoc/errors.hpp"
#include "tensortoc/expression/text.hpp"
#include "tensortoc/grids/loops.hpp"
#include "tensortoc/kernels/arrays.hpp"

namespace tensortoc::detail {

/// A row-major array seen as outer x length x inner, where the middle dimension is one of the grid's axes.
struct AroundAxis {
  std::size_t outer, length, inner;

  /// Where slice `o` starts, on the first or the last side of the axis.
  std::size_t end(std::size_t o, std::size_t side) const { return (o * length + side * (length - 1)) * inner; }
};

/// A grid is row-major, with its components last. A face is the same, less its own axis.
struct GridLayout {
  Shape shape;
  std::size_t components;

  std::size_t face_size(std::size_t k) const { return size_of(shape) / shape[k] * components; }

  /// Face k around axis m.
  AroundAxis around(std::size_t k, std::size_t m) const {
    AroundAxis parts{1, shape[m], components};
    for (std::size_t j = 0; j < shape.size(); ++j) {
      if (j != k && j != m) (j < m ? parts.outer : parts.inner) *= shape[j];
    }
    return parts;
  }

  /// The step in face k for each axis of the grid; 0 for its own.
  Shape face_strides(std::size_t k) const {
    Shape strides(shape.size());
    for (std::size_t m = 0; m < shape.size(); ++m) strides[m] = m == k ? 0 : around(k, m).inner;
    return strides;
  }
};

struct Interval {
  double low = std::numeric_limits<double>::infinity(), high = -std::numeric_limits<double>::infinity();

  void include(const Interval& other) {
    low = std::min(low, other.low);
    high = std::max(high, other.high);
  }
  double magnitude() const { return std::max(-low, high); }
};

/// The power of two that brings a magnitude to between 1/2 and 1, so that products neither overflow nor underflow.
inline double unit_scale(double magnitude) {
  int exponent = 0;
  std::frexp(magnitude, &exponent);
  return std::ldexp(1.0, -std::max(exponent, std::numeric_limits<double>::min_exponent));
}

/// One number, or several in brackets. Whole numbers keep their ".0".
template <class Real>
std::string point_text(const Real* values, std::size_t count) {
  std::vector<std::string> parts;
  for (std::size_t c = 0; c < count; ++c) {
    std::string& text = parts.emplace_back(number_text(values[c]));
    if (text.find_first_of(".e") == std::string::npos) text += ".0";
  }
  return count == 1 ? parts[0] : "[" + joined(parts) + "]";
}

template <class Real>
class Faces {
 public:
  Faces(std::vector<std::array<const Real*, 2>> pairs, GridLayout grid)
      : layout(std::move(grid)), ranges(layout.components), pairs_(std::move(pairs)) {
    for (std::size_t k = 0; k < pairs_.size(); ++k) {
      for (std::size_t side = 0; side < 2; ++side) measure(k, side);
    }
  }

  const Real* operator()(std::size_t k, std::size_t side) const { return pairs_[k][side]; }

  /// The largest gap between two faces on their edge. One past `tolerance` of the extent, and rounding, is a conflict.
  double require_agreement(double tolerance, double epsilon) const {
    constexpr double roundings = 8;  // two faces may reach the same edge by different short formulas
    double allowed = 0, largest = 0;
    for (const Interval& range : ranges) allowed = std::max(allowed, tolerance * range.high - tolerance * range.low);
    allowed += roundings * epsilon * magnitude();
    for (std::size_t k = 0; k < pairs_.size(); ++k) {
      for (std::size_t m = k + 1; m < pairs_.size(); ++m) {
        for (std::size_t sides = 0; sides < 4; ++sides) {
          largest = std::max(largest, edge_gap(k, sides / 2, m, sides % 2, allowed));
        }
      }
    }
    return largest;
  }

  /// The summed length of the boundary's lines in direction k, up to each index, in arbitrary units.
  std::vector<double> arc_lengths(std::size_t k) const {
    std::vector<double> lengths(layout.shape[k]);
    const double scale = unit_scale(magnitude());
    for (std::size_t m = 0; m < pairs_.size(); ++m) {
      if (m == k) continue;
      const auto [outer, length, inner] = layout.around(m, k);
      for (const Real* line : pairs_[m]) {
        for (std::size_t o = 0; o < outer; ++o, line += inner) {
          for (std::size_t i = 1; i < length; ++i, line += inner) lengths[i] += distances(line, inner, scale);
        }
        poll_interrupt();
      }
    }
    for (std::size_t i = 1; i < lengths.size(); ++i) lengths[i] += lengths[i - 1];
    return lengths;
  }

  GridLayout layout;
  std::vector<Interval> ranges;  ///< of each component

 private:
  static std::string name(std::size_t k, std::size_t side) {
    return "faces[" + std::to_string(k) + "][" + std::to_string(side) + "]";
  }

  double magnitude() const {
    double largest = 0;
    for (const Interval& range : ranges) largest = std::max(largest, range.magnitude());
    return largest;
  }

  /// Widens `ranges` by a face. Runs of points are compared side by side, so that no step waits for the last.
  void measure(std::size_t k, std::size_t side) {
    constexpr std::size_t points = 16;
    const std::size_t size = layout.face_size(k), run = std::min(size, points * layout.components);
    const Real* const face = pairs_[k][side];
    std::vector<Real> lows(face, face + run), highs = lows, zeros(run);
    Real *const low = lows.data(), *const high = highs.data(), *const zero = zeros.data();
    for (std::size_t first = 0; first < size; first += run) {
      const std::size_t count = std::min(run, size - first);
      TENSORTOC_VECTORIZE for (std::size_t i = 0; i < count; ++i) {
        const Real value = face[first + i], least = low[i], most = high[i];
        low[i] = value < least ? value : least;
        high[i] = value > most ? value : most;
        zero[i] += value * 0;
      }
    }
    for (std::size_t i = 0; i < run; ++i) {
      if (zero[i] != 0) throw Error(name(k, side) + " must be finite.");
      ranges[i % layout.components].include({low[i], high[i]});
    }
    poll_interrupt();
  }

  /// The sum of the distances from the points in `size` values to those in the next `size`.
  double distances(const Real* from, std::size_t size, double scale) const {
    double sum = 0;
    for (std::size_t i = 0; i < size;) {
      double square = 0;
      for (const std::size_t end = i + layout.components; i < end; ++i) {
        const double step = scale * from[size + i] - scale * from[i];
        square += step * step;
      }
      sum += std::sqrt(square);
    }
    return sum;
  }

  /// Between side a of axis k and side b of a later axis m.
  double edge_gap(std::size_t k, std::size_t a, std::size_t m, std::size_t b, double allowed) const {
    const AroundAxis ours = layout.around(k, m), theirs = layout.around(m, k);
    const auto on_edge = [](const Real* face, const AroundAxis& parts, std::size_t side, std::size_t i) {
      return face + parts.end(i / parts.inner, side) + i % parts.inner;
    };
    double gap = 0;
    std::size_t at = 0;
    for (std::size_t i = 0; i < ours.outer * ours.inner; i += ours.inner) {
      const Real *const first = on_edge(pairs_[k][a], ours, b, i), *const second = on_edge(pairs_[m][b], theirs, a, i);
      for (std::size_t j = 0; j < ours.inner; ++j) {
        const double here = std::fabs(static_cast<double>(first[j]) - second[j]);
        if (here <= gap) continue;
        gap = here;
        at = i + j;
      }
    }
    poll_interrupt();
    if (gap <= allowed) return gap;
    at -= at % layout.components;
    std::vector<std::string> index(pairs_.size());
    for (std::size_t j = index.size(), rest = at / layout.components; j-- > 0;) {
      if (j == k || j == m) {
        index[j] = (j == k ? a : b) == 0 ? "0" : "-1";
      } else {
        index[j] = std::to_string(rest % layout.shape[j]);
        rest /= layout.shape[j];
      }
    }
    throw ConstraintConflict(
        name(k, a) + " and " + name(m, b) + " disagree where they meet, by " + number_text(gap, 6) + ": " +
        point_text(on_edge(pairs_[k][a], ours, b, at), layout.components) + " against " +
        point_text(on_edge(pairs_[m][b], theirs, a, at), layout.components) + " at grid index [" + joined(index) +
        "].\nCorrect the faces, check that each runs the same way as the grid, or raise tol.");
  }

  std::vector<std::array<const Real*, 2>> pairs_;
};

}  // namespace tensortoc::detail

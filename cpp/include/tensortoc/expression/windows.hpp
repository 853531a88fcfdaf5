// Banded matrices that act along one dimension of an array, as B-splines at given places do.
#pragma once

#include "tensortoc/expression/basis.hpp"

namespace tensortoc::detail {

/// A row-major array seen as outer x size x inner, about one of its dimensions.
struct Lines {
  std::size_t outer = 1, size = 1, inner = 1;

  Lines(const std::vector<std::size_t>& shape, std::size_t dimension) : size(shape[dimension]) {
    for (std::size_t k = 0; k < dimension; ++k) outer *= shape[k];
    for (std::size_t k = dimension + 1; k < shape.size(); ++k) inner *= shape[k];
  }

  Lines resized(std::size_t length) const { return {{outer, length, inner}, 1}; }
  std::size_t entries() const { return outer * size * inner; }
  std::size_t index(std::size_t o, std::size_t k, std::size_t i = 0) const { return (o * size + k) * inner + i; }

  /// Calls act(o, k, i) for every entry, in the order of memory.
  template <class Act>
  void each(const Act& act) const {
    for (std::size_t o = 0, done = 0; o < outer; ++o) {
      for (std::size_t k = 0; k < size; ++k) {
        done += inner;
        if (done >= std::size_t{1} << 20) done = 0, poll_interrupt();
        for (std::size_t i = 0; i < inner; ++i) act(o, k, i);
      }
    }
  }
};

/// Row r is zero but for `width` adjacent entries, from column first[r] on.
struct Windows {
  std::size_t width;
  std::vector<std::size_t> first = {};
  std::vector<double> weights = {};

  std::size_t rows() const { return first.size(); }
  const double* row(std::size_t r) const { return &weights[r * width]; }

  /// Row r times a line whose entries are `stride` apart.
  double times(std::size_t r, const double* line, std::size_t stride) const {
    double sum = 0;
    for (std::size_t k = 0; k < width; ++k) sum += row(r)[k] * line[(first[r] + k) * stride];
    return sum;
  }

  /// The matrix times each line of an array.
  std::vector<double> operator()(const std::vector<double>& in, const Lines& lines) const {
    const Lines result = lines.resized(rows());
    std::vector<double> out(result.entries());
    result.each([&](std::size_t o, std::size_t r, std::size_t i) {
      out[result.index(o, r, i)] = times(r, &in[lines.index(o, 0, i)], lines.inner);
    });
    return out;
  }
};

/// The B-splines at each place. Ascending places take linear time.
inline Windows spline_windows(const Basis& basis, const std::vector<double>& places) {
  const std::size_t degree = basis.degree();
  const double* const knots = basis.knots.data();
  Windows windows{degree + 1, {}, std::vector<double>(places.size() * (degree + 1))};
  windows.first.reserve(places.size());
  std::size_t span = degree;
  for (const double place : places) {
    const auto x = static_cast<double>(basis.wrapped(place));
    const std::size_t near = std::min(basis.size, span + 4);
    const bool close = knots[span] <= x && x < knots[near];
    span = close ? span_of(knots, span, near, x) : span_of(knots, degree, basis.size, x);
    spline_values_in(knots, span, degree, x, &windows.weights[windows.rows() * windows.width]);
    windows.first.push_back(span - degree);
  }
  return windows;
}

}  // namespace tensortoc::detail

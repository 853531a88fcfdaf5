// The spline through values at nodes, along one dimension of an array: with not-a-knot ends, or periodic.
#pragma once

#include "tensortoc/data/banded.hpp"

namespace tensortoc::detail {

/// The array whose lines hold the given entries of the lines of `array`.
inline std::vector<double> taken(const std::vector<double>& array, const Lines& lines,
                                 const std::vector<std::size_t>& entries) {
  return Windows{1, entries, std::vector<double>(entries.size(), 1.0)}(array, lines);
}

/// Ascending places within one period, continued without end to both sides.
class Cycle {
 public:
  Cycle(std::vector<double> places, double lo, double hi)
      : places_(std::move(places)), period_(static_cast<Wide>(hi) - lo) {
    first_ = static_cast<std::ptrdiff_t>(std::floor((lo - places_[0]) / period_) - 1) * count();
    while ((*this)[first_ + 1] <= lo) ++first_;
    for (last_ = first_; (*this)[last_] < hi;) ++last_;
  }

  double operator[](std::ptrdiff_t i) const {
    const std::ptrdiff_t turns = (i - static_cast<std::ptrdiff_t>(source(i))) / count();
    return static_cast<double>(places_[source(i)] + turns * period_);
  }
  /// Which of the given places place i repeats.
  std::size_t source(std::ptrdiff_t i) const { return static_cast<std::size_t>((i % count() + count()) % count()); }
  /// The last place that is at most lo.
  std::ptrdiff_t first() const { return first_; }

  /// The places that span [lo, hi], and `extra` more at each end.
  std::vector<double> covering(std::size_t extra) const {
    std::vector<double> places;
    places.reserve(static_cast<std::size_t>(last_ - first_) + 2 * extra + 1);
    const auto more = static_cast<std::ptrdiff_t>(extra);
    for (std::ptrdiff_t i = first_ - more; i <= last_ + more; ++i) places.push_back((*this)[i]);
    return places;
  }

  /// The sources of `size` places from place i on.
  std::vector<std::size_t> sources(std::ptrdiff_t i, std::size_t size) const {
    std::vector<std::size_t> all(size);
    for (std::size_t& entry : all) entry = source(i++);
    return all;
  }

 private:
  std::ptrdiff_t count() const { return static_cast<std::ptrdiff_t>(places_.size()); }

  std::vector<double> places_;
  Wide period_;
  std::ptrdiff_t first_ = 0, last_ = 0;
};

/// A spline of odd degree has its breaks at the nodes, and one of even degree midway between them.
inline std::vector<double> breaks_among(const std::vector<double>& nodes, std::size_t degree) {
  if (degree % 2 == 1) return nodes;
  std::vector<double> middles(nodes.size() - 1);
  for (std::size_t i = 0; i < middles.size(); ++i) middles[i] = nodes[i] / 2 + nodes[i + 1] / 2;
  return middles;
}

/// Solves for the spline's values at the nodes. Node i is equation `row(i)`, and B-spline j is unknown `column(j)`.
template <class RowOf, class ColumnOf>
void collocate(const Windows& splines, const RowOf& row, const ColumnOf& column, std::vector<double>& array,
               const Lines& lines) {
  const auto each_entry = [&](const auto& act) {
    for (std::size_t i = 0; i < splines.rows(); ++i) {
      for (std::size_t k = 0; k < splines.width; ++k) {
        if (splines.row(i)[k] != 0) act(row(i), column(splines.first[i] + k), splines.row(i)[k]);
      }
    }
  };
  std::size_t reach = 0;
  each_entry([&](std::size_t i, std::size_t j, double) { reach = std::max(reach, i > j ? i - j : j - i); });
  Banded matrix(splines.rows(), reach);
  each_entry([&](std::size_t i, std::size_t j, double entry) { matrix(i, j) += entry; });
  matrix.factor();
  matrix.solve(array, lines);
}

/// Turns the values at the nodes into coefficients, and sets the knots and size of the basis. Not-a-knot ends leave out
/// the outermost breaks, so that the values alone decide the spline.
inline void interpolate(Basis& basis, const std::vector<double>& nodes, std::size_t degree, std::vector<double>& array,
                        const Lines& lines) {
  const auto dropped = static_cast<std::ptrdiff_t>((degree + 1) / 2);
  basis.size = nodes.size();
  basis.knots.reserve(nodes.size() + degree + 1);
  basis.knots.assign(degree + 1, nodes.front());
  const auto add_inner = [&](const std::vector<double>& breaks) {
    basis.knots.insert(basis.knots.end(), breaks.begin() + dropped, breaks.end() - dropped);
  };
  degree % 2 == 1 ? add_inner(nodes) : add_inner(breaks_among(nodes, degree));
  basis.knots.insert(basis.knots.end(), degree + 1, nodes.back());
  const auto same = [](std::size_t i) { return i; };
  if (degree > 1) collocate(spline_windows(basis, nodes), same, same, array, lines);
}

/// The same for nodes that fill one period. Over the basis' range the result is an ordinary spline, in which the
/// coefficients at the two ends repeat each other.
inline void interpolate_periodic(Basis& basis, const std::vector<double>& nodes, std::size_t degree,
                                 std::vector<double>& array, const Lines& lines) {
  const std::size_t count = nodes.size();
  std::vector<double> around = nodes;
  if (degree % 2 == 0) around.push_back(nodes[0] + (basis.hi - basis.lo));
  const Cycle breaks(breaks_among(around, degree), basis.lo, basis.hi);
  basis.knots = breaks.covering(degree);
  basis.size = basis.knots.size() - degree - 1;
  // Each B-spline goes with the node under its middle. Taking those from both ends in turn makes the cycle a band.
  const auto folded = [count](std::size_t i) { return 2 * i < count ? 2 * i : 2 * (count - i) - 1; };
  std::vector<std::size_t> unknowns = breaks.sources(breaks.first() - static_cast<std::ptrdiff_t>((degree - 1) / 2),
                                                     basis.size),
                           order(count);
  for (std::size_t& unknown : unknowns) unknown = folded(unknown);
  for (std::size_t i = 0; i < count; ++i) order[folded(i)] = i;
  array = taken(array, lines, order);
  collocate(spline_windows(basis, nodes), folded, [&](std::size_t j) { return unknowns[j]; }, array, lines);
  array = taken(array, lines, unknowns);
}

}  // namespace tensortoc::detail

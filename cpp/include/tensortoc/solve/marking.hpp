// Where the pieces of an axis are too wide, by how the coefficients fall on each, and how to cut them there.
#pragma once

#include <algorithm>
#include <cfloat>
#include <cmath>
#include <vector>

namespace tensortoc::detail::marking {

using Places = std::vector<double>;

/// A layer's width over that of the next, which polynomials of the solver's degrees bridge at little loss.
inline constexpr double grading = 0.3;
/// A tail below this, relative to the solution, is rounding error.
inline constexpr double noise = 64 * DBL_EPSILON;
/// Of a piece over its distance from zero: its points are then known to three digits.
inline constexpr double narrowest = 2e4 * DBL_EPSILON;
/// The degrees that a richer mesh adds; and the error over the change to that mesh, which so may keep half of it.
inline constexpr std::size_t richer = 2;
inline constexpr double margin = 2;
/// The last coefficients of a piece: enough that parity cannot hide them.
inline constexpr std::size_t tail_length = 3;
/// The ratio of widths for a layer that needs no digits.
inline constexpr double steepest = 0.08;

struct Tail {
  double size = 0;        ///< of what lies beyond the last coefficients, relative to the solution
  double fall = 0;        ///< the ratio of the last coefficients to those of half the degree
  int side = 0;           ///< -1 or 1 if the high degrees gather at one end
  bool singular = false;  ///< whether they fall as a power of the degree
};
using Tails = std::vector<Tail>;

/// One axis of a mesh. Its `switches` are the breaks that the formulas call for, and its ends.
struct Cuts {
  Places breaks, switches;
  bool alone = true;  ///< whether the mesh has no other axis

  std::size_t pieces() const { return breaks.size() - 1; }
  double width(std::size_t piece) const { return breaks[piece + 1] - breaks[piece]; }
  bool at_switch(std::size_t piece, int side) const {
    return std::binary_search(switches.begin(), switches.end(), breaks[side > 0 ? piece + 1 : piece]);
  }
  /// The next piece on a side. Past an end there is none, and the number is too large.
  static std::size_t beside(std::size_t piece, int side) { return piece + static_cast<std::size_t>(side); }

  /// Whether the trouble lies beyond a piece's end, in the narrower pieces that it leads to.
  bool is_layer(std::size_t piece, int side) const {
    return beside(piece, side) < pieces() && width(beside(piece, side)) < width(piece) * grading &&
           !at_switch(piece, side);
  }

  /// For a narrow piece that ends at a switch, the side on which it does.
  int graded_side(std::size_t piece) const {
    if (width(piece) >= steepest * (breaks.back() - breaks.front())) return 0;
    return static_cast<int>(at_switch(piece, 1)) - static_cast<int>(at_switch(piece, -1));
  }
};

/// `series` holds `size` Chebyshev coefficients for each piece, of a solution whose size is `scale`.
inline Tails tails_of(const Cuts& cuts, const double* series, std::size_t size, double scale) {
  constexpr double aliased = 4;         // the error of collocation, over that of leaving out the higher degrees
  constexpr double one_sided = 3;       // the high degrees are this much larger at the end where the trouble lies
  constexpr double algebraic = 3e-3;    // coefficients that fall by less over the upper half do so as a power
  constexpr double least_share = 0.03;  // of the last coefficients, that the error is taken for however fast they fall
  const std::size_t half = std::max<std::size_t>(size / 2, 1) - 1, last = std::max(size, tail_length + 1) - tail_length;
  const auto length = static_cast<double>(tail_length), count = static_cast<double>(size);
  Tails tails(cuts.pieces());
  for (std::size_t piece = 0; piece < tails.size(); ++piece, series += size) {
    const auto magnitude = [&](std::size_t first) {
      double sum = 0;
      for (std::size_t k = first; k < std::min(first + tail_length, size); ++k) sum += std::fabs(series[k]);
      return sum;
    };
    if (!(magnitude(last) > 0)) continue;
    double even = 0, odd = 0;
    for (std::size_t k = size / 3; k < size; ++k) (k % 2 == 0 ? even : odd) += series[k];
    const double left = std::fabs(even - odd), right = std::fabs(even + odd);
    Tail& tail = tails[piece];
    tail.fall = magnitude(last) / magnitude(half);
    tail.side = right > one_sided * left ? 1 : left > one_sided * right ? -1 : 0;
    // With other axes, the line may pass a corner at a distance, and so not show on which side that lies.
    if (!cuts.alone && tail.side == 0 && tail.fall > algebraic) tail.side = cuts.graded_side(piece);
    tail.singular = tail.fall > algebraic && !cuts.is_layer(piece, tail.side);
    const double ahead = std::pow(tail.fall, length / std::max(count - length - static_cast<double>(half), 1.0));
    const double share = tail.singular ? count / length : std::clamp(aliased * ahead, least_share, 1.0);
    tail.size = magnitude(last) / scale * share;
  }
  return tails;
}

/// Whether a slow tail points to a neighbour that is so much worse that it is only that one's echo.
inline bool echoes(const Tails& tails, std::size_t piece) {
  constexpr double ringing = 10;
  const std::size_t other = Cuts::beside(piece, tails[piece].side);
  return tails[piece].singular && other < tails.size() && tails[other].size > ringing * tails[piece].size;
}

/// With the places as breaks too, but for those that would leave a piece narrower than rounding allows.
inline Places cut(const Places& breaks, const Places& places) {
  constexpr double deepest = 1e-60;  // of a piece at zero over its axis: its fifth power is still a normal number
  Places all = breaks;
  for (const double place : places) {
    const auto after = std::lower_bound(breaks.begin() + 1, breaks.end() - 1, place);
    const double least = std::max(narrowest * std::fabs(place), deepest * (breaks.back() - breaks.front()));
    if (std::min(place - after[-1], *after - place) > least) all.push_back(place);
  }
  std::sort(all.begin(), all.end());
  all.erase(std::unique(all.begin(), all.end()), all.end());
  return all;
}

/// Adds the breaks that grade a piece toward one of its ends. Each leaves that ratio of the width before.
inline void add_layers(Places& places, const Places& breaks, std::size_t piece, int side, const Places& ratios) {
  const double end = breaks.at(side > 0 ? piece + 1 : piece), other = breaks.at(side > 0 ? piece : piece + 1);
  double share = 1;
  for (const double ratio : ratios) places.push_back(end + (other - end) * (share *= ratio));
}

/// The fewest layers that bring the error beside s^power down by a factor, and meet the same bound themselves.
///
/// On [r, 1] the coefficients fall as ((1 - sqrt r) / (1 + sqrt r))^k. So deep layers, which need few digits, may be
/// wide apart.
inline Places layer_ratios(double excess, double power, std::size_t degree, std::size_t most) {
  constexpr double spare = 5;  // a layer is made for a tail this much below the target: mending it doubles the pieces
  Places ratios;
  while (excess > 1 && ratios.size() < most) {
    const double rate = std::pow(spare * excess, 1 / (static_cast<double>(degree) - tail_length));
    ratios.push_back(std::fmin(std::fmax(std::pow((rate - 1) / (rate + 1), 2), steepest), 0.5));
    excess *= std::pow(ratios.back(), power);
  }
  return ratios;
}

/// A layer that the points miss becomes a ripple, far larger in its derivatives than in its values. It can meet a
/// condition on one of them, and every degree then gives the same wrong answer. This is how much larger than its last
/// coefficients the error of one polynomial may then be, if the layer falls by `exponent` over the axis.
inline double hiding(double exponent, std::size_t points, std::size_t order) {
  const auto square = static_cast<double>(points * points);
  return std::pow(square, order) * std::exp(-2 * square / exponent);
}

/// Graded toward one end, to follow a free solution that changes at this rate. Only pieces of about the last width damp
/// a ripple, each by a few digits. So there are some of them for each `order` of a derivative that it could spoil.
inline Places toward_layer(const Places& breaks, int side, double rate, std::size_t points, std::size_t order) {
  constexpr double ratio = 0.2;
  constexpr std::size_t most_layers = 40;
  const double end = side > 0 ? breaks.back() : breaks.front(), width = 2 * static_cast<double>(points) / rate;
  Places all = breaks;
  const auto add = [&](double reach, double apart) {
    const double place = end - side * reach;
    const auto next = std::lower_bound(all.begin(), all.end(), place - apart);
    if (next != all.end() && *next > place + apart) all = cut(all, {place});
  };
  double reach = 0;
  for (std::size_t k = 0; k < 2 * order; ++k) add(reach += width, width / 2);
  for (std::size_t k = 0; k < most_layers; ++k) {
    reach /= ratio;
    add(reach, 0.7 * reach);
  }
  return all;
}

/// A table is smooth only between its knots, so each cut moves to the nearest one in its piece, if there is any.
inline Places at_knots(const Places& breaks, Places places, const Places& knots) {
  for (double& place : places) {
    const auto after = std::lower_bound(breaks.begin() + 1, breaks.end() - 1, place);
    const auto next = std::lower_bound(knots.begin(), knots.end(), place);
    const double below = next != knots.begin() && next[-1] > after[-1] ? next[-1] : -HUGE_VAL;
    const double above = next != knots.end() && after[-1] < *next && *next < *after ? *next : HUGE_VAL;
    if (std::isfinite(below) || std::isfinite(above)) place = place - below <= above - place ? below : above;
  }
  return places;
}

/// Tails up to `size` are small enough, or up to `deep` at a singular end. `worst` is the largest on any axis.
struct Goal {
  double size, deep, worst;
};

/// Halves the pieces whose tails are too large, or grades them toward the end at which the trouble lies.
///
/// `powers` holds, for each piece, the power of its width that its tail was seen to follow, or NaN. With several axes,
/// each layer is dear. A few are then added first, to measure how much one gains.
inline Places refined(const Cuts& cuts, const Tails& tails, std::size_t degree, const Goal& goal, const Places& powers,
                      const Places& knots) {
  // A piece that is this much better than the worst waits, since its tail may only be the worst one's error. Along the
  // other axes that error leaves layers at the faces, which are hardly smaller than itself.
  constexpr double within_axis = 1e-4, within_mesh = 0.03;
  constexpr double lopsided = 0.35;  // the ratio of widths beside a near singularity
  constexpr double most_power = 4;   // a tail that falls faster has left a layer behind, and is no singularity's
  constexpr std::size_t trial_layers = 2, most_layers = 10;
  const auto matters = [&](const Tail& tail) { return tail.size > within_mesh * goal.worst; };
  if (std::none_of(tails.begin(), tails.end(), matters)) return cuts.breaks;
  Places added;
  std::size_t ringing = 0;
  for (std::size_t piece = 0; piece < tails.size(); ++piece) {
    const Tail& tail = tails[piece];
    const double allowed = tail.singular && tail.side != 0 ? goal.deep : goal.size;
    if (tail.size <= std::max(allowed, within_axis * goal.worst) || echoes(tails, piece)) continue;
    ringing += tail.fall > 0.5 ? 1 : 0;
    if (tail.side == 0) {
      added.push_back((cuts.breaks[piece + 1] + cuts.breaks[piece]) / 2);
    } else if (!tail.singular) {
      add_layers(added, cuts.breaks, piece, tail.side, {lopsided});
    } else {
      // Beside s^a, the coefficients fall as k^-(2a + 1). With hardly any fall, it is not yet seen.
      const double seen = tail.fall < 0.3 ? std::max((-std::log2(tail.fall) - 1) / 2, 0.5) : 1;
      const double measured = powers.at(piece);
      const double power = std::isnan(measured) ? seen : std::max(seen, std::min(measured, most_power));
      const std::size_t most = !cuts.alone && std::isnan(measured) ? trial_layers : most_layers;
      add_layers(added, cuts.breaks, piece, tail.side, layer_ratios(2 * tail.size / goal.deep, power, degree, most));
    }
  }
  if (2 * ringing > tails.size()) {  // A layer that the points miss makes every piece ring. Most lie at an end.
    add_layers(added, cuts.breaks, 0, -1, {grading, grading});
    add_layers(added, cuts.breaks, tails.size() - 1, 1, {grading, grading});
  }
  return cut(cuts.breaks, at_knots(cuts.breaks, added, knots));
}

/// The breaks of a mesh on which the error is far smaller: it is cut where a higher degree gains little.
///
/// A singular coefficient spreads an error far larger than the tail beside it. So with `least` 0, every singular end
/// gets several layers.
inline Places enriched(const Cuts& cuts, const Tails& tails, double least) {
  constexpr std::size_t check_layers = 4;
  Places added;
  for (std::size_t piece = 0; piece < tails.size(); ++piece) {
    const Tail& tail = tails[piece];
    const bool end = tail.side != 0 && least == 0 && cuts.at_switch(piece, tail.side);
    if (tail.singular && (end || (!echoes(tails, piece) && tail.size > std::max(least, noise))))
      add_layers(added, cuts.breaks, piece, tail.side, Places(end ? check_layers : 1, tail.side ? steepest : grading));
  }
  return cut(cuts.breaks, added);
}

}  // namespace tensortoc::detail::marking

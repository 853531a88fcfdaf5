// Two searches of a box: for the places where a piecewise constant field changes, and for the minima of a field.
#pragma once

#include "tensortoc/kernels/evaluate.hpp"

namespace tensortoc::detail {

using Point = std::vector<double>;
using GridLines = std::vector<std::vector<double>>;  ///< the ascending places of a tensor grid along each axis

template <class T>
void sort_distinct(std::vector<T>& all) {
  std::sort(all.begin(), all.end());
  all.erase(std::unique(all.begin(), all.end()), all.end());
}

/// At most `most` of them, evenly spread.
template <class T>
std::vector<T> thinned(std::vector<T> all, std::size_t most) {
  if (all.size() <= most) return all;
  std::vector<T> some(most);
  for (std::size_t i = 0; i < most; ++i) some[i] = all[i * (all.size() - 1) / std::max<std::size_t>(most - 1, 1)];
  return some;
}

/// Appends the points of a grid, in row-major order.
inline void add_grid_points(const GridLines& lines, std::vector<double>& points) {
  Shape index(lines.size());
  for (std::size_t moved = 1; moved > 0;) {
    for (std::size_t k = 0; k < lines.size(); ++k) points.push_back(lines[k][index[k]]);
    for (moved = lines.size(); moved > 0 && ++index[moved - 1] == lines[moved - 1].size();) index[--moved] = 0;
  }
}

/// One field, compiled for row-major points.
class Sampler {
 public:
  Sampler(const Field& f, const std::vector<Axis>& axes) : evaluator_({f}, axes), rank_(axes.size()) {}

  std::vector<double> operator()(const std::vector<double>& points) const {
    poll_interrupt();
    std::vector<double> values(points.size() / rank_);
    evaluator_(points.data(), values.size(), values.data(), 1);
    return values;
  }

 private:
  Evaluator evaluator_;
  std::size_t rank_;
};

/// Samples on the lines of a grid that run along one axis. Each search adds samples, which later ones use.
class LineScan {
 public:
  struct Change {
    std::size_t line;
    double lo, hi;         ///< neighbouring numbers, once it is found
    double before, after;  ///< the field's values at them
  };

  LineScan(const std::vector<Axis>& axes, GridLines lines, std::size_t along) : axes_(axes), along_(along) {
    const std::vector<double> places = std::exchange(lines[along], {0.0});
    add_grid_points(lines, origins_);
    samples_.reserve(origins_.size() / axes.size() * places.size());
    for (std::size_t line = 0; line < origins_.size() / axes.size(); ++line) {
      for (const double place : places) samples_.emplace_back(line, place);
    }
  }

  Point point(std::size_t line, double place) const { return points({{line, place}}); }

  /// Where a piecewise constant field changes, in order. It misses only a return to the same value between two samples,
  /// and any changes beyond the first limits::switches or so.
  std::vector<Change> changes(const Field& piece) {
    const Sampler sampler(piece, axes_);
    std::vector<double> values = sampler(points(samples_));
    for (int round = 0; round < most_rounds && divide_crowds(values); ++round) values = sampler(points(samples_));
    std::vector<Change> open, found;
    for (std::size_t i = 0; i + 1 < samples_.size(); ++i) {
      if (changes_after(i, values))
        open.push_back({samples_[i].first, samples_[i].second, samples_[i + 1].second, values[i], values[i + 1]});
    }
    while (!open.empty()) open = narrowed(open, sampler, found);
    std::sort(found.begin(), found.end(),
              [](const Change& a, const Change& b) { return std::tie(a.line, a.lo) < std::tie(b.line, b.lo); });
    const std::size_t old = samples_.size();
    for (const Change& change : found)
      samples_.insert(samples_.end(), {{change.line, change.lo}, {change.line, change.hi}});
    merge_from(old);
    return found;
  }

 private:
  using Sample = std::pair<std::size_t, double>;  ///< a line, and a place on it
  static constexpr int most_rounds = 8;           ///< of dividing the intervals in a crowd by four
  static constexpr std::size_t most_samples = 5 * limits::switches;
  static constexpr std::size_t crowd = 8;  ///< intervals, among which three changes suggest that others are hidden

  static bool differ(double a, double b) { return a != b && !(std::isnan(a) && std::isnan(b)); }

  /// Counts the floating-point numbers in order, so that 64 halvings reach neighbours, even at zero.
  static std::uint64_t ordinal(double x) { return x < 0 ? zero - bits_of(-x) : zero + bits_of(std::fabs(x)); }
  static double number(std::uint64_t ordinal) {
    const std::uint64_t bits = ordinal < zero ? zero - ordinal : ordinal - zero;
    double size = 0;
    std::memcpy(&size, &bits, sizeof size);
    return ordinal < zero ? -size : size;
  }
  static constexpr std::uint64_t zero = std::uint64_t{1} << 63;

  bool changes_after(std::size_t i, const std::vector<double>& values) const {
    return samples_[i].first == samples_[i + 1].first && differ(values[i], values[i + 1]);
  }

  std::vector<double> points(const std::vector<Sample>& samples) const {
    const std::size_t rank = axes_.size();
    std::vector<double> all(samples.size() * rank);
    for (std::size_t i = 0; i < samples.size(); ++i) {
      for (std::size_t k = 0; k < rank; ++k)
        all[i * rank + k] = k == along_ ? samples[i].second : origins_[samples[i].first * rank + k];
    }
    return all;
  }

  void merge_from(std::size_t old) {
    std::inplace_merge(samples_.begin(), samples_.begin() + static_cast<std::ptrdiff_t>(old), samples_.end());
    samples_.erase(std::unique(samples_.begin(), samples_.end()), samples_.end());
  }

  /// Adds samples where changes are about as dense as they are. Returns whether it did.
  bool divide_crowds(const std::vector<double>& values) {
    const std::size_t old = samples_.size();
    Shape at;
    for (std::size_t i = 0; i + 1 < old; ++i) {
      if (changes_after(i, values)) at.push_back(i);
    }
    if (at.size() > limits::switches) return false;
    for (std::size_t j = 2, i = 0; j < at.size() && samples_.size() < most_samples; ++j) {
      if (at[j] - at[j - 2] >= crowd || samples_[at[j]].first != samples_[at[j - 2]].first) continue;
      for (i = std::max(i + crowd, at[j - 2]) - crowd; i <= at[j] + crowd && i + 1 < old; ++i) {
        const auto [line, lo] = samples_[i];
        if (samples_[i + 1].first != line) continue;
        const double width = samples_[i + 1].second - lo;
        for (const double share : {0.23, 0.52, 0.74}) samples_.emplace_back(line, lo + share * width);
      }
    }
    merge_from(old);
    return samples_.size() > old;
  }

  /// Cuts each interval into parts, and returns those in which the field changes. The narrowest go to `found`.
  std::vector<Change> narrowed(const std::vector<Change>& open, const Sampler& sampler,
                               std::vector<Change>& found) const {
    const std::size_t parts = open.size() <= 4 ? 16 : 2;  // a few points cost no less than a block of them
    std::vector<Sample> cuts;
    cuts.reserve(open.size() * (parts - 1));
    for (const Change& own : open) {
      const std::uint64_t first = ordinal(own.lo), length = ordinal(own.hi) - first;
      for (std::size_t j = 1; j < parts; ++j)
        cuts.emplace_back(own.line, number(first + length / parts * j + length % parts * j / parts));
    }
    const std::vector<double> values = sampler(points(cuts));
    std::vector<Change> next;
    std::size_t count = open.size() + found.size();
    for (std::size_t i = 0; i < open.size(); ++i) {
      const auto cut = [&](std::size_t j) {  // its place and value
        const std::size_t at = i * (parts - 1) + j - 1;
        return j == 0       ? std::pair(open[i].lo, open[i].before)
               : j == parts ? std::pair(open[i].hi, open[i].after)
                            : std::pair(cuts[at].second, values[at]);
      };
      for (std::size_t j = 0, kept = 0; j < parts; ++j) {
        for (std::size_t later = parts; later > j; --later) {  // a return to a value is the work of rounding
          if (!differ(cut(j).second, cut(later).second)) j = later;
        }
        if (j == parts || (kept++ > 0 && count++ > limits::switches)) break;
        const Change part{open[i].line, cut(j).first, cut(j + 1).first, cut(j).second, cut(j + 1).second};
        (ordinal(part.hi) - ordinal(part.lo) > 1 ? next : found).push_back(part);
      }
    }
    return next;
  }

  const std::vector<Axis>& axes_;
  std::size_t along_;
  std::vector<double> origins_;  ///< a point of each line
  std::vector<Sample> samples_;  ///< in order
};

/// The local minima of a field within the bounds of a grid. It needs no derivative.
class Valleys {
 public:
  struct Valley {
    double value;
    Point point;
  };

  Valleys(const Field& f, const std::vector<Axis>& axes, const GridLines& lines)
      : sampler_(f, axes), lines_(lines), steps_(lines.size()) {
    for (std::size_t k = 0; k < lines.size(); ++k) {
      for (std::size_t i = 1; i < lines[k].size(); ++i) steps_[k] = std::max(steps_[k], lines[k][i] - lines[k][i - 1]);
    }
  }

  /// The points of the grid that are below their neighbours, lowest first. A level stretch counts once.
  std::vector<Valley> on_grid() const {
    std::vector<double> points;
    add_grid_points(lines_, points);
    const std::vector<double> values = sampler_(points);
    std::vector<Valley> found;
    for (std::size_t i = 0; i < values.size(); ++i) {
      bool least = values[i] < HUGE_VAL;
      for (std::size_t k = lines_.size(), stride = 1; least && k-- > 0; stride *= lines_[k].size()) {
        const double place = points[i * lines_.size() + k];
        least = !(place > lines_[k].front() && values[i - stride] <= values[i]) &&
                !(place < lines_[k].back() && values[i + stride] < values[i]);
      }
      if (least) found.push_back({values[i], point_of(points, i)});
    }
    return lowest_first(std::move(found));
  }

  /// The lowest of those, each followed down to its minimum.
  std::vector<Valley> refined() const {
    std::vector<Valley> found = on_grid();
    found.resize(std::min(found.size(), most_refined));
    for (Valley& valley : found) valley = descend(valley.point, steps_);
    return lowest_first(std::move(found));
  }

  /// Whether the field is higher by `rise` all round the valley, a step of the grid away. If not, it is long or wide.
  bool is_pit(const Valley& valley, double rise) const {
    for (std::size_t k = 0; k < lines_.size(); ++k) {
      for (const double side : {-steps_[k], steps_[k]}) {
        Point start = valley.point, reach = steps_;
        start[k] += side, reach[k] = 0;
        const bool inside = lines_[k].front() < start[k] && start[k] < lines_[k].back();
        if (inside && !(descend(start, reach).value > valley.value + rise)) return false;
      }
    }
    return true;
  }

 private:
  static constexpr std::size_t most_refined = 64;  ///< a long valley has a minimum on each line of the grid

  static std::vector<Valley> lowest_first(std::vector<Valley> all) {
    std::stable_sort(all.begin(), all.end(), [](const Valley& a, const Valley& b) { return a.value < b.value; });
    return all;
  }

  Point point_of(const std::vector<double>& points, std::size_t i) const {
    return {points.data() + i * lines_.size(), points.data() + (i + 1) * lines_.size()};
  }

  /// Smaller and smaller grids round the best point so far, until rounding cannot tell their points apart.
  Valley descend(const Point& start, const Point& reach) const {
    const auto moving = std::count_if(reach.begin(), reach.end(), [](double own) { return own > 0; });
    const int side = moving < 2 ? 16 : moving == 2 ? 4 : 2;  // about a block of points in all
    Valley best{HUGE_VAL, start};
    GridLines near(lines_.size());
    std::vector<double> points;
    double scale = 1;
    while (scale > 1e-14) {
      scale /= side;
      for (std::size_t k = 0; k < near.size(); ++k) {
        near[k].clear();
        for (int j = reach[k] > 0 ? -side : side; j <= side; ++j)
          near[k].push_back(std::clamp(best.point[k] + j * scale * reach[k], lines_[k].front(), lines_[k].back()));
      }
      points.clear();
      add_grid_points(near, points);
      const std::vector<double> values = sampler_(points);
      for (std::size_t i = 0; i < values.size(); ++i) {
        if (values[i] < best.value) best = {values[i], point_of(points, i)};
      }
    }
    return best;
  }

  Sampler sampler_;
  const GridLines& lines_;
  Point steps_;  ///< the widest of each axis
};

}  // namespace tensortoc::detail

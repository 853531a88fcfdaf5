// Finds from formulas what a grid can miss: the places of jumps, kinks, steep fronts and narrow peaks.
//
// Each such place belongs to a node, and a field below that node decides it (expression/switches.hpp). Nodes are taken
// from the inside out. A decider is sampled beside all that was found inside it, and wherever it turns round. So it is
// monotone between samples, and no piece can hide there, however narrow.
#pragma once

#include <cfloat>
#include <cstdio>
#include <cstdlib>

#include "tensortoc/expression/switches.hpp"
#include "tensortoc/kernels/samples.hpp"
#include "tensortoc/solve/scan.hpp"

namespace tensortoc::detail {

/// What one mark of a node was found to have.
struct Finding {
  Mark mark;
  GridLines straight;                         ///< for each axis, the places of changes that lie right across it
  std::vector<std::vector<Point>> crossings;  ///< for each axis, the points at which lines along it meet a change
  std::vector<bool> curved;                   ///< for each axis, whether some of those are at no straight place
  std::vector<Point> peaks = {};
  GridLines hints = {};  ///< places that the nodes above must sample
  bool complete = true;  ///< false if it has more than limits::switches changes
};

class Survey {
 public:
  /// Looks at the nodes that depend on these axes alone, and on no unknown.
  Survey(std::vector<Axis> axes, const std::vector<Field>& roots) : axes_(std::move(axes)) {
    const auto matters = [](const Field& f) { return (axis_count(f) > 0 || has(f, Opaque)) && !marks_flat_tail(f); };
    for (const Field& f : postorder(roots, matters)) {
      if (marks_flat_tail(f)) continue;
      for (Mark& mark : marks_of(f)) {
        if (holds(mark.decider)) examine(f, std::move(mark));
      }
    }
  }

  struct Breaks {
    GridLines straight;  ///< for each axis, the ascending places of the switches and fronts that lie right across it
    std::vector<Point> peaks = {};
    std::vector<std::vector<Point>> curved = {};  ///< groups of points on the other switches and fronts
  };

  /// The knots of tables along an axis itself are left to knots_along.
  Breaks breaks() const {
    Breaks all{GridLines(axes_.size())};
    for (const Finding& own : findings_) {
      // Some of the points on a curve serve as well as all.
      if (!own.complete && own.straight != GridLines(axes_.size())) {
        throw LimitError("A formula switches at more than " + std::to_string(limits::switches) +
                         " places, and each needs a break. Smooth it, or solve on a smaller box.");
      }
      all.peaks.insert(all.peaks.end(), own.peaks.begin(), own.peaks.end());
      for (std::size_t k = 0; k < axes_.size(); ++k) {
        all.straight[k].insert(all.straight[k].end(), own.straight[k].begin(), own.straight[k].end());
        if (own.curved[k]) all.curved.push_back(own.crossings[k]);
      }
    }
    for (std::vector<double>& places : all.straight) sort_distinct(places);
    sort_distinct(all.peaks);
    return all;
  }

  /// Each peak, and then for each switch or front and each axis, at most `most` points on it. Tables are left out.
  std::vector<std::vector<Point>> features(std::size_t most) const {
    std::vector<std::vector<Point>> peaks, groups;
    for (const Finding& own : findings_) {
      for (const Point& peak : thinned(own.peaks, most)) peaks.push_back({peak});
      for (const std::vector<Point>& points : own.crossings) {
        if (!points.empty() && own.mark.kind != Mark::Knots) groups.push_back(thinned(points, most));
      }
    }
    groups.insert(groups.begin(), peaks.begin(), peaks.end());
    return groups;
  }

  /// A length far below what a solution resolves, and above the rounding of a place.
  static double hair(const Axis& axis) { return std::max(1e-11 * axis.width(), 16 * rounding(axis)); }
  /// The box less a margin, in which an equation may be singular.
  static std::pair<double, double> inside(const Axis& axis) { return inset(axis, 32 * hair(axis)); }

  /// A place at which f, one of the roots, jumps along axis k. Those within a hair of `allowed` do not count.
  std::optional<double> jump(const Field& f, std::size_t k, std::vector<double> allowed = {}) const {
    const Axis& axis = axes_[k];
    std::vector<double> places = knots_along({f}, axis);
    std::vector<Point> points;
    for (const Finding& own : findings_) {
      if (own.mark.kind > Mark::Knots) continue;
      places.insert(places.end(), own.straight[k].begin(), own.straight[k].end());
      if (own.curved[k]) points.insert(points.end(), own.crossings[k].begin(), own.crossings[k].end());
    }
    if (places.empty() && points.empty()) return std::nullopt;
    places.insert(places.end(), {axis.lo(), axis.hi()});
    sort_distinct(places);
    sort_distinct(allowed);
    const auto counts = [&](double place) {
      const auto next = std::lower_bound(allowed.begin(), allowed.end(), place - hair(axis));
      return next == allowed.end() || *next > place + hair(axis);
    };
    const auto step = [&](double place) {  // it stays clear of the next switch
      const auto before = std::lower_bound(places.begin() + 1, places.end(), place - 8 * rounding(axis)) - 1;
      const auto after = std::upper_bound(places.begin(), places.end() - 1, place + 8 * rounding(axis));
      return std::clamp(std::min(place - *before, *after - place) / 16, 4 * rounding(axis), hair(axis));
    };
    const JumpTest jumps(f, axes_, k, 1e-9);  // a kink's two formulas may round differently
    const std::vector<double> across = points_across(f, k);
    for (std::size_t i = 1; i + 1 < places.size(); ++i) {
      if (counts(places[i]) && jumps(across, places[i], step(places[i]))) return places[i];
    }
    for (const Point& point : points) {
      if (counts(point[k]) && jumps(point, point[k], step(point[k]))) return point[k];
    }
    return std::nullopt;
  }

  /// Those of the places along axis k at which f jumps, given that they are known to within `step`.
  std::vector<double> jumps_among(const Field& f, std::size_t k, std::vector<double> places, double step) const {
    if (places.empty() || !f.depends_on(axes_[k])) return {};
    const JumpTest jumps(f, axes_, k, 0);
    const std::vector<double> across = points_across(f, k);
    const auto smooth = [&](double place) { return !jumps(across, place, step); };
    places.erase(std::remove_if(places.begin(), places.end(), smooth), places.end());
    return places;
  }

 private:
  static constexpr double line_samples = 1024;   ///< of a decider of one axis whose derivatives are known
  static constexpr double grid_samples = 30000;  ///< of any other
  static constexpr double most_samples = 1e6;    ///< of a grid of several axes, with its hints
  static constexpr std::size_t most_inner = 8;   ///< marks of several axes inside a decider that each line follows
  static constexpr double settled = 30;          ///< exp(-30) is near rounding, so a front has ended at this argument
  static constexpr double steep = 200;  ///< an exponent of this size leaves most of the box flat; a less one shows
  static constexpr double dip = 1e-3;   ///< of a divisor's size: above this, its quotient has no narrow peak

  /// Whether a field changes far more across a place than beside it. A kink or a cusp changes as much beside it.
  class JumpTest {
   public:
    JumpTest(const Field& f, const std::vector<Axis>& axes, std::size_t k, double relative_noise)
        : sampler_(f, axes), rank_(axes.size()), k_(k), relative_(relative_noise), noise_(1e-12 * sizes(f).second) {}

    /// On the line through any of the row-major points.
    bool operator()(const std::vector<double>& through, double place, double step) const {
      const std::size_t count = through.size() / rank_;
      std::vector<double> points;
      for (const double side : {-8.0, -1.0, 1.0, 8.0}) {
        points.insert(points.end(), through.begin(), through.end());
        for (std::size_t i = points.size() - through.size(); i < points.size(); i += rank_)
          points[i + k_] = place + side * step;
      }
      const std::vector<double> v = sampler_(points);
      for (std::size_t i = 0; i < count; ++i) {
        const double left = v[count + i], right = v[2 * count + i];
        const double beside = std::fabs(left - v[i]) + std::fabs(v[3 * count + i] - right);
        const double noise = noise_ + relative_ * std::max(std::fabs(left), std::fabs(right));
        if (std::fabs(right - left) > 4 * beside + noise) return true;
      }
      return false;
    }

   private:
    Sampler sampler_;
    std::size_t rank_, k_;
    double relative_, noise_;
  };

  static double rounding(const Axis& axis) {
    return DBL_EPSILON * std::max(std::fabs(axis.lo()), std::fabs(axis.hi()));
  }

  static std::pair<double, double> inset(const Axis& axis, double margin) {
    margin = std::min(margin, axis.width() / 4);
    return {axis.lo() + margin, axis.hi() - margin};
  }

  /// The least magnitude of f and its largest finite one, over a sample. If all of that overflows, f may be anything.
  static std::pair<double, double> sizes(const Field& f) {
    double least = HUGE_VAL, largest = 0;
    for (const double value : Samples::with_boundary(axes_of(f), has(f, Opaque) ? 256 : 1024)({f})) {
      least = std::min(least, std::fabs(value));
      largest = std::max(largest, std::fabs(finite_or_zero(value)));
    }
    return least == HUGE_VAL ? std::pair(0.0, DBL_MAX) : std::pair(least, largest);
  }

  /// A short decimal within rounding of the place, which is most likely what the user wrote; else the place.
  static double as_written(double place, const Axis& axis) {
    if (std::fabs(place) <= rounding(axis)) return 0;
    char text[32];
    std::snprintf(text, sizeof text, "%.9e", place);
    const double near = std::strtod(text, nullptr);
    return std::fabs(near - place) <= 2 * DBL_EPSILON * std::fabs(place) ? near : place;
  }

  bool holds(const Field& f) const {
    const auto own = std::count_if(axes_.begin(), axes_.end(), [&](const Axis& axis) { return f.depends_on(axis); });
    return own > 0 && static_cast<std::size_t>(own) == axis_count(f) && !has(f, HasUnknown);
  }

  /// Whether one line, with derivatives along it, tells all about the field.
  static bool is_plain(const Field& f) { return axis_count(f) == 1 && !has(f, Opaque); }

  std::vector<const Finding*> found_inside(const Field& f) const {
    std::vector<const Finding*> inner;
    if (findings_.empty()) return inner;
    for (const Field& node : postorder({f}, [](const Field&) { return true; })) {
      if (const auto* own = by_node_.find(node.node())) inner.insert(inner.end(), own->begin(), own->end());
    }
    return inner;
  }

  /// About `samples` points over the axes of f, and the places of what lies inside f. The steps are uneven, so that no
  /// wave keeps time with them.
  GridLines grid_for(const Field& f, double samples, const std::vector<const Finding*>& inner) const {
    const double root = 1 / static_cast<double>(axis_count(f));
    const auto count = std::max<std::size_t>(5, static_cast<std::size_t>(std::pow(samples, root)));
    GridLines lines(axes_.size());
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      const auto [lo, hi] = inset(axes_[k], 64 * rounding(axes_[k]));  // a switch on a face is none
      std::vector<double>& line = lines[k];
      if (!f.depends_on(axes_[k])) {
        line = {lo + 0.4142 * (hi - lo)};  // no special place
        continue;
      }
      line.assign(1, lo);
      for (std::size_t i = 1; i + 1 < count; ++i) {
        const double shift = static_cast<double>(mix(mix(i, k + 1), 1) >> 11) * 0x1p-54 - 0.25;
        line.push_back(lo + (hi - lo) * (static_cast<double>(i) + shift) / static_cast<double>(count - 1));
      }
      line.push_back(hi);
      std::vector<double> hints = knots_along({f}, axes_[k]);
      for (const Finding* own : inner) hints.insert(hints.end(), own->hints[k].begin(), own->hints[k].end());
      sort_distinct(hints);
      const auto most = static_cast<std::size_t>(std::pow(most_samples * samples / grid_samples, root));
      add_places(line, root == 1 ? hints : thinned(hints, most));
    }
    return lines;
  }

  static void add_places(std::vector<double>& line, const std::vector<double>& places) {
    const double lo = line.front(), hi = line.back();
    const auto old = static_cast<std::ptrdiff_t>(line.size());
    std::copy_if(places.begin(), places.end(), std::back_inserter(line), [&](double at) { return lo < at && at < hi; });
    std::sort(line.begin() + old, line.end());
    std::inplace_merge(line.begin(), line.begin() + old, line.end());
    line.erase(std::unique(line.begin(), line.end()), line.end());
  }

  /// A point on each of some lines along axis k.
  std::vector<double> points_across(const Field& f, std::size_t k) const {
    GridLines lines = grid_for(f, line_samples, found_inside(f));
    lines[k] = {0};
    std::vector<double> points;
    add_grid_points(lines, points);
    return points;
  }

  /// Samples the decider where it turns round, and returns those places. Two turns that are close together have a turn
  /// of the slope between them, so higher derivatives go first.
  std::vector<double> add_turns(LineScan& scan, const Field& decider, const Axis& axis) const {
    std::vector<double> turns;
    if (has(decider, Opaque)) return turns;
    const double degree = Degree(axis)(decider);
    const double deepest = axis_count(decider) > 1 ? 1 : std::isinf(degree) ? 2 : 6;  // each costs a search
    Differentiation slope(axis);
    for (auto order = static_cast<int>(std::min(degree - 1, deepest)); order > 0; --order) {
      const Field piece = sign(slope.repeated(decider, order));
      if (!piece.depends_on(axis)) continue;
      for (const LineScan::Change& turn : scan.changes(piece)) turns.insert(turns.end(), {turn.lo, turn.hi});
    }
    return turns;
  }

  /// Adds lines through the extremes of a decider, round which a small piece may lie.
  void add_extremes(GridLines& lines, const Field& decider) const {
    const auto bends = [&](const Axis& axis) { return Degree(axis)(decider) > 1; };
    if (is_plain(decider) || std::none_of(axes_.begin(), axes_.end(), bends)) return;
    GridLines places(axes_.size());
    for (const Field& f : {decider, -decider}) {
      for (const Valleys::Valley& valley : Valleys(f, axes_, lines).refined()) {
        for (std::size_t k = 0; k < axes_.size(); ++k) places[k].push_back(valley.point[k]);
      }
    }
    const auto most =
        static_cast<std::size_t>(std::pow(most_samples / 8, 1 / static_cast<double>(axis_count(decider))));
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      places[k].resize(std::min(places[k].size(), most));
      add_places(lines[k], places[k]);
    }
  }

  void examine(const Field& node, Mark mark) {
    const Field decider = mark.decider;
    std::vector<const Finding*>& own = by_node_.insert(node, {});
    for (const Finding* earlier : by_piece_.insert(mark.piece, {})) {
      if (earlier->mark.kind == mark.kind) return own.push_back(earlier);
    }
    const std::vector<const Finding*> inner = found_inside(decider);
    const auto [least, size] = mark.kind > Mark::Knots ? sizes(decider) : std::pair(0.0, 0.0);
    if ((mark.kind == Mark::Front && size <= settled) || (mark.kind == Mark::Exponent && size <= steep)) return;
    if (mark.kind == Mark::Divisor && inner.empty() && least * least > dip * size * size) return;

    const std::size_t rank = axes_.size();
    Finding found{std::move(mark), GridLines(rank), std::vector<std::vector<Point>>(rank), std::vector<bool>(rank)};
    found.hints.resize(rank);
    GridLines lines = grid_for(decider, is_plain(decider) ? line_samples : grid_samples, inner);
    add_extremes(lines, decider);
    for (std::size_t k = 0; k < rank; ++k) {
      if (!decider.depends_on(axes_[k])) continue;
      LineScan scan(axes_, lines, k);
      for (std::size_t i = inner.size() - std::min(inner.size(), most_inner); i < inner.size(); ++i) {
        const Mark& below = inner[i]->mark;
        if (axis_count(below.decider) == 1 || !below.decider.depends_on(axes_[k])) continue;
        add_turns(scan, below.decider, axes_[k]);
        scan.changes(below.piece);
      }
      const std::vector<double> turns = add_turns(scan, decider, axes_[k]);
      record(found, scan, k);
      if (!is_plain(decider)) continue;
      add_places(lines[k], turns);
      add_places(lines[k], found.hints[k]);
    }
    if (found.mark.kind > Mark::Knots) add_peaks(found, lines, size);
    own.push_back(&findings_.emplace_back(std::move(found)));
    by_piece_.at(own.back()->mark.piece.node()).push_back(own.back());
  }

  /// Finds the changes of the piece along axis k.
  void record(Finding& found, LineScan& scan, std::size_t k) const {
    const Axis& axis = axes_[k];
    const std::vector<LineScan::Change> changes = scan.changes(found.mark.piece);
    found.complete = found.complete && changes.size() <= limits::switches;
    if (changes.empty()) return;
    std::vector<double> ends;
    for (const LineScan::Change& change : changes) {
      for (const double end : {change.lo, change.hi}) {
        const Point point = scan.point(change.line, end);
        ends.insert(ends.end(), point.begin(), point.end());
        if (axis_count(found.mark.decider) == 1) found.hints[k].push_back(end);
      }
    }
    if (found.mark.kind == Mark::Divisor) return;  // its zeros are peaks
    const std::vector<double> gaps = Sampler(found.mark.decider, axes_)(ends);
    const auto is_whole = [&](std::size_t i) { return gaps[i] == std::nearbyint(gaps[i]); };
    // Changes that only rounding keeps apart are one, as those of sign(x) are; or none, if they undo each other.
    const auto joins_next = [&](std::size_t i) {
      const bool zero_between =
          gaps[2 * i + 1] == 0 && gaps[2 * i + 2] == 0 && changes[i].before != changes[i + 1].after;
      return changes[i + 1].line == changes[i].line &&
             changes[i + 1].lo - changes[i].hi <= (zero_between ? hair(axis) : 2 * rounding(axis));
    };
    for (std::size_t first = 0, last = 0; first < changes.size(); first = ++last) {
      while (last + 1 < changes.size() && joins_next(last)) ++last;
      if (changes[first].before == changes[last].after) continue;
      const bool ends_at_lo = is_whole(2 * first) && !is_whole(2 * first + 1);  // as x <= c does
      const double place = as_written(ends_at_lo ? changes[first].lo : changes[first].hi, axis);
      found.crossings[k].push_back(scan.point(changes[first].line, place));
    }
    sort_out_straight(found, k);
  }

  /// A change is straight if its place stays the same as each other axis moves.
  void sort_out_straight(Finding& found, std::size_t k) const {
    std::vector<Point>& points = found.crossings[k];
    std::stable_sort(points.begin(), points.end(), [k](const Point& a, const Point& b) { return a[k] < b[k]; });
    const bool several = axis_count(found.mark.decider) > 1;
    const double apart = several ? std::max(hair(axes_[k]) / 100, 2 * rounding(axes_[k])) : 0;
    for (std::size_t first = 0, end = 0; first < points.size(); first = end) {
      while (end < points.size() && points[end][k] - points[first][k] <= apart) ++end;
      bool straight = true;
      for (std::size_t j = 0; j < axes_.size() && straight; ++j) {
        if (j == k || !found.mark.decider.depends_on(axes_[j])) continue;
        std::vector<double> cells;  // lines that nearly coincide count as one
        for (std::size_t i = first; i < end; ++i)
          cells.push_back(std::nearbyint(997 * (points[i][j] - axes_[j].lo()) / axes_[j].width()));
        sort_distinct(cells);
        straight = cells.size() > 2;  // a circle passes a place twice
      }
      const double place = points[(first + end) / 2][k];
      if (straight) found.straight[k].push_back(place);
      if (straight && several) found.hints[k].insert(found.hints[k].end(), {place - apart, place + apart});
      found.curved[k] = found.curved[k] || !straight;
    }
    if (!found.curved[k]) return;
    const double lo = points.front()[k], hi = points.back()[k];
    found.hints[k].push_back(lo + (hi - lo) / 2);
  }

  void add_peaks(Finding& found, const GridLines& lines, double size) const {
    const Field& a = found.mark.decider;
    const auto add = [&](const Field& depth, const auto& counts) {
      const Valleys valleys(depth, axes_, lines);
      const std::vector<Valleys::Valley> all = is_plain(a) ? valleys.on_grid() : valleys.refined();
      bool is_first = true;
      for (const Valleys::Valley& valley : all) {
        if (!counts(valley, all.front().value)) continue;
        // One point stands for a ridge.
        if (std::exchange(is_first, false) || axis_count(a) == 1 || valleys.is_pit(valley, 1))
          add_peak(found, valley.point);
      }
    };
    const auto shows = [](const auto& valley, double lowest) {
      return valley.value <= std::max(lowest, 0.0) + settled;
    };
    if (found.mark.kind == Mark::Front) {
      add(abs(a), shows);
    } else if (found.mark.kind == Mark::Exponent) {
      // An exponential that overflows serves only in a divisor, where it is no peak.
      add(-a, [&](const auto& valley, double lowest) { return -valley.value < DBL_MAX_EXP && shows(valley, lowest); });
      add(a, [](const auto& valley, double) { return std::fabs(valley.value) < settled; });  // as in 1 / (1 + exp(a))
    } else {
      add(log(abs(a)), [&](const auto& valley, double) {
        bool counts = valley.value < std::log(dip * size);
        for (std::size_t k = 0; k < axes_.size(); ++k) {  // a zero on a face is the equation's own
          const auto [lo, hi] = inset(axes_[k], std::max(1e-7 * axes_[k].width(), 32 * hair(axes_[k])));
          counts = counts && lo < valley.point[k] && valley.point[k] < hi;
        }
        return counts;
      });
    }
  }

  void add_peak(Finding& found, Point point) const {
    const auto coincides = [&](const Point& other) {
      std::size_t k = 0;
      while (k < axes_.size() && std::fabs(other[k] - point[k]) <= hair(axes_[k])) ++k;
      return k == axes_.size();
    };
    for (std::size_t k = 0; k < axes_.size(); ++k) {
      if (found.mark.decider.depends_on(axes_[k])) found.hints[k].push_back(point[k]);
      const auto [lo, hi] = inside(axes_[k]);
      point[k] = std::clamp(as_written(point[k], axes_[k]), lo, hi);
    }
    // Only descents can meet, and there are few of them.
    if (is_plain(found.mark.decider) || std::none_of(found.peaks.begin(), found.peaks.end(), coincides))
      found.peaks.push_back(std::move(point));
  }

  std::vector<Axis> axes_;
  std::deque<Finding> findings_;
  mutable NodeMap<std::vector<const Finding*>> by_node_;
  NodeMap<std::vector<const Finding*>> by_piece_;
};

}  // namespace tensortoc::detail

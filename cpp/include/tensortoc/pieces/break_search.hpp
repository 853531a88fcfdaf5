// Cuts one axis into pieces on which polynomials hold a function, along some lines through the box.
//
// Pieces are halved until each is resolved, which closes in on a kink or a jump. Neighbours are then merged as far as
// one polynomial holds all their samples, which leaves a single break there.
#pragma once

#include "tensortoc/data/check_points.hpp"
#include "tensortoc/pieces/piece_rule.hpp"

namespace tensortoc::detail {

struct AxisCuts {
  std::vector<double> breaks;  ///< the last lies just past the axis, so that a piece holds its upper end
  std::vector<bool> joined;    ///< for each piece, whether it continues the one before
  double noise = 0;            ///< the error that had to be allowed, but for very narrow places
  double scale = 0;            ///< the largest value
  bool resolved = true;        ///< false if the limit on samples came first
};

class BreakSearch {
 public:
  struct Goal {
    std::size_t degree;
    double tolerance;  ///< relative to the scale; 0 for rounding
    double epsilon;    ///< of the type that the function computes in
    double scale;      ///< the largest value so far
  };

  /// `lines` holds a point on each line along axis k. The search starts from equal pieces, also cut at `hints`.
  static AxisCuts of(const Source& source, const std::vector<Axis>& axes, std::size_t k,
                     const std::vector<std::vector<double>>& lines, std::vector<double> hints, const Goal& goal) {
    BreakSearch search(source, axes, k, lines, goal);
    const bool resolved = search.halve(search.first_spans(std::move(hints)));
    if (resolved) search.merge();
    return search.cuts(resolved);
  }

 private:
  using Span = std::pair<double, double>;

  static constexpr std::size_t first_pieces = 16;
  /// How far interpolation magnifies the rounding of the values, and how far a formula magnifies that of its argument.
  static constexpr double rounding_gain = 4, argument_gain = 30;
  /// Halving divides the error of a smooth function by 4 or more, and clears one half of a kink. Noise stays in both.
  static constexpr double least_progress = 3;
  /// A piece narrower than this share of the axis says nothing of the noise elsewhere.
  static constexpr double least_share = 1e-6;

  struct Piece {
    double left, right;
    PieceRule rule;
    std::vector<double> values;  ///< for each line, at each of the rule's places
    double error = 0, allowed = 0;
  };

  BreakSearch(const Source& source, const std::vector<Axis>& axes, std::size_t k,
              const std::vector<std::vector<double>>& lines, const Goal& goal)
      : source_(source), axes_(axes), axis_(axes[k]), k_(k), lines_(lines), goal_(goal), places_(2 * goal.degree + 3) {}

  std::vector<Span> first_spans(std::vector<double> places) const {
    const double finest = PieceRule::finest(axis_), lo = axis_.lo(), hi = axis_.hi();
    for (std::size_t i = 1; i < first_pieces; ++i)
      places.push_back(lo + axis_.width() / first_pieces * static_cast<double>(i));
    places.push_back(0);  // halving would never reach it
    std::sort(places.begin(), places.end());
    std::vector<Span> spans;
    double left = lo;
    for (const double place : places) {
      if (place - left >= finest && place <= hi) spans.emplace_back(std::exchange(left, place), place);
    }
    spans.emplace_back(left, std::max(std::nextafter(hi, HUGE_VAL), hi + finest));
    return spans;
  }

  /// One call of the source serves all the pieces. A formula may be 0 / 0 at a piece's end, which is then left out.
  std::vector<Piece> sampled(const std::vector<Span>& spans) const {
    poll_interrupt();
    const std::size_t each = lines_.size() * places_;
    std::vector<Piece> pieces;
    pieces.reserve(spans.size());
    Scattered points(axes_.size(), spans.size() * each);
    for (const auto& [left, right] : spans) {
      const std::size_t first = pieces.size() * each;
      const Piece& piece = pieces.emplace_back(Piece{left, right, {axis_, goal_.degree, left, right}, {}});
      for (std::size_t i = 0; i < each; ++i) {
        for (std::size_t k = 0; k < axes_.size(); ++k)
          points.at(first + i, k) = k == k_ ? piece.rule.places()[i % places_] : lines_[i / places_][k];
      }
    }
    const std::vector<double> values = source_.at_points(points);
    for (std::size_t i = 0; i < values.size(); ++i) {
      const bool at_end = i % places_ == 0 || i % places_ == places_ - 1;
      if (std::isinf(values[i]) || (std::isnan(values[i]) && !at_end))
        throw NotFinite(source_, axes_, values[i], points.point(i));
      pieces[i / each].values.push_back(values[i]);
    }
    for (Piece& piece : pieces) piece.error = miss(piece, piece);
    return pieces;
  }

  /// The piece's polynomial on one line, from the shares of its nodes.
  double value_of(const Piece& piece, std::size_t line, const double* shares) const {
    const double* const values = &piece.values[line * places_];
    if (piece.rule.is_constant()) return values[0];
    double rise = 0;
    for (std::size_t j = 1; j <= goal_.degree; ++j) rise += shares[j] * (values[2 * j + 1] - values[1]);
    return values[1] + rise;
  }

  /// How far one piece's polynomial is from the samples of another, or from its own.
  double miss(const Piece& piece, const Piece& samples) const {
    double worst = 0, shares[limits::spline_degree + 1];
    for (std::size_t i = 0; i < places_; ++i) {
      piece.rule.shares_at(samples.rule.places()[i], shares);
      for (std::size_t line = 0; line < lines_.size(); ++line)
        worst = std::max(worst, std::fabs(value_of(piece, line, shares) - samples.values[line * places_ + i]));
    }
    return worst;
  }

  bool is_wide(const Piece& piece) const { return piece.right - piece.left > least_share * axis_.width(); }

  static double size_of(const Piece& piece) {
    double size = 0;
    for (const double value : piece.values) size = std::max(size, std::fabs(value));
    return size;
  }

  /// The most noise that is put down to rounding. The slope is a median, so that a jump does not count.
  double most_noise(const Piece& piece) const {
    const std::vector<double>& x = piece.rule.places();
    double steepest = 0;
    for (std::size_t line = 0; line < lines_.size(); ++line) {
      const double* const values = &piece.values[line * places_];
      std::vector<double> slopes(places_ - 1);
      for (std::size_t i = 0; i + 1 < places_; ++i)
        slopes[i] = finite_or_zero(std::fabs(values[i + 1] - values[i]) / (x[i + 1] - x[i]));
      std::sort(slopes.begin(), slopes.end());
      steepest = std::max(steepest, slopes[goal_.degree]);
    }
    const double reach = std::max(std::fabs(piece.left), std::fabs(piece.right));
    return std::max(noise_level * goal_.scale, argument_gain * goal_.epsilon * (goal_.scale + reach * steepest));
  }

  /// Fills pieces_, and returns whether all are resolved.
  bool halve(std::vector<Span> spans) {
    const std::size_t most_pieces = limits::approximation_values / (lines_.size() * places_);
    if (spans.size() > most_pieces) {
      pieces_ = sampled(first_spans({}));
      return false;
    }
    std::vector<double> before;  // the error of the piece that each pair of spans halves
    bool resolved = true;
    while (!spans.empty()) {
      std::vector<Piece> level = sampled(std::exchange(spans, {}));
      const std::vector<double> wholes = std::exchange(before, {});
      for (std::size_t i = 0; wholes.empty() && i < level.size(); ++i)
        goal_.scale = std::max(goal_.scale, size_of(level[i]));
      resolved = pieces_.size() + level.size() <= most_pieces / 2 || wholes.empty();
      for (std::size_t i = 0; i < level.size(); ++i) {
        Piece& piece = level[i];
        const double rounding = rounding_gain * goal_.epsilon * std::max(goal_.scale, size_of(piece));
        piece.allowed = std::max(goal_.tolerance * goal_.scale, rounding);
        const bool stalls = !wholes.empty() && !piece.rule.is_narrow() &&
                            least_progress * std::min(piece.error, level[i ^ 1].error) > wholes[i / 2];
        if (stalls && piece.error <= most_noise(piece)) piece.allowed = std::max(piece.allowed, 2 * piece.error);
        if (is_wide(piece)) noise_ = std::max(noise_, piece.allowed);
        if (!is_wide(piece)) piece.allowed = std::max(piece.allowed, std::min(noise_, most_noise(piece)));
        const double middle = piece.left + (piece.right - piece.left) / 2;
        const bool splits = std::min(middle - piece.left, piece.right - middle) >= PieceRule::finest(axis_);
        if (piece.error <= piece.allowed || !splits || !resolved) {
          pieces_.push_back(std::move(piece));
        } else {
          spans.insert(spans.end(), {{piece.left, middle}, {middle, piece.right}});
          before.push_back(piece.error);
        }
      }
    }
    std::sort(pieces_.begin(), pieces_.end(), [](const Piece& a, const Piece& b) { return a.left < b.left; });
    return resolved;
  }

  /// One piece in place of those from `first` to `last`, if it holds all their samples.
  std::optional<Piece> united(std::size_t first, std::size_t last) const {
    Piece whole = std::move(sampled({{pieces_[first].left, pieces_[last].right}})[0]);
    for (std::size_t i = first; i <= last; ++i) whole.allowed = std::max(whole.allowed, pieces_[i].allowed);
    if (is_wide(whole)) whole.allowed = std::min(whole.allowed, noise_);
    for (std::size_t i = first; i <= last; ++i) {
      if (miss(whole, pieces_[i]) > whole.allowed) return std::nullopt;
    }
    return whole.error <= whole.allowed ? std::optional(std::move(whole)) : std::nullopt;
  }

  /// From the left, each piece grows by steps that double until one fails, and then halve.
  void merge() {
    std::vector<Piece> merged;
    for (std::size_t first = 0, last = 0; first < pieces_.size(); first = ++last) {
      Piece best = pieces_[first];
      const auto extends_to = [&](std::size_t end) {
        std::optional<Piece> longer = end < pieces_.size() ? united(first, end) : std::nullopt;
        if (longer) best = std::move(*longer), last = end;
        return longer.has_value();
      };
      std::size_t next =
          first + 1;  // a narrow piece cannot follow a curve, so the first step leads past the narrow widths
      while (next + 1 < pieces_.size() && PieceRule::is_narrow(axis_, best.left, pieces_[next].right)) ++next;
      bool growing = extends_to(next);
      for (std::size_t step = growing ? 1 : 0; step > 0; step = growing ? 2 * step : step / 2)
        growing = extends_to(last + step) && growing;
      merged.push_back(std::move(best));
    }
    pieces_ = std::move(merged);
  }

  bool continues(const Piece& before, const Piece& piece) const {
    if (before.rule.is_constant() || piece.rule.is_constant()) return false;
    double ending[limits::spline_degree + 1], starting[limits::spline_degree + 1];
    before.rule.shares_at(piece.left, ending);
    piece.rule.shares_at(piece.left, starting);
    for (std::size_t line = 0; line < lines_.size(); ++line) {
      const double jump = std::fabs(value_of(before, line, ending) - value_of(piece, line, starting));
      if (jump > 2 * std::max(noise_, std::min(before.allowed, piece.allowed))) return false;
    }
    return true;
  }

  AxisCuts cuts(bool resolved) const {
    AxisCuts found{{axis_.lo()}, {}, noise_, goal_.scale, resolved};
    for (std::size_t i = 0; i < pieces_.size(); ++i) {
      const Piece& piece = pieces_[i];
      found.breaks.push_back(piece.right);
      found.joined.push_back(i > 0 && continues(pieces_[i - 1], piece));
    }
    return found;
  }

  const Source& source_;
  const std::vector<Axis>& axes_;
  const Axis& axis_;
  std::size_t k_;
  const std::vector<std::vector<double>>& lines_;
  Goal goal_;
  std::size_t places_;  ///< of a piece, on each line
  std::vector<Piece> pieces_;
  double noise_ = 0;  ///< the most that was allowed on a wide piece
};

}  // namespace tensortoc::detail

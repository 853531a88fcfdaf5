// An axis cut into pieces, and the way from a coordinate to its piece.
#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <string>
#include <utility>
#include <vector>

#include "tensortoc/errors.hpp"

namespace tensortoc::detail {

/// Whether there are two or more, each above the one before, over a finite range.
inline bool rises_strictly(const std::vector<double>& places) {
  const auto out_of_order = [](double a, double b) { return !(a < b); };
  return places.size() > 1 && std::adjacent_find(places.begin(), places.end(), out_of_order) == places.end() &&
         std::isfinite(places.back() - places.front());
}

/// The look-up as plain data, for the kernels. Equal buckets cover the axis. Each knows the first piece that reaches
/// into it, and a binary search of fixed length, with no branch, passes the breaks inside it.
struct PieceSearch {
  double origin, scale, last_bucket;
  const std::uint32_t* first_piece;  ///< of each bucket
  const double* starts;              ///< of each piece, then NaN as far as the search can reach
  std::uint32_t widest_step;         ///< a power of two, or 0 if there is one piece
  /// Break i lies within `slack` of i, in the measure (x - origin) * even_scale. If that is small, most points need no
  /// search.
  double even_scale, slack, last_piece;

  /// It never falls as x rises, and NaN takes the first.
  std::size_t bucket(double x) const {
    const double place = (x - origin) * scale;
    return static_cast<std::uint32_t>(place > 0 ? std::min(place, last_bucket) : 0);
  }
};

/// Piece i runs from break i, which it includes, to break i + 1. The end pieces continue outside.
class Pieces {
 public:
  explicit Pieces(std::vector<double> breaks) : breaks_(std::move(breaks)) {
    if (!rises_strictly(breaks_)) {
      throw Error("The breaks of an axis must be finite and rise strictly, and there must be at least two.");
    }
    if (count() > limits::pieces)
      throw LimitError("An axis has at most " + std::to_string(limits::pieces) + " pieces.");
    std::size_t crowd = 0;
    for (const std::size_t buckets_per_piece : {2, 4, 8}) {
      crowd = fill_buckets(buckets_per_piece * count());
      if (crowd <= 1) break;
    }
    for (std::uint32_t step = 1; step <= crowd; step *= 2) widest_step_ = step;
    starts_.reserve(count() + 2 * widest_step_);
    starts_.assign(breaks_.begin(), breaks_.end() - 1);
    starts_.resize(count() + 2 * widest_step_, std::numeric_limits<double>::quiet_NaN());
    even_scale_ = static_cast<double>(count()) / (breaks_.back() - breaks_.front());
    for (std::size_t i = 1; i <= count(); ++i)
      slack_ = std::max(slack_, std::fabs((breaks_[i] - breaks_[0]) * even_scale_ - static_cast<double>(i)));
    slack_ += 4 * std::numeric_limits<double>::epsilon() * static_cast<double>(count());
  }

  std::size_t count() const { return breaks_.size() - 1; }
  const std::vector<double>& breaks() const { return breaks_; }
  double left(std::size_t piece) const { return breaks_[piece]; }
  double right(std::size_t piece) const { return breaks_[piece + 1]; }

  PieceSearch search() const {
    const auto last_bucket = static_cast<double>(first_piece_.size() - 1);
    return {breaks_.front(),     scale_,         last_bucket,
            first_piece_.data(), starts_.data(), widest_step_,
            even_scale_,         slack_,         static_cast<double>(count() - 1)};
  }

  /// The piece that holds x.
  std::size_t locate(double x) const {
    std::size_t piece = first_piece_[search().bucket(x)];
    for (std::size_t step = widest_step_; step > 0; step /= 2) piece += x >= starts_[piece + step] ? step : 0;
    return piece;
  }

 private:
  /// Returns the most breaks that one bucket holds.
  std::size_t fill_buckets(std::size_t buckets) {
    scale_ =
        std::min(static_cast<double>(buckets) / (breaks_.back() - breaks_.front()), std::numeric_limits<double>::max());
    first_piece_.assign(buckets, 0);
    const PieceSearch grid = search();
    for (std::size_t piece = 1; piece < count(); ++piece) ++first_piece_[grid.bucket(breaks_[piece])];
    const std::size_t crowd = *std::max_element(first_piece_.begin(), first_piece_.end());
    std::uint32_t passed = 0;
    for (std::uint32_t& entry : first_piece_) passed += std::exchange(entry, std::uint32_t{passed});
    return crowd;
  }

  std::vector<double> breaks_, starts_;
  std::vector<std::uint32_t> first_piece_;
  double scale_ = 0, even_scale_ = 0, slack_ = 0;
  std::uint32_t widest_step_ = 0;
};

}  // namespace tensortoc::detail

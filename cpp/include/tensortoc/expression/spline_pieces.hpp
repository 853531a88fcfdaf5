// B-splines piece by piece: each piece's polynomial in Bernstein's form.
//
// With t the fraction of the way along a piece, a polynomial of degree p is the sum of b_k C(p, k) t^k (1 - t)^(p - k).
// The control values b_k are means of the spline's coefficients, so this form loses no digits at any degree.
#pragma once

#include "tensortoc/expression/basis.hpp"
#include "tensortoc/expression/pieces.hpp"

namespace tensortoc::detail {

class SplinePieces {
 public:
  explicit SplinePieces(const Basis& basis) : knots_(basis.knots), degree_(basis.degree()), pieces_(breaks_of(basis)) {
    first_.reserve(pieces_.count());
    for (std::size_t span = degree_; span < basis.size; ++span) {
      if (knots_[span] < knots_[span + 1]) first_.push_back(span - degree_);
    }
  }

  /// The distinct knots of the range on which the B-splines sum to 1.
  static std::vector<double> breaks_of(const Basis& basis) {
    std::vector<double> breaks(&basis.knots[basis.degree()], &basis.knots[basis.size] + 1);
    breaks.erase(std::unique(breaks.begin(), breaks.end()), breaks.end());
    return breaks;
  }

  const Pieces& pieces() const& { return pieces_; }
  Pieces pieces() && { return std::move(pieces_); }
  std::size_t degree() const { return degree_; }
  /// The first of the degree + 1 B-splines that are not zero on a piece.
  std::size_t first(std::size_t piece) const { return first_[piece]; }

  /// Turns the coefficients of those B-splines into the piece's control values, by inserting its ends as knots.
  void to_control_values(std::size_t piece, double* c) const {
    const std::size_t p = degree_;
    const double* const t = &knots_[first_[piece] + 1];
    const double left = pieces_.left(piece), right = pieces_.right(piece);
    for (std::size_t s = 1; s < p; ++s) {
      for (std::size_t j = 0; j + s < p; ++j) c[j] = between(c[j], c[j + 1], left - t[j + s - 1], t[j + p] - left);
    }
    for (std::size_t s = 1; s < p; ++s) {
      for (std::size_t j = p; j > s; --j) c[j] = between(c[j - 1], c[j], right - left, t[p + j - s] - right);
    }
  }

 private:
  /// The value on a line from a to b at these distances from the two. It is exact at each end, and if a equals b.
  static double between(double a, double b, double from_a, double from_b) {
    const double rise = b / 2 - a / 2, length = from_a + from_b;  // halved, so that it cannot overflow
    return from_a < from_b ? a + 2 * (from_a / length) * rise : b - 2 * (from_b / length) * rise;
  }

  std::vector<double> knots_;
  std::size_t degree_;
  Pieces pieces_;
  std::vector<std::size_t> first_;
};

}  // namespace tensortoc::detail

// Where one piece is sampled, and the polynomial through its samples.
#pragma once

#include "tensortoc/expression/field.hpp"
#include "tensortoc/expression/wide.hpp"

namespace tensortoc::detail {

/// A piece holds its left end, and not its right one. Its places are the 2 (degree + 1) + 1 extrema of a Chebyshev
/// polynomial: the odd ones are the nodes, and the even ones lie where interpolation errs most. The polynomial goes
/// through the nodes as they were rounded, so a steep function loses nothing to that rounding.
class PieceRule {
 public:
  PieceRule(const Axis& axis, std::size_t degree, double left, double right)
      : left_(left),
        width_(static_cast<Wide>(right) - left),
        narrow_(is_narrow(axis, left, right)),
        constant_(floats_in(axis, left, right) < fewest_floats_of_line) {
    const std::size_t steps = 2 * (degree + 1);
    const double last = std::max(left, std::min({std::nextafter(right, left), right - finest(axis), axis.hi()}));
    for (std::size_t i = 0; i <= steps; ++i) {
      const double sine = std::sin(static_cast<double>(pi) / 2 * static_cast<double>(i) / static_cast<double>(steps));
      places_.push_back(i == steps ? last : std::min(left + (right - left) * sine * sine, last));
      if (i % 2 == 1) nodes_.push_back(constant_ ? left : places_.back());
    }
    for (std::size_t j = 0; j <= degree && !narrow_; ++j) {
      Wide product = 1;
      for (std::size_t m = 0; m <= degree; ++m) product *= m == j ? 1 : fraction(nodes_[j]) - fraction(nodes_[m]);
      weights_.push_back(1 / product);
    }
  }

  /// No piece is cut below this width. It matters only beside 0, where floats lie densest.
  static double finest(const Axis& axis) { return std::max(0x1p-150 * axis.width(), 0x1p-1000); }

  /// Whether a piece holds too few floats for its nodes to stay apart. It is then the line through its outer nodes, or
  /// if it is narrower still, a constant: its left end's value.
  static bool is_narrow(const Axis& axis, double left, double right) {
    return floats_in(axis, left, right) < fewest_floats;
  }

  bool is_narrow() const { return narrow_; }
  bool is_constant() const { return constant_; }
  const std::vector<double>& places() const { return places_; }
  const std::vector<double>& nodes() const { return nodes_; }

  std::vector<double> between_nodes() const {
    std::vector<double> inner;
    for (std::size_t i = 2; i + 1 < places_.size(); i += 2) inner.push_back(places_[i]);
    return inner;
  }

  /// Writes the share of each node's value in the polynomial's value at x.
  void shares_at(double x, double* shares) const {
    const std::size_t count = nodes_.size();
    const auto hit = static_cast<std::size_t>(std::find(nodes_.begin(), nodes_.end(), x) - nodes_.begin());
    std::fill_n(shares, count, 0.0);
    if (constant_) return void(shares[0] = 1);
    if (narrow_) return void(shares[0] = 1 - (shares[count - 1] = static_cast<double>(along_line(fraction(x)))));
    if (hit < count) return void(shares[hit] = 1);
    double sum = 0;
    for (std::size_t j = 0; j < count; ++j)
      sum += shares[j] = static_cast<double>(weights_[j] * width_) / (x - nodes_[j]);
    for (std::size_t j = 0; j < count; ++j) shares[j] /= sum;
  }

  /// Entry [j * nodes + k] is the share of node j's value in Bernstein's control value k.
  std::vector<Wide> control_shares() const {
    const std::size_t count = nodes_.size();
    std::vector<Wide> shares(count * count);
    if (constant_) std::fill_n(shares.begin(), count, 1);
    for (std::size_t k = 0; k < count && narrow_ && !constant_; ++k)
      shares[k] = 1 - (shares[(count - 1) * count + k] = along_line(static_cast<Wide>(k) / (count - 1)));
    for (std::size_t j = 0; j < count && !narrow_; ++j) {
      Wide* const terms = &shares[j * count];  // of t^k (1 - t)^(degree - k)
      terms[0] = weights_[j];
      for (std::size_t m = 0; m < count; ++m) {
        const Wide root = fraction(nodes_[m]);
        for (std::size_t k = count; m != j && k-- > 0;)
          terms[k] = (k > 0 ? terms[k - 1] * (1 - root) : 0) - terms[k] * root;
      }
      std::size_t binomial = 1;
      for (std::size_t k = 0; k < count; binomial = binomial * (count - 1 - k) / (k + 1), ++k) terms[k] /= binomial;
    }
    return shares;
  }

  /// Entry [k * nodes + j] is Bernstein's polynomial k at node j.
  std::vector<Wide> bernstein_values() const {
    const std::size_t count = nodes_.size();
    std::vector<Wide> values(count * count);
    for (std::size_t j = 0; j < count; ++j) {
      const Wide t = fraction(nodes_[j]);
      values[j] = 1;
      for (std::size_t degree = 1; degree < count; ++degree) {
        for (std::size_t k = degree + 1; k-- > 0;)
          values[k * count + j] = (1 - t) * values[k * count + j] + (k > 0 ? t * values[(k - 1) * count + j] : 0);
      }
    }
    return values;
  }

 private:
  static constexpr double fewest_floats = 256, fewest_floats_of_line = 8;

  static double floats_in(const Axis& axis, double left, double right) {
    const double spacing = std::numeric_limits<double>::epsilon() * std::max(std::fabs(left), std::fabs(right));
    return (right - left) / std::max(spacing, finest(axis));
  }

  Wide fraction(double x) const { return (static_cast<Wide>(x) - left_) / width_; }
  Wide along_line(Wide t) const { return (t - fraction(nodes_[0])) / (fraction(nodes_.back()) - fraction(nodes_[0])); }

  double left_;
  Wide width_;
  bool narrow_, constant_;
  std::vector<double> places_, nodes_;
  std::vector<Wide> weights_;  ///< barycentric
};

}  // namespace tensortoc::detail

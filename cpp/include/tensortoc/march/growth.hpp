// How a march magnifies small changes: rounding errors as they add up, and modes that a wide slab would damp.
#pragma once

#include "tensortoc/march/slab.hpp"

namespace tensortoc::detail {

/// c = a b, or a times the transpose of b, for square row-major matrices.
inline void multiply_square(const std::vector<double>& a, const std::vector<double>& b, bool transposed,
                            std::size_t size, std::vector<double>& c) {
  c.assign(size * size, 0.0);
  for (std::size_t i = 0; i < size; ++i) {
    for (std::size_t k = 0; k < size; ++k) {
      for (std::size_t j = 0; j < size; ++j)
        c[i * size + j] += a[i * size + k] * b[transposed ? j * size + k : k * size + j];
    }
  }
}

/// The covariance of the state's errors, taken as independent from slab to slab. It is held in units of each level's
/// peak, so that its squares do not overflow.
class ErrorSpread {
 public:
  explicit ErrorSpread(const OdeSystem& system)
      : state_(system.state), units_(system.levels.size()), covariance_(state_.size() * state_.size()) {}

  /// Carries it through a slab, and adds that slab's rounding and any `local` error of each level.
  void carry(Slab& slab, const std::vector<double>& peaks, const std::vector<double>& local) {
    const std::size_t size = state_.size();
    const auto scaled = [&](double value, std::size_t r) { return value / std::max(peaks[state_[r]], DBL_MIN); };
    slab.write_propagator(matrix_);
    for (std::size_t e = 0; e < size * size; ++e) matrix_[e] = scaled(matrix_[e] * units_[state_[e % size]], e / size);
    multiply_square(matrix_, covariance_, false, size, product_);
    multiply_square(product_, matrix_, true, size, covariance_);
    for (std::size_t r = 0; r < size; ++r) {
      for (std::size_t p = 0; p < size; ++p)
        covariance_[r * size + p] += scaled(slab.shaken[state_[r]], r) * scaled(slab.shaken[state_[p]], p);
      covariance_[r * size + r] += std::pow(scaled(local[state_[r]], r), 2);
    }
    units_ = peaks;
  }

  /// The standard deviation of a level; 0 if it is not in the state.
  double deviation(std::size_t level) const {
    const auto r = static_cast<std::size_t>(std::find(state_.begin(), state_.end(), level) - state_.begin());
    return r == state_.size() ? 0 : units_[level] * std::sqrt(std::fabs(covariance_[r * state_.size() + r]));
  }

 private:
  const std::vector<std::size_t>& state_;
  std::vector<double> units_, covariance_, matrix_, product_;
};

/// Radau's points damp every mode that is too fast for the slab, also one that should grow. While such a mode is below
/// the tolerance, no coefficient shows it. So the linearised equations are asked.
class GrowthTest {
 public:
  explicit GrowthTest(const OdeSystem& system) : size_(system.state.size()), euler_(system, 1) {}

  /// Whether a mode at this point of a slab grows by more than exp(exponent) over the width.
  bool operator()(const Slab& slab, std::size_t point, double width, double exponent) {
    // Cayley's transform, from one implicit Euler step, puts just those modes outside the unit circle.
    euler_.freeze(slab, point, width / (exponent + shift));
    euler_.write_propagator(matrix_);
    for (std::size_t e = 0; e < matrix_.size(); ++e)
      matrix_[e] = 2 * shift / (exponent + shift) * matrix_[e] - (e % (size_ + 1) == 0 ? 1 : 0);
    for (int n = 0; n < squarings; ++n) {
      double sum = 0;
      for (const double entry : matrix_) sum += std::fabs(entry);
      if (sum < 1 || !(sum < 1e100)) return sum >= 1;
      multiply_square(matrix_, matrix_, false, size_, product_);
      std::swap(matrix_, product_);
    }
    return false;
  }

 private:
  static constexpr double shift = 30;
  static constexpr int squarings = 30;  ///< enough for exponents up to 1e8; more would let rounding decide
  std::size_t size_;
  Slab euler_;
  std::vector<double> matrix_, product_;
};

}  // namespace tensortoc::detail

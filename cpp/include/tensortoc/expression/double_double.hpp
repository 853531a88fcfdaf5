// Numbers of about 31 digits, as sums of two doubles, for processors whose long double is a double.
#pragma once

#include <cmath>

namespace tensortoc::detail {

class DoubleDouble {
 public:
  DoubleDouble(double value = 0) : high_(value) {}
  explicit operator double() const { return high_; }

  friend DoubleDouble operator+(DoubleDouble a, DoubleDouble b) {
    const DoubleDouble highs = exact_sum(a.high_, b.high_);
    return exact_sum(highs.high_, highs.low_ + (a.low_ + b.low_));
  }
  friend DoubleDouble operator-(DoubleDouble a, DoubleDouble b) { return a + DoubleDouble(-b.high_, -b.low_); }
  friend DoubleDouble operator*(DoubleDouble a, DoubleDouble b) {
    const double product = a.high_ * b.high_;
    return exact_sum(product, std::fma(a.high_, b.high_, -product) + (a.high_ * b.low_ + a.low_ * b.high_));
  }
  friend DoubleDouble operator/(DoubleDouble a, DoubleDouble b) {
    const double quotient = a.high_ / b.high_;
    return exact_sum(quotient, (a - b * quotient).high_ / b.high_);
  }

 private:
  DoubleDouble(double high, double low) : high_(high), low_(low) {}

  /// Knuth's two-sum: the rounded sum, and what rounding took from it.
  static DoubleDouble exact_sum(double a, double b) {
    const double sum = a + b, from_b = sum - a;
    return {sum, (a - (sum - from_b)) + (b - from_b)};
  }

  double high_, low_ = 0;
};

}  // namespace tensortoc::detail

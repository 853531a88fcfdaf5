// A dense matrix whose leading columns are eliminated by LU with row exchanges, on the kernels' matrix product.
#pragma once

#include <vector>

#include "tensortoc/kernels/compiler.hpp"
#include "tensortoc/kernels/dispatch.hpp"

namespace tensortoc::detail {

class Dense {
 public:
  Dense() = default;
  Dense(std::size_t height, std::size_t width) : height_(height), width_(width), entries_(height * width) {}

  std::size_t height() const { return height_; }
  std::size_t width() const { return width_; }
  double* row(std::size_t i) { return entries_.data() + i * width_; }
  const double* row(std::size_t i) const { return entries_.data() + i * width_; }

  /// Leaves L and U in the first `count` columns and rows, and the Schur complement in the rest. Returns the row that
  /// each step exchanged.
  std::vector<std::size_t> eliminate(std::size_t count) {
    std::vector<std::size_t> exchanges(count);
    std::vector<double> scratch(count > narrow ? band * (width_ + count) : 0);
    factor(0, count, exchanges, scratch);
    update(0, count, count, width_, scratch);
    return exchanges;
  }

  /// After all columns of a square matrix are eliminated, turns a right side into the solution.
  void solve(const std::vector<std::size_t>& exchanges, double* values) const {
    const auto less = [&](std::size_t i, std::size_t first, std::size_t end) {
      const double* const own = row(i);
      double sum = 0;
      TENSORTOC_OMP(simd reduction(+ : sum))
      for (std::size_t j = first; j < end; ++j) sum += own[j] * values[j];
      return values[i] - sum;
    };
    for (std::size_t i = 0; i < height_; ++i) std::swap(values[i], values[exchanges[i]]);
    for (std::size_t i = 1; i < height_; ++i) values[i] = less(i, 0, i);
    for (std::size_t i = height_; i-- > 0;) values[i] = less(i, i + 1, width_) / row(i)[i];
  }

 private:
  static constexpr std::size_t narrow = 8;                ///< columns, up to which a product is not worth a call
  static constexpr std::size_t band = 32;                 ///< rows of one product
  static constexpr std::size_t depth = 128, strip = 256;  ///< of its other factor, which then stays in the cache

  void factor(std::size_t first, std::size_t end, std::vector<std::size_t>& exchanges, std::vector<double>& scratch) {
    if (end - first > narrow) {
      const std::size_t middle = first + (end - first + narrow) / (2 * narrow) * narrow;
      factor(first, middle, exchanges, scratch);
      update(first, middle, middle, end, scratch);
      return factor(middle, end, exchanges, scratch);
    }
    for (std::size_t k = first; k < end; ++k) {
      std::size_t best = k;
      for (std::size_t i = k + 1; i < height_; ++i) best = std::fabs(row(i)[k]) > std::fabs(row(best)[k]) ? i : best;
      exchanges[k] = best;
      if (best != k) std::swap_ranges(row(k), row(k) + width_, row(best));
      const double* const pivot = row(k);
      for (std::size_t i = k + 1; i < height_; ++i) {
        double* const own = row(i);
        const double multiplier = own[k] /= pivot[k];
        for (std::size_t j = k + 1; j < end; ++j) own[j] -= multiplier * pivot[j];
      }
    }
  }

  /// Applies the steps [first, end) to the columns [left, right).
  void update(std::size_t first, std::size_t end, std::size_t left, std::size_t right, std::vector<double>& scratch) {
    substitute(first, end, left, right, scratch);
    subtract(end, height_, first, end, left, right, scratch);
  }

  void substitute(std::size_t first, std::size_t end, std::size_t left, std::size_t right,
                  std::vector<double>& scratch) {
    if (end - first < 2) return;
    const std::size_t middle = (first + end) / 2;
    substitute(first, middle, left, right, scratch);
    subtract(middle, end, first, middle, left, right, scratch);
    substitute(middle, end, left, right, scratch);
  }

  /// a[top:bottom, left:right] -= a[top:bottom, first:end] * a[first:end, left:right]
  void subtract(std::size_t top, std::size_t bottom, std::size_t first, std::size_t end, std::size_t left,
                std::size_t right, std::vector<double>& scratch) {
    const auto take = [](double* to, const double* from, double factor, std::size_t count) {
      TENSORTOC_OMP(simd)
      for (std::size_t j = 0; j < count; ++j) to[j] -= factor * from[j];
    };
    if (scratch.empty() || end - first < 3) {
      for (std::size_t i = top; i < bottom; ++i) {
        for (std::size_t k = first; k < end; ++k) take(row(i) + left, row(k) + left, row(i)[k], right - left);
      }
      return;
    }
    double *const product = scratch.data(), *const packed = product + band * width_;
    for (std::size_t k = first; k < end; k += depth) {
      for (std::size_t j = left; j < right; j += strip) {
        const std::size_t inner = std::min(depth, end - k), columns = std::min(strip, right - j);
        for (std::size_t i = top; i < bottom; i += band) {
          const std::size_t rows = std::min(band, bottom - i);
          for (std::size_t r = 0; r < rows; ++r) std::copy_n(row(i + r) + k, inner, packed + r * inner);
          active_kernels->multiply(packed, row(k) + j, product, rows, inner, columns, width_);
          for (std::size_t r = 0; r < rows; ++r) take(row(i + r) + j, product + r * width_, 1, columns);
        }
      }
    }
  }

  std::size_t height_ = 0, width_ = 0;
  std::vector<double> entries_;
};

}  // namespace tensortoc::detail

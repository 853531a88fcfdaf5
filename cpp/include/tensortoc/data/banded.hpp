// LU factorisation of a banded matrix with row exchanges, solved along one dimension of an array.
#pragma once

#include "tensortoc/expression/windows.hpp"
#include "tensortoc/kernels/compiler.hpp"

namespace tensortoc::detail {

class Banded {
 public:
  /// A square matrix of zeros, whose entries will lie at most `reach` from the diagonal.
  Banded(std::size_t size, std::size_t reach)
      : size_(size), reach_(reach), entries_(size * (3 * reach + 1)), exchanges_(size), ends_(size), depths_(size) {}

  double& operator()(std::size_t row, std::size_t column) { return entries_[place(row, column)]; }

  void clear() { std::fill(entries_.begin(), entries_.end(), 0.0); }

  /// A singular matrix leaves results that are not finite. Inside a parallel region it must not be `interruptible`.
  void factor(bool interruptible = true) {
    Banded& a = *this;
    for (std::size_t i = 0; i < size_; ++i) {
      ends_[i] = below(i);
      while (ends_[i] > i + 1 && a(i, ends_[i] - 1) == 0) --ends_[i];
    }
    for (std::size_t k = 0; k < size_; ++k) {
      if (interruptible && k % 65536 == 65535) poll_interrupt();
      std::size_t pivot = k, depth = below(k);
      while (depth > k + 1 && a(depth - 1, k) == 0) --depth;
      for (std::size_t i = k + 1; i < depth; ++i) pivot = std::fabs(a(i, k)) > std::fabs(a(pivot, k)) ? i : pivot;
      exchanges_[k] = pivot, depths_[k] = depth;
      if (pivot != k) std::swap_ranges(&a(k, k), &a(k, k) + (std::max(ends_[k], ends_[pivot]) - k), &a(pivot, k));
      std::swap(ends_[k], ends_[pivot]);
      const double* const above = &a(k, k);
      const std::size_t length = ends_[k] - k;
      for (std::size_t i = k + 1; i < depth; ++i) {
        double* const row = &a(i, k);
        const double factor = row[0] /= above[0];
        ends_[i] = std::max(ends_[i], ends_[k]);
        TENSORTOC_OMP(simd)
        for (std::size_t j = 1; j < length; ++j) row[j] -= factor * above[j];
      }
    }
  }

  /// Replaces each line of the array by the solution that has it as its right side.
  void solve(std::vector<double>& array, const Lines& lines) const {
    // Several lines go together, since the steps of one line wait for each other.
    const bool last = lines.inner == 1;
    const std::size_t count = last ? lines.outer : lines.inner, group = last ? 8 : 512;
    for (std::size_t o = 0; o < (last ? 1 : lines.outer); ++o) {
      for (std::size_t first = 0; first < count; first += group) {
        if (lines.entries() > std::size_t{1} << 20) poll_interrupt();
        double* const start = &array[last ? lines.index(first, 0) : lines.index(o, 0, first)];
        solve(start, lines.inner, std::min(group, count - first), last ? lines.size : 1);
      }
    }
  }

  void solve(double* line) const {
    for (std::size_t k = 0; k < size_; ++k) {
      std::swap(line[k], line[exchanges_[k]]);
      const double found = line[k];
      for (std::size_t row = k + 1; row < depths_[k]; ++row) line[row] -= entries_[place(row, k)] * found;
    }
    for (std::size_t k = size_; k-- > 0;) {
      double rest = line[k];  // the nearest entry comes last, so that one row need not wait for the next
      for (std::size_t column = ends_[k]; --column > k;) rest -= entries_[place(k, column)] * line[column];
      line[k] = rest / entries_[place(k, k)];
    }
  }

 private:
  std::size_t place(std::size_t row, std::size_t column) const { return row * 3 * reach_ + reach_ + column; }
  std::size_t below(std::size_t k) const { return std::min(size_, k + reach_ + 1); }

  /// Entry k of line i is start[k * stride + i * pitch].
  void solve(double* start, std::size_t stride, std::size_t count, std::size_t pitch) const {
    const auto subtract = [&](std::size_t row, std::size_t column) {
      const double factor = entries_[place(row, column)];
      for (std::size_t i = 0; factor != 0 && i < count; ++i)
        start[row * stride + i * pitch] -= factor * start[column * stride + i * pitch];
    };
    for (std::size_t k = 0; k < size_; ++k) {
      for (std::size_t i = 0; exchanges_[k] != k && i < count; ++i)
        std::swap(start[k * stride + i * pitch], start[exchanges_[k] * stride + i * pitch]);
      for (std::size_t row = k + 1; row < depths_[k]; ++row) subtract(row, k);
    }
    for (std::size_t k = size_; k-- > 0;) {
      for (std::size_t column = k + 1; column < ends_[k]; ++column) subtract(k, column);
      for (std::size_t i = 0; i < count; ++i) start[k * stride + i * pitch] /= entries_[place(k, k)];
    }
  }

  std::size_t size_, reach_;
  std::vector<double> entries_;  ///< each row from `reach` before the diagonal to twice that after it
  std::vector<std::size_t> exchanges_;
  std::vector<std::size_t> ends_, depths_;  ///< where the zeros begin in each row of U, and in each column of L
};

}  // namespace tensortoc::detail

// The banded systems (A + s B) x = b for many shifts s: what is left of a separable operator along its last axis.
#pragma once

#include "tensortoc/data/banded.hpp"
#include "tensortoc/kernels/compiler.hpp"
#include "tensortoc/kernels/threads.hpp"

namespace tensortoc::detail {

class ShiftedSystems {
 public:
  /// Row i of `a` and `b` holds the entries from `reach` before the diagonal to `reach` after it. The factors are kept
  /// if they take at most `most_bytes`, and are otherwise found again for each solve.
  ShiftedSystems(std::vector<double> a, std::vector<double> b, std::size_t reach, std::vector<double> shifts,
                 double most_bytes)
      : a_(std::move(a)),
        b_(std::move(b)),
        shifts_(std::move(shifts)),
        reach_(reach),
        size_(a_.size() / (2 * reach + 1)) {
    if (8.0 * static_cast<double>(shifts_.size() * size_ * (3 * reach_ + 5)) > most_bytes) return;
    kept_.reserve(shifts_.size());
    while (kept_.size() < shifts_.size()) kept_.push_back({Banded(size_, reach_), std::vector<double>(size_)});
    loop().run([&](std::size_t begin, std::size_t end, std::size_t) {
      for (std::size_t k = begin; k < end; ++k) factor(shifts_[k], kept_[k]);
    });
  }

  std::size_t entries() const { return shifts_.size() * size_; }

  /// `values` holds a right side for each shift, which becomes its solution.
  void solve(double* values) const {
    const ParallelLoop systems = loop();
    std::vector<System> scratch(kept_.empty() ? systems.threads() : 0,
                                {Banded(size_, reach_), std::vector<double>(size_)});
    systems.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
      for (std::size_t k = begin; k < end; ++k) {
        if (kept_.empty()) {
          scratch[thread].matrix.clear();
          factor(shifts_[k], scratch[thread]);
        }
        const System& system = kept_.empty() ? scratch[thread] : kept_[k];
        for (std::size_t i = 0; i < size_; ++i) values[k * size_ + i] *= system.scales[i];
        system.matrix.solve(values + k * size_);
      }
    });
  }

 private:
  struct System {
    Banded matrix;
    std::vector<double> scales;  ///< of the rows, whose sizes differ by many orders on graded pieces
  };

  ParallelLoop loop() const { return {shifts_.size(), static_cast<double>(size_ * reach_ * reach_), 0}; }

  void factor(double shift, System& system) const {
    const std::size_t width = 2 * reach_ + 1;
    for (std::size_t i = 0; i < size_; ++i) {
      const std::size_t first = i - std::min(i, reach_), count = std::min(size_, i + reach_ + 1) - first;
      const std::size_t start = i * width + reach_ + first - i;
      double* const row = &system.matrix(i, first);
      double largest = 0;
#ifndef __clang__  // which cannot vectorise a maximum that may meet NaN, and warns of that
      TENSORTOC_OMP(simd reduction(max : largest))
#endif
      for (std::size_t j = 0; j < count; ++j) {
        row[j] = a_[start + j] + shift * b_[start + j];
        largest = std::max(largest, std::fabs(row[j]));
      }
      const double scale = system.scales[i] = 1 / largest;
      TENSORTOC_OMP(simd)
      for (std::size_t j = 0; j < count; ++j) row[j] *= scale;
    }
    system.matrix.factor(false);
  }

  std::vector<double> a_, b_, shifts_;
  std::size_t reach_, size_;
  std::vector<System> kept_;
};

}  // namespace tensortoc::detail

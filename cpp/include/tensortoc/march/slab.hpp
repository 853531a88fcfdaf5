// The equations on one slab of time. Their unknowns are the highest derivatives at Radau's points.
//
// Each lower derivative is the integral of the polynomial through the next one's values. So an equation of any order
// is damped as a system of the first order would be, however stiff it is.
#pragma once

#include <cfloat>

#include "tensortoc/kernels/compiler.hpp"
#include "tensortoc/march/equations.hpp"
#include "tensortoc/march/radau.hpp"
#include "tensortoc/solve/dense.hpp"

namespace tensortoc::detail {

class Slab {
 public:
  const RadauRule rule;
  std::vector<double> start;    ///< of each level, with 0 for the highest ones
  std::vector<double> highest;  ///< a row for each unknown: first a guess, and then the solution
  std::vector<double> noise;    ///< of each level, from rounding
  std::vector<double> shaken;   ///< what one draw of the rounding errors does to each level's end
  std::size_t factorisations = 0;

  Slab(const OdeSystem& system, std::size_t points)
      : rule(points, std::max<std::size_t>(system.order, 1)),
        start(system.levels.size()),
        highest(system.unknowns() * points),
        noise(start.size()),
        shaken(start.size()),
        system_(system),
        points_(points),
        size_(highest.size()),
        carry_(start.size()),
        inputs_((start.size() + 1) * points),
        outputs_((system.unknowns() + system.entries.size()) * points),
        change_(start.size() * points),
        step_(size_),
        weights_(size_),
        matrix_(size_, size_) {}

  /// Formulas are evaluated within [first, last], which may stay clear of a switch at an end.
  void place(double time, double width, double first, double last) {
    time_ = time, width_ = width, first_ = first, last_ = last;
    for (std::size_t q = 0; q < points_; ++q) inputs_[q] = time_at(rule.points[q]);
  }

  double time_at(double share) const { return std::clamp(time_ + width_ * share, first_, last_); }

  /// How far each level would move if each equation were off by this much all over the slab.
  std::vector<double> response_to(const std::vector<double>& defects) {
    std::vector<double> moves(start.size());
    for (std::size_t e = 0; e < defects.size(); ++e) {
      std::fill(step_.begin(), step_.end(), 0.0);
      std::fill_n(&step_[e * points_], points_, defects[e]);
      respond();
      for (const std::size_t level : system_.state) moves[level] += largest(&change_[level * points_]);
    }
    return moves;
  }

  const double* values(std::size_t level) const { return &inputs_[(level + 1) * points_]; }
  double magnitude(std::size_t level) const { return std::max(std::fabs(start[level]), largest(values(level))); }

  /// Newton's method, until each level is known to rounding, or to within `enough`.
  bool solve(const std::vector<double>& enough) {
    double before = HUGE_VAL;
    bool fresh = true;
    for (int iteration = 0; iteration < most_iterations; ++iteration) {
      evaluate(fresh);
      if (fresh) factor(), measure_noise();
      std::copy_n(outputs_.begin(), size_, step_.begin());
      respond();
      double size = 0, relative = 0;
      for (std::size_t k = 0; k < size_; ++k) highest[k] -= step_[k];
      for (std::size_t level = 0; level < start.size(); ++level) {
        const double change = largest(&change_[level * points_]), own = magnitude(level);
        if (!std::isfinite(change + own + noise[level])) return false;
        if (!system_.counts(level) || change == 0) continue;
        size = std::max(size, change / (enough[level] + DBL_EPSILON * (own + change) + noise[level] + DBL_MIN));
        relative = std::max(relative, (change - noise[level]) / (own + change));
      }
      const double rate = size / before;
      const bool stalled = fresh && rate > 0.5 && relative < most_noise;  // on rounding inside a formula
      for (std::size_t level = 0; stalled && level < start.size(); ++level)
        noise[level] += largest(&change_[level * points_]);
      if (stalled || size <= 1 || (iteration > 0 && relative < near && rate * size < 0.1)) return integrate(), true;
      if (fresh && rate > 1 && iteration > 3) return false;
      fresh = relative > near || (iteration > 0 && rate > quick);
      before = size;
    }
    return false;
  }

  /// The Chebyshev coefficients of each level, in rows of RadauRule::terms. Each is the integral of the next.
  void write_series(std::vector<double>& series) const {
    series.assign(start.size() * RadauRule::terms, 0.0);
    for (std::size_t level = start.size(); level-- > 0;) {
      double* const own = &series[level * RadauRule::terms];
      if (const std::size_t depth = system_.levels[level].depth; depth > 0) {
        integrate_series(own + RadauRule::terms, points_ + depth - 1, width_ / 2, own);
        own[0] = start[level] + (own[0] + carry_[level]);
      } else {
        multiply(rule.to_series, &highest[system_.levels[level].unknown * points_], 1, own);
      }
    }
  }

  /// Takes its guess from another slab's series.
  void follow(const std::vector<double>& series) {
    for (std::size_t k = 0; k < size_; ++k) {
      const double* const own = &series[system_.highest[k / points_] * RadauRule::terms];
      highest[k] =
          std::inner_product(own, own + RadauRule::terms, &rule.from_series[k % points_ * RadauRule::terms], 0.0);
    }
  }

  /// The largest residual of the guess over the largest term, for each equation, as a pair.
  void widen_residuals(std::vector<std::pair<double, double>>& found, const std::vector<double>& series) {
    for (std::size_t k = 0; k < start.size() * points_; ++k) {
      const double* const own = &series[k / points_ * RadauRule::terms];
      inputs_[points_ + k] =
          std::inner_product(own, own + RadauRule::terms, &rule.from_series[k % points_ * RadauRule::terms], 0.0);
    }
    system_.evaluate(inputs_.data(), points_, outputs_.data(), false);
    for (std::size_t e = 0; e < found.size(); ++e)
      found[e].first = std::max(found[e].first, largest(&outputs_[e * points_]));
    for (std::size_t k = 0; k < system_.entries.size(); ++k) {
      const auto [e, level] = system_.entries[k];
      found[e].second = std::max(found[e].second, largest(slopes(k)) * magnitude(level));
    }
  }

  /// Makes its end its start. What the sum rounds off is carried along, so it does not add up over the slabs.
  void advance() {
    for (const std::size_t level : system_.state) {
      const double* const weights = &rule.powers[1][(points_ - 1) * points_];
      const double gain =
          width_ * std::inner_product(weights, weights + points_, values(level + 1), 0.0) + carry_[level];
      const double sum = start[level] + gain, part = sum - start[level];
      carry_[level] = (start[level] - (sum - part)) + (gain - part);
      start[level] = sum;
    }
  }

  /// Holds the equations' slopes at those of one point of another slab.
  void freeze(const Slab& other, std::size_t point, double width) {
    width_ = width;
    for (std::size_t k = 0; k < system_.entries.size(); ++k)
      std::fill_n(&outputs_[size_ + k * points_], points_, other.slopes(k)[point]);
    factor();
  }

  /// Row-major: the change in the state at the end, for each change in that at the start.
  void write_propagator(std::vector<double>& matrix) {
    const std::size_t count = system_.state.size();
    matrix.resize(count * count);
    std::vector<double> direct(change_.size());
    for (std::size_t p = 0; p < count; ++p) {
      const std::size_t moved = system_.state[p];
      std::fill(direct.begin(), direct.end(), 0.0);
      std::fill_n(&direct[moved * points_], points_, 1.0);
      for (std::size_t level = moved; level > system_.lowest[system_.levels[moved].unknown]; --level)
        multiply(rule.powers[1], &direct[level * points_], width_, &direct[(level - 1) * points_]);
      std::fill(step_.begin(), step_.end(), 0.0);
      for (std::size_t k = 0; k < system_.entries.size(); ++k) {
        const auto [e, level] = system_.entries[k];
        for (std::size_t q = 0; q < points_; ++q) step_[e * points_ + q] += slopes(k)[q] * direct[level * points_ + q];
      }
      respond();
      for (std::size_t r = 0; r < count; ++r) {
        const std::size_t end = (system_.state[r] + 1) * points_ - 1;
        matrix[r * count + p] = direct[end] - change_[end];
      }
    }
  }

 private:
  static constexpr int most_iterations = 14;
  static constexpr double near = 1e-2, quick = 0.02;  ///< a step and a rate, below which a Jacobian is kept
  static constexpr double most_noise = 1e-8;

  const double* slopes(std::size_t entry) const { return &outputs_[size_ + entry * points_]; }

  /// Of a row. It is not finite if any entry is not.
  double largest(const double* row) const {
    double most = 0, check = 0;
    for (std::size_t q = 0; q < points_; ++q) most = std::max(most, std::fabs(row[q])), check += row[q] * 0;
    return most + check;
  }

  void multiply(const std::vector<double>& matrix, const double* row, double factor, double* out) const {
    for (std::size_t q = 0; q < points_; ++q)
      out[q] = factor * std::inner_product(row, row + points_, &matrix[q * points_], 0.0);
  }

  /// All levels, from the highest ones.
  void spread(const std::vector<double>& top, bool from_start, double* rows) const {
    for (std::size_t level = start.size(); level-- > 0;) {
      double* const own = rows + level * points_;
      if (system_.levels[level].depth == 0) {
        std::copy_n(&top[system_.levels[level].unknown * points_], points_, own);
        continue;
      }
      multiply(rule.powers[1], own + points_, width_, own);
      for (std::size_t q = 0; from_start && q < points_; ++q) own[q] = start[level] + (own[q] + carry_[level]);
    }
  }

  void integrate() { spread(highest, true, &inputs_[points_]); }

  void evaluate(bool with_slopes) {
    integrate();
    system_.evaluate(inputs_.data(), points_, outputs_.data(), with_slopes);
  }

  void factor() {
    std::fill_n(matrix_.row(0), size_ * size_, 0.0);
    for (std::size_t k = 0; k < system_.entries.size(); ++k) {
      const auto [e, level] = system_.entries[k];
      const auto [unknown, depth] = system_.levels[level];
      double reach = 1;
      for (std::size_t n = 0; n < depth; ++n) reach *= width_;
      for (std::size_t q = 0; q < points_; ++q) {
        double* const row = matrix_.row(e * points_ + q) + unknown * points_;
        const double* const from = &rule.powers[depth][q * points_];
        const double slope = reach * slopes(k)[q];
        TENSORTOC_OMP(simd)
        for (std::size_t r = 0; r < points_; ++r) row[r] += slope * from[r];
      }
    }
    for (std::size_t k = 0; k < size_; ++k) {
      double* const row = matrix_.row(k);
      double sum = 0;
      TENSORTOC_OMP(simd reduction(+ : sum))
      for (std::size_t j = 0; j < size_; ++j) sum += std::fabs(row[j]);
      weights_[k] = 1 / sum;
      for (std::size_t j = 0; j < size_; ++j) row[j] *= weights_[k];
    }
    exchanges_ = matrix_.eliminate(size_);
    ++factorisations;
  }

  /// Turns the residuals in `step_` into the change of the highest levels that causes them, and fills `change_`.
  void respond() {
    for (std::size_t k = 0; k < size_; ++k) step_[k] *= weights_[k];
    matrix_.solve(exchanges_, step_.data());
    spread(step_, false, change_.data());
  }

  /// Solves for residuals as large as the rounding of the terms, with signs that are drawn the same in every run.
  void measure_noise() {
    std::fill(step_.begin(), step_.end(), 0.0);
    for (std::size_t k = 0; k < system_.entries.size(); ++k) {
      const auto [e, level] = system_.entries[k];
      for (std::size_t q = 0; q < points_; ++q) step_[e * points_ + q] += std::fabs(slopes(k)[q] * values(level)[q]);
    }
    for (double& own : step_) own *= (mix(++draws_, 1) >> 63U) != 0 ? DBL_EPSILON / 2 : -DBL_EPSILON / 2;
    respond();
    for (std::size_t level = 0; level < start.size(); ++level) {
      noise[level] = 4 * largest(&change_[level * points_]);
      shaken[level] = change_[(level + 1) * points_ - 1];
    }
  }

  const OdeSystem& system_;
  std::size_t points_, size_;
  std::uint64_t draws_ = 0;
  double time_ = 0, width_ = 0, first_ = 0, last_ = 0;
  std::vector<double> carry_, inputs_, outputs_, change_, step_, weights_;
  Dense matrix_;
  std::vector<std::size_t> exchanges_;
};

}  // namespace tensortoc::detail

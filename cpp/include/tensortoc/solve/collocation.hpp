// A linear equation of one axis with conditions at its two ends, solved by collocation on given pieces.
//
// Each piece is eliminated in turn. What is left of its rows are conditions on the derivatives at its upper end, which
// the next piece takes for its own. So the work is linear in the pieces.
#pragma once

#include "tensortoc/cache.hpp"
#include "tensortoc/kernels/evaluate.hpp"
#include "tensortoc/solve/dense.hpp"
#include "tensortoc/solve/local.hpp"

namespace tensortoc::detail {

/// sum_j a_j u^(j) + rest = 0, with as many conditions as its order.
struct TwoPointProblem {
  struct Condition {
    std::vector<double> weights;  ///< of the derivatives below the order
    double value;
  };

  double lo, hi;
  std::size_t order;
  Evaluator formulas;  ///< a_0 ... a_order, and the rest
  std::vector<Condition> lower = {}, upper = {};

  /// Whether all conditions lie at one end. Where one polynomial does not do, such a problem is better marched.
  bool initial() const { return lower.empty() || upper.empty(); }

  /// The order of the highest derivative that a condition speaks of.
  std::size_t highest_held() const {
    std::size_t highest = 0;
    for (const auto* conditions : {&lower, &upper}) {
      for (const Condition& own : *conditions) {
        for (std::size_t j = highest + 1; j < order; ++j) highest = own.weights[j] != 0 ? j : highest;
      }
    }
    return highest;
  }

  /// A row for each formula.
  std::vector<double> at(const std::vector<double>& places) const {
    std::vector<double> values((order + 2) * places.size());
    formulas(places.data(), places.size(), values.data(), 1);
    return values;
  }
};

inline double dot(const double* a, const double* b, std::size_t count) {
  double sum = 0;
  TENSORTOC_OMP(simd reduction(+ : sum))
  for (std::size_t k = 0; k < count; ++k) sum += a[k] * b[k];
  return sum;
}

/// The derivatives of T_0 ... T_(size - 1) at Gauss's points of [-1, 1], and then at its two ends.
struct ReferencePiece {
  std::vector<double> nodes;
  std::vector<Windows> derivatives;

  static std::shared_ptr<const ReferencePiece> of(std::size_t count, std::size_t size, std::size_t order) {
    static const Cache<std::tuple<std::size_t, std::size_t, std::size_t>, ReferencePiece> cache;
    return cache.get({count, size, order}, [&] {
      ReferencePiece made{gauss_rule(count).nodes, {}};
      std::vector<double> places = made.nodes;
      places.insert(places.end(), {-1, 1});
      for (std::size_t j = 0; j <= order; ++j)
        made.derivatives.push_back(local_derivatives({-1, 1}, size, j, places, Shape(places.size())));
      return made;
    });
  }

  const double* at_end(std::size_t order, bool upper) const {
    return derivatives[order].row(nodes.size() + (upper ? 1 : 0));
  }

  /// The nodes on each piece.
  std::vector<double> places(const std::vector<double>& breaks) const {
    std::vector<double> all;
    all.reserve(nodes.size() * breaks.size());
    for (std::size_t piece = 0; piece + 1 < breaks.size(); ++piece) {
      const double lo = breaks[piece], hi = breaks[piece + 1];
      for (const double t : nodes) all.push_back(t < 0 ? lo + (hi - lo) * (1 + t) / 2 : hi - (hi - lo) * (1 - t) / 2);
    }
    return all;
  }
};

/// The equations go: the lower conditions; each piece's points, and then its joint with the next; the upper conditions.
class Collocation {
 public:
  std::vector<double> breaks;
  std::size_t count, size;     ///< the points and the coefficients of a piece
  std::vector<double> series;  ///< Chebyshev's coefficients, piece after piece
  double peak = 0;             ///< the solution's largest value at the points
  double noise = HUGE_VAL;     ///< its last correction, relative to that

  /// The solution is corrected until that changes it by less than `enough`, or only by rounding error.
  Collocation(const TwoPointProblem& problem, std::vector<double> given, std::size_t points, double enough)
      : breaks(std::move(given)),
        count(points),
        size(points + problem.order),
        series(pieces() * size),
        problem_(&problem),
        reference_(ReferencePiece::of(count, size, problem.order)),
        places_(reference_->places(breaks)),
        formulas_(problem.at(places_)) {
    factor();
    for (int step = 0; step < most_corrections && noise > enough; ++step) {
      const std::vector<double> change = solved(misses(step == 0));
      for (std::size_t k = 0; k < series.size(); ++k) series[k] += change[k];
      const double before = noise, moved = largest(change);
      if (step == 0) peak = moved;
      noise = moved / peak;
      if (!(noise < before / 10)) break;
    }
  }

  std::size_t pieces() const { return breaks.size() - 1; }

  /// About the size of the equation's terms for a function of size 1 that varies once over the axis.
  double gain() const {
    double sum = 0;
    for (std::size_t piece = 0; piece < pieces(); ++piece) {
      double factor = 2 / rate(piece) / (problem_->hi - problem_->lo);
      for (std::size_t j = 0; j <= problem_->order; ++j, factor *= 2 / (problem_->hi - problem_->lo))
        sum += factor * std::fabs(formula(j, piece, count / 2));
    }
    return sum;
  }

  /// How far the solution moves under a smooth source of that size, and one like its own undifferentiated term, which
  /// is in tune with any resonance. It is huge where the problem is nearly singular.
  double growth() const {
    std::vector<double> source(series.size());
    const double smooth = gain();
    for (std::size_t i = 0; i < places_.size(); ++i) {
      const double s = (places_[i] - problem_->lo) / (problem_->hi - problem_->lo);
      const double value = dot(reference_->derivatives[0].row(i % count), &series[i / count * size], size);
      source[problem_->lower.size() + i / count * size + i % count] =
          smooth * (1 + s * (1 + s * 0.7)) + formulas_[i] * value / peak;
    }
    return largest(solved(source));
  }

  /// The equation's largest value between the points, and the size of its largest term.
  std::pair<double, double> residual() const {
    const auto between = ReferencePiece::of(count + 1, size, problem_->order);
    const std::vector<double> places = between->places(breaks), values = problem_->at(places);
    double gap = 0, terms = gain() * peak;
    for (std::size_t i = 0; i < places.size(); ++i) {
      const std::size_t piece = i / (count + 1);
      double sum = values[(problem_->order + 1) * places.size() + i], magnitude = 0, factor = 1;
      for (std::size_t j = 0; j <= problem_->order; ++j, factor *= rate(piece)) {
        const double term = values[j * places.size() + i] * factor *
                            dot(between->derivatives[j].row(i % (count + 1)), &series[piece * size], size);
        sum += term, magnitude += std::fabs(term);
      }
      gap = std::max(gap, std::fabs(sum)), terms = std::max(terms, magnitude);
    }
    return {gap, terms};
  }

 private:
  static constexpr int most_corrections = 5;

  struct Block {
    Dense rows;  ///< its last columns stand for the derivatives at the piece's upper end
    Shape exchanges = {};
    std::vector<double> scales = {};
  };

  double rate(std::size_t piece) const { return 2 / (breaks[piece + 1] - breaks[piece]); }
  double formula(std::size_t j, std::size_t piece, std::size_t i) const {
    return formulas_[j * places_.size() + piece * count + i];
  }

  /// NaN if any value is.
  double largest(const std::vector<double>& coefficients) const {
    double most = 0;
    for (std::size_t first = 0; first < coefficients.size(); first += size) {
      for (std::size_t i = 0; i < count + 2; ++i) {
        const double value = std::fabs(dot(reference_->derivatives[0].row(i), &coefficients[first], size));
        if (std::isnan(value)) return value;
        most = std::max(most, value);
      }
    }
    return most;
  }

  /// Adds to a row the derivatives at one of the reference's places, each times its `weight(j)`.
  template <class Weight>
  void add(double* row, std::size_t piece, std::size_t place, std::size_t terms, const Weight& weight) const {
    double factor = 1;
    for (std::size_t j = 0; j < terms; ++j, factor *= rate(piece)) {
      const double *const unit = reference_->derivatives[j].row(place), own = weight(j) * factor;
      if (own == 0) continue;
      TENSORTOC_OMP(simd)
      for (std::size_t k = 0; k < size; ++k) row[k] += own * unit[k];
    }
  }

  void factor() {
    const std::size_t order = problem_->order, carried = problem_->lower.size();
    blocks_.reserve(pieces());
    for (std::size_t piece = 0; piece < pieces(); ++piece) {
      const bool last = piece + 1 == pieces();
      Dense rows(last ? size : size + carried, last ? size : size + order);
      for (std::size_t r = 0; r < carried; ++r) {
        const double* const weights =
            piece == 0 ? problem_->lower[r].weights.data() : blocks_.back().rows.row(size + r) + size;
        add(rows.row(r), piece, count, order, [&](std::size_t j) { return weights[j]; });
      }
      for (std::size_t i = 0; i < count; ++i)
        add(rows.row(carried + i), piece, i, order + 1, [&](std::size_t j) { return formula(j, piece, i); });
      for (std::size_t r = 0; carried + count + r < rows.height(); ++r) {
        double* const row = rows.row(carried + count + r);
        const auto weight = [&](std::size_t j) { return last ? problem_->upper[r].weights[j] : j == r ? 1.0 : 0.0; };
        add(row, piece, count + 1, order, weight);
        if (!last) row[size + r] = -1;
      }
      Block& block = blocks_.emplace_back(Block{std::move(rows)});
      scale(block, piece);
      block.exchanges = block.rows.eliminate(size);
    }
  }

  /// On a narrow piece the slope's coefficient is far below the rounding of the value's, so a condition on values must
  /// not be the one that fixes it. The rows are scaled as if the coefficients had a root of their true sizes.
  void scale(Block& block, std::size_t piece) const {
    const double step = std::sqrt(2 / rate(piece) / (problem_->hi - problem_->lo));
    block.scales.resize(block.rows.height());
    for (std::size_t r = 0; r < block.rows.height(); ++r) {
      double *const row = block.rows.row(r), unit = 1, low = 0, high = 0;
      for (std::size_t k = 0; k < problem_->order; ++k, unit *= step) low = std::max(low, std::fabs(row[k]) * unit);
      for (std::size_t k = problem_->order; k < size; ++k) high = std::max(high, std::fabs(row[k]));
      const double factor = block.scales[r] = 1 / std::max(low, high * unit);
      TENSORTOC_OMP(simd)
      for (std::size_t k = 0; k < block.rows.width(); ++k) row[k] *= factor;
    }
  }

  /// The derivatives below the order, at one end of a piece.
  void end_values(const std::vector<double>& coefficients, std::size_t piece, bool upper, double* out) const {
    double factor = 1;
    for (std::size_t j = 0; j < problem_->order; ++j, factor *= rate(piece))
      out[j] = factor * dot(reference_->at_end(j, upper), &coefficients[piece * size], size);
  }

  /// What each equation lacks. The series may be known to be `zero`.
  std::vector<double> misses(bool zero) const {
    const std::size_t order = problem_->order;
    std::vector<double> all, ends(order), next(order);
    all.reserve(series.size());
    const auto conditions = [&](const std::vector<TwoPointProblem::Condition>& given) {
      for (const auto& [weights, value] : given) all.push_back(value - dot(weights.data(), ends.data(), order));
    };
    end_values(series, 0, false, ends.data());
    conditions(problem_->lower);
    for (std::size_t piece = 0; piece < pieces(); ++piece) {
      for (std::size_t i = 0; i < count; ++i) {
        double sum = formula(order + 1, piece, i), factor = 1;
        for (std::size_t j = 0; j <= order && !zero; ++j, factor *= rate(piece))
          sum += formula(j, piece, i) * factor * dot(reference_->derivatives[j].row(i), &series[piece * size], size);
        all.push_back(-sum);
      }
      end_values(series, piece, true, ends.data());
      if (piece + 1 == pieces()) break;
      end_values(series, piece + 1, false, next.data());
      for (std::size_t j = 0; j < order; ++j) all.push_back(next[j] - ends[j]);
    }
    conditions(problem_->upper);
    return all;
  }

  std::vector<double> solved(std::vector<double> values) const {
    for (std::size_t piece = 0; piece < pieces(); ++piece) {
      const auto& [rows, exchanges, scales] = blocks_[piece];
      double* const own = &values[piece * size];
      for (std::size_t r = 0; r < rows.height(); ++r) own[r] *= scales[r];
      for (std::size_t r = 0; r < size; ++r) std::swap(own[r], own[exchanges[r]]);
      for (std::size_t r = 1; r < rows.height(); ++r) own[r] -= dot(rows.row(r), own, std::min(r, size));
    }
    std::vector<double> next(problem_->order);
    for (std::size_t piece = pieces(); piece-- > 0;) {
      const Dense& rows = blocks_[piece].rows;
      double* const own = &values[piece * size];
      for (std::size_t r = size; r-- > 0;) {
        const double* const row = rows.row(r);
        own[r] -= dot(row + size, next.data(), rows.width() - size) + dot(row + r + 1, own + r + 1, size - r - 1);
        own[r] /= row[r];
      }
      end_values(values, piece, false, next.data());
    }
    return values;
  }

  const TwoPointProblem* problem_;
  std::shared_ptr<const ReferencePiece> reference_;
  std::vector<double> places_, formulas_;
  std::vector<Block> blocks_;
};

}  // namespace tensortoc::detail

// A solution in pieces as a field that meets its constraints exactly.
#pragma once

#include "tensortoc/constraints/blend.hpp"
#include "tensortoc/solve/local.hpp"
#include "tensortoc/solve/taylor.hpp"

namespace tensortoc::detail {

/// Makes a spline from the Chebyshev coefficients on each piece of each axis. It holds them only once.
class PiecewiseBuilder {
 public:
  using Breaks = std::vector<std::vector<double>>;

  /// `sizes` are the coefficients on one piece. `start` holds those of the first pieces of the first axis, if any.
  PiecewiseBuilder(Breaks breaks, std::vector<std::size_t> sizes, std::vector<double> start = {})
      : breaks_(std::move(breaks)), sizes_(std::move(sizes)), coefficients_(std::move(start)) {
    for (std::size_t k = 0; k < sizes_.size(); ++k) {
      shape_.push_back(sizes_[k] * (breaks_.at(k).size() - 1));
      matrices_.push_back(chebyshev_to_bernstein(sizes_[k]));
    }
    coefficients_.reserve(Lines(shape_, 0).entries());
    convert(0);
  }

  /// Adds whole pieces of the first axis, in row-major order.
  void append(const double* values, std::size_t count) {
    coefficients_.insert(coefficients_.end(), values, values + count);
    convert(coefficients_.size() - count);
  }

  /// It leaves the builder empty.
  Field take(const std::vector<Field>& axes) {
    std::vector<Basis> bases;
    bases.reserve(sizes_.size());
    for (std::size_t k = 0; k < sizes_.size(); ++k) bases.push_back(broken_spline(breaks_[k], sizes_[k]));
    return checked_series(std::move(bases), std::exchange(coefficients_, {}), axes);
  }

 private:
  /// To Bernstein's form, in place.
  void convert(std::size_t from) {
    const std::size_t count = coefficients_.size() - from;
    if (count % (sizes_[0] * Lines(shape_, 0).inner) != 0) throw Error("The coefficients do not fill whole pieces.");
    double* const values = coefficients_.data() + from;
    for (std::size_t k = 0; k < sizes_.size(); ++k) {
      const std::size_t size = sizes_[k], inner = Lines(shape_, k).inner;
      const Lines lines({count / (size * inner), size, inner}, 1);
      std::vector<Wide> in(size);
      lines.resized(1).each([&](std::size_t o, std::size_t, std::size_t i) {
        for (std::size_t j = 0; j < size; ++j) in[j] = values[lines.index(o, j, i)];
        for (std::size_t j = 0; j < size; ++j) {
          values[lines.index(o, j, i)] =
              static_cast<double>(std::inner_product(in.begin(), in.end(), matrices_[k][j].begin(), Wide{0}));
        }
      });
    }
  }

  Breaks breaks_;
  std::vector<std::size_t> sizes_, shape_;
  std::vector<std::vector<std::vector<Wide>>> matrices_;
  std::vector<double> coefficients_;
};

/// Of a bump over its distance from zero. On a narrower one, rounding in the places keeps quadrature from converging.
inline constexpr double narrowest_integrable = 1e-6;

/// g, changed to meet the constraints on the faces, within the piece at each face. So what the pieces cannot follow in
/// a face's data stays there. Where two constraints disagree, that of the later axis yields, in the cell at their
/// corner.
inline Field locally_constrained(std::vector<AxisConstraints> all, const std::vector<std::vector<double>>& breaks,
                                 const Field& g) {
  Field result = g;
  for (std::size_t k = all.size(); k-- > 0;) {
    const std::vector<double>& own = breaks.at(k);
    const bool integrates = std::any_of(all[k].constraints.begin(), all[k].constraints.end(), [](const Constraint& c) {
      const std::vector<Term>& terms = c.functional.terms;
      return std::any_of(terms.begin(), terms.end(), [](const Term& term) { return term.probes[0].integrates; });
    });
    const auto reach = [&](double position) {
      const std::size_t piece = span_of(own.data(), 0, own.size() - 1, position);
      double width = own[piece + 1] - own[piece];
      if (piece > 0 && position == own[piece]) width = std::min(width, position - own[piece - 1]);
      return std::max(width, integrates ? narrowest_integrable * std::fabs(position) : 0.0);
    };
    use_local_support(all[k], reach, true);
    Field sum = result;
    for (std::size_t j = 0; j < all[k].constraints.size(); ++j) {
      const Constraint& constraint = all[k].constraints[j];
      Field held = 0.0;
      for (const Term& term : constraint.functional.terms) {
        const Probe& probe = term.probes[0];
        const Field near = probe.integrates ? result : tangent_at(result, probe.axis, probe.lo, probe.order);
        held = fused(term.coefficient, probe(near), held);
      }
      sum = fused(all[k].switching[j], minus(constraint.data, held), sum);
    }
    result = sum;
  }
  return result;
}

}  // namespace tensortoc::detail

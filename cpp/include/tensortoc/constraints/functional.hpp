// Linear functionals: the left-hand sides of constraints.
#pragma once

#include "tensortoc/constraints/matrix.hpp"
#include "tensortoc/expression/derivative.hpp"
#include "tensortoc/kernels/evaluate.hpp"

namespace tensortoc::detail {

/// A derivative along one axis, taken at `lo`, or multiplied by `weight` and integrated from `lo` to `hi`.
struct Probe {
  Axis axis;
  int order = 0;
  double lo = 0, hi = 0;
  bool integrates = false;
  Field weight = 1.0;

  bool same(const Probe& other) const {
    return axis.is(other.axis) && order == other.order && lo == other.lo && hi == other.hi &&
           integrates == other.integrates && weight.is(other.weight);
  }

  Field operator()(const Field& f) const {
    const Field derivative = f.d(axis, order);
    return integrates ? times(weight, derivative).integral(axis, lo, hi) : derivative.at(axis, lo);
  }

  /// About how much the probe magnifies a function that varies once over the axis.
  double gain() const {
    const double extent = !integrates ? 1 : weight.is(1.0) ? hi - lo : value(abs(weight).integral(axis, lo, hi));
    return std::fabs(extent) / std::pow(axis.width(), order);
  }

  /// The probe on T_0 ... T_(count - 1) of the axis.
  Row on_chebyshev(std::size_t count) const {
    const Basis basis{Basis::Kind::Chebyshev, axis.lo(), axis.hi(), count};
    Row row = integrates ? basis.integrals(lo, hi) : basis.values(lo);
    for (std::size_t k = 0; k < count && !weight.is(1.0); ++k) {
      std::vector<double> unit(k + 1);
      unit[k] = 1;
      row[k] = value((weight * chebyshev(unit, {k + 1}, {axis})).integral(axis, lo, hi));
    }
    for (int step = 0; step < order; ++step) {  // T_k' = 2 k (T_(k-1) + T_(k-3) + ...), with T_0 halved
      Wide sums[2] = {0, 0};
      for (std::size_t k = 0; k < count; ++k) {
        sums[k % 2] += k == 0 ? row[k] / 2 : row[k];
        row[k] = 4 * k * sums[1 - k % 2] / basis.width();
      }
    }
    return row;
  }

  /// A bound on each entry of on_chebyshev.
  Row chebyshev_sizes(std::size_t count) const {
    const Probe at_end{axis, order, axis.hi()};
    return scaled(at_end.on_chebyshev(count), gain() / at_end.gain());
  }
};

/// A number times one probe for each axis that it removes.
struct Term {
  double coefficient = 1;
  std::vector<Probe> probes;
};

/// A sum of terms that all remove the same axes.
struct Functional {
  std::vector<Term> terms;

  Field operator()(const Field& f) const {
    Field sum = 0.0;
    for (const Term& term : terms) {
      Field part = f;
      for (const Probe& probe : term.probes) part = probe(part);
      sum = fused(term.coefficient, part, sum);
    }
    return sum;
  }

  double gain() const {
    double sum = 0;
    for (const Term& term : terms) {
      double product = std::fabs(term.coefficient);
      for (const Probe& probe : term.probes) product *= probe.gain();
      sum += product;
    }
    return sum;
  }

  // The rest is for functionals of one axis.

  const Axis& axis() const { return terms[0].probes[0].axis; }

  bool integrates() const {
    return std::any_of(terms.begin(), terms.end(), [](const Term& term) { return term.probes[0].integrates; });
  }

  Row on_chebyshev(std::size_t count) const {
    Row row(count);
    for (const Term& term : terms) add_scaled(row, term.coefficient, term.probes[0].on_chebyshev(count));
    return row;
  }

  Row chebyshev_sizes(std::size_t count) const {
    Row row(count);
    for (const Term& term : terms) add_scaled(row, std::fabs(term.coefficient), term.probes[0].chebyshev_sizes(count));
    return row;
  }
};

/// Applies the functionals of one axis to many fields, and shares the work between them.
class FunctionalCache {
 public:
  explicit FunctionalCache(const Axis& axis) : axis_(axis), derivative_(axis) {}

  Field operator()(const Functional& functional, const Field& f) {
    Field sum = 0.0;
    for (const Term& term : functional.terms) {
      const Probe& probe = term.probes[0];
      const Field slope = derivative_.repeated(f, probe.order);
      const Field part = probe.integrates ? integrals_.try_emplace({probe.lo, probe.hi}, axis_, probe.lo, probe.hi)
                                                .first->second(times(probe.weight, slope))
                                          : restrictions_.try_emplace(probe.lo, axis_, probe.lo).first->second(slope);
      sum = fused(term.coefficient, part, sum);
    }
    return sum;
  }

 private:
  Axis axis_;
  Differentiation derivative_;
  std::map<double, Substitution> restrictions_;
  std::map<std::pair<double, double>, Integration> integrals_;
};

}  // namespace tensortoc::detail

// Constraints on one unknown that also speak of others: those that it can absorb, and combinations that are free of it.
#pragma once

#include "tensortoc/constraints/constraint.hpp"

namespace tensortoc::detail {

inline const std::vector<Axis>& unknown_axes(const Field& unknown) { return payload<Call>(unknown).function->axes; }

/// The unknowns that the fields speak of, in order of appearance.
inline std::vector<Field> unknowns_in(const std::vector<Field>& fields) {
  std::vector<Field> found;
  for (const Field& call : unknown_calls(fields)) {
    if (Field unknown = bare_unknown(call); index_of(found, unknown) == found.size())
      found.push_back(std::move(unknown));
  }
  return found;
}

/// Those of them that are not numbers.
inline std::vector<Field> unknown_functions_in(const std::vector<Field>& fields) {
  std::vector<Field> found = unknowns_in(fields);
  found.erase(std::remove_if(found.begin(), found.end(), [](const Field& u) { return axis_count(u) == 0; }),
              found.end());
  return found;
}

inline bool speaks_of(const Field& f, const Field& unknown) {
  const std::vector<Field> found = unknown_calls({f});
  const Function& function = *payload<Call>(unknown).function;
  return std::any_of(found.begin(), found.end(), [&](const Field& call) { return calls(call, function); });
}

/// The left side less the right.
inline Field residual_of(const Field& equation) { return operand(equation, 0) - operand(equation, 1); }

/// Equations as rows of a matrix: residual i is the sum over j of rows[i][j] * terms[j], plus rests[i].
struct TermMatrix {
  std::vector<Field> terms;  ///< restrictions and integrals of unknown functions
  Matrix rows;
  std::vector<Field> rests;

  /// Each equation must be a constraint on `unknown`.
  TermMatrix(const std::vector<Field>& equations, const Field& unknown) {
    for (const Field& equation : equations) {
      std::vector<Field> read;
      rows.emplace_back();
      for (const Field& function : unknown_functions_in({equation})) {
        try {
          add(ConstraintReader::read(equation, function), function);
          read.push_back(function);
        } catch (const ConstraintError&) {
          if (function.is(unknown)) throw;  // any other can only be data, as w(x) is in u.at(y, 0) == w
        }
      }
      rests.push_back(with_unknowns({residual_of(equation)}, read, std::vector<Field>(read.size()))[0]);
    }
    for (Row& row : rows) row.resize(terms.size());
  }

 private:
  void add(const Constraint& constraint, const Field& function) {
    for (const Term& term : constraint.functional.terms) {
      const Field probed = Functional{{{1, term.probes}}}(function);
      const std::size_t j = index_of(terms, probed);
      if (j == terms.size()) terms.push_back(probed);
      rows.back().resize(terms.size());
      rows.back()[j] = constraint.flipped ? -term.coefficient : term.coefficient;
    }
  }
};

class Reduction {
 public:
  std::vector<Field> kept;    ///< the equations whose parts in the unknown are independent, in the order given
  std::vector<Field> passed;  ///< combinations that are free of it, one for each of the other equations

  Reduction(const std::vector<Field>& equations, const Field& unknown) {
    if (unknown_functions_in(equations).size() < 2) {
      kept = equations;
      return;
    }
    const TermMatrix matrix(equations, unknown);
    Row mask;  // 1 for the unknown's own terms
    for (const Field& term : matrix.terms) mask.push_back(speaks_of(term, unknown) ? 1 : 0);
    Orthogonal independent;
    std::vector<std::size_t> chosen;
    Row sizes(equations.size());
    for (const std::size_t i : simplest_first(equations)) {
      Row own = matrix.rows[i];
      for (std::size_t j = 0; j < own.size(); ++j) sizes[i] = std::max(sizes[i], std::fabs(own[j] *= mask[j]));
      if (sizes[i] == 0) sizes[i] = 1;
      own = scaled(std::move(own), 1 / sizes[i]);

      const Row shares = independent.add(own, HUGE_VALL).value_or(Row{});
      Row weights(equations.size());
      weights[i] = 1 / sizes[i];
      for (std::size_t k = 0; k < chosen.size(); ++k)
        weights[chosen[k]] = std::fabs(shares[k]) < least_share ? 0 : -shares[k] / sizes[chosen[k]];
      const Row left = combination(matrix.rows, weights);
      if (!std::equal(left.begin(), left.end(), mask.begin(), [](Wide c, Wide is_own) { return c * is_own == 0; })) {
        if (!independent.add(own, 0)) chosen.push_back(i);
      } else if (norm(left) == 0) {
        throw ConstraintError("The constraint " + to_string(equations[i]) +
                              " is dependent on the others. Remove one of them.");
      } else {
        passed.push_back(weighted_sum(left, matrix.terms) == -weighted_sum(weights, matrix.rests));
      }
    }
    std::sort(chosen.begin(), chosen.end());
    for (const std::size_t i : chosen) kept.push_back(equations[i]);
  }

 private:
  static constexpr Wide least_share = 1e-14;  ///< of one equation in another, below which it is rounding
  static constexpr Wide cancelled = 1e-12;    ///< a sum this small beside its terms is zero

  /// The equations' numbers, by how many unknowns each speaks of.
  static std::vector<std::size_t> simplest_first(const std::vector<Field>& equations) {
    std::vector<std::size_t> order(equations.size()), counts;
    counts.reserve(equations.size());
    for (const Field& equation : equations) counts.push_back(unknowns_in({equation}).size());
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(), [&](std::size_t a, std::size_t b) { return counts[a] < counts[b]; });
    return order;
  }

  static Row combination(const Matrix& rows, const Row& weights) {
    Row sum(rows[0].size()), size(sum.size());
    for (std::size_t i = 0; i < rows.size(); ++i) {
      for (std::size_t j = 0; weights[i] != 0 && j < sum.size(); ++j) {
        sum[j] += weights[i] * rows[i][j];
        size[j] += std::fabs(weights[i] * rows[i][j]);
      }
    }
    for (std::size_t j = 0; j < sum.size(); ++j) sum[j] = std::fabs(sum[j]) <= cancelled * size[j] ? 0 : sum[j];
    return sum;
  }

  static Field weighted_sum(const Row& weights, const std::vector<Field>& fields) {
    Field sum = 0.0;
    for (std::size_t j = 0; j < fields.size(); ++j) {
      if (weights[j] != 0) sum = sum + static_cast<double>(weights[j]) * fields[j];
    }
    return sum;
  }
};

}  // namespace tensortoc::detail

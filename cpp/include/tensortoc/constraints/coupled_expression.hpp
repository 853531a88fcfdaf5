// Every set of functions and numbers that meets constraints between them.
#pragma once

#include "tensortoc/constraints/absorption.hpp"

namespace tensortoc {

/// Lists of free functions and of results hold one field for each unknown, in the order of `unknowns`; for an unknown
/// number, its value. Immutable, so any number of threads may use it.
class CoupledExpression {
 public:
  CoupledExpression(std::vector<Field> equations, std::vector<Field> unknowns, const Options& options = {})
      : equations_(std::move(equations)), unknowns_(std::move(unknowns)) {
    validate(options);
    parts_ = detail::absorbed(equations_, unknowns_, options);
  }

  /// The fields that meet the constraints, for these free functions.
  std::vector<Field> operator()(const std::vector<Field>& free) const {
    std::vector<Field> fields = lift(free);
    require_numbers_agree(free);
    return fields;
  }

  /// The same, with no check that data which holds unknown numbers agrees at the corners for their values. So those
  /// may be guesses, and a free function may itself be an unknown, which then stays in the result as a symbol.
  std::vector<Field> lift(const std::vector<Field>& free) const { return in_turn(free, true); }

  /// The result for free functions that are all zero.
  std::vector<Field> interpolant() const { return (*this)(std::vector<Field>(unknowns_.size())); }

  /// The free functions, changed to meet the constraints with zero data.
  std::vector<Field> project(const std::vector<Field>& free) const { return in_turn(free, false); }

  /// The largest violation of each constraint as it was given, over a fixed sample of its face.
  std::vector<double> check(const std::vector<Field>& fields) const {
    require_one_each(fields);
    std::vector<Field> residuals;
    std::transform(equations_.begin(), equations_.end(), std::back_inserter(residuals), detail::residual_of);
    const std::vector<Field> gaps = detail::with_unknowns(residuals, unknowns_, fields);
    std::vector<double> violations(gaps.size());
    std::transform(gaps.begin(), gaps.end(), violations.begin(), detail::largest_value);
    return violations;
  }

  const std::vector<Field>& unknowns() const { return unknowns_; }
  const std::vector<detail::Absorbed>& parts() const { return parts_; }

 private:
  void validate(const Options& options) const {
    using namespace detail;
    if (unknowns_.empty()) throw ConstraintError("A coupled expression needs its unknowns, in order.");
    for (std::size_t k = 0; k < unknowns_.size(); ++k) {
      const Field& unknown = unknowns_[k];
      if (unknown->op != Op::Unknown || !bare_unknown(unknown).is(unknown))
        throw ConstraintError(to_string(unknown, 10) + " is not an unknown.");
      if (index_of(unknowns_, unknown) < k) throw ConstraintError("unknowns lists one unknown twice.");
    }
    for (const Field& used : unknowns_in(equations_)) {
      if (index_of(unknowns_, used) == unknowns_.size())
        throw ConstraintError("The unknown " + to_string(used) + " is used, but is not listed in unknowns.");
    }
    for (const auto& entry : options.support) {
      if (std::none_of(unknowns_.begin(), unknowns_.end(), [&](const Field& u) { return u.depends_on(entry.first); }))
        throw ConstraintError(entry.first.name() + " has a support, but is not an axis of any unknown.");
    }
  }

  void require_one_each(const std::vector<Field>& fields) const {
    if (fields.size() == unknowns_.size()) return;
    throw Error("One function is needed for each of the " + std::to_string(unknowns_.size()) + " unknowns; " +
                std::to_string(fields.size()) + " given.");
  }

  /// Each unknown's result goes into the data of the later ones.
  std::vector<Field> in_turn(const std::vector<Field>& free, bool with_data) const {
    using namespace detail;
    require_one_each(free);
    std::vector<Field> done, values, results(free.size());
    for (const Absorbed& part : parts_) {
      const auto data_for = [&](const std::vector<Field>& earlier) {
        const Field& interpolant = part.expression.interpolant();
        return has_unknown(interpolant) ? with_unknowns({interpolant}, done, earlier)[0] : interpolant;
      };
      Field data = data_for(values);
      if (!with_data) {
        const Field constant = data_for(std::vector<Field>(done.size()));
        data = constant.is(data) ? 0.0 : data - constant;
      }
      results[part.place] = values.emplace_back(plus(data, part.expression.project(free[part.place])));
      done.push_back(part.unknown);
    }
    return results;
  }

  void require_numbers_agree(const std::vector<Field>& free) const {
    std::vector<Field> numbers, values;
    for (const detail::Absorbed& part : parts_) {
      if (detail::axis_count(part.unknown) == 0) {
        numbers.push_back(part.unknown);
        values.push_back(free[part.place]);
      } else if (!numbers.empty() && !part.earlier().empty()) {
        part.with_values(numbers, values);
      }
    }
  }

  std::vector<Field> equations_, unknowns_;
  std::vector<detail::Absorbed> parts_;
};

}  // namespace tensortoc

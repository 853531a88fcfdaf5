// Which unknown absorbs each of the constraints between several.
//
// The unknowns are put in an order. A constraint goes to the last unknown that it speaks of, and the earlier ones
// become part of its data. Where that leaves one unknown with dependent constraints, a combination of them is free of
// it and passes to the earlier ones.
#pragma once

#include "tensortoc/constraints/constrained_expression.hpp"
#include "tensortoc/constraints/reduction.hpp"
#include "tensortoc/random.hpp"

namespace tensortoc::detail {

/// The constraints that one unknown absorbs. Their data may hold the unknowns of earlier parts.
struct Absorbed {
  std::size_t place;  ///< among the unknowns
  Field unknown;
  std::vector<Field> equations;
  Options options;  ///< with the support of this unknown's axes alone
  ConstrainedExpression expression;

  Absorbed(std::size_t index, Field function, std::vector<Field> own, const Options& all)
      : place(index),
        unknown(std::move(function)),
        equations(std::move(own)),
        options(own_options(all)),
        expression(unknown, equations, options) {}

  /// The other unknowns in the data.
  std::vector<Field> earlier() const {
    std::vector<Field> found = unknowns_in(equations);
    found.erase(std::remove_if(found.begin(), found.end(), [&](const Field& u) { return u.is(unknown); }), found.end());
    return found;
  }

  /// The expression with values for some of those. It throws where the data then disagree.
  ConstrainedExpression with_values(const std::vector<Field>& unknowns, const std::vector<Field>& values) const {
    Options strict = options;
    strict.on_conflict = OnConflict::Raise;
    return {unknown, with_unknowns(equations, unknowns, values), strict};
  }

 private:
  Options own_options(Options all) const {
    const auto foreign = [&](const auto& entry) { return equations.empty() || !unknown.depends_on(entry.first); };
    all.support.erase(std::remove_if(all.support.begin(), all.support.end(), foreign), all.support.end());
    return all;
  }
};

/// A smooth function with no symmetry: constraints that agree for it agree for any.
inline Field generic_function(const Field& unknown, Random& random) {
  Field phase = 0.0;
  for (const Axis& axis : unknown_axes(unknown))
    phase = plus(phase, random.uniform(0.5, 1.5) * (axis - axis.lo()) / axis.width());
  return sin(phase + random.uniform(0.5, 1.5));
}

/// Data that holds earlier unknowns must agree at the corners for every choice of their free functions.
/// Unknown numbers stay as symbols: the data need only agree for the values that they turn out to have.
inline void require_agreement(const std::vector<Absorbed>& parts) {
  const auto holds_function = [](const Absorbed& part) { return !unknown_functions_in(part.earlier()).empty(); };
  if (std::none_of(parts.begin(), parts.end(), holds_function)) return;
  std::vector<Field> done, values;
  Random random;
  for (const Absorbed& part : parts) {
    if (axis_count(part.unknown) == 0) continue;
    const Field free = generic_function(part.unknown, random);
    values.push_back(part.earlier().empty() ? part.expression(free) : part.with_values(done, values)(free));
    done.push_back(part.unknown);
  }
}

inline std::vector<Absorbed> absorbed_in_order(std::vector<Field> left, const std::vector<Field>& unknowns,
                                               const std::vector<std::size_t>& order, const Options& options) {
  std::vector<Absorbed> parts;
  for (auto place = order.rbegin(); place != order.rend(); ++place) {
    const Field& unknown = unknowns[*place];
    const auto own = std::stable_partition(left.begin(), left.end(), [&](const Field& equation) {
      return axis_count(unknown) == 0 || !speaks_of(equation, unknown);
    });
    const Reduction reduction({own, left.end()}, unknown);
    left.erase(own, left.end());
    left.insert(left.end(), reduction.passed.begin(), reduction.passed.end());
    parts.emplace_back(*place, unknown, reduction.kept, options);
  }
  if (!left.empty()) throw ConstraintError("The constraint " + to_string(left[0]) + " speaks of no unknown function.");
  std::reverse(parts.begin(), parts.end());
  require_agreement(parts);
  return parts;
}

/// Why each order of the unknowns failed.
class FailedOrders {
 public:
  /// Called while the error is being handled.
  void add(const ConstraintError& error, const Field& last) {
    if (!first_) first_ = std::current_exception(), first_conflicts_ = is<ConstraintConflict>(error);
    all_conflict_ = all_conflict_ && is<ConstraintConflict>(error);
    all_unsupported_ = all_unsupported_ && is<UnsupportedConstraint>(error);
    const std::string text = error.what();
    Reason reason{text.substr(0, text.find('\n')), last};
    const auto known =
        std::find_if(reasons_.begin(), reasons_.end(), [&](const Reason& r) { return r.text == reason.text; });
    if (known != reasons_.end()) reason.last = known->last, reasons_.erase(known);
    reasons_.insert(reasons_.begin(), std::move(reason));
  }

  [[noreturn]] void raise(const std::vector<Field>& coupled) const {
    if (reasons_.size() == 1 && !first_conflicts_) std::rethrow_exception(first_);
    std::vector<std::string> shown;
    for (std::size_t k = 0; k < coupled.size() && k < 3; ++k) shown.push_back(to_string(coupled[k]));
    std::string text = "No choice of the unknown that absorbs " + joined(shown) +
                       " lets all constraints hold for every free function:";
    for (std::size_t k = 0; k < reasons_.size() && k < 4; ++k)
      text += "\n  with " + to_string(reasons_[k].last) + " last: " + reasons_[k].text;
    text += "\nCorrect the data, or give solve the condition as an equation.";
    if (all_conflict_) throw ConstraintConflict(text);
    if (all_unsupported_) throw UnsupportedConstraint(text);
    throw ConstraintError(text);
  }

 private:
  struct Reason {
    std::string text;
    Field last;  ///< in the first order that failed so
  };

  template <class Kind>
  static bool is(const ConstraintError& error) {
    return dynamic_cast<const Kind*>(&error) != nullptr;
  }

  std::vector<Reason> reasons_;  ///< the latest first
  std::exception_ptr first_;
  bool first_conflicts_ = false, all_conflict_ = true, all_unsupported_ = true;
};

/// One part for each unknown, each after those that its data holds. Unknown numbers come first, and then the functions
/// are tried in each order, beginning with more axes last, since those can absorb more.
inline std::vector<Absorbed> absorbed(const std::vector<Field>& equations, const std::vector<Field>& unknowns,
                                      const Options& options) {
  constexpr int most_orders = 720;  // all those of six functions
  std::vector<Absorbed> only;
  if (unknowns.size() == 1) return only.emplace_back(0, unknowns[0], equations, options), only;
  std::vector<Field> coupled;
  std::copy_if(equations.begin(), equations.end(), std::back_inserter(coupled),
               [](const Field& equation) { return unknown_functions_in({equation}).size() > 1; });
  const auto rank = [&](std::size_t place) { return axis_count(unknowns[place]); };
  const auto before = [&](std::size_t a, std::size_t b) { return std::pair(rank(a), a) < std::pair(rank(b), b); };
  std::vector<std::size_t> order(unknowns.size());
  std::iota(order.begin(), order.end(), 0);
  std::sort(order.begin(), order.end(), before);
  const auto functions = std::find_if(order.begin(), order.end(), rank);
  FailedOrders failures;
  for (int tried = 1;; ++tried) {
    try {
      return absorbed_in_order(equations, unknowns, order, options);
    } catch (const ConstraintError& error) {
      if (coupled.empty()) throw;
      failures.add(error, unknowns[order.back()]);
    }
    if (tried == most_orders || !std::next_permutation(functions, order.end(), before)) failures.raise(coupled);
    poll_interrupt();
  }
}

}  // namespace tensortoc::detail

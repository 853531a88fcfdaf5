// Operations on the unknowns in a graph: find them, replace them, and linearise about them.
#pragma once

#include "tensortoc/expression/derivative.hpp"

namespace tensortoc::detail {

inline bool has_unknown(const Field& f) { return has(f, HasUnknown); }

/// The distinct nodes that call an unknown, in order of appearance.
inline std::vector<Field> unknown_calls(const std::vector<Field>& roots) {
  std::vector<Field> found;
  for (const Field& f : postorder(roots, has_unknown)) {
    if (f->op == Op::Unknown) found.push_back(f);
  }
  return found;
}

/// The unknown itself, for any of its derivatives or restrictions.
inline Field bare_unknown(const Field& call) {
  const auto& function = payload<Call>(call).function;
  return call_field(Op::Unknown, function, std::vector<int>(function->axes.size()), as_fields(function->axes));
}

/// What a call of an unknown is when the unknown is `value`.
inline Field call_on(const Field& call, Field value) {
  const auto& [function, orders] = std::tie(payload<Call>(call).function, payload<Call>(call).orders);
  for (std::size_t k = 0; k < orders.size(); ++k) {
    const Axis& axis = function->axes[k];
    value = value.d(axis, orders[k]);
    if (!operand(call, k).is(axis)) value = Substitution(axis, operand(call, k))(value);
  }
  return value;
}

/// The roots with each of `nodes` replaced by its entry in `values`. Integrals are taken again.
inline std::vector<Field> replaced(const std::vector<Field>& roots, const std::vector<Field>& nodes,
                                   const std::vector<Field>& values) {
  NodeMap<Field> memo;
  for (std::size_t i = 0; i < nodes.size(); ++i) memo.insert(nodes[i], values[i]);
  const bool unknowns_only = std::all_of(nodes.begin(), nodes.end(), has_unknown);
  const auto enter = [&](const Field& f, std::size_t i) { return !unknowns_only || has_unknown(operand(f, i)); };
  std::vector<Field> results;
  results.reserve(roots.size());
  for (const Field& root : roots) {
    results.push_back(fold(root, memo, enter, [&](const Field& f) {
      const std::vector<Field> in = mapped_operands(f, memo);
      if (f->op != Op::Integral || in[0].node() == f->operands[0]) return rebuilt(f, in);
      return in[0].integral(Axis(operand(f, 1)), payload<Range>(f).lo, payload<Range>(f).hi);
    }));
  }
  return results;
}

/// The roots with each unknown replaced by a field, in its derivatives and restrictions too.
inline std::vector<Field> with_unknowns(const std::vector<Field>& roots, const std::vector<Field>& unknowns,
                                        const std::vector<Field>& values) {
  std::vector<Field> nodes, results;
  for (const Field& call : unknown_calls(roots)) {
    if (const std::size_t k = index_of(unknowns, bare_unknown(call)); k < unknowns.size()) {
      nodes.push_back(call);
      results.push_back(call_on(call, values[k]));
    }
  }
  return replaced(roots, nodes, results);
}

/// The derivative with respect to one node that holds an unknown. Other calls and integrals count as independent.
class Sensitivity final : public Tangent {
 public:
  explicit Sensitivity(Field node) : node_(std::move(node)) {}

 private:
  bool changes(const Field& f) const override { return has_unknown(f); }
  std::optional<Field> seed(const Field& f) override {
    if (f.is(node_)) return 1.0;
    return f->op == Op::Unknown || f->op == Op::Integral ? std::optional<Field>(0.0) : std::nullopt;
  }
  Field node_;
};

}  // namespace tensortoc::detail

// Rebuilding nodes on new operands: restriction and substitution.
#pragma once

#include "tensortoc/expression/function.hpp"
#include "tensortoc/expression/series.hpp"
#include "tensortoc/expression/traverse.hpp"

namespace tensortoc {
namespace detail {

/// f's operation on other operands. Zero terms are dropped; all that remains rounds as it did.
inline Field rebuilt(const Field& f, const std::vector<Field>& in) {
  bool changed = false;
  for (std::size_t i = 0; i < in.size(); ++i) changed = changed || in[i].node() != f->operands[i];
  if (!changed) return f;
  switch (f->op) {
    case Op::Add:
      return plus(in[0], in[1]);
    case Op::Sub:
      return minus(in[0], in[1]);
    case Op::Mul:
      return is_constant(in[0]) && is_constant(in[1]) ? in[0] * in[1] : times(in[0], in[1]);
    case Op::Div:
      return over(in[0], in[1]);
    case Op::Fma:
      return fused(in[0], in[1], in[2]);
    case Op::Series:
      if (std::any_of(in.begin(), in.end(), is_constant)) return series_field(payload<Series>(f), in);
      return make_field_from(f->op, in, f->payload);
    case Op::Integral:
      if (!in[0].depends_on(in[1])) return times(payload<Range>(f).hi - payload<Range>(f).lo, in[0]);
      return make_field_from(f->op, in, f->payload);
    case Op::External:
    case Op::Unknown:
      return make_field_from(f->op, in, f->payload);
    default:
      if (in.size() == 1) return apply(f->op, in[0]);
      return in.size() == 2 ? apply(f->op, in[0], in[1]) : apply(f->op, in[0], in[1], in[2]);
  }
}

/// f's operands, each replaced by its entry in `memo` if it has one.
inline std::vector<Field> mapped_operands(const Field& f, NodeMap<Field>& memo) {
  std::vector<Field> in;
  in.reserve(f->operand_count);
  for (std::size_t i = 0; i < f->operand_count; ++i) {
    const Field* found = memo.find(f->operands[i]);
    in.push_back(found != nullptr ? *found : operand(f, i));
  }
  return in;
}

/// Puts a field in place of an axis. Work is shared between calls.
class Substitution {
 public:
  Substitution(Axis axis, Field replacement) : axis_(std::move(axis)), replacement_(std::move(replacement)) {
    memo_.insert(axis_, replacement_);
  }

  /// Makes one node take a given value, whatever its operands become.
  void pin(const Field& f, const Field& value) { memo_.insert(f, value); }

  Field operator()(const Field& root) {
    if (!root.depends_on(axis_)) return root;
    return fold(
        root, memo_, [this](const Field& f, std::size_t i) { return operand(f, i).depends_on(axis_); },
        [this](const Field& f) {
          if (f->op == Op::Integral && replacement_.depends_on(operand(f, 1))) {
            throw Error("A jump that moves with " + Axis(operand(f, 1)).name() +
                        " inside nested integrals cannot be "
                        "differentiated.");
          }
          return rebuilt(f, mapped_operands(f, memo_));
        });
  }

 private:
  Axis axis_;
  Field replacement_;
  NodeMap<Field> memo_;
};

}  // namespace detail

inline Field Field::at(const Axis& axis, double position) const {
  if (!std::isfinite(position)) throw Error("The position on axis " + axis.name() + " must be finite.");
  return detail::Substitution(axis, position)(*this);
}

}  // namespace tensortoc

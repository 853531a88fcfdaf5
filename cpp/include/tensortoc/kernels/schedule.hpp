// Turns a graph into numbered steps, in an order that keeps few values alive.
#pragma once

#include "tensortoc/kernels/lower.hpp"
#include "tensortoc/kernels/table.hpp"

namespace tensortoc::detail {

/// One value of the computation. For Op::Fma it is operands[2] plus or minus operands[0] * operands[1].
struct Step {
  Field field;
  Op op = Op::Constant;
  std::vector<std::uint32_t> operands = {};
  bool input = false;
  bool subtracts = false;
  bool rounds_twice = false;
  std::uint32_t uses = 0;
  std::uint32_t need = 0;                 ///< registers to compute it, were the graph a tree
  std::uint32_t partner = no_register;    ///< the cosine of a sine's argument, and the reverse
  Primitive primitive = Primitive::None;  ///< its instruction, in a plan for machine code
  std::uint64_t bits = 0;                 ///< of Primitive::Number, or the length of a shift
  const void* table = nullptr;            ///< of Primitive::Lookup

  bool is_arithmetic() const { return detail::is_arithmetic(op); }
};

class Schedule {
 public:
  std::vector<Step> steps;  ///< the inputs come first
  std::vector<std::uint32_t> outputs;
  std::vector<std::uint32_t> order;  ///< the steps to compute; constants and inputs are not among them

  /// With `merge_products`, a sum and a product that nothing else uses are one step, which still rounds twice.
  Schedule(const std::vector<Field>& fields, const std::vector<Field>& inputs, bool merge_products) {
    NodeMap<std::uint32_t> number;
    for (const Field& input : inputs) {
      number.insert(stand_in(input, size()), size());
      steps.push_back({input, input->op, {}, true});
    }
    for (const Field& field : lowered(fields, inputs)) {
      outputs.push_back(fold(field, number, every_operand, [&](const Field& f) {
        Step step{f, f->op};
        step.operands.reserve(std::max<std::size_t>(f->operand_count, f->op == Op::Add || f->op == Op::Sub ? 3 : 0));
        for (std::size_t i = 0; i < f->operand_count; ++i) step.operands.push_back(number.of(f, i));
        steps.push_back(std::move(step));
        return size() - 1;
      }));
    }
    count_uses();
    for (Step& step : steps) simplify(step, merge_products);
    count_uses();
    pair_sines();
    arrange();
  }

  bool is_constant(std::uint32_t id) const { return is(id, Op::Constant); }

  /// Such a power is computed by repeated squaring.
  bool is_whole_power(std::uint32_t id) const {
    if (!is(id, Op::Pow) || !is_constant(steps[id].operands[1])) return false;
    const double exponent = steps[steps[id].operands[1]].field->value;
    return std::fabs(exponent) <= 64 && exponent == std::floor(exponent);
  }

 private:
  std::uint32_t size() const { return static_cast<std::uint32_t>(steps.size()); }
  bool is(std::uint32_t id, Op op) const { return steps[id].op == op && !steps[id].input; }

  void count_uses() {
    for (Step& step : steps) step.uses = 0;
    for (const std::uint32_t id : outputs) ++steps[id].uses;
    for (std::size_t id = steps.size(); id-- > 0;) {
      if (steps[id].uses == 0) continue;
      for (const std::uint32_t used : steps[id].operands) ++steps[used].uses;
    }
  }

  /// Signs move into the step, which is exact.
  void simplify(Step& step, bool merge_products) {
    if (step.input) return;
    std::vector<std::uint32_t>& in = step.operands;
    if (step.op == Op::Add && is(in[0], Op::Neg)) std::swap(in[0], in[1]);
    if ((step.op == Op::Add || step.op == Op::Sub) && is(in[1], Op::Neg)) {
      in[1] = steps[in[1]].operands[0];
      step.op = step.op == Op::Add ? Op::Sub : Op::Add;
    }
    if (merge_products && (step.op == Op::Add || step.op == Op::Sub)) {
      const auto mergeable = [this](std::uint32_t id) { return is(id, Op::Mul) && steps[id].uses == 1; };
      if (step.op == Op::Add && !mergeable(in[1])) std::swap(in[0], in[1]);
      if (!mergeable(in[1])) return;
      in = {steps[in[1]].operands[0], steps[in[1]].operands[1], in[0]};
      step.subtracts = step.op == Op::Sub;
      step.rounds_twice = true;
      step.op = Op::Fma;
    }
    for (std::size_t i = 0; step.op == Op::Fma && i < 2; ++i) {
      if (!is(in[i], Op::Neg)) continue;
      in[i] = steps[in[i]].operands[0];
      step.subtracts = !step.subtracts;
    }
  }

  void pair_sines() {
    std::vector<std::uint32_t> first(steps.size(), no_register);
    for (std::uint32_t id = 0; id < size(); ++id) {
      if (!is(id, Op::Sin) && !is(id, Op::Cos)) continue;
      std::uint32_t& other = first[steps[id].operands[0]];
      steps[id].partner = other;
      if (other != no_register) steps[other].partner = id;
      other = id;
    }
  }

  /// Depth first, with the operand that needs most registers first (Sethi and Ullman).
  void arrange() {
    std::vector<bool> done(steps.size());
    for (std::uint32_t id = 0; id < size(); ++id) {
      Step& step = steps[id];
      done[id] = step.input || step.op == Op::Constant;
      std::uint32_t most = 0, next = 0;
      for (const std::uint32_t used : step.operands) {
        next = std::max(next, std::min(most, steps[used].need));
        most = std::max(most, steps[used].need);
      }
      step.need = done[id] ? 0 : std::max(most, next + 1);
    }
    std::vector<std::uint32_t> stack(outputs.rbegin(), outputs.rend());
    while (!stack.empty()) {
      const std::uint32_t id = stack.back();
      std::uint32_t first = no_register;
      for (const std::uint32_t used : steps[id].operands) {
        if (!done[used] && (first == no_register || steps[used].need > steps[first].need)) first = used;
      }
      if (!done[id] && first != no_register) {
        stack.push_back(first);
        continue;
      }
      stack.pop_back();
      if (done[id]) continue;
      order.push_back(id);
      done[id] = true;
      if (steps[id].partner != no_register) done[steps[id].partner] = true;
    }
  }
};

}  // namespace tensortoc::detail

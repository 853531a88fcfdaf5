// A schedule made ready for machine code: long runs of vector instructions, with calls between them.
#pragma once

#include <map>

#include "tensortoc/kernels/native/order.hpp"

namespace tensortoc::detail::native {

/// Functions that have a recipe become steps of one instruction each, and so do not interrupt a run.
class Plan {
 public:
  Schedule schedule;
  double delay_share = 0;    ///< the time spent waiting for results, over that spent on steps
  std::uint32_t copies = 1;  ///< of each step, on neighbouring vectors of points; they fill each other's waits
  bool watches = false;      ///< whether a recipe with a Watch is in line

  /// A `cautious` plan calls those functions instead, and so holds for all arguments.
  Plan(Schedule given, void (*write_recipe)(Op, Recipe&), const Timing& timing, bool cautious = false)
      : schedule(std::move(given)) {
    for (const Id id : schedule.order) {
      Step& step = schedule.steps[id];
      step.primitive = primitive_of(step);
      if (step.is_arithmetic()) continue;
      const auto [entry, added] = recipes_.try_emplace(step.op);
      if (!added) continue;
      Recipe& recipe = entry->second;
      write_recipe(step.op, recipe);
      const auto may_fail = [](const Recipe::Line& line) { return is_watch(line.primitive); };
      if (cautious && std::any_of(recipe.lines, recipe.lines + recipe.size, may_fail)) recipe.size = 0;
    }
    if (!cautious && timing.root_interval > 0) relieve_divider(write_recipe, timing);
    const auto is_call = [this](Id id) { return !schedule.steps[id].is_arithmetic() && !has_recipe(id); };
    for (const Id id : staged(schedule.steps, balanced(schedule.steps, schedule.order), is_call)) {
      has_recipe(id) ? write_out(id) : order_.push_back(id);
    }
    auto [order, delay] = interleaved(schedule.steps, order_, timing);
    delay_share = delay / static_cast<double>(order.size() + 1);
    copies = std::min(wanted_copies(order.size(), delay_share), timing.most_copies);
    delay_share /= copies;
    if (delay_share > 1) {  // a wait for the divider is no chain's: any machine has it
      Timing undivided = timing;
      undivided.division_interval = undivided.root_interval = 0, undivided.division_latency = timing.latency;
      delay_share = interleaved(schedule.steps, order_, undivided).delay / static_cast<double>(copies * order.size());
    }
    schedule.order = copies == 1 ? std::move(order) : interleaved(schedule.steps, order_, timing.among(copies)).order;
  }

 private:
  /// Copies compete for the registers. A long plan has more values to keep, and so takes them only if it mostly waits.
  static std::uint32_t wanted_copies(std::size_t steps, double waiting) {
    constexpr std::size_t longest_short_plan = 300;
    constexpr double some_waiting = 0.2;
    return 1 + (waiting > 1 ? 1 : 0) + (steps <= longest_short_plan && waiting > some_waiting ? 1 : 0);
  }

  static Primitive primitive_of(const Step& step) {
    switch (step.op) {
        // clang-format off
      case Op::Add: return Primitive::Add;
      case Op::Sub: return Primitive::Sub;
      case Op::Mul: return Primitive::Mul;
      case Op::Div: return Primitive::Div;
      case Op::Sqrt: return Primitive::Sqrt;
      case Op::Neg: return Primitive::Neg;
      case Op::Abs: return Primitive::Abs;
      case Op::Fma: return step.subtracts ? Primitive::Fnma : Primitive::Fma;
      default: return Primitive::None;
        // clang-format on
    }
  }

  bool has_recipe(Id id) const {
    const auto found = recipes_.find(schedule.steps[id].op);
    return schedule.steps[id].primitive == Primitive::None && found != recipes_.end() && found->second.size > 0 &&
           !schedule.is_whole_power(id);
  }

  /// Where the divider would take longer than all else, some of the square roots go to the multipliers instead.
  void relieve_divider(void (*write_recipe)(Op, Recipe&), const Timing& timing) {
    const auto lead_of = [&](Primitive primitive) -> double {  // the divider's time, less that of the other units
      if (primitive == Primitive::Number || primitive == Primitive::None) return 0;
      const std::size_t interval = primitive == Primitive::Sqrt ? timing.root_interval : timing.division_interval;
      return (primitive == Primitive::Sqrt || primitive == Primitive::Div ? static_cast<double>(interval) : 0) - 1;
    };
    const auto lead_in = [&](const Recipe& recipe) {
      double sum = 0;
      for (std::size_t k = 0; k < recipe.size; ++k) sum += lead_of(recipe.lines[k].primitive);
      return sum;
    };
    std::vector<Id> roots;
    double lead = 0;
    for (const Id id : schedule.order) {
      const Step& step = schedule.steps[id];
      lead += has_recipe(id) ? lead_in(recipes_.at(step.op)) : lead_of(step.primitive);
      if (step.primitive == Primitive::Sqrt) roots.push_back(id);
    }
    Recipe& recipe = recipes_[Op::Sqrt];
    write_recipe(Op::Sqrt, recipe);
    if (recipe.size == 0 || lead <= 0) return;
    const auto enough = static_cast<std::size_t>(lead / (lead_of(Primitive::Sqrt) - lead_in(recipe)));
    const std::size_t count = std::min(enough, roots.size());
    for (std::size_t k = 0; k < count; ++k) schedule.steps[roots[k * roots.size() / count]].primitive = Primitive::None;
  }

  Id added(Step step) {
    schedule.steps.push_back(std::move(step));
    return static_cast<Id>(schedule.steps.size() - 1);
  }

  Id number(std::uint64_t bits) {
    const auto [entry, fresh] = numbers_.try_emplace(bits);
    if (fresh) {
      Step& step = schedule.steps[entry->second = added({})];
      step.primitive = Primitive::Number;
      step.bits = bits;
    }
    return entry->second;
  }

  /// Replaces a function, and its partner, by the lines of its recipe that they need.
  void write_out(Id id) {
    std::vector<Step>& steps = schedule.steps;
    const Recipe& recipe = recipes_.at(steps[id].op);
    const Id partner = steps[id].partner;
    std::vector<Id> ids(recipe.size, no_register);
    std::vector<bool> needed(recipe.size);
    const std::size_t arguments = steps[id].operands.size();
    std::copy_n(steps[id].operands.begin(), arguments, ids.begin());
    for (const Id result : {id, partner}) {
      if (result == no_register) continue;
      const std::size_t line = recipe.results[result == id ? 0 : 1];
      ids[line] = result;
      needed[line] = true;
      for (std::size_t k = 0; k < arguments; ++k) --steps[ids[k]].uses;
    }
    for (std::size_t k = recipe.size; k-- > arguments;) {
      const Recipe::Line& line = recipe.lines[k];
      needed[k] = needed[k] || is_watch(line.primitive);
      for (std::size_t i = 0; needed[k] && i < line.operand_count; ++i) needed[line.operands[i]] = true;
    }
    for (std::size_t k = arguments; k < recipe.size; ++k) {
      const Recipe::Line& line = recipe.lines[k];
      if (!needed[k]) continue;
      if (line.primitive == Primitive::Number) {
        ids[k] = number(line.bits);
        continue;
      }
      if (ids[k] == no_register) ids[k] = added({steps[id].field, steps[id].op});
      Step& step = steps[ids[k]];
      step.primitive = line.primitive;
      watches = watches || (is_watch(line.primitive) && line.primitive != Primitive::WatchSize);
      step.bits = line.bits;
      step.table = line.table;
      step.operands.resize(line.operand_count);
      for (std::size_t i = 0; i < line.operand_count; ++i) ++steps[step.operands[i] = ids[line.operands[i]]].uses;
      order_.push_back(ids[k]);
    }
  }

  std::map<Op, Recipe> recipes_;
  std::map<std::uint64_t, Id> numbers_;  ///< the recipes' constants, by their bits
  std::vector<Id> order_;
};

}  // namespace tensortoc::detail::native

// Three rearrangements of a schedule's order that keep the processor busy. None changes a result.
#pragma once

#include "tensortoc/kernels/native/code.hpp"
#include "tensortoc/kernels/schedule.hpp"

namespace tensortoc::detail::native {

using Id = std::uint32_t;

/// The divider works beside the other units. So the order is cut where its two parts differ most in their share of
/// divisions, and the parts take turns.
inline std::vector<Id> balanced(const std::vector<Step>& steps, const std::vector<Id>& given) {
  std::vector<double> work{0}, divisions{0};  // before each place
  std::vector<bool> waits(steps.size());
  for (const Id id : given) {
    const Op op = steps[id].op;
    work.push_back(work.back() + (steps[id].is_arithmetic() ? 1 : 20));
    divisions.push_back(divisions.back() + (op == Op::Div || op == Op::Sqrt || op == Op::Tanh ? 1 : 0));
    waits[id] = true;
  }
  std::size_t cut = 0;
  double most = 0.5;
  for (std::size_t i = 1; i < given.size(); ++i) {
    const double excess = std::fabs(divisions[i] - divisions.back() * work[i] / work.back());
    if (excess > most) cut = i, most = excess;
  }
  if (cut == 0) return given;

  const auto maker = [&](Id id) { return steps[id].partner != no_register && !waits[id] ? steps[id].partner : id; };
  std::vector<Id> order, stack;
  for (std::size_t first = 0, second = cut; first < cut || second < given.size();) {
    const bool first_lags = work[first] * (work.back() - work[cut]) <= (work[second] - work[cut]) * work[cut];
    stack = {given[second == given.size() || (first < cut && first_lags) ? first++ : second++]};
    while (!stack.empty()) {
      const Id id = stack.back();
      const auto& in = steps[id].operands;
      const auto missing = std::find_if(in.begin(), in.end(), [&](Id used) { return waits[maker(used)]; });
      if (missing != in.end()) {
        stack.push_back(maker(*missing));
        continue;
      }
      if (waits[id]) order.push_back(id);
      waits[id] = false;
      stack.pop_back();
    }
  }
  return order;
}

/// Makes the runs between calls long: within a window of a few calls, each call comes as early as it can, and all else
/// as late as it can. Calls have odd stages, and runs even ones.
template <class IsCall>
std::vector<Id> staged(const std::vector<Step>& steps, std::vector<Id> order, const IsCall& is_call) {
  constexpr std::size_t calls_in_window = 16;
  std::vector<std::uint32_t> stage(steps.size()), latest(steps.size(), UINT32_MAX);
  std::uint32_t first = 0;
  for (auto begin = order.begin(), end = begin; begin != order.end(); begin = end) {
    std::uint32_t last = first;
    for (std::size_t calls = 0; end != order.end() && (calls < calls_in_window || !is_call(*end)); ++end) {
      const Step& step = steps[*end];
      std::uint32_t ready = first;
      for (const Id used : step.operands) ready = std::max(ready, (stage[used] + 1) / 2 * 2);
      calls += is_call(*end) ? 1 : 0;
      stage[*end] = is_call(*end) ? ready + 1 : ready;
      if (step.partner != no_register) stage[step.partner] = stage[*end];
      last = std::max(last, (stage[*end] + 1) / 2 * 2);
    }
    for (auto id = end; id != begin;) {
      const Step& step = steps[*--id];
      if (step.partner != no_register) latest[*id] = std::min(latest[*id], latest[step.partner]);
      if (!is_call(*id)) stage[*id] = std::min(latest[*id], last);
      for (const Id used : step.operands) latest[used] = std::min(latest[used], stage[*id] / 2 * 2);
    }
    std::stable_sort(begin, end, [&](Id a, Id b) { return stage[a] < stage[b]; });
    first = last;
  }
  return order;
}

struct Interleaving {
  std::vector<Id> order;
  double delay = 0;  ///< the time that the processor will still wait for results
};

/// Draws steps forward, within a run, to where the processor would wait for a result. An elementary function is one
/// chain of dependent instructions, longer than the processor looks ahead. Time is counted in steps.
inline Interleaving interleaved(const std::vector<Step>& steps, const std::vector<Id>& given, const Timing& timing) {
  const std::size_t window = timing.window;
  std::vector<std::size_t> finished(steps.size());
  for (const Id id : given) finished[id] = steps[id].primitive == Primitive::None ? 0 : SIZE_MAX;
  std::size_t now = 0, divider_free = 0;
  const auto divides = [&](Id id) {
    return steps[id].primitive == Primitive::Div || steps[id].primitive == Primitive::Sqrt;
  };
  const auto start = [&](Id id) {
    std::size_t time = divides(id) ? std::max(now, divider_free) : now;
    for (const Id used : steps[id].operands) time = std::max(time, finished[used]);
    return time;
  };
  Interleaving result;
  result.order.reserve(given.size());
  std::size_t in_run = window;
  std::vector<bool> taken(given.size());
  for (std::size_t oldest = 0; oldest < given.size();) {
    std::size_t best = oldest, earliest = start(given[oldest]);
    const std::size_t end = std::min(given.size(), oldest + window);
    for (std::size_t i = oldest; i < end && earliest > now && steps[given[i]].primitive != Primitive::None; ++i) {
      if (const std::size_t time = taken[i] ? SIZE_MAX : start(given[i]); time < earliest) best = i, earliest = time;
    }
    const Id id = result.order.emplace_back(given[best]);
    // Runs between calls are mostly short, and the processor fills their waits from the next points.
    in_run = steps[id].primitive == Primitive::None ? 0 : in_run + 1;
    if (in_run > window / 2 && !divides(id)) result.delay += static_cast<double>(earliest - now);
    finished[id] = earliest + (divides(id) ? timing.division_latency : timing.latency);
    const std::size_t own_interval = steps[id].primitive == Primitive::Sqrt ? timing.root_interval : 0;
    if (divides(id)) divider_free = earliest + std::max(timing.division_interval, own_interval);
    now = earliest + 1;
    for (taken[best] = true; oldest < given.size() && taken[oldest];) ++oldest;
  }
  return result;
}

}  // namespace tensortoc::detail::native

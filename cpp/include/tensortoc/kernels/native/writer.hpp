// Writes a schedule's arithmetic as machine code, so that values stay in the processor's registers. Functions and
// series remain instructions of the tape, between the routines.
#pragma once

#include <map>

#include "tensortoc/kernels/native/assembler.hpp"
#include "tensortoc/kernels/tape.hpp"

namespace tensortoc::detail::native {

class Writer : TapeWriter {
 public:
  /// The tape's block is 0 if the system does not let the code run.
  static Tape compile(const Schedule& schedule, Format format, std::size_t block) {
    return Writer(schedule, format, block).write();
  }

 private:
  static constexpr std::size_t spare = Assembler::vector_registers - 1;  ///< for an operand that must be loaded
  static constexpr std::size_t calls_in_window = 16, longest_routine = 320;

  Writer(Schedule schedule, Format format, std::size_t block)
      : TapeWriter(std::move(schedule)),
        code_(format),
        format_(format),
        block_(block),
        vector_of_(plan_.steps.size(), none) {}

  Tape write() {
    const std::uint64_t sign = std::uint64_t{1} << (8 * format_.item_bytes - 1), magnitude = sign - 1;
    sign_ = code_.constant(&sign);
    magnitude_ = code_.constant(&magnitude);
    for (Id id = 0; id < plan_.steps.size(); ++id) {
      if (!is_number(id)) continue;
      const double wide = number(id);
      const auto narrow = static_cast<float>(wide);
      constants_[id] = code_.constant(format_.item_bytes == 8 ? static_cast<const void*>(&wide) : &narrow);
    }
    const std::vector<Id> order = staged();
    const auto arithmetic = [this](Id id) { return plan_.steps[id].is_arithmetic(); };
    arithmetic_left_ = static_cast<std::size_t>(std::count_if(order.begin(), order.end(), arithmetic));
    std::vector<std::pair<std::size_t, std::size_t>> entries;  // instruction, offset
    for (auto next = order.begin(); next != order.end();) {
      if (!arithmetic(*next)) {
        write_call(*next++);
        continue;
      }
      const auto end =
          std::find_if_not(next, next + std::min<std::ptrdiff_t>(order.end() - next, longest_routine), arithmetic);
      entries.emplace_back(tape_.instructions.size(), write_routine({next, end}));
      emit(Code::Native);
      next = end;
    }
    tape_.machine_code = executable(code_.bytes());
    if (!tape_.machine_code) return {};
    for (const auto& [instruction, offset] : entries) {
      const char* const address = static_cast<const char*>(tape_.machine_code.get()) + offset;
      std::memcpy(static_cast<void*>(&tape_.instructions[instruction].routine), static_cast<const void*>(&address),
                  sizeof address);
    }
    tape_.block = block_;
    return finish();
  }

  /// The schedule's order, regrouped into long runs of arithmetic: within a window of a few calls, each call comes
  /// as early as it can, and all arithmetic as late as it can. Arithmetic has even stages, calls odd ones.
  std::vector<Id> staged() const {
    std::vector<std::uint32_t> stage(plan_.steps.size()), latest(plan_.steps.size(), UINT32_MAX);
    std::vector<Id> order = plan_.order;
    std::uint32_t first = 0;
    for (auto begin = order.begin(), end = begin; begin != order.end(); begin = end) {
      std::uint32_t last = first;
      for (std::size_t calls = 0; end != order.end() && (calls < calls_in_window || plan_.steps[*end].is_arithmetic());
           ++end) {
        const Step& step = plan_.steps[*end];
        std::uint32_t ready = first;
        for (const Id used : step.operands) ready = std::max(ready, (stage[used] + 1) / 2 * 2);
        calls += step.is_arithmetic() ? 0 : 1;
        stage[*end] = step.is_arithmetic() ? ready : ready + 1;
        if (step.partner != none) stage[step.partner] = ready + 1;
        last = std::max(last, (stage[*end] + 1) / 2 * 2);
      }
      for (auto id = end; id != begin;) {
        const Step& step = plan_.steps[*--id];
        if (step.is_arithmetic()) stage[*id] = std::min(latest[*id], last);
        for (const Id used : step.operands) latest[used] = std::min(latest[used], stage[*id] / 2 * 2);
      }
      std::stable_sort(begin, end, [&](Id a, Id b) { return stage[a] < stage[b]; });
      first = last;
    }
    return order;
  }

  std::size_t write_routine(const std::vector<Id>& ids) {
    // Each routine fetches ahead in proportion to its length, which spreads the memory traffic over the block.
    const std::size_t streams = std::min(native_streams, tape_.reads.size() + plan_.outputs.size()) - streams_done_;
    const std::size_t share = (streams * ids.size() + arithmetic_left_ / 2) / arithmetic_left_;
    const std::size_t entry = code_.begin_routine(block_ * format_.item_bytes, streams_done_, share);
    streams_done_ += share;
    arithmetic_left_ -= ids.size();
    for (std::size_t place = ids.size(); place-- > 0;) {
      for (const Id used : plan_.steps[ids[place]].operands) uses_ahead_[used].push_back(place);
    }
    for (const Id id : ids) {
      const std::size_t d = write_step(plan_.steps[id]);
      const std::size_t here = uses_ahead_[id].size();
      if (plan_.steps[id].uses > here) code_.unary(Store, d, memory(allocate(id)));
      if (here > 0) holder_[d] = id, vector_of_[id] = static_cast<Id>(d);
    }
    code_.end_routine();
    uses_ahead_.clear();
    return entry;
  }

  Operand memory(Id tape_register) const { return {Operand::Memory, tape_register * block_ * format_.item_bytes}; }

  Operand place_of(Id id) const {
    if (is_number(id)) return {Operand::Constant, constants_.at(id)};
    return vector_of_[id] != none ? Operand{Operand::Vector, vector_of_[id]} : memory(home_[id]);
  }

  std::size_t in_vector(Operand operand) {
    if (!operand.in_vector()) code_.unary(Load, spare, operand);
    return operand.in_vector() ? operand.index : spare;
  }

  /// A free vector register. If there is none, the value needed last, other than the step's operands, gives up its own.
  std::size_t free_vector(const Step& step) {
    std::size_t best = 0, farthest = 0;
    for (std::size_t r = 0; r < spare; ++r) {
      if (holder_[r] == none) return r;
      const bool needed = std::find(step.operands.begin(), step.operands.end(), holder_[r]) != step.operands.end();
      if (const std::size_t next = uses_ahead_[holder_[r]].back(); !needed && next >= farthest)
        best = r, farthest = next;
    }
    const Id id = std::exchange(holder_[best], none);
    if (home_[id] == none) code_.unary(Store, best, memory(allocate(id)));
    vector_of_[id] = none;
    return best;
  }

  /// Emits one step, and returns the vector register that holds its result.
  std::size_t write_step(const Step& step) {
    std::vector<Operand> in;
    std::size_t reused = step.operands.size();  // an operand whose vector register is free after this step
    for (const Id used : step.operands) {
      const auto times = static_cast<std::size_t>(std::count(step.operands.begin(), step.operands.end(), used));
      if (vector_of_[used] != none && uses_ahead_[used].size() == times) reused = in.size();
      in.push_back(place_of(used));
    }
    const std::size_t d = reused < in.size() ? in[reused].index : free_vector(step);
    if (step.op == Op::Fma) {
      write_fused(step.subtracts ? negate_product : 0, d, reused, in);
    } else if (step.op == Op::Sqrt) {
      code_.unary(Sqrt, d, in[0]);
    } else if (in.size() == 1) {
      code_.binary(step.op == Op::Neg ? Xor : And, d, in_vector(in[0]),
                   {Operand::Constant, step.op == Op::Neg ? sign_ : magnitude_});
    } else {
      if ((step.op == Op::Add || step.op == Op::Mul) && !in[0].in_vector()) std::swap(in[0], in[1]);
      code_.binary(step.op == Op::Add   ? Add
                   : step.op == Op::Sub ? Sub
                   : step.op == Op::Mul ? Mul
                                        : Div,
                   d, in_vector(in[0]), in[1]);
    }
    for (const Id used : step.operands) {
      uses_ahead_[used].pop_back();
      if (uses_ahead_[used].empty() && vector_of_[used] != none) holder_[std::exchange(vector_of_[used], none)] = none;
      release(used);
    }
    return d;
  }

  /// A fused operation overwrites one of its operands: number `reused`, which d holds, or else a copy of the addend.
  void write_fused(std::uint8_t sign, std::size_t d, std::size_t reused, std::vector<Operand>& in) {
    if (reused >= 2) {
      if (reused > 2) code_.unary(Load, d, in[2]);
      if (!in[0].in_vector()) std::swap(in[0], in[1]);
      code_.binary(Fused231 + sign, d, in_vector(in[0]), in[1]);
    } else if (const Operand other = in[1 - reused]; other.in_vector()) {
      code_.binary(Fused213 + sign, d, other.index, in[2]);
    } else {
      code_.binary(Fused132 + sign, d, in_vector(in[2]), other);
    }
  }

  Assembler code_;
  Format format_;
  std::size_t block_, sign_ = 0, magnitude_ = 0, streams_done_ = 0, arithmetic_left_ = 0;
  std::map<Id, std::size_t> constants_;
  std::map<Id, std::vector<std::size_t>> uses_ahead_;  ///< places in this routine, the next one last
  std::vector<Id> vector_of_;
  std::vector<Id> holder_ = std::vector<Id>(spare, none);
};

}  // namespace tensortoc::detail::native

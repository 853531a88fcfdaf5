// Writes a plan's runs as machine code, so that values stay in the processor's registers. Series and the functions
// that have no recipe remain instructions of the tape, between the routines.
#pragma once

#include <optional>

#include "tensortoc/kernels/native/assembler.hpp"
#include "tensortoc/kernels/native/plan.hpp"
#include "tensortoc/kernels/tape.hpp"

namespace tensortoc::detail::native {

/// Gives the values their registers. Only the Assembler knows the processor.
///
/// One pass of a routine holds the plan's copies of each step in turn, on neighbouring vectors of points.
class Writer : TapeWriter {
 public:
  /// The tape's block is 0 if the system does not let the code run.
  static Tape compile(const Plan& plan, Format format, std::size_t block) {
    return Writer(plan, format, block).write();
  }

 private:
  static constexpr std::size_t vectors = Assembler::vector_registers;

  /// One copy of a step's value. A constant has only the first.
  using Value = std::uint32_t;
  using Places = std::array<Id, 4>;

  Writer(const Plan& plan, Format format, std::size_t block)
      : TapeWriter(plan.schedule),
        code_(format, plan.copies),
        format_(format),
        timing_(Assembler::timing(format)),
        block_(block),
        copies_(plan.copies),
        constants_(plan_.steps.size()),
        uses_here_(plan_.steps.size()),
        next_use_(plan_.steps.size() * copies_, none),
        vector_of_(next_use_),
        unsaved_(next_use_.size()) {
    holder_.fill(none);
  }

  Tape write() {
    write_constants();
    const std::ptrdiff_t longest_routine = timing_.longest_routine / copies_;
    const std::vector<Id>& order = plan_.order;
    const auto in_line = [this](Id id) { return plan_.steps[id].primitive != Primitive::None; };
    steps_left_ = static_cast<std::size_t>(std::count_if(order.begin(), order.end(), in_line));
    std::vector<std::pair<std::size_t, std::size_t>> entries;  // instruction, offset
    for (auto next = order.begin(); next != order.end();) {
      const auto end = std::find_if_not(next, order.end(), in_line);
      if (end == next) write_call(*next++);
      for (std::ptrdiff_t parts = (end - next + longest_routine - 1) / longest_routine; next < end; --parts) {
        const auto first = std::exchange(next, next + (end - next) / parts);
        entries.emplace_back(tape_.instructions.size(), write_routine({first, next}));
        emit(Code::Native);
      }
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

  /// The recipes' constants are the last steps and the most used, so they go first, where offsets are short.
  void write_constants() {
    code_.begin_constants(plan_.steps);
    for (auto id = static_cast<Id>(plan_.steps.size()); id-- > 0;) {
      if (!is_number(id)) continue;
      const double wide = number(id);
      const auto narrow = static_cast<float>(wide);
      const void* const value = format_.item_bytes == 8 ? static_cast<const void*>(&wide) : &narrow;
      constants_[id] = code_.constant(plan_.steps[id].primitive == Primitive::Number ? &plan_.steps[id].bits : value);
    }
  }

  std::size_t write_routine(const std::vector<Id>& ids) {
    // For each operand of each copy of a step, the place in this routine where its value is needed next.
    std::vector<Places> afterwards(ids.size() * copies_);
    watch_.reset();
    for (auto place = static_cast<Id>(afterwards.size()); place-- > 0;) {
      const Step& step = plan_.steps[ids[place / copies_]];
      const Id copy = place % copies_;
      for (std::size_t i = 0; i < step.operands.size(); ++i)
        afterwards[place][i] = next_use_[value(step.operands[i], copy)];
      for (const Id used : step.operands) {
        Id& next = next_use_[value(used, copy)];
        if (copy == 0) uses_here_[used] = next == none ? 1 : uses_here_[used] + 1;
        next = place;
      }
      if (is_watch(step.primitive)) watch_ = vectors - 1;
    }

    // Each routine fetches ahead in proportion to its length, which spreads the memory traffic over the block.
    const std::size_t streams = std::min(native_streams, tape_.reads.size() + plan_.outputs.size()) - streams_done_;
    const std::size_t share = (streams * ids.size() + steps_left_ / 2) / steps_left_;
    const std::size_t entry = code_.begin_routine(block_ * format_.item_bytes, streams_done_, share, watch_);
    streams_done_ += share;
    steps_left_ -= ids.size();
    for (Id place = 0; place < afterwards.size(); ++place) {
      const Id id = ids[place / copies_], copy = place % copies_;
      const Value result = value(id, copy);
      keep_operands(plan_.steps[id], copy, afterwards[place], place);
      const std::size_t d = write_step(plan_.steps[id], copy, afterwards[place]);
      unsaved_[result] = true;
      if (plan_.steps[id].uses > uses_here_[id]) save(result, d);
      if (next_use_[result] != none) hold(result, d);
    }
    code_.end_routine(watch_);
    return entry;
  }

  Value value(Id id, Id copy) const { return id * copies_ + (is_number(id) ? 0 : copy); }

  Operand memory(Value v) const {
    return {Operand::Memory, home_[v / copies_] * block_ * format_.item_bytes + v % copies_ * format_.vector_bytes};
  }

  Operand place_of(Value v) const {
    if (vector_of_[v] != none) return {Operand::Vector, vector_of_[v]};
    return is_number(v / copies_) ? constants_[v / copies_] : memory(v);
  }

  void hold(Value v, std::size_t vector) { holder_[vector] = v, vector_of_[v] = static_cast<Id>(vector); }
  void drop(Value v) { holder_[std::exchange(vector_of_[v], none)] = none; }

  void save(Value v, std::size_t vector) {
    if (home_[v / copies_] == none) allocate(v / copies_);
    code_.store(vector, memory(v));
    unsaved_[v] = false;
  }

  /// A free vector register. If there is none, the value needed last, other than the step's operands, gives up its own.
  std::size_t free_vector(const Step& step, Id copy) {
    std::size_t best = 0;
    Id farthest = 0;
    for (std::size_t r = 0; r < watch_.value_or(vectors); ++r) {
      if (holder_[r] == none) return r;
      const auto is_held = [&](Id used) { return value(used, copy) == holder_[r]; };
      const bool needed = std::any_of(step.operands.begin(), step.operands.end(), is_held);
      if (const Id next = next_use_[holder_[r]]; !needed && next >= farthest) best = r, farthest = next;
    }
    const Value v = holder_[best];
    if (unsaved_[v]) save(v, best);
    drop(v);
    return best;
  }

  /// An operand in memory that is soon needed again is loaded once, into a vector register of its own.
  void keep_operands(const Step& step, Id copy, const Places& afterwards, Id place) {
    for (std::size_t i = 0; i < step.operands.size() && !is_watch(step.primitive); ++i) {
      const Value used = value(step.operands[i], copy);
      if (vector_of_[used] != none || afterwards[i] == none || afterwards[i] - place > timing_.reuse) continue;
      const std::size_t r = free_vector(step, copy);
      code_.load(r, place_of(used));
      hold(used, r);
    }
  }

  /// Emits one copy of a step, and returns the vector register that holds its result.
  std::size_t write_step(const Step& step, Id copy, const Places& afterwards) {
    const std::size_t count = step.operands.size();
    Operands in{};
    std::size_t reused = count;  // an operand whose vector register is free after this step
    for (std::size_t i = 0; i < count; ++i) {
      in[i] = place_of(value(step.operands[i], copy));
      if (in[i].in_vector() && afterwards[i] == none) reused = i;
    }
    if (step.primitive == Primitive::WatchSize)
      in[1] = constants_[step.operands[1]];  // it is read at the routine's end
    if (!Assembler::works_in_place(step, in, reused)) reused = count;
    const bool has_value = !is_watch(step.primitive);
    const std::size_t d = !has_value ? vectors - 1 : reused < count ? in[reused].index : free_vector(step, copy);
    code_.write(step, d, reused, in);
    for (std::size_t i = 0; i < count; ++i) {
      const Value used = value(step.operands[i], copy);
      next_use_[used] = afterwards[i];
      if (afterwards[i] == none && vector_of_[used] != none) drop(used);
      if (copy + 1 == copies_) release(step.operands[i]);
    }
    return d;
  }

  Assembler code_;
  Format format_;
  Timing timing_;
  std::size_t block_, streams_done_ = 0, steps_left_ = 0;
  Id copies_;
  std::vector<Operand> constants_;
  std::vector<std::uint32_t> uses_here_;  ///< of each step, in the last routine that uses it
  std::vector<Id> next_use_;              ///< of each value, as a place in this routine
  std::vector<Id> vector_of_;
  std::vector<bool> unsaved_;  ///< whether a value is in its vector register alone
  std::array<Value, vectors> holder_{};
  std::optional<std::size_t> watch_;  ///< the vector register that this routine's watches add to
};

}  // namespace tensortoc::detail::native

// Writes a plan's runs as machine code, so that values stay in the processor's registers. Series and the functions
// that have no recipe remain instructions of the tape, between the routines.
#pragma once

#include <optional>

#include "tensortoc/kernels/native/assembler.hpp"
#include "tensortoc/kernels/native/plan.hpp"
#include "tensortoc/kernels/tape.hpp"

namespace tensortoc::detail::native {

/// Gives the values their registers. Only the Assembler knows the processor.
class Writer : TapeWriter {
 public:
  /// The tape's block is 0 if the system does not let the code run.
  static Tape compile(const Plan& plan, Format format, std::size_t block) {
    return Writer(plan.schedule, format, block).write();
  }

 private:
  static constexpr std::size_t vectors = Assembler::vector_registers;

  Writer(Schedule schedule, Format format, std::size_t block)
      : TapeWriter(std::move(schedule)),
        code_(format),
        format_(format),
        timing_(Assembler::timing(format)),
        block_(block),
        constants_(plan_.steps.size()),
        next_use_(plan_.steps.size(), none),
        uses_here_(plan_.steps.size()),
        vector_of_(plan_.steps.size(), none) {
    holder_.fill(none);
  }

  Tape write() {
    write_constants();
    const std::ptrdiff_t longest_routine = timing_.longest_routine;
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
    // For each operand of each step, the place in this routine where its value is needed next.
    std::vector<std::array<Id, 4>> afterwards(ids.size());
    watch_.reset();
    for (auto place = static_cast<Id>(ids.size()); place-- > 0;) {
      const Step& step = plan_.steps[ids[place]];
      for (std::size_t i = 0; i < step.operands.size(); ++i) afterwards[place][i] = next_use_[step.operands[i]];
      for (const Id used : step.operands) {
        uses_here_[used] = next_use_[used] == none ? 1 : uses_here_[used] + 1;
        next_use_[used] = place;
      }
      if (is_watch(step.primitive)) watch_ = vectors - 1;
    }

    // Each routine fetches ahead in proportion to its length, which spreads the memory traffic over the block.
    const std::size_t streams = std::min(native_streams, tape_.reads.size() + plan_.outputs.size()) - streams_done_;
    const std::size_t share = (streams * ids.size() + steps_left_ / 2) / steps_left_;
    const std::size_t entry = code_.begin_routine(block_ * format_.item_bytes, streams_done_, share, watch_);
    streams_done_ += share;
    steps_left_ -= ids.size();
    for (std::size_t place = 0; place < ids.size(); ++place) {
      const Id id = ids[place];
      keep_operands(plan_.steps[id], afterwards[place], place);
      const std::size_t d = write_step(plan_.steps[id], afterwards[place]);
      if (plan_.steps[id].uses > uses_here_[id]) code_.store(d, memory(allocate(id)));
      if (next_use_[id] != none) holder_[d] = id, vector_of_[id] = static_cast<Id>(d);
    }
    code_.end_routine(watch_);
    return entry;
  }

  Operand memory(Id tape_register) const { return {Operand::Memory, tape_register * block_ * format_.item_bytes}; }

  Operand place_of(Id id) const {
    if (vector_of_[id] != none) return {Operand::Vector, vector_of_[id]};
    return is_number(id) ? constants_[id] : memory(home_[id]);
  }

  /// A free vector register. If there is none, the value needed last, other than the step's operands, gives up its own.
  std::size_t free_vector(const Step& step) {
    std::size_t best = 0;
    Id farthest = 0;
    for (std::size_t r = 0; r < watch_.value_or(vectors); ++r) {
      if (holder_[r] == none) return r;
      const bool needed = std::find(step.operands.begin(), step.operands.end(), holder_[r]) != step.operands.end();
      if (const Id next = next_use_[holder_[r]]; !needed && next >= farthest) best = r, farthest = next;
    }
    const Id id = std::exchange(holder_[best], none);
    if (home_[id] == none && !is_number(id)) code_.store(best, memory(allocate(id)));
    vector_of_[id] = none;
    return best;
  }

  /// An operand in memory that is soon needed again is loaded once, into a vector register of its own.
  void keep_operands(const Step& step, const std::array<Id, 4>& afterwards, std::size_t place) {
    for (std::size_t i = 0; i < step.operands.size(); ++i) {
      const Id used = step.operands[i];
      if (vector_of_[used] != none || afterwards[i] == none || afterwards[i] - place > timing_.reuse) continue;
      const std::size_t r = free_vector(step);
      code_.load(r, place_of(used));
      holder_[r] = used, vector_of_[used] = static_cast<Id>(r);
    }
  }

  /// Emits one step, and returns the vector register that holds its result.
  std::size_t write_step(const Step& step, const std::array<Id, 4>& afterwards) {
    const std::size_t count = step.operands.size();
    Operands in{};
    std::size_t reused = count;  // an operand whose vector register is free after this step
    for (std::size_t i = 0; i < count; ++i) {
      in[i] = place_of(step.operands[i]);
      if (in[i].in_vector() && afterwards[i] == none) reused = i;
    }
    if (!Assembler::works_in_place(step, in, reused)) reused = count;
    const bool has_value = !is_watch(step.primitive);
    const std::size_t d = !has_value ? vectors - 1 : reused < count ? in[reused].index : free_vector(step);
    code_.write(step, d, reused, in);
    for (std::size_t i = 0; i < count; ++i) {
      const Id used = step.operands[i];
      next_use_[used] = afterwards[i];
      if (afterwards[i] == none && vector_of_[used] != none) holder_[std::exchange(vector_of_[used], none)] = none;
      release(used);
    }
    return d;
  }

  Assembler code_;
  Format format_;
  Timing timing_;
  std::size_t block_, streams_done_ = 0, steps_left_ = 0;
  std::vector<Operand> constants_;
  std::vector<Id> next_use_;              ///< of each value, as a place in this routine
  std::vector<std::uint32_t> uses_here_;  ///< in the last routine that uses it
  std::vector<Id> vector_of_;
  std::array<Id, vectors> holder_{};
  std::optional<std::size_t> watch_;  ///< the vector register that this routine's watches add to
};

}  // namespace tensortoc::detail::native

// The tapes of one set of fields: the portable one, and machine code once there have been enough points to repay it.
// All give the same bits.
#pragma once

#include "tensortoc/kernels/accumulator.hpp"
#include "tensortoc/kernels/native/writer.hpp"
#include "tensortoc/kernels/run.hpp"

namespace tensortoc::detail {

class Tapes {
 public:
  Tapes(std::vector<Field> outputs, std::vector<Field> inputs)
      : outputs_(std::move(outputs)),
        inputs_(std::move(inputs)),
        portable_(AccumulatorWriter::compile(outputs_, inputs_)) {}

  const Tape& portable() const { return portable_; }

  /// Computes in the precision of the output, unless float32 would overflow or underflow on the constants.
  void run(const Arrays& arrays) const {
    arrays.output.single&& portable_.fits_single ? run_as<float>(arrays) : run_as<double>(arrays);
  }

 private:
  static constexpr std::size_t fewest_points = 16'384, fewest_in_call = 512;
  static constexpr double highest_cost = 50'000;  ///< of a tape that is encoded, which bounds the time for that
  static constexpr std::size_t most_registers = 2048;

  /// The second takes the blocks in which a recipe of the first does not hold. A tape's block is 0 where machine code
  /// is impossible, or no gain.
  struct Encoded {
    Tape usual, cautious;
  };

  template <class Real>
  void run_as(const Arrays& arrays) const {
    const std::size_t count = size_of(arrays.shape);
    const bool repays =
        count >= fewest_in_call && (points_seen_ >= fewest_points || (points_seen_ += count) >= fewest_points);
    const Encoded* native = repays ? &native_[sizeof(Real) / 8].get([this] { return encoded<Real>(); }) : nullptr;
    const auto or_portable = [&](Tape Encoded::* tape) -> const Tape& {
      return native != nullptr && (native->*tape).block != 0 ? native->*tape : portable_;
    };
    TapeRun<Real>(or_portable(&Encoded::usual), or_portable(&Encoded::cautious), arrays).run();
  }

  template <class Real>
  Encoded encoded() const {
    if (!native::available || active_kernels->native_bytes == 0 || portable_.cost > highest_cost) return {};
    const native::Format format{active_kernels->native_bytes, sizeof(Real)};
    const Schedule schedule(outputs_, inputs_, false);
    const auto planned = [&](bool cautious) {
      return native::Plan(schedule, kernels<Real>().write_recipe, native::Assembler::timing(format), cautious);
    };
    const auto written = [&](const native::Plan& plan, std::size_t block) {
      // The accumulator machine works on many vectors at once, and so is faster on one long chain, as in Horner's rule.
      Tape tape = plan.delay_share > 1 ? Tape() : native::Writer::compile(plan, format, block);
      tape.cost = portable_.cost;
      return tape;
    };
    const auto& [wide, middle, narrow] = kernels<Real>().runners;
    const native::Plan plan = planned(false);
    Tape usual = written(plan, kernels<Real>().longest.block);
    const auto fits = [&](std::size_t block) { return usual.registers * block * sizeof(Real) <= cache_budget; };
    if (!fits(usual.block)) usual = written(plan, fits(wide.block) ? wide.block : middle.block);
    if (usual.block == 0 || usual.registers > most_registers) return {};
    Tape cautious = plan.watches ? written(planned(true), usual.block) : Tape();
    return {std::move(usual), cautious.registers <= most_registers ? std::move(cautious) : Tape()};
  }

  std::vector<Field> outputs_, inputs_;
  Tape portable_;
  mutable std::atomic<std::size_t> points_seen_{0};
  Lazy<Encoded> native_[2];  ///< for float32, then float64
};

}  // namespace tensortoc::detail

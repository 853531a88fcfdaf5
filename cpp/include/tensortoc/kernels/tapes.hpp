// The tapes of one set of fields: the portable one, and machine code once there have been enough points to repay it.
// All give the same bits.
#pragma once

#include "tensortoc/kernels/accumulator.hpp"
#include "tensortoc/kernels/native/writer.hpp"
#include "tensortoc/kernels/native/x86.hpp"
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
  using Assembler = native::x86::Assembler;
  static constexpr std::size_t fewest_points = 16'384, fewest_in_call = 512;
  static constexpr double highest_cost = 50'000;  ///< of a tape that is encoded, which bounds the time for that

  template <class Real>
  void run_as(const Arrays& arrays) const {
    const std::size_t count = size_of(arrays.shape);
    const bool repays =
        count >= fewest_in_call && (points_seen_ >= fewest_points || (points_seen_ += count) >= fewest_points);
    const Tape* native = repays ? &native_[sizeof(Real) / 8].get([this] { return native_tape<Real>(); }) : nullptr;
    TapeRun<Real>(native != nullptr && native->block != 0 ? *native : portable_, portable_, arrays).run();
  }

  /// A tape whose block is 0 where machine code is impossible, or no gain.
  template <class Real>
  Tape native_tape() const {
    if (!native::available || active_kernels->native_bytes == 0 || portable_.cost > highest_cost) return {};
    const native::Format format{active_kernels->native_bytes, sizeof(Real)};
    const native::Plan plan(Schedule(outputs_, inputs_, false), kernels<Real>().write_recipe,
                            Assembler::timing(format));
    // The accumulator machine works on many vectors at once, and so is faster on one long chain, as in Horner's rule.
    if (plan.delay_share > 1) return {};
    const auto& [wide, middle, narrow] = kernels<Real>().runners;
    Tape tape = native::Writer<Assembler>::compile(plan, format, wide.block);
    if (tape.registers * wide.block * sizeof(Real) > cache_budget)
      tape = native::Writer<Assembler>::compile(plan, format, middle.block);
    tape.cost = portable_.cost;
    return tape.registers <= 2048 ? std::move(tape) : Tape();
  }

  std::vector<Field> outputs_, inputs_;
  Tape portable_;
  mutable std::atomic<std::size_t> points_seen_{0};
  Lazy<Tape> native_[2];  ///< for float32, then float64
};

}  // namespace tensortoc::detail

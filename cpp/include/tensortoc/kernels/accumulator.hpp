// Writes a schedule as instructions for the accumulator machine, which runs on any processor.
#pragma once

#include "tensortoc/kernels/tape.hpp"

namespace tensortoc::detail {

class AccumulatorWriter : TapeWriter {
 public:
  static Tape compile(const std::vector<Field>& outputs, const std::vector<Field>& inputs) {
    return AccumulatorWriter(Schedule(outputs, inputs, true)).write();
  }

 private:
  explicit AccumulatorWriter(Schedule schedule) : TapeWriter(std::move(schedule)) {}

  Tape write() {
    for (const Id id : plan_.order) {
      const Step& step = plan_.steps[id];
      if (!step.is_arithmetic()) {
        spill();
        held_ = none;
        write_call(id);
        continue;
      }
      if (step.op == Op::Fma) {
        write_product(step);
      } else if (step.operands.size() == 2) {
        write_binary(step.op, step.operands[0], step.operands[1]);
      } else {
        start(step.operands[0]);
        emit(step.op == Op::Neg ? Code::Neg : step.op == Op::Abs ? Code::Abs : Code::Sqrt);
      }
      for (const Id used : step.operands) release(used);
      held_ = id;
    }
    spill();
    return finish();
  }

  Instruction& emit(Code code, Id a = 0, Id b = 0, double s = 0, double t = 0) {
    Instruction& instruction = TapeWriter::emit(code, a, b, s, t);
    instruction.load = std::exchange(pending_load_, none);
    return instruction;
  }

  /// Has the last instruction store the accumulator, unless it has at most `consumed` uses left.
  void spill(std::uint32_t consumed = 0) {
    if (held_ != none && home_[held_] == none && plan_.steps[held_].uses > consumed) {
      tape_.instructions.back().result = allocate(held_);
    }
  }

  /// Brings a value into the accumulator for an instruction that uses it `consumed` times.
  void start(Id id, std::uint32_t consumed = 1) {
    spill(id == held_ ? consumed : 0);
    if (is_number(id)) {
      emit(Code::Set, 0, 0, number(id));
    } else if (id != held_) {
      pending_load_ = home_[id];
    }
    held_ = none;
  }

  void write_binary(Op op, Id a, Id b) {
    if (op == Op::Mul && a == b) {
      start(a, 2);
      emit(Code::Square);
      return;
    }
    const bool reversed = !is_number(b) && (is_number(a) || (b == held_ && a != held_));
    start(reversed ? b : a);
    combine(op, reversed ? a : b, reversed);
  }

  /// acc = acc op other or, if reversed, other op acc.
  void combine(Op op, Id other, bool reversed) {
    if (!is_number(other)) {
      const Code quotient = reversed ? Code::DivInto : Code::Div, difference = reversed ? Code::SubFrom : Code::Sub;
      emit(op == Op::Add ? Code::Add : op == Op::Mul ? Code::Mul : op == Op::Sub ? difference : quotient, home_[other]);
    } else if (op == Op::Add || (op == Op::Sub && !reversed)) {
      add_number(op == Op::Add ? number(other) : -number(other));
    } else {
      const Code quotient = reversed ? Code::DivIntoNumber : Code::DivByNumber;
      emit(op == Op::Mul ? Code::MulNumber : op == Op::Sub ? Code::SubFromNumber : quotient, 0, 0, number(other));
    }
  }

  void add_number(double t) {
    Instruction* last = tape_.instructions.empty() ? nullptr : &tape_.instructions.back();
    if (last != nullptr && last->code == Code::MulNumber && last->result == none && pending_load_ == none) {
      last->code = Code::Affine;
      last->t = t;
      last->t32 = static_cast<float>(t);
    } else {
      emit(Code::AddNumber, 0, 0, t);
    }
  }

  void write_product(const Step& step) {
    Id a = step.operands[0], b = step.operands[1];
    const Id c = step.operands[2];
    if (is_number(a) || (b == held_ && a != held_)) std::swap(a, b);
    if (is_number(a)) {  // both are: only a rewrite of a constant can lead here
      spill();
      held_ = none;
      stored(a);
    }
    const double scale = step.subtracts ? -number(b) : number(b);
    const bool twice = step.rounds_twice;
    if (c == held_ || (a != held_ && !is_number(c)) || (!twice && step.subtracts && is_number(c) && !is_number(b))) {
      start(c);
      if (is_number(b)) {
        emit(twice ? Code::AddScaled : Code::FusedAddScaled, home_[a], 0, scale);
      } else if (step.subtracts) {
        emit(twice ? Code::SubProduct : Code::FusedSubProduct, home_[a], home_[b]);
      } else {
        emit(twice ? Code::AddProduct : Code::FusedAddProduct, home_[a], home_[b]);
      }
      return;
    }
    const bool squares = twice && a == b;
    start(a, squares ? 2 : 1);
    if (twice) {
      is_number(b) ? emit(Code::MulNumber, 0, 0, scale) : squares ? emit(Code::Square) : emit(Code::Mul, home_[b]);
      combine(step.subtracts && !is_number(b) ? Op::Sub : Op::Add, c, true);
    } else if (is_number(b)) {
      is_number(c) ? emit(Code::FusedAffine, 0, 0, scale, number(c)) : emit(Code::FusedScaleAdd, 0, home_[c], scale);
    } else if (is_number(c)) {
      emit(Code::FusedMulShift, home_[b], 0, 0, number(c));
    } else {
      emit(step.subtracts ? Code::FusedMulFrom : Code::FusedMulAdd, home_[b], home_[c]);
    }
  }

  Id held_ = none;  ///< the step whose value is in the accumulator
  Id pending_load_ = none;
};

}  // namespace tensortoc::detail

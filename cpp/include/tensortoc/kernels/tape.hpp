// The tape: a schedule as instructions for the accumulator machine, with registers allocated.
#pragma once

#include "tensortoc/kernels/schedule.hpp"

namespace tensortoc::detail {

/// Input k arrives in register k; output k is left in register outputs[k].
struct Tape {
  std::vector<Instruction> instructions;
  std::vector<std::uint32_t> outputs;
  std::vector<bool> reads;  ///< for each input, whether it is used
  std::size_t registers = 0;
  std::size_t scratch_vectors = 0;
  double cost = 0;  ///< about the cycles for one vector of points
  std::vector<SeriesView> series;

  /// What the views in `series` point into.
  struct SeriesData {
    Field field;
    std::vector<SeriesDimension> dimensions = {};
    std::vector<float> coefficients32 = {};
  };
  std::vector<std::shared_ptr<SeriesData>> series_data;
};

class TapeWriter {
 public:
  static Tape compile(const std::vector<Field>& outputs, const std::vector<Field>& inputs) {
    return TapeWriter(Schedule(outputs, inputs)).write(inputs.size());
  }

 private:
  using Id = std::uint32_t;
  static constexpr Id none = no_register;

  explicit TapeWriter(Schedule schedule) : plan_(std::move(schedule)), home_(plan_.steps.size(), none) {}

  Tape write(std::size_t inputs) {
    tape_.registers = inputs;
    for (Id id = 0; id < inputs; ++id) {
      home_[id] = id;
      tape_.reads.push_back(plan_.steps[id].uses > 0);
    }
    for (const Id id : plan_.order) {
      const Step& step = plan_.steps[id];
      const bool accumulates = step.op == Op::Fma || (step.op >= Op::Add && step.op <= Op::Div) || step.op <= Op::Sqrt;
      if (!accumulates) {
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
    for (const Id id : plan_.outputs) tape_.outputs.push_back(stored(id));
    emit(Code::End);
    return std::move(tape_);
  }

  bool is_number(Id id) const { return plan_.is_constant(id); }
  double number(Id id) const { return plan_.steps[id].field->value; }

  Instruction& emit(Code code, Id a = 0, Id b = 0, double s = 0, double t = 0) {
    const Id load = std::exchange(pending_load_, none);
    tape_.cost += code >= Code::Function ? 16 : code >= Code::Div && code <= Code::DivIntoNumber ? 12 : 1;
    return tape_.instructions.emplace_back(
        Instruction{code, Op::Constant, load, none, a, b, 0, static_cast<float>(s), static_cast<float>(t), s, t});
  }

  Id allocate(Id id) {
    if (free_.empty()) free_.push_back(static_cast<Id>(tape_.registers++));
    home_[id] = free_.back();
    free_.pop_back();
    return home_[id];
  }

  /// Counts one use. A constant leaves its register at once, since setting it again is cheap.
  void release(Id id) {
    const bool dead = --plan_.steps[id].uses == 0;
    if (home_[id] != none && (dead || is_number(id))) free_.push_back(std::exchange(home_[id], none));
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

  /// The register of a value; a constant is put in one. The accumulator must have been spilled.
  Id stored(Id id) {
    if (home_[id] == none) {
      emit(Code::Set, 0, 0, number(id)).result = allocate(id);
      held_ = none;
    }
    return home_[id];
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

  void write_call(Id id) {
    const Step& step = plan_.steps[id];
    spill();
    held_ = none;
    const double parameter = step.operands.size() == 2 ? number(step.operands[1]) : 0;
    const bool whole_power = step.op == Op::Pow && is_number(step.operands[1]) && std::fabs(parameter) <= 64 &&
                             parameter == std::floor(parameter);
    const bool has_parameter = whole_power || step.op == Op::Sinc;
    std::vector<Id> in(std::max<std::size_t>(3, step.operands.size()));
    for (std::size_t i = 0; i < (has_parameter ? 1 : step.operands.size()); ++i) in[i] = stored(step.operands[i]);
    for (const Id used : step.operands) release(used);

    if (step.op == Op::Series) {
      emit(Code::Series, add_series(step.field, in)).result = allocate(id);
    } else if (step.partner != none) {
      release(step.operands[0]);
      Instruction& both = emit(Code::SinCos, in[0]);
      both.result = allocate(step.op == Op::Sin ? id : step.partner);
      both.c = allocate(step.op == Op::Sin ? step.partner : id);
    } else {
      Instruction& call = emit(whole_power ? Code::Power : Code::Function, in[0], in[1], has_parameter ? parameter : 0);
      call.op = step.op;
      call.c = in[2];
      call.result = allocate(id);
      if (step.op == Op::Sinc) tape_.cost += 400 * parameter;
    }
  }

  Id add_series(const Field& field, const std::vector<Id>& arguments) {
    const auto& series = payload<Series>(field);
    auto& data = *tape_.series_data.emplace_back(std::make_shared<Tape::SeriesData>(Tape::SeriesData{field}));
    std::size_t functions = 0;
    double window = 16;
    for (const Basis& basis : series.bases) {
      data.dimensions.push_back(dimension_of(basis));
      data.dimensions.back().argument = arguments[data.dimensions.size() - 1];
      functions += basis.size;
      window *= static_cast<double>(basis.degree() + 1);
    }
    if (series.is_spline()) {
      tape_.cost += window + 800.0 * static_cast<double>(series.bases.size());
    } else {
      data.coefficients32.assign(series.coefficients.begin(), series.coefficients.end());
      tape_.scratch_vectors = std::max(tape_.scratch_vectors, functions * tile_vectors);
      tape_.cost += static_cast<double>(series.coefficients.size()) / 2 + static_cast<double>(functions);
    }
    tape_.series.push_back(
        {data.dimensions.data(), data.dimensions.size(), series.coefficients.data(), data.coefficients32.data()});
    return static_cast<Id>(tape_.series.size() - 1);
  }

  Schedule plan_;
  Tape tape_;
  std::vector<Id> home_;  ///< each step's register
  std::vector<Id> free_;
  Id held_ = none;  ///< the step whose value is in the accumulator
  Id pending_load_ = none;
};

}  // namespace tensortoc::detail

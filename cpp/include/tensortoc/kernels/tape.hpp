// The tape, and what its two writers share: registers, and the instructions that call a function.
#pragma once

#include "tensortoc/kernels/schedule.hpp"

namespace tensortoc::detail {

/// Input k arrives in register k, and stays there; output k is left in register outputs[k].
struct Tape {
  std::vector<Instruction> instructions;
  std::vector<std::uint32_t> outputs;
  std::vector<bool> reads;  ///< for each input, whether it is used
  std::size_t registers = 0;
  std::size_t scratch_vectors = 0;
  double cost = 0;          ///< about the cycles for one vector of points
  bool fits_single = true;  ///< whether its constants are well inside the range of float32
  std::vector<SeriesView> series;
  std::size_t block = 0;  ///< the one block size that its machine code is for; 0 if it has none
  std::shared_ptr<const void> machine_code;

  struct SeriesData {
    Field field;
    std::vector<SeriesDimension> dimensions = {};
    std::vector<float> coefficients32 = {};
  };
  struct SplineData {
    Field field;
    std::vector<SplineAxis> axes;
    SplineView view = {};
  };
  std::vector<std::shared_ptr<const void>> data;  ///< all that its views and instructions point into
};

class TapeWriter {
 protected:
  using Id = std::uint32_t;
  static constexpr Id none = no_register;

  explicit TapeWriter(Schedule schedule) : plan_(std::move(schedule)), home_(plan_.steps.size(), none) {
    for (Id id = 0; id < plan_.steps.size() && plan_.steps[id].input; ++id) {
      allocate(id);
      tape_.reads.push_back(plan_.steps[id].uses++ > 0);
    }
    for (Id id = 0; id < plan_.steps.size(); ++id) note_size(number(id));
    for (const Id id : plan_.order) {
      const Op op = plan_.steps[id].op;
      tape_.cost += op == Op::Div || op == Op::Sqrt || !plan_.steps[id].is_arithmetic() ? 16 : 1;
    }
  }

  Tape finish() {
    for (const Id id : plan_.outputs) tape_.outputs.push_back(stored(id));
    emit(Code::End);
    return std::move(tape_);
  }

  void note_size(double value) {
    if (std::isfinite(value) && value != 0 && std::fabs(std::log10(std::fabs(value))) > 34) tape_.fits_single = false;
  }

  bool is_number(Id id) const { return plan_.is_constant(id); }
  double number(Id id) const { return plan_.steps[id].field->value; }

  Instruction& emit(Code code, Id a = 0, Id b = 0, double s = 0, double t = 0) {
    return tape_.instructions.emplace_back(
        Instruction{code, Op::Constant, none, none, a, b, 0, static_cast<float>(s), static_cast<float>(t), s, t});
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

  /// The register of a value; a constant is put in one.
  Id stored(Id id) {
    if (home_[id] == none) emit(Code::Set, 0, 0, number(id)).result = allocate(id);
    return home_[id];
  }

  /// Its operands must be in registers, or be constants.
  void write_call(Id id) {
    const Step& step = plan_.steps[id];
    const double parameter = step.operands.size() == 2 ? number(step.operands[1]) : 0;
    const bool whole_power = plan_.is_whole_power(id);
    const bool has_parameter = whole_power || step.op == Op::Sinc;
    std::vector<Id> in(std::max<std::size_t>(3, step.operands.size()));
    for (std::size_t i = 0; i < (has_parameter ? 1 : step.operands.size()); ++i) in[i] = stored(step.operands[i]);
    for (const Id used : step.operands) release(used);

    if (step.op == Op::Piece) {
      write_search(id, in[0]);
    } else if (step.op == Op::Series && payload<Series>(step.field).is_spline()) {
      write_spline(id, in);
    } else if (step.op == Op::Series) {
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

  template <class Data>
  Data& keep(Data data) {
    const auto kept = std::make_shared<Data>(std::move(data));
    tape_.data.push_back(kept);
    return *kept;
  }

  void write_search(Id id, Id argument) {
    const PieceSearch& search = keep(payload<AxisPieces>(keep(plan_.steps[id].field)).pieces.search());
    Instruction& call = emit(Code::Locate, argument);
    call.data = &search;
    call.result = allocate(id);
    tape_.cost += 10 * std::log2(2.0 * search.widest_step + 1);
  }

  void write_spline(Id id, const std::vector<Id>& in) {
    const Field& field = plan_.steps[id].field;
    const CompiledSpline& spline = CompiledSpline::of(payload<Series>(field));
    auto& data = keep(Tape::SplineData{field, spline.axes()});
    const std::size_t rank = data.axes.size();
    data.view = {data.axes.data(), rank, spline.coefficients(), 0};
    double window = 2;
    for (std::size_t k = 0; k < rank; ++k) {
      data.axes[k].argument = in[k];
      data.axes[k].piece = in[rank + k];
      data.view.weights += spline_padded(data.axes[k].degree + 1);
      window *= static_cast<double>(data.axes[k].degree + 1);
    }
    tape_.cost += window + 8 * static_cast<double>(data.view.weights);
    // The narrowest vector holds two float64.
    tape_.scratch_vectors = std::max(tape_.scratch_vectors, rank > 1 ? data.view.weights * spline_tile / 2 : 0);
    Instruction& call = emit(Code::Spline);
    call.data = &data.view;
    call.result = allocate(id);
  }

  Id add_series(const Field& field, const std::vector<Id>& arguments) {
    const auto& series = payload<Series>(field);
    auto& data = keep(Tape::SeriesData{field});
    std::size_t functions = 0;
    for (const Basis& basis : series.bases) {
      data.dimensions.push_back(dimension_of(basis));
      data.dimensions.back().argument = arguments[data.dimensions.size() - 1];
      functions += basis.size;
    }
    const auto smaller = [](double a, double b) { return std::fabs(a) < std::fabs(b); };
    note_size(*std::max_element(series.coefficients.begin(), series.coefficients.end(), smaller));
    data.coefficients32.assign(series.coefficients.begin(), series.coefficients.end());
    tape_.scratch_vectors = std::max(tape_.scratch_vectors, functions * tile_vectors);
    tape_.cost += static_cast<double>(series.coefficients.size()) / 2 + static_cast<double>(functions);
    tape_.series.push_back(
        {data.dimensions.data(), data.dimensions.size(), series.coefficients.data(), data.coefficients32.data()});
    return static_cast<Id>(tape_.series.size() - 1);
  }

  Schedule plan_;
  Tape tape_;
  std::vector<Id> home_;  ///< each step's register
  std::vector<Id> free_;
};

}  // namespace tensortoc::detail

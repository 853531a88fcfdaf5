// A compiled set of fields: its integrals and black boxes, which run first on whole arrays, and then its tape.
#pragma once

#include "tensortoc/expression/function.hpp"
#include "tensortoc/kernels/quadrature.hpp"
#include "tensortoc/kernels/tapes.hpp"

namespace tensortoc::detail {

/// Immutable once built, so any number of threads may run it.
class Program {
 public:
  /// `inputs` are the nodes whose values the caller supplies: axes, or any others.
  Program(const std::vector<Field>& fields, const std::vector<Field>& inputs) {
    const auto opaque = [&](const Field& f) {
      return (f->op == Op::External || f->op == Op::Integral) && index_of(inputs, f) == inputs.size();
    };
    const auto open = [&](const Field& f) {
      return has(f, Opaque) && f->op != Op::External && f->op != Op::Integral && index_of(inputs, f) == inputs.size();
    };
    std::vector<Field> tape_inputs = inputs;
    for (const Field& f : postorder(fields, open)) {
      if (!opaque(f)) continue;
      tape_inputs.push_back(f);
      stages_.push_back(stage_of(f, inputs));
      has_black_box_ = has_black_box_ || (f->op == Op::External && !stages_.back().constant);
    }
    tapes_ = std::make_shared<const Tapes>(fields, std::move(tape_inputs));
  }

  std::size_t input_count() const { return tape().reads.size() - stages_.size(); }
  const Tape& tape() const { return tapes_->portable(); }
  bool has_stages() const { return !stages_.empty(); }

  void run(Arrays arrays) const {
    if (size_of(arrays.shape) == 0) return;
    arrays.coalesce();
    if (stages_.empty()) return tapes_->run(arrays);
    // A black box sees all points in one call. Integrals alone go by slabs, which bounds their memory.
    const std::size_t rows = arrays.shape[0], row = size_of(arrays.shape) / rows;
    const std::size_t slab =
        has_black_box_ ? rows : std::max<std::size_t>(1, (std::size_t{1} << 20) / (row * stages_.size()));
    for (std::size_t first = 0; first < rows; first += slab) {
      Arrays part = arrays;
      part.shape[0] = std::min(slab, rows - first);
      for (View& view : part.inputs) view.data += static_cast<std::ptrdiff_t>(first) * view.strides[0];
      part.output.data += static_cast<std::ptrdiff_t>(first) * part.output.strides[0];
      run_staged(std::move(part));
    }
  }

 private:
  struct Stage {
    std::shared_ptr<const Program> arguments;
    std::function<void(const double* columns, std::size_t count, double* out, int threads)> compute;
    std::optional<double> constant = {};  ///< its value, if it has no arguments
  };

  static Stage stage_of(const Field& f, const std::vector<Field>& inputs) {
    Stage stage;
    if (const double known = f->settled.load(); !std::isnan(known)) return {nullptr, nullptr, known};
    std::vector<Field> arguments;
    if (f->op == Op::Integral) {
      const auto quadrature = std::make_shared<const Quadrature>(f, [](const auto& fields, const auto& axes) {
        return [program = std::make_shared<const Program>(fields, axes)](Arrays arrays) {
          program->run(std::move(arrays));
        };
      });
      arguments = as_fields(quadrature->arguments());
      stage.compute = [quadrature](auto... parameters) { (*quadrature)(parameters...); };
    } else {
      for (const Field& argument : operands(f)) {
        if (!is_constant(argument)) arguments.push_back(argument);
      }
      stage.compute = [f](const double* columns, std::size_t count, double* out, int) {
        payload<Call>(f).function->evaluate(payload<Call>(f).orders, fixed_arguments(f), columns, count, out);
      };
    }
    if (arguments.empty()) {
      stage.compute(nullptr, 1, &stage.constant.emplace(), 0);
      if (f->op == Op::Integral) f->settled = *stage.constant;
    } else {
      stage.arguments = std::make_shared<const Program>(arguments, inputs);
    }
    return stage;
  }

  void run_staged(Arrays arrays) const {
    const std::size_t count = size_of(arrays.shape);
    const std::vector<View> given = arrays.inputs;
    std::vector<Buffer<double>> results;
    for (const Stage& stage : stages_) {
      if (stage.constant) {
        arrays.inputs.push_back(View::of(&*stage.constant, arrays.shape, 0));
        continue;
      }
      const Buffer<double> columns(count * stage.arguments->tape().outputs.size());
      stage.arguments->run({arrays.shape, given, View::of(columns.data(), arrays.shape),
                            static_cast<std::ptrdiff_t>(count * sizeof(double)), arrays.threads});
      stage.compute(columns.data(), count, results.emplace_back(count).data(), arrays.threads);
      arrays.inputs.push_back(View::of(results.back().data(), arrays.shape));
    }
    tapes_->run(arrays);
  }

  std::vector<Stage> stages_;
  bool has_black_box_ = false;
  std::shared_ptr<const Tapes> tapes_;
};

}  // namespace tensortoc::detail

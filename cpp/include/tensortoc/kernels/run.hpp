// Runs a tape over all the points of a call, block by block, on threads.
#pragma once

#include "tensortoc/kernels/arrays.hpp"
#include "tensortoc/kernels/tape.hpp"
#include "tensortoc/kernels/threads.hpp"

namespace tensortoc::detail {

/// Points are taken in order, unless the inputs are broadcast as on a grid. The first dimension is then swept: a block
/// takes the same points of one layer after another, and the inputs that are the same in all layers stay where they
/// are.
template <class Real>
class TapeRun {
 public:
  /// `arrays` has been coalesced, and holds at least one point. `fallback` takes the blocks that `tape` cannot.
  TapeRun(const Tape& tape, const Tape& fallback, const Arrays& arrays)
      : tape_(tape),
        fallback_(fallback),
        arrays_(arrays),
        kernels_(kernels<Real>()),
        count_(size_of(arrays.shape)),
        runner_(choose_runner()),
        layers_(count_layers()),
        row_inputs_(count_row_inputs()),
        row_output_(tape.outputs.size() > 1 && arrays.output_step == item && has_rows(arrays.output)),
        packed_output_(is_packed(arrays.output)) {
    for (std::size_t k = row_inputs_; k < arrays.inputs.size(); ++k) {
      const std::vector<std::ptrdiff_t>& strides = arrays.inputs[k].strides;
      if (!tape.reads[k]) continue;
      const bool level = layers_ > 1 && std::all_of(strides.begin() + 1, strides.end(), [](auto s) { return s == 0; });
      (layers_ > 1 && strides[0] == 0 ? steady_ : level ? level_ : varying_).push_back(k);
    }
  }

  void run() const {
    const std::size_t block = runner_.block, vectors = block / kernels_.lanes, layer = count_ / layers_;
    const double traffic = 4.0 * static_cast<double>(arrays_.inputs.size() + tape_.outputs.size());
    const ParallelLoop loop((layer + block - 1) / block * layers_,
                            (tape_.cost + traffic) * static_cast<double>(vectors), arrays_.threads);
    const std::size_t values = std::max(tape_.registers, fallback_.registers) * block;
    const Scratch<Real> memory(values + tape_.scratch_vectors * kernels_.lanes, loop.threads());
    loop.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
      Real* const registers = memory.of(thread);
      Ahead ahead[native_streams];
      const std::size_t streams = look_ahead(begin * block, registers, ahead);
      std::size_t offset = begin / layers_ * block, depth = begin % layers_;
      std::size_t rest = 0, pause = 0;  // in blocks: machine code that keeps failing is tried ever more rarely
      for (std::size_t unit = begin; unit < end; ++unit) {
        const std::size_t first = depth * layer + offset, count = std::min(block, layer - offset);
        if (unit == begin || depth == 0) read(steady_, first, count, registers);
        read_level(depth, registers);
        read_rows(first, count, registers);
        read(varying_, first, count, registers);
        for (std::size_t k = 0; k < streams; ++k) ahead[k].address += ahead[k].step * vectors;
        if (layers_ > 1 && packed_output_) look_at_output(first + layer, ahead);
        const auto succeeds = [&](const Tape& tape) {
          return runner_.run(tape.instructions.data(), tape.series.data(), registers, registers + values, ahead);
        };
        const bool tried = rest == 0, native = tried && succeeds(tape_);
        rest = !tried ? rest - 1 : native ? 0 : pause;
        if (tried) pause = native ? 0 : std::min(2 * pause + 1, longest_pause);
        if (!native) succeeds(fallback_);
        write((native ? tape_ : fallback_).outputs, first, count, registers);
        if (++depth == layers_) depth = 0, offset += block;
      }
    });
  }

 private:
  static constexpr std::ptrdiff_t item = sizeof(Real);
  static constexpr std::size_t longest_pause = 31;

  /// The widest block that is not mostly padding, and whose registers stay close to the processor.
  typename KernelsOf<Real>::Runner choose_runner() const {
    const auto& [wide, middle, narrow] = kernels_.runners;
    if (tape_.block != 0)
      return tape_.block == wide.block ? wide : tape_.block == middle.block ? middle : kernels_.longest;
    const std::size_t bytes = tape_.registers * sizeof(Real);
    if (count_ <= 2 * narrow.block || bytes * middle.block > (std::size_t{1} << 19)) return narrow;
    return count_ <= middle.block || bytes * wide.block > cache_budget ? middle : wide;
  }

  /// The length of the first dimension if it is swept, else 1. Each layer ends in a short block, which must not
  /// waste much.
  std::size_t count_layers() const {
    const std::size_t layers = arrays_.shape[0], layer = count_ / layers, block = runner_.block;
    const auto broadcast = [](const View& view) { return view.strides[0] == 0 || view.strides.back() == 0; };
    const bool repays = arrays_.shape.size() > 1 && 2 * ((layer + block - 1) / block * block) <= 3 * layer &&
                        std::any_of(arrays_.inputs.begin(), arrays_.inputs.end(), broadcast);
    return repays ? layers : 1;
  }

  bool has_rows(const View& view) const {
    return arrays_.shape.size() == 1 && view.single == (item == 4) && view.strides[0] > 0 &&
           view.strides[0] % item == 0 && reinterpret_cast<std::uintptr_t>(view.data) % sizeof(Real) == 0;
  }
  bool is_packed(const View& view) const {
    if (view.single != (item == 4)) return false;
    std::ptrdiff_t stride = item;
    for (std::size_t k = view.strides.size(); k-- > 0; stride *= static_cast<std::ptrdiff_t>(arrays_.shape[k])) {
      if (view.strides[k] != stride) return false;
    }
    return true;
  }
  static std::size_t pitch(const View& view) { return static_cast<std::size_t>(view.strides[0] / item); }
  static Real* row(const View& view, std::size_t i) { return reinterpret_cast<Real*>(view.data) + i * pitch(view); }

  /// How many of the first inputs are adjacent columns of one array, if several are.
  std::size_t count_row_inputs() const {
    const std::vector<View>& in = arrays_.inputs;
    std::size_t k = 0;
    while (k < in.size() && has_rows(in[k]) && in[k].strides == in[0].strides &&
           in[k].data == in[0].data + static_cast<std::ptrdiff_t>(k) * item) {
      ++k;
    }
    return k > 1 ? k : 0;
  }

  /// A short block repeats its last point, and so runs the same vector code as the others.
  void pad(std::size_t count, Real* values) const {
    if (count < runner_.block) kernels_.fill(values[count - 1], runner_.block - count, values + count);
  }

  void read_rows(std::size_t first, std::size_t count, Real* registers) const {
    if (row_inputs_ == 0) return;
    kernels_.split_rows(row(arrays_.inputs[0], first), pitch(arrays_.inputs[0]), row_inputs_, count, registers,
                        runner_.block, tape_.block != 0 ? 0 : fetch_distance);
    for (std::size_t k = 0; k < row_inputs_; ++k) pad(count, registers + k * runner_.block);
  }

  void read_level(std::size_t depth, Real* registers) const {
    for (const std::size_t k : level_) {
      const View& view = arrays_.inputs[k];
      const char* const from = view.data + static_cast<std::ptrdiff_t>(depth) * view.strides[0];
      (view.single ? read_run<float, Real> : read_run<double, Real>)(from, 0, runner_.block,
                                                                     registers + k * runner_.block);
    }
  }

  void read(const std::vector<std::size_t>& inputs, std::size_t first, std::size_t count, Real* registers) const {
    if (inputs.empty()) return;
    for_each_run(arrays_.shape, first, count, [&](const Run& run) {
      for (const std::size_t k : inputs) {
        const View& view = arrays_.inputs[k];
        Real* const to = registers + k * runner_.block + run.offset;
        (view.single ? read_run<float, Real> : read_run<double, Real>)(run.address(view), view.strides.back(),
                                                                       run.length, to);
      }
    });
    for (const std::size_t k : inputs) pad(count, registers + k * runner_.block);
  }

  void write(const std::vector<std::uint32_t>& outputs, std::size_t first, std::size_t count, Real* registers) const {
    const View& view = arrays_.output;
    const std::size_t fields = outputs.size();
    if (row_output_) {
      return kernels_.join_rows(registers, runner_.block, outputs.data(), fields, count, row(view, first), pitch(view));
    }
    for (std::size_t k = 0; k < fields; ++k) {
      Real* const values = registers + outputs[k] * runner_.block;
      const std::ptrdiff_t shift = static_cast<std::ptrdiff_t>(k) * arrays_.output_step;
      kernels_.deliver(values, count,
                       packed_output_ ? static_cast<void*>(view.data + shift + first * sizeof(Real)) : values);
      if (packed_output_) continue;
      for_each_run(arrays_.shape, first, count, [&](const Run& run) {
        (view.single ? write_run<float, Real> : write_run<double, Real>)(values + run.offset, run.length,
                                                                         run.address(view) + shift,
                                                                         view.strides.back());
      });
    }
  }

  /// One stream of cache lines for each output, then for each input. Adjacent columns share their lines out in turn.
  /// Returns how many streams move on from block to block.
  std::size_t look_ahead(std::size_t first, const Real* registers, Ahead* ahead) const {
    if (tape_.block == 0) return 0;
    std::fill_n(ahead, native_streams, Ahead{reinterpret_cast<std::uintptr_t>(registers), 0});
    if (arrays_.shape.size() != 1) return 0;
    const std::size_t fields = tape_.outputs.size(), vector = kernels_.lanes * sizeof(Real);
    const std::size_t streams = std::min(native_streams, fields + arrays_.inputs.size());
    for (std::size_t k = 0; k < streams; ++k) {
      const std::size_t column = k < fields ? k : k - fields;
      const bool adjacent = k < fields ? row_output_ : column < row_inputs_;
      const View& view = k < fields ? arrays_.output : arrays_.inputs[adjacent ? 0 : column];
      const std::size_t shift = adjacent ? vector : k < fields ? static_cast<std::size_t>(arrays_.output_step) : 0;
      const auto stride = static_cast<std::size_t>(view.strides[0]);
      ahead[k] = {reinterpret_cast<std::uintptr_t>(view.data) + first * stride + column * shift,
                  stride * kernels_.lanes};
    }
    return streams;
  }

  /// A sweep jumps through the output, which the processor does not foresee.
  void look_at_output(std::size_t first, Ahead* ahead) const {
    const std::uintptr_t address = reinterpret_cast<std::uintptr_t>(arrays_.output.data) + first * sizeof(Real);
    for (std::size_t k = 0; k < std::min(native_streams, tape_.outputs.size()); ++k) {
      ahead[k] = {address + k * static_cast<std::size_t>(arrays_.output_step), kernels_.lanes * sizeof(Real)};
    }
  }

  const Tape &tape_, &fallback_;
  const Arrays& arrays_;
  const KernelsOf<Real>& kernels_;
  std::size_t count_;
  typename KernelsOf<Real>::Runner runner_;
  std::size_t layers_, row_inputs_;
  bool row_output_, packed_output_;
  /// The other inputs that the tape reads: the same in all layers, one number for each layer, and the rest.
  std::vector<std::size_t> steady_, level_, varying_;
};

}  // namespace tensortoc::detail

// Runs a tape over all the points of a call, block by block, on threads.
#pragma once

#include "tensortoc/kernels/arrays.hpp"
#include "tensortoc/kernels/tape.hpp"
#include "tensortoc/kernels/threads.hpp"

namespace tensortoc::detail {

template <class Real>
class TapeRun {
 public:
  /// `arrays` has been coalesced, and holds at least one point.
  TapeRun(const Tape& tape, const Arrays& arrays)
      : tape_(tape),
        arrays_(arrays),
        kernels_(kernels<Real>()),
        count_(size_of(arrays.shape)),
        runner_(choose_runner()),
        row_inputs_(count_row_inputs()),
        row_output_(tape.outputs.size() > 1 && arrays.output_step == item && has_rows(arrays.output)),
        packed_output_(is_packed(arrays.output)) {}

  void run() const {
    const std::size_t block = runner_.block, fields = tape_.outputs.size();
    const double traffic = 4.0 * static_cast<double>(arrays_.inputs.size() + fields);
    const ParallelLoop loop((count_ + block - 1) / block,
                            (tape_.cost + traffic) * static_cast<double>(block) / static_cast<double>(kernels_.lanes),
                            arrays_.threads);
    // Threads lie pages apart: the prefetcher would otherwise pull one's registers into another's cache.
    const std::size_t page = 4096 / sizeof(Real),
                      used = tape_.registers * block + tape_.scratch_vectors * kernels_.lanes;
    const std::size_t share = loop.threads() == 1 ? used : (used / page + 2) * page;
    const Buffer<Real> memory(share * loop.threads());
    std::vector<const Real*> columns(row_output_ ? fields * loop.threads() : 0);
    for (std::size_t k = 0; k < columns.size(); ++k) {
      columns[k] = memory.data() + k / fields * share + tape_.outputs[k % fields] * block;
    }
    loop.run([&](std::size_t begin, std::size_t end, std::size_t thread) {
      Real* const registers = memory.data() + thread * share;
      Ahead ahead[native_streams];
      std::fill_n(ahead, tape_.block != 0 ? native_streams : 0, Ahead{reinterpret_cast<const char*>(registers), 0});
      for (std::size_t first = begin * block; first < end * block; first += block) {
        const std::size_t count = std::min(block, count_ - first);
        read(first, count, registers);
        if (tape_.block != 0) look_ahead(first + block, ahead);
        runner_.run(tape_.instructions.data(), tape_.series.data(), registers, registers + tape_.registers * block,
                    ahead);
        write(first, count, registers, row_output_ ? &columns[thread * fields] : nullptr);
      }
    });
  }

 private:
  static constexpr std::ptrdiff_t item = sizeof(Real);

  /// The widest block that is not mostly padding, and whose registers stay close to the processor.
  typename KernelsOf<Real>::Runner choose_runner() const {
    const auto& [wide, middle, narrow] = kernels_.runners;
    if (tape_.block != 0) return tape_.block == wide.block ? wide : middle;
    const std::size_t bytes = tape_.registers * sizeof(Real);
    if (count_ <= 2 * narrow.block || bytes * middle.block > (std::size_t{1} << 19)) return narrow;
    return count_ <= middle.block || bytes * wide.block > cache_budget ? middle : wide;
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

  /// A short last block repeats its last point, and so runs the same vector code as the others.
  void read(std::size_t first, std::size_t count, Real* registers) const {
    const std::size_t block = runner_.block;
    if (row_inputs_ > 0) {
      kernels_.split_rows(row(arrays_.inputs[0], first), pitch(arrays_.inputs[0]), row_inputs_, count, registers,
                          block);
    }
    const std::size_t inputs = arrays_.inputs.size();
    if (row_inputs_ < inputs) {
      for_each_run(arrays_.shape, first, count, [&](const Run& run) {
        for (std::size_t k = row_inputs_; k < inputs; ++k) {
          const View& view = arrays_.inputs[k];
          if (!tape_.reads[k]) continue;
          (view.single ? read_run<float, Real> : read_run<double, Real>)(run.address(view), view.strides.back(),
                                                                         run.length,
                                                                         registers + k * block + run.offset);
        }
      });
    }
    for (std::size_t k = 0; count < block && k < inputs; ++k) {
      if (tape_.reads[k]) kernels_.fill(registers[k * block + count - 1], block - count, registers + k * block + count);
    }
  }

  void write(std::size_t first, std::size_t count, Real* registers, const Real* const* columns) const {
    const View& view = arrays_.output;
    const std::size_t fields = tape_.outputs.size();
    if (columns != nullptr) return kernels_.join_rows(columns, fields, count, row(view, first), pitch(view));
    for (std::size_t k = 0; k < fields; ++k) {
      Real* const values = registers + tape_.outputs[k] * runner_.block;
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

  /// One stream of cache lines for each input, then for each output. Adjacent columns share their lines out in turn.
  void look_ahead(std::size_t first, Ahead* ahead) const {
    if (arrays_.shape.size() != 1 || first + runner_.block > count_) return;
    const std::size_t inputs = arrays_.inputs.size(), vector = kernels_.lanes * sizeof(Real);
    for (std::size_t k = 0; k < std::min(native_streams, inputs + tape_.outputs.size()); ++k) {
      const View& view = k >= inputs ? arrays_.output : arrays_.inputs[k < row_inputs_ ? 0 : k];
      const auto field = static_cast<std::ptrdiff_t>(k < inputs ? 0 : k - inputs);
      const std::ptrdiff_t shift =
          k < row_inputs_ ? static_cast<std::ptrdiff_t>(k * vector)
                          : field * (row_output_ ? static_cast<std::ptrdiff_t>(vector) : arrays_.output_step);
      ahead[k] = {view.data + static_cast<std::ptrdiff_t>(first) * view.strides[0] + shift,
                  static_cast<std::size_t>(view.strides[0]) * kernels_.lanes};
    }
  }

  const Tape& tape_;
  const Arrays& arrays_;
  const KernelsOf<Real>& kernels_;
  std::size_t count_;
  typename KernelsOf<Real>::Runner runner_;
  std::size_t row_inputs_;
  bool row_output_, packed_output_;
};

}  // namespace tensortoc::detail

// What a series node holds: its bases and coefficients, and what is known of their error.
#pragma once

#include "tensortoc/expression/node.hpp"
#include "tensortoc/expression/windows.hpp"
#include "tensortoc/lazy.hpp"

namespace tensortoc::detail {

/// sum over (i, j, ...) of coefficients[i, j, ...] * bases[0]_i(operand 0) * bases[1]_j(operand 1) * ...
struct Series final : Payload {
  using LineMap = std::function<void(const std::vector<Wide>&, std::vector<Wide>&)>;

  std::vector<Basis> bases;
  std::vector<double> coefficients;  ///< row-major
  double accuracy = 0;               ///< how far the series may be, anywhere, from the data that it stands for
  std::vector<double> errors;        ///< of a table: empty, or how far each coefficient may be off
  Lazy<std::shared_ptr<const void>> compiled;  ///< the form that the kernels read, shared by all tapes

  Series() = default;
  Series(std::vector<Basis> along, std::vector<double> values)
      : bases(std::move(along)), coefficients(std::move(values)) {}

  std::uint64_t hash() const override { return mix(bases.size(), sampled_hash(coefficients)); }
  bool equals(const Payload& other) const override {
    const auto& series = static_cast<const Series&>(other);
    return bases == series.bases && accuracy == series.accuracy && coefficients == series.coefficients &&
           errors == series.errors;
  }

  bool has_pieces() const override { return is_spline(); }

  bool is_spline() const { return bases[0].kind == Basis::Kind::Spline; }

  std::vector<std::size_t> shape() const {
    std::vector<std::size_t> sizes;
    sizes.reserve(bases.size());
    for (const Basis& basis : bases) sizes.push_back(basis.size);
    return sizes;
  }

  Lines lines(std::size_t dimension) const { return {shape(), dimension}; }

  /// The series with `map` applied to each line of coefficients along one dimension. It keeps `accuracy`, not `errors`.
  Series mapped(std::size_t dimension, const Basis& basis, const LineMap& map) const {
    const Lines from = lines(dimension), to = from.resized(basis.size);
    Series result({}, std::vector<double>(to.entries()));
    for (std::size_t k = 0; k < bases.size(); ++k) result.bases.push_back(k == dimension ? basis : bases[k]);
    result.accuracy = accuracy;
    std::vector<Wide> in(from.size), out(to.size);
    for (std::size_t line = 0; line < from.outer * from.inner; ++line) {
      const std::size_t o = line / from.inner, i = line % from.inner;
      if (line % 4096 == 4095) poll_interrupt();
      for (std::size_t k = 0; k < from.size; ++k) in[k] = coefficients[from.index(o, k, i)];
      std::fill(out.begin(), out.end(), 0);
      map(in, out);
      for (std::size_t k = 0; k < to.size; ++k) result.coefficients[to.index(o, k, i)] = static_cast<double>(out[k]);
    }
    return result;
  }
};

/// Each line's sum with these weights. The zeros at their ends, which are most of a spline's, cost nothing.
inline std::vector<double> summed(const std::vector<double>& values, const Lines& lines,
                                  const std::vector<Wide>& weights) {
  std::size_t first = 0, end = lines.size;
  while (first < end && weights[first] == 0) ++first;
  while (first < end && weights[end - 1] == 0) --end;
  std::vector<double> sums(lines.outer * lines.inner);
  lines.resized(1).each([&](std::size_t o, std::size_t, std::size_t i) {
    Wide sum = 0;
    for (std::size_t k = first; k < end; ++k) sum += weights[k] * values[lines.index(o, k, i)];
    sums[o * lines.inner + i] = static_cast<double>(sum);
  });
  return sums;
}

}  // namespace tensortoc::detail

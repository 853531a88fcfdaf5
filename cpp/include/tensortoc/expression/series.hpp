// Tensor-product series and splines as nodes. Derivatives, restrictions and integrals act on the coefficients.
#pragma once

#include "tensortoc/expression/arithmetic.hpp"
#include "tensortoc/expression/basis.hpp"

namespace tensortoc {
namespace detail {

/// sum over (i, j, ...) of coefficients[i, j, ...] * bases[0]_i(operand 0) * bases[1]_j(operand 1) * ...
struct Series final : Payload {
  using LineMap = std::function<void(const std::vector<Wide>&, std::vector<Wide>&)>;

  std::vector<Basis> bases;
  std::vector<double> coefficients;  ///< row-major
  double accuracy = 0;               ///< how far the series may be from the data that it stands for

  std::uint64_t hash() const override {
    std::uint64_t sum = bases.size();
    const std::size_t step = (coefficients.size() / 1024) | 1;  // a sample will do: equals decides
    for (std::size_t i = 0; i < coefficients.size(); i += step) sum = mix(sum, bits_of(coefficients[i]));
    return sum;
  }
  bool equals(const Payload& other) const override {
    const auto& series = static_cast<const Series&>(other);
    return bases == series.bases && accuracy == series.accuracy && coefficients == series.coefficients;
  }

  bool has_pieces() const override { return is_spline(); }

  bool is_spline() const { return bases[0].kind == Basis::Kind::Spline; }

  /// The series with `map` applied to each line of coefficients along one dimension.
  Series mapped(std::size_t dimension, const Basis& basis, const LineMap& map) const {
    const std::size_t from = bases[dimension].size, to = basis.size;
    std::size_t inner = 1;
    for (std::size_t k = dimension + 1; k < bases.size(); ++k) inner *= bases[k].size;
    const std::size_t outer = coefficients.size() / (from * inner);
    Series result;
    result.bases = bases;
    result.bases[dimension] = basis;
    result.accuracy = accuracy;
    result.coefficients.resize(outer * to * inner);
    std::vector<Wide> in(from), out(to);
    for (std::size_t line = 0; line < outer * inner; ++line) {
      const std::size_t o = line / inner, i = line % inner;
      if (line % 4096 == 4095) poll_interrupt();
      for (std::size_t k = 0; k < from; ++k) in[k] = coefficients[(o * from + k) * inner + i];
      std::fill(out.begin(), out.end(), 0);
      map(in, out);
      for (std::size_t k = 0; k < to; ++k) result.coefficients[(o * to + k) * inner + i] = static_cast<double>(out[k]);
    }
    return result;
  }

  /// The series without one dimension, which is summed with these weights.
  Series contracted(std::size_t dimension, const std::vector<Wide>& weights) const {
    Series result = mapped(dimension, Basis{}, [&](const std::vector<Wide>& in, std::vector<Wide>& out) {
      Wide sum = 0;
      for (std::size_t k = 0; k < in.size(); ++k) sum += weights[k] * in[k];
      out[0] = sum;
    });
    result.bases.erase(result.bases.begin() + static_cast<std::ptrdiff_t>(dimension));
    return result;
  }

  Series differentiated(std::size_t dimension) const {
    const Basis& basis = bases[dimension];
    Series result = mapped(dimension, basis.differentiated(),
                           [&](const std::vector<Wide>& in, std::vector<Wide>& out) { basis.differentiate(in, out); });
    result.accuracy *= basis.error_growth();
    return result;
  }
};

/// The series at these arguments. Constant arguments are summed out at once.
inline Field series_field(Series series, std::vector<Field> arguments) {
  for (std::size_t k = arguments.size(); k-- > 0;) {
    const Basis& basis = series.bases[k];
    if (!is_constant(arguments[k]) && basis.size > 1) continue;
    series = series.contracted(k, basis.size > 1 ? basis.values(arguments[k]->value) : std::vector<Wide>{1});
    arguments.erase(arguments.begin() + static_cast<std::ptrdiff_t>(k));
  }
  const auto& all = series.coefficients;
  if (arguments.empty()) return all[0];
  if (series.accuracy == 0 && std::all_of(all.begin(), all.end(), [](double c) { return c == 0; })) return 0.0;
  if (!std::all_of(all.begin(), all.end(), [](double c) { return std::isfinite(c); })) return std::nan("");
  return make_field_from(Op::Series, arguments, std::make_shared<Series>(std::move(series)));
}

/// series_field, for parts that come from outside the library.
inline Field checked_series(std::vector<Basis> bases, std::vector<double> coefficients, std::vector<Field> arguments,
                            double accuracy = 0) {
  if (bases.size() != arguments.size()) throw Error("A series needs one dimension of coefficients for each axis.");
  double count = 1;
  for (const Basis& basis : bases) {
    basis.validate();
    if ((basis.kind == Basis::Kind::Spline) != (bases[0].kind == Basis::Kind::Spline)) {
      throw Error("A series is a spline along all of its axes or along none.");
    }
    count *= static_cast<double>(basis.size);
  }
  if (count != static_cast<double>(coefficients.size())) throw Error("A series' coefficients do not match its shape.");
  if (!std::all_of(coefficients.begin(), coefficients.end(), [](double c) { return std::isfinite(c); })) {
    throw Error("The coefficients of a series must be finite.");
  }
  if (!(accuracy >= 0)) throw Error("The accuracy of a series cannot be negative.");
  Series series;
  series.bases = std::move(bases);
  series.coefficients = std::move(coefficients);
  series.accuracy = accuracy;
  return series_field(std::move(series), std::move(arguments));
}

inline Field uniform_series(Basis::Kind kind, std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                            const std::vector<Axis>& axes) {
  if (shape.size() != axes.size()) throw Error("A series needs one dimension of coefficients for each axis.");
  std::vector<Basis> bases;
  bases.reserve(axes.size());
  for (std::size_t k = 0; k < axes.size(); ++k) bases.push_back({kind, axes[k].lo(), axes[k].hi(), shape[k]});
  return checked_series(std::move(bases), std::move(coefficients), as_fields(axes));
}

/// The one dimension of a series node whose argument is the axis, if no other depends on it; else the operand count.
inline std::size_t sole_dimension(const Field& f, const Axis& axis) {
  const std::vector<Field> arguments = operands(f);
  const auto count =
      std::count_if(arguments.begin(), arguments.end(), [&](const Field& a) { return a.depends_on(axis); });
  return count == 1 ? index_of(arguments, axis) : arguments.size();
}

}  // namespace detail

/// The Chebyshev series over the axes' ranges, with row-major coefficients of the given shape.
inline Field chebyshev(std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                       const std::vector<Axis>& axes) {
  return detail::uniform_series(detail::Basis::Kind::Chebyshev, std::move(coefficients), shape, axes);
}

/// The Fourier series whose periods are the axes' ranges; along each axis the order is 1, cos a, sin a, cos 2a, ...
inline Field fourier(std::vector<double> coefficients, const std::vector<std::size_t>& shape,
                     const std::vector<Axis>& axes) {
  return detail::uniform_series(detail::Basis::Kind::Fourier, std::move(coefficients), shape, axes);
}

}  // namespace tensortoc

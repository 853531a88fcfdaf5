// A spline in the form that the kernels read; SplineAxis describes it. It is made once, and shared by all tapes.
#pragma once

#include "tensortoc/expression/series_data.hpp"
#include "tensortoc/expression/spline_pieces.hpp"
#include "tensortoc/kernels/dispatch.hpp"

namespace tensortoc::detail {

/// What an Op::Piece node holds. Such nodes exist only in a lowered graph.
struct AxisPieces final : Payload {
  Pieces pieces;

  explicit AxisPieces(Pieces given) : pieces(std::move(given)) {}
  std::uint64_t hash() const override { return sampled_hash(pieces.breaks()); }
  bool equals(const Payload& other) const override {
    return pieces.breaks() == static_cast<const AxisPieces&>(other).pieces.breaks();
  }
};

/// With one axis, each piece holds its own polynomial. With several, that would take (degree + 1)^n numbers for each
/// cell and push a table out of the cache, so the coefficients stay as they are, and each piece holds its B-splines.
class CompiledSpline {
 public:
  static const CompiledSpline& of(const Series& series) {
    const auto make = [&]() -> std::shared_ptr<const void> { return std::make_shared<CompiledSpline>(series); };
    return *static_cast<const CompiledSpline*>(series.compiled.get(make).get());
  }

  explicit CompiledSpline(const Series& series) {
    const bool single = series.bases.size() == 1;
    for (std::size_t k = 0; k < series.bases.size(); ++k) {
      SplinePieces spline(series.bases[k]);
      const std::size_t width = spline.degree() + 1, stride = series.lines(k).inner, count = spline.pieces().count();
      const std::size_t size = single ? spline_padded(3 + width) : spline_lanes + width * spline_padded(width);
      double* const records = records_.emplace_back(count * size).data();
      for (std::size_t piece = 0; piece < count; ++piece) {
        if (piece % 16384 == 16383) poll_interrupt();
        double* const record = records + piece * size;
        std::fill_n(record, size, 0.0);
        record[0] = spline.pieces().left(piece);
        record[1] = 1 / (spline.pieces().right(piece) - record[0]);
        single ? write_polynomial(spline, piece, series.coefficients, record)
               : write_basis(spline, piece, stride, record);
      }
      axes_.push_back({spline.degree(), records, size, stride, 0, 0});
      pieces_.push_back(std::make_shared<AxisPieces>(std::move(spline).pieces()));
    }
    if (single) return;
    coefficients_.reserve(series.coefficients.size() + spline_lanes);
    coefficients_.assign(series.coefficients.begin(), series.coefficients.end());
    coefficients_.resize(coefficients_.size() + spline_lanes);
  }

  const std::shared_ptr<const Payload>& pieces(std::size_t dimension) const { return pieces_[dimension]; }
  const std::vector<SplineAxis>& axes() const { return axes_; }
  const double* coefficients() const { return coefficients_.data(); }

 private:
  /// Writes the b_k, `stride` apart, of control values less a constant.
  static void write_terms(const double* control, std::size_t degree, double constant, double* terms,
                          std::size_t stride) {
    std::size_t binomial = 1;
    for (std::size_t k = 0; k <= degree; binomial = binomial * (degree - k) / (k + 1), ++k)
      terms[k * stride] = static_cast<double>(binomial) * (control[k] - constant);
  }

  /// The constant is the value nearest to zero that the control values span. A flat piece is then exactly flat, and
  /// rounding cannot change the sign of a piece that has only one.
  static void write_polynomial(const SplinePieces& spline, std::size_t piece, const std::vector<double>& coefficients,
                               double* record) {
    double control[limits::spline_degree + 1];
    double* const end = std::copy_n(&coefficients[spline.first(piece)], spline.degree() + 1, control);
    spline.to_control_values(piece, control);
    const auto [least, most] = std::minmax_element(control, end);
    record[2] = std::clamp(0.0, *least, *most);
    write_terms(control, spline.degree(), record[2], record + 3, 1);
  }

  static void write_basis(const SplinePieces& spline, std::size_t piece, std::size_t stride, double* record) {
    const std::uint64_t offset = spline.first(piece) * stride;
    std::memcpy(record + 2, &offset, sizeof offset);
    for (std::size_t j = 0; j <= spline.degree(); ++j) {
      double control[limits::spline_degree + 1] = {};
      control[j] = 1;
      spline.to_control_values(piece, control);
      write_terms(control, spline.degree(), 0, record + spline_lanes + j, spline_padded(spline.degree() + 1));
    }
  }

  std::vector<std::shared_ptr<const Payload>> pieces_;
  std::vector<SplineAxis> axes_;
  std::vector<Buffer<double>> records_;
  std::vector<double> coefficients_;
};

}  // namespace tensortoc::detail

// Interpolation at Chebyshev's nodes: the nodes, and the cosine transform from values there to coefficients.
#pragma once

#include "tensortoc/data/fourier_transform.hpp"
#include "tensortoc/expression/windows.hpp"

namespace tensortoc::detail {

/// The place in [lo, hi] that stands for t in [-1, 1].
inline double placed(double lo, double hi, double t) { return std::clamp(lo / 2 + hi / 2 + (hi - lo) / 2 * t, lo, hi); }

/// The zeros of T_count over [lo, hi], descending. They avoid the ends, and an even count avoids the middle too:
/// there formulas are often 0 / 0.
inline std::vector<double> chebyshev_nodes(double lo, double hi, std::size_t count) {
  std::vector<double> nodes(count);
  const auto n = static_cast<double>(count);
  for (std::size_t j = 0; j < count; ++j)
    nodes[j] = placed(lo, hi, std::sin(static_cast<double>(pi) * (n - 1 - 2 * static_cast<double>(j)) / (2 * n)));
  return nodes;
}

/// The matrix C_kj = (k == 0 ? 1 : 2) / n * cos(pi k (2 j + 1) / (2 n)), which takes values at the nodes to
/// coefficients. With the even entries in order and then the odd ones reversed, it is the real part of a rotated
/// Fourier transform (Makhoul). Four lines go together, as the real and imaginary parts of two lanes.
class CosineTransform {
 public:
  explicit CosineTransform(std::size_t size) : size_(size), fourier_(size), line_(size), spectrum_(size) {}

  /// Multiplies each line of the array by C, or by its transpose.
  void operator()(double* array, const Lines& lines, bool transposed) {
    const std::size_t count = lines.outer * lines.inner;
    for (std::size_t first = 0, done = 0; first < count; first += 4) {
      done += size_;
      if (done >= std::size_t{1} << 18) done = 0, poll_interrupt();
      double* starts[4];
      for (std::size_t l = 0; l < 4; ++l) {
        const std::size_t line = std::min(first + l, count - 1);
        starts[l] = array + lines.index(line / lines.inner, 0, line % lines.inner);
      }
      for (std::size_t j = 0, at = 0; j < size_; ++j, at += lines.inner)
        line_[j] = {TwoLanes{starts[0][at], starts[1][at]}, TwoLanes{starts[2][at], starts[3][at]}};
      transposed ? to_weights() : to_coefficients();
      for (std::size_t j = 0, at = 0; j < size_; ++j, at += lines.inner) {
        starts[3][at] = line_[j].im[1], starts[2][at] = line_[j].im[0];
        starts[1][at] = line_[j].re[1], starts[0][at] = line_[j].re[0];
      }
    }
  }

 private:
  std::size_t shuffled(std::size_t j) const { return j % 2 == 0 ? j / 2 : size_ - 1 - j / 2; }

  void to_coefficients() {
    const double scale = 1 / static_cast<double>(size_);
    for (std::size_t j = 0; j < size_; ++j) spectrum_[shuffled(j)] = line_[j] * scale;
    fourier_(spectrum_);
    line_[0] = spectrum_[0];
    for (std::size_t k = 1; k < size_; ++k) {
      const Rotation turn = fourier_.rotation(k);
      line_[k] = spectrum_[k] * turn + spectrum_[size_ - k] * turn.conjugate();
    }
  }

  void to_weights() {
    const double scale = 1 / static_cast<double>(size_);
    spectrum_[0] = line_[0];
    for (std::size_t k = 1; k < size_; ++k)
      spectrum_[k] = line_[k] * fourier_.rotation(k) + line_[size_ - k] * fourier_.rotation(size_ - k).conjugate();
    fourier_(spectrum_);
    for (std::size_t j = 0; j < size_; ++j) line_[j] = spectrum_[shuffled(j)] * scale;
  }

  std::size_t size_;
  FourierTransform fourier_;
  FourierTransform::Sequence line_, spectrum_;
};

/// Along one dimension, turns values at chebyshev_nodes into the coefficients of the polynomial through them.
inline void to_chebyshev_coefficients(double* array, const Lines& lines) {
  if (lines.size > 1) CosineTransform(lines.size)(array, lines, false);
}

/// Along one dimension, turns what a functional gives for each T_k into its weights at chebyshev_nodes.
inline void to_chebyshev_weights(double* array, const Lines& lines) {
  if (lines.size > 1) CosineTransform(lines.size)(array, lines, true);
}

}  // namespace tensortoc::detail

// The discrete Fourier transform of any length, in O(n log n), on two sequences at a time.
#pragma once

#include <cmath>
#include <memory>
#include <vector>

#include "tensortoc/expression/wide.hpp"

namespace tensortoc::detail {

using TwoLanes = double __attribute__((vector_size(16)));

struct Rotation {
  double re, im;
  Rotation conjugate() const { return {re, -im}; }
};

/// One complex number of each of two sequences.
struct ComplexLanes {
  TwoLanes re, im;

  ComplexLanes operator+(const ComplexLanes& b) const { return {re + b.re, im + b.im}; }
  ComplexLanes operator-(const ComplexLanes& b) const { return {re - b.re, im - b.im}; }
  ComplexLanes operator*(double b) const { return {re * b, im * b}; }
  ComplexLanes operator*(const Rotation& b) const { return {re * b.re - im * b.im, re * b.im + im * b.re}; }
  ComplexLanes times_i() const { return {-im, re}; }
  ComplexLanes conjugate() const { return {re, -im}; }
};

/// out_k = sum over j of in_j exp(-2 pi i j k / n). It holds its own work space, so each thread needs its own.
class FourierTransform {
 public:
  using Sequence = std::vector<ComplexLanes>;

  explicit FourierTransform(std::size_t size) : size_(size), cosines_(size + 1) {
    const auto step = static_cast<double>(pi / (2 * static_cast<Wide>(size)));
    for (std::size_t j = 0; 2 * j <= size; ++j) {
      cosines_[size - j] = std::sin(step * static_cast<double>(j));
      cosines_[j] = std::cos(step * static_cast<double>(j));
    }
    std::size_t rest = size;
    for (; rest % 4 == 0; rest /= 4) radices_.push_back(4);
    for (std::size_t p = 2; p <= largest_radix; ++p) {
      for (; rest % p == 0; rest /= p) radices_.push_back(p);
    }
    if (rest > 1) {
      prepare_convolution();
      return;
    }
    work_.resize(size);
    roots_.reserve(size);
    for (std::size_t j = 0; j < size; ++j) roots_.push_back(rotation(4 * j));
  }

  /// exp(-i pi j / (2 n)), for j below 4 n.
  Rotation rotation(std::size_t j) const {
    if (j > 2 * size_) return rotation(4 * size_ - j).conjugate();
    if (j > size_) return {-cosines_[2 * size_ - j], -cosines_[j - size_]};
    return {cosines_[j], -cosines_[size_ - j]};
  }

  void operator()(Sequence& values) {
    if (padded_) return convolve(values);
    std::size_t stride = 1;
    for (const std::size_t radix : radices_) {
      pass(radix, stride, values.data(), work_.data());
      values.swap(work_);
      stride *= radix;
    }
  }

 private:
  static constexpr std::size_t largest_radix =
      61;  ///< a pass costs its radix, and beyond this a convolution is cheaper

  /// One step of Stockham's algorithm: `stride` interleaved transforms become `radix` times as many shorter ones.
  void pass(std::size_t radix, std::size_t stride, const ComplexLanes* in, ComplexLanes* out) const {
    const std::size_t apart = size_ / radix;
    for (std::size_t turn = 0; turn < apart; turn += stride) {
      for (std::size_t q = 0; q < stride; ++q) {
        const ComplexLanes* const a = in + turn + q;
        ComplexLanes* const b = out + radix * turn + q;
        if (radix == 4) {
          const ComplexLanes even = a[0] + a[2 * apart], odd = a[apart] + a[3 * apart];
          const ComplexLanes real = a[0] - a[2 * apart], imaginary = (a[apart] - a[3 * apart]).times_i();
          b[0] = even + odd;
          b[stride] = (real - imaginary) * roots_[turn];
          b[2 * stride] = (even - odd) * roots_[2 * turn];
          b[3 * stride] = (real + imaginary) * roots_[3 * turn];
        } else if (radix == 2) {
          b[0] = a[0] + a[apart];
          b[stride] = (a[0] - a[apart]) * roots_[turn];
        } else {
          odd_butterfly(radix, a, apart, b, stride, turn);
        }
      }
    }
  }

  /// It works on differences from the first entry, so that a constant leaves exact zeros.
  void odd_butterfly(std::size_t radix, const ComplexLanes* a, std::size_t apart, ComplexLanes* b, std::size_t stride,
                     std::size_t turn) const {
    ComplexLanes sums[largest_radix / 2 + 1], differences[largest_radix / 2 + 1], total = a[0];
    for (std::size_t j = 1; 2 * j < radix; ++j) {
      const ComplexLanes sum = a[j * apart] + a[(radix - j) * apart];
      total = total + sum;
      sums[j] = sum - a[0] * 2;
      differences[j] = a[j * apart] - a[(radix - j) * apart];
    }
    b[0] = total;
    for (std::size_t k = 1; 2 * k < radix; ++k) {
      ComplexLanes real{}, imaginary{};
      for (std::size_t j = 1, angle = 0; 2 * j < radix; ++j) {
        angle += k * apart;
        angle -= angle >= size_ ? size_ : 0;
        real = real + sums[j] * roots_[angle].re;
        imaginary = imaginary + differences[j] * roots_[angle].im;
      }
      b[k * stride] = (real + imaginary.times_i()) * roots_[k * turn];
      b[(radix - k) * stride] = (real - imaginary.times_i()) * roots_[(radix - k) * turn];
    }
  }

  /// Bluestein's way: since 2 j k = j^2 + k^2 - (k - j)^2, the transform is a convolution with exp(i pi j^2 / n).
  void prepare_convolution() {
    std::size_t length = 1;
    while (length < 2 * size_ - 1) length *= 2;
    padded_ = std::make_unique<FourierTransform>(length);
    work_.resize(length);
    for (std::size_t j = 0; j < size_; ++j) {
      roots_.push_back(rotation(2 * j * j % (4 * size_)));
      work_[j] = work_[(length - j) % length] = {TwoLanes{roots_[j].re}, TwoLanes{-roots_[j].im}};
    }
    (*padded_)(work_);
    const double scale = 1 / static_cast<double>(length);
    for (const ComplexLanes& entry : work_) kernel_.push_back({entry.re[0] * scale, entry.im[0] * scale});
  }

  /// The mean is taken out first, so that its rounding errors do not reach the other entries.
  void convolve(Sequence& values) {
    ComplexLanes sum{};
    for (const ComplexLanes& value : values) sum = sum + (value - values[0]);
    const ComplexLanes mean = values[0] + sum * (1 / static_cast<double>(size_));
    for (std::size_t j = 0; j < work_.size(); ++j)
      work_[j] = j < size_ ? (values[j] - mean) * roots_[j] : ComplexLanes{};
    (*padded_)(work_);
    for (std::size_t j = 0; j < work_.size(); ++j) work_[j] = (work_[j] * kernel_[j]).conjugate();
    (*padded_)(work_);
    for (std::size_t j = 0; j < size_; ++j) values[j] = work_[j].conjugate() * roots_[j];
    values[0] = values[0] + mean * static_cast<double>(size_);
  }

  std::size_t size_;
  std::vector<double> cosines_;  ///< of pi j / (2 n)
  std::vector<std::size_t> radices_;
  std::vector<Rotation> roots_;               ///< exp(-2 pi i j / n); for a convolution, exp(-i pi j^2 / n)
  std::unique_ptr<FourierTransform> padded_;  ///< for a convolution
  std::vector<Rotation> kernel_;              ///< the convolution's, transformed
  Sequence work_;
};

}  // namespace tensortoc::detail

// Strided views of the arrays that a tape reads and writes, and copies between them and its registers.
#pragma once

#include <cstring>
#include <vector>

#include "tensortoc/kernels/dispatch.hpp"

namespace tensortoc::detail {

using Shape = std::vector<std::size_t>;

inline std::size_t size_of(const Shape& shape) {
  std::size_t size = 1;
  for (const std::size_t length : shape) size *= length;
  return size;
}

/// One value for each point of a shape. It need not be aligned; a stride of 0 broadcasts.
struct View {
  char* data = nullptr;
  bool single = false;                       ///< float32 rather than float64
  std::vector<std::ptrdiff_t> strides = {};  ///< in bytes

  template <class Real>
  static View of(const Real* values, const Shape& shape, std::size_t step = 1) {
    View view{reinterpret_cast<char*>(const_cast<Real*>(values)), sizeof(Real) == 4,
              std::vector<std::ptrdiff_t>(shape.size())};
    for (std::size_t k = shape.size(); k-- > 0; step *= shape[k])
      view.strides[k] = static_cast<std::ptrdiff_t>(step * sizeof(Real));
    return view;
  }
};

/// The arrays of one call.
struct Arrays {
  Shape shape;
  std::vector<View> inputs;
  View output;                     ///< of the first field
  std::ptrdiff_t output_step = 0;  ///< bytes from one field's output to the next one's
  int threads = 0;

  /// Merges the dimensions that every view steps through evenly. At least one is left.
  void coalesce() {
    const auto each = [this](const auto& act) {
      for (View& view : inputs) act(view.strides);
      act(output.strides);
    };
    if (shape.empty()) {
      shape = {1};
      each([](auto& strides) { strides = {0}; });
    }
    for (std::size_t k = shape.size() - 1; k > 0; --k) {
      bool even = true;
      each([&](auto& strides) { even = even && strides[k - 1] == strides[k] * static_cast<std::ptrdiff_t>(shape[k]); });
      if (!even && shape[k] != 1 && shape[k - 1] != 1) continue;
      const auto gone = static_cast<std::ptrdiff_t>(shape[k] == 1 ? k : k - 1);
      each([&](auto& strides) { strides.erase(strides.begin() + gone); });
      shape[k - 1] *= shape[k];
      shape.erase(shape.begin() + static_cast<std::ptrdiff_t>(k));
    }
  }
};

/// Calls copy(address, offset, length) for each run along the last dimension, of `count` points from `first` on.
template <class Copy>
void for_each_run(const Shape& shape, const View& view, std::size_t first, std::size_t count, const Copy& copy) {
  if (shape.size() == 1) return copy(view.data + static_cast<std::ptrdiff_t>(first) * view.strides[0], 0, count);
  for (std::size_t done = 0; done < count;) {
    char* address = view.data;
    std::size_t rest = first + done, length = 0;
    for (std::size_t k = shape.size(); k-- > 0;) {
      const std::size_t index = k == 0 ? rest : rest % shape[k];
      if (k > 0) rest /= shape[k];
      if (length == 0) length = std::min(count - done, shape[k] - index);
      address += static_cast<std::ptrdiff_t>(index) * view.strides[k];
    }
    copy(address, done, length);
    done += length;
  }
}

template <class Stored, class Real>
void read_run(const char* from, std::ptrdiff_t stride, std::size_t length, Real* to) {
  const auto at = [&](std::size_t i) {
    Stored value = 0;
    std::memcpy(&value, from + static_cast<std::ptrdiff_t>(i) * stride, sizeof value);
    return static_cast<Real>(value);
  };
  if (std::is_same_v<Stored, Real> && stride == sizeof(Real)) {
    std::memcpy(to, from, length * sizeof(Real));
  } else if (stride == 0) {
    std::fill_n(to, length, at(0));
  } else {
    for (std::size_t i = 0; i < length; ++i) to[i] = at(i);
  }
}

template <class Real>
void read_view(const Shape& shape, const View& view, std::size_t first, std::size_t count, Real* to) {
  for_each_run(shape, view, first, count, [&](const char* from, std::size_t offset, std::size_t length) {
    (view.single ? read_run<float, Real> : read_run<double, Real>)(from, view.strides.back(), length, to + offset);
  });
}

/// Writes to the view moved on by `shift` bytes. The view has the precision of Real.
template <class Real>
void write_view(const Shape& shape, const View& view, std::ptrdiff_t shift, std::size_t first, std::size_t count,
                const Real* from) {
  const std::ptrdiff_t stride = view.strides.back();
  for_each_run(shape, view, first, count, [&](char* to, std::size_t offset, std::size_t length) {
    if (stride == sizeof(Real)) {
      std::memcpy(to + shift, from + offset, length * sizeof(Real));
      return;
    }
    for (std::size_t i = 0; i < length; ++i) {
      std::memcpy(to + shift + static_cast<std::ptrdiff_t>(i) * stride, from + offset + i, sizeof(Real));
    }
  });
}

}  // namespace tensortoc::detail

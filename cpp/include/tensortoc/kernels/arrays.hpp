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

/// A stretch of points along the last dimension, `offset` points into a block.
struct Run {
  const std::size_t* index;  ///< of its first point
  std::size_t offset, length;

  char* address(const View& view) const {
    char* start = view.data;
    for (std::size_t k = 0; k < view.strides.size(); ++k)
      start += static_cast<std::ptrdiff_t>(index[k]) * view.strides[k];
    return start;
  }
};

/// Calls act(run) for each run of the `count` points from `first` on.
template <class Act>
void for_each_run(const Shape& shape, std::size_t first, std::size_t count, const Act& act) {
  std::size_t index[64];  // each dimension that is left after coalescing at least doubles the size
  const std::size_t last = shape.size() - 1;
  for (std::size_t k = last; k > 0; first /= shape[k--]) index[k] = first % shape[k];
  index[0] = first;
  for (std::size_t done = 0; done < count;) {
    const std::size_t length = std::min(count - done, shape[last] - index[last]);
    act(Run{index, done, length});
    done += length;
    index[last] += length;
    for (std::size_t k = last; k > 0 && index[k] == shape[k]; ++index[--k]) index[k] = 0;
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
    kernels<Real>().fill(at(0), length, to);
  } else {
    for (std::size_t i = 0; i < length; ++i) to[i] = at(i);
  }
}

template <class Stored, class Real>
void write_run(const Real* from, std::size_t length, char* to, std::ptrdiff_t stride) {
  for (std::size_t i = 0; i < length; ++i) {
    const auto value = static_cast<Stored>(from[i]);
    std::memcpy(to + static_cast<std::ptrdiff_t>(i) * stride, &value, sizeof value);
  }
}

}  // namespace tensortoc::detail

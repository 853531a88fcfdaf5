// Moves values between arrays, which hold rows of points, and registers, which hold columns.
#pragma once

#include <cstring>
#include <limits>

#include "tensortoc/kernels/simd/common.hpp"

namespace tensortoc::detail::simd {

/// Lane i of the result is lane `Pattern::from(i)` of a and b laid end to end. xsimd::shuffle will not do: it takes
/// some of these patterns for a zip, and returns other lanes.
template <class Pattern, class B, std::size_t... I>
TENSORTOC_INLINE B shuffled(B a, B b, std::index_sequence<I...>) {
#if defined(__clang__)
  return __builtin_shufflevector(a.data, b.data, Pattern::from(I, B::size)...);
#else
  using Lane = xsimd::as_integer_t<typename B::value_type>;
  using Lanes [[gnu::vector_size(sizeof(B))]] = Lane;
  return __builtin_shuffle(a.data, b.data, Lanes{static_cast<Lane>(Pattern::from(I, B::size))...});
#endif
}

template <class Pattern, class B>
TENSORTOC_INLINE B shuffled(B a, B b) {
  return shuffled<Pattern>(a, b, std::make_index_sequence<B::size>{});
}

/// Exchanges runs of `Run` lanes between two vectors: one stage of a transpose.
template <std::size_t Run, bool Upper>
struct Exchange {
  static constexpr std::size_t from(std::size_t i, std::size_t size) {
    return (i & Run) != 0 ? size + i - (Upper ? 0 : Run) : i + (Upper ? Run : 0);
  }
};

template <class B, std::size_t Run = B::size / 2>
TENSORTOC_INLINE void transpose(B (&square)[B::size]) {
  if constexpr (Run > 0) {
    TENSORTOC_UNROLL for (std::size_t i = 0; i < B::size; ++i) {
      if ((i & Run) != 0) continue;
      const B a = square[i], b = square[i + Run];
      square[i] = shuffled<Exchange<Run, false>>(a, b);
      square[i + Run] = shuffled<Exchange<Run, true>>(a, b);
    }
    transpose<B, Run / 2>(square);
  }
}

/// Merges vector `Part` of a run of rows, each `Width` long, into the vector that collects column `Column`.
template <std::size_t Width, std::size_t Column, std::size_t Part>
struct Collect {
  static constexpr std::size_t from(std::size_t i, std::size_t size) {
    const std::size_t place = i * Width + Column;
    return place / size == Part ? size + place % size : Part == 1 && place < size ? place : i;
  }
};

template <class B, std::size_t Width, std::size_t Column, std::size_t Part = 1>
TENSORTOC_INLINE B collected(const B (&parts)[Width], B column) {
  if constexpr (Part == Width) {
    return column;
  } else {
    return collected<B, Width, Column, Part + 1>(parts, shuffled<Collect<Width, Column, Part>>(column, parts[Part]));
  }
}

/// Asks for a later part of the array with each load, which hides the memory's latency behind the arithmetic.
template <class B, class Real>
TENSORTOC_INLINE B load_fetching(const Real* from, std::size_t distance) {
  prefetch(from, distance);
  return B::load_unaligned(from);
}

template <class B, class Real, std::size_t... Column>
TENSORTOC_INLINE void split_narrow(const Real* rows, std::size_t count, Real* columns, std::size_t pitch,
                                   std::size_t distance, std::index_sequence<Column...>) {
  constexpr std::size_t width = sizeof...(Column);
  for (std::size_t i = 0; i < count; i += B::size) {
    const B parts[width] = {load_fetching<B>(rows + i * width + Column * B::size, distance)...};
    (collected<B, width, Column>(parts, parts[0]).store_unaligned(columns + Column * pitch + i), ...);
  }
}

/// split_rows, for a caller that knows the sizes when it is compiled.
template <class B, class Real>
TENSORTOC_INLINE void split_in_line(const Real* rows, std::size_t stride, std::size_t width, std::size_t count,
                                    Real* columns, std::size_t pitch, std::size_t distance) {
  constexpr std::size_t lanes = B::size;
  std::size_t done = count / lanes * lanes;
  const auto narrow = [&](auto columns_of) TENSORTOC_INLINE_LAMBDA {
    split_narrow<B>(rows, done, columns, pitch, distance, columns_of);
  };
  if (stride == width && width == 2) {
    narrow(std::make_index_sequence<2>{});
  } else if (stride == width && width == 3) {
    narrow(std::make_index_sequence<3>{});
  } else if (stride == width && width == 4) {
    narrow(std::make_index_sequence<4>{});
  } else if (stride == width && width == 5) {
    narrow(std::make_index_sequence<5>{});
  } else if (width >= lanes) {
    const std::size_t next_rows = lanes * stride * sizeof(Real);
    if (distance != 0 && distance < next_rows) distance = next_rows;
    for (std::size_t i = 0; i < done; i += lanes) {
      for (std::size_t next = 0; next < width; next += lanes) {
        if (width - next < lanes / 4 + 1) {  // a few columns are left: a square would cost more
          for (std::size_t k = next; k < width; ++k) {
            TENSORTOC_UNROLL for (std::size_t r = i; r < i + lanes; ++r) columns[k * pitch + r] = rows[r * stride + k];
          }
          break;
        }
        const std::size_t k = next + lanes <= width ? next : width - lanes;
        B square[lanes];
        TENSORTOC_UNROLL for (std::size_t r = 0; r < lanes; ++r) square[r] =
            load_fetching<B>(rows + (i + r) * stride + k, distance);
        transpose(square);
        TENSORTOC_UNROLL for (std::size_t r = 0; r < lanes; ++r) square[r].store_unaligned(columns + (k + r) * pitch +
                                                                                           i);
      }
    }
  } else {
    done = 0;
  }
  for (std::size_t k = 0; k < width && done < count; ++k) {
    for (std::size_t i = done; i < count; ++i) columns[k * pitch + i] = rows[i * stride + k];
  }
}

template <class B, class Real = typename B::value_type>
TENSORTOC_OUT_OF_LINE void split_rows(const Real* rows, std::size_t stride, std::size_t width, std::size_t count,
                                      Real* columns, std::size_t pitch, std::size_t distance) {
  split_in_line<B>(rows, stride, width, count, columns, pitch, distance);
}

template <class B, class Real = typename B::value_type>
void fill(Real value, std::size_t count, Real* to) {
  std::size_t i = 0;
  for (; i + B::size <= count; i += B::size) B(value).store_unaligned(to + i);
  for (; i < count; ++i) to[i] = value;
}

/// Which NaN an operation returns depends on the order of its operands, and so on how the tape was run.
template <class B, class Real = typename B::value_type>
TENSORTOC_INLINE B load_result(const Real* from) {
  const B value = B::load_aligned(from);
  return xsimd::select(xsimd::isnan(value), B(std::numeric_limits<Real>::quiet_NaN()), value);
}

template <class B, class Real = typename B::value_type>
void deliver(const Real* from, std::size_t count, void* to) {
  std::size_t i = 0;
  for (; i + B::size <= count; i += B::size) {
    const auto value = load_result<B>(from + i).data;
    std::memcpy(static_cast<char*>(to) + i * sizeof(Real), &value, sizeof value);
  }
  if (i == count) return;
  const auto value = load_result<B>(from + i).data;
  std::memcpy(static_cast<char*>(to) + i * sizeof(Real), &value, (count - i) * sizeof(Real));
}

template <class B, class Real = typename B::value_type>
void join_rows(const Real* columns, std::size_t pitch, const std::uint32_t* chosen, std::size_t width,
               std::size_t count, Real* rows, std::size_t stride) {
  constexpr std::size_t lanes = B::size;
  const std::size_t done = width >= lanes ? count / lanes * lanes : 0;
  for (std::size_t i = 0; i < done; i += lanes) {
    for (std::size_t next = 0; next < width; next += lanes) {
      const std::size_t k = next + lanes <= width ? next : width - lanes;
      B square[lanes];
      TENSORTOC_UNROLL for (std::size_t r = 0; r < lanes; ++r) square[r] =
          load_result<B>(columns + chosen[k + r] * pitch + i);
      transpose(square);
      TENSORTOC_UNROLL for (std::size_t r = 0; r < lanes; ++r) square[r].store_unaligned(rows + (i + r) * stride + k);
    }
  }
  for (std::size_t k = 0; k < width && done < count; ++k) {
    const Real* const column = columns + chosen[k] * pitch;
    for (std::size_t i = done; i < count; ++i)
      rows[i * stride + k] = std::isnan(column[i]) ? std::numeric_limits<Real>::quiet_NaN() : column[i];
  }
}

}  // namespace tensortoc::detail::simd

// Several batches that act as one.
//
// An elementary function is one long chain of dependent instructions, longer than the processor looks ahead. Run on a
// group, each step is issued for all its batches before the next, which fills the waits and changes no result.
#pragma once

#include <cstddef>
#include <cstdint>
#include <xsimd/xsimd.hpp>

#include "tensortoc/kernels/compiler.hpp"

namespace tensortoc::detail::math {

/// Two halves, each a batch, a mask or again a Group.
template <class Half>
struct Group {
  using value_type = typename Half::value_type;
  using arch_type = typename Half::arch_type;
  static constexpr std::size_t size = 2 * Half::size;

  Half first;
  Half second;

  Group() = default;
  TENSORTOC_INLINE Group(const Half& a, const Half& b) : first(a), second(b) {}
  TENSORTOC_INLINE explicit Group(value_type value) : first(value), second(value) {}

  static TENSORTOC_INLINE Group load_unaligned(const value_type* from) {
    return {Half::load_unaligned(from), Half::load_unaligned(from + Half::size)};
  }
  TENSORTOC_INLINE void store_unaligned(value_type* to) const {
    first.store_unaligned(to);
    second.store_unaligned(to + Half::size);
  }
  TENSORTOC_INLINE std::uint64_t mask() const { return first.mask() | (second.mask() << Half::size); }

  TENSORTOC_INLINE Group operator~() const { return {~first, ~second}; }
  TENSORTOC_INLINE Group operator<<(int count) const { return {first << count, second << count}; }
  TENSORTOC_INLINE Group operator>>(int count) const { return {first >> count, second >> count}; }
};

template <class Half>
TENSORTOC_INLINE Group<Half> join(const Half& first, const Half& second) {
  return {first, second};
}

#define TENSORTOC_MATH_OPERATOR(op)                                               \
  template <class Half>                                                           \
  TENSORTOC_INLINE auto operator op(const Group<Half>& a, const Group<Half>& b) { \
    return join(a.first op b.first, a.second op b.second);                        \
  }
#define TENSORTOC_MATH_FUNCTION(name)                                          \
  using xsimd::name;                                                           \
  template <class Half, class... Rest>                                         \
  TENSORTOC_INLINE auto name(const Group<Half>& a, const Rest&... rest) {      \
    return join(name(a.first, rest.first...), name(a.second, rest.second...)); \
  }
// clang-format off
TENSORTOC_MATH_OPERATOR(+) TENSORTOC_MATH_OPERATOR(-) TENSORTOC_MATH_OPERATOR(*)
TENSORTOC_MATH_OPERATOR(&) TENSORTOC_MATH_OPERATOR(|) TENSORTOC_MATH_OPERATOR(^)
TENSORTOC_MATH_OPERATOR(<) TENSORTOC_MATH_OPERATOR(>) TENSORTOC_MATH_OPERATOR(>=)
TENSORTOC_MATH_OPERATOR(==) TENSORTOC_MATH_OPERATOR(!=)
TENSORTOC_MATH_FUNCTION(fma) TENSORTOC_MATH_FUNCTION(fms) TENSORTOC_MATH_FUNCTION(abs) TENSORTOC_MATH_FUNCTION(min)
TENSORTOC_MATH_FUNCTION(select) TENSORTOC_MATH_FUNCTION(isnan) TENSORTOC_MATH_FUNCTION(nearbyint)
#undef TENSORTOC_MATH_OPERATOR
#undef TENSORTOC_MATH_FUNCTION

using xsimd::all;
// clang-format on
using xsimd::any;
using xsimd::bitwise_cast;

template <class Half>
TENSORTOC_INLINE bool all(const Group<Half>& a) {
  return all(a.first & a.second);
}

template <class Half>
TENSORTOC_INLINE bool any(const Group<Half>& a) {
  return any(a.first | a.second);
}

template <class To, class Half>
TENSORTOC_INLINE auto bitwise_cast(const Group<Half>& a) {
  return join(bitwise_cast<To>(a.first), bitwise_cast<To>(a.second));
}

template <class B>
inline constexpr bool is_group = false;
template <class Half>
inline constexpr bool is_group<Group<Half>> = true;

}  // namespace tensortoc::detail::math

// A stand-in for a batch that writes down what is done to it. Running a function on it gives the function's recipe, so
// machine code has the same bits as the compiled function, from the same source.
//
// A function's branch for rare arguments is not taken. The recipe watches for its condition instead.
#pragma once

#include <cstring>
#include <initializer_list>
#include <type_traits>
#include <xsimd/xsimd.hpp>

#include "tensortoc/kernels/recipe.hpp"

namespace tensortoc::detail::math {

/// `Lane` is a floating-point type, or the unsigned integer of its bits.
template <class Lane, class Arch>
struct Traced {
  using value_type = Lane;
  using arch_type = Arch;

  Recipe* recipe = nullptr;  ///< null for a constant
  std::uint8_t line = 0;
  std::uint64_t bits = 0;  ///< of a constant

  Traced() = default;
  explicit Traced(Lane value) { std::memcpy(&bits, &value, sizeof value); }
  Traced(Recipe* owner, const Recipe::Line& added) : recipe(owner), line(static_cast<std::uint8_t>(owner->size++)) {
    owner->lines[line] = added;
  }

  /// At least one operand must not be a constant.
  static Traced of(Primitive primitive, std::initializer_list<Traced> operands, std::uint64_t count = 0,
                   const Lane* table = nullptr) {
    Recipe* owner = nullptr;
    for (const Traced& operand : operands) owner = operand.recipe != nullptr ? operand.recipe : owner;
    Recipe::Line added{primitive, 0, {}, count, table};
    for (const Traced& operand : operands) {
      added.operands[added.operand_count++] =
          operand.recipe != nullptr ? operand.line : Traced(owner, {Primitive::Number, 0, {}, operand.bits}).line;
    }
    return {owner, added};
  }

  friend Traced operator+(Traced a, Traced b) {
    return of(std::is_integral_v<Lane> ? Primitive::AddBits : Primitive::Add, {a, b});
  }
  friend Traced operator-(Traced a, Traced b) {
    static_assert(std::is_floating_point_v<Lane>);
    return of(Primitive::Sub, {a, b});
  }
  friend Traced operator*(Traced a, Traced b) { return of(Primitive::Mul, {a, b}); }
  friend Traced operator/(Traced a, Traced b) { return of(Primitive::Div, {a, b}); }
  friend Traced operator&(Traced a, Traced b) { return of(Primitive::And, {a, b}); }
  friend Traced operator|(Traced a, Traced b) { return of(Primitive::Or, {a, b}); }
  friend Traced operator^(Traced a, Traced b) { return of(Primitive::Xor, {a, b}); }
  friend Traced operator<<(Traced a, int count) { return of(Primitive::ShiftLeft, {a}, count); }
  friend Traced operator>>(Traced a, int count) { return of(Primitive::ShiftRight, {a}, count); }
  friend Traced operator~(Traced a) {
    Traced ones;
    ones.bits = UINT64_MAX;
    return a ^ ones;
  }

  friend Traced operator<(Traced a, Traced b) { return of(Primitive::Less, {a, b}); }
  friend Traced operator>(Traced a, Traced b) { return b < a; }
  friend Traced operator<=(Traced a, Traced b) { return of(Primitive::LessEqual, {a, b}); }
  friend Traced operator>=(Traced a, Traced b) { return b <= a; }
  friend Traced operator==(Traced a, Traced b) { return of(Primitive::Equal, {a, b}); }
  friend Traced operator!=(Traced a, Traced b) { return of(Primitive::NotEqual, {a, b}); }
};

template <class B>
inline constexpr bool is_traced = false;
template <class L, class A>
inline constexpr bool is_traced<Traced<L, A>> = true;

template <class To, class L, class A>
Traced<To, A> bitwise_cast(Traced<L, A> a) {
  Traced<To, A> same;
  same.recipe = a.recipe, same.line = a.line, same.bits = a.bits;
  return same;
}

template <class L, class A>
Traced<L, A> fma(Traced<L, A> a, Traced<L, A> b, Traced<L, A> c) {
  return a.of(Primitive::Fma, {a, b, c});
}

template <class L, class A>
Traced<L, A> fnma(Traced<L, A> a, Traced<L, A> b, Traced<L, A> c) {
  return a.of(Primitive::Fnma, {a, b, c});
}

template <class L, class A>
Traced<L, A> fms(Traced<L, A> a, Traced<L, A> b, Traced<L, A> c) {
  return a.of(Primitive::Fms, {a, b, c});
}

template <class L, class A>
Traced<L, A> abs(Traced<L, A> a) {
  return a.of(Primitive::Abs, {a});
}

template <class L, class A>
Traced<L, A> sqrt(Traced<L, A> a) {
  return a.of(Primitive::Sqrt, {a});
}

template <class L, class A>
Traced<L, A> isnan(Traced<L, A> a) {
  return a != a;  // NOLINT(misc-redundant-expression)
}

template <class L, class A>
Traced<L, A> min(Traced<L, A> a, Traced<L, A> b) {
  return a.of(Primitive::Min, {a, b});
}

template <class L, class A>
Traced<L, A> clamp(Traced<L, A> x, Traced<L, A> lo, Traced<L, A> hi) {
  return math::min(hi, x.of(Primitive::Max, {lo, x}));
}

template <class L, class A>
Traced<L, A> select(Traced<L, A> mask, Traced<L, A> yes, Traced<L, A> no) {
  const Recipe::Line test = mask.recipe->lines[mask.line];
  if (std::is_base_of_v<xsimd::avx512f, A> && test.primitive == Primitive::Less) {  // it can stay in a mask register
    Traced<L, A> smaller = mask, larger = mask;
    smaller.line = test.operands[0], larger.line = test.operands[1];
    return mask.of(Primitive::Select, {larger, smaller, yes, no});
  }
  if (no.recipe == nullptr && no.bits == 0) return mask & yes;  // a blend would take a multiplier's turn
  return mask.of(Primitive::Blend, {mask, yes, no});
}

/// The recipe holds only where |a| is less than about `limit`.
template <class L, class A>
void watch_size(Traced<L, A> a, double limit) {
  a.of(Primitive::Watch, {a * Traced<L, A>(static_cast<L>(2 / limit))});
}

template <class L, class A>
bool any(Traced<L, A> rare) {
  const Recipe::Line test = rare.recipe->lines[rare.line];
  const bool less = test.primitive == Primitive::Less;
  if (std::is_base_of_v<xsimd::avx512f, A> && (less || test.primitive == Primitive::NotEqual)) {  // as in select
    Traced<L, A> a = rare, b = rare;
    a.line = test.operands[0], b.line = test.operands[1];
    rare.of(less ? Primitive::WatchLess : Primitive::WatchDiffer, {a, b});
  } else {
    rare.of(Primitive::Watch, {rare});
  }
  return false;
}

template <class L, class A>
bool all(Traced<L, A> usual) {
  return !math::any(~usual);
}

template <class L, class A>
Traced<L, A> lookup(const typename Traced<L, A>::value_type* table, Traced<L, A> shifted) {
  return shifted.of(Primitive::Lookup, {shifted}, 0, table);
}

}  // namespace tensortoc::detail::math

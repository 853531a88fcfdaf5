// A stand-in for an AVX-512 batch that writes down what is done to it. Running a function on it gives the function's
// recipe, so machine code has the same bits as the compiled function, from the same source.
#pragma once

#include <initializer_list>
#include <xsimd/xsimd.hpp>

#include "tensortoc/kernels/recipe.hpp"

namespace tensortoc::detail::math {

template <class Real>
struct Traced {
  using value_type = Real;
  using arch_type = xsimd::avx512f;
  struct Exceeds;

  Recipe* recipe = nullptr;  ///< null for a constant
  std::uint8_t line = 0;
  Real number = 0;

  Traced() = default;
  explicit Traced(Real value) : number(value) {}
  Traced(Recipe* owner, const Recipe::Line& added) : recipe(owner), line(static_cast<std::uint8_t>(owner->size++)) {
    owner->lines[line] = added;
  }

  /// At least one operand must not be a constant.
  static Traced of(Primitive primitive, std::initializer_list<Traced> operands, const Real* table = nullptr) {
    Recipe* owner = nullptr;
    for (const Traced& operand : operands) owner = operand.recipe != nullptr ? operand.recipe : owner;
    Recipe::Line added{primitive, 0, {}, 0, table};
    for (const Traced& operand : operands) {
      added.operands[added.operand_count++] =
          operand.recipe != nullptr ? operand.line : Traced(owner, {Primitive::Number, 0, {}, operand.number}).line;
    }
    return {owner, added};
  }

  friend Traced operator+(Traced a, Traced b) { return of(Primitive::Add, {a, b}); }
  friend Traced operator-(Traced a, Traced b) { return of(Primitive::Sub, {a, b}); }
  friend Traced operator*(Traced a, Traced b) { return of(Primitive::Mul, {a, b}); }
  friend Traced operator/(Traced a, Traced b) { return of(Primitive::Div, {a, b}); }
  friend Traced operator&(Traced a, Traced b) { return of(Primitive::And, {a, b}); }
  friend Traced operator|(Traced a, Traced b) { return of(Primitive::Or, {a, b}); }
  friend Exceeds operator>(Traced a, Traced b) { return {a, b}; }
  friend Exceeds operator<(Traced a, Traced b) { return {b, a}; }
};

template <class Real>
struct Traced<Real>::Exceeds {
  Traced a, b;
};

template <class Real>
Traced<Real> fma(Traced<Real> a, Traced<Real> b, Traced<Real> c) {
  return Traced<Real>::of(Primitive::Fma, {a, b, c});
}

template <class Real>
Traced<Real> fnma(Traced<Real> a, Traced<Real> b, Traced<Real> c) {
  return Traced<Real>::of(Primitive::Fnma, {a, b, c});
}

template <class Real>
Traced<Real> abs(Traced<Real> a) {
  return Traced<Real>::of(Primitive::Abs, {a});
}

template <class Real>
Traced<Real> min(Traced<Real> a, Traced<Real> b) {
  return Traced<Real>::of(Primitive::Min, {a, b});
}

template <class Real>
Traced<Real> clamp(Traced<Real> x, Traced<Real> lo, Traced<Real> hi) {
  return math::min(hi, Traced<Real>::of(Primitive::Max, {lo, x}));
}

template <class Real>
Traced<Real> select(typename Traced<Real>::Exceeds test, Traced<Real> yes, Traced<Real> no) {
  return Traced<Real>::of(Primitive::Select, {test.a, test.b, yes, no});
}

template <class Real>
Traced<Real> scale(Traced<Real> x, Traced<Real> n) {
  return Traced<Real>::of(Primitive::Scale, {x, n});
}

template <class Real>
Traced<Real> lookup(const typename Traced<Real>::value_type* table, Traced<Real> shifted) {
  return Traced<Real>::of(Primitive::Lookup, {shifted}, table);
}

}  // namespace tensortoc::detail::math

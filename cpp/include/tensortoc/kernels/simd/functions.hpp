// The tape's instructions that apply a function to whole registers.
#pragma once

#include "tensortoc/kernels/math.hpp"
#include "tensortoc/kernels/simd/common.hpp"

namespace tensortoc::detail::simd {

/// Each function gets a loop of its own, in which its constants stay in the processor's registers.
template <class B, class Function, class... Real>
TENSORTOC_OUT_OF_LINE void map(Function function, std::size_t count, typename B::value_type* out, const Real*... in) {
  for (std::size_t i = 0; i < count; i += B::size) function(B::load_aligned(in + i)...).store_aligned(out + i);
}

template <class B>
TENSORTOC_OUT_OF_LINE void apply_function(const Instruction& step, typename B::value_type* registers,
                                          std::size_t block) {
  using Real = typename B::value_type;
  Real* const out = registers + step.result * block;
  const Real *const a = registers + step.a * block, *const b = registers + step.b * block;
  const auto whole = static_cast<int>(step.s);
  if (step.code == Code::SinCos) return math::map_sincos<B, true, true>(block, out, registers + step.c * block, a);
  if (step.code == Code::Power) return map<B>([whole](B x) { return math::powi(x, whole); }, block, out, a);

#define TENSORTOC_UNARY(op, name) \
  case Op::op:                    \
    return map<B>([](B x) { return math::name(x); }, block, out, a);
#define TENSORTOC_GROUPED(op, name) \
  case Op::op:                      \
    return math::map_grouped<B>([](auto x) TENSORTOC_INLINE_LAMBDA { return math::name(x); }, block, out, a);
#define TENSORTOC_BINARY(op, name) \
  case Op::op:                     \
    return map<B>([](B x, B y) { return math::name(x, y); }, block, out, a, b);
#define TENSORTOC_TEST(op, test) \
  case Op::op:                   \
    return map<B>([](B x, B y) { return xsimd::select(test, B(Real(1)), B(Real(0))); }, block, out, a, b);

  switch (step.op) {
    // clang-format off
    TENSORTOC_GROUPED(Tan, tan)
    TENSORTOC_UNARY(Asin, asin) TENSORTOC_UNARY(Acos, acos) TENSORTOC_GROUPED(Atan, atan)
    TENSORTOC_UNARY(Sinh, sinh) TENSORTOC_UNARY(Cosh, cosh) TENSORTOC_GROUPED(Tanh, tanh)
    TENSORTOC_UNARY(Asinh, asinh) TENSORTOC_UNARY(Acosh, acosh) TENSORTOC_UNARY(Atanh, atanh)
    TENSORTOC_GROUPED(Exp, exp) TENSORTOC_UNARY(Exp2, exp2) TENSORTOC_UNARY(Expm1, expm1)
    TENSORTOC_GROUPED(Log, log) TENSORTOC_UNARY(Log2, log2) TENSORTOC_UNARY(Log10, log10) TENSORTOC_UNARY(Log1p, log1p)
    TENSORTOC_UNARY(Cbrt, cbrt) TENSORTOC_UNARY(Erf, erf) TENSORTOC_UNARY(Erfc, erfc) TENSORTOC_UNARY(Sign, sign)
    TENSORTOC_UNARY(Floor, floor) TENSORTOC_UNARY(Ceil, ceil) TENSORTOC_UNARY(Trunc, trunc) TENSORTOC_UNARY(Rint, rint)
    TENSORTOC_BINARY(Pow, pow) TENSORTOC_BINARY(Atan2, atan2) TENSORTOC_BINARY(Hypot, hypot)
    TENSORTOC_BINARY(Mod, mod) TENSORTOC_BINARY(Fmod, fmod) TENSORTOC_BINARY(FloorDiv, floor_divide)
    TENSORTOC_BINARY(Max, maximum) TENSORTOC_BINARY(Min, minimum) TENSORTOC_BINARY(CopySign, copysign)
    TENSORTOC_TEST(Less, x < y) TENSORTOC_TEST(LessEqual, x <= y)
    TENSORTOC_TEST(Equal, x == y) TENSORTOC_TEST(NotEqual, ~(x == y))
    TENSORTOC_TEST(And, ~((x == B(Real(0))) | (y == B(Real(0)))))
    TENSORTOC_TEST(Or, ~((x == B(Real(0))) & (y == B(Real(0)))))
      // clang-format on
      case Op::Sin:
    return math::map_sincos<B, true, false>(block, out, out, a);
  case Op::Cos:
    return math::map_sincos<B, false, true>(block, out, out, a);
  case Op::Sinc:
    return map<B>([whole](B x) { return math::sinc(x, whole); }, block, out, a);
  case Op::Where:
    return map<B>([](B test, B yes, B no) { return xsimd::select(test == B(Real(0)), no, yes); }, block, out, a, b,
                  static_cast<const Real*>(registers + step.c * block));
    default : return;  // arithmetic runs on the accumulator
  }
#undef TENSORTOC_UNARY
#undef TENSORTOC_GROUPED
#undef TENSORTOC_BINARY
#undef TENSORTOC_TEST
}

}  // namespace tensortoc::detail::simd

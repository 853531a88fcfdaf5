// The table of elementwise operations. The enumeration, the public functions, constant folding, derivatives, the
// dispatch of kernels and Python's table are all generated from it, so a row that lacks a column does not compile.
//
// X(enumerator, operands, name, function, traits, value, kernel, derivative)
//   name        NumPy's or SciPy's, where they have one. Saved files hold it, so it never changes.
//   function    the public C++ function on fields.
//   traits      members of OpTrait (op.hpp), or 0.
//   value       of the numbers a, b and c.
//   kernel      of the SIMD batches a, b and c, which have the type B (kernels/simd/functions.hpp).
//   derivative  of the node f with respect to its operand i, in terms of its operands a and b (partials.hpp).
//               Where an operation Chooses, the chain rule selects instead of multiplying (derivative.hpp).
#pragma once

// clang-format off
#define TENSORTOC_PUBLIC_OPS(X) \
  X(Neg, 1, "negative", operator-, Tame, -a, on_accumulator, -1.0) \
  X(Abs, 1, "absolute", abs, Kinks | Tame, std::fabs(a), on_accumulator, \
    where(a == 0.0, 1.0, sign(a)) /* one side's slope, which keeps abs(x)**2 smooth */) \
  X(Sqrt, 1, "sqrt", sqrt, Steep | KeepsSign, std::sqrt(a), on_accumulator, 0.5 / f) \
  X(Cbrt, 1, "cbrt", cbrt, Kinks | Steep, std::cbrt(a), math::cbrt(a), 1.0 / (3.0 * (f * f))) \
  X(Sin, 1, "sin", sin, Tame, std::sin(a), math::sin(a), cos(a)) \
  X(Cos, 1, "cos", cos, Tame, std::cos(a), math::cos(a), -sin(a)) \
  X(Tan, 1, "tan", tan, Poles | Grouped | Traceable, std::tan(a), math::tan(a), 1.0 + f * f) \
  X(Asin, 1, "arcsin", asin, Steep | Traceable, std::asin(a), math::asin(a), 1.0 / sqrt((1.0 - a) * (1.0 + a))) \
  X(Acos, 1, "arccos", acos, Steep | Traceable, std::acos(a), math::acos(a), -1.0 / sqrt((1.0 - a) * (1.0 + a))) \
  X(Atan, 1, "arctan", atan, WideFront | Grouped | Traceable, std::atan(a), math::atan(a), 1.0 / (1.0 + a * a)) \
  X(Sinh, 1, "sinh", sinh, Grows | Traceable, std::sinh(a), math::sinh(a), cosh(a)) \
  X(Cosh, 1, "cosh", cosh, Grows | Front | Traceable, std::cosh(a), math::cosh(a), sinh(a)) \
  X(Tanh, 1, "tanh", tanh, Front | Tame | Grouped | Traceable, std::tanh(a), math::tanh(a), 1.0 - f * f) \
  X(Asinh, 1, "arcsinh", asinh, WideFront | Traceable, std::asinh(a), math::asinh(a), 1.0 / hypot(a, 1.0)) \
  X(Acosh, 1, "arccosh", acosh, Steep | Traceable, std::acosh(a), math::acosh(a), \
    1.0 / (sqrt(a - 1.0) * sqrt(a + 1.0))) \
  X(Atanh, 1, "arctanh", atanh, Traceable, std::atanh(a), math::atanh(a), 1.0 / ((1.0 - a) * (1.0 + a))) \
  X(Exp, 1, "exp", exp, Grows | Peak | KeepsSign | Grouped | Traceable, std::exp(a), math::exp(a), f) \
  X(Exp2, 1, "exp2", exp2, Grows | Peak | Traceable, std::exp2(a), math::exp2(a), std::log(2.0) * f) \
  X(Expm1, 1, "expm1", expm1, Grows | Peak | Traceable, std::expm1(a), math::expm1(a), exp(a)) \
  X(Log, 1, "log", log, Grouped | Traceable, std::log(a), math::log(a), 1.0 / a) \
  X(Log2, 1, "log2", log2, Traceable, std::log2(a), math::log2(a), (1 / std::log(2.0)) / a) \
  X(Log10, 1, "log10", log10, Traceable, std::log10(a), math::log10(a), (1 / std::log(10.0)) / a) \
  X(Log1p, 1, "log1p", log1p, Traceable, std::log1p(a), math::log1p(a), 1.0 / (1.0 + a)) \
  X(Erf, 1, "erf", erf, Front, std::erf(a), math::erf(a), erf_slope * exp(-(a * a))) \
  X(Erfc, 1, "erfc", erfc, Front, std::erfc(a), math::erfc(a), -erf_slope * exp(-(a * a))) \
  X(Erfinv, 1, "erfinv", erfinv, 0, inverse_erf(a), math::erfinv(a), (1 / erf_slope) * exp(f * f)) \
  X(Floor, 1, "floor", floor, Jumps | Stepwise, std::floor(a), math::floor(a), 0.0) \
  X(Ceil, 1, "ceil", ceil, Jumps | Stepwise, std::ceil(a), math::ceil(a), 0.0) \
  X(Trunc, 1, "trunc", trunc, Jumps | Stepwise, std::trunc(a), math::trunc(a), 0.0) \
  X(Rint, 1, "rint", rint, Jumps | Stepwise, std::nearbyint(a), math::rint(a), 0.0) \
  X(Sign, 1, "sign", sign, Jumps | Stepwise | Traceable, a > 0 ? 1 : a < 0 ? -1 : a == 0 ? 0 : a, math::sign(a), 0.0) \
  X(Add, 2, "add", operator+, Tame | KeepsSign, a + b, on_accumulator, 1.0) \
  X(Sub, 2, "subtract", operator-, Tame, a - b, on_accumulator, i == 0 ? 1.0 : -1.0) \
  X(Mul, 2, "multiply", operator*, Tame | KeepsSign, a * b, on_accumulator, i == 0 ? b : a) \
  X(Div, 2, "divide", operator/, Divides | KeepsSign, a / b, on_accumulator, i == 0 ? 1.0 / b : -(f / b)) \
  X(Pow, 2, "power", pow, KeepsSign | Traceable, raised(a, b), math::pow(a, b), \
    i == 0 ? slope_of_power(a, b) : where(a == 0.0, 0.0, f * log(a))) \
  X(Atan2, 2, "arctan2", atan2, Jumps | Traceable, std::atan2(a, b), math::atan2(a, b), \
    (i == 0 ? b : -a) / hypot(a, b) / hypot(a, b)) \
  X(Hypot, 2, "hypot", hypot, Traceable, std::hypot(a, b), math::hypot(a, b), (i == 0 ? a : b) / f) \
  X(Mod, 2, "mod", mod, Jumps | Divides, floored_mod(a, b), math::mod(a, b), i == 0 ? 1.0 : -floor_divide(a, b)) \
  X(Fmod, 2, "fmod", fmod, Jumps | Divides, std::fmod(a, b), math::fmod(a, b), i == 0 ? 1.0 : rint((f - a) / b)) \
  X(FloorDiv, 2, "floor_divide", floor_divide, Jumps | Stepwise | Divides, floored_quotient(a, b), \
    math::floor_divide(a, b), 0.0) \
  X(Max, 2, "maximum", maximum, Kinks | Chooses | Tame | Traceable, a > b || std::isnan(a) ? a : b, \
    math::maximum(a, b), \
    i == 0 ? 1.0 - (a < b) : a < b) \
  X(Min, 2, "minimum", minimum, Kinks | Chooses | Tame | Traceable, a < b || std::isnan(a) ? a : b, \
    math::minimum(a, b), \
    i == 0 ? 1.0 - (b < a) : b < a) \
  X(CopySign, 2, "copysign", copysign, Jumps | Traceable, std::copysign(a, b), math::copysign(a, b), \
    i == 0 ? sign(a) * copysign(1.0, b) : 0.0) \
  X(Less, 2, "less", operator<, Comparison | Jumps | Stepwise | Tame | Traceable, a < b, indicator<B>(a < b), 0.0) \
  X(LessEqual, 2, "less_equal", operator<=, Comparison | Jumps | Stepwise | Tame | Traceable, a <= b, \
    indicator<B>(a <= b), 0.0) \
  X(Equal, 2, "equal", operator==, Comparison | Jumps | Stepwise | Tame | Traceable, a == b, indicator<B>(a == b), \
    0.0) \
  X(NotEqual, 2, "not_equal", operator!=, Comparison | Jumps | Stepwise | Tame | Traceable, a != b, \
    indicator<B>(~(a == b)), 0.0) \
  X(And, 2, "logical_and", operator&, Logic | Tame | Traceable, a != 0 && b != 0, \
    indicator<B>(~(is_zero(a) | is_zero(b))), 0.0) \
  X(Or, 2, "logical_or", operator|, Logic | Tame | Traceable, a != 0 || b != 0, \
    indicator<B>(~(is_zero(a) & is_zero(b))), 0.0) \
  X(Where, 3, "where", where, Chooses | Tame | Traceable, a != 0 ? b : c, math::select(is_zero(a), c, b), \
    i == 0 ? 0.0 : i == 1 ? a != 0.0 : a == 0.0)

// These have no public function of their operands. Sinc's b is a constant: the order of the derivative.
#define TENSORTOC_INTERNAL_OPS(X) \
  X(Sinc, 2, "sinc", none, WideFront | Tame, sinc_scalar(a, static_cast<int>(b)), math::sinc(a, whole), \
    i == 0 ? apply(Op::Sinc, a, b + 1.0) : 0.0) \
  X(Fma, 3, "fma", none, Tame | KeepsSign, std::fma(a, b, c), on_accumulator, i == 0 ? b : i == 1 ? a : 1.0)
// clang-format on

#define TENSORTOC_ELEMENTWISE_OPS(X) TENSORTOC_PUBLIC_OPS(X) TENSORTOC_INTERNAL_OPS(X)

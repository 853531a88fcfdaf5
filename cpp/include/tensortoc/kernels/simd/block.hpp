// The loop that runs a tape on one block of points.
#pragma once

#include "tensortoc/kernels/simd/functions.hpp"
#include "tensortoc/kernels/simd/series.hpp"

namespace tensortoc::detail::simd {

/// Runs instructions on the accumulator, and returns the first one that does not use it.
template <class B, std::size_t Vectors>
TENSORTOC_INLINE const Instruction* accumulate(const Instruction* step, typename B::value_type* registers) {
  using Real = typename B::value_type;
  constexpr std::size_t block = Vectors * B::size;
  B accumulator[Vectors];
  TENSORTOC_UNROLL for (B& value : accumulator) value = B(Real(0));

#define TENSORTOC_EACH(statement)                              \
  TENSORTOC_UNROLL for (std::size_t v = 0; v < Vectors; ++v) { \
    [[maybe_unused]] B& acc = accumulator[v];                  \
    statement;                                                 \
  }
#define TENSORTOC_CASE(code, value)                                                                           \
  case Code::code: {                                                                                          \
    [[maybe_unused]] const Real* const first = registers + step->a * block;                                   \
    [[maybe_unused]] const Real* const second = registers + step->b * block;                                  \
    [[maybe_unused]] const B s(pick<Real>(step->s, step->s32));                                               \
    [[maybe_unused]] const B t(pick<Real>(step->t, step->t32));                                               \
    TENSORTOC_EACH(                                                                                           \
        [[maybe_unused]] const auto a = [&] { return B::load_aligned(first + v * B::size); };                 \
        [[maybe_unused]] const auto b = [&] { return B::load_aligned(second + v * B::size); }; acc = (value)) \
    break;                                                                                                    \
  }

  for (;; ++step) {
    if (step->load != no_register) {
      const Real* const from = registers + step->load * block;
      TENSORTOC_EACH(acc = B::load_aligned(from + v * B::size))
    }
    switch (step->code) {
      TENSORTOC_CASE(Set, s)
      TENSORTOC_CASE(Add, acc + a())
      TENSORTOC_CASE(AddNumber, acc + s)
      TENSORTOC_CASE(Sub, acc - a())
      TENSORTOC_CASE(SubFrom, a() - acc)
      TENSORTOC_CASE(SubFromNumber, s - acc)
      TENSORTOC_CASE(Mul, acc * a())
      TENSORTOC_CASE(MulNumber, acc * s)
      TENSORTOC_CASE(Div, acc / a())
      TENSORTOC_CASE(DivByNumber, acc / s)
      TENSORTOC_CASE(DivInto, a() / acc)
      TENSORTOC_CASE(DivIntoNumber, s / acc)
      TENSORTOC_CASE(Square, acc * acc)
      TENSORTOC_CASE(Neg, acc ^ B(Real(-0.0)))
      TENSORTOC_CASE(Abs, xsimd::abs(acc))
      TENSORTOC_CASE(Sqrt, xsimd::sqrt(acc))
      TENSORTOC_CASE(Affine, acc * s + t)
      TENSORTOC_CASE(AddScaled, acc + s * a())
      TENSORTOC_CASE(AddProduct, acc + a() * b())
      TENSORTOC_CASE(SubProduct, acc - a() * b())
      TENSORTOC_CASE(FusedAddScaled, xsimd::fma(s, a(), acc))
      TENSORTOC_CASE(FusedAddProduct, xsimd::fma(a(), b(), acc))
      TENSORTOC_CASE(FusedSubProduct, xsimd::fnma(a(), b(), acc))
      TENSORTOC_CASE(FusedMulAdd, xsimd::fma(acc, a(), b()))
      TENSORTOC_CASE(FusedMulFrom, xsimd::fnma(acc, a(), b()))
      TENSORTOC_CASE(FusedMulShift, xsimd::fma(acc, a(), t))
      TENSORTOC_CASE(FusedScaleAdd, xsimd::fma(acc, s, b()))
      TENSORTOC_CASE(FusedAffine, xsimd::fma(acc, s, t))
      case Code::Keep:
        break;
      default:
        return step;
    }
    if (step->result != no_register) {
      Real* const to = registers + step->result * block;
      TENSORTOC_EACH(acc.store_aligned(to + v * B::size))
    }
  }
#undef TENSORTOC_CASE
#undef TENSORTOC_EACH
}

template <class B, std::size_t Vectors>
void run_block(const Instruction* step, const SeriesView* series, typename B::value_type* registers,
               typename B::value_type* scratch) {
  constexpr std::size_t block = Vectors * B::size;
  for (;; ++step) {
    if (step->code < Code::Function) step = accumulate<B, Vectors>(step, registers);
    if (step->code == Code::End) return;
    if (step->code == Code::Series) {
      constexpr std::size_t tile = Vectors < series_tile<B> ? Vectors : series_tile<B>;
      sum_series<B, tile>(series[step->a], registers, block, registers + step->result * block, scratch);
    } else {
      apply_function<B>(*step, registers, block);
    }
  }
}

}  // namespace tensortoc::detail::simd

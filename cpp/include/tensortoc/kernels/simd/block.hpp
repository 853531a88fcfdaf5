// The loop that runs a tape on one block of points.
#pragma once

#include "tensortoc/kernels/simd/functions.hpp"
#include "tensortoc/kernels/simd/series.hpp"
#include "tensortoc/kernels/simd/spline.hpp"

namespace tensortoc::detail::simd {

template <class B, std::size_t>
using Repeated = B;

/// Runs instructions on the accumulator, and returns the first one that does not use it. The accumulator is a pack of
/// parameters, since compilers leave an array of this size in memory.
template <class B, std::size_t Block, std::size_t... V>
TENSORTOC_INLINE const Instruction* accumulate(const Instruction* step, typename B::value_type* registers,
                                               Repeated<B, V>... acc) {
  using Real = typename B::value_type;

#define TENSORTOC_A B::load_aligned(a + V * B::size)
#define TENSORTOC_B B::load_aligned(b + V * B::size)
#define TENSORTOC_CASE(code, value)                                     \
  case Code::code: {                                                    \
    [[maybe_unused]] const Real* const a = registers + step->a * Block; \
    [[maybe_unused]] const Real* const b = registers + step->b * Block; \
    [[maybe_unused]] const B s(pick<Real>(step->s, step->s32));         \
    [[maybe_unused]] const B t(pick<Real>(step->t, step->t32));         \
    ((acc = (value)), ...);                                             \
    break;                                                              \
  }

  for (;; ++step) {
    if (step->load != no_register) {
      const Real* const a = registers + step->load * Block;
      ((acc = TENSORTOC_A), ...);
    }
    switch (step->code) {
      TENSORTOC_CASE(Set, s)
      TENSORTOC_CASE(Add, acc + TENSORTOC_A)
      TENSORTOC_CASE(AddNumber, acc + s)
      TENSORTOC_CASE(Sub, acc - TENSORTOC_A)
      TENSORTOC_CASE(SubFrom, TENSORTOC_A - acc)
      TENSORTOC_CASE(SubFromNumber, s - acc)
      TENSORTOC_CASE(Mul, acc * TENSORTOC_A)
      TENSORTOC_CASE(MulNumber, acc * s)
      TENSORTOC_CASE(Div, math::divide(acc, TENSORTOC_A))
      TENSORTOC_CASE(DivByNumber, math::divide(acc, s))
      TENSORTOC_CASE(DivInto, math::divide(TENSORTOC_A, acc))
      TENSORTOC_CASE(DivIntoNumber, math::divide(s, acc))
      TENSORTOC_CASE(Square, acc * acc)
      TENSORTOC_CASE(Neg, acc ^ B(Real(-0.0)))
      TENSORTOC_CASE(Abs, xsimd::abs(acc))
      TENSORTOC_CASE(Sqrt, math::sqrt(acc))
      TENSORTOC_CASE(Affine, acc * s + t)
      TENSORTOC_CASE(AddScaled, acc + s * TENSORTOC_A)
      TENSORTOC_CASE(AddProduct, acc + TENSORTOC_A * TENSORTOC_B)
      TENSORTOC_CASE(SubProduct, acc - TENSORTOC_A * TENSORTOC_B)
      TENSORTOC_CASE(FusedAddScaled, xsimd::fma(s, TENSORTOC_A, acc))
      TENSORTOC_CASE(FusedAddProduct, xsimd::fma(TENSORTOC_A, TENSORTOC_B, acc))
      TENSORTOC_CASE(FusedSubProduct, xsimd::fnma(TENSORTOC_A, TENSORTOC_B, acc))
      TENSORTOC_CASE(FusedMulAdd, xsimd::fma(acc, TENSORTOC_A, TENSORTOC_B))
      TENSORTOC_CASE(FusedMulFrom, xsimd::fnma(acc, TENSORTOC_A, TENSORTOC_B))
      TENSORTOC_CASE(FusedMulShift, xsimd::fma(acc, TENSORTOC_A, t))
      TENSORTOC_CASE(FusedScaleAdd, xsimd::fma(acc, s, TENSORTOC_B))
      TENSORTOC_CASE(FusedAffine, xsimd::fma(acc, s, t))
      case Code::Keep:
        break;
      default:
        return step;
    }
    if (step->result != no_register) {
      Real* const to = registers + step->result * Block;
      (acc.store_aligned(to + V * B::size), ...);
    }
  }
#undef TENSORTOC_CASE
#undef TENSORTOC_A
#undef TENSORTOC_B
}

template <class B, std::size_t Block, std::size_t... V>
TENSORTOC_INLINE const Instruction* accumulate(const Instruction* step, typename B::value_type* registers,
                                               std::index_sequence<V...>) {
  return accumulate<B, Block, V...>(step, registers, Repeated<B, V>(typename B::value_type(0))...);
}

/// The accumulator holds `Vectors`, and takes the block in so many `Parts`.
template <class B, std::size_t Vectors, std::size_t Parts = 1>
bool run_block(const Instruction* step, const SeriesView* series, typename B::value_type* registers,
               typename B::value_type* scratch, const Ahead* ahead) {
  constexpr std::size_t block = Parts * Vectors * B::size;
  static_assert(Parts * Vectors <= most_block_vectors);
  for (;; ++step) {
    const Instruction* const first = step;
    for (std::size_t i = 0; i < block && first->code < Code::Function; i += Vectors * B::size)
      step = accumulate<B, block>(first, registers + i, std::make_index_sequence<Vectors>{});
    if (step->code == Code::End) return true;
    if (step->code == Code::Native) {
      if (!step->routine(registers, ahead)) return false;
    } else if (step->code == Code::Series) {
      constexpr std::size_t tile = Vectors < series_tile<B> ? Vectors : series_tile<B>;
      sum_series<B, tile>(series[step->a], registers, block, registers + step->result * block, scratch);
    } else if (step->code == Code::Locate) {
      locate<B>(*static_cast<const PieceSearch*>(step->data), registers + step->a * block, block,
                registers + step->result * block);
    } else if (step->code == Code::Spline) {
      sum_spline<B>(*static_cast<const SplineView*>(step->data), registers, block, registers + step->result * block,
                    scratch);
    } else {
      apply_function<B>(*step, registers, block);
    }
  }
}

}  // namespace tensortoc::detail::simd

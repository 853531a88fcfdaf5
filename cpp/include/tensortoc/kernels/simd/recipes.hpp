// The recipes of the functions that machine code runs in line.
#pragma once

#include "tensortoc/kernels/simd/functions.hpp"

namespace tensortoc::detail::simd {

/// The bytes of a vector if there is an encoder for the instruction set, and else 0.
template <class B>
inline constexpr std::size_t native_bytes =
    math::extends<B, xsimd::neon64> || math::extends<B, xsimd::avx512dq> || math::extends<B, xsimd::fma3<xsimd::avx2>>
        ? sizeof(B)
        : 0;

template <class B, Op Operation, class Kernel>
void trace([[maybe_unused]] Kernel kernel, [[maybe_unused]] Recipe& recipe) {
  if constexpr (has_trait(Operation, OpTrait::Traceable)) {
    B in[3];
    for (std::size_t i = 0; i < arity(Operation); ++i) in[i] = B(&recipe, {});
    recipe.results[0] = kernel(in[0], in[1], in[2]).line;
  }
}

template <class B>
void trace_operation(Op operation, Recipe& recipe) {
  [[maybe_unused]] constexpr int whole = 0;
  if (operation == Op::Sin || operation == Op::Cos) {
    const math::Angle<B> angle(B(&recipe, {}));
    if constexpr (math::is_avx512<B>) {
      B::of(Primitive::WatchSize, {angle.steps(), math::constant<B>(angle.most_steps)});
    } else {
      B::of(Primitive::Watch, {angle.steps()});
    }
    recipe.results[operation == Op::Sin ? 0 : 1] = angle.sin().line;
    recipe.results[operation == Op::Sin ? 1 : 0] = angle.cos().line;
    return;
  }
  if constexpr (math::is_double<B>) {
    if (operation == Op::Sqrt) recipe.results[0] = math::sqrt_by_products(B(&recipe, {})).line;
  }
#define TENSORTOC_ENTRY(op, operands, name, function, traits, value, kernel, derivative) \
  if (operation == Op::op) trace<B, Op::op>([](TENSORTOC_BATCHES) { return (kernel); }, recipe);
#define TENSORTOC_BATCHES [[maybe_unused]] auto a, [[maybe_unused]] auto b, [[maybe_unused]] auto c
  TENSORTOC_ELEMENTWISE_OPS(TENSORTOC_ENTRY)
#undef TENSORTOC_BATCHES
#undef TENSORTOC_ENTRY
}

template <class B>
void write_recipe([[maybe_unused]] Op op, [[maybe_unused]] Recipe& recipe) {
  if constexpr (native_bytes<B> != 0)
    trace_operation<math::Traced<typename B::value_type, typename B::arch_type>>(op, recipe);
}

}  // namespace tensortoc::detail::simd

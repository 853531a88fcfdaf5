// The recipes of the most used functions, for AVX-512.
#pragma once

#include "tensortoc/kernels/math.hpp"
#include "tensortoc/kernels/simd/common.hpp"

namespace tensortoc::detail::simd {

template <class B>
void write_recipe([[maybe_unused]] Op op, [[maybe_unused]] Recipe& recipe) {
  if constexpr (math::is_avx512<B>) {
    using T = math::Traced<typename B::value_type>;
    if (op == Op::Sin || op == Op::Cos) {
      const math::TableAngle<T> angle(T(&recipe, {}));
      T::of(Primitive::Watch, {angle.steps(), math::constant<T>(angle.most_steps)});
      recipe.results[op == Op::Sin ? 0 : 1] = angle.sin().line;
      recipe.results[op == Op::Sin ? 1 : 0] = angle.cos().line;
    } else if (op == Op::Exp) {
      recipe.results[0] = math::exp(T(&recipe, {})).line;
    } else if (op == Op::Exp2) {
      recipe.results[0] = math::exp2(T(&recipe, {})).line;
    } else if (op == Op::Tanh) {
      recipe.results[0] = math::tanh(T(&recipe, {})).line;
    }
  }
}

}  // namespace tensortoc::detail::simd

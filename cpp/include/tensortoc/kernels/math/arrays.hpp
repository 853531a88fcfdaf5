// The loops that run the most used functions at full speed, on groups of batches.
//
// A count is a multiple of the batch size. An output may be the same array as an input.
#pragma once

#include <cstddef>

#include "tensortoc/kernels/math/primitives.hpp"
#include "tensortoc/kernels/math/trigonometric.hpp"

namespace tensortoc::detail::math {

/// out[i] = function(in[i]), where `function` is generic in its argument and calls exp, tanh, log, tan or atan.
template <class B, class Function>
TENSORTOC_OUT_OF_LINE void map_grouped(Function function, std::size_t count, Scalar<B>* out, const Scalar<B>* in) {
  using G = Group<B>;
  std::size_t i = 0;
  for (; i + G::size <= count; i += G::size) function(G::load_unaligned(in + i)).store_unaligned(out + i);
  if (i < count) function(B::load_unaligned(in + i)).store_unaligned(out + i);
}

/// Sines, cosines or both; the array that is not asked for may be null.
template <class B, bool Sines, bool Cosines>
TENSORTOC_OUT_OF_LINE void map_sincos(std::size_t count, Scalar<B>* sines, Scalar<B>* cosines, const Scalar<B>* in) {
  using G = Group<Group<B>>;
  std::size_t i = 0;
  // A call in this loop would cost it registers, so an argument for libm ends it.
  for (; i + G::size <= count; i += G::size) {
    const Angle<G> angle(G::load_unaligned(in + i));
    if (TENSORTOC_RARELY(angle.may_be_too_large())) break;
    if constexpr (Sines) angle.sin().store_unaligned(sines + i);
    if constexpr (Cosines) angle.cos().store_unaligned(cosines + i);
  }
  for (; i < count; i += B::size) {
    const B x = B::load_unaligned(in + i);
    if constexpr (Sines) math::sin(x).store_unaligned(sines + i);
    if constexpr (Cosines) math::cos(x).store_unaligned(cosines + i);
  }
}

}  // namespace tensortoc::detail::math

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

// The words that the table's kernels use beside those of `math`.

template <class B>
TENSORTOC_INLINE auto is_zero(B x) {
  return x == math::constant<B>(0);
}

template <class B>
TENSORTOC_INLINE B indicator(math::Mask<B> holds) {
  return math::select(holds, math::constant<B>(1), math::constant<B>(0));
}

/// Stands for the kernel of an operation that is an instruction of the accumulator (block.hpp).
inline constexpr std::nullptr_t on_accumulator = nullptr;

/// Runs one operation's kernel in the loop that suits it.
template <class B, Op Operation, class Kernel, class Real, class... In>
TENSORTOC_INLINE void map_kernel([[maybe_unused]] Kernel kernel, [[maybe_unused]] std::size_t count,
                                 [[maybe_unused]] Real* out, [[maybe_unused]] const In*... in) {
  constexpr bool has_kernel = std::is_same_v<decltype(kernel(B::load_aligned(in)...)), B>;
  static_assert(has_kernel != is_arithmetic(Operation), "Only the accumulator's operations go without a kernel.");
  if constexpr (Operation == Op::Sin || Operation == Op::Cos) {
    math::map_sincos<B, Operation == Op::Sin, Operation == Op::Cos>(count, out, out, in...);
  } else if constexpr (has_trait(Operation, OpTrait::Grouped)) {
    math::map_grouped<B>(kernel, count, out, in...);
  } else if constexpr (has_kernel) {
    map<B>(kernel, count, out, in...);
  }
}

template <class B>
TENSORTOC_OUT_OF_LINE void apply_function(const Instruction& step, typename B::value_type* registers,
                                          std::size_t block) {
  using Real = typename B::value_type;
  Real* const out = registers + step.result * block;
  const Real *const first = registers + step.a * block, *const second = registers + step.b * block;
  Real* const third = registers + step.c * block;
  const auto whole = static_cast<int>(step.s);
  if (step.code == Code::SinCos) return math::map_sincos<B, true, true>(block, out, third, first);
  if (step.code == Code::Power) return map<B>([whole](B x) { return math::powi(x, whole); }, block, out, first);

#define TENSORTOC_BATCHES_1 [[maybe_unused]] auto a
#define TENSORTOC_BATCHES_2 TENSORTOC_BATCHES_1, [[maybe_unused]] auto b
#define TENSORTOC_BATCHES_3 TENSORTOC_BATCHES_2, [[maybe_unused]] auto c
#define TENSORTOC_REGISTERS_1 first
#define TENSORTOC_REGISTERS_2 first, second
#define TENSORTOC_REGISTERS_3 first, second, third
#define TENSORTOC_ENTRY(op, operands, name, function, traits, value, kernel, derivative)                         \
  case Op::op:                                                                                                   \
    return map_kernel<B, Op::op>([=](TENSORTOC_BATCHES_##operands) TENSORTOC_INLINE_LAMBDA { return (kernel); }, \
                                 block, out, TENSORTOC_REGISTERS_##operands);
  switch (step.op) {
    TENSORTOC_ELEMENTWISE_OPS(TENSORTOC_ENTRY)
    default:
      return;  // series and the like have instructions of their own
  }
#undef TENSORTOC_ENTRY
#undef TENSORTOC_BATCHES_1
#undef TENSORTOC_BATCHES_2
#undef TENSORTOC_BATCHES_3
#undef TENSORTOC_REGISTERS_1
#undef TENSORTOC_REGISTERS_2
#undef TENSORTOC_REGISTERS_3
}

}  // namespace tensortoc::detail::simd

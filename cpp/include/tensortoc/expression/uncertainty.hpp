// A first-order bound on the error in a field's computed value.
#pragma once

#include "tensortoc/expression/partials.hpp"

namespace tensortoc::detail {

/// A field that bounds the effect of rounding on root and, if `with_data`, that of tables and approximations.
inline Field uncertainty(const Field& root, bool with_data) {
  constexpr double unit = 0x1p-53;
  NodeMap<Field> memo;
  const auto enter = [](const Field& f, std::size_t i) { return f->op != Op::Where || i != 0; };
  return fold(root, memo, enter, [&](const Field& f) -> Field {
    if (f->op == Op::Where) return where(operand(f, 0), memo.of(f, 1), memo.of(f, 2));
    if (f->op == Op::Max || f->op == Op::Min) return maximum(memo.of(f, 0), memo.of(f, 1));
    Field bound = unit * abs(f);
    if (f->op == Op::Integral) {  // a rough rule will do for a bound
      const auto& range = payload<Range>(f);
      for (const double place : {0.2113, 0.7887}) {
        const Field doubt = memo.of(f, 0).at(Axis(operand(f, 1)), range.lo + place * (range.hi - range.lo));
        bound = fused(std::fabs(range.hi - range.lo) / 2, where(doubt < HUGE_VAL, doubt, 0.0), bound);
      }
      return bound;
    }
    if (f->op == Op::External) {
      const auto& call = payload<Call>(f);
      for (std::size_t i = 0; i < f->operand_count;
           ++i) {  // its slope is unknown: say that it varies once over each axis
        bound = fused(abs(f), memo.of(f, i) / call.function->axes[i].width(), bound);
      }
      return plus(bound, with_data ? call.function->accuracy(call.orders, fixed_arguments(f)) : 0);
    }
    if (f->op == Op::Series) {
      const auto& series = payload<Series>(f);
      double size = 0;
      for (const double c : series.coefficients)
        size = series.is_spline() ? std::max(size, std::fabs(c)) : size + std::fabs(c);
      bound = plus(bound, unit * size + (with_data ? series.accuracy : 0));
    }
    for (std::size_t i = 0; i < f->operand_count; ++i) {
      if (f->op == Op::Pow && i == 1 && is_constant(operand(f, 1))) continue;
      const Field term = times(abs(partial(f, i)), memo.of(f, i));
      bound = plus(bound, where(term >= 0.0, term, 0.0));
    }
    return bound;
  });
}

}  // namespace tensortoc::detail

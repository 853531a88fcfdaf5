// First-order bounds on the error in a field's value.
#pragma once

#include "tensortoc/expression/integral.hpp"
#include "tensortoc/expression/partials.hpp"

namespace tensortoc::detail {

/// A field that bounds the effect of rounding on root and, if `with_data`, that of the stated accuracy
/// of its series and black boxes.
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

/// About the integral of a bound, at a fixed cost. On each of a few panels, its series give their exact means, so that
/// no narrow peak of theirs is missed, and all else is taken at the middle.
inline Field rough_integral(const Field& bound, const Axis& axis, double from, double to) {
  constexpr int panels = 8;
  const double lo = std::min(from, to), width = std::fabs(to - from) / panels;
  const std::vector<Field> nodes = postorder({bound}, [&](const Field& f) { return f->op != Op::Integral; });
  Field sum = 0.0;
  for (int panel = 0; panel < panels && width > 0; ++panel) {
    const double start = lo + panel * width;
    Substitution middle(axis, start + width / 2);
    for (const Field& f : nodes) {
      if (f->op == Op::Series && sole_dimension(f, axis) < f->operand_count)
        middle.pin(f, f.integral(axis, start, start + width) / width);
    }
    sum = fused(width, middle(bound), sum);
  }
  return sum;
}

/// A field that bounds the effect on root of the errors of its tables, which differ from place to place.
inline Field table_uncertainty(const Field& root) {
  NodeMap<Field> memo;
  const auto enter = [](const Field& f, std::size_t i) { return has(f, Piecewise) && (f->op != Op::Where || i != 0); };
  return fold(root, memo, enter, [&](const Field& f) -> Field {
    if (!has(f, Piecewise)) return 0.0;
    if (f->op == Op::Where) return where(operand(f, 0), memo.of(f, 1), memo.of(f, 2));
    if (f->op == Op::Max || f->op == Op::Min) return plus(memo.of(f, 0), memo.of(f, 1));
    if (f->op == Op::Integral)
      return rough_integral(memo.of(f, 0), Axis(operand(f, 1)), payload<Range>(f).lo, payload<Range>(f).hi);
    Field bound = 0.0;
    if (f->op == Op::Series) {
      const auto& series = payload<Series>(f);
      if (!series.errors.empty()) bound = series_field(error_series(series), operands(f));
      for (std::size_t k = 0; k < f->operand_count; ++k) {
        if (series.bases[k].nodes.empty()) continue;
        bound = plus(bound, series_field(InterpolationError(series, k).as_series(), operands(f)));
      }
    }
    for (std::size_t i = 0; i < f->operand_count; ++i) {
      if (memo.of(f, i).is(0.0)) continue;
      const Field gain = abs(partial(f, i)), term = times(gain, memo.of(f, i));
      bound = plus(bound, is_constant(gain) ? term : where(term < HUGE_VAL, term, 0.0));
    }
    return bound;
  });
}

}  // namespace tensortoc::detail

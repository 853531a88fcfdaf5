// Rewrites a graph into the forms that run fastest on the tape.
#pragma once

#include "tensortoc/expression/substitute.hpp"
#include "tensortoc/kernels/compiled_spline.hpp"

namespace tensortoc::detail {

/// The map from an axis to the basis' own variable. The origin is subtracted first, so that no digit is lost on a
/// range far from zero.
inline SeriesDimension dimension_of(const Basis& basis) {
  const bool periodic = basis.kind == Basis::Kind::Fourier;
  const double origin = periodic ? basis.lo : basis.lo / 2 + basis.hi / 2;
  const Wide scale = (periodic ? 2 * pi : 2) / basis.width();
  const Wide shift =
      periodic ? 0 : ((static_cast<Wide>(origin) - basis.lo) - (static_cast<Wide>(basis.hi) - origin)) / basis.width();
  return {basis.kind, basis.size, origin, static_cast<double>(scale), static_cast<double>(shift), 0};
}

/// A short polynomial as arithmetic. The switching functions of an axis then share their T_k.
inline Field expanded(const Series& series, const Field& x) {
  const Basis& basis = series.bases[0];
  const std::vector<double>& c = series.coefficients;
  const SeriesDimension map = dimension_of(basis);
  if (basis.size == 2) {
    const double origin = std::clamp(0.0, basis.lo, basis.hi);
    return fused(c[1] * map.scale, minus(x, origin), static_cast<double>(c[0] + c[1] * basis.values(origin)[1]));
  }
  const Field t = fused(map.scale, minus(x, map.origin), map.shift), twice = 2.0 * t;
  Field older = 1.0, newer = t, sum = c[0];
  for (std::size_t k = 1; k < basis.size; ++k) {
    sum = fused(c[k], newer, sum);
    older = std::exchange(newer, fused(twice, newer, negated(older)));
  }
  return sum;
}

/// A sum with neighbouring constants added up where that is exact in both precisions: (a + 1) + 2 becomes a + 3, which
/// rounds once and not twice. Restrictions of one formula to different faces then share more of their nodes.
inline Field with_merged_constants(const Field& f, int depth = 0) {
  if ((f->op != Op::Add && f->op != Op::Sub) || depth > 16) return f;
  const auto split = [](const Field& sum) -> std::pair<Field, double> {
    if (sum->op == Op::Add && is_constant(operand(sum, 0))) return {operand(sum, 1), sum->operands[0]->value};
    if ((sum->op != Op::Add && sum->op != Op::Sub) || !is_constant(operand(sum, 1))) return {sum, 0.0};
    return {operand(sum, 0), sum->op == Op::Add ? sum->operands[1]->value : -sum->operands[1]->value};
  };
  const auto [rest, outer] = split(f);
  if (outer == 0) return apply(f->op, with_merged_constants(operand(f, 0), depth + 1), operand(f, 1));
  const Field merged = with_merged_constants(rest, depth + 1);
  const auto [core, inner] = split(merged);
  const double both = inner + outer;
  const auto single = [](double v) { return std::fabs(v) < 1e30 && static_cast<float>(v) == v; };
  const bool exact = both - inner == outer && both - outer == inner;
  return inner == 0 || (exact && single(inner) && single(outer) && single(both)) ? plus(core, both) : merged + outer;
}

/// A spline whose arguments are followed by the piece that each lies in. Splines on the same breaks share those nodes.
inline Field located(const Field& f) {
  const auto& series = payload<Series>(f);
  std::vector<Field> in = operands(f);
  for (std::size_t k = 0; k < series.bases.size(); ++k) {
    const Basis& basis = series.bases[k];
    if (basis.periodic) {
      const double period = basis.hi - basis.lo;
      const Field turns = floor((in[k] - basis.lo) / period);
      in[k] = where((basis.lo <= in[k]) & (in[k] <= basis.hi), in[k], fused(-period, turns, in[k]));
    }
    in.push_back(make_field(Op::Piece, {in[k].node()}, CompiledSpline::of(series).pieces(k)));
  }
  return make_field_from(Op::Series, in, f->payload);
}

inline Field lowered_node(const Field& f) {
  if (f->op == Op::Sin || f->op == Op::Cos || f->op == Op::Exp || f->op == Op::Tanh) {
    return apply(f->op, with_merged_constants(operand(f, 0)));
  }
  if (f->op == Op::Div && !is_constant(operand(f, 1))) return operand(f, 0) / with_merged_constants(operand(f, 1));
  if (f->op == Op::Series) {
    const auto& series = payload<Series>(f);
    if (series.is_spline()) return located(f);
    const Basis& basis = series.bases[0];
    const bool small = series.bases.size() == 1 && basis.kind == Basis::Kind::Chebyshev && basis.size <= 6;
    return small ? expanded(series, operand(f, 0)) : f;
  }
  if (arity(f->op) != 2 || !is_constant(operand(f, 1))) return f;
  Field a = operand(f, 0);
  const double b = f->operands[1]->value;
  int exponent = 0;
  if (f->op == Op::Div && std::fabs(std::frexp(b, &exponent)) == 0.5 && std::abs(exponent) < 100) return (1 / b) * a;
  if (f->op != Op::Pow) return f;
  if (b == 0.5) return sqrt(a);
  if (b == -1) return 1.0 / a;
  if (b == 2) return a * a;
  if (b == 3) return a * a * a;
  return b == 4 ? (a * a) * (a * a) : f;
}

/// What stands for input k in a lowered graph: a leaf, so that no rewrite can look inside it.
inline Field stand_in(const Field& input, std::size_t k) {
  if (input->op == Op::Coordinate) return input;
  return Field::adopt(NodeTable::instance().intern(Op::Unknown, nullptr, 0, static_cast<double>(k + 1), nullptr));
}

/// The outputs, rewritten above the inputs. Each node's new form depends on that node alone, so a field gives the
/// same bits whatever is evaluated beside it.
inline std::vector<Field> lowered(const std::vector<Field>& outputs, const std::vector<Field>& inputs) {
  NodeMap<Field> memo;
  for (std::size_t k = 0; k < inputs.size(); ++k) memo.insert(inputs[k], stand_in(inputs[k], k));
  std::vector<Field> results;
  results.reserve(outputs.size());
  for (const Field& output : outputs) {
    results.push_back(fold(output, memo, every_operand, [&](const Field& f) {
      if (f->op == Op::Unknown)
        throw Error(payload<Call>(f).function->name +
                    " is unknown, so it has no values. To speak of it at a place, use .at(...).");
      if (f->op == Op::Coordinate) throw Error("No coordinates were given for axis " + Axis(f).name() + ".");
      bool changed = false;
      for (std::size_t i = 0; i < f->operand_count; ++i) changed = changed || memo.of(f, i).node() != f->operands[i];
      return lowered_node(changed ? make_field_from(f->op, mapped_operands(f, memo), f->payload) : f);
    }));
  }
  return results;
}

}  // namespace tensortoc::detail

// Makes conflicting data agree, by changing it only near the places where constraints meet.
//
// An interpolant built axis by axis meets the earlier axes exactly, and adjusts the later ones' data through the
// earlier switching functions. With switching functions that vanish beyond the blend's width, that adjustment is
// local. The new data are the traces of the mean of such interpolants over orders of the axes, and so they agree.
#pragma once

#include "tensortoc/constraints/checks.hpp"
#include "tensortoc/constraints/projection.hpp"

namespace tensortoc::detail {

/// Beside a jump, a table is uncertain enough to excuse a gap that anyone would see. Where blending is asked for, a gap
/// above this share of the data's size is closed all the same.
inline constexpr double largest_unblended_gap = 0.01;

/// Switching functions made of bumps around the constraints' positions, which reach `reach(position)` to each side.
/// With `by_slopes`, a constraint is met through its highest derivative and its narrowest bump, which change the
/// values least.
inline void use_local_support(AxisConstraints& own, const std::function<double(double)>& reach, bool by_slopes) {
  std::vector<double> positions;
  int highest = 0;
  for (const auto& [constraint, probe] : point_probes(own)) {
    if (std::find(positions.begin(), positions.end(), probe->lo) == positions.end()) positions.push_back(probe->lo);
    highest = std::max(highest, probe->order);
  }
  const Axis& x = own.axis;
  std::vector<Field> candidates;
  const auto add = [&](double position, std::size_t power) {
    const Field s = (x - position) / reach(position);
    const Field bump = pow((1.0 - s) * (1.0 + s), highest + 4.0) * pow(s, static_cast<double>(power));
    candidates.push_back(where(abs(s) >= 1.0, 0.0, bump));
  };
  for (const Constraint& constraint : own.constraints) {
    const auto rank = [&](const Term& term) { return std::pair(term.probes[0].order, -reach(term.probes[0].lo)); };
    const auto lower = [&](const Term& a, const Term& b) { return rank(a) < rank(b); };
    const std::vector<Term>& terms = constraint.functional.terms;
    const Probe& steepest = std::max_element(terms.begin(), terms.end(), lower)->probes[0];
    if (by_slopes && !steepest.integrates) add(steepest.lo, static_cast<std::size_t>(steepest.order));
  }
  for (std::size_t power = 0; power <= highest + own.constraints.size(); ++power) {
    for (const double position : positions) add(position, power);
  }
  std::vector<double> gains;
  for (const Constraint& constraint : own.constraints) {
    double& gain = gains.emplace_back();
    for (const auto& [coefficient, probes] : constraint.functional.terms) {
      const Probe& probe = probes[0];
      gain += std::fabs(coefficient) * (probe.integrates ? probe.gain() : std::pow(reach(probe.lo), -probe.order));
    }
  }
  AxisConstraints local = own;
  if (!candidates.empty() && use_candidates(local, candidates, gains))
    own = std::move(local);  // integrals have no place
}

inline void blend(std::vector<AxisConstraints>& all, double width) {
  std::vector<AxisConstraints> local;
  for (const AxisConstraints& own : all) {
    if (own.constraints.empty()) continue;
    local.push_back(own);
    use_local_support(local.back(), [&](double) { return width * own.axis.width(); }, false);
  }
  // Every rotation of the axes, both ways round: all orders of up to three axes.
  const std::size_t count = local.size(), directions = count > 2 ? 2 : 1;
  const NodeBudget budget;
  Field sum = 0.0;
  for (std::size_t turn = 0; turn < directions * count; ++turn) {
    if (turn == count) std::reverse(local.begin(), local.end());
    std::vector<AxisConstraints> order = local;  // an integral cannot adjust other data locally, so its axis yields
    std::stable_partition(order.begin(), order.end(), [](const AxisConstraints& own) {
      return std::none_of(own.constraints.begin(), own.constraints.end(),
                          [](const Constraint& c) { return c.functional.integrates(); });
    });
    sum = plus(sum, Projection(order).interpolant());
    std::rotate(local.begin(), local.begin() + 1, local.end());
  }
  for (AxisConstraints& own : all) {
    FunctionalCache functionals(own.axis);
    for (Constraint& c : own.constraints)
      c.data = functionals(c.functional, sum) / static_cast<double>(directions * count);
  }
}

}  // namespace tensortoc::detail

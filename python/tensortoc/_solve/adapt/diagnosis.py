"""Tells an ill-posed problem from a hard one, and says why it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc._errors import ConstraintError, ConvergenceError, TensorTocError
from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.linalg.solver import Amplification, KrylovFailure
from tensortoc._solve.model.layout import ABSENT, ConditionCount
from tensortoc._solve.model.problem import Problem, time_axis
from tensortoc._solve.nonlinear.newton import Iterate, scales_of
from tensortoc._solve.numerics.matching import matching
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import Array, largest

from .quality import Quality, Residual, gap, rounding

_POLE = 1e10  # a simple pole grows by 1e14 from the next sample to within rounding of its place


class IllPosed(ConstraintError, ConvergenceError):
    """The problem has no solution or many, as only solving it could show."""


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)


def _names(problem: Problem, members: Sequence[int]) -> str:
    return ", ".join(problem.unknowns[i].name for i in members)


def _balance(problem: Problem, tally: ConditionCount) -> str:
    axis = problem.axes[tally.axis].name
    face = tuple(k for k in problem.unknowns[tally.members[0]].places if k != tally.axis)
    others = [i for i, unknown in enumerate(problem.unknowns) if unknown.places == face]
    others = [i for i in others if i not in problem.layout.leader]
    subject = "the equation is" if len(tally.members) == 1 else "the equations are"
    also = f", and {_names(problem, others)} must be found too" if others else ""
    return (
        f"{subject} of order {tally.needed} in {axis}{also}, so {_names(problem, tally.members)} "
        f"need{'s' * (len(tally.members) == 1)} {_count((tally.needed or 0) + len(others), 'condition')} along {axis}, "
        f"but {'has' if len(tally.members) == 1 else 'have'} {tally.given + len(others)}"
    )


def require_enough_equations(problem: Problem) -> None:
    """Each unknown needs an equation over its axes, or a spare condition over them."""
    layout = problem.layout
    for places, surplus in layout.surplus.items():
        members = [i for i, unknown in enumerate(problem.unknowns) if unknown.places == places]
        above = [unknown for unknown in problem.unknowns if set(unknown.places) > set(places)]
        spare = any(set(other) > set(places) and more > 0 for other, more in layout.surplus.items())
        spare = spare or any(len(unknown.places) == len(places) + 1 for unknown in above)
        spare = spare or any(t.needed is not None and t.given > t.needed for t in layout.condition_counts)
        if surplus >= 0 or (spare and above):
            continue
        names = _names(problem, members)
        if not places:
            raise ConstraintError(
                f"Too few conditions: {_count(len(members) + surplus, 'extra condition')} for "
                f"{_count(len(members), 'unknown number')} ({names}), so the solution is not unique. Each needs one, "
                "such as a measured value."
            )
        raise ConstraintError(
            f"Too few equations: {_count(len(members) + surplus, 'equation')} for {_count(len(members), 'unknown')} "
            f"({names}), so the solution is not unique."
        )


def _has_pole(values: Array, axis: int) -> bool:
    """At an end that is rounded, as pi / 2 is, a pole is only huge beside the values next to it."""
    line = np.abs(np.moveaxis(values, axis, 0))
    return not np.isfinite(line).all() or (
        len(line) > 1 and any(line[end].max() > _POLE * line[near].max() > 0 for end, near in ((0, 1), (-1, -2)))
    )


def is_regular(level: Level, tally: ConditionCount, state: Array, fixed_only: bool) -> bool:
    """Whether the highest derivatives along the axis can be solved for throughout the closed box.

    Where they cannot, as at the centre of a disc, being bounded takes the place of a condition. For a system, which
    derivatives count as the highest follows from Pryce's offsets.
    """
    orders, pairs = tally.orders, matching(tally.orders)
    offsets = np.zeros(len(orders), dtype=int)
    for _ in range(100):
        highest = (orders + offsets[:, np.newaxis]).max(axis=0)
        offsets = np.array([highest[b] - orders[a, b] for a, b in pairs])
    lines = [Line("even", 65 if k == tally.axis else 3, *span) for k, span in enumerate(level.box)]
    lines = [line if k == tally.axis else line._replace(kind="gauss") for k, line in enumerate(lines)]
    leading = np.zeros((*(line.length for line in lines), *orders.shape))
    for a, r in enumerate(tally.equations):
        form = level.problem.rows[r].form
        varying = {leaf for leaf, slope in zip(form.leaves, form.slopes, strict=True) if slope.has_unknown}
        for term in Collocated(form, level, lines).linearised(level.split(state)).terms:
            call = term.call
            if _has_pole(term.coefficient, tally.axis):
                return False
            if call.unknown in tally.members and set(call.fixed) == {None}:
                b = tally.members.index(call.unknown)
                if orders[a, b] > ABSENT and call.orders[tally.axis] == highest[b] - offsets[a]:
                    if fixed_only and call in varying:
                        return False
                    waves = np.prod([(1.3 + 0.37 * k) ** n for k, n in enumerate(call.orders)])
                    leading[..., a, b] += term.coefficient * term.gain * waves
    determinant = np.linalg.det(leading)
    matched = np.prod([largest(leading[..., a, b]) for a, b in pairs])
    signed = determinant * np.sign(determinant.flat[0])
    return bool(signed.min() > max(1e-3 * signed.max(), 1e-12 * matched))


def require_enough_conditions(level: Level, state: Array, *, solved: bool) -> None:
    """Until the state is `solved`, only coefficients that do not depend on it are evidence."""
    for tally in level.problem.layout.condition_counts:
        if tally.needed is not None and tally.given < tally.needed and is_regular(level, tally, state, not solved):
            raise ConstraintError(
                f"Too few constraints: {_balance(level.problem, tally)}. The solution is not unique: add the missing "
                "condition."
            )


def require_finite(level: Level) -> None:
    """Only linear equations can be judged, since the others may be finite at another state."""
    zero = level.split(np.zeros(level.size))
    for row, equation in zip(level.problem.rows, level.equations, strict=True):
        if row.form.linear and not np.isfinite(equation.value(zero)).all():
            raise TensorTocError(f"The equation {row.equation!r} has terms that are not finite inside the box.")


def excess(problem: Problem) -> str | None:
    """A sentence on conditions beyond those that the equations need, if there are any."""
    for tally in problem.layout.condition_counts:
        if tally.needed is not None and 0 <= tally.needed < tally.given:
            return f"Too many constraints: {_balance(problem, tally)}."
    return None


def _evolves_along(iterate: Iterate) -> str | None:
    """The time axis of a linear initial-value problem that has just one solution, however fast that may grow."""
    problem = iterate.level.problem
    time = time_axis(problem) if problem.linear and 1 in (len(problem.axes), len(problem.unknowns)) else None
    if time is None or len(problem.rows) > len(problem.unknowns):
        return None
    k, calls = time[0], [call for row in problem.rows for call in row.form.calls()]
    condition_counts = [tally for tally in problem.layout.condition_counts if tally.axis == k]
    if not condition_counts or any(0 < call.orders[k] < sum(call.orders) for call in calls):
        return None
    regular = all(t.given == t.needed and is_regular(iterate.level, t, iterate.state, False) for t in condition_counts)
    return problem.axes[k].name if regular else None


def singular(iterate: Iterate, probe: Amplification) -> str:
    """Why a problem with a singular Jacobian is ill-posed."""
    level, problem = iterate.level, iterate.level.problem
    moved = np.flatnonzero(probe.moved > 1e-4 * probe.moved.max()).tolist()
    if numbers := [i for i in moved if i in problem.numbers]:
        return (
            f"The conditions do not determine {_names(problem, numbers)}: other values fit them as well, so the "
            "solution is not unique. Add a condition that depends on it, or fix its value."
        )
    if (axis := _evolves_along(iterate)) is not None:
        return (
            f"Ill-posed growth: a change in {_names(problem, moved)} can grow by more than 1e11 along {axis}, so "
            "rounding leaves no digit to trust. Solve over shorter ranges, each from the end of the last. If the "
            "growth has no bound, as in the backward heat equation, no range is short enough."
        )
    homogeneous = (
        f"a non-zero {_names(problem, moved)} satisfies the {'' if problem.linear else 'linearised '}equations with "
        "zero data, to rounding"
    )
    growth = "Ill-posed growth, by more than 1e11 over the box, looks the same."
    if problem.linear and iterate.solver is not None:
        data = level.residual(np.zeros(level.size))
        try:
            response = iterate.solver(data)
        except KrylovFailure:
            response = np.zeros(level.size)
        jacobian = iterate.solver.jacobian
        scales = level.scales(jacobian, level.norms(response))
        # Where the interpolant is a solution already, the data are rounding errors, and so is their mismatch.
        large = (level.norms(response) > [1e3 * space.known_size for space in level.spaces]).any()
        if large and largest(data / level.row_sizes(jacobian, scales)) * probe.moved.max() < 1e5:
            return (
                f"There is no solution: the problem is singular, since {homogeneous}, and its data are not compatible "
                f"with that (a resonance, or sources that the fluxes do not balance). One would not be unique. {growth}"
            )
    return (
        f"The solution is not unique: the problem is singular, since {homogeneous}. A constraint is missing, such as "
        f"the mean or one value in a Neumann problem, or a coefficient is an eigenvalue. {growth}"
    )


def _own_gaps(iterate: Iterate) -> list[Residual]:
    scales, parts = scales_of(iterate)[1], iterate.level.split(iterate.state)
    return [gap(equation, parts, scales) for equation in iterate.level.equations]


def inconsistency(iterate: Iterate, quality: Quality, earlier: Iterate | None) -> str | None:
    """Why there is no solution, if least squares leaves a residual at its own points that no degree will remove.

    That is so if the solution is resolved and the residual is the same between the points, or if both have settled.
    """
    level, problem = iterate.level, iterate.level.problem
    truncation, floor = max([quality.noise, *quality.tails]), max(1e-10, 1e3 * rounding(level))
    if level.points == level.size or quality.residual < floor:
        return None
    gaps, off = _own_gaps(iterate), []
    for r, (own, between) in enumerate(zip(gaps, quality.gaps, strict=True)):
        if truncation < 1e-5 and own.exceeds(truncation, floor) and abs(own.mean - between.mean) < own.mean / 3:
            off.append(r)
    if earlier is not None:
        steady = [
            abs(a.mean - b.mean) / a.mean if a.mean else 1.0 for a, b in zip(gaps, _own_gaps(earlier), strict=True)
        ]
        off = [r for r in off if steady[r] < 0.3]
        if quality.change < 0.03:
            off += [r for r, own in enumerate(gaps) if steady[r] < 0.03 and own.mean > max(1e-6, floor) * own.size]
    if not off:
        return None
    worst = max(off, key=lambda r: gaps[r].largest / gaps[r].size)
    cause = excess(problem) or (
        "The equations and constraints are inconsistent: there are too many, or their data are not compatible (where "
        "only fluxes are given, the sources must balance them)."
    )
    return (
        f"{cause} There is no solution: the nearest misses {problem.rows[worst].equation!r} by "
        f"{gaps[worst].largest:.3g}."
    )

"""Tells an ill-posed problem from a hard one, and says why it is."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import ConstraintError, ConvergenceError
from .layout import ABSENT, Tally, matching
from .level import Level, Sampled, joined
from .linear import Stubborn
from .newton import Iterate
from .operators import Operator, generic
from .polynomials import Array, Line, largest
from .problem import Problem
from .quality import Quality, gap, rounding, scales_of

SINGULAR = 1e11  # an amplification that leaves no digit to trust


class IllPosed(ConstraintError, ConvergenceError):
    """The problem has no solution or many, as only solving it could show."""


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}" + "s" * (number != 1)


def _names(problem: Problem, members: Sequence[int]) -> str:
    return ", ".join(problem.unknowns[i].name for i in members)


def _numbers(problem: Problem) -> list[int]:
    return [i for i, unknown in enumerate(problem.unknowns) if not unknown.places]


def _balance(problem: Problem, tally: Tally) -> str:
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
        spare = spare or any(t.needed is not None and t.given > t.needed for t in layout.tallies)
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


def _regular(level: Level, tally: Tally, state: Array, fixed_only: bool) -> bool:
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
        for term in Sampled(form, level, lines).linearised(level.split(state)).terms:
            call = term.call
            if not np.isfinite(term.coefficient).all():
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
    for tally in level.problem.layout.tallies:
        if tally.needed is not None and tally.given < tally.needed and _regular(level, tally, state, not solved):
            raise ConstraintError(
                f"Too few constraints: {_balance(level.problem, tally)}. The solution is not unique: add the missing "
                "condition."
            )


def excess(problem: Problem) -> str | None:
    """A sentence on conditions beyond those that the equations need, if there are any."""
    for tally in problem.layout.tallies:
        if tally.needed is not None and 0 <= tally.needed < tally.given:
            return f"Too many constraints: {_balance(problem, tally)}."
    return None


def _generic_source(level: Level, jacobian: Sequence[Operator], scales: Array) -> list[Array]:
    return [generic(operator.shape, r) * (operator.gains(len(scales)) @ scales) for r, operator in enumerate(jacobian)]


def amplification(iterate: Iterate) -> tuple[float, list[int]]:
    """How much a generic change of the equations is magnified in the solution, and the unknowns that it moves most."""
    level, solver = iterate.level, iterate.solver
    everyone = list(range(len(level.spaces)))
    if solver is None:
        return 0.0, everyone
    jacobian, scales = scales_of(iterate)
    if idle := _idle_numbers(iterate, jacobian, scales):
        return np.inf, idle
    inverse = solver.preconditioner
    known = 1 / max(inverse.nearness, 1e-300) if inverse is not None and inverse.exact else 0.0
    if known > SINGULAR or (solver.direct and level.size > 50_000):
        return known, everyone
    sources = _generic_source(level, jacobian, scales)
    try:
        response = solver(joined(sources), 1e-5)
    except Stubborn:
        return (np.inf if inverse is not None and inverse.nearness < 1 / SINGULAR else known), everyone
    moved = level.norms(response) / scales
    if not np.isfinite(moved).all():
        return np.inf, everyone
    growth = float(moved.max()) / 300  # small terms can fix a solution as firmly as large ones, so this counts for less
    if growth > 1:
        parts = level.split(response)
        for operator, source in zip(jacobian, sources, strict=True):
            growth = max(growth, float(operator(parts, magnitudes=True).mean()) / (largest(source) or np.inf))
    return max(known, growth), [i for i in everyone if moved[i] > 1e-4 * moved.max()]


def _idle_numbers(iterate: Iterate, jacobian: Sequence[Operator], scales: Array) -> list[int]:
    """The unknown numbers whose terms vanish at this solution, though they would not at its neighbours."""
    level, numbers = iterate.level, _numbers(iterate.level.problem)
    if not numbers or level.problem.linear:
        return []
    nearby = iterate.state.copy()
    for part, space, scale in zip(level.split(nearby), level.spaces, scales, strict=True):
        if space.sizes:
            part[(slice(3),) * part.ndim] += 1e-3 * scale
    here, there = (np.array([op.gains(len(scales)) for op in own]) for own in (jacobian, level.jacobian(nearby)))
    return [i for i in numbers if (here[:, i] <= 1e-9 * there[:, i]).all()]


def singular(iterate: Iterate, moved: Sequence[int]) -> str:
    """Why a problem with a singular Jacobian is ill-posed."""
    level, problem = iterate.level, iterate.level.problem
    if numbers := [i for i in moved if i in _numbers(problem)]:
        return (
            f"The conditions do not determine {_names(problem, numbers)}: other values fit them as well, so the "
            "solution is not unique. Add a condition that depends on it, or fix its value."
        )
    homogeneous = (
        f"a non-zero {_names(problem, moved)} satisfies the {'' if problem.linear else 'linearised '}equations with "
        "zero data, to rounding"
    )
    if problem.linear and iterate.solver is not None:
        data = level.residual(np.zeros(level.size))
        try:
            response = iterate.solver(data)
        except Stubborn:
            response = np.zeros(level.size)
        jacobian = iterate.solver.jacobian
        scales = level.scales(jacobian, level.norms(response))
        if data.any() and response.any() and largest(data / level.row_sizes(jacobian, scales)) < 1e-8:
            return (
                f"The problem has no solution that can be computed: it is singular, since {homogeneous}, and its data "
                "are not compatible with that (a resonance, sources that the fluxes do not balance, or growth by more "
                "than float64 can follow). A solution would not be unique either."
            )
    return (
        f"The solution is not unique: the problem is singular, since {homogeneous}. A constraint is missing, such as "
        "the mean or one value in a Neumann problem, or a coefficient is an eigenvalue."
    )


def inconsistency(iterate: Iterate, quality: Quality) -> str | None:
    """Why there is no solution, if a resolved least-squares solution still leaves a residual at its own points."""
    level, problem = iterate.level, iterate.level.problem
    truncation = max([quality.noise, *quality.tails])
    if level.points == level.size or not quality.unexplained or truncation > 1e-5:
        return None
    scales, parts = scales_of(iterate)[1], level.split(iterate.state)
    gaps = [gap(equation, parts, scales) for equation in level.equations]
    off = [
        r
        for r, (own, between) in enumerate(zip(gaps, quality.gaps, strict=True))
        if own.exceeds(truncation, max(1e-10, 1e3 * rounding(level))) and own.mean > between.mean / 2
    ]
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

"""Which numbers of points to try: the first, the next, and when to stop."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence

import numpy as np

from tensortoc._errors import LimitError, TensorTocError
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.model.problem import Problem

DENSE_LIMIT = 5000  # unknowns in a dense factorisation, at a degree that the solver chose
DENSE_LIMIT_GIVEN = 10_000  # and at one that the user gave
_MOST_UNKNOWNS = 2_200_000
_MOST_UNKNOWNS_GIVEN = 40_000_000
_HIGHEST_COUNT = 1025  # along an axis; twice that for collocation along a single one
_HIGHEST_DEGREE_GIVEN = 8192
_FIRST_COUNTS = {1: 21, 2: 15, 3: 11, 4: 7}


def _odd(count: float) -> int:
    """A polynomial that vanishes at an even number of Gauss points has equal ends, and would pass for periodic."""
    return math.ceil(count) | 1


def unknown_count(problem: Problem, counts: Sequence[int]) -> int:
    return sum(math.prod(counts[k] for k in unknown.places) for unknown in problem.unknowns)


def first_counts(problem: Problem) -> list[int]:
    usual = _FIRST_COUNTS.get(len(problem.axes), 5)
    return [_odd(max(usual, problem.layout.fewest_points(k) + 4)) for k in range(len(problem.axes))]


def dense_counts(problem: Problem, counts: Sequence[int]) -> list[int]:
    """The counts, lowered until a dense factorisation can take them."""
    share = min(0.7 * DENSE_LIMIT / unknown_count(problem, counts), 1.0) ** (1 / len(counts))
    return [max(int(count * share), problem.layout.fewest_points(k)) for k, count in enumerate(counts)]


def ladder(problem: Problem, counts: Sequence[int]) -> list[list[int]]:
    """Lower counts, rising, whose solutions lead up to these."""
    lower = [min(count, max(count // 2 | 1, first)) for count, first in zip(counts, first_counts(problem), strict=True)]
    if unknown_count(problem, counts) <= 2000 or lower == list(counts):
        return []
    return [*ladder(problem, lower), lower]


def cost_ratio(problem: Problem, counts: Sequence[int], larger: Sequence[int], dense: bool) -> float:
    return float((unknown_count(problem, larger) / unknown_count(problem, counts)) ** (2.5 if dense else 1.3))


def counts_for(problem: Problem, degrees: Sequence[int]) -> list[int]:
    counts = []
    for k, (axis, degree) in enumerate(zip(problem.axes, degrees, strict=True)):
        counts.append(degree + 1 - problem.layout.most_extra(k))
        if (missing := problem.layout.fewest_points(k) - counts[k]) > 0:
            raise TensorTocError(
                f"The degree along {axis.name} must be at least {degree + missing} to leave room beside the "
                f"constraints, not {degree}."
            )
    if max(degrees, default=0) > _HIGHEST_DEGREE_GIVEN or unknown_count(problem, counts) > _MOST_UNKNOWNS_GIVEN:
        raise LimitError(
            f"The degree {tuple(degrees)} makes {unknown_count(problem, counts):,} unknowns; the limits are "
            f"{_MOST_UNKNOWNS_GIVEN:,} unknowns and a degree of {_HIGHEST_DEGREE_GIVEN}."
        )
    return counts


def _free_rates(level: Level, jacobian: Sequence[Operator]) -> Iterator[tuple[int, int, float]]:
    """An axis, an order n and a ratio, such that the equations' free solutions go as exp(s t) with s^n = ratio.

    t runs from -1 to 1 over the axis. Only the leading and the undifferentiated term are looked at.
    """
    rank = len(level.box)
    for i, r in level.problem.layout.leader.items():
        terms = {t.call.orders: t for t in jacobian[r].terms if t.call.unknown == i and set(t.call.fixed) == {None}}
        plain = terms.get((0,) * rank)
        for k in range(rank):
            order = max((orders[k] for orders in terms), default=0)
            leading = terms.get(tuple(order * (j == k) for j in range(rank)))
            if plain and leading and order:
                ratio = -float(np.median(plain.coefficient / (leading.coefficient * leading.gain)))
                if np.isfinite(ratio):
                    yield k, order, ratio


def wave_counts(level: Level, jacobian: Sequence[Operator]) -> list[float]:
    """The points that each axis needs to hold the equations' free waves. With fewer, a resonance would not show."""
    counts = [0.0] * len(level.box)
    for k, order, ratio in _free_rates(level, jacobian):
        if order > 1 and (order % 2 or ratio * (-1) ** (order // 2) > 0):
            waves = abs(ratio) ** (1 / order)
            counts[k] = max(counts[k], 1.1 * waves + 6 * waves ** (1 / 3))
    return counts


def layer_count(level: Level, jacobian: Sequence[Operator], axis: int, forward: bool = True) -> float:
    """The points that an axis needs to hold free solutions that grow along it. With fewer, they seem not to grow."""
    rates = [(n, ratio if forward else ratio * (-1) ** n) for k, n, ratio in _free_rates(level, jacobian) if k == axis]
    return max((7 * abs(ratio) ** (0.5 / n) for n, ratio in rates if ratio > 0 or n > 2), default=0.0)


def limited(problem: Problem, counts: Sequence[int], wanted: Sequence[float], dense: bool) -> list[int] | None:
    """The counts, raised as far towards those wanted as the limits allow; None if that is hardly at all."""
    cheap = len(counts) == 1 and not (problem.features.piecewise and problem.features.edges)
    highest = 2 * _HIGHEST_COUNT - 1 if cheap else _HIGHEST_COUNT
    for share in (1.0, 0.75, 0.5, 0.3, 0.15):
        raised = [
            max(count, min(_odd(count * (want / count) ** share), highest)) if want > count else count
            for count, want in zip(counts, wanted, strict=True)
        ]
        if unknown_count(problem, raised) <= (0.95 * DENSE_LIMIT if dense else _MOST_UNKNOWNS):
            return raised if any(new > 1.05 * old for new, old in zip(raised, counts, strict=True)) else None
    return None


def worst_axis_is_capped(counts: Sequence[int], larger: Sequence[int], tails: Sequence[float]) -> bool:
    """Whether the worst axis is at its limit. Refining the others would change little, and so seem to confirm it."""
    k = int(np.argmax(tails))
    return larger[k] <= 1.05 * counts[k] and tails[k] > 1e-13


def wanted_counts(counts: Sequence[int], tails: Sequence[float], target: float) -> list[float]:
    """Where each axis would reach the target if its coefficients fell geometrically, within bounds on one step.

    An axis that is far better resolved than the worst waits: its tail may be only the worst one's error.
    """
    most = 2.0 if len(counts) <= 2 else 1.6
    return [
        count * min(max(math.log(target) / math.log(min(size, 0.5)), 1.25), most) + 1
        if size > max(target, 1e-4 * max(tails))
        else count
        for count, size in zip(counts, tails, strict=True)
    ]


def algebraic_order(history: Sequence[tuple[Sequence[int], Sequence[float]]]) -> float | None:
    """The power of the degree at which the worst tail falls, if the last levels' counts and tails show a steady one."""
    k = int(np.argmax(history[-1][1]))
    steps = list({counts[k]: tails[k] for counts, tails in history if tails[k] > 0}.items())[-3:]
    if len(steps) < 3:
        return None
    before, now = (math.log(steps[j][1] / steps[j + 1][1]) / math.log(steps[j + 1][0] / steps[j][0]) for j in (0, 1))
    return now if now < min(1.25 * before + 0.5, 12) else None

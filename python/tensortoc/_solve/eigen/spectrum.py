"""Raises the degree of one polynomial along each axis until the values that were asked for are resolved."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tensortoc._errors import TensorTocError
from tensortoc._solve.adapt import degrees
from tensortoc._solve.adapt.quality import Quality, Residual, check_lines, mean, rounding
from tensortoc._solve.adapt.refinement import NeedsPieces
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.preconditioner import has_structure
from tensortoc._solve.linalg.solver import KrylovFailure
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import EPS, Array, largest, tail

from .model import Eigenproblem
from .modes import MODE_TOL
from .pencil import PolynomialPencil, Shift, operators, remoteness, shifted

_WORK = 4e11
_SPARE_POINTS = {1: 400, 2: 150}  # along an axis, beyond those that the waves need: past these, pieces cost less
_WORTH_PIECES = 1e-8  # tails that fall as a power, but are below this already, still give the values to rounding


@dataclass
class Eigenpairs:
    """The eigenpairs of one level. `units` are the sizes against which the values' errors are judged."""

    level: Level
    values: Array
    states: Array
    units: Array
    qualities: list[Quality]
    pencil: PolynomialPencil
    least_counts: list[float]  # with fewer points, a value that is nearer sigma could stay hidden
    error: float = np.inf

    @property
    def tails(self) -> list[float]:
        return np.max([quality.tails for quality in self.qualities], axis=0).tolist()  # type: ignore[no-any-return]


class Spectrum:
    """The search for the `k` eigenvalues of `a - lambda b` that are nearest sigma."""

    def __init__(self, model: Eigenproblem, k: int, sigma: float, budget: WorkBudget) -> None:
        self._problem, self._a, self._b = model.problem, model.a, model.b
        self._k, self._sigma, self._budget, self._shift = k, sigma, budget, Shift(sigma)

    def at(self, chosen: Sequence[int]) -> Eigenpairs:
        found = self._found(degrees.counts_for(self._problem, chosen))
        if found is None:
            raise TensorTocError(f"The degree {tuple(chosen)} gives fewer than {self._k} eigenvalues. Raise it.")
        found.error = max(quality.error for quality in found.qualities)
        return found

    def adaptive(self, tol: float | None, *, persistent: bool) -> tuple[Eigenpairs | None, bool]:
        """Values count as resolved once their modes' tails are small and a second level confirms them.

        Unless it is `persistent`, it raises NeedsPieces as soon as a higher degree is seen to buy little.
        """
        problem, budget = self._problem, self._budget
        least = int(2 * self._k ** (1 / len(problem.axes))) + 5 | 1
        counts: list[int] | None = [max(count, least) for count in degrees.first_counts(problem)]
        before, misses, drifts = None, 0, 0
        rough = problem.features.lines is not None
        history: list[tuple[Sequence[int], Sequence[float]]] = []
        scatter: list[float] = []  # the changes between levels that both resolve the modes
        while counts is not None and misses < 4 and drifts < 4:
            work = budget.work
            try:
                found = self._found(counts)
            except KrylovFailure:
                if before is None:
                    raise
                break
            wanted = [1.5 * count for count in counts]
            misses += found is None
            if found is not None:
                worst, floor = max(found.tails), 1e3 * rounding(found.level)
                if before is not None:
                    gaps = np.abs(found.values[:, np.newaxis] - before.values) / found.units[:, np.newaxis]
                    apart = np.abs(remoteness(found.values, self._sigma) - remoteness(before.values, self._sigma))
                    found.error = float(max((apart / found.units).max(), gaps[:-1].min(axis=1).max(initial=0.0)))
                    if worst > 1e-9:  # the error may fall only as one over the degree
                        found.error /= np.clip(
                            np.divide(counts, before.level.counts)[np.argmax(found.tails)] - 1, 0.05, 1
                        )
                    receding = abs(found.values[0] - self._sigma) > 1.2 * abs(before.values[0] - self._sigma)
                    drifts = drifts + 1 if found.error > (1e-3 if worst < 1e-6 else 1e-2 if receding else np.inf) else 0
                if any(quality.missed for quality in found.qualities):
                    found.error, drifts = 1.0, 0
                budget.say(
                    f"degree {found.level.degrees}: {found.pencil.method}, tail {worst:.1e}, change {found.error:.1e}"
                )
                settled = not any(quality.unexplained for quality in found.qualities) or tol is not None
                if degrees.limited(problem, counts, found.least_counts, True):
                    settled, drifts = False, 0
                if settled and found.error < 1e-4 and worst < max(1e-13, floor) and _well_conditioned(found):
                    found.error = min(found.error, max(worst, floor))
                history.append((counts, found.tails))
                slow = worst > floor and (rough or degrees.algebraic_order(history) is not None)
                modes = 2 * sum(found.tails) * (max(counts) if slow else 1)  # a slow tail has much behind it
                for quality in found.qualities:
                    quality.error = max(quality.error, modes * slow)
                if settled and found.error <= max(tol or 1e-11, floor) and modes < max(tol or MODE_TOL, 4 * floor):
                    return found, True
                if not persistent and ((slow and worst > min(_WORTH_PIECES, tol or 1)) or _spent(found)):
                    raise NeedsPieces(None)
                if settled and before is not None and found.error < 1e-3 and max(worst, *before.tails) < 1e-12:
                    scatter.append(found.error)
                    if len(scatter) == 2:
                        found.error = 2 * max(scatter)
                        return found, found.error <= (tol or 1e-10)
                wanted = degrees.wanted_counts(counts, found.tails, 1e-13)
                wanted = list(map(max, wanted, (1.15 * count + 1 for count in counts), found.least_counts))
                before = found
            dense = len(counts) < 2 or budget.prefers_dense or bool(before and not has_structure(before.level))
            larger = degrees.limited(problem, counts, wanted, dense)
            if larger and found and degrees.worst_axis_is_capped(counts, larger, found.tails):
                break
            ahead = (budget.work - work) * degrees.cost_ratio(problem, counts, larger or counts, dense)
            counts = larger if budget.work + ahead < _WORK else None
        if not persistent and before is not None and drifts < 4 and max(before.tails) > 1e3 * rounding(before.level):
            raise NeedsPieces(None)
        return before, before is not None and before.error <= (tol or 1e-10) and max(
            own.error for own in before.qualities
        ) <= (tol or MODE_TOL)

    def _found(self, counts: Sequence[int]) -> Eigenpairs | None:
        level, k = Level(self._problem, counts), self._k
        pencil = PolynomialPencil(level, self._a, self._b, self._budget)
        values, states, shift = self._shift.nearest(pencil, k)
        if not len(values):
            return None
        least_counts = [0.0] * len(counts)
        if self._shift.remote:  # near sigma there may be a mode in a thin layer at a face
            least_counts = [degrees.layer_count(level, pencil.at(2 * self._sigma), j) / 2 for j in range(len(counts))]
        units = np.maximum(np.abs(values), np.abs(values - shift))
        lines = check_lines(level, 1024)
        a, b = operators(level, self._a, lines), operators(level, self._b, lines)
        pairs = list(zip(values, units, states, strict=True))
        qualities = [_quality(level, a, b, lines, *pair) for pair in pairs]
        if features := self._problem.features.lines:
            a, b = operators(level, self._a, features), operators(level, self._b, features)
            for quality, pair in zip(qualities, pairs, strict=True):
                if any(map(Residual.dwarfs, _quality(level, a, b, features, *pair).gaps, quality.gaps)):
                    quality.missed, quality.error = True, 1.0
        true = [j for j, q in enumerate(qualities) if level.points == level.size or not _spurious(q)][:k]
        if len(true) < k:
            return None
        kept = [qualities[j] for j in true]
        return Eigenpairs(level, values[true], states[true], units[true], kept, pencil, least_counts)


def _spent(found: Eigenpairs) -> bool:
    """Whether an axis is unresolved with far more points than the modes' waves need."""
    level, farthest = found.level, found.pencil.at(found.values[-1].real)
    spare = _SPARE_POINTS.get(len(level.box), np.inf)
    return any(
        size > _WORTH_PIECES and count > spare + 2 * waves
        for size, count, waves in zip(found.tails, level.counts, degrees.wave_counts(level, farthest), strict=True)
    )


def _well_conditioned(found: Eigenpairs) -> bool:
    """Whether resolved modes vouch for their values. With a drift, or modes far from orthogonal, they do not."""
    problem = found.level.problem
    calls = [call for r in problem.layout.leader.values() for call in problem.rows[r].form.calls()]
    if len(problem.unknowns) > 1 or any(order % 2 for call in calls for order in call.orders):
        return False
    states = found.states / np.linalg.norm(found.states, axis=1, keepdims=True)
    return bool(np.linalg.eigvalsh(states.conj() @ states.T)[0] > 1e-3)


def _spurious(quality: Quality) -> bool:
    """Whether a resolved mode misses the equations, as one that only least squares produced does."""
    return quality.unexplained and any(gap.mean > 1e-6 * gap.size for gap in quality.gaps)


def _quality(
    level: Level,
    a: Sequence[Operator],
    b: Sequence[Operator],
    lines: Sequence[Line],
    value: Any,
    unit: float,
    state: Array,
) -> Quality:
    parts = level.split(state)
    # Not the value itself: at zero, an unknown that vanishes in the mode would be judged against its own rounding.
    pencil = [shifted(left, right, unit) for left, right in zip(a, b, strict=True)]
    scales = level.scales(pencil, level.norms(state))
    tails = [0.0] * len(lines)
    for space, part, scale in zip(level.spaces, parts, scales, strict=True):
        series = space.series(part)
        for k in space.sizes:
            tails[k] = max(tails[k], tail(series, k, scale))
    gaps = []
    for left, right, both in zip(a, b, pencil, strict=True):
        misses = np.abs(left(parts) - value * right(parts))
        size = max(largest(both(parts, magnitudes=True)) / 2, float(both.gains(len(scales)) @ scales)) or 1.0
        gaps.append(Residual(largest(misses), mean(misses, lines), size, both.sensitivity_to_tails(scales)))
    unexplained = any(gap.exceeds(max(EPS, *tails), 1e-7) for gap in gaps)
    return Quality(tails, gaps, EPS, max(EPS, 2 * sum(tails)), unexplained)

"""The solve on a large mesh: GMRES, with the inverse of the nearest separable operator as its preconditioner."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce

import numpy as np

from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.numerics.krylov import gmres
from tensortoc._solve.numerics.tensors import EPS, Array, joined, length, transformed

from .budget import WorkBudget
from .modes import Diagonalised, NotSeparable

_RESTART, _MOST_STEPS = 40, 120
_BASIS_BYTES = 1e9
_TIGHTEST, _ENOUGH = 1e-9, 1e-2  # relative residuals: to aim for, and to be of use to the caller's own corrections
_WORK_A_NUMBER = 4e4  # in one step


def _mean(level: PieceLevel, values: Array, kept: int) -> Array:
    """Over every axis but one, by the room that the points stand for."""
    steps = []
    for k, breaks in enumerate(level.mesh.breaks):
        if k != kept and values.shape[k] > 1:
            widths = np.repeat(np.diff(breaks), values.shape[k] // (len(breaks) - 1))
            steps.append((k, widths[np.newaxis] / widths.sum()))
    return transformed(values, steps)


def _separated(level: PieceLevel, operator: Operator, axis: int | None) -> tuple[Operator, Array]:
    """A sum of operators along single axes that is near an equation times a factor, and that factor.

    `axis` is that of which the equation is a condition, if it is one.
    """
    own = [term for term in operator.terms if sum(term.call.orders) == max(term.call.orders)]
    own = [term for term in own if axis is None or sum(term.call.orders) == term.call.orders[axis]]
    if not own:
        raise NotSeparable
    highest = max(sum(term.call.orders) for term in own)
    sizes = reduce(np.add, (np.abs(term.coefficient) for term in own if sum(term.call.orders) == highest))
    factor = 1 / np.where(sizes > 0, sizes, 1.0)
    terms = []
    for term in own:
        home = axis if axis is not None else int(np.argmax(term.call.orders)) if any(term.call.orders) else None
        kept = level.sequence[-1] if home is None else home
        terms.append(term._replace(coefficient=_mean(level, term.coefficient * factor, kept)))
    return Operator(operator.shape, terms, []), np.broadcast_to(factor, operator.shape)


class Iterated:
    def __init__(
        self, level: PieceLevel, jacobian: Sequence[Operator], scales: Array, budget: WorkBudget, rival: float = np.inf
    ) -> None:
        """A solve gives up once it has done the work of a `rival` method."""
        if len(level.spaces) > 1:
            raise NotSeparable
        operators, factors = zip(*map(_separated, [level] * len(jacobian), jacobian, level.along), strict=True)
        self._inverse, self._factors = Diagonalised(level, operators, budget.modes), joined(factors)
        self._level, self._jacobian, self._budget = level, jacobian, budget
        self._rounding = EPS * float(scales[0]) * math.sqrt(math.prod(level.mesh.pieces))
        self._steps = int(min(rival / (_WORK_A_NUMBER * level.size) + 1, _MOST_STEPS))
        self.work = self._inverse.work

    def _product(self, state: Array) -> Array:
        self._budget.work += _WORK_A_NUMBER * len(state)
        parts = self._level.split(state)
        return self._inverse(self._factors * joined([operator(parts) for operator in self._jacobian]))

    def __call__(self, values: Array, tolerance: float, correction: bool) -> Array | None:
        """None if the iteration fails. A `correction` to a solution need not be better than that one's rounding."""
        target = self._inverse(self._factors * values)
        size, floor = length(target), self._rounding * correction
        if not floor < size < np.inf:
            return target if size <= floor else None
        restart = min(_RESTART, int(_BASIS_BYTES / target.nbytes))
        goal = max(tolerance, _TIGHTEST, floor / size)
        found, left = gmres(self._product, target / size, goal, restart, self._steps)
        return found * size if left <= max(goal, _ENOUGH if self._steps == _MOST_STEPS else goal**0.5) else None

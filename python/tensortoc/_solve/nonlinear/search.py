"""Finds a solution of a nonlinear problem on one level, from the most promising start that leads to one."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from tensortoc._solve.discrete.level import Level
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.solver import Solver
from tensortoc._solve.numerics.tensors import Array

from .conditioning import amplification
from .newton import Iterate, levenberg_marquardt, misfit, newton
from .starts import Guess, alternatives

_DESCENT_SIZE = 1200  # unknowns, up to which a descent is tried; other starts are up to half of it


def _ran_away(iterate: Iterate, start_size: float) -> bool:
    """Whether the iteration ran off to where the equations no longer notice their own small terms."""
    far = iterate.level.magnitudes(iterate.state).max() > 1e8 * max(start_size, 1.0)
    return bool(far and amplification(iterate).singular)


class Search:
    """`nearest` is the best of the iterations that failed."""

    def __init__(self, guess: Guess, budget: WorkBudget) -> None:
        self._guess, self._budget = guess, budget
        self._rounds = 0
        self._distance = np.inf
        self.nearest: Iterate | None = None
        self.exhausted = False  # other starts are known not to help

    def solved(
        self, level: Level, carried: Array | None, trusted: bool, marched: Callable[[], Array | Iterate | None]
    ) -> Iterate:
        """`carried` is the solution of a coarser level, which goes before the guess if it is `trusted`."""
        start = self._guess.state(level)
        first = [start] if carried is None else [carried, start] if trusted else [start, carried]
        iterate = Iterate(level, start, False)
        for state in self._starts(level, first, start, marched):
            iterate = state if isinstance(state, Iterate) else newton(level, state, self._budget)
            iterate.converged = iterate.converged and not _ran_away(iterate, level.magnitudes(start).max())
            if iterate.converged:
                return iterate
            distance = misfit(level, iterate.state)
            if self.nearest is None or distance < self._distance:
                self.nearest, self._distance = iterate, distance
        return iterate

    def _starts(
        self, level: Level, first: list[Array], start: Array, marched: Callable[[], Array | Iterate | None]
    ) -> Iterator[Array | Iterate]:
        yield from first
        if (reached := marched()) is not None:
            yield reached
        self._rounds += 1
        if level.size > _DESCENT_SIZE or self.exhausted:
            return
        yield levenberg_marquardt(level, start, self._budget)
        if self._rounds <= 2 and level.size <= _DESCENT_SIZE // 2:
            for other in alternatives(level, start):
                yield other
                if level.size <= 100:
                    yield levenberg_marquardt(level, other, self._budget, 25)

    def always_singular(self, level: Level) -> Iterate | None:
        """A state with a singular Jacobian, if several unrelated states all have one: a condition is then missing."""
        if level.size > 2 * _DESCENT_SIZE:
            return None
        start, iterate = self._guess.state(level), None
        for size in (0.1, -1.0, 3.0):
            state = start.copy()
            for j, (part, scale) in enumerate(zip(level.split(state), level.magnitudes(start), strict=True)):
                corner = part[(slice(3),) * part.ndim]
                corner += (
                    size * (scale or 1.0) * np.cos(j + 1.3 * np.arange(corner.size) ** 2).reshape(corner.shape) / 3
                )
            jacobian = level.jacobian(state)
            if all(operator.finite() for operator in jacobian):
                scales = level.scales(jacobian, level.magnitudes(state))
                iterate = Iterate(level, state, False, solver=Solver(level, jacobian, scales, self._budget, dense=True))
                if not iterate.solver or not iterate.solver.amplification(scales).singular:
                    return None
        return iterate

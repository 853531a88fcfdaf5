"""Solves with the Jacobian: by diagonalisation, by preconditioned GMRES, or by a dense factorisation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.numerics.krylov import gmres
from tensortoc._solve.numerics.tensors import Array, generic_values, joined, largest

from .budget import WorkBudget
from .dense import DenseSolver
from .preconditioner import Preconditioner, has_structure

SMALL = 500  # unknowns, up to which a dense factorisation beats GMRES
SINGULAR = 1e11  # an amplification that leaves no digit to trust
_KRYLOV_BYTES = 400 << 20


class KrylovFailure(Exception):
    """GMRES does not converge, and the problem is too large to factor."""


class Amplification(NamedTuple):
    """The response to a relative change of 1 in the equations."""

    moved: Array  # each unknown's relative change
    cancellation: float  # the size of the terms that must cancel to make it
    worst: float = 0.0  # their size where it is largest, which is how much rounding errors grow

    @property
    def singular(self) -> bool:
        return not self.growth < SINGULAR

    @property
    def growth(self) -> float:
        """Small terms can fix a solution as firmly as large ones, so a large response alone counts for less."""
        return max(float(self.moved.max()) / 300, self.cancellation)


class Solver:
    """Solves `jacobian @ step == values` by the cheapest method that works, and moves to a sturdier one if it fails."""

    def __init__(
        self, level: Level, jacobian: Sequence[Operator], scales: Array, budget: WorkBudget, *, dense: bool = False
    ) -> None:
        self.level, self.jacobian, self._scales, self._budget = level, jacobian, scales, budget
        self.preconditioner: Preconditioner | None = None
        self._dense: DenseSolver | None = None
        self.direct = False
        terms = sum(len(operator.terms) for operator in jacobian) / len(jacobian)
        self._product_work = level.size * (terms + 3) * (2 * sum(level.counts) + 300) + 6e6 * len(jacobian)
        self._dense_work = level.points * level.size * (level.size + 200 * terms)
        fits = level.size <= budget.dense_limit
        small = level.size <= SMALL or (budget.prefers_dense and fits)
        single = len(jacobian) == 1 and (level.problem.linear or not small)
        if len(level.counts) > 1 and not dense and (single or not small) and has_structure(level):
            try:
                self.preconditioner = Preconditioner(level, jacobian, scales)
                self.direct = self.preconditioner.exact
                budget.work += 60.0 * sum(count**3 for count in level.counts)
            except np.linalg.LinAlgError:
                pass
        if self.preconditioner is None or (small and not self.direct):
            self.factor()

    @property
    def method(self) -> str:
        if self._dense is not None:
            return "dense LU" if self._dense.square else "dense QR"
        return "diagonalisation" if self.direct else "Newton-Krylov"

    @property
    def dense(self) -> bool:
        return self._dense is not None

    def factor(self) -> None:
        """Moves to the dense method."""
        if self.level.size > self._budget.dense_limit:
            raise KrylovFailure
        self._budget.work += self._dense_work
        self._dense, self.direct = DenseSolver(self.level, self.jacobian, self._scales), False

    def amplification(self, scales: Array) -> Amplification:
        """How much a generic change of the equations is magnified in the solution."""
        level = self.level
        sources = [
            generic_values(own.shape, r) * (own.gains(len(scales)) @ scales) for r, own in enumerate(self.jacobian)
        ]
        response = self(joined(sources), 1e-5)
        moved = level.norms(response) / scales
        if not np.isfinite(moved).all():
            return Amplification(np.ones(len(scales)), np.inf)
        cancellation = worst = 0.0
        if moved.max() > 300:
            for operator, source in zip(self.jacobian, sources, strict=True):
                terms = operator(level.split(response), magnitudes=True) / (largest(source) or np.inf)
                cancellation, worst = max(cancellation, float(terms.mean())), max(worst, largest(terms))
        return Amplification(moved, cancellation, worst)

    def is_singular(self, scales: Array) -> bool:
        """Only a dense factorisation tells that cheaply."""
        return self.dense and self.amplification(scales).singular

    def escalate(self) -> bool:
        """Moves to the next sturdier method, if there is one."""
        if self.direct:
            self.direct = False
        elif self._dense is None and self.level.size <= self._budget.dense_limit:
            self.factor()
        else:
            return False
        return True

    def __call__(self, values: Array, tolerance: float = 1e-8, negligible: float = 0.0) -> Array:
        """An iteration stops at a relative error of `tolerance`, or at `negligible` times the unknowns' scales.

        The dense methods also take a matrix of values, by columns.
        """
        if self._dense is None:
            assert self.preconditioner is not None
            self._budget.work += self._product_work
            first = self.preconditioner(values)
            if self.direct:
                return first
            if (step := self._iterated(self.preconditioner, first, tolerance, negligible)) is not None:
                return step
            self._budget.prefers_dense = True
            self.factor()
        assert self._dense is not None
        return self._dense(values)

    def _iterated(self, inverse: Preconditioner, first: Array, tolerance: float, negligible: float) -> Array | None:
        """GMRES, preconditioned on the left, so that what it makes small is the error of the unknowns."""
        level = self.level
        if not np.isfinite(first).all():
            return None
        scales = level.scales(self.jacobian, np.maximum(level.norms(first), self._scales if negligible else 0))
        units = np.concatenate([level.spread(scales), np.ones(inverse.size - level.size)])

        def product(vector: Array) -> Array:
            self._budget.work += self._product_work
            return inverse(inverse.product(vector * units)) / units  # type: ignore[no-any-return]

        affordable = self._dense_work if level.size <= self._budget.dense_limit else 3e11
        most = int(min(max(affordable / self._product_work, 60), 900))
        restart = min(most, 300, max(15, _KRYLOV_BYTES // (8 * inverse.size)))
        size = float(np.linalg.norm(first / units))
        goal = max(tolerance * size, negligible)
        step, left = gmres(product, first / units, goal, restart, most)
        if not left <= max(goal, 1e-3 * size):  # a good gain is still of use, since the caller iterates
            return None
        return (step * units)[: level.size]  # type: ignore[no-any-return]

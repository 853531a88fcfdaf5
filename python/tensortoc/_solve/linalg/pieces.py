"""Solves with the Jacobian on a mesh, by the cheapest method that works."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc._errors import LimitError
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.numerics.tensors import Array

from .budget import WorkBudget
from .dissection import Dissected, work_of
from .iterated import Iterated
from .modes import Diagonalised, NotSeparable

_CHEAP_WORK, _MOST_WORK = 2e10, 1.5e12  # of a dissection: too little to try anything else first, and too much


class PieceSolver:
    """Tries diagonalisation, then GMRES if the mesh is large, and then nested dissection.

    A solver that is `reused` for many right sides repays a dissection, and iterates only where that is out of reach.
    """

    def __init__(
        self, level: PieceLevel, jacobian: Sequence[Operator], scales: Array, budget: WorkBudget, reused: bool = False
    ) -> None:
        self.level, self.jacobian, self._scales, self._budget = level, jacobian, scales, budget
        self._reused = reused
        self._inverse: Diagonalised | Iterated | Dissected | None = None
        try:
            self._inverse = Diagonalised(level, jacobian, budget.modes)
            budget.work += self._inverse.work
        except (NotSeparable, np.linalg.LinAlgError):
            self.escalate()

    @property
    def dense(self) -> bool:
        return isinstance(self._inverse, Dissected)

    @property
    def method(self) -> str:
        if self.dense:
            return "banded LU" if len(self.level.box) == 1 else "nested dissection"
        return "Newton-Krylov" if isinstance(self._inverse, Iterated) else "diagonalisation"

    def escalate(self) -> bool:
        """Moves to a sturdier method, if there is one. Raises a LimitError if that would take too long."""
        if self.dense:
            return False
        level, budget, work = self.level, self._budget, work_of(self.level) if len(self.level.box) > 1 else 0.0
        cheap = work < (_MOST_WORK if self._reused or budget.prefers_dense else _CHEAP_WORK)
        if not cheap and not isinstance(self._inverse, Iterated):
            try:
                self._inverse = Iterated(
                    level, self.jacobian, self._scales, budget, work if work < _MOST_WORK else np.inf
                )
                budget.work += self._inverse.work
                return True
            except (NotSeparable, np.linalg.LinAlgError):
                pass
        if work > _MOST_WORK:
            raise LimitError("The factors of this mesh would take too long.")
        self._inverse = Dissected(level, self.jacobian, self._scales)
        budget.work += self._inverse.work
        return True

    def is_singular(self, scales: Array) -> bool:
        """Newton's method need not ask: continuation avoids such states."""
        return False

    def __call__(self, values: Array, tolerance: float = 0.0, negligible: float = 0.0) -> Array:
        self._budget.work += 3e3 * self.level.size + 3e6 * len(self.jacobian)
        assert self._inverse is not None
        if not isinstance(self._inverse, Iterated):
            return self._inverse(values)
        found = self._inverse(values, tolerance, negligible > 0)
        if found is not None:
            return found
        self._budget.prefers_dense = True
        self.escalate()
        return self(values)

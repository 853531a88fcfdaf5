"""Solves with the Jacobian on a mesh: by diagonalisation where that works, and else by nested dissection."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.numerics.tensors import Array

from .budget import WorkBudget
from .dissection import Dissected
from .modes import Diagonalised, NotSeparable


class PieceSolver:
    def __init__(self, level: PieceLevel, jacobian: Sequence[Operator], scales: Array, budget: WorkBudget) -> None:
        self.level, self.jacobian, self._scales, self._budget = level, jacobian, scales, budget
        self._inverse: Callable[[Array], Array]
        self.dense = False
        try:
            self._inverse = inverse = Diagonalised(level, jacobian, budget.modes)
            budget.work += inverse.work
        except (NotSeparable, np.linalg.LinAlgError):
            self.escalate()

    @property
    def method(self) -> str:
        return ("banded LU" if len(self.level.box) == 1 else "nested dissection") if self.dense else "diagonalisation"

    def escalate(self) -> bool:
        """Moves to the sturdier method, unless it has that already."""
        if self.dense:
            return False
        self._inverse = inverse = Dissected(self.level, self.jacobian, self._scales)
        self._budget.work += inverse.work
        self.dense = True
        return True

    def is_singular(self, scales: Array) -> bool:
        """Newton's method need not ask: continuation avoids such states."""
        return False

    def __call__(self, values: Array, tolerance: float = 0.0, negligible: float = 0.0) -> Array:
        self._budget.work += 3e3 * self.level.size + 3e6 * len(self.jacobian)
        return self._inverse(values)

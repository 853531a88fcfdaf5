"""The residuals of observations, and their Jacobian, as functions of the numbers that are to be found."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Field
from tensortoc._solve.numerics.tensors import Array
from tensortoc._solve.statement import Answer

from .family import Family, MovingSwitch
from .observed import Observed
from .rewriting import Tangent, holds_any, moving_switch

_UNSEEN = 1e-6  # a sensitivity that is this much smaller at the observations than elsewhere is zero there
_DIFFERENCE = 1e-4  # a relative step


class Misfit:
    """`answer` belongs to the last numbers that had a solution, and `failure` to the last that had none."""

    def __init__(self, family: Family, seen: Sequence[Observed]) -> None:
        self.family, self._seen = family, seen
        self._symbols = [own._node for own in (*family.statement.unknowns, *family.parameters)]
        self.roots = np.concatenate([own.roots for own in seen])
        self.data = self.roots * np.concatenate([own.values for own in seen])
        self.failure: TensorTocError | None = None
        self.answer: Answer = (), None
        self.slopes: list[list[_core.Node]] = []

    def _at_points(self, nodes: Sequence[_core.Node]) -> tuple[Array, Array]:
        """Of a node for each observed field: the weighted values, and each one's largest value anywhere."""
        assert self.family.last is not None
        numbers, solutions = self.family.last
        nodes = _core.with_unknowns(
            nodes, self._symbols, [*(own._node for own in solutions), *map(_core.Node, numbers)]
        )
        values = [
            np.broadcast_to(Field._of(node, own.field._axes)(*own.columns, threads=1), len(own.values))
            for node, own in zip(nodes, self._seen, strict=True)
        ]
        sizes = np.repeat(np.nan_to_num(list(map(_core.largest_value, nodes))), list(map(len, values)))
        return self.roots * np.concatenate(values), self.roots * sizes

    def residuals(self, numbers: Array) -> Array | None:
        try:
            answer = self.family.solved(tuple(numbers.tolist()))
        except TensorTocError as failure:
            self.failure = failure
            return None
        values = self._at_points([own.field._node for own in self._seen])[0]
        if not np.isfinite(values).all():
            self.failure = TensorTocError("An observed expression is not finite at its points.")
            return None
        self.answer = answer
        return np.asarray(values - self.data)

    def jacobian(self) -> Array:
        fields, columns = [own.field for own in self._seen], []
        try:
            if moving_switch(fields, self._symbols):
                return self._differences()
            self.slopes = self.family.slopes()[0]
        except MovingSwitch:
            return self._differences()
        count = len(self.family.statement.unknowns)
        for j, slopes in enumerate(self.slopes):
            tangent = Tangent([*self._symbols[:count], self._symbols[count + j]], [*slopes, _core.Node(1.0)])
            values, sizes = self._at_points([tangent.node(own._node) for own in fields])
            columns.append(values * (np.linalg.norm(values) > _UNSEEN * np.linalg.norm(sizes)))
        return np.reshape(columns, (len(columns), len(self.data))).T

    def _differences(self) -> Array:
        """Where a number moves a switch, the derivative of the equations is an impulse."""
        assert self.family.last is not None
        numbers, columns, self.slopes = np.array(self.family.last[0]), [], []
        for step in np.diag(_DIFFERENCE * np.where(numbers != 0, np.abs(numbers), 1.0)):
            sides = [(self.residuals(numbers + side * step), self.answer[0]) for side in (1, -1)]
            (after, upper), (before, lower) = sides
            if after is None or before is None:
                assert self.failure is not None
                raise self.failure
            columns.append((after - before) / (2 * step.sum()))
            self.slopes.append([((a - b) / (2 * step.sum()))._node for a, b in zip(upper, lower, strict=True)])
        self.residuals(numbers)
        return np.transpose(columns)

    def guarded(self) -> Array:
        """For each number, whether it multiplies a derivative in an equation."""
        residuals = [_core.apply("subtract", own._node.operands) for own in self.family.statement.equations]
        slopes = [
            _core.sensitivity(own, call) for own in residuals for call in _core.unknown_calls([own]) if any(call.orders)
        ]
        return np.array(
            [any(holds_any(own, [number._node]) for own in slopes) for number in self.family.parameters], bool
        )

"""Constraints with complex coefficients along several axes, such as Bloch's conditions or absorbing walls.

As real constraints they tie the two parts together along each axis, which the core cannot always undo. With complex
switching functions they are the paper's construction again, one axis after the other.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._expression.complex import pair
from tensortoc._expression.field import Axis, Field, apply, as_field
from tensortoc._expression.sparse import total
from tensortoc._input.order import nodes_of

Nodes = Sequence[_core.Node]
_SINGULAR = 1e-10


class ComplexFaces:
    """It stands in for the core's expression. The `equations` are complex, and the `unknowns` are the two parts."""

    def __init__(self, equations: Sequence[Field], unknowns: Sequence[Field]) -> None:
        self._unknowns, self._axes = nodes_of(unknowns), unknowns[0]._axes
        self._equations, self._steps = equations, list[list[tuple[Field, Field]]]()

    @classmethod
    def of(cls, given: Sequence[Field], unknowns: Sequence[Field], tol: float) -> ComplexFaces | None:
        """None unless each constraint is complex and linear, lies on a face, and agrees with the others."""
        if len(unknowns) != 2 or not all(
            own._is_complex and own.real._node.op == own.imag._node.op == "equal" for own in given
        ):
            return None
        made = cls(given, unknowns)
        for axis in made._axes:
            own = [
                c
                for c in given
                if len(c.axes) == len(made._axes) - 1 and axis.name not in [other.name for other in c.axes]
            ]
            if (switching := made._switching(axis, own)) is None:
                return None
            made._steps.append(list(zip(switching, own, strict=True)))
        wave = apply("exp", total((0.6 + 0.9j) * (axis - axis.lo) / (axis.hi - axis.lo) for axis in made._axes))
        free = nodes_of([wave.real, wave.imag])
        sizes = np.maximum(made.check(free), made.check([_core.Node(0.0)] * 2))
        return made if max(made.check(made(free))) <= tol * sizes.max() else None

    def _miss(self, equation: Field, f: Field) -> Field:
        gaps = [_core.apply("subtract", own._node.operands) for own in equation._parts]
        return pair(
            *(
                Field._of(own, equation._axes)
                for own in _core.with_unknowns(gaps, self._unknowns, nodes_of([f.real, f.imag]))
            )
        )

    def _applied(self, equation: Field, f: Field) -> Field:
        return self._miss(equation, f) - self._miss(equation, as_field(0.0))

    def _switching(self, axis: Axis, equations: Sequence[Field]) -> list[Field] | None:
        """From the fewest powers that can meet them."""
        middle = {own.name: own.lo / 2 + own.hi / 2 for own in self._axes if own is not axis}
        powers, columns = list[Field](), []
        while equations and len(powers) < len(equations) + 8:
            powers.append(((2 * axis - axis.lo - axis.hi) / (axis.hi - axis.lo)) ** len(powers))
            columns.append([complex(self._applied(own, powers[-1]).at(**middle)) for own in equations])
            matrix = np.array(columns).T
            sizes = np.abs(matrix).max(axis=1, keepdims=True)
            if len(powers) >= len(equations) and sizes.all() and np.linalg.svd(matrix / sizes)[1].min() > _SINGULAR:
                weights = (np.linalg.pinv(matrix / sizes) / sizes.T).T.tolist()
                return [total(w * power for w, power in zip(row, powers, strict=True)) for row in weights]
        return None if equations else []

    def _corrected(self, free: Nodes, *, with_data: bool) -> list[_core.Node]:
        f, miss = pair(*(Field._of(own, self._axes) for own in free)), self._miss if with_data else self._applied
        for step in self._steps:
            f = f - total(switching * miss(equation, f) for switching, equation in step)
        return [f.real._node, f.imag._node]

    def __call__(self, free: Nodes) -> list[_core.Node]:
        return self._corrected(free, with_data=True)

    lift = __call__

    def project(self, free: Nodes) -> list[_core.Node]:
        return self._corrected(free, with_data=False)

    def check(self, fields: Nodes) -> list[float]:
        f = pair(*(Field._of(own, self._axes) for own in fields))
        return [_core.largest_value(part._node) for own in self._equations for part in self._miss(own, f)._parts]

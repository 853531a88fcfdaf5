"""An equation's residual, compiled once, and linearised exactly from its graph."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.tensors import Array


class Call(NamedTuple):
    """A derivative of an unknown. `orders` and `fixed` have an entry for each axis of the problem."""

    node: _core.Node
    unknown: int
    orders: tuple[int, ...]
    fixed: tuple[float | None, ...]


class Integral(NamedTuple):
    """An integral whose body holds an unknown."""

    node: _core.Node
    body: Form
    axis: int
    lo: float
    hi: float


def _frontier(roots: Sequence[_core.Node]) -> tuple[list[_core.Node], list[_core.Node]]:
    """The calls and integrals of unknowns that the roots are made of, and their largest parts with no unknown."""
    leaves, data, seen, stack = [], [], set(), list(roots)
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if not node.has_unknown:
            if node.op != "constant":
                data.append(node)
        elif node.op in ("unknown", "integral"):
            leaves.append(node)
        else:
            stack.extend(node.operands)
    return leaves, data


def generic(node: _core.Node, size: float = 1.0) -> _core.Node:
    """The field with unremarkable numbers of this size for its calls and integrals of unknowns."""
    leaves = _frontier([node])[0]
    numbers = [_core.Node(size * (0.3 + 0.4 / (j + 1.1))) for j in range(len(leaves))]
    return _core.replaced([node], leaves, numbers)[0]


class Form:
    """A field that holds unknowns, as an elementwise function of its leaves and its data.

    `slopes[i]` is its derivative with respect to `leaves[i]`. `places` are the axes that it depends on.
    """

    def __init__(self, node: _core.Node, axes: Sequence[_core.Node], identities: Sequence[str]) -> None:
        self.node = node
        self.places = tuple(sorted(axes.index(axis) for axis in node.axes))
        nodes = _frontier([node])[0]
        self.leaves = [self._leaf(leaf, axes, identities) for leaf in nodes]
        self.slopes = [_core.sensitivity(node, leaf) for leaf in nodes]
        self.varying = [slope for slope in self.slopes if slope.has_unknown]
        self.data = _frontier([node, *self.slopes])[1]
        self.linear: bool = not self.varying and all(
            leaf.body.linear for leaf in self.leaves if isinstance(leaf, Integral)
        )
        self._value = _core.Program([node], nodes + self.data)
        self._slopes = _core.Program(self.varying, nodes + self.data) if self.varying else None

    @staticmethod
    def _leaf(node: _core.Node, axes: Sequence[_core.Node], identities: Sequence[str]) -> Call | Integral:
        if node.op == "integral":
            body, axis = node.operands
            return Integral(node, Form(body, axes, identities), axes.index(axis), *node.range[1:])
        orders = [0] * len(axes)
        fixed: list[float | None] = [None] * len(axes)
        for axis, order, argument in zip(node.function.axes, node.orders, node.operands, strict=True):
            place = axes.index(axis._node)
            orders[place], fixed[place] = order, argument.value if argument.op == "constant" else None
        return Call(node, identities.index(node.function.identity), tuple(orders), tuple(fixed))

    def calls(self) -> Iterator[Call]:
        """All its calls, those under integrals too."""
        for leaf in self.leaves:
            yield from leaf.body.calls() if isinstance(leaf, Integral) else (leaf,)

    def integrals(self) -> Iterator[Integral]:
        """All its integrals, those within others too."""
        for leaf in self.leaves:
            if isinstance(leaf, Integral):
                yield from (leaf, *leaf.body.integrals())

    def integrates(self, k: int) -> bool:
        return any(integral.axis == k for integral in self.integrals())

    def value(self, inputs: Sequence[Array], shape: tuple[int, ...]) -> Array:
        """`inputs` are the values of the leaves and then of the data; they broadcast to `shape`."""
        return _run(self._value, inputs, shape)[0]  # type: ignore[no-any-return]

    def varying_slopes(self, inputs: Sequence[Array], shape: tuple[int, ...]) -> dict[_core.Node, Array]:
        return dict(zip(self.varying, _run(self._slopes, inputs, shape), strict=True)) if self._slopes else {}


def _stretched(array: Array, shape: tuple[int, ...]) -> Array:
    return np.full(shape, array) if math.prod(shape) <= 4096 else np.broadcast_to(array, shape)  # the quicker way


def _run(program: _core.Program, inputs: Sequence[Array], shape: tuple[int, ...]) -> Array:
    out = np.empty((program.field_count, *shape))
    program.run([array if array.shape == shape else _stretched(array, shape) for array in inputs], out, 1)
    return out

"""The derivatives of piecewise fields that went into a field.

The derivative of a jump is 0, so the graph of `np.sign(x).d(x)` shows no trace of it. An equation that has lost an
impulse in this way is another equation, and the solver needs this record to tell.
"""

from __future__ import annotations

import uuid
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

from tensortoc import _core


@dataclass(frozen=True)
class PiecewiseDerivative:
    """`node` was differentiated `order` times along `axis`."""

    node: _core.Node
    axis: _core.Node
    order: int


# A tree, so that combining two fields costs the same however many seams they hold.
PiecewiseDerivatives: TypeAlias = "PiecewiseDerivative | tuple[PiecewiseDerivatives, ...]"


def may_jump(node: _core.Node) -> bool:
    return node.has_pieces or node.has_black_box


def joined(first: PiecewiseDerivatives, second: PiecewiseDerivatives) -> PiecewiseDerivatives:
    return (first, second) if first and second and first is not second else first or second


def listed(seams: PiecewiseDerivatives) -> list[PiecewiseDerivative]:
    """Each distinct seam once."""
    found: dict[PiecewiseDerivative, None] = {}
    stack, seen = [seams], set()
    while stack:
        if isinstance(part := stack.pop(), PiecewiseDerivative):
            found[part] = None
        elif id(part) not in seen:
            seen.add(id(part))
            stack += part
    return list(found)


def restricted(seams: PiecewiseDerivatives, axis: _core.Node, place: float) -> PiecewiseDerivatives:
    """The seams of a field's restriction. Those that no longer cross their own axis are gone."""
    changed = (replace(seam, node=seam.node.at(axis, place)) for seam in listed(seams))
    return tuple(seam for seam in changed if seam.node.has_pieces and seam.axis in seam.node.axes)


@dataclass(frozen=True, eq=False)
class Passed:
    """A piecewise field that `.d` passed over, as a function with no formula, so that its impulses stay in sight.

    A field's `_weak` node is its formula in terms of these. So is `definition`, where `value` has none of them.
    """

    definition: _core.Node
    value: _core.Node
    axes: tuple[Any, ...]
    token: str = field(default_factory=lambda: uuid.uuid4().hex)
    name: str = "piecewise"

    @property
    def identity(self) -> str:
        """An unpickled copy is another function if its black boxes are others."""
        return f"{self.token}:{hash(self.definition):x}"

    def symbol(self) -> _core.Node:
        axes = [axis._node for axis in self.axes]
        return _core.call("unknown", self, axes, [0] * len(axes), axes)

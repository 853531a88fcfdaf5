"""Fields as plain data, for pickles and saved files. Tapes are not kept.

A field pickles itself through this module, so it appears here only as `Any`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

from tensortoc import _core
from tensortoc._input.order import NamedAxes

from .graph import FlatGraph, flatten, rebuild
from .piecewise import PiecewiseDerivative, listed

T = TypeVar("T")


class Together:
    """Fields that unpickle as a list, and share one graph on the way."""

    def __init__(self, fields: Sequence[Any]) -> None:
        self.fields = fields

    def __iter__(self) -> Iterator[Any]:  # copy.copy hands this object on as it is
        return iter(self.fields)

    def __reduce__(self) -> tuple[Any, ...]:
        return _fields, (*flatten_fields(self.fields), [(f._kind._of, f._axes) for f in self.fields])


class Root(NamedTuple):
    """A field in a flat graph, by the numbers of its nodes."""

    node: int
    seams: list[tuple[int, int, int]]  # node, axis and order
    weak: int | None = None

    def field(self, nodes: Sequence[_core.Node], kind: Callable[..., T], axes: NamedAxes) -> T:
        seams = tuple(PiecewiseDerivative(nodes[node], nodes[axis], order) for node, axis, order in self.seams)
        return kind(nodes[self.node], axes, seams, None if self.weak is None else nodes[self.weak])


def flatten_fields(
    fields: Sequence[Any], keeps_seams: Callable[[Any], bool] = lambda _: True, *, keeps_weak: bool = True
) -> tuple[FlatGraph, list[Root]]:
    seams = [listed(field._seams) if keeps_seams(field) else [] for field in fields]
    nodes = [field._node for field in fields] + [node for own in seams for s in own for node in (s.node, s.axis)]
    weak = [field._weak if keeps_weak else None for field in fields]
    nodes += [node for node in weak if node is not None]
    graph, numbers = flatten(nodes)
    number = dict(zip(nodes, numbers, strict=True))
    return graph, [
        Root(
            number[field._node],
            [(number[seam.node], number[seam.axis], seam.order) for seam in own],
            None if node is None else number[node],
        )
        for field, own, node in zip(fields, seams, weak, strict=True)
    ]


def _fields(graph: FlatGraph, roots: list[Root], kinds: list[tuple[Any, NamedAxes]]) -> list[Any]:
    nodes = rebuild(graph)
    return [root.field(nodes, *kind) for root, kind in zip(roots, kinds, strict=True)]

"""Fields and constrained expressions as plain data, for pickles and saved files. Tapes are not kept."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from . import _core
from ._constrained import ConstrainedExpression
from ._field import Axis, Field, kind_of
from ._graph import FlatGraph, flatten, rebuild
from ._order import Axes, AxisKey, Declaration
from ._seams import Seam, listed
from ._solution import Solution

Reduced = tuple[Any, tuple[Any, ...]]


class _Together:
    """Fields that unpickle as a list, and share one graph on the way."""

    def __init__(self, fields: Sequence[Field]) -> None:
        self.fields = fields

    def __iter__(self) -> Iterator[Field]:  # copy.copy hands this object on as it is
        return iter(self.fields)

    def __reduce__(self) -> Reduced:
        return _fields, (*flatten_fields(self.fields), [(kind_of(f), f._axes) for f in self.fields])


class Root(NamedTuple):
    """A field in a flat graph, by the numbers of its nodes."""

    node: int
    seams: list[tuple[int, int, int]]  # node, axis and order

    def field(self, nodes: Sequence[_core.Node], kind: type[Field], axes: Axes) -> Field:
        seams = tuple(Seam(nodes[node], nodes[axis], order) for node, axis, order in self.seams)
        return kind._of(nodes[self.node], axes, seams)


def flatten_fields(
    fields: Sequence[Field], keeps_seams: Callable[[Field], bool] = lambda _: True
) -> tuple[FlatGraph, list[Root]]:
    seams = [listed(field._seams) if keeps_seams(field) else [] for field in fields]
    nodes = [field._node for field in fields] + [node for own in seams for s in own for node in (s.node, s.axis)]
    graph, numbers = flatten(nodes)
    number = dict(zip(nodes, numbers, strict=True))
    return graph, [
        Root(number[field._node], [(number[seam.node], number[seam.axis], seam.order) for seam in own])
        for field, own in zip(fields, seams, strict=True)
    ]


def _fields(graph: FlatGraph, roots: list[Root], kinds: list[tuple[type[Field], Axes]]) -> list[Field]:
    nodes = rebuild(graph)
    return [root.field(nodes, *kind) for root, kind in zip(roots, kinds, strict=True)]


def _axis(key: AxisKey, declaration: Declaration) -> Axis:
    return Axis._declared(key, declaration)


def _field(fields: list[Field]) -> Field:
    return fields[0]


def _solution(fields: list[Field], report: Any) -> Solution:
    return Solution._reporting(fields[0], report)


def reduce_field(field: Field) -> Reduced:
    if isinstance(field, Axis):
        return _axis, (field._key, field._declaration)
    if isinstance(field, Solution):
        return _solution, (_Together([field]), field.report)
    return _field, (_Together([field]),)


def declaration_of(ce: ConstrainedExpression) -> tuple[list[Field], dict[str, Any]]:
    """What the expression was made from: its constraints, unknowns and support in one list, and plain options."""
    settings = ce._settings
    fields = [*ce.constraints, *ce.unknowns, *(function for own in settings.support.values() for function in own)]
    return fields, {
        "constraints": len(ce.constraints),
        "unknowns": len(ce.unknowns),
        "support": [[name, len(own)] for name, own in settings.support.items()],
        "listed": ce._listed,
        "on_conflict": "blend" if settings.blend else "raise",
        "blend_width": settings.blend_width,
        "tol": settings.tol,
    }


def declared(fields: Iterable[Field], options: dict[str, Any]) -> ConstrainedExpression:
    """The inverse of `declaration_of`."""
    rest = iter(fields)

    def take(count: int) -> list[Field]:
        return [next(rest) for _ in range(count)]

    constraints, unknowns = take(options["constraints"]), take(options["unknowns"])
    return ConstrainedExpression(
        constraints,
        {name: take(count) for name, count in options["support"]},
        options["on_conflict"],
        unknowns if options["listed"] else None,
        blend_width=options["blend_width"],
        tol=options["tol"],
    )


def reduce_expression(ce: ConstrainedExpression) -> Reduced:
    fields, options = declaration_of(ce)
    return declared, (_Together(fields), options)

"""Declaring axes and unknowns."""

import time
import uuid
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from . import _core
from ._checks import finite_number
from ._errors import LimitError, TensorTocError
from ._field import Axis, Field
from ._order import Axes, Declaration, merge_all, names_of, nodes_of

_last_time = 0


def _now() -> int:
    """Rises within a process whatever the clock does, and also orders the declarations of different processes."""
    global _last_time
    _last_time = max(_last_time + 1, time.time_ns())
    return _last_time


def axes(**ranges: tuple[float, float]) -> tuple[Axis, ...]:
    """Declare the axes of a box. Their order here is the order of coordinates everywhere.

    >>> x, y = toc.axes(x=(0, 1), y=(-2, 2))
    >>> (t,) = toc.axes(t=(0, 10))
    """
    if not ranges:
        raise TypeError("axes needs at least one range, as in toc.axes(x=(0, 1)).")
    if len(ranges) > _core.limits["axes"]:
        raise LimitError(f"A box has at most {_core.limits['axes']} axes, not {len(ranges)}.")
    keys = []
    for name, ends in ranges.items():
        if isinstance(ends, str | dict | set) or not isinstance(ends, Iterable) or len(pair := tuple(ends)) != 2:
            raise TypeError(f"The range of axis {name} must be a pair (lo, hi), not {ends!r}.")
        lo, hi = (finite_number(end, f"Each end of axis {name}") + 0.0 for end in pair)
        keys.append((name, lo, hi))
    declaration = Declaration(tuple(keys), _now())
    return Axes(Axis._declared(key, declaration) for key in keys)


def distinct_axes(given: Sequence[Any], who: str) -> Axes:
    """The arguments, which must be different axes, put in declared order."""
    for axis in given:
        if not isinstance(axis, Axis):
            advice = " Unpack it: `x, = toc.axes(x=...)`, or pass *axes." if isinstance(axis, tuple | list) else ""
            raise TypeError(f"{who} takes axes from toc.axes, not {axis!r}.{advice}")
    ordered = merge_all(axis._axes for axis in given)
    if len(ordered) != len(given):
        raise TensorTocError(f"{who} was given an axis twice: {names_of(given)}.")
    return ordered


def ordered_axes(given: Sequence[Any], who: str) -> Axes:
    """The arguments, which must be different axes in declared order."""
    ordered = distinct_axes(given, who)
    if ordered != tuple(given):
        raise TensorTocError(
            f"{who} takes its axes in the order of their declaration, {names_of(ordered)}, not {names_of(given)}."
        )
    return ordered


@dataclass(frozen=True, eq=False)
class Unknown:
    """What the graph knows of an unknown. `identity` tells it from all others, in any process."""

    name: str
    identity: str
    axes: Axes

    def field(self) -> Field:
        nodes = nodes_of(self.axes)
        return Field._of(_core.call("unknown", self, nodes, [0] * len(nodes), nodes), self.axes)


def unknown(*axes: Axis, name: str = "u") -> Field:
    """The function that constraints and equations speak of. With no axes, an unknown number."""
    if not isinstance(name, str):
        raise TypeError(f"The name of an unknown must be text, not {name!r}.")
    return Unknown(name, uuid.uuid4().hex, ordered_axes(axes, "toc.unknown")).field()


def unknowns_in(fields: Iterable[Field]) -> list[Unknown]:
    """The unknowns that the fields speak of, in order of appearance."""
    calls = _core.unknown_calls(nodes_of(fields))
    return list({call.function.identity: call.function for call in calls}.values())

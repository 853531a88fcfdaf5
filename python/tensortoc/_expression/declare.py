"""Declaring axes and unknowns, and reading the arguments that name axes."""

import time
import uuid
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from tensortoc import _core
from tensortoc._checks import entries, finite_number, is_complex_type, text, whole_number
from tensortoc._errors import ConstraintError, LimitError, TensorTocError
from tensortoc._input.order import Declaration, merge, merge_all, name_of, names_of, nodes_of

from . import complex_rules
from .complex import IMAGINARY, REAL, pair
from .field import Axes, Axis, Field

Field._apply_complex = staticmethod(complex_rules.applied)

_PARTS = ("Re", REAL), ("Im", IMAGINARY)
_last_time = 0


def _now() -> int:
    """Rises within a process whatever the clock does, and also orders the declarations of different processes."""
    global _last_time
    _last_time = max(_last_time + 1, time.time_ns())
    return _last_time


def axes(**ranges: tuple[float, float]) -> tuple[Axis, ...]:
    """Declare the axes of a box, and return them as a tuple. Their order here is the order of coordinates everywhere.

    >>> x, y = toc.axes(x=(0, 1), y=(-2, 2))
    >>> (t,) = toc.axes(t=(0, 10))
    """
    if not ranges:
        raise TypeError("axes needs at least one range, as in toc.axes(x=(0, 1)).")
    if len(ranges) > _core.limits["axes"]:
        raise LimitError(f"A box has at most {_core.limits['axes']} axes, not {len(ranges)}.")
    keys = []
    for name, ends in ranges.items():
        if len(both := entries(ends) or ()) != 2:
            raise TypeError(f"The range of axis {name} must be a pair (lo, hi), not {ends!r}.")
        lo, hi = (finite_number(end, f"Each end of axis {name}") + 0.0 for end in both)
        if lo > hi:
            raise TensorTocError(
                f"The range of axis {name} must ascend, with lo < hi: write {name}=({hi!r}, {lo!r}). The nodes of a "
                "table and the points of a call may still descend."
            )
        if lo == hi:
            raise TensorTocError(
                f"The range of axis {name} needs lo < hi, but both are {lo!r}. Widen it, or leave the axis out."
            )
        keys.append((text(name, "The name of an axis"), lo, hi))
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


def find_axis(among: Axes, axis: Axis | str) -> Axis:
    """One of the axes, given that axis or its name."""
    if not isinstance(axis, Axis | str):
        raise TypeError(f"An axis or its name is needed here, not {axis!r}.")
    for own in among:
        if own.name == name_of(axis):
            return own if isinstance(axis, str) else merge(own._axes, axis._axes)[0]  # refuses another range
    raise ConstraintError(f"{axis} is not one of the axes here. The axes are {names_of(among)}.")


def by_name(among: Axes, given: Mapping[Any, Any], what: str) -> dict[str, Any]:
    """A mapping from axes or their names, as one from names."""
    named = {find_axis(among, axis).name: value for axis, value in given.items()}
    if len(named) < len(given):
        raise TensorTocError(f"{what} names an axis twice: {list(given)}.")
    return named


def degrees_for(degree: Any, among: Axes, default: int, least: int = 0) -> tuple[int, ...]:
    """One degree, one for each axis, or those of some axes by name."""
    if isinstance(degree, Mapping):
        named = by_name(among, degree, "degree")
        degree = [named.get(axis.name, default) for axis in among]
    if (each := entries(degree)) is None:
        return (whole_number(default if degree is None else degree, "degree", least),) * len(among)
    if len(each) != len(among):
        raise TensorTocError(f"degree is one number, or one for each of {names_of(among)}; {len(each)} given.")
    return tuple(whole_number(own, "Each degree", least) for own in each)


def orders_for(steps: Sequence[Any], among: Axes) -> tuple[int, ...]:
    """The orders of a derivative, given as numbers or as the axis of each step: `(2, 1)` or `(x, x, y)`."""
    if not all(isinstance(step, Axis | str) for step in steps):
        return tuple(whole_number(order, "The order of a derivative") for order in steps)
    names = [find_axis(among, step).name for step in steps]
    return tuple(names.count(axis.name) for axis in among)


@dataclass(frozen=True, eq=False)
class Unknown:
    """What the graph knows of an unknown. `identity` tells it from all others, in any process."""

    name: str
    identity: str
    axes: Axes

    def field(self) -> Field:
        nodes = nodes_of(self.axes)
        return Field._of(_core.call("unknown", self, nodes, [0] * len(nodes), nodes), self.axes)

    def parts(self) -> list["Unknown"]:
        """The real and the imaginary part of a complex unknown of this name."""
        return [Unknown(f"{word} {self.name}", self.identity + end, self.axes) for word, end in _PARTS]

    @property
    def whole(self) -> "Unknown":
        """The complex unknown of which it is a part, or else itself."""
        for word, end in _PARTS:
            if self.identity.endswith(end):
                return Unknown(self.name.removeprefix(f"{word} "), self.identity.removesuffix(end), self.axes)
        return self


def unknown(*axes: Axis, name: str = "u", dtype: Any = float) -> Field:
    """A field that stands for the function to be found, in constraints and equations. With no axes, it is a number.

    `dtype` is `float` or `complex`.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> u = toc.unknown(x)
    >>> toc.ConstrainedExpression([u.at(x=0) == 3])(x)(0.5)
    np.float64(3.5)
    """
    own = Unknown(text(name, "The name of an unknown"), uuid.uuid4().hex, ordered_axes(axes, "toc.unknown"))
    return pair(*(part.field() for part in own.parts())) if is_complex_type(dtype) else own.field()


def unknowns_in(fields: Iterable[Field]) -> list[Unknown]:
    """The unknowns that the fields speak of, in order of appearance."""
    found = (call.function for call in _core.unknown_calls(nodes_of(fields)))
    return list({own.identity: own for own in found}.values())


def with_both_parts(unknowns: Iterable[Unknown]) -> list[Unknown]:
    """Where one part of a complex unknown is, both are, the real one first."""
    found = (part for own in unknowns for part in ([own] if own.whole is own else own.whole.parts()))
    return list({own.identity: own for own in found}.values())

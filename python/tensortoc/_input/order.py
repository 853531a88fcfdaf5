"""The axes of a field, and how the axes of two fields combine without swapping coordinates."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cmp_to_key
from typing import TYPE_CHECKING, Any, NamedTuple, Protocol, TypeAlias, TypeVar

from tensortoc import _core
from tensortoc._errors import LimitError, TensorTocError

AxisKey = tuple[str, float, float]


class Declaration(NamedTuple):
    """One call of `axes`. AxisTuple of different calls are ordered by the time of the call."""

    members: tuple[AxisKey, ...]
    time: int


class AxisLike(Protocol):
    """What this layer needs of an axis. `Axis` is a field, and so comes later."""

    _key: AxisKey
    _declaration: Declaration
    _node: _core.Node

    @property
    def name(self) -> str: ...
    @property
    def lo(self) -> float: ...
    @property
    def hi(self) -> float: ...


A = TypeVar("A", bound=AxisLike, covariant=True)


def _key(value: object) -> object:
    return getattr(value, "_key", None)


class AxisTuple(tuple[A, ...]):
    """A tuple of axes. `in`, `==` and `index` compare axes by name and range, where `==` on axes builds a field."""

    __slots__ = ()

    def __contains__(self, axis: object) -> bool:
        return _key(axis) in [member._key for member in self]

    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple) and [_key(axis) for axis in other] == [member._key for member in self]

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash(tuple(member._key for member in self))

    if not TYPE_CHECKING:  # the tuple's own signatures hold

        def __getitem__(self, place):
            found = super().__getitem__(place)
            return AxisTuple(found) if isinstance(place, slice) else found

    def count(self, axis: Any) -> int:
        return int(axis in self)

    def index(self, axis: Any, *bounds: Any) -> int:
        keys: list[object] = [member._key for member in self]
        if _key(axis) not in keys:
            raise TensorTocError(f"{axis!r} is not among the axes {names_of(self)}.")
        return keys.index(_key(axis), *bounds)


NamedAxes: TypeAlias = AxisTuple[AxisLike]
NO_AXES: AxisTuple[Any] = AxisTuple()


def name_of(label: Any) -> Any:
    """An axis' name; any other label as it is."""
    return label.name if isinstance(_key(label), tuple) else label


def names_of(axes: Iterable[AxisLike]) -> str:
    return "(" + ", ".join(axis.name for axis in axes) + ")"


def nodes_of(fields: Iterable[Any]) -> list[_core.Node]:
    return [field._node for field in fields]


def _holds(outer: Iterable[AxisLike], inner: Iterable[AxisLike]) -> bool:
    """Whether the inner axes appear among the outer ones, in the same order."""
    keys = (axis._key for axis in outer)
    return all(axis._key in keys for axis in inner)


def _different_orders(first: Iterable[AxisLike], second: Iterable[AxisLike]) -> TensorTocError:
    return TensorTocError(
        f"The axes {names_of(first)} and {names_of(second)} were declared in different orders. "
        "Declare all axes in one call of toc.axes."
    )


def _compare(a: AxisLike, b: AxisLike) -> int:
    gaps = [
        members.index(a._key) - members.index(b._key)
        for members in (a._declaration.members, b._declaration.members)
        if a._key in members and b._key in members
    ]
    if gaps and gaps[0] * gaps[-1] < 0:
        raise _different_orders((a, b), (b, a))
    return gaps[0] if gaps else a._declaration.time - b._declaration.time


def merge(first: AxisTuple[A], second: AxisTuple[A]) -> AxisTuple[A]:
    """The axes of both, in declared order."""
    if first is second or not second or (len(first) >= len(second) and _holds(first, second)):
        return first
    if not first or (len(second) > len(first) and _holds(second, first)):
        return second
    by_name = {axis.name: axis for axis in first}
    for axis in second:
        known = by_name.setdefault(axis.name, axis)
        if known._key != axis._key:
            raise TensorTocError(
                f"Two different axes are named {axis.name}: one over [{known.lo:g}, {known.hi:g}] and one over "
                f"[{axis.lo:g}, {axis.hi:g}]. Build the fields on the same axes."
            )
    if len(by_name) > _core.limits["axes"]:
        raise LimitError(f"A field has at most {_core.limits['axes']} axes.")
    both = AxisTuple(sorted(by_name.values(), key=cmp_to_key(_compare)))
    if not (_holds(both, first) and _holds(both, second)):
        raise _different_orders(first, second)
    return both


def merge_all(all_axes: Iterable[AxisTuple[A]]) -> AxisTuple[A]:
    result = NO_AXES
    for axes in all_axes:
        result = merge(result, axes)
    return result

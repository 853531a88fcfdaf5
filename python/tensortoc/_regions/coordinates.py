"""A map's Jacobian, and the fields by which equations are written in physical coordinates."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._errors import TensorTocWarning
from tensortoc._expression.field import Axis, Field, as_field
from tensortoc._expression.pickling import Together
from tensortoc._expression.sparse import is_zero, product, total
from tensortoc._input.order import nodes_of
from tensortoc._solve.model.switches import Box
from tensortoc._solve.numerics.tensors import EPS

from .inverse import inner_line

_SAMPLES = {1: 4001, 2: 401, 3: 61}  # along each axis
Matrix = Sequence[Sequence[Field]]


def determinant(matrix: Matrix) -> Field:
    return total(product(own, cofactor(matrix, 0, k)) for k, own in enumerate(matrix[0])) if matrix else as_field(1.0)


def cofactor(matrix: Matrix, j: int, k: int) -> Field:
    minor = determinant([[*row[:k], *row[k + 1 :]] for row in (*matrix[:j], *matrix[j + 1 :])])
    return -minor if (j + k) % 2 and not is_zero(minor) else minor


def without_idle_axes(f: Field) -> Field:
    """An axis along which only its rounding changes is taken out of its formula, as an angle is of a polar Jacobian."""
    if f._node.has_pieces or f._node.has_black_box or Box(nodes_of(f.axes)).features([f._node]):
        return f
    lines = [inner_line(axis, _SAMPLES[len(f.axes)]) for axis in f.axes]
    values = f.grid(*lines)
    with np.errstate(all="ignore"):
        idle = [(np.ptp(values, axis=k) <= 16 * EPS * np.abs(values).min(axis=k)).all() for k in range(len(lines))]
    at = {axis.name: float(line[len(line) // 3]) for axis, line, own in zip(f.axes, lines, idle, strict=True) if own}
    return Field._of(f.at(**at)._node, f._axes) if at else f


def quotient(a: Field, b: Field) -> Field:
    return as_field(float(not is_zero(a)))._over(b._axes) if is_zero(a) or a._node == b._node else a / b


class Coordinate(Field):
    """`rates` hold the derivative of each of the region's axes with respect to it, with the other coordinates fixed."""

    __slots__ = ("_name", "_poles", "_rates")
    _name: str
    _poles: Sequence[Axis]  # the axes that end in one
    _rates: Sequence[tuple[Axis, Field]]

    @classmethod
    def _mapped(cls, name: str, axes: Sequence[Axis], poles: Sequence[Axis], fields: Iterable[Field]) -> Coordinate:
        place, *rates = fields
        field = cls._of(place._node, place._axes)
        field._name, field._rates = name, list(zip(axes, rates, strict=True))
        field._poles = poles
        return field

    @property
    def name(self) -> str:
        return self._name

    def _derivative_of(self, f: Field, order: int) -> Field:
        """By the chain rule."""
        for _ in range(order):
            f = total(product(rate, f.d(axis)) for axis, rate in self._rates)
        for call in _core.unknown_calls([f._node]) if self._poles else ():
            orders = dict(zip(nodes_of(call.function.axes), call.orders, strict=True))
            if any(orders.get(axis._node, 0) > 3 for axis in self._poles):
                warnings.warn(
                    "An equation of fourth order has false solutions that are not single-valued at the region's pole. "
                    "Write it as two of second order, with a second unknown.",
                    TensorTocWarning,
                    stacklevel=3,
                )
                break
        return f

    def __reduce__(self) -> tuple[Any, ...]:
        axes, rates = zip(*self._rates, strict=True)
        return Coordinate._mapped, (
            self._name,
            axes,
            self._poles,
            Together([Field._of(self._node, self._axes), *rates]),
        )

"""A map's Jacobian, and the fields by which equations are written in physical coordinates."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

from tensortoc._expression.field import Axis, Field, as_field
from tensortoc._expression.pickling import Together
from tensortoc._expression.sparse import is_zero, product, total

Matrix = Sequence[Sequence[Field]]


def determinant(matrix: Matrix) -> Field:
    return total(product(own, cofactor(matrix, 0, k)) for k, own in enumerate(matrix[0])) if matrix else as_field(1.0)


def cofactor(matrix: Matrix, j: int, k: int) -> Field:
    minor = determinant([[*row[:k], *row[k + 1 :]] for row in (*matrix[:j], *matrix[j + 1 :])])
    return -minor if (j + k) % 2 and not is_zero(minor) else minor


def quotient(a: Field, b: Field) -> Field:
    return as_field(float(not is_zero(a)))._over(b._axes) if is_zero(a) or a._node == b._node else a / b


class Coordinate(Field):
    """`rates` hold the derivative of each of the region's axes with respect to it, with the other coordinates fixed."""

    __slots__ = ("_name", "_rates")
    _name: str
    _rates: Sequence[tuple[Axis, Field]]

    @classmethod
    def _mapped(cls, name: str, axes: Sequence[Axis], fields: Iterable[Field]) -> Coordinate:
        place, *rates = fields
        field = cls._of(place._node, place._axes)
        field._name, field._rates = name, list(zip(axes, rates, strict=True))
        return field

    @property
    def name(self) -> str:
        return self._name

    def _derivative_of(self, f: Field, order: int) -> Field:
        """By the chain rule."""
        for _ in range(order):
            f = total(product(rate, f.d(axis)) for axis, rate in self._rates)
        return f

    def __reduce__(self) -> tuple[Any, ...]:
        axes, rates = zip(*self._rates, strict=True)
        return Coordinate._mapped, (self._name, axes, Together([Field._of(self._node, self._axes), *rates]))


class WeightedSlope(Field):
    """A derivative along one axis, times a weight. An equation is divided by the weight, so that it can be embedded."""

    __slots__ = ("_slope", "_weight")
    _slope: Field
    _weight: Field

    @classmethod
    def _weighted(cls, weight: Field, slope: Field) -> WeightedSlope:
        whole = weight * slope
        field = cls._of(whole._node, whole._axes, whole._seams, whole._weak)
        field._weight, field._slope = weight, slope
        return field

    def __eq__(self, other: object) -> Field:  # type: ignore[override]
        if other is None or (callable(other) and not isinstance(other, Field)):
            return super().__eq__(other)
        return self._slope == (other if is_zero(as_field(other)) else as_field(other) / self._weight)

    __hash__ = Field.__hash__

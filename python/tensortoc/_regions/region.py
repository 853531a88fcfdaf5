"""`Region`: the image of a box under a map."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc._caching import cached_property
from tensortoc._checks import entries, finite_array, finite_number, is_number, text, whole_number
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._data.sampled import sampled
from tensortoc._errors import ConvergenceError, LimitError, TensorTocError
from tensortoc._expression.declare import axes as declare_axes
from tensortoc._expression.declare import find_axis, ordered_axes, unknown
from tensortoc._expression.field import Axes, Axis, Field, FieldLike, as_field, evaluate
from tensortoc._expression.pickling import Together
from tensortoc._expression.sparse import product, total
from tensortoc._input.order import merge_all, names_of

from . import export, folds
from .coordinates import Coordinate, WeightedSlope, cofactor, determinant, quotient
from .inverse import Inverse, inner_line, is_at_infinity

_MOST_AXES = 3
_ROUNDING = 1e-13  # a coefficient that varies less along a face, beside the largest, is a constant
_MARGINS, _SETTLED = (1e-2, 1e-3), 1e-10
_FACE_SAMPLES = {1: 0, 2: 4001, 3: 201}  # along each axis of a face


def _face(given: Any, across: Sequence[Axis]) -> list[Field]:
    """Its coordinates, from fields and numbers, or from a table of points at even steps."""
    count = len(across) + 1
    if (
        (parts := entries(given)) is not None
        and len(parts) == count
        and all(is_number(own) or isinstance(own, Field) for own in parts)
    ):
        return list(map(as_field, parts))
    table = finite_array(given, "The points of a face")
    if table.shape[len(across) :] != (count,) or min(table.shape[:-1], default=2) < 2:
        raise TensorTocError(
            f"A face over {names_of(across)} is {count} fields, or a table of points with a dimension for each of "
            f"those axes and a last one of length {count}; not of shape {table.shape}."
        )
    nodes = [(axis, np.linspace(axis.lo, axis.hi, length)) for axis, length in zip(across, table.shape, strict=False)]
    degrees = [min(length - 1, 3) for length in table.shape[:-1]]
    return [sampled(table[..., j], *nodes, degree=degrees) for j in range(count)]


class Region:
    """The image of a box under a map, which gives each physical coordinate as a field of one to three axes.

    Unknowns and constraints stay on the box's axes. A map that folds is refused. One that is singular on a face is not,
    as at a pole, or for the half-line `x=s / (1 - s)`.

    >>> r, a = toc.axes(r=(0, 1), a=(0, 2 * np.pi))
    >>> disc = toc.Region(x=r * np.cos(a), y=r * np.sin(a))
    >>> x, y = disc.coordinates
    >>> round(float((r**2).d(x, 2)(0.5, 1.0)), 12)
    2.0
    """

    def __init__(self, /, **coordinates: FieldLike) -> None:
        self._declare(coordinates)
        with np.errstate(all="ignore"):
            self._sign = folds.orientation(self._axes, self._places, self._volume)
            folds.require_one_to_one(self._axes, self._places, self._inverse)

    def _declare(self, coordinates: Mapping[str, FieldLike]) -> None:
        places = [as_field(own, f"The coordinate {name}") for name, own in coordinates.items()]
        self._axes = axes = merge_all(own._axes for own in places)
        if any(own._node.has_unknown for own in places):
            raise TensorTocError("A map cannot hold an unknown. To vary a shape, make a region for each.")
        if len(places) != len(axes) or not axes:
            raise TensorTocError(
                f"A region needs one coordinate for each axis of its map, as in Region(x=..., y=...), but there are "
                f"{len(places)} for the axes {names_of(axes)}."
            )
        if len(axes) > _MOST_AXES:
            raise LimitError(
                f"A region has at most {_MOST_AXES} axes, not {len(axes)}. Leave out those that are not mapped."
            )
        self._places = [Field._of(own._node, axes) for own in places]
        slopes = [[Field._of(own.d(axis)._node, axes) for axis in axes] for own in self._places]
        self._volume = determinant(slopes)._over(axes)
        self._cofactors = [[cofactor(slopes, j, k) for k in range(len(axes))] for j in range(len(axes))]
        self._rates = [[quotient(own, self._volume) for own in row] for row in self._cofactors]
        self._coordinates = tuple(
            Coordinate._mapped(text(name, "The name of a coordinate"), axes, [place, *row])
            for name, place, row in zip(coordinates, self._places, self._rates, strict=True)
        )

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._axes, self._places, self._rates)

    @cached_property
    def _columns(self) -> Axes:
        """Stand-ins for the coordinates, which read physical points in any form that a field takes."""
        return Axes(declare_axes(**{own.name: (0, 1) for own in self._coordinates}))

    @classmethod
    def from_faces(cls, faces: Any, *axes: Axis, names: Sequence[str] = ("x", "y", "z")) -> Region:
        """The region inside 2n curves or surfaces, by transfinite interpolation.

        Args:
            faces: for each axis, the faces at its lower and at its upper end. A face is a field of the other axes for
                each coordinate, or a table of points at even steps along those axes, as `transfinite` takes.
            *axes: those of the box, in declared order. By default, those of the faces' fields.
            names: of the coordinates.

        >>> s, t = toc.axes(s=(0, 1), t=(0, 1))
        >>> arch = toc.Region.from_faces([[(0, t), (1, t)], [(s, 0), (s, 1 + s - s * s)]])
        >>> round(arch.integral(1), 12)
        1.166666666667
        """
        pairs = [entries(own) or [] for own in entries(faces) or ()]
        parts = [own for both in pairs for face in both if isinstance(face, list | tuple) for own in face]
        box = ordered_axes(axes, "from_faces") or merge_all(own._axes for own in parts if isinstance(own, Field))
        if len(pairs) > _MOST_AXES:
            raise LimitError(f"A region has at most {_MOST_AXES} axes, so as many pairs of faces, not {len(pairs)}.")
        if not box or len(pairs) != len(box) or any(len(own) != 2 for own in pairs):
            raise TensorTocError(
                f"from_faces takes a list with a pair of faces for each axis, and then the axes, as in from_faces("
                f"[[left, right], [bottom, top]], s, t). Here the axes are {names_of(box)}."
            )
        if len(set(names[: len(box)])) < len(box):
            raise TensorTocError(f"names needs a different name for each of the {len(box)} coordinates.")
        read = [
            [_face(own, [other for other in box if other is not axis]) for own in both]
            for axis, both in zip(box, pairs, strict=True)
        ]
        places = {}
        for j, name in enumerate(names[: len(box)]):
            place = unknown(*box, name=name)
            sides = [
                place.at(**{axis.name: end}) == face[j]
                for axis, both in zip(box, read, strict=True)
                for end, face in zip((axis.lo, axis.hi), both, strict=True)
            ]
            places[name] = ConstrainedExpression(sides).interpolant
        return cls(**places)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """Those of the box, in declared order.

        >>> (s,) = toc.axes(s=(0, 1))
        >>> toc.Region(x=2 * s).axes[0].name
        's'
        """
        return self._axes

    @property
    def coordinates(self) -> tuple[Field, ...]:
        """The physical coordinates, as fields. `f.d(x)` differentiates with respect to one, by the chain rule.

        >>> (s,) = toc.axes(s=(0, 1))
        >>> (x,) = toc.Region(x=2 * s).coordinates
        >>> float(s.d(x)(0.3))
        0.5
        """
        return self._coordinates

    def normal(self, u: FieldLike, /, **face: float) -> Field:
        """The outward normal derivative of a field on one face of the box, as a field of the other axes.

        >>> r, a = toc.axes(r=(1, 2), a=(0, 2 * np.pi))
        >>> ring = toc.Region(x=r * np.cos(a), y=r * np.sin(a))
        >>> float(ring.normal(r**2, r=1)(0.4))
        -2.0
        """
        if len(face) != 1:
            raise TypeError("normal takes one face, as in region.normal(u, r=1).")
        ((name, position),), f = face.items(), as_field(u)
        axis, end = find_axis(self._axes, name), finite_number(position, f"The position of {name}")
        if min(abs(end - axis.lo), abs(end - axis.hi)) > 1e-12 * (axis.hi - axis.lo):
            raise TensorTocError(f"{name}={end:g} is no face: {name} runs from {axis.lo:g} to {axis.hi:g}.")
        k, f = [own.name for own in self._axes].index(name), f._over(self._axes)
        end, outward = (axis.hi, 1.0) if end > axis.lo / 2 + axis.hi / 2 else (axis.lo, -1.0)
        metric = [total(product(row[k], row[j]) for row in self._cofactors) for j in range(len(self._axes))]
        scale = outward * self._sign / (self._volume * np.sqrt(metric[k]))
        weights = [product(own, scale).at(**{name: end}) for own in metric]
        lines = [inner_line(other, _FACE_SAMPLES[len(self._axes)]) for other in weights[0].axes]
        values = [np.asarray(own.grid(*lines)) for own in weights]
        steepest, usual = (
            np.abs(values[k]).max(),
            abs(float(self._volume(*(own.lo / 2 + own.hi / 2 for own in self._axes)))),
        )
        pinched = np.abs(self._volume.at(**{name: end}).grid(*lines)).max() < _ROUNDING * usual
        if pinched or not all(np.isfinite(own).all() for own in values) or not steepest:
            raise TensorTocError(f"The face {name}={end:g} has no normal: it is a pole, or lies at infinity.")
        terms: list[tuple[Field, Field]] = []
        for other, weight, own in zip(self._axes, weights, values, strict=True):
            slack = _ROUNDING * np.abs(values[k]) * (other.hi - other.lo) / (axis.hi - axis.lo)
            if (np.abs(own) > slack).any():  # a constant weight lets the condition be embedded
                constant = np.ptp(own) <= np.min(slack)
                terms.append((as_field(float(np.median(own))) if constant else weight, f.d(other).at(**{name: end})))
        if len(terms) == 1 and terms[0][0].axes and not f._is_complex:
            return WeightedSlope._weighted(*terms[0])
        return total(weight * slope for weight, slope in terms)

    def locate(self, *points: Any) -> NDArray[np.float64]:
        """The box's points for physical ones, as an `(..., n)` array, with NaN for those outside the region.

        The points are one `(..., n)` array, a table, or one array for each coordinate. With one axis it takes and gives
        a plain array.

        >>> (s,) = toc.axes(s=(0, 1))
        >>> toc.Region(x=s / (1 - s)).locate([1, 3, -1])
        array([0.5 , 0.75,  nan])
        """
        columns = (
            np.ma.filled(evaluate(self._columns, *points), np.nan)
            if any(map(np.ma.isMaskedArray, points))
            else evaluate(self._columns, *points)
        )
        columns = np.asarray(columns)
        found = self._inverse(
            columns.reshape(len(columns), -1).astype(np.float64, copy=False), float(np.finfo(columns.dtype).eps)
        )
        return found.reshape(columns.shape[1:] if len(columns) == 1 else (*columns.shape[1:], len(columns)))[()]

    def integral(self, f: FieldLike) -> Any:
        """The integral over the region: a number, or a field if `f` has other axes or holds an unknown.

        >>> r, a = toc.axes(r=(0, 1), a=(0, 2 * np.pi))
        >>> round(toc.Region(x=3 * r * np.cos(a), y=r * np.sin(a)).integral(1) / np.pi, 12)
        3.0
        """
        body = as_field(f, "The integrand") * (self._sign * self._volume)
        whole = self._integrated(body, 0.0)
        if whole.axes or whole.real._node.has_unknown or whole.imag._node.has_unknown:
            return whole
        number = complex if whole._is_complex else float
        try:
            return number(whole)
        except ConvergenceError:  # far out a computed field is rounding error, over an endless volume
            near, far = (number(self._integrated(body, margin)) for margin in _MARGINS)
            if not abs(far - near) <= _SETTLED * abs(far):
                raise
            return near

    def _integrated(self, body: Field, margin: float) -> Field:
        """It stops short of a face at infinity by a share of the axis."""
        for axis in self._axes:
            short = [
                margin * (axis.hi - axis.lo) * (margin and is_at_infinity(self._places, axis, end))
                for end in (axis.lo, axis.hi)
            ]
            body = body.integral(axis, axis.lo + short[0], axis.hi - short[1])
        return body

    def export(self, path: str | os.PathLike[str], fields: Mapping[str, Any], resolution: int = 65) -> None:
        """Write fields on a mesh of the region, for ParaView. It needs `meshio`, and returns nothing.

        Args:
            path: its suffix chooses the format, such as `.vtu` or `.vtk`.
            fields: by name, a field or a list of them, which makes a vector. A complex one is written as two.
            resolution: the number of points along each axis.

        >>> r, a = toc.axes(r=(1, 2), a=(0, np.pi))
        >>> toc.Region(x=r * np.cos(a), y=r * np.sin(a)).export("arch.vtu", {"heat": np.log(r)})
        """
        export.write(path, self._axes, self._places, fields, whole_number(resolution, "resolution", 2))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, ([own.name for own in self._coordinates], Together(self._places), self._sign)

    def __repr__(self) -> str:
        return f"Region({', '.join(f'{own.name}={own!r}' for own in self._coordinates)})"


def _unpickled(names: Sequence[str], places: Iterable[Field], sign: float) -> Region:
    region = Region.__new__(Region)
    region._declare(dict(zip(names, places, strict=True)))
    region._sign = sign
    return region

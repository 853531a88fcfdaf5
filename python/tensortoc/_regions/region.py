"""`Region`: the image of a box under a map."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc._caching import cached_property
from tensortoc._checks import finite_number, text, whole_number
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.complex import pair, parts_of
from tensortoc._expression.declare import axes as declare_axes
from tensortoc._expression.declare import find_axis
from tensortoc._expression.field import Axes, Axis, Field, FieldLike, as_field, evaluate
from tensortoc._expression.pickling import Together
from tensortoc._expression.sparse import product, total
from tensortoc._input.order import merge_all, names_of

from . import export, folds
from .coordinates import Coordinate, cofactor, determinant, quotient, without_idle_axes
from .faces import interpolated
from .integrals import integrated
from .inverse import Inverse, inner_line, is_at_infinity

_MOST_AXES = 3
_ROUNDING = 1e-13  # a coefficient that varies less along a face, beside the largest, is a constant
_FACE_SAMPLES = {1: 0, 2: 4001, 3: 201}  # along each axis of a face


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
        self._volume = without_idle_axes(determinant(slopes)._over(axes))
        self._cofactors = [[cofactor(slopes, j, k) for k in range(len(axes))] for j in range(len(axes))]
        self._rates = [[quotient(own, self._volume) for own in row] for row in self._cofactors]
        faces = [(axis, end) for axis in axes for end in (axis.lo, axis.hi)]
        self._far = {(axis.name, end) for axis, end in faces if is_at_infinity(self._places, axis, end)}
        self._pinched = {(axis.name, end) for axis, end in faces if self._vanishes(axis, end)}
        poles = [axis for axis, end in faces if (axis.name, end) in self._pinched and len(axes) > 1]
        self._coordinates = tuple(
            Coordinate._mapped(text(name, "The name of a coordinate"), axes, poles, [place, *row])
            for name, place, row in zip(coordinates, self._places, self._rates, strict=True)
        )

    def _vanishes(self, axis: Axis, end: float) -> bool:
        """Whether the Jacobian does, all over a face."""
        inside = end + 1e-6 * (axis.lo + axis.hi - 2 * end)
        on, beside = (self._volume.at(**{axis.name: at}) for at in (end, inside))
        lines = [inner_line(other, 9) for other in on.axes]
        return bool(np.abs(on.grid(*lines)).max() <= 1e-6 * np.abs(beside.grid(*lines)).max())

    @cached_property
    def _inverse(self) -> Inverse:
        return Inverse(self._axes, self._places, self._rates, self._far)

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
        return cls(**interpolated(faces, axes, names))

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
        if (name, end) in self._far | self._pinched or not all(np.isfinite(own).all() for own in values):
            raise TensorTocError(f"The face {name}={end:g} has no normal: it is a pole, or lies at infinity.")
        terms: list[tuple[Field, Field]] = []
        for other, weight, own in zip(self._axes, weights, values, strict=True):
            slack = _ROUNDING * np.abs(values[k]) * (other.hi - other.lo) / (axis.hi - axis.lo)
            if (np.abs(own) > slack).any():  # a constant weight lets the condition be embedded
                constant = np.ptp(own) <= np.min(slack)
                terms.append((as_field(float(np.median(own))) if constant else weight, f.d(other).at(**{name: end})))
        return total(weight * slope for weight, slope in terms)

    def locate(self, *points: Any) -> NDArray[np.float64]:
        """The box's points for physical ones, as an `(..., n)` array, with NaN for those outside the region.

        The points are one `(..., n)` array, a table, or one array for each coordinate. With one axis it takes and gives
        a plain array.

        >>> (s,) = toc.axes(s=(0, 1))
        >>> toc.Region(x=s / (1 - s)).locate([1, 3, -1])
        array([0.5 , 0.75,  nan])
        """
        columns = np.asarray(np.ma.filled(evaluate(self._columns, *points), np.nan))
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
        parts = [integrated(own, self._axes, singular=bool(self._far | self._pinched)) for own in parts_of([body])]
        whole = pair(*parts) if body._is_complex else parts[0]
        if whole.axes or any(own._node.has_unknown for own in parts):
            return whole
        return complex(whole) if whole._is_complex else float(whole)

    def export(self, path: str | os.PathLike[str], fields: Mapping[str, Any], resolution: int = 65) -> None:
        """Write fields on a mesh of the region, for ParaView. It needs `meshio`, and returns nothing.

        Args:
            path: its suffix chooses the format, such as `.vtu` or `.vtk`.
            fields: by name, a field or a list of them, which makes a vector. A complex one is written as two.
            resolution: the number of points along each axis.

        >>> r, a = toc.axes(r=(1, 2), a=(0, np.pi))
        >>> toc.Region(x=r * np.cos(a), y=r * np.sin(a)).export("arch.vtu", {"heat": np.log(r)})
        """
        export.write(path, self._axes, self._places, self._sign, fields, whole_number(resolution, "resolution", 2))

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, ([own.name for own in self._coordinates], Together(self._places), self._sign)

    def __repr__(self) -> str:
        return f"Region({', '.join(f'{own.name}={own!r}' for own in self._coordinates)})"


def _unpickled(names: Sequence[str], places: Iterable[Field], sign: float) -> Region:
    region = Region.__new__(Region)
    region._declare(dict(zip(names, places, strict=True)))
    region._sign = sign
    return region

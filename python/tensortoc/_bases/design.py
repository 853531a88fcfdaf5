"""Reading a user's choice of basis and derivative, for design matrices and fits."""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from tensortoc import _core
from tensortoc._checks import Array, entries, finite_array, whole_number
from tensortoc._data.free import free_field
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.declare import by_name, degrees_for, orders_for
from tensortoc._expression.field import Axes, Axis
from tensortoc._input.order import names_of, nodes_of

from .basis import MOST_COLUMNS, Basis, ListedBasis, ProductBasis, require_comparable
from .random_features import random_features
from .spline_basis import SplineBasis
from .splines import Splines

Degree: TypeAlias = int | Sequence[int] | Mapping[Any, int] | None
BasisChoice: TypeAlias = str | Mapping[Any, str] | Sequence[Any]
Pieces: TypeAlias = int | Sequence[Any] | Array | Mapping[Any, Any] | None
Derivative: TypeAlias = Axis | str | int | Sequence[int] | Sequence[Axis] | Mapping[Any, int] | None

_KINDS = ("chebyshev", "legendre", "fourier")
_DEFAULT_DEGREE = 8
_SPLINE_DEGREE = 3
_MOST_SPLINES = 1 << 20  # products of B-splines
_END_SLACK = 1e-6  # a break this near an end of its axis, as a fraction of it, is that end: it may have been float32
_MOST_CACHED = 8


def _read_basis(axes: Axes, basis: BasisChoice) -> list[Any]:
    """A list of functions, or of one name for each axis."""
    if isinstance(basis, Mapping):
        named = by_name(axes, basis, "basis")
        given = [named.get(axis.name, "chebyshev") for axis in axes]
    elif isinstance(basis, str):
        given = [basis] * len(axes)
    elif (listed := entries(basis)) is None:
        raise TypeError(f"basis is a name, such as 'chebyshev', or a list of fields; not {basis!r}.")
    elif not listed:
        raise TensorTocError("basis is an empty list.")
    elif not any(isinstance(item, str) for item in listed):
        return listed
    else:
        given = listed
    if len(given) != len(axes) or not all(isinstance(kind, str) and kind in _KINDS for kind in given):
        raise TensorTocError(
            f"basis is one of {', '.join(map(repr, _KINDS))}, or one of those for each of {names_of(axes)}, or "
            f"'spline' or 'random' for all of them, or a list of fields; not {basis!r}."
        )
    return given


def _read_breaks(axis: Axis, given: Any) -> Array:
    """The breaks with both ends of the axis, which may have been left out."""
    breaks = finite_array(given, f"The breaks of {axis.name}").astype(np.float64)
    if breaks.ndim != 1 or (np.diff(breaks) <= 0).any():
        raise TensorTocError(f"The breaks of {axis.name} must be one list of numbers that rise strictly.")
    slack = _END_SLACK * (axis.hi - axis.lo)
    if len(outside := breaks[(breaks < axis.lo - slack) | (breaks > axis.hi + slack)]):
        raise TensorTocError(
            f"The breaks of {axis.name} must lie in its range [{axis.lo:g}, {axis.hi:g}], but one is {outside[0]:g}."
        )
    first = int(len(breaks) > 0 and breaks[0] <= axis.lo + slack)
    last = len(breaks) - int(len(breaks) > 0 and breaks[-1] >= axis.hi - slack)
    inner = breaks[first:last]
    return np.concatenate([[axis.lo], inner[(axis.lo < inner) & (inner < axis.hi)], [axis.hi]])


def _read_splines(axes: Axes, degree: Degree, pieces: Pieces) -> list[Splines]:
    degrees = degrees_for(degree, axes, _SPLINE_DEGREE, least=1)
    if max(degrees) > _core.limits["spline_degree"]:
        raise LimitError(f"A spline's degree is at most {_core.limits['spline_degree']}, not {max(degrees)}.")
    default = 8 if len(axes) <= 3 else 2  # which keeps a fit quick
    each: list[Any] | None
    if isinstance(pieces, Mapping):
        named = by_name(axes, pieces, "pieces")
        each = [named.get(axis.name, default) for axis in axes]
    elif (each := entries(pieces)) is None:
        each = [default if pieces is None else pieces] * len(axes)
    elif len(axes) == 1 and (len(each) != 1 or isinstance(each[0], float | np.floating)):
        each = [each]
    if len(each) != len(axes):
        raise TensorTocError(
            f"pieces is one count, or a count or a list of breaks for each of {names_of(axes)}; {len(each)} given."
        )
    cuts = [
        whole_number(own, "A count of pieces", 1) if (listed := entries(own)) is None else _read_breaks(axis, listed)
        for axis, own in zip(axes, each, strict=True)
    ]
    counts = [own if isinstance(own, int) else len(own) - 1 for own in cuts]
    if (size := math.prod(map(operator.add, counts, degrees))) > _MOST_SPLINES:
        raise LimitError(
            f"{' x '.join(map(str, counts))} pieces of degree {degrees} have {size} coefficients; the limit is "
            f"{_MOST_SPLINES}. Use fewer pieces."
        )
    lines = []
    for axis, own, k in zip(axes, cuts, degrees, strict=True):
        lines.append(Splines(axis, np.linspace(axis.lo, axis.hi, own + 1) if isinstance(own, int) else own, k))
        if not np.diff(lines[-1].breaks).all():
            raise TensorTocError(f"float64 cannot tell the breaks of {axis.name} apart. Use fewer pieces.")
    return lines


class Bases:
    """The bases of one constrained expression. The last few are kept, with their compiled columns."""

    def __init__(self, core: _core.ConstrainedExpression, axes: Axes) -> None:
        if not axes:
            raise TensorTocError("A basis needs an unknown with axes.")
        self._core, self._axes = core, axes
        self._kept: dict[tuple[Any, ...], Basis | SplineBasis] = {}

    def chosen(
        self, degree: Degree, basis: BasisChoice, pieces: Pieces, *, orthogonal: bool = False, most: int = MOST_COLUMNS
    ) -> Basis | SplineBasis:
        """The basis that the arguments describe. With `orthogonal`, a better conditioned one with the same span.

        Degrees that promise over `most` columns are refused before any is built.
        """
        core, axes = self._core, self._axes
        if isinstance(basis, str) and basis == "spline":
            lines = _read_splines(axes, degree, pieces)
            key: tuple[Any, ...] = tuple((line.degree, line.breaks.tobytes()) for line in lines)
            return self._cached(key, lambda: SplineBasis(core, axes, lines))
        if pieces is not None:
            raise TensorTocError('Only splines have pieces. Pass basis="spline", or leave pieces out.')
        degrees = degrees_for(degree, axes, _DEFAULT_DEGREE)
        if isinstance(basis, str) and basis == "random":
            require_comparable(count := math.prod(d + 1 for d in degrees))
            basis, degree = random_features(*axes, count=count), None
        given = _read_basis(axes, basis)
        functions = [] if isinstance(given[0], str) else [free_field(g, axes, "A basis function") for g in given]
        if functions and degree is not None:
            raise TensorTocError("A list of fields is a whole basis, so it takes no degree.")
        if functions:
            return self._cached(tuple(nodes_of(functions)), lambda: ListedBasis(core, axes, functions))
        return self._cached(
            (*given, degrees, orthogonal),
            lambda: ProductBasis(core, axes, tuple(given), degrees, orthogonal=orthogonal, most=most),
        )

    def _cached(self, key: tuple[Any, ...], make: Callable[[], Basis | SplineBasis]) -> Basis | SplineBasis:
        found = self._kept.get(key)
        if found is None:
            if len(self._kept) >= _MOST_CACHED:
                self._kept.clear()
            found = self._kept[key] = make()
        return found


def read_orders(axes: Axes, derivative: Derivative) -> tuple[int, ...]:
    """One order for each axis."""
    if isinstance(derivative, Mapping):
        named = by_name(axes, derivative, "derivative")
        derivative = [named.get(axis.name, 0) for axis in axes]
    steps = entries(() if derivative is None else derivative)
    orders = orders_for([derivative] if steps is None else steps, axes)
    if steps is None and orders == (0,):
        return orders * len(axes)
    if len(orders) != len(axes):
        raise TensorTocError(
            f"derivative holds one order for each of {names_of(axes)}, or names axes as in {{x: 2}}; "
            f"{derivative!r} does neither."
        )
    return orders

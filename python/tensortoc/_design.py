"""Reading a user's choice of basis and derivative, for design matrices and fits."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from . import _core
from ._basis import MOST_COLUMNS, Basis, ListedBasis, ProductBasis, require_comparable
from ._checks import entries
from ._declare import by_name, degrees_for, orders_for
from ._errors import TensorTocError
from ._features import random_features
from ._field import Axis
from ._free import free_field
from ._order import Axes, names_of, nodes_of

Degree: TypeAlias = int | Sequence[int] | Mapping[Any, int] | None
BasisChoice: TypeAlias = str | Mapping[Any, str] | Sequence[Any]
Derivative: TypeAlias = Axis | str | int | Sequence[int] | Sequence[Axis] | Mapping[Any, int] | None

_KINDS = ("chebyshev", "legendre", "fourier")
_DEFAULT_DEGREE = 8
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
            f"'random', or a list of fields; not {basis!r}."
        )
    return given


class Bases:
    """The bases of one constrained expression. The last few are kept, with their compiled columns."""

    def __init__(self, core: _core.ConstrainedExpression, axes: Axes) -> None:
        if not axes:
            raise TensorTocError("A basis needs an unknown with axes.")
        self._core, self._axes = core, axes
        self._kept: dict[tuple[Any, ...], Basis] = {}

    def chosen(
        self, degree: Degree, basis: BasisChoice, *, orthogonal: bool = False, most: int = MOST_COLUMNS
    ) -> Basis:
        """The basis that the arguments describe. With `orthogonal`, a better conditioned one with the same span.

        Degrees that promise over `most` columns are refused before any is built.
        """
        core, axes = self._core, self._axes
        degrees = degrees_for(degree, axes, _DEFAULT_DEGREE)
        if isinstance(basis, str) and basis == "random":
            require_comparable(count := math.prod(d + 1 for d in degrees))
            basis, degree = random_features(*axes, count=count), None
        given = _read_basis(axes, basis)
        functions = [] if isinstance(given[0], str) else [free_field(g, axes, "A basis function") for g in given]
        if functions and degree is not None:
            raise TensorTocError("A list of fields is a whole basis, so it takes no degree.")
        key = tuple(nodes_of(functions) if functions else [*given, degrees, orthogonal])
        found = self._kept.get(key)
        if found is None:
            if len(self._kept) >= _MOST_CACHED:
                self._kept.clear()
            found = self._kept[key] = (
                ListedBasis(core, axes, functions)
                if functions
                else ProductBasis(core, axes, tuple(given), degrees, orthogonal=orthogonal, most=most)
            )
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

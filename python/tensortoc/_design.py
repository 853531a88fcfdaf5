"""The design matrix: reading a user's choice of basis, and tabulating it."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from . import _evaluate
from ._basis import MOST_COLUMNS, Basis, ListedBasis, ProductBasis
from ._checks import finite_number, whole_number
from ._collections import unlabelled
from ._declare import distinct_axes
from ._errors import LimitError, TensorTocError
from ._field import Axis, Field, as_field
from ._order import names_of, nodes_of
from ._points import read_points
from ._sampled import degrees_for

if TYPE_CHECKING:
    from ._constrained import ConstrainedExpression

Degree: TypeAlias = int | Sequence[int] | Mapping[Any, int] | None
BasisChoice: TypeAlias = str | Mapping[Any, str] | Sequence[Any]
Derivative: TypeAlias = Axis | str | int | Sequence[int] | Sequence[Axis] | Mapping[Any, int] | None

_KINDS = ("chebyshev", "legendre", "fourier")
_DEFAULT_DEGREE = 8
_MOST_CACHED = 8
_bases: WeakKeyDictionary[ConstrainedExpression, dict[Any, Basis]] = WeakKeyDictionary()


def random_features(
    *axes: Axis,
    count: int,
    activation: Callable[[Field], Field] = np.tanh,
    scale: float = 2.0,
    seed: int | np.random.Generator = 0,
) -> list[Field]:
    """A basis of `count` fields `activation(w . t + b)`, where t is the box mapped to [-1, 1] along each axis.

    Each weight is uniform in [-scale, scale], and each b puts the feature's centre at a random point of the box.
    """
    if not axes:
        raise TypeError("toc.random_features needs axes, as in toc.random_features(x, y, count=100).")
    declared = distinct_axes(axes, "toc.random_features")
    if whole_number(count, "count", 1) > MOST_COLUMNS:
        raise LimitError(f"A basis has at most {MOST_COLUMNS} functions, not {count}.")
    if finite_number(scale, "scale") <= 0:
        raise TensorTocError(f"scale must be positive, not {scale}.")
    mapped = [(axis - (axis.lo + axis.hi) / 2) * (2 / (axis.hi - axis.lo)) for axis in declared]
    features = []
    for weights, centre in np.random.default_rng(seed).uniform(-1, 1, (count, 2, len(axes))):
        phase = sum((scale * w * t for w, t in zip(weights, mapped, strict=True)), as_field(-scale * weights @ centre))
        features.append(as_field(activation(phase), "The result of the activation"))
    return features


def _by_axis(ce: ConstrainedExpression, given: Mapping[Any, Any], default: Any) -> list[Any]:
    named = {ce._axis(axis).name: value for axis, value in given.items()}
    return [named.get(axis.name, default) for axis in ce.axes]


def _read_kinds(ce: ConstrainedExpression, basis: BasisChoice) -> tuple[str, ...]:
    if isinstance(basis, Mapping):
        basis = _by_axis(ce, basis, "chebyshev")
    kinds = (basis,) * len(ce.axes) if isinstance(basis, str) else tuple(basis)
    if len(kinds) != len(ce.axes) or not all(isinstance(kind, str) and kind in _KINDS for kind in kinds):
        raise TensorTocError(
            f"basis is one of {', '.join(map(repr, _KINDS))}, or one of those for each of {names_of(ce.axes)}, or "
            f"'random', or a list of fields; not {basis!r}."
        )
    return kinds


def basis_of(ce: ConstrainedExpression, degree: Degree, basis: BasisChoice, *, orthogonal: bool = False) -> Basis:
    """The basis that the arguments describe. With `orthogonal`, a better conditioned one with the same span."""
    from ._constrained import free_field

    core, axes = ce._single("A basis"), ce._axes
    if not axes:
        raise TensorTocError("A basis needs an unknown with axes.")
    if not isinstance(basis, Iterable):
        raise TypeError(f"basis is a name, such as 'chebyshev', or a list of fields; not {basis!r}.")
    basis = basis if isinstance(basis, str | Mapping) else list(basis)
    listed = isinstance(basis, list) and not any(isinstance(item, str) for item in basis)
    if listed and degree is not None:
        raise TensorTocError("A list of fields is a whole basis, so it takes no degree.")
    chosen = _by_axis(ce, degree, _DEFAULT_DEGREE) if isinstance(degree, Mapping) else degree
    degrees = degrees_for(_DEFAULT_DEGREE if chosen is None else chosen, axes)
    if basis == "random":
        basis, listed = random_features(*axes, count=math.prod(d + 1 for d in degrees)), True
    if listed and not basis:
        raise TensorTocError("basis is an empty list.")
    functions = [free_field(g, axes) for g in basis] if listed else []  # type: ignore[arg-type]
    kinds = () if listed else _read_kinds(ce, basis)
    key = (tuple(nodes_of(functions)), kinds, degrees, orthogonal and not listed)
    cache = _bases.setdefault(ce, {})
    found = cache.get(key)
    if found is None:
        if len(cache) >= _MOST_CACHED:
            cache.clear()
        found = cache[key] = (
            ListedBasis(core, axes, functions)
            if listed
            else ProductBasis(core, axes, kinds, degrees, orthogonal=orthogonal)
        )
    return found


def _read_orders(ce: ConstrainedExpression, derivative: Derivative) -> list[int]:
    if derivative is None or isinstance(derivative, Axis | str):
        derivative = {} if derivative is None else {derivative: 1}
    elif isinstance(derivative, list | tuple) and all(isinstance(own, Axis | str) for own in derivative):
        derivative = Counter(ce._axis(own).name for own in derivative)
    if isinstance(derivative, Mapping):
        derivative = _by_axis(ce, derivative, 0)
    given = list(derivative) if isinstance(derivative, Iterable) else [derivative]
    orders = [whole_number(order, "The order of a derivative") for order in given]
    if len(orders) != len(ce.axes) and not (orders == [0] and not isinstance(derivative, Iterable)):
        raise TensorTocError(
            f"derivative holds one order for each of {names_of(ce.axes)}, or names axes as in {{x: 2}}; "
            f"{derivative!r} does neither."
        )
    return orders if any(orders) else []


def design_matrix(
    ce: ConstrainedExpression,
    points: Any,
    degree: Degree,
    basis: BasisChoice,
    derivative: Derivative,
    out: NDArray[Any] | None,
    threads: int | None,
) -> NDArray[Any]:
    read, orders = read_points(ce._axes, unlabelled(ce._axes, points), as_rows=True), _read_orders(ce, derivative)
    program = basis_of(ce, degree, basis).program(orders)
    return _evaluate.run_trailing(program, (program.field_count,), read, out, threads)

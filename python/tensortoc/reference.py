"""The tensor M and the vectors v of Mortari and Leake in plain NumPy, to read and to check results against.

It shares no code with the compiled core, and does not differentiate: a function is given as a mapping from
derivative orders, one for each axis, to a callable of the coordinates.

>>> import numpy as np
>>> from tensortoc import reference
>>> axes = [reference.Axis([(0, 0), (1, 0)]), reference.Axis([(0, 1)])]  # u(0, y), u(1, y) and u_y(x, 0)
>>> reference.derivative_orders(axes)
[(0, 0), (0, 1)]
>>> c = {(0, 0): lambda x, y: x * y**2, (0, 1): lambda x, y: 2 * x * y}
>>> g = {(0, 0): lambda x, y: np.sin(x + y), (0, 1): lambda x, y: np.cos(x + y)}
>>> points = np.array([[1.0, 0.5], [1.0, 3.0]])
>>> reference.evaluate(axes, points, c, g)  # on x = 1 it is c, whatever g is
array([0.25, 9.  ])
>>> reference.contract(reference.tensor(axes, points, c, g), reference.vectors(axes, points))
array([0.25, 9.  ])
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = ["Axis", "Derivatives", "contract", "derivative_orders", "evaluate", "tensor", "vectors"]

_Array = NDArray[np.float64]

Derivatives = Mapping[tuple[int, ...], Callable[..., Any]]
"""A function and its derivatives: `c[0, 1](x, y)` is c_y. A coordinate may be an array or a number."""


@dataclass(frozen=True)
class Axis:
    """The constraints on one axis, each a `(position, derivative order)` pair.

    The support functions are `(x - lo)**p` for `p` in `powers`: by default the lowest that can meet the constraints.

    >>> from tensortoc import reference
    >>> reference.Axis([(0, 0), (1, 1)]).constraints  # the value at 0 and the slope at 1
    [(0, 0), (1, 1)]
    """

    constraints: Sequence[tuple[float, int]]
    lo: float = 0.0
    powers: Sequence[int] | None = None


def derivative_orders(axes: Sequence[Axis]) -> list[tuple[int, ...]]:
    """The keys that `c` and `g` need: tuples of one derivative order for each axis.

    >>> from tensortoc import reference
    >>> reference.derivative_orders([reference.Axis([(0, 0), (1, 2)])])
    [(0,), (2,)]
    """
    return list(itertools.product(*(sorted({0, *(order for _, order in axis.constraints)}) for axis in axes)))


def vectors(axes: Sequence[Axis], points: ArrayLike) -> list[_Array]:
    """v at `(N, n)` points: for each axis an `(N, l + 1)` array of 1 and the l switching functions.

    >>> from tensortoc import reference
    >>> reference.vectors([reference.Axis([(0, 0), (1, 0)])], [[0.25]])
    [array([[1.  , 0.75, 0.25]])]
    """
    return [
        np.column_stack([np.broadcast_to(entry, x.shape) for entry in (1.0, *_switching(axis, x))])
        for axis, x in zip(axes, _coordinates(axes, points), strict=True)
    ]


def tensor(axes: Sequence[Axis], points: ArrayLike, c: Derivatives, g: Derivatives | None = None) -> _Array:
    """M(c) at `(N, n)` points, shape `(N, l_1 + 1, ..., l_n + 1)`; with `g`, M(c - g) with g at index 0...0.

    >>> from tensortoc import reference
    >>> reference.tensor([reference.Axis([(0, 0), (1, 0)])], [[0.25]], {(0,): lambda x: 3 + 2 * x**2})
    array([[0., 3., 5.]])
    """
    coordinates = _coordinates(axes, points)
    shape = [len(axis.constraints) + 1 for axis in axes]
    result = np.empty((len(coordinates[0]), *shape))
    for index in np.ndindex(*shape):
        result[(slice(None), *index)] = _entry(axes, index, coordinates, c, g)
    return result


def contract(tensor: ArrayLike, vectors: Sequence[ArrayLike]) -> _Array:
    """The sum of M[p, i, j, ...] v_1[p, i] v_2[p, j] ... for each point p.

    >>> from tensortoc import reference
    >>> reference.contract([[0, 3, 5]], [[[1, 0.75, 0.25]]])
    array([3.5])
    """
    result: _Array = np.asarray(_unmasked(tensor, "The tensor"), dtype=np.float64)
    if result.ndim != len(vectors) + 1:
        raise ValueError(f"A tensor of shape {result.shape} needs {result.ndim - 1} vectors, not {len(vectors)}.")
    for vector in reversed(vectors):
        result = np.einsum("p...i,pi->p...", result, np.asarray(_unmasked(vector, "A vector"), dtype=np.float64))
    return result


def evaluate(axes: Sequence[Axis], points: ArrayLike, c: Derivatives, g: Derivatives | None = None) -> _Array:
    """The N values of the constrained expression at `(N, n)` points. M is summed as it is made, and not stored.

    >>> from tensortoc import reference
    >>> reference.evaluate([reference.Axis([(0, 0), (1, 0)])], [[0.25]], {(0,): lambda x: 3 + 2 * x**2})
    array([3.5])
    """
    coordinates = _coordinates(axes, points)
    switching = [_switching(axis, x) for axis, x in zip(axes, coordinates, strict=True)]

    def contract_after(index: tuple[int, ...]) -> Any:
        if len(index) == len(axes):
            return _entry(axes, index, coordinates, c, g)
        total = contract_after((*index, 0))
        for i, phi in enumerate(switching[len(index)], start=1):
            total = total + phi * contract_after((*index, i))
        return total

    result = np.asarray(contract_after(()), dtype=np.float64)
    return result if result.ndim else np.full(len(coordinates[0]), result)


def _unmasked(given: Any, what: str) -> Any:
    """NumPy would drop the mask, and use whatever lies beneath it."""
    if any(map(np.ma.is_masked, given if isinstance(given, list | tuple) else [given])):
        raise ValueError(f"{what} cannot have masked entries. Leave them out, or use .filled(np.nan).")
    return given


def _coordinates(axes: Sequence[Axis], points: ArrayLike) -> list[_Array]:
    array = np.asarray(_unmasked(points, "The points")).astype(np.float64, casting="same_kind", copy=False)
    if array.ndim != 2 or array.shape[1] != len(axes):
        raise ValueError(f"The points must have shape (N, {len(axes)}), not {array.shape}.")
    return list(array.T)


def _entry(
    axes: Sequence[Axis], index: tuple[int, ...], coordinates: Sequence[_Array], c: Derivatives, g: Derivatives | None
) -> Any:
    """One entry of M: an array, or a number at a corner. Index i > 0 applies that axis's constraint i - 1."""
    chosen = [axis.constraints[i - 1] if i else (x, 0) for axis, i, x in zip(axes, index, coordinates, strict=True)]
    place, orders = zip(*chosen, strict=True)
    if not any(index):
        return 0.0 if g is None else _call(g, "g", orders, place)
    data = _call(c, "c", orders, place)
    positive = np.count_nonzero(index) % 2 == 1
    if g is None:
        return data if positive else -data
    free = _call(g, "g", orders, place)
    return data - free if positive else free - data


def _call(function: Derivatives, name: str, orders: tuple[int, ...], place: Sequence[Any]) -> Any:
    if orders not in function:
        raise ValueError(f"{name} lacks the derivative of orders {orders}; derivative_orders(axes) lists those needed.")
    return _unmasked(function[orders](*place), f"The values of {name}")


def _switching(axis: Axis, x: _Array) -> list[Any]:
    """The switching functions at x, by Horner's rule; a constant one is a number."""
    if not len(axis.constraints):
        return []
    powers = _lowest_powers(axis) if axis.powers is None else list(axis.powers)
    if len(powers) != len(axis.constraints) or not _independent(axis, powers):
        raise ValueError(f"The powers {powers} cannot meet the constraints {list(axis.constraints)}.")
    coefficients = np.zeros((max(powers) + 1, len(powers)))
    coefficients[powers] = np.linalg.inv(_support_matrix(axis, powers))
    t = x - axis.lo if axis.lo else x
    result = []
    for column in coefficients.T:
        value, *lower = np.trim_zeros(column, "b")[::-1]
        for coefficient in lower:
            value = value * t
            if coefficient:
                value += coefficient
        result.append(value)
    return result


def _support_matrix(axis: Axis, powers: Sequence[int]) -> _Array:
    """Constraint i applied to support function j."""
    rows = [[math.perm(p, d) * float(at - axis.lo) ** max(p - d, 0) for p in powers] for at, d in axis.constraints]
    return np.array(rows)


def _independent(axis: Axis, powers: Sequence[int]) -> bool:
    """Whether the support matrix has full column rank, judged in units of the constraints' reach."""
    reach = max(abs(at - axis.lo) for at, _ in axis.constraints) or 1.0
    matrix = _support_matrix(Axis([((at - axis.lo) / reach, d) for at, d in axis.constraints]), powers)
    return bool(np.linalg.matrix_rank(matrix) == len(powers))


def _lowest_powers(axis: Axis) -> list[int]:
    # Hermite interpolation shows that this many powers are enough for distinct constraints.
    enough = sum(order + 1 for _, order in axis.constraints)
    powers: list[int] = []
    for power in range(enough):
        if _independent(axis, [*powers, power]):
            powers.append(power)
        if len(powers) == len(axis.constraints):
            return powers
    raise ValueError(f"The constraints {list(axis.constraints)} are not independent.")

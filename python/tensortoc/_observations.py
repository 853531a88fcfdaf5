"""Points, values and weights, checked and read a block at a time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._checks import Array, is_number, real_array
from ._errors import TensorTocError
from ._field import Field
from ._labels import unlabelled
from ._order import Axes
from ._points import read_points

_BLOCK = 1 << 16


class Block(NamedTuple):
    columns: list[Array]
    values: Array
    weights: Array | None

    @property
    def roots(self) -> Array | None:
        return None if self.weights is None else np.sqrt(self.weights)

    def residuals(self, f: Field) -> Array:
        misses: Array = self.values - f(*self.columns, threads=1)  # idle OpenMP threads would spin against BLAS's
        if not np.isfinite(misses).all():
            point = tuple(float(column[np.isfinite(misses).argmin()]) for column in self.columns)
            raise TensorTocError(f"The constrained expression is not finite at the point {point}.")
        return misses


def _is_plain(value: Any) -> bool:
    """Whether it is an array of real numbers, which can be converted later, block by block."""
    return isinstance(value, np.ndarray) and value.dtype.kind in "biuf" and not np.ma.isMaskedArray(value)


def _piece(array: NDArray[Any], first: int) -> Array:
    flat: Any = array.reshape(-1) if array.ndim == 1 or array.flags.c_contiguous else array.flat
    return np.ascontiguousarray(flat[first : first + _BLOCK], np.float64)


class Observations:
    """Holds views of the user's arrays, which may be memory-mapped. Points of zero weight are left out."""

    def __init__(self, axes: Axes, points: Any, values: Any, weights: Any) -> None:
        self._axes = axes
        points, values, weights = unlabelled(axes, points, values, weights)
        if _is_plain(points):
            self._shape = read_points(axes, [np.broadcast_to(0.0, points.shape)], as_rows=True).shape
            rows = np.asarray(points).reshape(*self._shape, len(axes))
            self._columns = [rows[..., k] for k in range(len(axes))]
        else:
            self._columns, self._shape, _ = read_points(axes, [points], as_rows=True)
        self._values = self._one_each(values, "The values")
        if is_number(weights):
            weights = np.broadcast_to(real_array(weights, "The weights"), self._shape)
        self._weights = None if weights is None else self._one_each(weights, "The weights")

    def _one_each(self, given: Any, what: str) -> NDArray[Any]:
        array = np.asarray(given) if _is_plain(given) else real_array(given, what)
        if array.shape not in (self._shape, (*self._shape, 1)):
            raise TensorTocError(f"{what} have shape {array.shape}, but the points need {self._shape}: one for each.")
        return array.reshape(self._shape)

    def _unfiltered(self) -> Iterator[tuple[int, Block]]:
        for first in range(0, math.prod(self._shape), _BLOCK):
            weights = None if self._weights is None else _piece(self._weights, first)
            yield (
                first,
                Block([_piece(column, first) for column in self._columns], _piece(self._values, first), weights),
            )

    def __iter__(self) -> Iterator[Block]:
        for _, block in self._unfiltered():
            if block.weights is None or block.weights.all():
                yield block
            elif (kept := block.weights > 0).any():
                yield Block([column[kept] for column in block.columns], block.values[kept], block.weights[kept])

    def survey(self) -> tuple[int, float, bool]:
        """How many points count, their total weight, and whether all lie in the box. Refuses bad numbers."""
        count, weight, inside = 0, 0.0, True
        for first, (columns, values, weights) in self._unfiltered():
            used: Any = True
            if weights is not None:
                _require(
                    np.isfinite(weights) & (weights >= 0), weights, first, "weights must be finite and not negative"
                )
                used = weights > 0
            unused = np.logical_not(used)
            _require(np.isfinite(values) | unused, values, first, "values must be finite, or have zero weight")
            for axis, column in zip(self._axes, columns, strict=True):
                slack = 1e-6 * (axis.hi - axis.lo)
                if not axis.lo - slack <= column.min() <= column.max() <= axis.hi + slack:
                    _require(np.isfinite(column) | unused, column, first, f"coordinates of {axis.name} must be finite")
                    inside = inside and bool(((axis.lo <= column) & (column <= axis.hi) | unused).all())
            count += len(values) if weights is None else int(np.count_nonzero(used))
            with np.errstate(over="ignore"):
                weight += len(values) if weights is None else float(weights.sum())
        return count, weight, inside


def _require(holds: NDArray[np.bool_], array: Array, first: int, rule: str) -> None:
    if not holds.all():
        index = int(holds.argmin())
        found = "NaN" if np.isnan(array[index]) else array[index]
        raise TensorTocError(f"The {rule}, but point {first + index} has {found}.")

"""Points, values and weights, checked and read a block at a time."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc._checks import Array, real_or_masked
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Axes, Field
from tensortoc._input.labels import unlabelled
from tensortoc._input.points import read_points, spread

_BLOCK = 1 << 16
_MASK = " To leave out such points, pass weights=np.isfinite(values)."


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


def _piece(array: NDArray[Any], first: int, dtype: type = np.float64) -> NDArray[Any]:
    flat: Any = array.reshape(-1) if array.ndim == 1 or array.flags.c_contiguous else array.flat
    return np.ascontiguousarray(flat[first : first + _BLOCK], dtype)


class Observations:
    """Holds views of the user's arrays, which may be memory-mapped.

    A point is left out if its weight is zero, or if its value, its weight or one of its coordinates is masked.
    """

    def __init__(self, axes: Axes, points: Any, values: Any, weights: Any) -> None:
        self._axes = axes
        points, values, weights = unlabelled(axes, points, values, weights)
        columns, self._shape, _ = read_points(axes, [points], as_rows=True, masked=True, convert=False)
        values = self._one_each(real_or_masked(values, "The values"), "The values")
        if weights is not None:
            weights = real_or_masked(weights, "The weights")
            weights = self._one_each(weights if weights.ndim else spread(weights, self._shape), "The weights")
        self._masks = [np.ma.getmaskarray(a) for a in (*columns, values, weights) if isinstance(a, np.ma.MaskedArray)]
        self._columns, self._values = list(map(np.asarray, columns)), np.asarray(values)
        self._weights = None if weights is None else np.asarray(weights)

    def _one_each(self, array: NDArray[Any], what: str) -> NDArray[Any]:
        if array.shape not in (self._shape, (*self._shape, 1)):
            raise TensorTocError(f"{what} have shape {array.shape}, but the points need {self._shape}: one for each.")
        return array.reshape(self._shape)

    def _unfiltered(self) -> Iterator[tuple[int, Block]]:
        """Masked points have zero weight here."""
        for first in range(0, math.prod(self._shape), _BLOCK):
            weights = None if self._weights is None else _piece(self._weights, first)
            for mask in self._masks:
                weights = np.where(_piece(mask, first, bool), 0.0, 1.0 if weights is None else weights)
            yield (
                first,
                Block([_piece(column, first) for column in self._columns], _piece(self._values, first), weights),
            )

    def __iter__(self) -> Iterator[Block]:
        weighted = self._weights is not None
        for _, (columns, values, weights) in self._unfiltered():
            if weights is not None and not weights.all():
                kept = weights > 0
                columns, values, weights = [column[kept] for column in columns], values[kept], weights[kept]
            if len(values):
                yield Block(columns, values, weights if weighted else None)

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
            _require(np.isfinite(values) | unused, values, first, "values must be finite, or have zero weight", _MASK)
            for axis, column in zip(self._axes, columns, strict=True):
                slack = 1e-6 * (axis.hi - axis.lo)
                if not axis.lo - slack <= column.min() <= column.max() <= axis.hi + slack:
                    _require(np.isfinite(column) | unused, column, first, f"coordinates of {axis.name} must be finite")
                    inside = inside and bool(((axis.lo <= column) & (column <= axis.hi) | unused).all())
            count += len(values) if weights is None else int(np.count_nonzero(used))
            with np.errstate(over="ignore"):
                weight += len(values) if weights is None else float(weights.sum())
        return count, weight, inside


def _require(holds: NDArray[np.bool_], array: Array, first: int, rule: str, advice: str = "") -> None:
    if not holds.all():
        index = int(holds.argmin())
        found = "NaN" if np.isnan(array[index]) else array[index]
        raise TensorTocError(f"The {rule}, but point {first + index} has {found}.{advice}")

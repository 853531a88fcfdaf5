"""Points as users hold them, turned into one array of coordinates for each axis."""

from __future__ import annotations

import itertools
import math
import operator
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc._checks import as_floats, is_a, plain, real_or_masked
from tensortoc._errors import LimitError, TensorTocError

from .order import NamedAxes, name_of, names_of


class Points(NamedTuple):
    columns: list[NDArray[Any]]  # views of the input, all of `shape`; masked only where the caller allows it
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def result_type(given: Sequence[Any], arrays: Sequence[NDArray[Any]]) -> np.dtype[Any]:
    """float32 if every array is; as in NumPy, Python's own numbers have no say."""
    types = {array.dtype for value, array in zip(given, arrays, strict=True) if type(value) not in (bool, int, float)}
    return np.dtype(np.float32 if types == {np.dtype(np.float32)} else np.float64)


def _labelled_entries(axes: NamedAxes, table: Any) -> list[Any] | None:
    pick: Any = operator.getitem
    if isinstance(table, np.ndarray | np.void):
        labels = table.dtype.names
    elif isinstance(table, Mapping):
        labels = table.keys()
    elif isinstance(table, tuple) or is_a(table, "pandas", "Series"):  # a row; a column's index holds no names
        labels, pick = (getattr(table, "_fields", ()), getattr) if isinstance(table, tuple) else (table.index, pick)
        if getattr(labels, "dtype", np.dtype(object)).kind != "O" or not any(axis.name in labels for axis in axes):
            return None
    else:
        labels = getattr(table, "columns", None)
    if labels is None:
        return None
    labels = list(labels)
    names = list(map(name_of, labels))
    for axis in axes:
        if names.count(axis.name) != 1:
            raise TensorTocError(
                f"Columns are matched to the axes {names_of(axes)} by name, but the points have "
                f"{'no' if axis.name not in names else 'more than one'} column {axis.name!r} among {names}."
            )
    return [pick(table, labels[names.index(axis.name)]) for axis in axes]


def named_columns(axes: NamedAxes, table: Any) -> list[Any] | None:
    """The axes' columns of a data frame, a record array, a mapping, a named row or a list of rows; else None."""
    columns = _labelled_entries(axes, table)
    if columns is not None or not isinstance(table, list | tuple) or not table:
        return columns
    if _labelled_entries(axes, table[0]) is None:
        return None
    rows = [row for own in table if (row := _labelled_entries(axes, own)) is not None]
    if len(rows) < len(table):
        raise TensorTocError("Some of the points name their coordinates, and others do not.")
    return list(zip(*rows, strict=True))


def _common_shape(axes: NamedAxes, shapes: Sequence[tuple[int, ...]]) -> tuple[int, ...]:
    """As `np.broadcast_shapes`, which stops at 32 dimensions."""
    lengths = [set(own) - {1} for own in itertools.zip_longest(*map(reversed, shapes), fillvalue=1)]
    if any(len(own) > 1 for own in lengths):
        raise TensorTocError(
            f"The coordinates of {names_of(axes)} have shapes {', '.join(map(str, shapes))}, which do not broadcast. "
            "For a tensor grid, use f.grid."
        )
    return addressable(tuple(max(own, default=1) for own in reversed(lengths)))


def addressable(shape: tuple[int, ...]) -> tuple[int, ...]:
    if math.prod(shape) > sys.maxsize // 8 or len(shape) > 64:
        raise LimitError(f"No array can have shape {shape}: NumPy has 64-bit addresses and at most 64 dimensions.")
    return shape


def spread(array: NDArray[Any], shape: tuple[int, ...]) -> NDArray[Any]:
    """As `np.broadcast_to`, which would drop a mask."""
    if array.shape == shape:
        return array
    data = np.broadcast_to(array, shape)
    return np.ma.MaskedArray(data, np.broadcast_to(array.mask, shape)) if isinstance(array, np.ma.MaskedArray) else data


def _stacking_advice(axes: NamedAxes, points: Any, array: NDArray[Any]) -> str:
    """For points with the axes along their first dimension. Each way keeps the points' order, masks and labels."""
    if array.ndim < 2 or array.shape[0] != len(axes):
        return ""
    if isinstance(points, list | tuple):
        way = "{" + ", ".join(f'"{axis.name}": points[{k}]' for k, axis in enumerate(axes)) + "}"
    else:
        way = "points.T" if array.ndim == 2 else "np.moveaxis(points, 0, -1)"
    return f" They look transposed: pass {way}."


def _split(axes: NamedAxes, points: Any, array: NDArray[Any], *, as_rows: bool) -> Points:
    count = len(axes)
    if array.shape == (0,):
        array = array.reshape(0, count)
    if array.ndim == 0 or array.shape[-1] != count:
        advice = _stacking_advice(axes, points, array)
        advice += "" if as_rows else " A field also takes one array for each axis."
        raise TensorTocError(
            f"The points have shape {array.shape}, but the axes {names_of(axes)} need shape (..., {count}).{advice}"
        )
    return Points([array[..., k] for k in range(count)], array.shape[:-1], array.dtype)


def _require_one_layout(axes: NamedAxes, arguments: Sequence[Any]) -> None:
    """netCDF4's variables name their dimensions, but broadcast by position."""
    named = [own.dimensions for own in arguments if is_a(own, "netCDF4", "Variable")]
    if any(len(set(names) - {None}) > 1 for names in itertools.zip_longest(*map(reversed, named))):
        raise TensorTocError(
            f"The coordinates of {names_of(axes)} lie along different dimensions, {named}. For a tensor grid, use "
            "f.grid or np.meshgrid; to pair them by position, read each with [:]."
        )


def read_points(
    axes: NamedAxes, arguments: Sequence[Any], *, as_rows: bool = False, masked: bool = False, convert: bool = True
) -> Points:
    """Read one `(..., n)` array, one table, or one array or number for each axis, by position.

    With one axis the array's own shape is the points' shape, unless `as_rows` and it is `(N, 1)`. Masked entries are
    refused unless `masked`. Without `convert`, the columns keep their types, so none is copied.
    """

    def read(value: Any, what: str) -> NDArray[Any]:
        array = real_or_masked(value, what)
        array = array if masked else plain(array, what)
        return as_floats(array) if convert else array

    if len(arguments) == 1 and axes:
        named = named_columns(axes, arguments[0])
        if named is not None:
            arguments = named
        elif len(axes) > 1 or as_rows:
            array = read(arguments[0], "The points")
            if len(axes) > 1 or array.shape[1:] == (1,):
                return _split(axes, arguments[0], array, as_rows=as_rows)
            arguments = [array]
    if len(arguments) != len(axes):
        takes = f"one (..., {len(axes)}) array of points, or one argument for each" if axes else "no points"
        raise TypeError(f"A field with the axes {names_of(axes)} takes {takes}; {len(arguments)} given.")
    _require_one_layout(axes, arguments)
    arrays = [read(value, f"The coordinates of {axis.name}") for axis, value in zip(axes, arguments, strict=True)]
    shapes = [array.shape for array in arrays]
    shape = shapes[0] if len(set(shapes)) == 1 else _common_shape(axes, shapes)
    return Points([spread(array, shape) for array in arrays], shape, result_type(arguments, arrays))

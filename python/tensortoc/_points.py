"""Points as users hold them, turned into one array of coordinates for each axis."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._checks import real_array
from ._errors import TensorTocError
from ._order import Axes, names_of


class Points(NamedTuple):
    columns: list[NDArray[Any]]  # views of the input, all of `shape`
    shape: tuple[int, ...]
    dtype: np.dtype[Any]


def result_type(given: Sequence[Any], arrays: Sequence[NDArray[Any]]) -> np.dtype[Any]:
    """float32 if every array is; as in NumPy, Python's own numbers have no say."""
    types = {array.dtype for value, array in zip(given, arrays, strict=True) if type(value) not in (int, float)}
    return np.dtype(np.float32 if types == {np.dtype(np.float32)} else np.float64)


def _named_columns(axes: Axes, table: Any) -> list[Any] | None:
    """The axes' columns of a data frame, a record array or a mapping; None for anything else."""
    if isinstance(table, np.ndarray):
        names = table.dtype.names
    elif hasattr(table, "iloc") and table.ndim == 1:  # a row of a data frame; one of its columns has no names
        names = (
            table.index if table.index.dtype.kind == "O" and any(axis.name in table.index for axis in axes) else None
        )
    else:
        names = table.keys() if isinstance(table, dict) else getattr(table, "columns", None)
    if names is None:
        return None
    names = list(names)
    for axis in axes:
        if names.count(axis.name) != 1:
            raise TensorTocError(
                f"Columns are matched to the axes {names_of(axes)} by name, but the points have "
                f"{'no' if axis.name not in names else 'more than one'} column {axis.name!r} among {names}."
            )
    return [table[axis.name] for axis in axes]


def _split(axes: Axes, points: Any) -> Points:
    array = real_array(points, "The points")
    count = len(axes)
    if array.shape == (0,):
        array = array.reshape(0, count)
    if array.ndim == 0 or array.shape[-1] != count:
        transposed = array.ndim > 1 and array.shape[0] == count
        advice = "They look transposed: pass points.T, or f(*points)." if transposed else "Or pass one array for each."
        raise TensorTocError(
            f"The points have shape {array.shape}, but the axes {names_of(axes)} need shape (..., {count}). {advice}"
        )
    return Points([array[..., k] for k in range(count)], array.shape[:-1], array.dtype)


def read_points(axes: Axes, arguments: Sequence[Any], *, as_rows: bool = False) -> Points:
    """Read one `(..., n)` array, one table, or one array or number for each axis.

    With one axis the array's own shape is the points' shape, unless `as_rows` and it is `(N, 1)`.
    """
    if len(arguments) == 1 and axes:
        named = _named_columns(axes, arguments[0])
        if named is not None:
            arguments = named
        elif len(axes) > 1 or (as_rows and real_array(arguments[0], "The points").shape[1:] == (1,)):
            return _split(axes, arguments[0])
    if len(arguments) != len(axes):
        takes = f"one (..., {len(axes)}) array of points, or one argument for each" if axes else "no points"
        raise TypeError(f"A field with the axes {names_of(axes)} takes {takes}; {len(arguments)} given.")
    arrays = [real_array(value, f"The coordinates of {axis.name}") for axis, value in zip(axes, arguments, strict=True)]
    shapes = [array.shape for array in arrays]
    try:
        shape = shapes[0] if len(set(shapes)) == 1 else np.broadcast_shapes(*shapes)
    except ValueError:
        raise TensorTocError(
            f"The coordinates of {names_of(axes)} have shapes {', '.join(map(str, shapes))}, which do not broadcast. "
            "For a tensor grid, use f.grid."
        ) from None
    columns = [array if array.shape == shape else np.broadcast_to(array, shape) for array in arrays]
    return Points(columns, shape, result_type(arguments, arrays))

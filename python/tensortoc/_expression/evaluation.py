"""Runs compiled fields on arrays: outputs, grids and contraction."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tensortoc import _core
from tensortoc._checks import real_array, thread_request
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._input.dimensions import dimensions_of
from tensortoc._input.labels import matched
from tensortoc._input.order import NamedAxes, names_of, nodes_of
from tensortoc._input.points import Points, addressable, result_type

_TENSOR_BYTES = 1 << 35


def _check_out(out: Any, shape: tuple[int, ...], dtype: np.dtype[Any]) -> None:
    if not isinstance(out, np.ndarray):
        raise TypeError(f"out must be a NumPy array, not {type(out).__name__}.")
    if out.dtype != dtype:
        raise TypeError(f"out has dtype {out.dtype}, but the result has dtype {dtype}.")
    if out.shape != shape:
        raise TensorTocError(f"out has shape {out.shape}, but the result has shape {shape}.")
    if not out.flags.writeable:
        raise TensorTocError("out is read-only.")


def _fill(
    write: Callable[[NDArray[Any]], None],
    shape: tuple[int, ...],
    dtype: np.dtype[Any],
    out: NDArray[Any] | None,
    inputs: Sequence[NDArray[Any]],
    *,
    packed: bool = False,
) -> Any:
    """The array that `write` fills: `out`, through a copy if it overlaps the inputs or is not `packed` as needed."""
    if out is None:
        result = np.empty(addressable(shape), dtype)
        write(result)
        return result if shape else result[()]
    _check_out(out, shape, dtype)
    unusable = packed and not (out.flags.c_contiguous and out.flags.aligned)
    if unusable or any(np.may_share_memory(out, array) for array in inputs):
        out[...] = _fill(write, shape, dtype, None, ())
    else:
        write(np.asarray(out))
        if isinstance(out, np.ma.MaskedArray):
            out.mask = False
    return out


def run(
    program: _core.Program, count: int | None, points: Points, out: NDArray[Any] | None, threads: int | None
) -> Any:
    """The values of the program's `count` fields along a leading dimension; with None, of its one field."""
    request = thread_request(threads)
    shape = points.shape if count is None else (count, *points.shape)
    if any(isinstance(column, np.ma.MaskedArray) for column in points.columns):
        return _run_unmasked(program, count, points, shape, out, threads)

    def write(result: NDArray[Any]) -> None:
        program.run(points.columns, result[np.newaxis] if count is None else result, request)

    return _fill(write, shape, points.dtype, out, points.columns)


def _run_unmasked(
    program: _core.Program, count: int | None, points: Points, shape: tuple[int, ...], out: Any, threads: int | None
) -> Any:
    """Masked where a coordinate is, with NaN beneath. What lies under a mask is never evaluated."""
    kept = np.logical_not(np.any([np.ma.getmaskarray(column) for column in points.columns], axis=0))
    columns = [np.asarray(column)[kept] for column in points.columns]
    values = run(program, count, Points(columns, columns[0].shape, points.dtype), None, threads)

    def write(result: NDArray[Any]) -> None:
        result[...] = np.nan
        result[..., kept] = values

    result, mask = _fill(write, shape, points.dtype, out, ()), np.broadcast_to(~kept, shape).copy()
    if isinstance(result, np.ma.MaskedArray):
        result.mask = mask
        return result
    return np.ma.MaskedArray(result, mask)[()]


def run_trailing(
    program: _core.Program, entries: tuple[int, ...], points: Points, out: NDArray[Any] | None, threads: int | None
) -> NDArray[Any]:
    """The program's fields along trailing dimensions of shape `entries`, as tensors and matrices hold them."""
    request = thread_request(threads)
    shape = (*points.shape, *entries)
    size = math.prod(shape) * points.dtype.itemsize
    if out is None and size > _TENSOR_BYTES:
        raise LimitError(
            f"A result of shape {shape} would take {size / 2**30:.0f} GiB; the limit is {_TENSOR_BYTES >> 30} GiB. "
            "Work through the points in chunks, or pass out=."
        )

    def write(result: NDArray[Any]) -> None:
        rows = result.reshape(*points.shape, math.prod(entries))
        program.run(points.columns, np.moveaxis(rows, -1, 0), request)

    result: NDArray[Any] = _fill(write, shape, points.dtype, out, points.columns, packed=len(entries) > 1)
    return result


def on_grid(
    nodes: Sequence[_core.Node], axes: NamedAxes, lines: Sequence[Any], out: NDArray[Any] | None, threads: int | None
) -> Any:
    """The values of one node on a tensor grid; of several, along a leading dimension."""
    if len(lines) != len(axes):
        raise TypeError(f"A grid over {names_of(axes)} takes one array of coordinates for each; {len(lines)} given.")
    arrays = [real_array(line, f"The coordinates of {axis.name}") for axis, line in zip(axes, lines, strict=True)]
    for axis, array in zip(axes, arrays, strict=True):
        if array.ndim > 1:
            raise TensorTocError(
                f"A grid takes one-dimensional coordinates, but those of {axis.name} have shape {array.shape}. "
                "Call the field itself on a mesh."
            )
    request = thread_request(threads)
    shape = tuple(length for array in arrays for length in array.shape)
    packed = [np.require(array, np.float64, ("C", "A")) for array in arrays]

    def write(result: NDArray[Any]) -> None:
        _core.grid(nodes, nodes_of(axes), packed, result, request)

    shape = shape if len(nodes) == 1 else (len(nodes), *shape)
    return _fill(write, shape, result_type(lines, arrays), out, (), packed=True)


def contract(
    tensor: ArrayLike, vectors: Sequence[ArrayLike], *, out: NDArray[Any] | None = None, threads: int | None = None
) -> NDArray[Any]:
    """The sum of `tensor[p, i, j, ...] * vectors[0][p, i] * vectors[1][p, j] * ...` for each point p.

    `tensor` has shape `(N, m_1, ..., m_n)` and `vectors[k]` has shape `(N, m_k)`; the result has shape `(N,)`.
    Any other shape may stand for N.

    >>> toc.contract([[[1, 2], [3, 4]]], [[[1, 0]], [[0, 1]]])
    array([2.])
    """
    if not isinstance(vectors, list | tuple):
        raise TypeError(f"vectors must be a list with one array for each axis, not {type(vectors).__name__}.")
    if any(map(dimensions_of, (tensor, *vectors))) and (rank := np.ndim(tensor) - len(vectors)) >= 0:
        slots = [range(rank + len(vectors)), *([*range(rank), rank + k] for k in range(len(vectors)))]
        tensor, *vectors = matched([tensor, *vectors], slots, "The tensor and the vectors")
    entries = real_array(tensor, "The tensor")
    factors = [real_array(vector, f"Vector {k}") for k, vector in enumerate(vectors)]
    rank = entries.ndim - len(factors)
    if not factors or rank < 0 or any(vector.ndim != rank + 1 for vector in factors):
        raise TensorTocError(
            f"A tensor of shape (N, m_1, ..., m_n) needs n vectors of shapes (N, m_k); got {entries.shape} and "
            f"{[vector.shape for vector in factors]}."
        )
    shape = entries.shape[:rank]
    for k, vector in enumerate(factors):
        if vector.shape != (needed := (*shape, entries.shape[rank + k])):
            raise TensorTocError(
                f"Vector {k} has shape {vector.shape}; a tensor of shape {entries.shape} needs {needed}."
            )
    request, dtype, count = thread_request(threads), np.result_type(entries, *factors), math.prod(shape)
    rows = [np.require(a, dtype, ("C", "A")).reshape(count, math.prod(a.shape[rank:])) for a in (entries, *factors)]
    result: NDArray[Any] = _fill(
        lambda values: _core.contract(rows[0], rows[1:], values, request), shape, dtype, out, rows, packed=True
    )
    return result

"""Points held by Dask and xarray: the result is lazy, or labelled, as they are."""

from __future__ import annotations

import importlib
import math
import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _core, _evaluate
from ._checks import real_array, thread_request
from ._errors import TensorTocError
from ._graph import FlatGraph, flatten, rebuild
from ._order import Axes, names_of, nodes_of
from ._points import _named_columns, read_points


class Kernel:
    """Compiled fields that can travel to another process. `count` is None for one field with no leading dimension."""

    def __init__(
        self, nodes: Sequence[_core.Node], count: int | None, axes: Axes, program: _core.Program | None = None
    ) -> None:
        self.nodes, self.count, self.axes = nodes, count, axes
        self.program = program or _core.Program(nodes, nodes_of(axes))

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (*flatten(self.nodes), self.count, self.axes)


def _arrived(graph: FlatGraph, roots: list[int], count: int | None, axes: Axes) -> Kernel:
    nodes = rebuild(graph)
    return Kernel([nodes[root] for root in roots], count, axes)


def _is_xarray(value: object, kind: str = "DataArray") -> bool:
    return "xarray" in sys.modules and isinstance(value, getattr(sys.modules["xarray"], kind))


def _columns(axes: Axes, arguments: Sequence[Any]) -> Sequence[Any]:
    """One table, or one DataArray of points, as an argument for each axis. Other arguments stay."""

    def wrapped(value: Any) -> Any:
        return sys.modules["xarray"].DataArray(value) if _is_xarray(value, "Variable") else value

    if len(arguments) == 1 and axes:
        table = wrapped(arguments[0])
        if _is_xarray(table, "Dataset"):
            table = {name: table[name] for name in table.variables}
        elif not _is_xarray(table) and (names := getattr(getattr(table, "dtype", None), "names", None)):
            table = {name: table[name] for name in names}
        if not _is_xarray(table):
            arguments = _named_columns(axes, table) or arguments
        elif len(axes) > 1:
            arguments = _labelled_columns(axes, table)
    return list(map(wrapped, arguments))


def unlabelled(axes: Axes, points: Any, *beside: Any) -> list[Any]:
    """The points, and arrays with an entry for each, matched by their labels, for code that goes by position alone."""
    if not (_evaluate.is_collection(points) and any(map(_is_xarray, columns := _columns(axes, [points])))):
        return [points, *beside]
    dimensions = {name for column in filter(_is_xarray, columns) for name in column.dims}
    # An array along other dimensions has no labels in common with the points, so it goes by position.
    beside = tuple(own.values if _is_xarray(own) and not dimensions >= set(own.dims) else own for own in beside)
    spread = iter(sys.modules["xarray"].broadcast(*_aligned(columns, beside)))
    plain = [next(spread).values if _is_xarray(own) else own for own in (*columns, *beside)]
    table = {axis.name: column for axis, column in zip(axes, plain, strict=False)}
    return [table if len(axes) > 1 else plain[0], *plain[len(axes) :]]


def _aligned(columns: Sequence[Any], beside: Sequence[Any] = ()) -> list[Any]:
    """The DataArrays among them, whose shared labels must be equal."""
    if any(not _is_xarray(column) and np.ndim(column) for column in columns):
        raise TypeError("DataArrays broadcast by name, so the coordinates beside them must be DataArrays or numbers.")
    labelled = list(filter(_is_xarray, [*columns, *beside]))
    try:
        sys.modules["xarray"].align(*labelled, join="exact", copy=False)
    except ValueError as error:
        raise TensorTocError(f"The labels of the DataArrays differ; use xarray.align first. {error}") from None
    return labelled


def in_order(table: Any, names: Sequence[str]) -> Any:
    """A DataArray whose dimensions have these names, transposed to their order. Anything else stays as it is."""
    return table.transpose(*names) if _is_xarray(table) and set(table.dims) == set(names) else table


def call(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    arguments = _columns(kernel.axes, arguments)
    if any(map(_is_xarray, arguments)):
        return _labelled(kernel, arguments, out, threads)
    if any(map(_evaluate.is_collection, arguments)):
        return _lazy(kernel, arguments, out, threads)
    return _evaluate.run(kernel.program, kernel.count, read_points(kernel.axes, arguments), out, threads)


def _labelled_columns(axes: Axes, points: Any) -> list[Any]:
    """Splits along the dimension whose labels are the axes' names; failing that, along an unlabelled last one."""
    names = [axis.name for axis in axes]
    texts = [labels for labels in points.coords.values() if labels.ndim == 1 and labels.dtype.kind in "OSTU"]
    for labels in texts:
        if all((found := labels.values.tolist()).count(name) == 1 for name in names):
            return [points.isel({labels.dims[0]: found.index(name)}, drop=True) for name in names]
    last = points.dims[-1] if points.ndim else None
    named = last in names or any(labels.dims == (last,) and labels.name == last for labels in texts)
    if named or points.shape[-1:] != (len(axes),):
        raise TensorTocError(
            f"A DataArray of points needs a dimension labelled with the axes {names_of(axes)}, or a last one of length "
            f"{len(axes)} with no names; this one has {dict(points.sizes)}. Or pass one DataArray for each axis."
        )
    return [points.isel({last: k}, drop=True) for k in range(len(axes))]


def _labelled(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    import xarray

    labelled = _aligned(arguments)
    leading = [] if kernel.count is None else ["field"]
    if any(name in argument.dims or name in argument.coords for argument in labelled for name in leading):
        raise TensorTocError("The result's first dimension is named 'field', and the points already use that name.")

    def on_arrays(*arrays: Any) -> Any:
        values = call(kernel, arrays, out, threads)
        return np.moveaxis(values, 0, -1) if leading else values

    result = xarray.apply_ufunc(on_arrays, *arguments, dask="allowed", output_core_dims=[leading], keep_attrs=True)
    result.name, result.attrs = None, {}  # those of a coordinate; the labels keep theirs
    return result.transpose(*leading, ...)


def labelled_grid(values: Any, lines: Sequence[Any]) -> Any:
    """The values of a grid, with the labels of its lines if they are DataArrays along different dimensions."""
    spanning = [line for line in lines if np.ndim(line)]
    dimensions = [line.dims[0] for line in spanning if _is_xarray(line)]
    if not spanning or not len(set(dimensions)) == len(spanning) == values.ndim:
        return values
    labels = {name: label.variable for line in spanning for name, label in line.coords.items() if label.ndim}
    return sys.modules["xarray"].DataArray(values, labels, dimensions)


def _stand_in(argument: Any) -> Any:
    """An array of the same shape and precision that takes no memory, so that bad input is refused at once."""
    if not _evaluate.is_collection(argument):
        return argument
    shape = [1 if math.isnan(length) else length for length in argument.shape]
    return np.broadcast_to(np.zeros((), real_array(argument._meta, "The points").dtype), shape)


def _on_chunks(kernel: Kernel, threads: int | None, *chunks: Any) -> Any:
    arguments = [chunk[0] if isinstance(chunk, list) else chunk for chunk in chunks]  # rows come as a list of one
    return _evaluate.run(kernel.program, kernel.count, read_points(kernel.axes, arguments), None, threads)


def _lazy(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    dask, da = map(importlib.import_module, ("dask", "dask.array"))

    if out is not None:
        raise TypeError("Dask points give a lazy result, so there is no out=. Use dask.array.store(f(points), out).")
    thread_request(threads)
    arrays = [da.asarray(given) if _evaluate.is_collection(given) else given for given in arguments]
    points = read_points(kernel.axes, [_stand_in(array) for array in arrays])
    indices = tuple(range(1, len(points.shape) + 1))
    pairs: list[Any] = []
    if len(arrays) < len(kernel.axes):
        pairs += [arrays[0].rechunk({-1: -1}) if arrays[0].numblocks[-1] > 1 else arrays[0], (*indices, -1)]
    else:
        for array in arrays:
            if type(array) in (int, float):
                pairs += [array, None]
            else:
                array = array if _evaluate.is_collection(array) else da.asarray(real_array(array, "The points"))
                pairs += [array, indices[len(indices) - array.ndim :]]
    if threads is None and any(getattr(array, "npartitions", 1) > 1 for array in pairs[::2]):
        threads = 1  # Dask's own workers fill the cores
    leading = {} if kernel.count is None else {0: kernel.count}
    shared = dask.delayed(kernel, traverse=False)  # one key, so that a worker receives and compiles it once
    meta = np.empty((0,) * (len(leading) + len(indices)), points.dtype)
    return da.blockwise(
        _on_chunks,
        (*leading, *indices),
        shared,
        None,
        threads,
        None,
        *pairs,
        new_axes=leading,
        meta=meta,
        token="field",
    )

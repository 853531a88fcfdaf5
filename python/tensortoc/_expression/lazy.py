"""Points held by Dask: the result is lazy, as they are."""

from __future__ import annotations

import importlib
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._checks import as_floats, real_or_masked, thread_request
from tensortoc._errors import TensorTocError
from tensortoc._input.labels import is_collection
from tensortoc._input.order import NamedAxes, nodes_of
from tensortoc._input.points import read_points

from . import evaluation
from .graph import FlatGraph, flatten, rebuild


class Kernel:
    """Compiled fields that can travel to another process. `count` is None for one field with no leading dimension."""

    def __init__(
        self, nodes: Sequence[_core.Node], count: int | None, axes: NamedAxes, program: _core.Program | None = None
    ) -> None:
        self.nodes, self.count, self.axes = nodes, count, axes
        self.program = program or _core.Program(nodes, nodes_of(axes))

    def run(self, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
        points = read_points(self.axes, arguments, masked=True)
        return evaluation.run(self.program, self.count, points, out, threads)

    def __dask_tokenize__(self) -> str:
        """By content, so that Dask shares equal work. A black box counts with its function's present state."""
        content = flatten([*self.nodes, *nodes_of(self.axes)]), len(self.nodes), self.count
        return str(importlib.import_module("dask.base").tokenize(content))

    def __reduce__(self) -> tuple[Any, ...]:
        return _arrived, (*flatten(self.nodes), self.count, self.axes)


def _arrived(graph: FlatGraph, roots: list[int], count: int | None, axes: NamedAxes) -> Kernel:
    nodes = rebuild(graph)
    return Kernel([nodes[root] for root in roots], count, axes)


def _read(array: Any) -> Any:
    return as_floats(real_or_masked(array, "The points"))


def _stand_in(argument: Any) -> Any:
    """An array of the same shape and precision that takes no memory, so that bad input is refused at once."""
    if not is_collection(argument):
        return argument
    shape = [1 if math.isnan(length) else length for length in argument.shape]
    return np.broadcast_to(np.zeros((), _read(argument._meta).dtype), shape)


def _on_chunks(kernel: Kernel, threads: int | None, *chunks: Any) -> Any:
    arguments = [chunk[0] if isinstance(chunk, list) else chunk for chunk in chunks]  # rows come as a list of one
    return kernel.run(arguments, None, threads)


def evaluate_lazily(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    dask, da = map(importlib.import_module, ("dask", "dask.array"))

    if out is not None:
        raise TypeError("Dask points give a lazy result, so there is no out=. Use dask.array.store(f(points), out).")
    thread_request(threads)
    arrays = [da.asanyarray(given) if is_collection(given) else given for given in arguments]
    points = read_points(kernel.axes, [_stand_in(array) for array in arrays], masked=True)
    indices = tuple(range(1, len(points.shape) + 1))
    pairs: list[Any] = []
    if len(arrays) < len(kernel.axes):
        rows = arrays[0].reshape(0, len(kernel.axes)) if arrays[0].shape == (0,) else arrays[0]
        pairs += [rows.rechunk({-1: -1}) if rows.numblocks[-1] > 1 else rows, (*indices, -1)]
    else:
        for array in arrays:
            if type(array) in (bool, int, float):
                pairs += [array, None]
            else:
                array = array if is_collection(array) else da.from_array(_read(array), asarray=False)
                pairs += [array, indices[len(indices) - array.ndim :]]
    if threads is None and any(getattr(array, "npartitions", 1) > 1 for array in pairs[::2]):
        threads = 1  # Dask's own workers fill the cores
    leading = {} if kernel.count is None else {0: kernel.count}
    shared = dask.delayed(kernel, pure=True, traverse=False)  # one key, so that a worker receives and compiles it once
    meta = np.empty((0,) * (len(leading) + len(indices)), points.dtype)
    if any(np.ma.isMaskedArray(getattr(array, "_meta", None)) for array in pairs[::2]):
        meta = np.ma.MaskedArray(meta)
    try:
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
    except ValueError as error:
        raise TensorTocError(f"Dask cannot match the chunks of the coordinates. {error}") from None

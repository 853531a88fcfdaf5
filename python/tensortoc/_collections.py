"""Calls on points that Dask or xarray holds: the result is lazy, or labelled, as they are."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from . import _lazy
from ._checks import is_number
from ._errors import TensorTocError
from ._labels import aligned, columns_of, is_collection, is_xarray
from ._lazy import Kernel


def call(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    """The kernel's values, at points in any form that a user may hold them."""
    if any(map(is_collection, arguments)):
        arguments = columns_of(kernel.axes, arguments)
        if any(map(is_xarray, arguments)):
            return _labelled(kernel, arguments, out, threads)
        if any(map(is_collection, arguments)):
            return _lazy.evaluate(kernel, arguments, out, threads)
    return kernel.run(arguments, out, threads)


def _labelled(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    import xarray

    labelled = aligned(arguments)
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
    if not any(map(is_xarray, lines)):
        return values
    spanning = [line for line in lines if not is_number(line)]
    dimensions = [line.dims[0] for line in spanning if is_xarray(line)]
    if not spanning or not len(set(dimensions)) == len(spanning) == values.ndim:
        return values
    labels = {name: label.variable for line in spanning for name, label in line.coords.items() if label.ndim}
    return sys.modules["xarray"].DataArray(values, labels, dimensions)

"""Calls on points that Dask, xarray or pandas holds: the result is lazy, or labelled, as they are."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from tensortoc._checks import is_number, is_pandas_data
from tensortoc._errors import TensorTocError
from tensortoc._input.dimensions import is_pandas, is_xarray
from tensortoc._input.labels import aligned, by_labels, columns_of, is_collection

from .lazy import Kernel, evaluate_lazily


def call(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    """The kernel's values, at points in any form that a user may hold them."""
    if all(type(own) in (np.ndarray, float, int) for own in arguments):
        return kernel.run(arguments, out, threads)
    arguments = columns_of(kernel.axes, arguments)
    if any(map(is_xarray, arguments)):
        return _labelled(kernel, arguments, out, threads)
    if any(map(is_pandas_data, arguments)):
        return _indexed(kernel, arguments, out, threads)
    return _by_position(kernel, arguments, out, threads)


def _by_position(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    if any(map(is_collection, arguments)):
        return evaluate_lazily(kernel, arguments, out, threads)
    return kernel.run(arguments, out, threads)


def _indexed(kernel: Kernel, given: Sequence[Any], out: Any, threads: int | None) -> Any:
    """A plain array, with NaN for NA. Where the points had to be aligned, their labels show which value is which."""
    arguments = given
    if sum(map(is_pandas, given)) > 1:
        arguments = by_labels(given, [range(-np.ndim(own), 0) for own in given], "The coordinates", whole=False)
    values = _by_position(kernel, arguments, out, threads)
    if isinstance(values, np.ma.MaskedArray) and not any(map(np.ma.isMaskedArray, (*given, out))):
        values = values.data if out is None else out
    if out is not None or all(own is before for own, before in zip(arguments, given, strict=True)):
        return values
    pandas, labels = sys.modules["pandas"], max(filter(is_pandas, arguments), key=np.ndim).axes
    labels = labels if kernel.count is None else [pandas.RangeIndex(kernel.count, name="field"), *labels]
    if values.ndim != len(labels) or values.ndim > 2 or is_collection(values):
        raise TensorTocError(
            'The indexes of the coordinates differ, and pandas cannot label this result. Use a.align(b, join="inner").'
        )
    return (pandas.Series if values.ndim == 1 else pandas.DataFrame)(values, *labels)


def _labelled(kernel: Kernel, arguments: Sequence[Any], out: Any, threads: int | None) -> Any:
    import xarray

    arguments = aligned(arguments)
    labelled = list(filter(is_xarray, arguments))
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

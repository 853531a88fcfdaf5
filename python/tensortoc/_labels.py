"""Reading the labels of xarray's and pandas' objects, so that they decide which coordinate is which."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._checks import is_number
from ._errors import TensorTocError
from ._order import Axes, names_of
from ._points import Points, is_a, named_columns, read_points, require_one_order


def is_collection(value: Any) -> bool:
    """Whether Dask or xarray holds the value, or one in a dict. xarray's types have Dask's protocol, lazy or not."""
    if type(value) is np.ndarray:
        return False
    return any(hasattr(type(own), "__dask_graph__") for own in (value.values() if isinstance(value, dict) else [value]))


def is_xarray(value: object, kind: str = "DataArray") -> bool:
    return is_a(value, "xarray", kind)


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


def columns_of(axes: Axes, arguments: Sequence[Any]) -> Sequence[Any]:
    """One table, or one DataArray of points, as an argument for each axis. Other arguments stay."""

    def wrapped(value: Any) -> Any:
        return sys.modules["xarray"].DataArray(value) if is_xarray(value, "Variable") else value

    for value in (own for given in arguments for own in (given.values() if isinstance(given, dict) else [given])):
        if is_a(value, "dask.delayed", "Delayed"):
            raise TypeError(
                "Delayed points have no shape. Use dask.array.from_delayed, or delay the call: dask.delayed(f)(points)."
            )
    if len(arguments) == 1 and axes:
        table = wrapped(arguments[0])
        if is_xarray(table, "Dataset"):
            table = {name: table[name] for name in table.variables}
        elif not is_xarray(table) and (names := getattr(getattr(table, "dtype", None), "names", None)):
            table = {name: table[name] for name in names}
        if not is_xarray(table):
            arguments = named_columns(axes, table) or arguments
        elif len(axes) > 1:
            arguments = _labelled_columns(axes, table)
    return list(map(wrapped, arguments))


def unlabelled(axes: Axes, points: Any, *beside: Any) -> list[Any]:
    """The points, and arrays with an entry for each, matched by their labels, for code that goes by position alone."""
    if not (is_collection(points) and any(map(is_xarray, columns := columns_of(axes, [points])))):
        require_one_order([points, *beside])
        return [points, *beside]
    dimensions = {name for column in filter(is_xarray, columns) for name in column.dims}
    # An array along other dimensions has no labels in common with the points, so it goes by position.
    beside = tuple(own.values if is_xarray(own) and not dimensions >= set(own.dims) else own for own in beside)
    spread = iter(sys.modules["xarray"].broadcast(*aligned(columns, beside)))
    plain = [next(spread).values if is_xarray(own) else own for own in (*columns, *beside)]
    table = {axis.name: column for axis, column in zip(axes, plain, strict=False)}
    return [table if len(axes) > 1 else plain[0], *plain[len(axes) :]]


def aligned(columns: Sequence[Any], beside: Sequence[Any] = ()) -> list[Any]:
    """The DataArrays among them, whose shared labels must be equal."""
    if not all(is_xarray(column) or is_number(column) for column in columns):
        raise TypeError("DataArrays broadcast by name, so the coordinates beside them must be DataArrays or numbers.")
    labelled = list(filter(is_xarray, [*columns, *beside]))
    try:
        sys.modules["xarray"].align(*labelled, join="exact", copy=False)
    except ValueError as error:
        raise TensorTocError(f"The labels of the DataArrays differ; use xarray.align first. {error}") from None
    return labelled


def read_rows(axes: Axes, points: Any) -> Points:
    """The one argument of points that `tensor` and its like take."""
    return read_points(axes, unlabelled(axes, points), as_rows=True)


def dimensions_of(table: Any) -> list[tuple[Any, Any]]:
    """The name of each dimension and its labels, either of which may be None. Empty for an array with no labels."""
    if is_xarray(table):
        return [(name, table[name].values if name in table.coords else None) for name in table.dims]
    return [(index.name, index.values) for index in table.axes] if is_a(table, "pandas", "Series", "DataFrame") else []


def in_order(table: Any, names: Sequence[str]) -> Any:
    """A table whose dimensions have these names, transposed to their order. One with other names stays as it is."""
    own = [name for name, _ in dimensions_of(table)]
    if len(own) != len(names) or all(
        name == wanted or name not in names for name, wanted in zip(own, names, strict=True)
    ):
        return table
    if set(own) != set(names):
        raise TensorTocError(f"The dimensions are named {own}, which does not match the order {list(names)}.")
    return np.asarray(table).transpose([own.index(name) for name in names])

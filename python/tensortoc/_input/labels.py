"""Reading the labels of xarray's and pandas' objects, so that they decide which coordinate is which."""

from __future__ import annotations

import importlib
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc._checks import is_a, is_number, real_or_masked
from tensortoc._errors import TensorTocError

from .dimensions import (
    Dimension,
    are_close,
    by_shared_labels,
    dimensions_of,
    is_pandas,
    is_xarray,
    join,
    overlap,
    same,
    same_in_any_order,
    taken,
)
from .order import NamedAxes, names_of
from .points import Points, named_columns, read_points


def is_collection(value: Any) -> bool:
    """Whether Dask or xarray holds the value, or one in a mapping. xarray's types have Dask's protocol, lazy or not."""
    if type(value) is np.ndarray:
        return False
    members = [value, *value.values()] if isinstance(value, Mapping) else [value]
    return any(hasattr(type(own), "__dask_graph__") for own in members)


def _labelled_columns(axes: NamedAxes, points: Any) -> list[Any]:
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
            f"{len(axes)} with no names; this one has {dict(points.sizes)}. Or pass one DataArray for each axis, "
            "or array.coords for the grid of coordinates that are named after the axes."
        )
    return [points.isel({last: k}, drop=True) for k in range(len(axes))]


def _grid_of_indexes(axes: NamedAxes, table: Any, columns: list[Any]) -> list[Any]:
    """A mapping of the indexes of different dimensions, as `array.indexes`, stands for their grid."""
    indexes = [own.to_pandas_index() if is_xarray(own, "Index") else own for own in columns]
    if not isinstance(table, Mapping) or not all(is_a(own, "pandas", "Index") for own in indexes):
        return columns
    if any(own.nlevels > 1 for own in indexes):  # stacked dimensions
        return [own.get_level_values(axis.name) for axis, own in zip(axes, indexes, strict=True)]
    names = {own.name for own in indexes} - {None}
    if isinstance(table, dict) and not (len(names) == len(axes) > 1 and all(own.is_unique for own in indexes)):
        return indexes
    try:
        xarray = importlib.import_module("xarray")
    except ImportError:
        return list(np.ix_(*indexes))
    return [xarray.DataArray(own, [own.rename(own.name or axis.name)]) for axis, own in zip(axes, indexes, strict=True)]


def columns_of(axes: NamedAxes, arguments: Sequence[Any]) -> list[Any]:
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
            columns = named_columns(axes, table)
            arguments = arguments if columns is None else _grid_of_indexes(axes, table, columns)
        elif len(axes) > 1:
            arguments = _labelled_columns(axes, table)
    return list(map(wrapped, arguments))


def aligned(columns: Sequence[Any], beside: Sequence[Any] = (), *, whole: bool = False) -> list[Any]:
    """All of them, with the DataArrays cut to the labels that they share, in the order of the first."""
    if not all(is_xarray(column) or is_number(column) for column in columns):
        raise TypeError("DataArrays broadcast by name, so the coordinates beside them must be DataArrays or numbers.")
    arrays = [*columns, *beside]
    labelled = [k for k, own in enumerate(arrays) if is_xarray(own)]
    for name in dict.fromkeys(name for k in labelled for name in arrays[k].dims):
        if len(along := [k for k in labelled if name in arrays[k].dims]) < 2:
            continue
        dimensions = [dimensions_of(arrays[k])[arrays[k].dims.index(name)] for k in along]
        places = join(by_shared_labels(dimensions, [arrays[k].name for k in along]), whole=whole)
        for k, own in zip(along, places or (), strict=False):
            arrays[k] = arrays[k].isel({name: own})
        indexed = [k for k in along if name in arrays[k].xindexes]
        for k in indexed[1:]:  # their labels may still differ by rounding
            labels = arrays[indexed[0]].indexes[name]
            if len(labels) == arrays[k].sizes[name] and not labels.equals(arrays[k].indexes[name]):
                arrays[k] = arrays[k].drop_vars([name, *arrays[k].xindexes.get_all_coords(name)])
    try:
        sys.modules["xarray"].align(*(arrays[k] for k in labelled), join="exact", copy=False)
    except ValueError as error:
        raise TensorTocError(f"The DataArrays do not match, and have no labels to align them by. {error}") from None
    return arrays


def _layout(own: Sequence[Dimension], known: Mapping[Any, Dimension], slots: Sequence[Any]) -> list[Any]:
    """Which of the known dimensions each of an array's is: by name, else by labels, else the next of `slots`."""

    def has_name(a: Dimension, b: Dimension) -> bool:
        return not a.is_anonymous and a.name == b.name

    def has_labels(a: Dimension, b: Dimension) -> bool:
        telling = all(own.labels is not None and not own.is_default for own in (a, b))
        return telling and same_in_any_order(a.labels, b.labels)

    found: dict[int, Any] = {}
    for matches in has_name, has_labels:
        for k, dimension in enumerate(own):
            fitting = [slot for slot in known if slot not in found.values() and matches(dimension, known[slot])]
            if k not in found and len(fitting) == 1:
                found[k] = fitting[0]
    rest = (slot for slot in slots if slot not in found.values())
    return [found[k] if k in found else next(rest) for k in range(len(own))]


def by_labels(arrays: Sequence[Any], slots: Sequence[Iterable[int]], what: str, *, whole: bool) -> list[Any]:
    """Arrays whose dimension k is the `slots[i][k]`-th of a common list, transposed and aligned by their labels.

    Those that need no change are returned as they are.
    """
    result, places = list(arrays), [list(own) for own in slots]
    known: dict[int, Dimension] = {}
    described = []
    for i, own in enumerate(map(dimensions_of, arrays)):
        if len(own) == len(places[i]) and (layout := _layout(own, known, places[i])) != places[i]:
            if set(layout) != set(places[i]):
                raise TensorTocError(
                    f"{what} go by the order of their dimensions, but the names or labels of {[d.name for d in own]} "
                    "say otherwise. Put them in the order that the labels give, or pass .to_numpy()."
                )
            order = [layout.index(slot) for slot in places[i]]
            result[i] = result[i].T if is_pandas(result[i]) else real_or_masked(result[i], what).transpose(order)
            own = [own[k] for k in order]
        described.append(dict(zip(places[i], own or map(Dimension, np.shape(arrays[i])), strict=False)))
        known = dict(zip(places[i], own, strict=False)) | known
    for slot in known:
        along = [i for i, own in enumerate(described) if slot in own]
        along = [i for i in along if described[i][slot].labels is not None or described[i][slot].length != 1]
        joined = join(by_shared_labels([described[i][slot] for i in along]), whole=whole) if along else None
        for i, kept in zip(along, joined or (), strict=False):
            array = result[i] if is_pandas(result[i]) else real_or_masked(result[i], what)
            result[i] = taken(array, places[i].index(slot), kept)
    return result


def matched(arrays: Sequence[Any], slots: Sequence[Iterable[int]], what: str) -> list[Any]:
    """`by_labels`, for a result with no labels of its own: none may be left out."""
    return by_labels(arrays, slots, what, whole=True)


def _are_related(own: Dimension, theirs: Dimension) -> bool:
    """Whether the labels of an array and of the points are of one kind. If not, they must run the same way."""
    if own.labels is None or theirs.labels is None or (own.is_default and not theirs.is_anonymous):
        return False
    if own.name == theirs.name or (own.is_anonymous and theirs.is_anonymous):
        return True
    if max(overlap(own.labels, theirs.labels), overlap(theirs.labels, own.labels)) > 0.5:
        return True
    if own.length == theirs.length and not np.array_equal(np.argsort(own.labels), np.argsort(theirs.labels)):
        raise TensorTocError(
            f"The labels along {own.name} are not those of the points along {theirs.name}, and are in another order. "
            "Give the array the points' labels, or pass .to_numpy() to pair them by position."
        )
    return False


def _along_points(columns: Sequence[Any], given: Any) -> tuple[Any, NDArray[Any] | None]:
    """A labelled array along the dimensions of DataArrays of points.

    xarray has no masks, so it is given as a DataArray of places in the flat array that comes with it.
    """
    known = {own.name: own for column in columns[::-1] for own in dimensions_of(column)}
    names = list(dict.fromkeys(name for column in filter(is_xarray, columns) for name in column.dims))
    own = dimensions_of(given)
    if not own or (is_xarray(given) and set(names) >= set(given.dims)):
        return given, None
    array = real_or_masked(given, "The values and weights")
    if len(own) != len(names) and not all(dimension.name in names for dimension in own):
        return array, None
    layout = _layout(own, known, names)
    labels = {name: (name, a.labels) for name, a in zip(layout, own, strict=True) if _are_related(a, known[name])}
    places = sys.modules["xarray"].DataArray(np.arange(array.size).reshape(array.shape), labels, layout)
    return places, array.reshape(-1)


def _require_labels_met(axes: NamedAxes, points: Any, given: Any) -> None:
    """Points with no labels of their own may still be the labels of the values, in another arrangement."""
    scales = [
        (name, np.asarray(labels).reshape(-1, *[1] * (given.ndim - 1 - k)))
        for k, own in enumerate(dimensions_of(given))
        for name, labels in {own.name: own.labels, **own.coordinates}.items()
        if labels is not None and labels.dtype.kind in ("f" if own.is_anonymous and name == own.name else "iuf")
    ]
    if (
        not scales
        or (read := read_points(axes, [points], as_rows=True, masked=True, convert=False)).shape != given.shape
    ):
        return
    for axis, column in zip(axes, map(np.asarray, read.columns), strict=True):
        candidates = [scale for name, scale in scales if name == axis.name] or [scale for _, scale in scales]
        if any(are_close(column, scale) for scale in candidates):
            continue
        if any(are_close(np.sort(column, None), np.sort(np.broadcast_to(own, read.shape), None)) for own in candidates):
            raise TensorTocError(
                f"The coordinates of {axis.name} are the labels of the values or weights, in another arrangement. Take "
                "the points from those labels, as in values.coords or values.index, or pass .to_numpy() to pair them "
                "by position."
            )


def unlabelled(axes: NamedAxes, points: Any, *beside: Any) -> list[Any]:
    """The points, and arrays with an entry for each, matched by their labels, for code that goes by position alone.

    Labels that some of them lack are left out, unless the points come alone.
    """
    columns = columns_of(axes, [points])
    is_table = len(columns) > 1 or columns[0] is not points
    squeezed = [own.iloc[:, 0] if is_pandas(own) and own.shape[1:] == (1,) else own for own in beside]
    if any(map(is_xarray, columns)):
        placed = [_along_points(columns, own) for own in squeezed]
        arrays = aligned(columns, [own for own, _ in placed], whole=not beside)
        _require_order_kept([*columns, *squeezed], arrays, len(columns))
        spread = iter(sys.modules["xarray"].broadcast(*filter(is_xarray, arrays)))
        arrays = [next(spread).values if is_xarray(own) else own for own in arrays]
        for k, (_, flat) in enumerate(placed, len(columns)):
            arrays[k] = arrays[k] if flat is None else flat[arrays[k]]
    elif sum(bool(dimensions_of(own)) for own in (*columns, *beside)) > 1:
        arrays = [*columns, *squeezed]
        ranks = [np.ndim(own) for own in arrays]
        count = max(ranks[: len(columns)])
        slots = [range(count - rank, count) if k < len(columns) else range(rank) for k, rank in enumerate(ranks)]
        arrays = by_labels(arrays, slots, "The points and the arrays beside them", whole=not beside)
    else:
        arrays = [*columns, *beside]
    table = {axis.name: column for axis, column in zip(axes, arrays, strict=False)}
    points, rest = table if is_table else arrays[0], arrays[len(columns) :]
    if not any(map(dimensions_of, columns)):
        for own in rest:
            _require_labels_met(axes, points, own)
    return [points, *rest]


def _require_order_kept(given: Sequence[Any], arrays: Sequence[Any], count: int) -> None:
    """An array with no labels cannot follow the others when they are reordered."""
    if all(is_xarray(own) or own is None or is_number(own) for own in arrays[count:]):
        return
    before = [own for array in given for own in dimensions_of(array) if own.labels is not None and not own.is_default]
    for after in (own for array in arrays for own in dimensions_of(array) if own.labels is not None):
        if any(own.name == after.name and not same(own.labels, after.labels) for own in before):
            raise TensorTocError(
                f"The labels along {after.name} differ between the arrays, so it is not clear which of them an array "
                "with no labels follows. Give it the labels that it follows, as in values.copy(data=array)."
            )


def read_rows(axes: NamedAxes, points: Any) -> Points:
    """The one argument of points that `tensor` and its like take."""
    return read_points(axes, unlabelled(axes, points), as_rows=True)

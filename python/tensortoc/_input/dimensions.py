"""The names and labels along the dimensions of pandas', xarray's and netCDF4's arrays, and how two sets match."""

from __future__ import annotations

import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tensortoc._checks import is_a
from tensortoc._errors import TensorTocError

Places: TypeAlias = NDArray[np.intp]

_ROUNDINGS = 4  # a label comes from a few operations, as in np.linspace
_DOUBLE_ROUNDING = 1e-12  # float64 labels may also be summed up step by step, or printed and read back
_BY_POSITION = "To pair them by position, pass all but the first with .to_numpy()."


class Dimension(NamedTuple):
    length: int
    name: Any = None
    labels: Any = None  # a pandas Index, or a NumPy array
    coordinates: Mapping[Any, Any] = {}  # further labels along it, by name

    @property
    def is_anonymous(self) -> bool:
        """Whether it has no name, or one that xarray made up."""
        return self.name is None or bool(re.fullmatch(r"index|dim_\d+", str(self.name)))

    @property
    def is_default(self) -> bool:
        """Whether its labels are the 0, 1, 2, ... that pandas gives to whatever has none."""
        own = self.labels
        return self.is_anonymous and is_a(own, "pandas", "RangeIndex") and (own.start, own.step) == (0, 1)


def is_xarray(value: object, kind: str = "DataArray") -> bool:
    return is_a(value, "xarray", kind)


def is_pandas(value: object) -> bool:
    return is_a(value, "pandas", "Series", "DataFrame")


def _of_xarray(array: Any, name: Any) -> Dimension:
    along = {key: own for key, own in array.coords.variables.items() if own.dims == (name,)}
    labels = along.pop(name).to_index() if name in along else None
    return Dimension(array.sizes[name], name, labels, {key: own for key, own in along.items() if own.chunks is None})


def _of_index(index: Any) -> Dimension:
    levels = index.names if index.nlevels > 1 else ()
    coordinates = {name: index.get_level_values(k) for k, name in enumerate(levels) if name is not None}
    return Dimension(len(index), index.name, index, coordinates)


def _of_netcdf(dimension: Any) -> Dimension:
    own = dimension.group().variables.get(dimension.name)
    labelled = own is not None and own.dimensions == (dimension.name,) and np.dtype(own.dtype).kind in "iuf"
    return Dimension(len(dimension), dimension.name, np.ma.getdata(own[:]) if labelled else None)


def dimensions_of(array: Any) -> list[Dimension]:
    """Empty for an array of a type that has no names or labels."""
    if is_xarray(array):
        return [_of_xarray(array, name) for name in array.dims]
    if is_xarray(array, "Variable"):
        return [Dimension(length, name) for name, length in array.sizes.items()]
    if is_pandas(array):
        return list(map(_of_index, array.axes))
    return list(map(_of_netcdf, array.get_dims())) if is_a(array, "netCDF4", "Variable") else []


def rounding_of(dtype: Any) -> float:
    """The precision of a floating-point type that is coarser than float64; else 0."""
    own = getattr(dtype, "numpy_dtype", dtype)
    return float(np.finfo(own).eps) if isinstance(own, np.dtype) and own.kind == "f" and own.itemsize < 8 else 0.0


def tolerance_of(*labels: NDArray[Any]) -> float:
    """How far rounding may have moved them, relative to their size. Some float64 labels were float32 once."""
    with np.errstate(over="ignore"):
        single = any(own.dtype.kind == "f" and np.array_equal(own.astype(np.float32), own) for own in labels)
    coarsest = max(rounding_of(np.dtype(np.float32)) * single, *(rounding_of(own.dtype) for own in labels))
    return max(_ROUNDINGS * coarsest, _DOUBLE_ROUNDING)


def _find_numbers(wanted: NDArray[Any], labels: NDArray[Any]) -> Places:
    order = np.argsort(labels)
    order = order[np.isfinite(labels[order])]
    if not len(order):
        return np.full(len(wanted), -1)
    if wanted.dtype.kind != "f" and labels.dtype.kind != "f":
        nearest = order[np.searchsorted(labels[order], wanted).clip(max=len(order) - 1)]
        return np.where(labels[nearest] == wanted, nearest, -1)
    rising = labels[order].astype(np.float64)
    gaps = np.diff(rising, prepend=-np.inf, append=np.inf)
    reach = np.minimum(tolerance_of(wanted, labels) * np.abs(rising).max(), np.minimum(gaps[:-1], gaps[1:]) / 4)
    nearest = np.searchsorted(rising[:-1] + gaps[1:-1] / 2, wanted)
    distances = np.abs(rising[nearest] - wanted)
    np.fmin.at(reach, nearest, distances)  # a label matches only the closest of several
    return np.where(distances <= reach[nearest], order[nearest], -1)


def _comparable(labels: Any, like: Any) -> Any:
    """As a pandas Index, with its levels in the order of the other's."""
    pandas = sys.modules["pandas"]
    index = labels if isinstance(labels, pandas.Index) else pandas.Index(np.asarray(labels))
    names = list(getattr(like, "names", ()))
    swapped = len(set(names)) == index.nlevels > 1 and set(names) == set(index.names)
    return index.reorder_levels(names) if swapped else index


def _are_numbers(*labels: Any) -> bool:
    return all(isinstance(own.dtype, np.dtype) and own.dtype.kind in "iuf" for own in labels)


def find(wanted: Any, labels: Any) -> Places:
    """The place of each wanted label among distinct labels, or -1. Floats match up to their rounding."""
    if _are_numbers(wanted, labels):
        return _find_numbers(np.asarray(wanted), np.asarray(labels))
    return np.asarray(_comparable(labels, wanted).get_indexer(_comparable(wanted, None)))


def same(first: Any, second: Any) -> bool:
    """Whether they are equal labels in the same order."""
    if first is second or len(first) != len(second):
        return first is second
    if isinstance(first, np.ndarray) and _are_numbers(first, second):
        return np.array_equal(first, second, equal_nan=True)
    return bool(_comparable(first, None).equals(_comparable(second, first)))


def same_to_rounding(first: Any, second: Any) -> bool:
    """Whether they name the same places in the same order."""
    if len(first) != len(second) or not _are_numbers(first, second):
        return same(first, second)
    return same(first, second) or bool((find(first, second) == np.arange(len(first))).all())


def same_in_any_order(first: Any, second: Any) -> bool:
    return len(first) == len(second) and (same(first, second) or overlap(first, second) == overlap(second, first) == 1)


def are_close(numbers: NDArray[Any], labels: NDArray[Any]) -> bool:
    """Whether they are equal to rounding, entry by entry. Unlike labels alone, they may repeat and broadcast."""
    slack = tolerance_of(numbers, labels) * np.abs(labels).max(initial=0)
    return np.allclose(numbers, labels, rtol=0, atol=np.nan_to_num(slack), equal_nan=True)


def direction_of(labels: Any) -> int:
    """1 if they rise strictly, -1 if they fall strictly; else 0, as for text or a single label."""
    if labels.dtype.kind not in "iufmM":
        return 0
    return int((labels[1:] > labels[:-1]).all()) - int((labels[1:] < labels[:-1]).all())


def are_distinct(labels: Any) -> bool:
    if hasattr(labels, "is_unique"):
        return bool(labels.is_unique)
    return bool(direction_of(labels)) or len(
        np.unique(labels) if _are_numbers(labels) else set(labels.tolist())
    ) == len(labels)


def overlap(wanted: Any, labels: Any) -> float:
    """The share of the wanted labels that are among the others, which may repeat."""
    distinct = labels.unique() if hasattr(labels, "unique") else np.unique(labels)
    return float((find(wanted, distinct) >= 0).mean()) if len(wanted) else 0.0


def by_shared_labels(dimensions: Sequence[Dimension], ignored: Sequence[Any] = ()) -> list[Dimension]:
    """Where fewer than two have an index, another coordinate that all of them have stands in for it."""
    if sum(own.labels is not None for own in dimensions) < 2:
        for name in dimensions[0].coordinates:
            if name not in ignored and all(name in own.coordinates for own in dimensions):
                return [Dimension(own.length, name, np.asarray(own.coordinates[name])) for own in dimensions]
    return list(dimensions)


def _meant_labels(dimension: Dimension, others: Sequence[Dimension]) -> Any:
    """None for a default index that has nothing to do with the other labels."""
    if not dimension.is_default:
        return dimension.labels
    if dimension.length == 1:
        return None
    for other in others:
        if other.labels is None or other.length < 2 or other.is_default == (other.length == dimension.length):
            continue
        shared = overlap(other.labels, dimension.labels)
        if not shared or (shared < 1 and other.labels.dtype.kind == "f"):
            return None
        if other.is_default or shared < 1:
            raise TensorTocError(
                f"Two indexes differ, and one is the default 0 to {dimension.length - 1}, which may be labels or only "
                f'positions. To pair them by label, join them with pd.concat([...], axis=1, join="inner"). '
                + (_BY_POSITION if other.length == dimension.length else "")
            )
    return dimension.labels


def join(dimensions: Sequence[Dimension], *, whole: bool = False) -> list[Places] | None:
    """For one dimension of each of several arrays, the places of the labels that all have, in the order of the first.

    None if they go together as they are. With `whole`, no label may be left out.
    """
    meant = [_meant_labels(own, dimensions) for own in dimensions]
    different: list[Any] = []
    for labels in meant:
        if labels is not None and not any(same(labels, known) for known in different):
            different.append(labels)
    if len(different) < 2:
        return None
    if not all(map(are_distinct, different)):
        raise TensorTocError(
            "The indexes differ and have repeated labels, so it is not clear which entries go together. Take the "
            "arrays from one table, and drop or sort the rows of that table."
        )
    first = different[0]
    found = [np.arange(len(first)), *(find(first, labels) for labels in different[1:])]
    if all(len(labels) == len(first) for labels in different) and all((own == found[0]).all() for own in found):
        return None
    kept = np.all([own >= 0 for own in found], axis=0)
    if not kept.any() and all(map(len, different)):
        raise TensorTocError(f"The indexes of the arrays have no labels in common. {_BY_POSITION}")
    if whole and kept.sum() < max(map(len, different)):
        raise TensorTocError(
            "The indexes of the arrays hold different labels, and the result has none to show which were left out. "
            'Keep the shared ones first, with a.align(b, join="inner", axis=0) in pandas or xarray.align(a, b).'
        )
    places = []
    for dimension, labels in zip(dimensions, meant, strict=True):
        fitting = [
            own
            for own, known in zip(found, different, strict=True)
            if (len(known) == dimension.length if labels is None else same(labels, known))
        ]
        if len(fitting) != 1:
            raise TensorTocError(
                "The indexes of two arrays differ, so it is not clear which of them an array with no labels follows. "
                "Give it the index that it follows, as in pd.Series(array, index)."
            )
        places.append(fitting[0][kept])
    return places


def taken(array: Any, dimension: int, places: Places) -> Any:
    """The entries at these places along one dimension, with their labels and their mask."""
    where = (*[slice(None)] * dimension, places)
    return array.take(places, axis=dimension) if is_pandas(array) else array[where]

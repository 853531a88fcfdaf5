"""Which entry along one labelled dimension of a table belongs to which node."""

from __future__ import annotations

import contextlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc._checks import is_a, plain, real_or_masked, require_finite
from tensortoc._errors import TensorTocError

from .dimensions import (
    Dimension,
    Places,
    are_distinct,
    by_shared_labels,
    dimensions_of,
    direction_of,
    find,
    join,
    rounding_of,
    same,
    tolerance_of,
)


class Line(NamedTuple):
    """The nodes of one axis."""

    axis: str
    given: Any
    nodes: NDArray[Any]  # in the order and the precision that they were given in
    dimension: Dimension  # the one that they lie along, if they say

    @property
    def names(self) -> list[Any]:
        """Those that a coordinate with these nodes may have."""
        return [name for name in (getattr(self.given, "name", None), self.axis) if name is not None]


def read_line(axis: str, given: Any) -> Line:
    what = f"The nodes of {axis}"
    nodes = require_finite(plain(real_or_masked(given, what), what), what)
    if nodes.ndim > 1:
        raise TensorTocError(f"{what} must be one-dimensional, but have shape {nodes.shape}.")
    name = given.name if is_a(given, "pandas", "Index") else None
    (dimension,) = dimensions_of(given) or [Dimension(nodes.size, name)]
    return Line(
        axis, given, nodes.reshape(-1) if nodes.dtype.kind == "f" else nodes.reshape(-1).astype(float), dimension
    )


def _as_numbers(labels: Any) -> NDArray[Any] | None:
    """Distinct numbers for labels that are numbers, dates, or numbers as text, as in the header of a CSV file."""
    in_time = hasattr(labels, "asi8") or labels.dtype.kind in "Mm"
    array = np.asarray(getattr(labels, "asi8", labels))
    if array.dtype.kind in "OSU" and len(array):
        in_time = hasattr(array[0], "toordinal")
        with contextlib.suppress(AttributeError, TypeError, ValueError):
            array = np.array([(own - array[0]).total_seconds() for own in array] if in_time else array, np.float64)
    if in_time and len(array) and array.dtype.kind != "O":
        array = (array - array.min()).astype(np.float64)
    usable = array.dtype.kind in "iuf" and np.isfinite(array).all() and are_distinct(array)
    return array if usable else None


def scales_of(line: Line, dimension: Dimension) -> list[NDArray[Any]]:
    """The dimension's labels that could be nodes, likeliest first. A default index counts only against an Index."""
    named = [dimension.coordinates[name] for name in line.names if name in dimension.coordinates]
    ignored = dimension.labels is None or (dimension.is_default and not is_a(line.given, "pandas", "Index"))
    candidates = [*named, *([] if ignored else [dimension.labels]), *dimension.coordinates.values()]
    return [numbers for labels in candidates if (numbers := _as_numbers(labels)) is not None]


def found_in(nodes: NDArray[Any], scales: list[NDArray[Any]]) -> Places | None:
    """The places of the nodes in the first scale that has them all."""
    return next((places for scale in scales if ((places := find(nodes, scale)) >= 0).all()), None)


def is_linear(nodes: NDArray[Any], labels: NDArray[Any], *, offset: bool = True) -> bool:
    """Whether nodes = a labels + b to rounding, as after a change of units. Without `offset`, b is 0."""
    tolerance = tolerance_of(nodes, labels)
    u, v = (own.astype(np.float64) / (float(np.abs(own).max()) or 1.0) for own in (labels, nodes))
    if offset:
        u, v = u - u[u.argmin()], v - v[u.argmin()]
    far = np.abs(u).argmax()
    slope = v[far] / u[far] if u[far] else 0.0
    return bool(np.abs(v - slope * u).max() <= tolerance * (1 + abs(slope)))


def is_conversion(nodes: NDArray[Any], labels: NDArray[Any]) -> bool:
    """Whether they are linear in the labels, and by no accident: any two even rows are, and any two from 0 in ratio."""
    if len(nodes) > 2 and not is_linear(np.sort(labels), np.arange(len(labels))):
        return is_linear(nodes, labels)
    return len(nodes) > 1 and 0 not in (labels.min(), labels.max()) and is_linear(nodes, labels, offset=False)


def _refusal(line: Line, dimension: Dimension, reason: str) -> TensorTocError:
    along = "" if dimension.name is None else f" along {dimension.name}"
    return TensorTocError(
        f"The nodes of {line.axis} {reason} the values' labels{along}, so it is not clear which value belongs to which "
        "node. Label the values with the nodes (assign_coords in xarray, set_axis in pandas), or pass "
        "np.asarray(values) to pair them by position."
    )


def _by_order(line: Line, dimension: Dimension, labels: NDArray[Any]) -> Places | None:
    """For nodes that are not the labels. None to pair them by position, where that cannot be against the labels."""
    nodes, count = line.nodes, len(labels)
    ranked = np.empty(count, np.intp)
    ranked[np.argsort(nodes)] = np.argsort(labels)
    alike, opposite = (ranked == np.arange(count)).all(), (np.argsort(nodes)[::-1] == np.argsort(labels)).all()
    rows = dimension.is_anonymous and labels.dtype.kind != "f"  # perhaps only left by filtering or sorting a frame
    if (alike and is_linear(nodes, labels, offset=False)) or np.array_equal(nodes, -labels.astype(np.float64)):
        return None
    shared = (places := find(nodes, labels)) >= 0
    if not rows and shared.sum() >= max(count // 2, 3):  # as of longitudes from -180 and from 0
        if (places == np.arange(count))[shared].all():
            return None
        raise _refusal(line, dimension, "are partly the same as, but in other places than,")
    if alike:
        return None
    as_given, as_ranked = is_conversion(nodes, labels), is_conversion(nodes, labels[ranked])
    if as_given != as_ranked:
        return ranked if as_ranked else None
    direction, even = direction_of(labels), is_linear(nodes, labels[ranked])
    if opposite and (even or not (rows and direction > 0)):
        raise _refusal(line, dimension, "run the opposite way to")
    shuffled = labels.dtype.kind == "f" and not direction
    if shuffled or (even and not (rows and (labels.min(), labels.max()) == (0, count - 1))):
        raise _refusal(line, dimension, "are in another order than")
    return None


def pair_up(line: Line, dimension: Dimension) -> tuple[NDArray[Any], Places | None]:
    """The nodes that have a value, and the places of those values; None where they go by position."""
    nodes, own = line.nodes, line.dimension
    along_it = own.name == dimension.name
    own, theirs = by_shared_labels([own, dimension]) if along_it else (own, dimension)
    labelled = own.labels is not None and theirs.labels is not None
    if labelled and along_it and same(own.labels, theirs.labels):
        return nodes, None
    located = labelled and are_distinct(theirs.labels) and (find(own.labels, theirs.labels) >= 0).all()
    scales = scales_of(line, dimension)
    if not (located and along_it) and (places := found_in(nodes, scales)) is not None:
        return nodes, places
    if labelled and (along_it or (located and not own.is_default and not theirs.is_default)):
        if (both := join([own, theirs])) is not None:
            return nodes[both[0]], both[1]
        if not own.is_default:
            return nodes, None
    if len(nodes) != dimension.length or len(nodes) < 2 or not are_distinct(nodes):
        return nodes, None
    if dimension.is_default and (np.sort(nodes) == np.arange(len(nodes))).all() and (np.diff(nodes) < 0).any():
        raise _refusal(line, dimension, "are in another order than the default 0, 1, 2, ... of")
    return nodes, _by_order(line, dimension, scales[0]) if scales and not dimension.is_default else None


def node_rounding(line: Line, dimension: Dimension, nodes: NDArray[Any], places: Places | None) -> float:
    """That of the nodes' type, or of coarser labels that they were computed from."""
    coarse = [scale for scale in scales_of(line, dimension) if rounding_of(scale.dtype)]
    sources = [scale for scale in coarse if is_linear(nodes, scale if places is None else scale[places])]
    return max(rounding_of(own.dtype) for own in (nodes, *sources))

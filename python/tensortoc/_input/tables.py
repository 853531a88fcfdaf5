"""A table's values and nodes as users hold them, matched by their names and labels, and sorted."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc import _scipy
from tensortoc._checks import is_a, real_or_masked
from tensortoc._errors import TensorTocError

from .dimensions import Dimension, Places, dimensions_of, direction_of, overlap, rounding_of, same_to_rounding, taken
from .labels import matched
from .node_order import Line, found_in, is_conversion, is_linear, node_rounding, pair_up, read_line, scales_of
from .order import AxisLike

_VALUES = "The values of a table"
_ABBREVIATION = 3  # letters; fewer begin a word by chance


class TableInput(NamedTuple):
    values: NDArray[np.float64]  # finite; dimension k goes with pair k. It may be a view of the user's array
    nodes: list[NDArray[np.float64]]  # finite, distinct and ascending; one or more each
    value_rounding: float  # the epsilon of the values' type if that was float32 or float16, else 0
    node_rounding: list[float]  # the same for each pair's nodes, or the labels that they come from


class _Evidence(NamedTuple):
    """That some nodes go with a dimension, strongest first."""

    lie_along: bool
    named: bool
    length: bool  # which fits, or their labels pick out a part
    equal: bool
    converted: bool
    spelled_alike: bool
    in_ratio: bool


def _is_taken_from(line: Line, labels: Any) -> bool:
    """Whether the nodes are these very labels, as `frame.columns` and `frame.columns.values` are, or lie along them."""
    if labels is None:
        return False
    if labels is line.given or labels is line.dimension.labels:
        return True
    return isinstance(line.given, np.ndarray) and np.shares_memory(line.given, np.asarray(labels))


def _is_spelled_alike(axis: str, name: Any) -> bool:
    """As x and X are, or x and x_m, or lat and latitude."""
    short, long = sorted((axis.casefold(), name.casefold() if isinstance(name, str) else ""), key=len)
    return bool(short) and (short in long.split("_") or (len(short) >= _ABBREVIATION and long.startswith(short)))


def _evidence(line: Line, dimension: Dimension) -> _Evidence:
    own, nodes = line.dimension, np.sort(line.nodes)
    lie_along = (own.name is not None and own.name == dimension.name) or _is_taken_from(line, dimension.labels)
    named = any(name == dimension.name or name in dimension.coordinates for name in line.names)
    scales = scales_of(line, dimension)
    equal = found_in(nodes, scales) is not None
    if not (own.labels is None or dimension.labels is None or own.is_default or dimension.is_default):
        equal = equal or overlap(dimension.labels, own.labels) == 1
    full = [np.sort(scale) for scale in scales if len(scale) == len(nodes) > 1]
    return _Evidence(
        lie_along,
        named,
        len(nodes) == dimension.length or equal,
        equal and len(nodes) == dimension.length,
        any(is_conversion(nodes, scale) or is_conversion(nodes, scale[::-1]) for scale in full),
        not dimension.is_anonymous and _is_spelled_alike(line.axis, dimension.name),
        any(is_linear(nodes, scale, offset=False) for scale in full),
    )


def _unclear(lines: Sequence[Line], dimensions: Sequence[Dimension], reason: str) -> TensorTocError:
    return TensorTocError(
        f"It is not clear which of the values' dimensions {[own.name for own in dimensions]} goes with which of the "
        f"axes {[line.axis for line in lines]}: {reason}. Pass each dimension's own labels as nodes, as in "
        "(x, array.lon) or (x, frame.columns), or pass np.asarray(values) to go by position."
    )


def _dimension_order(lines: Sequence[Line], dimensions: Sequence[Dimension]) -> list[int]:
    """The dimension of each line: the assignment with the strongest evidence, or else by position."""
    count = len(lines)
    own = np.arange(count)
    if count < 2:
        return list(range(count))
    evidence = np.array([[_evidence(line, dimension) for dimension in dimensions] for line in lines])
    lie_along, _, _, equal, _, _, in_ratio = np.moveaxis(evidence, -1, 0)
    scores = evidence @ (count + 1.0) ** np.arange(evidence.shape[-1], 0, -1)
    order = own
    if (scores.diagonal() < scores.max(axis=1)).any():
        order = _scipy.optimize.linear_sum_assignment(scores + np.eye(count), maximize=True)[1]

    def in_order(i: int, k: int) -> bool:
        return any(same_to_rounding(lines[i].nodes, scale) for scale in scales_of(lines[i], dimensions[k]))

    for pair in map(list, itertools.combinations(range(count), 2)):
        chosen, swapped = (pair, order[pair]), (pair, order[pair[::-1]])
        if equal[swapped].all() and not equal[chosen].any() and not lie_along[chosen].any():
            raise _unclear(lines, dimensions, "the names say one thing, and the labels another")
        tied = evidence[chosen][:, :-1].sum(axis=0) == evidence[swapped][:, :-1].sum(axis=0)
        decided = in_ratio[chosen].all() and not in_ratio[swapped].all()
        if tied.all() and not decided and (order[pair] != pair).any():
            raise _unclear(lines, dimensions, "they are not in order, and their labels do not settle it")
        if tied.all() and all(map(in_order, *swapped)) and not any(map(in_order, *chosen)):
            raise _unclear(lines, dimensions, "both have the same labels, and each pair's nodes run as the other's do")
    return [int(k) for k in order]


def _with_dimensions(values: Any, what: str) -> tuple[NDArray[Any], list[Dimension]]:
    """Also of a list of labelled rows, which are put in the order of the first."""
    if not (isinstance(values, list | tuple) and values and (inner := dimensions_of(values[0]))):
        return real_or_masked(values, what), dimensions_of(values)
    rows = matched(values, [range(len(inner))] * len(values), what)
    return real_or_masked(rows, what), [Dimension(len(values)), *inner]


def _shape_error(shape: tuple[int, ...], needed: tuple[int, ...], lines: Sequence[Line]) -> TensorTocError:
    advice = ""
    if sorted(shape) == sorted(needed):
        advice = " They look transposed: list the (axis, nodes) pairs in the order of the values' dimensions"
        order = tuple(map(shape.index, needed))
        advice += f", or pass np.transpose(values, {order})." if len(set(shape)) == len(shape) else "."
    names = ", ".join(line.axis for line in lines)
    return TensorTocError(f"The values have shape {shape}, but the nodes of ({names}) need {needed}.{advice}")


def _sorted(line: Line, dimension: Dimension, nodes: NDArray[Any], places: Places | None) -> tuple[Any, Places, float]:
    """The nodes in ascending order, the places of their values, and their rounding."""
    if not len(nodes):
        raise TensorTocError(f"A table needs at least one node along each axis, but {line.axis} has 0.")
    order = slice(None, None, direction) if (direction := direction_of(nodes)) else np.argsort(nodes, kind="stable")
    rising = nodes[order].astype(np.float64, copy=False)
    if (repeated := rising[1:] == rising[:-1]).any():
        raise TensorTocError(
            f"The nodes of {line.axis} must be distinct, but {rising[repeated.argmax()]:g} is repeated."
        )
    return (
        rising,
        (np.arange(len(nodes)) if places is None else places)[order],
        node_rounding(line, dimension, nodes, places),
    )


def _gathered(array: NDArray[Any], places: Sequence[Places]) -> NDArray[Any]:
    """A view, unless some dimension is shuffled or only partly used."""
    for k, own in enumerate(places):
        if len(own) < array.shape[k] or (len(own) > 1 and not direction_of(own)):
            array = taken(array, k, own)
        elif own[0]:
            array = np.flip(array, k)
    return array


def read_lines(values: Any, lines: Sequence[Line], what: str = _VALUES) -> TableInput:
    array, dimensions = _with_dimensions(values, what)
    dtypes = values.dtypes if is_a(values, "pandas", "DataFrame") else [array.dtype]
    spanning = [k for k, line in enumerate(lines) if line.nodes.size != 1 or array.ndim == len(lines)]
    if len(spanning) != array.ndim:
        raise _shape_error(array.shape, tuple(line.nodes.size for line in lines), lines)
    order = _dimension_order([lines[k] for k in spanning], dimensions) if dimensions else range(array.ndim)
    dimensions = dimensions or list(map(Dimension, array.shape))
    source = dict(zip(spanning, order, strict=True))
    along = [dimensions[source[k]] if k in source else Dimension(1) for k in range(len(lines))]
    paired = list(map(pair_up, lines, along))
    if any(places is None and len(nodes) != own.length for (nodes, places), own in zip(paired, along, strict=True)):
        raise _shape_error(array.shape, tuple(line.nodes.size for line in lines), lines)
    nodes, places, roundings = zip(*(_sorted(lines[k], along[k], *paired[k]) for k in range(len(lines))), strict=True)

    table = _gathered(array.transpose(list(order)).reshape([own.length for own in along]), places)
    if np.ma.is_masked(table) or not np.isfinite(table).all():
        bad = ~np.isfinite(np.ma.getdata(table)) | np.ma.getmask(table)
        place = np.unravel_index(bad.argmax(), bad.shape)
        entry = [int(places[k][place[k]]) for k in sorted(source, key=source.__getitem__)]
        found = "masked" if table[place] is np.ma.masked else "NaN" if np.isnan(table[place]) else table[place]
        where = ", ".join(f"{line.axis}={own[i]:g}" for line, own, i in zip(lines, nodes, place, strict=True))
        raise TensorTocError(
            f"{what} must be finite, but entry {entry} is {found}, at {where}. Fill the gaps, or use toc.fit, which "
            "leaves out masked values."
        )
    rounding = max(map(rounding_of, dtypes))
    return TableInput(np.asarray(table, np.float64), list(nodes), rounding, list(roundings))


def read_table(values: Any, pairs: Sequence[tuple[AxisLike, Any]]) -> TableInput:
    """A dimension of the values may be left out where its axis has one node."""
    return read_lines(values, [read_line(axis.name, nodes) for axis, nodes in pairs])

"""Tables as fields: the spline through them, and an estimate of how far it is from what they sample."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._checks import Array, finite_number
from ._declare import degrees_for, distinct_axes
from ._errors import LimitError, TensorTocError
from ._field import Axis, Field
from ._order import Axes, nodes_of
from ._table_input import read_table

_HIGHEST_DEGREE = _core.limits["spline_degree"]
_MOST_SWING = 1e10
_ESTIMATE_ENTRIES = 1 << 20  # a larger table is judged by evenly spread lines


def _check_nodes(axis: Axis, nodes: Array, degree: int, extrapolate: bool) -> None:
    if degree > _HIGHEST_DEGREE:
        raise LimitError(f"A spline's degree is at most {_HIGHEST_DEGREE}, not {degree}.")
    if len(nodes) <= degree:
        advice = f" Pass degree={len(nodes) - 1}." if len(nodes) > 1 else ""
        raise TensorTocError(
            f"A spline of degree {degree} needs at least {degree + 1} nodes, but {axis.name} has {len(nodes)}.{advice}"
        )
    if not extrapolate and max(nodes[0] - axis.lo, axis.hi - nodes[-1]) > 1.001 * np.diff(nodes).max():
        raise TensorTocError(
            f"The nodes of {axis.name} cover [{nodes[0]:g}, {nodes[-1]:g}], but its range is [{axis.lo:g}, "
            f"{axis.hi:g}]. Extend the table, or pass extrapolate=True to continue its end pieces."
        )


def _spline(nodes: Array, values: Array, degree: int, dimension: int = 0) -> Any:
    """With not-a-knot ends. SciPy chooses such knots for every even degree only from 1.15 on."""
    from scipy.interpolate import make_interp_spline

    breaks, dropped = nodes if degree % 2 else (nodes[:-1] + nodes[1:]) / 2, (degree + 1) // 2
    knots = np.concatenate([[nodes[0]] * (degree + 1), breaks[dropped:-dropped], [nodes[-1]] * (degree + 1)])
    return make_interp_spline(nodes, values, degree, knots, axis=dimension, check_finite=False)


def _through(axis: Axis, nodes: Array, values: Array, degree: int, dimension: int) -> Any:
    """The spline, unless it swings so far between the nodes that rounding takes it off the values."""
    with contextlib.suppress(np.linalg.LinAlgError):
        spline = _spline(nodes, values, degree, dimension)
        if np.abs(spline.c).max() / _MOST_SWING <= np.abs(values).max():
            return spline
    closest = nodes[np.diff(nodes).argmin()]
    raise TensorTocError(
        f"A spline of degree {degree} along {axis.name} would swing far beyond the table's values, and lose them to "
        f"rounding. Merge the nodes that nearly coincide (the closest are at {closest:g}), or lower the degree."
    )


def _interpolation_error(axis: Axis, nodes: Array, lines: Array, degree: int) -> float:
    """The largest distance, along one axis, to splines of higher degree through the same values.

    The core takes a derivative to magnify an error by 8 n / width. On uneven nodes it may do more, so slopes and
    curvatures are compared too, at that rate.
    """
    count = len(nodes)
    rivals = [k for k in (degree + 1, degree + 2) if k < count]
    if len(rivals) < 2 and degree > 1:  # too few nodes to see past the spline, so look back as well
        rivals.append(degree - 1)
    lines = lines[:, :: math.ceil(lines.size / _ESTIMATE_ENTRIES)]
    gaps = np.diff(nodes)
    ends = [nodes[0] - gaps.max(), nodes[-1] + gaps.max()]
    places = np.clip(np.concatenate([ends, nodes, nodes[:-1] + 0.4 * gaps]), axis.lo, axis.hi)
    spline, error = _spline(nodes, lines, degree), 0.0
    for k in rivals:
        try:
            rival, growth = _spline(nodes, lines, k), 1.0
        except np.linalg.LinAlgError:
            continue
        for order in range(min(degree + 1, 3)):
            error = max(error, np.abs(spline(places, order) - rival(places, order)).max() / growth)
            growth *= 8 * (count - order) / (nodes[-1] - nodes[0])
    return float(error)


def sampled(
    values: ArrayLike,
    *nodes: tuple[Axis, ArrayLike],
    degree: int | Sequence[int] | Mapping[Any, int] = 3,
    accuracy: float | None = None,
    extrapolate: bool = False,
) -> Field:
    """The spline through a table, whose dimension k holds the values at the nodes of the k-th `(axis, nodes)` pair.

    Args:
        values: the table. Named dimensions, as a DataArray's, are matched to the names of the nodes or the axes.
        nodes: an `(axis, nodes)` pair for each dimension. Nodes may be uneven, and in any order.
        degree: from 1 to 15; one number, or one for each pair.
        accuracy: how far the spline may be from the function that the table samples, which the check for conflicts
            allows. By default it is estimated from the table.
        extrapolate: accept nodes that stop more than one spacing short of their axis' range.

    >>> (x,) = toc.axes(x=(0, 2))
    >>> toc.sampled([0, 10, 40], (x, [0, 1, 2]), degree=1)(1.5)
    np.float64(25.0)
    """
    if not nodes or not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in nodes):
        raise TypeError(
            "toc.sampled takes an (axis, nodes) pair for each dimension: sampled(values, (x, xs), (y, ys))."
        )
    axes = [axis for axis, _ in nodes]
    declared = distinct_axes(axes, "toc.sampled")
    degrees = degrees_for(degree, Axes(axes), 3, least=1)
    table, lines, rounding, _ = read_table(values, nodes)
    for axis, line, own in zip(axes, lines, degrees, strict=True):
        _check_nodes(axis, line, own, extrapolate)
    if accuracy is not None and finite_number(accuracy, "accuracy") < 0:
        raise TensorTocError(f"accuracy cannot be negative, but is {accuracy}.")

    error, coefficients = rounding * float(np.abs(table).max()), table
    bases = []
    for k, (axis, line) in enumerate(zip(axes, lines, strict=True)):
        spline = _through(axis, line, coefficients, degrees[k], k)
        coefficients = np.moveaxis(spline.c, 0, k)
        bases.append(("spline", line[0], line[-1], spline.t.tolist()))
        if accuracy is None:
            error += _interpolation_error(axis, line, np.moveaxis(table, k, 0).reshape(len(line), -1), degrees[k])
    node = _core.series(bases, coefficients, nodes_of(axes), error if accuracy is None else float(accuracy))
    return Field._of(node, declared)

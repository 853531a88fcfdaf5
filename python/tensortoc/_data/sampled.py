"""Tables as fields."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tensortoc import _core
from tensortoc._checks import entries, finite_number
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.complex import pair
from tensortoc._expression.declare import degrees_for, distinct_axes, find_axis
from tensortoc._expression.field import Axes, Axis, Field
from tensortoc._input.complex_data import complex_parts
from tensortoc._input.tables import read_table


def _periodic_names(periodic: Any, axes: Axes) -> set[str]:
    if isinstance(periodic, bool | np.bool_):
        return {axis.name for axis in axes if periodic}
    listed = list(periodic) if isinstance(periodic, set | frozenset) else entries(() if periodic is None else periodic)
    return {find_axis(axes, axis).name for axis in ([periodic] if listed is None else listed)}


def sampled(
    values: ArrayLike,
    *nodes: tuple[Axis, ArrayLike],
    degree: int | Sequence[int] | Mapping[Any, int] = 3,
    accuracy: float | None = None,
    extrapolate: bool = False,
    periodic: Axis | str | Sequence[Axis | str] | bool | None = None,
    monotone: bool = False,
) -> Field:
    """The spline through a table, whose dimension k holds the values at the nodes of the k-th `(axis, nodes)` pair.

    Args:
        values: the table. One that carries labels, as a DataArray or a data frame does, is matched by them.
        nodes: an `(axis, nodes)` pair for each dimension. Nodes may be uneven, and in any order. The table is constant
            along an axis with one node.
        degree: from 1 to 15; one number, or one for each pair.
        accuracy: how far the spline may be from the function that the table samples, which the check for conflicts
            allows. By default it is estimated from the table, place by place.
        extrapolate: accept nodes that stop more than one spacing short of their axis' range.
        periodic: an axis, or a list of them, whose range is a period. Its last node may repeat the first.
        monotone: stay within the values at the nodes around each place, so that a step does not overshoot.

    >>> (x,) = toc.axes(x=(0, 2))
    >>> toc.sampled([0, 10, 40], (x, [0, 1, 2]), degree=1)(1.5)
    np.float64(25.0)
    """
    if parts := complex_parts(values):
        table_of = partial(sampled, degree=degree, accuracy=accuracy, extrapolate=extrapolate, periodic=periodic)
        return pair(*(table_of(own, *nodes, monotone=monotone) for own in parts))
    if not nodes or not all(isinstance(own, tuple | list) and len(own) == 2 for own in nodes):
        raise TypeError(
            "toc.sampled takes an (axis, nodes) pair for each dimension: sampled(values, (x, xs), (y, ys))."
        )
    axes = Axes(axis for axis, _ in nodes)
    declared = distinct_axes(axes, "toc.sampled")
    degrees, wrapping = degrees_for(degree, axes, 3, least=1), _periodic_names(periodic, axes)
    if max(degrees) > _core.limits["spline_degree"]:
        raise LimitError(f"A spline's degree is at most {_core.limits['spline_degree']}, not {max(degrees)}.")
    if not isinstance(monotone, bool | np.bool_):
        raise TypeError(f"monotone is True or False, for the whole table; not {monotone!r}.")
    if accuracy is not None and finite_number(accuracy, "accuracy") < 0:
        raise TensorTocError(f"accuracy cannot be negative, but is {accuracy}.")
    table = read_table(values, nodes)
    order = [axes.index(axis) for axis in declared]  # so that the field is the same in whatever order the pairs come
    along = [
        (axes[k]._node, table.nodes[k], degrees[k], axes[k].name in wrapping, table.node_rounding[k]) for k in order
    ]
    known = None if accuracy is None else float(accuracy)
    node = _core.sampled(table.values.transpose(order), along, monotone, bool(extrapolate), known, table.value_rounding)
    return Field._of(node, declared)

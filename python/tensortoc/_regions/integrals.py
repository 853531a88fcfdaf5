"""Integrals over a box with singular faces.

Beside such a face a computed field is rounding error, and the map magnifies that without bound. An adaptive rule
follows it there and fails. Gauss's rules keep their distance, so they are tried next.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from tensortoc import _core
from tensortoc._bases.panels import gauss_panels
from tensortoc._checks import Array
from tensortoc._data.approximate import approximate
from tensortoc._errors import ConvergenceError
from tensortoc._expression.field import Axis, Field
from tensortoc._solve.model.switches import knots_along

from .inverse import inner_line

_COUNTS = (8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256)  # of nodes between two knots
_MOST_POINTS = 4_000_000
_SETTLED = 1e-7  # of the integral of the modulus


def _by_gauss(body: Field, axes: Sequence[Axis], count: int, *others: Array) -> Array:
    """The integrals of the body and of its modulus, at points of its other axes."""
    rules = {
        axis.name: gauss_panels(np.union1d(knots_along([body._node], axis._node), [axis.lo, axis.hi]), count)
        for axis in axes
    }
    if np.prod([len(own) for own, _ in rules.values()]) > _MOST_POINTS:
        return np.full((2, len(others[0]) if others else 1), np.nan)
    sums = []
    for point in zip(*others, strict=True) if others else [()]:
        rest = iter(point)
        values = body.grid(*(rules[axis.name][0] if axis.name in rules else next(rest) for axis in body.axes))
        values = np.array([values, np.abs(values)])
        for axis in reversed(axes):
            values = values @ rules[axis.name][1]
        sums.append(values)
    return np.transpose(sums)


def _sums(body: Field, axes: Sequence[Axis], count: int, *others: Array) -> Array:
    return np.asarray(_by_gauss(body, axes, count, *others)[0])


def integrated(body: Field, axes: Sequence[Axis], *, singular: bool) -> Field:
    """`body` is real, and has all the axes."""
    whole = body
    for axis in axes:
        whole = whole.integral(axis)
    if not singular or whole._node.has_unknown:
        return whole
    probes = [np.r_[axis.lo, inner_line(axis, 5), axis.hi] for axis in whole.axes]
    try:
        if not np.isnan(whole(*probes)).any():
            return whole
        failure = ConvergenceError("The integrand is NaN somewhere in the region. Far out, a formula may overflow.")
    except ConvergenceError as error:
        failure = error
    sums = np.array([_by_gauss(body, axes, count, *probes) for count in _COUNTS])
    with np.errstate(all="ignore"):
        changes = np.abs(np.diff(sums[:, 0], axis=0)).max(axis=1) / sums[1:, 1].max(axis=1)
    changes = np.nan_to_num(np.maximum(changes[1:], changes[:-1]), nan=np.inf)  # three rules must agree
    if changes.min() > _SETTLED:
        raise failure
    best = int(changes.argmin()) + 1
    if not whole.axes:
        return Field._of(_core.Node(float(sums[best, 0, 0])), whole._axes)
    rule, size = partial(_sums, body, axes, _COUNTS[best]), float(sums[best, 1].max())
    tol = max(10 * float(changes.min()), 1e-11)
    return approximate(lambda *others: rule(*others) + size, *whole.axes, tol=tol, piecewise=True) - size

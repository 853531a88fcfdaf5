"""`observed`: measured values of an expression of the unknowns."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tensortoc._checks import Array
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.declare import axes
from tensortoc._expression.field import Axes, Condition, Field
from tensortoc._fit.observations import Observations
from tensortoc._input.complex_data import both_parts

MOST_POINTS = 5_000_000


@dataclass(frozen=True, eq=False)
class Observed:
    field: Field
    columns: list[Array]  # one for each of the field's axes
    values: Array
    roots: Array  # of the weights
    imaginary: Observed | None = None  # if what was observed is complex, and the rest is its real part

    @property
    def parts(self) -> tuple[Observed, ...]:
        return (self,) if self.imaginary is None else (replace(self, imaginary=None), self.imaginary)

    def __repr__(self) -> str:
        return f"observed({self.field!r} at {len(self.values):,} points)"


def observed(u: Field, points: Any, values: ArrayLike, weights: ArrayLike | None = None) -> Observed:
    """Measurements, to go among the constraints of `solve` or `Problem`.

    The equations and the other constraints then hold, and `sum(weights * (u(points) - values)**2)` is least. That
    determines the unknown numbers, and stands in for any conditions that are missing.

    Args:
        u: an unknown, or any expression of the unknowns.
        points: as for `fit`, in the axes that `u` has. None if it has no axes.
        values: one for each point. Masked values are left out.
        weights: one for each point, such as 1 / variance.

    Returns:
        An object for the list of constraints.

    >>> (t,) = toc.axes(t=(0, 2))
    >>> u, k = toc.unknown(t), toc.unknown(name="k")
    >>> seen = toc.observed(u, [0.5, 1.0, 2.0], [0.61, 0.36, 0.14])
    >>> _, rate = toc.solve(u.d(t) == -k * u, [u.at(t=0) == 1, seen], unknowns=[u, k])
    >>> round(float(rate), 2), round(rate.report.standard_errors["k"], 2)
    (1.0, 0.01)
    """
    if not isinstance(u, Field) or isinstance(u.real, Condition):
        raise TypeError(f"observed takes an expression of the unknowns first, such as u or u.d(x), not {u!r}.")
    if u._is_complex:
        real, imag = (
            observed(own, points, part, weights) for own, part in zip(u._parts, both_parts(values), strict=True)
        )
        return replace(real, imaginary=imag)
    if not u._node.has_unknown:
        raise TensorTocError(f"{u!r} speaks of no unknown, so observing it tells nothing.")
    along = u._axes
    if not along:
        if points is not None and np.size(points):
            raise TensorTocError(f"{u!r} is one number, so it is observed at no points. Pass None for them.")
        values = np.ma.atleast_1d(values)
        along, points = Axes(axes(repeat=(0, 1))), np.zeros(np.shape(values))
    data = Observations(along, points, values, weights)
    count, _, _ = data.survey()
    if not count:
        raise TensorTocError(f"No observation of {u!r} is left: all are masked, or have zero weight.")
    if count > MOST_POINTS:
        raise LimitError(f"observed takes at most {MOST_POINTS:,} points, not {count:,}. Average neighbours.")
    blocks = list(data)
    columns = [np.concatenate([block.columns[k] for block in blocks]) for k in range(len(u._axes))]
    for axis, column in zip(u._axes, columns, strict=True):
        slack = 1e-6 * (axis.hi - axis.lo)
        if len(outside := column[(column < axis.lo - slack) | (column > axis.hi + slack)]):
            raise TensorTocError(
                f"An observation at {axis.name}={outside[0]:g} lies outside [{axis.lo:g}, {axis.hi:g}]."
            )
        np.clip(column, axis.lo, axis.hi, out=column)
    roots = [np.ones(len(block.values)) if block.roots is None else block.roots for block in blocks]
    return Observed(u, columns, np.concatenate([block.values for block in blocks]), np.concatenate(roots))

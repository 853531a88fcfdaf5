"""What a grid can miss: the places of jumps, kinks, and narrow pieces and peaks. solve/survey.hpp finds them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import Array

knots_along, switches_along = _core.knots_along, _core.switches_along

_CROSSINGS = 64  # of one switch along one axis


class Box:
    """Searches the inside of the axes' box. Points are the columns of an array with a row for each axis."""

    def __init__(self, axes: Sequence[_core.Node]) -> None:
        self.axes = axes
        self.lo, self.hi, self.hair = np.array([_core.inside(axis) for axis in axes]).reshape(-1, 3).T

    def values(self, nodes: Sequence[_core.Node], points: Array) -> Array:
        out = np.empty((len(nodes), *points.shape[1:]))
        _core.Program(nodes, self.axes).run(list(points), out, 1)
        return out

    def jumps_among(self, node: _core.Node, k: int, places: Array, step: float) -> list[float]:
        """The places along an axis across which a field changes far more than beside them."""
        return _core.Survey(self.axes, []).jumps_among(node, k, places, step)

    def breaks(self, roots: Sequence[_core.Node]) -> tuple[list[list[float]], list[Array], list[Array]]:
        """The places of the switches that lie across one axis; the points of peaks; points on the other switches."""
        return _core.Survey(self.axes, roots).breaks()

    def features(self, roots: Iterable[_core.Node]) -> list[Array]:
        """Groups of points: those on each of the fields' switches, steep fronts and narrow peaks."""
        return _core.Survey(self.axes, list(roots)).features(_CROSSINGS)

    def lines_beside(self, features: Sequence[Array]) -> list[Line]:
        """A grid with points on both sides of the features."""
        lines, most = [], min(round(200_000 ** (1 / len(self.axes))), 1024)
        for k, axis in enumerate(self.axes):
            span, inset = axis.range[1:], 1e-7 * (self.hi[k] - self.lo[k])  # an equation may be singular at the ends
            sides = [points[k] + side * self.hair[k] for points in features for side in (-8, 8)]
            clipped = (np.clip(own, self.lo[k] + inset, self.hi[k] - inset).tolist() for own in sides)
            ranked = sorted(entry for own in clipped for entry in enumerate(own))  # each has a turn before any has two
            places = list(dict.fromkeys(at for _, at in ranked))[:most]
            lines.append(Line.through(sorted({*places, *Line("gauss", 4, *span).points().tolist()}), span))
        return lines

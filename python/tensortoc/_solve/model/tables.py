"""The narrow parts of a problem's tables, which may lie between the points at which formulas are sampled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.tensors import Array

from .switches import Box

_NARROW = 16  # a piece's largest bend over its mean one. What bends over a larger share of it touches 33 probes
_ROUNDING = 1e-12
_MOST_LINES = 64  # of one table


class TablesAlong:
    """How tables bend along one axis, on their roughest lines of knots. `places` holds the knots of each axis.

    `across` has a point on each line that is worth a look of its own.
    """

    def __init__(self, tables: Sequence[_core.Node], box: Box, k: int, places: Sequence[Array]) -> None:
        self._inner = places[k][1:-1]
        self._bends, self._sizes = np.empty((0, len(self._inner))), np.empty((0, 1))
        self.across = np.empty((len(places), 0))
        for table in tables if len(self._inner) else ():
            if box.axes[k] in table.axes:
                self._add(table, box, k, places)

    def _add(self, table: _core.Node, box: Box, k: int, places: Sequence[Array]) -> None:
        grid = [own if axis in table.axes else own[:1] for axis, own in zip(box.axes, places, strict=True)]
        values = np.empty([1, *map(len, grid)])
        _core.grid([table], box.axes, grid, values, 1)
        lines, steps = np.moveaxis(values[0], k, -1).reshape(-1, len(grid[k])), np.diff(grid[k])
        bends = np.abs(np.diff(np.diff(lines) / steps)) / (1 / steps[1:] + 1 / steps[:-1])  # off the neighbours' chord
        bends[bends <= _ROUNDING * np.abs(values).max()] = 0
        stretches = np.unique(np.linspace(0, len(self._inner), _MOST_LINES, endpoint=False).astype(int))
        chosen = np.unique(np.maximum.reduceat(bends, stretches, axis=1).argmax(axis=0))
        self._bends = np.vstack([self._bends, bends[chosen]])
        self._sizes = np.vstack([self._sizes, np.full((len(chosen), 1), np.abs(values).mean())])
        if len(table.axes) > 1:
            most = bends[chosen].max(axis=1)
            notable = chosen[(most > _NARROW * bends[chosen].mean(axis=1)) | (np.arange(len(most)) == most.argmax())]
            grid[k] = grid[k][:1]
            index = np.unravel_index(notable, [len(own) for own in grid])
            points = np.array([own[i] for own, i in zip(grid, index, strict=True)])
            self.across = np.hstack([self.across, np.clip(points.T, box.lo, box.hi).T])

    def narrow(self, breaks: Array, tol: float = 0.0) -> Array:
        """For each piece, whether a table bends by more than `tol` in only a small part of it."""
        found, inside = np.zeros(len(breaks) - 1, bool), ~np.isin(self._inner, breaks)
        pieces, starts, counts = np.unique(
            np.searchsorted(breaks[1:-1], self._inner[inside]), return_index=True, return_counts=True
        )
        if len(pieces):
            most, total = (own.reduceat(self._bends[:, inside], starts, axis=1) for own in (np.maximum, np.add))
            found[pieces] = (most > np.maximum(_NARROW * total / counts, tol * self._sizes)).any(axis=0)
        return found


def tables_in(roots: Sequence[_core.Node], box: Box) -> list[_core.Node]:
    nodes = (node for node in _core.postorder(roots) if node.op == "series" and node.has_pieces)
    return [node for node in nodes if not node.has_unknown and set(node.axes) <= set(box.axes)]

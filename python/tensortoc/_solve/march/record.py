"""The slabs that are done, and the one spline for each unknown that holds them all."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.fields import HIGHEST_DEGREE
from tensortoc._solve.model.evolution import Evolution
from tensortoc._solve.numerics.mesh import with_breaks
from tensortoc._solve.numerics.tensors import Array
from tensortoc._solve.numerics.waves import spectrum

from .axes import Cuts, Grid, Waves, moved

_SIZE = HIGHEST_DEGREE + 1  # coefficients on a piece of an axis that had waves
_BATCH_BYTES = 2e7
_Slab = tuple[Grid, Sequence[Array]]


def _missed(amplitudes: Array, pieces: int) -> float:
    """A bound on what that many even pieces miss of waves with these amplitudes."""
    reach = np.pi * np.arange(len(amplitudes)) / (2 * pieces)
    return float(amplitudes @ np.minimum(2.0, 6 * reach**_SIZE / math.factorial(_SIZE)))


def _batches(slabs: Sequence[_Slab], most: int) -> Iterator[list[_Slab]]:
    """Runs of slabs on one grid."""
    for _, group in itertools.groupby(slabs, lambda own: id(own[0])):
        while members := list(itertools.islice(group, most)):
            yield members


class Record:
    """The spline has every break that any slab had. Waves become even pieces, which miss at most `tolerance`."""

    def __init__(self, evolution: Evolution, tolerance: float) -> None:
        self._evolution, self._tolerance = evolution, tolerance
        self._slabs: list[_Slab] = []
        self._breaks = {k: np.array(span) for k, span in enumerate(evolution.model.problem.box) if k != evolution.axis}
        self._even: dict[int, int] = {}

    def add(self, grid: Grid, series: Sequence[Array], scales: Array) -> None:
        for k, axis in grid.items():
            if isinstance(axis, Waves):
                pairs = [(own, scale) for own, scale in zip(series, scales, strict=True) if own.shape[k] > 1]
                amplitudes = np.max([spectrum(own, k) / scale for own, scale in pairs], axis=0)
                while _missed(amplitudes, self._even.setdefault(k, 1)) > self._tolerance:
                    self._even[k] += 1 + self._even[k] // 16
            elif not self._slabs or axis is not self._slabs[-1][0][k]:
                self._breaks[k] = np.union1d(self._breaks[k], axis.breaks)
        self._slabs.append((grid, series))

    def _grid(self) -> tuple[Grid, list[dict[int, int]]]:
        """The result's, and the coefficients that each unknown has on a piece beyond its count."""
        grid: Grid = {}
        for k, breaks in self._breaks.items():
            if k not in self._even:
                grid[k] = Cuts(breaks, self._slabs[-1][0][k].count)
                continue
            pieces = self._even[k] if len(breaks) == 2 else 2 ** math.ceil(math.log2(self._even[k]))
            grid[k] = Cuts(with_breaks(breaks, np.linspace(breaks[0], breaks[-1], pieces + 1)), _SIZE)
        return grid, [{k: n * (k not in self._even) for k, n in own.items()} for own in self._evolution.model.orders]

    def shapes(self) -> list[list[int]]:
        """Of each unknown's coefficients on one slab."""
        grid, orders = self._grid()
        return [
            [
                grid[k].pieces * (grid[k].count + own[k]) if k in grid and k in own else n
                for k, n in enumerate(last.shape)
            ]
            for last, own in zip(self._slabs[-1][1], orders, strict=True)
        ]

    @property
    def size(self) -> int:
        return len(self._slabs) * sum(map(math.prod, self.shapes()))

    def splines(self, times: Array) -> tuple[list[_core.Node], list[Array], tuple[int, ...]]:
        """The unknowns; the breaks and the highest degree along each axis. It lets go of the slabs."""
        (grid, orders), shapes, evolution = self._grid(), self.shapes(), self._evolution
        time, axes, slabs = evolution.axis, evolution.model.problem.axis_nodes, self._slabs
        breaks = [grid[k].breaks if k in grid else np.sort(times) for k in range(len(axes))]
        degrees = [max(own[k] // (grid[k].pieces if k in grid else 1) for own in shapes) - 1 for k in range(len(axes))]
        self._slabs, nodes = [], []
        for i, shape in enumerate(shapes):
            whole, done = np.empty([n * len(slabs) if k == time else n for k, n in enumerate(shape)]), 0
            batch = max(int(_BATCH_BYTES / 8 / math.prod(shape)), 1)
            for members in _batches(slabs, batch):
                part = moved(np.concatenate([own[i] for _, own in members], time), members[0][0], grid, orders[i])
                whole.swapaxes(0, time)[done : (done := done + part.shape[time])] = part.swapaxes(0, time)
            if not evolution.forward:
                lines = whole.swapaxes(0, time)
                by_slab = lines.reshape(len(slabs), shape[time], *lines.shape[1:])[::-1].copy()
                by_slab[:, 1::2] *= -1
                lines[:] = by_slab.reshape(lines.shape)
            own = sorted(orders[i])
            whole = whole.reshape([whole.shape[k] for k in own])
            nodes.append(_core.piecewise_field(whole, [breaks[k] for k in own], [axes[k] for k in own]))
        return nodes, breaks, tuple(degrees)

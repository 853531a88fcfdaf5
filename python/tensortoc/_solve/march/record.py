"""The slabs that are done, and the one spline for each unknown that holds them all."""

from __future__ import annotations

import math
import mmap
from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.fields import HIGHEST_DEGREE
from tensortoc._solve.model.evolution import Evolution
from tensortoc._solve.numerics.mesh import with_breaks
from tensortoc._solve.numerics.tensors import Array
from tensortoc._solve.numerics.waves import spectrum

from .axes import Cuts, Grid, Waves, moved

_SIZE = HIGHEST_DEGREE + 1  # coefficients on a piece of an axis that had waves
_BATCH_BYTES = 2**18


def _missed(amplitudes: Array, pieces: int) -> float:
    """A bound on what that many even pieces miss of waves with these amplitudes."""
    reach = np.pi * np.arange(len(amplitudes)) / (2 * pieces)
    return float(amplitudes @ np.minimum(2.0, 6 * reach**_SIZE / math.factorial(_SIZE)))


class _Batch:
    """One unknown on slabs that share a grid, with time first. The system gets its memory back at once."""

    def __init__(self, grid: Grid, shape: tuple[int, ...], room: int) -> None:
        self.grid, self.count = grid, 0
        memory = mmap.mmap(-1, 8 * room * math.prod(shape), access=mmap.ACCESS_COPY)
        self.slabs = np.frombuffer(memory).reshape(room, *shape)


class Record:
    """The spline has every break that any slab had. Waves become even pieces, which miss at most `tolerance`."""

    def __init__(self, evolution: Evolution, tolerance: float) -> None:
        self._evolution, self._tolerance = evolution, tolerance
        self._batches: list[list[_Batch]] = [[] for _ in evolution.orders]
        self._last: Grid = {}
        self._shapes: list[tuple[int, ...]] = []
        self._count = 0
        self._breaks = {k: np.array(span) for k, span in enumerate(evolution.model.problem.box) if k != evolution.axis}
        self._even: dict[int, int] = {}

    def add(self, grid: Grid, series: Sequence[Array], scales: Array) -> None:
        for k, axis in grid.items():
            if isinstance(axis, Waves):
                pairs = [(own, scale) for own, scale in zip(series, scales, strict=True) if own.shape[k] > 1]
                amplitudes = np.max([spectrum(own, k) / scale for own, scale in pairs], axis=0)
                while _missed(amplitudes, self._even.setdefault(k, 1)) > self._tolerance:
                    self._even[k] += 1 + self._even[k] // 16
            elif axis is not self._last.get(k):
                self._breaks[k] = np.union1d(self._breaks[k], axis.breaks)
        self._last, self._shapes, self._count = grid, [own.shape for own in series], self._count + 1
        for batches, own in zip(self._batches, series, strict=True):
            slab, last = own.swapaxes(0, self._evolution.axis), batches[-1] if batches else None
            if last is None or last.grid is not grid or last.count == len(last.slabs):
                room = min(2 * last.count if last and last.grid is grid else 1, max(_BATCH_BYTES // slab.nbytes, 1))
                batches.append(last := _Batch(grid, slab.shape, room))
            last.slabs[last.count] = slab
            last.count += 1

    def _grid(self) -> tuple[Grid, list[dict[int, int]]]:
        """The result's, and the coefficients that each unknown has on a piece beyond its count."""
        grid: Grid = {}
        for k, breaks in self._breaks.items():
            if k not in self._even:
                grid[k] = Cuts(breaks, self._last[k].count)
                continue
            pieces = self._even[k] if len(breaks) == 2 else 2 ** math.ceil(math.log2(self._even[k]))
            grid[k] = Cuts(with_breaks(breaks, np.linspace(breaks[0], breaks[-1], pieces + 1)), _SIZE)
        return grid, [{k: n * (k not in self._even) for k, n in own.items()} for own in self._evolution.model.orders]

    def shapes(self) -> list[list[int]]:
        """Of each unknown's coefficients on one slab."""
        grid, orders = self._grid()
        return [
            [grid[k].pieces * (grid[k].count + own[k]) if k in grid and k in own else n for k, n in enumerate(last)]
            for last, own in zip(self._shapes, orders, strict=True)
        ]

    @property
    def size(self) -> int:
        return self._count * sum(map(math.prod, self.shapes()))

    def splines(self, times: Array) -> tuple[list[_core.Node], list[Array], tuple[int, ...]]:
        """The unknowns; the breaks and the highest degree along each axis. It lets go of the slabs."""
        (grid, orders), shapes, evolution = self._grid(), self.shapes(), self._evolution
        time, axes = evolution.axis, evolution.model.problem.axis_nodes
        breaks = [grid[k].breaks if k in grid else np.sort(times) for k in range(len(axes))]
        degrees = [max(own[k] // (grid[k].pieces if k in grid else 1) for own in shapes) - 1 for k in range(len(axes))]
        nodes = []
        for batches, shape, own in zip(self._batches, shapes, orders, strict=True):
            places = [time, *sorted(own.keys() - {time})]
            sizes = [shape[k] // (grid[k].pieces if k in grid else 1) for k in places]
            builder, step = _core.PiecewiseBuilder([breaks[k] for k in places], sizes), 1 if evolution.forward else -1
            most = max(_BATCH_BYTES // (8 * math.prod(shape)), 1)
            batches[:] = batches[::-step]
            while batches:
                batch = batches.pop()
                slabs = batch.slabs[: batch.count][::step]
                for start in range(0, len(slabs), most):
                    part = slabs[start : start + most]
                    part = (part.T * (float(step) ** np.arange(shape[time]))[:, np.newaxis]).T
                    part = part.reshape(-1, *part.shape[2:]).swapaxes(0, time)
                    builder.append(np.moveaxis(moved(part, batch.grid, grid, own), time, 0))
            nodes.append(builder.take([axes[k] for k in places]))
        return nodes, breaks, tuple(degrees)

"""How well a slab resolves the solution along each axis, and how far it is from a richer one."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from tensortoc._solve.adapt.marking import GRADING
from tensortoc._solve.numerics.mesh import reference_points
from tensortoc._solve.numerics.tensors import Array, along, largest, oriented, resized

from .axes import Cuts, Grid, moved, sampled, series_tail
from .level import SlabLevel
from .track import Slab


class Tails(NamedTuple):
    """What the series leave out, with the unknowns along the first dimension."""

    peaks: Array
    time: Array
    pieces: dict[int, Array]


def _counted(level: SlabLevel, grid: Grid, whole_pieces: bool) -> Array:
    """For the samples of a grid, whether they lie outside every neighbourhood of a jump in the data.

    With `whole_pieces`, the outer pieces of a neighbourhood count too, since their error reaches their neighbours.
    """
    rank, found = len(level.box), np.ones((1,) * len(level.box), bool)
    for jump in level.model.jumps:
        inside = np.ones((1,) * rank, bool)
        for k, at in jump.place.items():
            reach = max(abs(end - at) for end in jump.ranges[k])
            if k == level.time:
                apart = np.abs(level.stages.breaks[1:3] - at).max(keepdims=True)
            elif whole_pieces:
                ends = np.abs(grid[k].breaks - at) / GRADING
                apart = np.maximum(ends[1:], ends[:-1])[grid[k].samples.pieces]
            else:
                apart = np.abs(grid[k].samples.places - at)
            inside = inside & oriented(apart <= reach, k, rank)
        found = found & ~inside
    return found


def _masked(values: Array, counted: Array) -> Array:
    """An unknown that lacks an axis is not excused."""
    fits = counted.size > 1 and all(n in (1, m) for n, m in zip(counted.shape, values.shape, strict=True))
    return values * counted if fits else values


def _over_time(series: Array, time: int) -> Array:
    return along(chebvander(reference_points("lobatto", series.shape[time] + 2), series.shape[time] - 1), series, time)


def piece_tails(level: SlabLevel, grid: Grid, k: int, parts: Sequence[Array]) -> Array:
    """For each unknown and each piece of an axis. The parts hold values along time."""
    axis, counted = grid[k], _counted(level, grid, True)
    tails = np.zeros((len(parts), axis.pieces))
    for i, (part, orders) in enumerate(zip(parts, level.model.orders, strict=True)):
        if k in orders:
            mask = counted
            if counted.shape[k] > 1:  # from samples to coefficients
                mask = counted.take(np.arange(part.shape[k]) * axis.pieces // part.shape[k] * (axis.count + 4), k)
            tails[i] = axis.tails(_masked(sampled(part, grid, orders, but=k), mask), k)
    return tails


def values_of(slab: Slab) -> list[Array]:
    """At the slab's start, at its end, and between."""
    return [_over_time(own, slab.level.time) for own in slab.series]


def tails_of(slab: Slab) -> Tails:
    level, peaks, in_time = slab.level, [], []
    counted, others = _counted(level, level.grid, True), tuple(level.grid)
    for series, orders in zip(slab.series, level.model.orders, strict=True):
        series = sampled(series, level.grid, orders)
        peaks.append(largest(_masked(_over_time(series, level.time), counted)))
        in_time.append(series_tail(np.abs(_masked(series, counted)).max(axis=others)))
    values = values_of(slab)
    pieces = {k: piece_tails(level, level.grid, k, values) for k in level.grid}
    return Tails(np.array(peaks), np.array(in_time), pieces)


def mergeable(slab: Slab, k: int, allowed: Array) -> Array:
    """For each break of an axis, whether its two pieces as one would still have tails within those allowed."""
    level, axis = slab.level, slab.level.grid[k]
    assert isinstance(axis, Cuts)
    if not axis.removable.any() or not _counted(level, level.grid, False).all():
        return np.zeros(len(axis.breaks), bool)
    grid = level.grid | {k: (merged := axis.without(axis.removable))}
    parts = [
        moved(own, level.grid, grid, orders) for own, orders in zip(values_of(slab), level.model.orders, strict=True)
    ]
    fine = np.asarray((piece_tails(level, grid, k, parts) <= allowed[:, np.newaxis]).all(axis=0))
    return np.asarray(axis.removable & fine[np.searchsorted(merged.breaks[1:-1], axis.breaks)])


def distances(series: Sequence[Array], richer: Slab) -> Array:
    """For each unknown, from series on the richer slab's grid."""
    level, found = richer.level, []
    counted = _counted(level, level.grid, False)
    for own, other, orders in zip(series, richer.series, level.model.orders, strict=True):
        gap = sampled(resized(own, other.shape) - other, level.grid, orders)
        found.append(largest(_masked(_over_time(gap, level.time), counted)))
    return np.array(found)

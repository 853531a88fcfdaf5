"""The other axes of a slab, which follow the solution: pieces that halve and merge, or waves on a periodic axis."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import cached_property
from typing import TypeAlias

import numpy as np

from tensortoc import _core
from tensortoc._solve.adapt.marking import cut
from tensortoc._solve.numerics import waves
from tensortoc._solve.numerics.mesh import Points, interpolation_on, onto_nodes, reference_points
from tensortoc._solve.numerics.polynomials import Range
from tensortoc._solve.numerics.tensors import Array, along

_MOST_DENSE, _EXACT_POINTS = 600, 16  # more waves go by way of a piece for each point, with this many nodes
_RICHER_POINTS, _RICHER_WAVES = 2, 1.15
_UPPER_BAND = 0.25  # the share of the waves that tell whether there are enough


def series_tail(envelope: Array) -> Array:
    """What lies beyond a Chebyshev series, from the sizes of its coefficients along the last dimension."""
    last, earlier = envelope[..., -2:].sum(axis=-1), envelope[..., -4:-2].sum(axis=-1)
    return np.asarray(last * np.clip(4 * last / np.maximum(earlier, 1e-300), 0.1, 3.0))


class Cuts:
    """Pieces with `count` points each. An unknown has that many Chebyshev coefficients on one, and `order` more.

    A break's depth is the number of halvings that made it, so the meshes of all slabs have few breaks in all.
    """

    def __init__(self, breaks: Array, count: int, depths: Array | None = None) -> None:
        self.breaks, self.count, self.pieces = breaks, count, len(breaks) - 1
        self._depths = np.zeros(len(breaks), int) if depths is None else depths

    def nodes(self, order: int) -> Points:
        return Points.on_each(self.breaks, "gauss", self.count + order)

    def through(self, values: Array, k: int) -> Array:
        """The coefficients, from the values at the nodes."""
        return along(interpolation_on(self.pieces, values.shape[k] // self.pieces), values, k)

    def values(self, part: Array, k: int, places: Array) -> Array:
        return along(Points.at(self.breaks, places).matrix(part.shape[k] // self.pieces), part, k)

    @cached_property
    def samples(self) -> Points:
        """Points at which no polynomial is much below its largest value."""
        return Points.on_each(self.breaks, "lobatto", self.count + 4)

    def sampled(self, part: Array, k: int) -> Array:
        return along(self.samples.matrix(part.shape[k] // self.pieces), part, k)

    def tails(self, part: Array, k: int) -> Array:
        """For each piece."""
        envelope = np.abs(part).max(axis=tuple(j for j in range(part.ndim) if j != k))
        return series_tail(envelope.reshape(self.pieces, -1))

    def richer(self) -> Cuts:
        return Cuts(self.breaks, self.count + _RICHER_POINTS, self._depths)

    def refined(self, marked: Array) -> Cuts:
        """With those pieces halved, as far as rounding allows; itself if none is."""
        breaks = cut(self.breaks, [(self.breaks[1:] + self.breaks[:-1])[marked] / 2])
        if len(breaks) == len(self.breaks):
            return self
        after = np.searchsorted(self.breaks, breaks)
        halved = 1 + np.maximum(self._depths[after], self._depths[after - 1])
        return Cuts(breaks, self.count, np.where(self.breaks[after] == breaks, self._depths[after], halved))

    def toward_layer(self, side: int, rate: float, order: int) -> Cuts:
        """Graded for good toward one end, where a free solution changes at this rate; itself if it need not be."""
        breaks = _core.toward_layer(self.breaks, side, rate, self.count, order)
        depths = np.zeros(len(breaks), int)
        depths[np.searchsorted(breaks, self.breaks)] = self._depths
        return self if len(breaks) == len(self.breaks) else Cuts(breaks, self.count, depths)

    def odd(self) -> Cuts:
        """With an odd number of pieces."""
        return self if self.pieces % 2 else self.refined(np.arange(self.pieces) == np.diff(self.breaks).argmax())

    def as_fine_as(self, breaks: Array) -> Cuts:
        """Halved until no piece holds more than one and a half of those between the breaks."""
        held = np.diff(np.interp(self.breaks, breaks, np.arange(len(breaks))))
        finer = self.refined(held > 1.5)
        return self if finer is self else finer.as_fine_as(breaks)

    @cached_property
    def removable(self) -> Array:
        """For each break, whether both its pieces are the halves that it made."""
        depths = self._depths
        return np.pad((depths[1:-1] > depths[:-2]) & (depths[1:-1] > depths[2:]), 1)

    def without(self, removed: Array) -> Cuts:
        return Cuts(self.breaks[~removed], self.count, self._depths[~removed]) if removed.any() else self


class Waves:
    """A periodic axis as one piece, on which every unknown has `count` values."""

    pieces = 1

    def __init__(self, span: Range, count: float) -> None:
        self.span, self.breaks, self.count = span, np.array(span), waves.quick_count(count)
        self.samples = waves.WavePoints(span, self.count)

    def nodes(self, order: int) -> Points:
        return self.samples

    def through(self, values: Array, k: int) -> Array:
        return values

    def values(self, part: Array, k: int, places: Array) -> Array:
        if self.count <= _MOST_DENSE:
            return along(waves.WavePoints(self.span, self.count, places).matrix(self.count), part, k)
        cuts = Cuts(np.linspace(*self.span, self.count + 1), _EXACT_POINTS)
        shifted = [waves.resampled(part, k, self.count, (s + 1) / 2) for s in reference_points("gauss", cuts.count)]
        nodes = np.stack(shifted, k + 1).reshape(*part.shape[:k], -1, *part.shape[k + 1 :])
        return cuts.values(cuts.through(nodes, k), k, places)

    def sampled(self, part: Array, k: int) -> Array:
        return part

    def tails(self, part: Array, k: int) -> Array:
        """The size of the upper waves. These span two multiples of the largest one's number, since a solution with a
        shorter period has no others."""
        amplitudes = waves.spectrum(part, k)[1:]
        leading = 1 + int(np.argmax(amplitudes > amplitudes.max() / 2))
        band = amplitudes[-max(math.ceil(_UPPER_BAND * len(amplitudes)), 2 * leading) :]
        return np.array([np.linalg.norm(band)])

    def richer(self) -> Waves:
        return Waves(self.span, _RICHER_WAVES * self.count + 2)

    def refined(self, marked: Array) -> Waves:
        return Waves(self.span, 1.25 * self.count + 2) if marked.any() else self


Grid: TypeAlias = dict[int, Cuts | Waves]


def moved(part: Array, source: Grid, target: Grid, orders: Mapping[int, int]) -> Array:
    """An unknown on another grid. `orders` has an entry for each of its axes."""
    for k, old in source.items():
        new = target[k]
        if new is old or k not in orders:
            continue
        if isinstance(old, Waves) and isinstance(new, Waves):
            part = waves.resampled(part, k, new.count)
        elif isinstance(old, Cuts) and isinstance(new, Cuts):
            matrix = onto_nodes(old.breaks, part.shape[k] // old.pieces, new.breaks, new.count + orders[k])
            part = new.through(along(matrix, part, k), k)
        else:
            part = new.through(old.values(part, k, new.nodes(orders[k]).places), k)
    return part


def sampled(part: Array, grid: Grid, axes: Mapping[int, int], but: int | None = None) -> Array:
    for k, own in grid.items():
        if k in axes and k != but:
            part = own.sampled(part, k)
    return part

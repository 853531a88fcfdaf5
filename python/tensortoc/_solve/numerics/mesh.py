"""Axes cut into pieces, and points that know their piece."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tensortoc import _core

from .polynomials import Line
from .tensors import EPS, Array

_UNIT = np.array([-1.0, 1.0])


class Mesh(NamedTuple):
    """The breaks of each axis, with its ends, and the number of points at which equations hold on each piece."""

    breaks: tuple[Array, ...]
    counts: tuple[int, ...]

    @property
    def pieces(self) -> tuple[int, ...]:
        return tuple(len(own) - 1 for own in self.breaks)


def grain(breaks: Array) -> float:
    """How closely the place of a switch is known."""
    return 8 * EPS * float(max(abs(breaks[0]), abs(breaks[-1])))


def with_breaks(breaks: Array, added: Sequence[float] | Array) -> Array:
    """More breaks, less those outside the axis and those that rounding cannot tell from another."""
    new, apart = np.unique(np.asarray(added, float)), 8 * grain(breaks)
    new = new[(breaks[0] < new) & (new < breaks[-1])]
    after = np.searchsorted(breaks, new)
    new = new[np.minimum(breaks[after] - new, new - breaks[after - 1]) > apart]
    return np.union1d(breaks, new[np.diff(new, prepend=-np.inf) > apart])


@lru_cache(maxsize=64)
def reference_points(kind: str, count: int) -> Array:
    """On [-1, 1]: Gauss's, Chebyshev's with both ends, or Radau's with the end that `kind` names."""
    if kind == "gauss":
        return Line("gauss", count, -1.0, 1.0).points()
    if kind == "lobatto":
        return -np.cos(np.linspace(0, np.pi, count))
    inner = np.polynomial.legendre.legroots([0] * (count - 1) + [1, -1])[:-1].real
    return np.append(inner, 1.0) if kind == "upper" else -np.append(inner, 1.0)[::-1]


class Points:
    """Places along an axis, each in a given piece. A place on a break so belongs to one side of it."""

    def __init__(self, breaks: Array, pieces: Array, places: Array, reference: Array | None = None) -> None:
        """If every piece has the same `reference` points, matrices take those, which rounding has not moved."""
        self._reference = reference
        self.breaks, self.pieces, self.places, self.length = breaks, pieces, places, len(places)
        self._matrices: dict[tuple[int, int], _core.Windows] = {}

    @classmethod
    def on_each(cls, breaks: Array, reference: Array) -> Points:
        lo, hi = breaks[:-1, np.newaxis], breaks[1:, np.newaxis]
        places = np.where(reference < 0, lo + (hi - lo) * (1 + reference) / 2, hi - (hi - lo) * (1 - reference) / 2)
        return cls(breaks, np.repeat(np.arange(len(lo)), len(reference)), places.ravel(), reference)

    @classmethod
    def at(cls, breaks: Array, places: Array) -> Points:
        return cls(breaks, np.searchsorted(breaks[1:-1], places, "right"), places)

    @classmethod
    def beside_joints(cls, breaks: Array) -> tuple[Points, Points]:
        before = np.arange(len(breaks) - 2)
        return cls(breaks, before, breaks[1:-1]), cls(breaks, before + 1, breaks[1:-1])

    def points(self) -> Array:
        """Where to evaluate formulas: just inside the piece, so that one that switches at a break is on this side."""
        lo, hi = self.breaks[self.pieces], self.breaks[self.pieces + 1]
        inset = np.minimum(grain(self.breaks), (hi - lo) / 4096)
        return np.asarray(np.minimum(np.maximum(self.places, lo + inset), hi - inset))

    def matrix(self, size: int, order: int = 0) -> _core.Windows:
        """From `size` Chebyshev coefficients on each piece to a derivative at the places."""
        if (size, order) in self._matrices:
            return self._matrices[size, order]
        if self._reference is None:
            self._matrices[size, order] = _core.local_derivatives(self.breaks, size, order, self.places, self.pieces)
        else:
            unit = _core.local_derivatives(_UNIT, size, order, self._reference, np.zeros(len(self._reference))).weights
            weights = np.multiply.outer((2 / np.diff(self.breaks)) ** order, unit)
            self._matrices[size, order] = _core.Windows(self.pieces * size, weights.reshape(-1, size))
        return self._matrices[size, order]


def dense(matrix: _core.Windows, columns: int) -> Array:
    weights, full = matrix.weights, np.zeros((len(matrix), columns))
    np.put_along_axis(full, matrix.first.astype(int)[:, np.newaxis] + np.arange(weights.shape[1]), weights, 1)
    return full


@lru_cache(maxsize=64)
def _to_coefficients(size: int) -> Array:
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(reference_points("gauss", size), size - 1))


def interpolation_on(pieces: int, size: int) -> _core.Windows:
    """From values at `size` Gauss points on each piece to its coefficients."""
    return _core.Windows(np.repeat(np.arange(pieces) * size, size), np.tile(_to_coefficients(size), (pieces, 1)))

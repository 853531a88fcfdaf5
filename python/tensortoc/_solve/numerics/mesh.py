"""Axes cut into pieces, and points that know their piece."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np

from tensortoc import _core

from .polynomials import Kind, Line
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
    if kind == "lobatto":
        return -np.cos(np.linspace(0, np.pi, count))
    return Line(cast(Kind, kind), count, -1.0, 1.0).points()


@lru_cache(maxsize=256)
def _unit_matrix(kind: str, count: int, size: int, order: int) -> Array:
    """From Chebyshev coefficients on [-1, 1] to a derivative at the reference points.

    At Radau's points, an equation of a higher order is treated as a system of the first: each lower derivative is the
    integral of the polynomial through the next one's values. Plain collocation would let fast waves grow.
    """
    points = reference_points(kind, count)
    if kind not in ("upper", "lower") or order >= size - count - 1:
        return _core.local_derivatives(_UNIT, size, order, points, np.zeros(count)).weights
    start = -1.0 if kind == "upper" else 1.0
    chebyshev = np.polynomial.chebyshev
    slopes = np.linalg.solve(chebyshev.chebvander(points, count - 1), _unit_matrix(kind, count, size, order + 1))
    gained = chebyshev.chebvander(points, count) @ chebyshev.chebint(slopes, lbnd=start)
    return np.asarray(gained + _core.local_derivatives(_UNIT, size, order, np.array([start]), np.zeros(1)).weights)


class Points:
    """Places along an axis, each in a given piece. A place on a break so belongs to one side of it."""

    def __init__(
        self, breaks: Array, pieces: Array, places: Array, reference: tuple[str, int] | None = None, insets: int = 1
    ) -> None:
        """If every piece has the same `reference` points, matrices take those, which rounding has not moved."""
        self._reference, self._insets = reference, insets
        self.breaks, self.pieces, self.places, self.length = breaks, pieces, places, len(places)
        self._matrices: dict[tuple[int, int], _core.Windows] = {}

    @classmethod
    def on_each(cls, breaks: Array, kind: str, count: int) -> Points:
        lo, hi, reference = breaks[:-1, np.newaxis], breaks[1:, np.newaxis], reference_points(kind, count)
        places = np.where(reference < 0, lo + (hi - lo) * (1 + reference) / 2, hi - (hi - lo) * (1 - reference) / 2)
        return cls(breaks, np.repeat(np.arange(len(lo)), count), places.ravel(), (kind, count))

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
        inset = np.minimum(grain(self.breaks), np.maximum((hi - lo) / 4096, 4 * EPS * np.abs(self.places)))
        inside = np.minimum(np.maximum(self.places, lo + inset), hi - inset)
        return np.asarray(inside if self._insets == 1 else self.places + self._insets * (inside - self.places))

    def further_in(self) -> Points:
        """With formulas evaluated twice as far from the breaks."""
        return Points(self.breaks, self.pieces, self.places, self._reference, 2)

    def matrix(self, size: int, order: int = 0) -> _core.Windows:
        """From `size` Chebyshev coefficients on each piece to a derivative at the places."""
        if (size, order) in self._matrices:
            return self._matrices[size, order]
        if self._reference is None:
            self._matrices[size, order] = _core.local_derivatives(self.breaks, size, order, self.places, self.pieces)
        else:
            unit = _unit_matrix(*self._reference, size, order)
            weights = np.multiply.outer((2 / (self.breaks[1:] - self.breaks[:-1])) ** order, unit)
            self._matrices[size, order] = _core.Windows(self.pieces * size, weights.reshape(-1, size))
        return self._matrices[size, order]


def onto_nodes(breaks: Array, size: int, others: Array, count: int) -> _core.Windows:
    """From `size` coefficients on each piece to the values at `count` Gauss points on each of the other pieces.

    The points are measured from their own breaks. Their rounded places would be noise on a steep slope far from 0.
    """
    offsets = np.outer(np.diff(others), (1 + reference_points("gauss", count)) / 2)
    pieces = np.searchsorted(breaks[1:-1], others[:-1, np.newaxis] + offsets, "right")
    local = 2 * (others[:-1, np.newaxis] - breaks[pieces] + offsets) / np.diff(breaks)[pieces] - 1
    unit = _core.local_derivatives(_UNIT, size, 0, local.ravel(), np.zeros(local.size))
    return _core.Windows(pieces.ravel() * size, unit.weights)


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

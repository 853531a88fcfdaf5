"""Chebyshev polynomials along one axis: points, matrices and constrained bases."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tensortoc import _core

from .tensors import Array

Range: TypeAlias = tuple[float, float]

_NEAR_ORIGIN = 2  # in widths of a span; farther out, its points are rounded visibly away from Chebyshev's
_CACHED_ENTRIES = 1 << 15  # larger matrices are not kept between solves


@lru_cache(maxsize=128)
def _gauss(count: int) -> tuple[Array, Array]:
    """Legendre's nodes, and the weights of a mean."""
    nodes, weights = _core.gauss_rule(count)
    return nodes, weights / 2


class Line(NamedTuple):
    """Points along one axis. Skew ones are Jacobi's for weights near Legendre's, with no symmetry."""

    kind: Literal["gauss", "skew", "chebyshev", "even", "given"]
    length: int
    lo: float
    hi: float
    given: tuple[float, ...] = ()

    @classmethod
    def at(cls, position: float) -> Line:
        return cls("even", 1, position, position)

    @classmethod
    def through(cls, points: Sequence[float], span: Range) -> Line:
        return cls("given", len(points), *span, tuple(points))

    @lru_cache(maxsize=64)  # noqa: B019 (a line is a small value)
    def points(self) -> Array:
        if self.kind == "given":
            return np.array(self.given)
        if self.kind == "even":
            return np.linspace(self.lo, self.hi, self.length)
        if self.kind == "skew":
            from scipy.special import roots_jacobi

            t = roots_jacobi(self.length, -0.3, -0.1)[0]
        else:
            t = _gauss(self.length)[0] if self.kind == "gauss" else _core.chebyshev_nodes(-1, 1, self.length)[::-1]
        return np.asarray((self.lo + self.hi) / 2 + (self.hi - self.lo) / 2 * t)

    @lru_cache(maxsize=64)  # noqa: B019
    def weights(self) -> Array:
        """The weights of a mean over the line."""
        if self.kind in ("gauss", "skew"):
            return _gauss(self.length)[1]
        weights = np.sin((np.arange(self.length) + 0.5) * (np.pi / self.length))
        return weights / weights.sum()  # type: ignore[no-any-return]


def _derivatives(line: Line, span: Range, size: int, order: int) -> Array:
    lo, hi = span
    x = line.points()
    twice = 2 * ((x - lo) - (hi - x)) / (hi - lo)  # of the rounded points, which matters far from the origin
    table = np.empty((size, line.length))
    before, now = np.zeros((2, order + 1, line.length))  # all derivatives of two successive polynomials
    before[0], before[1:2], now[0] = twice / 2, 1, 1  # T_-1 is T_1
    steps = 2.0 * np.arange(1, order + 1)[:, np.newaxis]
    for row in table:
        row[:] = now[order]
        before, now = now, twice * now - before
        if order:
            now[1:] += steps * before[:-1]
    table *= (2 / (hi - lo)) ** order
    return table.T


_cached_derivatives = lru_cache(maxsize=256)(_derivatives)


def derivatives(line: Line, span: Range, size: int, order: int = 0) -> Array:
    """That derivative of T_0 ... T_(size - 1) over the span: a row for each point. The caller must not change it."""
    return (_cached_derivatives if size * line.length <= _CACHED_ENTRIES else _derivatives)(line, span, size, order)


def _interpolation(span: Range, size: int) -> Array:
    if max(map(abs, span)) <= _NEAR_ORIGIN * (span[1] - span[0]):
        return _core.chebyshev_coefficients(np.eye(size)[::-1], [0])
    return np.linalg.inv(derivatives(Line("chebyshev", size, *span), span, size))


_cached_interpolation = lru_cache(maxsize=64)(_interpolation)


def interpolation(span: Range, size: int) -> Array:
    """The matrix from values at Chebyshev's points to coefficients."""
    return (_cached_interpolation if size * size <= _CACHED_ENTRIES else _interpolation)(span, size)


class NullBasis:
    """Orthonormal `columns` of coefficients that some rows take to zero.

    Degrees rise from column to column. So a smooth function has falling coordinates, whose rounding errors high
    derivatives do not magnify, and a larger basis begins with the smaller one. It is a product of rotations, each of
    which turns a few more degrees and a frame that spans the rows so far into new columns and a new frame.
    """

    def __init__(self, entries: bytes, pivots: tuple[int, ...]) -> None:
        count, self._pivots = len(pivots), list(pivots)
        rows = np.frombuffer(entries).reshape(count, -1)
        left = [n for n in range(rows.shape[1]) if n not in pivots]
        self._rotations: list[tuple[list[int], Array]] = []
        frame = rows[:, self._pivots]
        peaks = np.maximum.accumulate(np.maximum(np.abs(rows), 1), axis=1)
        while left:
            # The lowest degrees go singly, so that a constant that meets the rows stays exactly one. And rows of a high
            # derivative grow so fast that in a wide block the first degrees would lose digits.
            ahead = peaks[:, left[: 1 if left[0] < 2 else 24 + left[0] // 16]]
            width = np.count_nonzero((ahead <= 8 * ahead[:, :1]).all(axis=0))
            degrees, left = left[:width], left[width:]
            block = np.hstack([frame, rows[:, degrees]])
            rotation = np.linalg.qr(block.T, mode="complete")[0]
            new = rotation[:, count:]
            if len(degrees) > 1:
                new = new @ np.linalg.qr(new[count:][::-1].T)[0][:, ::-1]
                new[count:] = np.triu(new[count:])
            rotation[:, count:] = new * np.copysign(1.0, new[count:].diagonal())
            frame = block @ rotation[:, :count]
            self._rotations.append((degrees, rotation))
        self.columns = self._rotated(np.eye(rows.shape[1]))
        # A nearly constant column needs all the digits of its small entries, which a thin box magnifies.
        self.columns[self._pivots, 0] -= np.linalg.solve(rows[:, self._pivots], rows @ self.columns[:, 0])

    def _rotated(self, matrix: Array) -> Array:
        count, done = len(self._pivots), 0
        frame, result = matrix[:, self._pivots], np.empty((len(matrix), matrix.shape[1] - count))
        for degrees, rotation in self._rotations:
            turned = np.hstack([frame, matrix[:, degrees]]) @ rotation
            frame, result[:, done : done + len(degrees)] = turned[:, :count], turned[:, count:]
            done += len(degrees)
        return result

    def after(self, matrix: Array) -> Array:
        """`matrix @ columns`; the rotations make a large one in a tenth of the operations."""
        if len(self.columns) < 200:
            return matrix @ self.columns
        result = self._rotated(matrix)
        result[:, 0] = matrix @ self.columns[:, 0]
        return result


_cached_null_basis = lru_cache(maxsize=64)(NullBasis)


def null_basis(rows: Array, pivots: Sequence[int]) -> NullBasis:
    """The columns `pivots` of the rows must be independent."""
    scaled = rows / np.abs(rows[:, list(pivots)]).max(axis=1, keepdims=True)
    build = _cached_null_basis if rows.shape[1] ** 2 <= _CACHED_ENTRIES else NullBasis
    return build(scaled.tobytes(), tuple(pivots))

"""Chebyshev polynomials along one axis: points, matrices and constrained bases."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

import numpy as np

from tensortoc import _core, _scipy

from .tensors import Array

Range: TypeAlias = tuple[float, float]
Kind: TypeAlias = Literal["gauss", "skew", "upper", "lower", "chebyshev", "even", "given"]

_NEAR_ORIGIN = 2  # in widths of a span; farther out, its points are rounded visibly away from Chebyshev's
_CACHED_ENTRIES = 1 << 15  # larger matrices are not kept between solves


@lru_cache(maxsize=128)
def _gauss(count: int) -> tuple[Array, Array]:
    """Legendre's nodes, and the weights of a mean."""
    nodes, weights = _core.gauss_rule(count)
    return nodes, weights / 2


class Line(NamedTuple):
    """Points along one axis. Skew ones are Jacobi's for weights near Legendre's, with no symmetry.

    Upper and lower ones are Radau's, with that end among them.
    """

    kind: Kind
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
            t = _scipy.special.roots_jacobi(self.length, -0.3, -0.1)[0]
        elif self.kind in ("upper", "lower"):
            t = np.append(_scipy.special.roots_jacobi(self.length - 1, 1, 0)[0] if self.length > 1 else [], 1.0)
            t = t if self.kind == "upper" else -t[::-1]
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
    (lo, hi), x = span, line.points()
    t = ((x - lo) - (hi - x)) / (hi - lo)  # of the rounded points, which matters far from the origin
    table = _core.local_derivatives(np.array([-1.0, 1.0]), size, order, t, np.zeros(line.length)).weights
    return np.asarray(table * (2 / (hi - lo)) ** order)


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


@lru_cache(maxsize=64)
def _least_change(entries: bytes, count: int) -> Array:
    rows = np.frombuffer(entries).reshape(count, -1)
    peaks = np.abs(rows).max(axis=1)
    return np.asarray(np.linalg.pinv(rows / peaks[:, np.newaxis]) / peaks)


def least_change(rows: Array) -> Array:
    """From changes in what the rows give, to the least change of the coefficients. The caller must not change it."""
    return _least_change(rows.tobytes(), len(rows))


class NullBasis:
    """Orthonormal `columns` of coefficients that some rows take to zero. See constraints/null_space.hpp.

    Degrees rise from column to column, so a larger basis begins with the smaller one. The columns `pivots` of the
    rows must be independent.
    """

    def __init__(self, rows: Array, pivots: Sequence[int]) -> None:
        self._rotations = _core.NullBasis(rows, pivots)
        self.columns = self._rotations.columns()

    def after(self, matrix: Array) -> Array:
        """`matrix @ columns`; the rotations make a large one in far fewer operations."""
        return matrix @ self.columns if len(self.columns) < 200 else self._rotations.after(matrix)

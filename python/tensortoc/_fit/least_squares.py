"""One rank's share of a fit, as a triangular factor that absorbs the points a block at a time."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core, _scipy
from tensortoc._bases.basis import Basis, derivative_of, spread_points, tabulate
from tensortoc._checks import Array
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.field import Field

from .observations import Observations

MOST_UNKNOWNS = 1 << 14
_DEGENERATE = 1e11  # the condition number at which the points no longer determine the fit


class Answer(NamedTuple):
    coefficients: Array
    condition: float
    method: str


def absorbed(triangle: Array, rows: Array) -> Array:
    """The R factor of the triangle with more rows below it, by Householder reflections. Overwrites both."""
    result: Array = _scipy.linalg.lapack.dtpqrt(
        0, min(32, len(triangle)), triangle, rows, overwrite_a=True, overwrite_b=True
    )[0]
    return result


def condition_of(triangle: Array, least_norm: float) -> float:
    """The 2-norm condition number, estimated by a few steps of the power method on each side.

    A matrix far below `least_norm` is rounding noise, however independent its columns look.
    """
    if np.abs(np.diagonal(triangle)).min() <= 1e-30 * np.abs(triangle).max():
        return math.inf
    scale = np.abs(triangle).max()
    triangle = triangle / scale
    large = small = np.random.default_rng(0).standard_normal(len(triangle))
    with np.errstate(all="ignore"):
        for _ in range(8):
            large = triangle.T @ (triangle @ (large / np.linalg.norm(large)))
            small = _scipy.linalg.solve_triangular(
                triangle, small / np.linalg.norm(small), trans="T", check_finite=False
            )
            small = _scipy.linalg.solve_triangular(triangle, small, check_finite=False)
        estimate = float(max(np.linalg.norm(large) ** 0.5, least_norm / scale) * np.linalg.norm(small) ** 0.5)
    return estimate if math.isfinite(estimate) else math.inf


class Problem:
    """The basis, the interpolant and this rank's observations."""

    def __init__(self, basis: Basis, interpolant: Field, data: Observations, smoothing: float) -> None:
        self.basis, self.interpolant, self.data, self.smoothing = basis, interpolant, data, smoothing
        self.size = len(basis.columns)
        if self.size > MOST_UNKNOWNS:
            raise LimitError(
                f"A fit has at most {MOST_UNKNOWNS} coefficients, not {self.size}. Lower the degree, or pass "
                'basis="spline".'
            )

    def field(self, coefficients: Array) -> Field:
        return self.interpolant + self.basis.project(self.basis.combination(coefficients))

    def _factor(self, parts: Iterator[tuple[_core.Program, Sequence[Array], Array, Array | None]]) -> Array:
        """The R factor of [matrix | right side], given programs with their points, right sides and root weights."""
        triangle = np.zeros((self.size + 1, self.size + 1), order="F")
        step = max(512, (1 << 17) // self.size)
        for program, columns, right, roots in parts:
            for first in range(0, len(right), step):
                part = slice(first, first + step)
                rows = np.empty((self.size + 1, len(right[part])))
                program.run([column[part] for column in columns], rows[:-1], 1)
                rows[-1] = right[part]
                if roots is not None:
                    rows *= roots[part]
                triangle = absorbed(triangle, rows.T)
        if not np.isfinite(triangle).all():
            raise TensorTocError("The basis or the data is not finite at some of the points, or overflows there.")
        return triangle

    def data_factor(self) -> Array:
        program = self.basis.program()
        return self._factor((program, b.columns, b.residuals(self.interpolant), b.roots) for b in self.data)

    def penalty_factor(self) -> Array:
        """The R factor of the smoothing term."""

        def parts() -> Iterator[tuple[_core.Program, Sequence[Array], Array, Array]]:
            axes, (columns, weights) = self.basis.axes, self.basis.rule
            for pair in itertools.combinations_with_replacement(range(len(axes)), 2):
                orders = [pair.count(k) for k in range(len(axes))]
                factor = math.sqrt(len(set(pair))) * math.prod(axes[k].hi - axes[k].lo for k in pair)
                right = -derivative_of(self.interpolant, axes, orders)(*columns)
                yield self.basis.program(orders), columns, right, factor * np.sqrt(self.smoothing * weights)

        return self._factor(parts() if self.smoothing else iter(()))

    def samples(self) -> Array:
        """The interpolant and one combination of the columns, at fixed points."""
        mixed = tabulate(self.basis.program(), spread_points(self.basis.axes), 1) @ np.linspace(1, 2, self.size)
        return np.array([self.interpolant(*spread_points(self.basis.axes)), mixed])

    def expected_norm(self, weight: float) -> float:
        """That of the largest column, had points of this total weight been spread over the box."""
        values = tabulate(self.basis.program(), spread_points(self.basis.axes), 1)
        return math.sqrt(weight / 64) * float(np.linalg.norm(values, axis=0).max())

    def solved(self, triangle: Array, weight: float) -> Answer:
        if self.smoothing:
            triangle = absorbed(triangle, self.penalty_factor())
        matrix, right = triangle[:-1, :-1], triangle[:-1, -1]
        if (condition := condition_of(matrix, self.expected_norm(weight))) < 1e8:
            return Answer(_scipy.linalg.solve_triangular(matrix, right), condition, "qr")
        # Either the basis is nearly dependent, as random features are, or the points are to blame. To tell which,
        # change to a basis that is orthonormal over the box.
        columns, weights = self.basis.rule
        on_box = self._factor(iter([(self.basis.program(), columns, np.zeros(len(weights)), weights**0.5)]))[:-1, :-1]
        norms = np.linalg.norm(on_box, axis=0)
        norms[norms == 0] = 1
        _, sizes, directions = np.linalg.svd(on_box / norms)
        kept = sizes > 1e-13 * sizes[0]
        change = directions[kept].T / sizes[kept] / norms[:, np.newaxis]
        coefficients, _, _, sizes = np.linalg.lstsq(matrix @ change, right)
        largest = max(sizes[0], math.sqrt(weight))
        rank = np.count_nonzero(sizes > largest / _DEGENERATE)
        if rank < len(coefficients):
            raise TensorTocError(
                f"The points are degenerate: they determine only {rank} of the {len(coefficients)} coefficients. They "
                "may repeat, lie on a few lines, on the constraints or far outside the box, or leave much of it empty. "
                f"Spread them, lower the degree, or {'change smoothing' if self.smoothing else 'pass smoothing='}. "
                "Weights or a smoothing that outweigh the other points 1e20 times do the same."
            )
        return Answer(change @ coefficients, float(largest / sizes[-1]), "qr")


def residual_sums(data: Observations, f: Field) -> Array:
    """The weighted norm of the residuals, the norm of the root weights, and the largest residual."""
    sums = np.zeros(3)
    for block in data:
        misses = block.residuals(f)
        if (roots := block.roots) is None:
            norms = _scipy.linalg.blas.dnrm2(misses), math.sqrt(len(misses))
        else:
            norms = _scipy.linalg.blas.dnrm2(roots * misses), _scipy.linalg.blas.dnrm2(roots)
        sums = merged_sums(sums, np.array([*norms, np.abs(misses).max()]))
    return sums


def merged_sums(a: Array, b: Array) -> Array:
    return np.array([*np.hypot(a[:2], b[:2]), max(a[2], b[2])])

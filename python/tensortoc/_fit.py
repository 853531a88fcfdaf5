"""Constrained least squares over any number of points."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._adaptive import interpolate
from ._basis import Array, derivative_of, tabulate
from ._checks import finite_number
from ._constrained import ConstrainedExpression
from ._design import BasisChoice, Degree, basis_of
from ._errors import LimitError, TensorTocError
from ._external import field_source
from ._field import Field
from ._moments import MomentGrid
from ._observations import Observations
from ._ranks import Ranks
from ._solution import Solution

_MOST_UNKNOWNS = 1 << 14
_DEGENERATE = 1e11  # the condition number at which the points no longer determine the fit
_NORMAL_EQUATIONS = 1e4  # up to this one, each correction of the normal equations gains seven digits
_QUICK_QR = 3e8  # points times unknowns squared, below which nothing is worth saving


@dataclass(frozen=True)
class FitReport:
    """How a fit went. The residuals are over the points of all ranks that have a positive weight."""

    residual: float  #: the weighted root mean square of `values - f(points)`
    max_residual: float
    points: int
    unknowns: int  #: the number of coefficients
    degree: tuple[int, ...] | None  #: along each axis; None for a list of fields
    condition: float  #: an estimate of the least-squares matrix's condition number
    smoothing: float
    method: str  #: "qr" or "moments"


class _Answer(NamedTuple):
    coefficients: Array
    condition: float
    method: str


def _absorbed(triangle: Array, rows: Array) -> Array:
    """The R factor of the triangle with more rows below it, by Householder reflections. Overwrites both."""
    from scipy.linalg.lapack import dtpqrt

    result: Array = dtpqrt(0, min(32, len(triangle)), triangle, rows, overwrite_a=True, overwrite_b=True)[0]
    return result


def _condition(triangle: Array, least_norm: float) -> float:
    """The 2-norm condition number, estimated by a few steps of the power method on each side.

    A matrix far below `least_norm` is rounding noise, however independent its columns look.
    """
    from scipy.linalg import solve_triangular

    if np.abs(np.diagonal(triangle)).min() <= 1e-30 * np.abs(triangle).max():
        return math.inf
    scale = np.abs(triangle).max()
    triangle = triangle / scale
    large = small = np.random.default_rng(0).standard_normal(len(triangle))
    with np.errstate(all="ignore"):
        for _ in range(8):
            large = triangle.T @ (triangle @ (large / np.linalg.norm(large)))
            small = solve_triangular(triangle, small / np.linalg.norm(small), trans="T", check_finite=False)
            small = solve_triangular(triangle, small, check_finite=False)
        estimate = float(max(np.linalg.norm(large) ** 0.5, least_norm / scale) * np.linalg.norm(small) ** 0.5)
    return estimate if math.isfinite(estimate) else math.inf


class _Problem:
    """One rank's share of a fit."""

    def __init__(
        self,
        ce: ConstrainedExpression,
        data: Sequence[Any],
        degree: Degree,
        basis: BasisChoice,
        smoothing: float | None,
    ) -> None:
        if not isinstance(ce, ConstrainedExpression):
            raise TypeError(f"toc.fit takes a toc.ConstrainedExpression first, not {type(ce).__name__}.")
        self.smoothing = 0.0 if smoothing is None else finite_number(smoothing, "smoothing")
        if self.smoothing < 0:
            raise TensorTocError(f"smoothing cannot be negative, but is {smoothing}.")
        self.basis = basis_of(ce, degree, basis, orthogonal=True)
        self.size = len(self.basis.columns)
        if self.size > _MOST_UNKNOWNS:
            raise LimitError(f"A fit has at most {_MOST_UNKNOWNS} coefficients, not {self.size}. Lower the degree.")
        self.interpolant = Field._of(ce._single("A fit").interpolant, ce._axes)
        self.data = Observations(ce._axes, *data)

    def field(self, coefficients: Array) -> Field:
        return self.interpolant + self.basis.project(self.basis.combination(coefficients))

    def _factor(self, parts: Iterator[tuple[_core.Program, Sequence[Array], Array, Array | None]]) -> Array:
        """The R factor of [matrix | right side], given programs with their points, right sides and weights."""
        triangle = np.zeros((self.size + 1, self.size + 1), order="F")
        step = max(512, (1 << 17) // self.size)
        for program, columns, right, weights in parts:
            for first in range(0, len(right), step):
                part = slice(first, first + step)
                rows = np.empty((self.size + 1, len(right[part])))
                program.run([column[part] for column in columns], rows[:-1], 1)
                rows[-1] = right[part]
                if weights is not None:
                    rows *= np.sqrt(weights[part])
                triangle = _absorbed(triangle, rows.T)
        if not np.isfinite(triangle).all():
            raise TensorTocError("The basis or the data is not finite at some of the points, or overflows there.")
        return triangle

    def data_factor(self) -> Array:
        program = self.basis.program()
        return self._factor((program, b.columns, b.residuals(self.interpolant), b.weights) for b in self.data)

    def penalty_factor(self) -> Array:
        """The R factor of the smoothing term."""

        def parts() -> Iterator[tuple[_core.Program, Sequence[Array], Array, Array]]:
            axes, (columns, weights) = self.basis.axes, self.basis.rule
            for pair in itertools.combinations_with_replacement(range(len(axes)), 2):
                orders = [pair.count(k) for k in range(len(axes))]
                factor = len(set(pair)) * math.prod(axes[k].hi - axes[k].lo for k in pair) ** 2
                right = -derivative_of(self.interpolant, axes, orders)(*columns)
                yield self.basis.program(orders), columns, right, self.smoothing * factor * weights

        return self._factor(parts() if self.smoothing else iter(()))

    def _spread(self) -> list[Array]:
        """The coordinates of 64 fixed points in the box."""
        random = np.random.default_rng(0)
        return [random.uniform(axis.lo, axis.hi, 64) for axis in self.basis.axes]

    def samples(self) -> Array:
        """The interpolant and one combination of the columns, at fixed points."""
        mixed = tabulate(self.basis.program(), self._spread(), 1) @ np.linspace(1, 2, self.size)
        return np.array([self.interpolant(*self._spread()), mixed])

    def expected_norm(self, weight: float) -> float:
        """That of the largest column, had points of this total weight been spread over the box."""
        values = tabulate(self.basis.program(), self._spread(), 1)
        return math.sqrt(weight / 64) * float(np.linalg.norm(values, axis=0).max())

    def solved(self, triangle: Array, weight: float) -> _Answer:
        from scipy.linalg import solve_triangular

        if self.smoothing:
            triangle = _absorbed(triangle, self.penalty_factor())
        matrix, right = triangle[:-1, :-1], triangle[:-1, -1]
        if (condition := _condition(matrix, self.expected_norm(weight))) < 1e8:
            return _Answer(solve_triangular(matrix, right), condition, "qr")
        # Either the basis is nearly dependent, as random features are, or the points are to blame. To tell which,
        # change to a basis that is orthonormal over the box.
        columns, weights = self.basis.rule
        on_box = self._factor(iter([(self.basis.program(), columns, np.zeros(len(weights)), weights)]))[:-1, :-1]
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
        return _Answer(change @ coefficients, float(largest / sizes[-1]), "qr")

    def resolving_sizes(self, count: int) -> list[int] | None:
        """The shape of a Chebyshev series that holds any column, if that is small beside the number of points."""
        axes = self.basis.axes
        highest = min(int((min(count, 1 << 24) / 4) ** (1 / len(axes)) / 2), 1024)
        if count * self.size**2 < _QUICK_QR or highest < 2:
            return None
        probe = self.basis.project(self.basis.combination(np.random.default_rng(0).uniform(1, 2, self.size)))
        try:
            found = interpolate(field_source(probe, axes), axes, None, 2 * highest)
        except TensorTocError:
            return None
        sizes = [degree + 1 for degree in found.degrees]
        cost = math.prod(2 * size - 1 for size in sizes)
        return None if found.unresolved or cost > min(count / 2, self.size**2) else sizes

    def residual_sums(self, f: Field) -> Array:
        """The weighted norm of the residuals, the norm of the root weights, and the largest residual."""
        from scipy.linalg.blas import dnrm2

        sums = np.zeros(3)
        for block in self.data:
            misses = block.residuals(f)
            roots = np.ones_like(misses) if block.weights is None else np.sqrt(block.weights)
            sums = _merged_sums(sums, np.array([dnrm2(roots * misses), dnrm2(roots), np.abs(misses).max()]))
        return sums


def _merged_sums(a: Array, b: Array) -> Array:
    return np.array([*np.hypot(a[:2], b[:2]), max(a[2], b[2])])


def _by_moments(problem: _Problem, ranks: Ranks, sizes: Sequence[int], weight: float) -> _Answer | None:
    """The normal equations from moments, corrected with the true residuals; None unless they are well conditioned."""
    from scipy.linalg import LinAlgError, cho_solve, cholesky

    axes, state = problem.basis.axes, {}
    products, singles = MomentGrid(axes, [2 * size - 1 for size in sizes]), MomentGrid(axes, sizes)

    def factorise(moments: Array) -> float:
        penalty = state["penalty"] = problem.penalty_factor()[:-1]
        gram = penalty[:, :-1].T @ penalty[:, :-1]
        for values, weights in products.tabulated(problem.basis.program(), moments):
            gram += values.T @ (values * weights[:, np.newaxis])
        try:
            state["triangle"] = cholesky(gram)
        except (LinAlgError, ValueError):
            return math.inf
        return _condition(state["triangle"], problem.expected_norm(weight))

    def residual_moments(coefficients: Array) -> Array:
        f, total = problem.field(coefficients), singles.zeros()
        for block in problem.data:
            total += singles.moments(
                block.columns, block.residuals(f) * (1 if block.weights is None else block.weights)
            )
        return total

    def corrected(coefficients: Array, moments: Array) -> Array:
        matrix, right = state["penalty"][:, :-1], state["penalty"][:, -1]
        gradient = matrix.T @ (right - matrix @ coefficients)
        for values, weights in singles.tabulated(problem.basis.program(), moments):
            gradient += weights @ values
        result: Array = coefficients + cho_solve((state["triangle"], False), gradient)
        return result

    def weight_moments() -> Array:
        return sum((products.moments(block.columns, block.weights) for block in problem.data), products.zeros())

    condition = ranks.decided(partial(factorise, ranks.merged(weight_moments, operator.add)))
    if condition > _NORMAL_EQUATIONS:
        return None
    coefficients = np.zeros(problem.size)
    for _ in range(2 if condition < 1e3 else 3):
        moments = ranks.merged(partial(residual_moments, coefficients), operator.add)
        coefficients = ranks.decided(partial(corrected, coefficients, moments))
    return _Answer(coefficients, condition, "moments")


class _Survey(NamedTuple):
    points: int
    weight: float
    inside: bool
    settings: tuple[Any, ...]
    samples: Array  # of the interpolant and the basis, which ranks must agree on to rounding

    def merged(self, other: _Survey) -> _Survey:
        sizes = np.nan_to_num(np.abs(self.samples), posinf=0).max(axis=-1, keepdims=True, initial=0)
        if self.settings != other.settings or not np.allclose(self.samples, other.samples, 0, 1e-9 * sizes, True):
            raise TensorTocError(
                "The ranks differ in their axes, constraints, degree, basis or smoothing. Give all the same."
            )
        return self._replace(
            points=self.points + other.points, weight=self.weight + other.weight, inside=self.inside and other.inside
        )


def fit(
    ce: ConstrainedExpression,
    points: Any,
    values: ArrayLike,
    degree: Degree = None,
    weights: ArrayLike | None = None,
    smoothing: float | None = 0.0,
    comm: Any = None,
    *,
    basis: BasisChoice = "chebyshev",
) -> Solution:
    """The field that meets the constraints exactly and is closest to the values, with a `report`.

    It minimises `sum(weights * (f(points) - values)**2) + smoothing * roughness`. The points are read in blocks, so
    memory does not grow with their number, and they may be memory-mapped.

    Args:
        ce: the constrained expression.
        points: an `(N, n)` array, or a table with a column named for each axis.
        values: one for each point.
        degree: of the free function: one number or one for each axis; by default 8.
        weights: one for each point, such as 1 / variance. Points of zero weight are ignored.
        smoothing: the weight of the roughness, which is the mean of the squared second derivatives of `f` over the
            box, with each axis scaled to length 1.
        comm: an mpi4py communicator. Every rank calls with its own points, possibly none, and gets the same field.
        basis: as for `ce.design_matrix`.
    """
    ranks, made = Ranks(comm), []

    def prepare() -> _Survey:
        own = _Problem(ce, (points, values, weights), degree, basis, smoothing)
        made.append(own)
        settings = repr(ce), [axis._key for axis in ce.axes], own.size, own.smoothing, own.basis.description
        return _Survey(*own.data.survey(), settings, np.empty(0) if comm is None else own.samples())

    count, weight, inside, *_ = ranks.merged(prepare, _Survey.merged)
    (problem,) = made
    if count < (1 if problem.smoothing else problem.size):
        advice = "Add points, lower the degree, or pass smoothing=." if count else "It needs some of positive weight."
        raise TensorTocError(f"Too few points for a fit: {count}, for {problem.size} coefficients. {advice}")
    sizes = ranks.decided(partial(problem.resolving_sizes, count)) if inside else None
    answer = None if sizes is None else _by_moments(problem, ranks, sizes, weight)
    if answer is None:
        answer = ranks.decided(partial(problem.solved, ranks.merged(problem.data_factor, _absorbed), weight))
    coefficients, condition, method = answer
    misses, roots, worst = ranks.merged(lambda: problem.residual_sums(problem.field(coefficients)), _merged_sums)
    report = FitReport(
        float(misses / roots),
        float(worst),
        count,
        problem.size,
        problem.basis.degrees,
        condition,
        problem.smoothing,
        method,
    )
    solution = Solution._reporting(problem.field(coefficients), report)
    solution._origin = ce.constraints, ce.unknowns[0]._node
    return solution

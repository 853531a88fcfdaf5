"""The normal equations of a fit, from sums over many points that are moved onto a small Chebyshev grid.

A sum of w_i p(x_i) depends on the points only through the moments sum_i w_i T_a(x_i) T_b(y_i) ..., for any p that
Chebyshev series of that size resolve. So it equals a weighted sum of p over the grid of the same size. For products
of K basis functions in n dimensions, the moments cost about 2^n K operations a point, and a QR update 2 K^2.
"""

import math
import operator
from collections.abc import Iterator, Sequence
from functools import partial, reduce

import numpy as np

from tensortoc import _core, _scipy
from tensortoc._bases.basis import tabulate
from tensortoc._checks import Array
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Axis, apply, as_field
from tensortoc._input.order import nodes_of

from .least_squares import Answer, Problem, condition_of
from .ranks import Ranks

_NORMAL_EQUATIONS = 1e4  # up to this condition number, each correction of the normal equations gains seven digits
_QUICK_QR = 3e8  # points times unknowns squared, below which nothing is worth saving
_CACHED_VALUES = 1 << 15  # of one factor of the matrix product


def _recurrence(axis: Axis, size: int) -> _core.Program:
    t = (axis - (axis.lo / 2 + axis.hi / 2)) * (2 / (axis.hi - axis.lo))
    polynomials = [as_field(1), t]
    while len(polynomials) < size:
        polynomials.append(apply("fma", 2 * t, polynomials[-1], -polynomials[-2]))
    return _core.Program(nodes_of(polynomials[:size]), [axis._node])


def _rowwise_product(first: Array, second: Array) -> Array:
    return (first[:, np.newaxis] * second).reshape(-1, first.shape[1])


class _MomentGrid:
    def __init__(self, axes: Sequence[Axis], sizes: Sequence[int]) -> None:
        self._axes, self._sizes = axes, tuple(sizes)
        self._programs = [_recurrence(axis, size) for axis, size in zip(axes, sizes, strict=True)]

    def zeros(self) -> Array:
        return np.zeros(self._sizes)

    def moments(self, columns: Sequence[Array], weights: Array | None) -> Array:
        half, total = len(columns) // 2, self.zeros()
        step = max(256, _CACHED_VALUES // int(max(np.prod(self._sizes[:half]), np.prod(self._sizes[half:]))))
        for first in range(0, len(columns[0]), step):
            part = slice(first, first + step)
            tables = [tabulate(program, [x[part]], 1).T for program, x in zip(self._programs, columns, strict=True)]
            if weights is not None:
                tables[0] *= weights[part]
            right = reduce(_rowwise_product, tables[half:])
            sums = reduce(_rowwise_product, tables[:half]) @ right.T if half else right.sum(axis=1)
            total += sums.reshape(self._sizes)
        return total

    def tabulated(self, program: _core.Program, moments: Array) -> Iterator[tuple[Array, Array]]:
        """Block by block, the program's values on the grid, and the grid's weights for these moments."""
        weights = _core.chebyshev_weights(moments, range(moments.ndim)).ravel()
        lines = [_core.chebyshev_nodes(x.lo, x.hi, size) for x, size in zip(self._axes, self._sizes, strict=True)]
        for first in range(0, weights.size, 2048):
            indices = np.unravel_index(np.arange(first, min(first + 2048, weights.size)), self._sizes)
            columns = [line[index] for line, index in zip(lines, indices, strict=True)]
            yield tabulate(program, columns, 1), weights[first : first + 2048]


def resolving_sizes(problem: Problem, count: int) -> list[int] | None:
    """The shape of a Chebyshev series that holds any column, if that is small beside the number of points."""
    axes = problem.basis.axes
    highest = min(int((min(count, 1 << 24) / 4) ** (1 / len(axes)) / 2), 1024)
    if count * problem.size**2 < _QUICK_QR or highest < 2:
        return None
    probe = problem.basis.project(problem.basis.combination(np.random.default_rng(0).uniform(1, 2, problem.size)))
    try:
        sizes = _core.resolving_shape(probe._node, nodes_of(axes), 2 * highest)
    except TensorTocError:
        return None
    return sizes if sizes and math.prod(2 * size - 1 for size in sizes) <= min(count / 2, problem.size**2) else None


def by_moments(problem: Problem, ranks: Ranks, sizes: Sequence[int], weight: float) -> Answer | None:
    """The normal equations from moments, corrected with the true residuals; None unless they are well conditioned."""
    axes, state = problem.basis.axes, {}
    products, singles = _MomentGrid(axes, [2 * size - 1 for size in sizes]), _MomentGrid(axes, sizes)

    def factorise(moments: Array) -> float:
        penalty = state["penalty"] = problem.penalty_factor()[:-1]
        gram = penalty[:, :-1].T @ penalty[:, :-1]
        for values, weights in products.tabulated(problem.basis.program(), moments):
            gram += values.T @ (values * weights[:, np.newaxis])
        try:
            state["triangle"] = _scipy.linalg.cholesky(gram)
        except (_scipy.linalg.LinAlgError, ValueError):
            return math.inf
        return condition_of(state["triangle"], problem.expected_norm(weight))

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
        result: Array = coefficients + _scipy.linalg.cho_solve((state["triangle"], False), gradient)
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
    return Answer(coefficients, condition, "moments")

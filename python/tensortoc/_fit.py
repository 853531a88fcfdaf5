"""Constrained least squares over any number of points."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._checks import Array
from ._constrained import ConstrainedExpression
from ._design import BasisChoice, Degree
from ._errors import TensorTocError
from ._least_squares import Problem, absorbed, merged_sums
from ._moments import by_moments, resolving_sizes
from ._ranks import Ranks
from ._solution import Solution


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
        own = Problem(ce, (points, values, weights), degree, basis, smoothing)
        made.append(own)
        settings = repr(ce), [axis._key for axis in ce.axes], own.size, own.smoothing, own.basis.description
        return _Survey(*own.data.survey(), settings, np.empty(0) if comm is None else own.samples())

    count, weight, inside, *_ = ranks.merged(prepare, _Survey.merged)
    (problem,) = made
    if np.isinf(weight):
        raise TensorTocError("The sum of the weights overflows. Scale them, and the smoothing, down.")
    if count < (1 if problem.smoothing else problem.size):
        advice = "Add points, lower the degree, or pass smoothing=." if count else "It needs some of positive weight."
        raise TensorTocError(f"Too few points for a fit: {count}, for {problem.size} coefficients. {advice}")
    sizes = ranks.decided(partial(resolving_sizes, problem, count)) if inside else None
    answer = None if sizes is None else by_moments(problem, ranks, sizes, weight)
    if answer is None:
        answer = ranks.decided(partial(problem.solved, ranks.merged(problem.data_factor, absorbed), weight))
    coefficients, condition, method = answer
    misses, roots, worst = ranks.merged(lambda: problem.residual_sums(problem.field(coefficients)), merged_sums)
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

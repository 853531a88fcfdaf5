"""Constrained least squares over any number of points."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from tensortoc import _core
from tensortoc._bases.design import BasisChoice, Degree, Pieces
from tensortoc._bases.spline_basis import SplineBasis
from tensortoc._checks import Array, finite_number
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._errors import ConstraintError, TensorTocError
from tensortoc._expression.complex import pair, reporting
from tensortoc._expression.declare import unknown, unknowns_in
from tensortoc._expression.field import Field
from tensortoc._expression.solution import Solution
from tensortoc._input.complex_data import both_parts, complex_parts
from tensortoc._input.order import nodes_of

from .least_squares import MOST_UNKNOWNS, Answer, Problem, absorbed, merged_sums, residual_sums
from .moments import by_moments, resolving_sizes
from .observations import Observations
from .ranks import Ranks
from .spline_fit import SplineProblem


@dataclass(frozen=True)
class FitReport:
    """How a fit went. The residuals are over the points of all ranks that have a positive weight.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
    >>> toc.fit(ce, [0.2, 0.5, 0.9], [3.2, 3.5, 3.9], degree=1).report.points
    3
    """

    residual: float  #: the weighted root mean square of `values - f(points)`
    max_residual: float  #: for complex values, a bound from the largest of each part
    points: int
    unknowns: int  #: the number of coefficients
    degree: tuple[int, ...] | None  #: along each axis; None for a list of fields
    condition: float  #: an estimate of the least-squares matrix's condition number
    smoothing: float
    method: str  #: "qr", "moments" or, for splines, "banded"
    pieces: tuple[tuple[float, ...], ...] | None = None  #: the breaks along each axis, for splines
    empty_cells: int = 0  #: the cells between those breaks that hold no point
    filled: int = 0  #: the spline coefficients that the points determine poorly, and smoothness helped to set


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
                "The ranks differ in their axes, constraints, degree, basis, pieces or smoothing. Give all the same."
            )
        return self._replace(
            points=self.points + other.points, weight=self.weight + other.weight, inside=self.inside and other.inside
        )


def _problem(
    ce: ConstrainedExpression,
    data: tuple[Any, Any, Any],
    degree: Degree,
    basis: BasisChoice,
    pieces: Pieces,
    smoothing: float | None,
) -> Problem | SplineProblem:
    if not isinstance(ce, ConstrainedExpression):
        raise TypeError(f"toc.fit takes a toc.ConstrainedExpression first, not {type(ce).__name__}.")
    ce._single("A fit")
    if complex_parts(data[1]):
        raise TypeError("The values are complex, but the unknown is real. Declare it with dtype=complex.")
    penalty = 0.0 if smoothing is None else finite_number(smoothing, "smoothing")
    if penalty < 0:
        raise TensorTocError(f"smoothing cannot be negative, but is {smoothing}.")
    chosen = ce._bases.chosen(degree, basis, pieces, orthogonal=True, most=MOST_UNKNOWNS)
    observations = Observations(ce._axes, *data)
    if isinstance(chosen, SplineBasis):
        return SplineProblem(chosen, observations, penalty)
    return Problem(chosen, Field._of(ce._single("A fit").interpolant, ce._axes), observations, penalty)


def _dense_answer(problem: Problem, ranks: Ranks, count: int, weight: float, *, inside: bool) -> Answer:
    sizes = ranks.decided(partial(resolving_sizes, problem, count)) if inside else None
    answer = None if sizes is None else by_moments(problem, ranks, sizes, weight)
    return answer or ranks.decided(partial(problem.solved, ranks.merged(problem.data_factor, absorbed), weight))


def _apart(ce: ConstrainedExpression) -> list[ConstrainedExpression]:
    """Those of the real and of the imaginary part of a complex unknown."""
    if any(len(unknowns_in([own])) > 1 for own in ce._constraints):
        raise ConstraintError("A fit takes complex data, but no constraint with a complex coefficient of the unknown.")
    alone, parts = [unknown(*own.axes, name=repr(own)) for own in ce._unknowns], nodes_of(ce._unknowns)
    nodes = _core.with_unknowns(nodes_of(ce._constraints), parts, nodes_of(alone))
    constraints, settings = (
        [Field._of(node, own._axes) for node, own in zip(nodes, ce._constraints, strict=True)],
        ce._settings,
    )
    return [
        ConstrainedExpression(
            [own for own in constraints if unknowns_in([own])[0].identity == part._node.function.identity],
            settings.support,
            "blend" if settings.blend else "raise",
            [part],
            blend_width=settings.blend_width,
            tol=settings.tol,
        )
        for part in alone
    ]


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
    pieces: Pieces = None,
) -> Solution[FitReport]:
    """The field that meets the constraints exactly and is closest to the values, with a `report`.

    It minimises `sum(weights * (f(points) - values)**2) + smoothing * roughness`. The points are read in blocks, so
    memory does not grow with their number, and they may be memory-mapped.

    Args:
        ce: the constrained expression, with no bounds.
        points: an `(N, n)` array, or a table with a column named for each axis.
        values: one for each point.
        degree: of the free function: one number or one for each axis; by default 8, or 3 for splines.
        weights: one for each point, such as 1 / variance. Points of zero weight are ignored.
        smoothing: the weight of the roughness, which is the mean of the squared second derivatives of `f` over the
            box, with each axis scaled to length 1.
        comm: an mpi4py communicator. Every rank calls with its own points, possibly none, and gets the same field.
        basis: as for `ce.design_matrix`. With `"spline"`, places that have no points are filled smoothly.
        pieces: for splines: one count, or a count or the breaks for each axis.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 1])
    >>> f = toc.fit(ce, [0.1, 0.2, 0.9], [1.2, 1.4, 2.8], basis="spline", pieces=4)
    >>> round(float(f(0.5)), 9), f.report.empty_cells
    (2.0, 2)
    """
    if isinstance(ce, ConstrainedExpression) and len(ce.unknowns) == 1 and ce.unknowns[0]._is_complex:
        fit_part = partial(
            fit, degree=degree, weights=weights, smoothing=smoothing, comm=comm, basis=basis, pieces=pieces
        )
        real, imag = (fit_part(own, points, part) for own, part in zip(_apart(ce), both_parts(values), strict=True))
        residual, worst = (
            math.hypot(getattr(real.report, own), getattr(imag.report, own)) for own in ("residual", "max_residual")
        )
        whole = pair(real, imag)
        whole._origin = real._origin
        return reporting(whole, replace(real.report, residual=residual, max_residual=worst))
    ranks, made = Ranks(comm), []

    def prepare() -> _Survey:
        own = _problem(ce, (points, values, weights), degree, basis, pieces, smoothing)
        made.append(own)
        settings = repr(ce), [axis._key for axis in ce.axes], own.size, own.smoothing, own.basis.description
        return _Survey(*own.data.survey(), settings, np.empty(0) if comm is None else own.samples())

    count, weight, inside, *_ = ranks.merged(prepare, _Survey.merged)
    (problem,) = made
    if np.isinf(weight):
        raise TensorTocError("The sum of the weights overflows. Scale them, and the smoothing, down.")
    if count < (1 if problem.smoothing or isinstance(problem, SplineProblem) else problem.size):
        advice = "Add points, lower the degree, or pass smoothing=." if count else "It needs some of positive weight."
        raise TensorTocError(f"Too few points for a fit: {count}, for {problem.size} coefficients. {advice}")
    details: dict[str, Any] = {}
    if isinstance(problem, SplineProblem):
        fitted, empty = problem.solved(ranks, count, weight)
        answer = Answer(fitted.free, fitted.condition, "banded")
        breaks = tuple(tuple(line.breaks.tolist()) for line in problem.basis.lines)
        details = {"pieces": breaks, "empty_cells": empty, "filled": fitted.filled}
    else:
        answer = _dense_answer(problem, ranks, count, weight, inside=inside)
    f = problem.field(answer.coefficients)
    misses, roots, worst = ranks.merged(partial(residual_sums, problem.data, f), merged_sums)
    report = FitReport(
        float(misses / roots),
        float(worst),
        count,
        problem.size,
        problem.basis.degrees,
        answer.condition,
        problem.smoothing,
        answer.method,
        **details,
    )
    solution = Solution._reporting(f, report)
    solution._origin = ce.constraints, ce.unknowns[0]._node
    return solution

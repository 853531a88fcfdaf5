"""What a solve tells of its result."""

from collections.abc import Sequence
from dataclasses import dataclass

from tensortoc import _core
from tensortoc._expression.field import Field
from tensortoc._expression.solution import Solution

from .adapt.quality import Quality
from .discrete.space import Space
from .nonlinear.newton import Iterate


@dataclass(frozen=True)
class SolveReport:
    """How a field from `solve` or `eigs` was found, and how good it is.

    Attributes:
        converged: whether the estimated error meets `tol`, or else is near rounding. With no `tol`, 1e-10 is enough,
            and 1e-6 at a given degree.
        residual: the largest residual of any equation, relative to that equation's largest term, on points other
            than those that were solved on.
        degree: the highest polynomial degree along each axis.
        iterations: how many times the equations were linearised and solved, over all degrees that were tried.
        method: "diagonalisation", "Newton-Krylov", "dense LU" or "dense QR".
        error: an estimate of the largest error, relative to the size of the solution.
        size: the number of coefficients that were solved for.
        exact: the constraints that the result meets by construction.
        approximate: each other constraint, with its largest violation.
    """

    converged: bool
    residual: float
    degree: tuple[int, ...]
    iterations: int
    method: str
    error: float
    size: int
    exact: tuple[str, ...]
    approximate: dict[str, float]


def reported(
    iterate: Iterate, quality: Quality, converged: bool, iterations: int, method: str
) -> tuple[Solution[SolveReport], ...]:
    """The unknowns as fields that meet every constraint that can be embedded."""
    level, problem = iterate.level, iterate.level.problem
    nodes: Sequence[_core.Node] = list(map(Space.finished, level.spaces, level.split(iterate.state)))
    if problem.coupled:
        nodes = problem.coupled.lift(nodes)
    inexact = [
        (row, gap) for row, gap in zip(problem.rows, quality.gaps, strict=True) if row.condition and not row.exact
    ]
    report = SolveReport(
        converged=converged,
        residual=quality.residual,
        degree=level.degrees,
        iterations=iterations,
        method=method,
        error=float(quality.error),
        size=level.size,
        exact=tuple(repr(c) for c in problem.constraints if not any(c is row.equation for row, _ in inexact)),
        approximate={repr(row.equation): gap.largest for row, gap in inexact},
    )
    fields = (Field._of(node, unknown.field._axes) for node, unknown in zip(nodes, problem.unknowns, strict=True))
    solutions = tuple(Solution._reporting(field, report) for field in fields)
    for solution, unknown in zip(solutions, problem.unknowns, strict=True):
        solution._origin = tuple(problem.constraints), unknown.field._node
    return solutions

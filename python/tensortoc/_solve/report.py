"""What a solve tells of its result."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

from tensortoc import _core
from tensortoc._expression.field import Field
from tensortoc._expression.solution import Solution

from .adapt.quality import Quality
from .discrete.space import Space
from .model.piecewise import Piecewise
from .model.problem import Problem
from .nonlinear.newton import Iterate


@dataclass(frozen=True)
class SolveReport:
    """How a field from `solve` or `eigs` was found, and how good it is.

    Attributes:
        converged: whether the estimated error meets `tol`, or else is near rounding. With no `tol`, 1e-10 is enough,
            or 1e-9 where rounding allows no better, and 1e-6 at a given degree.
        residual: the largest residual of any equation, relative to that equation's largest term, on points other
            than those that were solved on.
        degree: the highest polynomial degree along each axis.
        iterations: how many times the equations were linearised and solved, over all degrees and meshes tried.
        method: "diagonalisation", "Newton-Krylov", "dense LU" or "dense QR"; on pieces also "banded LU",
            "nested dissection" or "marching".
        error: an estimate of the largest error, relative to the size of the solution.
        size: the number of coefficients that were solved for.
        exact: the constraints that the result meets by construction.
        approximate: each other constraint, with its largest violation.
        pieces: the breaks along each axis, with its ends.
        excused: the neighbourhoods of jumps in the data, in which `error` does not hold. Each gives the ranges of
            two axes.
        standard_errors: by name, of the unknown numbers in a problem with observations.
        misfit: the weighted root mean square of the observations' residuals; None if there are none.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> u = toc.unknown(x)
    >>> report = toc.solve(u.d(x) == abs(x - 0.25), [u.at(x=0) == u.at(x=1) / 2]).report
    >>> report.converged, report.pieces
    (True, ((0.0, 0.25, 1.0),))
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
    pieces: tuple[tuple[float, ...], ...] = ()
    excused: tuple[dict[str, tuple[float, float]], ...] = ()
    standard_errors: dict[str, float] = field(default_factory=dict)
    misfit: float | None = None

    def __setstate__(self, state: dict[str, object]) -> None:
        self.__dict__.update({"standard_errors": {}} | state)  # which an older pickle lacks


class Discretisation(Protocol):
    @property
    def problem(self) -> Problem: ...
    @property
    def degrees(self) -> tuple[int, ...]: ...
    @property
    def size(self) -> int: ...


class Sizes(NamedTuple):
    """A discretisation that is not kept."""

    problem: Problem
    degrees: tuple[int, ...]
    size: int


class Findings(NamedTuple):
    """What is known of a solution's quality."""

    error: float
    residual: float
    gaps: Sequence[float]  # the largest residual of each row
    pieces: tuple[tuple[float, ...], ...]
    excused: tuple[dict[str, tuple[float, float]], ...] = ()


def excused_parts(model: Piecewise) -> tuple[dict[str, tuple[float, float]], ...]:
    axes = model.problem.axes
    return tuple({axes[k].name: span for k, span in sorted(jump.ranges.items())} for jump in model.jumps)


def on_one_piece(
    iterate: Iterate, quality: Quality, converged: bool, iterations: int, method: str
) -> tuple[Solution[SolveReport], ...]:
    level = iterate.level
    nodes = list(map(Space.finished, level.spaces, level.split(iterate.state)))
    findings = Findings(quality.error, quality.residual, [gap.largest for gap in quality.gaps], level.box)
    return reported(level, nodes, findings, converged, iterations, method)


def reported(
    level: Discretisation,
    nodes: Sequence[_core.Node],
    findings: Findings,
    converged: bool,
    iterations: int,
    method: str,
    whole: bool = True,
) -> tuple[Solution[SolveReport], ...]:
    """The unknowns as fields that meet every constraint that can be embedded. `nodes` meet each one's own.

    Those that do not cover the `whole` box are left as they are.
    """
    problem = level.problem
    if problem.coupled and whole:
        nodes = problem.coupled.lift(nodes)
    pairs = zip(problem.rows, findings.gaps, strict=True)
    inexact = [(row.equation, gap) for row, gap in pairs if row.condition and not row.exact]
    inexact += [pair for unknown, node in zip(problem.unknowns, nodes, strict=True) for pair in unknown.changed(node)]
    report = SolveReport(
        converged=converged,
        residual=findings.residual,
        degree=level.degrees,
        iterations=iterations,
        method=method,
        error=float(findings.error),
        size=level.size,
        exact=tuple(repr(c) for c in problem.constraints if not any(c is own for own, _ in inexact)),
        approximate={repr(own): gap for own, gap in inexact},
        pieces=findings.pieces,
        excused=findings.excused,
    )
    return as_solutions(nodes, [own.field for own in problem.unknowns], tuple(problem.constraints), report)


def as_solutions(
    nodes: Sequence[_core.Node], unknowns: Sequence[Field], constraints: tuple[Field, ...], report: SolveReport
) -> tuple[Solution[SolveReport], ...]:
    solutions: tuple[Solution[SolveReport], ...] = tuple(
        Solution._of(node, own._axes) for node, own in zip(nodes, unknowns, strict=True)
    )
    for solution, unknown in zip(solutions, unknowns, strict=True):
        solution._report, solution._origin = report, (constraints, unknown._node)
    return solutions

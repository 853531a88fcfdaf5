"""`solve` on a mesh: from a problem to fields with a report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConvergenceError, TensorTocError
from tensortoc._expression.solution import Solution

from .adapt import checks
from .adapt.diagnosis import IllPosed
from .adapt.first_mesh import counts_for, first_mesh
from .adapt.marking import cut
from .adapt.pieces import DEFAULT_TOL, PieceRefinement, Result, difference
from .linalg.budget import WorkBudget
from .model.piecewise import Piecewise
from .numerics.mesh import Mesh, with_breaks
from .report import Findings, SolveReport, excused_parts, reported

_NOISE_ALONE = 1e-3  # an error beside which the tails are this small is not the mesh's
_EVEN_PIECES = 1024
_AT_ZERO = 1e-9  # of an axis
_BETWEEN_SAMPLES = 1.25  # the largest gap, over the largest at the samples


def adaptive(
    model: Piecewise,
    guess: Sequence[_core.Node],
    tol: float | None,
    budget: WorkBudget,
    hard: bool = False,
    kept: Mesh | None = None,
) -> Result | None:
    """None if the equations cannot be solved on the first mesh, which has the breaks of one that was `kept`.

    Raises a LimitError if that is too large.
    """
    mesh = first_mesh(model, tol or DEFAULT_TOL, hard)
    if kept is not None:
        mesh = mesh._replace(breaks=tuple(cut(own, [more]) for own, more in zip(mesh.breaks, kept.breaks, strict=True)))
    found = PieceRefinement(model, guess, tol, budget).adaptive(mesh)
    if model.rank == 1 and model.problem.linear and found is not None and found.limit == "newton":
        # On wide pieces, collocation of a high order can take a fast wave that grows for one that decays.
        even = with_breaks(mesh.breaks[0], np.linspace(*model.problem.box[0], _EVEN_PIECES + 1))
        again = PieceRefinement(model, guess, tol, budget).adaptive(mesh._replace(breaks=(even,)))
        return again if again is not None and again.error < found.error else found
    return found


def no_solution(model: Piecewise) -> TensorTocError:
    """Why the equations could not be solved on a mesh."""
    if model.problem.linear:
        return IllPosed(checks.singular(", ".join(own.name for own in model.problem.unknowns)), None)
    return ConvergenceError(
        "No solution was found: Newton's method did not converge. The problem may have no solution. If it has one, "
        "pass a guess that is nearer to it, and no degree."
    )


def given_mesh(model: Piecewise, degrees: Sequence[int]) -> Mesh:
    """The breaks that the user gave, and no others."""
    counts = counts_for(model, degrees)
    for axis, count, degree in zip(model.problem.axes, counts, degrees, strict=True):
        if count < 1:
            raise TensorTocError(f"The degree along {axis.name} must be at least {degree + 1 - count}, not {degree}.")
    breaks = tuple(with_breaks(np.array(span), model.given.get(k, [])) for k, span in enumerate(model.problem.box))
    return Mesh(breaks, counts)


def at_degree(
    model: Piecewise, guess: Sequence[_core.Node], degrees: Sequence[int], budget: WorkBudget
) -> Result | None:
    """Its error is not set."""
    return PieceRefinement(model, guess, None, budget).solved(given_mesh(model, degrees), None)


def distance(reference: Result, nodes: Sequence[_core.Node]) -> float:
    """A bound on the relative error of other fields, from a solution whose own error is known."""
    return _BETWEEN_SAMPLES * difference(nodes, reference)[0] + reference.error


def solutions(found: Result, converged: bool, budget: WorkBudget) -> tuple[Solution[SolveReport], ...]:
    level, gaps = found.level, checks.residuals(found)
    findings = Findings(
        error=found.error,
        residual=max(gap / size for gap, size in gaps),
        gaps=[gap for gap, _ in gaps],
        pieces=tuple(tuple(own.tolist()) for own in level.mesh.breaks),
        excused=excused_parts(level.model),
    )
    method = found.iterate.solver.method if found.iterate.solver else "none"
    return reported(level, found.nodes, findings, converged, budget.iterations, method)


def require_well_posed(found: Result, budget: WorkBudget) -> None:
    if reason := checks.ill_posed(found):
        raise IllPosed(reason, None)
    checks.require_meaningful_impulses(found)


def shortfall(found: Result) -> str:
    """Why refinement ended before it met the tolerance, and where."""
    level, model = found.level, found.level.model
    place = ", ".join(f"{axis.name}={at:.6g}" for axis, at in zip(level.problem.axes, found.place, strict=False))
    state = f"on {' x '.join(map(str, level.mesh.pieces))} pieces its estimated relative error is {found.error:.1e}"
    state += f", which is largest near {place}" if place else ""
    if found.limit == "rounding" and found.worst < found.error * _NOISE_ALONE:
        return f"Rounding error limits the solution, since the problem is ill-conditioned: {state}."
    if found.limit == "rounding":
        near_zero = (abs(at) < _AT_ZERO * (hi - lo) for at, (lo, hi) in zip(found.place, level.box, strict=False))
        advice = "Pass" if all(near_zero) else "Move that place to 0, where numbers lie closer, or pass"
        return (
            f"The solution is singular, or changes faster than float64 can tell places apart: {state}. {advice} a tol "
            "that you can accept."
        )
    if found.limit == "newton" and not level.problem.linear:
        return (
            f"Newton's method did not converge on a finer mesh: {state}. Pass a tol that you can accept, or a guess "
            "that is nearer."
        )
    if found.limit == "newton":
        return f"Rounding error keeps a finer mesh from being solved: {state}. Pass a tol that you can accept."
    if model.survey[2]:
        cause = "A jump, kink or front runs along a curve, which pieces that follow the axes resolve slowly"
    elif level.points > level.size:
        cause = "There are more conditions than the equations need, and they may not agree"
    else:
        cause = "It has more detail than fits: a front that runs across the axes, or many singular edges and corners"
    return (
        f"The solution is not resolved within the limits on time and memory: {state}. {cause}. Pass a tol that you "
        "can accept."
    )

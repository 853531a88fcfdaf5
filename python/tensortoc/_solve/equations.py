"""`solve`: from the user's equations to fields with a report, or to an error that names the cause."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Literal

import numpy as np

from tensortoc._constraints.constrained import ConstrainedExpression, read_equations, read_unknowns
from tensortoc._errors import ConvergenceError, TensorTocError, TensorTocWarning
from tensortoc._expression.field import Field

from .adapt import degrees, diagnosis
from .adapt.quality import Quality, assessed, rounding
from .adapt.refinement import NEGLIGIBLE, IllPosedLevel, Outcome, Refinement
from .linalg.budget import WorkBudget, too_large
from .linalg.solver import KrylovFailure
from .model import arguments
from .model.impulses import require_no_impulse
from .model.problem import Problem
from .nonlinear.newton import Iterate
from .nonlinear.starts import Guess
from .report import reported


def solve(
    equations: Field | Iterable[Field],
    constraints: Iterable[Field] | Field | ConstrainedExpression = (),
    degree: int | Sequence[int] | None = None,
    tol: float | None = None,
    guess: Any = None,
    unknowns: Sequence[Field] | None = None,
    *,
    on_conflict: Literal["raise", "blend"] | None = None,
    blend_width: float | None = None,
    progress: bool | Callable[[str], object] = False,
) -> Any:
    """Solve differential equations, with the constraints exact. The result is a field with a `report`.

    Args:
        equations: one equation or a list; linear or not, of any order.
        constraints: a list, or a `ConstrainedExpression`. Conditions that cannot be embedded (nonlinear, or with
            variable coefficients) are solved as equations on their face.
        degree: the polynomial degree, one number or one for each axis. By default each axis is refined as needed.
        tol: the error to reach, relative to the size of the solution. The default is rounding error, or 1e-10
            for a solution that is not smooth.
        guess: where a nonlinear iteration starts: a field, a number or a callable of the axes. With `unknowns`, one
            entry for each, of which any may be None.
        unknowns: the unknown functions and numbers, in order. The result is then a tuple.
        on_conflict: `"raise"` (the default) or `"blend"`, as for `ConstrainedExpression`.
        blend_width: as for `ConstrainedExpression`.
        progress: True prints each step to standard error; a function is called with each line instead.

    Raises:
        ConstraintError: there are too few or too many constraints, no solution, or more than one.
        ConvergenceError: the iteration diverged. Its `best` is the best iterate.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> u = toc.unknown(x)
    >>> solution = toc.solve(u.d(x) == u, [u.at(x=0) == 1])
    >>> round(float(solution(1.0)), 12)
    2.718281828459
    """
    if unknowns is None and isinstance(constraints, ConstrainedExpression) and constraints._listed:
        unknowns = constraints.unknowns
    given = read_equations(equations, "equation")
    if not given:
        raise TensorTocError("solve needs at least one equation.")
    conditions, settings = arguments.read_constraints(constraints, on_conflict, blend_width)
    fields = read_unknowns(unknowns, given + conditions)
    tol, starts, say = (
        arguments.read_tolerance(tol),
        arguments.read_guess(guess, fields),
        arguments.read_progress(progress),
    )
    problem = Problem(given, conditions, fields, settings)
    chosen = arguments.read_degree(degree, problem.axes)
    diagnosis.require_enough_equations(problem)
    require_no_impulse(given + conditions)
    budget = WorkBudget(say, degrees.DENSE_LIMIT if chosen is None else degrees.DENSE_LIMIT_GIVEN)

    def result(iterate: Iterate, quality: Quality, converged: bool) -> Any:
        method = iterate.solver.method if iterate.solver else "none"
        solutions = reported(iterate, quality, converged, budget.iterations, method)
        return solutions if unknowns is not None else solutions[0]

    def best(iterate: Iterate) -> Any:
        try:
            return result(iterate, assessed(iterate, 256), False)
        except TensorTocError:  # it is not finite
            return None

    with np.errstate(all="ignore"):
        start = Guess(problem, starts)
        refinement = Refinement(problem, start, tol, budget)
        try:
            outcome = refinement.adaptive() if chosen is None else refinement.at(degrees.counts_for(problem, chosen))
        except IllPosedLevel as failure:
            raise diagnosis.IllPosed(str(failure), best(failure.iterate)) from None
        except KrylovFailure:
            raise too_large(budget) from None
        iterate, quality = outcome.iterate, outcome.quality
        if iterate.converged:
            diagnosis.require_enough_conditions(iterate.level, iterate.state, solved=True)
        else:
            diagnosis.require_enough_conditions(iterate.level, start.state(iterate.level), solved=True)
        excess = diagnosis.excess(problem)
        if excess and (outcome.status == "diverged" or (outcome.status == "slow" and quality.error > 1e-3)):
            raise diagnosis.IllPosed(f"{excess} No solution that meets them all was found.", best(iterate))
        if outcome.status == "diverged":
            raise ConvergenceError(_divergence(outcome, refinement.reached), best(iterate))
        if problem.features.piecewise and not problem.linear:
            pairs = zip(fields, iterate.level.nodes(iterate.state), strict=True)
            require_no_impulse(given + conditions, [(field._node, node) for field, node in pairs])
        converged, doubt = _verdict(outcome, tol)
        solution = result(iterate, quality, converged)
    if doubt:
        warnings.warn(doubt, TensorTocWarning, stacklevel=2)
    return solution


def _verdict(outcome: Outcome, tol: float | None) -> tuple[bool, str | None]:
    """Whether the result has converged, and the warning that it needs."""
    quality, level = outcome.quality, outcome.iterate.level
    floor = 1e3 * rounding(level)
    default = {"given": 1e-6, "resolved": 1e-9, "slow": NEGLIGIBLE}[outcome.status]
    if quality.error <= max(tol or default, floor):
        return True, None
    found = (
        f"at degree {level.degrees} its estimated relative error is {quality.error:.1e}, and its residual "
        f"{quality.residual:.1e}"
    )
    if quality.missed:
        return False, (
            f"The solution is not resolved: at degree {level.degrees} a narrow piece or peak of the equations or of "
            "the data lies between the points, and the result does not follow it. Widen it, or raise the degree."
        )
    if outcome.status == "given":
        if excess := diagnosis.excess(level.problem):
            return False, f"{excess} They may not agree: {found}. Leave out the degree to find out."
        lost = quality.error >= 1 or quality.noise > 1e-6 or not all(gap.mean < gap.size / 20 for gap in quality.gaps)
        message = f"The solution is not resolved: {found}. Raise the degree, or leave it out."
        return False, message if tol or lost else None
    if outcome.status == "resolved":
        return False, f"Rounding error limits the solution, since the problem is ill-conditioned: {found}."
    if quality.error > max(5 * quality.change, 0.01):
        found += f"; the error is local, since the last degree changed the whole by only {quality.change:.1e}"
    return False, (
        f"The solution converges slowly: {found}. It is probably not smooth (a corner singularity, or a kink or jump "
        "in the data), or has features too fine for the limits on the degree. Pass a tol that you can accept."
    )


def _divergence(outcome: Outcome, reached: tuple[str, float] | None) -> str:
    level, quality = outcome.iterate.level, outcome.quality
    if reached:
        return (
            f"The iteration did not converge: the solution could be followed only up to {reached[0]}={reached[1]:.4g}. "
            "It may blow up there, so that there is no solution over the whole range, or become too sharp to resolve."
        )
    if outcome.iterate.converged or level.problem.linear:
        return (
            f"The solution does not converge as the degree rises: at degree {level.degrees} its relative residual is "
            f"{quality.residual:.1e}. The problem may have no solution, be ill-posed, or have features too fine for "
            "the limits on the degree."
        )
    if not np.isfinite(quality.residual):
        return (
            "The iteration did not converge: the equations are not finite at any start that was tried. Pass a guess "
            "at which they are."
        )
    return (
        f"Newton's method did not converge: its best relative residual is {quality.residual:.1e}, at degree "
        f"{level.degrees}. The problem may have no solution. If it has one, pass a guess that is nearer to it, such as "
        "the solution for easier parameters."
    )

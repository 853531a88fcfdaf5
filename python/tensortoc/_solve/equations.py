"""From equations to fields with a report, or to an error that names the cause."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConvergenceError, LimitError, TensorTocError

from . import in_pieces, two_point
from .adapt import degrees, diagnosis
from .adapt.pieces import DEFAULT_TOL, Result
from .adapt.quality import Quality, assessed, rounding
from .adapt.refinement import NEGLIGIBLE, IllPosedLevel, NeedsPieces, Outcome, Refinement, doubtful
from .discrete.level import Level
from .discrete.space import Space
from .linalg.budget import WorkBudget, too_large
from .linalg.solver import KrylovFailure
from .marching import Marched
from .model import arguments
from .model.evolution import Evolution, read_evolution
from .model.piecewise import Piecewise
from .nonlinear.newton import Iterate
from .nonlinear.starts import Guess
from .report import on_one_piece
from .statement import Answer, Memory, Solutions, Statement

# What counts as converged with no tol.
_AT_A_GIVEN_DEGREE = 1e-6
_ROUNDING_LIMITED = 1e-9
_ONE_PIECE = 1e-12  # an error at which one polynomial is preferred to a march
_NEAR_MISS = 4  # an estimate on one polynomial that misses the tolerance by less may well be too high


def solved(statement: Statement, starts: Sequence[_core.Node | None], memory: Memory) -> Answer:
    problem, chosen = statement.problem(), statement.degrees
    model = Piecewise(problem)
    diagnosis.require_enough_equations(problem)
    limit = degrees.DENSE_LIMIT if chosen is None else degrees.DENSE_LIMIT_GIVEN
    budget = WorkBudget(arguments.read_progress(statement.progress), limit)
    if chosen is None and (found := two_point.solved(problem, statement.tol, budget)):
        return found, None
    with np.errstate(all="ignore"):
        return _Solve(model, Guess(problem, starts), statement, budget, memory).run()


class _Solve:
    """Chooses the space: one polynomial along each axis while that converges quickly, and else pieces."""

    def __init__(
        self, model: Piecewise, guess: Guess, statement: Statement, budget: WorkBudget, memory: Memory
    ) -> None:
        self._model, self._problem, self._guess = model, model.problem, guess
        self._degrees, self._tol = statement.degrees, statement.tol
        self._budget, self._memory = budget, memory

    def run(self) -> Answer:
        model, problem, guess = self._model, self._problem, self._guess.nodes
        model.require_no_lost_impulse(fixed=self._degrees is not None)
        only_pieces = bool(model.given) or problem.conflicting or (self._degrees is None and model.has_impulses())
        if self._degrees is not None and not only_pieces:
            return self._on_one_piece(persistent=True)
        kept = self._memory.mesh
        smooth = not only_pieces and problem.features.lines is None and kept is None
        evolution = read_evolution(model) if self._degrees is None and kept is None else None
        if evolution and _marches_first(evolution, smooth):
            if answer := self._marched(evolution, smooth):
                return answer
            evolution = None
        if smooth:
            try:
                persistent = not problem.axes or bool(diagnosis.excess(problem))
                return self._on_one_piece(persistent=persistent, hurried=evolution is not None and model.rank > 1)
            except NeedsPieces as change:
                worthwhile = evolution and (len(evolution.walled) < 2 or change.axis in (None, evolution.axis))
                if evolution and worthwhile and (answer := self._marched(evolution, smooth)):
                    return answer
                guess = guess if change.near is None else change.near.level.nodes(change.near.state)
            except diagnosis.IllPosed:  # growth that no single polynomial can hold
                with suppress(ConvergenceError):
                    if evolution and model.rank == 1 and (answer := self._marched(evolution, smooth)) and not answer[1]:
                        return answer
                raise
        else:
            self._require_posed(None)
        if self._degrees is not None:
            return self._at_breaks(self._degrees)
        try:
            found = in_pieces.adaptive(model, guess, self._tol, self._budget, smooth, kept)
        except LimitError:
            if only_pieces and kept is None:
                raise
            found = None
        if kept is not None and (found is None or found.limit):
            self._memory.mesh, self._budget.work = None, 0.0
            return self.run()
        if found is None and only_pieces:
            raise in_pieces.no_solution(model)
        if found is None or (found.limit == "size" and model.rank > 2 and not only_pieces):
            self._budget.work, self._budget.prefers_dense = 0.0, False
            answer = self._on_one_piece(persistent=True)
            if found is None or answer[0][0].report.error < found.error:
                return answer
        self._memory.keep(found.level.mesh)
        return self._in_pieces(
            found,
            not found.limit or (self._tol is None and found.limit == "rounding" and found.error < _ROUNDING_LIMITED),
        )

    def _require_posed(self, evolution: Evolution | None) -> None:
        """What can be checked before solving. An initial state shows more than the formulas alone."""
        level = Level(self._problem, degrees.first_counts(self._problem))
        state = level.state_of(self._guess.nodes) if evolution else np.zeros(level.size)
        diagnosis.require_enough_conditions(level, state, solved=evolution is not None)
        diagnosis.require_finite(level)

    def _marched(self, evolution: Evolution, smooth: bool) -> Answer | None:
        """None if the problem is better solved all at once. One polynomial is tried after all if it proves mild."""
        model, problem, tol = self._model, self._problem, self._tol
        ordinary, only_way = model.rank == 1, _only_marches(evolution)
        if not ordinary:
            self._require_posed(evolution)
        patient = ordinary or evolution.bound or (smooth and not problem.linear and len(evolution.walled) < 2)
        found = Marched(evolution, self._guess.nodes, tol, self._budget, not (patient or only_way))
        if found.status != "done":
            final = found.status in ("start", "full") or (
                (found.status == "stuck" or found.unstable) and found.started and not problem.linear
            )
            if only_way or final or (patient and found.started and found.status != "inconsistent"):
                raise found.failure()
            return None
        if ordinary and smooth and not problem.linear and found.mild:
            with suppress(NeedsPieces, ConvergenceError):
                answer = self._on_one_piece(
                    persistent=False, guess=Guess(problem, found.nodes, max(found.error, 1e-13))
                )
                if answer[0][0].report.error <= max(tol or _ONE_PIECE, found.error):
                    return answer
        converged = found.error <= (tol or _ROUNDING_LIMITED)
        solutions = found.solutions(converged)
        model.require_no_lost_impulse(fixed=False, solved=found.nodes, pieces=solutions[0].report.pieces)
        return solutions, None if converged else found.shortfall(tol or DEFAULT_TOL)

    def _in_pieces(self, found: Result, converged: bool, doubt: str | None = None) -> Answer:
        in_pieces.require_well_posed(found, self._budget)
        solutions = in_pieces.solutions(found, converged, self._budget)
        self._model.require_no_lost_impulse(fixed=False, solved=[own._node for own in solutions])
        return solutions, doubt if converged or self._degrees is not None else in_pieces.shortfall(found)

    def _checked(self, nodes: Sequence[_core.Node], claimed: float) -> float:
        """The error of fields that may be rough, by their distance from a solution in pieces that is refined."""
        try:
            reference = in_pieces.adaptive(self._model, nodes, max(claimed / 10, 1e-12), self._budget)
        except LimitError:
            return np.inf
        return np.inf if reference is None else in_pieces.distance(reference, nodes)

    def _at_breaks(self, chosen: Sequence[int]) -> Answer:
        found = in_pieces.at_degree(self._model, self._guess.nodes, chosen, self._budget)
        if found is None:
            raise in_pieces.no_solution(self._model)
        wanted = self._tol or _AT_A_GIVEN_DEGREE
        found.error = self._checked(found.nodes, max(min(found.worst, wanted), found.worst / 10))
        converged = found.error <= max(wanted, 1e3 * rounding(found.level))
        doubt = (
            f"The solution is not resolved: at degree {found.level.degrees} its estimated relative error is "
            f"{found.error:.1e}. Raise the degree, or leave it out."
        )
        return self._in_pieces(found, converged, doubt if not converged and (self._tol or found.error > 0.3) else None)

    def _result(self, iterate: Iterate, quality: Quality, converged: bool) -> Solutions:
        return on_one_piece(
            iterate, quality, converged, self._budget.iterations, iterate.solver.method if iterate.solver else "none"
        )

    def _best(self, iterate: Iterate) -> Solutions | None:
        try:
            return self._result(iterate, assessed(iterate, 256), False)
        except TensorTocError:  # it is not finite
            return None

    def _on_one_piece(self, *, persistent: bool, hurried: bool = False, guess: Guess | None = None) -> Answer:
        problem, chosen, tol = self._problem, self._degrees, self._tol
        refinement = Refinement(
            self._model, guess or self._guess, tol, self._budget, persistent, hurried and not persistent
        )
        try:
            outcome = refinement.adaptive() if chosen is None else refinement.at(degrees.counts_for(problem, chosen))
        except IllPosedLevel as failure:
            raise diagnosis.IllPosed(str(failure), self._best(failure.iterate)) from None
        except KrylovFailure:
            raise too_large(self._budget) from None
        iterate, quality = outcome.iterate, outcome.quality
        state = iterate.state if iterate.converged else self._guess.state(iterate.level)
        diagnosis.require_enough_conditions(iterate.level, state, solved=True)
        excess = diagnosis.excess(problem)
        if excess and (outcome.status == "diverged" or (outcome.status == "slow" and quality.error > 1e-3)):
            raise diagnosis.IllPosed(f"{excess} No solution that meets them all was found.", self._best(iterate))
        if outcome.status == "diverged":
            raise ConvergenceError(_divergence(outcome, refinement.reached), self._best(iterate))
        if self._model.jumps_with_state:
            self._model.require_no_lost_impulse(fixed=chosen is not None, solved=iterate.level.nodes(iterate.state))
        converged, wanted = _verdict(outcome, tol)[0], tol or _AT_A_GIVEN_DEGREE
        if not (persistent or converged or outcome.status == "resolved"):
            raise NeedsPieces(iterate)
        in_doubt = problem.axes and (doubtful(self._model, quality) or (chosen and quality.slow))
        if persistent and in_doubt and (converged or (chosen and quality.error < _NEAR_MISS * wanted)):
            nodes = list(map(Space.finished, iterate.level.spaces, iterate.level.split(iterate.state)))
            quality.error = self._checked(nodes, wanted)
        converged, doubt = _verdict(outcome, tol)
        return self._result(iterate, quality, converged), doubt


def _only_marches(evolution: Evolution) -> bool:
    """With all times at once, periodic conditions beyond the equations' order would be too many."""
    return bool(evolution.closed([]))


def _marches_first(evolution: Evolution, smooth: bool) -> bool:
    """Whether a march is likely to be quicker than solving for all times at once, or is the only way."""
    model, linear = evolution.model, evolution.model.problem.linear
    if model.rank == 1:  # a jump that depends on the state has no slope, and so passes for linear
        return not (smooth and linear) or model.problem.features.piecewise
    if evolution.bound and (model.jumps or model.problem.conflicting):  # a start with a jolt has no finite pressure
        return False
    return bool(evolution.gauges) or _only_marches(evolution) or not (smooth or (linear and len(evolution.walled) > 1))


def _verdict(outcome: Outcome, tol: float | None) -> tuple[bool, str | None]:
    """Whether the result has converged, and the warning that it needs."""
    quality, level = outcome.quality, outcome.iterate.level
    floor = 1e3 * rounding(level)
    default = {"given": _AT_A_GIVEN_DEGREE, "resolved": _ROUNDING_LIMITED, "slow": NEGLIGIBLE}[outcome.status]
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
    return False, (
        f"The solution is not resolved within the limits on time and memory: {found}. It has singular edges or "
        "corners, or fine detail, and pieces that follow them do not fit. Pass a tol that you can accept."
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

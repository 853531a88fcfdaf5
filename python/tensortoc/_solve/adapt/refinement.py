"""Solves on finer and finer levels, until the solution is resolved or the limits are reached."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Literal

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.preconditioner import has_structure
from tensortoc._solve.linalg.solver import KrylovFailure
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.model.problem import time_axis
from tensortoc._solve.nonlinear.conditioning import amplification, is_unsettled
from tensortoc._solve.nonlinear.newton import Iterate, newton, scales_of
from tensortoc._solve.nonlinear.search import Search
from tensortoc._solve.nonlinear.starts import Guess, held
from tensortoc._solve.numerics.polynomials import Range
from tensortoc._solve.numerics.tensors import EPS, Array

from . import degrees, diagnosis
from .drift import drifts
from .quality import Quality, assessed, compare, rounding

NEGLIGIBLE = 1e-10  # an error that is accepted, with no tol, where rounding error is out of reach
_MOST_ROUNDING = 1e-7  # larger tails are never taken for rounding error
_UNSETTLED = 0.2  # a relative change between two degrees at which neither means anything
_NEAR = 1e-2  # tails below this belong to a solution that has its shape
_WORTHWHILE_COUNTS = (250, 500)  # along one axis, and each of several; pieces are quicker than more
_WORTHWHILE_AT_A_CORNER, _CORNER_ORDER = 90, 4  # there the error falls as this power of the degree, or more slowly
_LEVELS_TO_DISAGREE = 3  # after which spare conditions that contradict the others have shown it
_WORK = 6e11  # for one solve at degrees of its own choice
_HURRIED_WORK, _HURRIED_STEPS = 2e10, 15  # with two axes, about what a march takes; and steps of Newton's method
_SLOW_WORK = 4e10  # once more work is seen to buy little


@dataclass
class Outcome:
    iterate: Iterate
    quality: Quality
    status: Literal["resolved", "given", "slow", "diverged"]


class IllPosedLevel(Exception):
    """The problem is ill-posed, for this reason."""

    def __init__(self, reason: str, iterate: Iterate) -> None:
        super().__init__(reason)
        self.iterate = iterate


class NeedsPieces(Exception):
    """One polynomial along each axis is the wrong space. `near` is a rough solution, if there is one.

    `axis` is the one along which it is worst, if that is known.
    """

    def __init__(self, near: Iterate | None, axis: int | None = None) -> None:
        super().__init__()
        self.near, self.axis = near, axis


class Refinement:
    """Unless it is `persistent`, it raises NeedsPieces as soon as a higher degree is seen to buy little.

    If it is `hurried`, a march stands by, and it does so too where Newton's method fails or a level would be dear.
    """

    def __init__(
        self,
        model: Piecewise,
        guess: Guess,
        tol: float | None,
        budget: WorkBudget,
        persistent: bool = True,
        hurried: bool = False,
    ) -> None:
        self._hurried = hurried
        self._model, self._persistent, problem = model, persistent, model.problem
        self._problem, self._guess, self._tol, self._budget = problem, guess, tol, budget
        self._search = Search(guess, budget)
        self._oversampled = self._fixed = False
        self._time = None if problem.linear else time_axis(problem)
        self.reached: tuple[str, float] | None = None  # the axis and place at which stepping along it ended

    def at(self, counts: Sequence[int]) -> Outcome:
        """The solution at given counts. A large nonlinear problem starts from its solutions at lower ones."""
        self._fixed, last = True, None
        ladder = degrees.ladder(self._problem, counts) if self._guess.empty and not self._problem.linear else []
        for lower in ladder:
            iterate = self._solved(self._level(lower), last)
            last = Outcome(iterate, assessed(iterate, 256), "given") if iterate.converged else last
        iterate, growth = self._regular(self._solved(self._level(counts), last))
        if not iterate.converged:
            return self._diverged(iterate)
        quality = assessed(iterate, 1024)
        quality.amplify(growth)
        if reason := diagnosis.inconsistency(iterate, quality, None):
            raise IllPosedLevel(reason, iterate)
        return Outcome(iterate, quality, "given")

    def adaptive(self) -> Outcome:
        problem = self._problem
        level = self._level(degrees.first_counts(problem))
        while level.box:  # the first level must hold the waves that could resonate and any fast growth, or the guess
            if problem.linear:
                jacobian = level.jacobian(np.zeros(level.size))
                wanted = degrees.wave_counts(level, jacobian)
                if len(level.box) == 1 and (time := time_axis(problem)):
                    wanted[0] = max(wanted[0], degrees.layer_count(level, jacobian, *time))
                    if not self._persistent and wanted[0] > _WORTHWHILE_COUNTS[0]:
                        raise NeedsPieces(None)
            else:
                tails = self._guess.tails(level) if level.size < 300 else None
                wanted = degrees.wanted_counts(level.counts, tails, self._guess.accuracy) if tails else []
            if not wanted or (counts := degrees.limited(problem, level.counts, wanted, True)) is None:
                break
            level = self._level(counts)
        try:
            outcome = self._refined(level, self._tol, self._solved, final=True)
        except KrylovFailure:
            lower = self._level(degrees.dense_counts(problem, level.counts))
            outcome = self._refined(lower, self._tol, self._solved, final=True)
        quality = outcome.quality
        if outcome.status == "slow" and min(quality.error, quality.change) > _UNSETTLED and not problem.features.rough:
            outcome.status = "diverged"
        return outcome

    def _level(self, counts: Sequence[int], box: Sequence[Range] | None = None) -> Level:
        level = Level(self._problem, counts, box, self._oversampled)
        if box is None:
            diagnosis.require_enough_conditions(level, np.zeros(level.size), solved=False)
        return level

    def _refined(
        self, level: Level, tol: float | None, solved: Callable[[Level, Outcome | None], Iterate], *, final: bool
    ) -> Outcome:
        """Unless it is `final`, this is one stage of a continuation: it is not diagnosed, and gives up early."""
        budget, best, failures = self._budget, None, 0
        history: list[tuple[Sequence[int], Sequence[float]]] = []
        while True:
            work, allowance = budget.work, _WORK
            try:
                iterate = solved(level, best)
            except KrylovFailure:
                if best is None:
                    raise
                counts = degrees.limited(self._problem, best.iterate.level.counts, level.counts, True)
                if counts is None or counts == list(level.counts):
                    return best
                level = self._level(counts, level.box)
                continue
            if iterate.converged:
                best = self._judged(iterate, best, tol, final)
                if final and not self._persistent and self._unsuited(best, [own for own, _ in history]):
                    tails = best.quality.tails
                    raise NeedsPieces(best.iterate if max(tails) < _NEAR else None, int(np.argmax(tails)))
                if best.status == "resolved":
                    return best
                level, quality = best.iterate.level, best.quality
                history.append((level.counts, quality.tails))
                wanted = degrees.wanted_counts(
                    level.counts, quality.tails, max((tol or 0) / 20, 2 * EPS, quality.noise)
                )
                if wanted == list(level.counts):
                    wanted = [(2 if quality.unexplained else 1.5) * count for count in level.counts]
                if tol is not None and final:  # only a higher degree shows whether a tail understates the error
                    pairs = zip(wanted, level.counts, quality.tails, strict=True)
                    wanted = [max(want, 1.25 * n + 8) if size > tol / 1000 else want for want, n, size in pairs]
                if len(level.box) > 1 and degrees.algebraic_order(history) is not None and tol is None:
                    if quality.error <= NEGLIGIBLE and not quality.unexplained:
                        return best
                    allowance = _SLOW_WORK
            else:
                if self._hurried and not self._problem.linear:
                    raise NeedsPieces(None)
                if final and (again := self._regular(iterate)[0]).converged:
                    level = again.level
                    continue
                if final and not self._persistent and not self.reached:
                    raise NeedsPieces(best.iterate if best and max(best.quality.tails) < _NEAR else None)
                failures += 1
                budget.say(f"degree {level.degrees}: no convergence")
                retry = failures <= (4 if len(level.box) == 1 else 2) - 2 * (not final) and not self.reached
                wanted = [(2 if len(level.box) < 3 else 1.5) * count if retry else count for count in level.counts]
            dense = len(level.box) < 2 or budget.prefers_dense or not has_structure(level)
            counts = degrees.limited(self._problem, level.counts, wanted, dense)
            ahead = (budget.work - work) * degrees.cost_ratio(
                self._problem, level.counts, counts or level.counts, dense
            )
            if self._hurried and (counts is None or budget.work + ahead > _HURRIED_WORK * 10 ** (len(level.box) - 2)):
                raise NeedsPieces(None)
            if (
                counts
                and best
                and iterate.converged
                and degrees.worst_axis_is_capped(level.counts, counts, best.quality.tails)
            ):
                return best
            if counts is None or budget.work + ahead > allowance * (3 if dense else 1):
                failed = best is None or (not iterate.converged and best.quality.error > 1e-3)
                return self._diverged(iterate) if best is None or failed else best
            level = self._level(counts, level.box)

    def _unsuited(self, outcome: Outcome, earlier: Sequence[Sequence[int]]) -> bool:
        quality, level = outcome.quality, outcome.iterate.level
        counts, first = level.counts, earlier[0] if earlier else level.counts
        if not counts or (outcome.status == "resolved" and not doubtful(self._model, quality)):
            return False
        if outcome.status != "resolved" and level.points > level.size and len(earlier) < _LEVELS_TO_DISAGREE:
            return False
        k = int(np.argmax(quality.tails))
        if self._hurried and earlier and quality.tails[k] > _NEAR / 10 and not level.problem.linear:
            return True
        if outcome.status == "resolved":
            return True
        if quality.algebraic and counts[k] > first[k] and quality.tails[k] < _NEAR:
            needed = counts[k] * (quality.error / (self._tol or NEGLIGIBLE)) ** (1 / _CORNER_ORDER)
            return needed > _WORTHWHILE_AT_A_CORNER or not _only_corners(self._model)
        needed = counts[k] * np.log(max(self._tol or 0, EPS)) / np.log(np.clip(quality.tails[k], 1e-300, 0.9))
        return bool(counts[k] > 2 * first[k] and needed > max(_WORTHWHILE_COUNTS[len(counts) > 1], 4 * first[k]))

    def _judged(self, iterate: Iterate, before: Outcome | None, tol: float | None, final: bool) -> Outcome:
        """The iterate's quality. Where a test for singularity needs an iteration, only a last level has one."""
        solver = iterate.solver
        cheap = solver is not None and (solver.dense or solver.direct)
        iterate, growth = self._regular(iterate) if final and cheap else (iterate, 0.0)
        level, quality = iterate.level, assessed(iterate, 16384 if final else 256, max(tol or 0, _MOST_ROUNDING))
        if before is not None:
            compare(quality, iterate, before.quality, before.iterate)
            if final and (reason := diagnosis.inconsistency(iterate, quality, before.iterate)):
                raise IllPosedLevel(reason, iterate)
        self._budget.say(
            f"degree {level.degrees}: {level.size:,} unknowns, {solver.method if solver else 'no step'}, "
            f"residual {quality.residual:.1e}, estimated error {quality.error:.1e}"
        )
        # A problem that is all but singular is only as nearly so as the degree is high. Until then no tol is safe.
        settled = not (cheap and before and is_unsettled(before.quality.growth, growth))
        resolved = _resolved(quality, before.quality if before else None, tol if settled else None, rounding(level))
        if final and not cheap and (resolved or before is None):
            again, growth = self._regular(iterate)
            if again is not iterate:
                return self._judged(again, before, tol, final)
        quality.amplify(growth)
        return Outcome(iterate, quality, "resolved" if resolved else "slow")

    def _diverged(self, iterate: Iterate) -> Outcome:
        iterate = self._search.nearest or iterate
        return Outcome(iterate, assessed(iterate, 256), "diverged")

    def _regular(self, iterate: Iterate) -> tuple[Iterate, float]:
        """The iterate and how much it magnifies rounding errors, if its Jacobian is regular.

        Collocation alone may be at fault where it is not, so least squares has a say, and its iterate is then returned.
        """
        level, linear = iterate.level, self._problem.linear
        suspect: Iterate | None = iterate
        if not (iterate.converged or linear):
            suspect = None if self.reached else self._search.always_singular(level)
        if suspect is None:
            return iterate, 0.0
        probe = amplification(suspect)
        if not probe.singular:
            return iterate, probe.worst
        excusable = np.isfinite(probe.growth) and not any(
            own.parts for own in drifts(level, *scales_of(suspect), level.counts)
        )
        if excusable and not level.oversampled and level.size <= self._budget.dense_limit // 2:
            self._oversampled = True
            other = self._level(level.counts, level.box)
            start = iterate.state if iterate.converged and not linear else self._guess.state(other)
            again = newton(other, start, self._budget)
            if again.converged and amplification(again).growth < 1e4:
                return again, 0.0
        diagnosis.require_enough_conditions(level, suspect.state, solved=True)
        raise IllPosedLevel(diagnosis.singular(suspect, probe), iterate)

    def _solved(self, level: Level, last: Outcome | None) -> Iterate:
        if self._problem.linear:
            iterate = newton(level, np.zeros(level.size), self._budget)
            if not iterate.converged:
                diagnosis.require_finite(level)
            return iterate
        diagnosis.require_finite(level)
        if self._hurried:
            start = self._guess.state(level) if last is None else level.carried(last.iterate.level, last.iterate.state)
            return newton(level, start, self._budget, _HURRIED_STEPS)

        def marched() -> Array | Iterate | None:
            time, self._time = self._time, None
            found = time and self._marched(*time)
            return level.carried(found.level, found.state) if found and self._fixed else found

        if last is None:
            return self._search.solved(level, None, False, marched)
        carried = level.carried(last.iterate.level, last.iterate.state)
        return self._search.solved(level, carried, max(last.quality.tails, default=0) < 0.1, marched)

    def _stage(self, nodes: Sequence[_core.Node], level: Level, before: Outcome | None) -> Iterate:
        if before is not None and max(before.quality.tails) < 0.01:
            return newton(level, level.carried(before.iterate.level, before.iterate.state), self._budget, 20)
        return newton(level, level.state_of(nodes) if nodes else self._guess.state(level), self._budget, 20)

    def _marched(self, k: int, forward: bool) -> Iterate | None:
        """Solves an initial-value problem over longer and longer parts of its axis, each from the one before."""
        problem = self._problem
        origin, end = problem.box[k] if forward else problem.box[k][::-1]
        done, stride, reached = 0.0, 0.125, origin
        counts: Sequence[int] = degrees.first_counts(problem)
        nodes: list[_core.Node] = []
        while stride > (done / 300 or 1e-7) and self._budget.work < _WORK / 2:
            share = min(done + stride, 1.0)
            place = end if share == 1 else origin + share * (end - origin)
            box = [(min(origin, place), max(origin, place)) if j == k else span for j, span in enumerate(problem.box)]
            self._budget.say(f"{problem.axes[k].name} up to {place:.6g}")
            outcome = self._refined(self._level(counts, box), 1e-4, partial(self._stage, nodes), final=False)
            if outcome.status != "resolved":
                stride = (share - done) / 4
                continue
            if share == 1:
                return outcome.iterate
            level, done, stride, reached = outcome.iterate.level, share, 1.5 * (share - done), place
            counts, nodes = (
                level.counts,
                held(level.nodes(outcome.iterate.state), problem.axis_nodes[k], place, forward),
            )
        if done:
            self.reached, self._search.exhausted = (problem.axes[k].name, reached), True
        return None


def _only_corners(model: Piecewise) -> bool:
    """Whether the formulas are smooth, so that the solution can be singular only where two faces meet."""
    return model.rank > 1 and not model.problem.features.rough and not model.powers


def doubtful(model: Piecewise, quality: Quality) -> bool:
    """Whether the estimate on one polynomial may understate its error, as it does where a formula is singular."""
    rough = model.problem.features.rough and (
        quality.unexplained or max(quality.tails, default=0.0) > 1e-13 or quality.residual > 1e-9
    )
    slow = quality.algebraic and max(quality.tails) > 100 * quality.noise
    return rough or (slow and not _only_corners(model)) or model.hides_detail


def _resolved(quality: Quality, before: Quality | None, tol: float | None, rounding: float) -> bool:
    """Whether the tolerance is met, or what is left is rounding error that a higher degree does not reduce."""
    worst = max(quality.tails, default=0.0)
    margin = 1 if quality.spread else 8  # an estimate from the spread has its own; one from the tails can be low
    if tol is not None and margin * quality.error <= tol and (before is not None or worst < 1e-13):
        return True
    if quality.unexplained:
        return False
    if worst <= max(16 * EPS, 2 * quality.noise):
        return True
    return before is not None and max(before.tails) / 2 < worst < max(1e-11, 300 * rounding)

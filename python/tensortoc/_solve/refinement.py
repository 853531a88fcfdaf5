"""Solves on finer and finer levels, until the solution is resolved or the limits are reached."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._errors import TensorTocError
from . import degrees, diagnosis
from .level import Level
from .linear import Effort, Stubborn
from .newton import Iterate, descended, misfit, newton
from .polynomials import EPS, Array, Range
from .preconditioner import has_structure
from .problem import Problem
from .quality import Quality, assessed, compare, rounding
from .starts import Guess, alternatives, held, time_axis

_WORK = 6e11  # for one solve at degrees of its own choice
_SLOW_WORK = 4e10  # once more work is seen to buy little
_SEARCH_SIZE = 1200  # unknowns, up to which other starts are tried


@dataclass
class Outcome:
    iterate: Iterate
    quality: Quality
    status: Literal["resolved", "given", "slow", "diverged"]


class Failure(Exception):
    """The problem is ill-posed, for this reason."""

    def __init__(self, reason: str, iterate: Iterate) -> None:
        super().__init__(reason)
        self.iterate = iterate


class Refinement:
    def __init__(self, problem: Problem, guess: Guess, tol: float | None, effort: Effort) -> None:
        self._problem, self._guess, self._tol, self._effort = problem, guess, tol, effort
        self._oversampled = False
        self._time = None if problem.linear else time_axis(problem)
        self._searches = 0
        self._nearest: tuple[float, Iterate] | None = None  # the best of the iterations that failed
        self.reached: tuple[str, float] | None = None  # the axis and place at which stepping along it ended

    def at(self, counts: Sequence[int]) -> Outcome:
        """The solution at given counts. A large nonlinear problem starts from its solutions at lower ones."""
        ladder = [list(counts)]
        while self._guess.empty and not self._problem.linear and degrees.unknown_count(self._problem, ladder[0]) > 2000:
            lower = [min(n, max(n // 2 | 1, m)) for n, m in zip(ladder[0], degrees.first_counts(self._problem), strict=True)]
            if lower == ladder[0]:
                break
            ladder.insert(0, lower)
        last: Outcome | None = None
        for own in ladder:
            iterate = self._solved(self._level(own, first=own is ladder[0]), last)
            if iterate.converged:
                last = Outcome(iterate, assessed(iterate, 1024), "given")
        iterate = self._regular(iterate)
        if not iterate.converged:
            return self._diverged(iterate)
        if last is None or last.iterate is not iterate:
            last = Outcome(iterate, assessed(iterate, 1024), "given")
        self._require_consistent(last)
        return last

    def adaptive(self) -> Outcome:
        level = self._level(degrees.first_counts(self._problem), first=True)
        while True:  # the first level must hold the guess, and the waves that could resonate
            wanted = degrees.wanted_counts(level.counts, self._guess.tails(level), 1e-3) if level.size < 300 else []
            if self._problem.linear:
                wanted = degrees.wave_counts(level, level.jacobian(np.zeros(level.size)))
            counts = degrees.limited(self._problem, level.counts, wanted, True) if wanted else None
            if counts is None:
                break
            level = self._level(counts)
        outcome = self._refined(level, self._tol, self._solved, final=True)
        if outcome.status == "slow" and outcome.quality.change > 0.2 and outcome.quality.error > 0.01:
            outcome.status = "diverged"
        return outcome

    def _level(self, counts: Sequence[int], box: Sequence[Range] | None = None, *, first: bool = False) -> Level:
        level = Level(self._problem, counts, box, self._oversampled)
        for row, equation in zip(self._problem.rows, level.equations, strict=True):
            if row.form.linear and not all(np.isfinite(values).all() for values in equation.data.values()):
                if not equation.linearised(level.split(np.zeros(level.size))).finite() or not np.isfinite(
                    equation.value(level.split(np.zeros(level.size)))
                ).all():
                    raise TensorTocError(f"The equation {row.equation!r} has terms that are not finite inside the box.")
        if first:
            diagnosis.require_enough_conditions(level, np.zeros(level.size), solved=False)
        return level

    def _refined(
        self, level: Level, tol: float | None, solved: Callable[[Level, Outcome | None], Iterate], *, final: bool
    ) -> Outcome:
        """Unless it is `final`, this is one stage of a continuation: it is not diagnosed, and gives up early."""
        effort, best, failures = self._effort, None, 0
        history: list[tuple[Sequence[int], Sequence[float]]] = []
        while True:
            work = effort.work
            try:
                iterate = solved(level, best)
            except Stubborn:
                if best is None:
                    raise
                return best
            solver = iterate.solver
            probed = final and solver is not None and (solver.dense or solver.direct or not iterate.converged)
            iterate = self._regular(iterate) if probed else iterate
            level, budget = iterate.level, _WORK
            if iterate.converged:
                outcome = Outcome(iterate, assessed(iterate, 16384 if final else 256), "slow")
                quality = outcome.quality
                if best is not None:
                    compare(quality, iterate, best.quality, best.iterate)
                effort.say(
                    f"degree {level.degrees}: {level.size:,} unknowns, {solver.method if solver else 'no step'}, "
                    f"residual {quality.residual:.1e}, estimated error {quality.error:.1e}"
                )
                if final and best is not None:
                    self._require_consistent(outcome, best)
                if _resolved(outcome, best, tol):
                    if final and not probed and self._regular(iterate) is not iterate:
                        level = self._level(level.counts)
                        continue
                    outcome.status = "resolved"
                    return outcome
                best = outcome
                history.append((level.counts, quality.tails))
                target = max((tol or 0) / 20, 2 * EPS, quality.noise)
                wanted = degrees.wanted_counts(level.counts, quality.tails, target)
                if wanted == list(level.counts):
                    wanted = [(2 if quality.unexplained else 1.3) * count for count in level.counts]
                order = degrees.algebraic_order(history) if quality.change < 0.2 and level.box else None
                reachable = tol is not None and order is not None and quality.error / 4**order < tol
                if order is not None and len(level.box) > 1 and not reachable:
                    budget = _SLOW_WORK
            else:
                failures += 1
                effort.say(f"degree {level.degrees}: no convergence")
                wanted = [(2 if len(level.box) < 3 else 1.5) * count for count in level.counts]
                if failures > (4 if len(level.box) == 1 else 2) - 2 * (not final) or self.reached:
                    wanted = list(level.counts)
            dense = len(level.box) < 2 or effort.prefers_dense or not has_structure(level)
            counts = degrees.limited(self._problem, level.counts, wanted, dense)
            if counts is not None:
                growth = degrees.unknown_count(self._problem, counts) / degrees.unknown_count(self._problem, level.counts)
                if effort.work + (effort.work - work) * growth ** (2.5 if dense else 1.3) < budget * (1 + 2 * dense):
                    level = self._level(counts, level.box)
                    continue
            if best is None or (not iterate.converged and best.quality.error > 1e-3):
                return self._diverged(iterate)
            return best

    def _diverged(self, iterate: Iterate) -> Outcome:
        iterate = self._nearest[1] if self._nearest else iterate
        return Outcome(iterate, assessed(iterate, 256), "diverged")

    def _regular(self, iterate: Iterate) -> Iterate:
        """The iterate, if its Jacobian is regular. Collocation alone may be at fault, so least squares has a say."""
        if not (iterate.converged or self._problem.linear):
            return iterate
        growth, moved = diagnosis.amplification(iterate)
        if growth < diagnosis.SINGULAR:
            return iterate
        level = iterate.level
        if not level.oversampled and level.size <= self._effort.dense_limit // 2 and np.isfinite(growth):
            self._oversampled = True
            other = self._level(level.counts, level.box)
            again = newton(other, iterate.state * (not self._problem.linear), self._effort)
            if again.converged and diagnosis.amplification(again)[0] < 1e4:
                return again
        diagnosis.require_enough_conditions(level, iterate.state, solved=True)
        raise Failure(diagnosis.singular(iterate, moved), iterate)

    def _require_consistent(self, outcome: Outcome, before: Outcome | None = None) -> None:
        reason = diagnosis.inconsistency(outcome.iterate, outcome.quality)
        if reason and (before is None or outcome.quality.residual > before.quality.residual / 2):
            raise Failure(reason, outcome.iterate)

    def _solved(self, level: Level, last: Outcome | None) -> Iterate:
        """The first solution that any start leads to; else the last failure."""
        if self._problem.linear:
            return newton(level, np.zeros(level.size), self._effort)
        for state in self._starts(level, last):
            iterate = state if isinstance(state, Iterate) else newton(level, state, self._effort)
            if iterate.converged:
                return iterate
            distance = misfit(level, iterate.state)
            if self._nearest is None or distance < self._nearest[0]:
                self._nearest = distance, iterate
        return iterate

    def _starts(self, level: Level, last: Outcome | None) -> Iterator[Array | Iterate]:
        """States to iterate from, in order of promise, or an iterate that is already a solution."""
        start = self._guess.state(level)
        if last is None:
            yield start
        else:
            carried = level.carried(last.iterate.level, last.iterate.state)
            yield from (carried, start) if max(last.quality.tails, default=0) < 0.1 else (start, carried)
        if self._time is not None:
            time, self._time = self._time, None
            if (marched := self._marched(*time)) is not None:
                fixed = self._effort.dense_limit == degrees.DENSE_LIMIT_GIVEN
                yield level.carried(marched.level, marched.state) if fixed else marched
        self._searches += 1
        if level.size <= _SEARCH_SIZE and not self.reached:
            yield descended(level, start, self._effort)
            if self._searches <= 2 and level.size <= _SEARCH_SIZE // 2:
                for other in alternatives(level, start):
                    yield other
                    if level.size <= 100:
                        yield descended(level, other, self._effort, 25)

    def _marched(self, k: int, forward: bool) -> Iterate | None:
        """Solves an initial-value problem over longer and longer parts of its axis, each from the one before."""
        problem = self._problem
        origin, end = problem.box[k] if forward else problem.box[k][::-1]
        done, stride = 0.0, 0.125
        last: Iterate | None = None
        for _ in range(200):
            share = min(done + stride, 1.0)
            place = end if share == 1 else origin + share * (end - origin)
            box = [(min(origin, place), max(origin, place)) if j == k else span for j, span in enumerate(problem.box)]
            counts = list(last.level.counts) if last else degrees.first_counts(problem)
            nodes = last and held(last.level.nodes(last.state), problem.axis_nodes[k], origin + done * (end - origin), forward)

            def solved(level: Level, before: Outcome | None, nodes: list | None = nodes) -> Iterate:  # type: ignore[type-arg]
                if before is not None and max(before.quality.tails) < 0.01:
                    return newton(level, level.carried(before.iterate.level, before.iterate.state), self._effort, 20)
                return newton(level, level.state_of(nodes) if nodes else self._guess.state(level), self._effort, 20)

            self._effort.say(f"{problem.axes[k].name} up to {place:.6g}")
            outcome = self._refined(self._level(counts, box), 1e-4, solved, final=False)
            if outcome.status == "resolved":
                if share == 1:
                    return outcome.iterate
                done, stride, last = share, 1.5 * (share - done), outcome.iterate
            else:
                stride = (share - done) / 4
            if stride < (done / 300 if last else 1e-7) or self._effort.work > _WORK / 2:
                break
        if last is not None:
            self.reached = problem.axes[k].name, origin + done * (end - origin)
        return None


def _resolved(outcome: Outcome, before: Outcome | None, tol: float | None) -> bool:
    """Whether the tolerance is met, or what is left is rounding error that a higher degree does not reduce."""
    quality, level = outcome.quality, outcome.iterate.level
    worst = max(quality.tails, default=0.0)
    if tol is not None and quality.error <= tol and (before is not None or worst < 1e-13):
        return True
    if quality.unexplained:
        return False
    if worst <= max(16 * EPS, 2 * quality.noise):
        return True
    flat = before is not None and worst > max(before.quality.tails) / 2
    return flat and math.isfinite(worst) and worst < max(1e-11, 300 * rounding(level))

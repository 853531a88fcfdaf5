"""`solve` for an initial-value problem: from a march to fields with a report, or to the reason why it fell short."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConvergenceError, TensorTocError
from tensortoc._expression.field import Field, apply
from tensortoc._expression.solution import Solution
from tensortoc._input.order import NO_AXES

from .adapt.diagnosis import IllPosed
from .adapt.pieces import DEFAULT_TOL
from .linalg.budget import WorkBudget
from .march import ordinary, partial, run
from .model.evolution import Evolution
from .model.forms import Form
from .numerics.tensors import Array
from .report import Findings, Sizes, SolveReport, excused_parts, reported

_LOST = 0.1  # a relative error that leaves no digit
_MISSED = 1e-7  # a relative gap in an equation that a typed initial state cannot excuse
_NARROW = 0.004  # of a piece
_MILD = 100  # slabs no narrower than this share of the axis would fit in one polynomial
_CAUSES = {
    "stuck": "It may blow up there, form a shock, leave the range of the equations, or chatter at a switch.",
    "large": "It has more detail there than one slab can hold. It may blow up, or form a shock. If not, raise tol.",
    "full": "Its result has reached the limit of {:,} coefficients. Go on from there on a new axis, or raise tol.",
}


def _narrow_ends(breaks: Array) -> Array:
    """The splines miss a given derivative by far more than a value. A narrow bump mends that with little change."""
    return np.union1d(breaks, breaks[[0, -1]] + (breaks[[1, -2]] - breaks[[0, -1]]) * _NARROW)


class Marched:
    """An `impatient` march gives up where it only crawls, since another method stands by."""

    def __init__(
        self, evolution: Evolution, guess: Sequence[_core.Node], tol: float | None, budget: WorkBudget, impatient: bool
    ) -> None:
        self._evolution, self._problem, self._budget = evolution, evolution.model.problem, budget
        if evolution.model.rank == 1:
            self._run = ordinary.march(evolution, guess, tol, budget)
        else:
            self._run = partial.march(evolution, guess, tol, budget, impatient)
        self.status, self.error, self.started = self._run.status, self._run.error, len(self._run.times) > 1
        self._broken = [self._problem.rows[r].form for r in evolution.bound]
        if len(self._problem.axes) == 1 and (broken := [form for form in self._broken if self._misses(form) > _MISSED]):
            self.status, self._broken = "start", broken
        elif self.status == "done" and evolution.spare_starts:
            gaps = [self._misses(form, self._splines.nodes) for form in evolution.spare_starts]
            if max(gaps) > 2 * self.error + (tol or DEFAULT_TOL) / 2:
                self.status, self._broken = "start", [evolution.spare_starts[np.argmax(gaps)]]
            self.error = max(self.error, *gaps)

    def _misses(self, form: Form, solved: Sequence[_core.Node] = ()) -> float:
        """A form's size at the start, relative to that of its terms. By default it is that of the initial state."""
        problem, evolution = self._problem, self._evolution
        axis, first = self._run.axis, self._run.times[0]
        fields = solved or [
            sum(
                (Field._of(own, NO_AXES) * (axis - first) ** j / math.factorial(j) for j, own in enumerate(nodes)),
                0 * axis,
            )._node
            for nodes in evolution.start
        ]
        roots = [form.node, *form.slopes, *(leaf.node for leaf in form.leaves)]
        roots = _core.with_unknowns(roots, [own.field._node for own in problem.unknowns], fields)
        gap, *rest = (_core.largest_value(own.at(axis._node, first)) for own in roots)
        sizes = [_core.largest_value(fields[c.unknown]) for c in form.calls()] if solved else rest[len(form.slopes) :]
        terms = sum(slope * size for slope, size in zip(rest, sizes, strict=False))
        return gap / terms if terms else 0.0 if gap < _MISSED else np.inf

    @property
    def unstable(self) -> bool:
        """Whether its digits were lost well before it ended."""
        run = self._run
        return run.lost_from is not None and run.share(run.lost_from) < 0.99 * run.share(run.times[-1])

    @property
    def mild(self) -> bool:
        widths, axis = np.abs(np.diff(self._run.times))[:-2], self._run.axis  # the last are cut to fit
        return self.status == "done" and bool((widths * _MILD > axis.hi - axis.lo).all())

    @cached_property
    def _splines(self) -> run.Splines:
        return self._run.splines()

    @cached_property
    def nodes(self) -> list[_core.Node]:
        """The unknowns, with their own constraints exact; or NaN past the time that was reached."""
        problem, (nodes, breaks, *_) = self._problem, self._splines
        if self.status == "done":
            reaches = breaks if len(breaks) == 1 else list(map(_narrow_ends, breaks))
            return [
                _core.locally_constrained(own.core, [reaches[k] for k in own.places], node) if own.core else node
                for own, node in zip(problem.unknowns, nodes, strict=True)
            ]
        axis, reached = self._run.axis, self._run.times[-1]
        known = axis <= reached if self._evolution.forward else axis >= reached
        return [apply("where", known, Field._of(node, problem.axes), np.nan)._node for node in nodes]

    def solutions(self, converged: bool) -> tuple[Solution[SolveReport], ...]:
        problem, splines = self._problem, self._splines
        residuals = dict(zip(self._evolution.rows, self._run.residuals(), strict=True))
        unknowns = [own.field._node for own in problem.unknowns]
        gaps = [
            residuals[r][0]
            if r in residuals
            else _core.largest_value(_core.with_unknowns([row.form.node], unknowns, splines.nodes)[0])
            for r, row in enumerate(problem.rows)
        ]
        residual = max(gap / (size or 1.0) for gap, size in residuals.values())
        pieces = tuple(tuple(map(float, own)) for own in splines.breaks)
        findings = Findings(self.error, residual, gaps, pieces, excused_parts(self._evolution.model))
        space, whole = Sizes(problem, splines.degrees, splines.size), self.status == "done"
        return reported(space, self.nodes, findings, converged, self._budget.iterations, "marching", whole)

    def _first_past(self, error: float) -> str:
        return f"{self._run.axis.name}={self._run.times[np.argmax(self._run.errors > error)]:.6g}"

    def shortfall(self, tol: float) -> str:
        lost = f", and no digit is left from {self._first_past(_LOST)} on" if self.error > _LOST else ""
        state = f"its estimated relative error passes {tol:.1e} at {self._first_past(tol)}"
        state += lost or f" and reaches {self.error:.1e}"
        if self._run.rough:
            return (
                f"The solution is singular, or changes faster than float64 can tell places apart: {state}. Pass a tol "
                "that you can accept."
            )
        return (
            f"The solution magnifies rounding errors, as a chaotic or unstable one does: {state}. Use a shorter range, "
            "or pass a tol that you can accept."
        )

    def failure(self) -> TensorTocError:
        problem, axis = self._problem, self._run.axis.name
        if self.status == "singular":
            names = ", ".join(
                own.name for own, n in zip(problem.unknowns, self._evolution.orders, strict=True) if not n
            )
            return IllPosed(
                f"The solution is not unique: the equations do not determine {names} at each {axis}. Only the "
                "differences of a pressure count, so fix its mean or its value at one place.",
                None,
            )
        if self.status == "start":
            named = {id(row.form): repr(row.equation) for row in problem.rows}
            broken = " and ".join(named.get(id(form), f"{form.node!r} == 0") for form in self._broken)
            return IllPosed(f"There is no solution: the initial state does not satisfy {broken}.", None)
        if self.status == "inconsistent":
            return IllPosed(
                "There is no solution: the equations and constraints are inconsistent. There are too many, or their "
                "data are not compatible (what flows into an incompressible fluid must flow out).",
                None,
            )
        cause = _CAUSES.get(self.status, _CAUSES["stuck"]).format(run.MOST_COEFFICIENTS)
        if self.unstable:
            lost = self._run.lost_from
            cause = f"It is unstable and magnifies small errors: no digit is left from {axis}={lost:.6g} on."
        solutions = self.solutions(False) if self.started else None
        return ConvergenceError(
            f"The solution could be followed only up to {axis}={self._run.times[-1]:.8g}. {cause}"
            + " This error's `best` holds the solution so far." * self.started,
            solutions,
        )

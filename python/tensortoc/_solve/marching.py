"""`solve` for an initial-value problem with one axis: slab by slab, until the global error meets the tolerance."""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConvergenceError
from tensortoc._expression.field import Field, apply
from tensortoc._expression.solution import Solution

from .adapt.first_mesh import first_mesh
from .adapt.marking import NOISE
from .adapt.pieces import DEFAULT_TOL
from .discrete.fields import HIGHEST_DEGREE
from .linalg.budget import WorkBudget
from .model.evolution import Evolution
from .model.piecewise import Piecewise
from .model.problem import Problem
from .numerics.tensors import Array
from .progress import progress_bar
from .report import Findings, SolveReport, reported

MOST_COEFFICIENTS = 20_000_000
_POINTS = (8, 14)  # on a slab: the least and the most
_FINEST = 1e-15  # a slab's tolerance when none is given
# Below rounding, a tolerance only makes small values count, which may grow later. This one counts them all.
_RELATIVE = 1e-300
_LOST = 0.1  # a relative error that leaves no digit
_MILD = 100  # slabs no narrower than this share of the axis would fit in one polynomial
_BURST_SECONDS, _LINE_SHARE = 0.05, 0.1


class _Space(NamedTuple):
    problem: Problem
    degrees: tuple[int, ...]
    size: int


class Marched:
    """One run over the axis, or over as much of it as could be followed."""

    def __init__(self, model: Piecewise, evolution: Evolution, stops: Array, local: float, budget: WorkBudget) -> None:
        self._problem, self._evolution, self._budget = model.problem, evolution, budget
        self._axis, most = model.problem.axes[0], min(_POINTS[1], HIGHEST_DEGREE + 1 - max(evolution.orders))
        self._points = min(max(math.ceil(3 - math.log10(local)), _POINTS[0]), most)
        self._run = run = _core.March(evolution.system, evolution.start, stops, local, self._points, MOST_COEFFICIENTS)
        self._advance()
        budget.iterations += run.factorisations
        self.status, self.breaks = run.status, run.breaks
        scales = run.peaks[np.cumsum([0, *(order + 1 for order in evolution.orders[:-1])])]
        errors = run.errors.reshape(-1, len(scales))
        self.errors = np.where(errors > 0, errors / scales, 0.0).max(axis=1)  # of each slab
        self.error = max(float(self.errors.max(initial=0.0)), NOISE) if self.status == "done" else np.inf
        budget.say(f"{run.slabs:,} slabs of {self._points} points: estimated error {self.error:.1e}")

    def _advance(self) -> None:
        run, axis, tries, said = self._run, self._axis, 4, 0.0
        with progress_bar(f"marching along {axis.name}") as show:
            while run.status == "running":
                begun = monotonic()
                run.advance(tries)
                tries *= 4 if monotonic() - begun < _BURST_SECONDS / 4 else 1
                share = abs(run.time - (axis.lo if self._evolution.forward else axis.hi)) / (axis.hi - axis.lo)
                show(share)
                if said + _LINE_SHARE < share < 1:
                    self._budget.say(f"  {axis.name}={run.time:.6g} after {run.slabs:,} slabs")
                    said = share

    @property
    def mild(self) -> bool:
        widths = np.abs(np.diff(self.breaks))[:-2]  # the last are cut to fit
        return self.status == "done" and bool((widths * _MILD > self._axis.hi - self._axis.lo).all())

    def nodes(self) -> list[_core.Node]:
        """The unknowns, with their own constraints exact."""
        step = 1 if self._evolution.forward else -1
        breaks, nodes = [self.breaks[::step].tolist()], []
        for i, (unknown, order) in enumerate(zip(self._problem.unknowns, self._evolution.orders, strict=True)):
            size = self._points + order
            series = self._run.coefficients(i).reshape(-1, size)[::step] * float(step) ** np.arange(size)
            node = _core.piecewise_field(series.ravel(), breaks, self._problem.axis_nodes)
            exact = unknown.core is not None and self.status == "done"
            nodes.append(_core.locally_constrained(unknown.core, breaks, node) if exact and unknown.core else node)
        return nodes

    def solutions(self, converged: bool) -> tuple[Solution[SolveReport], ...]:
        problem, nodes, orders = self._problem, self.nodes(), self._evolution.orders
        residuals = dict(zip(self._evolution.equations, self._run.residuals, strict=True))
        unknowns = [own.field._node for own in problem.unknowns]
        gaps = [
            residuals[r][0]
            if r in residuals
            else _core.largest_value(_core.with_unknowns([row.form.node], unknowns, nodes)[0])
            for r, row in enumerate(problem.rows)
        ]
        if self.status != "done":
            reached = apply("less_equal" if self._evolution.forward else "greater_equal", self._axis, self.breaks[-1])
            nodes = [apply("where", reached, Field._of(node, problem.axes), np.nan)._node for node in nodes]
        residual = max(gap / (size or 1.0) for gap, size in residuals.values())
        findings = Findings(self.error, residual, gaps, (tuple(np.sort(self.breaks).tolist()),))
        size = (len(self.breaks) - 1) * sum(self._points + order for order in orders)
        space = _Space(problem, (self._points + max(orders) - 1,), size)
        return reported(space, nodes, findings, converged, self._budget.iterations, "marching", self.status == "done")

    def _first_past(self, error: float) -> str:
        return f"{self._axis.name}={self.breaks[np.argmax(self.errors > error)]:.6g}"

    def shortfall(self, tol: float) -> str:
        lost = f", and no digit is left from {self._first_past(_LOST)} on" if self.error > _LOST else ""
        return (
            f"The solution magnifies rounding errors, as a chaotic or unstable one does: its estimated relative error "
            f"passes {tol:.1e} at {self._first_past(tol)}{lost or f' and reaches {self.error:.1e}'}. Use a shorter "
            "range, or pass a tol that you can accept."
        )

    def failure(self, listed: bool) -> ConvergenceError:
        solutions = self.solutions(False)
        cause = (
            f"Its result has reached the limit of {MOST_COEFFICIENTS:,} coefficients. Go on from there on a new axis, "
            "or pass a larger tol."
            if self.status == "full"
            else "It may blow up there, leave the range in which the equations are defined, or chatter at a switch."
        )
        return ConvergenceError(
            f"The solution could be followed only up to {self._axis.name}={self.breaks[-1]:.8g}. {cause} This error's "
            "`best` holds the solution so far.",
            solutions if listed else solutions[0],
        )


def march(model: Piecewise, evolution: Evolution, tol: float | None, budget: WorkBudget) -> Marched:
    """The best of a few runs. The tolerance of a slab falls until the global error meets `tol`, or stops falling."""
    wanted = tol or DEFAULT_TOL
    stops = first_mesh(model, wanted).breaks[0][:: 1 if evolution.forward else -1]
    local, runs = max(tol / 4, _FINEST) if tol else _FINEST, list[Marched]()
    while True:
        runs.append(found := Marched(model, evolution, stops, local, budget))
        if found.error <= wanted or found.status == "full" or local == _RELATIVE or _is_final(runs, local):
            return min(reversed(runs), key=lambda own: own.error)
        gain = min(wanted / found.error / 10, 0.01) if found.error < _LOST else 0.0
        local, runs = max(local * gain, _FINEST) if local > _FINEST else _RELATIVE, runs[-1:]


def _is_final(runs: Sequence[Marched], local: float) -> bool:
    """A run that gets stuck may have strayed from the solution, but not at the finest tolerance, or at the start."""
    return runs[-1].status == "stuck" and (local <= _FINEST or len(runs[-1].breaks) == 1)

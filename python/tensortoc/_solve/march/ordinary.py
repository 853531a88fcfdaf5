"""The march of ordinary differential and algebraic equations. Its loop is the core's."""

from __future__ import annotations

import math
from collections.abc import Sequence
from time import monotonic

import numpy as np

from tensortoc import _core
from tensortoc._solve.adapt.first_mesh import first_mesh
from tensortoc._solve.adapt.pieces import DEFAULT_TOL
from tensortoc._solve.discrete.fields import HIGHEST_DEGREE
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.model.evolution import Evolution, number
from tensortoc._solve.numerics.mesh import with_breaks
from tensortoc._solve.numerics.tensors import Array

from . import run
from .run import Run, Splines

_POINTS = (8, 14)  # on a slab: the least and the most
_FINEST = 1e-15  # a slab's tolerance when none is given
# Below rounding, a tolerance only makes small values count, which may grow later. This one counts them all.
_RELATIVE = 1e-300
_LOST = 0.1  # a relative error that says nothing of the tolerance that is needed
_BLIND_SLABS = 128  # at least, with a black box: their points are then within a thousandth of the axis
_BURST_SECONDS = 0.05


class OrdinaryRun(Run):
    def __init__(
        self,
        evolution: Evolution,
        system: _core.OdeSystem,
        start: Array,
        stops: Array,
        local: float,
        budget: WorkBudget,
    ) -> None:
        super().__init__(evolution, budget)
        most = min(_POINTS[1], HIGHEST_DEGREE + 1 - max(evolution.orders))
        self._points, self._tries = min(max(math.ceil(3 - math.log10(local)), _POINTS[0]), most), 4
        self._core = core = _core.March(system, start, stops, local, self._points, run.MOST_COEFFICIENTS)
        self._run()
        budget.iterations += core.factorisations
        scales = core.peaks[np.cumsum([0, *(order + 1 for order in evolution.orders[:-1])])]
        self.errors, self.times = core.take_errors(evolution.model.problem.shared(scales)), core.breaks
        budget.say(f"{core.slabs:,} slabs of {self._points} points: estimated error {self.error:.1e}")

    def _advance(self) -> tuple[float, int]:
        begun = monotonic()
        self._core.advance(self._tries)
        self._tries *= 4 if monotonic() - begun < _BURST_SECONDS / 4 else 1
        self.status = self._core.status
        return self._core.time, self._core.slabs

    def splines(self) -> Splines:
        (axis,), sizes = self.evolution.model.problem.axis_nodes, [self._points + n for n in self.evolution.orders]
        breaks = [self.times[:: 1 if self.evolution.forward else -1]]
        return Splines(self._core.take(axis), breaks, (max(sizes) - 1,), len(self.errors) * sum(sizes))

    def residuals(self) -> Sequence[tuple[float, float]]:
        return self._core.residuals


def _compiled(evolution: Evolution, guess: Sequence[_core.Node]) -> tuple[_core.OdeSystem, Array]:
    """The equations, and each derivative's first value; for the highest ones that is a guess."""
    problem, start, levels = evolution.model.problem, [], []
    (axis,), first = problem.axis_nodes, problem.box[0][not evolution.forward]
    for unknown, known, guessed in zip(problem.unknowns, evolution.start, guess, strict=True):
        start += [*map(number, known), 0.0 if known else number(guessed.at(axis, first))]
        levels.append([unknown.field._node.d(axis, j) for j in range(len(known) + 1)])
    return _core.OdeSystem([problem.rows[r].form.node for r in evolution.rows], axis, levels), np.array(start)


def march(evolution: Evolution, guess: Sequence[_core.Node], tol: float | None, budget: WorkBudget) -> Run:
    """The best of a few runs. The tolerance of a slab falls until the global error meets `tol`, or stops falling."""
    wanted, (system, start) = tol or DEFAULT_TOL, _compiled(evolution, guess)
    stops = first_mesh(evolution.model, wanted).breaks[0]
    if evolution.model.problem.features.opaque:
        stops = with_breaks(stops, np.linspace(stops[0], stops[-1], _BLIND_SLABS + 1))
    stops = stops[:: 1 if evolution.forward else -1]
    local, runs = max(tol / 4, _FINEST) if tol else _FINEST, list[Run]()
    while True:
        runs.append(found := OrdinaryRun(evolution, system, start, stops, local, budget))
        # A run that gets stuck may have strayed from the solution, but not at the finest tolerance, or at the start.
        final = found.status == "stuck" and (local <= _FINEST or len(found.times) == 1)
        if found.error <= wanted or found.status == "full" or local == _RELATIVE or final:
            return min(reversed(runs), key=lambda own: own.error)
        gain = min(wanted / found.error / 10, 0.01) if found.error < _LOST else 0.0
        local, runs = max(local * gain, _FINEST) if local > _FINEST else _RELATIVE, runs[-1:]

"""Refines a mesh until the error is within the tolerance.

The coefficients say where to refine. They do not certify the answer: that is done by solving again on a richer mesh,
and comparing the two solutions all over the box.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from tensortoc import _core
from tensortoc._errors import LimitError
from tensortoc._solve.discrete.fields import fields_of
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.discrete.space import on_grid
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.modes import MOST_MODES
from tensortoc._solve.linalg.pieces import PieceSolver
from tensortoc._solve.model.forms import Form
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.nonlinear.conditioning import is_unsettled
from tensortoc._solve.nonlinear.newton import Iterate, newton, scales_of
from tensortoc._solve.numerics.mesh import Mesh, Points
from tensortoc._solve.numerics.tensors import Array, joined, oriented

from . import marking
from .drift import drifts

DEFAULT_TOL = 1e-10
_CROSSED_MARGIN = 6.0  # where a kink runs through the cells, the richer mesh keeps nearly all of the error
_MOST_NOISE = 1e-6  # a solve whose corrections stall above this has lost an equation, and may be wholly wrong
_LEAST_POWER = 0.01
_WORK = 2e12  # for one solve, in operations of a matrix product: about half a minute
_MOST_UNKNOWNS, _MOST_DISSECTED = 3_000_000, 600_000  # the second where an axis is too long to be diagonalised
_USUAL_ORDER = 2  # coefficients on a piece beyond its points
# The richer mesh cuts each singular piece whose tail is above a share of the tolerance: the least that is cheap.
_ENRICHED, _SPARE_UNKNOWNS = (0, 1e-3, 0.03, 0.5), 30_000
_MOST_PIECES = 20_000  # along an axis, beyond those that the formulas and the user ask for
_FOLLOWED = (1e-4, 1e-2)  # the tails to which each stage of a continuation is refined, with one axis and with more
_FIRST_STEPS = (60, 20)  # of Newton's method before continuation, with one axis and with more
_STALLED = (
    0.03  # a tail that cutting does not lower echoes another axis' singularity, whose own may be this much smaller
)
_RETREAT = 4  # the factor by which a goal that needs too large a mesh is eased
_MOST_SOFTENING = 1e12


@dataclass
class Result:
    """`place` is where the error is largest. `limit` is what ended the refinement, if the tolerance did not."""

    iterate: Iterate
    scales: Array
    tails: list[marking.Tails]
    error: float = np.inf
    place: tuple[float, ...] = ()
    limit: Literal["", "size", "rounding", "newton"] = ""
    powers: list[Array] = field(default_factory=list)  # of the singularities, as far as refinement has measured them

    def __post_init__(self) -> None:
        self.powers = self.powers or [np.full(len(own.size), np.nan) for own in self.tails]

    def follow(self, coarser: Result | None) -> None:
        if coarser is not None and len(self.tails) > 1:
            meshes = self.level.mesh.breaks, self.tails, coarser.level.mesh.breaks, coarser.tails, coarser.powers
            self.powers = list(map(marking.measured_powers, *meshes))

    def finer_mesh(self, target: float, stalled: bool = False) -> Mesh:
        deep = max(target * _STALLED if stalled else target, marking.NOISE)
        return marking.refined(self.level, self.tails, max(target, marking.NOISE), self.powers, deep)

    @property
    def level(self) -> PieceLevel:
        level: PieceLevel = self.iterate.level
        return level

    @cached_property
    def nodes(self) -> list[_core.Node]:
        return fields_of(self.level, self.iterate.state)

    @cached_property
    def response(self) -> Array:
        """How far a smooth source of the size of the terms moves each unknown, relative to its scale."""
        level, solver, scales = self.level, self.iterate.solver, self.scales
        assert solver is not None
        sources = []
        for r, (operator, axis) in enumerate(zip(solver.jacobian, level.along, strict=True)):
            source = np.full(operator.shape, 0.0 if axis is not None else level.gains(operator) @ scales)
            for k, line in enumerate(level.equations[r].lines if axis is None else ()):
                lo, hi = level.box[k]
                source = source * (
                    oriented(np.exp((1 + k + r) * (line.places - lo) / (hi - lo)), k, source.ndim)
                    if source.shape[k] > 1
                    else 1
                )
            sources.append(source)
        return np.asarray(level.peaks(solver(joined(sources))) / scales)

    @property
    def worst(self) -> float:
        return max(float(own.size.max()) for own in self.tails)


def difference(nodes: Sequence[_core.Node], other: Result) -> tuple[float, tuple[float, ...]]:
    """The largest relative distance of fields from a solution, outside the excused parts, and its place."""
    level = other.level
    lines = [Points(line.breaks, line.pieces, line.points()) for line in level.samples()]
    middles = [(line.breaks[1:] + line.breaks[:-1])[line.pieces] / 2 for line in lines]
    values, worst = on_grid(nodes, level.problem.axis_nodes, lines), np.zeros([line.length for line in lines])
    for node, space, part, scale in zip(
        nodes, level.spaces, level.split(other.iterate.state), other.scales, strict=True
    ):
        np.maximum(worst, np.abs(values[node] - space.values(part, lines)) / scale, out=worst)
    worst = np.where(marking.excused(level, middles), 0.0, worst)
    index = np.unravel_index(worst.argmax(), worst.shape)
    place = tuple(float(line.places[i]) for line, i in zip(lines, index, strict=True))
    return float(np.nan_to_num(worst[index], nan=np.inf)), place


def _crosses_cells(found: Result) -> bool:
    """Whether much of the error lies at a kink that runs through the cells: one of a formula, or of a wave."""
    level = found.level
    orders = [sum(own.get(k, 0) for own in level.model.orders) for k in range(level.model.rank)]
    carries = any(kind != "gauss" and n == max(orders) for kind, n in zip(level.model.point_kinds, orders, strict=True))
    if len(orders) == 1 or not (carries or level.model.survey[2]):
        return False
    for own, breaks, switches in zip(found.tails, level.mesh.breaks, level.model.survey[0], strict=True):
        at_switch = np.isin(breaks, switches)
        if (own.algebraic & (own.size > found.worst / 10) & ~at_switch[1:] & ~at_switch[:-1]).any():
            return True
    return False


def _margin(found: Result, richer: Mesh) -> float:
    """The error over the change to the richer mesh.

    On n points, a piece of width h misses about (h / n^2)^a of the integral of s^(a - 1).
    """
    level, margins = found.level, [_CROSSED_MARGIN if _crosses_cells(found) else marking.MARGIN]
    for power in level.model.powers:
        before, after = (
            np.diff(mesh.breaks[power.axis])[marking.piece_beside(mesh, power)] / mesh.counts[power.axis] ** 2
            for mesh in (level.mesh, richer)
        )
        order = 1 + power.exponent
        kept = (after / before) ** max(order if order > 0 else order % 1, _LEAST_POWER)
        margins.append(marking.MARGIN * 0.75 / (1 - kept))
    return max(margins)


class PieceRefinement:
    def __init__(self, model: Piecewise, guess: Sequence[_core.Node], tol: float | None, budget: WorkBudget) -> None:
        self._model, self._guess, self._budget = model, guess, budget
        self._tol = tol or DEFAULT_TOL
        # With one axis, the last digits cost little.
        self._target = self._tol if tol or model.rank > 1 else marking.NOISE
        self._deadline, self._followed = budget.work + _WORK, _FOLLOWED[model.rank > 1]

    def _fits(self, mesh: Mesh, more: int = 0) -> bool:
        size = math.prod(mesh.pieces) * math.prod(count + more for count in mesh.counts) * len(self._guess)
        longest = max(n * (count + more + _USUAL_ORDER) for n, count in zip(mesh.pieces, mesh.counts, strict=True))
        most = _MOST_UNKNOWNS if len(mesh.pieces) == 1 or longest <= MOST_MODES else _MOST_DISSECTED
        added = max(n - len(own) for n, own in zip(mesh.pieces, self._model.survey[0], strict=True))
        return size <= most and added < _MOST_PIECES

    def level_on(self, mesh: Mesh, forms: Sequence[Form] | None = None) -> PieceLevel:
        if not self._fits(mesh):
            raise LimitError(
                f"A mesh of {' x '.join(f'{n:,}' for n in mesh.pieces)} pieces is too large: it may have "
                f"{_MOST_UNKNOWNS:,} unknowns, or {_MOST_DISSECTED:,} if one of several axes is very long. Use fewer "
                "breaks, switches or nodes of tables, or pass a larger tol."
            )
        return PieceLevel(self._model, mesh, forms)

    def solved(
        self, mesh: Mesh, last: Result | None, forms: Sequence[Form] | None = None, steps: int = 40
    ) -> Result | None:
        """None if Newton's method fails. Raises a LimitError if the mesh is too large."""
        level = self.level_on(mesh, forms)
        if self._model.problem.linear:
            start = np.zeros(level.size)
        else:
            start = level.state_of(self._guess) if last is None else level.carried(last.level, last.iterate.state)
        iterate = newton(level, start, self._budget, steps, PieceSolver)
        if not iterate.converged or iterate.solver is None or iterate.noise > _MOST_NOISE:
            self._budget.say(f"{mesh.pieces} pieces: no convergence")
            return None
        scales = level.scales(iterate.solver.jacobian, level.peaks(iterate.state))
        found = Result(iterate, scales, marking.tails_of(level, iterate.state, scales))
        found.follow(last)
        self._budget.say(
            f"{mesh.pieces} pieces of degree {level.degrees}: {level.size:,} unknowns, "
            f"{iterate.solver.method}, tail {found.worst:.1e}"
        )
        return found

    def _refined(self, found: Result, target: float, forms: Sequence[Form] | None = None) -> Result:
        """Until the tails are below the target, or a limit is met."""
        cost, stalled = 0.0, False
        while found.worst > (goal := max(target, marking.NOISE, found.iterate.noise)):
            mesh = found.finer_mesh(goal, stalled)
            found.limit = "rounding" if mesh.pieces == found.level.mesh.pieces else ""
            aim = goal
            while not (found.limit or self._affordable(mesh, found, cost)):  # take the best that can be certified
                aim *= _RETREAT
                mesh = found.finer_mesh(aim)
                found.limit = "size" if aim * _RETREAT > found.worst or mesh.pieces == found.level.mesh.pieces else ""
            if found.limit:
                break
            before = self._budget.work
            try:
                finer = self.solved(mesh, found, forms, 40 if forms is None else 12)
            except LimitError:
                found.limit = "size"
                break
            if finer is None:
                found.limit = "newton"
                break
            stalled = len(mesh.breaks) > 1 and 0.9 * found.worst < finer.worst < goal / _STALLED
            found, cost = finer, self._budget.work - before
        return found

    def _affordable(self, mesh: Mesh, last: Result, cost: float) -> bool:
        growth = math.prod(mesh.pieces) / math.prod(last.level.mesh.pieces)
        return self._fits(mesh, marking.RICHER) and self._budget.work + 2 * cost * growth < self._deadline

    def richer_mesh(self, found: Result, tol: float) -> Mesh:
        for share in _ENRICHED:
            mesh = marking.enriched(found.level, found.tails, share * tol)
            if found.level.size * (math.prod(mesh.pieces) / math.prod(found.level.mesh.pieces) - 1) < _SPARE_UNKNOWNS:
                break
        return mesh if self._fits(mesh) else marking.enriched(found.level, found.tails, np.inf)

    def certify(self, found: Result) -> None:
        """Sets its error, from the solution on a richer mesh."""
        try:
            richer = self.solved(self.richer_mesh(found, self._tol), found)
        except LimitError:
            richer, found.limit = None, "size"
        slow = max(float(own.size[own.algebraic].max(initial=0.0)) for own in found.tails)
        if richer is None:
            found.error, found.limit = max(100 * found.worst, 10 * self._tol), found.limit or "newton"
            worst = [int(own.size.argmax()) for own in found.tails]
            found.place = tuple(own[i : i + 2].mean() for own, i in zip(found.level.mesh.breaks, worst, strict=True))
            return
        change, found.place = difference(found.nodes, richer)
        found.error = max(_margin(found, richer.level.mesh) * change, slow, found.iterate.noise, marking.NOISE)
        # A problem that is all but singular is only as nearly so on a mesh as that mesh is good.
        if self._model.rank == 1 and is_unsettled(found.response.max(), richer.response.max()):
            found.error = max(found.error, 1.0)
        self._budget.say(f"estimated error {found.error:.1e}")

    def _damped(self, found: Result, target: float) -> Result:
        """Certified, once its mesh leaves no room for a hidden ripple."""
        level, jacobian = found.level, scales_of(found.iterate)[0]
        mesh = marking.following(level.mesh, drifts(level, jacobian, found.scales, level.mesh.counts))
        if mesh.pieces != level.mesh.pieces:
            try:
                graded = self.solved(mesh, found)
            except LimitError:
                graded, found.limit = None, "size"
            if graded is None:
                found.error, found.limit = np.inf, found.limit or "newton"
                return found
            found = self._refined(graded, target)
        self.certify(found)
        return found

    def adaptive(self, mesh: Mesh) -> Result | None:
        """None if no solution is found at all."""
        found = self.solved(mesh, None, steps=_FIRST_STEPS[self._model.rank > 1])
        found = found and self._refined(found, self._followed if not self._model.problem.linear else 1.0)
        if not self._model.problem.linear and (found is None or found.limit == "newton"):
            found = self._continued(mesh)
        target, best = self._target, None
        while found is not None:
            found = self._damped(self._refined(found, target), target)
            if found.error <= self._tol:
                found.limit = ""
                return found
            if (
                best is not None
                and found.error > best.error / 2
                and found.worst <= 100 * max(marking.NOISE, found.iterate.noise)
            ):
                found.limit = "rounding"
            limit, best = (
                found.limit,
                found if best is None or found.error < best.error or found.worst < best.worst / 10 else best,
            )
            target = min(target, found.worst) * min(max(self._tol / found.error / 2, 1e-3), 0.25)
            mesh = marking.deepened(self._model, found.finer_mesh(target), 1)
            mesh = marking.toward_powers(self._model, mesh, 8 * found.error / self._tol)
            if mesh.pieces == found.level.mesh.pieces:  # no tail shows the error that the richer mesh has shown
                mesh = mesh._replace(breaks=self.richer_mesh(found, self._tol).breaks)
            limit = limit or (
                "rounding"
                if mesh.pieces == found.level.mesh.pieces
                else "size"
                if self._budget.work > self._deadline
                else ""
            )
            try:
                found = None if limit else self.solved(mesh, found)
            except LimitError:
                found, limit = None, "size"
            best.limit = limit or "newton"
        return best

    def _continued(self, mesh: Mesh) -> Result | None:
        """Multiplies the highest derivatives by a factor that makes the problem mild, and brings it down to 1."""
        factor, found = 1.0, None
        while found is None or found.limit:
            factor *= 10
            if factor > _MOST_SOFTENING or self._budget.work > self._deadline:
                return None
            found = self._stage(mesh, None, factor)
        stride = 4.0
        while factor > 1:
            if stride < 1.01 or self._budget.work > self._deadline:
                return None
            following = self._stage(found.level.mesh, found, max(factor / stride, 1.0))
            if following is None or following.limit:
                stride = math.sqrt(min(stride, factor))
            else:
                found, factor, stride = following, max(factor / stride, 1.0), min(stride**1.3, 10.0)
        return found

    def _stage(self, mesh: Mesh, last: Result | None, factor: float) -> Result | None:
        self._budget.say(f"highest derivatives times {factor:.4g}")
        forms = self._model.softened(factor)
        found = self.solved(mesh, last, forms, 12)
        return found and self._refined(found, self._followed, forms)

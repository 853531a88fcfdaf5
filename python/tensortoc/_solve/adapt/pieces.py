"""Refines a mesh until the error is within the tolerance.

The coefficients say where to refine. They do not certify the answer: that is done by solving again on a richer mesh,
and comparing the two solutions all over the box.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tensortoc import _core
from tensortoc._errors import LimitError
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.pieces import PieceSolver
from tensortoc._solve.model.forms import Form
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.nonlinear.newton import Iterate, newton
from tensortoc._solve.numerics.mesh import Mesh, Points
from tensortoc._solve.numerics.tensors import EPS, Array

from . import marking

DEFAULT_TOL = 1e-10
HIGHEST_DEGREE = _core.limits["spline_degree"]
_MARGIN = 2.0  # on the change to the richer mesh, which so may keep half of the error
_ROUNDING = 64 * EPS  # a tail below this, relative to the solution, is noise
_WORK = 2e12  # for one solve, in operations of a matrix product: about half a minute
_MOST_UNKNOWNS = 3_000_000
# The richer mesh cuts each singular piece whose tail is above a share of the tolerance: the least that is cheap.
_ENRICHED, _SPARE_UNKNOWNS = (1e-3, 0.03, 0.5), 30_000
_MOST_PIECES = 20_000  # along an axis
_FOLLOWED = 1e-4  # the tails to which each stage of a continuation is refined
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

    @property
    def level(self) -> PieceLevel:
        return self.iterate.level

    @property
    def worst(self) -> float:
        return max(float(own.size.max()) for own in self.tails)


def counts_for(model: Piecewise, degrees: Sequence[int]) -> tuple[int, ...]:
    return tuple(degree + 1 - max(own.get(k, 0) for own in model.orders) for k, degree in enumerate(degrees))


def first_mesh(model: Piecewise, tol: float) -> Mesh:
    """A digit costs about one degree. Equations of a high order need a few points beyond their conditions."""
    degree = min(max(math.ceil(5 - 1.1 * math.log10(tol)), 8), HIGHEST_DEGREE if model.rank < 3 else 10)
    counts = tuple(max(count, 5) for count in counts_for(model, [degree] * model.rank))
    hidden = model.rank == 1 or model.problem.features.opaque
    mesh = Mesh(
        marking.first_breaks(model, tol / 10 if hidden else max(tol, 1e-5), 2000 if model.rank == 1 else 48), counts
    )
    # What the innermost piece cannot follow rings through its neighbours, and loses two digits in each.
    return marking.deepened(model, mesh, math.ceil(-math.log10(tol) / 2))


def difference(
    level: PieceLevel, state: Array, other: PieceLevel, other_state: Array, scales: Array
) -> tuple[float, tuple[float, ...]]:
    """The largest relative difference between two solutions, and its place. The other's breaks include the level's."""
    lines = other.samples()
    middles = [
        (breaks[1:] + breaks[:-1])[line.pieces] / 2 for breaks, line in zip(other.mesh.breaks, lines, strict=True)
    ]
    own = [
        Points(breaks, Points.at(breaks, middle).pieces, line.places)
        for breaks, middle, line in zip(level.mesh.breaks, middles, lines, strict=True)
    ]
    counted, worst = ~marking.excused(level, middles), np.zeros([line.length for line in lines])
    for i, (part, other_part) in enumerate(zip(level.split(state), other.split(other_state), strict=True)):
        gap = np.abs(level.spaces[i].values(part, own) - other.spaces[i].values(other_part, lines)) / scales[i]
        np.maximum(worst, gap * counted, out=worst)
    index = np.unravel_index(worst.argmax(), worst.shape)
    return float(np.nan_to_num(worst[index], nan=np.inf)), tuple(
        float(line.places[i]) for line, i in zip(lines, index, strict=True)
    )


class PieceRefinement:
    def __init__(self, model: Piecewise, guess: Sequence[_core.Node], tol: float | None, budget: WorkBudget) -> None:
        self._model, self._guess, self._budget = model, guess, budget
        self._tol = tol or DEFAULT_TOL
        # With one axis, the last digits cost little.
        self._target = self._tol if tol or model.rank > 1 else _ROUNDING
        self._deadline = budget.work + _WORK

    def solved(
        self, mesh: Mesh, last: Result | None, forms: Sequence[Form] | None = None, steps: int = 40
    ) -> Result | None:
        """None if Newton's method fails. Raises a LimitError if the mesh is too large."""
        if (
            math.prod(mesh.pieces) * math.prod(mesh.counts) * len(self._guess) > _MOST_UNKNOWNS
            or max(mesh.pieces) > _MOST_PIECES
        ):
            raise LimitError(
                f"A mesh has at most {_MOST_UNKNOWNS:,} unknowns, and {_MOST_PIECES:,} pieces along an axis."
            )
        level = PieceLevel(self._model, mesh, forms)
        if self._model.problem.linear:
            start = np.zeros(level.size)
        else:
            start = level.state_of(self._guess) if last is None else level.carried(last.level, last.iterate.state)
        iterate = newton(level, start, self._budget, steps, PieceSolver)
        if not iterate.converged or iterate.solver is None:
            self._budget.say(f"{mesh.pieces} pieces: no convergence")
            return None
        scales = level.scales(iterate.solver.jacobian, level.peaks(iterate.state))
        found = Result(iterate, scales, marking.tails_of(level, iterate.state, scales))
        self._budget.say(
            f"{mesh.pieces} pieces of degree {level.degrees}: {level.size:,} unknowns, {iterate.solver.method}, tail {found.worst:.1e}"
        )
        return found

    def _refined(self, found: Result, target: float, forms: Sequence[Form] | None = None) -> Result:
        """Until the tails are below the target, or a limit is met."""
        cost = 0.0
        while found.worst > (goal := max(target, _ROUNDING, found.iterate.noise)):
            mesh = marking.refined(found.level, found.tails, goal)
            growth = math.prod(mesh.pieces) / math.prod(found.level.mesh.pieces)
            found.limit = (
                "rounding" if growth == 1 else "size" if self._budget.work + 2 * cost * growth > self._deadline else ""
            )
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
            found, cost = finer, self._budget.work - before
        return found

    def certify(self, found: Result) -> None:
        """Sets its error, from the solution on a richer mesh."""
        for share in _ENRICHED:
            mesh = marking.enriched(found.level, found.tails, max(share * self._tol, _ROUNDING))
            if found.level.size * (math.prod(mesh.pieces) / math.prod(found.level.mesh.pieces) - 1) < _SPARE_UNKNOWNS:
                break
        try:
            richer = self.solved(mesh, found)
        except LimitError:
            richer, found.limit = None, "size"
        slow = max(float(own.size[own.algebraic].max(initial=0.0)) for own in found.tails)
        if richer is None:
            found.error, found.limit = max(100 * found.worst, 10 * self._tol), found.limit or "newton"
            return
        change, found.place = difference(
            found.level, found.iterate.state, richer.level, richer.iterate.state, found.scales
        )
        found.error = max(_MARGIN * change, slow, _ROUNDING)
        self._budget.say(f"estimated error {found.error:.1e}")

    def adaptive(self, mesh: Mesh) -> Result | None:
        """None if no solution is found at all."""
        found = self.solved(mesh, None, steps=20)
        found = found and self._refined(found, _FOLLOWED if not self._model.problem.linear else 1.0)
        if not self._model.problem.linear and (found is None or found.limit == "newton"):
            found = self._continued(mesh)
        target, best = self._target, None
        while found is not None:
            found = self._refined(found, target)
            self.certify(found)
            if found.error <= self._tol:
                found.limit = ""
                return found
            if (
                best is not None
                and found.error > best.error / 2
                and found.worst <= 100 * max(_ROUNDING, found.iterate.noise)
            ):
                found.limit = "rounding"
            limit, best = (
                found.limit,
                found if best is None or found.error < best.error or found.worst < best.worst / 10 else best,
            )
            target = min(target, found.worst) * min(max(self._tol / found.error / 2, 1e-3), 0.25)
            mesh = marking.deepened(self._model, marking.refined(found.level, found.tails, max(target, _ROUNDING)), 1)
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
        return found and self._refined(found, _FOLLOWED, forms)

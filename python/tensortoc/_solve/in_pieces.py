"""`solve` on a mesh: from a problem to fields with a report."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.solution import Solution

from .adapt import checks, marking
from .adapt.diagnosis import IllPosed
from .adapt.pieces import DEFAULT_TOL, HIGHEST_DEGREE, PieceRefinement, Result, counts_for, first_mesh
from .discrete.pieces import PieceLevel, PieceSpace
from .discrete.space import on_grid
from .linalg.budget import WorkBudget
from .model.piecewise import Piecewise
from .numerics.mesh import Mesh, reference_points, with_breaks
from .numerics.tensors import Array, largest
from .report import Findings, reported


def adaptive(model: Piecewise, guess: Sequence[_core.Node], tol: float | None, budget: WorkBudget) -> Result | None:
    """None if no mesh within the limits gives a solution."""
    try:
        return PieceRefinement(model, guess, tol, budget).adaptive(first_mesh(model, tol or DEFAULT_TOL))
    except LimitError:
        return None


def at_degree(
    model: Piecewise, guess: Sequence[_core.Node], degrees: Sequence[int], budget: WorkBudget
) -> Result | None:
    """On the breaks that the user gave, and no others. Its error is not set."""
    counts = counts_for(model, degrees)
    for axis, count, degree in zip(model.problem.axes, counts, degrees, strict=True):
        if count < 1:
            raise TensorTocError(f"The degree along {axis.name} must be at least {degree + 1 - count}, not {degree}.")
    breaks = tuple(with_breaks(np.array(span), model.given.get(k, [])) for k, span in enumerate(model.problem.box))
    return PieceRefinement(model, guess, None, budget).solved(Mesh(breaks, counts), None)


def distance(reference: Result, nodes: Sequence[_core.Node]) -> float:
    """A bound on the relative error of other fields, from a solution whose own error is known."""
    level, lines = reference.level, reference.level.samples()
    counted = ~marking.excused(level, [line.places for line in lines])
    values = on_grid(nodes, level.problem.axis_nodes, lines)
    exact = on_grid(own := fields_of(level, reference.iterate.state), level.problem.axis_nodes, lines)
    gaps = [
        largest((values[a] - exact[b]) * counted) / scale
        for a, b, scale in zip(nodes, own, reference.scales, strict=True)
    ]
    return 1.25 * max(gaps) + reference.error  # the largest gap may lie between the samples


def _field(level: PieceLevel, space: PieceSpace, part: Array) -> _core.Node:
    places, breaks = space.unknown.places, level.mesh.breaks
    axes = [level.problem.axis_nodes[k] for k in places]
    if not places:
        return _core.Node(part.item())
    if all(len(breaks[k]) == 2 for k in places):
        return _core.series(
            [("chebyshev", *level.box[k], ()) for k in places],
            part.reshape([space.shape[k] for k in places]),
            axes,
            0.0,
        )
    if max(space.sizes.values()) > HIGHEST_DEGREE + 1:  # on parts that each hold half a wave, a spline's degree will do
        breaks = tuple(
            np.unique(level.on_pieces(k, "lobatto", n + 1).places)
            if (n := space.sizes.get(k, 0)) > HIGHEST_DEGREE + 1
            else own
            for k, own in enumerate(breaks)
        )
        finer = PieceSpace(
            space.unknown, {k: min(n, HIGHEST_DEGREE + 1) for k, n in space.sizes.items()}, Mesh(breaks, ())
        )
        space, part = finer, finer.resampled(space, part)
    return _core.piecewise_field(
        part.reshape([space.shape[k] for k in places]), [breaks[k].tolist() for k in places], axes
    )


def fields_of(level: PieceLevel, state: Array) -> list[_core.Node]:
    """The unknowns, each changed next to its faces so that it meets its own constraints exactly."""
    nodes = []
    for space, part in zip(level.spaces, level.split(state), strict=True):
        node, reaches = _field(level, space, part), []
        for k, size in space.sizes.items():
            breaks = level.mesh.breaks[k]
            inset = (breaks[-1] - breaks[0]) * (1 + reference_points("lobatto", size)[1]) / 2
            reaches.append(
                breaks.tolist() if len(breaks) > 2 else [breaks[0], breaks[0] + inset, breaks[1] - inset, breaks[1]]
            )
        nodes.append(
            node if space.unknown.core is None else _core.locally_constrained(space.unknown.core, reaches, node)
        )
    return nodes


def solutions(found: Result, converged: bool, budget: WorkBudget) -> tuple[Solution, ...]:
    level, names = found.level, [axis.name for axis in found.level.problem.axes]
    gaps = checks.residuals(found)
    findings = Findings(
        error=found.error,
        residual=max(gap / size for gap, size in gaps),
        gaps=[gap for gap, _ in gaps],
        pieces=tuple(tuple(own.tolist()) for own in level.mesh.breaks),
        excused=tuple({names[k]: span for k, span in sorted(jump.ranges.items())} for jump in level.model.jumps),
    )
    method = found.iterate.solver.method if found.iterate.solver else "none"
    return reported(level, fields_of(level, found.iterate.state), findings, converged, budget.iterations, method)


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
    if found.limit == "rounding":
        if found.worst > found.error / 1000:
            return f"The solution is singular, or changes faster than float64 can tell places apart: {state}. Move that place to 0, where numbers lie closer, or pass a tol that you can accept."
        return f"Rounding error limits the solution, since the problem is ill-conditioned: {state}."
    if found.limit == "newton":
        return f"Newton's method did not converge on a finer mesh: {state}. Pass a tol that you can accept, or a guess that is nearer."
    cause = (
        "A jump, kink or front runs along a curve, which pieces that follow the axes resolve slowly"
        if model.survey[2]
        else "It has more detail than fits, as it does where a front or a kink moves across the axes"
    )
    return f"The solution is not resolved within the limits on time and memory: {state}. {cause}. Pass a tol that you can accept."

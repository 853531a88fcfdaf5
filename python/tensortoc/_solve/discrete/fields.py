"""A solution on a mesh, as fields."""

from __future__ import annotations

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.mesh import Mesh, reference_points
from tensortoc._solve.numerics.tensors import Array

from .pieces import PieceLevel, PieceSpace

HIGHEST_DEGREE: int = _core.limits["spline_degree"]


def _within_splines(level: PieceLevel, space: PieceSpace, part: Array) -> tuple[PieceSpace, Array]:
    """On parts that each hold half a wave, a spline's degree will do for any polynomial."""
    most, sizes = HIGHEST_DEGREE + 1, space.sizes
    if all(n <= most for n in sizes.values()) or all(level.mesh.pieces[k] == 1 for k in sizes):
        return space, part
    breaks = tuple(
        np.unique(level.on_pieces(k, "lobatto", sizes[k] + 1).places) if sizes.get(k, 0) > most else own
        for k, own in enumerate(level.mesh.breaks)
    )
    finer = PieceSpace(space.unknown, {k: min(n, most) for k, n in sizes.items()}, Mesh(breaks, ()))
    return finer, finer.resampled(space, part)


def _field(level: PieceLevel, space: PieceSpace, part: Array) -> _core.Node:
    places, breaks = space.unknown.places, space.mesh.breaks
    if not places:
        return _core.Node(part.item())
    axes, part = [level.problem.axis_nodes[k] for k in places], part.reshape([space.shape[k] for k in places])
    if all(len(breaks[k]) == 2 for k in places):
        return _core.series([("chebyshev", *level.box[k], ()) for k in places], part, axes, 0.0)
    builder = _core.PiecewiseBuilder([breaks[k].tolist() for k in places], [space.sizes[k] for k in places])
    builder.append(part)
    return builder.take(axes)


def fields_of(level: PieceLevel, state: Array) -> list[_core.Node]:
    """The unknowns, each changed next to its faces so that it meets its own constraints exactly."""
    nodes = []
    for space, part in zip(level.spaces, level.split(state), strict=True):
        space, part = _within_splines(level, space, part)
        node, reaches = _field(level, space, part), []
        for k, size in space.sizes.items():
            breaks = space.mesh.breaks[k]
            inset = (breaks[-1] - breaks[0]) * (1 + reference_points("lobatto", size)[1]) / 2
            reaches.append(
                breaks.tolist() if len(breaks) > 2 else [breaks[0], breaks[0] + inset, breaks[1] - inset, breaks[1]]
            )
        nodes.append(
            node if space.unknown.core is None else _core.locally_constrained(space.unknown.core, reaches, node)
        )
    return nodes

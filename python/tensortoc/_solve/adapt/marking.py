"""Where a mesh is too coarse, and how to cut it there. solve/marking.hpp decides that along each axis."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.model.powers import Power
from tensortoc._solve.numerics.mesh import Mesh
from tensortoc._solve.numerics.tensors import Array, oriented, transformed

from .drift import Drift

GRADING, NOISE, NARROWEST, MARGIN = (_core.marking[name] for name in ("grading", "noise", "narrowest", "margin"))
RICHER, _TAIL = int(_core.marking["richer"]), int(_core.marking["tail_length"])
_MOST_POWER_LAYERS = 120  # added toward one point in one step
_NONE = np.zeros(0)


class Tails(NamedTuple):
    """For each piece of one axis, in the cell where it is worst."""

    size: Array  # of what lies beyond the last coefficients, relative to the solution
    fall: Array  # the ratio of the last coefficients to those of half the degree
    side: Array  # -1 or 1 if the high degrees gather at one end, else 0
    singular: Array  # 1 if they fall as a power of the degree, else 0

    @property
    def algebraic(self) -> Array:
        return self.singular > 0


def excused(level: PieceLevel, lines: Sequence[Array], share: float = 1.0) -> Array:
    """On a grid, whether a point lies in the neighbourhood of a jump in the data, shrunk to a share of its width."""
    found = np.zeros((1,) * len(lines), bool)
    for jump in level.model.jumps:
        first, second = (
            oriented(np.abs(lines[k] - at) <= share * np.abs(np.subtract(jump.ranges[k], at)).max(), k, len(lines))
            for k, at in jump.place.items()
        )
        found = found | (first & second)
    return found


def _cuts(level: PieceLevel, k: int) -> _core.Cuts:
    return _core.Cuts(level.mesh.breaks[k], level.model.survey[0][k], len(level.box) == 1)


def tails_of(level: PieceLevel, state: Array, scales: Array) -> list[Tails]:
    rank, pieces = len(level.box), level.mesh.pieces
    # The outermost excused cells count, since their error reaches their neighbours.
    counted = ~excused(level, [(own[1:] + own[:-1]) / 2 for own in level.mesh.breaks], GRADING)
    found = [Tails(*np.zeros((4, count))) for count in pieces]
    for space, part, scale in zip(level.spaces, level.split(state), scales, strict=True):
        for k, size in space.sizes.items():
            # Series along this axis, on the lines through the points of the others.
            steps = [(j, level.on_pieces(j, "gauss", n).matrix(n)) for j, n in space.sizes.items() if j != k]
            cells = space.by_cell(transformed(part, steps))
            if len(space.sizes) == rank and not counted.all():
                cells = cells * counted.reshape([n for length in counted.shape for n in (length, 1)])
            lines = np.moveaxis(cells, (2 * k, 2 * k + 1), (0, -1))
            last = np.abs(lines[..., max(size - _TAIL, 1) :]).sum(axis=-1).reshape(pieces[k], -1)
            worst = lines[np.arange(pieces[k]), *np.unravel_index(last.argmax(axis=1), (1, *lines.shape[1:-1]))[1:]]
            tails = _cuts(level, k).tails(worst, scale)
            found[k] = Tails(*np.where(tails[0] > found[k].size, tails, found[k]))
    return found


def cut(breaks: Array, places: Sequence[Array], knots: Array = _NONE) -> Array:
    """With the places as breaks too, each moved to a table's nearest knot, unless rounding leaves no room for it."""
    return _core.cut(breaks, np.concatenate([_NONE, *places]), knots)


def measured_powers(breaks: Array, tails: Tails, coarser: Array, before: Tails, known: Array) -> Array:
    """For each piece, the power of its width that its tail has followed since a coarser mesh; NaN if unknown."""
    parents = np.searchsorted(coarser, (breaks[1:] + breaks[:-1]) / 2) - 1
    shrunk = np.diff(breaks) / np.diff(coarser)[parents]
    seen = (shrunk < GRADING) & before.algebraic[parents] & (before.side[parents] == tails.side)
    return np.asarray(np.where(seen, np.log(tails.size / before.size[parents]) / np.log(shrunk), known[parents]))


def refined(level: PieceLevel, tails: Sequence[Tails], target: float, powers: Sequence[Array], deep: float) -> Mesh:
    """Cuts the pieces whose tails are too large. `deep` is the target of the singular ends."""
    worst = max(own.size.max() for own in tails)
    breaks = (
        _cuts(level, k).refined(own, level.degrees[k], target, deep, worst, powers[k], level.model.knots[k])
        for k, own in enumerate(tails)
    )
    return level.mesh._replace(breaks=tuple(breaks))


def deepened(model: Piecewise, mesh: Mesh, count: int) -> Mesh:
    """With more layers toward each jump in the data, whose own cells no tail speaks for."""
    breaks = list(mesh.breaks)
    for k, place in {pair for jump in model.jumps for pair in jump.place.items()}:
        at = int(np.abs(breaks[k] - place).argmin())
        sides = [(at - 1, 1)] * (at > 0) + [(at, -1)] * (at + 1 < len(breaks[k]))
        breaks[k] = cut(breaks[k], [_core.layers(breaks[k], piece, side, [GRADING] * count) for piece, side in sides])
    return mesh._replace(breaks=tuple(breaks))


def piece_beside(mesh: Mesh, power: Power) -> int:
    return int(np.abs(mesh.breaks[power.axis] - power.place).argmin()) - (power.side < 0)


def toward_powers(model: Piecewise, mesh: Mesh, gain: float) -> Mesh:
    """With the layers that leave out less of each unbounded power's integral, by a factor."""
    for power in model.polluting:
        k, breaks = power.axis, list(mesh.breaks)
        degree = 2 * mesh.counts[k]  # that Gauss's points integrate
        ratios = _core.layer_ratios(gain, 1 + power.exponent, degree, _MOST_POWER_LAYERS)
        breaks[k] = cut(breaks[k], [_core.layers(breaks[k], piece_beside(mesh, power), -power.side, ratios)])
        mesh = mesh._replace(breaks=tuple(breaks))
    return mesh


def following(mesh: Mesh, drifts: Iterable[Drift]) -> Mesh:
    breaks = list(mesh.breaks)
    for k, side, rate, order, _ in drifts:
        breaks[k] = _core.toward_layer(breaks[k], side, rate, mesh.counts[k], order)
    return mesh._replace(breaks=tuple(breaks))


def enriched(level: PieceLevel, tails: Sequence[Tails], least: float) -> Mesh:
    """A mesh on which the error is far smaller: of higher degree, and cut at the slow tails that exceed `least`."""
    breaks = tuple(_cuts(level, k).enriched(own, least) for k, own in enumerate(tails))
    return deepened(level.model, Mesh(breaks, tuple(count + RICHER for count in level.mesh.counts)), 1)

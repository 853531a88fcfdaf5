"""Where a mesh is too coarse, by how the coefficients fall on each piece, and how to cut it there."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.model.powers import Power
from tensortoc._solve.numerics.mesh import Mesh
from tensortoc._solve.numerics.tensors import EPS, Array, oriented, transformed

GRADING = 0.3  # a layer's width over that of the next, which polynomials of these degrees bridge at little loss
RICHER, _CHECK_LAYERS = 2, 4  # degrees, and layers at a singular end
NOISE = 64 * EPS  # a tail below this, relative to the solution, is rounding error
_TAIL = 3  # the last coefficients of a piece: enough that parity cannot hide them
_ALIASED = 4  # the error of collocation, over that of leaving out the higher degrees
_ONE_SIDED = 3  # the high degrees are this much larger at one end of a piece if the trouble lies at that end
_ALGEBRAIC = 3e-3  # coefficients that fall by less over the upper half of the degrees do so as a power
_RINGING = 10  # a slow tail that points to a neighbour this much worse is that neighbour's echo
_STEEPEST, _LOPSIDED = 0.08, 0.35  # ratios of widths: for a layer that needs no digits, and beside a near singularity
_SPARE = 5  # a layer is made for a tail this much below the target, since mending it doubles the pieces
_TRIAL_LAYERS, _MOST_LAYERS, _MOST_POWER_LAYERS = 2, 10, 120  # added toward one point in one step
_MOST_POWER = 4  # a tail that falls faster has left a layer behind, and is no singularity's
# A piece that is this much better than the worst waits, since its tail may only be the worst one's error. Along the
# other axes that error leaves layers at the faces, which are hardly smaller than itself.
_WITHIN_AXIS, _WITHIN_MESH = 1e-4, 0.03
NARROWEST = 2e4 * EPS  # of a piece over its distance from zero: its points are then known to three digits
_DEEPEST = 1e-60  # of a piece at zero over its axis: its fifth power is still a normal number
_LEAST_SHARE = 0.03  # of the last coefficients, that the error is taken for however fast they fall


class Tails(NamedTuple):
    """For each piece of one axis, in the cell where it is worst."""

    size: Array  # of what lies beyond the last coefficients, relative to the solution
    fall: Array  # the ratio of the last coefficients to those of half the degree
    side: Array  # -1 or 1 if the high degrees gather at one end, else 0
    singular: Array  # 1 if they fall as a power of the degree, else 0

    @property
    def algebraic(self) -> Array:
        return self.singular > 0

    @property
    def echoes(self) -> Array:
        beside = np.pad(self.size, 1)[1 + np.arange(len(self.size)) + self.side.astype(int)]
        return np.asarray(self.algebraic & (beside > _RINGING * self.size))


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


def _is_layer(breaks: Array, side: Array, switches: Array) -> Array:
    """Whether the trouble lies beyond a piece's end, in the narrower pieces that it leads to."""
    widths, index = np.diff(breaks), np.arange(len(side))
    beside = np.pad(widths, 1, constant_values=np.inf)[1 + index + side.astype(int)]
    return np.asarray((beside < widths * GRADING) & ~np.isin(breaks[index + (side > 0)], switches))


def _graded_side(breaks: Array, switches: Array) -> Array:
    """For a narrow piece that ends at a switch or a face, the side on which it does; else 0."""
    touches = np.isin(breaks, switches).astype(float)
    return np.asarray(np.diff(touches) * (np.diff(breaks) < _STEEPEST * (breaks[-1] - breaks[0])))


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
            last, half = np.abs(lines[..., max(size - _TAIL, 1) :]).sum(axis=-1).reshape(pieces[k], -1), size // 2 - 1
            worst = lines[np.arange(pieces[k]), *np.unravel_index(last.argmax(axis=1), (1, *lines.shape[1:-1]))[1:]]
            last = last.max(axis=1)
            fall, upper = last / np.abs(worst[:, half : half + _TAIL]).sum(axis=1), worst[:, size // 3 :]
            left, right = np.abs([upper @ (-1.0) ** np.arange(upper.shape[1]), upper.sum(axis=1)])
            side = (right > _ONE_SIDED * left).astype(float) - (left > _ONE_SIDED * right)
            breaks, switches = level.mesh.breaks[k], level.model.survey[0][k]
            if rank > 1:  # the worst line may pass a corner at a distance, and so not show on which side that lies
                side = np.where((side == 0) & (fall > _ALGEBRAIC), _graded_side(breaks, switches), side)
            singular = (fall > _ALGEBRAIC) & ~_is_layer(breaks, side, switches)
            ahead = np.nan_to_num(fall) ** (_TAIL / max(size - _TAIL - half, 1))  # of the next coefficients to the last
            tail = last / scale * np.where(singular, size / _TAIL, np.clip(_ALIASED * ahead, _LEAST_SHARE, 1))
            worse = tail > found[k].size
            found[k] = Tails(*np.where(worse, [tail, fall, side, singular], found[k]))
    return found


def _splittable(breaks: Array, places: Array) -> Array:
    after = np.clip(np.searchsorted(breaks, places), 1, len(breaks) - 1)
    room = np.minimum(places - breaks[after - 1], breaks[after] - places)
    return np.compress(room > np.maximum(NARROWEST * np.abs(places), _DEEPEST * (breaks[-1] - breaks[0])), places)


def layers(breaks: Array, piece: int, side: float, ratios: Sequence[float]) -> Array:
    """Breaks that grade a piece toward one of its ends. Each leaves that ratio of the width before."""
    end, other = breaks[piece : piece + 2][:: -1 if side > 0 else 1]
    return np.asarray(end + (other - end) * np.cumprod(ratios))


def _power(fall: float) -> float:
    """Beside a singularity s^a, the coefficients fall as k^-(2a + 1). With hardly any fall, it is not yet seen."""
    return max((-math.log2(fall) - 1) / 2, 0.5) if fall < 0.3 else 1.0


def _ratios(excess: float, power: float, degree: int, most: int = _MOST_LAYERS) -> list[float]:
    """The fewest layers that bring the error beside s^power down by a factor, and meet the same bound themselves.

    On [r, 1] the coefficients fall as ((1 - sqrt r) / (1 + sqrt r))^k. So deep layers, which need few digits, may be
    wide apart.
    """
    ratios: list[float] = []
    while excess > 1 and len(ratios) < most:
        rate = (_SPARE * excess) ** (1 / (degree - _TAIL))
        ratios.append(min(max(((rate - 1) / (rate + 1)) ** 2, _STEEPEST), 0.5))
        excess *= ratios[-1] ** power
    return ratios


def cut(breaks: Array, places: Sequence[Array]) -> Array:
    """With the places as breaks too, but for those that would leave a piece narrower than rounding allows."""
    return np.union1d(breaks, _splittable(breaks, np.concatenate([np.zeros(0), *places])))


def measured_powers(breaks: Array, tails: Tails, coarser: Array, before: Tails, known: Array) -> Array:
    """For each piece, the power of its width that its tail has followed since a coarser mesh; NaN if unknown."""
    parents = np.searchsorted(coarser, (breaks[1:] + breaks[:-1]) / 2) - 1
    shrunk = np.diff(breaks) / np.diff(coarser)[parents]
    seen = (shrunk < GRADING) & before.algebraic[parents] & (before.side[parents] == tails.side)
    return np.asarray(np.where(seen, np.log(tails.size / before.size[parents]) / np.log(shrunk), known[parents]))


def at_knots(breaks: Array, places: Array, knots: Array) -> Array:
    """A table is smooth only between its knots, so each cut moves to the nearest one in its piece, if there is any."""
    if not len(knots):
        return places
    near = knots[np.clip(np.searchsorted(knots, places)[:, np.newaxis] + [-1, 0], 0, len(knots) - 1)]
    after = np.clip(np.searchsorted(breaks, places), 1, len(breaks) - 1)[:, np.newaxis]
    apart = np.where((breaks[after - 1] < near) & (near < breaks[after]), np.abs(near - places[:, np.newaxis]), np.inf)
    return np.where(apart.min(axis=1) < np.inf, near[np.arange(len(places)), apart.argmin(axis=1)], places)


def refined(level: PieceLevel, tails: Sequence[Tails], target: float, powers: Sequence[Array], deep: float) -> Mesh:
    """Halves the pieces whose tails are too large, or grades them toward the end at which the trouble lies.

    `deep` is the target of the singular ends. With several axes, each layer is dear.
    A few are then added first, to measure how much one gains.
    """
    worst = max(own.size.max() for own in tails)
    result = []
    for k, (breaks, own, knots) in enumerate(zip(level.mesh.breaks, tails, level.model.knots, strict=True)):
        targets = np.where(own.algebraic & (own.side != 0), deep, target)
        least = _WITHIN_AXIS * worst if own.size.max() > _WITHIN_MESH * worst else np.inf
        marked = (own.size > np.maximum(targets, least)) & ~own.echoes
        added = [(breaks[1:] + breaks[:-1])[marked & (own.side == 0)] / 2]
        for piece in np.flatnonzero(marked & (own.side != 0)).tolist():
            power = float(np.fmax(_power(own.fall[piece]), min(powers[k][piece], _MOST_POWER)))
            most = _TRIAL_LAYERS if len(tails) > 1 and np.isnan(powers[k][piece]) else _MOST_LAYERS
            ratios = _ratios(2 * own.size[piece] / deep, power, level.degrees[k], most)
            added.append(layers(breaks, piece, own.side[piece], ratios if own.algebraic[piece] else [_LOPSIDED]))
        if np.count_nonzero(marked & (own.fall > 0.5)) > len(marked) / 2:
            # A layer that the points miss makes every piece ring, and hides where it is. Most lie at an end.
            added += [layers(breaks, 0, -1, [GRADING] * 2), layers(breaks, len(marked) - 1, 1, [GRADING] * 2)]
        result.append(cut(breaks, [at_knots(breaks, np.concatenate(added), knots)]))
    return level.mesh._replace(breaks=tuple(result))


def deepened(model: Piecewise, mesh: Mesh, count: int) -> Mesh:
    """With more layers toward each jump in the data, whose own cells no tail speaks for."""
    breaks = list(mesh.breaks)
    for k, place in {pair for jump in model.jumps for pair in jump.place.items()}:
        at = int(np.abs(breaks[k] - place).argmin())
        sides = [(at - 1, 1)] * (at > 0) + [(at, -1)] * (at + 1 < len(breaks[k]))
        breaks[k] = cut(breaks[k], [layers(breaks[k], piece, side, [GRADING] * count) for piece, side in sides])
    return mesh._replace(breaks=tuple(breaks))


def piece_beside(mesh: Mesh, power: Power) -> int:
    return int(np.abs(mesh.breaks[power.axis] - power.place).argmin()) - (power.side < 0)


def toward_powers(model: Piecewise, mesh: Mesh, gain: float) -> Mesh:
    """With the layers that leave out less of each unbounded power's integral, by a factor."""
    for power in model.polluting:
        k, breaks = power.axis, list(mesh.breaks)
        degree = 2 * mesh.counts[k]  # that Gauss's points integrate
        ratios = _ratios(gain, 1 + power.exponent, degree, _MOST_POWER_LAYERS)
        breaks[k] = cut(breaks[k], [layers(breaks[k], piece_beside(mesh, power), -power.side, ratios)])
        mesh = mesh._replace(breaks=tuple(breaks))
    return mesh


def enriched(level: PieceLevel, tails: Sequence[Tails], least: float) -> Mesh:
    """A mesh on which the error is far smaller: of higher degree, and cut where a higher degree gains little.

    A singular coefficient spreads an error far larger than the tail beside it. So with `least` 0, every singular end
    gets several layers.
    """
    result = []
    for breaks, own, switches in zip(level.mesh.breaks, tails, level.model.survey[0], strict=True):
        ends = (own.side != 0) & np.isin(breaks[np.arange(len(own.side)) + (own.side > 0)], switches) & (least == 0)
        added = []
        for piece in np.flatnonzero(own.algebraic & (ends | (~own.echoes & (own.size > max(least, NOISE))))).tolist():
            ratios = [_STEEPEST if own.side[piece] else GRADING] * (_CHECK_LAYERS if ends[piece] else 1)
            added.append(layers(breaks, piece, own.side[piece], ratios))
        result.append(cut(breaks, added))
    return deepened(level.model, Mesh(tuple(result), tuple(count + RICHER for count in level.mesh.counts)), 1)

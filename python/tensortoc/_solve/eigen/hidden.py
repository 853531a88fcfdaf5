"""Cuts the pieces in which a mode could hide.

The modes that a mesh finds may all be resolved while it misses another, which lives where those are small. So the
mesh is also held against the equations' free solutions, for every eigenvalue in the range that matters.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.adapt import marking
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.numerics.mesh import Mesh
from tensortoc._solve.numerics.tensors import Array, oriented

_RADIANS_A_POINT = 0.7  # over half a piece. Up to 1, its polynomial follows a wave
_NEARLY_FREE = 0.05  # a potential that dips to this share of its median may reach zero between the points
_LAYER_POINTS = 3.5  # times the root of its decay over half a piece: the points with which a layer shows
_STEEP = 0.1  # the ratio of widths toward a layer that only has to show
_MOST_LAYERS = 12
# With several axes the waves are overrated, since the other axes take their share of the eigenvalue.
_MOST_PIECES = {1: 2000, 2: 24}
_MOST_PIECES_BEYOND = 6


def _stiffness(level: PieceLevel, pencil: Sequence[Operator], k: int) -> Iterator[tuple[int, Array]]:
    """For each equation its order n along an axis, and s^n by piece, line and point, where s is the rate of its free
    solutions over half a piece. It is negative where they are waves."""
    rank, halves = len(level.box), np.repeat(np.diff(level.mesh.breaks[k]) / 2, level.mesh.counts[k])
    for i, r in level.problem.layout.leader.items():
        parts = {level.problem.partners[i]: 1j, i: 1}  # of a complex unknown
        terms = [t for t in pencil[r].terms if t.call.unknown in parts and set(t.call.fixed) == {None}]
        order = max((t.call.orders[k] for t in terms if t.call.orders[k] == sum(t.call.orders)), default=0)
        if order > 1 and order % 2 == 0:
            plain, leading = (
                sum(parts[t.call.unknown] * t.coefficient for t in terms if t.call.orders[k] == sum(t.call.orders) == n)
                for n in (0, order)
            )
            ratio = (-1) ** (order // 2) * plain / leading * oriented(halves**order, k, rank)
            ratio = np.copysign(np.abs(ratio), np.real(ratio))
            lines = np.moveaxis(np.nan_to_num(ratio), k, 0).reshape(level.mesh.pieces[k], level.mesh.counts[k], -1)
            yield order, lines.swapaxes(1, 2)


def _dips(lines: Array) -> Array:
    """Where a potential may pass below zero. On the flank of a steep wall it does not, however low it is there."""
    whole = lines.swapaxes(0, 1).reshape(lines.shape[1], -1)
    padded = np.pad(whole, ((0, 0), (1, 1)), constant_values=np.inf)
    beside = np.minimum(padded[:, :-2], padded[:, 2:])
    return np.asarray((whole <= beside) | (beside <= 0)).reshape(lines.shape[1], len(lines), -1).swapaxes(0, 1)


def uncovered(level: PieceLevel, pencils: Sequence[Sequence[Operator]]) -> Mesh:
    """A mesh on which waves and layers would show, for each of these values of A - lambda B."""
    model, result = level.model, []
    for k, (breaks, count) in enumerate(zip(level.mesh.breaks, level.mesh.counts, strict=True)):
        # A mode can cling to a joint, or to a face whose condition does more than fix the value.
        holds = {at for own in model.conditions if own.axis == k and not own.on_value for at in own.positions}
        holds.update(model.survey[0][k][1:-1], level.box[k] if k in dict(model.face_rows.values()) else ())
        waves, decay = np.zeros(len(breaks) - 1, bool), np.zeros(len(breaks) - 1)
        for order, lines in (own for pencil in pencils for own in _stiffness(level, pencil, k)):
            size = np.median(np.abs(lines), axis=-1)
            free = (
                np.where(_dips(lines / np.diff(breaks).reshape(-1, 1, 1) ** order), lines, np.inf).min(axis=-1)
                < _NEARLY_FREE * size
            )
            waves |= (free & (size > (_RADIANS_A_POINT * count) ** order)).any(axis=1)
            decay = np.maximum(decay, (size * ~free).max(axis=1) ** (1 / order))
        room = len(breaks) <= _MOST_PIECES.get(model.rank, _MOST_PIECES_BEYOND)
        added = [(breaks[1:] + breaks[:-1])[waves & room] / 2]
        depths = np.ceil(np.log(np.maximum(decay * (_LAYER_POINTS / count) ** 2, 1)) / -np.log(_STEEP))
        for piece in np.flatnonzero((depths > 0) & (depths <= _MOST_LAYERS) & room).tolist():
            sides = [side for side, at in ((-1, breaks[piece]), (1, breaks[piece + 1])) if at in holds]
            added += [_core.layers(breaks, piece, side, [_STEEP] * int(depths[piece])) for side in sides]
        result.append(marking.cut(breaks, added))
    return level.mesh._replace(breaks=tuple(result))

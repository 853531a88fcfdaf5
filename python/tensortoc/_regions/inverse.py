"""From physical points to those of the box: Newton's method, from the nearest points of a grid."""

from __future__ import annotations

from collections.abc import Sequence, Set
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core, _scipy
from tensortoc._caching import cached_property
from tensortoc._checks import Array
from tensortoc._expression.field import Axis, Field, FieldLike, apply
from tensortoc._expression.sparse import product, total
from tensortoc._input.order import nodes_of
from tensortoc._solve.numerics.tensors import EPS

_SEEDS, _LEAST_SEEDS = {1: 512, 2: 20_000, 3: 30_000}, 16  # in all, and along an axis
_BUCKETS = {1: 4096, 2: 256, 3: 40}  # along each coordinate
_RANKS = (1, 2, 4, 8, 16, 32, 64)  # of the nearest seeds that are tried in turn: the first may lie across a slit
_STEPS, _QUICK_STEPS, _BLOCK = 100, 6, 1 << 15
_SLACK = 1e-12  # of the region's size, by which a point may lie outside
_STRIDE, _APPROACH = 1 / 8, 16  # the longest step, as a share of an axis; the most by which one may near a face


def inner_line(axis: Axis, count: int) -> Array:
    """It crowds toward the ends, but does not reach them."""
    return np.asarray(axis.lo + (axis.hi - axis.lo) * np.sin(np.pi / 2 * (np.arange(count) + 0.5) / count) ** 2)


def is_at_infinity(places: Sequence[Field], axis: Axis, end: float) -> bool:
    """Whether a face is. One such as tan(pi / 2) is only huge, but then far beyond what lies next to it."""
    near = end + 1e-9 * (axis.lo + axis.hi - 2 * end)
    on, beside = (
        max(np.nan_to_num(_core.largest_value(own._node.at(axis._node, at)), nan=np.inf) for own in places)
        for at in (end, near)
    )
    return not on <= max(1e3 * beside, 0.0)


def _largest(fields: Sequence[Field]) -> Field:
    return reduce(partial(apply, "maximum"), fields)


def _clipped(f: Field, lo: FieldLike, hi: FieldLike) -> Field:
    return apply("minimum", apply("maximum", f, lo), hi)


def _mesh(axes: Sequence[Axis], places: Sequence[Field], counts: Sequence[int]) -> tuple[Array, Array, Array]:
    """The points of a grid, their images, and the images' spacing along each axis."""
    grid = np.array(np.meshgrid(*map(inner_line, axes, counts), indexing="ij"))
    images = np.array([own(*grid) for own in places])
    steps = np.array([np.linalg.norm(np.gradient(images, axis=k + 1), axis=0) for k in range(len(axes))])
    return grid.reshape(len(axes), -1), images.reshape(len(axes), -1), steps.reshape(len(axes), -1)


def _even_counts(axes: Sequence[Axis], places: Sequence[Field]) -> list[int]:
    """Those of a grid whose cells are about as long as they are wide."""
    lengths, left = np.median(_mesh(axes, places, [33] * len(axes))[2], axis=1), _SEEDS[len(axes)]
    counts = [0] * len(axes)
    for done, k in enumerate(order := np.argsort(lengths)):
        counts[k] = max(
            int(lengths[k] * (left / np.prod(lengths[order[done:]])) ** (1 / (len(axes) - done))), _LEAST_SEEDS
        )
        left //= counts[k]
    return counts


class Inverse:
    """`rates[j][k]` is the derivative of axis k with respect to coordinate j. Points are the columns of arrays.

    `far` holds the faces at infinity.
    """

    def __init__(
        self,
        axes: Sequence[Axis],
        places: Sequence[Field],
        rates: Sequence[Sequence[Field]],
        far: Set[tuple[str, float]],
    ) -> None:
        self.seeds, self.images, steps = _mesh(axes, places, _even_counts(axes, places))
        self._reaches = 2 * steps.sum(axis=0)
        self._widths = np.ptp(np.percentile(self.images, [10, 90], axis=1), axis=0).tolist()  # along each coordinate
        self._ends = np.array([(axis.lo, axis.hi) for axis in axes])
        self._tree = _scipy.spatial.KDTree(self.images.T, balanced_tree=False, compact_nodes=False)
        self._far, self._endless = far, bool(far)
        self._step = self._compiled_step(axes, places, rates)

    def _compiled_step(
        self, axes: Sequence[Axis], places: Sequence[Field], rates: Sequence[Sequence[Field]]
    ) -> _core.Program:
        """It takes a point of the box, its target, the targets' rounding and the last gap. It gives whether the point
        is there, whether to go on, the gap and the next point.

        A face may be singular, so it is only approached. One that meets its opposite is stepped across.
        """
        *targets, grain, last = (
            Field._of(_core.axis(f"input {j}", 0, 1), places[0]._axes) for j in range(len(axes) + 2)
        )
        gaps = [target - place for target, place in zip(targets, places, strict=True)]
        after, taken, wanted, beyond = list[Any](), [], [], list[Field]()
        for k, axis in enumerate(axes):
            length, move = axis.hi - axis.lo, total(product(own[k], gap) for own, gap in zip(rates, gaps, strict=True))
            new = axis + _clipped(move, -_STRIDE * length, _STRIDE * length)
            seams = (own.at(**{axis.name: axis.lo}) - own.at(**{axis.name: axis.hi}) for own in places)
            if all(
                _core.largest_value(own._node) <= _SLACK * width for own, width in zip(seams, self._widths, strict=True)
            ):
                after.append(new + length * (new < axis.lo) - length * (new > axis.hi))
            else:
                after.append(new := _clipped(new, *(end + (axis - end) / _APPROACH for end in (axis.lo, axis.hi))))
            taken.append(abs(new - axis) / length)
            far = [(end, side) for end, side in ((axis.lo, -1), (axis.hi, 1)) if (axis.name, end) in self._far]
            beyond += [(abs(axis - end) <= 16 * EPS * max(abs(end), length)) & (side * move > 0) for end, side in far]
            wanted.append(abs(move) / length)
        slopes = [total(abs(place.d(axis) * axis) for axis in axes) for place in places]  # endless near infinity
        size, gap, spread = (
            total(abs(a) / b for a, b in zip(own, self._widths, strict=True)) for own in (targets, gaps, slopes)
        )
        rounding = _clipped(EPS * (size + apply("where", spread < np.inf, spread, 0)), 0, 1e-3 * size + 1e-6)
        near, step = gap <= 4 * rounding + grain * size + _SLACK, _largest(taken)
        for own in beyond:  # no float is nearer to a face at infinity
            near |= own & (step < 1e-9)
        stalled = (abs(gap - last) <= 1e-4 * gap) & (step < 1e-4 * _largest(wanted)) & (not self._endless)
        goes_on = (gap > rounding) & (step > EPS * near) & ~stalled & ~(near & (gap >= last))
        return _core.Program(nodes_of([near, goes_on, gap, *after]), nodes_of([*axes, *targets, grain, last]))

    def nearest(self, points: Array, rank: int, margin: float = 0.0) -> tuple[Array, NDArray[np.bool_]]:
        """The seeds of that rank, and whether each is near enough for its point to lie inside."""
        workers = _core.thread_count() if points.shape[1] > 4096 else 1
        farthest = np.inf if self._endless else self._reaches.max() + margin
        distances, index = self._tree.query(points.T, [rank], distance_upper_bound=farthest, workers=workers)
        index = np.minimum(index[:, 0], len(self._reaches) - 1)  # where there is none
        return self.seeds[:, index], (distances[:, 0] <= self._reaches[index] + margin) | self._endless

    def newton(self, points: Array, at: Array, grain: float = 0.0, steps: int = _STEPS) -> Array:
        """NaN where it stalls, as it does against a face."""
        found, active, gaps = (
            np.full(points.shape, np.nan),
            np.arange(points.shape[1]),
            np.full(points.shape[1], np.inf),
        )
        for step in range(steps):
            out = np.empty((3 + len(at), len(active)))
            self._step.run([*at, *points, np.broadcast_to(grain, len(active)), gaps], out, 0)
            near, goes_on = out[:2] > 0
            if len(there := np.flatnonzero(near & ~goes_on if step + 1 < _STEPS else near)):
                found[:, active.take(there)] = at.take(there, axis=1)
            if not goes_on.all():
                if not len(rest := np.flatnonzero(goes_on)):
                    break
                active, out, points = active.take(rest), out.take(rest, axis=1), points.take(rest, axis=1)
            gaps, at = out[2], out[3:]
        return found

    @cached_property
    def _buckets(self) -> tuple[Array, Array, Array]:
        """An even grid round the region: its corner, its steps, and a start in each cell that may reach the region."""
        count, margin = _BUCKETS[len(self.seeds)], self._reaches
        lo, hi = (self.images - margin).min(axis=1, keepdims=True), (self.images + margin).max(axis=1, keepdims=True)
        steps = (hi - lo) / count
        middles = lo + steps * (np.indices([count] * len(lo)).reshape(len(lo), -1) + 0.5)
        starts, near = self.nearest(middles, 1, float(np.linalg.norm(steps)))
        exact = self.newton(middles[:, near], starts[:, near], steps=2 * _QUICK_STEPS)
        starts[:, near], starts[:, ~near] = np.where(np.isnan(exact), starts[:, near], exact), np.nan
        return lo, steps, starts

    def _quickly(self, points: Array, grain: float) -> tuple[Array, Any]:
        """Most of the points, and which of all may lie inside."""
        if self._endless:
            return np.full(points.shape, np.nan), np.isfinite(points).all(axis=0)
        lo, steps, starts = self._buckets
        count, places = _BUCKETS[len(lo)], (points - lo) / steps
        starts = starts.take(
            np.ravel_multi_index(tuple(places.astype(np.intp)), [count] * len(lo), mode="clip"), axis=1
        )
        starts[0, ~((places >= 0) & (places <= count)).all(axis=0)] = np.nan
        return self.newton(points, starts, grain, _QUICK_STEPS), ~np.isnan(starts[0])

    @np.errstate(all="ignore")
    def __call__(self, points: Array, grain: float) -> Array:
        """A row for each point."""
        found, hopeful = np.empty(points.shape[::-1]), np.empty(points.shape[1], bool)
        for block in (slice(first, first + _BLOCK) for first in range(0, len(found), _BLOCK)):
            found.T[:, block], hopeful[block] = self._quickly(np.ascontiguousarray(points[:, block]), grain)
        rest = np.flatnonzero(np.isnan(found[:, 0]) & hopeful)
        for active in (rest[first : first + _BLOCK] for first in range(0, len(rest), _BLOCK)):
            for rank in _RANKS:
                start, near = self.nearest(points[:, active], rank)
                active = active[near]
                found[active] = self.newton(points[:, active], start[:, near], grain).T
                if not len(active := active[np.isnan(found[active, 0])]):
                    break
        self._snap(found, points, rest, grain)
        return found

    def _snap(self, found: Array, points: Array, rows: NDArray[np.intp], grain: float) -> None:
        """Moves those points onto a face that they have only approached. At a pole that makes all the difference."""
        for k, (lo, hi) in enumerate(self._ends):
            for end in (lo, hi):
                close = rows[np.abs(found[rows, k] - end) < _SLACK * (hi - lo)]
                at, out = found[close].T.copy(), np.empty((3 + len(points), len(close)))
                at[k] = end
                self._step.run([*at, *points[:, close], *np.full((2, len(close)), grain)], out, 0)
                found[close[(out[0] > 0) & (out[2] < 1e3 * _SLACK)], k] = end

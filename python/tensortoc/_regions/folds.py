"""Refuses a map that folds, or that covers some place twice."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc._checks import Array
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Axis, Field
from tensortoc._input.order import nodes_of
from tensortoc._solve.model.switches import Box
from tensortoc._solve.numerics.tensors import EPS

from .inverse import Inverse, inner_line

_SAMPLES = {1: 20_000, 2: 400, 3: 56}  # along each axis
_DIPS, _ZOOMS = 12, 14  # the lowest local minima, and the steps toward each
_AT_A_FACE = 1e-3  # a share of an axis, within which a map may be singular
_AT_A_CORNER = 3e-3
_FLAT = 1e-11  # a volume this small beside the usual one is zero


def _named(axes: Sequence[Axis], places: Sequence[Field], point: Array) -> str:
    image = ", ".join(f"{float(own(*point)):.6g}" for own in places)
    return ", ".join(f"{axis.name}={at:.6g}" for axis, at in zip(axes, point, strict=True)) + f", the point ({image})"


def _lowest(volume: Field, lines: Sequence[Array], index: Sequence[int]) -> tuple[Array, float]:
    """Follows a dip between a grid's points."""
    for _ in range(_ZOOMS):
        lines = [
            np.linspace(own[max(i - 1, 0)], own[min(i + 1, len(own) - 1)], 9)
            for own, i in zip(lines, index, strict=True)
        ]
        values = np.nan_to_num(volume.grid(*lines), nan=np.inf)
        index = [int(i) for i in np.unravel_index(values.argmin(), values.shape)]
    return np.array([own[i] for own, i in zip(lines, index, strict=True)]), float(values.min())


def _require_unbroken(axes: Sequence[Axis], places: Sequence[Field], box: Box, lines: Sequence[Array]) -> None:
    """A jump or a pole inside the box tears the region apart."""
    for k, (axis, switches) in enumerate(zip(axes, box.breaks(nodes_of(places))[0], strict=True)):
        grain = 8 * EPS * max(abs(axis.lo), abs(axis.hi))
        tears = [at for own in places for at in box.jumps_among(own._node, k, np.array(switches), grain)]
        line = [own if j == k else own[[len(own) // 3]] for j, own in enumerate(lines)]
        steps = np.diff([own.grid(*line).ravel() for own in places])
        slopes = np.array([own.d(axis).grid(*line).ravel() for own in places])
        backward = np.maximum((steps * slopes[:, 1:]).sum(axis=0), (steps * slopes[:, :-1]).sum(axis=0)) < 0
        large = np.abs(steps).sum(axis=0) > 10 * np.median(np.abs(steps).sum(axis=0))
        if tears := tears + list(lines[k][:-1][backward & large]):
            raise TensorTocError(f"The map is not continuous at {axis.name}={tears[0]:.4g}: it has a jump or a pole.")


def orientation(axes: Sequence[Axis], places: Sequence[Field], volume: Field) -> float:
    """The sign of the Jacobian's determinant, which must be the same all over the inside of the box."""
    box, lines = Box(nodes_of(axes)), [inner_line(axis, _SAMPLES[len(axes)]) for axis in axes]
    for k, own in enumerate(box.lines_beside(features) if (features := box.features(nodes_of(places))) else ()):
        lines[k] = np.union1d(lines[k], own.points())
    values = volume.grid(*lines)

    def refuse(point: Array, fault: str) -> TensorTocError:
        return TensorTocError(f"The map {fault} at {_named(axes, places, point)}.")

    if not np.isfinite(values).all():
        index = np.argwhere(~np.isfinite(values))[0]
        raise refuse(np.array([own[i] for own, i in zip(lines, index, strict=True)]), "or its slope is not finite")
    _require_unbroken(axes, places, box, lines)
    usual = float(np.median(np.abs(values)))
    sign = 1.0 if np.count_nonzero(values > 0) >= np.count_nonzero(values < 0) else -1.0
    # Where two tabulated faces meet in a straight line, the tables' errors may fold the very corner.
    ends = [
        np.minimum(own - axis.lo, axis.hi - own) < _AT_A_CORNER * (axis.hi - axis.lo)
        for axis, own in zip(axes, lines, strict=True)
    ]
    excused = (sum(np.ix_(*(own.astype(int) for own in ends))) > 1) & (np.abs(values) < 10 * _AT_A_CORNER * usual)
    values = np.where(excused, sign * np.abs(values), values)
    for k in range(len(axes)):
        if len(changes := np.argwhere(np.abs(np.diff(np.sign(values), axis=k)) == 2)):
            index = changes[len(changes) // 2]
            point = np.array([own[i] for own, i in zip(lines, index, strict=True)])
            before, after = values[tuple(index)], values[tuple(index + (np.arange(len(axes)) == k))]
            point[k] += (lines[k][index[k] + 1] - point[k]) * before / (before - after)
            if abs(before - after) > _FLAT * usual:
                raise refuse(point, "folds: its Jacobian changes sign")
    values, dips = sign * values, ~excused
    for k in range(len(axes)):
        rises = np.diff(values, axis=k, prepend=np.inf, append=np.inf)
        dips &= (rises.take(range(len(lines[k])), k) < 0) & (rises.take(range(1, len(lines[k]) + 1), k) >= 0)
    candidates = np.argwhere(dips)[np.argsort(values[dips])[:_DIPS]]
    for point, least in (_lowest(sign * volume, lines, index) for index in candidates):
        inside = all(
            _AT_A_FACE < (at - axis.lo) / (axis.hi - axis.lo) < 1 - _AT_A_FACE
            for axis, at in zip(axes, point, strict=True)
        )
        if least < -_FLAT * usual or not usual or (inside and least < _FLAT * usual):
            raise refuse(point, "folds: its Jacobian vanishes or changes sign")
    return sign


def require_one_to_one(axes: Sequence[Axis], places: Sequence[Field], inverse: Inverse) -> None:
    """A map with no fold may still wind over itself. Then some points have a second source, which seeds nearby find."""
    chosen = np.random.default_rng(0).choice(inverse.seeds.shape[1], min(inverse.seeds.shape[1], 2000), replace=False)
    sources, images = inverse.seeds[:, chosen], inverse.images[:, chosen]
    lo, hi = np.array([(axis.lo, axis.hi) for axis in axes]).T[:, :, np.newaxis]
    inside = (np.minimum(sources - lo, hi - sources) > _AT_A_FACE * (hi - lo)).all(axis=0)
    sources, images = sources[:, inside], images[:, inside]
    for rank in (1, 2, 4, 8, 16) if len(axes) > 1 else ():
        others = inverse.newton(images, inverse.nearest(images, rank)[0])
        if (twice := (np.abs(others - sources) > 10 * _AT_A_FACE * (hi - lo)).any(axis=0)).any():
            first, second = (_named(axes, places, own[:, twice.argmax()]) for own in (sources, others))
            raise TensorTocError(
                f"The map folds over itself: it takes {second.partition(', the')[0]} to the same place as {first}."
            )

"""The profiles of a problem's formulas, and where they behave as a fractional power or a logarithm near a break."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.mesh import reference_points
from tensortoc._solve.numerics.tensors import EPS, Array

from .forms import Call, Form, generic
from .switches import Box

ACROSS = (0.13, 0.42, 0.89)  # where on the other axes a formula is looked at
_STEP = 8.0
_SCALES = 1e-5 / _STEP ** np.arange(3)  # of a piece's width. A power looks the same at each
_POINTS = (1 + reference_points("gauss", 8)) / 2
_HIGHEST = np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * _POINTS - 1, len(_POINTS) - 1))[-1]
_SAME = 0.01  # powers that differ by less are one
_NOISE_POINTS = 64
_NEGLIGIBLE = 1e-9  # a coefficient beside the others of its unknown
_MOST_BREAKS = 200  # more come from a table, which has no such powers


class Power(NamedTuple):
    axis: int
    place: float
    side: int  # 1 if it lies above the place, else -1
    exponent: float


def along(box: Box, nodes: Sequence[_core.Node], k: int, across: Array, places: Array) -> Array:
    """The fields at places along one axis, on the lines through the points `across`."""
    points = np.tile(across.reshape(*across.shape, *[1] * places.ndim), places.shape)
    points[k] = places
    return box.values(nodes, points)


def lines_across(box: Box) -> Array:
    return np.asarray(box.lo[:, np.newaxis] + np.outer(box.hi - box.lo, ACROSS if len(box.axes) > 1 else ACROSS[:1]))


def profiles_of(forms: Sequence[Form], box: Box) -> dict[_core.Node, float]:
    """The sources and the coefficients that vary, each with the size below which its detail is noise.

    A chain rule leaves terms that cancel. With several axes, a mesh that followed their rounding would be huge.
    """
    groups = [[generic(form.node, 0.0 if form.linear else 1.0), *map(generic, form.slopes)] for form in forms]
    floors = {node: 0.0 for group in groups for node in group if node.axes}
    if len(box.axes) < 2 or not floors:
        return floors
    nodes = list(dict.fromkeys(node for group in groups for node in group))
    points = box.lo + (box.hi - box.lo) * np.random.default_rng(0).random((_NOISE_POINTS, len(box.axes)))
    values = box.values(nodes, np.stack([points, points * (1 + 64 * EPS)]).T)
    sizes, changes = (
        np.nan_to_num(np.median(np.abs(own), axis=1), posinf=0.0) for own in (values[..., 0], np.diff(values)[..., 0])
    )
    size = dict(zip(nodes, sizes.tolist(), strict=True))
    floors = {node: 8 * float(changes[nodes.index(node)]) for node in floors}
    for form, (_, *slopes) in zip(forms, groups, strict=True):
        calls = [(own, node) for own, node in zip(form.leaves, slopes, strict=True) if isinstance(own, Call)]
        units = [float(np.prod((box.hi - box.lo) ** np.array(own.orders))) for own, _ in calls]
        for (call, node), unit in zip(calls, units, strict=True):
            beside = [
                size[other] / own
                for (leaf, other), own in zip(calls, units, strict=True)
                if leaf.unknown == call.unknown
            ]
            if node in floors and size[node] < _NEGLIGIBLE * max(beside) * unit:
                floors[node] = max(floors[node], 100 * size[node], _NEGLIGIBLE * max(beside) * unit)
    return floors


def powers_along(box: Box, floors: Mapping[_core.Node, float], k: int, breaks: Array) -> list[Power]:
    """The strongest at each side of each break. A whole negative power is a pole that a bounded solution cancels."""
    nodes = [node for node in floors if box.axes[k] in node.axes]
    if not nodes or len(breaks) > _MOST_BREAKS:
        return []
    starts, reaches = np.concatenate([breaks[:-1], breaks[1:]]), np.concatenate([np.diff(breaks), -np.diff(breaks)])
    steps = np.multiply.outer(reaches, np.outer(_SCALES, _POINTS))
    values = along(box, nodes, k, lines_across(box), starts[:, np.newaxis, np.newaxis] + steps)
    shifts = EPS * np.abs(starts[:, np.newaxis] / steps[..., 0])
    tails, noise = np.abs(values @ _HIGHEST), 64 * EPS * np.abs(values).max(axis=-1) + shifts * np.ptp(values, axis=-1)
    noise += np.reshape([floors[node] for node in nodes], (-1, 1, 1, 1))
    first, second = np.moveaxis(-np.diff(np.log(tails), axis=-1) / np.log(_STEP), -1, 0)
    pole = (second < _SAME - 1) & (np.abs(second - np.round(second)) < _SAME)
    steady = (tails > 8 * noise).all(axis=-1) & (np.abs(first - second) < 10 * _SAME) & ~pole
    exponents = np.where(steady, second, np.inf).min(axis=(0, 1))
    return [
        Power(k, float(starts[i]), int(np.sign(reaches[i])), float(exponents[i]))
        for i in np.flatnonzero(exponents < np.inf)
    ]

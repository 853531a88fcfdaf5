"""The mesh to start from: one on which no switch, peak or front of the formulas lies between the points."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.fields import HIGHEST_DEGREE
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.model.powers import along, lines_across
from tensortoc._solve.model.switches import Box
from tensortoc._solve.numerics.mesh import Mesh, Points, grain, reference_points, with_breaks
from tensortoc._solve.numerics.tensors import EPS, Array

from .marking import GRADING, NARROWEST, cut, deepened, toward_powers

_DEGREES = (8, 10)  # the least, and the most with three axes or more
_GENEROUS = np.concatenate([0.5 ** np.arange(14, 4, -1), np.arange(1, 9) / 16])  # breaks from an end to the middle
_LEAST_POINTS = 5  # on a piece, which an equation of a high order has beyond its conditions
_MOST_PIECES = (2000, 48)  # with one axis, and along each of several
_ROUGHLY = 1e-5  # with several axes, formulas are resolved to this, and the solution's own tails do the rest
_POLE = 100  # a field that falls by this within the narrowest piece has a pole. A peak is flat on top
_POLE_ORDER = 6  # above that of any pole which a solution cancels
# A spike at a piece's end has a flat spectrum. After this many more halvings the equations' points see it. A slow fall
# that goes on beyond them is a singularity's, which the refinement grades for as much as the solution needs.
_IN_SIGHT = 5
_FLAT, _SLOW = 0.05, 0.01  # the far coefficients' spread over their size, and their size over the tail's
_PROBES = reference_points("lobatto", 33)
_COEFFICIENTS = np.linalg.inv(np.polynomial.chebyshev.chebvander(_PROBES, len(_PROBES) - 1)).T
_TAIL, _FAR = slice(14, 17), slice(22, 32)  # degrees: the last that a piece has, and those that only a spike reaches


def counts_for(model: Piecewise, degrees: Sequence[int]) -> tuple[int, ...]:
    return tuple(degree + 1 - max(own.get(k, 0) for own in model.orders) for k, degree in enumerate(degrees))


def points_for(tol: float, order: int, rank: int) -> int:
    """On a piece. Each digit costs about one degree."""
    degree = max(math.ceil(5 - 1.1 * math.log10(tol)), _DEGREES[0])
    return max(min(degree, HIGHEST_DEGREE if rank < 3 else _DEGREES[1]) + 1 - order, _LEAST_POINTS)


def generous(span: tuple[float, float]) -> Array:
    """With one axis, a few dozen pieces cost no more than one, and spare several steps."""
    lo, hi = span
    return np.concatenate([lo + (hi - lo) * _GENEROUS, hi - (hi - lo) * _GENEROUS[:-1]])


def first_mesh(model: Piecewise, tol: float, hard: bool = False) -> Mesh:
    """If the problem is `hard`, one polynomial has failed on it for a reason that the formulas do not show."""
    orders = [max(own.get(k, 0) for own in model.orders) for k in range(model.rank)]
    counts = tuple(points_for(tol, order, model.rank) for order in orders)
    mesh = toward_powers(model, Mesh(tuple(model.survey[0]), counts), 1 / tol)
    mesh = Mesh(tuple(_breaks(model, k, own, tol) for k, own in enumerate(mesh.breaks)), counts)
    if hard and model.rank == 1:
        mesh = mesh._replace(breaks=(with_breaks(mesh.breaks[0], generous(model.problem.box[0])),))
    # What the piece at a jump cannot follow rings through its neighbours, and loses two digits in each.
    return deepened(model, mesh, math.ceil(-math.log10(tol) / 2))


def _breaks(model: Piecewise, k: int, breaks: Array, tol: float) -> Array:
    """The switches and peaks, layers toward the jumps in the data, and pieces on which the formulas are smooth."""
    (_, peaks, curved), box = model.survey, Box(model.problem.axis_nodes)
    tops = np.array([at for points in peaks for at in points[k]])
    ends = np.array([at for points in curved for at in (points[k].min(), points[k].max())])
    for places in (tops, ends):
        inside = (box.lo[k] + box.hair[k] < places) & (places < box.hi[k] - box.hair[k])  # the others are at an end
        breaks = with_breaks(breaks, places[inside])
    for jump in model.jumps:
        if k in jump.place:
            place, reach = jump.place[k], max(abs(end - jump.place[k]) for end in jump.ranges[k])
            steps = reach / GRADING ** np.arange(round(math.log(reach / (breaks[-1] - breaks[0]), GRADING)))
            breaks = with_breaks(breaks, [*(place - steps), *(place + steps)])
    nodes = [node for node in model.profiles if box.axes[k] in node.axes and not (curved and node.has_pieces)]
    if not nodes:
        return breaks
    across = [lines_across(box), *peaks[: 16 * (model.rank > 1)], *(own.across for own in model.tables[k : k + 1])]
    profiles = _Profiles({node: model.profiles[node] for node in nodes}, box, k, np.hstack(across), breaks)
    in_the_mean = tol / 10 if model.rank == 1 or model.problem.features.opaque else max(tol, _ROUGHLY)
    halvings = np.full(len(breaks) - 1, _IN_SIGHT)
    while len(breaks) < _MOST_PIECES[0]:
        marked = np.zeros(len(breaks) - 1, bool)
        if len(breaks) < _MOST_PIECES[model.rank > 1]:
            rough, slow, flat = profiles.judged(breaks, in_the_mean, tol / 10)
            halvings[flat] = _IN_SIGHT + 1
            marked = rough | flat | (slow & (halvings > 0))
        if model.tables:
            narrow = model.tables[k].narrow(breaks, tol / 10)
            halvings[narrow] = _IN_SIGHT + 1
            marked |= narrow
        finer = cut(breaks, [(breaks[1:] + breaks[:-1])[marked] / 2], model.knots[k])
        if len(finer) == len(breaks):
            break
        breaks, halvings = finer, halvings[np.searchsorted(breaks, finer[1:]) - 1] - 1
    return breaks


class _Profiles:
    """Fields along one axis. A pole at a break, as of 1 / r, is divided out, since the solution cancels it."""

    def __init__(self, floors: Mapping[_core.Node, float], box: Box, k: int, across: Array, breaks: Array) -> None:
        self._nodes, self._box, self._k, self._across = list(floors), box, k, across
        self._floors = np.reshape(list(floors.values()), (-1, 1, 1))
        lo, hi = breaks[0], breaks[-1]
        beside = np.clip(breaks + NARROWEST * max(abs(lo), abs(hi)) * np.array([[-1.0], [1.0]]), lo, hi)
        sizes = np.abs(self._at(np.vstack([breaks, np.where(beside == breaks, beside[::-1], beside)])))
        near = sizes[:, :, 1:].max(axis=2)
        self._poles = [breaks[own] for own in (~(sizes[:, :, 0] <= _POLE * near) & (near > 0)).any(axis=1)]

    def _at(self, places: Array) -> Array:
        return along(self._box, self._nodes, self._k, self._across, places)

    def judged(self, breaks: Array, in_the_mean: float, anywhere: float) -> tuple[Array, Array, Array]:
        """For each piece: whether a polynomial misses by much in the mean; whether the coefficients fall slowly, and
        whether not at all, where it misses by much anywhere."""
        places, length = (
            Points.on_each(breaks, "lobatto", len(_PROBES)).points().reshape(-1, len(_PROBES)),
            breaks[-1] - breaks[0],
        )
        values, widths = self._at(places), np.diff(breaks)
        floors = self._floors * np.ones(len(widths))
        for own, floor, poles in zip(values, floors, self._poles, strict=True):
            if len(poles):
                weights = np.prod((places[..., np.newaxis] - poles) / length, axis=-1) ** _POLE_ORDER
                own *= weights
                floor *= weights.max(axis=-1)
        values[~np.isfinite(values)] = 0.0
        sizes = (np.abs(values).mean(axis=-1) * widths).sum(axis=-1, keepdims=True) / length
        series = values @ _COEFFICIENTS
        noise = np.ptp(values, axis=-1) * grain(breaks) / widths + 64 * EPS * sizes + floors
        tail, far = np.abs(series[..., _TAIL]).max(axis=-1), np.abs(series[..., _FAR]).max(axis=-1)
        rough = tail > in_the_mean * sizes * length / widths + noise
        slow = (far > _SLOW * tail) & (len(_PROBES) * tail > anywhere * sizes + len(_PROBES) * noise)
        pairs = series[..., _FAR].reshape(*far.shape, -1, 2)  # a spike at the lower end alternates
        flat = (np.ptp(pairs, axis=-2).max(axis=-1) < _FLAT * far) & (len(_PROBES) * (far - noise) > anywhere * sizes)
        return rough.any(axis=(0, 1)), slow.any(axis=(0, 1)), flat.any(axis=(0, 1))

"""Gauss rules that are accurate for a polynomial times the equations' data, whatever jumps and peaks those have."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _core
from .pieces import Box
from .polynomials import Array, Line, Range, derivatives

_MOST_PANELS = 200
_PROBES = 21  # points at which a panel is tested


@np.errstate(all="ignore")
def panels(nodes: Sequence[_core.Node], features: Sequence[Array], box: Box, k: int) -> Array | None:
    """Places along an axis between which the fields are low polynomials; None if a few hundred do not do that."""
    axis, hair, (_, lo, hi) = box.axes[k], box.hair[k], box.axes[k].range
    edges = np.unique(np.concatenate([[lo, hi], *(points[k] for points in features)]))
    if not (nodes := [node for node in dict.fromkeys(nodes) if axis in node.axes]):
        return edges
    across = box.lo[:, np.newaxis] + np.outer(box.hi - box.lo, [0.13, 0.42, 0.89])
    across = np.hstack([across, *(points[:, [len(points.T) // 2]] for points in features[:16])])
    across = across[:, :1] if len(box.axes) == 1 else across  # the places on the other axes at which to look

    def sampled(places: Array) -> Array:
        points = np.tile(across[:, :, np.newaxis, np.newaxis], places.shape)
        points[k] = places
        return box.values(nodes, points)

    poles = ~np.isfinite(sampled(np.array([[lo, hi]]))).all(axis=(1, 2, 3))  # as of 1 / r, which the solution cancels
    probes = Line.through(np.cos(np.linspace(np.pi, 0, _PROBES)).tolist(), (-1, 1))
    last = np.linalg.inv(derivatives(probes, (-1, 1), _PROBES))[-3:]
    while True:
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        places = middles[:, np.newaxis] + np.outer(np.maximum(halves - hair, 0), probes.points())
        values = sampled(places)
        values[poles] *= ((places - lo) / (hi - lo) * (hi - places) / (hi - lo)) ** 2
        sizes = (np.abs(values).mean(axis=-1) * halves).sum(axis=-1, keepdims=True)
        misses = np.abs(values @ last.T).max(axis=-1) * halves
        rough = ~(misses <= max(1e-12, 0.02 * hair / (hi - lo)) * sizes).all(axis=(0, 1))
        if not rough.any():
            return edges
        if len(halves) + rough.sum() > _MOST_PANELS or halves[rough].min() < 4 * hair:
            return None
        edges = np.union1d(edges, middles[rough])


def _angles(edges: Array, span: Range) -> Array:
    """The panels' widths in the angle in which Gauss points are evenly spaced."""
    lo, hi = span
    return np.diff(np.arccos(np.clip(((hi - edges) - (edges - lo)) / (hi - lo), -1, 1)))


def finer_than(edges: Array, count: int) -> bool:
    """Whether this many Gauss points fall short of resolving some panel."""
    return bool(count * _angles(edges, (edges[0], edges[-1])).min() < _PROBES)


def composite(edges: Array | None, limits: Range, count: int) -> tuple[Line, Array]:
    """Points and the weights of a mean, as good for polynomials as `count` Gauss points, with a rule on each panel."""
    span = min(limits), max(limits)
    if edges is None or not len(inner := edges[(span[0] < edges) & (edges < span[1])]):
        line = Line("gauss", count, *limits)
        return line, line.weights()
    edges = np.array([span[0], *inner, span[1]])
    shares = count * np.sin(_angles(edges, span) / 2)
    lengths = 8 * np.ceil((shares + 3 * np.cbrt(shares) + 12) / 8).astype(int)  # few lengths, since each rule is kept
    rules = [Line("gauss", int(n), lo, hi) for n, lo, hi in zip(lengths, edges[:-1], edges[1:], strict=True)]
    weights = np.concatenate([rule.weights() * (rule.hi - rule.lo) for rule in rules])
    return Line.through(np.concatenate([rule.points() for rule in rules]).tolist(), span), weights / weights.sum()


def projection(gauss: Line, fine: Line, weights: Array) -> Array:
    """The matrix from values on a fine rule to those of their least-squares polynomial at its Gauss points."""
    nodes = gauss.points()
    barycentric = np.sqrt((nodes - gauss.lo) * (gauss.hi - nodes) * gauss.weights()) * (-1) ** np.arange(len(nodes))
    matrix = fine.points() - nodes[:, np.newaxis]
    matrix[matrix == 0] = 1e-30 * (gauss.hi - gauss.lo)
    np.divide(barycentric[:, np.newaxis], matrix, out=matrix)
    matrix *= weights / matrix.sum(axis=0)
    matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix

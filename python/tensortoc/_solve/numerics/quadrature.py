"""Gauss rules that are accurate for a polynomial times the equations' data, whatever jumps and peaks those have."""

from __future__ import annotations

import numpy as np

from .polynomials import Line, Range
from .tensors import Array

PANEL_POINTS = 21  # points at which a panel is tested


def _angles(edges: Array, span: Range) -> Array:
    """The panels' widths in the angle in which Gauss points are evenly spaced."""
    lo, hi = span
    return np.diff(np.arccos(np.clip(((hi - edges) - (edges - lo)) / (hi - lo), -1, 1)))


def finer_than(edges: Array, count: int) -> bool:
    """Whether this many Gauss points fall short of resolving some panel."""
    return bool(count * _angles(edges, (edges[0], edges[-1])).min() < PANEL_POINTS)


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

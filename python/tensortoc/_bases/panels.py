"""Gauss's rule on each of several panels."""

import numpy as np

from tensortoc import _core
from tensortoc._checks import Array


def gauss_panels(edges: Array, count: int) -> tuple[Array, Array]:
    """`count` points between each two edges, and their weights in an integral."""
    nodes, weights = _core.gauss_rule(count)
    halves = np.diff(edges)[:, np.newaxis] / 2
    return (edges[:-1, np.newaxis] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()

"""Fixed quadrature rules for the integrals in a constrained network, where the core's adaptive rule cannot run."""

from __future__ import annotations

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._errors import TensorTocWarning

_MOST_DATA_NODES = 512


@dataclass(frozen=True, eq=False)
class Rule:
    nodes: NDArray[np.float64]
    weights: NDArray[np.float64]


@functools.lru_cache(maxsize=256)
def gauss_rule(lo: float, hi: float, size: int) -> Rule:
    nodes, weights = _core.gauss_rule(size)
    return Rule(lo + (hi - lo) * (nodes + 1) / 2, weights * (hi - lo) / 2)


def values_on(node: _core.Node, coordinates: dict[_core.Node, NDArray[Any]]) -> NDArray[np.float64]:
    columns = np.broadcast_arrays(*coordinates.values())
    out = np.empty((1, *np.broadcast_shapes(*(column.shape for column in columns))))
    _core.Program([node], list(coordinates)).run(columns, out, 1)
    return out[0, ...]


def split_weight(body: _core.Node, axis: _core.Node) -> tuple[_core.Node, _core.Node]:
    """The body as a product: its known factors in the axis alone, and the rest."""
    known, rest, pending = [], [], [body]
    while pending:
        node = pending.pop()
        if not node.has_unknown and node.axes == [axis]:
            known.append(node)
        elif node.op == "multiply" and node.has_unknown:
            pending += node.operands
        elif node.op == "divide" and not node.operands[1].has_unknown:
            pending += [node.operands[0], _core.apply("divide", [_core.Node(1.0), node.operands[1]])]
        else:
            rest.append(node)
    weight, others = (functools.reduce(_product, part, _core.Node(1.0)) for part in (known, rest))
    return weight, others


def _product(a: _core.Node, b: _core.Node) -> _core.Node:
    return _core.apply("multiply", [a, b])


def weights_for(weight: _core.Node, axis: _core.Node, lo: float, hi: float, size: int) -> NDArray[Any]:
    """Weights at the Gauss nodes that integrate `weight` times the polynomial through those nodes.

    So a weight function with a jump or a singularity costs no accuracy.
    """
    rule, (first, last) = gauss_rule(lo, hi, size), sorted((lo, hi))
    if weight == _core.Node(1.0):
        return rule.weights
    polynomials = [_core.series([("chebyshev", first, last, [])], row, [axis], 0.0) for row in np.eye(size)]
    moments = [values_on(_product(weight, p).integral(axis, lo, hi), {}) for p in polynomials]
    at_nodes = [values_on(p, {axis: rule.nodes}) for p in polynomials]
    return np.linalg.solve(np.array(at_nodes), np.array(moments))


def resolving_rule(integral: _core.Node, least: int) -> Rule:
    """For an integral of data: the first rule, doubling from `least` nodes, that agrees with the core's own."""
    (body, axis), (_, lo, hi) = integral.operands, integral.range
    random = np.random.default_rng(0)
    sample = {other: random.uniform(*other.range[1:], 16) for other in integral.axes}
    exact, size = values_on(integral, sample), least
    allowed = 1e-13 + 8 * math.ulp(max(abs(lo), abs(hi))) / (abs(hi - lo) or 1)  # the nodes themselves are rounded
    while True:
        rule = gauss_rule(lo, hi, size)
        terms = rule.weights[:, np.newaxis] * values_on(body, {**sample, axis: rule.nodes[:, np.newaxis]})
        error = np.nan_to_num(np.abs(terms.sum(axis=0) - exact)).max()
        if error <= allowed * np.nan_to_num(np.abs(terms)).sum(axis=0).max():
            return rule
        if 2 * size > _MOST_DATA_NODES:
            warnings.warn(
                f"The data {integral!r} is not smooth enough for a Gauss rule: {size} nodes leave an error of "
                f"{error:.0e}. Give the integral in closed form, or as a series from toc.approximate.",
                TensorTocWarning,
                stacklevel=7,
            )
            return rule
        size *= 2

"""Measures of how rough `interpolant + spline` is, as quadratic forms in the spline's coefficients."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core, _scipy
from tensortoc._bases.basis import derivative_of
from tensortoc._bases.spline_basis import SplineBasis
from tensortoc._bases.splines import Sparse, Splines, along, diagonal, kronecker, slopes
from tensortoc._caching import cached_property
from tensortoc._checks import Array
from tensortoc._errors import TensorTocError
from tensortoc._expression.evaluation import on_grid
from tensortoc._expression.field import Field

_FACE_POINTS = 1 << 21  # of the quadrature on one face, unless its pieces alone need more
_PANELS = 256  # along an axis of a face, to resolve formulas that are finer than the pieces


def _derivatives(count: int, order: int) -> Iterator[tuple[list[int], int]]:
    """The orders of each first or second derivative along `count` axes, and in how many ways it can be taken."""
    for steps in itertools.combinations_with_replacement(range(count), order):
        yield [steps.count(k) for k in range(count)], len(set(steps))


def _face_rule(line: Splines, factor: Field, most: int) -> tuple[Array, Sparse]:
    """A quadrature whose panels also end at the nodes of the factor's tables, if `most` points allow that."""
    count, edges = line.degree + 4, line.breaks
    if line.axis._node not in factor._node.axes:
        return line.quadrature(edges, count)
    for node in _core.postorder([factor._node]):
        if node.op == "series":
            for (*_, knots), argument in zip(node.series[0], node.operands, strict=True):
                finer = np.union1d(edges, np.clip(knots, edges[0], edges[-1]))
                edges = finer if argument == line.axis._node and count * len(finer) <= most else edges
    splits = max(1, min(most // (count * len(edges)), math.ceil(_PANELS / len(edges))))
    steps = np.arange(splits * (len(edges) - 1) + 1) / splits
    return line.quadrature(np.interp(steps, np.arange(len(edges)), edges), count)


def _moments(basis: SplineBasis, orders: Sequence[int]) -> Array:
    """The mean products of a derivative of the interpolant with the B-splines of that derivative, on the unit box."""
    lower = [line.derivative(order, line.width) for line, order in zip(basis.lines, orders, strict=True)]
    total = np.zeros(math.prod(line.size for line, _ in lower))
    most = int(_FACE_POINTS ** (1 / max(1, len(orders) - 1)))
    for place, switching, factor in basis.face_terms:
        others = [0 if k == place else order for k, order in enumerate(orders)]
        if (data := derivative_of(factor, basis.axes, others))._node == _core.Node(0.0):
            continue
        rules = [
            (line.breaks[:1], (line.mass @ (matrix @ switching))[:, np.newaxis])
            if k == place
            else _face_rule(line, factor, most)
            for k, (line, matrix) in enumerate(lower)
        ]
        values = on_grid([data._node], basis.axes, [places for places, _ in rules], None, 1)
        scale = math.prod(line.width**order for line, order in zip(basis.lines, others, strict=True))
        total += along([means for _, means in rules], scale * values)
    if not np.isfinite(total).all():
        raise TensorTocError("The constraints' data, or a derivative that smoothing needs, is not finite on its face.")
    return total


class _Term(NamedTuple):
    """`ways` times the mean square of one derivative, whose coefficients are `differences` times the spline's."""

    ways: int
    differences: Sequence[Sparse]
    masses: Sequence[Sparse]
    moments: Array  # of the interpolant


def _differences(places: Array, order: int) -> tuple[Sparse, Array]:
    """Divided differences of values at these places of the unit axis, and the length that each stands for."""
    matrix, lengths = diagonal(np.ones(len(places))), np.gradient(places)
    for _ in range(order):
        lengths = np.diff(places)
        matrix, places = slopes(lengths) @ matrix, places[:-1] + lengths / 2
    return matrix, lengths


def _unit_greville(line: Splines) -> Array:
    return np.concatenate([[0], np.cumsum(line.gaps / line.width)])


class Roughness:
    """The mean over the unit box of all squared second derivatives. At degree 1, changes of slope stand for them."""

    def __init__(self, basis: SplineBasis) -> None:
        self._basis = basis

    @cached_property
    def nearest(self) -> Array:
        """The coefficients of the spline that is nearest to the interpolant."""
        result = _moments(self._basis, [0] * len(self._basis.lines))
        for line in self._basis.lines:
            result = _scipy.sparse.linalg.splu(line.mass.tocsc()).solve(result.reshape(line.size, -1)).T
        return result.ravel()

    @cached_property
    def _terms(self) -> list[_Term]:
        def factors(line: Splines, order: int) -> tuple[Sparse, Sparse]:
            if order > line.degree:
                matrix, lengths = _differences(_unit_greville(line), order)
                return matrix, diagonal(lengths)
            lower, matrix = line.derivative(order, line.width)
            return matrix, lower.mass

        terms, basis = [], self._basis
        for orders, ways in _derivatives(len(basis.lines), 2):
            differences, masses = zip(*map(factors, basis.lines, orders), strict=True)
            if all(matrix.shape[0] for matrix in differences):
                kinked = np.greater(orders, basis.degrees).any()
                moments = along(masses, along(differences, self.nearest)) if kinked else _moments(basis, orders)
                terms.append(_Term(ways, differences, masses, moments))
        return terms

    def matrix(self) -> Sparse:
        """Half of the Hessian."""
        total = diagonal(np.zeros(math.prod(self._basis.shape)))
        for ways, differences, masses, _ in self._terms:
            total += ways * kronecker(d.T @ mass @ d for d, mass in zip(differences, masses, strict=True))
        return total

    def gradient(self, coefficients: Array) -> Array:
        """Half of it. Differences come first, so that rounding cannot make a plane look rough."""
        total = np.zeros_like(coefficients)
        for ways, differences, masses, moments in self._terms:
            total += ways * along([d.T for d in differences], along(masses, along(differences, coefficients)) + moments)
        return total


def net_rows(lines: Sequence[Splines], order: int, marked: NDArray[Any]) -> Sparse:
    """Rows whose sum of squares is that of the control net's derivatives of one order, around marked coefficients."""

    def weighted(line: Splines, own: int) -> Sparse:
        matrix, lengths = _differences(_unit_greville(line), own)
        return diagonal(np.sqrt(lengths)) @ matrix if len(lengths) else matrix

    parts = [math.sqrt(ways) * kronecker(map(weighted, lines, own)) for own, ways in _derivatives(len(lines), order)]
    rows = _scipy.sparse.vstack(parts, "csr")
    return rows[np.flatnonzero(abs(rows) @ marked)]

"""The B-splines of an axis that is cut into pieces, and matrices that act on products of them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from tensortoc import _core, _scipy
from tensortoc._caching import cached_property
from tensortoc._checks import Array
from tensortoc._expression.field import Axis, Field
from tensortoc._input.order import merge_all, nodes_of

from .panels import gauss_panels

Sparse: TypeAlias = Any  # a SciPy sparse array


def diagonal(entries: Array) -> Sparse:
    return _scipy.sparse.csr_array((entries, np.arange(len(entries)), np.arange(len(entries) + 1)), (len(entries),) * 2)


def slopes(distances: Array) -> Sparse:
    """The matrix that takes values at places these distances apart to the slopes between them."""
    count = len(distances)
    columns = np.arange(count)[:, np.newaxis] + [0, 1]
    entries = np.outer(1 / distances, [-1, 1])
    return _scipy.sparse.csr_array((entries.ravel(), columns.ravel(), 2 * np.arange(count + 1)), (count, count + 1))


def kronecker(matrices: Iterable[Sparse]) -> Sparse:
    return _scipy.sparse.csr_array(reduce(lambda a, b: _scipy.sparse.kron(a, b, format="coo"), matrices))


def along(matrices: Sequence[Sparse], flat: Array) -> Array:
    """`kronecker(matrices) @ flat`, one axis at a time."""
    for matrix in matrices:
        flat = (matrix @ flat.reshape(matrix.shape[1], -1)).T if flat.size else flat
    return flat.ravel()


class Splines:
    """The B-splines of one degree on the breaks of an axis. The end pieces continue outside."""

    def __init__(self, axis: Axis, breaks: Array, degree: int) -> None:
        self.axis, self.breaks, self.degree = axis, breaks, degree
        self.knots = np.pad(breaks, degree, "edge")
        self.size = len(breaks) - 1 + degree
        self.width = axis.hi - axis.lo

    @cached_property
    def parts(self) -> tuple[list[float], int]:
        """As the core takes them."""
        return self.knots.tolist(), self.degree

    @cached_property
    def gaps(self) -> Array:
        """The distances between the Greville points."""
        return (self.knots[self.degree + 1 : -1] - self.knots[1 : self.size]) / self.degree

    @cached_property
    def greville(self) -> Array:
        """The places at which a straight line has its coefficients as values."""
        places: Array = self.axis.lo + np.concatenate([[0], np.cumsum(self.gaps)])
        return places

    def derivative(self, order: int, unit: float = 1.0) -> tuple[Splines, Sparse]:
        """The B-splines of a derivative, and the matrix to its coefficients. Lengths are measured in `unit`."""
        splines, matrix = self, diagonal(np.ones(self.size))
        for _ in range(order):
            if splines.degree == 0:
                return splines, 0 * matrix
            splines, matrix = Splines(self.axis, self.breaks, splines.degree - 1), slopes(splines.gaps / unit) @ matrix
        return splines, matrix

    def quadrature(self, edges: Array, count: int) -> tuple[Array, Sparse]:
        """Gauss points between the edges, and the matrix from values there to their mean products with B-splines."""
        places, weights = gauss_panels(edges, count)
        return places, design([self], [places]).T @ diagonal(weights / self.width)

    @cached_property
    def mass(self) -> Sparse:
        """The mean product of each two B-splines."""
        places, means = self.quadrature(self.breaks, self.degree + 1)
        return means @ design([self], [places])


def compiled(lines: Sequence[Splines]) -> _core.TensorSplines:
    return _core.TensorSplines([line.parts for line in lines])


def design(lines: Sequence[Splines], columns: Sequence[Array], threads: int = 1) -> Sparse:
    """A row for each point, and a column for each product of B-splines."""
    values, indices = compiled(lines).rows(columns, threads)
    starts = values.shape[1] * np.arange(len(values) + 1)
    return _scipy.sparse.csr_array(
        (values.ravel(), indices.ravel(), starts), (len(values), math.prod(line.size for line in lines))
    )


def spline(lines: Sequence[Splines], coefficients: Array) -> Field:
    axes = [line.axis for line in lines]
    bases = [("spline", line.axis.lo, line.axis.hi, line.parts[0]) for line in lines]
    node = _core.series(bases, coefficients.reshape([line.size for line in lines]), nodes_of(axes), 0.0)
    return Field._of(node, merge_all(axis._axes for axis in axes))

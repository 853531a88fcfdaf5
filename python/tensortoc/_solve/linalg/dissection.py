"""The direct solve on a mesh, for any equations. The core eliminates cell by cell; what it leaves is solved here."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import reduce
from typing import Any

import numpy as np

from tensortoc import _core, _scipy
from tensortoc._errors import LimitError
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.numerics.tensors import EPS, Array, joined, oriented

MOST_BYTES = 3e9  # of the factors
_MOST_ROOT = 6000  # unknowns in the last, dense step
_MOST_BORDER = 1000  # coefficients of the unknowns that lack an axis
_MOST_POINTS = 20_000_000  # of one term, which under an integral has a point for each pair of a row and a node


def _picked(array: Array, index: Sequence[Array]) -> Array:
    return np.asarray(array[tuple(own if length > 1 else 0 for own, length in zip(index, array.shape, strict=True))])


def _terms(operator: Operator, rows: Array, index: Sequence[Array], factor: Array) -> Iterator[tuple[Any, ...]]:
    """Each term point by point. `index` holds the point's place along each axis; an integral adds a dimension."""
    for term in operator.terms:
        coefficient = factor * _picked(term.coefficient, index)
        matrices = [matrix for _, matrix in sorted(term.matrices, key=lambda pair: pair[0])]
        if len(matrices) == len(index):
            places = [own * (len(matrix) > 1) for own, matrix in zip(index, matrices, strict=True)]
            arrays = np.broadcast_arrays(rows, coefficient, *places)
            if arrays[0].size > _MOST_POINTS:
                raise LimitError("An integral ties too many points of this mesh together.")
            yield term.call.unknown, matrices, arrays[2:], *arrays[:2]
    for coefficient, body, axis, weights in operator.nested:
        inner = [np.arange(len(weights)) if k == axis else own[..., np.newaxis] for k, own in enumerate(index)]
        outer = (factor * _picked(coefficient, index))[..., np.newaxis] * weights
        yield from _terms(body, rows[..., np.newaxis], inner, outer)


def natural_sizes(breaks: Array, size: int, order: int, rank: int) -> Array:
    """Units for the coefficients along an axis, which steer the choice of pivots.

    On a narrow piece the slope's coefficient is far below the rounding of the value's, so a condition on values must
    not be the one that fixes it. A root of the true sizes sees to that. Their product over the axes must stay mild,
    since in a small corner cell it would otherwise force pivots that lose every digit.
    """
    shares = np.diff(breaks)[:, np.newaxis] / (breaks[-1] - breaks[0])
    return np.asarray(shares ** (np.minimum(np.arange(size), order) / (2 * rank)))


def work_of(level: PieceLevel) -> float:
    """About the operations that the factors take, from the joints that each halving of the mesh cuts."""
    rank, pieces, total = len(level.box), [float(count) for count in level.mesh.pieces], 0.0
    cells, size = math.prod(pieces), sum(math.prod(space.sizes.values()) for space in level.spaces)
    orders = [sum(own.get(k, 0) for own in level.model.orders) for k in range(rank)]
    while True:
        points = [count * own for count, own in zip(pieces, level.mesh.counts, strict=True)]
        faces = [order * math.prod(points) / own for order, own in zip(orders, points, strict=True)]
        if math.prod(pieces) <= 1:
            return 4 * (total + cells * size**2 * (size + sum(faces)))
        k = int(np.argmax(pieces))
        total += cells / math.prod(pieces) * faces[k] * (faces[k] + sum(faces)) ** 2
        pieces[k] = max(pieces[k] / 2, 1.0)


class Dissected:
    """Unknowns with fewer axes than the mesh belong to no cell, and border the root. Spare equations end there too."""

    def __init__(self, level: PieceLevel, jacobian: Sequence[Operator], scales: Array) -> None:
        rank = len(level.box)
        local = [i for i, space in enumerate(level.spaces) if len(space.sizes) == rank]
        self._units = level.spread(scales)
        self._local = level.spread(np.array([i in local for i in range(len(scales))]))
        self._border = np.flatnonzero(~self._local)
        if len(self._border) > _MOST_BORDER or not local:
            raise LimitError("The unknowns that lack an axis have too many coefficients on this mesh.")
        natural = {
            i: [
                natural_sizes(level.mesh.breaks[k], level.spaces[i].sizes[k], level.model.orders[i][k], rank)
                for k in range(rank)
            ]
            for i in local
        }
        for i, own_sizes in natural.items():
            self._units[level.columns[i]] *= reduce(np.multiply.outer, [own.ravel() for own in own_sizes]).ravel()
        terms = []
        for rows, operator in zip(level.rows, jacobian, strict=True):
            index = [oriented(np.arange(length), k, rank) for k, length in enumerate(operator.shape)]
            numbers = np.arange(rows.start, rows.stop).reshape(operator.shape)
            for i, matrices, places, own, coefficients in _terms(operator, numbers, index, np.ones(())):
                scaled = [
                    _core.Windows(matrix.first, matrix.weights * units[matrix.first // units.shape[1]])
                    for matrix, units in zip(matrices, natural[i], strict=True)
                ]
                terms.append((local.index(i), scaled, places, own, coefficients * scales[i]))
        sizes = [[level.spaces[i].sizes[k] for k in range(rank)] for i in local]
        self._cells = cells = _core.Dissection(level.mesh.pieces, sizes, level.points, terms, MOST_BYTES)
        touched = np.zeros(level.points, bool)
        for term in terms:
            touched[term[3]] = True
        self._rows = np.concatenate([cells.root_rows.astype(int), np.flatnonzero(~touched)])
        self._columns = cells.root_columns
        self._responses = np.zeros((len(self._border), level.points))
        for response, column in zip(self._responses, self._border, strict=True):
            state = np.zeros(level.size)
            state[column] = self._units[column]
            response[:] = cells.forward(joined([operator(level.split(state)) for operator in jacobian]))
        free = len(self._columns) + len(self._border)
        if max(free, len(self._rows)) > _MOST_ROOT:
            raise LimitError("Too many equations tie the whole mesh together.")
        root = np.zeros((max(len(self._rows), free), free))  # rows of zeros make it singular, which the caller sees
        root[: len(cells.root_rows), : len(self._columns)] = cells.root.T
        root[: len(self._rows), len(self._columns) :] = self._responses[:, self._rows].T
        peaks = np.abs(root).max(axis=1, initial=0.0)
        self._weights = 1 / np.where(peaks > 0, peaks, 1.0)
        root *= self._weights[:, np.newaxis]
        self._rotation = None
        if len(root) > free:
            self._rotation, root = np.linalg.qr(root)
        factored: Any = _scipy.linalg.lapack.dgetrf(root) if free else (root, None)
        self._factors, self._pivots = factored[:2]
        pivots = np.diagonal(self._factors)
        np.fill_diagonal(self._factors, np.where(pivots == 0, EPS**2, pivots))
        self.work = 4 * cells.work + free**3

    def __call__(self, values: Array) -> Array:
        values, right = self._cells.forward(values), np.zeros(len(self._weights))
        right[: len(self._rows)] = values[self._rows]
        right *= self._weights
        right = right if self._rotation is None else right @ self._rotation
        found = _scipy.linalg.lapack.dgetrs(self._factors, self._pivots, right)[0] if len(right) else right
        state, local = np.empty(len(self._units)), np.zeros(len(self._units) - len(self._border))
        local[self._columns], state[self._border] = found[: len(self._columns)], found[len(self._columns) :]
        state[self._local] = self._cells.backward(values - state[self._border] @ self._responses, local)
        return state * self._units

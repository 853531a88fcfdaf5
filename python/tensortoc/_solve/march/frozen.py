"""An approximate inverse of a slab's Jacobian, whose coefficients are averaged over time and along the waves.

The stages then part, through the eigenvectors of Radau's matrix, and so do the waves. What is left is one sparse system
over the pieces for each eigenvalue.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tensortoc import _scipy
from tensortoc._errors import LimitError
from tensortoc._solve.discrete.operators import Operator, Term
from tensortoc._solve.linalg.dissection import natural_sizes
from tensortoc._solve.numerics.tensors import Array, generic_values, oriented

from .level import SlabLevel

_MOST_ENTRIES = 2e7  # of the terms' matrices, before they are added up
_LAST_PIVOT = 1e-6  # the weight of a gauge, which as an early pivot would fill the factors
_UNDETERMINED = 1e-3  # the part of a known solution that a solve may miss


class Singular(Exception):
    """The equations of a slab cannot be solved for its unknowns."""


def _terms(level: SlabLevel, operator: Operator, factor: Array) -> Iterator[tuple[Term, Array]]:
    """Each term with its coefficient. An integral would tie all points together unless it removes its axis."""
    yield from ((term, factor * term.coefficient) for term in operator.terms)
    for coefficient, body, axis, weights in operator.nested:
        if operator.shape[axis] == 1:
            shares = oriented(weights * (len(weights) if axis in level.waves else 1), axis, factor.ndim)
            yield from _terms(level, body, factor * coefficient * shares)


def _entries(level: SlabLevel, r: int, term: Term, coefficient: Array) -> Sequence[Array]:
    """The rows, columns and values of a term. Each axis has a dimension for points, and one for columns."""
    i, axes, matrices = term.call.unknown, list(level.grid), dict(term.matrices)
    averaged = tuple(k for k in (level.time, *level.waves) if coefficient.shape[k] > 1)
    values = coefficient.mean(axis=averaged, keepdims=True) if averaged else coefficient
    values = values.reshape([n for k in axes for n in (values.shape[k], 1)])
    rows = np.arange(*level.row_ends[r : r + 2]).reshape([n for own in level.row_shapes[r] for n in (own, 1)])
    columns: Any = level.column_ends[i]
    for place, k in enumerate(axes):
        order, has_axis = term.call.orders[k], k in level.spaces[i].sizes
        if k in level.waves and not (has_axis and term.call.fixed[k] is None and level.row_shapes[r][place] > 1):
            rows, values = rows.take([0], 2 * place), values * (order == 0)  # only the mean is seen
            continue
        if k in level.waves:
            weights = level.waves[k].samples.factors(order)[:, np.newaxis]
            index = np.arange(len(weights))[:, np.newaxis]
        elif has_axis:
            weights = matrices[k].weights
            index = matrices[k].first.astype(int)[:, np.newaxis] + np.arange(weights.shape[1])
        else:
            continue
        shape = (*weights.shape, *(1, 1) * (len(axes) - 1 - place))
        columns = columns + math.prod(level.column_shapes[i][place + 1 :]) * index.reshape(shape)
        values = values * weights.reshape(shape)
    return np.broadcast_arrays(rows, columns, values)


def _units(level: SlabLevel, scales: Array) -> Array:
    """Of the columns, with 1 for each gauge."""
    units = []
    for space, orders, scale in zip(level.spaces, level.model.orders, scales, strict=True):
        own = np.array(scale)
        for k, axis in level.grid.items():
            cut = k in space.sizes and k not in level.waves
            sizes = natural_sizes(axis.breaks, space.sizes[k], orders[k], len(level.grid)) if cut else None
            own = np.multiply.outer(own, np.ones(space.shape[k]) if sizes is None else sizes.ravel())
        units.append(own.ravel())
    return np.concatenate([*units, np.ones(len(level.gauges))])


class Frozen:
    """A gauge is one equation too many. It is matched by an even source in the equation that leads its unknown.

    The source must come out as zero. `mismatch` is that of the last solve, relative to the equation's terms.
    """

    def __init__(self, level: SlabLevel, jacobian: Sequence[Operator], scales: Array) -> None:
        self.level, self.mismatch, size = level, 0.0, level.row_ends[-1]
        if size != level.column_ends[-1] + len(level.gauges):
            raise Singular
        by_order: dict[int, list[Sequence[Array]]] = defaultdict(list)
        count = 0
        for r, operator in enumerate(jacobian):
            for term, coefficient in _terms(level, operator, np.ones((1,) * len(operator.shape))):
                by_order[term.call.orders[level.time]].append(entries := _entries(level, r, term, coefficient))
                if (count := count + entries[0].size) > _MOST_ENTRIES:
                    raise LimitError("The equations of one slab have too many entries.")
        by_order[0] += [self._source(jacobian, scales, j) for j in range(len(level.gauges))]
        self._units, self._factors, matrices = _units(level, scales), [], {}
        for order, own in by_order.items():
            if own:
                rows, columns, values = (np.concatenate([part[j].ravel() for part in own]) for j in range(3))
                matrices[order] = _scipy.sparse.csc_array(
                    (values * self._units[columns], (rows, columns)), (size, size)
                )
        self._weights = np.empty((len(level.stages.rule.shifts), size))
        for shift, weights in zip(level.stages.rule.shifts / level.stages.width, self._weights, strict=True):
            first, *others = (matrix * shift**order for order, matrix in matrices.items())
            self._matrix = matrix = sum(others, first)
            weights[:] = 1 / np.bincount(matrix.indices, np.abs(matrix.data), size)
            weights[[level.row_ends[r] for r in level.gauges]] *= _LAST_PIVOT
            matrix.data *= weights[matrix.indices]
            if not np.isfinite(matrix.data).all():
                raise Singular
            try:
                self._factors.append(_scipy.sparse.linalg.splu(matrix))
            except RuntimeError:
                raise Singular from None
        self.fill = self._factors[0].nnz / size

    def _source(self, jacobian: Sequence[Operator], scales: Array, j: int) -> Sequence[Array]:
        level = self.level
        unknown = next(level.equations[level.gauges[j]].form.calls()).unknown
        r = level.evolution.rows.index(level.problem.layout.leader[unknown])
        rows = np.arange(*level.row_ends[r : r + 2]).reshape(level.row_shapes[r])
        rows = rows[tuple(slice(1 if k in level.waves else None) for k in level.grid)]
        return np.broadcast_arrays(rows, level.column_ends[-1] + j, jacobian[r].gains(len(scales)) @ scales)

    def is_singular(self) -> bool:
        """Whether a solve fails to give back a known solution."""
        known = generic_values([len(self._units)], 1).astype(complex)
        return not np.abs(self._factors[-1].solve(self._matrix @ known) - known).max() < _UNDETERMINED

    def _transform(self, matrix: Array, ends: Sequence[int], shapes: Sequence[tuple[int, ...]], fft: Any) -> None:
        waves = [place for place, k in enumerate(self.level.grid) if k in self.level.waves]
        for lo, hi, shape in zip(ends, ends[1:], shapes, strict=False):
            if axes := [place + 1 for place in waves if shape[place] > 1]:
                block = fft(matrix[:, lo:hi].reshape(-1, *shape), axes=axes, norm="forward")
                matrix[:, lo:hi] = block.reshape(len(matrix), -1)

    def __call__(self, values: Array) -> Array:
        level, rule = self.level, self.level.stages.rule
        parted = rule.into.real @ values + 1j * (rule.into.imag @ values)
        self._transform(parted, level.row_ends, level.row_shapes, _scipy.fft.fftn)
        parted *= self._weights
        for row, factors in zip(parted, self._factors, strict=True):
            row[:] = factors.solve(row)
        parted *= self._units
        self._transform(parted, level.column_ends, level.column_shapes, _scipy.fft.ifftn)
        found = np.hstack([rule.back.real, -rule.back.imag]) @ np.vstack([parted.real, parted.imag])
        self.mismatch = float(np.abs(found[:, level.column_ends[-1] :]).max(initial=0.0))
        return np.asarray(found[:, : level.column_ends[-1]])

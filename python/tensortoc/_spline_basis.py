"""The splines that meet the constraints with zero data, and an interpolant whose switching functions are splines.

Each constraint is solved for one coefficient, its pivot, which is that of the B-spline that it weighs most. The other
coefficients are free. So a constraint at one place involves only the B-splines there, and all matrices stay sparse.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from . import _core
from ._basis import MOST_COLUMNS, MOST_MEMBERS
from ._checks import Array
from ._errors import ConstraintError, LimitError, TensorTocError
from ._field import Field, as_field
from ._order import Axes, nodes_of
from ._points import Points
from ._splines import Sparse, Splines, design, diagonal, kronecker, spline

Indices = NDArray[np.intp]

_DEPENDENT = 1e-10  # a pivot this small, relative to its constraint, is rounding
_MOST_DENSE = 1 << 27  # constraints times coefficients, which are eliminated as a dense matrix
_MOST_ENTRIES = 1 << 30  # of a design matrix, whose making then takes 32 GiB


def _applied(constraint: _core.Constraint, lines: Sequence[Splines]) -> tuple[Array, float]:
    """The constraint on each product of the B-splines of the axes that it removes, and its size before cancellation."""
    total, size = np.zeros(math.prod(line.size for line in lines)), 0.0
    for coefficient, probes in constraint.terms:
        for probe, line in zip(probes, lines, strict=True):
            if probe.order > line.degree:
                raise ConstraintError(
                    f"{constraint.label} takes a derivative of order {probe.order} along {line.axis.name}, which is "
                    f"zero for a spline of degree {line.degree}. Raise the degree to {probe.order + 1}."
                )
        rows = [_core.on_splines(probe, line.parts) for probe, line in zip(probes, lines, strict=True)]
        term = coefficient * reduce(np.multiply.outer, rows).ravel()
        total += term
        size += float(np.abs(term).max())
    return total, size or 1.0


def _require_dense(rows: int, columns: int) -> None:
    if rows * columns > _MOST_DENSE:
        raise LimitError(
            f"{rows} constraints on {columns} B-splines are too many: their product is limited to {_MOST_DENSE}. Use "
            "fewer pieces."
        )


def _pivots(rows: Array, constraints: Sequence[_core.Constraint]) -> Indices:
    """A column for each row, by Gaussian elimination. The rows have been scaled to size 1."""
    from scipy.linalg import lu

    if not len(rows):
        return np.empty(0, np.intp)
    used = np.flatnonzero(rows.any(axis=0))
    tall = np.zeros((max(len(used), len(rows)), len(rows)))
    tall[: len(used)] = rows[:, used].T
    places, _, upper = lu(tall, p_indices=True)
    if (lost := np.abs(np.diagonal(upper)) < _DEPENDENT).any():
        raise ConstraintError(
            f"These splines cannot meet {constraints[int(lost.argmax())].label} as well as the other constraints. Use "
            "more pieces there, or a higher degree."
        )
    return used[np.argsort(places)[: len(rows)]]


class _Solved(NamedTuple):
    """The vectors that some rows take to zero: `null @ v` is the one that has the entries v at the `free` places."""

    free: Indices
    null: Sparse


def _solved(rows: Array, pivots: Indices) -> _Solved:
    from scipy.sparse import coo_array

    free = np.delete(np.arange(rows.shape[1]), pivots)
    used = np.flatnonzero(np.count_nonzero(rows, axis=0)[free])
    tied = -np.linalg.solve(rows[:, pivots], rows[:, free[used]])
    i, j = np.nonzero(tied)
    places = np.concatenate([free, pivots[i]]), np.concatenate([np.arange(len(free)), used[j]])
    entries = np.concatenate([np.ones(len(free)), tied[i, j]])
    return _Solved(free, coo_array((entries, places), (rows.shape[1], len(free))).tocsr())


class _ConstrainedLine:
    """The constraints of one axis. The `local` ones hold at places; the others, which hold integrals, are broad."""

    def __init__(self, line: Splines, constraints: Sequence[_core.Constraint]) -> None:
        _require_dense(len(constraints), line.size)
        broad = [any(probes[0].integrates for _, probes in constraint.terms) for constraint in constraints]
        order, count = np.argsort(broad, kind="stable"), broad.count(False)
        rows, sizes = np.empty((len(order), line.size)), np.empty(len(order))
        for i, j in enumerate(order):
            row, sizes[i] = _applied(constraints[j], [line])
            rows[i] = row / sizes[i]
        pivots = _pivots(rows, [constraints[j] for j in order])
        self.local = _solved(rows[:count], pivots[:count])
        self.all = _solved(rows, pivots) if any(broad) else self.local
        self.broad_rows = rows[count:] @ self.local.null

        # The support functions: the pivot B-splines, and for integrals the splines of least mean square.
        support = np.zeros((line.size, len(order)))
        support[pivots[:count], np.arange(count)] = 1
        roots = np.sqrt(line.shares[self.local.free, np.newaxis])
        support[:, count:] = self.local.null @ (np.linalg.qr(self.broad_rows.T / roots)[0] / roots)
        self.switching = (support @ np.linalg.inv(rows @ support) / sizes).T[np.argsort(order)]


class FaceTerm(NamedTuple):
    """A term of the interpolant: a switching function of one axis, by its coefficients, times a field of the others."""

    place: int
    switching: Array
    factor: Field


class SplineBasis:
    """The fields `interpolant + spline(particular + expansion @ v)` meet the constraints, for any `size` numbers v."""

    def __init__(self, core: _core.ConstrainedExpression, axes: Axes, lines: Sequence[Splines]) -> None:
        from scipy.sparse import csr_array

        self._core, self.axes, self.lines = core, axes, lines
        self.shape = tuple(line.size for line in lines)
        self.degrees = tuple(line.degree for line in lines)
        self.description = f"spline {self.degrees} {[hash(tuple(line.parts[0])) for line in lines]}"
        self.constrained = [_ConstrainedLine(line, core.on_axis(k)) for k, line in enumerate(lines)]
        self._totals = [constraint for constraint in core.declared if not constraint.on_face]
        _require_dense(len(self._totals), math.prod(self.shape))
        self._on_faces = kronecker(own.all.null for own in self.constrained)

        rows, self._sizes = np.empty((len(self._totals), math.prod(self.shape))), np.empty(len(self._totals))
        for i, constraint in enumerate(self._totals):
            row, self._sizes[i] = _applied(constraint, lines)
            rows[i] = row / self._sizes[i]
        self.total_rows = csr_array(rows)
        rows = (self.total_rows @ self._on_faces).toarray()
        self._pivots = _pivots(rows, self._totals)
        self._square, self._rest = rows[:, self._pivots], _solved(rows, self._pivots)
        self.size = len(self._rest.free)
        if not self.size:
            raise TensorTocError("The constraints leave these splines no freedom. Use more pieces, or a higher degree.")
        self.expansion = self._on_faces @ self._rest.null if self._totals else self._on_faces
        #: the products whose coefficients are the numbers v
        self.free = self.products([own.all.free for own in self.constrained])[self._rest.free]

    def products(self, members: Sequence[Indices]) -> Indices:
        """The indices of the products of these B-splines of each axis."""
        return np.ravel_multi_index(np.ix_(*members), self.shape).ravel()

    @cached_property
    def face_terms(self) -> list[FaceTerm]:
        pairs = list(zip(self.lines, self.constrained, strict=True))
        factors = self._core.face_factors([nodes_of(spline([line], c) for c in own.switching) for line, own in pairs])
        return [
            FaceTerm(k, coefficients, Field._of(factor, self.axes))
            for k, own in enumerate(self.constrained)
            for coefficients, factor in zip(own.switching, factors[k], strict=True)
        ]

    @cached_property
    def interpolant(self) -> Field:
        """It meets the constraints on the faces."""
        terms = (spline([self.lines[k]], switching) * factor for k, switching, factor in self.face_terms)
        return Field._of(sum(terms, as_field(0))._node, self.axes)

    @cached_property
    def particular(self) -> Array:
        """The coefficients of a spline that makes the interpolant meet the other constraints too."""
        gaps = [
            float(Field._of(total.data, Axes()) - Field._of(total.apply(self.interpolant._node), Axes()))
            for total in self._totals
        ]
        tied = np.zeros(self._on_faces.shape[1])
        tied[self._pivots] = np.linalg.solve(self._square, gaps / self._sizes)
        result: Array = self._on_faces @ tied
        return result

    def coefficients(self, free: Array) -> Array:
        result: Array = self.particular + self.expansion @ free
        return result

    def field(self, free: Array) -> Field:
        return self.interpolant + spline(self.lines, self.coefficients(free))

    def design_matrix(self, points: Points, orders: Sequence[int], threads: int) -> Sparse:
        count = math.prod(points.shape)
        if (entries := count * math.prod(degree + 1 for degree in self.degrees)) > _MOST_ENTRIES:
            raise LimitError(
                f"This design matrix would hold {entries} entries; the limit is {_MOST_ENTRIES}. Work through the "
                "points in chunks."
            )
        lower, matrices = zip(*map(Splines.derivative, self.lines, orders), strict=True)
        columns: list[Any] = [column.ravel() for column in points.columns]
        matrix = design(lower, columns, threads) @ (kronecker(matrices) @ self.expansion)
        matrix.sort_indices()
        return matrix.astype(points.dtype, copy=False)

    def functions(self) -> list[Field]:
        if self.size > MOST_COLUMNS or max(self.shape) > MOST_MEMBERS:
            raise LimitError(
                f"A list of basis functions is limited to {MOST_COLUMNS} in all and {MOST_MEMBERS} along an axis, but "
                f"these are {' x '.join(map(str, self.shape))}. Use fewer pieces."
            )
        members = [
            [spline([line], column) for column in own.all.null.T.toarray()]
            for line, own in zip(self.lines, self.constrained, strict=True)
        ]
        products = reduce(lambda first, second: [f * g for f in first for g in second], members)
        functions = [products[i] for i in self._rest.free]
        tied = self._rest.null[self._pivots].tocoo()
        for i, j, entry in zip(tied.row, tied.col, tied.data, strict=True):
            functions[j] = functions[j] + entry * products[self._pivots[i]]
        return [Field._of(g._node, self.axes) for g in functions]

    def integral_rows(self) -> list[Sparse]:
        """Independent rows that state the integrals along one axis, for splines that meet the local constraints."""
        from scipy.sparse import csr_array

        rows, factors = [], [diagonal(np.ones(size)) for size in self.shape]
        selections = [factor[own.local.free] for factor, own in zip(factors, self.constrained, strict=True)]
        for k, own in enumerate(self.constrained):
            if len(own.broad_rows):
                rows.append(
                    kronecker([*selections[:k], csr_array(own.broad_rows) @ selections[k], *selections[k + 1 :]])
                )
                selections[k] = factors[k][own.all.free]  # where two integrals meet, one implies the other
        return rows

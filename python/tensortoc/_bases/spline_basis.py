"""The splines that meet the constraints with zero data, and an interpolant whose switching functions are splines.

A constraint at one place involves only the B-splines there, so all matrices stay sparse. See spline_basis.hpp.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core, _scipy
from tensortoc._caching import cached_property
from tensortoc._checks import Array
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.field import Axes, Field, as_field
from tensortoc._input.order import nodes_of
from tensortoc._input.points import Points

from .basis import MOST_COLUMNS, MOST_MEMBERS
from .splines import Sparse, Splines, design, diagonal, kronecker, spline

Indices = NDArray[np.intp]

_MOST_DENSE = 1 << 27  # constraints times coefficients, which are eliminated as a dense matrix
_MOST_ENTRIES = 1 << 30  # of a design matrix, whose making then takes 32 GiB


def _require_dense(rows: int, columns: int) -> None:
    if rows * columns > _MOST_DENSE:
        raise LimitError(
            f"{rows} constraints on {columns} B-splines are too many: their product is limited to {_MOST_DENSE}. Use "
            "fewer pieces."
        )


class _Solved(NamedTuple):
    """The vectors that some rows take to zero: `null @ v` is the one that has the entries v at the `free` places."""

    free: Indices
    null: Sparse


def _solved(free: Indices, *compressed_rows: NDArray[Any]) -> _Solved:
    return _Solved(free, _scipy.sparse.csr_array(compressed_rows, (len(compressed_rows[-1]) - 1, len(free))))


class _ConstrainedLine:
    """The constraints of one axis. The `local` ones hold at places; the others, which hold integrals, are broad."""

    def __init__(self, line: Splines, constraints: Sequence[_core.Constraint]) -> None:
        _require_dense(len(constraints), line.size)
        local, every, self.broad_rows, self.switching = _core.constrained_splines(constraints, line.parts)
        self.local = _solved(*local)
        self.all = _solved(*every) if len(self.broad_rows) else self.local


class FaceTerm(NamedTuple):
    """A term of the interpolant: a switching function of one axis, by its coefficients, times a field of the others."""

    place: int
    switching: Array
    factor: Field


class SplineBasis:
    """The fields `interpolant + spline(particular + expansion @ v)` meet the constraints, for any `size` numbers v."""

    def __init__(self, core: _core.ConstrainedExpression, axes: Axes, lines: Sequence[Splines]) -> None:
        self._core, self.axes, self.lines = core, axes, lines
        self.shape = tuple(line.size for line in lines)
        self.degrees = tuple(line.degree for line in lines)
        self.description = f"spline {self.degrees} {[hash(tuple(line.parts[0])) for line in lines]}"
        self.constrained = [_ConstrainedLine(line, core.on_axis(k)) for k, line in enumerate(lines)]
        self._totals = [constraint for constraint in core.declared if not constraint.on_face]
        _require_dense(len(self._totals), math.prod(self.shape))
        self._on_faces = kronecker(own.all.null for own in self.constrained)

        rows, self._sizes = _core.spline_rows(self._totals, [line.parts for line in lines])
        self.total_rows = _scipy.sparse.csr_array(rows)
        rows = (self.total_rows @ self._on_faces).toarray()
        self._pivots, rest = _core.eliminated(self._totals, rows)
        self._square, self._rest = rows[:, self._pivots], _solved(*rest)
        self.size = len(self._rest.free)
        if not self.size:
            raise TensorTocError("The constraints leave these splines no freedom. Use more pieces, or a higher degree.")
        self.expansion = self._on_faces @ self._rest.null if self._totals else self._on_faces
        #: the products whose coefficients are the numbers v
        self.free = self.products([own.all.free for own in self.constrained])[self._rest.free]

    def products(self, members: Sequence[Indices]) -> Indices:
        """The indices of the products of these B-splines of each axis."""
        return np.ravel_multi_index(np.ix_(*members), self.shape).ravel()

    def local_expansion(self) -> Sparse:
        """Its columns span the splines that give zero in the local constraints."""
        if all(own.local is own.all for own in self.constrained):
            return self._on_faces
        return kronecker(own.local.null for own in self.constrained)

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
        if not any(len(own.broad_rows) for own in self.constrained):
            return []
        rows, factors = [], [diagonal(np.ones(size)) for size in self.shape]
        selections = [factor[own.local.free] for factor, own in zip(factors, self.constrained, strict=True)]
        for k, own in enumerate(self.constrained):
            if len(own.broad_rows):
                rows.append(
                    kronecker(
                        [*selections[:k], _scipy.sparse.csr_array(own.broad_rows) @ selections[k], *selections[k + 1 :]]
                    )
                )
                selections[k] = factors[k][own.all.free]  # where two integrals meet, one implies the other
        return rows

"""The normal equations of a spline fit: their banded form under the constraints, and its Cholesky factor.

Local constraints are eliminated, which keeps the band. Integrals and constraints that remove every axis would widen
it, so they are met by a Schur complement.
"""

from __future__ import annotations

import math
from functools import reduce

import numpy as np

from tensortoc import _scipy
from tensortoc._bases.spline_basis import Indices, SplineBasis
from tensortoc._bases.splines import Sparse, Splines
from tensortoc._checks import Array
from tensortoc._errors import LimitError, TensorTocError

_MOST_BAND = 1 << 28  # numbers in the factor and the Schur complement: 2 GiB
_MOST_ENTRIES = 1 << 26  # of the sparse normal matrix, which take about as much memory while the band is made
_RIDGES = 2.0 ** np.arange(-48, -20, 4)  # relative to the diagonal; the first is just above its rounding


def _pairs(line: Splines, reach: int) -> tuple[Indices, Indices]:
    """The indices of each two B-splines that are at most `reach` apart."""
    rows, columns = np.broadcast_arrays(own := np.arange(line.size)[:, np.newaxis], own + np.arange(-reach, reach + 1))
    inside = (columns >= 0) & (columns < line.size)
    return rows[inside], columns[inside]


def normal_matrix(basis: SplineBasis, sums: Array) -> Sparse:
    """The matrix that `TensorSplines.add_normal_matrix` holds in its sums."""
    rows = columns = places = np.zeros(1, np.int32)
    for line in basis.lines:
        i, j = (index.astype(np.int32) for index in _pairs(line, line.degree))
        order = line.degree + 1
        rows, columns = np.add.outer(rows * line.size, i).ravel(), np.add.outer(columns * line.size, j).ravel()
        places = np.add.outer(places * (line.size * order), np.minimum(i, j) * order + np.abs(i - j)).ravel()
    return _scipy.sparse.coo_array((sums[places], (rows, columns)), (math.prod(basis.shape),) * 2)


def _narrowest(line: Splines, null: Sparse) -> tuple[Indices, int]:
    """An order of the columns that keeps overlapping ones close, as a periodic axis needs, and their distance in it."""
    reach = max(line.degree, 2)  # of second differences too
    if null.nnz == null.shape[1]:  # no column combines B-splines
        return np.arange(null.shape[1]), min(reach, null.shape[1] - 1)
    rows, columns = _pairs(line, reach)
    pattern = (abs(null).T @ _scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns))) @ abs(null)).tocoo()

    def with_width(order: Indices) -> tuple[Indices, int]:
        places = np.argsort(order)
        return order, int(np.abs(places[pattern.row] - places[pattern.col]).max())

    natural = with_width(np.arange(null.shape[1]))
    if natural[1] <= reach:
        return natural
    return min(
        natural,
        with_width(_scipy.sparse.csgraph.reverse_cuthill_mckee(pattern.tocsr(), True)),
        key=lambda found: found[1],
    )


def _refuse(basis: SplineBasis, reason: str) -> LimitError:
    counts = " x ".join(str(len(line.breaks) - 1) for line in basis.lines)
    return LimitError(
        f"A fit on {counts} pieces of degree {basis.degrees} {reason}. Use fewer pieces, or a lower degree."
    )


class Band:
    """The splines that meet the local constraints, in the order that gives the narrowest band."""

    def __init__(self, basis: SplineBasis) -> None:
        entries = math.prod(line.size * (2 * line.degree + 1) - line.degree * (line.degree + 1) for line in basis.lines)
        if entries > _MOST_ENTRIES:
            raise _refuse(basis, f"has {entries} entries in its normal equations; the limit is {_MOST_ENTRIES}")
        local = [own.local for own in basis.constrained]
        orders, widths = zip(*map(_narrowest, basis.lines, (own.null for own in local)), strict=True)
        shape = [len(order) for order in orders]
        slowest_first = sorted(range(len(shape)), key=lambda k: widths[k] / max(1, shape[k] - 1))
        width = reduce(lambda inner, k: inner * shape[k] + widths[k], slowest_first, 0)
        self.size = math.prod(shape)
        if (numbers := self.size * (width + 1 + 2 * (self.size - basis.size))) > _MOST_BAND:
            raise _refuse(basis, f"needs {numbers / 2**27:.1f} GiB for its factor; the limit is {_MOST_BAND >> 27} GiB")
        order = np.arange(self.size).reshape(shape)[np.ix_(*orders)].transpose(slowest_first).ravel()
        self.basis = basis
        self.expansion = basis.local_expansion()[:, order]
        self._is_identity = self.size == math.prod(basis.shape) and (np.diff(order) == 1).all()
        #: the places of the basis' free coefficients in the band
        self.free = np.argsort(order)[np.searchsorted(basis.products([own.free for own in local]), basis.free)]
        self.other_rows = _scipy.sparse.vstack([*basis.integral_rows(), basis.total_rows], "csr") @ self.expansion

    def reduced(self, matrix: Sparse) -> Sparse:
        """The lower triangle of a symmetric matrix over all products of B-splines, in the band's coordinates."""
        if not self._is_identity:
            matrix = self.expansion.T.tocsr() @ (matrix.tocsr() @ self.expansion)
        return _scipy.sparse.tril(matrix, format="csr")


class Factor:
    """The inverse of a matrix from `Band.reduced` plus a `ridge`, among the splines that meet every constraint.

    The ridge, a diagonal of at least `floor`, lets a singular matrix be factored. Iteration removes its effect.
    """

    def __init__(self, band: Band, lower: Sparse, floor: float) -> None:
        self._band, entries = band, lower.tocoo()
        if not np.isfinite(entries.data).all():
            raise TensorTocError("The fit overflows: some points lie far outside the box, or smoothing is too large.")
        below = entries.row - entries.col
        self._triangle = np.empty((below.max(initial=0) + 1, band.size), order="F")
        for ridge in _RIDGES:
            self._triangle[...] = 0
            self._triangle[below, entries.col] = entries.data
            self.ridge = ridge * np.abs(self._triangle[0]) + floor
            self._triangle[0] += self.ridge
            if not _scipy.linalg.lapack.dpbtrf(self._triangle, lower=True, overwrite_ab=True)[1]:
                break
        else:
            raise TensorTocError("Rounding spoils the equations of this fit. Lower the degree.")
        sizes = np.abs(entries.data)
        self._norm = (
            np.bincount(entries.row, sizes, band.size) + np.bincount(entries.col, sizes * (below > 0), band.size)
        ).max()
        self._excluded = np.linalg.qr(self._substituted(band.other_rows.T.toarray(), "N"))[0]

    def _substituted(self, columns: Array, transposed: str) -> Array:
        result: Array = (
            _scipy.linalg.lapack.dtbtrs(self._triangle, columns, "L", transposed)[0] if columns.size else columns
        )
        return result

    def root(self, columns: Array) -> Array:
        """A square root of the inverse: it takes white noise to noise whose covariance is the inverse."""
        for _ in range(2):  # the second time for what rounding left
            columns = columns - self._excluded @ (self._excluded.T @ columns)
        return self._substituted(columns, "T")

    def solve(self, right: Array) -> Array:
        return self.root(self._substituted(right[:, np.newaxis], "N"))[:, 0]

    def condition(self) -> float:
        """Of the least-squares matrix, by a few steps of inverse iteration."""
        vector = np.random.default_rng(0).standard_normal(self._band.size)
        for _ in range(4):
            vector = self._norm * self.solve(vector / np.abs(vector).max())
        return max(1.0, float(np.sqrt(np.abs(vector).max())))

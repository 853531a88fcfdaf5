"""Sums over many points, moved onto a small Chebyshev grid.

A sum of w_i p(x_i) depends on the points only through the moments sum_i w_i T_a(x_i) T_b(y_i) ..., for any p that
Chebyshev series of that size resolve. So it equals a weighted sum of p over the grid of the same size. For products
of K basis functions in n dimensions, the moments cost about 2^n K operations a point, and a QR update 2 K^2.
"""

from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np

from . import _core
from ._adaptive import chebyshev_nodes
from ._basis import Array, tabulate
from ._field import Axis, apply, as_field
from ._order import nodes_of

_CACHED_VALUES = 1 << 15  # of one factor of the matrix product


def _recurrence(axis: Axis, size: int) -> _core.Program:
    t = (axis - (axis.lo / 2 + axis.hi / 2)) * (2 / (axis.hi - axis.lo))
    polynomials = [as_field(1), t]
    while len(polynomials) < size:
        polynomials.append(apply("fma", 2 * t, polynomials[-1], -polynomials[-2]))
    return _core.Program(nodes_of(polynomials[:size]), [axis._node])


def _rowwise_product(first: Array, second: Array) -> Array:
    return (first[:, np.newaxis] * second).reshape(-1, first.shape[1])


class MomentGrid:
    def __init__(self, axes: Sequence[Axis], sizes: Sequence[int]) -> None:
        self._axes, self._sizes = axes, tuple(sizes)
        self._programs = [_recurrence(axis, size) for axis, size in zip(axes, sizes, strict=True)]

    def zeros(self) -> Array:
        return np.zeros(self._sizes)

    def moments(self, columns: Sequence[Array], weights: Array | None) -> Array:
        half, total = len(columns) // 2, self.zeros()
        step = max(256, _CACHED_VALUES // int(max(np.prod(self._sizes[:half]), np.prod(self._sizes[half:]))))
        for first in range(0, len(columns[0]), step):
            part = slice(first, first + step)
            tables = [tabulate(program, [x[part]], 1).T for program, x in zip(self._programs, columns, strict=True)]
            if weights is not None:
                tables[0] *= weights[part]
            right = reduce(_rowwise_product, tables[half:])
            sums = reduce(_rowwise_product, tables[:half]) @ right.T if half else right.sum(axis=1)
            total += sums.reshape(self._sizes)
        return total

    def tabulated(self, program: _core.Program, moments: Array) -> Iterator[tuple[Array, Array]]:
        """Block by block, the program's values on the grid, and the grid's weights for these moments."""
        from scipy.fft import dctn

        weights = dctn(moments, 3).ravel() / moments.size
        lines = [chebyshev_nodes(axis, size) for axis, size in zip(self._axes, self._sizes, strict=True)]
        for first in range(0, weights.size, 2048):
            indices = np.unravel_index(np.arange(first, min(first + 2048, weights.size)), self._sizes)
            columns = [line[index] for line, index in zip(lines, indices, strict=True)]
            yield tabulate(program, columns, 1), weights[first : first + 2048]

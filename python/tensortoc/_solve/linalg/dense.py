"""Dense factorisations of the Jacobian."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _scipy
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.numerics.tensors import EPS, Array, joined, oriented


def row_weights(level: Level, jacobian: Sequence[Operator], scales: Array) -> Array:
    """Weights under which the sum of squares of the residual is each equation's relative mean square."""
    weights = []
    for equation, operator in zip(level.equations, jacobian, strict=True):
        weight = np.ones(equation.shape) / (float(operator.gains(len(scales)) @ scales) or 1.0)
        for k in equation.form.places:
            weight *= oriented(np.sqrt(equation.lines[k].weights()), k, weight.ndim)
        weights.append(weight)
    return joined(weights)


class DenseSolver:
    """LU where the system is square, and else least squares by QR. A singular matrix gives huge, finite answers."""

    def __init__(self, level: Level, jacobian: Sequence[Operator], scales: Array) -> None:
        self.square = level.points == level.size
        self._weights = 1 / level.row_sizes(jacobian, scales) if self.square else row_weights(level, jacobian, scales)
        matrix = level.matrix(jacobian)
        matrix = np.multiply(matrix, self._weights[:, np.newaxis], order="F")
        least = 1e-3 * EPS / level.spread(scales)
        if self.square:
            self._factors, self._pivots, _ = _scipy.linalg.lapack.dgetrf(matrix, overwrite_a=True)
        else:
            self._factors, self._pivots, _ = _scipy.linalg.lapack.dgeqrt(
                min(64, *matrix.shape), matrix, overwrite_a=True
            )
        diagonal = np.arange(level.size)
        pivots = self._factors[diagonal, diagonal]
        self._factors[diagonal, diagonal] = np.where(np.abs(pivots) < 1e-3 * least, least, pivots)

    def __call__(self, values: Array) -> Array:
        columns = (values.T * self._weights).T.reshape(len(values), -1)
        if self.square:
            result = _scipy.linalg.lapack.dgetrs(self._factors, self._pivots, columns)[0]
        else:
            rotated = _scipy.linalg.lapack.dgemqrt(self._factors, self._pivots, columns, trans="T")[0]
            result = _scipy.linalg.lapack.dtrtrs(self._factors, rotated)[0][: self._factors.shape[1]]
        return result.reshape(-1, *values.shape[1:])  # type: ignore[no-any-return]

"""One rank's share of a spline fit: the passes over its points."""

from __future__ import annotations

import math
from functools import partial

import numpy as np

from tensortoc import _core, _scipy
from tensortoc._bases.basis import spread_points
from tensortoc._bases.spline_basis import SplineBasis
from tensortoc._bases.splines import compiled
from tensortoc._checks import Array
from tensortoc._expression.field import Field

from .banded import Band
from .observations import Observations
from .ranks import Ranks
from .spline_solver import Fitted, Misfit, SplineSolver, Steps, Sums


def _merged_sums(a: Sums, b: Sums) -> Sums:
    weighted = None
    if a.weighted is not None or b.weighted is not None:
        weighted = np.add(*(own.plain if own.weighted is None else own.weighted for own in (a, b)))
    return Sums(a.plain + b.plain, weighted, a.occupied | b.occupied)


def _merged_misfits(a: Misfit, b: Misfit) -> Misfit:
    return Misfit(a.descent + b.descent, math.hypot(a.norm, b.norm))


class SplineProblem:
    """The basis and this rank's observations."""

    def __init__(self, basis: SplineBasis, data: Observations, smoothing: float) -> None:
        self.basis, self.data, self.smoothing, self.size = basis, data, smoothing, basis.size
        self._band, self._splines = Band(basis), compiled(basis.lines)

    def field(self, free: Array) -> Field:
        return self.basis.field(free)

    def samples(self) -> Array:
        """Two fields that meet the constraints, at fixed points."""
        places = spread_points(self.basis.axes)
        return np.array([self.field(scale * np.linspace(1, 2, self.size))(*places) for scale in (0, 1)])

    def _weights(self, given: Array | None, count: int, mean: float) -> Array | None:
        if given is None:
            return None if mean == 1 else np.full(count, 1 / mean)  # other ranks may have weights
        return given / mean

    def _sums(self, mean_weight: float) -> Sums:
        occupied = np.zeros(self.basis.shape, np.uint8)
        plain, weighted = np.zeros(occupied.size * math.prod(degree + 1 for degree in self.basis.degrees)), None
        for block in self.data:
            self._splines.add_normal_matrix(block.columns, None, plain, occupied)
            if (weights := self._weights(block.weights, len(block.values), mean_weight)) is not None:
                weighted = np.zeros_like(plain) if weighted is None else weighted
                self._splines.add_normal_matrix(block.columns, weights, weighted, occupied)
        return Sums(plain, weighted, occupied[tuple(slice(-degree) for degree in self.basis.degrees)] > 0)

    def _misfit(self, coefficients: Array, mean_weight: float) -> Misfit:
        descent, norm = np.zeros_like(coefficients), 0.0
        has_no_data = self.basis.interpolant._node == _core.Node(0.0)
        for block in self.data:
            weights = self._weights(block.weights, len(block.values), mean_weight)
            residuals = block.values.copy() if has_no_data else block.residuals(self.basis.interpolant)
            self._splines.add_gradient(block.columns, weights, coefficients, residuals, descent)
            norm = math.hypot(
                norm, _scipy.linalg.blas.dnrm2(residuals if weights is None else np.sqrt(weights) * residuals)
            )
        return Misfit(descent, norm)

    def solved(self, ranks: Ranks, count: int, weight: float) -> tuple[Fitted, int]:
        """The fit to the points of all ranks, and the number of cells that hold none."""
        mean = weight / count
        sums = ranks.merged(partial(self._sums, mean), _merged_sums)

        def solve() -> Steps[Fitted]:
            return (yield from SplineSolver(self._band, sums, count, self.smoothing / mean).solved())

        def advance(misfit: Misfit | None) -> Array | Fitted:
            try:
                return next(steps) if misfit is None else steps.send(misfit)
            except StopIteration as end:
                fitted: Fitted = end.value
                return fitted

        steps, misfit = solve(), None
        while not isinstance(asked := ranks.decided(partial(advance, misfit)), Fitted):
            misfit = ranks.merged(partial(self._misfit, asked, mean), _merged_misfits)
        return asked, int(np.count_nonzero(~sums.occupied))

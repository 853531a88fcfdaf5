"""Solves the normal equations of a spline fit, and fills in what the points leave open.

The points are not held here. To learn the true residuals of some coefficients, the solver yields them, and is sent
their `Misfit`. So one rank can decide every step while all ranks read their own points.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Generator
from typing import NamedTuple, NoReturn, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from tensortoc import _scipy
from tensortoc._bases.splines import Sparse, along, design
from tensortoc._checks import Array
from tensortoc._errors import TensorTocError

from .banded import Band, Factor, normal_matrix
from .roughness import Roughness, net_rows

_EPSILON = float(np.finfo(float).eps)
_FLOOR = 1e-20  # the ridge of a B-spline with no points, relative to the weight of one point
_CHANCE = 10  # variances of noise that a few values hardly ever add up to
_PROBES = 8  # random vectors, which give a standard deviation to about a quarter

# How many times the fit's standard deviation at a place exceeds that of one value.
_WILD = 1e4  # this calls for a fill; below it, points in every cell get the plain least-squares fit
_WILD_BESIDE_EMPTY = 300.0  # the same, if some cell has no points
_WILD_WHERE_EMPTY = 30.0  # and in such a cell
_WEAK = 2.0  # the fill then acts wherever it is above this

_SLOWEST = 0.5  # the largest ratio of one correction to the last that counts as convergence
_MOST_CORRECTIONS = 50  # enough to reach rounding at that rate
_MANY_POINTS = 1 << 15  # from here on a pass over the points is a large part of the time
_NEGLIGIBLE = 2e-13  # and is not spent to correct an error whose bound, relative to the values, is below this
_INVISIBLE = 1e-6  # a part of the fit that is this small beside its coefficients need not converge
_BLIND_STEP = 1e-2  # after one such step, the bending of smooth data has all but stopped growing
_WEAKEST_FILL = 1e-22  # relative to the points; it moves the fit at the points by about its square root


class Sums(NamedTuple):
    """What `TensorSplines.add_normal_matrix` gives, for weights of mean 1."""

    plain: Array  # with no weights
    weighted: Array | None
    occupied: NDArray[np.bool_]  # for each cell


class Misfit(NamedTuple):
    descent: Array  # B^T W residuals, over all products of B-splines
    norm: float  # of the weighted residuals


class Fitted(NamedTuple):
    free: Array
    condition: float
    filled: int


class _Weakness(NamedTuple):
    marked: NDArray[np.bool_]  # the coefficients that the points determine poorly
    open_count: float  # the dimension of the splines that are zero at every point


T = TypeVar("T")
Steps: TypeAlias = Generator[Array, Misfit, T]


def _finite(step: Array) -> Array:
    if not np.isfinite(step).all():
        raise TensorTocError("The fit overflows. Scale the values down.")
    return step


class SplineSolver:
    def __init__(self, band: Band, sums: Sums, count: int, smoothing: float) -> None:
        self._band, self._basis, self._sums, self._count, self._smoothing = band, band.basis, sums, count, smoothing
        self._roughness = Roughness(band.basis)
        self._at_greville = [design([line], [line.greville]) for line in band.basis.lines]
        self._matrix = self._reduced(sums.plain if sums.weighted is None else sums.weighted)
        if smoothing:
            with np.errstate(over="ignore"):
                self._matrix += smoothing * band.reduced(self._roughness.matrix())

    def _reduced(self, sums: Array) -> Sparse:
        return self._band.reduced(normal_matrix(self._basis, sums))

    def _size(self, coefficients: Array) -> float:
        """About the largest value of a spline."""
        return float(np.abs(along(self._at_greville, coefficients)).max())

    def _net(self, free: Array) -> Array:
        """The coefficients of the spline that is nearest to the whole field."""
        return self._basis.coefficients(free) + self._roughness.nearest

    def solved(self) -> Steps[Fitted]:
        factor = self._direct_factor() if self._smoothing else None
        if factor is None:
            found = self._examined()
            if isinstance(found, _Weakness):
                return (yield from self._filled(found))
            factor = found
        free, condition = np.zeros(self._basis.size), factor.condition()
        rounding = _EPSILON * condition * math.sqrt(max(1, self._count / self._basis.size))  # of the sums, in the fit
        if self._smoothing or self._count < _MANY_POINTS or rounding > _NEGLIGIBLE:
            return Fitted((yield from self._corrected(factor, free)), condition, 0)
        step = factor.solve(self._band.expansion.T @ (yield self._basis.particular).descent)
        return Fitted(_finite(step + factor.solve(factor.ridge * step))[self._band.free], condition, 0)

    def _direct_factor(self) -> Factor | None:
        factor = Factor(self._band, self._matrix, _FLOOR**3)
        return factor if self._converges(factor) else None

    def _examined(self) -> _Weakness | Factor:
        """What the places of the points leave weak, whatever their weights; if nothing, the factor of the fit."""
        is_plain = self._sums.weighted is None and not self._smoothing
        factor = Factor(self._band, self._matrix if is_plain else self._reduced(self._sums.plain), _FLOOR)
        noise = factor.root(np.random.default_rng(0).choice([-1.0, 1.0], (self._band.size, _PROBES)))
        values = [along(self._at_greville, self._band.expansion @ own) for own in noise.T]
        deviations = np.sqrt(np.mean(np.square(values), axis=0))
        cells = [np.searchsorted(line.breaks[1:-1], line.greville) for line in self._basis.lines]
        occupied = self._sums.occupied
        wild = _WILD if occupied.all() else _WILD_BESIDE_EMPTY
        if (deviations > np.where(occupied[np.ix_(*cells)].ravel(), wild, _WILD_WHERE_EMPTY)).any():
            return _Weakness(deviations > _WEAK, float(np.mean(factor.ridge @ noise**2)))
        if is_plain and self._converges(factor):
            return factor
        del factor
        return self._direct_factor() or self._refuse()

    def _refuse(self) -> NoReturn:
        raise TensorTocError(
            "Rounding hides a part of this fit: the smoothing, or some weights, outweigh the other points about 1e14 "
            "times; points lie far outside the box; or the pieces are too fine, or the degree too high. Reduce the "
            "smoothing, the spread of the weights, the pieces or the degree, or widen the box. A point that must be "
            "met is better given as a constraint."
        )

    def _converges(self, factor: Factor) -> bool:
        """Whether corrections remove the ridge's effect, tried on a random error."""
        error, last = np.random.default_rng(0).uniform(0, 2, self._band.size), math.inf
        while (size := self._size(self._band.expansion @ (error := factor.solve(factor.ridge * error)))) > _INVISIBLE:
            if size > _SLOWEST * last:
                return False
            last = size
        return math.isfinite(size)

    def _corrected(
        self, factor: Factor, free: Array, misfit: Misfit | None = None, fill: Sparse | None = None
    ) -> Steps[Array]:
        """The minimum, by corrections from `free`, whose misfit may be known. `fill` holds the rows of a penalty."""
        last = math.inf
        for count in range(_MOST_CORRECTIONS):
            coefficients = self._basis.coefficients(free)
            descent = (misfit if misfit is not None and not count else (yield coefficients)).descent
            if self._smoothing:
                descent = descent - self._smoothing * self._roughness.gradient(coefficients)
            if fill is not None:
                descent = descent - fill.T @ (fill @ self._net(free))
            step = _finite(factor.solve(self._band.expansion.T @ descent))[self._band.free]
            size = self._size(self._basis.expansion @ step)
            if size >= last:
                break
            free = free + step
            following = size * (size / last) if count else size
            if size > _SLOWEST * last or following <= _EPSILON * self._size(self._basis.coefficients(free)):
                break
            last = size
        return free

    def _fill_factor(self, rows: Sparse, strength: float) -> Factor:
        return Factor(self._band, self._matrix + self._band.reduced(strength * (rows.T @ rows)), _FLOOR * strength)

    def _stiffest_fill(self, marked: NDArray[np.bool_]) -> tuple[Sparse, Factor]:
        """The rows of a penalty on bending that is as strong as the points, and the factor with it.

        Where that leaves a tilt open, as points on one straight line do, slopes are penalised as well. Where
        rounding hides the bending, as across thousands of pieces, they alone are.
        """

        def typical(sizes: Array) -> float:
            return float(np.median(sizes[sizes > 0])) if sizes.any() else 1.0

        for orders in [2], [2, 1], [1]:
            rows = _scipy.sparse.vstack([net_rows(self._basis.lines, order, marked) for order in orders], "csr")
            rows *= math.sqrt(max(1, typical(self._matrix.diagonal())) / typical(rows.power(2).sum(axis=0)))
            if self._converges(factor := self._fill_factor(rows, 1)):
                return rows, factor
            del factor
        self._refuse()

    def _filled(self, weakness: _Weakness) -> Steps[Fitted]:
        """The fit with the strongest penalty on the weak coefficients that costs no more misfit than noise explains.

        This is Morozov's discrepancy principle. Exact data have no noise, so they are met to about rounding. With no
        points to spare, noise leaves no misfit either: it shows only as bending that grows as the penalty weakens.
        """
        rows, factor = self._stiffest_fill(weakness.marked)
        free = yield from self._corrected(factor, np.zeros(self._basis.size), fill=rows)
        misfit, condition = (yield self._basis.coefficients(free)), factor.condition()
        del factor
        unpenalised = yield from self._corrected(Factor(self._band, self._matrix, _FLOOR), free, misfit)
        least = min(misfit.norm, (yield self._basis.coefficients(unpenalised)).norm)

        # Each weak direction that the points touch absorbs one variance of noise. Twice their number, and a margin
        # for chance, covers noise that is larger there than elsewhere.
        filled = min(int(weakness.marked.sum()), self._basis.size)
        absorbed = 2 * max(0.0, filled - weakness.open_count) + _CHANCE
        spare = max(1.0, self._count - self._basis.size + weakness.open_count)
        rounding = 8 * _EPSILON * math.sqrt(self._count) * self._size(self._net(free))
        allowed = max(least * math.sqrt(absorbed / spare), rounding)

        strength, enough = 1.0, math.hypot(least, allowed)
        blind = spare < _CHANCE + 3 * math.sqrt(2 * weakness.open_count / _PROBES)  # none spare, as far as probes tell
        tried = [Fitted(free, condition, filled)]
        while strength > _WEAKEST_FILL and misfit.norm > enough:
            excess = math.sqrt(misfit.norm - least) * math.sqrt(misfit.norm + least)
            strength *= _BLIND_STEP if blind else min(max(allowed / excess, 1e-4), 0.1)  # the excess falls no faster
            factor = self._fill_factor(rows, strength)
            free = yield from self._corrected(factor, free, misfit, math.sqrt(strength) * rows)
            misfit = yield self._basis.coefficients(free)
            tried.append(Fitted(free, factor.condition(), filled))
            del factor
            if blind and self._bending(rows, free) > 2 * self._bending(rows, tried[1].free):
                return self._steadiest(tried)
        return tried[-1]

    def _bending(self, rows: Sparse, free: Array) -> float:
        return float(np.hypot.reduce(rows @ self._net(free)))

    def _steadiest(self, tried: list[Fitted]) -> Fitted:
        """The fit that changes least when the fill weakens: the quasi-optimality rule, which needs no noise level."""
        changes = [self._size(self._basis.expansion @ (b.free - a.free)) for a, b in itertools.pairwise(tried)]
        return tried[int(np.argmin(changes))]

"""How good a discrete solution is: its last coefficients, and its residual away from the points it was solved on."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.system import System
from tensortoc._solve.nonlinear.newton import Iterate, scales_of
from tensortoc._solve.numerics.polynomials import Line, derivatives
from tensortoc._solve.numerics.tensors import EPS, Array, largest, length, resized, tail, transformed

from .drift import drifts

_SLOW_DIGITS = 1.5  # that coefficients lose over the upper half of the degrees, if they fall as the fifth power


class Residual(NamedTuple):
    """One equation's residual on a grid."""

    largest: float
    mean: float
    size: float  # of the equation's largest term
    per_tail: float  # the mean residual that a relative truncation of 1 would cause

    @property
    def beyond_rounding(self) -> float:
        return max(self.mean - 30 * EPS * self.per_tail, 0.0) / self.size

    def exceeds(self, truncation: float, tolerance: float) -> bool:
        return not self.mean <= 30 * truncation * self.per_tail + tolerance * self.size

    def dwarfs(self, other: Residual) -> bool:
        """Whether this grid shows a residual that the other one does not."""
        return self.largest > 10 * other.largest + 1e-9 * self.size + 1e3 * EPS * self.per_tail


@dataclass
class Quality:
    tails: list[float]  # for each axis, relative to the unknowns' scales
    gaps: list[Residual]  # for each row
    noise: float  # the relative error that rounding causes
    error: float  # the estimated relative error
    unexplained: bool  # the residual is larger than the tails account for
    cancellation: float = 1.0  # how much larger the interpolant and the series are than their sum
    growth: float = 0.0  # how much the equations magnify rounding, if that is much
    change: float = np.inf  # relative, since the level before
    spread: float = 0.0  # the largest relative change in value since then, where the tails fall slowly
    algebraic: bool = False  # the coefficients fall as a power of the degree, as beside a singularity
    slow: bool = False  # whether they fall so slowly that many more like the last may follow
    missed: bool = False  # the equations have a feature that lies between the points

    def amplify(self, growth: float) -> None:
        """Allows for the rounding of the equations, magnified this much."""
        self.error, self.growth = max(self.error, EPS * growth * self.cancellation), growth
        if max(self.tails, default=0.0) < EPS * growth:  # how noise falls says nothing
            self.algebraic = self.slow = False

    @property
    def residual(self) -> float:
        return max(gap.largest / gap.size if gap.largest < np.inf else np.inf for gap in self.gaps)


def rounding(level: System) -> float:
    """The relative rounding error of a position within the box."""
    return EPS * max([1.0, *(max(abs(lo), abs(hi)) / (hi - lo) for lo, hi in level.box)])


def check_lines(level: Level, points: int) -> list[Line]:
    """A grid that shares no point with the level's: finer, to show features that fell between, unless that is large."""
    share = 1 / max(len(level.box), 1)
    wanted = [max(5 * degree // 4 + 4, min(round(points**share), 1024)) for degree in level.degrees]
    thinned = min(200_000 / math.prod(wanted), 1.0) ** share
    counts = [max(round(count * thinned), 4) for count in wanted]
    return [Line("chebyshev", count + count % 2, *span) for count, span in zip(counts, level.box, strict=True)]


def mean(values: Array, lines: Sequence[Line]) -> float:
    weights = [(k, line.weights()[np.newaxis]) for k, line in enumerate(lines) if values.shape[k] > 1]
    return float(transformed(values, weights).item())


def gap(equation: Collocated, parts: Sequence[Array], scales: Array) -> Residual:
    inputs = equation.inputs(parts)
    values = np.abs(equation.value(parts, inputs))
    operator = equation.linearised(parts, inputs)
    leaves = dict(zip(equation.form.leaves, inputs, strict=False))
    sizes = [largest(term.coefficient * leaves[term.call]) for term in operator.terms if term.gain]
    size = max([float(operator.gains(len(scales)) @ scales), *sizes])
    per_tail = operator.sensitivity_to_tails(scales)
    return Residual(largest(values), mean(values, equation.lines), size if 0 < size < np.inf else 1.0, per_tail)


def _falls(series: Array, k: int) -> tuple[float, float]:
    """How many digits the coefficients lose from a quarter of the degree to its half, and from there to the whole.

    A power loses as many in the second step as in the first, and a smooth function twice as many.
    """
    size = series.shape[k]
    if size < 8:
        return 0.0, np.inf
    peaks = np.abs(series).max(axis=tuple(j for j in range(series.ndim) if j != k)).tolist()
    quarter, half, whole = np.log10([max(peaks[int(size * share) :]) for share in (0.21, 0.42, 0.84)]).tolist()
    return quarter - half if size >= 12 else 0.0, half - whole


def assessed(iterate: Iterate, points: int, wanted: float = np.inf) -> Quality:
    """`points` is the least size of the residual's grid, unless the tails already exceed the error that is `wanted`."""
    level, parts = iterate.level, iterate.level.split(iterate.state)
    jacobian, scales = scales_of(iterate)
    tails, sizes, powers, slow = [0.0] * len(level.box), [], set(), False
    for space, part, scale in zip(level.spaces, parts, scales, strict=True):
        series = space.series(part)
        whole = series + resized(space.known, series.shape) if space.known_size else series
        sizes.append(length(whole))
        for k in space.sizes:
            last = tail(whole, k, scale)
            tails[k] = max(tails[k], last if space.rough or whole is series else tail(series, k, scale))
            first, second = _falls(whole, k) if last >= 1e-13 else (0.0, np.inf)
            slow = slow or second < _SLOW_DIGITS
            if second < 1.5 * first:
                powers.add(k)
            if space.rough:
                tails[k] = max(tails[k], space.known_tails[k] * space.known_size / scale)
    cancellation = float(np.max(scales / level.scales(jacobian, np.array(sizes)))) if any(sizes) else 1.0
    lines = check_lines(level, points if sum(tails) < wanted else 0)
    gaps = [gap(Collocated(row.form, level, lines), parts, scales) for row in level.problem.rows]
    noise, seen = max(iterate.noise, EPS), list(tails)
    unexplained = any(own.exceeds(max(noise, *tails, 0.0), max(1e-13, 100 * rounding(level))) for own in gaps)
    for own in drifts(level, jacobian, scales, level.counts):
        k, (lo, hi) = own.axis, level.box[own.axis]
        hidden = (seen[k] - 4 * noise) * _core.hiding(own.rate * (hi - lo), level.counts[k], own.order)
        tails[k] = max(tails[k], min(hidden, 1.0))
    error = max(noise, 2 * math.fsum(tails)) * cancellation
    algebraic = any(tails[k] == max(tails) for k in powers)  # the other axes may only echo the worst one's error
    quality = Quality(tails, gaps, noise, error, unexplained, cancellation, algebraic=algebraic, slow=slow)
    if (features := level.problem.features.lines) and level.box == level.problem.box:
        _check_features(quality, iterate, features, scales, zero=not any(sizes))
    if quality.unexplained:
        quality.error = max(quality.error, quality.residual)
    return quality


def _check_features(quality: Quality, iterate: Iterate, lines: Sequence[Line], scales: Array, *, zero: bool) -> None:
    """Allows for features between the points. A `zero` solution has no scale, so no residual is small beside it."""
    level, parts, features = iterate.level, iterate.level.split(iterate.state), iterate.level.problem.features
    missed = any(space.lost_data(lines) > 1e-9 * scale for space, scale in zip(level.spaces, scales, strict=True))
    for r, row in enumerate(level.problem.rows if features.in_equations else ()):
        close, seen = gap(Collocated(row.form, level, lines), parts, scales), quality.gaps[r]
        # Beside a jump the residual stays large at any degree. On a peak it does so only until that is resolved.
        peaked = not features.piecewise and close.largest > 0.3 * close.size
        if peaked or close.dwarfs(seen) or (zero and close.largest > 0):
            missed, quality.gaps[r] = True, seen._replace(largest=max(close.largest, seen.largest))
    if missed:
        quality.error, quality.unexplained, quality.missed = max(quality.error, 1.0), True, True


def compare(quality: Quality, iterate: Iterate, before: Quality, earlier: Iterate) -> None:
    """Corrects the estimated error by the change from an earlier level, which measures that level's error."""
    level, scales = iterate.level, scales_of(iterate)[1]
    changes = level.split(iterate.state - level.carried(earlier.level, earlier.state))
    quality.change = max(np.linalg.norm(change) / scale for change, scale in zip(changes, scales, strict=True))
    # A jump in a source spoils the solution by more than its coefficients show.
    quality.error = max(quality.error, min(3 * quality.change, max(gap.beyond_rounding for gap in quality.gaps)))
    if sum(before.tails) > 0 and not before.unexplained:
        summed = max(np.abs(change).sum() / scale for change, scale in zip(changes, scales, strict=True))
        ratio = min(sum(quality.tails) / sum(before.tails), 1.0)
        # After a steep fall of the tails, the error of the smooth modes may lag behind them.
        power = 0.75 if ratio <= 0.03 and sum(quality.tails) > 1e-10 else 1.0
        quality.error = max(quality.error, float(summed) * ratio**power)
        if ratio > 0.03 and sum(quality.tails) > 1e-10:
            # The changes still to come fall as the tails do. The grid of the spread misses the worst point.
            quality.spread = _spread(iterate, changes, scales)
            quality.error = max(quality.error, 2.5 * quality.spread * ratio / max(1 - ratio, 0.2))


def _spread(iterate: Iterate, changes: Sequence[Array], scales: Array) -> float:
    level, ratios = iterate.level, []
    for space, part, change, scale in zip(level.spaces, level.split(iterate.state), changes, scales, strict=True):
        steps = [(k, derivatives(Line("chebyshev", n, *level.box[k]), level.box[k], n)) for k, n in space.sizes.items()]
        series = space.series(part)
        size = largest(transformed(series + resized(space.known, series.shape), steps))
        ratios.append(largest(transformed(space.series(change), steps)) / max(size, scale))
    return max(ratios)

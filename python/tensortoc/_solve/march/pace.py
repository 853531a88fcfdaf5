"""The width of the next slab of a partial differential equation."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from tensortoc._solve.numerics.tensors import EPS, Array

_FIRST, _WIDEST = 1e-3, 0.125  # shares of the axis
_MOST_WIDENING, _WORTH_A_CHECK = 4.0, 1.3  # from one slab to the next
_NARROWEST, _NARROWEST_AT_ZERO = 512 * EPS, 1e-40
_MOST_GROWTH = 2.5  # the logarithm of a disturbance's, over one slab
_MANY_STEPS = 30  # of an iteration, which a wider slab would not repay
_MOST_TRIALS = 48
_NOISY = 0.01  # a tail below this that falls as the slabs widen is rounding error


class Pace:
    """Tails are given over those that are allowed. A slab is `forced` if it can be no narrower."""

    def __init__(self, stops: Array, stages: int) -> None:
        self._stops, self._stages, self._next = stops.tolist(), stages, 1
        self._time = self._end = self._stops[0]
        self._range = abs(self._stops[-1] - self._time)
        self._wanted, self._ceiling, self._last_width = _FIRST * self._range, math.inf, math.inf
        self._rejected, self._last_tail = math.inf, math.inf
        self.failures, self.forced, self.beside_stop = 0, False, True

    def _toward_stop(self, width: float) -> float:
        left = self._stops[self._next] - self._time
        return float(self._time + math.copysign(min(width, abs(left) / 2), left))

    def trials(self) -> list[float]:
        """The ends of a wide first slab, and of a narrow one."""
        return [self._toward_stop(share * self._range) for share in (_WIDEST, _FIRST)]

    def later_trials(self) -> list[tuple[float, float]]:
        """Slabs that cover the axis, between the stops as far as those are few."""
        few = self._stops[:: 1 + len(self._stops) // _MOST_TRIALS]
        even = np.linspace(self._stops[0], self._stops[-1], round(1 / _WIDEST) + 1).tolist()
        return list(itertools.pairwise(sorted({*few, *even}, reverse=self._stops[0] > self._stops[-1])))

    def next_end(self) -> float:
        least, stop = max(_NARROWEST * abs(self._time), _NARROWEST_AT_ZERO * self._range), self._stops[self._next]
        self._wanted = max(self._wanted, least)
        self.forced = self._wanted == least
        self.beside_stop = abs(self._time - self._stops[self._next - 1]) < 1e4 * least
        arrives = abs(stop - self._time) < (2 if self.forced else 1.05) * self._wanted
        self._end = stop if arrives else self._toward_stop(self._wanted)
        return float(self._end)

    @property
    def _width(self) -> float:
        return float(abs(self._end - self._time))

    def _factor(self, tail: float) -> float:
        return float(0.85 * max(tail, 1e-30) ** (-1 / (self._stages - 1)))

    def stalls(self, tail: float) -> bool:
        """Whether narrowing the slab has hardly lowered its tail."""
        return tail > max(1.0, 0.7 * self._rejected)

    def reject(self, tail: float) -> None:
        self._wanted, self._rejected = self._width * min(max(self._factor(tail) * (tail < 1e3), 0.2), 0.7), tail

    def retry(self, tail: float | None) -> None:
        """On another grid, and narrower if a tail is given."""
        if tail is not None:
            self.reject(tail)
        self._rejected = math.inf

    def fail(self) -> None:
        """The iteration did not converge."""
        self._wanted = self._ceiling = 0.4 * self._width
        self.failures += 1

    def accept(self, tail: float, steps: int, growth: Callable[[], float]) -> None:
        arrived = self._end == self._stops[self._next]
        width = max(self._width, self._wanted) if arrived else self._width
        noise = tail < min(_NOISY, self._last_tail) and self._width > self._last_width
        factor = min(_MOST_WIDENING, math.inf if noise else self._factor(tail), max(_MANY_STEPS / steps, 0.9))
        self._ceiling = min(1.3 * self._ceiling, _WIDEST * self._range)
        factor = min(factor, self._ceiling / width)
        if factor > _WORTH_A_CHECK or width > 0.9 * _WIDEST * self._range:
            factor = min(factor, max(_MOST_GROWTH / max(growth(), 1e-3), 0.3))
        self._last_width, self._last_tail, self._rejected = self._width, tail, math.inf
        self._time, self._wanted, self._next = self._end, width * factor, self._next + arrived

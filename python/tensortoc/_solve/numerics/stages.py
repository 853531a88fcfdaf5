"""Radau's points on one slab of time, and the matrices that go with them.

Along a slab, an unknown of order n is held as n derivatives at the start, and then as what its values at the points add
to the Taylor polynomial of those. Each derivative is that of the polynomial through the values of the one before, so an
equation of any order is damped as a system of the first would be.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebder, chebvander

from .mesh import Points, reference_points
from .polynomials import Range
from .tensors import Array, Matrix


class Rule(NamedTuple):
    """On [0, 1]. `slope` is the real part of `back @ diag(shifts) @ into`, with one shift of each conjugate pair."""

    points: Array
    slope: Array  # from the values of a polynomial that starts at 0 to its derivative's
    shifts: Array
    into: Array
    back: Array
    to_series: Array  # from the values to Chebyshev coefficients
    with_start: Array  # the same, from the start and the values


@lru_cache(maxsize=16)
def radau(count: int) -> Rule:
    places = reference_points("upper", count)
    with_start = np.linalg.inv(chebvander(np.append(-1.0, places), count))
    slope = 2 * chebvander(places, count - 1) @ chebder(with_start[:, 1:])
    shifts, vectors = np.linalg.eig(slope)
    shifts = shifts.astype(complex)
    kept = shifts.imag >= 0
    into, back = np.linalg.inv(vectors)[kept], (vectors * np.where(shifts.imag > 0, 2, 1))[:, kept]
    return Rule(
        (places + 1) / 2, slope, shifts[kept], into, back, np.linalg.inv(chebvander(places, count - 1)), with_start
    )


class Stages(Points):
    """The points of a slab, which may run backward. One of no width shows its start, with 0 for the highest order."""

    def __init__(self, span: Range, start: float, end: float, count: int) -> None:
        self.rule, self.width = radau(count), end - start
        breaks = np.array([span[0], min(start, end), max(start, end), span[1]])
        super().__init__(breaks, np.ones(count, int), end - self.width * (1 - self.rule.points))
        self._own: dict[tuple[int, int], Array] = {}

    def matrix(self, size: int, order: int = 0) -> Matrix:
        if (size, order) not in self._own:
            since, known = self.width * self.rule.points, size - self.length
            self._own[size, order] = matrix = np.zeros((self.length, size))
            for j in range(order, known):
                matrix[:, j] = since ** (j - order) / math.factorial(j - order)
            if self.width or not order:
                matrix[:, known:] = np.linalg.matrix_power(self.rule.slope / (self.width or 1.0), order)
        return self._own[size, order]

"""Discrete equations as one system, whatever their space."""

from __future__ import annotations

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from tensortoc._solve.model.forms import Integral
from tensortoc._solve.model.problem import Problem
from tensortoc._solve.numerics.polynomials import Range
from tensortoc._solve.numerics.tensors import Array, joined, length

from .operators import Operator


def _slices(shapes: Sequence[Sequence[int]]) -> list[slice]:
    ends = [0, *itertools.accumulate(math.prod(shape) for shape in shapes)]
    return [slice(start, end) for start, end in itertools.pairwise(ends)]


class System(ABC):
    """A state is one vector, which holds the coordinates of each unknown in turn. A subclass sets these first."""

    problem: Problem
    box: tuple[Range, ...]
    degrees: tuple[int, ...]
    spaces: list[Any]
    equations: Sequence[Any]

    def __init__(self) -> None:
        self.columns = _slices([space.shape for space in self.spaces])
        self.rows = _slices([equation.shape for equation in self.equations])
        self.size, self.points = self.columns[-1].stop, self.rows[-1].stop
        self._floors = [0.0] * len(self.spaces)

    @abstractmethod
    def quadrature(self, integral: Integral, lines: Sequence[Any]) -> tuple[Any, Array]:
        """The points of an integral along its axis, and weights that add up to 1."""

    def split(self, state: Array) -> list[Array]:
        return [state[own].reshape(space.shape) for own, space in zip(self.columns, self.spaces, strict=True)]

    def residual(self, state: Array) -> Array:
        parts = self.split(state)
        return joined([equation.value(parts) for equation in self.equations])

    def jacobian(self, state: Array) -> list[Operator]:
        parts = self.split(state)
        return [equation.linearised(parts) for equation in self.equations]

    def norms(self, state: Array) -> Array:
        return np.array([length(state[own]) for own in self.columns])

    def magnitudes(self, state: Array) -> Array:
        sizes = [
            max(length(state[own]), space.known_size) for own, space in zip(self.columns, self.spaces, strict=True)
        ]
        return np.array(
            [floor if size < 1e-9 * floor else size for size, floor in zip(sizes, self._floors, strict=True)]
        )

    def gains(self, operator: Operator) -> Array:
        return operator.gains(len(self.spaces))

    def note_residual(self, jacobian: Sequence[Operator], residual: Array) -> None:
        """Where least squares can do no better than zero, the scale is the size that the residual calls for."""
        for i, r in self.problem.layout.leader.items() if self.points > self.size else ():
            gain = self.gains(jacobian[r])[i]
            self._floors[i] = np.abs(residual[self.rows[r]]).mean() / gain if gain else 0.0

    def scales(self, jacobian: Sequence[Operator], magnitudes: Array) -> Array:
        """The size against which each unknown's error is judged. It is never zero.

        That is its magnitude, or the size at which it would begin to matter in an equation if that is larger: an
        unknown that is zero is found only to the rounding of the others.
        """
        count = len(magnitudes)
        if count == 1:
            return magnitudes if magnitudes[0] > 0 else np.ones(1)
        gains = np.array([self.gains(operator) for operator in jacobian])
        others, magnitudes = 1 - np.eye(count), self.problem.shared(magnitudes)

        def floors(sizes: Array, least: float) -> Array:
            ratios = (gains * sizes) @ others / gains
            smallest = np.where(ratios > least, ratios, np.inf).min(axis=0)
            return np.where(smallest < np.inf, smallest, 0.0)

        scales = np.maximum(magnitudes, floors(magnitudes, -1.0))
        while not scales.all():
            filled = np.where(scales > 0, scales, floors(scales, 0.0))
            if np.count_nonzero(filled) == np.count_nonzero(scales):
                filled[np.argmin(filled)] = 1.0
            scales = filled
        return self.problem.shared(scales)

    def spread(self, scales: Array) -> Array:
        """One number for each unknown, repeated for each of its coordinates."""
        return np.repeat(scales, [own.stop - own.start for own in self.columns])

    def row_sizes(self, jacobian: Sequence[Operator], scales: Array) -> Array:
        """The size of the terms at each point, kept away from zero."""
        sizes = [operator.sizes(scales) for operator in jacobian]
        return joined([size + (1e-8 * size.mean() or 1.0) for size in sizes])

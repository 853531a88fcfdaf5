"""The problem at one degree: the unknowns' spaces and the equations on their grids, joined into vectors."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.model.forms import Form
from tensortoc._solve.model.problem import Problem
from tensortoc._solve.numerics.polynomials import Line, Range
from tensortoc._solve.numerics.tensors import Array, joined, length, resized

from .collocation import Collocated, Projected, ProjectedSource
from .operators import Operator
from .space import Spaces


def _slices(shapes: Sequence[Sequence[int]]) -> list[slice]:
    ends = [0, *itertools.accumulate(math.prod(shape) for shape in shapes)]
    return [slice(start, end) for start, end in itertools.pairwise(ends)]


class Level(Spaces):
    """The discrete problem. A state is one vector, which holds the coordinates of each unknown in turn.

    `counts` are the numbers of Gauss points. An `oversampled` level has more, and is solved by least squares.
    `box` may be a part of the problem's box that holds all its conditions.
    """

    def __init__(
        self, problem: Problem, counts: Sequence[int], box: Sequence[Range] | None = None, oversampled: bool = False
    ) -> None:
        super().__init__(problem, counts, box)
        layout = problem.layout
        self.columns = _slices([space.shape for space in self.spaces])
        self.size = self.columns[-1].stop
        lengths = [
            [count + layout.added_points(r).get(k, 0) for k, count in enumerate(counts)]
            for r in range(len(problem.rows))
        ]
        points = sum(math.prod(n[k] for k in row.form.places) for n, row in zip(lengths, problem.rows, strict=True))
        self.oversampled = oversampled or points < self.size
        if self.oversampled:
            lengths = [[degree + 3 for degree in self.degrees]] * len(lengths)
        skew: set[int] = set()
        for space, faces in () if self.oversampled else zip(self.spaces, layout.faces, strict=True):
            skew.update(space.aliased_axes(counts, faces=bool(faces)))
        self.projected = not skew and problem.features.projected(counts)
        self.equations = [
            self.discretised(
                row.form, [Line("skew" if k in skew else "gauss", n, *self.box[k]) for k, n in enumerate(own)]
            )
            for row, own in zip(problem.rows, lengths, strict=True)
        ]
        self.rows = _slices([equation.shape for equation in self.equations])
        self.points = self.rows[-1].stop
        self._floors = [0.0] * len(self.spaces)

    def discretised(self, form: Form, lines: Sequence[Line]) -> Collocated:
        """The form as this level's equations hold it."""
        if not (self.projected and form.places):
            return Collocated(form, self, lines)
        return (Projected if len(lines) == 1 else ProjectedSource)(form, self, lines)

    def split(self, state: Array) -> list[Array]:
        return [state[own].reshape(space.shape) for own, space in zip(self.columns, self.spaces, strict=True)]

    def residual(self, state: Array) -> Array:
        parts = self.split(state)
        return joined([equation.value(parts) for equation in self.equations])

    def jacobian(self, state: Array) -> list[Operator]:
        parts = self.split(state)
        return [equation.linearised(parts) for equation in self.equations]

    def matrix(self, operators: Sequence[Operator]) -> Array:
        matrix = np.zeros((self.points, self.size))
        for own, operator in zip(self.rows, operators, strict=True):
            operator.add_to(matrix[own], self.columns)
        return matrix

    def state_of(self, nodes: Sequence[_core.Node]) -> Array:
        return joined([space.coordinates(node) for space, node in zip(self.spaces, nodes, strict=True)])

    def nodes(self, state: Array) -> list[_core.Node]:
        return [space.node(part) for space, part in zip(self.spaces, self.split(state), strict=True)]

    def carried(self, other: Level, state: Array) -> Array:
        """The state of another level over the same box, on this one."""
        return joined([resized(part, space.shape) for part, space in zip(other.split(state), self.spaces, strict=True)])

    def norms(self, state: Array) -> Array:
        return np.array([length(state[own]) for own in self.columns])

    def magnitudes(self, state: Array) -> Array:
        sizes = [
            max(length(state[own]), space.known_size) for own, space in zip(self.columns, self.spaces, strict=True)
        ]
        return np.array(
            [floor if size < 1e-9 * floor else size for size, floor in zip(sizes, self._floors, strict=True)]
        )

    def note_residual(self, jacobian: Sequence[Operator], residual: Array) -> None:
        """Where least squares can do no better than zero, the scale is the size that the residual calls for."""
        for i, r in self.problem.layout.leader.items() if self.points > self.size else ():
            gain = jacobian[r].gains(len(self.spaces))[i]
            self._floors[i] = np.abs(residual[self.rows[r]]).mean() / gain if gain else 0.0

    def scales(self, jacobian: Sequence[Operator], magnitudes: Array) -> Array:
        """The size against which each unknown's error is judged. It is never zero.

        That is its magnitude, or the size at which it would begin to matter in an equation if that is larger: an
        unknown that is zero is found only to the rounding of the others.
        """
        count = len(magnitudes)
        if count == 1:
            return magnitudes if magnitudes[0] > 0 else np.ones(1)
        gains = np.array([operator.gains(count) for operator in jacobian])
        others = 1 - np.eye(count)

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
        return scales

    def spread(self, scales: Array) -> Array:
        """One number for each unknown, repeated for each of its coordinates."""
        return np.repeat(scales, [own.stop - own.start for own in self.columns])

    def row_sizes(self, jacobian: Sequence[Operator], scales: Array) -> Array:
        """The size of the terms at each point, kept away from zero."""
        sizes = [operator.sizes(scales) for operator in jacobian]
        return joined([size + (1e-8 * size.mean() or 1.0) for size in sizes])

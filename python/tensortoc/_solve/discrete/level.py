"""The problem at one degree: the unknowns' spaces and the equations on their grids, joined into vectors."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.model.forms import Form
from tensortoc._solve.model.problem import Problem, time_axis
from tensortoc._solve.numerics.polynomials import Kind, Line, Range
from tensortoc._solve.numerics.tensors import Array, joined, resized

from .collocation import Collocated, Projected, ProjectedSource
from .operators import Operator, kronecker_sum
from .space import Spaces
from .system import System


class Level(Spaces, System):
    """The discrete problem, with one polynomial along each axis.

    `counts` are the numbers of Gauss points. An `oversampled` level has more, and is solved by least squares.
    `box` may be a part of the problem's box that holds all its conditions.
    """

    def __init__(
        self, problem: Problem, counts: Sequence[int], box: Sequence[Range] | None = None, oversampled: bool = False
    ) -> None:
        Spaces.__init__(self, problem, counts, box)
        layout = problem.layout
        lengths = [
            [count + layout.added_points(r).get(k, 0) for k, count in enumerate(counts)]
            for r in range(len(problem.rows))
        ]
        points = sum(math.prod(n[k] for k in row.form.places) for n, row in zip(lengths, problem.rows, strict=True))
        self.oversampled = oversampled or points < sum(math.prod(space.shape) for space in self.spaces)
        if self.oversampled:
            lengths = [[degree + 3 for degree in self.degrees]] * len(lengths)
        skew: set[int] = set()
        for space, faces in () if self.oversampled else zip(self.spaces, layout.faces, strict=True):
            skew.update(space.aliased_axes(counts, faces=bool(faces)))
        self.projected = not skew and problem.features.projected(counts)
        kinds: list[Kind] = ["skew" if k in skew else "gauss" for k in range(len(counts))]
        if len(counts) > 1 and any(space.rough for space in self.spaces) and not (self.projected or self.oversampled):
            time = time_axis(problem) if problem.features.lines is not None else None
            # Gauss's points would not damp what the series cannot follow.
            if time and all(own.needed == 1 for own in layout.condition_counts if own.axis == time[0]):
                kinds[time[0]] = "upper" if time[1] else "lower"
        self.equations = [
            self.discretised(row.form, [Line(kinds[k], n, *self.box[k]) for k, n in enumerate(own)])
            for row, own in zip(problem.rows, lengths, strict=True)
        ]
        System.__init__(self)

    def discretised(self, form: Form, lines: Sequence[Line]) -> Collocated:
        """The form as this level's equations hold it."""
        if not (self.projected and form.places):
            return Collocated(form, self, lines)
        return (Projected if len(lines) == 1 else ProjectedSource)(form, self, lines)

    def matrix(self, operators: Sequence[Operator]) -> Array:
        if len(operators) == len(self.columns) == 1 and not operators[0].nested:
            return kronecker_sum(operators[0].terms, operators[0].shape)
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

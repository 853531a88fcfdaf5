"""An equation on a grid: its values and its linearisation, for given coordinates of the unknowns."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._solve.model.forms import Call, Form, Integral, generic
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.quadrature import composite, projection
from tensortoc._solve.numerics.tensors import Array, transformed

from .operators import Nested, Operator, Term
from .space import Spaces, on_grid
from .system import System

_SLAB_POINTS = 1 << 22  # of a fine grid, held at one time


class Collocated:
    """A form on a grid. Its lines are of the kind that the level's spaces are sampled on."""

    def __init__(self, form: Form, level: Spaces | System, lines: Sequence[Any]) -> None:
        self.form, self.lines, self._box = form, lines, level.box
        self.shape = tuple(line.length if k in form.places else 1 for k, line in enumerate(lines))
        calls = {c: level.spaces[c.unknown].sample(c, lines) for c in form.leaves if isinstance(c, Call)}
        formulas = [known for _, known in calls.values() if isinstance(known, _core.Node)]
        values = on_grid(form.data + formulas, level.problem.axis_nodes, lines)
        self.data = {node: values[node] for node in form.data}
        self._calls = {
            call: (matrices, values[known] if isinstance(known, _core.Node) else known)
            for call, (matrices, known) in calls.items()
        }
        self._bodies: dict[Integral, tuple[Collocated, Array]] = {}
        for leaf in form.leaves:
            if isinstance(leaf, Integral):
                rule, weights = level.quadrature(leaf, lines)
                body = Collocated(leaf.body, level, [rule if k == leaf.axis else line for k, line in enumerate(lines)])
                weights = weights if body.shape[leaf.axis] > 1 else np.ones(1)
                self._bodies[leaf] = body, weights * (leaf.hi - leaf.lo)

    def inputs(self, parts: Sequence[Array]) -> list[Array]:
        """The values of the form's leaves, and then of its data."""
        memo: dict[tuple[int, ...], Array] = {}
        values = []
        for leaf in self.form.leaves:
            if isinstance(leaf, Call):
                matrices, known = self._calls[leaf]
                part = parts[leaf.unknown]
                if part.flat[0] or part.any():
                    value = transformed(part, matrices, memo)
                    known = np.add(value, known, out=value if matrices else value.copy())
                values.append(known)
            else:
                body, weights = self._bodies[leaf]
                values.append(transformed(body.value(parts), [(leaf.axis, weights[np.newaxis])]))
        return [*values, *self.data.values()]

    def value(self, parts: Sequence[Array], inputs: Sequence[Array] | None = None) -> Array:
        return self.form.value(inputs or self.inputs(parts), self.shape)

    def linearised(self, parts: Sequence[Array], inputs: Sequence[Array] | None = None) -> Operator:
        form, operator = self.form, Operator(self.shape, [], [])
        slopes = self.data | (form.varying_slopes(inputs or self.inputs(parts), self.shape) if form.varying else {})
        for leaf, slope in zip(form.leaves, form.slopes, strict=True):
            coefficient = slopes[slope] if slope in slopes else np.array(slope.value, ndmin=len(self.shape))
            if isinstance(leaf, Call):
                gain = math.prod((2 / (hi - lo)) ** n for (lo, hi), n in zip(self._box, leaf.orders, strict=True))
                operator.terms.append(Term(leaf, coefficient, self._calls[leaf][0], gain))
            else:
                body, weights = self._bodies[leaf]
                operator.nested.append(Nested(coefficient, body.linearised(parts), leaf.axis, weights))
        return operator


class Projected(Collocated):
    """A form of one axis, whose values at the Gauss points are those of the polynomial that is nearest to it."""

    def __init__(self, form: Form, level: Spaces, lines: Sequence[Line]) -> None:
        super().__init__(form, level, lines)
        fine, self._projection = _projection(level, lines, 0)
        self._fine = Collocated(form, level, [fine])

    def value(self, parts: Sequence[Array], inputs: Sequence[Array] | None = None) -> Array:
        return self._projection @ self._fine.value(parts)

    def linearised(self, parts: Sequence[Array], inputs: Sequence[Array] | None = None) -> Operator:
        return super().linearised(parts, inputs).corrected(self._fine.linearised(parts), self._projection)


class ProjectedSource(Collocated):
    """A form whose source alone is replaced by its nearest polynomial, so that the operator keeps its structure."""

    def __init__(self, form: Form, level: Spaces, lines: Sequence[Line]) -> None:
        super().__init__(form, level, lines)
        axes, source = level.problem.axis_nodes, generic(form.node, 0.0)
        if not np.isfinite(_core.largest_value(source)):
            source = generic(form.node)
        fine, steps = list(lines), []
        for k in map(axes.index, source.axes):
            fine[k], matrix = _projection(level, lines, k)
            steps.append((k, matrix))
        self._defect = -on_grid([source], axes, lines)[source]
        if not steps:
            self._defect[...] = 0
            return
        (k, first), points = steps[0], fine[steps[0][0]].points().tolist()
        slab = max(_SLAB_POINTS * len(points) // math.prod(fine[j].length for j, _ in steps), 1)
        for start in range(0, len(points), slab):
            fine[k] = Line.through(points[start : start + slab], level.box[k])
            values = on_grid([source], axes, fine)[source]
            self._defect += transformed(values, [*steps[1:], (k, first[:, start : start + slab])])

    def value(self, parts: Sequence[Array], inputs: Sequence[Array] | None = None) -> Array:
        return super().value(parts, inputs) + self._defect


def _projection(level: Spaces, lines: Sequence[Line], k: int) -> tuple[Line, Array]:
    """A line that resolves the features along an axis, and the matrix that projects values on it to the grid's."""
    fine, weights = composite(level.problem.features.edges[k], level.box[k], level.degrees[k] + 1)
    return fine, projection(lines[k], fine, weights)

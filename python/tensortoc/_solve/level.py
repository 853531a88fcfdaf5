"""The problem at one degree: the unknowns' constrained bases, and the equations on their grids."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from .. import _core
from .forms import Call, Form, Integral
from .operators import Nested, Operator, Term
from .polynomials import (
    EPS,
    Array,
    Line,
    Range,
    derivatives,
    interpolation,
    length,
    null_basis,
    resized,
    tail,
    transformed,
)
from .problem import Problem, Unknown


def on_grid(nodes: Sequence[_core.Node], axes: Sequence[_core.Node], lines: Sequence[Line]) -> dict[_core.Node, Array]:
    """The values of fields with no unknown. Axes that one does not depend on have length 1."""
    values, groups = {}, defaultdict(list)
    for node in dict.fromkeys(nodes):
        if node.op == "constant":
            values[node] = np.array(node.value, ndmin=len(axes))
        else:
            groups[tuple(sorted(map(axes.index, node.axes)))].append(node)
    for places, members in groups.items():
        out = np.empty([len(members), *(line.length if k in places else 1 for k, line in enumerate(lines))])
        _core.grid(members, [axes[k] for k in places], [lines[k].points() for k in places], out, 1)
        values |= {node: out[j, ...] for j, node in enumerate(members)}
    return values


class Space:
    """An unknown as its interpolant plus a series that gives zero in its own constraints.

    The series is held by its coordinates in the tensor product of `bases`. The equations take the interpolant's exact
    derivatives once this degree resolves it. Until then it is `rough`, and they differentiate its series instead:
    the derivatives of a formula would not show a kink in the data.
    """

    def __init__(self, unknown: Unknown, sizes: dict[int, int], problem: Problem, box: Sequence[Range]) -> None:
        self.unknown, self.sizes, self._axes, self._box = unknown, sizes, problem.axis_nodes, box
        self._nulls = {
            k: null_basis(np.array([self._row(c, k, box[k] == problem.box[k]) for c in own]), unknown.pivots[k])
            for k, own in unknown.constraints.items()
            if own
        }
        self.bases = {k: null.columns for k, null in self._nulls.items()}
        self.full_shape = tuple(sizes.get(k, 1) for k in range(len(box)))
        self.shape = tuple(self.bases[k].shape[1] if k in self.bases else n for k, n in enumerate(self.full_shape))
        exact = {k: max(unknown.pivots[k], default=0) + 1 for k in sizes} if len(sizes) == 1 else sizes
        self.known = self.interpolated(unknown.interpolant, exact)
        self.known_size = length(self.known)
        self.known_tails = {k: tail(self.known, k, self.known_size) if len(sizes) > 1 else 0.0 for k in sizes}
        self.rough = unknown.opaque or any(size > 1e-13 for size in self.known_tails.values())
        if self.rough:
            self.known[np.abs(self.known) < EPS / 4 * self.known_size] = 0
        self._matrices: dict[tuple[int, Line, int], Array] = {}

    def _row(self, constraint: _core.Constraint, k: int, whole: bool) -> Array:
        size, row = self.sizes[k], np.zeros(self.sizes[k])
        for coefficient, (probe,) in constraint.terms:
            own = probe.on_chebyshev(size) if whole else derivatives(Line.at(probe.lo), self._box[k], size, probe.order)
            row += coefficient * own.ravel()
        return row

    def interpolated(self, node: _core.Node, sizes: dict[int, int] | None = None) -> Array:
        """The Chebyshev coefficients of a field, with length 1 along the axes that it does not depend on."""
        sizes = sizes or self.sizes
        lines = [Line("chebyshev", sizes.get(k, 1), *span) for k, span in enumerate(self._box)]
        values = on_grid([node], self._axes, lines)[node]
        return transformed(values, [(k, interpolation(self._box[k], n)) for k, n in enumerate(values.shape) if n > 1])

    def coordinates(self, node: _core.Node) -> Array:
        """The nearest member of the space to a field that meets the constraints."""
        series = resized(self.interpolated(node), self.full_shape) - resized(self.known, self.full_shape)
        return transformed(series, [(k, basis.T) for k, basis in self.bases.items()])

    def series(self, part: Array) -> Array:
        """The Chebyshev coefficients for these coordinates, which may be the leading ones only."""
        steps = []
        for k, basis in self.bases.items():
            used = basis[:, : part.shape[k]]
            steps.append((k, used if used.shape == basis.shape else used[: np.flatnonzero(used.any(1))[-1] + 1]))
        return transformed(part, steps)

    def node(self, part: Array) -> _core.Node:
        """The unknown as a field, without the trailing coordinates that rounding hides."""
        places = self.unknown.places
        if not places:
            return _core.Node(part.item())
        visible = np.abs(part)
        visible = visible > EPS / 16 * visible.max()
        if not visible.any():
            return self.unknown.interpolant
        kept = [np.flatnonzero(visible.any(axis=tuple({*range(part.ndim)} - {k})))[-1] for k in range(part.ndim)]
        series = self.series(part[tuple(slice(last + 1) for last in kept)])
        bases = [("chebyshev", *self._box[k], ()) for k in places]
        coefficients = np.ascontiguousarray(series).reshape([series.shape[k] for k in places])
        node = _core.series(bases, coefficients, [self._axes[k] for k in places], 0.0)
        known = self.unknown.interpolant
        return node if known == _core.Node(0.0) else _core.apply("add", [known, node])

    def matrix(self, k: int, line: Line, order: int) -> Array:
        """From the coordinates along one axis to a derivative on a line."""
        key = k, line, order
        if key not in self._matrices:
            matrix = derivatives(line, self._box[k], self.sizes[k], order)
            self._matrices[key] = self._nulls[k].after(matrix) if k in self._nulls else np.ascontiguousarray(matrix)
        return self._matrices[key]

    def blind_axes(self, counts: Sequence[int]) -> list[int]:
        """The axes along which some member vanishes at all Gauss points, if there are several.

        Integral and periodic constraints allow that, and the product of two such members would escape any equation.
        """
        axes = [k for k in self.bases if self.shape[k] == counts[k] and not self.unknown.at_ends(k)]
        if len(axes) > 1:
            axes = [k for k in axes if np.linalg.cond(self.matrix(k, Line("gauss", counts[k], *self._box[k]), 0)) > 1e9]
        return axes if len(axes) > 1 else []

    def sample(self, call: Call, lines: Sequence[Line]) -> tuple[list[tuple[int, Array]], Array | _core.Node]:
        """A call on a grid: the matrices that act on the coordinates, and the interpolant's values or formula."""
        own = {k: lines[k] if (at := call.fixed[k]) is None else Line.at(at) for k in self.unknown.places}
        order = sorted(own, key=lambda k: own[k].length > 1)
        matrices = [(k, self.matrix(k, own[k], call.orders[k])) for k in order]
        if self.rough:
            shape = self.known.shape
            steps = [(k, derivatives(own[k], self._box[k], shape[k], call.orders[k])) for k in order]
            return matrices, transformed(self.known, steps)
        return matrices, self.unknown.of_interpolant(call.node)


class Sampled:
    """A form on a grid."""

    def __init__(self, form: Form, level: Level, lines: Sequence[Line]) -> None:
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
        self._bodies: dict[Integral, tuple[Sampled, Array]] = {}
        for leaf in form.leaves:
            if isinstance(leaf, Integral):
                count = max(lines[leaf.axis].length, 3 * (level.degrees[leaf.axis] + 2) // 2)
                rule = Line("gauss", count, leaf.lo, leaf.hi)
                body = Sampled(leaf.body, level, [rule if k == leaf.axis else line for k, line in enumerate(lines)])
                weights = rule.weights() if body.shape[leaf.axis] > 1 else np.ones(1)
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

    def value(self, parts: Sequence[Array]) -> Array:
        return self.form.value(self.inputs(parts), self.shape)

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


def _slices(shapes: Sequence[Sequence[int]]) -> list[slice]:
    ends = [0, *itertools.accumulate(math.prod(shape) for shape in shapes)]
    return [slice(start, end) for start, end in itertools.pairwise(ends)]


class Level:
    """The discrete problem. A state is one vector, which holds the coordinates of each unknown in turn.

    `counts` are the numbers of Gauss points. An `oversampled` level has more, and is solved by least squares.
    `box` may be a part of the problem's box that holds all its conditions.
    """

    def __init__(
        self, problem: Problem, counts: Sequence[int], box: Sequence[Range] | None = None, oversampled: bool = False
    ) -> None:
        layout = problem.layout
        self.problem, self.counts, self.box = problem, tuple(counts), tuple(box or problem.box)
        self.degrees = tuple(count + layout.most_extra(k) - 1 for k, count in enumerate(counts))
        self.spaces = [
            Space(unknown, {k: counts[k] + more for k, more in extra.items()}, problem, self.box)
            for unknown, extra in zip(problem.unknowns, layout.extra, strict=True)
        ]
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
        skew = set() if self.oversampled else {k for space in self.spaces for k in space.blind_axes(counts)}
        self.equations = [
            Sampled(
                row.form, self, [Line("skew" if k in skew else "gauss", n, *self.box[k]) for k, n in enumerate(own)]
            )
            for row, own in zip(problem.rows, lengths, strict=True)
        ]
        self.rows = _slices([equation.shape for equation in self.equations])
        self.points = self.rows[-1].stop
        self._floors = [0.0] * len(self.spaces)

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


def joined(tensors: Sequence[Array]) -> Array:
    return tensors[0].ravel() if len(tensors) == 1 else np.concatenate([tensor.ravel() for tensor in tensors])

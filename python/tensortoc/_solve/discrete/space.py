"""One unknown at one degree: its constrained basis, and its interpolant as a series."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._expression.field import Field, as_field
from tensortoc._input.order import NO_AXES
from tensortoc._solve.model.forms import Call, Integral
from tensortoc._solve.model.problem import Problem
from tensortoc._solve.model.unknown import Unknown
from tensortoc._solve.numerics.mesh import Points
from tensortoc._solve.numerics.polynomials import Line, NullBasis, Range, derivatives, interpolation, least_change
from tensortoc._solve.numerics.quadrature import composite
from tensortoc._solve.numerics.tensors import EPS, Array, along, largest, length, resized, tail, transformed


def on_grid(
    nodes: Sequence[_core.Node], axes: Sequence[_core.Node], lines: Sequence[Line | Points]
) -> dict[_core.Node, Array]:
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
        rows = {
            k: np.array([self._row(c, k, box[k] == problem.box[k]) for c in own])
            for k, own in unknown.constraints.items()
            if own
        }
        self._nulls = {k: NullBasis(own, unknown.pivots[k]) for k, own in rows.items()}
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
            self.known = resized(self.known, self.full_shape)
            if any(map(self._may_break, rows)):
                self._restore_constraints(rows)
        self._matrices: dict[tuple[int, Line, int], Array] = {}

    def _may_break(self, k: int) -> bool:
        """Whether the series may miss an axis' constraints by far more than its tail, as it may a slope."""
        probes = (probe for own in self.unknown.constraints[k] for _, (probe,) in own.terms)
        return len(self.sizes) > 1 and (self.unknown.opaque or self.known_tails[k] > 0) and any(p.order for p in probes)

    def _restore_constraints(self, rows: dict[int, Array]) -> None:
        """The series of data that it does not resolve has other slopes at the ends, so it breaks the constraints of the
        other axes. The least change of its coefficients that mends them is close to those ends.

        Axes with the highest derivatives go first, since a small change meets them. Later changes keep them met.
        """
        orders = {
            k: max(probe.order for c in self.unknown.constraints[k] for _, (probe,) in c.terms) for k in self.bases
        }
        lines = [Line("chebyshev", n, *span) for n, span in zip(self.full_shape, self._box, strict=True)]
        kept: list[tuple[int, Array]] = []
        values = on_grid([c.data for k in orders for c in self.unknown.constraints[k]], self._axes, lines)
        for k in sorted(orders, key=lambda k: -orders[k]):
            gaps = -along(rows[k], self.known, k)
            for j, constraint in enumerate(self.unknown.constraints[k]):
                data = self._coefficients(values[constraint.data])
                gaps[tuple(slice(j, j + 1) if axis == k else slice(n) for axis, n in enumerate(data.shape))] += data
            self.known += transformed(gaps, [*kept, (k, least_change(rows[k]))])
            kept.append((k, self.bases[k] @ self.bases[k].T))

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
        return self._coefficients(on_grid([node], self._axes, lines)[node])

    def _coefficients(self, values: Array) -> Array:
        return transformed(values, [(k, interpolation(self._box[k], n)) for k, n in enumerate(values.shape) if n > 1])

    def lost_data(self, lines: Sequence[Line]) -> float:
        """How far the interpolant is from its series on a grid, if that is more than the last coefficients explain."""
        if len(self.sizes) < 2 or self.unknown.opaque:
            return 0.0
        node = self.unknown.interpolant
        steps = [(k, derivatives(lines[k], self._box[k], self.known.shape[k])) for k in self.sizes]
        gap = largest(on_grid([node], self._axes, lines)[node] - transformed(self.known, steps))
        return gap if gap > 100 * self.known_size * sum(self.known_tails.values()) else 0.0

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
        node, known = self._field(series), self.unknown.interpolant
        return node if known == _core.Node(0.0) else _core.apply("add", [known, node])

    def series_node(self, series: Array) -> _core.Node:
        """Chebyshev coefficients as a field, with no interpolant."""
        return self._field(series) if self.sizes else _core.Node(series.item())

    def _field(self, series: Array) -> _core.Node:
        places = self.unknown.places
        bases = [("chebyshev", *self._box[k], ()) for k in places]
        coefficients = np.ascontiguousarray(series).reshape([series.shape[k] for k in places])
        return _core.series(bases, coefficients, [self._axes[k] for k in places], 0.0)

    def finished(self, part: Array) -> _core.Node:
        """The unknown as a field, in which what the series lack of piecewise data stays next to the data's face.

        The interpolant would carry it through the box: a jump in an initial temperature would never smooth out.
        """
        unknown, away = self.unknown, as_field(1.0)
        for k, constraints in unknown.constraints.items() if self.rough else ():
            probes = [probe for own in constraints if own.data.has_pieces for _, (probe,) in own.terms]
            power = 2 + 2 * max((probe.order // 2 for probe in probes), default=0)
            width = 4 * (self._box[k][1] - self._box[k][0]) / self.sizes[k] ** 2
            for place in {probe.lo for probe in probes if not probe.integrates}:
                away = away * -np.expm1(-(((Field._of(self._axes[k], NO_AXES) - place) / width) ** power))
        if unknown.core is None or not away._node.axes:
            return self.node(part)
        nodes = self.node(part), unknown.interpolant, self._field(self.known)
        whole, data, followed = (Field._of(node, NO_AXES) for node in nodes)
        return unknown.core((whole - away * (data - followed))._node)

    def matrix(self, k: int, line: Line, order: int) -> Array:
        """From the coordinates along one axis to a derivative on a line."""
        key = k, line, order
        if key not in self._matrices:
            matrix = derivatives(line, self._box[k], self.sizes[k], order)
            self._matrices[key] = self._nulls[k].after(matrix) if k in self._nulls else np.ascontiguousarray(matrix)
        return self._matrices[key]

    def aliased_axes(self, counts: Sequence[int], *, faces: bool) -> list[int]:
        """The axes along which some member vanishes at all Gauss points, if that does harm.

        Integral and periodic constraints allow it. The product of two such members would escape any equation, and one
        alone escapes the conditions that are solved on `faces`.
        """
        least = 1 if faces else 2
        axes = [k for k in self.bases if self.shape[k] == counts[k] and not self.unknown.at_ends(k)]
        if len(axes) >= least:
            axes = [k for k in axes if np.linalg.cond(self.matrix(k, Line("gauss", counts[k], *self._box[k]), 0)) > 1e9]
        return axes if len(axes) >= least else []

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


class Spaces:
    """The space of each unknown of a problem, for `counts` Gauss points along the axes of a box."""

    def __init__(self, problem: Problem, counts: Sequence[int], box: Sequence[Range] | None) -> None:
        self.problem, self.counts, self.box = problem, tuple(counts), tuple(box or problem.box)
        self.degrees = tuple(count + problem.layout.most_extra(k) - 1 for k, count in enumerate(counts))
        self.spaces = [
            Space(unknown, {k: counts[k] + more for k, more in extra.items()}, problem, self.box)
            for unknown, extra in zip(problem.unknowns, problem.layout.extra, strict=True)
        ]

    def quadrature(self, integral: Integral, lines: Sequence[Line]) -> tuple[Line, Array]:
        """Points and the weights of a mean. It grows with the line, so that the grid of a check has its own rule."""
        degree = self.degrees[integral.axis]
        count = max(lines[integral.axis].length, degree) + degree // 2 + 3
        return composite(self.problem.features.integrals.get(integral.node), (integral.lo, integral.hi), count)

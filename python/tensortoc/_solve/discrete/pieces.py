"""The problem on a mesh. Each cell has polynomials of its own, and conditions and joints are equations like the rest.

With N points on a piece, an unknown that has e conditions at a joint has N + e coefficients there. The conditions of
one axis hold at N points of each piece of the earlier axes, and at N + e points of the later ones. That makes as many
equations as coefficients, and lets data that disagree at a corner each hold on their own face.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._solve.model.forms import Call, Form, Integral
from tensortoc._solve.model.joints import Joint
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.model.unknown import Unknown
from tensortoc._solve.numerics.mesh import Mesh, Points, interpolation_on, onto_nodes
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import Array, Matrix, joined, largest, transformed, typical

from .collocation import Collocated
from .operators import Operator, Term
from .space import on_grid
from .system import System

_TYPICAL_POINTS = 24  # along each axis
_EXTREME = 1e-12  # a piece this narrow beside its axis spreads the eigenvalues beyond what rounding can tell apart
_ZERO = np.zeros(())


class PieceSpace:
    """One unknown: `sizes[k]` Chebyshev coefficients on each piece of axis k."""

    known_size = 0.0

    def __init__(self, unknown: Unknown, sizes: dict[int, int], mesh: Mesh) -> None:
        self.unknown, self.sizes, self.mesh = unknown, sizes, mesh
        self.shape = tuple(sizes[k] * count if k in sizes else 1 for k, count in enumerate(mesh.pieces))
        self._faces: dict[tuple[int, float], Points] = {}

    def _face(self, k: int, position: float) -> Points:
        if (k, position) not in self._faces:
            self._faces[k, position] = Points.at(self.mesh.breaks[k], np.array([position]))
        return self._faces[k, position]

    def sample(self, call: Call, lines: Sequence[Points]) -> tuple[list[tuple[int, Matrix]], Array]:
        own = {k: lines[k] if (at := call.fixed[k]) is None else self._face(k, at) for k in self.sizes}
        order = sorted(own, key=lambda k: own[k].length / self.shape[k])
        return [(k, own[k].matrix(self.sizes[k], call.orders[k])) for k in order], _ZERO

    def values(self, part: Array, lines: Sequence[Points]) -> Array:
        return transformed(part, [(k, lines[k].matrix(size)) for k, size in self.sizes.items()])

    def nodes(self) -> list[Points]:
        """The points at which it interpolates."""
        return [Points.on_each(own, "gauss", self.sizes.get(k, 1)) for k, own in enumerate(self.mesh.breaks)]

    def through(self, values: Array) -> Array:
        steps = [(k, interpolation_on(self.mesh.pieces[k], size)) for k, size in self.sizes.items()]
        return transformed(np.broadcast_to(values, self.shape), steps)

    def resampled(self, other: PieceSpace, part: Array) -> Array:
        """The coefficients in this space of a member of another."""
        steps = [
            (k, onto_nodes(other.mesh.breaks[k], other.sizes[k], self.mesh.breaks[k], n)) for k, n in self.sizes.items()
        ]
        return self.through(transformed(part, steps))

    def by_cell(self, part: Array) -> Array:
        """With two dimensions for each axis: the piece, and the degree."""
        return part.reshape(
            [n for k, length in enumerate(self.shape) for n in (length // self.sizes.get(k, 1), self.sizes.get(k, 1))]
        )


def _at_break(form: Form, level: PieceLevel, lines: Sequence[Points], k: int) -> Collocated:
    """Formulas are evaluated just inside a piece. A steep one would so seem to jump, and is carried on to the break."""
    found = Collocated(form, level, lines)
    if form.data:
        further = [line.further_in() if j == k else line for j, line in enumerate(lines)]
        inner = on_grid(form.data, level.problem.axis_nodes, further)
        found.data = {node: own + (own - inner[node]) for node, own in found.data.items()}
    return found


class JointRows:
    """One condition at all the joints of an axis. A coefficient counts with the mean of its two sides."""

    def __init__(self, joint: Joint, level: PieceLevel, k: int, lines: Sequence[Points]) -> None:
        self.joint = joint
        sides = [[side if j == k else line for j, line in enumerate(lines)] for side in level.sides[k]]
        self._terms = [[[_at_break(form, level, own, k) for own in sides] for form in term] for term in joint.terms]
        self.shape = tuple(map(max, zip(*(quantity[0].shape for _, quantity in self._terms), strict=True)))

    def factors(self, parts: Sequence[Array]) -> list[list[list[Array]]]:
        """For each term, its coefficient and its quantity, before and after the joints."""
        return [[[side.value(parts) for side in own] for own in term] for term in self._terms]

    def value(self, parts: Sequence[Array]) -> Array:
        terms = ((before + after) / 2 * (right - left) for (before, after), (left, right) in self.factors(parts))
        return sum(terms, np.zeros(self.shape))

    def linearised(self, parts: Sequence[Array]) -> Operator:
        total = Operator(self.shape, [], [])
        for (before, after), (left, right) in self._terms:
            mean = (before.value(parts) + after.value(parts)) / 2
            pairs = [(left, -mean), (right, mean)]
            if before.form.leaves:
                half = (right.value(parts) - left.value(parts)) / 2
                pairs += [(before, half), (after, half)]
            for side, factor in pairs:
                total.add(side.linearised(parts), factor)
        return total


class DegreeRows:
    """One coefficient of an end piece is zero. It stands in where being bounded takes the place of a condition."""

    def __init__(self, level: PieceLevel, i: int, k: int, column: int, lines: Sequence[Points]) -> None:
        space, rank = level.spaces[i], len(lines)
        degree = column % space.sizes[k]
        picked = _core.Windows(np.array([column - degree]), np.eye(space.sizes[k])[[degree]])
        matrices = [(k, picked), *((j, lines[j].matrix(size)) for j, size in space.sizes.items() if j != k)]
        call = Call(space.unknown.field._node, i, (0,) * rank, (None,) * rank)
        self.shape = tuple(line.length if j in space.sizes and j != k else 1 for j, line in enumerate(lines))
        self._term = Term(call, np.ones((1,) * rank), matrices, 1.0)

    def value(self, parts: Sequence[Array]) -> Array:
        return self.linearised(parts)(parts)

    def linearised(self, parts: Sequence[Array]) -> Operator:
        return Operator(self.shape, [self._term], [])


class PieceLevel(System):
    """`equations` begin with the problem's rows. `along[r]` is the axis of which equation r is a condition, if any."""

    def __init__(self, model: Piecewise, mesh: Mesh, forms: Sequence[Form] | None = None) -> None:
        problem = model.problem
        self.model, self.mesh, self.problem, self.box = model, mesh, problem, problem.box
        self.spaces = list(map(self._space, problem.unknowns, model.orders))
        self.degrees = tuple(max(space.sizes.get(k, 1) for space in self.spaces) - 1 for k in range(model.rank))
        self.sequence = self._sequence()
        self.sides = list(map(Points.beside_joints, mesh.breaks))
        self._points: dict[tuple[int, str, int], Points] = {}
        self.equations: list[Any] = []
        self.along: list[int | None] = []
        self._add_equations(forms or [row.form for row in problem.rows])
        super().__init__()

    def _space(self, unknown: Unknown, orders: dict[int, int]) -> PieceSpace:
        return PieceSpace(unknown, {k: self.mesh.counts[k] + order for k, order in orders.items()}, self.mesh)

    def _sequence(self) -> list[int]:
        """The conditions of each axis also hold on its edges with the later ones. The last is not diagonalised, so it
        is the one least fit for that: an aliased one, time, or else the longest one with no condition on two places."""
        model, mesh = self.model, self.mesh
        local = [all(len(own) == 1 for own in model.positions(k)) for k in range(model.rank)]
        extreme = [np.diff(own).min() < _EXTREME * (own[-1] - own[0]) for own in mesh.breaks]
        return sorted(
            range(model.rank),
            key=lambda k: (model.aliased[k], model.point_kinds[k] != "gauss", local[k], extreme[k], mesh.pieces[k]),
        )

    def _add_equations(self, forms: Sequence[Form]) -> None:
        model = self.model
        for r, form in enumerate(forms):
            k, i = model.face_rows.get(r, (None, None))
            self._add(Collocated(form, self, self.lines(k, i)), k)
        for condition in model.conditions:
            self._add(Collocated(condition.form, self, self.lines(condition.axis, condition.owner)), condition.axis)
        for k in range(model.rank):
            self._add_joints(k)
        for k in range(model.rank):
            self._add_degree_rows(k)

    def _add_joints(self, k: int) -> None:
        for joint in self.model.joints[k] if self.sides[k][0].length else ():
            if joint.owner is not None:
                self._add(JointRows(joint, self, k, self.lines(k, joint.owner)), k)

    def _add_degree_rows(self, k: int) -> None:
        for i, space in enumerate(self.spaces):
            for column in self._unconditioned(i, k) if k in space.sizes else ():
                self._add(DegreeRows(self, i, k, column, self.lines(k, i)), k)

    def _add(self, equation: Any, axis: int | None) -> None:
        self.equations.append(equation)
        self.along.append(axis)

    def gains(self, operator: Operator) -> Array:
        """Coefficients count by the room that they take, and not by their points, which crowd where they are large."""
        spread = (np.arange(_TYPICAL_POINTS) + 0.5) / _TYPICAL_POINTS
        shares = [
            np.interp(own[0] + spread * (own[-1] - own[0]), own, np.linspace(0, 1, len(own)))
            for own in self.mesh.breaks
        ]

        def evenly(values: Array) -> float:
            picks = [
                (own[: 1 if n == 1 else None] * n).astype(int) for own, n in zip(shares, values.shape, strict=False)
            ]
            return typical(values[np.ix_(*picks)] if values.size > 1 else values) or typical(values)

        return operator.gains(len(self.spaces), evenly)

    def on_pieces(self, k: int, kind: str, count: int) -> Points:
        if (k, kind, count) not in self._points:
            self._points[k, kind, count] = Points.on_each(self.mesh.breaks[k], kind, count)
        return self._points[k, kind, count]

    def lines(self, axis: int | None = None, owner: int | None = None) -> list[Points]:
        """The points of the equations, or of an unknown's conditions along an axis."""
        later = [] if axis is None else self.sequence[self.sequence.index(axis) + 1 :]
        sizes = {} if owner is None else self.spaces[owner].sizes
        return [
            self.on_pieces(k, "gauss", sizes[k]) if k in later and k in sizes else self.on_pieces(k, kind, count)
            for k, (kind, count) in enumerate(zip(self.model.point_kinds, self.mesh.counts, strict=True))
        ]

    def _unconditioned(self, i: int, k: int) -> list[int]:
        """The highest coefficients of the end pieces, one for each condition that an unknown lacks along an axis."""
        space, positions = self.spaces[i], self.model.positions(k, i)
        held = [positions.count({end}) for end in self.box[k]]
        columns, tops = [], [space.sizes[k], space.shape[k]]
        for _ in range(self.model.orders[i][k] - self.problem.layout.extra[i][k]):
            end = int(held[1] < held[0])
            held[end] += 1
            top = end if self.mesh.pieces[k] > 1 else 0
            tops[top] -= 1
            columns.append(tops[top])
        return columns

    def quadrature(self, integral: Integral, lines: Sequence[Points]) -> tuple[Points, Array]:
        breaks, (lo, hi) = self.mesh.breaks[integral.axis], sorted((integral.lo, integral.hi))
        panels = np.concatenate([[lo], breaks[(lo < breaks) & (breaks < hi)], [hi]])
        rule = Line("gauss", self.degrees[integral.axis] + 3, -1.0, 1.0)
        weights = np.outer(np.diff(panels) / (hi - lo), rule.weights()).ravel()
        return Points.at(breaks, Points.on_each(panels, "gauss", rule.length).places), weights

    def state_of(self, nodes: Sequence[_core.Node]) -> Array:
        axes = self.problem.axis_nodes
        return joined(
            [s.through(on_grid([node], axes, s.nodes())[node]) for s, node in zip(self.spaces, nodes, strict=True)]
        )

    def carried(self, other: PieceLevel, state: Array) -> Array:
        return joined(list(map(PieceSpace.resampled, self.spaces, other.spaces, other.split(state))))

    def samples(self) -> list[Points]:
        """Points at which no polynomial of the level is much below its largest value."""
        return [self.on_pieces(k, "lobatto", degree + 2) for k, degree in enumerate(self.degrees)]

    def peaks(self, state: Array) -> Array:
        lines = self.samples()
        return np.array(
            [largest(space.values(part, lines)) for space, part in zip(self.spaces, self.split(state), strict=True)]
        )

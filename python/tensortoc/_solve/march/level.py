"""The equations on one slab. They are those of a mesh, but that the state at the slab's start is given."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.pieces import PieceLevel, PieceSpace
from tensortoc._solve.model.evolution import Evolution
from tensortoc._solve.model.forms import Integral
from tensortoc._solve.model.unknown import Unknown
from tensortoc._solve.numerics.mesh import Mesh, Points
from tensortoc._solve.numerics.stages import Stages
from tensortoc._solve.numerics.tensors import Array
from tensortoc._solve.numerics.waves import WavePoints

from .axes import Grid, Waves


class _SlabSpace(PieceSpace):
    def __init__(self, unknown: Unknown, sizes: dict[int, int], mesh: Mesh, waves: dict[int, Waves]) -> None:
        super().__init__(unknown, sizes, mesh)
        self._waves = waves

    def _face(self, k: int, position: float) -> Points:
        own = self._waves.get(k)
        return super()._face(k, position) if own is None else WavePoints(own.span, own.count, np.array([position]))


class SlabLevel(PieceLevel):
    """`equations` begin with the evolution's rows. `gauges` are the indices of those that are spare.

    The unknowns to solve for, and the values of the equations, are each one matrix with a row for each stage.
    """

    def __init__(self, evolution: Evolution, grid: Grid, count: int, start: float, end: float) -> None:
        model, self.evolution, self.grid, self.time = evolution.model, evolution, grid, evolution.axis
        self.start, self.end = start, end
        self.stages = Stages(model.problem.box[self.time], start, end, count)
        self.waves = {k: own for k, own in grid.items() if isinstance(own, Waves)}
        self._closed = evolution.closed(list(self.waves))
        breaks = tuple(grid[k].breaks if k in grid else self.stages.breaks[1:3] for k in range(model.rank))
        super().__init__(model, Mesh(breaks, tuple(grid[k].count if k in grid else count for k in range(model.rank))))
        self.gauges = [r for r, own in enumerate(self.equations) if getattr(own, "form", None) in evolution.gauges]
        self.column_shapes = [self._across(space.shape) for space in self.spaces]
        self.row_shapes = [self._across(equation.shape) for equation in self.equations]
        self.column_ends = np.cumsum([0, *map(np.prod, self.column_shapes)]).tolist()
        self.row_ends = np.cumsum([0, *map(np.prod, self.row_shapes)]).tolist()
        self._first = (self.time, *grid)  # the order of dimensions that puts time first
        self._back = tuple(np.argsort(self._first).tolist())

    def _across(self, shape: Sequence[int]) -> tuple[int, ...]:
        return tuple(shape[k] for k in self.grid)

    def _space(self, unknown: Unknown, orders: dict[int, int]) -> PieceSpace:
        sizes = {k: self.mesh.counts[k] + order * (k not in self.waves) for k, order in orders.items()}
        return _SlabSpace(unknown, sizes, self.mesh, self.waves)

    def _sequence(self) -> list[int]:
        """The initial state is whole, so the other conditions hold only at the stages."""
        return [self.time, *sorted(self.grid, key=lambda k: k not in self._closed and self.model.aliased[k])]

    def _add_equations(self, forms: object) -> None:
        model, evolution = self.model, self.evolution
        for r in evolution.rows:
            k, i = model.face_rows.get(r, (None, None))
            self._add(Collocated(model.problem.rows[r].form, self, self.lines(k, i)), k)
        for own in model.conditions:
            if own.axis != self.time and (own.axis not in self._closed or own.form in evolution.gauges):
                self._add(Collocated(own.form, self, self.lines(own.axis, own.owner)), own.axis)
        for k, axis in self.grid.items():
            if k in self._closed and k not in self.waves:  # its ends meet as two pieces do
                pieces, breaks = np.arange(axis.pieces), axis.breaks
                self.sides[k] = (
                    Points(breaks, pieces, breaks[1:]),
                    Points(breaks, np.roll(pieces, -1), np.roll(breaks[:-1], -1)),
                )
            if k not in self.waves:
                self._add_joints(k)
            if k not in self._closed:
                self._add_degree_rows(k)

    def on_pieces(self, k: int, kind: str, count: int) -> Points:
        if k == self.time:
            return self.stages
        return self.waves[k].samples if k in self.waves else super().on_pieces(k, kind, count)

    def quadrature(self, integral: Integral, lines: Sequence[Points]) -> tuple[Points, Array]:
        if (own := self.waves.get(integral.axis)) is None:
            return super().quadrature(integral, lines)
        if sorted((integral.lo, integral.hi)) == list(own.span) and not integral.body.data:
            return own.samples, np.full(own.count, 1 / own.count)
        rule = Points.on_each(np.linspace(integral.lo, integral.hi, own.count // 4 + 2), "gauss", 16)
        weights = np.tile(np.polynomial.legendre.leggauss(16)[1], rule.length // 16)
        return WavePoints(own.span, own.count, rule.places), weights / weights.sum()

    def by_stage(self, arrays: Sequence[Array]) -> Array:
        """Arrays with one entry for each stage along time, side by side."""
        return np.concatenate([own.transpose(self._first).reshape(self.stages.length, -1) for own in arrays], axis=1)

    def by_unknown(self, matrix: Array) -> list[Array]:
        blocks = zip(self.column_ends, self.column_ends[1:], self.column_shapes, strict=False)
        return [matrix[:, lo:hi].reshape(-1, *shape).transpose(self._back) for lo, hi, shape in blocks]

    def parts(self, state: Sequence[Array], matrix: Array) -> list[Array]:
        """What the equations take: the state at the start, and then the unknowns at the stages."""
        return [np.concatenate(pair, axis=self.time) for pair in zip(state, self.by_unknown(matrix), strict=True)]

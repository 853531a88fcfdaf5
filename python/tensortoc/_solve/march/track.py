"""One solution as it is carried from slab to slab: its state, and the solve that takes it over the next."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from tensortoc import _core
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.space import on_grid
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.model.evolution import Evolution
from tensortoc._solve.numerics.anderson import anderson
from tensortoc._solve.numerics.mesh import Points
from tensortoc._solve.numerics.tensors import EPS, Array, along, generic_values, largest, resized

from .axes import Cuts, Grid, moved, sampled
from .frozen import Frozen, Singular
from .level import SlabLevel

TINY = 1e-200  # the least scale, far from where digits underflow
_NEGLIGIBLE = 1e-6
_STEPS, _ROUNDS = 40, 4  # of the iteration with one Jacobian, and the Jacobians that are tried
_MOST_NOISE = 1e-8  # a correction that stalls above this is no rounding error
_DEAR_FILL, _NEAR_WIDTH = 40, 1.5  # factors with more entries a row are kept while the width stays within this factor
_INSTANT = 1e-6  # of a slab
_ROUGHLY = 0.03  # of a disturbance: what it is solved to


@dataclass
class Slab:
    """A solved slab. `series` are the unknowns, with Chebyshev coefficients along time from its start to its end."""

    level: SlabLevel
    parts: list[Array]
    series: list[Array]
    jacobian: list[Operator]
    noise: float  # the last correction, relative to the scales
    steps: int
    mismatch: float
    misses: list[float]  # the largest value of each equation at the guess


def natural_scales(level: SlabLevel, jacobian: Sequence[Operator], peaks: Array) -> Array:
    """The size at which each unknown would begin to matter beside the others in some equation.

    It is 0 for one whose own equation holds no other, since their errors then cannot reach it. One that starts at zero
    may be those errors alone, so an equation in which all is negligible does not count for it.
    """
    gains, evolution = np.array([operator.gains(len(peaks)) for operator in jacobian]), level.evolution
    others, leader = 1 - np.eye(len(peaks)), level.problem.layout.leader
    felt = np.array([gains[evolution.rows.index(leader[i])] @ own > 0 for i, own in enumerate(others)])
    ratios = np.where(gains > 0, (gains * peaks) @ others / gains, 0.0)
    least = np.where(ratios > _NEGLIGIBLE * ratios.max(axis=0) * evolution.cold, ratios, np.inf).min(axis=0)
    return np.where((least < np.inf) & felt, least, 0.0)


def _continued(series: Array, time: int, places: Array) -> Array:
    """A series beyond its end at 1, by as many terms as help."""
    size = series.shape[time]
    growth = chebvander(places, size - 1) - 1
    errors = np.abs(series).max(axis=tuple(k for k in range(series.ndim) if k != time)) * growth[-1]
    growth[:, 1 + int(np.argmin(errors[1:-1] + errors[2:])) if size > 2 else 1 :] = 0
    return along(growth + 1, series, time)


class Track:
    def __init__(
        self, evolution: Evolution, guess: Sequence[_core.Node], grid: Grid, stages: int, budget: WorkBudget
    ) -> None:
        self._evolution, self._stages, self._budget = evolution, stages, budget
        problem, self._time, self._orders = evolution.model.problem, evolution.axis, evolution.model.orders
        first = problem.box[self._time][not evolution.forward]
        self._guess = [node.at(problem.axis_nodes[self._time], first) for node in guess]
        self._width = 0.0  # of the last slab
        self.settled_by = np.zeros(len(guess))  # the last change that a new grid made to each unknown
        self._frozen: Frozen | None = None
        self._disturbance: list[Array] = []
        self.grid, self.state, self._last = grid, list[Array](), list[Array]()
        self.move(grid)

    def _initial(self, i: int, nodes: Sequence[_core.Node]) -> Array:
        problem, orders, grid = self._evolution.model.problem, self._orders[i], self.grid
        one = Points.at(np.array([0.0, 1.0]), np.zeros(1))
        lines = [grid[k].nodes(orders[k]) if k in grid and k in orders else one for k in range(len(problem.axes))]
        values, shape = on_grid(nodes, problem.axis_nodes, lines), [line.length for line in lines]
        part = np.concatenate([np.broadcast_to(values[node], shape) for node in nodes], axis=self._time)
        for k in grid.keys() & orders:
            part = grid[k].through(part, k)
        return part

    def move(self, grid: Grid) -> None:
        """Until the first slab is done, the state comes from the initial data."""
        old, self.grid, self._frozen = self.grid, grid, None
        has_pieces = any(isinstance(own, Cuts) for own in grid.values())
        self._unsettled = bool(self._evolution.bound) or (has_pieces and max(self._evolution.orders) > 1)
        for arrays in (self.state, self._last, self._disturbance):
            arrays[:] = [
                moved(own, old, grid, n) if own.size else own for own, n in zip(arrays, self._orders, strict=False)
            ]
        if not self._width:
            nodes = [own or [guess] for own, guess in zip(self._evolution.start, self._guess, strict=True)]
            self.state = list(map(self._initial, range(len(nodes)), nodes))
            self._last = [own.take([0], self._time) for own in self.state]
        for arrays in (self.state, self._disturbance):
            for i, order in enumerate(self._evolution.orders if arrays else ()):
                arrays[i] = arrays[i] if order else self._last[i].take([], self._time)

    def level(self, start: float, end: float) -> SlabLevel:
        return SlabLevel(self._evolution, self.grid, self._stages, start, end)

    def peaks(self, arrays: Sequence[Array]) -> Array:
        pairs = zip(arrays, self._orders, strict=True)
        return np.array([largest(sampled(own, self.grid, orders)) for own, orders in pairs])

    def _values(self, level: SlabLevel, parts: Sequence[Array]) -> list[Array]:
        return [along(level.stages.matrix(part.shape[self._time]), part, self._time) for part in parts]

    def _first_guess(self, level: SlabLevel, like: Sequence[Array] | None) -> Array:
        """From the series of another solution on this slab, or else from its own on the last."""
        time, points, gains = self._time, level.stages.rule.points, []
        for i, (state, order) in enumerate(zip(self.state, self._evolution.orders, strict=True)):
            if like is None:
                ahead = 2 * level.stages.width / self._width if self._width else 0.0
                values = _continued(self._last[i], time, 1 + ahead * np.append(0.0, points))
            else:
                values = along(chebvander(2 * np.append(0.0, points) - 1, like[i].shape[time] - 1), like[i], time)
            before, own = np.split(values, [1], time)
            taylor = level.stages.matrix(order + len(points))[:, :order] * (np.arange(order) > 0)
            gains.append(own - before - along(taylor, state, time) if order else own)
        return level.by_stage(gains)

    def _refreeze(self, level: SlabLevel, jacobian: Sequence[Operator], scales: Array) -> Frozen:
        self._frozen = None
        self._frozen = Frozen(level, jacobian, scales)
        self._budget.iterations += 1
        return self._frozen

    @property
    def is_dear(self) -> bool:
        """Whether a change of width costs more than it saves."""
        return self._frozen is not None and self._frozen.fill > _DEAR_FILL

    def is_singular(self) -> bool:
        return self._frozen is None or self._frozen.is_singular()

    def solved(
        self, level: SlabLevel, scales: Array, enough: float, like: Sequence[Array] | None = None
    ) -> Slab | None:
        """None if the iteration fails. A scale of 0 is replaced by the size that the unknown turns out to have."""
        if self._unsettled:
            self._unsettled = False
            with suppress(Singular):
                self._settle(level, scales)
        unknowns, misses = self._first_guess(level, like), list[float]()
        ratio = level.stages.width / self._frozen.level.stages.width if self._frozen else 0.0
        frozen = self._frozen if self.is_dear and 1 / _NEAR_WIDTH < ratio < _NEAR_WIDTH else None

        def correction(flat: Array) -> Array:
            parts = level.parts(self.state, flat.reshape(unknowns.shape) * units)
            values = [equation.value(parts) for equation in level.equations]
            misses.extend([] if misses else map(largest, values))
            assert frozen is not None
            return np.ravel(frozen(level.by_stage(values)) / -units)

        left, steps, parts = np.inf, 0, level.parts(self.state, unknowns)
        for _ in range(_ROUNDS):
            jacobian = [equation.linearised(parts) for equation in level.equations]
            sizes = np.maximum(scales, self.peaks(self._values(level, parts)))
            sizes = np.maximum(sizes, 1e-2 * natural_scales(level, jacobian, sizes)) if len(sizes) > 1 else sizes
            units = np.repeat(used := np.where(sizes > 0, np.maximum(sizes, TINY), 1.0), np.diff(level.column_ends))
            fresh = frozen is None
            try:
                frozen = frozen or self._refreeze(level, jacobian, used)
            except Singular:
                return None
            found = anderson(correction, (unknowns / units).ravel(), enough, _STEPS)
            unknowns, steps = found.state.reshape(unknowns.shape) * units, steps + found.steps
            parts = level.parts(self.state, unknowns)
            settled = found.left <= enough or (found.left < _MOST_NOISE and found.steps < _STEPS and fresh)
            if settled and (sizes.all() or not self.peaks(self._values(level, parts))[sizes == 0].any()):
                return Slab(
                    level, parts, self._series(level, parts), jacobian, found.left, steps, frozen.mismatch, misses
                )
            if not settled and fresh and not found.left < min(left / 10, np.inf if steps < _STEPS else 1e-4):
                break
            left, frozen = np.inf if settled or not fresh else found.left, None
        return None

    def _series(self, level: SlabLevel, parts: Sequence[Array]) -> list[Array]:
        rule, time, series = level.stages.rule, self._time, []
        for part, order in zip(parts, self._evolution.orders, strict=True):
            matrix = level.stages.matrix(part.shape[time])
            if order:
                matrix = rule.with_start[:, 1:] @ matrix
                matrix[:, 0] = np.arange(len(matrix)) == 0
            series.append(along(matrix if order else rule.to_series, part, time))
        return series

    def _ends(self, level: SlabLevel, parts: Sequence[Array]) -> list[Array]:
        ends = []
        for part, order in zip(parts, self._evolution.orders, strict=True):
            rows = [level.stages.matrix(part.shape[self._time], j)[-1] for j in range(order)]
            ends.append(along(np.array(rows), part, self._time) if order else part.take([], self._time))
        return ends

    def advance(self, slab: Slab) -> None:
        self.state, self._last = self._ends(slab.level, slab.parts), list(slab.series)
        self._width = slab.level.stages.width

    def growth(self, slab: Slab, scales: Array) -> float:
        """The logarithm of the factor by which a small disturbance grows over a slab that was just solved.

        Radau's points damp a mode that is too fast for the slab, even one that should grow. The disturbance is kept
        from call to call, so it takes the shape of the fastest while that is still resolved.
        """
        level, frozen, time = slab.level, self._frozen, self._time
        assert frozen is not None

        def size(state: Sequence[Array]) -> float:
            pairs = zip(state, scales.tolist(), strict=True)
            return float(max(largest(own.take([0], time)) / scale for own, scale in pairs if own.size))

        if not self._disturbance or not 0 < size(self._disturbance) < np.inf:
            self._disturbance = [
                resized(generic_values(own.shape, i)[(slice(None),) * time + (slice(1),)] * scales[i], own.shape)
                for i, own in enumerate(self.state)
            ]
        start = [own / size(self._disturbance) for own in self._disturbance]
        units = np.repeat(scales, np.diff(level.column_ends))

        def correction(flat: Array) -> Array:
            parts = level.parts(start, flat.reshape(-1, len(units)) * units)
            return np.ravel(frozen(level.by_stage([operator(parts) for operator in slab.jacobian])) / -units)

        found = anderson(correction, np.zeros(level.stages.length * len(units)), _ROUGHLY, _STEPS // 4)
        self._disturbance = self._ends(level, level.parts(start, found.state.reshape(-1, len(units)) * units))
        return float(np.log(size(self._disturbance)))

    def _settle(self, slab: SlabLevel, scales: Array) -> None:
        """Makes the state meet the equations that speak of it alone, by one very short implicit step.

        On a new grid it misses them by its own error. A pressure or a velocity would show that divided by the width.
        """
        time, orders, start = self._time, self._evolution.orders, slab.start
        width = max(_INSTANT * abs(slab.end - start), 8 * EPS * abs(start))
        still, level = (SlabLevel(self._evolution, self.grid, 1, start, start + own) for own in (0.0, width))
        ends = [own.sum(time, keepdims=True) * (order == 0) for own, order in zip(self._last, orders, strict=True)]
        parts = level.parts(self.state, level.by_stage(ends))
        jacobian, values = [equation.linearised(parts) for equation in level.equations], []
        for equation, operator in zip(still.equations, jacobian, strict=True):
            free = operator.nested or any(own.call.orders[time] == orders[own.call.unknown] for own in operator.terms)
            values.append(np.zeros(equation.shape) if free else equation.value(parts))
        changes = level.by_unknown(Frozen(level, jacobian, np.where(scales > 0, scales, 1.0))(level.by_stage(values)))
        self.settled_by = self.peaks(changes) * (np.array(orders) > 0)
        for i in np.flatnonzero(orders):
            self.state[i] = self.state[i] - resized(changes[i], self.state[i].shape)

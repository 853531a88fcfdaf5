"""A small smooth problem on one level, with its parameters as symbols. It keeps its tapes, factors and state."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensortoc import _core, _scipy
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Field
from tensortoc._solve.adapt import degrees
from tensortoc._solve.adapt.quality import check_lines, rounding
from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.model.problem import Problem
from tensortoc._solve.model.switches import Box
from tensortoc._solve.numerics.tensors import EPS, Array, generic_values, joined, largest, length, resized, tail
from tensortoc._solve.report import SolveReport, as_solutions
from tensortoc._solve.statement import Solutions, Statement

from .rewriting import holds_any, shapes_data

_MOST_UNKNOWNS = 1500
_HEADROOM = 1.15  # on the degree that the last values needed
_STEPS, _QUICK = 25, 0.03  # of Newton's method; factors are kept while each step is this share of the last
_MOST_GROWTH = 1e7  # of rounding errors. A problem that is nearer to a singular one needs a diagnosis
_MARGIN, _ROUNDED, _AT_A_GIVEN_DEGREE = 8, 128 * EPS, 1e-6


class Unsuited(Exception):
    """The problem is too large or too rough to be prepared."""


class TooFar(Exception):
    """The solution has changed so much that it may lie on another branch."""


class Prepared:
    """The parameters are the last unknowns of its level, and the equations that pin them are never evaluated."""

    def __init__(self, statement: Statement, parameters: Sequence[Field], first: Solutions) -> None:
        report, pins = first[0].report, tuple(own == 1 for own in parameters)
        if statement.breaks or report.size > _MOST_UNKNOWNS or any(len(own) > 2 for own in report.pieces):
            raise Unsuited
        chosen = statement.degrees or [math.ceil(_HEADROOM * own) + 2 for own in report.degree]
        try:
            whole = replace(
                statement, constraints=statement.constraints + pins, unknowns=(*statement.unknowns, *parameters)
            )
            self._problem = problem = whole.problem()
            counts = degrees.counts_for(problem, chosen)
            self._level = level = Level(problem, counts if statement.degrees else [count | 1 for count in counts])
        except TensorTocError:
            raise Unsuited from None
        rough = problem.conflicting or problem.features.rough or any(space.rough for space in level.spaces)
        if rough or level.points != level.size or not problem.axes or level.size > 1.5 * _MOST_UNKNOWNS:
            raise Unsuited
        self._statement, self._parameters = statement, [own._node for own in parameters]
        self._count, self._size = len(statement.unknowns), level.size - len(parameters)
        rows = problem.rows[: len(problem.rows) - len(pins)]
        self._equations = level.equations[: len(rows)]
        self._checks = [Collocated(row.form, level, check_lines(level, 256)) for row in rows]
        self._shaped = shapes_data(statement.equations + statement.constraints, self._parameters)
        self._linear, self._constant = self._linearity(problem)
        self._inexact = {r: repr(row.equation) for r, row in enumerate(rows) if row.condition and not row.exact}
        self._exact = tuple(own for own in map(repr, statement.constraints) if own not in self._inexact.values())
        self._plain = tuple(own for own in statement.constraints if not holds_any(own._node, self._parameters))
        self._factors: tuple[Array, Array] | None = None
        self._floor = max(1e-13, 100 * rounding(level))
        self._state = level.state_of([*(own._node for own in first), *(_core.Node(0.0) for _ in parameters)])
        self._iterations = 0

    def _linearity(self, problem: Problem) -> tuple[bool, bool]:
        """Whether the equations are linear at given parameters, and whether their Jacobian is the same at all."""
        forms = [row.form for row in problem.rows]
        nested = any(True for form in forms for _ in form.integrals())
        slopes = [
            slope
            for form in forms
            for leaf, slope in zip(form.leaves, form.slopes, strict=True)
            if leaf.node not in self._parameters
        ]
        linear = not any(holds_any(slope, [own._node for own in self._statement.unknowns]) for slope in slopes)
        linear = problem.linear if nested else linear
        return linear, problem.linear or (linear and not any(slope.has_unknown for slope in slopes))

    def _scales(self, state: Array) -> Array:
        sizes = self._level.magnitudes(state)[: self._count]
        return sizes if sizes.all() else np.where(sizes > 0, sizes, sizes.max() or 1.0)

    def _factor(self, state: Array) -> bool:
        """False if the Jacobian is singular, or nearly so."""
        level, size, scales = self._level, self._size, np.zeros(len(self._level.spaces))
        scales[: self._count] = self._scales(state)
        jacobian, parts, self._factors = level.jacobian(state), level.split(state), None
        self._weights = 1 / level.row_sizes(jacobian, scales)[:size]
        matrix = level.matrix(jacobian)[:size] * self._weights[:, np.newaxis]
        if not np.isfinite(matrix).all():
            return False
        factors, pivots, singular = _scipy.linalg.lapack.dgetrf(matrix[:, :size])
        self._iterations += 1
        response = _scipy.linalg.lapack.dgetrs(factors, pivots, generic_values([size], 0))[0]
        self._growth = max(largest(response / level.spread(scales)[:size]), 1.0)
        if singular or not self._growth < _MOST_GROWTH:
            return False
        operators = [own.linearised(parts) for own in self._checks]
        units = np.eye(len(scales))[: self._count]
        self._gains = np.array([own.gains(len(scales))[: self._count] for own in operators])
        self._per_tail = np.array([[own.sensitivity_to_tails(unit) for unit in units] for own in operators])
        self._factors, self._slopes = (factors, pivots), matrix[:, size:]
        return True

    def _step(self, state: Array) -> Array:
        assert self._factors is not None
        parts = self._level.split(state)
        residual = joined([own.value(parts) for own in self._equations])
        return np.asarray(_scipy.linalg.lapack.dgetrs(*self._factors, residual * self._weights)[0])

    def _newton(self, state: Array) -> float | None:
        """Solves in place, and gives the relative size of what is left. None if it does not converge briskly."""
        level, own, before = self._level, state[: self._size], np.inf
        fresh = self._factors is None or (self._linear and not self._constant)
        if self._linear:
            kept, own[:] = state.copy(), 0
        if fresh and not self._factor(kept if self._linear else state):
            return None
        for _ in range(_STEPS):
            step = self._step(state)
            if self._constant:
                own -= step
                return EPS
            sizes = np.array([length(step[columns]) for columns in level.columns[: self._count]])
            own -= step
            size = float((sizes / self._scales(state)).max())
            if (
                size < 4 * EPS
                or (size > before / 2 and size < 100 * EPS * self._growth)
                or size * size < EPS * before < np.inf
            ):
                return max(min(size, size * size / before), EPS)
            if not size < (before / 2 if fresh else np.inf):
                return None
            if fresh := size > _QUICK * before:
                own += step if size > before / 2 else 0
                if not self._factor(state):
                    return None
            before = np.inf if fresh and size > before / 2 else size
        return None

    def _truncation(self, state: Array, scales: Array) -> tuple[float, list[Array]]:
        """The sum over the axes of the worst relative tail, and each unknown's series."""
        spaces, parts = self._level.spaces[: self._count], self._level.split(state)
        series = [space.series(part) for space, part in zip(spaces, parts, strict=False)]
        tails = [0.0] * len(self._level.box)
        for space, own, scale in zip(spaces, series, scales, strict=True):
            for k in space.sizes:
                tails[k] = max(tails[k], tail(own, k, scale))
        return sum(tails), series

    def _change(self, state: Array, scales: Array) -> float:
        sizes = np.maximum(scales, self._scales(self._state))
        return float((self._level.norms(state - self._state)[: self._count] / sizes).max())

    def _verdict(self, truncation: float, error: float) -> bool | None:
        """Whether it has converged. None if that is in doubt, or if it would need a warning."""
        tol = self._statement.tol
        if self._statement.degrees and not tol and _MARGIN * _AT_A_GIVEN_DEGREE < error < 1e-2:
            return False
        if tol or self._statement.degrees:
            return _MARGIN * error <= max(tol or _AT_A_GIVEN_DEGREE, self._floor) or None
        return (truncation <= _ROUNDED and error < 1e-10) or None

    def _with_values(self, nodes: Sequence[_core.Node], values: Sequence[float]) -> list[_core.Node]:
        return _core.with_unknowns(nodes, self._parameters, list(map(_core.Node, values)))

    def solved(self, values: Sequence[float], farthest: float) -> Solutions | None:
        """None if the level does not resolve the solution at these values, or cannot tell."""
        level, problem, state = self._level, self._problem, self._state.copy()
        if self._shaped and Box(problem.axis_nodes).features(
            self._with_values([r.form.node for r in problem.rows], values)
        ):
            return None
        state[self._size :], self._iterations = values, 0
        noise, parts = self._newton(state), level.split(state)
        scales = self._scales(state)
        if noise is None or (farthest < np.inf and self._change(state, scales) > farthest):
            self._factors = None
            if farthest < np.inf:
                raise TooFar
            return None
        truncation, series = self._truncation(state, scales)
        cancellation = 1.0
        for space, own, scale in zip(level.spaces, series, scales, strict=False):
            if space.known_size:
                cancellation = max(cancellation, scale / (length(own + resized(space.known, own.shape)) or EPS * scale))
        error = max(noise, 2 * truncation, EPS * self._growth) * cancellation
        gaps, sizes = np.array([largest(own.value(parts)) for own in self._checks]), self._gains @ scales
        explained = gaps <= 100 * max(truncation, noise) * (self._per_tail @ scales) + self._floor * sizes
        if not explained.all() or (converged := self._verdict(truncation, error)) is None:
            return None
        self._state = state
        nodes = [space.node(part) for space, part in zip(level.spaces, parts, strict=True)]
        report = SolveReport(
            converged=converged,
            residual=float((gaps / sizes).max()),
            degree=level.degrees,
            iterations=self._iterations,
            method="dense LU",
            error=error,
            size=self._size,
            exact=self._exact,
            approximate={name: float(gaps[r]) for r, name in self._inexact.items()},
            pieces=level.box,
        )
        nodes = problem.coupled.lift(nodes) if problem.coupled else nodes
        return as_solutions(nodes[: self._count], self._statement.unknowns, self._plain, report)

    def slopes(self) -> list[list[_core.Node]] | None:
        """For each parameter, the derivatives of the last solution; None if the level does not resolve them."""
        level, state, found = self._level, self._state, []
        if not self._factor(state):
            return None
        assert self._factors is not None
        for column in self._slopes.T:
            slope = np.zeros(level.size)
            slope[: self._size] = -_scipy.linalg.lapack.dgetrs(*self._factors, column)[0]
            sizes = level.norms(slope)[: self._count]
            truncation, series = self._truncation(
                slope, np.maximum(sizes, 1e-3 * (sizes / self._scales(state)).max() * self._scales(state))
            )
            if self._verdict(truncation / _MARGIN, 2 * truncation) is None:
                return None
            found.append([space.series_node(own) for space, own in zip(level.spaces, series, strict=False)])
        return found

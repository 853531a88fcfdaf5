"""The eigenvalues of A v = lambda B v at one degree, from the largest ones of (A - shift B)^-1 B."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensortoc._errors import ConvergenceError
from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.solver import Solver
from tensortoc._solve.model.forms import Form
from tensortoc._solve.numerics.arnoldi import dominant_eigenpairs
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import Array, joined, length

_WHOLE_SPECTRUM = 300  # unknowns, up to which all eigenvalues are found at once
_WHOLE_IF_CROWDED = 1200  # the same, where Arnoldi's method cannot tell them apart
_PREFER_DENSE = 2500  # up to which one factorisation beats many runs of GMRES


def operators(level: Level, forms: Sequence[Form], lines: Sequence[Line] | None = None) -> list[Operator]:
    """One form for each row, on that row's grid or on the given one."""
    parts, result = level.split(np.zeros(level.size)), []
    for form, equation in zip(forms, level.equations, strict=True):
        own = lines or equation.lines
        operator = (Collocated(form, level, own) if lines else level.discretised(form, own)).linearised(parts)
        operator.shape = tuple(line.length if k in equation.form.places else 1 for k, line in enumerate(own))
        result.append(operator)
    return result


def shifted(a: Operator, b: Operator, shift: float) -> Operator:
    terms = [term._replace(coefficient=-shift * term.coefficient) for term in b.terms]
    nested = [inner._replace(coefficient=-shift * inner.coefficient) for inner in b.nested]
    return Operator(a.shape, a.terms + terms, a.nested + nested) if shift else a


class Pencil:
    def __init__(self, level: Level, a: Sequence[Form], b: Sequence[Form], budget: WorkBudget) -> None:
        self.level, self._budget = level, budget
        self.a, self.b = operators(level, a), operators(level, b)
        self.method = ""

    def typical_value(self) -> float:
        """The size of an eigenvalue whose mode varies once over the box, along the axis where that costs least."""
        count, sizes = len(self.level.spaces), []
        scales = self.level.scales(self.a, np.zeros(count))
        for k, (a, b) in itertools.product(range(len(self.level.box)), zip(self.a, self.b, strict=True)):
            along = replace(a, terms=[term for term in a.terms if term.call.orders[k] == sum(term.call.orders)])
            sizes.append((along.gains(count) @ scales, b.gains(count) @ scales))
        return min((float(a / b) for a, b in sizes if a > 0 and b > 0), default=1.0)

    def nearest(self, sigma: float, shift: float, count: int) -> tuple[Array, Array]:
        """Up to `count` finite eigenvalues, the nearest to sigma first, and their states as rows."""
        try:
            return self._nearest(sigma, shift, count, whole=self.level.size <= max(_WHOLE_SPECTRUM, 6 * count))
        except ConvergenceError:
            if self.level.size > _WHOLE_IF_CROWDED:
                raise
            return self._nearest(sigma, shift, count, whole=True)

    def _nearest(self, sigma: float, shift: float, count: int, *, whole: bool) -> tuple[Array, Array]:
        level, budget = self.level, self._budget
        jacobian = [shifted(a, b, shift) for a, b in zip(self.a, self.b, strict=True)]
        scales = level.scales(jacobian, np.zeros(len(level.spaces)))
        solver = Solver(level, jacobian, scales, budget, dense=whole)
        if not solver.direct and level.size <= _PREFER_DENSE:
            solver.escalate()
        budget.iterations += 1
        units = level.spread(scales)[:, np.newaxis]

        def ranked(inverses: Array) -> Array:
            finite = np.flatnonzero(np.abs(inverses) > 1e-12 * np.abs(inverses).max(initial=0.0))
            values = shift + 1 / inverses[finite]
            return finite[np.lexsort((-values.imag, np.abs(values - sigma)))]

        def solved(values: Array) -> Array:
            state = solver(values, 1e-13)
            if not solver.direct:
                return state
            for _ in range(12):  # a diagonalisation loses digits, the more in a thin box
                parts = level.split(state)
                step = solver(values - joined([operator(parts) for operator in jacobian]))
                state = state + step
                if not length(step) > 1e-11 * length(state):
                    break
            if length(step) > 1e-9 * length(state):
                solver.factor()
                return solver(values)
            return state

        # Along one axis the terms are full matrices already, and one product serves a whole block.
        mass = level.matrix(self.b) if len(level.box) == 1 and not whole else None

        def apply(block: Array) -> Array:
            if mass is None:
                sources = [joined([b(level.split(column)) for b in self.b]) for column in (block * units).T]
            else:
                sources = list((mass @ (block * units)).T)
            if solver.dense:
                budget.work += 20.0 * level.size**2 + 4.0 * block.size * level.size
                return solver(np.array(sources).T) / units
            return np.array([solved(source) for source in sources]).T / units  # type: ignore[no-any-return]

        if whole:
            matrix = solver(level.matrix(self.b)) * units.T / units
            if not np.isfinite(matrix).all():
                return np.zeros(0), np.zeros((0, level.size))
            inverses, vectors = np.linalg.eig(matrix)
            budget.work += 100.0 * level.size**3
            chosen = ranked(inverses)[:count]
            inverses, vectors = inverses[chosen], matrix @ vectors[:, chosen]
        else:
            start = self._separable_modes(solver, sigma - shift, count + 2)
            if start is None:
                start = apply(np.random.default_rng(0).standard_normal((level.size, count + 2)))
            inverses, vectors = dominant_eigenpairs(apply, start, count, ranked, spare=level.points == level.size)
        self.method = solver.method
        return shift + 1 / inverses, (vectors * units).T

    def _separable_modes(self, solver: Solver, offset: float, count: int) -> Array | None:
        """The wanted modes as columns, where diagonalising the axes has already found them."""
        terms = self.b[0].terms
        if not solver.direct or solver.preconditioner is None or len(terms) != 1 or self.b[0].nested:
            return None
        if any(terms[0].call.orders) or set(terms[0].call.fixed) != {None}:
            return None
        modes = solver.preconditioner.separable.modes(terms[0].coefficient, offset, count)
        return None if modes is None else np.array([mode.ravel() for mode in modes]).T

"""The eigenvalues of A v = lambda B v at one degree, from the largest ones of (A - shift B)^-1 B."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from tensortoc._errors import ConvergenceError, TensorTocError
from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.solver import Solver
from tensortoc._solve.model.forms import Form
from tensortoc._solve.numerics.arnoldi import dominant_eigenpairs
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import Array, joined, length

_WHOLE_SPECTRUM = 300  # unknowns, up to which all eigenvalues are found at once
_WHOLE_IF_CROWDED = 1200  # the same, where Arnoldi's method cannot tell them apart
_PREFER_DENSE = 2500  # up to which one factorisation beats many runs of GMRES
_REMOTE = 30  # times the largest value: a shift beyond this is moved nearer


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


def remoteness(values: Array, sigma: float) -> Array:
    """Their distances from sigma less that of zero, with the digits of values that are far smaller than sigma."""
    sizes, total = np.abs(values), np.maximum(np.abs(values - sigma) + abs(sigma), np.finfo(float).tiny)
    return np.asarray(sizes * (sizes / total) - 2 * values.real * (sigma / total))


def ranking(sigma: float, shift: float, beyond: float = 0.0) -> Callable[[Array], Array]:
    """Orders the eigenvalues of the shifted inverse by their distance from sigma, and drops the infinite ones."""

    def ranked(inverses: Array) -> Array:
        finite = np.flatnonzero(np.abs(inverses) > 1e-12 * np.abs(inverses).max(initial=0.0))
        values = shift + 1 / inverses[finite]
        distances = np.abs(values - shift) if beyond else remoteness(values, sigma)
        return finite[np.lexsort((-values.imag, distances, np.abs(values - sigma) < beyond))]

    return ranked


class Pencil(ABC):
    """A and B, as an operator for each equation of a level."""

    def __init__(self, level: Level | PieceLevel, a: list[Operator], b: list[Operator], budget: WorkBudget) -> None:
        if not all(operator.finite() for operator in (*a, *b)):
            raise TensorTocError("The equations have coefficients that are not finite inside the box.")
        self.level, self.a, self.b, self.budget = level, a, b, budget
        self.method = ""
        self.at_once: int | None = None  # the values that one shift gave, if there were more shifts

    def at(self, value: float) -> list[Operator]:
        return [shifted(a, b, value) for a, b in zip(self.a, self.b, strict=True)]

    @abstractmethod
    def nearest(self, sigma: float, shift: float, count: int) -> tuple[Array, Array]:
        """Up to `count` finite eigenvalues, the nearest to sigma first, and their states as rows."""

    def typical_value(self) -> float:
        """The size of an eigenvalue whose mode varies once over the box, along the axis where that costs least."""
        count, sizes = len(self.level.spaces), []
        scales = self.level.scales(self.a, np.zeros(count))
        for k, (a, b) in itertools.product(range(len(self.level.box)), zip(self.a, self.b, strict=True)):
            terms = [term for term in a.terms if term.call.orders[k] == sum(term.call.orders)]
            # A high barrier says nothing of the low values, so terms with no derivative count only if they are alone.
            along = replace(a, terms=[term for term in terms if term.call.orders[k]] or terms)
            sizes.append((along.gains(count) @ scales, b.gains(count) @ scales))
        return min((float(a / b) for a, b in sizes if a > 0 and b > 0), default=1.0)


class Shift:
    """It must be near sigma, but not so near an eigenvalue that it hides the others. It is kept from level to level."""

    def __init__(self, sigma: float) -> None:
        self._sigma = sigma
        self._shift: float | None = None
        self.remote = False  # whether sigma lay far outside the last values

    def nearest(self, pencil: Pencil, k: int) -> tuple[Array, Array, float]:
        """The values nearest sigma, with some to spare, their states, and the shift that gave them."""
        sigma, level = self._sigma, pencil.level
        if self._shift is None:
            self._shift = sigma - 0.0137 * pencil.typical_value()
        for _ in range(4):
            shift = self._shift
            values, states = pencil.nearest(sigma, shift, k + 1 if level.points == level.size else 2 * k + 4)
            if not len(values):
                return values, states, shift
            radius = max(np.abs(values[: pencil.at_once] - sigma).max(), 1e-6 * abs(shift - sigma), 1e-9 * abs(sigma))
            if np.abs(values - shift).min() > 1e-4 * radius and abs(shift - sigma) < 0.3 * radius:
                break
            if np.abs(values - sigma).max() < 1e-9 * abs(shift - sigma):  # they all equal sigma
                break
            options = sigma + radius * np.array([0, -1e-3, 1e-3, -4e-3, 4e-3, -0.02, 0.02, -0.1])
            self._shift = float(
                options[np.argmax(np.minimum(np.abs(values - options[:, None]).min(axis=1), 5e-4 * radius))]
            )
        typical, used = pencil.typical_value(), abs(sigma)
        self.remote = used > _REMOTE * max(np.abs(values).max(), typical)
        # A shift so far off has cost digits. If it has cost them all, the next one is still too far.
        while len(values) and used > _REMOTE * (reach := max(np.abs(values).max(), typical)):
            used = 1.37 * reach
            shift = float(np.copysign(used, sigma))
            values, states = pencil.nearest(sigma, shift, len(values))
        return values, states, shift


class PolynomialPencil(Pencil):
    """With one polynomial along each axis."""

    level: Level

    def __init__(self, level: Level, a: Sequence[Form], b: Sequence[Form], budget: WorkBudget) -> None:
        super().__init__(level, operators(level, a), operators(level, b), budget)

    def nearest(self, sigma: float, shift: float, count: int) -> tuple[Array, Array]:
        try:
            return self._nearest(sigma, shift, count, whole=self.level.size <= max(_WHOLE_SPECTRUM, 6 * count))
        except ConvergenceError:
            if self.level.size > _WHOLE_IF_CROWDED:
                raise
            return self._nearest(sigma, shift, count, whole=True)

    def _nearest(self, sigma: float, shift: float, count: int, *, whole: bool) -> tuple[Array, Array]:
        level, budget = self.level, self.budget
        jacobian, ranked = self.at(shift), ranking(sigma, shift)
        scales = level.scales(jacobian, np.zeros(len(level.spaces)))
        solver = Solver(level, jacobian, scales, budget, dense=whole)
        if not solver.direct and level.size <= _PREFER_DENSE:
            solver.escalate()
        budget.iterations += 1
        units = level.spread(scales)[:, np.newaxis]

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

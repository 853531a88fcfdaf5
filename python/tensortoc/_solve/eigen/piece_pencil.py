"""A v = lambda B v on a mesh. Conditions and joints are rows of A alone, so they add only infinite eigenvalues."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from tensortoc._errors import LimitError
from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.pieces import JointRows, PieceLevel
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.pieces import PieceSolver
from tensortoc._solve.numerics.arnoldi import dominant_eigenpairs
from tensortoc._solve.numerics.tensors import EPS, Array, joined, length, oriented

from .model import Eigenproblem
from .pencil import Pencil, ranking
from .slices import SLICE, sliced

_CORRECTIONS = 6  # steps of iterative refinement, after which a diagonalisation is given up
_LOST = 1e-9  # a last correction above this is more than rounding
_CROWDED = 0.1  # values that span less than this share of their distance from the shift need a shift of their own
_MOST_BYTES = 2e9  # of Arnoldi's basis and its images
_WORK_A_NUMBER = 8e3  # of the orthogonalisations, for each number in a new vector
_WORK_A_VECTOR = 1e7  # of Python's own steps
_WORK_A_BLOCK = 7e3  # and of the projected eigenproblem, times the cube of the block's width


class _Inverse:
    """Applies (A - shift B)^-1 B to columns. The first ones show how many corrections each solve needs."""

    def __init__(self, pencil: PiecePencil, shift: float, scales: Array, units: Array) -> None:
        self._pencil, self._units, self.shift = pencil, units, shift
        self.solver = PieceSolver(pencil.level, pencil.at(shift), scales, pencil.budget, reused=True)
        self._corrections = [_CORRECTIONS] * 2  # that the last two solves needed
        pencil.budget.iterations += 1

    def _solved(self, values: Array) -> Array:
        pencil, solver = self._pencil, self.solver
        state, most, before = solver(values), max(self._corrections), np.inf
        for count in range(most):
            parts = pencil.level.split(state)
            step = solver(values - joined([operator(parts) for operator in solver.jacobian]))
            state, size = state + step, length(step / self._units) / (length(state / self._units) or 1.0)
            if size < pencil.accuracy / 10 or before / 4 < size < _LOST:
                self._corrections = [self._corrections[1], count]
                return state
            before = size
        return self._solved(values) if most == _CORRECTIONS and not before < _LOST and solver.escalate() else state

    def __call__(self, block: Array) -> Array:
        pencil, budget = self._pencil, self._pencil.budget
        budget.work += _WORK_A_NUMBER * block.size + _WORK_A_VECTOR * len(block.T) + _WORK_A_BLOCK * len(block.T) ** 3
        if budget.work > pencil.deadline:
            raise LimitError("The eigenvalues on this mesh take too long.")
        states = [pencil.level.split(column * self._units) for column in block.T]
        return np.array([self._solved(joined([b(parts) for b in pencil.b])) / self._units for parts in states]).T


class PiecePencil(Pencil):
    """Arnoldi's method begins with the states in `start`, and ends at the relative `accuracy`."""

    level: PieceLevel

    def __init__(
        self, model: Eigenproblem, level: PieceLevel, budget: WorkBudget, accuracy: float, deadline: float
    ) -> None:
        super().__init__(level, *_operators(model, level), budget)
        self.accuracy, self.deadline = accuracy, deadline
        self.start: Sequence[Array] = ()
        self.magnitudes = np.zeros(len(level.spaces))  # of the unknowns in the modes, once those are known

    def _volumes(self) -> Array:
        """Of each coefficient's cell. With their roots as weights, a self-adjoint problem is nearly symmetric."""
        level, volumes = self.level, []
        for space in level.spaces:
            volume = np.ones(space.shape)
            for k, size in space.sizes.items():
                widths = np.diff(level.mesh.breaks[k])
                volume *= oriented(np.repeat(widths / widths.sum(), size), k, volume.ndim)
            volumes.append(volume)
        return joined(volumes)

    def nearest(self, sigma: float, shift: float, count: int, beyond: float = 0.0) -> tuple[Array, Array]:
        """Values that lie within `beyond` of sigma are passed over."""
        level = self.level
        # A system may have complex values far from its real ones, where no slice would look.
        if count > 2 * SLICE and not beyond and len(level.spaces) == 1 and level.points == level.size:
            self.start = ()
            if found := sliced(lambda centre, size: self.nearest(centre, centre, size), sigma, shift, count):
                self.at_once = SLICE
                return found
        if 16 * level.size * min(max(8 * count, 80), level.size) > _MOST_BYTES:
            raise LimitError(f"{count} modes of {level.size:,} coefficients each need too much memory.")
        scales = level.scales(self.at(abs(shift) + self.typical_value()), self.magnitudes)
        units = level.spread(scales) / np.sqrt(self._volumes())
        inverse = nearer = _Inverse(self, shift, scales, units)

        def steering(inverses: Array) -> Callable[[Array], Array] | None:
            """An inverse for which the values that are still wanted lie well apart."""
            nonlocal nearer
            values = shift + 1 / inverses
            spread = np.abs(values - values[0]).max()
            front, crowded = values[0], spread < _CROWDED * abs(values[0] - nearer.shift)
            if (crowded or abs(front - shift) < abs(nearer.shift - shift)) and abs(front.imag) < spread:
                nearer = _Inverse(self, front.real + np.copysign(spread, shift - front.real), scales, units)
            return None if nearer is inverse else nearer

        known = [state / units for state in self.start][: count + 1]
        fresh = inverse(np.random.default_rng(0).standard_normal((level.size, count + 2 - len(known))))
        inverses, vectors = dominant_eigenpairs(
            inverse,
            np.column_stack([*known, fresh]),
            count,
            ranking(sigma, shift, beyond),
            spare=level.points == level.size,
            accuracy=self.accuracy,
            steering=steering,
        )
        self.method = inverse.solver.method
        return shift + 1 / inverses, vectors.T * units


def _by_axis(operator: Operator) -> Operator:
    """With a potential V(x) + V(y) as a term for each axis, so that the operator is seen to separate."""
    terms = []
    for term in operator.terms:
        whole, parts = term.coefficient, []
        if not any(term.call.orders) and whole.size > max(whole.shape):
            least = np.unravel_index(np.abs(whole).argmin(), whole.shape)
            lines = [
                tuple(slice(None) if j == k else slice(i, i + 1) for j, i in enumerate(least))
                for k in range(whole.ndim)
            ]
            parts = [whole[line] - (k > 0) * whole[least] for k, line in enumerate(lines)]
        exact = parts and (np.abs(sum(parts) - whole) <= 16 * EPS * sum(map(np.abs, parts))).all()
        terms += [term._replace(coefficient=part) for part in parts] if exact else [term]
    return Operator(operator.shape, terms, operator.nested)


def _operators(model: Eigenproblem, level: PieceLevel) -> tuple[list[Operator], list[Operator]]:
    zero, a, b = level.split(np.zeros(level.size)), [], []
    for r, (equation, k) in enumerate(zip(level.equations, level.along, strict=True)):
        if r < len(model.a):
            sides = [Collocated(forms[r], level, equation.lines).linearised(zero) for forms in (model.a, model.b)]
        elif isinstance(equation, JointRows) and (joints := model.moving_joints.get(id(equation.joint))):
            assert k is not None
            sides = [JointRows(own, level, k, level.lines(k, own.owner)).linearised(zero) for own in joints]
        else:
            sides = [equation.linearised(zero), Operator(equation.shape, [], [])]
        sides[0].shape = sides[1].shape = equation.shape
        a.append(_by_axis(sides[0]))
        b.append(sides[1])
    return a, b

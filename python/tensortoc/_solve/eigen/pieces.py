"""The eigenpairs on a mesh, for the loop that refines it: their tails, and their error by a richer mesh."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from tensortoc._errors import ConvergenceError, LimitError
from tensortoc._solve.adapt import marking
from tensortoc._solve.adapt.first_mesh import first_mesh
from tensortoc._solve.adapt.pieces import DEFAULT_TOL, PieceRefinement, Result
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.model.forms import Form
from tensortoc._solve.nonlinear.newton import Iterate
from tensortoc._solve.numerics.mesh import Mesh, Points
from tensortoc._solve.numerics.tensors import Array, joined, largest, oriented

from .hidden import uncovered
from .model import Eigenproblem
from .modes import MODE_TOL
from .pencil import Shift, remoteness
from .piece_pencil import PiecePencil

_CLOSE = 1e-3  # the widest relative gap between values whose modes are judged together
_MIXING = 1e-11  # rounding mixes two modes by at most this over the relative gap between their values
_MARGIN = 2.0  # on the change to the richer mesh, which so may keep half of the error
_UNCUT = 16  # times the narrowest piece: the richer mesh can add no layer to such a one
_NOISE = 3e-13  # the residual at which Arnoldi's method ends
_NEAR_ZERO = 0.01  # a value below this share of the gap to the next is judged against that share
_FAR = 300  # a value this many times its size from the shift has lost digits, and is found again from nearer
_MISSES = 1e-6  # the relative residual of a mode that only least squares produced
_POINTS_A_MODE = 2.5  # along an axis of the first mesh; with one axis, as many more as there are digits to reach
_MANY = 50
_ROUGHLY = 0.1  # tails below which a value says where the true one lies
# Small tails that hardly fall when most pieces are halved are noise.
_NOISY, _LEAST_GAIN, _HALVED = 1e-8, 8, 1.4
_MOST_MESHES = 60
_MOST_COPIES = 64  # of close values beyond the k-th that are looked for

Values = Callable[[int, Sequence[Points]], list[Array]]  # of a mode's unknowns on a grid


@dataclass(kw_only=True)
class Pairs(Result):
    """At least `k` eigenpairs. `units` are the sizes against which the values' errors are judged."""

    values: Array
    states: Array
    units: Array
    mode_scales: list[Array]
    method: str
    close: float  # the relative gap below which modes cannot be told apart to the tolerance
    richer: Pairs | None = None  # the pairs that certified these
    value_error: float = np.inf
    mode_error: float = np.inf

    def on_grid(self, j: int, lines: Sequence[Points]) -> list[Array]:
        level = self.level
        own = [Points.at(breaks, line.points()) for breaks, line in zip(level.mesh.breaks, lines, strict=True)]
        parts = [level.split(part) for part in real_parts(self.states[j])]
        return [recombined([space.values(part[i], own) for part in parts]) for i, space in enumerate(level.spaces)]

    @property
    def at_grain(self) -> bool:
        """Whether a piece is too narrow to be cut again."""
        return any(
            (np.diff(own) < _UNCUT * marking.NARROWEST * np.abs(own[1:])).any() for own in self.level.mesh.breaks
        )

    def unresolved(self, j: int) -> bool:
        """Whether most of a mode lies in pieces that do not follow it at all, as in a continuous spectrum.

        At a singularity the tails stay large too, but only in pieces that hold little of it.
        """
        lines = [self.level.on_pieces(k, "gauss", count) for k, count in enumerate(self.level.mesh.counts)]
        mass = sum(
            np.abs(part / scale) ** 2 for part, scale in zip(self.on_grid(j, lines), self.mode_scales[j], strict=True)
        )
        lost = np.zeros((), bool)
        for k, (line, tails) in enumerate(zip(lines, self.tails, strict=True)):
            mass = mass * oriented(np.diff(line.breaks)[line.pieces], k, len(lines))
            lost = lost | oriented(tails.size[line.pieces] > _ROUGHLY, k, len(lines))
        return bool(np.sum(mass * lost) > np.sum(mass) / 2)


def real_parts(state: Array) -> list[Array]:
    return [np.ascontiguousarray(part) for part in ((state.real, state.imag) if state.imag.any() else (state.real,))]


def recombined(parts: Sequence[Array]) -> Array:
    """From the images of `real_parts` under a linear map."""
    return parts[0] if len(parts) == 1 else parts[0] + 1j * parts[1]


def _units(values: Array, shift: float) -> Array:
    gaps = np.abs(values[:, np.newaxis] - values)
    reach = np.abs(values - shift)
    gaps = np.where(gaps > 1e-9 * reach.max(), gaps, np.inf).min(axis=1)
    return np.maximum(np.abs(values), np.where(gaps < np.inf, _NEAR_ZERO * gaps, reach))


def errors(reference: Pairs, sigma: float, values: Array, modes: Values) -> tuple[float, float, tuple[float, ...]]:
    """The relative errors of other values and of their modes, and the place of the latter's.

    A mode is held against the span of those whose values are close to its own.
    """
    level, count = reference.level, len(values)
    units, lines = reference.units[:count], level.samples()
    gaps = np.abs(values[:, np.newaxis] - reference.values) / units[:, np.newaxis]
    # This shows a value that is missed.
    ranks = np.abs(remoteness(values, sigma) - remoteness(reference.values[:count], sigma)) / units
    roots = [oriented(np.sqrt(np.diff(own.breaks))[own.pieces], k, len(lines)) for k, own in enumerate(lines)]
    weights = joined([math.prod((roots[k] for k in space.sizes), start=np.ones(1)) for space in level.spaces])
    exact: dict[int, Array] = {}
    worst = np.zeros([line.length for line in lines])
    for j in range(count):
        close = np.flatnonzero(gaps[j] <= gaps[j].min() + reference.close).tolist()
        exact = {n: exact[n] if n in exact else joined(reference.on_grid(n, lines)) for n in close}
        parts, span = modes(j, lines), np.array(list(exact.values())).T
        sizes = reference.mode_scales[int(gaps[j].argmin())]
        scales = np.repeat(sizes, [part.size for part in parts])
        mode, span = joined(parts) / scales, span / scales[:, np.newaxis]
        fit = np.linalg.lstsq(span * weights[:, np.newaxis], mode * weights, rcond=None)[0]
        misses = np.abs(mode - span @ fit)
        ends = np.cumsum([part.size for part in parts])[:-1]
        for miss, part in zip(np.split(misses / np.abs(mode).max(), ends), parts, strict=True):
            np.maximum(worst, miss.reshape(part.shape), out=worst)
    index = np.unravel_index(worst.argmax(), worst.shape)
    place = tuple(float(line.places[i]) for line, i in zip(lines, index, strict=True))
    value_error = float(max(ranks.max(), gaps.min(axis=1).max()))
    return value_error, float(np.nan_to_num(worst[index], nan=np.inf)), place


class PieceSpectrum(PieceRefinement):
    """The search for the `k` eigenvalues nearest sigma, on pieces."""

    def __init__(self, model: Eigenproblem, k: int, sigma: float, tol: float | None, budget: WorkBudget) -> None:
        super().__init__(model, [own.field._node for own in model.problem.unknowns], tol and max(tol, _NOISE), budget)
        self._eigenproblem, self._k, self._sigma, self._shift = model, k, sigma, Shift(sigma)
        self._mode_tol = self._tol if tol else MODE_TOL
        # With one axis and few modes, the last digits cost little.
        self._target = self._mode_tol / 4 if tol or model.rank > 1 or k > _MANY else DEFAULT_TOL / 100
        self._accuracy = max(min(self._tol / 100, self._target * _CLOSE), min(_NOISE, self._tol / 20))
        self._magnitudes = np.zeros(len(model.problem.unknowns))
        self._meshes = 0
        # A mesh that was begun in time may be finished, and certified.
        self._last_call = self._deadline + (self._deadline - budget.work) / 2

    def run(self) -> Pairs | None:
        """None if no mesh within the limits has `k` eigenvalues."""
        mesh = first_mesh(self._model, min(4 * self._target, _CLOSE))
        rank, breaks = self._model.rank, []
        needed = (_POINTS_A_MODE - (rank == 1) * math.log10(self._target)) * self._k ** (1 / rank)
        for own, count in zip(mesh.breaks, mesh.counts, strict=True):
            parts = np.ceil(np.diff(own) / (own[-1] - own[0]) * needed / count).astype(int)
            breaks.append(marking.cut(own, [np.linspace(own[j], own[j + 1], n + 1)[1:-1] for j, n in enumerate(parts)]))
        found = self.adaptive(mesh._replace(breaks=tuple(breaks)))
        if isinstance(found, Pairs) and found.limit == "rounding" and found.richer and found.value_error > _CLOSE:
            # A search that began at the last modes has missed one, and a fresh start has shown it.
            found = self.adaptive(mesh._replace(breaks=found.richer.level.mesh.breaks)) or found
        assert found is None or isinstance(found, Pairs)
        return found

    def solved(
        self, mesh: Mesh, last: Result | None, forms: Sequence[Form] | None = None, steps: int = 0
    ) -> Pairs | None:
        """On this mesh, or on a finer one if this could hide a mode."""
        start = last.richer or last if isinstance(last, Pairs) else None
        while True:
            found, pencil = self.on(mesh, start, self._k)
            if found is None:
                return None
            # An unresolved value may be far too large, and would ask for a mesh that none of the true ones needs.
            radius = np.abs(found.values[: self._k] - self._sigma).max() if found.worst < _ROUGHLY else 0.0
            mesh, start = uncovered(found.level, [pencil.at(self._sigma + side * radius) for side in (-1, 1)]), None
            if mesh.pieces == found.level.mesh.pieces:
                break
        found.follow(last)
        halved = last is not None and len(mesh.pieces) == 1 and mesh.pieces[0] > _HALVED * last.level.mesh.pieces[0]
        if last and halved and last.worst / _LEAST_GAIN < found.worst < _NOISY:
            found.iterate.noise = found.worst  # of the coefficients' own rounding, as in a steep potential far from 0
        return found

    def on(self, mesh: Mesh, last: Pairs | None, k: int) -> tuple[Pairs | None, PiecePencil]:
        """At least `k` pairs, or None. The search for them begins at the `last` ones."""
        self._meshes += 1
        if self._meshes > _MOST_MESHES:
            raise LimitError(f"The eigenvalues do not settle on {_MOST_MESHES} meshes.")
        level = self.level_on(mesh)
        pencil = PiecePencil(self._eigenproblem, level, self._budget, self._accuracy, self._last_call)
        pencil.magnitudes = self._magnitudes
        if last is not None:
            parts = [
                real_parts(state)[-1 if value.imag < 0 else 0]
                for value, state in zip(last.values, last.states, strict=True)
            ]
            pencil.start = [level.carried(last.level, part) for part in parts]
        try:
            values, states, shift = self._shift.nearest(pencil, k)
            values, states = self._polished(pencil, values, states, shift)
        except ConvergenceError:
            if last is None:
                raise
            return None, pencil
        if len(values) < self._k:
            return None, pencil
        units = _units(values, shift)
        peaks = [np.max([level.peaks(part) for part in real_parts(state)], axis=0) for state in states]
        scales = [level.scales(pencil.at(unit), own) for unit, own in zip(units, peaks, strict=True)]
        tails = [
            [marking.tails_of(level, part, own) for part in real_parts(state)]
            for state, own in zip(states, scales, strict=True)
        ]
        true = [
            j
            for j, own in enumerate(tails)
            if level.points == level.size
            or _misfit(pencil, values[j], states[j], units[j], scales[j])
            < max(_MISSES, 100 * max(t.size.max() for t in own[0]))
        ]
        if len(true) < self._k:
            return None, pencil
        worst = [_worst(own) for own in zip(*(part for j in true[: self._k] for part in tails[j]), strict=True)]
        found = Pairs(
            Iterate(level, real_parts(states[true[0]])[0], True, self._accuracy),
            scales[true[0]],
            worst,
            values=values[true],
            states=states[true],
            units=units[true],
            mode_scales=[scales[j] for j in true],
            method=pencil.method,
            close=min(max(10 * self._tol, _MIXING / self._mode_tol), _CLOSE),
        )
        self._magnitudes = np.median([own / own.max() for own in found.mode_scales], axis=0)
        self._budget.say(
            f"{mesh.pieces} pieces of degree {level.degrees}: {level.size:,} unknowns, {pencil.method}, "
            f"tail {found.worst:.1e}"
        )
        return found, pencil

    def _polished(self, pencil: PiecePencil, values: Array, states: Array, shift: float) -> tuple[Array, Array]:
        """Small values behind a large one, as beyond the bound state of a deep well, get a shift of their own."""
        if len(values) < 2:
            return values, states
        units, distances = _units(values, shift), np.abs(values - self._sigma)
        far = np.flatnonzero(
            np.abs(values - shift)[: self._k] > _FAR * np.maximum(units, np.abs(values[-1]))[: self._k]
        )
        if not len(far) or not (first := far[0]) or distances[first] - distances[first - 1] < units[first]:
            return values, states
        pencil.start = [part for state in states[first:] for part in real_parts(state)]
        nearer = values[first].real + np.copysign(0.37 * units[first], shift - values[first].real)
        more = pencil.nearest(self._sigma, nearer, len(values) - first, distances[first - 1 : first + 1].mean())
        return np.concatenate([values[:first], more[0]]), np.concatenate([states[:first], more[1]])

    def richer(self, found: Pairs) -> Pairs | None:
        """The pairs on a richer mesh, from a fresh start, and with all the values that are close to the k-th."""
        mesh = self.richer_mesh(found, max(4 * self._target, DEFAULT_TOL))
        pairs, more = found, 1
        while True:
            while more <= _MOST_COPIES and not self._separated(pairs) and self._k + more <= len(pairs.values):
                more *= 2
            richer = self.on(mesh, None, self._k + more - 1)[0]
            if richer is None or self._separated(richer) or more > _MOST_COPIES or len(richer.values) < self._k + more:
                return richer
            pairs = richer

    def _separated(self, pairs: Pairs) -> bool:
        distances, last = remoteness(pairs.values, self._sigma), self._k - 1
        return bool(distances[-1] - distances[last] > pairs.close * pairs.units[last])

    def certify(self, found: Result) -> None:
        assert isinstance(found, Pairs)
        try:
            richer = None if found.worst > _ROUGHLY and found.unresolved(0) else self.richer(found)
        except (LimitError, ConvergenceError):
            richer, found.limit = None, "size"
        if richer is None:
            found.value_error = found.mode_error = max(100 * found.worst, 10 * self._mode_tol)
            found.limit = found.limit or "size"
            worst = zip(found.level.mesh.breaks, (own.size.argmax() for own in found.tails), strict=True)
            found.place = tuple(float(breaks[j : j + 2].mean()) for breaks, j in worst)
        else:
            found.richer = richer
            values, modes, found.place = errors(richer, self._sigma, found.values[: self._k], found.on_grid)
            slow = max(float(own.size[own.algebraic].max(initial=0.0)) for own in found.tails)
            floor = 4 * self._accuracy  # both meshes may share what Arnoldi's method leaves
            # Where only the degree can rise, the error falls as slowly as one over it.
            margin = max(found.level.degrees) if found.at_grain else _MARGIN
            found.value_error, found.mode_error = margin * values + floor, max(margin * modes, slow) + floor
        found.error = max(found.value_error, found.mode_error * self._tol / self._mode_tol)
        self._budget.say(f"estimated error {found.value_error:.1e} in the values, {found.mode_error:.1e} in the modes")


def _worst(tails: Sequence[marking.Tails]) -> marking.Tails:
    """For each piece of an axis, the tail of the mode that is least resolved there."""
    every: Array = np.array(tails)
    return marking.Tails(*np.take_along_axis(every, every[:, :1].argmax(axis=0, keepdims=True), 0)[0])


def _misfit(pencil: PiecePencil, value: complex, state: Array, unit: float, scales: Array) -> float:
    """The largest relative residual of a pair, at the points that it was solved on."""
    level, both = pencil.level, pencil.at(unit)
    parts = [level.split(part) for part in real_parts(state)]
    misses = recombined(
        [joined([a(own) - value * b(own) for a, b in zip(pencil.a, pencil.b, strict=True)]) for own in parts]
    )
    sizes = joined([own(parts[0], magnitudes=True) for own in both]) + level.row_sizes(both, scales)
    return largest(np.abs(misses) / sizes)

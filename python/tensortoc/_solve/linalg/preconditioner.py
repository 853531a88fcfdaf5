"""An approximate inverse of the whole Jacobian, from the tensor-product structure of its blocks."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator, Term
from tensortoc._solve.model.forms import Call
from tensortoc._solve.numerics.tensors import Array, generic_values, joined, oriented, transformed

from .coupled import Coupled
from .lines import LineSolver
from .separable import Separable


class _Block:
    """One unknown: its conditions are met face by face, and then its equation in the space that keeps them."""

    def __init__(self, level: Level, jacobian: Sequence[Operator], i: int) -> None:
        layout, space = level.problem.layout, level.spaces[i]
        self.unknown, self.row = i, layout.leader[i]
        self.faces: list[tuple[int, list[int], list[tuple[int, Array]]]] = []
        places = space.unknown.places
        subspaces: dict[int, Array] = {}
        for k, rows in sorted(layout.faces[i].items()):
            functionals = np.array([_functional(jacobian[r], i, k, space.shape[k]) for r in rows])
            norms = np.linalg.norm(functionals, axis=1)
            if not norms.all():
                raise np.linalg.LinAlgError
            smooth = (1.0 + np.arange(space.shape[k])) ** -4.0
            lifts = [(k, smooth[:, np.newaxis] * np.linalg.pinv(functionals / norms[:, np.newaxis] * smooth) / norms)]
            for j in set(places) - {k}:
                basis = subspaces.get(j, np.eye(space.shape[j]))
                lifts.append((j, basis @ np.linalg.inv(space.matrix(j, level.equations[rows[0]].lines[j], 0) @ basis)))
            self.faces.append((k, rows, lifts))
            subspaces[k] = np.linalg.qr(functionals.T, mode="complete")[0][:, len(rows) :]
        lines = level.equations[self.row].lines
        terms = [t for t in jacobian[self.row].terms if t.call.unknown == i and set(t.call.fixed) == {None}]
        masses = {k: space.matrix(k, lines[k], 0) for k in places}
        self.whole = len(terms) == len(jacobian[self.row].terms) and not jacobian[self.row].nested
        self.multiplier = not terms  # like a pressure, it acts on its equation only through the other unknowns
        self.factor = 1.0
        if self.multiplier:
            rank = len(lines)
            call = Call(space.unknown.field._node, i, (0,) * rank, (None,) * rank)
            terms = [Term(call, np.ones((1,) * rank), list(masses.items()), 1.0)]
        weights = {k: lines[k].weights() for k in places}
        self.inverse = Separable(terms, masses, weights, subspaces)
        self.solved: Callable[[Array], Array] = self.inverse
        # Unlike the diagonalisation, solves along lines cannot step round a singular mode, which a spare row suggests.
        for s in places if not (self.inverse.exact or subspaces or layout.surplus[()] > 0) else ():
            with contextlib.suppress(np.linalg.LinAlgError):
                self.solved = LineSolver(terms, masses, weights, s) if len(places) > 1 else self.inverse
                break


def _functional(operator: Operator, i: int, k: int, size: int) -> Array:
    """A condition on a face, with its coefficients averaged and its tangential derivatives left out."""
    row = np.zeros(size)
    for term in operator.terms:
        if term.call.unknown == i and term.call.orders[k] == sum(term.call.orders):
            row += term.coefficient.mean() * dict(term.matrices)[k].mean(axis=0)
    for coefficient, body, _, weights in operator.nested:
        for term in body.terms:
            if term.call.unknown == i and len(matrix := dict(term.matrices)[k]) == len(weights):
                row += coefficient.mean() * term.coefficient.mean() * (weights @ matrix)
    return row


def _source(equation: Collocated, j: int, r: int) -> Array:
    """Smooth values with no symmetry, which differ for each slack and row."""
    values = np.ones(equation.shape)
    for k in equation.form.places:
        line = equation.lines[k]
        rate = (0.7 + 2 * j) * (1 + 0.3 * np.sin(1.0 + 2 * k + 5 * r + 3 * j * k))
        values *= oriented(np.cos(rate * (line.points() - line.lo) / (line.hi - line.lo) - 0.2), k, values.ndim)
    return values.ravel()


def has_structure(level: Level) -> bool:
    """Whether each unknown function has an equation and conditions that match it in size, leaving only numbers."""
    layout, rows = level.problem.layout, level.problem.rows
    used = set(layout.leader.values())
    for i, space in enumerate(level.spaces):
        for k in space.unknown.places:
            faces = layout.faces[i].get(k, [])
            used.update(faces)
            if i not in layout.leader or space.shape[k] != level.counts[k] + len(faces):
                return False
    left = [row for r, row in enumerate(rows) if r not in used]
    numbers = sum(not space.unknown.places for space in level.spaces)
    return not level.oversampled and len(left) >= numbers and not any(row.form.places for row in left)


class Preconditioner:
    """Block Gauss-Seidel over the unknown functions, bordered by the unknown numbers and the rows that are numbers.

    A row beyond the unknowns' count, such as the mean that fixes a Neumann problem, gets a slack: an added unknown
    that multiplies a source in the equations, and comes out as zero if the problem has a solution. Vectors here hold
    a state and then the slacks.
    """

    def __init__(self, level: Level, jacobian: Sequence[Operator], scales: Array) -> None:
        self._level, self._jacobian = level, jacobian
        self._blocks = [_Block(level, jacobian, i) for i, space in enumerate(level.spaces) if space.unknown.places]
        self._blocks.sort(key=lambda block: block.multiplier)
        self._coupled: Coupled | None = None
        used = {r for block in self._blocks for r in (block.row, *(r for face in block.faces for r in face[1]))}
        self._border = [r for r in range(len(jacobian)) if r not in used]
        numbers = [own.start for own, space in zip(level.columns, level.spaces, strict=True) if not space.sizes]
        self._sources = []
        for j in range(len(self._border) - len(numbers)):
            source = np.zeros(level.points)
            for r in (block.row for block in self._blocks):
                source[level.rows[r]] = _source(level.equations[r], j, r) * (jacobian[r].gains(len(scales)) @ scales)
            self._sources.append(source)
        self.size = level.size + len(self._sources)
        first = self._blocks[0]
        self.separable, self.nearness = first.inverse, first.inverse.nearness
        self.exact = len(jacobian) == 1 == len(level.spaces) and first.whole and first.inverse.exact
        for block in self._blocks:
            block.inverse.regularise(*((1e-15, 1e-15) if self.exact else (1e-6, 1.0)))
        for block in self._blocks:
            if block.multiplier:
                self._calibrate(block)
        if len(self._blocks) > 1 and not any(block.faces or block.multiplier for block in self._blocks):
            self._consider_coupling(scales)
        if self._border:
            self._responses = np.zeros((len(self._border), self.size))
            for response, column in zip(self._responses, [*numbers, *range(level.size, self.size)], strict=True):
                response[column] = 1
                response[: level.size] -= self._sweep(self.product(response))
            self._complement = np.linalg.inv(np.array([self._on_border(v) for v in self._responses]).T)

    def _rough(self, members: Sequence[int], scales: Array | None = None) -> Array:
        """A vector with all modes of these unknowns in it, the smooth ones most."""
        vector = np.zeros(self.size)
        for i, part in enumerate(self._level.split(vector)):
            if i in members:
                part[...] = (generic_values(part.shape, i) - 1) / (1.0 + np.indices(part.shape).sum(axis=0))
                part *= 1.0 if scales is None else scales[i]
        return vector

    def _calibrate(self, block: _Block) -> None:
        """Takes a multiplier's Schur complement as the multiple of the identity that fits it on one vector."""
        probe, own = self._rough([block.unknown]), self._level.columns[block.unknown]
        response = self._sweep(self.product(probe))[own]
        block.factor = float(probe[own] @ probe[own] / (probe[own] @ response))
        if not np.isfinite(block.factor):
            raise np.linalg.LinAlgError

    def _consider_coupling(self, scales: Array) -> None:
        """Replaces the sweep over the unknowns by a solve for all at once, if that inverts a test vector better."""
        level, members = self._level, [block.unknown for block in self._blocks]
        probe = self._rough(members, scales)
        values = self.product(probe)

        def miss() -> float:
            return float(np.linalg.norm(level.norms(self._sweep(values) - probe[: level.size]) / scales))

        apart = miss()
        with contextlib.suppress(np.linalg.LinAlgError):
            self._coupled = Coupled(level, self._jacobian, members)
            if not miss() < apart:
                self._coupled = None

    def product(self, vector: Array) -> Array:
        """The Jacobian, with the slacks' columns, times a vector."""
        parts = self._level.split(vector)
        values = joined([operator(parts) for operator in self._jacobian])
        for slack, source in zip(vector[self._level.size :], self._sources, strict=True):
            values += slack * source
        return values

    def _on_border(self, vector: Array) -> Array:
        parts = self._level.split(vector)
        return np.array([self._jacobian[r](parts).item() for r in self._border])

    def _sweep(self, values: Array) -> Array:
        level = self._level
        parts: list[Array | None] = [None] * len(level.spaces)

        def left_in(r: int) -> Array:
            given = values[level.rows[r]].reshape(self._jacobian[r].shape)
            return given if all(part is None for part in parts) else given - self._jacobian[r](parts)

        def add(i: int, change: Array) -> None:
            known = parts[i]
            parts[i] = change if known is None else known + change

        if self._coupled is not None:
            for block, part in zip(self._blocks, self._coupled([left_in(b.row) for b in self._blocks]), strict=True):
                add(block.unknown, part)
        for block in self._blocks if self._coupled is None else ():
            for k, rows, lifts in block.faces:
                add(block.unknown, transformed(np.concatenate([left_in(r) for r in rows], axis=k), lifts))
            given = left_in(block.row)
            add(block.unknown, block.solved(given * block.factor if block.multiplier else given))
        return joined([np.zeros(1) if part is None else part for part in parts])

    def __call__(self, values: Array) -> Array:
        vector = self._sweep(values)
        if not self._border:
            return vector
        vector = np.concatenate([vector, np.zeros(len(self._sources))])
        gaps = values[[self._level.rows[r].start for r in self._border]] - self._on_border(vector)
        return vector + (self._complement @ gaps) @ self._responses  # type: ignore[no-any-return]

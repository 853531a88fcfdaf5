"""The approximate inverse of a system whose unknowns share their modes, and are coupled mode by mode."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.numerics.tensors import Array, oriented, transformed

from .separable import Modes, decomposed


class Coupled:
    """Each axis is diagonalised once for all unknowns, which leaves a small dense system for each mode.

    That is exact for a wave equation written in first order, or Schroedinger's in real parts, where no order of
    solving for one unknown after another helps. One axis may be in Schur's form. It raises `LinAlgError` where the
    unknowns do not share their modes.
    """

    def __init__(self, level: Level, jacobian: Sequence[Operator], members: Sequence[int]) -> None:
        rows = [level.problem.layout.leader[i] for i in members]
        spaces, lines = [level.spaces[i] for i in members], level.equations[rows[0]].lines
        places, rank, count = spaces[0].unknown.places, len(lines), len(members)
        if any(space.shape != jacobian[rows[0]].shape for space in spaces):
            raise np.linalg.LinAlgError
        terms = [
            (a, members.index(term.call.unknown), term)
            for a, r in enumerate(rows)
            for term in jacobian[r].terms
            if term.call.unknown in members and set(term.call.fixed) == {None}
        ]
        modes: dict[int, Modes] = {}
        for k in places:
            _, b, term = max(terms, key=lambda entry: entry[2].call.orders[k])
            order = term.call.orders[k]
            operator, mass = (spaces[b].matrix(k, lines[k], n) for n in (order, 0))
            gain = (2 / (lines[k].hi - lines[k].lo)) ** order
            modes[k] = decomposed(operator, mass, lines[k].weights(), gain)
        triangular = [k for k in places if modes[k].upper is not None] or [places[0]]
        if len(triangular) > 1:
            raise np.linalg.LinAlgError
        self._axis = axis = triangular[0]
        self._left = [(k, modes[k].left) for k in places]
        self._right = [{k: np.linalg.inv(modes[k].left @ s.matrix(k, lines[k], 0)) for k in places} for s in spaces]
        blocks = np.zeros((*spaces[0].shape, count, count), dtype=complex)
        self._uppers: list[tuple[int, int, Array, Array]] = []
        for a, b, term in terms:
            factors = {k: modes[k].left @ m @ self._right[b][k] for k, m in term.matrices if term.call.orders[k]}
            others = [oriented(np.diag(factor), k, rank) for k, factor in factors.items() if k != axis]
            weight = math.prod(others, start=np.full((1,) * rank, term.coefficient.mean()))
            blocks[..., a, b] += weight * (oriented(np.diag(factors[axis]), axis, rank) if axis in factors else 1)
            if axis in factors and modes[axis].upper is not None:
                self._uppers.append((a, b, np.moveaxis(weight, axis, 0)[0], factors[axis]))
        self._inverses = np.moveaxis(np.linalg.inv(blocks), axis, 0)

    def __call__(self, values: Sequence[Array]) -> list[Array]:
        """The members' coordinates, from the values of their equations."""
        modal = np.stack([np.moveaxis(transformed(own, self._left), self._axis, 0) for own in values]).astype(complex)
        for i in reversed(range(modal.shape[1])):
            for a, b, weight, upper in self._uppers:
                modal[a, i] -= weight * np.tensordot(upper[i, i + 1 :], modal[b, i + 1 :], 1)
            modal[:, i] = np.einsum("...ab,b...->a...", self._inverses[i], modal[:, i])
        return [
            np.ascontiguousarray(transformed(np.moveaxis(own, 0, self._axis), right.items()).real)
            for own, right in zip(modal, self._right, strict=True)
        ]

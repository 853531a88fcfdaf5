"""The inverse of an operator that separates along all axes but one, as the Laplacian does in a cylinder or a sphere."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from tensortoc._solve.discrete.operators import Term
from tensortoc._solve.numerics.tensors import Array, along, largest, oriented, transformed

from .separable import box_mean, decomposed

_MOST_ENTRIES = 30_000_000


class LineSolver:
    """Inverts `L_s + sum over k of g_k(x_s) L_k`: the axes k are diagonalised, and each mode is solved along s.

    It raises `LinAlgError` unless the terms have that form, once they are divided by the leading coefficient along s.
    """

    def __init__(
        self, terms: Sequence[Term], masses: Mapping[int, Array], weights: Mapping[int, Array], s: int
    ) -> None:
        rank, self._axis, self._mass = terms[0].coefficient.ndim, s, masses[s]
        entries = np.prod([float(len(mass)) for mass in masses.values()]) * len(masses[s])
        leading = max(terms, key=lambda term: (term.call.orders[s], -sum(term.call.orders))).coefficient
        if entries > _MOST_ENTRIES or not leading.all() or any(np.count_nonzero(t.call.orders) > 1 for t in terms):
            raise np.linalg.LinAlgError
        self._scaling = 1 / leading
        operators = {k: np.zeros_like(mass) for k, mass in masses.items()}
        factors: dict[int, Array] = {}
        gains = dict.fromkeys(masses, 0.0)
        for term in terms:
            k = int(np.argmax(term.call.orders)) if any(term.call.orders) else s
            coefficient = term.coefficient * self._scaling
            factor = np.ones(1) if k == s else factors.setdefault(k, box_mean(np.abs(coefficient), weights, s))
            profile = box_mean(coefficient / factor, weights, k)
            if not largest(coefficient - factor * profile) <= 1e-12 * largest(coefficient):
                raise np.linalg.LinAlgError
            operators[k] += profile.reshape(-1, 1) * dict(term.matrices)[k]
            gains[k] += largest(profile) * term.gain
        modes = {k: decomposed(operators[k], masses[k], weights[k], gains[k] or 1.0) for k in masses if k != s}
        self._left = [(k, own.left) for k, own in modes.items()]
        self._right = [(k, own.right) for k, own in modes.items()]
        diagonal = sum((factors.get(k, 0.0) * oriented(m.values, k, rank) for k, m in modes.items()), np.zeros(()))
        self._uppers = {k: (own.upper, factors[k].ravel()) for k, own in modes.items() if own.upper is not None}
        if len(self._uppers) > 1:
            raise np.linalg.LinAlgError
        self._inverses = np.linalg.inv(operators[s] + np.moveaxis(diagonal, s, -1)[..., np.newaxis] * masses[s])

    def __call__(self, values: Array) -> Array:
        s = self._axis
        lines = np.moveaxis(transformed(values * self._scaling, self._left), s, -1)
        lines = lines.astype(np.result_type(lines, self._inverses))
        if not self._uppers:
            lines = (self._inverses @ lines[..., np.newaxis])[..., 0]
        for k, (upper, factor) in self._uppers.items():
            steps, inverses = (np.moveaxis(own, k - (k > s), 0) for own in (lines, self._inverses))
            for i in reversed(range(len(steps))):
                known = np.tensordot(upper[i, i + 1 :], steps[i + 1 :], 1)
                given = steps[i] - factor * along(self._mass, known, known.ndim - 1)
                steps[i] = (inverses[i] @ given[..., np.newaxis])[..., 0]
        return np.ascontiguousarray(transformed(np.moveaxis(lines, -1, s), self._right).real)

"""The inverse of the nearest separable operator: a sum of operators that each act along one axis."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _scipy
from tensortoc._solve.discrete.operators import Term
from tensortoc._solve.numerics.tensors import Array, largest, oriented, transformed

_WORST_EIGENVECTORS = 1e4  # past this condition number an axis takes Schur's form


class Modes(NamedTuple):
    """`left @ operator @ right` is `diag(values) + upper`, and `left @ mass @ right` is the identity."""

    left: Array
    right: Array
    values: Array
    upper: Array | None
    orthogonal: bool = False


def decomposed(operator: Array, mass: Array, weights: Array, gain: float) -> Modes:
    """It is the shifted inverse that is decomposed, since rounding then spares the smooth modes."""
    root, shift = np.sqrt(weights), 0.6180339887 * gain  # unlikely to be an eigenvalue
    inverse = np.linalg.inv(root[:, np.newaxis] * (operator - shift * mass))
    green = root[:, np.newaxis] * mass @ inverse
    if symmetric := largest(green - green.T) <= 1e-13 * largest(green):
        values, vectors = np.linalg.eigh(green + green.T)
        values, left = values / 2, vectors.T
    else:
        values, vectors = np.linalg.eig(green)
        left = np.linalg.inv(vectors)
        if not np.linalg.norm(left, axis=1).max() < _WORST_EIGENVECTORS:
            triangle, vectors = _scipy.linalg.rsf2csf(
                *_scipy.linalg.schur(green)
            )  # a third of the time of a complex decomposition
            triangle = np.triu(np.linalg.inv(triangle))
            upper = np.triu(triangle, 1)
            return Modes(vectors.conj().T * root, inverse @ vectors @ triangle, np.diag(triangle) + shift, upper)
    values = values if values.all() else np.where(values == 0, 1e-30 * largest(values), values)
    return Modes(left * root, inverse @ vectors / values, 1 / values + shift, None, symmetric)


def box_mean(values: Array, weights: Mapping[int, Array], keep: int | None = None) -> Array:
    """The mean over the box, or over all axes but one."""
    if values.size == 1:
        return values
    return transformed(values, [(k, w[np.newaxis]) for k, w in weights.items() if k != keep and values.shape[k] > 1])


def _row_scaling(pure: Mapping[int, Sequence[Term]], weights: Mapping[int, Array]) -> Array | None:
    """The factor that brings each axis' leading coefficient nearest to a function of that axis alone.

    It is r^2 for the Laplacian in polar coordinates, and 1 / a for div(a grad u).
    """
    leading = {k: max(terms, key=lambda term: term.call.orders[k]).coefficient for k, terms in pure.items() if terms}
    if any(a.size > 1 for a in leading.values()):
        leading = {k: a for k, a in leading.items() if a.min() > 0 or a.max() < 0}
    if all(a.size == 1 for a in leading.values()):
        return None
    logs = {k: np.log(np.abs(a)) for k, a in leading.items()}
    total = sum(logs.values(), np.zeros(()))
    for k, own in logs.items():
        if len(logs) > 1:
            total = total - box_mean(own - (sum(logs.values()) - own) / (len(logs) - 1), weights, k)
    factor: Array = np.exp(-(total - total.mean()) / len(logs))
    return factor


def _substituted(values: Array, diagonal: Array, uppers: Sequence[Array]) -> Array:
    """Solves, in place, with a diagonal plus one strictly upper triangle along each leading dimension."""
    if not uppers:
        return np.divide(values, diagonal, out=values)
    upper = uppers[0]
    if values.ndim == 1:
        return _scipy.linalg.solve_triangular(upper + np.diag(diagonal), values, check_finite=False)  # type: ignore[no-any-return]
    flat = values.reshape(len(values), -1)
    for i in reversed(range(len(values))):
        flat[i] -= upper[i, i + 1 :] @ flat[i + 1 :]
        values[i] = _substituted(values[i], diagonal[i], uppers[1:])
    return values


class Separable:
    """Takes values on the grid to coordinates, by diagonalising each axis.

    `masses[k]` takes the coordinates along axis k to values, and `subspaces[k]`, where there is one, holds the
    columns that the result may use. `exact` tells whether the terms are separable as they stand. `nearness` is how
    near they are to singular, from 0 to 1; if the modes are `orthogonal`, that tells all of their conditioning.
    """

    def __init__(
        self,
        terms: Sequence[Term],
        masses: Mapping[int, Array],
        weights: Mapping[int, Array],
        subspaces: Mapping[int, Array],
    ) -> None:
        rank = terms[0].coefficient.ndim
        pure = {k: [t for t in terms if 0 < t.call.orders[k] == sum(t.call.orders)] for k in masses}
        mixed = [term for term in terms if max(term.call.orders) < sum(term.call.orders)]
        self._scaling = _row_scaling(pure, weights)
        self.exact = not mixed

        def scaled(term: Term) -> Array:
            return term.coefficient if self._scaling is None else term.coefficient * self._scaling

        def fitted(coefficient: Array, fit: Array) -> None:
            if self.exact and coefficient.size > 1:
                self.exact = largest(coefficient - fit) <= 1e-13 * largest(coefficient)

        plain = sum((scaled(term) for term in terms if not any(term.call.orders)), np.zeros((1,) * rank))
        constant = box_mean(plain, weights)
        effects = {k: box_mean(plain, weights, k) - constant for k in masses}
        fitted(plain, sum(effects.values(), constant))
        axes: dict[int, Modes] = {}
        done: dict[bytes, Modes] = {}
        gains = []
        for k, mass in masses.items():
            operator, gain = effects[k].reshape(-1, 1) * mass, 0.0
            for term in pure[k]:
                profile = box_mean(coefficient := scaled(term), weights, k)
                fitted(coefficient, profile)
                operator = operator + profile.reshape(-1, 1) * dict(term.matrices)[k]
                gain += largest(profile) * term.gain
            if k in subspaces:
                operator, mass = operator @ subspaces[k], mass @ subspaces[k]
            gains.append(gain or largest(plain) or 1.0)
            if (key := operator.tobytes() + mass.tobytes()) not in done:
                done[key] = decomposed(operator, mass, weights[k], gains[-1])
            axes[k] = done[key]
        self.orthogonal = self._scaling is None and all(axis.orthogonal for axis in axes.values())
        self._left = [(k, axis.left) for k, axis in axes.items()]
        self._right = [(k, subspaces[k] @ a.right if k in subspaces else a.right) for k, a in axes.items()]
        self._uppers = {k: axis.upper for k, axis in axes.items() if axis.upper is not None}
        spectra = [oriented(axis.values, k, rank) for k, axis in axes.items()]
        for term in mixed:
            factors = [
                oriented(np.einsum("ij,ji->i", axes[k].left @ matrix, dict(self._right)[k]), k, rank)
                for k, matrix in term.matrices
                if term.call.orders[k]
            ]
            spectra.append(math.prod(factors, start=box_mean(scaled(term), weights)))
        self._diagonal = sum(spectra, constant)
        self._sizes = [np.abs(spectrum) for spectrum in spectra], largest(constant) + min(gains) + 1e-4 * max(gains)
        self.nearness = float(self._ratios().min())

    def _ratios(self) -> Array:
        return np.abs(self._diagonal) / sum(*self._sizes)

    def regularise(self, below: float, to: float) -> None:
        """Replaces the eigenvalues that are smaller than `below`, relative to the terms that they are sums of."""
        if self.nearness < below:
            self._diagonal = np.where(self._ratios() < below, to * sum(*self._sizes), self._diagonal)

    def modes(self, mass: Array, offset: float, count: int) -> list[Array] | None:
        """The coordinates of the eigenvectors of `terms v = value * mass * v` whose values are nearest `offset`.

        None unless they are the real products of the axes' modes.
        """
        mass = mass if self._scaling is None else mass * self._scaling
        if not self.exact or np.iscomplexobj(self._diagonal) or not np.ptp(mass) < 1e-13 * largest(mass):
            return None
        nearest = np.argsort(np.abs(self._diagonal / mass.mean() - offset), axis=None)[:count]
        places = zip(*np.unravel_index(nearest, self._diagonal.shape), strict=True)
        rank = self._diagonal.ndim
        return [math.prod((oriented(m[:, at[k]], k, rank) for k, m in self._right), start=np.ones(())) for at in places]

    def __call__(self, values: Array) -> Array:
        values = transformed(values if self._scaling is None else values * self._scaling, self._left)
        values = values.astype(np.result_type(values, self._diagonal), copy=False)
        if self._uppers:
            first = list(self._uppers), list(range(len(self._uppers)))
            moved = np.ascontiguousarray(np.moveaxis(values, *first))
            moved = _substituted(moved, np.moveaxis(self._diagonal, *first), list(self._uppers.values()))
            values = np.moveaxis(moved, first[1], first[0])
        else:
            values /= self._diagonal
        return np.ascontiguousarray(transformed(values, self._right).real)

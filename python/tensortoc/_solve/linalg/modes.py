"""The direct solve on a mesh for a separable operator: all axes but the last are diagonalised."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.discrete.operators import Operator, Term
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.numerics.mesh import dense, interpolation_on
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import EPS, Array, largest, oriented, transformed

MOST_MODES = 2500  # along one axis
_KEPT_BYTES = 5e8  # of the factors along the last axis
_IRREGULAR = 0.6180339887  # a factor on each shift, which is then unlikely to meet an eigenvalue
_BAND = 1e13  # the ratio between two shifts: the eigenvalues midway between them keep nine digits
_SYMMETRIC = 1e-6  # what is left over is mended by iterative refinement


class NotSeparable(Exception):
    """The equations or their conditions are no sum of operators along single axes."""


class _Axis(NamedTuple):
    """Dense matrices on the coefficients of one axis."""

    conditions: Array
    operator: Array
    mass: Array
    least: float  # about its least eigenvalue, with its sign
    spread: float  # about its largest over that

    def equals(self, other: _Axis) -> bool:
        return all(map(np.array_equal, self[:3], other[:3]))


def _profile(coefficient: Array, k: int) -> Array:
    """A coefficient that varies along one axis only, as a column."""
    line = coefficient[tuple(slice(None) if j == k else slice(1) for j in range(coefficient.ndim))]
    if line.size < coefficient.size and not (np.abs(coefficient - line) <= 64 * EPS * np.abs(line)).all():
        raise NotSeparable
    return line.reshape(-1, 1)


def _summed(terms: Sequence[Term], k: int, columns: int, scaling: Array | float = 1.0) -> Array:
    if any(sum(term.call.orders) > term.call.orders[k] for term in terms):
        raise NotSeparable
    return sum(
        (_profile(term.coefficient * scaling, k) * dense(dict(term.matrices)[k], columns) for term in terms),
        np.zeros(()),
    )


def _banded(matrices: Sequence[Array], width: int) -> tuple[Array, list[Array]]:
    """An order of the rows that brings them near the diagonal, and the bands."""
    filled = np.logical_or.reduce([matrix != 0 for matrix in matrices])
    first, last = filled.argmax(axis=1), filled.shape[1] - 1 - filled[:, ::-1].argmax(axis=1)
    order = np.argsort(first // width + last // width, kind="stable")
    rows = np.arange(len(order))
    reach = int(max((rows - first[order]).max(), (last[order] - rows).max()))
    if reach > 3 * width:  # as for a periodic or an integral condition
        raise NotSeparable
    columns = rows[:, np.newaxis] + np.arange(2 * reach + 1)
    return order, [np.take_along_axis(np.pad(own[order], ((0, 0), (reach, reach))), columns, 1) for own in matrices]


def _solved(conditions: Array, rows: Array) -> Array:
    """The inverse of the conditions above the rows."""
    matrix = np.vstack([conditions, rows])
    sizes = np.abs(matrix).max(axis=1)
    return np.asarray(np.linalg.inv(matrix / sizes[:, np.newaxis]) / sizes)


def _eigenpairs(axis: _Axis, root: Array, shift: float) -> tuple[Array, Array, Array, bool]:
    """From the shifted inverse, in rising order, and whether they are orthogonal. Those near the shift are accurate."""
    inverse = _solved(axis.conditions, axis.operator - shift * axis.mass)[:, len(axis.conditions) :] / root
    green = root[:, np.newaxis] * (axis.mass @ inverse)
    if symmetric := largest(green - green.T) <= _SYMMETRIC * largest(green):
        values, vectors = np.linalg.eigh((green + green.T) / 2)
    else:
        values, vectors = np.linalg.eig(green)
        if (np.abs(values.imag) > 0.01 * np.abs(values) + _SYMMETRIC * largest(values)).any():
            raise NotSeparable
        values, vectors = values.real, np.where(values.imag < 0, vectors.imag, vectors.real)  # rounding split them
    order = np.argsort(
        np.where(np.abs(values) > 1e3 * EPS * largest(values), (1 / values + shift) / axis.least, np.inf)
    )
    values, vectors = np.where(values == 0, EPS**2 * largest(values), values)[order], vectors[:, order]
    # The coefficients come through the inverse. Interpolating the vectors would leave noise on the narrowest pieces.
    return 1 / values + shift, vectors, inverse @ vectors / values, symmetric


class _Modes:
    """On graded pieces the eigenvalues span more orders than float64 has digits, so they are found band by band."""

    def __init__(self, axis: _Axis, weights: Array) -> None:
        self.axis = axis
        count, root = len(axis.conditions), np.sqrt(weights)
        interpolation = _solved(axis.conditions, axis.mass)
        self.lift, self.through = interpolation[:, :count], interpolation[:, count:]
        centre = min(_BAND ** (1 / 6), axis.spread**0.5) * _IRREGULAR
        self.values, vectors, self.right, symmetric = _eigenpairs(axis, root, -centre * axis.least)
        self.bands = 1
        while centre * _BAND**0.85 < axis.spread:
            sizes = np.abs(self.values / axis.least)
            near = np.flatnonzero((centre * _BAND**0.4 < sizes[:-1]) & (sizes[:-1] < centre * _BAND**0.6))
            # At the widest gap, so that no multiple value is parted.
            cut = (
                near[np.argmax(sizes[near + 1] / sizes[near])] + 1
                if len(near)
                else np.argmax(sizes > centre * _BAND**0.5)
            )
            centre, self.bands = centre * _BAND, self.bands + 1
            values, more, right, _ = _eigenpairs(axis, root, -centre * axis.least)
            self.values[cut:], vectors[:, cut:], self.right[:, cut:] = values[cut:], more[:, cut:], right[:, cut:]
        self.left = (vectors.T if symmetric else np.linalg.inv(vectors)) * root


class Diagonalised:
    """The conditions of the diagonalised axes are met first, and then each mode is solved along the last axis."""

    def __init__(self, level: PieceLevel, jacobian: Sequence[Operator], kept: list[Any]) -> None:
        """`kept` carries the modes from one mesh to the next, on which an axis may be the same."""
        self._level, self._jacobian, rank = level, jacobian, len(level.box)
        *self._early, self._last = level.sequence
        interior, space = jacobian[0], level.spaces[0]
        if len(level.spaces) > 1 or level.along.count(None) > 1 or level.points != level.size or rank < 2:
            raise NotSeparable
        if any(own.nested for own in jacobian) or any(set(term.call.fixed) != {None} for term in interior.terms):
            raise NotSeparable
        if max(space.shape) > MOST_MODES:
            raise NotSeparable
        leading = max(interior.terms, key=lambda term: term.call.orders[self._last]).coefficient
        for scaling in (np.ones((1,) * rank), 1 / leading):
            try:
                axes = [self._axis(k, scaling) for k in range(rank)]
                break
            except NotSeparable:
                continue
        else:
            raise NotSeparable
        self._scaling = scaling
        self._modes: dict[int, _Modes] = {}
        for k in self._early:
            weights = np.outer(np.diff(level.mesh.breaks[k]), Line("gauss", level.mesh.counts[k], -1.0, 1.0).weights())
            same = (own for own in [*self._modes.values(), *kept] if own.axis.equals(axes[k]))
            self._modes[k] = next(same, None) or _Modes(axes[k], weights.ravel())
        fresh = {own for own in self._modes.values() if own not in kept}
        kept[:] = self._modes.values()
        shifts = sum((oriented(own.values, k, rank) for k, own in self._modes.items()), np.zeros(()))
        last = axes[self._last]
        pencil = [np.vstack([last.conditions, last.operator]), np.vstack([0 * last.conditions, last.mass])]
        self._order, (operator, mass) = _banded(pencil, space.sizes[self._last])
        self._systems = _core.ShiftedSystems(operator, mass, shifts, _KEPT_BYTES)
        self.work = 30.0 * sum(own.bands * float(len(own.right)) ** 3 for own in fresh) + 2e4 * level.size

    def _rows_along(self, k: int) -> list[int]:
        return [r for r, axis in enumerate(self._level.along) if axis == k]

    def _axis(self, k: int, scaling: Array) -> _Axis:
        level, terms = self._level, self._jacobian[0].terms
        columns = level.spaces[0].shape[k]

        def home(term: Term) -> int:
            """A term with no derivative goes with the axis along which it varies."""
            if any(term.call.orders):
                return int(np.argmax(term.call.orders))
            scaled = term.coefficient * scaling
            return next(
                (j for j in self._early if np.ptp(scaled, axis=j).max() > 64 * EPS * largest(scaled)), self._last
            )

        own = [term for term in terms if home(term) == k]
        mass = dense(level.lines()[k].matrix(level.spaces[0].sizes[k]), columns)
        rows = [_summed(self._jacobian[r].terms, k, columns) for r in self._rows_along(k)]
        conditions = np.vstack([np.zeros((0, columns)), *rows])
        if len(conditions) + len(mass) != columns:
            raise NotSeparable
        widths, least, spread = np.diff(level.mesh.breaks[k]), 1.0, 1.0
        if own:
            leading = max(own, key=lambda term: term.call.orders[k])
            order, gain = leading.call.orders[k], float(np.mean(leading.coefficient * scaling)) * leading.gain
            least = (-1) ** (order // 2) * gain or 1.0
            spread = (widths.sum() / widths.min() * level.mesh.counts[k] ** 2 / 2) ** order
        return _Axis(conditions, _summed(own, k, columns, scaling) + 0 * mass, mass, least, spread)

    def __call__(self, values: Array) -> Array:
        level, space = self._level, self._level.spaces[0]
        part = np.zeros(space.shape)

        def left_in(rows: Sequence[int], k: int) -> Array:
            given = [values[level.rows[r]].reshape(self._jacobian[r].shape) - self._jacobian[r]([part]) for r in rows]
            return np.concatenate(given, axis=k)

        for place, k in enumerate(self._early):
            steps = [(k, self._modes[k].lift), *((j, self._modes[j].through) for j in self._early[:place])]
            later = [(j, interpolation_on(level.mesh.pieces[j], space.sizes[j])) for j in level.sequence[place + 1 :]]
            if rows := self._rows_along(k):
                part += transformed(left_in(rows, k), later + steps[::-1])
        right = left_in([0], self._last) * self._scaling
        if rows := self._rows_along(self._last):
            right = np.concatenate([left_in(rows, self._last), right], axis=self._last)
        modal = np.moveaxis(transformed(right, [(k, own.left) for k, own in self._modes.items()]), self._last, -1)
        modal = np.moveaxis(self._systems.solve(modal[..., self._order]), -1, self._last)
        return (part + transformed(modal, [(k, own.right) for k, own in self._modes.items()])).ravel()

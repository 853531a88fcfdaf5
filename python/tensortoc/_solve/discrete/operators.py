"""Linearised equations on a grid: sums of a coefficient times a Kronecker product of one matrix for each axis."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np

from tensortoc._solve.model.forms import Call
from tensortoc._solve.numerics.tensors import Array, Matrix, along, largest, transformed, typical


class Term(NamedTuple):
    call: Call
    coefficient: Array
    matrices: list[tuple[int, Matrix]]  # from the unknown's coordinates to the call's values
    gain: float  # about how much the call magnifies a function that varies once over the box


class Nested(NamedTuple):
    """A coefficient times the quadrature of another operator along one axis."""

    coefficient: Array
    body: Operator
    axis: int
    weights: Array


def _added(total: Array, value: Array) -> Array:
    return np.add(total, value, out=total if total.dtype == value.dtype else None)


def kronecker_sum(terms: Sequence[Term], shape: tuple[int, ...]) -> Array:
    """The matrix of one unknown's terms. The last axis and the sum over the terms are one product for each point."""
    heads, lasts = [], []
    for term in terms:
        factors = [
            own.reshape(*(len(own) if j == k else 1 for j in range(len(shape))), 1, -1)
            for k, own in sorted(dict(term.matrices).items())
        ]
        head = np.full((*shape, 1, 1), term.coefficient[..., np.newaxis, np.newaxis])
        for factor in factors[:-1]:
            head = (head * factor).reshape(*shape, -1, 1)
        heads.append(head)
        lasts.append(factors[-1] if factors else np.ones((1, 1)))
    if heads[0].shape[-2] == 1:
        total = reduce(_added, (head * last for head, last in zip(heads, lasts, strict=True)))
    else:
        total = np.concatenate(heads, axis=-1) @ np.concatenate(np.broadcast_arrays(*lasts), axis=-2)
    return np.reshape(total, (math.prod(shape), -1))


@dataclass
class Operator:
    """Takes the coordinates of all unknowns to one equation's values on a grid of this shape."""

    shape: tuple[int, ...]
    terms: list[Term]
    nested: list[Nested]

    def __call__(self, parts: Sequence[Array | None], *, magnitudes: bool = False) -> Array:
        """None stands for zeros. With `magnitudes`, the terms' absolute values are summed."""
        total = np.zeros(self.shape)
        memo: dict[tuple[int, ...], Array] = {}
        for term in self.terms:
            if (part := parts[term.call.unknown]) is not None:
                value = term.coefficient * transformed(part, term.matrices, memo)
                total = _added(total, np.abs(value) if magnitudes else value)
        for coefficient, body, axis, weights in self.nested:
            value = coefficient * along(weights[np.newaxis], body(parts, magnitudes=magnitudes), axis)
            total = _added(total, np.abs(value) if magnitudes else value)
        return total

    def add_to(self, matrix: Array, columns: Sequence[slice]) -> None:
        """Adds its matrix, which has a row for each point and these columns for each unknown."""
        for unknown in {term.call.unknown for term in self.terms}:
            terms = [term for term in self.terms if term.call.unknown == unknown]
            matrix[:, columns[unknown]] += kronecker_sum(terms, self.shape)
        for coefficient, body, axis, weights in self.nested:
            inner = np.zeros((math.prod(body.shape), matrix.shape[1]))
            body.add_to(inner, columns)
            summed = along(weights[np.newaxis], inner.reshape(*body.shape, -1), axis) * coefficient[..., np.newaxis]
            matrix += np.broadcast_to(summed, (*self.shape, matrix.shape[1])).reshape(matrix.shape)

    def add(self, other: Operator, factor: Array | float) -> None:
        """Adds another operator, times a factor at each point."""
        self.terms += [term._replace(coefficient=factor * term.coefficient) for term in other.terms]
        self.nested += [inner._replace(coefficient=factor * inner.coefficient) for inner in other.nested]

    def corrected(self, fine: Operator, projection: Array) -> Operator:
        """The projection of the same operator from a finer line, as this one plus terms that have no gain."""
        added = []
        for unknown, call in {term.call.unknown: term.call for term in self.terms}.items():
            exact, own = (
                kronecker_sum([term for term in operator.terms if term.call.unknown == unknown], operator.shape)
                for operator in (fine, self)
            )
            change = projection @ exact - own
            number = not any(term.matrices for term in self.terms if term.call.unknown == unknown)
            added.append(Term(call, change[:, 0], [], 0.0) if number else Term(call, np.ones(1), [(0, change)], 0.0))
        nested = [
            inner._replace(coefficient=projection @ np.broadcast_to(inner.coefficient, fine.shape))
            for inner in fine.nested
        ]
        return Operator(self.shape, added + self.terms, nested)

    def gains(self, count: int, typical: Callable[[Array], float] = typical) -> Array:
        """For each unknown, the typical size of the terms when it is of size 1."""
        gains = np.zeros(count)
        for term in self.terms:
            gains[term.call.unknown] += typical(term.coefficient) * term.gain
        for coefficient, body, _, weights in self.nested:
            gains += largest(coefficient) * abs(weights.sum()) * body.gains(count, typical)
        return gains

    def sizes(self, scales: Array) -> Array:
        """At each point, the size of the terms when the unknowns have these sizes."""
        total = np.zeros(self.shape)
        for term in self.terms:
            total += np.abs(term.coefficient) * (term.gain * scales[term.call.unknown])
        for coefficient, body, _, weights in self.nested:
            total += np.abs(coefficient) * abs(weights.sum()) * body.sizes(scales).mean()
        return total

    def sensitivity_to_tails(self, scales: Array) -> float:
        """The mean size of the terms when each unknown is its last basis function, at these sizes."""
        total = 0.0
        for term in self.terms:
            growth = math.prod(typical(matrix[:, -2:]) * 2 for _, matrix in term.matrices)
            total += typical(term.coefficient) * max(growth, term.gain) * scales[term.call.unknown]
        for coefficient, body, _, weights in self.nested:
            total += largest(coefficient) * abs(weights.sum()) * body.sensitivity_to_tails(scales)
        return total

    def finite(self) -> bool:
        return all(np.isfinite(term.coefficient).all() for term in self.terms) and all(
            np.isfinite(inner.coefficient).all() and inner.body.finite() for inner in self.nested
        )

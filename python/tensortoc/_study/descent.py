"""Levenberg and Marquardt's method, for residuals that each cost a solve and may not exist."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from tensortoc._solve.numerics.tensors import Array

RANK = 1e-6  # a direction that the data see this much less than the best is not determined
_LEAST_DAMPING, _MOST_DAMPING = 1e-4, 1e6
_MOST_FACTOR, _PATIENCE = 4.0, 8  # the most change in a step; and the falls after which a guarded number is free


class Descent(NamedTuple):
    numbers: Array
    residuals: Array
    jacobian: Array
    settled: bool


class Factors(NamedTuple):
    """Of a Jacobian whose columns have length 1, or 0."""

    left: Array
    sizes: Array
    right: Array
    lengths: Array

    @classmethod
    def of(cls, jacobian: Array) -> Factors:
        lengths = np.linalg.norm(jacobian, axis=0)
        lengths = np.where(lengths > 0, lengths, 1.0)
        rows, count = jacobian.shape
        left, sizes, right = np.linalg.svd(np.pad(jacobian / lengths, ((0, max(count - rows, 0)), (0, 0))), False)
        return cls(left[:rows], sizes, right, lengths)

    @property
    def seen(self) -> Array:
        return np.asarray(self.sizes > RANK * self.sizes.max(initial=0.0))

    def step(self, residuals: Array, damping: float = 0.0) -> Array:
        gains = np.divide(self.sizes, self.sizes**2 + damping, out=np.zeros(len(self.sizes)), where=self.seen)
        return np.asarray(-(gains * (residuals @ self.left)) @ self.right / self.lengths)

    def gain(self, residuals: Array) -> float:
        """The length of the part of the residuals that a full step would remove."""
        return float(np.linalg.norm((residuals @ self.left)[self.seen]))


def descend(
    residuals_at: Callable[[Array], Array | None],
    jacobian_there: Callable[[], Array],
    numbers: Array,
    guarded: Array,
    floor: float,
    share: float,
    steps: int,
    least_damping: float = 0.0,
) -> Descent | None:
    """Until a step would remove less than `floor`, or that `share` of the residuals.

    None if there are none at the start. The Jacobian is that at the last numbers tried. `guarded` numbers are slow to
    change their sign: a negative diffusivity makes a solve fail, at great cost.
    """
    if (residuals := residuals_at(numbers)) is None:
        return None
    damping, falls, sizes = least_damping, np.zeros(len(numbers), int), np.abs(numbers)
    for count in range(steps + 1):
        factors = Factors.of(jacobian := jacobian_there())
        length = float(np.linalg.norm(residuals))
        if (settled := factors.gain(residuals) <= floor + share * length) or count == steps:
            break
        while damping < _MOST_DAMPING:
            step, held = factors.step(residuals, damping), guarded & (numbers != 0) & (falls < _PATIENCE)
            reach = np.abs(step) / np.where(sizes > 0, _MOST_FACTOR * np.maximum(np.abs(numbers), sizes), np.inf)
            trial = numbers + step / max(reach.max(), 1.0)
            ratios = np.divide(trial, numbers, out=np.ones(len(trial)), where=held)
            trial = np.where(held, numbers * np.maximum(ratios, 1 / _MOST_FACTOR), trial)
            if (found := residuals_at(trial)) is not None and np.linalg.norm(found) < length:
                break
            damping = max(10 * damping, _LEAST_DAMPING)
        else:
            return Descent(numbers, residuals, jacobian, factors.gain(residuals) ** 2 < 100 * floor * length)
        numbers, residuals, falls = trial, found, np.where(ratios < 0, falls + 1, 0)
        damping = max(damping / 10 if damping > _LEAST_DAMPING else 0.0, least_damping)
    return Descent(numbers, residuals, jacobian, settled)

"""Functions with derivatives in closed form, and the comparison that the tests share. Nothing here uses the core."""

import math
from dataclasses import dataclass

import numpy as np


def assert_close(actual, expected, tolerance=1e-11, scale=None):
    """Same shape, and every error within `tolerance` of max(1, scale). The scale defaults to each expected value."""
    actual, expected = np.asarray(actual), np.asarray(expected)
    assert actual.shape == expected.shape
    error = np.abs(actual - expected) / np.maximum(1, np.abs(expected if scale is None else scale))
    assert np.all(error <= tolerance), f"error {error.max():.3g} above {tolerance:g}\n{actual}\n{expected}"


def random_points(rng, box, count):
    return rng.uniform(*np.transpose(box), size=(count, len(box)))


def _combine(weights, coordinates):
    return sum(float(weight) * x for weight, x in zip(weights, coordinates, strict=True) if weight)


@dataclass(frozen=True)
class Waves:
    """The real part of sum_m amplitudes[m] exp(rates[m] . x). A constraint on one axis only rescales each term."""

    amplitudes: np.ndarray
    rates: np.ndarray

    @classmethod
    def draw(cls, rng, box, periodic=()):
        shape = (2, len(box))
        rates = rng.uniform(-0.3, 0.3, shape) + 1j * rng.uniform(-1.5, 1.5, shape)
        for k in periodic:
            rates[:, k] = np.array([2j, -2j]) * np.pi / (box[k][1] - box[k][0])
        return cls(rng.uniform(0.5, 1, 2) * np.exp(2j * np.pi * rng.random(2)), rates)

    def __call__(self, *coordinates):
        """The value at numbers, arrays or fields."""
        return sum(
            abs(a) * np.exp(_combine(z.real, coordinates)) * np.cos(_combine(z.imag, coordinates) + np.angle(a))
            for a, z in zip(self.amplitudes, self.rates, strict=True)
        )

    def d(self, k, order):
        return Waves(self.amplitudes * self.rates[:, k] ** order, self.rates)

    def derivative(self, orders):
        return Waves(self.amplitudes * np.prod(self.rates ** np.array(orders), axis=1), self.rates)

    def reduce(self, k, factor):
        """What is left once a functional has removed axis k; `factor(z)` is its value on exp(z x)."""
        rates = self.rates.copy()
        rates[:, k] = 0
        return Waves(self.amplitudes * np.array([factor(z) for z in self.rates[:, k]]), rates)


@dataclass(frozen=True)
class Pole:
    """amplitude / (offset + slopes . x)^power: no finite sum of products of functions of one axis."""

    slopes: np.ndarray
    offset: float
    amplitude: float = 4.0
    power: int = 1

    @classmethod
    def draw(cls, rng, box):
        slopes = rng.uniform(-0.6, 0.6, len(box))
        return cls(slopes, 4 + float(np.abs(slopes) @ np.abs(box).max(axis=1)))

    def __call__(self, *coordinates):
        return self.amplitude / (self.offset + _combine(self.slopes, coordinates)) ** self.power

    def derivative(self, orders):
        total = sum(orders)
        factor = (-1) ** total * math.perm(self.power + total - 1, total) * float(np.prod(self.slopes**orders))
        return Pole(self.slopes, self.offset, self.amplitude * factor, self.power + total)

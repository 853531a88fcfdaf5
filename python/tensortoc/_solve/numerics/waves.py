"""The Fourier basis of a periodic axis. A function is held by its values at an odd number of even points."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from tensortoc import _scipy

from .mesh import Points
from .polynomials import Range
from .tensors import Array, Matrix, oriented

_QUICK_COUNTS = np.sort([3**a * 5**b * 7**c * 11**d for a, b, c, d in np.ndindex(14, 5, 3, 2)])


def quick_count(least: float) -> int:
    """The first odd number from there on whose FFT is quick."""
    return int(_QUICK_COUNTS[np.searchsorted(_QUICK_COUNTS, least)])


def spectrum(values: Array, axis: int) -> Array:
    """For each wave number from 0 on, the largest amplitude on any line along the axis."""
    amplitudes = np.abs(_scipy.fft.rfft(values, axis=axis, norm="forward"))
    return np.asarray(2 * amplitudes.max(axis=tuple(k for k in range(values.ndim) if k != axis)))


def resampled(values: Array, axis: int, count: int, shift: float = 0.0) -> Array:
    """The same function at another odd number of points, which may be moved on by a share of their spacing."""
    waves = _scipy.fft.rfft(values, axis=axis, norm="forward")
    waves *= oriented(np.exp(2j * np.pi * shift / count * np.arange(waves.shape[axis])), axis, values.ndim)
    return np.asarray(_scipy.fft.irfft(waves, count, axis=axis, norm="forward"))


class _Derivative(NamedTuple):
    factors: Array | None  # of the waves; None leaves the values as they are

    def along(self, values: Array, axis: int) -> Array:
        if self.factors is None:
            return values
        waves = _scipy.fft.rfft(values, axis=axis)
        waves *= oriented(self.factors, axis, values.ndim)
        return np.asarray(_scipy.fft.irfft(waves, values.shape[axis], axis=axis, overwrite_x=True))


class WavePoints(Points):
    """The points at which the values are held, or any other places."""

    def __init__(self, span: Range, count: int, places: Array | None = None) -> None:
        self._own, self._span, self._count = places is None, span, count
        places = np.linspace(*span, count, endpoint=False) if places is None else places
        super().__init__(np.array(span), np.zeros(len(places), int), places)
        self._orders: dict[int, Matrix] = {}

    def factors(self, order: int) -> Array:
        """What a derivative does to each wave, in the order of the complex FFT."""
        waves = np.fft.fftfreq(self._count, 1 / self._count)
        return np.asarray(1j**order * (2 * np.pi / (self._span[1] - self._span[0]) * waves) ** order)

    def matrix(self, size: int, order: int = 0) -> Matrix:
        if order not in self._orders:
            factors, (lo, hi) = self.factors(order)[: size // 2 + 1], self._span
            if self._own:
                self._orders[order] = _Derivative(factors if order else None)
            else:
                turns = np.multiply.outer((self.places - lo) / (hi - lo), np.arange(len(factors))) % 1
                self._orders[order] = _scipy.fft.irfft(np.conj(factors * np.exp(2j * np.pi * turns)), size)
        return self._orders[order]

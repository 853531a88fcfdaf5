"""Many real eigenvalues, a few at a time. Arnoldi's method on all at once costs the cube of their number."""

from __future__ import annotations

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from tensortoc._solve.numerics.tensors import Array

SLICE = 24  # values found from one shift
_PROBE = 3  # and where the last shift found nothing new, as below the lowest value
_STRIDE = 0.613  # of the last reach, to the next shift. It is irregular, so as to meet no eigenvalue
_LEAP = 31.7  # the same, where the last shift found nothing new
_APART = 1e-8  # a slice ends only between values that differ by more than this share, lest it part a multiple one
_MOST_SLICES = 200

Nearest = Callable[[float, int], tuple[Array, Array]]  # so many values nearest a place, and their states


def sliced(nearest: Nearest, sigma: float, shift: float, count: int) -> tuple[Array, Array] | None:
    """The values nearest sigma, in order. None if some are complex, or too many are equal.

    All values between the two `edges` are known. Each slice moves the edge that is nearer sigma.
    """
    edges, strides, sizes = {-1: shift, 1: shift}, {-1: 0.0, 1: 0.0}, {-1: SLICE, 1: SLICE}
    nearest = lru_cache(maxsize=1)(nearest)  # both edges start from one slice
    known: list[tuple[float, Array]] = []
    for _ in range(_MOST_SLICES):
        side = -1 if sigma - edges[-1] < edges[1] - sigma else 1
        if sum(abs(value - sigma) < side * (edges[side] - sigma) for value, _ in known) >= count:
            known.sort(key=lambda pair: abs(pair[0] - sigma))
            return np.array([value for value, _ in known[:count]]), np.array([state for _, state in known[:count]])
        centre = edges[side] + side * strides[side]
        values, states = nearest(centre, sizes[side])
        if len(values) < sizes[side] or (np.abs(values.imag) > _APART * np.abs(values - centre))[:-1].any():
            return None
        offsets = side * (values.real - centre)
        distances = np.abs(offsets[:-1])  # the last value is a spare one, and inexact
        gaps = np.flatnonzero(np.diff(distances) > _APART * (np.abs(values[1:-1]) + distances[1:]))
        if not len(gaps) and sizes[side] == SLICE:
            return None
        reach = distances[gaps[-1] : gaps[-1] + 2].mean() if len(gaps) else 0.99 * distances[0]
        if reach <= strides[side]:  # it does not join the known ones
            strides[side], sizes[side] = strides[side] / 2, SLICE
            continue
        new = np.flatnonzero((-strides[side] < offsets[:-1]) & (offsets[:-1] < reach))
        known += [(values[j].real, states[j] * (1j if values[j].imag < 0 else 1)) for j in new]
        edges[side] = centre + side * reach
        strides[side], sizes[side] = (_STRIDE * reach, SLICE) if len(new) else (_LEAP * reach, _PROBE)
    return None

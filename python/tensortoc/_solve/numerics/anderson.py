"""Anderson's iteration: GMRES for nonlinear equations, which needs only their values."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .tensors import Array, largest

_MEMORY, _MEMORY_BYTES = 24, 4e8
_PATIENCE = 8  # steps in which the correction must halve
_NOISE, _NOISE_PATIENCE = 1e-11, 3  # a correction that stalls below this is sooner taken for rounding error
_DEPENDENT = 1e-10


class Settled(NamedTuple):
    """The best state, and the largest entry of the correction that it still called for."""

    state: Array
    left: float
    steps: int


def anderson(correction: Callable[[Array], Array], state: Array, enough: float, most: int) -> Settled:
    """Seeks a state whose correction is below `enough`. It ends early where it stalls or leaves the finite numbers."""
    memory = max(min(_MEMORY, int(_MEMORY_BYTES / state.nbytes / 2)), 4)
    # Orthonormal changes in the correction, and the changes in the corrected state that go with them.
    changes, moves = np.empty((2, memory, len(state)))
    best, mark, waited, kept = Settled(state, np.inf, 0), np.inf, 0, 0
    before = None
    for count in range(1, most + 1):
        step = correction(state)
        size, target = largest(step), state + step
        if not size < np.inf:
            break
        best = Settled(target, size, count) if size < best.left else best._replace(steps=count)
        mark, waited = (size, 0) if size < mark / 2 else (mark, waited + 1)
        if size <= enough or waited >= (_NOISE_PATIENCE if best.left < _NOISE else _PATIENCE):
            break
        if before is not None:
            kept %= memory
            change, move = step - before[0], target - before[1]
            whole, shares = np.linalg.norm(change), changes[:kept] @ change
            change -= shares @ changes[:kept]
            if (length := np.linalg.norm(change)) > _DEPENDENT * whole:
                changes[kept], moves[kept] = change / length, (move - shares @ moves[:kept]) / length
                kept += 1
        before, state = (step, target), target - (changes[:kept] @ step) @ moves[:kept]
    return best

"""Complex eigenvectors as real, orthonormal modes."""

from __future__ import annotations

import numpy as np

from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import Array, oriented, transformed

from .spectrum import Eigenpairs


def real_modes(found: Eigenpairs) -> list[Array]:
    """Real states of unit norm. Those of one multiple value are made orthogonal."""
    level = found.level
    lines = [Line("gauss", degree + 1, *span) for degree, span in zip(level.degrees, level.box, strict=True)]

    def weighted_values(state: Array) -> Array:
        pieces = []
        for space, part in zip(level.spaces, level.split(state), strict=True):
            values = transformed(part, [(k, space.matrix(k, lines[k], 0)) for k in space.sizes])
            for k in space.sizes:
                values = values * oriented(np.sqrt(lines[k].weights() * (lines[k].hi - lines[k].lo)), k, len(lines))
            pieces.append(values.ravel())
        return np.concatenate(pieces)

    done: list[tuple[complex, Array, Array]] = []
    for value, state, unit in zip(found.values, found.states, found.units, strict=True):
        state = state if value.imag else state.real
        samples = weighted_values(state)
        for other, other_state, other_samples in done:
            overlap = np.vdot(other_samples, samples)
            independent = np.linalg.norm(samples - overlap * other_samples) > 1e-6 * np.linalg.norm(samples)
            if abs(other - value) < 1e-10 * unit and independent:
                state, samples = state - overlap * other_state, samples - overlap * other_samples
        peak = samples[np.argmax(np.abs(samples) > 0.7 * np.abs(samples).max())]
        factor = abs(peak) / peak / np.linalg.norm(samples)
        done.append((value, state * factor, samples * factor))
    modes, open_pairs = [], []
    for value, state, _ in done:
        if value.imag > 0:
            open_pairs.append((value, state))
        elif value.imag < 0 and open_pairs:
            partner = min(range(len(open_pairs)), key=lambda j, v=value: abs(open_pairs[j][0] - v.conjugate()))  # type: ignore[misc]
            state = open_pairs.pop(partner)[1].imag
        modes.append(np.ascontiguousarray(state.real))
    return modes

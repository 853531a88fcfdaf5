"""Complex eigenvectors as real, orthonormal modes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import Array, joined, oriented, transformed

MODE_TOL = 1e-5  # what is asked of the modes when no tol is given. The values' error is about its square
_EQUAL = 1e-10  # values that are this close, relative to their size, are copies of one
_REAL = 1e-9  # an imaginary part below this is rounding's


def _quadrature(level: Level | PieceLevel) -> tuple[list[list[tuple[int, Array]]], Sequence[Array]]:
    """For each unknown, the matrices to its values at Gauss points; for each axis, their weights."""
    rules = [Line("gauss", degree + 1, *span) for degree, span in zip(level.degrees, level.box, strict=True)]
    if isinstance(level, Level):
        matrices = [[(k, space.matrix(k, rules[k], 0)) for k in space.sizes] for space in level.spaces]
        return matrices, [rule.weights() * (rule.hi - rule.lo) for rule in rules]
    lines = [level.on_pieces(k, "gauss", rule.length) for k, rule in enumerate(rules)]
    weights = [np.outer(np.diff(own.breaks), rule.weights()).ravel() for own, rule in zip(lines, rules, strict=True)]
    return [[(k, lines[k].matrix(size)) for k, size in space.sizes.items()] for space in level.spaces], weights


def real_modes(
    level: Level | PieceLevel, values: Array, states: Array, units: Array, error: float = 0.0
) -> tuple[Array, list[Array]]:
    """The values, and real states of unit norm. Those of one multiple value are made orthogonal.

    The values' relative `error` may have split a multiple one, even into a complex pair.
    """
    matrices, weights = _quadrature(level)
    paired = np.abs(values.imag) > max(_REAL, error) * units
    states = np.where((~paired & (values.imag < 0))[:, np.newaxis], 1j * states, states)
    values = np.where(paired, values, values.real)

    def weighted_values(state: Array) -> Array:
        if np.iscomplexobj(state):
            return weighted_values(state.real) + 1j * weighted_values(state.imag)
        parts = list(map(transformed, level.split(np.ascontiguousarray(state)), matrices))
        for i, own in enumerate(matrices):
            for k, _ in own:
                parts[i] = parts[i] * oriented(np.sqrt(weights[k]), k, len(weights))
        return joined(parts)

    done: list[tuple[complex, Array, Array]] = []
    for value, state, unit in zip(values, states, units, strict=True):
        state = state if value.imag else state.real
        samples = weighted_values(state)
        for other, other_state, other_samples in done:
            if not abs(other - value) < max(_EQUAL, error) * unit:
                continue
            overlap = np.vdot(other_samples, samples)
            if np.linalg.norm(samples - overlap * other_samples) > 1e-6 * np.linalg.norm(samples):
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
    return (values if paired.any() else values.real.copy()), modes

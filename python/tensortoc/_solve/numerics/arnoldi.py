"""Block Arnoldi iteration, which finds every copy of a multiple eigenvalue."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tensortoc._errors import ConvergenceError

from .tensors import Array

_SPARE = 0.03  # the residual at which a spare value is known well enough
_STEERED = 3  # steps between two looks at where the wanted values lie


def _beside(block: Array, basis: Array) -> Array:
    """Orthonormal columns for what the block adds to an orthonormal basis."""
    for least in (1e-12, 1e-2):
        block = block - basis @ (basis.T @ block)
        norms = np.linalg.norm(block, axis=0)
        block = block[:, norms > 0] / norms[norms > 0]
        squares, directions = np.linalg.eigh(block.T @ block)
        block = block @ (directions[:, squares > least] / np.sqrt(squares[squares > least]))
    return block


def _times(real: Array, other: Array) -> Array:
    """A real matrix times one that may be complex, without a complex copy of the first."""
    return real @ other.real + 1j * (real @ other.imag) if other.imag.any() else real @ other.real  # type: ignore[no-any-return]


def dominant_eigenpairs(
    apply: Callable[[Array], Array],
    block: Array,
    count: int,
    ranked: Callable[[Array], Array],
    *,
    spare: bool,
    accuracy: float = 3e-13,
    steering: Callable[[Array], Callable[[Array], Array] | None] | None = None,
) -> tuple[Array, Array]:
    """The leading eigenpairs of a linear map, by Arnoldi's method on blocks with thick restarts.

    A block as wide as the number of values finds every copy of a multiple one, which a single vector cannot promise.
    A `spare` last value only tells how far off the rest of the spectrum is, and needs few digits. From the values that
    are still wanted, `steering` may give a map that brings out their vectors, as in a rational Krylov method.
    """
    basis = images = np.zeros((len(block), 0))
    least, stalled, towards = np.inf, 0, None
    for step in range(400):
        if stalled > 60 or not np.isfinite(block).all():
            break
        block = _beside(block, basis)[:, : len(basis) - basis.shape[1]]
        if block.shape[1]:
            basis, images = np.hstack([basis, block]), np.hstack([images, apply(block)])
        projected = basis.T @ images
        if not np.isfinite(projected).all():
            break
        values, weights = np.linalg.eig(projected)
        order = ranked(values)
        wanted = order[: count + 2]
        vectors = _times(images, weights[:, wanted])
        residuals = vectors - _times(basis, weights[:, wanted] * values[wanted])
        errors = np.linalg.norm(residuals, axis=0) / np.abs(values[wanted])
        worst = max(errors[: count - spare].max(initial=0.0), accuracy / _SPARE * errors[:count].max(initial=0.0))
        least, stalled = (worst, 0) if worst < least / 1.5 else (least, stalled + 1)
        if worst < accuracy or (worst < 1e-9 and stalled >= 3) or (worst < 1e-6 and stalled >= 15) or not block.size:
            return values[wanted[:count]], vectors[:, :count]
        residuals = residuals[:, errors > accuracy / 10]
        block = np.hstack([residuals.real, residuals.imag])
        if steering and step % _STEERED == _STEERED - 1:
            towards = steering(values[wanted[np.argmax(errors > accuracy) :]])
        if towards:
            block = np.hstack([block, towards(block[:, block.any(axis=0)])])
        if basis.shape[1] > max(6 * count, 60):
            kept = weights[:, order[: 2 * count + 10]]
            frame = _beside(np.hstack([kept.real, kept.imag]), np.zeros((len(kept), 0)))
            basis, images = basis @ frame, images @ frame
    raise ConvergenceError(
        "The eigenvalues nearest sigma do not separate from the others. Move sigma nearer to those that you want."
    )

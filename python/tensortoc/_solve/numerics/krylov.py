"""Restarted GMRES. SciPy's orthogonalises one vector at a time in Python, which costs more here than the operator."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from .tensors import Array


def gmres(
    product: Callable[[Array], Array], target: Array, goal: float, restart: int, most: int
) -> tuple[Array, float]:
    """A vector whose product is within `goal` of the target, and the distance that is left.

    It gives up after `most` products, or sooner if at its present rate that many would gain little.
    """
    solution, residual = np.zeros_like(target), target
    first = left = float(np.linalg.norm(target))
    done = 0
    while left > goal and done < most:
        basis = np.empty((restart + 1, len(target)))
        basis[0] = residual / left
        triangle, rotation = np.zeros((restart, restart)), np.zeros((restart + 1, restart + 1))
        rotation[0, 0], start = 1.0, left
        for j in range(restart):
            vector, known = product(basis[j]), basis[: j + 1]
            column = known @ vector
            vector -= column @ known
            again = known @ vector
            vector -= again @ known
            length = float(np.linalg.norm(vector))
            column = rotation[: j + 1, : j + 1] @ (column + again)
            diagonal = math.hypot(column[j], length)
            if not 0 < diagonal < math.inf:
                return solution, start
            cosine, sine = column[j] / diagonal, length / diagonal
            rotation[j + 1, : j + 1], rotation[j + 1, j + 1] = -sine * rotation[j, : j + 1], cosine
            rotation[j, : j + 1] *= cosine
            rotation[j, j + 1] = sine
            triangle[:j, j], triangle[j, j] = column[:j], diagonal
            left, done = start * abs(rotation[j + 1, 0]), done + 1
            if done == max(most // 2, 50) and left > 0.1 * first:
                most = done
            if left <= goal or done >= most:
                break
            basis[j + 1] = vector / length
        solution += np.linalg.solve(triangle[: j + 1, : j + 1], start * rotation[: j + 1, 0]) @ basis[: j + 1]
        if left > goal or j > 20:  # the recurrence's figure drifts from the true one
            residual = target - product(solution)
            true = float(np.linalg.norm(residual))
            if left <= goal or not true < 0.9 * start:
                return solution, true
            left = true
    return solution, left

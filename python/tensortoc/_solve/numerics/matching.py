"""The assignment problem, which pairs equations with unknowns."""

from __future__ import annotations

import itertools

from tensortoc import _scipy

from .tensors import Array


def matching(weights: Array) -> list[tuple[int, int]]:
    """The pairs of a row and a column with the largest total weight."""
    height, width = weights.shape
    if weights.size <= 1:
        return [(0, 0)] * weights.size
    if max(height, width) <= 4:  # quicker than importing SciPy's optimisers
        choices = (
            list(zip(rows, columns, strict=True))
            for rows in itertools.combinations(range(height), min(height, width))
            for columns in itertools.permutations(range(width), min(height, width))
        )
        return max(choices, key=lambda pairs: sum(weights[pair] for pair in pairs))
    rows, columns = _scipy.optimize.linear_sum_assignment(weights, maximize=True)
    return list(zip(rows.tolist(), columns.tolist(), strict=True))

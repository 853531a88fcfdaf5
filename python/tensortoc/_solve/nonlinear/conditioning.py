"""How sensitive a solution is to its equations."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.linalg.solver import SINGULAR, Amplification, KrylovFailure
from tensortoc._solve.numerics.tensors import Array

from .newton import Iterate, scales_of


def is_unsettled(coarser: float, finer: float) -> bool:
    """Whether the response to a source is large, and has grown so much in a finer space that it may be larger still."""
    return finer > max(5 * coarser, 1e4)


def amplification(iterate: Iterate) -> Amplification:
    """How sensitive the solution is to its equations. An exact diagonalisation shows it in its eigenvalues too."""
    level, solver = iterate.level, iterate.solver
    everyone = np.ones(len(level.spaces))
    if solver is None:
        return Amplification(everyone, 0.0)
    jacobian, scales = scales_of(iterate)
    if idle := _idle_numbers(iterate, jacobian, scales):
        return Amplification(np.isin(np.arange(len(scales)), idle) * 1.0, np.inf)
    inverse = solver.preconditioner
    near = inverse is not None and inverse.nearness < 1 / SINGULAR
    benign = inverse is not None and solver.direct and inverse.separable.orthogonal and inverse.nearness > 1e-4
    if inverse is not None and inverse.exact and (near or benign):
        growth = 1 / max(inverse.nearness, 1e-15)
        return Amplification(everyone * growth, growth, growth)
    try:
        return solver.amplification(scales)
    except KrylovFailure:
        return Amplification(everyone, SINGULAR if near else 0.0)


def _idle_numbers(iterate: Iterate, jacobian: Sequence[Operator], scales: Array) -> list[int]:
    """The unknown numbers whose terms vanish at this solution, though they would not at its neighbours."""
    level, numbers = iterate.level, iterate.level.problem.numbers
    if not numbers or level.problem.linear:
        return []
    nearby = iterate.state.copy()
    for part, space, scale in zip(level.split(nearby), level.spaces, scales, strict=True):
        if space.sizes:
            part[(slice(3),) * part.ndim] += 1e-3 * scale
    here, there = (np.array([op.gains(len(scales)) for op in own]) for own in (jacobian, level.jacobian(nearby)))
    return [i for i in numbers if (here[:, i] <= 1e-9 * there[:, i]).all()]

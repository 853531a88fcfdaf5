"""Damped Newton's method on one level, with Levenberg and Marquardt's method for where it stalls."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tensortoc import _scipy
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.system import System
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.dense import row_weights
from tensortoc._solve.linalg.solver import Solver
from tensortoc._solve.numerics.tensors import EPS, Array, length

_LEAST_DAMPING = 1e-7
_NOISE = 1e-6  # a relative step that is smaller than this and does not shrink is rounding error


@dataclass
class Iterate:
    """Where an iteration ended. `noise` is the relative size of its last step; `solver` is None if it made none."""

    level: Any  # a System, on one piece or on a mesh
    state: Array
    converged: bool
    noise: float = np.inf
    solver: Solver | None = None


def misfit(level: Level, state: Array) -> float:
    """The root mean square of the residual, relative to the size of the terms; infinite if it is not defined."""
    jacobian = level.jacobian(state)
    if not all(operator.finite() for operator in jacobian):
        return np.inf
    weights = row_weights(level, jacobian, level.scales(jacobian, level.magnitudes(state)))
    return float(np.nan_to_num(np.linalg.norm(weights * level.residual(state)), nan=np.inf, posinf=np.inf))


def newton(level: System, state: Array, budget: WorkBudget, steps: int = 60, factored: Any = Solver) -> Iterate:
    """Deuflhard's error-oriented damping: a step must shrink the next one, as found with the same Jacobian.

    That test does not depend on how the equations are scaled. A Jacobian is kept while it gains quickly, so that a
    linear problem takes one solve and then iterative refinement.
    """
    linear = level.problem.linear
    tolerance = 1e-9 if linear else 1e-5
    residual = level.residual(state)
    solver: Solver | None = None
    step: Array | None = None
    damping, size, stuck = 1.0, np.inf, False
    for _ in range(steps):
        fresh = step is None
        if step is None or solver is None:
            if solver is None or not linear:
                jacobian = level.jacobian(state)
                if not (np.isfinite(residual).all() and all(operator.finite() for operator in jacobian)):
                    break
                if linear:
                    level.note_residual(jacobian, residual)
                scales = level.scales(jacobian, level.magnitudes(state))
                solver = factored(level, jacobian, scales, budget)
                budget.iterations += 1
                if not linear and solver.is_singular(scales):
                    stuck = True
                    break
            step = solver(-residual, tolerance, EPS / 8 if state.any() else 0.0)
        trial = state + step
        scales = level.scales(solver.jacobian, np.maximum(level.magnitudes(state), level.magnitudes(trial)))
        size = length(level.norms(step) / scales)
        if size <= 2 * EPS:
            return Iterate(level, trial, True, size, solver)
        if not np.isfinite(size):
            break
        damping = min(1.0, 4 * damping) if fresh and size > _NOISE else 1.0
        while True:
            trial = trial if damping == 1 else state + damping * step
            trial_residual = level.residual(trial)
            ratio, following = np.inf, step
            if np.isfinite(trial_residual).all():
                following = solver(-trial_residual, tolerance, EPS / 8 if state.any() else 0.0)
                ratio = length(level.norms(following) / scales) / size
            if ratio < 1 - damping / 2.5 or linear or not fresh or size < _NOISE or damping < _LEAST_DAMPING:
                break
            curvature = np.linalg.norm(level.norms(following - (1 - damping) * step) / scales) / size
            estimate = damping**2 / (2 * curvature) if np.isfinite(ratio) else damping / 4
            damping = float(np.clip(estimate, damping / 10, damping / 2))
        if not ratio < 1 - damping / 2.5:
            if size < 1e-12 or (size < _NOISE and (fresh or linear) and (solver.dense or size < 1e-9)):
                return Iterate(level, state, True, size, solver)
            if (linear and solver.escalate()) or not (linear or fresh):
                step = None
                continue
            if size < _NOISE or (linear and size < 1e-3):
                return Iterate(level, state, True, size, solver)
            break
        state, residual = trial, trial_residual
        if not linear and fresh:
            budget.say(f"  Newton step {budget.iterations}: size {size:.1e}, damping {damping:.2g}")
        near = damping == 1 and (linear or size < 0.1)  # the Jacobian, and the scales that it gives, still hold
        if near and ratio * size < 1e-12 and ratio * ratio * size < EPS / 4:
            return Iterate(level, state + following, True, ratio * size, solver)
        quick = ratio < (0.1 if solver.dense and level.size > 300 else 0.01)
        step = following if near and (linear or quick) else None
    at_rounding = not linear and solver is not None and _cancels(level, state, residual, 1e-9 if stuck else 1e-12)
    return Iterate(level, state, at_rounding, EPS if at_rounding else size, solver)


def _cancels(level: System, state: Array, residual: Array, tolerance: float) -> bool:
    """Whether the residual is this small beside the terms. A huge constant, which no term sees, does not help."""
    jacobian, parts = level.jacobian(state), level.split(state)
    scales = level.scales(jacobian, level.magnitudes(state))
    known = level.scales(jacobian, np.array([space.known_size for space in level.spaces]))
    for rows, operator in zip(level.rows, jacobian, strict=True):
        sizes = operator(parts, magnitudes=True) + operator.sizes(np.minimum(scales, 1e3 * known))
        if not (np.abs(residual[rows]) <= tolerance * (sizes.ravel() + np.median(sizes))).all():
            return False
    return True


def levenberg_marquardt(level: Level, state: Array, budget: WorkBudget, steps: int = 60) -> Array:
    """A state with a smaller residual, by Levenberg and Marquardt's method. It needs no regular Jacobian."""
    penalty, residual = 1e-3, level.residual(state)
    costs: list[float] = []
    for _ in range(steps):
        jacobian = level.jacobian(state)
        if not all(operator.finite() for operator in jacobian):
            break
        scales = level.scales(jacobian, level.magnitudes(state))
        weights = row_weights(level, jacobian, scales)
        matrix = level.matrix(jacobian) * weights[:, np.newaxis]
        norms = np.maximum(np.linalg.norm(matrix, axis=0), 1e-2 / level.spread(scales))
        matrix /= norms
        normal, gradient = matrix.T @ matrix, matrix.T @ (weights * residual)
        budget.iterations += 1
        budget.work += 2.0 * level.points * level.size**2
        costs.append(float(np.linalg.norm(weights * residual)))
        while penalty < 1e6:
            _, step, failed = _scipy.linalg.lapack.dposv(normal + penalty * np.eye(level.size), gradient)
            trial = state - step / norms
            trial_residual = level.residual(trial)
            if not failed and np.linalg.norm(weights * trial_residual) < costs[-1]:
                break
            penalty *= 5
        else:
            break
        state, residual, penalty = trial, trial_residual, max(penalty / 8, 1e-14)
        if costs[-1] < EPS or (len(costs) > 8 and 0.98 < costs[-1] / costs[-6] < 1.02):
            break
    return state


def scales_of(iterate: Iterate) -> tuple[Sequence[Operator], Array]:
    level = iterate.level
    jacobian = iterate.solver.jacobian if iterate.solver else level.jacobian(iterate.state)
    return jacobian, level.scales(jacobian, level.magnitudes(iterate.state))

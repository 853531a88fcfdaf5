"""From a real eigenproblem to its values and modes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._constraints.embedding import Settings
from tensortoc._expression.field import Field

from .adapt import degrees, diagnosis
from .discrete.level import Level
from .eigen.model import Eigenproblem, problem_of
from .eigensearch import Search
from .linalg.budget import WorkBudget
from .model import arguments
from .statement import Solutions


def spectrum(
    equations: Sequence[Field],
    conditions: Sequence[Field],
    lam: _core.Node,
    unknowns: Sequence[Field] | None,
    k: int,
    *,
    settings: Settings,
    sigma: float,
    degree: Any,
    tol: float | None,
    breaks: Any,
    progress: bool | Callable[[str], object],
) -> tuple[NDArray[Any], Sequence[Solutions], str | None]:
    """The `k` values nearest `sigma`, their modes, and the warning that they need."""
    say = arguments.read_progress(progress)
    problem = problem_of(equations, conditions, lam, unknowns, settings, breaks)
    model = Eigenproblem(problem, lam)
    chosen = arguments.read_degree(degree, problem.axes)
    diagnosis.require_enough_equations(problem)
    budget = WorkBudget(say, degrees.DENSE_LIMIT if chosen is None else degrees.DENSE_LIMIT_GIVEN)
    with np.errstate(all="ignore"):
        model.require_no_lost_impulse(fixed=chosen is not None)
        if any(own.needed is not None and own.given < own.needed for own in problem.layout.condition_counts):
            level = Level(problem, degrees.first_counts(problem))
            diagnosis.require_enough_conditions(level, np.zeros(level.size), solved=True)
        search = Search(model, k, sigma, tol, budget)
        return search.adaptive() if chosen is None else search.at(chosen)

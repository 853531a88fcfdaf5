"""What a solve is asked, once its arguments are checked; and what it may remember for the next."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

from tensortoc._constraints.embedding import Settings
from tensortoc._expression.field import Field
from tensortoc._expression.solution import Solution

from .model.problem import Problem
from .numerics.mesh import Mesh
from .report import SolveReport

Solutions = tuple[Solution[SolveReport], ...]
Answer = tuple[Solutions, str | None]  # and the warning that it needs


@dataclass(frozen=True, eq=False)
class Statement:
    equations: tuple[Field, ...]
    constraints: tuple[Field, ...]
    unknowns: tuple[Field, ...]
    settings: Settings
    stated: bool  # whether data that disagree at a corner are kept as they are
    degrees: list[int] | None
    tol: float | None
    breaks: Any
    progress: bool | Callable[[str], object]

    def quiet(self) -> Statement:
        return replace(self, progress=False)

    def problem(self) -> Problem:
        return Problem(self.equations, self.constraints, self.unknowns, self.settings, self.stated, self.breaks)


@dataclass
class Memory:
    """The mesh of the last solve, if that was in pieces. It is dropped once it has grown to twice its first size."""

    mesh: Mesh | None = None
    first_size: int = 0

    def keep(self, mesh: Mesh) -> None:
        self.first_size = self.first_size if self.mesh else sum(mesh.pieces)
        self.mesh = mesh if sum(mesh.pieces) <= 2 * self.first_size else None

"""What every march has, whatever its equations."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.model.evolution import Evolution
from tensortoc._solve.numerics.tensors import Array

from .progress import progress_bar

MOST_COEFFICIENTS = 50_000_000
_LINE_SHARE = 0.1

# It may also end: stuck, where no slab is narrow enough; full, at the limit of its result; large, at the limit of one
# slab; inaccurate, past the error that was asked for; slow, where it would never get to the end; or on equations that
# are singular, or inconsistent with each other, or with a start that breaks them.
Status = Literal["running", "done", "stuck", "full", "large", "inaccurate", "slow", "singular", "inconsistent", "start"]


class Splines(NamedTuple):
    nodes: list[_core.Node]  # the unknowns, before they are made to meet their constraints
    breaks: list[Array]
    degrees: tuple[int, ...]
    size: int


class Run(ABC):
    """One march over the axis, or over as much of it as could be followed."""

    status: Status = "running"
    times: Array  # the breaks, in the order of the march
    errors: Array  # of each slab, relative to the solution's size
    lost_from: float | None = None  # a time from which its two solutions share no digit, if that is known
    rough = False  # whether its error is that of a slab or a piece that could not be narrower

    def __init__(self, evolution: Evolution, budget: WorkBudget) -> None:
        self.evolution, self._budget = evolution, budget
        self.axis = evolution.model.problem.axes[evolution.axis]

    @abstractmethod
    def _advance(self) -> tuple[float, int]:
        """Goes on for a moment. Gives the time that it has reached, and its number of slabs."""

    @abstractmethod
    def splines(self) -> Splines: ...

    @abstractmethod
    def residuals(self) -> Sequence[tuple[float, float]]:
        """For each of the evolution's rows: its largest value between the points, and the size of its largest term."""

    def share(self, time: float) -> float:
        axis = self.axis
        return abs(time - (axis.lo if self.evolution.forward else axis.hi)) / (axis.hi - axis.lo)

    def _run(self) -> None:
        said = 0.0
        with progress_bar(f"marching along {self.axis.name}") as show:
            while self.status == "running":
                time, slabs = self._advance()
                show(share := self.share(time))
                if said + _LINE_SHARE < share < 1:
                    self._budget.say(f"  {self.axis.name}={time:.6g} after {slabs:,} slabs")
                    said = share

    @property
    def error(self) -> float:
        return max(float(self.errors.max()), 64 * float(np.finfo(float).eps)) if self.status == "done" else np.inf

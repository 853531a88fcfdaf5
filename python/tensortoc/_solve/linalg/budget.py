"""The work that a solve has done, and its limits."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from tensortoc._errors import LimitError


@dataclass
class WorkBudget:
    """What one solve has done, and may do. `work` is roughly the operations of a matrix product as long."""

    say: Callable[[str], None]
    dense_limit: int
    work: float = 0.0
    iterations: int = 0
    prefers_dense: bool = False
    modes: list[Any] = field(default_factory=list)  # the last that were found on a mesh


def too_large(budget: WorkBudget) -> LimitError:
    return LimitError(
        f"This problem needs a dense factorisation, since no iteration converges on it, and that is limited to "
        f"{budget.dense_limit:,} unknowns. Pass a lower degree. A singular problem also ends here."
    )

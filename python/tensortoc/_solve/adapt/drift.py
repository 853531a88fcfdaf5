"""Ends at which an unresolved drift lets a wrong solution meet the conditions.

A thin layer that the points miss becomes a ripple over the whole axis, which is far larger in the slope than in the
value. Where the flow enters, it can so meet a condition on a derivative, and every degree then gives the same wrong
answer. Pieces that shrink toward that end damp the ripple, as the equation does.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc._solve.discrete.operators import Operator
from tensortoc._solve.discrete.system import System
from tensortoc._solve.model.problem import Problem


class Inflow(NamedTuple):
    axis: int
    side: int  # -1 at the lower end, and 1 at the upper
    rate: float  # at which a free solution grows from there into the box


def _holds_a_slope(problem: Problem, i: int, k: int, end: float) -> bool:
    probes = ([probe for _, (probe,) in own.terms] for own in problem.unknowns[i].constraints[k])
    if any(all(probe.lo == end for probe in own) and any(probe.order for probe in own) for own in probes):
        return True
    calls = (call for row in problem.rows for call in row.form.calls())
    return any(call.unknown == i and call.fixed[k] == end and call.orders[k] for call in calls)


def inflows(level: System, jacobian: Sequence[Operator], counts: Sequence[int]) -> Iterator[Inflow]:
    """`counts` are the points on a piece. A rate is taken well inside the end piece, since an end may be singular."""
    problem = level.problem
    for i, r in problem.layout.leader.items():
        own = [term for term in jacobian[r].terms if term.call.unknown == i and term.gain]
        for k in problem.unknowns[i].places:
            terms = {
                term.call.orders[k]: term.coefficient
                for term in own
                if 0 < term.call.orders[k] == sum(term.call.orders) and set(term.call.fixed) == {None}
            }
            leading = terms.pop(order := max(terms, default=0), None)
            for side, end in zip((-1, 1), level.box[k], strict=True) if terms else ():
                for j, coefficient in terms.items() if _holds_a_slope(problem, i, k, end) else ():
                    ratio = coefficient / leading
                    inside = min(counts[k] // 3, ratio.shape[k] - 1)
                    face = np.nan_to_num(ratio.take(inside if side < 0 else -1 - inside, k), posinf=0.0, neginf=0.0)
                    if (most := float(np.max(side * face if j == order - 1 else np.abs(face)))) > 0:
                        yield Inflow(k, side, most ** (1 / (order - j)))

"""Ends toward which a mesh must follow a strong drift, whatever the last coefficients say.

A thin layer that the points miss becomes a ripple over the whole axis, which is far larger in its derivatives than in
its values. It can so meet a condition on a derivative, and every degree then gives the same wrong answer. Pieces that
shrink toward the layer leave no ripple. Those that shrink toward the condition damp it, as the equation does.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc._solve.discrete.operators import Operator, Term
from tensortoc._solve.discrete.system import System
from tensortoc._solve.model.problem import Problem
from tensortoc._solve.numerics.tensors import Array

_STRONG = 30  # the growth over the axis, in powers of e, from which a drift that parts is a danger


class Drift(NamedTuple):
    axis: int
    side: int  # -1 at the lower end, and 1 at the upper
    rate: float  # at which a free solution changes there
    order: int  # of the highest derivative that a condition along the axis holds
    parts: bool  # whether it leaves by both ends of the only axis. The problem may then be all but singular


def _held(problem: Problem, k: int) -> set[tuple[float, int]]:
    """The place and the order of each derivative in the conditions along an axis, but for those that only repeat."""
    found = {(c.fixed[k], c.orders[k]) for row in problem.rows for c in row.form.calls()}
    for constraint in (own for unknown in problem.unknowns for own in unknown.constraints.get(k, [])):
        probes = {(probe.lo, probe.order) for _, (probe,) in constraint.terms}
        order = min(probes)[1]
        found |= set() if probes == {(end, order) for end in problem.box[k]} else probes
    return {(place, order) for place, order in found if place is not None and order}


def _along(operator: Operator, k: int) -> list[Term]:
    terms = (term for term in operator.terms if term.gain and set(term.call.fixed) == {None})
    return [term for term in terms if term.call.orders[k] == sum(term.call.orders)]


def drifts(level: System, jacobian: Sequence[Operator], scales: Array, counts: Sequence[int]) -> Iterator[Drift]:
    """`counts` are the points on a piece. A rate is taken well inside the end piece, since an end may be singular.

    With one axis pieces cost little, so both ends count, and so does a term that may be a drift through another
    unknown. With more, an end counts where the flow enters at such a condition, or if one lies inside.
    """
    problem, alone = level.problem, len(level.box) == 1
    for k, (lo, hi) in enumerate(level.box):
        for i, r in problem.layout.leader.items():
            if not alone and len({term.call.orders[k] for term in jacobian[r].terms} - {0}) < 2:
                continue
            terms = _along(jacobian[r], k)
            order = max((term.call.orders[k] for term in terms if term.call.unknown == i), default=0)
            lower = [
                t for t in terms if t.call.orders[k] < order and (t.call.orders[k] if t.call.unknown == i else alone)
            ]
            if not lower:
                continue
            leading = sum(t.coefficient for t in terms if (t.call.unknown, t.call.orders[k]) == (i, order))
            held = _held(problem, k)
            places, highest = {place for place, _ in held}, max((own for _, own in held), default=1)
            anywhere = bool(places) if alone else bool(places - {lo, hi})
            for term in lower if alone or held else ():
                drop, j = order - term.call.orders[k], term.call.unknown
                growth = term.coefficient / leading * ((hi - lo) ** drop * scales[j] / scales[i])
                inside = min(counts[k] // 3, growth.shape[k] - 1)
                inward = np.nan_to_num([-growth.take(inside, k), growth.take(-1 - inside, k)], posinf=0.0, neginf=0.0)
                parts = alone and drop == 1 and j == i and bool(inward.max() < -_STRONG)
                for side, end, face in zip((-1, 1), (lo, hi), inward, strict=True):
                    most = float(np.max(np.abs(face) if anywhere or parts or drop > 1 else face))
                    if most > 0 and (anywhere or parts or end in places):
                        yield Drift(k, side, most ** (1 / drop if j == i else 1) / (hi - lo), highest, parts)

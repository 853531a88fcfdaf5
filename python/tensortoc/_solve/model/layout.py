"""How many coefficients each unknown gets, and how many points each equation, so that their numbers agree.

Along an axis every equation holds at the same N Gauss points, and an unknown has N coefficients plus one for each
condition that it carries (rectangular collocation). So a pressure is two degrees below its velocities unasked.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tensortoc._solve.numerics.matching import matching
from tensortoc._solve.numerics.tensors import Array

from .forms import Call, Form
from .unknown import Unknown

ABSENT = -1000  # the order of an unknown in an equation that does not hold it


class ConditionCount(NamedTuple):
    """The conditions along one axis of the unknowns that have the same axes, against their equations' total order."""

    members: list[int]
    equations: list[int]
    axis: int
    given: int
    needed: int | None  # None unless each member has one equation
    orders: Array  # (equations, members)


class Layout:
    """`extra[i][k]` is the number of unknown i's coefficients beyond N along axis k.

    `leader[i]` is the row that mainly determines unknown i, and `faces[i][k]` the rows that are its conditions along
    axis k. `surplus[places]` is the number of rows over those axes, less the number of unknowns over them.
    """

    def __init__(self, unknowns: Sequence[Unknown], forms: Sequence[Form], rank: int) -> None:
        self._unknowns, self._forms, self._rank = unknowns, forms, rank
        self.surplus = Counter(form.places for form in self._forms)
        self.surplus.subtract(unknown.places for unknown in self._unknowns)
        self.extra = [dict.fromkeys(unknown.places, 0) for unknown in self._unknowns]
        self.faces: list[dict[int, list[int]]] = [{} for _ in self._unknowns]
        self.leader: dict[int, int] = {}
        self.condition_counts: list[ConditionCount] = []
        groups: dict[tuple[int, ...], list[int]] = {}
        for i, unknown in enumerate(self._unknowns):
            if unknown.places:
                groups.setdefault(unknown.places, []).append(i)
        for places, members in groups.items():
            self._lead(places, members)
        self._taken = set(self.leader.values())
        shared = Counter(_without(places, k) for places in groups for k in places)
        for places, members in groups.items():
            for k in places:
                self._allot(places, members, k, alone=shared[_without(places, k)] == 1)

    def _local(self, row: int, i: int) -> list[Call]:
        """The calls of an unknown in a row that remove none of its axes."""
        leaves = self._forms[row].leaves
        return [c for c in leaves if isinstance(c, Call) and c.unknown == i and c.fixed.count(None) == self._rank]

    def _lead(self, places: tuple[int, ...], members: list[int]) -> None:
        rows = [r for r, form in enumerate(self._forms) if form.places == places]
        if len(rows) == len(members) == 1 and self._local(rows[0], members[0]):
            self.leader[members[0]] = rows[0]
            return
        weights = np.full((len(rows), len(members)), float(ABSENT))
        for a, r in enumerate(rows):
            for b, i in enumerate(members):
                if calls := self._local(r, i):  # an equation that differentiates along more axes ranks higher
                    orders = [max(own) for own in zip(*(call.orders for call in calls), strict=True)]
                    weights[a, b] = sum(order + 0.1 for order in orders if order)
        pairs = [pair for pair in matching(weights) if weights[pair] > ABSENT]
        block = np.maximum(weights[[a for a, _ in pairs]][:, [b for _, b in pairs]], -0.01)
        # Matched again, now that a pressure may go with the continuity equation, which does not hold it.
        self.leader |= {members[pairs[b][1]]: rows[pairs[a][0]] for a, b in matching(block)}

    def _allot(self, places: tuple[int, ...], members: list[int], k: int, alone: bool) -> None:
        face = _without(places, k)
        equations = [self.leader[i] for i in members if i in self.leader]
        orders = np.array(
            [[max((c.orders[k] for c in self._local(r, i)), default=ABSENT) for i in members] for r in equations]
        ).reshape(len(equations), len(members))
        above = any(set(unknown.places) > set(places) for unknown in self._unknowns)
        square = len(equations) == len(members) and (above or self.surplus[places] == 0)
        needed = sum(int(orders[pair]) for pair in matching(orders)) if square else None
        room = {
            i: max((c.orders[k] for r in range(len(self._forms)) for c in self._local(r, i)), default=0)
            for i in members
        }
        own = {i: len(self._unknowns[i].constraints[k]) for i in members}
        reach = {  # for each row on a face of this axis, the highest order of each member in it
            r: {c.unknown: c.orders[k] for c in sorted(form.calls(), key=lambda c: c.orders[k]) if c.unknown in room}
            for r, form in enumerate(self._forms)
            if form.places == face and r not in self._taken
        }
        reach = {r: touched for r, touched in reach.items() if touched}
        given = sum(own.values()) + (self.surplus[face] if alone else len(reach))
        if alone or needed is None or given < needed:
            self.condition_counts.append(ConditionCount(members, equations, k, given, needed, orders))
        extra = {i: min(own[i], room[i]) for i in members}
        slots = [i for i in members for _ in range(room[i] - extra[i])]
        rows = list(reach)
        weights = np.array([[room[i] + reach[r][i] / 100 if i in reach[r] else ABSENT for i in slots] for r in rows])
        for a, b in matching(weights) if weights.size else ():
            if weights[a, b] > ABSENT and sum(extra.values()) < given:
                extra[slots[b]] += 1
                self.faces[slots[b]].setdefault(k, []).append(rows[a])
                self._taken.add(rows[a])
        while sum(extra.values()) < min(given, sum(room.values())):
            extra[max(members, key=lambda i: room[i] - extra[i])] += 1
        while sum(extra.values()) > max(given, 0):
            extra[max(members, key=lambda i: extra[i])] -= 1
        for i in members:
            self.extra[i][k] = extra[i]

    def most_extra(self, k: int) -> int:
        return max(extra.get(k, 0) for extra in self.extra)

    def fewest_points(self, k: int) -> int:
        """The least N at which every unknown has a free coefficient."""
        needs = [
            max(len(unknown.pivots[k]), *unknown.pivots[k], 0) + 1 - extra[k]
            for unknown, extra in zip(self._unknowns, self.extra, strict=True)
            if k in extra
        ]
        return max(1, *needs)

    def added_points(self, row: int) -> dict[int, int]:
        """A condition on a face also covers its edges with the faces of later axes."""
        for faces in self.faces:
            for k, rows in faces.items():
                if row in rows:
                    return {j: len(others) for j, others in faces.items() if j > k}
        return {}


def _without(places: tuple[int, ...], k: int) -> tuple[int, ...]:
    return tuple(j for j in places if j != k)

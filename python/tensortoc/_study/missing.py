"""Conditions with new unknown numbers, which stand in for those that a problem with observations lacks."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._constraints.embedding import embed
from tensortoc._data.series import chebyshev
from tensortoc._errors import ConstraintError
from tensortoc._expression.declare import unknown, unknowns_in
from tensortoc._expression.field import Field, as_field
from tensortoc._solve.adapt import degrees, diagnosis
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.model.problem import Problem
from tensortoc._solve.statement import Statement

from .observed import Observed


class Gap(NamedTuple):
    """A derivative of an unknown on a face. With no axis, it is the unknown's mean."""

    unknown: int
    axis: int | None = None
    order: int = 0
    end: int = 0


def spare_conditions(problem: Problem) -> int:
    """The conditions on one number that the equations do not need."""
    tallies = [own for own in problem.layout.condition_counts if len(problem.unknowns[own.members[0]].places) == 1]
    if tallies:
        return sum(max(own.given - own.needed, 0) for own in tallies if own.needed is not None)
    return max(problem.layout.surplus[()], 0)


def _gaps_along(problem: Problem, members: Sequence[int], k: int, count: int, one_end: bool) -> list[Gap]:
    """The lowest derivatives that no condition gives yet: at the end that has the others, or at both in turn."""
    box, taken = problem.box[k], []
    for constraint in problem.constraints:
        calls = [
            own
            for own in problem.form(_core.apply("subtract", constraint._node.operands)).calls()
            if own.unknown in members
        ]
        if (calls := [own for own in calls if own.fixed[k] is not None]) and len(calls[0].fixed) - calls[0].fixed.count(
            None
        ) == 1:
            call = max(calls, key=lambda own: own.orders[k])
            taken.append(Gap(call.unknown, k, call.orders[k], int(call.fixed[k] == box[1])))
    calls = [call for row in problem.rows if not row.condition for call in row.form.calls()]
    orders, found = {i: max(own.orders[k] for own in calls if own.unknown == i) for i in members}, list[Gap]()
    for _ in range(count):
        i = max(members, key=lambda own: orders[own] - sum(gap.unknown == own for gap in taken))
        held = [sum(gap.end == end and (one_end or gap.unknown == i) for gap in taken) for end in (0, 1)]
        end = int(held[1] > held[0] if one_end else held[1] < held[0])
        found.append(next(gap for order in itertools.count() if (gap := Gap(i, k, order, end)) not in taken))
        taken.append(found[-1])
    return found


def choices_of_gaps(problem: Problem) -> Iterator[list[Gap]]:
    """The likeliest comes first. Along time the conditions go at one end, and along other axes at both."""
    level, seen = Level(problem, degrees.first_counts(problem)), []
    tallies = [
        own
        for own in problem.layout.condition_counts
        if own.needed is not None
        and own.given < own.needed
        and diagnosis.is_regular(level, own, np.zeros(level.size), False)
    ]
    for turned in (False, True):
        gaps = []
        for own in tallies:
            timelike = problem.axes[own.axis].name in ("t", "time") or own.orders.max() == 1
            gaps += _gaps_along(problem, own.members, own.axis, (own.needed or 0) - own.given, timelike != turned)
        if gaps not in seen:
            seen.append(gaps)
            yield gaps
    functions = [i for i, own in enumerate(problem.unknowns) if own.places]
    yield from ([*seen[0], Gap(i)] for i in reversed(functions))


class StandIns:
    """On a face with axes of its own, the data are a polynomial, made to agree with the conditions beside it."""

    def __init__(self, statement: Statement, problem: Problem, gaps: Sequence[Gap], seen: Sequence[Observed]) -> None:
        self._statement, self._problem, self._gaps, self._seen = statement, problem, gaps, seen
        self._numbers: dict[tuple[Gap, tuple[int, ...]], Field] = {}
        self.has_faces = any(gap.axis is not None and len(statement.unknowns[gap.unknown].axes) > 1 for gap in gaps)

    def _first_value(self, gap: Gap) -> float:
        """The nearest observation of the unknown itself, if there is one."""
        field = self._statement.unknowns[gap.unknown]
        for own in self._seen if gap.axis is not None and not gap.order and not self.has_faces else ():
            if own.field._node == field._node:
                return float(own.values[own.columns[0].argmax() if gap.end else own.columns[0].argmin()])
        return 0.0

    def conditions(self, degree: int) -> tuple[tuple[Field, ...], dict[Field, float]]:
        """The conditions; and their numbers, each with a first value. Those of a lower degree are among them."""
        added, numbers = list[Field](), {}
        for gap in self._gaps:
            field, data = self._statement.unknowns[gap.unknown], as_field(0.0)
            axis = None if gap.axis is None else self._problem.axes[gap.axis]
            across = [own for own in field.axes if axis is not None and own.name != axis.name]
            beside = self._beside(field, added, across)
            lowest = [sum(own.name not in [a.name for a in c.axes] for c in beside) for own in across]
            for powers in itertools.product(range(degree + 1), repeat=len(across)):
                if sum(powers) <= degree:
                    number = self._numbers.setdefault((gap, powers), unknown(name=self._name(gap)))
                    numbers[number], term = self._first_value(gap), number
                    for own, power in zip(across, np.add(powers, lowest).tolist() if across else (), strict=True):
                        term = term * chebyshev(np.eye(power + 1)[-1], own)
                    data = data + term
            if axis is None:
                mean = field
                for own in field.axes:
                    mean = mean.integral(own) / (own.hi - own.lo)
                added.append(mean == data)
                continue
            place = {axis.name: axis.hi if gap.end else axis.lo}
            if beside:
                part = embed(beside, [field], self._statement.settings).parts[0]
                known = Field._of(part.interpolant, field._axes).d(axis, gap.order).at(**place)
                data = known + Field._of(part.project(data._node), known._axes)
            added.append(field.d(axis, gap.order).at(**place) == data)
        return tuple(added), numbers

    def _beside(self, field: Field, added: Sequence[Field], across: Sequence[Field]) -> list[Field]:
        """The conditions on the unknown alone that lie on the faces of these axes, and can be embedded."""
        found = []
        for own in (*self._statement.constraints, *added):
            lacking = [axis for axis in field.axes if axis.name not in [other.name for other in own.axes]]
            alone = [u.identity for u in unknowns_in([own]) if u.axes] == [field._node.function.identity]
            if alone and len(lacking) == 1 and any(lacking[0] is axis for axis in across):
                try:
                    _core.Constraint(own._node, field._node)
                except ConstraintError:
                    continue
                found.append(own)
        return found

    def _name(self, gap: Gap) -> str:
        field = self._statement.unknowns[gap.unknown]
        if gap.axis is None:
            return f"the mean of {field!r}"
        axis = self._problem.axes[gap.axis]
        return repr(field.d(axis, gap.order).at(**{axis.name: axis.hi if gap.end else axis.lo}))

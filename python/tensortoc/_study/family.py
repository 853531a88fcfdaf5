"""The solutions of one problem at any values of its parameters, and their derivatives, by the quickest way that holds.

Every way checks its own error. Where a quick one cannot vouch for a solution, the full solver takes over.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConvergenceError, TensorTocError
from tensortoc._expression.declare import unknown
from tensortoc._expression.field import Field
from tensortoc._solve.equations import solved
from tensortoc._solve.statement import Answer, Memory, Solutions, Statement

from .prepared import Prepared, TooFar, Unsuited
from .rewriting import Substitution, Tangent, holds_any, is_affine, moving_switch
from .superposed import Superposed

Values = tuple[float, ...]
Starts = Sequence[_core.Node | None]
Slopes = tuple[list[list[_core.Node]], str | None]  # for each parameter and each unknown; and a warning
_ONE = _core.Node(1.0)
_FARTHEST = 0.3  # the relative change in a solution that one step may make
_HALVINGS = 4  # of the way from the last values, before a solve starts afresh


class MovingSwitch(TensorTocError):
    """A derivative that would need an impulse."""


class Family:
    """`last` holds the latest values that were solved for, and their solution, from which the next solve starts."""

    def __init__(self, statement: Statement, parameters: Sequence[Field], starts: Starts) -> None:
        self.statement, self.parameters, self._starts = statement, parameters, starts
        self._symbols, self._functions = [own._node for own in parameters], [own._node for own in statement.unknowns]
        self._fields = statement.equations + statement.constraints
        self.last: tuple[Values, Solutions] | None = None
        self._memory, self._full_solves, self._misses = Memory(), 0, 0
        self._prepared: Prepared | None = None
        self._prepared_from: Solutions | None = None
        self._quick = False  # whether the last solution is the prepared level's
        self._tangents: dict[tuple[_core.Node, ...], Answer] = {}

    @cached_property
    def _slopes(self) -> tuple[Field, ...]:
        return tuple(unknown(*own._axes, name=f"d{own!r}") for own in self.statement.unknowns)

    @cached_property
    def linear(self) -> bool:
        """Whether the equations are linear at given values."""
        return is_affine(self._fields, self._functions, [own._node for own in self._slopes])

    @cached_property
    def _superposed(self) -> Superposed | None:
        slopes = [*(own._node for own in self._slopes), *(unknown()._node for _ in self._symbols)]
        if not is_affine(self._fields, self._functions + self._symbols, slopes):
            return None
        try:
            zeros = (0.0,) * len(self._symbols)
            first = (self.last[1], None) if self.last and self.last[0] == zeros else self._afresh(zeros, self._starts)
            answers = [first, *(self._tangent(j, zeros, first[0]) for j in range(len(zeros)))]
        except TensorTocError:  # the data may agree at a corner only for other values
            return None
        sound = all(own[0].report.converged and not own[0].report.approximate for own, _ in answers)
        return Superposed(self.statement, self.parameters, [own for own, _ in answers]) if sound else None

    def _at(self, values: Values) -> Substitution:
        return Substitution(self._symbols, list(map(_core.Node, values)))

    def _afresh(self, values: Values, starts: Starts, memory: Memory | None = None) -> Answer:
        return solved(self._at(values).statement(self.statement), starts, memory or Memory())

    def _quickly(self, values: Values, farthest: float) -> Solutions | None:
        """A level is prepared from the last full solve. While that keeps failing, it is tried ever more rarely."""
        assert self.last is not None
        if 2 * self._full_solves >= len(values) and self._superposed:
            return self._superposed.solved(values)
        if self._prepared is None and self._prepared_from is not self.last[1]:
            self._prepared_from, self._misses = self.last[1], self._misses + 1
            with suppress(Unsuited):
                if not self._misses & (self._misses - 1):
                    self._prepared = Prepared(self.statement, self.parameters, self.last[1])
        found = self._prepared.solved(values, farthest) if self._prepared else None
        self._quick = found is not None
        self._prepared, self._misses = (self._prepared, 0) if found else (None, self._misses)
        return found

    def _keep(self, values: Values, answer: Answer) -> Answer:
        self.last, self._prepared, self._full_solves = (values, answer[0]), None, self._full_solves + 1
        return answer

    def _stepped(self, values: Values, farthest: float) -> Answer:
        assert self.last is not None
        before, self._quick = self.last[1], False
        with np.errstate(all="ignore"):
            if (found := self._quickly(values, farthest)) is not None:
                self.last = values, found
                return found, None
        if self.linear or before[0].report.method == "marching":  # there is one branch
            return self._keep(values, self._afresh(values, self._starts, self._memory))
        answer = self._afresh(values, [own._node for own in before], self._memory)
        for old, new in zip(before, answer[0], strict=True):
            if _core.largest_value((new - old)._node) > farthest * max(
                map(_core.largest_value, (old._node, new._node))
            ):
                raise TooFar
        return self._keep(values, answer)

    def _followed(self, values: Values, halvings: int) -> Answer:
        """A step that fails, or that changes the solution enough to have left its branch, is taken in two."""
        assert self.last is not None
        forks = halvings and not self.linear and self.last[1][0].report.method != "marching"
        try:
            return self._stepped(values, _FARTHEST if forks else np.inf)
        except (ConvergenceError, TooFar):
            if not forks:
                raise
        self._followed(tuple((a + b) / 2 for a, b in zip(values, self.last[0], strict=True)), halvings - 1)
        return self._followed(values, halvings - 1)

    def share_tangents(self, other: Family) -> None:
        """A family with the same unknowns has solved some of the same equations."""
        self._slopes, self._tangents = other._slopes, other._tangents

    def resume(self, last: tuple[Values, Solutions] | None) -> None:
        """Goes on from a solution that was found elsewhere."""
        if last is not None and (self.last is None or self.last[0] != last[0]):
            self.last, self._prepared = last, None

    def solved(self, values: Values, starts: Starts | None = None) -> Answer:
        """With no `starts`, a nonlinear problem keeps to the branch of its last solution."""
        if (before := self.last) is not None and (starts is None or self.linear):
            try:
                return self._followed(values, _HALVINGS)
            except TensorTocError:
                self.last, self._prepared = before, None
                if self.linear or before[1][0].report.method == "marching":
                    raise
        self._quick = False
        return self._keep(values, self._afresh(values, starts or self._starts, self._memory))

    def _tangent(self, j: int, values: Values, at: Solutions) -> Answer:
        """Solves the equations' derivative with respect to one parameter. A march carries the solution beside it."""
        statement, count, report = self.statement, len(self._slopes), at[0].report
        tangent, given = (
            Tangent([*self._functions, self._symbols[j]], [*(s._node for s in self._slopes), _ONE]),
            self._at(values),
        )
        equations, constraints = (tuple(map(tangent, own)) for own in (statement.equations, statement.constraints))
        moved = given.statement(replace(statement, equations=equations, constraints=constraints, unknowns=self._slopes))
        nodes = tuple(own._node for own in moved.equations + moved.constraints)
        if not any(holds_any(node, self._functions) for node in nodes):
            if nodes not in self._tangents:
                self._tangents = dict(list(self._tangents.items())[1 - 2 * len(values) :])
                self._tangents[nodes] = solved(moved, [None] * count, Memory())
            return self._tangents[nodes]
        if report.method != "marching":
            moved = Substitution(self._functions, [own._node for own in at]).statement(moved)
            return solved(moved, [None] * count, replace(self._memory))
        plain = given.statement(statement)
        both = replace(
            plain,
            equations=plain.equations + moved.equations,
            constraints=plain.constraints + moved.constraints,
            unknowns=plain.unknowns + moved.unknowns,
        )
        found, doubt = solved(both, [*self._starts, *[None] * count], Memory())
        return found[count:], doubt

    def slopes(self) -> Slopes:
        """Of the last solution."""
        assert self.last is not None
        values, at = self.last
        if (switch := moving_switch(self._fields, self._functions + self._symbols)) is not None:
            raise MovingSwitch(
                f"The place of the switch {switch!r} moves with the parameters, so a sensitivity would hold an "
                "impulse. Smooth the jump with tanh, or write a kink with np.maximum or abs."
            )
        with np.errstate(all="ignore"):
            if not self._quick and at[0].report.method != "marching":
                with suppress(Unsuited):
                    self._prepared = Prepared(self.statement, self.parameters, at)
                    self._quick = self._prepared.solved(values, np.inf) is not None
            if self._quick and self._prepared and (found := self._prepared.slopes()) is not None:
                return found, None
        answers = [self._tangent(j, values, at) for j in range(len(values))]
        doubts = [
            f"In the sensitivity to {own!r}: {doubt}"
            for own, (_, doubt) in zip(self.parameters, answers, strict=True)
            if doubt
        ]
        return [[own._node for own in fields] for fields, _ in answers], doubts[0] if doubts else None

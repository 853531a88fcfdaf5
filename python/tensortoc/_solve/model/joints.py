"""What must hold where two pieces meet, read from the equations.

An equation holds across a joint if it has no impulse there. A derivative of order n of anything that jumps has the
impulses sum_m [S^(n - 1 - m)] delta^(m), where [S] is the jump in S. Setting the coefficient of each derivative of
delta to zero gives one condition for each order.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from typing import NamedTuple

from tensortoc import _core
from tensortoc._expression.piecewise import Passed

from .forms import Call, Form
from .switches import switches_along

_ONE = _core.Node(1.0)
Sum = list[tuple[_core.Node, _core.Node]]  # of coefficients times the jumps in calls


class Joint(NamedTuple):
    """The sum of each coefficient times the jump in its quantity is zero. `owner` is the unknown that it counts for."""

    terms: list[tuple[Form, Form]]
    owner: int | None  # None if it speaks of data alone, which then must not jump


def _passed(call: _core.Node) -> Passed | None:
    return call.function if isinstance(call.function, Passed) else None


def _replaced(node: _core.Node, choose: Callable[[Passed], _core.Node | None]) -> _core.Node:
    """With the symbols for which `choose` gives a node replaced by it, also those that this brings in."""
    while True:
        symbols = {own.identity: own for call in _core.unknown_calls([node]) if (own := _passed(call))}
        pairs = [(own.symbol(), found) for own in symbols.values() if (found := choose(own)) is not None]
        if not pairs:
            return node
        (node,) = _core.with_unknowns([node], *zip(*pairs, strict=True))


class _Conditions:
    def __init__(self, axis: _core.Node, members: Sequence[str], cut_by_user: bool) -> None:
        self._axis, self._members, self._cut_by_user = axis, members, cut_by_user
        self.sums: list[Sum] = []
        self._seen: set[_core.Node] = set()

    def order(self, call: _core.Node) -> int:
        return call.orders[call.operands.index(self._axis)] if self._axis in call.operands else 0

    def lowered(self, call: _core.Node, order: int, *, alone: bool = False) -> _core.Node:
        """The call with this order along the axis and, if `alone`, none along the others."""
        orders = [
            order if own == self._axis else 0 if alone else n for own, n in zip(call.operands, call.orders, strict=True)
        ]
        return _core.call("unknown", call.function, [axis._node for axis in call.function.axes], orders, call.operands)

    def key(self, call: _core.Node) -> Hashable:
        """Equal for calls that are continuous together, as a field and its derivatives along the joint are."""
        passed = _passed(call)
        return passed.value if passed else call.function.identity, self.order(call)

    def _may_jump(self, node: _core.Node) -> bool:
        return switches_along(node, self._axis) or (self._cut_by_user and node.has_black_box)

    def add(self, node: _core.Node) -> None:
        """An equation's residual, or anything that is differentiated, may hold no impulse."""
        node = _replaced(node, lambda own: None if self._may_jump(own.definition) else own.definition)
        if node in self._seen:
            return
        self._seen.add(node)
        by_level: dict[int, Sum] = defaultdict(list)
        for call in _core.unknown_calls([node]):
            if passed := _passed(call):
                self.add(passed.definition)
            elif call.function.identity not in self._members or any(own.op == "constant" for own in call.operands):
                continue
            if not (n := self.order(call)) or (slope := _core.sensitivity(node, call)) == _core.Node(0.0):
                continue
            for m in range(n):
                for level in range(m + 1):
                    factor = _core.Node((-1) ** (m - level) * math.comb(m, level))
                    coefficient = _core.apply("multiply", [factor, slope.d(self._axis, m - level)])
                    by_level[level].append((coefficient, self.lowered(call, n - 1 - m)))
        self.sums += [by_level[level] for level in sorted(by_level, reverse=True)]

    def simplified(self) -> list[Sum]:
        """Where the conditions force a quantity to be continuous, they say so, and the others leave it out."""
        continuous: dict[Hashable, _core.Node] = {}
        sums = self.sums
        while True:
            sums = [rest for own in sums if (rest := [term for term in own if self.key(term[1]) not in continuous])]
            keys = [{self.key(call): call for _, call in own} for own in sums]
            every = {key: call for own in keys for key, call in own.items()}
            forced = {key: call for own in keys if len(own) == 1 for key, call in own.items()}
            if not forced and len(every) == len(sums) and not any(map(_passed, every.values())):
                forced = every
            if not forced:
                return [[(_ONE, self.lowered(c, self.order(c), alone=True))] for c in continuous.values()] + sums
            continuous |= forced


def joints_along(
    k: int,
    axis: _core.Node,
    residuals: Sequence[_core.Node],
    extra: dict[int, int],
    identities: Sequence[str],
    form: Callable[[_core.Node], Form],
    *,
    cut_by_user: bool,
) -> list[Joint]:
    """The conditions of the equations of some unknowns. `extra` holds the number of each one's conditions on faces.

    A black box may jump only along an axis that is `cut_by_user`.
    """
    conditions = _Conditions(axis, [identities[i] for i in extra], cut_by_user)
    for residual in residuals:
        conditions.add(residual)

    def plain(node: _core.Node) -> Form:
        return form(_replaced(node, lambda own: own.value))

    joints, room = [], dict(extra)
    every = [[(plain(coefficient), plain(call)) for coefficient, call in own] for own in conditions.simplified()]
    for terms in sorted(every, key=lambda own: len({call.unknown for _, quantity in own for call in quantity.calls()})):
        calls: list[Call] = [call for _, quantity in terms for call in quantity.calls() if call.unknown in room]
        owner = max(calls, key=lambda call: (room[call.unknown], call.orders[k])).unknown if calls else None
        if owner is not None:
            room[owner] -= 1
        joints.append(Joint(terms, owner))
    return joints

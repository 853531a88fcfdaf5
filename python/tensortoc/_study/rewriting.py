"""Equations with values in place of some unknowns, and their derivatives. Both keep the record of their impulses."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from tensortoc import _core
from tensortoc._expression.field import Field
from tensortoc._expression.piecewise import Passed, listed, may_jump
from tensortoc._solve.statement import Statement

Nodes = Sequence[_core.Node]
_STEP = _core.axis("step of a derivative", -1.0, 1.0)
_ARITHMETIC = {"add", "subtract", "multiply", "negative", "fma", "equal", "integral"}


def _passed_in(node: _core.Node) -> list[Passed]:
    calls = _core.unknown_calls([node])
    return list({own.function.identity: own.function for own in calls if isinstance(own.function, Passed)}.values())


class Substitution:
    def __init__(self, unknowns: Nodes, values: Nodes) -> None:
        self._unknowns, self._values, self._symbols = unknowns, values, dict[str, _core.Node]()

    def node(self, node: _core.Node) -> _core.Node:
        passed = _passed_in(node)
        for own in passed:
            if own.identity not in self._symbols:
                self._symbols[own.identity] = Passed(self.node(own.definition), self.node(own.value), own.axes).symbol()
        unknowns = [*self._unknowns, *(own.symbol() for own in passed)]
        return _core.with_unknowns([node], unknowns, [*self._values, *(self._symbols[p.identity] for p in passed)])[0]

    def __call__(self, field: Field) -> Field:
        node = self.node(field._node)
        if node == field._node and not field._seams:
            return field
        seams = tuple(replace(own, node=self.node(own.node)) for own in listed(field._seams))
        return field._kind._of(node, field._axes, seams, None if field._weak is None else self.node(field._weak))

    def statement(self, statement: Statement) -> Statement:
        if not self._unknowns:
            return statement
        equations, constraints = (tuple(map(self, own)) for own in (statement.equations, statement.constraints))
        return replace(statement, equations=equations, constraints=constraints)


class Tangent:
    """The derivative of a field as each of some unknowns moves at the rate of its `slope`."""

    def __init__(self, unknowns: Nodes, slopes: Nodes) -> None:
        self._pairs, self._symbols = list(zip(unknowns, slopes, strict=True)), dict[str, _core.Node]()

    def node(self, node: _core.Node) -> _core.Node:
        if node.op == "equal":
            return _core.apply("equal", list(map(self.node, node.operands)))
        pairs = self._pairs + [(own.symbol(), self._slope_of(own)) for own in _passed_in(node)]
        moved = [_core.apply("add", [own, _core.apply("multiply", [_STEP, slope])]) for own, slope in pairs]
        return _core.with_unknowns([node], [own for own, _ in pairs], moved)[0].d(_STEP, 1).at(_STEP, 0.0)

    def _slope_of(self, passed: Passed) -> _core.Node:
        if passed.identity not in self._symbols:
            value = self.node(passed.value)
            symbol = Passed(self.node(passed.definition), value, passed.axes).symbol() if may_jump(value) else value
            self._symbols[passed.identity] = symbol
        return self._symbols[passed.identity]

    def __call__(self, field: Field) -> Field:
        weak, seams = None if field._weak is None else self.node(field._weak), listed(field._seams)
        kept = set() if weak is None else {own.value for own in _passed_in(weak)}
        moved = [replace(own, node=self.node(own.node)) for own in seams] + [own for own in seams if own.node in kept]
        own_seams = tuple(own for own in moved if may_jump(own.node))
        return field._kind._of(self.node(field._node), field._axes, own_seams, weak if own_seams else None)


def holds_any(node: _core.Node, unknowns: Nodes) -> bool:
    identities = {own.function.identity for own in unknowns}
    return any(call.function.identity in identities for call in _core.unknown_calls([node]))


def _parts(fields: Iterable[Field]) -> list[_core.Node]:
    """The nodes of both sides of equations, and of what their derivatives have passed over."""
    roots = [
        node
        for field in fields
        for node in (
            *(field._node.operands if field._node.op == "equal" else [field._node]),
            *(own.node for own in listed(field._seams)),
        )
    ]
    return _core.postorder(roots)


def moving_switch(fields: Iterable[Field], moving: Nodes) -> _core.Node | None:
    """A jump whose place depends on one of these unknowns. Its derivative is an impulse, which a Tangent lacks."""
    for node in _parts(fields):
        jumps = node.op in _core.operations and "jumps" in _core.operations[node.op][1] and node.op != "arctan2"
        if jumps and node.axes and holds_any(node, moving):
            return node
    return None


def shapes_data(fields: Iterable[Field], parameters: Nodes) -> bool:
    """Whether a parameter stands inside a function of the axes, and so may make a peak or a front of it."""
    inner = (
        own
        for node in _parts(fields)
        if node.op not in _ARITHMETIC and node.op != "unknown"
        for own in (node.operands[1:] if node.op == "divide" else [node])
    )
    return any(own.axes and holds_any(own, parameters) for own in inner)


def is_affine(fields: Sequence[Field], unknowns: Nodes, slopes: Nodes) -> bool:
    """Whether each field is linear in all these unknowns together, but for a term with none."""
    tangent = Tangent(unknowns, slopes)
    return not any(holds_any(tangent(own)._node, unknowns) for own in fields) and not moving_switch(fields, unknowns)

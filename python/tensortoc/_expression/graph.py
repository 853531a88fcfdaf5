"""A graph as flat lists, and back. Pickles and saved files both hold this form, so neither recurses."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._errors import LimitError
from tensortoc._input.order import nodes_of

from .piecewise import Passed

DETAILED = ("axis", "series", "integral", "unknown", "external")


class FlatGraph(NamedTuple):
    """Each distinct node once, after its operands. A node's number is its place in `operations`."""

    names: list[str]  # of the operations in use
    operations: NDArray[Any]  # for each node, a place in `names`
    operand_counts: NDArray[Any]
    operands: NDArray[Any]  # node numbers, for one node after the other
    constants: NDArray[np.float64]  # the value of each constant node
    details: list[tuple[Any, ...]]  # for each DETAILED node, what `_detail` gives


class _FlatPassed(NamedTuple):
    """A `Passed`, with the numbers of its nodes."""

    definition: int
    value: int
    axes: tuple[Any, ...]
    token: str


def _with_definitions(roots: Sequence[_core.Node]) -> list[_core.Node]:
    """The roots, after the nodes of each `Passed` that they call, which are after those that these call."""
    ordered: list[_core.Node] = []
    stack, seen = [(root, False) for root in reversed(roots)], set()
    while stack:
        node, opened = stack.pop()
        if opened:
            ordered.append(node)
        elif node not in seen:
            seen.add(node)
            owners = [call.function for call in _core.unknown_calls([node]) if isinstance(call.function, Passed)]
            stack += [(node, True), *((own, False) for owner in owners for own in (owner.definition, owner.value))]
    return ordered


def _detail(op: str, node: _core.Node, numbers: dict[_core.Node, int]) -> tuple[Any, ...]:
    if op == "series":
        return *node.series, node.table
    if op == "axis":
        return node.range
    if op == "integral":
        return node.range[1:]
    if isinstance(owner := node.function, Passed):
        owner = _FlatPassed(numbers[owner.definition], numbers[owner.value], owner.axes, owner.token)
    return owner, node.orders


def _detailed_node(op: str, detail: tuple[Any, ...], operands: list[_core.Node], nodes: list[_core.Node]) -> _core.Node:
    if op == "series":
        return _core.series(detail[0], detail[1], operands, *detail[2:])
    if op == "axis":
        return _core.axis(*detail)
    if op == "integral":
        return _core.integral_node(operands[0], operands[1], *detail)
    owner, orders = detail
    if isinstance(owner, _FlatPassed):
        owner = Passed(nodes[owner.definition], nodes[owner.value], owner.axes, owner.token)
    return _core.call("unknown" if op == "unknown" else "external", owner, nodes_of(owner.axes), orders, operands)


def _narrow(numbers: list[int]) -> NDArray[Any]:
    return np.array(numbers, np.min_scalar_type(max(numbers, default=0)))


def flatten(roots: Sequence[_core.Node]) -> tuple[FlatGraph, list[int]]:
    """The graph under the roots, and the roots' numbers in it."""
    numbers: dict[_core.Node, int] = {}
    names: dict[str, int] = {}
    operations, counts, constants, details = [], [], [], []
    operands: list[int] = []
    for number, node in enumerate(_core.postorder(_with_definitions(roots))):
        numbers[node] = number
        op, own = node.op, node.operands
        operations.append(names.setdefault(op, len(names)))
        counts.append(len(own))
        operands += [numbers[operand] for operand in own]
        if op == "constant":
            constants.append(node.value)
        elif op in DETAILED:
            details.append(_detail(op, node, numbers))
    graph = FlatGraph(
        list(names), _narrow(operations), _narrow(counts), _narrow(operands), np.array(constants, np.float64), details
    )
    return graph, [numbers[root] for root in roots]


def rebuild(graph: FlatGraph) -> list[_core.Node]:
    """All the nodes, by number."""
    nodes: list[_core.Node] = []
    constants, details, numbers = iter(graph.constants.tolist()), iter(graph.details), graph.operands.tolist()
    most_axes, axis_count, start = 2 * _core.limits["axes"], 0, 0  # integrals bind axes beyond a field's own
    for operation, count in zip(graph.operations.tolist(), graph.operand_counts.tolist(), strict=True):
        op, operands = graph.names[operation], [nodes[number] for number in numbers[start : start + count]]
        start += count
        if op == "constant":
            nodes.append(_core.Node(next(constants)))
        elif op in DETAILED:
            nodes.append(_detailed_node(op, next(details), operands, nodes))
            axis_count += op == "axis"
        else:
            nodes.append(_core.apply(op, operands))
        if axis_count > most_axes and len(nodes[-1].axes) > most_axes:
            raise LimitError(f"A field has at most {_core.limits['axes']} axes.")
    return nodes

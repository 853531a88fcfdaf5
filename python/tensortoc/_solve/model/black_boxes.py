"""Derivatives of black boxes that are smooth only between the user's breaks."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConvergenceError, LimitError
from tensortoc._expression.declare import axes as declare_axes
from tensortoc._expression.field import Field, apply, as_field
from tensortoc._input.order import NO_AXES, nodes_of
from tensortoc._solve.numerics.mesh import grain, with_breaks
from tensortoc._solve.numerics.tensors import Array

_MOST_CELLS = 200


class CellDerivatives:
    """Where no series gives a black box's derivative over the whole box, each cell gets a series of its own."""

    def __init__(self, breaks: Mapping[_core.Node, Array]) -> None:
        self._breaks = breaks
        self._known: dict[_core.Node, _core.Node] = {}

    def __call__(self, node: _core.Node) -> _core.Node:
        if not (self._breaks and node.has_black_box):
            return node
        calls = [own for own in _core.postorder([node]) if own.op == "external" and not own.has_unknown]
        calls = [call for call in calls if call.orders not in call.function.given]
        for call in calls:
            if call not in self._known:
                self._known[call] = call if _can_be_found(call) else self._by_cell(call)
        return _core.replaced([node], calls, [self._known[call] for call in calls])[0]

    def _by_cell(self, call: _core.Node) -> _core.Node:
        box, total = call.function, as_field(0.0)
        breaks = [with_breaks(np.array([axis.lo, axis.hi]), self._breaks.get(axis._node, [])) for axis in box.axes]
        if np.prod([len(own) - 1 for own in breaks]) > _MOST_CELLS:
            raise LimitError(
                f"The derivative of {box.name} is found on at most {_MOST_CELLS} cells between breaks. Give it, as in "
                f"toc.external(..., derivatives={{{call.orders}: ...}})."
            )
        arguments = [Field._of(own, NO_AXES) for own in call.operands]
        for cell in itertools.product(*(range(len(own) - 1) for own in breaks)):
            spans = [(own[i] + grain(own), own[i + 1] - grain(own)) for own, i in zip(breaks, cell, strict=True)]
            axes = declare_axes(**{axis.name: span for axis, span in zip(box.axes, spans, strict=True)})
            part = replace(box, identity=f"{box.identity} {spans}", axes=axes)
            inside = [np.minimum(np.maximum(own, lo), hi)._node for own, (lo, hi) in zip(arguments, spans, strict=True)]
            value = Field._of(_core.call("external", part, nodes_of(axes), call.orders, inside), NO_AXES)
            for argument, own, i in zip(arguments, breaks, cell, strict=True):
                value = apply("where", argument >= own[i], value, total) if i else value
            total = value
        return total._node


def _can_be_found(call: _core.Node) -> bool:
    try:
        _core.largest_value(call)
    except ConvergenceError:
        return False
    return True

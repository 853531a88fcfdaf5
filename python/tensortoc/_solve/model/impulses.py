"""Refuses equations that differentiate a jump. That derivative is 0, so they have lost an impulse."""

from __future__ import annotations

from collections.abc import Iterable, Sequence

from tensortoc import _core
from tensortoc._errors import TensorTocError
from tensortoc._expression import piecewise
from tensortoc._expression.field import Field

from .forms import generic
from .pieces import Box


def require_no_impulse(statements: Iterable[Field], solved: Sequence[tuple[_core.Node, _core.Node]] = ()) -> None:
    """A jump whose place depends on the unknowns shows only once each is `solved`: paired with its solution."""
    for seam in piecewise.listed(tuple(statement._seams for statement in statements)):
        if solved and not seam.node.has_unknown:
            continue
        for order in range(seam.order):
            node = seam.node.d(seam.axis, order)
            known = _core.with_unknowns([node], *zip(*solved, strict=True))[0] if solved else generic(node)
            if seam.axis in known.axes and (place := Box(known.axes).jump(known, seam.axis)) is not None:
                raise TensorTocError(_message(node, seam.axis.range[0], place))


def _message(node: _core.Node, x: str, place: float) -> str:
    found = f"{node!r} jumps at {x}={place:.10g}, and the derivative of a jump is 0"
    if node.has_unknown:
        return (
            f"{found}, so it would not be conserved there. Make it a second unknown q: for (a * u.d({x})).d({x}), "
            f"write q.d({x}), with u.d({x}) == q / a. Or smooth the jump with tanh."
        )
    return (
        f"{found}, so the impulse there would be lost. Write a narrow pulse for it, or smooth the jump with tanh. If "
        "no impulse is meant, write out the derivative of each piece."
    )

"""Refuses equations that differentiate a jump. That derivative is 0, so they have lost an impulse."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from tensortoc import _core
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Field
from tensortoc._expression.piecewise import listed
from tensortoc._solve.numerics.tensors import Array

from .forms import generic


def first_impulse(
    statements: Iterable[Field],
    solved: Sequence[tuple[_core.Node, _core.Node]] = (),
    joints: Mapping[_core.Node, Array] | None = None,
) -> str | None:
    """Jumps may lie at `joints`, which are places along each axis.

    A jump whose place depends on the unknowns shows only once each is `solved`: paired with its solution.
    """
    for seam in listed(tuple(statement._seams for statement in statements)):
        if solved and not seam.node.has_unknown:
            continue
        for order in range(seam.order):
            node = seam.node.d(seam.axis, order)
            known = _core.with_unknowns([node], *zip(*solved, strict=True))[0] if solved else generic(node)
            if seam.axis not in known.axes:
                continue
            allowed = (joints or {}).get(seam.axis, ())
            if (
                place := _core.Survey(known.axes, [known]).jump(known, known.axes.index(seam.axis), allowed)
            ) is not None:
                return _message(node, seam.axis.range[0], place)
    return None


def require_no_impulse(
    statements: Iterable[Field],
    solved: Sequence[tuple[_core.Node, _core.Node]] = (),
    joints: Mapping[_core.Node, Array] | None = None,
) -> None:
    if message := first_impulse(statements, solved, joints):
        raise TensorTocError(message)


def _message(node: _core.Node, x: str, place: float) -> str:
    return (
        f"{node!r} jumps at {x}={place:.10g}, so its derivative there is an impulse. That is solved only in an "
        f"equation, at a break: a fixed place that runs right across axis {x}. With degree=, list it in breaks=. For a "
        "jump that runs along a curve, moves with the unknown or lies in a constraint, smooth it with tanh. A file "
        "does not keep such an impulse: if the equation came from toc.load or an earlier release, declare it again."
    )

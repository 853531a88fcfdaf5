"""Refuses the impulses that no joint can balance. The derivative of a jump is 0, so they would be lost."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence

import numpy as np

from tensortoc import _core
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Field
from tensortoc._expression.piecewise import Passed, listed
from tensortoc._solve.numerics.mesh import grain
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


def _is_data(node: _core.Node) -> bool:
    return not any(call.function.axes for call in _core.unknown_calls([node]))


def _jumps_along(node: _core.Node, axis: _core.Node, order: int) -> bool:
    lower = (generic(node).d(axis, n) for n in range(order))
    return any(
        axis in own.axes and _core.Survey(own.axes, [own]).jump(own, own.axes.index(axis), ()) is not None
        for own in lower
    )


def _passed_calls(node: _core.Node) -> list[_core.Node]:
    return [call for call in _core.unknown_calls([node]) if isinstance(call.function, Passed)]


def _impulse_axes(call: _core.Node) -> set[_core.Node]:
    """The axes along which a derivative of data is an impulse, in one of its terms."""
    passed: Passed = call.function
    terms: list[tuple[_core.Node, set[_core.Node]]] = [(passed.value, set())]
    for inner in _passed_calls(passed.definition):
        strength = _core.apply("multiply", [_core.sensitivity(passed.definition, inner), inner.function.value])
        terms.append((strength, _impulse_axes(inner)))
    orders = list(zip(call.operands, call.orders, strict=True))
    found = (
        axes | {axis for axis, n in orders if (axes or _is_data(node)) and _jumps_along(node, axis, n)}
        for node, axes in terms
    )
    return max(found, key=len)


def require_lone_impulses(nodes: Sequence[_core.Node]) -> None:
    """A joint lies across one axis, and is linear in its impulse."""
    for node in nodes:
        for call in _passed_calls(node):
            passed: Passed = call.function
            require_lone_impulses([passed.definition])
            factors = _passed_calls(_core.sensitivity(node, call))
            if not (factors or _passed_calls(passed.definition) or np.count_nonzero(call.orders) > 1):
                continue
            own = _impulse_axes(call)
            others = set().union(*map(_impulse_axes, factors)) if own else set()
            if len(own | others) > 1:
                names = " and ".join(sorted(axis.range[0] for axis in own | others))
                raise TensorTocError(
                    f"The equation has impulses along {names} in one term, which make a source at a point. Only one "
                    "that is spread along a line, or with three axes over a plane, can be solved. Spread it over a "
                    "small patch with np.where, or use a narrow Gaussian."
                )
            if others:
                raise TensorTocError(
                    f"The derivative of {passed.value!r} is an impulse, and the equation is not linear in it. A power "
                    "or a function of an impulse has no meaning. Smooth the jump with tanh."
                )


def require_none_at_ends(statements: Iterable[Field], ends: Callable[[_core.Node], Sequence[float]]) -> None:
    """How much of an impulse at an end lies inside the box is not defined."""
    for seam in listed(tuple(statement._seams for statement in statements)):
        if not _is_data(seam.node) or seam.node.has_black_box:  # a black box may not be called outside the box
            continue
        for node in (generic(seam.node).d(seam.axis, order) for order in range(seam.order)):
            if seam.axis in node.axes and (places := ends(seam.axis)):
                name, *span = seam.axis.range
                k, step = node.axes.index(seam.axis), grain(np.array(span))
                for place in _core.Survey(node.axes, []).jumps_among(node, k, np.array(places), step):
                    raise TensorTocError(
                        f"{node!r} jumps at {name}={place:.10g}, so its derivative is an impulse at the very end of "
                        "the axis, neither inside nor outside. Put its strength into the condition at that end, or "
                        "move the jump a little way inside."
                    )


def _message(node: _core.Node, x: str, place: float) -> str:
    return (
        f"{node!r} jumps at {x}={place:.10g}, so its derivative there is an impulse. That is solved only in an "
        f"equation, at a break: a fixed place that runs right across axis {x}. With degree=, list it in breaks=. For a "
        "jump that runs along a curve, moves with the unknown or lies in a constraint, smooth it with tanh. A file "
        "does not keep such an impulse: if the equation came from toc.load or an earlier release, declare it again."
    )

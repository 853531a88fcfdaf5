"""Reading the equations and the unknowns that a user gives. A complex one becomes two real ones."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._checks import entries
from tensortoc._errors import ConstraintError
from tensortoc._expression.complex import ComplexEquation, is_complex_unknown, is_unknown, parts_of
from tensortoc._expression.declare import unknowns_in, with_both_parts
from tensortoc._expression.field import Condition, Field

from .sampling import sampled

_NOISE = 1e-14


def as_given(given: object, what: str) -> tuple[Field, ...]:
    """One equation or several, as a tuple."""
    equations = entries(list(given) if isinstance(given, set | frozenset) else given)
    equations = [given] if equations is None else equations
    for equation in equations:
        if not isinstance(equation, Field):
            raise TypeError(
                f"Each {what} must be an equation between fields, such as u.at(x=0) == 1, not {equation!r}."
            )
    return tuple(equations)


def _says_something(equation: Field) -> bool:
    node = equation._node
    return node.value == 0 if node.op == "constant" else node.op != "equal" or node.operands[0] != node.operands[1]


def _real_equations(equation: Field) -> list[Field]:
    if isinstance(equation.real, Condition) and all(
        own._node.op == "constant" and not own._seams for own in parts_of([equation])
    ):
        raise ConstraintError(
            f"An equation speaks of no unknown: it is always {'true' if equation.real._node.value else 'false'}. That "
            "happens to a derivative on a face at infinity. Leave it out if it is to be 0; else subtract the growing "
            "part from the unknown, and give the value of the rest."
        )
    if not equation._is_complex:
        return [equation]
    if not isinstance(equation, ComplexEquation):
        raise ConstraintError(f"{equation!r} is not an equation. Write it with ==.")
    parts, found = list(filter(_says_something, equation._parts)), unknowns_in(equation._parts)
    most = max((len(own.axes) for own in found), default=0)
    largest = [own for own in found if len(own.axes) == most]
    if len(parts) == 2 and len(largest) == 1 and all(own.whole is own for own in found):
        raise ConstraintError(
            f"An equation for {largest[0].name} is complex, but {largest[0].name} is real. Declare it with "
            "toc.unknown(..., dtype=complex)."
        )
    return parts or [equation.real]


def _without_noise(parts: Sequence[Field]) -> Sequence[Field]:
    """Data that are the rounding error of the other part's are made zero, or they would conflict at corners."""
    if len(parts) < 2 or any(own._node.op != "equal" or own._seams for own in parts):
        return parts
    calls = _core.unknown_calls(gaps := [_core.apply("subtract", own._node.operands) for own in parts])
    data = _core.replaced(gaps, calls, [_core.Node(0.0)] * len(calls))
    sizes = list(map(_core.largest_value, data))
    return [
        own._kind._of(_core.apply("equal", [gap, node]), own._axes) if 0 < size < _NOISE * max(sizes) else own
        for own, gap, node, size in zip(parts, gaps, data, sizes, strict=True)
    ]


def read_equations(given: object, what: str) -> tuple[Field, ...]:
    groups = map(_real_equations, as_given(given, what))
    return tuple(part for own in groups for part in (_without_noise(own) if what == "constraint" else own))


def with_constant_coefficient(constraint: Field) -> Field:
    """One term with a factor that has no zero, as a normal derivative may be, is divided by that factor."""
    if constraint._node.op != "equal" or len(calls := _core.unknown_calls([constraint._node])) != 1:
        return constraint
    gap = _core.apply("subtract", constraint._node.operands)
    if any(own.op == "integral" and own.has_unknown for own in _core.postorder([gap])):
        return constraint
    factor = _core.sensitivity(gap, calls[0])
    if factor.has_unknown or not factor.axes:
        return constraint
    values = sampled(Field._of(factor, constraint._axes))[0]
    if not np.isfinite(values).all() or (values * np.sign(values.flat[0])).min() <= 1e-8 * np.abs(values).max():
        return constraint
    data = _core.apply("divide", [_core.apply("negative", _core.replaced([gap], calls, [_core.Node(0.0)])), factor])
    return Condition._of(_core.apply("equal", [calls[0], data]), constraint._axes)


def read_unknowns(listed: Sequence[Field] | None, equations: Sequence[Field]) -> tuple[Field, ...]:
    """The unknowns that were listed, which must be all that the equations speak of; else their only one."""
    found = unknowns_in(equations)
    if listed is None:
        if not found:
            raise ConstraintError("Nothing here speaks of an unknown. Write constraints as in u.at(x=0) == 1.")
        if len(names := {own.whole.identity: own.whole.name for own in found}) > 1:
            raise ConstraintError(
                f"There are several unknowns ({', '.join(names.values())}). Give their order, with unknowns=[...]."
            )
        return tuple(own.field() for own in with_both_parts(found))
    if not isinstance(listed, Sequence) or not listed:
        raise TypeError("unknowns must be a list of unknowns from toc.unknown.")
    for given in listed:
        if not (is_unknown(given) or is_complex_unknown(given)):
            raise TypeError(f"unknowns must be a list of unknowns from toc.unknown, but holds {given!r}.")
    parts = {own._node.function.identity: own for own in parts_of(listed)}
    if len(parts) < len(parts_of(listed)):
        raise ConstraintError("unknowns lists one unknown twice.")
    if [own.identity for own in with_both_parts(own._node.function for own in parts.values())] != list(parts):
        raise ConstraintError("unknowns lists a part of a complex unknown. List the unknown itself.")
    for unknown in found:
        if unknown.identity not in parts:
            raise ConstraintError(f"The unknown {unknown.whole.name} is used, but is not listed in unknowns.")
    return tuple(parts.values())

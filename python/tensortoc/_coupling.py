"""Constraints between unknowns: which unknown absorbs each one.

The unknowns are put in an order. A constraint goes to the last unknown that it speaks of, and the earlier ones
become part of its data. Where that leaves one unknown with dependent constraints, a combination of them is free of
it and passes to the earlier ones.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from . import _core
from ._declare import Unknown, unknowns_in
from ._errors import ConstraintConflict, ConstraintError
from ._field import Field, as_field
from ._order import merge_all, nodes_of

_MOST_ORDERS = 720


@dataclass(frozen=True)
class Settings:
    support: dict[str, list[Field]] = field(default_factory=dict)
    blend: bool = False
    blend_width: float = 0.05
    tol: float = 1e-11


class Part(NamedTuple):
    """The constraints that one unknown absorbs. Their data may hold the unknowns of earlier parts."""

    place: int  # among the unknowns
    unknown: Field
    equations: list[Field]
    core: _core.ConstrainedExpression


def _build(unknown: Field, equations: Sequence[_core.Node], settings: Settings) -> _core.ConstrainedExpression:
    axes = [axis for axis in unknown._axes if axis.name in settings.support]
    support = [(axis._node, nodes_of(settings.support[axis.name])) for axis in axes] if equations else []
    return _core.ConstrainedExpression(
        unknown._node, equations, support, settings.blend, settings.blend_width, settings.tol
    )


def _speaks_of(equation: Field, unknown: Field) -> bool:
    return any(found.identity == unknown._node.function.identity for found in unknowns_in([equation]))


def _residual(equation: Field) -> Field:
    left, right = (Field._of(side, equation._axes) for side in equation._node.operands)
    return left - right


def _on_probes(function: _core.Node, probes: Sequence[_core.Probe]) -> _core.Node:
    for probe in probes:
        function = function.d(probe.axis, probe.order)
        if probe.integrates:
            function = _core.apply("multiply", [probe.weight, function]).integral(probe.axis, probe.lo, probe.hi)
        else:
            function = function.at(probe.axis, probe.lo)
    return function


def _terms(equation: Field, unknown: Field) -> tuple[dict[_core.Node, float], _core.Node]:
    """`left - right` as coefficients of restrictions and integrals of unknown functions, and the rest."""
    terms, rest = {}, _residual(equation)._node
    for function in (found.field()._node for found in unknowns_in([equation]) if found.axes):
        try:
            constraint = _core.Constraint(equation._node, function)
        except ConstraintError:
            if function == unknown._node:
                raise
            continue  # it can only be data, as w(x) is in u.at(y=0) == w
        for coefficient, probes in constraint.terms:
            terms[_on_probes(function, probes)] = -coefficient if constraint.flipped else coefficient
        (rest,) = _core.with_unknowns([rest], [function], [_core.Node(0.0)])
    return terms, rest


def _reduced(equations: list[Field], unknown: Field) -> tuple[list[Field], list[Field]]:
    """The equations whose parts in the unknown are independent, and the combinations that are free of it."""
    if sum(1 for found in unknowns_in(equations) if found.axes) < 2:
        return equations, []
    rows, rests = zip(*(_terms(equation, unknown) for equation in equations), strict=True)
    axes = merge_all(equation._axes for equation in equations)
    keys = [Field._of(node, axes) for node in dict.fromkeys(node for row in rows for node in row)]
    own = np.array([_speaks_of(key, unknown) for key in keys])
    matrix = np.array([[row.get(key._node, 0.0) for key in keys] for row in rows])
    sizes = np.abs(matrix[:, own]).max(axis=1)
    matrix /= sizes[:, np.newaxis]

    kept: list[int] = []
    passed = []
    for i in sorted(range(len(equations)), key=lambda i: len(unknowns_in([equations[i]]))):
        weights = np.zeros(len(equations))
        weights[i], weights[kept] = 1, -np.linalg.lstsq(matrix[kept][:, own].T, matrix[i, own])[0]
        weights[np.abs(weights) < 1e-14] = 0
        row = weights @ matrix
        row[np.abs(row) <= 1e-12 * (np.abs(weights) @ np.abs(matrix))] = 0
        if row[own].any():
            kept.append(i)
        elif not row.any():
            raise ConstraintError(f"The constraint {equations[i]!r} is dependent on the others. Remove one of them.")
        else:
            left = sum((c * key for c, key in zip(row, keys, strict=True) if c), as_field(0))
            rest = sum(c * Field._of(node, axes) for c, node in zip(weights / sizes, rests, strict=True) if c)
            passed.append(left == -rest)
    return [equations[i] for i in sorted(kept)], passed


def _generic(unknown: Field, seed: int) -> _core.Node:
    """A smooth function with no symmetry: constraints that agree for it agree for any."""
    rates = np.random.default_rng(seed).uniform(0.5, 1.5, len(unknown._axes) + 1)
    phase = sum(
        (r * (x - x.lo) / (x.hi - x.lo) for r, x in zip(rates, unknown._axes, strict=False)), as_field(rates[-1])
    )
    return as_field(np.sin(phase))._node


def _in_order(
    equations: Sequence[Field], unknowns: Sequence[Field], order: Sequence[int], settings: Settings
) -> list[Part]:
    parts: list[Part] = []
    left = list(equations)
    for place in reversed(order):
        unknown = unknowns[place]
        own = [equation for equation in left if unknown._axes and _speaks_of(equation, unknown)]
        left = [equation for equation in left if not any(equation is taken for taken in own)]
        own, passed = _reduced(own, unknown)
        left += passed
        parts.insert(0, Part(place, unknown, own, _build(unknown, nodes_of(own), settings)))
    if left:
        raise ConstraintError(f"The constraint {left[0]!r} speaks of no unknown function.")
    _check_agreement(parts, settings)
    return parts


def _check_agreement(parts: Sequence[Part], settings: Settings) -> None:
    """Data that holds earlier unknowns must agree at the corners for every choice of their free functions.

    Unknown numbers stay as symbols: the data need only agree for the values that they turn out to have.
    """
    done: list[_core.Node] = []
    values: list[_core.Node] = []
    if not any(unknown.axes for part in parts for unknown in _earlier(part)):
        return
    for part in (part for part in parts if part.unknown._axes):
        core = part.core
        if _earlier(part):
            equations = _core.with_unknowns(nodes_of(part.equations), done, values)
            core = _build(part.unknown, equations, Settings(settings.support, tol=settings.tol))
        done.append(part.unknown._node)
        values.append(core(_generic(part.unknown, part.place)))


def check_numbers(parts: Sequence[Part], free: Sequence[_core.Node], settings: Settings) -> None:
    """Data that holds unknown numbers must agree at the corners for the values that they are given."""
    numbers = [part for part in parts if not part.unknown._axes]
    if not numbers:
        return
    nodes, values = nodes_of(part.unknown for part in numbers), [free[part.place] for part in numbers]
    for part in parts:
        if _earlier(part):
            _build(
                part.unknown,
                _core.with_unknowns(nodes_of(part.equations), nodes, values),
                replace(settings, blend=False),
            )


def _earlier(part: Part) -> list[Unknown]:
    return [found for found in unknowns_in(part.equations) if found.identity != part.unknown._node.function.identity]


def _orders(unknowns: Sequence[Field]) -> Iterator[tuple[int, ...]]:
    """Unknown numbers come first, then the functions in each order; those with more axes can absorb more."""
    places = sorted(range(len(unknowns)), key=lambda place: len(unknowns[place]._axes))
    numbers = tuple(place for place in places if not unknowns[place]._axes)
    for order in itertools.islice(itertools.permutations(places[len(numbers) :]), _MOST_ORDERS):
        yield numbers + order


def embed(equations: Sequence[Field], unknowns: Sequence[Field], settings: Settings) -> list[Part]:
    """One part for each unknown, each after those that its data holds."""
    if len(unknowns) == 1:
        return [Part(0, unknowns[0], list(equations), _build(unknowns[0], nodes_of(equations), settings))]
    coupled = [e for e in equations if sum(1 for found in unknowns_in([e]) if found.axes) > 1]
    failures: list[tuple[tuple[int, ...], ConstraintError]] = []
    for order in _orders(unknowns):
        try:
            return _in_order(equations, unknowns, order, settings)
        except ConstraintError as error:
            if not coupled:
                raise
            failures.append((order, error))
    reasons = {str(error).splitlines()[0]: order for order, error in reversed(failures)}
    if len(reasons) == 1 and not isinstance(failures[0][1], ConstraintConflict):
        raise failures[0][1]
    lines = [f"\n  with {unknowns[order[-1]]!r} last: {reason}" for reason, order in list(reasons.items())[:4]]
    kinds = {type(error) for _, error in failures}
    raise (kinds.pop() if len(kinds) == 1 else ConstraintError)(
        f"No choice of the unknown that absorbs {', '.join(map(repr, coupled[:3]))} lets all constraints hold for "
        f"every free function:{''.join(lines)}\nCorrect the data, or give solve the condition as an equation."
    )


def lift(parts: Sequence[Part], free: Sequence[_core.Node], *, with_data: bool = True) -> list[_core.Node]:
    """The constrained unknowns for these free functions, both in the order of the unknowns.

    A free function may itself be an unknown, which then stays in the result as a symbol.
    """
    done: list[_core.Node] = []
    values: list[_core.Node] = []
    for part in parts:
        interpolant = part.core.interpolant
        data = _core.with_unknowns([interpolant], done, values)[0] if interpolant.has_unknown else interpolant
        if not with_data:
            zeros = [_core.Node(0.0)] * len(done)
            constant = _core.with_unknowns([interpolant], done, zeros)[0] if interpolant.has_unknown else interpolant
            data = _core.Node(0.0) if constant == data else _core.apply("subtract", [data, constant])
        projected = part.core.project(free[part.place])
        terms = [term for term in (data, projected) if term != _core.Node(0.0)]
        values.append(_core.apply("add", terms) if len(terms) == 2 else terms[0] if terms else projected)
        done.append(part.unknown._node)
    return [value for _, value in sorted(zip((part.place for part in parts), values, strict=True), key=lambda p: p[0])]


def violations(equations: Sequence[Field], unknowns: Sequence[Field], values: Sequence[_core.Node]) -> list[float]:
    """The largest gap in each equation over a fixed sample of its face."""
    gaps = _core.with_unknowns([_residual(equation)._node for equation in equations], nodes_of(unknowns), values)
    return [_core.largest_value(gap) for gap in gaps]

"""Bounds that hold together with the equalities, for every free function.

Clipping keeps the conditions on faces. It does not keep one that spans the box, as an integral does. That one is
restored by a weighted mean with a fixed function, which keeps all the rest, and misses it on the other side.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConstraintConflict, ConstraintError, ConvergenceError
from tensortoc._expression.complex import is_part
from tensortoc._expression.declare import unknowns_in
from tensortoc._expression.field import Field, apply, as_field
from tensortoc._input.order import merge, names_of, nodes_of

from .clipping import Clip, refusal
from .embedding import Settings, embed
from .sampling import sampled, size_of

_PUSHES = 4.0 ** np.arange(-1, 8)  # of the bounds' size, by which a function is pushed toward them
_ACROSS = 41  # places along each axis that a spanning condition keeps
_ROUNDING = 1e-14


def is_bound(constraint: Field) -> bool:
    return constraint._node.op in ("less", "less_equal") and constraint._node.has_unknown


def violation(bound: Field, unknowns: Sequence[Field], nodes: Sequence[_core.Node]) -> float:
    """How far the functions break the bound, over a grid."""
    (gap,) = _core.with_unknowns([_core.apply("subtract", bound._node.operands)], nodes_of(unknowns), nodes)
    return float(np.maximum(sampled(Field._of(gap, bound._axes))[0].max(), 0.0))


def _spanning(equalities: Sequence[Field], unknown: Field, slack: float) -> list[Field]:
    """The integrals, the derivatives at points, and those that tie values together other than as a period does."""
    read = [_core.Constraint(own._node, unknown._node) for own in equalities]
    tied = {probe.lo for own in read if own.on_face and len(own.terms) > 1 for _, (probe,) in own.terms}

    def spans(own: _core.Constraint) -> bool:
        probes = [probe for _, each in own.terms for probe in each]
        if any(probe.integrates for probe in probes):
            return True
        if not own.on_face:
            return len(own.terms) > 1 or any(probe.order or probe.lo in tied for probe in probes)
        periodic = len(probes) == 2 and own.terms[0][0] == -own.terms[1][0] and _core.largest_value(own.data) <= slack
        return len(probes) > 1 and not any(probe.order for probe in probes) and not periodic

    return [equality for equality, own in zip(equalities, read, strict=True) if spans(own)]


class Bounded:
    """Takes a function that meets the equalities of one unknown to one that meets its bounds too."""

    def __init__(
        self, unknown: Field, bounds: Sequence[Field], equalities: Sequence[Field], settings: Settings
    ) -> None:
        self._unknown, whole = unknown, embed(equalities, [unknown], settings).parts[0]
        typical = self._field(whole.interpolant)
        self._spanning = _spanning(equalities, unknown, max(settings.tol * size_of(typical, _ACROSS), _ROUNDING))
        if len(self._spanning) > 1:
            raise refusal(unknown, "more than one integral, derivative at a point, or tie between values")
        local = [own for own in equalities if not any(own is other for other in self._spanning)]
        part = embed(local, [unknown], settings).parts[0] if self._spanning else whole
        self._clip, self._anchors = Clip(unknown, bounds, part, typical, settings.tol), list[tuple[Field, Field]]()
        if self._spanning:
            wave = apply(
                "exp", sum((0.7 * (axis - axis.lo) / (axis.hi - axis.lo) for axis in unknown.axes), as_field(0.0))
            )
            pushes = [
                self._field(part.project(as_field(1.0)._node)),
                self._field(part.project(wave._node)) - self._field(whole.project(wave._node)),
            ]
            self._grain = _ROUNDING * size_of(
                self._miss(typical + self._clip.size * wave) - self._miss(typical), _ACROSS
            )
            self._anchors = [self._anchor(typical, pushes, side) for side in (1, -1)]
        self._require_kept(part, whole)

    def _field(self, node: _core.Node) -> Field:
        return Field._of(node, self._unknown._axes)

    def _miss(self, f: Field) -> Field:
        (equality,) = self._spanning
        residual = _core.apply("subtract", equality._node.operands)
        return Field._of(_core.with_unknowns([residual], [self._unknown._node], [f._node])[0], equality._axes)

    def _anchor(self, typical: Field, pushes: Sequence[Field], side: int) -> tuple[Field, Field]:
        """A function that misses on that side, and its miss. The mildest is passed over, for it leaves little room."""
        for push in (sign * own / size for own in pushes if (size := size_of(own, _ACROSS)) for sign in (side, -side)):
            found, last = [], -np.inf
            for strength in (_PUSHES * self._clip.size).tolist():
                miss = self._miss(self._clip(pushed := typical + strength * push, plain=True))
                try:
                    misses = side * sampled(miss, _ACROSS)[0]
                except ConvergenceError:  # it is too steep
                    break
                if misses.mean() < last:  # this way leads further off
                    break
                last = misses.mean()
                if misses.min() > -100 * self._grain and misses.max() > 1e6 * self._grain:
                    found.append((self._clip(pushed), miss))
                if len(found) == 2:
                    break
            if found:
                return found[-1]
        raise ConstraintConflict(
            f"{self._spanning[0]!r} breaks the bounds of {self._unknown!r}, or leaves no room inside them."
        )

    def _require_kept(self, part: _core.ConstrainedExpression, whole: _core.ConstrainedExpression) -> None:
        """Bounds that meet, for instance, leave no room for a slope."""
        for level in (-1.3, 1.7):
            before = whole(as_field(level * self._clip.size)._node)
            after = self(before)
            for own in part.declared:
                lengths = [(axis.hi - axis.lo) for axis in self._unknown.axes]
                unit = sum(
                    abs(c) * max(max(1 / n, n) for n in lengths) ** sum(p.order + p.integrates for p in probes)
                    for c, probes in own.terms
                )
                gap = _core.largest_value(_core.apply("subtract", [own.apply(after), own.apply(before)]))
                if not gap <= 1e-6 * unit * (self._clip.size + size_of(self._field(before), _ACROSS)):
                    raise ConstraintConflict(
                        f"The bounds of {self._unknown!r} leave no room for the condition on {own.label}."
                    )

    def __call__(self, node: _core.Node) -> _core.Node:
        f = self._clip(given := self._field(node))
        if not self._anchors:
            return f._node
        miss = self._miss(self._clip(given, plain=True))
        anchor, opposite = (apply("where", miss < 0, *both) for both in zip(*self._anchors, strict=True))
        acts = (abs(miss) > self._grain) & (miss * opposite < 0)
        return apply("where", acts, self._clip.cut(f + miss / (miss - opposite) * (anchor - f)), f)._node


def read_bounds(
    bounds: Sequence[Field], unknowns: Sequence[Field], equalities: Sequence[Field], settings: Settings
) -> list[Bounded | None]:
    """For each unknown."""
    owned: list[list[Field]] = [[] for _ in unknowns]
    for bound in bounds:
        sides, nodes = bound._node.operands, [own._node for own in unknowns]
        owners = [nodes.index(own) for own, other in (sides, sides[::-1]) if own in nodes and not other.has_unknown]
        if bound._node.op == "less" or not owners:
            raise ConstraintError(
                f"The inequality {bound!r} is not an equation, and not a bound. Write it with ==, or as u >= lo or "
                "u <= hi, with the unknown alone on one side."
            )
        if len(merge(unknowns[owners[0]]._axes, bound._axes)) > len(unknowns[owners[0]]._axes):
            raise ConstraintError(f"The bound {bound!r} has other axes than {names_of(unknowns[owners[0]]._axes)}.")
        owned[owners[0]].append(bound)
    found: list[Bounded | None] = []
    for unknown, own in zip(unknowns, owned, strict=True):
        identity = unknown._node.function.identity
        held = [c for c in equalities if identity in [other.identity for other in unknowns_in([c])]]
        if own and (len(unknowns_in(held)) > 1 or is_part(unknown)):
            raise ConstraintError(
                f"{unknown!r} cannot have bounds, since it is complex, or a constraint ties it to another unknown."
            )
        found.append(Bounded(unknown, own, held, settings) if own else None)
    return found

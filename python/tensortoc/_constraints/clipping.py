"""Clipping a function to its bounds, without breaking the conditions on its faces.

A function f that meets the equalities is clipped smoothly: near a bound, over a width that falls to zero where values
are given, so that those stay as they are. The width is flat where a slope of zero is given, and the same at the ends of
a periodic axis. Other conditions on derivatives are then restored by a correction that is 0 on their faces, and is
squeezed into the room that the bounds leave.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConstraintError
from tensortoc._expression.field import Axis, Field, apply, as_field
from tensortoc._expression.sparse import total

from .embedding import Settings, embed
from .sampling import require_none, sampled, size_of

_SOFTNESS = 0.1  # of the distance between the bounds, or from the one bound to the data
_REACH = 0.25  # of an axis: how far from a given value the width falls
_LEAST_ROOM = 1e-30  # it avoids 0 / 0
_HIGHEST_RESTORED = 2  # the squeezed correction agrees with the whole one to this order


def refusal(unknown: Field, what: str) -> ConstraintError:
    return ConstraintError(
        f"The bounds of {unknown!r} cannot be combined with {what}. Penalise one of them in the loss."
    )


def _tightest(bounds: Sequence[Field], op: str, idle: float) -> Field | None:
    kept = [own for own in bounds if not (own._node.op == "constant" and own._node.value == idle)]
    for own in kept:
        if not np.isfinite(sampled(own)[0]).all():
            raise ConstraintError(f"The bound {own!r} is not finite everywhere in the box.")
    return reduce(partial(apply, op), kept) if kept else None


def _above(z: Field, width: Field, *, plain: bool) -> tuple[Field, Field]:
    """A smooth max(z, 0), with no cancellation below 0 unless it is `plain`; and the sum of that for z and for -z."""
    root = apply("hypot", z, width)
    return (root + z) / 2 if plain else apply("where", z < 0, width * (width / (2 * (root - z))), (root + z) / 2), root


class _Face(NamedTuple):
    """A constraint on one axis, read at its places."""

    constraint: _core.Constraint
    probes: list[tuple[float, float, int]]  # each coefficient, place and order

    @property
    def places(self) -> set[float]:
        return {place for _, place, _ in self.probes}

    @property
    def order(self) -> int:
        return max(order for *_, order in self.probes)


class Clip:
    """`part` holds the conditions on the unknown's faces, and `typical` meets all its equalities."""

    def __init__(
        self, unknown: Field, bounds: Sequence[Field], part: _core.ConstrainedExpression, typical: Field, tol: float
    ) -> None:
        self._unknown, self._axes = unknown, unknown._axes
        lower, upper = (
            [self._field(own._node.operands[k]) for own in bounds if own._node.operands[1 - k] == unknown._node]
            for k in (0, 1)
        )
        self._lo, self._hi = lo, hi = _tightest(lower, "maximum", -np.inf), _tightest(upper, "minimum", np.inf)
        self._sides = [own for own in (lo, hi) if own is not None]
        self._slack = tol * max(map(size_of, [typical, *self._sides]))
        if lo is not None and hi is not None:
            require_none(lo > hi, f"The bounds of {unknown!r} cross")
        ends = [*self._sides, typical, typical]
        self.size = size_of(ends[1] - ends[0]) or 1.0
        self._width, self._restored = as_field(_SOFTNESS * self.size), list[tuple[Field, _core.Constraint]]()
        for k, axis in enumerate(self._axes if self._sides else ()):
            faces = [_Face(own, [(c, at.lo, at.order) for c, (at,) in own.terms]) for own in part.on_axis(k)]
            self._read(axis, faces, self._field(part.interpolant))

    def _field(self, node: _core.Node) -> Field:
        return Field._of(node, self._axes)

    def _is_kept(self, face: _Face, faces: Sequence[_Face]) -> bool:
        """Whether a condition holds for any function of the unknown and the bounds, once it holds for each of them."""
        nodes = [face.constraint.data, *(face.constraint.apply(own._node) for own in self._sides)]
        if any(size_of(self._field(node)) > self._slack for node in nodes):
            return False
        if len(face.probes) == 1:
            return face.order == 1
        lower = [own for own in faces if own.places == face.places and own.order == face.order - 1]
        (a, _, m), (b, _, n), *others = face.probes
        return not others and a == -b and m == n and (m == 0 or any(self._is_kept(own, faces) for own in lower))

    def _read(self, axis: Axis, faces: Sequence[_Face], interpolant: Field) -> None:
        given = {place for own in faces if len(own.probes) == 1 and not own.order for place in own.places}
        places = {place for own in faces for place in own.places}
        for place in given:
            order = max(own.order for own in faces if place in own.places)
            reach = min([_REACH * (axis.hi - axis.lo), *(abs(place - other) for other in places - {place})])
            square = ((axis - place) / reach) ** 2
            self._width = self._width * apply("where", square < 1, 1 - (1 - square) ** 6, 1.0) ** (order // 2 + 1)
            self._require_within(
                interpolant, axis, place, {own.order for own in faces if own.places <= given and place in own.places}
            )
        rest = [own for own in faces if not own.places <= given]
        if all(self._is_kept(own, faces) and not own.places & given for own in rest):
            return
        if self._restored:
            raise refusal(self._unknown, "Robin conditions, or slopes other than 0, along more than one axis")
        for own in rest:
            if own.order > _HIGHEST_RESTORED or (not own.order and not self._is_kept(own, faces)):
                raise refusal(self._unknown, f"the condition on {own.constraint.label}")
        kept = [own for own in faces if own.order]
        equations = [Field._of(own.constraint.apply(self._unknown._node), self._axes) == 0 for own in kept]
        equations += [self._unknown.at(**{axis.name: place}) == 0 for place in sorted(places)]
        switching = embed(equations, [self._unknown], Settings()).parts[0].switching(axis._node)
        self._restored = [(self._field(node), own.constraint) for node, own in zip(switching, kept, strict=False)]

    def _require_within(self, interpolant: Field, axis: Axis, place: float, orders: set[int]) -> None:
        """Where a value lies on a bound, the first derivative that differs from the bound's must lead inward."""
        at, length = {axis.name: place}, axis.hi - axis.lo
        inward = [side for side, end in ((1, axis.hi), (-1, axis.lo)) if place != end]
        for sign, bound in ((1, self._lo), (-1, self._hi)):
            if bound is None:
                continue
            room, words = (
                sign * (interpolant - bound),
                f"bound {self._unknown!r} {'>=' if sign > 0 else '<='} {bound!r}",
            )
            require_none(room.at(**at) < -self._slack, f"The value given at {axis.name}={place:g} breaks the {words}")
            touches = room.at(**at) <= self._slack
            for order in range(1, max(orders) + 1):
                if order not in orders and size_of(touches):
                    raise refusal(
                        self._unknown,
                        f"a value on a bound at {axis.name}={place:g}, with a gap in the orders given there",
                    )
                rise, what = room.d(axis, order).at(**at) * length**order, "slope" if order == 1 else "derivative"
                for side in inward:
                    require_none(
                        touches & (side**order * rise < -1e3 * self._slack),
                        f"The {what} given at {axis.name}={place:g} leads across the {words}",
                    )
                touches = touches & (abs(rise) <= 1e3 * self._slack)

    def cut(self, f: Field) -> Field:
        f = f if self._lo is None else apply("maximum", f, self._lo)
        return f if self._hi is None else apply("minimum", f, self._hi)

    def __call__(self, f: Field, *, plain: bool = False) -> Field:
        """The `plain` form is the same to rounding. It suits an integral, since rounding flips no switch in it."""
        lo, hi, width, above = self._lo, self._hi, self._width, partial(_above, width=self._width, plain=plain)
        if lo is not None and hi is not None:
            (first, a), (second, b) = above(f - lo), above(f - hi)
            share, rest = (first + second) / (a + b), (above(lo - f)[0] + above(hi - f)[0]) / (a + b)
            soft, room = lo + (hi - lo) * share, (hi - lo) * share * rest
        elif lo is not None:
            soft = lo + (room := above(f - lo)[0])
        elif hi is not None:
            soft = hi - (room := above(hi - f)[0])
        else:
            return f
        if self._restored:
            stage = (soft if plain else apply("where", width > 0, soft, f))._node
            step = total(own * (self._field(c.data) - self._field(c.apply(stage))) for own, c in self._restored)
            soft = soft + step * (room / apply("hypot", apply("hypot", room, _LEAST_ROOM * self.size), step))
        return soft if plain else self.cut(apply("where", width > 0, soft, f))

"""Clipping a function to its bounds, without breaking the conditions on its faces.

A function f that meets the equalities is clipped smoothly: near a bound, over a width that falls to zero where values
are given, so that those stay as they are. The width is flat where a slope of zero is given, and the same at the ends of
a periodic axis. Other conditions on derivatives are then restored by a correction that is 0 on their faces, and is
squeezed into the room that the bounds leave.
"""

from __future__ import annotations

from collections.abc import Sequence, Set
from functools import partial, reduce
from operator import mul
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConstraintError
from tensortoc._expression.field import Axis, Field, apply, as_field
from tensortoc._expression.sparse import total
from tensortoc._input.order import NO_AXES

from .sampling import require_none, sampled, size_of

_SOFTNESS = 0.1  # of the distance between the bounds, or from the one bound to the data
_REACH = 0.25  # of an axis: how far from a given value the width falls
_NOISE = 1e-14  # data this near a bound everywhere give no scale
_WHOLE = 2.0**100  # a rounding error times this is a whole number
_LEAST_ROOM = 1e-18  # it avoids 0 / 0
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


def _bump(axis: Axis, place: float, others: set[float]) -> Field:
    """It falls smoothly from 1 at the place to 0 before the others."""
    reach = min([_REACH * (axis.hi - axis.lo), *(abs(place - other) for other in others - {place})])
    square = ((axis - place) / reach) ** 2
    return apply("where", square < 1, (1 - square) ** 6, 0.0)


def _switching(axis: Axis, faces: Sequence[_Face], places: set[float]) -> list[tuple[Field, _core.Constraint]]:
    """For each condition on a derivative, a function that gives 1 in it alone, and is exactly 0 at the places."""
    sloped, length = [own.constraint for own in faces if own.order], axis.hi - axis.lo
    zeros = reduce(mul, ((axis - place) / length for place in sorted(places)))
    basis = [
        zeros * ((2 * axis - axis.lo - axis.hi) / length) ** k
        for k in range(len(places) * max(own.order for own in faces))
    ]
    matrix = np.array([[float(Field._of(own.apply(b._node), NO_AXES)) for b in basis] for own in sloped])
    sizes = np.abs(matrix).max(axis=1)
    weights = (np.linalg.pinv(matrix / sizes[:, np.newaxis]) / sizes).T.tolist()
    return [(total(map(mul, basis, row)), own) for row, own in zip(weights, sloped, strict=True)]


class Clip:
    """`part` holds the conditions on faces and the values at points. `typical` meets all the equalities."""

    def __init__(
        self, unknown: Field, bounds: Sequence[Field], part: _core.ConstrainedExpression, typical: Field, tol: float
    ) -> None:
        self._unknown, self._axes, self._tol, self._typical = unknown, unknown._axes, tol, typical
        lower, upper = (
            [self._field(own._node.operands[k]) for own in bounds if own._node.operands[1 - k] == unknown._node]
            for k in (0, 1)
        )
        self._lo, self._hi = lo, hi = _tightest(lower, "maximum", -np.inf), _tightest(upper, "minimum", np.inf)
        self._sides = [(sign, own) for sign, own in ((1, lo), (-1, hi)) if own is not None]
        distance = min((size_of(typical - own) for _, own in self._sides), default=0.0)
        self.size = distance if distance > _NOISE else 1.0
        if lo is not None and hi is not None:
            require_none(lo > hi, f"The bounds of {unknown!r} cross")
            self.size = min(4 * self.size, size_of(hi - lo) or 1.0)
        self._width, self._restored = as_field(_SOFTNESS * self.size), list[list[tuple[Field, _core.Constraint]]]()
        self._touches = False  # whether a given value lies on a bound
        faces = [
            [_Face(own, [(c, at.lo, at.order) for c, (at,) in own.terms]) for own in part.on_axis(k)]
            for k in range(len(self._axes))
        ]
        self._sloped = any(own.order for along in faces for own in along)
        points = [[at.lo for at in own.terms[0][1]] for own in part.declared if not own.on_face]
        places = [
            {at for own in along for at in own.places} | {own[k] for own in points} for k, along in enumerate(faces)
        ]
        for point in points:
            self._require_within(dict(zip((axis.name for axis in self._axes), point, strict=True)))
            self._width = self._width * (1 - reduce(mul, map(_bump, self._axes, point, places)))
        for axis, along, own in zip(self._axes, faces, places, strict=True):
            self._read(axis, along, own)

    def _field(self, node: _core.Node) -> Field:
        return Field._of(node, self._axes)

    def _is_kept(self, face: _Face, faces: Sequence[_Face]) -> bool:
        """Whether a condition holds for any function of the unknown and the bounds, once it holds for each of them."""
        gaps = [
            (face.constraint.data, self.size),
            *((face.constraint.apply(own._node), size_of(own)) for _, own in self._sides),
        ]
        if any(size_of(self._field(node)) > self._tol * size for node, size in gaps):
            return False
        if len(face.probes) == 1:
            return face.order == 1
        lower = [own for own in faces if own.places == face.places and own.order == face.order - 1]
        (a, _, m), (b, _, n), *others = face.probes
        return not others and a == -b and m == n and (m == 0 or any(self._is_kept(own, faces) for own in lower))

    def _read(self, axis: Axis, faces: Sequence[_Face], places: set[float]) -> None:
        given = {place for own in faces if len(own.probes) == 1 and not own.order for place in own.places}
        for place in sorted(given):
            order = max(own.order for own in faces if place in own.places)
            self._width = self._width * (1 - _bump(axis, place, places)) ** (order // 2 + 1)
            orders = {own.order for own in faces if own.places <= given and place in own.places}
            self._require_within({axis.name: place}, axis, orders)
        rest = [own for own in faces if not own.places <= given]
        if not self._sides or all(self._is_kept(own, faces) and not own.places & given for own in rest):
            return
        if len(self._restored) == 2:
            raise refusal(self._unknown, "Robin conditions, or slopes other than 0, along more than two axes")
        for own in rest:
            if own.order > _HIGHEST_RESTORED or (not own.order and not self._is_kept(own, faces)):
                raise refusal(self._unknown, f"the condition on {own.constraint.label}")
        for place in (
            sorted({place for own in rest if own.order for place in own.places} - given)
            if len(self._sides) == 2
            else ()
        ):
            pinched = (self._sides[1][1] - self._sides[0][1]).at(**{axis.name: place}) <= self._tol * self.size
            require_none(pinched, f"The bounds meet at {axis.name}={place:g}, and leave no room for a derivative there")
        self._restored.append(_switching(axis, faces, places))

    def _require_within(self, at: dict[str, float], axis: Axis | None = None, orders: Set[int] = frozenset()) -> None:
        """Where a value lies on a bound, the first derivative that differs from the bound's must lead inward."""
        where = ", ".join(f"{name}={place:g}" for name, place in at.items())
        for sign, bound in self._sides:
            room, words = (
                sign * (self._typical - bound),
                f"bound {self._unknown!r} {'>=' if sign > 0 else '<='} {bound!r}",
            )
            slack = self._tol * max(size_of(self._typical), size_of(bound), self.size)
            require_none(room.at(**at) < -slack, f"The value given at {where} breaks the {words}")
            touches = room.at(**at) <= slack
            self._touches |= bool(size_of(touches))
            for order in sorted(orders - {0}) if axis is not None else ():
                assert axis is not None
                rise = room.d(axis, order).at(**at) * (axis.hi - axis.lo) ** order
                if not orders >= set(range(order)) and size_of(touches & (abs(rise) > 1e3 * slack)):
                    raise refusal(self._unknown, f"a value on a bound at {where}, with a gap in the orders given there")
                for side in (side for side, end in ((1, axis.hi), (-1, axis.lo)) if at[axis.name] != end):
                    what = "slope" if order == 1 else "derivative"
                    require_none(
                        touches & (side**order * rise < -1e3 * slack),
                        f"The {what} given at {where} leads across the {words}",
                    )
                touches = touches & (abs(rise) <= 1e3 * slack)

    def cut(self, f: Field) -> Field:
        f = f if self._lo is None else apply("maximum", f, self._lo)
        return f if self._hi is None else apply("minimum", f, self._hi)

    def _nudged(self, f: Field) -> Field:
        """Where a given value misses its bound by rounding, it is moved by a step that has no slope of its own."""
        for sign, bound in self._sides if self._touches and self._sloped else ():
            beyond = apply("where", self._width > 0, 0.0, apply("maximum", sign * (bound - f), 0.0))
            f = f + apply("ceil", beyond * _WHOLE) * (sign / _WHOLE)
        return f

    def __call__(self, f: Field, *, plain: bool = False) -> Field:
        """The `plain` form is the same to rounding. It suits an integral, since rounding flips no switch in it."""
        lo, hi, width, above = self._lo, self._hi, self._width, partial(_above, width=self._width, plain=plain)
        if lo is not None and hi is not None:
            (first, a), (second, b) = above(f - lo), above(f - hi)
            rooms = [(hi - lo) * (own / (a + b)) for own in (first + second, above(lo - f)[0] + above(hi - f)[0])]
        elif self._sides:
            rooms = [above(sign * (f - bound))[0] for sign, bound in self._sides]
        else:
            return f
        sign, bound = self._sides[0]
        soft = bound + sign * rooms[0]
        # A second axis' correction disturbs the first's conditions, but not on its own faces, so that can be mended.
        for along in [*self._restored, *self._restored[:-1]]:
            gap = (f - soft if plain else apply("where", width > 0, f - soft, 0.0))._node
            step = total(own * self._field(c.apply(gap)) for own, c in along)
            least = _LEAST_ROOM * self.size
            room = rooms[0] if len(rooms) == 1 else rooms[0] * (rooms[1] / (rooms[0] + rooms[1] + least))
            change = step / apply("hypot", 1.0, step / apply("hypot", room / 2, least))
            soft, rooms = (
                soft + change,
                [own + side * change for own, (side, _) in zip(rooms, self._sides, strict=True)],
            )
        return soft if plain else self.cut(apply("where", width > 0, soft, self._nudged(f)))

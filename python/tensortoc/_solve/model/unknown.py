"""An unknown of a problem, with the constraints that its basis meets."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from dataclasses import replace

from tensortoc import _core
from tensortoc._constraints.embedding import Settings, embed
from tensortoc._errors import ConstraintConflict
from tensortoc._expression.field import Field

_UNCHANGED = 1e-9  # a relative gap in a constraint that rounding can explain, also in a derivative


class Unknown:
    """An unknown, with the constraints on its faces that speak of it alone. Its basis and interpolant meet those."""

    def __init__(
        self, field: Field, places: tuple[int, ...], own: Sequence[Field], settings: Settings, stated: bool
    ) -> None:
        self.field, self.places, self.name = field, places, repr(field)
        self._own = own
        self.conflicting = False  # whether its constraints disagree at a corner, and are to hold as they stand
        self.core = core = self._embedded(own, settings, stated) if own else None
        self.interpolant = core.interpolant if core else _core.Node(0.0)
        self.constraints = {k: core.on_axis(j) if core else [] for j, k in enumerate(places)}
        self.pivots = {k: core.powers(j) if core else [] for j, k in enumerate(places)}
        self.opaque = self.interpolant.has_black_box
        self._calls: dict[_core.Node, _core.Node] = {}

    def _embedded(self, own: Sequence[Field], settings: Settings, stated: bool) -> _core.ConstrainedExpression:
        """A conflict that involves a derivative is only a weak singularity. One between values needs `blend`."""
        try:
            return embed(own, [self.field], replace(settings, blend=settings.blend and not stated)).parts[0]
        except ConstraintConflict:
            if not stated:
                raise
        values = [c for c in own if not any(any(call.orders) for call in _core.unknown_calls([c._node]))]
        if values:
            embed(values, [self.field], settings)
        self.conflicting = True
        return embed(own, [self.field], replace(settings, blend=False, tol=sys.float_info.max)).parts[0]

    def changed(self, solution: _core.Node) -> list[tuple[Field, float]]:
        """The constraints whose data a blend has changed, each with the solution's largest violation of it."""
        if self.core is None or not self.core.blended:
            return []
        size, found = _core.largest_value(solution), []
        for given, stated in zip(self._own, self.core.declared, strict=True):
            gap = _core.apply("subtract", [stated.apply(solution), stated.data])
            worst = max(
                _core.largest_value(gap),
                *(_core.largest_value(gap.at(a, end)) for a in gap.axes for end in a.range[1:]),
                0.0,
            )
            if worst > _UNCHANGED * max(size, _core.largest_value(stated.data)):
                found.append((given, worst))
        return found

    def at_ends(self, k: int) -> bool:
        """Whether each of its constraints along an axis looks at one end only."""
        places = [{(p.lo, p.hi if p.integrates else p.lo) for _, (p,) in c.terms} for c in self.constraints[k]]
        axis = self.field._axes[self.places.index(k)]
        return all(own in ({(axis.lo, axis.lo)}, {(axis.hi, axis.hi)}) for own in places)

    def of_interpolant(self, call: _core.Node) -> _core.Node:
        if call not in self._calls:
            self._calls[call] = _core.with_unknowns([call], [self.field._node], [self.interpolant])[0]
        return self._calls[call]

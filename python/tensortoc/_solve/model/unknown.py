"""An unknown of a problem, with the constraints that its basis meets."""

from __future__ import annotations

from collections.abc import Sequence

from tensortoc import _core
from tensortoc._constraints.embedding import Settings, embed
from tensortoc._expression.field import Field


class Unknown:
    """An unknown, with the constraints on its faces that speak of it alone. Its basis and interpolant meet those."""

    def __init__(self, field: Field, places: tuple[int, ...], own: Sequence[Field], settings: Settings) -> None:
        self.field, self.places, self.name = field, places, repr(field)
        self.core = core = embed(own, [field], settings).parts[0] if own else None
        self.interpolant = core.interpolant if core else _core.Node(0.0)
        self.constraints = {k: core.on_axis(j) if core else [] for j, k in enumerate(places)}
        self.pivots = {k: core.powers(j) if core else [] for j, k in enumerate(places)}
        self.opaque = any(node.op == "external" for node in _core.postorder([self.interpolant]))
        self._calls: dict[_core.Node, _core.Node] = {}

    def at_ends(self, k: int) -> bool:
        """Whether each of its constraints along an axis looks at one end only."""
        places = [{(p.lo, p.hi if p.integrates else p.lo) for _, (p,) in c.terms} for c in self.constraints[k]]
        axis = self.field._axes[self.places.index(k)]
        return all(own in ({(axis.lo, axis.lo)}, {(axis.hi, axis.hi)}) for own in places)

    def of_interpolant(self, call: _core.Node) -> _core.Node:
        if call not in self._calls:
            self._calls[call] = _core.with_unknowns([call], [self.field._node], [self.interpolant])[0]
        return self._calls[call]

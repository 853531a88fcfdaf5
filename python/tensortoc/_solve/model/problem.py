"""Reads equations and constraints, and sorts them into those that the basis meets and those that are solved for."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._checks import Array
from tensortoc._constraints.embedding import Settings, embed
from tensortoc._errors import ConstraintError, TensorTocError, UnsupportedConstraint
from tensortoc._expression.declare import Unknown as Declared
from tensortoc._expression.declare import unknowns_in
from tensortoc._expression.field import Field
from tensortoc._input.order import merge_all, names_of, nodes_of

from .arguments import read_breaks
from .black_boxes import CellDerivatives
from .features import Features
from .forms import Form
from .layout import Layout
from .unknown import Unknown


class Row(NamedTuple):
    """An equation that is solved for, on the grid of the axes that it depends on."""

    equation: Field
    form: Form
    condition: bool  # it was given as a constraint
    exact: bool  # the constrained expression of the result meets it


def residual_of(equation: Field) -> _core.Node:
    if equation._node.op != "equal":
        raise ConstraintError(f"{equation!r} is not an equation. Write it with ==; an inequality cannot be solved.")
    if not equation._node.has_unknown:
        raise ConstraintError(f"The equation {equation!r} speaks of no unknown.")
    return _core.apply("subtract", equation._node.operands)


def _kind(constraint: Field, found: Sequence[Declared], fields: Mapping[str, Field]) -> str:
    """'own' is met by one unknown's basis, 'total' and 'coupled' are embedded afterwards, and 'other' is not."""
    residual_of(constraint)
    most = max(len(unknown.axes) for unknown in found)
    if most == 0:
        return "other"
    try:
        read = [_core.Constraint(constraint._node, fields[u.identity]._node) for u in found if len(u.axes) == most]
    except UnsupportedConstraint:
        return "other"
    except ConstraintError:
        if len(found) == 1:
            raise
        return "other"
    return "coupled" if len(found) > 1 else "own" if read[0].on_face else "total"


class Problem:
    """All that does not depend on the degree. Arrays have a dimension for each of `axes`, of length 1 if unused."""

    def __init__(
        self,
        equations: Sequence[Field],
        constraints: Sequence[Field],
        unknowns: Sequence[Field],
        settings: Settings,
        stated: bool = False,
        breaks: object = None,
    ) -> None:
        """If `stated`, data that disagree at a corner are kept as they are."""
        self.axes = merge_all(unknown._axes for unknown in unknowns)
        self.axis_nodes = nodes_of(self.axes)
        self.box = tuple((axis.lo, axis.hi) for axis in self.axes)
        self.breaks = read_breaks(breaks, self.axes)
        self._by_cell = CellDerivatives({self.axis_nodes[k]: own for k, own in self.breaks.items()})
        self.constraints = constraints
        self.identities = [unknown._node.function.identity for unknown in unknowns]
        wholes = [unknown._node.function.whole.identity for unknown in unknowns]
        self.partners = [
            next((j for j, other in enumerate(wholes) if other == own and j != i), i) for i, own in enumerate(wholes)
        ]
        fields, kinds = dict(zip(self.identities, unknowns, strict=True)), []
        own: dict[str, list[Field]] = {identity: [] for identity in self.identities}
        for constraint in constraints:
            found = unknowns_in([constraint])
            kinds.append((constraint, kind := _kind(constraint, found, fields)))
            if kind == "own":
                own[found[0].identity].append(constraint)
        self.unknowns = [
            Unknown(unknown, tuple(map(self.axes.index, unknown._axes)), own[identity], settings, stated)
            for unknown, identity in zip(unknowns, self.identities, strict=True)
        ]
        self.conflicting = any(unknown.conflicting for unknown in self.unknowns)
        self.numbers = [i for i, unknown in enumerate(self.unknowns) if not unknown.places]
        self.coupled, embedded = (None, set()) if self.conflicting else self._embedding(kinds, unknowns, settings)
        self.rows = [self._row(equation, False, False) for equation in equations]
        self.rows += [self._row(constraint, True, kind in embedded) for constraint, kind in kinds if kind != "own"]
        self.linear = all(row.form.linear for row in self.rows)
        used = {call.unknown for row in self.rows for call in row.form.calls()}
        for i, unknown in enumerate(self.unknowns):
            if i not in used:
                raise ConstraintError(f"No equation speaks of {unknown.name}, so nothing determines it.")
        self.layout = Layout(self.unknowns, [row.form for row in self.rows], len(self.axes))
        self.features = self.features_of([row.form for row in self.rows])

    @staticmethod
    def _embedding(
        kinds: Sequence[tuple[Field, str]], unknowns: Sequence[Field], settings: Settings
    ) -> tuple[_core.CoupledExpression | None, set[str]]:
        """The constrained expression that makes the constraints beyond the bases exact, and the kinds that it holds."""
        present = {kind for _, kind in kinds}
        if "coupled" in present:
            try:
                return embed([c for c, kind in kinds if kind != "other"], unknowns, settings), {"coupled", "total"}
            except ConstraintError:
                pass  # they cannot hold for every free function, but still may for the solution
        if "total" in present:
            return embed([c for c, kind in kinds if kind in ("own", "total")], unknowns, settings), {"total"}
        return None, set()

    def shared(self, sizes: Array) -> Array:
        """A size for each unknown, but one for both parts of a complex one: either may be mere rounding error."""
        return np.maximum(sizes, sizes[self.partners])

    def form(self, node: _core.Node, identities: Sequence[str] = ()) -> Form:
        return Form(self._by_cell(node), self.axis_nodes, identities or self.identities)

    def features_of(self, forms: Sequence[Form]) -> Features:
        return Features(forms, [unknown.interpolant for unknown in self.unknowns], self.axis_nodes)

    def _row(self, equation: Field, condition: bool, exact: bool) -> Row:
        residual = residual_of(equation)
        if not residual.has_unknown:
            raise ConstraintError(f"The unknowns cancel in {equation!r}, so it says nothing about them.")
        for node in residual.axes:
            if node not in self.axis_nodes:
                raise TensorTocError(
                    f"{equation!r} depends on {node.range[0]}, but the unknowns have the axes {names_of(self.axes)}."
                )
        form = self.form(residual)
        places = [(k, at) for call in form.calls() for k, at in enumerate(call.fixed) if at is not None]
        for k, position in places + [(own.axis, at) for own in form.integrals() for at in (own.lo, own.hi)]:
            axis = self.axes[k]
            slack = 1e-6 * (axis.hi - axis.lo)
            if not axis.lo - slack <= position <= axis.hi + slack:
                raise ConstraintError(
                    f"{equation!r} lies outside the box: {axis.name}={position:g} is not in [{axis.lo:g}, {axis.hi:g}]."
                )
        return Row(equation, form, condition, exact)


def time_axis(problem: Problem) -> tuple[int, bool] | None:
    """An axis whose conditions all lie at one end, and whether that is its lower end. Any part of it can be solved."""
    if any(not unknown.places for unknown in problem.unknowns):
        return None
    for k in reversed(range(len(problem.axes))):
        probes = [
            probe
            for unknown in problem.unknowns
            for constraint in unknown.constraints.get(k, [])
            for _, (probe,) in constraint.terms
        ]
        positions = {probe.lo for probe in probes} | {c.fixed[k] for row in problem.rows for c in row.form.calls()}
        positions.discard(None)
        integrals = any(probe.integrates for probe in probes) or any(row.form.integrates(k) for row in problem.rows)
        if not integrals and positions in ({problem.box[k][0]}, {problem.box[k][1]}):
            return k, positions == {problem.box[k][0]}
    return None

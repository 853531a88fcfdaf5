"""A problem as pieces see it: its conditions as equations, its joints, and the breaks that its formulas call for."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._expression.field import Field
from tensortoc._expression.piecewise import listed
from tensortoc._solve.numerics.mesh import grain, with_breaks
from tensortoc._solve.numerics.tensors import Array

from .forms import Form, generic
from .impulses import first_impulse, require_lone_impulses, require_no_impulse, require_none_at_ends
from .joints import Joint, joints_along
from .powers import Power, powers_along, profiles_of
from .problem import Problem
from .switches import Box, knots_along
from .tables import TablesAlong, tables_in

_NEIGHBOURHOOD = 1e-4  # of an axis: the widest part round a jump in the data that is excused from `tol`
_FEW_KNOTS = 40  # of a table in several axes, which are all breaks from the start


class Condition(NamedTuple):
    """A row that holds on a face of one axis, and counts for one unknown."""

    form: Form
    axis: int
    owner: int
    positions: set[float]
    on_value: bool  # whether it fixes the unknown itself, with no derivative


class Jump(NamedTuple):
    """A jump in the data of a face: its place on two axes."""

    place: dict[int, float]
    ranges: dict[int, tuple[float, float]]  # of its neighbourhood


def _positions(form: Form, k: int) -> set[float]:
    limits = {at for own in form.integrals() if own.axis == k for at in (own.lo, own.hi)}
    return {at for call in form.calls() if (at := call.fixed[k]) is not None} | limits


def _weak_residual(equation: Field) -> _core.Node:
    return _core.apply("subtract", (equation._weak or equation._node).operands)


class Piecewise:
    def __init__(self, problem: Problem, without: int | None = None) -> None:
        """The conditions along the axis `without` are left out."""
        self.problem, self.given, self.rank = problem, problem.breaks, len(problem.axes)
        self._without = without
        self.face_rows = {
            r: (k, i) for i, faces in enumerate(problem.layout.faces) for k, rows in faces.items() for r in rows
        }
        self.seams = listed(tuple(row.equation._seams for row in problem.rows))

    @cached_property
    def conditions(self) -> list[Condition]:
        found = []
        for i, unknown in enumerate(self.problem.unknowns):
            for k, own in unknown.constraints.items():
                for constraint in own if k != self._without else ():
                    residual = _core.apply("subtract", [constraint.apply(unknown.field._node), constraint.data])
                    found.append(self._condition(self.problem.form(residual), k, i))
        return found

    @staticmethod
    def _condition(form: Form, k: int, i: int) -> Condition:
        on_value = not any(any(call.orders) for call in form.calls()) and not form.integrates(k)
        return Condition(form, k, i, _positions(form, k), on_value)

    @cached_property
    def joints(self) -> list[list[Joint]]:
        """For each axis."""
        return self.joints_with(self.problem.form)

    def joints_with(self, form: Callable[[_core.Node], Form]) -> list[list[Joint]]:
        problem, layout = self.problem, self.problem.layout
        found: list[list[Joint]] = [[] for _ in problem.axes]
        for places in dict.fromkeys(unknown.places for unknown in problem.unknowns):
            members = [i for i, unknown in enumerate(problem.unknowns) if unknown.places == places]
            rows = [problem.rows[layout.leader[i]] for i in members if i in layout.leader]
            residuals = [_weak_residual(row.equation) for row in rows]
            for k in places:
                extra = {i: layout.extra[i][k] for i in members}
                axis, cut = problem.axis_nodes[k], k in self.given
                found[k] += joints_along(k, axis, residuals, extra, problem.identities, form, cut_by_user=cut)
        return found

    @cached_property
    def orders(self) -> list[dict[int, int]]:
        """For each unknown and each of its axes, the conditions that it has at a joint."""
        return [
            {k: sum(joint.owner == i for joint in self.joints[k]) for k in unknown.places}
            for i, unknown in enumerate(self.problem.unknowns)
        ]

    def positions(self, k: int, owner: int | None = None) -> list[set[float]]:
        """Where each condition along an axis looks."""
        own = [c.positions for c in self.conditions if c.axis == k and owner in (None, c.owner)]
        rows = [r for r, (j, i) in self.face_rows.items() if j == k and owner in (None, i)]
        return own + [_positions(self.problem.rows[r].form, k) for r in rows]

    @cached_property
    def point_kinds(self) -> list[str]:
        """Gauss's points, but Radau's along an evolution: only those damp what the pieces cannot follow."""
        kinds = []
        for k, (lo, hi) in enumerate(self.problem.box):
            counts = [
                (own.get(k), extra.get(k)) for own, extra in zip(self.orders, self.problem.layout.extra, strict=True)
            ]
            starts = set().union(*self.positions(k)) if all(order == given for order, given in counts) else set()
            kinds.append("upper" if starts == {lo} else "lower" if starts == {hi} else "gauss")
        return kinds

    @cached_property
    def formulas(self) -> list[_core.Node]:
        forms = [row.form for row in self.problem.rows] + [condition.form for condition in self.conditions]
        return [form.node for form in forms] + [seam.node for seam in self.seams]

    @cached_property
    def profiles(self) -> dict[_core.Node, float]:
        """Fields with no unknown that vary over the box as the equations and the data do, and the noise of each."""
        forms = [row.form for row in self.problem.rows] + [condition.form for condition in self.conditions]
        forms += [integral.body for form in forms for integral in form.integrals()]
        return profiles_of(forms, Box(self.problem.axis_nodes))

    @cached_property
    def knots(self) -> list[Array]:
        return [knots_along(self.formulas, axis) for axis in self.problem.axis_nodes]

    @cached_property
    def survey(self) -> tuple[list[Array], list[Array], list[Array]]:
        """The breaks of each axis; the points of narrow peaks; points on switches that run across the axes."""
        problem = self.problem
        straight, peaks, curved = Box(problem.axis_nodes).breaks(self.formulas)
        breaks = []
        for k, span in enumerate(problem.box):
            limits = [
                at for row in problem.rows for own in row.form.integrals() if own.axis == k for at in (own.lo, own.hi)
            ]
            limits += [at for c in self.conditions if c.axis == k and c.form.integrates(k) for at in c.positions]
            few = self.rank == 1 or len(self.knots[k]) <= _FEW_KNOTS
            knots = self.knots[k] if few else knots_along([seam.node for seam in self.seams], problem.axis_nodes[k])
            own = np.array(span)
            for more in (self.given.get(k, []), knots, straight[k], limits):
                own = with_breaks(own, more)
            breaks.append(own)
        return breaks, peaks, curved

    @cached_property
    def tables(self) -> list[TablesAlong]:
        """For each axis; empty if there are no tables."""
        box = Box(self.problem.axis_nodes)
        if not (self.problem.features.rough and (nodes := tables_in(self.formulas, box))):
            return []
        places = list(map(np.union1d, self.knots, self.survey[0]))
        return [TablesAlong(nodes, box, k, places) for k in range(self.rank)]

    @cached_property
    def hides_detail(self) -> bool:
        """Whether one polynomial along each axis could pass over a narrow part of a table."""
        return any(own.narrow(np.array(span)).any() for own, span in zip(self.tables, self.problem.box, strict=False))

    @cached_property
    def aliased(self) -> list[bool]:
        """For each axis, whether its conditions may let through a function that is zero at all its points.

        Integrals do, as do an odd number of conditions that tie the ends together, and those that leave one unknown
        of a system with none. The conditions of the other axes must then hold at more points along it.
        """

        def lets_through(k: int) -> bool:
            forms = [c.form for c in self.conditions if c.axis == k]
            forms += [self.problem.rows[r].form for r, (j, _) in self.face_rows.items() if j == k]
            owned = [sum(c.axis == k and c.owner == i for c in self.conditions) for i in range(len(self.orders))]
            return (
                any(form.integrates(k) for form in forms)
                or any(count > own.get(k, 0) for count, own in zip(owned, self.orders, strict=True))
                or any(sum(len(own) > 1 for own in self.positions(k, i)) % 2 for i in range(len(owned)))
            )

        return [self.point_kinds[k] == "gauss" and lets_through(k) for k in range(self.rank)]

    @cached_property
    def powers(self) -> list[Power]:
        box = Box(self.problem.axis_nodes)
        return [own for k, breaks in enumerate(self.survey[0]) for own in powers_along(box, self.profiles, k, breaks)]

    @cached_property
    def polluting(self) -> list[Power]:
        """The unbounded powers, but for those at a given value. What a piece misses of their integral is felt all over
        the box, and hardly shows in the piece itself."""
        held = {(c.axis, at) for c in self.conditions if c.on_value and len(c.positions) == 1 for at in c.positions}
        return [own for own in self.powers if -1 < own.exponent < 0.01 and (own.axis, own.place) not in held]

    @cached_property
    def jumps(self) -> list[Jump]:
        """Where the value given on a face jumps along it, or breaks a condition on the values of other faces."""
        places: list[dict[int, float]] = []
        fixing = [c for c in self.conditions if c.on_value and len(c.positions) == 1 and len(c.form.leaves) == 1]
        box = Box(self.problem.axis_nodes)
        values = {id(c): _core.apply("divide", [generic(c.form.node, 0.0), c.form.slopes[0]]) for c in fixing}
        for c in fixing:
            for k in c.form.places:
                breaks = self.survey[0][k]
                found = box.jumps_among(values[id(c)], k, breaks[1:-1], grain(breaks))
                places += [{c.axis: min(c.positions), k: at} for at in found]
        size = max(map(_core.largest_value, values.values()), default=0.0) if self.problem.conflicting else 0.0
        for a, b in itertools.product(fixing if size else (), self.conditions):
            if a.axis != b.axis and a.owner == b.owner and b.on_value:
                unknown, given = self.problem.unknowns[a.owner].field._node, _core.apply("negative", [values[id(a)]])
                (gap,) = _core.with_unknowns([b.form.node], [unknown], [given])
                gap = gap.at(self.problem.axis_nodes[a.axis], min(a.positions))
                if _core.largest_value(gap) > 1e-11 * size * max(map(_core.largest_value, b.form.slopes)):
                    corners = ({a.axis: min(a.positions), b.axis: at} for at in sorted(b.positions))
                    places += [corner for corner in corners if corner not in places]
        return [Jump(place, {k: self._around(k, at) for k, at in place.items()}) for place in places]

    def _around(self, k: int, place: float) -> tuple[float, float]:
        lo, hi = self.problem.box[k]
        reach = _NEIGHBOURHOOD * (hi - lo) * (0.999 if place in (lo, hi) else 0.499)
        return max(lo, place - reach), min(hi, place + reach)

    def _balanced(self) -> list[Field]:
        """The equations whose impulses the joints can balance."""
        leaders = [self.problem.rows[r].equation for r in self.problem.layout.leader.values()]
        return [equation for equation in leaders if equation._weak is not None]

    def _open_ends(self, axis: _core.Node) -> list[float]:
        """The ends at which an impulse would count. A support takes up a load, but an initial value does not."""
        k = self.problem.axis_nodes.index(axis)
        held = [c.positions for c in self.conditions if c.axis == k and c.on_value]
        open_ends = [end for end in self.problem.box[k] if {end} not in held]
        return open_ends if self.point_kinds[k] == "gauss" else [self.problem.box[k][self.point_kinds[k] == "lower"]]

    def has_impulses(self) -> bool:
        return bool(self.seams) and first_impulse(self._balanced()) is not None

    @property
    def jumps_with_state(self) -> bool:
        """Whether a solution may bring impulses that the formulas alone do not show."""
        return self.problem.features.piecewise and not self.problem.linear

    def require_no_lost_impulse(
        self, *, fixed: bool, solved: Sequence[_core.Node] = (), pieces: Sequence[Sequence[float]] = ()
    ) -> None:
        """With `fixed` breaks, only those that the user gave are joints. So are a solution's own `pieces`."""
        if solved and not self.jumps_with_state:
            return
        problem, balanced = self.problem, self._balanced()
        pairs = [(unknown.field._node, node) for unknown, node in zip(problem.unknowns, solved, strict=False)]
        statements = [*(row.equation for row in problem.rows), *problem.constraints]
        require_no_impulse([own for own in statements if not any(own is other for other in balanced)], pairs)
        if balanced and not solved:
            require_lone_impulses(list(map(_weak_residual, balanced)))
            require_none_at_ends(balanced, self._open_ends)
        if balanced:
            breaks = self.given if fixed else dict(enumerate(map(np.asarray, pieces or self.survey[0])))
            require_no_impulse(balanced, pairs, {problem.axis_nodes[k]: own for k, own in breaks.items()})

    def softened(self, factor: float) -> Sequence[Form]:
        """The rows, with the highest derivatives of each equation multiplied by a factor."""
        forms = []
        for row in self.problem.rows:
            highest = max((sum(call.orders) for call in row.form.calls()), default=0)
            calls = [call.node for call in row.form.calls() if sum(call.orders) == highest]
            scaled = [_core.apply("multiply", [_core.Node(factor), call]) for call in calls]
            unchanged = row.condition or not highest or factor == 1
            forms.append(
                row.form if unchanged else self.problem.form(_core.replaced([row.form.node], calls, scaled)[0])
            )
        return forms

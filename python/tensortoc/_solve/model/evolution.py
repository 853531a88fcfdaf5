"""Reads a problem as a state that evolves from one end of an axis, if that is what it is."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.mesh import grain

from .forms import Call, Form, generic
from .joints import Joint
from .piecewise import Condition, Piecewise
from .problem import Problem
from .switches import Box

MOST_UNKNOWNS, _HIGHEST_ORDER = 100, 8  # more are solved all at once
_SINGULAR = 1e12


class Evolution(NamedTuple):
    """An unknown whose order along `axis` is 0 is algebraic, and has no initial state."""

    model: Piecewise
    axis: int
    forward: bool
    orders: list[int]
    start: list[list[_core.Node]]  # each unknown's derivatives below its order, as fields of the other axes
    cold: list[bool]  # for each unknown, whether no initial value tells its size
    rows: list[int]  # those that hold at all times
    periodic: list[int]  # the axes along which every unknown and its derivatives repeat
    spare_starts: list[Form]  # initial conditions on algebraic unknowns, which must agree with the equations
    gauges: list[Form]  # conditions on one number at each time, beyond those that the orders need

    @property
    def bound(self) -> list[int]:
        """The equations that speak of the state alone, as that of continuity does, beside an algebraic unknown."""
        problem, k = self.model.problem, self.axis
        forms = {r: problem.rows[r].form for r in problem.layout.leader.values()}
        return [r for r, form in forms.items() if all(c.orders[k] < self.orders[c.unknown] for c in form.calls())]

    def closed(self, waves: Sequence[int]) -> list[int]:
        """The periodic axes whose conditions are left out: those with waves, and those that have too many."""
        model = self.model
        given = Counter(c.axis for c in model.conditions)
        return [k for k in self.periodic if k in waves or given[k] > sum(own.get(k, 0) for own in model.orders)]

    @property
    def walled(self) -> list[int]:
        return [k for k in range(self.model.rank) if k != self.axis and k not in self.periodic]


def number(node: _core.Node) -> float:
    out = np.empty(1)
    _core.grid([node], [], [], out, 1)
    return float(out[0])


def _initial_state(conditions: Sequence[Form], k: int, orders: Sequence[int]) -> list[list[_core.Node]] | None:
    """None unless the conditions are a regular linear system for the state, the same at every place."""
    levels = [(i, j) for i, order in enumerate(orders) for j in range(order)]
    matrix = np.zeros((len(conditions), len(levels)))
    for r, form in enumerate(conditions):
        for leaf, slope in zip(form.leaves, form.slopes, strict=True):
            if not isinstance(leaf, Call) or slope.axes or slope.has_unknown or sum(leaf.orders) > leaf.orders[k]:
                return None
            if (leaf.unknown, leaf.orders[k]) not in levels or leaf.fixed.count(None) + 1 < len(leaf.fixed):
                return None
            matrix[r, levels.index((leaf.unknown, leaf.orders[k]))] += number(slope)
    if len(conditions) != len(levels):
        return None
    rows = np.abs(matrix).max(axis=1)
    matrix /= rows[:, np.newaxis]
    scaled = matrix / np.abs(matrix).max(axis=0)
    if not (np.isfinite(scaled).all() and np.linalg.cond(scaled) < _SINGULAR):
        return None
    data = [
        _core.apply("divide", [generic(f.node, 0.0), _core.Node(-n)]) for f, n in zip(conditions, rows, strict=True)
    ]
    state: list[list[_core.Node]] = [[] for _ in orders]
    for (i, _), weights in zip(levels, np.linalg.inv(matrix), strict=True):
        total = _core.Node(0.0)
        for r in np.flatnonzero(weights).tolist():
            total = _core.apply("add", [total, _core.apply("multiply", [_core.Node(weights[r]), data[r]])])
        state[i].append(total)
    return state


def repeated_order(condition: Condition, span: tuple[float, float]) -> int | None:
    """The order of the derivative that a condition makes equal at the two ends, if that is all that it does."""
    form, k = condition.form, condition.axis
    calls = [leaf for leaf in form.leaves if isinstance(leaf, Call)]
    if len(calls) != 2 or len(form.leaves) != 2 or condition.positions != set(span) or form.data:
        return None
    same = calls[0].orders == calls[1].orders and number(form.slopes[0]) == -number(form.slopes[1])
    return calls[0].orders[k] if same and number(generic(form.node, 0.0)) == 0 else None


def _is_periodic(model: Piecewise, k: int, time: int) -> bool:
    """Whether all the derivatives of the equations pass over continuous things, with no other condition but gauges."""
    problem, own = model.problem, [c for c in model.conditions if c.axis == k]
    orders = [repeated_order(c, problem.box[k]) for c in own]
    held = {(c.owner, order) for c, order in zip(own, orders, strict=True)}
    calls = (call for row in problem.rows for call in row.form.calls())
    return (
        any(order is not None for order in orders)
        and all(order is not None or c.form.places == (time,) for c, order in zip(own, orders, strict=True))
        and all((call.unknown, j) in held for call in calls for j in range(call.orders[k]))
        and not any(axis == k for axis, _ in model.face_rows.values())
    )


def _is_continuity(model: Piecewise, joint: Joint, k: int) -> bool:
    """Whether a joint only keeps a derivative of an unknown from jumping: no data that it speaks of have an impulse."""
    box, breaks = Box(model.problem.axis_nodes), model.survey[0][k]
    nodes = [quantity.node for _, quantity in joint.terms]
    plain = [node.op for node in nodes if node.has_unknown] == ["unknown"] * (joint.owner is not None)
    data = (node for node in nodes if not node.has_unknown)
    return plain and not any(box.jumps_among(node, k, breaks[1:-1], grain(breaks)) for node in data)


def _along(model: Piecewise, k: int) -> Evolution | None:
    problem = model.problem
    if any(k not in unknown.places for unknown in problem.unknowns):
        return None
    orders = [own[k] for own in model.orders]
    rows = [r for r, row in enumerate(problem.rows) if k in row.form.places]
    lasting = [problem.rows[r].form for r in rows] + [c.form for c in model.conditions if c.axis != k]
    local = all(
        not form.integrates(k) and all(c.fixed[k] is None and c.orders[k] <= orders[c.unknown] for c in form.calls())
        for form in lasting
    )
    continuous = all(_is_continuity(model, joint, k) for joint in model.joints[k])
    if not (local and continuous and 0 < max(orders) <= _HIGHEST_ORDER) or any(own.axis == k for own in model.powers):
        return None
    initial = [c.form for c in model.conditions if c.axis == k]
    initial += [row.form for row in problem.rows if k not in row.form.places]
    algebraic = [form for form in initial if not any(orders[c.unknown] or c.orders[k] for c in form.calls())]
    if (start := _initial_state([form for form in initial if form not in algebraic], k, orders)) is None:
        return None
    for unknown, nodes in zip(problem.unknowns, start, strict=True):
        if any(problem.axis_nodes.index(axis) not in unknown.places for node in nodes for axis in node.axes):
            return None
    periodic = [j for j in range(model.rank) if j != k and _is_periodic(model, j, k)]
    spare = [problem.rows[r].form for r in rows if r not in model.face_rows and r not in problem.layout.leader.values()]
    spare += [c.form for c in model.conditions if c.axis in periodic and repeated_order(c, problem.box[c.axis]) is None]
    if len(problem.layout.leader) < len(orders) or any(form.places != (k,) or model.rank == 1 for form in spare):
        return None
    cold = [not own or _core.largest_value(own[0]) == 0 for own in start]
    return Evolution(model, k, model.point_kinds[k] == "upper", orders, start, cold, rows, periodic, algebraic, spare)


def _two_sided(problem: Problem, k: int) -> bool:
    """Whether the unknowns' own constraints along an axis look at several places. That is quick to see."""
    constraints = (own for unknown in problem.unknowns for own in unknown.constraints.get(k, []))
    return len({probe.lo for own in constraints for _, (probe,) in own.terms}) > 1


def read_evolution(model: Piecewise) -> Evolution | None:
    """None if something ties the times together, or if an impulse or a singular formula needs a mesh along them.

    A transport equation has two such axes. The one that is named t is then taken, or else the last.
    """
    problem = model.problem
    if (
        problem.numbers
        or len(problem.unknowns) > MOST_UNKNOWNS
        or all(_two_sided(problem, k) for k in range(model.rank))
    ):
        return None
    axes = [k for k, kind in enumerate(model.point_kinds) if kind != "gauss"]
    axes.sort(key=lambda k: (problem.axes[k].name in ("t", "time"), k), reverse=True)
    return next(filter(None, (_along(model, k) for k in axes)), None)

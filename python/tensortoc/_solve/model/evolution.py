"""Reads a problem with one axis as a state that evolves from one end, if that is what it is."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.tensors import Array

from .forms import Call, Form
from .piecewise import Piecewise

MOST_UNKNOWNS, _HIGHEST_ORDER = 100, 8  # more are solved all at once
_SINGULAR = 1e12


class Evolution(NamedTuple):
    """A level is one derivative of one unknown. `start` has their first values, with a guess for the highest ones."""

    system: _core.OdeSystem
    orders: list[int]
    start: Array
    forward: bool
    equations: list[int]  # the rows that they are


def evolution_of(model: Piecewise) -> tuple[list[int], list[int], list[Form]] | None:
    """The order of each unknown, the rows that are equations, and the initial conditions."""
    problem = model.problem
    if model.rank != 1 or problem.numbers or len(problem.unknowns) > MOST_UNKNOWNS or model.point_kinds == ["gauss"]:
        return None
    orders = [own[0] for own in model.orders]
    equations = [r for r, row in enumerate(problem.rows) if row.form.places]
    conditions = [own.form for own in model.conditions] + [row.form for row in problem.rows if not row.form.places]
    local = all(
        isinstance(leaf, Call) and leaf.fixed == (None,) and leaf.orders[0] <= orders[leaf.unknown]
        for r in equations
        for leaf in problem.rows[r].form.leaves
    )
    initial = all(
        form.linear and isinstance(leaf, Call) and leaf.orders[0] < orders[leaf.unknown]
        for form in conditions
        for leaf in form.leaves
    )
    square = len(equations) == len(orders) and len(conditions) == sum(orders)
    continuous = all(
        len(joint.terms) == 1 and joint.terms[0][1].node.op == "unknown" and joint.owner is not None
        for joint in model.joints[0]
    )
    fits = local and initial and square and continuous and max(orders) <= _HIGHEST_ORDER
    return (orders, equations, conditions) if fits and not model.powers else None


def _initial_state(conditions: Sequence[Form], columns: dict[tuple[int, int], int]) -> Array | None:
    matrix, data = np.zeros((len(conditions), len(columns))), np.zeros(len(conditions))
    for r, form in enumerate(conditions):
        out = np.empty((1 + len(form.leaves), 1))
        program = _core.Program([form.node, *form.slopes], [leaf.node for leaf in form.leaves])
        program.run([np.zeros(1)] * len(form.leaves), out, 1)
        data[r] = -out[0, 0]
        for call, slope in zip(form.calls(), out[1:, 0], strict=True):
            matrix[r, columns[call.unknown, call.orders[0]]] += slope
    rows = np.abs(matrix).max(axis=1)
    matrix, data = matrix / rows[:, np.newaxis], data / rows
    scaled = matrix / np.abs(matrix).max(axis=0)
    regular = np.isfinite(scaled).all() and np.linalg.cond(scaled) < _SINGULAR
    return np.linalg.solve(matrix, data) if regular else None


def read_evolution(model: Piecewise, guess: Sequence[_core.Node]) -> Evolution | None:
    """None if something ties the times together, or if an impulse or a singular formula needs a mesh."""
    if (found := evolution_of(model)) is None:
        return None
    (orders, equations, conditions), problem = found, model.problem
    levels = [(i, j) for i, order in enumerate(orders) for j in range(order + 1)]
    columns = {level: n for n, level in enumerate((i, j) for i, j in levels if j < orders[i])}
    if (state := _initial_state(conditions, columns)) is None:
        return None
    (axis,), forward = problem.axis_nodes, model.point_kinds == ["upper"]
    first = problem.box[0][not forward]
    start = [
        state[columns[i, j]] if j < orders[i] else 0.0 if j else _value(guess[i].at(axis, first)) for i, j in levels
    ]
    nodes = [
        [own.field._node.d(axis, j) for j in range(n + 1)] for own, n in zip(problem.unknowns, orders, strict=True)
    ]
    system = _core.OdeSystem([problem.rows[r].form.node for r in equations], axis, nodes)
    return Evolution(system, orders, np.array(start), forward, equations)


def _value(node: _core.Node) -> float:
    out = np.empty(1)
    _core.grid([node], [], [], out, 1)
    return float(out[0])

"""`solve` for one linear equation of one axis with smooth formulas. Its loop is the core's."""

from __future__ import annotations

from tensortoc import _core

from .adapt import first_mesh
from .adapt.marking import NOISE
from .adapt.pieces import DEFAULT_TOL
from .discrete.fields import HIGHEST_DEGREE
from .linalg.budget import WorkBudget
from .model.forms import Call, generic
from .model.problem import Problem
from .report import Findings, Sizes, reported
from .statement import Solutions


def _formulas(problem: Problem) -> list[_core.Node] | None:
    """The coefficient of each derivative, and the rest; None if the problem is of another kind."""
    if len(problem.axes) != 1 or len(problem.unknowns) != 1 or len(problem.rows) != 1 or not problem.linear:
        return None
    equation, form, *_ = problem.rows[0]
    if problem.features.rough or problem.breaks or equation._seams:
        return None
    slopes = {
        leaf.orders[0]: slope
        for leaf, slope in zip(form.leaves, form.slopes, strict=True)
        if isinstance(leaf, Call) and leaf.fixed == (None,)
    }
    if len(slopes) < len(form.leaves):
        return None
    return [*(slopes.get(j, _core.Node(0.0)) for j in range(max(slopes) + 1)), generic(form.node, 0.0)]


def solved(problem: Problem, tol: float | None, budget: WorkBudget) -> Solutions | None:
    """None unless the problem is of this kind, and its solution is certified."""
    formulas, ce = _formulas(problem), problem.unknowns[0].core
    if formulas is None or ce is None:
        return None
    wanted, order = tol or DEFAULT_TOL, len(formulas) - 2
    points = first_mesh.points_for(wanted, order, 1)
    if points + order > HIGHEST_DEGREE + 1:
        return None
    breaks = first_mesh.generous(problem.box[0]).tolist()
    found = _core.two_point(formulas, ce, problem.axis_nodes[0], wanted, tol or NOISE, breaks, points)
    if found is None:
        return None
    pieces, (gap, terms) = tuple(found.breaks), found.residual
    whole = len(pieces) == 2
    size, method = (len(pieces) - 1) * (found.degree + 1) - order * whole, "dense LU" if whole else "banded LU"
    budget.say(
        f"{'' if whole else f'({len(pieces) - 1},) pieces of '}degree {(found.degree,)}: {size:,} unknowns, {method}, "
        f"residual {gap / terms:.1e}, estimated error {found.error:.1e}"
    )
    findings = Findings(found.error, gap / terms, [gap], (pieces,))
    return reported(Sizes(problem, (found.degree,), size), [found.node], findings, True, found.factorisations, method)

"""Checks of a solution in pieces, for what only solving can show: that it is the only one, and means something."""

from __future__ import annotations

import numpy as np

from tensortoc._errors import TensorTocError
from tensortoc._solve.discrete.collocation import Collocated
from tensortoc._solve.discrete.pieces import JointRows
from tensortoc._solve.linalg.solver import SINGULAR
from tensortoc._solve.numerics.tensors import Array, joined, largest

from . import marking
from .diagnosis import excess
from .pieces import Result

_VISIBLE = 1e-6  # a relative jump that is more than a kink's beside its break, or a residual that is more than rounding


def _jumps(before: Array, after: Array) -> Array:
    return np.asarray(np.abs(after - before) > _VISIBLE * max(largest(before), largest(after)))


def require_meaningful_impulses(found: Result) -> None:
    level, parts = found.level, found.level.split(found.iterate.state)
    for k, joints in enumerate(level.model.joints):
        for joint in joints if level.mesh.pieces[k] > 1 else ():
            if len(joint.terms) == 1 and joint.owner is not None:
                continue
            rows = JointRows(joint, level, k, level.lines())
            for (coefficient, quantity), (factors, values) in zip(joint.terms, rows.factors(parts), strict=True):
                faults = np.broadcast_to(_jumps(*values) & (joint.owner is None or _jumps(*factors)), rows.shape)
                if not faults.any():
                    continue
                place = level.mesh.breaks[k][1 + np.argwhere(faults)[0, k]]
                name = level.problem.axes[k].name
                where = f"{quantity.node!r} jumps at {name}={place:.10g}, so its derivative is an impulse"
                if joint.owner is None:
                    raise TensorTocError(
                        f"{where}, and no derivative of an unknown balances it. Smooth the jump with tanh."
                    )
                raise TensorTocError(
                    f"{where}. It is multiplied by {coefficient.node!r}, which jumps there too, and that product has "
                    "no meaning. Put the factor inside the derivative, or give it one value at that place."
                )


def residuals(found: Result) -> list[tuple[float, float]]:
    """For each row, its largest value between the points, and the size of its largest term."""
    level, parts = found.level, found.level.split(found.iterate.state)
    lines = [level.on_pieces(k, "gauss", count + 1) for k, count in enumerate(level.mesh.counts)]
    counted, result = ~marking.excused(level, [line.places for line in lines]), []
    for row in level.problem.rows:
        equation = Collocated(row.form, level, lines)
        inputs = equation.inputs(parts)
        operator, values = equation.linearised(parts, inputs), equation.value(parts, inputs)
        size = max(largest(operator(parts, magnitudes=True)), float(level.gains(operator) @ found.scales))
        result.append((largest(values if row.condition else values * counted), size or 1.0))
    return result


def singular(names: str) -> str:
    return (
        f"There is no solution, or it is not unique: the problem is singular, since a non-zero {names} satisfies "
        "the equations with zero data, to rounding. A constraint is missing, such as the mean or one value in a "
        "Neumann problem, or a coefficient is an eigenvalue. Ill-posed growth over the box looks the same."
    )


def ill_posed(found: Result) -> str | None:
    """Why the problem has no solution or many, if the mesh shows that."""
    level, solver, scales = found.level, found.iterate.solver, found.scales
    assert solver is not None
    moved = found.response
    if not moved.max() < 300 * SINGULAR:
        names = ", ".join(
            own.name for own, size in zip(level.problem.unknowns, moved, strict=True) if not size < 1e-4 * moved.max()
        )
        return singular(names)
    if level.points > level.size:
        state = found.iterate.state
        sizes = joined([own(level.split(state), magnitudes=True) for own in solver.jacobian]) + level.row_sizes(
            solver.jacobian, scales
        )
        if largest(level.residual(state) / sizes) > max(_VISIBLE, 1e3 * found.error):
            cause = excess(level.problem) or (
                "The equations and constraints are inconsistent: there are too many, or their data are not compatible "
                "(where only fluxes are given, the sources must balance them)."
            )
            return f"{cause} There is no solution."
    return None

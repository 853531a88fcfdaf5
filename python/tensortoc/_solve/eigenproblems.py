"""`eigs`: eigenvalues and modes, from the user's equations."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._checks import finite_number, whole_number
from tensortoc._constraints.constrained import ConstrainedExpression, read_equations, read_unknowns
from tensortoc._constraints.embedding import Settings
from tensortoc._errors import ConstraintError, LimitError, TensorTocError, TensorTocWarning
from tensortoc._expression.declare import unknowns_in
from tensortoc._expression.field import Field
from tensortoc._input.order import nodes_of

from .adapt import degrees, diagnosis
from .eigen.modes import real_modes
from .eigen.spectrum import Spectrum
from .linalg.budget import WorkBudget, too_large
from .linalg.solver import KrylovFailure
from .model import arguments
from .model.forms import Form
from .model.impulses import require_no_impulse
from .model.problem import Problem, residual_of
from .nonlinear.newton import Iterate
from .numerics.tensors import Array
from .report import on_one_piece

_MOST_VALUES = 500


def eigs(
    equation: Field | Iterable[Field],
    constraints: Iterable[Field] | Field | ConstrainedExpression = (),
    eigenvalue: Field | None = None,
    k: int = 6,
    sigma: float = 0.0,
    *,
    degree: int | Sequence[int] | None = None,
    tol: float | None = None,
    unknowns: Sequence[Field] | None = None,
    progress: bool | Callable[[str], object] = False,
) -> tuple[Array, tuple[Any, ...]]:
    """The `k` eigenvalues nearest `sigma`, nearest first, and their modes.

    A multiple value is repeated, with orthogonal modes. A mode is a field with a `report`, whose square integrates
    to 1. The values are complex only if one of them is: a pair comes as `a + bi, a - bi`, and its two modes are the
    real and the imaginary part of the first one's eigenfunction.

    Args:
        equation: one or a list, homogeneous and linear in the unknown functions, and linear in the eigenvalue.
        constraints: as for `solve`, with zero data. They may hold the eigenvalue.
        eigenvalue: an unknown number, from `toc.unknown(name="lam")`. By default, the only one.
        k: how many values.
        sigma: the real number that they are to be nearest to.
        degree: as for `solve`.
        tol: the relative error to reach in the values. The default is near rounding.
        unknowns: the unknown functions of a system, in order. Each mode is then a tuple.
        progress: as for `solve`.

    >>> (x,) = toc.axes(x=(0, np.pi))
    >>> u, lam = toc.unknown(x), toc.unknown(name="lam")
    >>> toc.eigs(-u.d(x, 2) == lam * u, [u.at(x=0) == 0, u.at(x=np.pi) == 0], lam, k=3)[0].round(9)
    array([1., 4., 9.])
    """
    k, sigma, tol = whole_number(k, "k", 1), finite_number(sigma, "sigma"), arguments.read_tolerance(tol)
    if k > _MOST_VALUES:
        raise LimitError(f"eigs finds at most {_MOST_VALUES} values in one call, not {k}. Move sigma for the others.")
    say = arguments.read_progress(progress)
    equations = read_equations(equation, "equation")
    conditions, settings = arguments.read_constraints(constraints, None, None)
    problem, a, b = _read(equations, conditions, eigenvalue, unknowns, settings)
    chosen = arguments.read_degree(degree, problem.axes)
    require_no_impulse(equations + conditions)
    budget = WorkBudget(say, degrees.DENSE_LIMIT if chosen is None else degrees.DENSE_LIMIT_GIVEN)
    with np.errstate(all="ignore"):
        search = Spectrum(problem, a, b, k, sigma, budget)
        try:
            found, converged = search.adaptive(tol) if chosen is None else search.at(chosen, tol)
        except KrylovFailure:
            raise too_large(budget) from None
        modes = []
        for state, quality in zip(real_modes(found), found.qualities, strict=True):
            quality.error = max(quality.error, found.error)
            fields = on_one_piece(
                Iterate(found.level, state, True), quality, converged, budget.iterations, found.method
            )
            modes.append(fields if unknowns is not None else fields[0])
    if not converged and (chosen is None or tol is not None or found.error > 1e-3):
        warnings.warn(
            f"The eigenvalues are not fully resolved: at degree {found.level.degrees} their estimated relative error "
            f"is {found.error:.1e}. The modes may not be smooth, or may need a higher degree; or the values may be "
            "sensitive to rounding, as under a strong drift.",
            TensorTocWarning,
            stacklevel=2,
        )
    return (found.values if found.values.imag.any() else found.values.real.copy()), tuple(modes)


def _eigenvalue(given: object, statements: Sequence[Field]) -> Field:
    numbers = [unknown for unknown in unknowns_in(statements) if not unknown.axes]
    if given is None:
        if len(numbers) != 1:
            raise TensorTocError(
                'eigs needs one unknown number as its eigenvalue, as in lam = toc.unknown(name="lam").'
            )
        return numbers[0].field()
    if not isinstance(given, Field) or given._node.op != "unknown" or given._node.function.axes:
        raise TypeError(f'eigenvalue must be an unknown number, from toc.unknown(name="lam"), not {given!r}.')
    if others := [number.name for number in numbers if number.identity != given._node.function.identity]:
        raise TensorTocError(f"An eigenproblem has one unknown number, {given!r}; give a value to {', '.join(others)}.")
    if not numbers:
        raise TensorTocError(f"The eigenvalue {given!r} appears in no equation or constraint.")
    return given


def _read(
    equations: Sequence[Field],
    conditions: Sequence[Field],
    eigenvalue: object,
    listed: Sequence[Field] | None,
    settings: Settings,
) -> tuple[Problem, list[Form], list[Form]]:
    """The problem for one value of the eigenvalue, and the forms of A and B for each of its rows."""
    lam = _eigenvalue(eigenvalue, [*equations, *conditions])._node
    zero = _core.Node(0.0)
    moving = [c for c in conditions if lam in _core.unknown_calls([c._node])]
    fixed = [c for c in conditions if not any(c is other for other in moving)]
    originals = [*equations, *moving]

    def at(node: _core.Node, value: float) -> _core.Node:
        return _core.replaced([node], [lam], [_core.Node(value)])[0]

    sample = [Field._of(at(given._node, 0.7315), given._axes) for given in originals]
    if isinstance(listed, Sequence):
        listed = [u for u in listed if not (isinstance(u, Field) and u._node == lam)]
    fields = read_unknowns(listed, [*sample, *fixed])
    for given in (*originals, *fixed):
        residual = at(residual_of(given), 0.7315)
        calls = _core.unknown_calls([residual])
        rest = _core.replaced([residual], calls, [zero] * len(calls))[0]
        axes = list({axis: None for node in _core.postorder([residual]) for axis in node.axes})
        axes += [axis for u in fields for axis in nodes_of(u._axes) if axis not in axes]
        if not Form(residual, axes, [u._node.function.identity for u in fields]).linear:
            raise TensorTocError(f"An eigenproblem must be linear, but {given!r} is nonlinear in its unknown function.")
        if _core.largest_value(rest) != 0:
            raise ConstraintError(
                f"An eigenproblem must be homogeneous, but {given!r} does not hold for zero: it has a term with no "
                "unknown function. For a problem with data, use solve."
            )
    problem = Problem(sample, fixed, fields, settings)
    problem.constraints = conditions
    a, b = [row.form for row in problem.rows], [problem.form(zero)] * len(problem.rows)
    for r, given in enumerate(originals):
        residual = residual_of(given)
        slope = _core.sensitivity(residual, lam)
        integrals = [node for node in _core.postorder([residual]) if node.op == "integral"]
        kinked = at(slope, 0.7315) == zero and lam in _core.unknown_calls([residual])
        if kinked or lam in _core.unknown_calls([slope, *integrals]):
            raise TensorTocError(
                f"An eigenproblem must be linear in its eigenvalue, but {given!r} is nonlinear in {lam!r}. Take its "
                f"power as the eigenvalue, or add an unknown for {lam!r} times the function."
            )
        a[r], b[r] = problem.form(at(residual, 0.0)), problem.form(_core.apply("negative", [slope]))
        problem.rows[r] = problem.rows[r]._replace(equation=given, condition=r >= len(equations))
    problem.features = problem.features_of([*a, *b])
    diagnosis.require_enough_equations(problem)
    return problem, a, b

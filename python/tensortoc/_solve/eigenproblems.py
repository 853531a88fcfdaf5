"""`eigs`: eigenvalues and modes, from the user's equations."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tensortoc import _core
from tensortoc._checks import finite_number, whole_number
from tensortoc._constraints.constrained import ConstrainedExpression, read_equations
from tensortoc._errors import LimitError, TensorTocError, TensorTocWarning
from tensortoc._expression.field import Field
from tensortoc._expression.piecewise import listed
from tensortoc._expression.solution import Solution

from .adapt import degrees, diagnosis
from .discrete.level import Level
from .eigen.model import Eigenproblem, problem_of
from .eigensearch import Search
from .linalg.budget import WorkBudget
from .model import arguments
from .report import SolveReport

_MOST_VALUES = 500

Mode: TypeAlias = Solution[SolveReport]


@overload
def eigs(
    equation: Field | Iterable[Field],
    constraints: Iterable[Field] | Field | ConstrainedExpression = (),
    eigenvalue: Field | None = None,
    k: int = 6,
    sigma: float = 0.0,
    *,
    degree: int | Sequence[int] | None = None,
    tol: float | None = None,
    unknowns: None = None,
    breaks: Mapping[Any, ArrayLike] | None = None,
    progress: bool | Callable[[str], object] = False,
) -> tuple[NDArray[Any], tuple[Mode, ...]]: ...


@overload
def eigs(
    equation: Field | Iterable[Field],
    constraints: Iterable[Field] | Field | ConstrainedExpression = (),
    eigenvalue: Field | None = None,
    k: int = 6,
    sigma: float = 0.0,
    *,
    degree: int | Sequence[int] | None = None,
    tol: float | None = None,
    unknowns: Sequence[Field],
    breaks: Mapping[Any, ArrayLike] | None = None,
    progress: bool | Callable[[str], object] = False,
) -> tuple[NDArray[Any], tuple[tuple[Mode, ...], ...]]: ...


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
    breaks: Mapping[Any, ArrayLike] | None = None,
    progress: bool | Callable[[str], object] = False,
) -> tuple[NDArray[Any], tuple[Mode, ...] | tuple[tuple[Mode, ...], ...]]:
    """The `k` eigenvalues nearest `sigma`, nearest first, and their modes.

    Each axis is cut into pieces where the modes need that: at jumps, narrow features and singularities.

    Args:
        equation: one or a list, homogeneous and linear in the unknown functions, and linear in the eigenvalue.
        constraints: as for `solve`, with zero data. They may hold the eigenvalue.
        eigenvalue: an unknown number, from `toc.unknown(name="lam")`. By default, the only one.
        k: how many values.
        sigma: the real number that they are to be nearest to.
        degree: a fixed polynomial degree, with no refinement. There is one piece unless `breaks` are given.
        tol: the relative error to reach in the values and the modes. By default the values reach 1e-10 and the
            modes 1e-5, and usually both come near rounding.
        unknowns: the unknown functions of a system, in order. Each mode is then a tuple.
        breaks: places at which pieces meet from the start, as in `{x: [0.4]}`. Those of formulas are found unasked,
            so they are needed only for what a black box hides, or with `degree`.
        progress: as for `solve`.

    Returns:
        An array of the values, and a tuple of their modes. A mode is a `Solution`, whose square integrates to 1. A
        multiple value is repeated, with orthogonal modes. The values are complex only if one of them is: a pair
        comes as `a + bi, a - bi`, and its two modes are the real and the imaginary part of the first one's
        eigenfunction.

    Raises:
        ConstraintError: the problem is not homogeneous, or has too few or too many constraints.
        ConvergenceError: there are fewer than `k` values, or the spectrum is continuous near `sigma`.

    >>> (x,) = toc.axes(x=(0, np.pi))
    >>> u, lam = toc.unknown(x), toc.unknown(name="lam")
    >>> toc.eigs(-u.d(x, 2) == lam * u, [u.at(x=0) == 0, u.at(x=np.pi) == 0], lam, k=3)[0].round(9)
    array([1., 4., 9.])
    >>> density = np.where(x < 1, 4, 1)
    >>> values, modes = toc.eigs(-u.d(x, 2) == lam * density * u, [u.at(x=0) == 0, u.at(x=np.pi) == 0], k=1)
    >>> values.round(6), modes[0].report.pieces
    (array([0.588712]), ((0.0, 1.0, 3.141592653589793),))
    """
    k, sigma, tol = whole_number(k, "k", 1), finite_number(sigma, "sigma"), arguments.read_tolerance(tol)
    if k > _MOST_VALUES:
        raise LimitError(f"eigs finds at most {_MOST_VALUES} values in one call, not {k}. Move sigma for the others.")
    say = arguments.read_progress(progress)
    equations = read_equations(equation, "equation")
    conditions, settings = arguments.read_constraints(constraints, None, None)
    lam = _eigenvalue(eigenvalue, [*equations, *conditions])
    problem = problem_of(equations, conditions, lam, unknowns, settings, breaks)
    model = Eigenproblem(problem, lam)
    chosen = arguments.read_degree(degree, problem.axes)
    diagnosis.require_enough_equations(problem)
    budget = WorkBudget(say, degrees.DENSE_LIMIT if chosen is None else degrees.DENSE_LIMIT_GIVEN)
    with np.errstate(all="ignore"):
        model.require_no_lost_impulse(fixed=chosen is not None)
        if any(own.needed is not None and own.given < own.needed for own in problem.layout.condition_counts):
            level = Level(problem, degrees.first_counts(problem))
            diagnosis.require_enough_conditions(level, np.zeros(level.size), solved=True)
        search = Search(model, k, sigma, tol, budget)
        values, modes, doubt = search.adaptive() if chosen is None else search.at(chosen)
    if doubt:
        warnings.warn(doubt, TensorTocWarning, stacklevel=2)
    return values, tuple(modes) if unknowns is not None else tuple(mode[0] for mode in modes)


def _eigenvalue(given: object, statements: Sequence[Field]) -> _core.Node:
    """It may stand only in a term with an impulse, of which a statement's own graph shows no trace."""
    nodes = [own._weak or own._node for own in statements]
    nodes += [seam.node for seam in listed(tuple(own._seams for own in statements))]
    numbers = [call for call in _core.unknown_calls(nodes) if not call.function.axes]
    if given is None:
        if len(numbers) != 1:
            raise TensorTocError(
                'eigs needs one unknown number as its eigenvalue, as in lam = toc.unknown(name="lam").'
            )
        return numbers[0]
    if not isinstance(given, Field) or given._node.op != "unknown" or given._node.function.axes:
        raise TypeError(f'eigenvalue must be an unknown number, from toc.unknown(name="lam"), not {given!r}.')
    if others := [number.function.name for number in numbers if number != given._node]:
        raise TensorTocError(f"An eigenproblem has one unknown number, {given!r}; give a value to {', '.join(others)}.")
    if not numbers:
        raise TensorTocError(f"The eigenvalue {given!r} appears in no equation or constraint.")
    return given._node

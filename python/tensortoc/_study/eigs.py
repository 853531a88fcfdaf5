"""`eigs`: eigenvalues and modes, from the user's equations."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any, TypeAlias, overload

from numpy.typing import ArrayLike, NDArray

from tensortoc import _core
from tensortoc._checks import finite_number, is_complex_number, whole_number
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._constraints.reading import as_given, read_unknowns
from tensortoc._errors import LimitError, TensorTocError, TensorTocWarning
from tensortoc._expression.complex import is_complex_unknown, is_part, is_unknown, parts_of, regrouped
from tensortoc._expression.declare import unknowns_in, with_both_parts
from tensortoc._expression.field import Field
from tensortoc._expression.piecewise import listed
from tensortoc._expression.solution import Solution
from tensortoc._solve.eigenproblems import spectrum
from tensortoc._solve.model import arguments
from tensortoc._solve.report import SolveReport

from .complex_eigs import Doubled

_MOST_VALUES = 500

Mode: TypeAlias = Solution[SolveReport]


@overload
def eigs(
    equation: Field | Iterable[Field],
    constraints: Iterable[Field] | Field | ConstrainedExpression = (),
    eigenvalue: Field | None = None,
    k: int = 6,
    sigma: complex = 0.0,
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
    sigma: complex = 0.0,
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
    sigma: complex = 0.0,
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
        sigma: the number that they are to be nearest to.
        degree: a fixed polynomial degree, with no refinement. There is one piece unless `breaks` are given.
        tol: the relative error to reach in the values and the modes. By default the values reach 1e-10 and the
            modes 1e-5, and usually both come near rounding.
        unknowns: the unknown functions of a system, in order. Each mode is then a tuple.
        breaks: places at which pieces meet from the start, as in `{x: [0.4]}`. Those of formulas are found unasked,
            so they are needed only for what a black box hides, or with `degree`.
        progress: as for `solve`.

    Returns:
        An array of the values, and a tuple of their modes. A mode is a `Solution`, whose square integrates to 1. A
        multiple value is repeated, with orthogonal modes. If an unknown, a coefficient or `sigma` is complex, so are
        the values and the modes. Else the values are complex only if one of them is: a pair comes as `a + bi, a - bi`,
        and its two modes are the real and the imaginary part of the first one's eigenfunction.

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
    k, tol = whole_number(k, "k", 1), arguments.read_tolerance(tol)
    parts = (sigma.real, sigma.imag) if is_complex_number(sigma) else (sigma,)
    near = [finite_number(own, "sigma") for own in parts]
    equations = as_given(equation, "equation")
    given = (
        constraints.constraints
        if isinstance(constraints, ConstrainedExpression)
        else as_given(constraints, "constraint")
    )
    _, settings = arguments.read_constraints(
        constraints if isinstance(constraints, ConstrainedExpression) else parts_of(given), None, None
    )
    statements = parts_of([*equations, *given])
    lam = _eigenvalue(eigenvalue, statements)
    is_complex = (
        len(near) > 1
        or len(statements) > len(equations) + len(given)
        or any(is_part(own.field()) for own in unknowns_in(statements))
    )
    if k > (most := _MOST_VALUES // (1 + is_complex)):
        raise LimitError(f"eigs finds at most {most} values in one call, not {k}. Move sigma for the others.")
    search = partial(
        spectrum, settings=settings, sigma=near[0], degree=degree, tol=tol, breaks=breaks, progress=progress
    )
    modes: Sequence[tuple[Mode, ...]]
    if is_complex:
        doubled = Doubled(lam, _functions(unknowns, lam, statements), complex(*near))
        real = doubled.statements(equations), doubled.statements(given)
        values, modes, doubt = search(*real, lam.real._node, doubled.unknowns, 2 * k)
        values, modes = doubled.halved(values, modes, k)
        doubt = doubt or doubled.doubt(values)
    else:
        values, modes, doubt = search(equations, given, lam._node, unknowns, k)
    if doubt:
        warnings.warn(doubt, TensorTocWarning, stacklevel=2)
    return values, tuple(modes) if unknowns is not None else tuple(mode[0] for mode in modes)


def _functions(given: Sequence[Field] | None, lam: Field, statements: Sequence[Field]) -> tuple[Field, ...]:
    if isinstance(given, Sequence):
        given = [own for own in given if not (isinstance(own, Field) and own.real._node == lam.real._node)]
    parts = read_unknowns(given, [own.field() for own in unknowns_in(statements) if own.axes])
    return regrouped(parts, parts)


def _eigenvalue(given: object, statements: Sequence[Field]) -> Field:
    """It may stand only in a term with an impulse, of which a statement's own graph shows no trace."""
    nodes = [own._weak or own._node for own in statements]
    nodes += [seam.node for seam in listed(tuple(own._seams for own in statements))]
    found = [call.function for call in _core.unknown_calls(nodes) if not call.function.axes]
    parts = [own.field() for own in with_both_parts(found)]
    numbers: Sequence[Field] = regrouped(parts, parts)
    if given is None:
        if len(numbers) != 1:
            raise TensorTocError(
                'eigs needs one unknown number as its eigenvalue, as in lam = toc.unknown(name="lam").'
            )
        return numbers[0]
    if not (isinstance(given, Field) and (is_unknown(given) or is_complex_unknown(given))) or given.axes:
        raise TypeError(f'eigenvalue must be an unknown number, from toc.unknown(name="lam"), not {given!r}.')
    if others := [repr(number) for number in numbers if number.real._node != given.real._node]:
        raise TensorTocError(f"An eigenproblem has one unknown number, {given!r}; give a value to {', '.join(others)}.")
    if not numbers:
        raise TensorTocError(f"The eigenvalue {given!r} appears in no equation or constraint.")
    return numbers[0]

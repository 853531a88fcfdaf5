"""`solve`: a problem that is solved once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, TypedDict, Unpack, overload

from numpy.typing import ArrayLike

from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._expression.field import Field
from tensortoc._expression.solution import Solution
from tensortoc._solve.report import SolveReport
from tensortoc._solve.statement import Solutions

from .observed import Observed
from .study import Study, declared

Constraints = Iterable[Field | Observed] | Field | Observed | ConstrainedExpression
Degree = int | Sequence[int] | Mapping[Any, int] | None


class Options(TypedDict, total=False):
    breaks: Mapping[Any, ArrayLike] | None
    on_conflict: Literal["raise", "blend"] | None
    blend_width: float | None
    progress: bool | Callable[[str], object]


@overload
def solve(
    equations: Field | Iterable[Field],
    constraints: Constraints = ...,
    degree: Degree = ...,
    tol: float | None = ...,
    guess: Any = ...,
    unknowns: None = ...,
    **options: Unpack[Options],
) -> Solution[SolveReport]: ...


@overload
def solve(
    equations: Field | Iterable[Field],
    constraints: Constraints = ...,
    degree: Degree = ...,
    tol: float | None = ...,
    guess: Any = ...,
    *,
    unknowns: Sequence[Field],
    **options: Unpack[Options],
) -> Solutions: ...


@overload
def solve(
    equations: Field | Iterable[Field],
    constraints: Constraints,
    degree: Degree,
    tol: float | None,
    guess: Any,
    unknowns: Sequence[Field],
    **options: Unpack[Options],
) -> Solutions: ...


def solve(
    equations: Field | Iterable[Field],
    constraints: Constraints = (),
    degree: int | Sequence[int] | Mapping[Any, int] | None = None,
    tol: float | None = None,
    guess: Any = None,
    unknowns: Sequence[Field] | None = None,
    *,
    breaks: Mapping[Any, ArrayLike] | None = None,
    on_conflict: Literal["raise", "blend"] | None = None,
    blend_width: float | None = None,
    progress: bool | Callable[[str], object] = False,
) -> Solution[SolveReport] | tuple[Solution[SolveReport], ...]:
    """Solve differential equations, with the constraints exact. The result is a field with a `report`.

    Args:
        equations: one equation or a list; linear or not, of any order.
        constraints: a list, or a `ConstrainedExpression`. Conditions that cannot be embedded (nonlinear, or with
            variable coefficients) are solved as equations on their face. The list may hold `observed` values.
        degree: a fixed polynomial degree, one number or one for each axis. By default the degree is raised, and the
            axes are cut into pieces, as needed; an axis whose conditions all lie at one end may be marched.
        tol: the error to reach anywhere in the box, relative to the size of the solution. The default is rounding
            error, or 1e-10 for a solution in pieces or a march that has several axes.
        guess: where a nonlinear iteration starts: a field, a number or a callable of the axes. With `unknowns`, one
            entry for each, of which any may be None.
        unknowns: the unknown functions and numbers, in order. The result is then a tuple.
        breaks: for each axis, places at which pieces are to meet. Only what a black box hides needs them.
        on_conflict: `"raise"` (the default), or `"blend"` to accept two different values at a corner.
        blend_width: the share of each axis over which conflicting data are changed. By default they are not.
        progress: True prints each step to standard error; a function is called with each line instead.

    Returns:
        A `Solution`, whose `report` is a `SolveReport`; with `unknowns`, a tuple of them.

    Raises:
        ConstraintError: there are too few or too many constraints, no solution, or more than one.
        ConvergenceError: the iteration diverged. Its `best` is the best iterate.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> u = toc.unknown(x)
    >>> solution = toc.solve(u.d(x) == u, [u.at(x=0) == 1])
    >>> round(float(solution(1.0)), 12)
    2.718281828459
    """
    options = degree, tol, guess, unknowns, breaks, on_conflict, blend_width, progress
    study = Study(declared(equations, constraints, (), *options))
    return study.delivered(study.solved(()))  # type: ignore[no-any-return]

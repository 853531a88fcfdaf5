"""Approximations of fields and black boxes, by a Chebyshev series or by polynomial pieces."""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._checks import finite_number, is_number, whole_number
from tensortoc._errors import ConvergenceError, TensorTocError
from tensortoc._expression.complex import pair
from tensortoc._expression.declare import distinct_axes
from tensortoc._expression.field import Axis, Field, as_field
from tensortoc._input.order import merge, names_of, nodes_of

from .external import BlackBox, function_name


def _by_parts(f: Field, approximated: Callable[[Field], Field]) -> Field:
    """Each part is lifted by the size of the whole, which then sets its tolerance: one may be mere rounding error."""
    size = float(np.nan_to_num(max(_core.largest_value(part._node) for part in f._parts), posinf=0.0))
    parts, shortfall = [], None
    for part in f._parts:
        try:
            parts.append(approximated(part + size) - size)
        except ConvergenceError as error:
            parts.append(error.best - size)
            shortfall = str(error)
    if shortfall:
        raise ConvergenceError(shortfall, pair(*parts))
    return pair(*parts)


def approximate(
    fn: Field | Callable[..., Any],
    *axes: Axis,
    tol: float | None = None,
    max_degree: int = _core.highest_degree,
    piecewise: bool = False,
) -> Field:
    """A Chebyshev series of a field or a black box, with each axis' degree chosen to meet a tolerance.

    The series is checked at points other than its nodes, and carries the error seen there into checks for conflicts.

    Args:
        fn: a field, or a function of one array for each axis, in the order given here.
        axes: the axes; for a field, by default its own.
        tol: the largest error, relative to the largest value. By default, the function's own rounding error.
        max_degree: the highest degree along any axis.
        piecewise: use polynomial pieces instead, cut at kinks and jumps. A field is taken apart first: its black
            boxes, integrals and slow parts on one axis become tables, and the rest of its formula stays as it is.

    Raises:
        ConvergenceError: the tolerance was not met within the limits. Its `best` is the last approximation.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> round(float(toc.approximate(np.exp, x)(1.0)), 10)
    2.7182818285
    >>> round(float(toc.approximate(lambda a: abs(a - 0.3), x, piecewise=True)(0.2)), 14)
    0.1
    """
    if not isinstance(piecewise, bool | np.bool_):
        raise TypeError(f"piecewise must be True or False, not {piecewise!r}.")
    if tol is not None and finite_number(tol, "tol") <= 0:
        raise TensorTocError(f"tol must be positive, not {tol}.")
    highest = min(whole_number(max_degree, "max_degree", 1), sys.maxsize)
    if not (callable(fn) or is_number(fn)):
        raise TypeError(f"toc.approximate takes a field or a function, not {type(fn).__name__}.")
    axes = axes or (fn._axes if isinstance(fn, Field) else ())
    if not axes:
        raise TypeError("toc.approximate needs the function's axes, as in toc.approximate(fn, x, y).")
    declared = distinct_axes(axes, "toc.approximate")
    if isinstance(fn, Field) and fn._is_complex:
        return _by_parts(
            fn, lambda part: approximate(part, *axes, tol=tol and tol / 3, max_degree=highest, piecewise=piecewise)
        )
    source: _core.Node | BlackBox
    if isinstance(fn, Field) or is_number(fn):
        f = as_field(fn)
        if len(merge(declared, f._axes)) > len(declared):
            raise TensorTocError(
                f"The field has the axes {names_of(f._axes)}, but only {names_of(declared)} were given."
            )
        axes, source = declared, f._node
    else:
        source = BlackBox(function_name(fn), "", axes, {(0,) * len(axes): fn})
    node, shortfall = _core.approximate(
        source, nodes_of(axes), None if tol is None else float(tol), highest, bool(piecewise)
    )
    if shortfall:
        raise ConvergenceError(shortfall, Field._of(node, declared))
    return Field._of(node, declared)

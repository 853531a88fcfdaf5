"""Chebyshev approximations of fields and black boxes."""

from collections.abc import Callable
from typing import Any

import numpy as np

from . import _core
from ._adaptive import HIGHEST_DEGREE, Source, interpolate, pointwise_source
from ._checks import finite_number, is_number, whole_number
from ._declare import distinct_axes
from ._errors import ConvergenceError, TensorTocError
from ._external import called, function_name
from ._field import Axis, Field, as_field
from ._order import Axes, merge, names_of


def field_source(f: Field, declared: Axes) -> Source:
    if len(merge(declared, f._axes)) > len(declared):
        raise TensorTocError(f"The field has the axes {names_of(f._axes)}, but only {names_of(declared)} were given.")
    whole = Field._of(f._node, declared)
    return Source("The field", lambda columns: whole(*columns), lambda lines: whole.grid(*lines))


def _inherited_error(f: Field) -> float:
    """How far the known errors of its tables and approximations can move a field."""
    error = float(np.nan_to_num(_core.largest_value(_core.table_uncertainty(f._node)), posinf=0))
    for node in _core.postorder([f._node]):
        if node.op == "series" and (accuracy := node.series[2]) > 0:
            (moved,) = _core.replaced([f._node], [node], [_core.apply("add", [node, _core.Node(accuracy)])])
            error += float(np.nan_to_num(_core.largest_value(_core.apply("subtract", [moved, f._node])), posinf=0))
    return error


def approximate(
    fn: Field | Callable[..., Any], *axes: Axis, tol: float | None = None, max_degree: int = HIGHEST_DEGREE
) -> Field:
    """A Chebyshev series of a field or a black box, with each axis' degree chosen to meet a tolerance.

    The series is checked at points other than its nodes, and carries the error seen there into checks for conflicts.

    Args:
        fn: a field, or a function of one array for each axis, in the order given here.
        axes: the axes; for a field, by default its own.
        tol: the largest error, relative to the largest value. By default, the function's own rounding error.
        max_degree: the highest degree along any axis.

    Raises:
        ConvergenceError: the tolerance was not met within the limits. Its `best` is the last series.
    """
    if tol is not None and finite_number(tol, "tol") <= 0:
        raise TensorTocError(f"tol must be positive, not {tol}.")
    highest = whole_number(max_degree, "max_degree", 1)
    if not (callable(fn) or is_number(fn)):
        raise TypeError(f"toc.approximate takes a field or a function, not {type(fn).__name__}.")
    axes = axes or (fn._axes if isinstance(fn, Field) else ())
    if not axes:
        raise TypeError("toc.approximate needs the function's axes, as in toc.approximate(fn, x, y).")
    declared = distinct_axes(axes, "toc.approximate")
    if isinstance(fn, Field) or is_number(fn):
        axes, source = declared, field_source(as_field(fn), declared)
    else:
        source = pointwise_source(function_name(fn), lambda columns: called(fn, function_name(fn), columns))
    found = interpolate(source, axes, None if tol is None else float(tol), highest)
    if found.unresolved:
        raise ConvergenceError(
            f"The series did not converge along {names_of(found.unresolved)}: at degree {found.degrees} its relative "
            f"error is {found.error / found.scale:.1e}, against {'rounding' if tol is None else f'tol={tol:g}'}. "
            "Raise tol, or use toc.sampled for a function with kinks, jumps or noise. This error's `best` holds the "
            "series.",
            found.field,
        )
    if isinstance(fn, Field) and found.field._node.op == "series" and (inherited := _inherited_error(fn)):
        bases, coefficients, accuracy = found.field._node.series
        return Field._of(_core.series(bases, coefficients, found.field._node.operands, accuracy + inherited), declared)
    return found.field

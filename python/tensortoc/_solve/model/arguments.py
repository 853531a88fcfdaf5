"""Checks of the arguments that `solve` and `eigs` share."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._checks import Array, finite_array, finite_number
from tensortoc._constraints.bounds import is_bound
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._constraints.embedding import Settings
from tensortoc._constraints.reading import read_equations
from tensortoc._data.free import free_parts
from tensortoc._errors import ConstraintError, TensorTocError
from tensortoc._expression.complex import regrouped
from tensortoc._expression.declare import by_name, degrees_for
from tensortoc._expression.field import Axes, Field
from tensortoc._input.order import names_of

_LOG = logging.getLogger("tensortoc.solve")


def read_constraints(
    given: Iterable[Field] | Field | ConstrainedExpression, on_conflict: str | None, blend_width: float | None
) -> tuple[tuple[Field, ...], Settings]:
    """The constraints, and how to embed them. The support is left out: the solution does not depend on it."""
    if on_conflict not in (None, "raise", "blend"):
        raise TensorTocError(f"on_conflict is 'raise' or 'blend', not {on_conflict!r}.")
    if isinstance(given, ConstrainedExpression):
        constraints, settings = given._constraints, replace(given._settings, support={})
    else:
        constraints, settings = read_equations(given, "constraint"), Settings()
    for bound in filter(is_bound, constraints):
        raise ConstraintError(
            f"solve and eigs do not take bounds, or any other inequality, such as {bound!r}: the equations already "
            "determine the solution. Bounds go in a ConstrainedExpression, or in a network that is built on one."
        )
    if on_conflict is not None:
        settings = replace(settings, blend=on_conflict == "blend")
    if blend_width is not None:
        settings = replace(settings, blend_width=finite_number(blend_width, "blend_width"))
    return constraints, settings


def read_degree(degree: Any, axes: Axes) -> list[int] | None:
    if degree is None:
        return None
    if isinstance(degree, Mapping) and len(degree) < len(axes):
        raise TensorTocError(f"degree is one number, or one for each of {names_of(axes)}; {len(degree)} given.")
    return list(degrees_for(degree, axes, 0))


def read_breaks(breaks: Any, axes: Axes) -> dict[int, Array]:
    """By the number of each axis that has some."""
    if breaks is None:
        return {}
    if not isinstance(breaks, Mapping):
        raise TypeError(f"breaks gives places for some axes, as in {{x: [0.4]}}; not {breaks!r}.")
    named, result = by_name(axes, breaks, "breaks"), {}
    for k, axis in enumerate(axes):
        places = finite_array(named.get(axis.name, []), f"The breaks of {axis.name}").astype(np.float64).ravel()
        if len(outside := places[(places < axis.lo) | (places > axis.hi)]):
            raise TensorTocError(f"The break {axis.name}={outside[0]:g} lies outside [{axis.lo:g}, {axis.hi:g}].")
        if len(inside := places[(axis.lo < places) & (places < axis.hi)]):
            result[k] = inside
    return result


def read_tolerance(tol: float | None) -> float | None:
    if tol is not None and not 0 < finite_number(tol, "tol") < 1:
        raise TensorTocError(f"tol is a relative error, above 0 and below 1, not {tol}.")
    return None if tol is None else float(tol)


def read_guess(guess: Any, unknowns: Sequence[Field]) -> list[_core.Node | None]:
    if guess is None:
        return [None] * len(unknowns)
    entries = list(guess) if isinstance(guess, Sequence) and not isinstance(guess, str) else [guess]
    if len(entries) != len(declared := regrouped(unknowns, unknowns)):
        names = ", ".join(map(repr, declared))
        raise TensorTocError(f"guess takes one entry for each unknown ({names}); {len(entries)} given.")
    nodes = [own if own is None else own._node for own in free_parts(entries, unknowns, "The guess for {}")]
    for node, unknown in zip(nodes, unknowns, strict=True):
        if node is not None and not np.isfinite(_core.largest_value(node)):
            raise TensorTocError(f"The guess for {unknown!r} is not finite somewhere in the box.")
    return nodes


def read_progress(progress: bool | Callable[[str], object]) -> Callable[[str], None]:
    """Where the lines of progress go, beside the log."""
    if not (isinstance(progress, bool | np.bool_) or callable(progress)):
        raise TypeError(f"progress is True, False or a function that takes a line of text, not {progress!r}.")

    def say(line: str) -> None:
        _LOG.log(logging.DEBUG if line.startswith(" ") else logging.INFO, "%s", line)
        if callable(progress):
            progress(line)
        elif progress:
            print(line, file=sys.stderr, flush=True)

    return say

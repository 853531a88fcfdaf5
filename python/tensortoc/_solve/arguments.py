"""Checks of the arguments that `solve` and `eigs` share."""

from __future__ import annotations

import logging
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .. import _core
from .._checks import finite_number, whole_number
from .._constrained import ConstrainedExpression, free_field, read_equations
from .._coupling import Settings
from .._errors import TensorTocError
from .._field import Field
from .._order import Axes, names_of

_LOG = logging.getLogger("tensortoc.solve")


def read_constraints(
    given: Iterable[Field] | Field | ConstrainedExpression, on_conflict: str | None, blend_width: float | None
) -> tuple[tuple[Field, ...], Settings]:
    """The constraints, and how to embed them. The support is left out: the solution does not depend on it."""
    if on_conflict not in (None, "raise", "blend"):
        raise TensorTocError(f"on_conflict is 'raise' or 'blend', not {on_conflict!r}.")
    if isinstance(given, ConstrainedExpression):
        constraints, settings = given.constraints, replace(given._settings, support={})
    else:
        constraints, settings = read_equations(given, "constraint"), Settings()
    if on_conflict is not None:
        settings = replace(settings, blend=on_conflict == "blend")
    if blend_width is not None:
        settings = replace(settings, blend_width=finite_number(blend_width, "blend_width"))
    return constraints, settings


def read_degree(degree: Any, axes: Axes) -> list[int] | None:
    if degree is None:
        return None
    several = (isinstance(degree, Sequence) and not isinstance(degree, str)) or np.ndim(degree) == 1
    if several and len(degree) != len(axes):
        raise TensorTocError(f"degree is one number, or one for each axis {names_of(axes)}; {len(degree)} given.")
    return [whole_number(own, "The degree") for own in (degree if several else [degree] * len(axes))]


def read_tolerance(tol: float | None) -> float | None:
    if tol is not None and not 0 < finite_number(tol, "tol") < 1:
        raise TensorTocError(f"tol is a relative error, above 0 and below 1, not {tol}.")
    return None if tol is None else float(tol)


def read_guess(guess: Any, unknowns: Sequence[Field]) -> list[_core.Node | None]:
    if guess is None:
        return [None] * len(unknowns)
    entries = list(guess) if isinstance(guess, Sequence) and not isinstance(guess, str) else [guess]
    if len(entries) != len(unknowns):
        names = ", ".join(map(repr, unknowns))
        raise TensorTocError(f"guess takes one entry for each unknown ({names}); {len(entries)} given.")
    nodes: list[_core.Node | None] = []
    for entry, unknown in zip(entries, unknowns, strict=True):
        try:
            nodes.append(None if entry is None else free_field(entry, unknown._axes)._node)
        except (TypeError, TensorTocError) as error:
            raise type(error)(str(error).replace("The free function", f"The guess for {unknown!r}")) from None
        if (node := nodes[-1]) is not None and np.isnan(_core.largest_value(node)):
            raise TensorTocError(f"The guess for {unknown!r} is not a number somewhere inside the box.")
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

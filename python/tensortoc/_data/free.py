"""Reading a field, a number or a callable as a free function."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from tensortoc._checks import is_complex_number, is_number
from tensortoc._errors import ConstraintError, LimitError
from tensortoc._expression.complex import regrouped
from tensortoc._expression.field import Axes, Field, as_field
from tensortoc._input.order import merge, names_of

from .external import external

FreeFunction: TypeAlias = Field | complex | Callable[..., Any]


def free_field(g: FreeFunction, axes: Axes, what: str = "The free function", dtype: type = float) -> Field:
    """A field, a number or a callable of the axes, as a field."""
    if not isinstance(g, Field) and callable(g):
        try:
            traced = g(*axes)
        except (LimitError, MemoryError):
            raise
        except Exception:  # it cannot take fields; a real fault shows again when it is called on arrays
            traced = None
        known = isinstance(traced, Field) or is_number(traced) or is_complex_number(traced)
        g = traced if known else external(g, *axes, dtype=dtype)
    field = as_field(g, what)
    if field._is_complex and dtype is float:
        raise TypeError(f"{what} is complex, but its unknown is real. Declare it with toc.unknown(..., dtype=complex).")
    if field.real._node.has_unknown or field.imag._node.has_unknown:
        raise ConstraintError(f"{what}, {field!r}, holds an unknown; it must have values.")
    if len(merge(axes, field._axes)) > len(axes):
        raise ConstraintError(
            f"{what} has the axes {names_of(field._axes)}, but the unknown has only {names_of(axes)}."
        )
    return field


def free_parts(given: Sequence[Any], unknowns: Sequence[Field], what: str) -> list[Any]:
    """From an entry for each unknown that the user declared to a field for each real one. None stays None."""
    parts: list[Field | None] = []
    for g, own in zip(given, regrouped(unknowns, unknowns), strict=True):
        dtype = complex if own._is_complex else float
        field = None if g is None else free_field(g, own._axes, what.replace("{}", repr(own)), dtype)
        parts += (
            [None, None][: 1 + own._is_complex] if field is None else [field.real, field.imag][: 1 + own._is_complex]
        )
    return parts

"""Reading a field, a number or a callable as a free function."""

from collections.abc import Callable
from typing import Any, TypeAlias

from tensortoc._checks import is_number
from tensortoc._errors import ConstraintError, LimitError
from tensortoc._expression.field import Axes, Field, as_field
from tensortoc._input.order import merge, names_of

from .external import external

FreeFunction: TypeAlias = Field | float | Callable[..., Any]


def free_field(g: FreeFunction, axes: Axes, what: str = "The free function") -> Field:
    """A field, a number or a callable of the axes, as a field."""
    if not isinstance(g, Field) and callable(g):
        try:
            traced = g(*axes)
        except (LimitError, MemoryError):
            raise
        except Exception:  # it cannot take fields; a real fault shows again when it is called on arrays
            traced = None
        g = traced if isinstance(traced, Field) or is_number(traced) else external(g, *axes)
    field = as_field(g, what)
    if field._node.has_unknown:
        raise ConstraintError(f"{what}, {field!r}, holds an unknown; it must have values.")
    if len(merge(axes, field._axes)) > len(axes):
        raise ConstraintError(
            f"{what} has the axes {names_of(field._axes)}, but the unknown has only {names_of(axes)}."
        )
    return field

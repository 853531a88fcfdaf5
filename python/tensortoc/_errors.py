"""The errors and warnings that a user can cause."""

from typing import Any


class TensorTocError(ValueError):
    """Bad input. Input of the wrong type raises a `TypeError` instead."""


class ConstraintError(TensorTocError):
    """The constraints cannot be met as they are written."""


class ConstraintConflict(ConstraintError):
    """Two constraints disagree where they meet."""


class UnsupportedConstraint(ConstraintError):
    """A well-formed condition that cannot be embedded in a constrained expression."""


class ConvergenceError(TensorTocError):
    """An iteration did not converge. `best` is its best iterate, or None if it has none."""

    def __init__(self, message: str = "", best: Any = None) -> None:
        super().__init__(message)
        self.best = best


class LimitError(TensorTocError):
    """The request is past one of the library's stated limits."""


class TensorTocWarning(UserWarning):
    """A result is usable, but less good than was asked for."""

"""The errors and warnings that a user can cause."""

from typing import Any


class TensorTocError(ValueError):
    """Bad input. Input of the wrong type raises a `TypeError` instead.

    >>> toc.axes(x=(1, 0))
    Traceback (most recent call last):
    TensorTocError: ...
    """


class ConstraintError(TensorTocError):
    """The constraints cannot be met as they are written.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.ConstrainedExpression([toc.unknown(x).at(x=2) == 0])
    Traceback (most recent call last):
    ConstraintError: ...outside...
    """


class ConstraintConflict(ConstraintError):
    """Two constraints disagree where they meet.

    >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
    >>> u = toc.unknown(x, y)
    >>> toc.ConstrainedExpression([u.at(x=0) == 1, u.at(y=0) == 2])
    Traceback (most recent call last):
    ConstraintConflict: ...disagree...
    """


class UnsupportedConstraint(ConstraintError):
    """A well-formed condition that cannot be embedded in a constrained expression."""


class ConvergenceError(TensorTocError):
    """An iteration did not converge. `best` is its best iterate, or None if it has none.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.approximate(abs(x - 0.3), max_degree=20)
    Traceback (most recent call last):
    ConvergenceError: ...
    """

    def __init__(self, message: str = "", best: Any = None) -> None:
        super().__init__(message)
        self.best = best


class LimitError(TensorTocError):
    """The request is past one of the library's stated limits.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> np.sin(x).d(x, 1000)
    Traceback (most recent call last):
    LimitError: ...128...
    """


class TensorTocWarning(UserWarning):
    """A result is usable, but less good than was asked for.

    >>> import warnings
    >>> warnings.simplefilter("error", toc.TensorTocWarning)  # stop at such a result
    """

"""A field that carries a report of how it was found."""

from typing import Any, Generic, Self, TypeVar

from .field import Field

Report = TypeVar("Report")


class Solution(Field, Generic[Report]):
    """What `solve`, `eigs` and `fit` return: an ordinary field, with a `report` of how it was found.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> u = toc.unknown(x)
    >>> isinstance(toc.solve(u.d(x) == 1, [u.at(x=0) == 0]), toc.Solution)
    True
    """

    __slots__ = ("_report",)
    _report: Report

    @classmethod
    def _reporting(cls, field: Field, report: Report) -> Self:
        solution = cls._of(field._node, field._axes)
        solution._report = report
        if hasattr(field, "_origin"):
            solution._origin = field._origin
        return solution

    @property
    def report(self) -> Report:
        """The `SolveReport` or `FitReport`. After `toc.load`, a read-only record with the same entries.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> u = toc.unknown(x)
        >>> toc.solve(u.d(x) == 1, [u.at(x=0) == 0]).report.converged
        True
        """
        return self._report

    def __reduce__(self) -> tuple[Any, ...]:
        return Solution._reporting, (Field._of(self._node, self._axes), self._report)

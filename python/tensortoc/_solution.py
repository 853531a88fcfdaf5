"""A field that carries a report of how it was found."""

from typing import Any, Self

from ._field import Field


class Solution(Field):
    """An ordinary field, with a `report` from the solve or fit that made it."""

    __slots__ = ("_report",)
    _report: Any

    @classmethod
    def _reporting(cls, field: Field, report: Any) -> Self:
        solution = cls._of(field._node, field._axes)
        solution._report = report
        if hasattr(field, "_origin"):
            solution._origin = field._origin
        return solution

    @property
    def report(self) -> Any:
        return self._report

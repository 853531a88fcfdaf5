"""A solution's report as plain JSON, and the read-only record that it is loaded as."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

_NOT_FINITE = "$float"  # JSON has no NaN or infinity


def plain(value: Any) -> Any:
    """The value as JSON holds it. What has no such form becomes its text."""
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, tuple) and hasattr(value, "_asdict"):
        value = value._asdict()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return {_NOT_FINITE: str(value)}
    return value if value is None or isinstance(value, str | int | float) else str(value)


def restored(value: Any) -> Any:
    """The inverse of `plain`, with tuples for arrays and SavedReports for objects."""
    if isinstance(value, list):
        return tuple(map(restored, value))
    if not isinstance(value, dict):
        return value
    if len(value) == 1 and value.get(_NOT_FINITE) in ("nan", "inf", "-inf"):
        return float(value[_NOT_FINITE])
    return SavedReport({key: restored(item) for key, item in value.items()})


class SavedReport(Mapping[str, Any]):
    """The report of a loaded solution. Its entries are attributes, and it equals the report that was saved."""

    __slots__ = ("_entries",)

    def __init__(self, entries: dict[str, Any]) -> None:
        self._entries = entries

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_") or name not in self._entries:
            raise AttributeError(f"The saved report has no entry {name!r}.")
        return self._entries[name]

    def __getitem__(self, name: str) -> Any:
        return self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    def __eq__(self, other: object) -> bool:
        return bool(plain(self) == plain(other))

    def __reduce__(self) -> tuple[Any, ...]:
        return SavedReport, (self._entries,)

    def __repr__(self) -> str:
        return f"SavedReport({', '.join(f'{name}={value!r}' for name, value in self._entries.items())})"

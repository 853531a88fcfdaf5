"""Looking at a field on an even grid, faces included."""

from typing import Any

import numpy as np

from tensortoc._errors import ConstraintConflict
from tensortoc._expression.field import Field

_SAMPLES, _ALONG = 250_000, 20_001


def sampled(field: Field, along: int = _ALONG) -> tuple[Any, list[Any]]:
    count = min(round(_SAMPLES ** (1 / max(len(field.axes), 1))), along)
    lines = [np.linspace(axis.lo, axis.hi, count) for axis in field.axes]
    return np.asarray(field.grid(*lines)), lines


def size_of(field: Field, along: int = _ALONG) -> float:
    values = np.abs(sampled(field, along)[0])
    return float(values[np.isfinite(values)].max(initial=0.0))


def require_none(faults: Field, message: str) -> None:
    values, lines = sampled(faults)
    if values.any():
        index = np.argwhere(values)[np.count_nonzero(values) // 2]
        place = ", ".join(f"{axis.name}={own[i]:.6g}" for axis, own, i in zip(faults.axes, lines, index, strict=True))
        raise ConstraintConflict(message + (f", as at {place}." if place else "."))

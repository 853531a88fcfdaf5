"""Complex data as two real arrays, which keep their labels and masks."""

from typing import Any

import numpy as np

from tensortoc._checks import is_a, is_complex_number

from .dimensions import is_pandas, is_xarray

_DEEPEST = 64  # NumPy's most dimensions


def _holds_complex(values: Any, depth: int = 0) -> bool:
    if isinstance(values, list | tuple):
        plain = set(map(type, values)) <= {float, int}
        return not plain and depth < _DEEPEST and any(_holds_complex(own, depth + 1) for own in values)
    dtypes = values.dtypes if is_a(values, "pandas", "DataFrame") else [getattr(values, "dtype", None)]
    return is_complex_number(values) or any(getattr(own, "kind", "") == "c" for own in dtypes)


def both_parts(values: Any) -> tuple[Any, Any]:
    """The real and the imaginary part, of real data too."""
    if isinstance(values, list | tuple):
        if all(isinstance(own, complex | float | int) for own in values):
            return both_parts(np.asarray(values))
        pairs = list(map(both_parts, values))
        return [own[0] for own in pairs], [own[1] for own in pairs]
    if not _holds_complex(values):
        return values, np.multiply(values, 0.0)
    if is_pandas(values):
        real, imag = (type(values)(own, *values.axes) for own in both_parts(values.to_numpy()))
        return real, imag
    if is_xarray(values) or isinstance(values, np.ndarray):
        return values.real, values.imag
    return np.asarray(values).real, np.asarray(values).imag


def complex_parts(values: Any) -> tuple[Any, Any] | None:
    """None if the data are real."""
    return both_parts(values) if _holds_complex(values) else None

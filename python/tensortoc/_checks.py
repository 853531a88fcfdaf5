"""Checks of plain arguments, with errors in the user's terms."""

import math
import numbers
import operator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import TensorTocError


def is_number(value: object) -> bool:
    """Whether the value is one real number, of Python or of NumPy."""
    if isinstance(value, float | int):
        return True
    if isinstance(value, np.ndarray | np.generic):
        return value.ndim == 0 and value.dtype.kind in "biuf" and not np.ma.isMaskedArray(value)
    return isinstance(value, numbers.Real)


def real_number(value: Any, what: str) -> float:
    if not is_number(value):
        raise TypeError(f"{what} must be a real number, not {type(value).__name__}.")
    try:
        return float(value)
    except OverflowError:
        raise TensorTocError(f"{what} is too large for float64.") from None


def finite_number(value: Any, what: str) -> float:
    number = real_number(value, what)
    if not math.isfinite(number):
        raise TensorTocError(f"{what} must be finite, not {number}.")
    return number


def whole_number(value: Any, what: str, least: int = 0) -> int:
    if isinstance(value, bool) or not hasattr(value, "__index__"):
        raise TypeError(f"{what} must be a whole number, not {value!r}.")
    number = operator.index(value)
    if number < least:
        raise TensorTocError(f"{what} must be at least {least}, not {number}.")
    return number


def thread_request(threads: int | None) -> int:
    """The core's form of `threads=`: 0 for the default."""
    return 0 if threads is None else min(whole_number(threads, "threads", 1), 1 << 20)


def real_array(value: Any, what: str) -> NDArray[Any]:
    """The value as native float32 if it is float32, else as float64. Native floats are not copied."""
    items = value if isinstance(value, list | tuple) else ()
    if np.ma.isMaskedArray(value) or (items and any(map(np.ma.isMaskedArray, items))):
        raise TypeError(f"{what} cannot be a masked array, whose mask would be lost. Use .filled(np.nan).")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise TensorTocError(f"{what} must form a regular array, with rows of equal length.") from error
    if array.dtype.kind == "O" and all(map(is_number, array.flat)):
        return np.array([real_number(item, what) for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        names = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates", "m": "time spans"}
        found = names.get(array.dtype.kind, f"values of type {array.dtype}")
        raise TypeError(f"{what} must be real numbers, not {found}.")
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    return array.astype(np.float32 if single else np.float64, copy=False)

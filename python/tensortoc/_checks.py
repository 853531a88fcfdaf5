"""Checks of plain arguments, with errors in the user's terms."""

import contextlib
import itertools
import math
import numbers
import operator
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import TensorTocError

Array = NDArray[np.float64]


def is_number(value: Any) -> bool:
    """Whether the value is one real number: Python's, or an array with no dimensions, such as a DataArray's `max()`."""
    if isinstance(value, float | int):
        return True
    if hasattr(type(value), "__array__") and isinstance(dtype := getattr(value, "dtype", None), np.dtype):
        return value.ndim == 0 and dtype.kind in "biuf" and not np.ma.isMaskedArray(value)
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
    number = None
    with contextlib.suppress(TypeError):
        number = operator.index(value)
    if number is None or isinstance(value, bool | np.bool_):
        raise TypeError(f"{what} must be a whole number, not {value!r}.")
    if number < least:
        raise TensorTocError(f"{what} must be at least {least}, not {number}.")
    return number


def text(value: Any, what: str) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{what} must be text, not {value!r}.")
    if any("\ud800" <= letter <= "\udfff" for letter in value):
        raise TensorTocError(f"{what} must be valid Unicode, not {value!r}.")
    return value


def choice(value: Any, what: str, words: Sequence[str]) -> str:
    if not (isinstance(value, str) and value in words):
        raise TensorTocError(f"{what} is {' or '.join(map(repr, words))}, not {value!r}.")
    return value


def entries(value: Any) -> list[Any] | None:
    """Those of a list, an array or a generator. None for one thing, text, a mapping, and a set, which has no order."""
    if type(value) in (list, tuple):
        return list(value)
    if isinstance(value, str | bytes | Mapping | set | frozenset) or not isinstance(value, Iterable):
        return None
    return None if getattr(value, "ndim", None) == 0 else list(value)


def thread_request(threads: int | None) -> int:
    """The core's form of `threads=`: 0 for the default."""
    return 0 if threads is None else min(whole_number(threads, "threads", 1), 1 << 20)


def _is_masked(value: Any, depth: int) -> bool:
    """Whether it is a masked array, or holds one within `depth` levels of lists."""
    level = [value]
    for _ in range(depth):
        level = list(itertools.chain.from_iterable(item for item in level if isinstance(item, list | tuple)))
        if any(issubclass(kind, np.ma.MaskedArray) for kind in set(map(type, level))):
            return True
    return bool(np.ma.isMaskedArray(value))


def _as_array(value: Any, what: str) -> NDArray[Any]:
    if type(value) is np.ndarray:
        return value
    if not _is_masked(value, 1):
        try:
            array = np.asarray(value)
        except ValueError as error:
            if not isinstance(value, Sequence):  # a lazy array's own fault
                raise
            raise TensorTocError(f"{what} must form a regular array, with rows of equal length.") from error
        except RuntimeError as error:
            if not getattr(value, "requires_grad", False):
                raise
            raise TypeError(f"{what} cannot carry a gradient. Pass .detach(), or use tensortoc.torch.") from error
        if array.ndim < 3 or not _is_masked(value, array.ndim - 1):
            return array
    raise TypeError(f"{what} cannot be a masked array, whose mask would be lost. Use .filled(np.nan).")


def real_array(value: Any, what: str) -> NDArray[Any]:
    """The value as native float32 if it is float32, else as float64. Native floats are not copied."""
    array = _as_array(value, what)
    if array.dtype.kind == "O" and all(map(is_number, array.flat)):
        return np.array([real_number(item, f"{what}: an entry") for item in array.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        names = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates", "m": "time spans"}
        found = names.get(array.dtype.kind, f"values of type {array.dtype}")
        raise TypeError(f"{what} must be real numbers, not {found}.")
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    return array.astype(np.float32 if single else np.float64, copy=False)


def finite_array(value: Any, what: str) -> NDArray[Any]:
    """`real_array`, refusing NaN and infinity by their place."""
    array = real_array(value, what)
    finite = np.isfinite(array)
    if not finite.all():
        place = tuple(int(i) for i in np.unravel_index(finite.argmin(), array.shape))
        found = "NaN" if np.isnan(array[place]) else array[place]
        raise TensorTocError(f"{what} must be finite, but entry {list(place)} is {found}.")
    return array

"""Checks of plain arguments, with errors in the user's terms."""

import contextlib
import itertools
import math
import numbers
import operator
import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._errors import TensorTocError

Array = NDArray[np.float64]


_MOST_DIMENSIONS = 64  # NumPy's
_UNMASKED = (float, int, str, np.generic, list, tuple)
NOT_AN_ARRAY = "is a field, not an array. Call it on points to get values; fix an axis with .at(...)."
# The dtype of np.asarray(field). NumPy can neither compute with a record of two members nor cast it to a number, and
# its refusals quote their names. The first has a shape, so np.array([f, g]) asks each field for floats, and is refused.
NO_VALUES = np.dtype([(f"This {NOT_AN_ARRAY}", np.float64, (1,)), ("field", object)])


def is_a(value: object, module: str, *kinds: str) -> bool:
    """Whether the value is of one of a module's classes, without importing the module."""
    return module in sys.modules and isinstance(value, tuple(getattr(sys.modules[module], kind, ()) for kind in kinds))


def _is_missing(value: Any) -> bool:
    """Whether it is one masked number, or pandas' NA."""
    if isinstance(value, np.ma.MaskedArray):
        return value.ndim == 0 and value.dtype.names is None and bool(value.mask)
    return "pandas" in sys.modules and value is sys.modules["pandas"].NA


def is_number(value: Any) -> bool:
    """Whether the value is one real number: Python's, or an array with no dimensions, such as a DataArray's `max()`."""
    if isinstance(value, float | int):
        return True
    if hasattr(type(value), "__array__") and isinstance(dtype := getattr(value, "dtype", None), np.dtype):
        return value.ndim == 0 and dtype.kind in "biuf" and not _is_missing(value)
    return isinstance(value, numbers.Real)


def is_complex_number(value: Any) -> bool:
    if isinstance(value, complex):
        return True
    return bool(isinstance(dtype := getattr(value, "dtype", None), np.dtype) and dtype.kind == "c" and not value.ndim)


def is_complex_type(dtype: Any) -> bool:
    """Reads a `dtype=` argument."""
    try:
        kind = np.dtype(dtype).kind
    except TypeError:
        kind = ""
    if kind not in ("f", "c"):
        raise TypeError(f"dtype is float or complex, not {dtype!r}.")
    return bool(kind == "c")


def real_number(value: Any, what: str) -> float:
    if not isinstance(value, float | int) and (_is_missing(value) or is_a(value, "netCDF4", "Variable")):
        value = real_array(value, what)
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


def _may_hold_masks(items: Sequence[Any]) -> bool:
    """Whether nested lists hold more than plain numbers and plain arrays."""
    level = items
    for _ in range(_MOST_DIMENSIONS):
        kinds = set(map(type, level))
        if not all(kind is np.ndarray or issubclass(kind, _UNMASKED) for kind in kinds):
            return True
        if not (level and isinstance(level[0], list | tuple)):
            break
        level = list(itertools.chain.from_iterable(item for item in level if isinstance(item, list | tuple)))
    return False


def _from_pandas(value: Any) -> NDArray[Any] | None:
    """The numbers of pandas' nullable types, masked where they are NA."""
    dtypes = list(value.dtypes) if is_a(value, "pandas", "DataFrame") else [value.dtype]
    if not all(own.kind in "biuf" for own in dtypes) or not any(hasattr(own, "numpy_dtype") for own in dtypes):
        return None
    dtype = np.result_type(*(getattr(own, "numpy_dtype", own) for own in dtypes))
    numbers = value.to_numpy(dtype if dtype.kind == "f" else np.float64, na_value=np.nan)
    return np.ma.MaskedArray(numbers, np.asarray(value.isna()))


def is_pandas_data(value: Any) -> bool:
    return is_a(value, "pandas", "Series", "DataFrame", "Index") or is_a(
        value, "pandas.api.extensions", "ExtensionArray"
    )


def _as_array(value: Any, what: str) -> NDArray[Any]:
    """Masked, if the value has a mask in any of the ways that np.asarray would lose."""
    if isinstance(value, np.ndarray):
        return value if isinstance(value, np.ma.MaskedArray) else np.asarray(value)
    if _is_missing(value):
        return np.ma.masked
    if is_a(value, "netCDF4", "Variable"):
        return _as_array(value[...], what)
    if isinstance(getattr(value, "_meta", None), np.ma.MaskedArray):  # Dask's
        return _as_array(value.compute(), what)
    if is_pandas_data(value) and (nullable := _from_pandas(value)) is not None:
        return nullable
    masks = None
    if isinstance(value, list | tuple) and _may_hold_masks(value):
        parts = [_as_array(item, what) for item in value]
        value, masks = list(map(np.ma.getdata, parts)), list(map(np.ma.getmaskarray, parts))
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
    if array.dtype == NO_VALUES:
        raise TypeError(f"{what}: {value!r} {NOT_AN_ARRAY}")
    return array if masks is None else np.ma.MaskedArray(array, masks)


def real_or_masked(value: Any, what: str) -> NDArray[Any]:
    """The value as real numbers of their own type, without a copy. It is a masked array only if an entry is masked."""
    array = _as_array(value, what)
    mask = np.ma.getmask(array)
    if mask is not np.ma.nomask or type(array) is not np.ndarray:
        array = np.asarray(array)
    if array.dtype.kind == "O":
        mask = mask | np.array(list(map(_is_missing, array.flat)), bool).reshape(array.shape)
        if all(map(is_number, (filled := np.where(mask, np.nan, array)).flat)):
            array = np.array([real_number(item, f"{what}: an entry") for item in filled.flat]).reshape(array.shape)
    if array.dtype.kind not in "biuf":
        names = {"c": "complex numbers", "U": "text", "S": "text", "T": "text", "M": "dates", "m": "time spans"}
        found = names.get(array.dtype.kind, f"values of type {array.dtype}")
        raise TypeError(f"{what} must be real numbers, not {found}.")
    return np.ma.MaskedArray(array, mask) if mask is not np.ma.nomask and mask.any() else array


def _first(flags: Any) -> tuple[int, ...]:
    return tuple(int(i) for i in np.unravel_index(flags.argmax(), flags.shape))


def plain(array: NDArray[Any], what: str) -> NDArray[Any]:
    """What `real_or_masked` gave, refusing a masked entry by its place."""
    if not isinstance(array, np.ma.MaskedArray):
        return array
    if not array.ndim:
        raise TensorTocError(f"{what} is masked, but a number is needed.")
    raise TensorTocError(
        f"{what} cannot have gaps, but entry {list(_first(array.mask))} is masked. Leave it out, or give it a value "
        "with .filled(value) in NumPy or .fillna(value) in pandas."
    )


def as_floats(array: NDArray[Any]) -> NDArray[Any]:
    """As native float32 if it is float32, else as float64. Native floats are not copied."""
    single = array.dtype.kind == "f" and array.dtype.itemsize == 4
    return array.astype(np.float32 if single else np.float64, copy=False)


def real_array(value: Any, what: str) -> NDArray[Any]:
    """The value as floats, none of which is masked."""
    return as_floats(plain(real_or_masked(value, what), what))


def require_finite(array: NDArray[Any], what: str) -> NDArray[Any]:
    if not (finite := np.isfinite(array)).all():
        place = _first(~finite)
        found = "NaN" if np.isnan(array[place]) else array[place]
        raise TensorTocError(f"{what} must be finite, but entry {list(place)} is {found}.")
    return array


def finite_array(value: Any, what: str) -> NDArray[Any]:
    """`real_array`, refusing NaN and infinity by their place."""
    return require_finite(real_array(value, what), what)

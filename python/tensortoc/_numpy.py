"""NumPy's functions in terms of the graph's operations. Every rule takes and returns fields."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ._errors import TensorTocError

# The graph has these itself, under the same names. erf and erfc are SciPy's.
PRIMITIVES = frozenset(
    "negative absolute sqrt cbrt sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arccosh arctanh exp exp2 "
    "expm1 log log2 log10 log1p erf erfc floor ceil trunc rint sign add subtract multiply divide power arctan2 hypot "
    "mod fmod floor_divide maximum minimum copysign less less_equal equal not_equal logical_and logical_or".split()
)


def _log_add_exp(a: Any, b: Any, base: float = 1.0) -> Any:
    """Each side is smooth through a == b, so derivatives hold there too."""
    gap = np.where(np.isinf(a) & (a == b), 0, a - b) * base
    return np.where(a < b, b + np.log1p(np.exp(gap)) / base, a + np.log1p(np.exp(-gap)) / base)


def _round(a: Any, decimals: int = 0) -> Any:
    if abs(decimals) > 300:
        raise TensorTocError(f"A field cannot be rounded to {decimals} decimals.")
    scale = 10.0 ** abs(decimals)
    return np.rint(a * scale) / scale if decimals >= 0 else np.rint(a / scale) * scale


def _clip(a: Any, a_min: Any = None, a_max: Any = None, *, min: Any = None, max: Any = None) -> Any:
    lower, upper = min if a_min is None else a_min, max if a_max is None else a_max
    a = a if lower is None else np.maximum(a, lower)
    return a if upper is None else np.minimum(a, upper)


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    if len(condlist) != len(choicelist):
        raise TensorTocError("np.select needs as many choices as conditions.")
    for condition, choice in zip(reversed(condlist), reversed(choicelist), strict=True):
        default = np.where(condition, choice, default)
    return default


def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    if dtype is not None and np.dtype(dtype).kind != "f":
        raise TypeError(f"A field has real values, not {np.dtype(dtype)}.")
    return np.where(True, fill_value, a)  # keeps the axes of a


def _polyval(p: Any, x: Any) -> Any:
    total = np.zeros_like(x)
    for coefficient in p:
        total = total * x + coefficient
    return total


UFUNCS: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a,
    "fabs": np.absolute,
    "square": lambda a: a**2,
    "reciprocal": lambda a: 1 / a,
    "float_power": np.power,
    "remainder": lambda a, b: a % b,
    "divmod": lambda a, b: (a // b, a % b),
    "deg2rad": lambda a: a * (math.pi / 180),
    "radians": np.deg2rad,
    "rad2deg": lambda a: a * (180 / math.pi),
    "degrees": np.rad2deg,
    "greater": lambda a, b: b < a,
    "greater_equal": lambda a, b: b <= a,
    "logical_not": lambda a: a == 0,
    "logical_xor": lambda a, b: (a != 0) != (b != 0),
    "invert": lambda a: ~a,
    "bitwise_and": lambda a, b: a & b,
    "bitwise_or": lambda a, b: a | b,
    "bitwise_xor": lambda a, b: a ^ b,
    "isnan": lambda a: a != a,
    "isinf": lambda a: abs(a) == math.inf,
    "isfinite": lambda a: abs(a) < math.inf,
    "signbit": lambda a: np.copysign(1, a) < 0,
    "fmax": lambda a, b: np.where((a < b) | (a != a), b, a),
    "fmin": lambda a, b: np.where((b < a) | (a != a), b, a),
    "heaviside": lambda a, b: np.where(a == 0, b, np.where(a != a, a, a > 0)),
    "logaddexp": _log_add_exp,
    "logaddexp2": lambda a, b: _log_add_exp(a, b, math.log(2)),
    "clip": _clip,
    "expit": lambda a: np.where(a < 0, np.exp(a) / (1 + np.exp(a)), 1 / (1 + np.exp(-a))),
}

FUNCTIONS: dict[Callable[..., Any], Callable[..., Any]] = {
    np.clip: _clip,
    np.select: _select,
    np.full_like: _full_like,
    np.zeros_like: lambda a, dtype=None: _full_like(a, 0, dtype),
    np.ones_like: lambda a, dtype=None: _full_like(a, 1, dtype),
    np.round: _round,
    np.around: _round,
    np.real: lambda val: val,
    np.imag: lambda val: np.zeros_like(val),
    np.copy: lambda a: a,
    np.polyval: _polyval,
}

"""NumPy's functions in terms of the graph's operations. Every rule takes and returns fields."""

import inspect
import math
import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._checks import NO_VALUES, finite_array, is_complex_type, whole_number
from tensortoc._errors import TensorTocError
from tensortoc._input.complex_data import complex_parts
from tensortoc._input.dimensions import dimensions_of
from tensortoc._input.node_order import read_line
from tensortoc._input.tables import read_lines


class FieldHolder(np.ndarray[Any, np.dtype[np.void]]):
    """What `np.asanyarray` makes of a field, so that the classes of `numpy.polynomial` can take one.

    They have no protocol: they convert their argument and multiply a number by it, which here gives a field again.
    A field cannot tell that conversion from any other, so the holder's dtype refuses every other use.
    """

    __array_ufunc__ = None  # type: ignore[assignment]

    @classmethod
    def of(cls, field: Any) -> "FieldHolder":
        return np.array(([0.0], field), NO_VALUES).view(cls)

    def __rmul__(self, factor: Any) -> Any:
        return factor * self["field"].item()


def _log_add_exp(a: Any, b: Any, exp: Any = np.exp, log_base: float = 1.0) -> Any:
    """Each side is smooth through a == b, so derivatives hold there too."""
    gap = np.where(np.isinf(a) & (a == b), 0, a - b)
    return np.where(a < b, b + np.log1p(exp(gap)) / log_base, a + np.log1p(exp(-gap)) / log_base)


def _ldexp(a: Any, b: Any) -> Any:
    """2**b alone may overflow, so it comes in three factors. Beyond 2200 it takes every number out of range."""
    b = np.clip(b, -2200, 2200)
    third = np.trunc(b / 3)
    return a * np.exp2(third) * np.exp2(third) * np.exp2(b - 2 * third)


def _round(a: Any, decimals: int = 0) -> Any:
    if whole_number(decimals, "decimals", -300) > 300:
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


def _piecewise(x: Any, condlist: Any, funclist: Sequence[Any], *args: Any, **kw: Any) -> Any:
    conditions = list(condlist) if isinstance(condlist, list | tuple) else [condlist]
    pieces = [own(x, *args, **kw) if callable(own) and not hasattr(own, "_axes") else own for own in funclist]
    if len(pieces) - len(conditions) not in (0, 1):
        raise TensorTocError("np.piecewise needs one function for each condition, and may have one more for the rest.")
    rest = pieces.pop() if len(pieces) > len(conditions) else 0
    return _select(conditions[::-1], pieces[::-1], _full_like(x, rest))  # here the last condition that holds wins


def _interp(x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None) -> Any:
    if parts := complex_parts(fp):
        ends = [[own if own is None else part(own) for own in (left, right)] for part in (np.real, np.imag)]
        return x._complex(*(_interp(x, xp, own, *both) for own, both in zip(parts, ends, strict=True)))
    if dimensions_of(fp):
        fp, (xp,), *_ = read_lines(fp, [read_line("np.interp", xp)], "The table of np.interp")
    nodes, values = (finite_array(own, "The table of np.interp").astype(np.float64) for own in (xp, fp))
    if nodes.ndim != 1 or nodes.shape != values.shape or len(nodes) < 2 or (np.diff(nodes) <= 0).any():
        raise TensorTocError("On a field, np.interp needs two or more strictly rising nodes, and a value for each.")
    basis = "spline", nodes[0], nodes[-1], np.pad(nodes, 1, "edge").tolist()
    inside = (x + 0)._of(_core.series([basis], values, [x._node], 0.0), x._axes, x._seams)
    ends = [values[0] if left is None else left, values[-1] if right is None else right]
    return _select([x < nodes[0], x > nodes[-1]], ends, inside)


def _nan_to_num(x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None) -> Any:
    ends = [sys.float_info.max if posinf is None else posinf, -sys.float_info.max if neginf is None else neginf]
    return _select([x != x, x == math.inf, x == -math.inf], [nan, *ends], x)


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    near = ((abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b)) | (a == b)
    return near | (np.isnan(a) & np.isnan(b)) if equal_nan else near


def _full_like(a: Any, fill_value: Any, dtype: Any = None) -> Any:
    filled = np.where(True, fill_value, a)  # keeps the axes of a
    return filled if dtype is None else filled + 0j if is_complex_type(dtype) else filled.real


def _polyval(p: Any, x: Any) -> Any:
    total = np.zeros_like(x)
    for coefficient in p:
        total = total * x + coefficient
    return total


UFUNCS: dict[str, Callable[..., Any]] = {
    "positive": lambda a: a,
    "conjugate": lambda a: a.conjugate(),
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
    "logaddexp2": lambda a, b: _log_add_exp(a, b, np.exp2, math.log(2)),
    "modf": lambda a: (np.copysign(np.where(np.isinf(a), 0, a - np.trunc(a)), a), np.trunc(a)),
    "ldexp": _ldexp,
    "expit": lambda a: np.where(a < 0, np.exp(a) / (1 + np.exp(a)), 1 / (1 + np.exp(-a))),
}

FUNCTIONS: dict[str, Callable[..., Any]] = {
    "clip": _clip,
    "select": _select,
    "piecewise": _piecewise,
    "interp": _interp,
    "nan_to_num": _nan_to_num,
    "isclose": _isclose,
    "isposinf": lambda x: x == math.inf,
    "isneginf": lambda x: x == -math.inf,
    "full_like": _full_like,
    "zeros_like": lambda a, dtype=None: _full_like(a, 0, dtype),
    "ones_like": lambda a, dtype=None: _full_like(a, 1, dtype),
    "round": _round,
    "around": _round,
    "fix": lambda x: np.trunc(x),
    "real": lambda val: val.real,
    "imag": lambda val: val.imag,
    "angle": lambda z, deg=False: np.arctan2(z.imag, z.real) * (180 / math.pi if deg else 1),
    "iscomplexobj": lambda x: x._is_complex,
    "isrealobj": lambda x: not x._is_complex,
    "copy": lambda a: a,
    "polyval": _polyval,
}


def known_name(function: Any) -> str:
    """Its name if it is NumPy's or SciPy's own, else empty: a user's ufunc may have the same name and other values."""
    name: str = function.__name__
    owners = (np, sys.modules.get("scipy.special"))
    return name if any(getattr(owner, name, None) is function for owner in owners) else ""


def call(function: Any, arguments: Sequence[Any], options: Mapping[str, Any]) -> Any:
    """What `__array_function__` gives."""
    options = {name: value for name, value in options.items() if name != "out" or value is not None}
    try:
        rule = FUNCTIONS[known_name(function)]
        inspect.signature(rule).bind(*arguments, **options)
    except (KeyError, TypeError):
        raise TypeError(
            f"{function.__name__} is not available on fields in this form. Call the field on points first, or wrap "
            "the function in toc.external."
        ) from None
    return rule(*arguments, **options)

"""Python functions as fields: calling them, and checking what they return."""

from __future__ import annotations

import uuid
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._checks import Array, as_floats, is_complex_type, real_or_masked, text
from tensortoc._errors import TensorTocError
from tensortoc._expression.complex import pair
from tensortoc._expression.declare import distinct_axes, orders_for
from tensortoc._expression.field import Axes, Axis, Field
from tensortoc._input.complex_data import both_parts, complex_parts
from tensortoc._input.dimensions import are_distinct, dimensions_of, find
from tensortoc._input.order import names_of, nodes_of

Orders = tuple[int, ...]


def _in_order(
    fn: Callable[..., Any], name: str, columns: Sequence[Array], result: Any, values: NDArray[Any]
) -> NDArray[Any]:
    """Labels that are the points' numbers or coordinates in another order may mean that the function sorted them.

    They may as well be those of a table that it looked the values up in. One point on its own tells which.
    """
    labels = next((own.labels for own in dimensions_of(result) if not own.is_default), None)
    if labels is None or labels.dtype.kind not in "iuf" or not are_distinct(labels):
        return values
    readings = [values[at] for key in (np.arange(len(values)), *columns) if ((at := find(key, labels)) >= 0).all()]
    for other in readings:
        if not np.array_equal(other, values, equal_nan=True):
            k = np.nan_to_num(np.abs(other - values), nan=0).argmax()
            alone = called(fn, name, [column[[k]] for column in columns])[0]
            values = other if abs(other[k] - alone) < abs(values[k] - alone) else values
    return values


def called(fn: Callable[..., Any], name: str, columns: Sequence[Array]) -> NDArray[Any]:
    """One value for each point. The function gets arrays of its own, which it may overwrite."""
    count = len(columns[0])
    if getattr(fn, "nin", len(columns)) != len(columns):  # a ufunc would take a spare argument as its `out`
        raise TypeError(f"{name} takes {fn.nin} argument(s), but needs one for each of its {len(columns)} axes.")  # type: ignore[attr-defined]
    try:
        result = fn(*(column.copy() for column in columns))
    except (TypeError, ValueError) as error:
        if "Python scalars" in str(error) or "truth value of an array" in str(error):
            error.add_note(f"{name} is called on arrays. If it takes single numbers, wrap it in np.vectorize.")
        raise
    if result is None or isinstance(result, Field):
        raise TypeError(f"{name} must return an array of real numbers, not {'None' if result is None else 'a field'}.")
    if complex_parts(result):
        raise TypeError(f"{name} returns complex numbers. Declare that: toc.external(..., dtype=complex).")
    values = as_floats(real_or_masked(result, f"The values that {name} returns"))
    if isinstance(values, np.ma.MaskedArray) and values.shape in ((), (count,)):
        point = tuple(float(column[values.mask.argmax()]) for column in columns)
        raise TensorTocError(
            f"{name} returned a masked value at the point {point}. Have it return np.ma.filled(values, np.nan), or "
            "another number in place of NaN."
        )
    if values.shape == (count,):
        return values if type(result) is np.ndarray else _in_order(fn, name, columns, result, values)
    if values.ndim > 0:
        raise TensorTocError(
            f"{name} returned shape {values.shape} for arguments of shape {(count,)}. It must return one value for "
            "each point."
        )
    # One number is a constant, unless the function has summed over the points by mistake.
    probes = {int(pick(column)) for column in columns for pick in (np.argmin, np.argmax)} if count > 1 else ()
    if not all(np.array_equal(called(fn, name, [c[[k]] for c in columns])[0], values, True) for k in probes):
        raise TensorTocError(
            f"{name} returned one number for arguments of shape {(count,)}, and another for one of those points. It "
            "must return one value for each point: look for a sum or a norm over the whole array."
        )
    return np.full(count, values)


@dataclass(eq=False)
class BlackBox:
    """What the graph knows of an external function. `identity` tells it from all others."""

    name: str
    identity: str
    axes: tuple[Axis, ...]  # in the order of its arguments
    functions: dict[Orders, Callable[..., Any]]
    given: Sequence[Orders] = ()  # its keys: a pickle fills `functions` later, if they lead back to this box

    def __reduce__(self) -> tuple[Any, ...]:
        return arrived, (self.name, self.identity, self.axes, self.functions, self.given)

    def __post_init__(self) -> None:
        self.given = self.given or tuple(self.functions)
        # It finds and keeps the derivatives that were not given, for all the nodes that call this box.
        self.core = _core.black_box(self.identity, self.name, nodes_of(self.axes), self.given)
        _living[self.identity] = self

    def sample(self, orders: Orders, arguments: Sequence[Array | float], count: int, probing: bool) -> NDArray[Any]:
        label = f"the derivative {orders} of {self.name}" if any(orders) else self.name
        columns = [np.broadcast_to(own, count) if isinstance(own, float) else own for own in arguments]
        with np.errstate(all="ignore" if probing else None):
            return called(self.functions[orders], label, columns)


_living: weakref.WeakValueDictionary[str, BlackBox] = weakref.WeakValueDictionary()


def arrived(
    name: str,
    identity: str,
    axes: tuple[Axis, ...],
    functions: dict[Orders, Callable[..., Any]],
    given: Sequence[Orders] = (),
) -> BlackBox:
    """An unpickled box is the original only if it holds the very same functions. Copies may have another state."""
    known = _living.get(identity)
    if known is not None and all(functions.get(orders) is fn for orders, fn in known.functions.items()):
        return known
    return BlackBox(name, uuid.uuid4().hex, axes, functions, given)


def function_name(fn: object) -> str:
    name = getattr(fn, "__name__", type(fn).__name__)
    return name if isinstance(name, str) and name.isidentifier() else "external"


def _read_derivatives(derivatives: object, axes: Axes) -> dict[Orders, Callable[..., Any]]:
    if not isinstance(derivatives, Mapping):
        raise TypeError("derivatives maps orders to functions, as in {(1, 0): fn_x}.")
    functions: dict[Orders, Callable[..., Any]] = {}
    for key, fn in derivatives.items():
        parts = key if isinstance(key, tuple) else (key,)
        orders = orders_for(parts, axes)
        if len(orders) != len(axes) or not any(orders):
            raise TensorTocError(
                f"Each key of derivatives holds one order for each of {names_of(axes)}, not all zero; {key!r} does not."
            )
        if orders in functions:
            raise TensorTocError(f"derivatives gives the derivative {orders} twice.")
        if isinstance(fn, Field) or not callable(fn):
            raise TypeError(f"The derivative {key!r} must be a function of arrays, not {fn!r}.")
        functions[orders] = fn
    return functions


def _part(fn: Callable[..., Any], k: int, *columns: Array) -> Any:
    result = fn(*columns)
    return result if result is None else both_parts(result)[k]


def external(
    fn: Callable[..., Any],
    *axes: Axis,
    derivatives: Mapping[Any, Callable[..., Any]] | None = None,
    name: str | None = None,
    dtype: Any = float,
) -> Field:
    """A black box as a field.

    Args:
        fn: takes one float64 array of shape `(N,)` for each axis, in the order given here, and returns N values.
        axes: its axes.
        derivatives: functions like `fn`, by their order along each axis, as in `{(1, 0): fn_x}`, or by their axes, as
            in `{x: fn_x, (x, y): fn_xy}`. Any other derivative comes from a checked Chebyshev series, which holds
            inside the box and needs a smooth function.
        name: how formulas and errors show it.
        dtype: `complex` if its values are. It is then called once for each part.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.external(lambda a: np.interp(a, [0, 1], [10, 20]), x)(0.5)
    np.float64(15.0)
    """
    if isinstance(fn, Field) or not callable(fn):
        raise TypeError(f"toc.external takes a function of arrays, not {fn!r}. A field needs no wrapping.")
    if not axes:
        raise TypeError("toc.external needs the function's axes, as in toc.external(fn, x, y).")
    declared = distinct_axes(axes, "toc.external")
    label = ("" if name is None else text(name, "name")) or function_name(fn)
    zeros = (0,) * len(axes)
    functions = {zeros: fn} | _read_derivatives({} if derivatives is None else derivatives, Axes(axes))

    def box(name: str, functions: Mapping[Orders, Callable[..., Any]]) -> Field:
        owner = BlackBox(name, uuid.uuid4().hex, Axes(axes), dict(functions))
        return Field._of(_core.call("external", owner, nodes_of(axes), zeros, nodes_of(axes)), declared)

    if not is_complex_type(dtype):
        return box(label, functions)
    real, imag = ({orders: partial(_part, own, k) for orders, own in functions.items()} for k in (0, 1))
    return pair(box(f"Re {label}", real), box(f"Im {label}", imag))

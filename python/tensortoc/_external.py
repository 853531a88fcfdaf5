"""Black boxes as fields, with spectral derivatives where none were given."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core, _declare
from ._adaptive import HIGHEST_DEGREE, Approximation, interpolate, pointwise_source
from ._checks import Array, as_floats, real_or_masked, text
from ._declare import distinct_axes, orders_for
from ._dimensions import are_distinct, dimensions_of, find
from ._errors import ConvergenceError, TensorTocError
from ._field import Axis, Field
from ._order import Axes, names_of, nodes_of

Orders = tuple[int, ...]
Fixed = tuple[float | None, ...]

_WORST_DERIVATIVE = 1e-6  # the relative error at which a spectral derivative is refused
_MOST_CACHED = 256
_REACHES = (1 / 8, 1 / 64, 1 / 512)  # of the windows round a fixed position, as fractions of the axis
_WINDOW_DEGREE = 511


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


def _growth(degree: int, order: int, axis: Axis) -> float:
    """Markov's bound on how much a derivative magnifies a polynomial."""
    return math.prod(2 * (degree**2 - k**2) / ((2 * k + 1) * (axis.hi - axis.lo)) for k in range(order))


@dataclass(eq=False)
class BlackBox:
    """What the graph knows of an external function. `identity` tells it from all others, in any process."""

    name: str
    identity: str
    axes: tuple[Axis, ...]  # in the order of its arguments
    functions: dict[Orders, Callable[..., Any]]
    _series: dict[tuple[Any, ...], Approximation] = field(default_factory=dict, repr=False)
    _derivatives: dict[tuple[Orders, Fixed], tuple[Field, float]] = field(default_factory=dict, repr=False)

    def __reduce__(self) -> tuple[Any, ...]:
        return BlackBox, (self.name, self.identity, self.axes, self.functions)

    def evaluate(self, orders: Orders, arguments: Sequence[Array | float], count: int) -> NDArray[Any]:
        if orders in self.functions:
            return called(self.functions[orders], self._label(orders), [np.broadcast_to(a, count) for a in arguments])
        derivative = self._derivative(orders, tuple(a if isinstance(a, float) else None for a in arguments))[0]
        columns = {axis.name: argument for axis, argument in zip(self.axes, arguments, strict=True)}
        for axis in derivative._axes:
            self._require_inside(orders, axis, columns[axis.name])
        return np.broadcast_to(derivative(*(columns[axis.name] for axis in derivative._axes)), count)

    def accuracy(self, orders: Orders, fixed: Sequence[float | None]) -> float:
        return 0.0 if orders in self.functions else self._derivative(orders, tuple(fixed))[1]

    def _label(self, orders: Orders) -> str:
        return f"the derivative {orders} of {self.name}" if any(orders) else self.name

    def _refusal(self, orders: Orders, reason: str) -> str:
        return (
            f"The derivative {orders} of {self.name}{names_of(self.axes)} is needed and was not given, and {reason}. "
            f"Give it, as in toc.external(..., derivatives={{{orders}: ...}})."
        )

    def _require_inside(self, orders: Orders, axis: Axis, positions: Array | float) -> None:
        slack = min(1e-7 * max(abs(axis.lo), abs(axis.hi)), 1e-6 * (axis.hi - axis.lo))  # for float32 points
        outside = np.extract((positions < axis.lo - slack) | (positions > axis.hi + slack), positions)
        if outside.size:
            reason = f"its approximation does not hold outside the box, at {axis.name}={outside[0]:g}"
            raise TensorTocError(self._refusal(orders, reason))

    def _approximation(self, given: Orders, held: Fixed, axes: Sequence[Axis]) -> Approximation:
        """Of a derivative that was given, over the axes that are not held; some may be windows of the box's own."""

        def at_points(columns: Sequence[Array]) -> NDArray[Any]:
            free = iter(columns)
            arguments = [next(free) if place is None else np.full(len(columns[0]), place) for place in held]
            return called(self.functions[given], self._label(given), arguments)

        key = given, held, *nodes_of(axes)
        found = self._series.get(key)
        if found is None:
            highest = HIGHEST_DEGREE if set(nodes_of(axes)) <= set(nodes_of(self.axes)) else _WINDOW_DEGREE
            found = interpolate(pointwise_source(self._label(given), at_points), axes, None, highest)
            _remember(self._series, key, found)
        return found

    def _spectral(self, orders: Orders, fixed: Fixed, windows: Mapping[str, Axis]) -> tuple[Field, float, Field]:
        """A derivative from a series of the nearest that was given, a bound on its error, and its size."""
        given = max(
            (own for own in self.functions if all(map(int.__le__, own, orders))), key=lambda own: (sum(own), own)
        )
        steps = [order - own for order, own in zip(orders, given, strict=True)]
        held = tuple(None if step else place for step, place in zip(steps, fixed, strict=True))
        free = [
            (windows.get(axis.name, axis) if step else axis, step)
            for axis, step, place in zip(self.axes, steps, held, strict=True)
            if place is None
        ]
        found = self._approximation(given, held, [axis for axis, _ in free])
        if found.unresolved:
            reason = f"no series converges to it: it is not smooth along {names_of(found.unresolved)}, or too intricate"
            raise ConvergenceError(self._refusal(orders, reason))
        result, error, volume = found.field, found.error, 1.0
        for (axis, step), degree in zip(free, found.degrees, strict=True):
            result = result.d(axis, step)
            error *= _growth(max(degree + 1, step), step, axis)
            volume *= (next(own.hi - own.lo for own in self.axes if own.name == axis.name)) ** step
        scale = max(found.scale / volume, _core.largest_value(result._node))
        if error > _WORST_DERIVATIVE * scale:
            raise ConvergenceError(self._refusal(orders, f"a series gives it only to {error / scale:.0e} of its size"))
        return result, error, abs(found.field) / volume + abs(result)

    def _derivative(self, orders: Orders, fixed: Fixed) -> tuple[Field, float]:
        """A derivative that was not given, and a bound on its error.

        At a fixed position only the function near it matters. So where a kink, or far larger values, elsewhere on the
        axis spoil the series, ever smaller windows round the position are tried.
        """
        if (known := self._derivatives.get((orders, fixed))) is not None:
            return known
        places = [
            (axis, place)
            for axis, order, place in zip(self.axes, orders, fixed, strict=True)
            if order and place is not None and axis.lo <= place <= axis.hi
        ]
        candidates, refusals = [], []
        for reach in (1, *_REACHES) if places else (1,):
            windows = {axis.name: _window(axis, place, reach) for axis, place in places if reach < 1}
            try:
                result, error, size = self._spectral(orders, fixed, windows)
            except ConvergenceError as refusal:
                refusals.append(refusal)
                continue
            there = {axis.name: place for axis, place in places}
            candidates.append((_restricted(result, there) if windows else result, error))
            near = [_window(axis, place, reach / 16) for axis, place in places]
            sides = ({axis.name: axis.lo for axis in near}, {axis.name: axis.hi for axis in near})
            if not places or error <= _WORST_DERIVATIVE * max(
                _core.largest_value(_restricted(size, side)._node) for side in sides
            ):
                break
        if not candidates:
            raise refusals[0]
        best = min(candidates, key=lambda candidate: candidate[1])
        _remember(self._derivatives, (orders, fixed), best)
        return best


def _window(axis: Axis, place: float, reach: float) -> Axis:
    """The part of an axis within a fraction of its length from a position."""
    half = max(reach * (axis.hi - axis.lo), 1e3 * math.ulp(place))
    return _declare.axes(**{axis.name: (max(axis.lo, place - half), min(axis.hi, place + half))})[0]


def _restricted(f: Field, positions: Mapping[str, float]) -> Field:
    own = {axis.name: positions[axis.name] for axis in f._axes if axis.name in positions}
    return f.at(**own) if own else f


def _remember(cache: dict[Any, Any], key: Any, value: Any) -> None:
    if len(cache) >= _MOST_CACHED:
        cache.clear()
    cache[key] = value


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


def external(
    fn: Callable[..., Any],
    *axes: Axis,
    derivatives: Mapping[Any, Callable[..., Any]] | None = None,
    name: str | None = None,
) -> Field:
    """A black box as a field.

    Args:
        fn: takes one float64 array of shape `(N,)` for each axis, in the order given here, and returns N values.
        axes: its axes.
        derivatives: functions like `fn`, by their order along each axis, as in `{(1, 0): fn_x}`, or by their axes, as
            in `{x: fn_x, (x, y): fn_xy}`. Any other derivative comes from a checked Chebyshev series, which holds
            inside the box and needs a smooth function.
        name: how formulas and errors show it.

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
    owner = BlackBox(label, uuid.uuid4().hex, Axes(axes), functions)
    return Field._of(_core.call("external", owner, nodes_of(axes), zeros, nodes_of(axes)), declared)

"""Adaptive Chebyshev interpolation on a box, checked away from its nodes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ._checks import Array
from ._errors import LimitError, TensorTocError
from ._field import Axis, Field
from ._order import names_of
from ._series import series

MOST_VALUES = 1 << 22
HIGHEST_DEGREE = (1 << 14) - 1
_CHECKS = 2000
_ROUGH = 32  # coefficients along an axis, beyond which the error may have narrow peaks
_NOISE = 1e-11  # coefficients that level off below this, relative to the values, are the function's own rounding
_EPS = float(np.finfo(np.float64).eps)


class Source(NamedTuple):
    """A function of the axes. Both callables take one array for each axis; float32 results mark lower precision."""

    name: str
    at_points: Callable[[Sequence[Array]], NDArray[Any]]
    on_grid: Callable[[Sequence[Array]], NDArray[Any]]


class Approximation(NamedTuple):
    field: Field
    degrees: tuple[int, ...]
    error: float  # the largest that was seen, and no less than rounding
    scale: float  # the largest value
    unresolved: tuple[Axis, ...]  # the axes that needed more nodes than allowed; empty on success


def pointwise_source(name: str, at_points: Callable[[Sequence[Array]], NDArray[Any]]) -> Source:
    """A source whose grids go through `at_points`, in pieces that bound the memory of the coordinates."""

    def on_grid(lines: Sequence[Array]) -> NDArray[Any]:
        shape, piece = tuple(map(len, lines)), 1 << 18
        count, parts = math.prod(shape), []
        for first in range(0, count, piece):
            indices = np.unravel_index(np.arange(first, min(first + piece, count)), shape)
            parts.append(at_points([line[index] for line, index in zip(lines, indices, strict=True)]))
        return np.concatenate(parts).reshape(shape)

    return Source(name, at_points, on_grid)


def _placed(axis: Axis, t: Array) -> Array:
    return np.clip(axis.lo / 2 + axis.hi / 2 + (axis.hi - axis.lo) / 2 * t, axis.lo, axis.hi)


def chebyshev_nodes(axis: Axis, count: int) -> Array:
    """The zeros of T_count, descending. They avoid the ends and the middle, where formulas are often 0 / 0."""
    return _placed(axis, np.sin(np.pi * np.arange(count - 1, -count, -2) / (2 * count)))


def _coefficients(values: NDArray[Any]) -> Array:
    from scipy.fft import dctn

    coefficients: Array = dctn(values.astype(np.float64, copy=False), 2, norm="forward")
    for k in range(coefficients.ndim):
        np.moveaxis(coefficients, k, 0)[1:] *= 2
    return coefficients


def _values(field: Field, axes: Sequence[Axis], columns: Sequence[Array]) -> Array:
    """The field at points whose columns go with `axes`, in whatever order those are."""
    values: Array = field({axis.name: column for axis, column in zip(axes, columns, strict=True)})
    return values


def _require_finite(source: Source, axes: Sequence[Axis], values: NDArray[Any], columns: Sequence[Array]) -> None:
    finite = np.isfinite(values)
    if not finite.all():
        index = np.unravel_index(finite.argmin(), values.shape)
        place = ", ".join(
            f"{axis.name}={np.broadcast_to(column, values.shape)[index]:g}"
            for axis, column in zip(axes, columns, strict=True)
        )
        raise TensorTocError(f"{source.name} is not finite over its box: it is {values[index]} at {place}.")


def _check_points(source: Source, axes: Sequence[Axis]) -> tuple[list[Array], NDArray[Any]]:
    """Fixed scattered points and the values there. Some lie on the boundary, unless the value there is 0 / 0."""
    t = np.random.default_rng(0).uniform(-1, 1, (len(axes), _CHECKS))
    t[:, ::4] = np.clip(1.5 * t[:, ::4], -1, 1)
    columns = [_placed(axis, row) for axis, row in zip(axes, t, strict=True)]
    with np.errstate(all="ignore"):
        values = source.at_points(columns)
    kept = ~np.isnan(values) | (np.abs(t) < 1).all(axis=0)
    columns, values = [column[kept] for column in columns], values[kept]
    _require_finite(source, axes, values, columns)
    return columns, values


def _rounding(values: NDArray[Any], axes: Sequence[Axis], lines: Sequence[Array], scale: float) -> float:
    """The noise in the values: their own rounding, and that of the coordinates times the slope."""
    noise = scale
    for k, (axis, line) in enumerate(zip(axes, lines, strict=True)):
        rises = np.abs(np.diff(np.moveaxis(values, k, 0), axis=0)).reshape(len(line) - 1, -1).max(axis=1)
        steps = -np.diff(line)
        slope = np.max(rises[steps > 0] / steps[steps > 0], initial=0)
        noise += min(slope, 100 * scale / (axis.hi - axis.lo)) * max(abs(axis.lo), abs(axis.hi))
    return float(np.finfo(values.dtype).eps) * float(noise)


def _length(envelope: Array, negligible: float, noise: float) -> int | None:
    """How many coefficients matter, given the largest of each degree and above; None if the last ones still do."""
    count = len(envelope)
    tail = envelope[count - max(2, count // 4)]
    if tail > negligible:
        if count < 32 or tail > noise or envelope[count // 2] > 3 * tail:
            return None
        negligible = 2 * envelope[count // 2]
    return max(1, int(np.count_nonzero(envelope > negligible)))


def _culprits(source: Source, axes: Sequence[Axis], sizes: Sequence[int], point: Sequence[float]) -> list[int]:
    """The axes along which interpolation misses the value at a point."""
    misses = []
    for k, axis in enumerate(axes):
        columns = [np.full(sizes[k] + 1, position) for position in point]
        columns[k][:-1] = chebyshev_nodes(axis, sizes[k])
        with np.errstate(all="ignore"):
            values = np.nan_to_num(source.at_points(columns))
        misses.append(abs(series(["chebyshev"], _coefficients(values[:-1]), [axis])(point[k]) - values[-1]))
    return [k for k, miss in enumerate(misses) if miss >= max(misses) / 4]


def _peak_error(source: Source, axes: Sequence[Axis], field: Field, error: float, worst: Sequence[float]) -> float:
    """The error at its peak near the worst point. At a cusp or a jump, that is too narrow for scattered checks."""
    random = np.random.default_rng(0)
    for reach in 0.03 * 0.2 ** np.arange(8):
        columns = [
            np.clip(centre + reach * (axis.hi - axis.lo) * random.uniform(-1, 1, 128), axis.lo, axis.hi)
            for axis, centre in zip(axes, worst, strict=True)
        ]
        with np.errstate(all="ignore"):
            misses = np.nan_to_num(np.abs(_values(field, axes, columns) - source.at_points(columns)), posinf=0)
        if misses.max() > error:
            error, worst = float(misses.max()), [column[misses.argmax()] for column in columns]
    return error


def _refined(sizes: Sequence[int], wanted: Sequence[int], longest: int) -> list[int]:
    """More nodes along the wanted axes, as far as the limits allow."""
    result = list(sizes)
    for k in sorted(wanted, key=lambda k: sizes[k]):
        room = MOST_VALUES // (math.prod(result) // result[k])
        size = min(2 * sizes[k] if len(sizes) < 3 else 2 * math.ceil(0.7 * sizes[k]), longest, room // 2 * 2)
        if size > 1.1 * sizes[k] or size == longest:
            result[k] = size
    return result


def interpolate(
    source: Source, axes: Sequence[Axis], tol: float | None, highest: int = HIGHEST_DEGREE
) -> Approximation:
    """The series within `tol` of the source, relative to its largest value; with None, within its rounding.

    Where the limits are met first, the result is the last series, and says which axes were unresolved.
    """
    if 4 ** len(axes) > MOST_VALUES:
        raise LimitError(f"A series over the {len(axes)} axes {names_of(axes)} would need over {MOST_VALUES} values.")
    sizes = [min(16 if len(axes) < 4 else 8 if len(axes) < 7 else 4, highest + 1)] * len(axes)
    kinds = ["chebyshev"] * len(axes)
    points, expected = _check_points(source, axes)

    def judged(coefficients: Array) -> tuple[float, list[float]]:
        misses = np.abs(_values(series(kinds, coefficients, axes), axes, points) - expected)
        return float(misses.max()), [column[misses.argmax()] for column in points]

    while True:
        lines = [chebyshev_nodes(axis, size) for axis, size in zip(axes, sizes, strict=True)]
        values = source.on_grid(lines)
        _require_finite(source, axes, values, np.ix_(*lines))
        scale = float(max(np.abs(values).max(), np.abs(expected).max()))
        rounding, full = _rounding(values, axes, lines, scale), _coefficients(values)
        magnitudes = np.abs(full)
        peaks = [np.moveaxis(magnitudes, k, 0).reshape(size, -1).max(axis=1) for k, size in enumerate(sizes)]
        envelopes = [np.maximum.accumulate(peak[::-1])[::-1] for peak in peaks]
        negligible = rounding / 8 if tol is None else max(tol * scale / (10 * len(axes)), _EPS * scale / 4)
        lengths = [_length(envelope, negligible, max(_NOISE * scale, rounding)) for envelope in envelopes]
        wanted = [k for k, length in enumerate(lengths) if length is None]
        if not wanted or _refined(sizes, wanted, highest + 1) == sizes:
            # Noise of size e in N values shows as about e / sqrt(N) in the coefficients.
            noise = max(envelope[-2] for envelope in envelopes) * math.sqrt(full.size)
            allowed = 30 * max(rounding, min(noise, _NOISE * scale)) if tol is None else tol * scale
            shortest = [length or size for length, size in zip(lengths, sizes, strict=True)]
            halfway = [(a + b + 1) // 2 for a, b in zip(shortest, sizes, strict=True)]
            for kept in [sizes] if wanted else [shortest, halfway, sizes]:
                coefficients = full[tuple(map(slice, kept))]
                error, worst = judged(coefficients)
                margin = 1 if tol is None else 0.5  # the worst point may lie between the checks
                if tol is not None and max(kept) > _ROUGH and allowed / 100 < error <= allowed:
                    error, margin = _peak_error(source, axes, series(kinds, coefficients, axes), error, worst), 0.9
                if error <= margin * allowed:
                    wanted = []
                    break
            else:
                wanted = wanted or _culprits(source, axes, sizes, worst)
            if _refined(sizes, wanted, highest + 1) == sizes:
                error = max(error, _EPS * scale)
                field, degrees = series(kinds, coefficients, axes, error), tuple(size - 1 for size in kept)
                return Approximation(field, degrees, error, scale, tuple(axes[k] for k in wanted))
        sizes = _refined(sizes, wanted, highest + 1)

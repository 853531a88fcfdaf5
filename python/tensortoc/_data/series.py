"""Tensor-product series as fields."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tensortoc import _core
from tensortoc._checks import Array, finite_array
from tensortoc._errors import TensorTocError
from tensortoc._expression.complex import pair
from tensortoc._expression.declare import distinct_axes
from tensortoc._expression.field import Axis, Field
from tensortoc._input.complex_data import complex_parts
from tensortoc._input.dimensions import Dimension, dimensions_of, taken
from tensortoc._input.order import merge_all, names_of, nodes_of


def series(kinds: Sequence[str], coefficients: NDArray[Any], axes: Sequence[Axis]) -> Field:
    """The series whose dimension k runs over the range of `axes[k]`, in the basis `kinds[k]`."""
    bases = [(kind, axis.lo, axis.hi, ()) for kind, axis in zip(kinds, axes, strict=True)]
    node = _core.series(bases, coefficients, nodes_of(axes), 0.0)
    return Field._of(node, merge_all(axis._axes for axis in axes))


def _by_labels(array: NDArray[Any], dimensions: Sequence[Dimension], names: Sequence[str]) -> NDArray[Any]:
    """A dimension that is named after an axis goes with it, and whole numbers as labels count the terms from 0."""
    for k, dimension in enumerate(dimensions):
        labels = np.asarray(() if dimension.labels is None else dimension.labels)
        if not len(labels) or labels.dtype.kind not in "iuf" or (labels != np.rint(labels)).any():
            continue
        if np.array_equal(np.sort(labels), np.arange(len(labels))):
            array = taken(array, k, np.argsort(labels))
        elif not (dimension.is_anonymous and (np.diff(labels) == 1).all()):  # some rows of a longer frame
            raise TensorTocError(
                f"Labels of coefficients number the terms from 0, but these {len(labels)} run from {labels.min()} to "
                f"{labels.max()}. Add the missing terms with .reindex(..., fill_value=0), or pass "
                "np.asarray(coefficients) to go by position."
            )
    own = [dimension.name for dimension in dimensions]
    if all(name == wanted or name not in names for name, wanted in zip(own, names, strict=False)):
        return array
    others = [k for k, name in enumerate(own) if name not in names]
    if len(others) > 1 or len(set(own)) < len(own):
        raise TensorTocError(
            f"The dimensions are named {own}, which does not match the order {list(names)}. Name each after its axis."
        )
    return array.transpose([own.index(name) if name in own else others[0] for name in names])


def _read(coefficients: ArrayLike, axes: Sequence[Axis], who: str) -> Array:
    if not axes:
        raise TypeError(f"{who} needs its axes, as in {who}(coefficients, x, y).")
    distinct_axes(axes, who)
    array = finite_array(coefficients, "The coefficients")
    if array.ndim != len(axes) or array.size == 0:
        raise TensorTocError(
            f"A series over {names_of(axes)} needs one non-empty dimension of coefficients for each axis, but they "
            f"have shape {array.shape}."
        )
    return _by_labels(array, dimensions_of(coefficients), [axis.name for axis in axes]).astype(np.float64, copy=False)


def chebyshev(coefficients: ArrayLike, *axes: Axis) -> Field:
    """The sum of `coefficients[i, j, ...] T_i(x) T_j(y) ...`, as a field, with each axis' range mapped to [-1, 1].

    >>> (x,) = toc.axes(x=(0, 2))
    >>> toc.chebyshev([1, 0, 3], x)(1.0)
    np.float64(-2.0)
    """
    if parts := complex_parts(coefficients):
        return pair(*(chebyshev(own, *axes) for own in parts))
    return series(["chebyshev"] * len(axes), _read(coefficients, axes, "toc.chebyshev"), axes)


def legendre(coefficients: ArrayLike, *axes: Axis) -> Field:
    """The sum of `coefficients[i, j, ...] P_i(x) P_j(y) ...`, as a field, with each axis' range mapped to [-1, 1].

    >>> (x,) = toc.axes(x=(-1, 1))
    >>> toc.legendre([0, 0, 1], x)(0.0)
    np.float64(-0.5)
    """
    if parts := complex_parts(coefficients):
        return pair(*(legendre(own, *axes) for own in parts))
    array = _read(coefficients, axes, "toc.legendre")
    return series(["chebyshev"] * len(axes), _core.legendre_to_chebyshev(array, range(array.ndim)), axes)


def fourier(coefficients: ArrayLike, *axes: Axis) -> Field:
    """The Fourier series whose periods are the axes' ranges, as a field.

    Along each axis the coefficients go with 1, cos a, sin a, cos 2a, sin 2a, ..., where a runs from 0 to 2 pi over
    the range.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> round(float(toc.fourier([1, 0, 2], x)(0.25)), 12)  # 1 + 2 sin(2 pi x)
    3.0
    """
    if parts := complex_parts(coefficients):
        return pair(*(fourier(own, *axes) for own in parts))
    return series(["fourier"] * len(axes), _read(coefficients, axes, "toc.fourier"), axes)

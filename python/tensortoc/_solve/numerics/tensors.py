"""Arrays with a dimension for each axis: matrices that act along one, and measures of their size."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Matrix: TypeAlias = Any  # an array, or on pieces the core's Windows
EPS = float(np.finfo(float).eps)


def along(matrix: Matrix, tensor: Array, axis: int) -> Array:
    """The matrix, applied to one dimension of the tensor."""
    if not isinstance(matrix, np.ndarray):
        return matrix.along(tensor, axis)  # type: ignore[no-any-return]
    shape = tensor.shape
    if len(shape) < 3:
        return tensor @ matrix.T if axis else matrix @ tensor
    inner = math.prod(shape[axis + 1 :])
    if inner == 1:
        product = tensor.reshape(-1, shape[axis]) @ matrix.T
    else:
        product = matrix @ tensor.reshape(-1, shape[axis], inner)
    return product.reshape(*shape[:axis], len(matrix), *shape[axis + 1 :])


def transformed(
    tensor: Array, matrices: Iterable[tuple[int, Matrix]], memo: dict[tuple[int, ...], Array] | None = None
) -> Array:
    """The tensor with a matrix applied to each of some dimensions.

    Calls with one `memo` share the work of their first matrices, where those and the tensor are the same objects.
    """
    if memo is None and tensor.ndim < 3:
        for axis, matrix in matrices:
            tensor = along(matrix, tensor, axis)
        return tensor
    steps = list(matrices)
    # With a matrix for every dimension, each step can be a single product that moves its dimension to the end.
    cyclic = tensor.ndim > 2 and [axis for axis, _ in steps] == list(range(tensor.ndim))
    cyclic = cyclic and all(isinstance(matrix, np.ndarray) for _, matrix in steps)
    key: tuple[int, ...] = (id(tensor), cyclic)
    for axis, matrix in steps:
        key += (axis, id(matrix))
        if memo is not None and key in memo:
            tensor = memo[key]
            continue
        if cyclic:
            tensor = (tensor.reshape(len(tensor), -1).T @ matrix.T).reshape(*tensor.shape[1:], -1)
        else:
            tensor = along(matrix, tensor, axis)
        if memo is not None and axis != steps[-1][0]:
            memo[key] = tensor
    return tensor


def oriented(vector: Array, axis: int, rank: int) -> Array:
    """The vector, shaped to broadcast along one dimension."""
    return vector.reshape([-1 if k == axis else 1 for k in range(rank)])


def resized(tensor: Array, shape: Sequence[int]) -> Array:
    """Coefficients, cut or padded with zeros."""
    result = np.zeros(shape)
    common = tuple(slice(min(a, b)) for a, b in zip(shape, tensor.shape, strict=True))
    result[common] = tensor[common]
    return result


def largest(values: Array) -> float:
    """The largest magnitude; NaN if any value is."""
    return float(abs(values.item()) if values.size == 1 else np.abs(values).max())


def typical(values: Array) -> float:
    """The mean magnitude."""
    return float(abs(values.item()) if values.size == 1 else np.abs(values).sum() / values.size)


def length(values: Array) -> float:
    """The Euclidean norm, also where the squares are out of range."""
    flat = values.ravel()
    plain = math.sqrt(abs(np.vdot(flat, flat)))
    if 1e-140 < plain < math.inf or not 0 < (peak := largest(flat)) < math.inf:
        return plain
    return peak * length(flat / peak)


def tail(coefficients: Array, axis: int, scale: float) -> float:
    """The summed size of the last coefficients along an axis, relative to `scale`, without those at rounding."""
    size = coefficients.shape[axis]
    width = max(2, size // 8) if size < 12 else max(3, size // 8)
    last = np.abs(coefficients[(slice(None),) * axis + (slice(max(size - width, 1), None),)])
    return float(last[last > EPS * scale].sum() / scale) if scale else 0.0


def joined(tensors: Sequence[Array]) -> Array:
    return tensors[0].ravel() if len(tensors) == 1 else np.concatenate([tensor.ravel() for tensor in tensors])


def generic_values(shape: Sequence[int], seed: int) -> Array:
    """Values of size 1 on a grid, with no symmetry: a smooth part, and a rough one that reaches every mode."""
    values = np.ones(shape)
    for axis, count in enumerate(shape):
        step = (0.7 + 0.1 * math.sin(seed + axis)) / max(count - 1, 1)
        values *= oriented(np.exp(np.arange(count) * step - 0.4), axis, len(shape))
    return values + 0.5 * np.sin(1.7 * (np.arange(values.size) + seed + 1.0) ** 2).reshape(shape)

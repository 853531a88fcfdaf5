"""Random features: a basis whose size does not grow with the number of axes."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from tensortoc._checks import finite_number, is_number, whole_number
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.declare import distinct_axes
from tensortoc._expression.field import Axis, Field, as_field

from .basis import MOST_COLUMNS


def random_features(
    *axes: Axis,
    count: int,
    activation: Callable[[Field], Field] = np.tanh,
    scale: float = 2.0,
    seed: int | np.random.Generator = 0,
) -> list[Field]:
    """A list of `count` fields `activation(w . t + b)`, where t is the box mapped to [-1, 1] along each axis.

    Each weight is uniform in [-scale, scale], and each b puts the feature's centre at a random point of the box.

    >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
    >>> len(toc.random_features(x, y, count=30))
    30
    """
    if not axes:
        raise TypeError("toc.random_features needs axes, as in toc.random_features(x, y, count=100).")
    declared = distinct_axes(axes, "toc.random_features")
    if whole_number(count, "count", 1) > MOST_COLUMNS:
        raise LimitError(f"A basis has at most {MOST_COLUMNS} functions, not {count}.")
    if finite_number(scale, "scale") <= 0:
        raise TensorTocError(f"scale must be positive, not {scale}.")
    if not callable(activation):
        raise TypeError(f"activation must be a function, such as np.tanh, not {activation!r}.")
    if is_number(seed):
        seed = whole_number(seed, "seed")
    mapped = [(axis - (axis.lo / 2 + axis.hi / 2)) * (2 / (axis.hi - axis.lo)) for axis in declared]
    features = []
    for weights, centre in np.random.default_rng(seed).uniform(-1, 1, (count, 2, len(axes))):
        phase = sum((scale * w * t for w, t in zip(weights, mapped, strict=True)), as_field(-scale * weights @ centre))
        features.append(as_field(activation(phase), "The result of the activation"))
    return features

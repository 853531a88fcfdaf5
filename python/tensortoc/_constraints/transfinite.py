"""Transfinite interpolation: the structured grid inside given faces."""

import itertools
import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tensortoc import _core
from tensortoc._checks import entries, finite_array, finite_number, thread_request
from tensortoc._errors import TensorTocError, TensorTocWarning
from tensortoc._input.faces import Labelled, align_faces

Faces = list[list[NDArray[Any]]]


def _name(axis: int, side: int) -> str:
    return f"faces[{axis}][{side}]"


def _read(given: Any, what: str, axes: list[int]) -> Labelled:
    return Labelled.of(given, finite_array(given, what), what, axes)


def _read_faces(faces: Any) -> list[list[Labelled]]:
    pairs = [entries(pair) or [] for pair in entries(faces) or []]
    if {len(pair) for pair in pairs} != {2}:
        raise TypeError("toc.transfinite takes a pair of faces for each axis: [(x0, x1), (y0, y1), ...].")
    return [
        [_read(face, _name(k, side), [m for m in range(len(pairs) + 1) if m != k]) for side, face in enumerate(pair)]
        for k, pair in enumerate(pairs)
    ]


def _read_spacing(spacing: Any, count: int) -> list[Labelled | bool]:
    """For each axis its parameters, or else whether it goes by arc length."""
    given: Any = [spacing] * count if spacing is None or isinstance(spacing, str) else entries(spacing)
    if given is None or len(given) != count:
        raise TensorTocError(f"spacing needs one entry for each of the {count} axes; None stands for even steps.")
    for own in given:
        if isinstance(own, str) and own != "arclength":
            raise TensorTocError(f"spacing is None, 'arclength' or arrays of parameters, not {own!r}.")
    return [
        own is not None if own is None or isinstance(own, str) else _read(own, f"spacing[{k}]", [k])
        for k, own in enumerate(given)
    ]


def _grid_shape(faces: Faces) -> tuple[int, ...]:
    """With the components, if there are any."""
    count, first, second = len(faces), faces[0][0], faces[1][0]
    for k, face in enumerate((first, second)):
        if face.ndim not in (count - 1, count):
            raise TensorTocError(
                f"{_name(k, 0)} has shape {face.shape}, but a face of a {count}-dimensional grid has {count - 1} "
                "dimensions, and may have one more for components."
            )
    shape = (len(second), *first.shape)
    for k, side in itertools.product(range(count), range(2)):
        if faces[k][side].shape != (needed := shape[:k] + shape[k + 1 :]):
            raise TensorTocError(
                f"{_name(k, side)} has shape {faces[k][side].shape}, but needs {needed}: the grid's shape {shape}, "
                f"as {_name(0, 0)} and {_name(1, 0)} give it, less axis {k}."
            )
    return shape


def _parameters(spacing: Labelled, k: int, count: int) -> NDArray[np.float64]:
    if (shape := spacing.values.shape) != (count,):
        raise TensorTocError(f"{spacing.what} has shape {shape}, but the grid has {count} points along axis {k}.")
    return np.ascontiguousarray(spacing.values, np.float64)


def _fold_message(folds: _core.Folds, grid: NDArray[Any], by_arc_length: bool) -> str:
    cells = math.prod(points - 1 for points in grid.shape[:-1])
    box = ", ".join(f"{first}:{last + 1}" for first, last in zip(folds.first, folds.last, strict=True))
    place = ", ".join(f"{value:.{7 if grid.dtype == np.float32 else 10}g}" for value in folds.place)
    advice = "Move" if by_arc_length else 'If the faces\' points are unevenly spaced, pass spacing="arclength". Or move'
    return (
        f"The grid folds over itself in {folds.count} of its {cells} cells, within the cells [{box}]. The worst is "
        f"cell {folds.worst}, at ({place}).\n{advice} the points so that those of opposite faces lie across from each "
        "other, or split the region into simpler blocks."
    )


def transfinite(
    faces: Sequence[tuple[ArrayLike, ArrayLike]],
    spacing: Sequence[ArrayLike | str | None] | str | None = None,
    *,
    tol: float = 1e-10,
    threads: int | None = None,
) -> NDArray[Any]:
    """The structured grid inside 2n faces.

    Where the components are the points' coordinates, a `TensorTocWarning` says which cells fold, if any do.

    Args:
        faces: for each axis, the grid's first and last slice along it. So a face has the grid's shape less its own
            axis, and may have a last axis of components, such as x, y and z. Labelled faces are aligned by their
            labels, or refused.
        spacing: for each axis, the parameters of its grid lines: a monotonic array, None for even steps, or
            `"arclength"` to follow the spacing of the faces' own points. One such word or None stands for all axes.
        tol: the gap between two faces on their edge that is a `ConstraintConflict`, relative to the faces' extent.
        threads: as for a field.

    >>> toc.transfinite([([0, 1, 2], [4, 5, 6]), ([0, 2, 4], [2, 4, 6])])[1]
    array([2., 3., 4.])
    """
    pairs = _read_faces(faces)
    count, request = len(pairs), thread_request(threads)
    if count < 2:
        raise TensorTocError("toc.transfinite needs the faces of at least two axes. For one, use np.linspace.")
    if (tolerance := finite_number(tol, "tol")) < 0:
        raise TensorTocError(f"tol cannot be negative, but is {tol}.")
    spacings = _read_spacing(spacing, count)
    align_faces(pairs, [own for own in spacings if isinstance(own, Labelled)])
    read = [[face.values for face in pair] for pair in pairs]
    shape = _grid_shape(read)
    if min(shape[:count]) < 2 or 0 in shape:
        raise TensorTocError(f"A grid needs at least two points along each axis, but would have shape {shape}.")
    lines = [own if isinstance(own, bool) else _parameters(own, k, shape[k]) for k, own in enumerate(spacings)]

    types = {face.dtype for pair in read for face in pair}
    grid = np.empty((*shape[:count], math.prod(shape[count:])), np.result_type(*types))
    packed = [np.require(face, grid.dtype, ["C", "A"]) for pair in read for face in pair]
    epsilon = max(float(np.finfo(own).eps) for own in types)
    folds = _core.transfinite(packed, lines, tolerance, epsilon, grid, request)
    if folds.count:
        warnings.warn(_fold_message(folds, grid, all(own is True for own in lines)), TensorTocWarning, stacklevel=2)
    return grid.reshape(shape)

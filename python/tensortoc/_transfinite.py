"""Transfinite interpolation: the structured grid inside given faces."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from . import _core
from ._checks import entries, finite_array, finite_number, thread_request
from ._errors import ConstraintConflict, TensorTocError

Faces = list[tuple[NDArray[Any], ...]]


def _name(axis: int, side: int) -> str:
    return f"faces[{axis}][{side}]"


def _read_faces(faces: Any) -> Faces:
    pairs = [entries(pair) or [] for pair in entries(faces) or []]
    if {len(pair) for pair in pairs} != {2}:
        raise TypeError("toc.transfinite takes a pair of faces for each axis: [(x0, x1), (y0, y1), ...].")
    return [tuple(finite_array(face, _name(k, side)) for side, face in enumerate(pair)) for k, pair in enumerate(pairs)]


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


def _require_agreement(faces: Faces, tol: float) -> None:
    """The faces have a last axis of components here."""
    every = [face for pair in faces for face in pair]
    lows = np.min([face.reshape(-1, face.shape[-1]).min(axis=0) for face in every], axis=0)
    highs = np.max([face.reshape(-1, face.shape[-1]).max(axis=0) for face in every], axis=0)
    rounding = 8 * max(float(np.finfo(face.dtype).eps) for face in every) * max(-lows.min(), highs.max())
    allowed = tol * (highs - lows).max() + rounding
    for (k, m), (a, b) in itertools.product(itertools.combinations(range(len(faces)), 2), np.ndindex(2, 2)):
        ours, theirs = faces[k][a].take(-b, m - 1), faces[m][b].take(-a, k)
        gaps = np.abs(ours - theirs)
        if gaps.max() > allowed:
            place = [int(i) for i in np.unravel_index(gaps.argmax(), gaps.shape)[:-1]]
            first, second = (np.squeeze(edge[tuple(place)]).tolist() for edge in (ours, theirs))
            place.insert(k, -a)
            place.insert(m, -b)
            raise ConstraintConflict(
                f"{_name(k, a)} and {_name(m, b)} disagree where they meet, by {gaps.max():.6g}: {first} against "
                f"{second} at grid index {place}.\nCorrect the faces, check that each runs the same way as the grid, "
                "or raise tol."
            )


def _arc_lengths(faces: Faces, k: int) -> NDArray[np.float64] | None:
    """The mean fraction of the way along the boundary's lines in direction k; None if all have no length."""
    steps = []
    for m, pair in enumerate(faces):
        for face in pair if m != k else ():
            lines = np.moveaxis(face, k - (m < k), 0).astype(np.float64)
            distances = np.hypot.reduce(np.diff(lines, axis=0), axis=-1, initial=0)
            steps.append(distances.reshape(len(lines) - 1, -1).sum(axis=1))
    lengths = np.concatenate([[0.0], np.cumsum(sum(steps))])
    return lengths / lengths[-1] if lengths[-1] > 0 else None


def _parameters(given: Any, faces: Faces, k: int, count: int) -> NDArray[np.float64]:
    """From 0 to 1 along axis k."""
    if isinstance(given, str) and given != "arclength":
        raise TensorTocError(f"spacing is None, 'arclength' or arrays of parameters, not {given!r}.")
    if given is None or isinstance(given, str):
        found = None if given is None else _arc_lengths(faces, k)
        return np.linspace(0, 1, count) if found is None else found
    values = finite_array(given, f"spacing[{k}]").astype(np.float64)
    if values.shape != (count,):
        raise TensorTocError(f"spacing[{k}] has shape {values.shape}, but the grid has {count} points along axis {k}.")
    if not ((np.diff(values) > 0).all() or (np.diff(values) < 0).all()):
        raise TensorTocError(f"spacing[{k}] holds the parameter of each grid line, so it must rise or fall strictly.")
    result: NDArray[np.float64] = (values - values[0]) / (values[-1] - values[0])
    return result


def _along(t: NDArray[np.float64], axis: int, dimensions: int) -> NDArray[np.float64]:
    return t.reshape([-1 if k == axis else 1 for k in range(dimensions)])


def _terms(faces: Faces, parameters: Sequence[NDArray[np.float64]]) -> list[NDArray[np.float64]]:
    """Switching function, face, switching function, face, ...: the grid is the sum of those products.

    Each face is reduced by what the earlier axes already put on it, which takes work on the faces alone.
    """
    terms, dimensions = [], len(faces) + 1
    for k, pair in enumerate(faces):
        for face, switching in zip(pair, (1 - parameters[k], parameters[k]), strict=True):
            rest = np.expand_dims(face, k).astype(np.float64)
            for m in range(k):
                t = _along(parameters[m], m, dimensions)
                rest -= (1 - t) * rest.take([0], m) + t * rest.take([-1], m)
            terms += [_along(switching, k, dimensions), rest]
    return terms


def _sum_of_products(count: int) -> _core.Program:
    inputs = [_core.axis(f"term{i}", 0, 1) for i in range(2 * count)]
    total = _core.apply("multiply", inputs[:2])
    for i in range(1, count):
        total = _core.apply("fma", [inputs[2 * i], inputs[2 * i + 1], total])
    return _core.Program([total], inputs)


def transfinite(
    faces: Sequence[tuple[ArrayLike, ArrayLike]],
    spacing: Sequence[ArrayLike | str | None] | str | None = None,
    *,
    tol: float = 1e-10,
    threads: int | None = None,
) -> NDArray[Any]:
    """The structured grid inside 2n faces.

    Args:
        faces: for each axis, the grid's first and last slice along it. So a face has the grid's shape less its own
            axis, and may have a last axis of components, such as x, y and z.
        spacing: for each axis, the parameters of its grid lines: a monotonic array, None for even steps, or
            `"arclength"` to follow the spacing of the faces' own points. One such word or None stands for all axes.
        tol: the gap between two faces on their edge that is a `ConstraintConflict`, relative to the faces' extent.
        threads: as for a field.

    >>> toc.transfinite([([0, 1, 2], [4, 5, 6]), ([0, 2, 4], [2, 4, 6])])[1]
    array([2., 3., 4.])
    """
    read = _read_faces(faces)
    count, request = len(read), thread_request(threads)
    if count < 2:
        raise TensorTocError("toc.transfinite needs the faces of at least two axes. For one, use np.linspace.")
    if finite_number(tol, "tol") < 0:
        raise TensorTocError(f"tol cannot be negative, but is {tol}.")
    shape = _grid_shape(read)
    if min(shape[:count]) < 2 or 0 in shape:
        raise TensorTocError(f"A grid needs at least two points along each axis, but would have shape {shape}.")
    spacings: Any = [spacing] * count if spacing is None or isinstance(spacing, str) else entries(spacing)
    if spacings is None or len(spacings) != count:
        raise TensorTocError(f"spacing needs one entry for each of the {count} axes; None stands for even steps.")
    if len(shape) == count:
        read = [tuple(face[..., np.newaxis] for face in pair) for pair in read]
    _require_agreement(read, tol)

    terms = _terms(read, [_parameters(given, read, k, shape[k]) for k, given in enumerate(spacings)])
    grid = np.empty((*shape[:count], read[0][0].shape[-1]), np.result_type(*(face for pair in read for face in pair)))
    inputs = [np.moveaxis(np.broadcast_to(term, grid.shape), -1, 0) for term in terms]
    _sum_of_products(2 * count).run(inputs, np.moveaxis(grid, -1, 0)[np.newaxis], request)
    for k, side in itertools.product(reversed(range(count)), range(2)):
        np.moveaxis(grid, k, 0)[-side] = read[k][side]
    return grid.reshape(shape)

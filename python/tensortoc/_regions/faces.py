"""The map that fills in a region's boundary curves or surfaces, by the paper's construction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from tensortoc._checks import Array, entries, finite_array, is_number
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._data.sampled import sampled
from tensortoc._errors import ConstraintConflict, TensorTocError
from tensortoc._expression.declare import ordered_axes, unknown
from tensortoc._expression.field import Axis, Field, as_field
from tensortoc._input.order import merge_all, names_of


def _is_loop(table: Array) -> bool:
    """Whether it closes along its first dimension, and bends there no more sharply than beside it."""
    if len(table) < 5 or np.abs(table[0] - table[-1]).max() > 1e-12 * np.ptp(table):
        return False
    bends = np.abs(np.diff(table[[-3, -2, 0, 1, 2]], 2, axis=0)).reshape(3, -1).max(axis=1)
    return bool(bends[1] <= 2 * max(bends[0], bends[2]))


def _face(given: Any, across: Sequence[Axis]) -> list[Field]:
    """Its coordinates, from fields and numbers, or from a table of points at even steps."""
    count = len(across) + 1
    parts = entries(given) or [given]
    if len(parts) == count and all(is_number(own) or isinstance(own, Field) for own in parts):
        return list(map(as_field, parts))
    table = finite_array(given, "The points of a face")
    if table.shape[len(across) :] != (count,) or min(table.shape[:-1], default=2) < 2:
        raise TensorTocError(
            f"A face over {names_of(across)} is {count} fields, or a table of points with a dimension for each of "
            f"those axes and a last one of length {count}; not of shape {table.shape}."
        )
    nodes = [(axis, np.linspace(axis.lo, axis.hi, length)) for axis, length in zip(across, table.shape, strict=False)]
    degrees = [min(length - 1, 3) for length in table.shape[:-1]]
    loops = [axis for k, axis in enumerate(across) if _is_loop(np.moveaxis(table, k, 0))]
    return [sampled(table[..., j], *nodes, degree=degrees, periodic=loops) for j in range(count)]


def interpolated(faces: Any, axes: Sequence[Axis], names: Sequence[str]) -> dict[str, Field]:
    pairs = [entries(own) or [] for own in entries(faces) or ()]
    parts = [own for both in pairs for face in both if isinstance(face, list | tuple) for own in face]
    box = ordered_axes(axes, "from_faces") or merge_all(own._axes for own in parts if isinstance(own, Field))
    if not box or len(pairs) != len(box) or any(len(own) != 2 for own in pairs):
        raise TensorTocError(
            f"from_faces takes a list with a pair of faces for each axis, and then the axes, as in from_faces("
            f"[[left, right], [bottom, top]], s, t). Here the axes are {names_of(box)}."
        )
    if len(set(names[: len(box)])) < len(box):
        raise TensorTocError(f"names needs a different name for each of the {len(box)} coordinates.")
    read = [
        [_face(own, [other for other in box if other is not axis]) for own in both]
        for axis, both in zip(box, pairs, strict=True)
    ]
    places = {}
    for j, name in enumerate(names[: len(box)]):
        place = unknown(*box, name=name)
        sides = [
            place.at(**{axis.name: end}) == face[j]
            for axis, both in zip(box, read, strict=True)
            for end, face in zip((axis.lo, axis.hi), both, strict=True)
        ]
        try:
            places[name] = ConstrainedExpression(sides).interpolant
        except ConstraintConflict as conflict:
            raise ConstraintConflict("The faces do not meet. " + str(conflict).rpartition("\n")[0]) from None
    return places

"""Fields on a mesh of a region, in the formats of meshio."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tensortoc._checks import Array, entries
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.field import Axes, Axis, Field, as_field
from tensortoc._input.order import merge, names_of

from .inverse import is_at_infinity

_SHORT = 0.05  # of an axis
_MOST_POINTS = 50_000_000
# The corners of a cell, in VTK's order.
_CELLS = {
    1: ("line", ["0", "1"]),
    2: ("quad", ["00", "10", "11", "01"]),
    3: ("hexahedron", ["000", "100", "110", "010", "001", "101", "111", "011"]),
}


def finite_line(axis: Axis, places: Sequence[Field], count: int) -> Array:
    """Even steps along an axis. They stop short of a face that lies at infinity."""
    short = [_SHORT * (axis.hi - axis.lo) * is_at_infinity(places, axis, end) for end in (axis.lo, axis.hi)]
    return np.linspace(axis.lo + short[0], axis.hi - short[1], count)


def _on_mesh(field: Any, axes: Axes, lines: Sequence[Array]) -> Array:
    field = as_field(field, "Each field")
    if len(merge(axes, field._axes)) > len(axes):
        raise TensorTocError(f"{field!r} has other axes than the region's, {names_of(axes)}. Fix those with .at(...).")
    return np.asarray(field._over(axes).grid(*lines))


def write(path: Any, axes: Axes, places: Sequence[Field], sign: float, fields: Mapping[str, Any], count: int) -> None:
    try:
        import meshio
    except ImportError as error:
        raise ImportError("Region.export needs meshio: pip install 'tensortoc[mesh]'.") from error
    if not isinstance(fields, Mapping):
        raise TypeError('export takes the fields by name, as in {"u": solution}.')
    if count ** len(axes) > _MOST_POINTS:
        raise LimitError(f"A mesh has at most {_MOST_POINTS:,} points. Lower the resolution.")
    lines = [finite_line(axis, places, count) for axis in axes]
    points, data = np.array([own.grid(*lines) for own in places]), dict[str, Array]()
    for name, given in fields.items():
        if not (isinstance(name, str) and re.fullmatch(r"[\w.+-]+", name, re.ASCII)):  # the formats escape nothing
            raise TensorTocError(f"A name in a mesh file has only letters, digits and _.+-, not {name!r}.")
        parts = entries(given)
        values = np.stack([_on_mesh(own, axes, lines).ravel() for own in parts or [given]], axis=-1)
        values = values[:, 0] if parts is None else np.pad(values, ((0, 0), (0, max(3 - len(parts), 0))))
        data |= (
            {f"{name}_real": values.real, f"{name}_imag": values.imag} if values.dtype.kind == "c" else {name: values}
        )
    numbers, (kind, corners) = np.arange(points[0].size).reshape(points[0].shape), _CELLS[len(axes)]
    numbers = numbers[:: int(sign)]  # so that no cell is inside out
    cells = [numbers[tuple(slice(1, None) if bit == "1" else slice(-1) for bit in own)].ravel() for own in corners]
    flat = np.pad(points.reshape(len(axes), -1).T, ((0, 0), (0, 3 - len(axes))))
    try:
        meshio.Mesh(flat, [(kind, np.stack(cells, axis=-1))], point_data=data).write(os.fsdecode(path))
    except (meshio.ReadError, meshio.WriteError) as error:
        raise TensorTocError(f"meshio cannot write {os.fsdecode(path)}: {error} Use the suffix .vtu.") from error

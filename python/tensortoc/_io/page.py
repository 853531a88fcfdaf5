"""Where the points of a box go in a picture: to their own coordinates, or to their places in a region."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tensortoc._checks import Array
from tensortoc._expression.field import Axes, Field
from tensortoc._regions.export import finite_line
from tensortoc._regions.region import Region


def gapped(rows: Array) -> Array:
    """One coordinate of several curves, as that of one line with a gap after each."""
    return np.pad(rows, ((0, 0), (0, 1)), constant_values=np.nan).ravel()


class Page:
    """A slice through a region is mapped if it keeps all the region's axes, or two of three."""

    def __init__(self, shown: Axes, fixed: Mapping[str, float], region: Region | None, count: int) -> None:
        self._shown, self._region = shown, region
        kept = [] if region is None else [axis for axis in region.axes if axis.name not in fixed]
        self.mapped = region is not None and len(kept) >= min(len(region.axes), 2)
        self.names: list[str] = [axis.name for axis in shown]
        self._places: list[Field] = list(shown)
        if region is not None and self.mapped:
            at = {axis.name: fixed[axis.name] for axis in region.axes if axis.name in fixed}
            k = self.names.index(kept[0].name)
            self.names[k : k + len(kept)] = [own.name for own in region._coordinates]
            self._places[k : k + len(kept)] = [(own.at(**at) if at else own)._over(shown) for own in region._places]
        self.lines = [finite_line(axis, self._places, count) for axis in shown]
        self.in_space = len(self.names) == 3
        self.to_scale = self.mapped and len(kept) > 1

    def places(self, path: Sequence[Array]) -> list[Array]:
        return [own._over(self._shown)(*path) for own in self._places] if self.mapped else list(path)

    def mesh(self) -> list[Array]:
        return self.places(np.meshgrid(*self.lines, indexing="ij"))

    def has_heights(self, ax: Any) -> bool:
        """Whether a field of two axes is drawn as heights."""
        return ax.name == "3d" and not self.in_space

    def is_beyond(self, extents: Mapping[str, tuple[float, float]]) -> bool:
        """Whether a place lies at infinity, or so near it that it is not drawn."""
        ranges = [
            (extents[axis.name], line)
            for axis, line in zip(self._shown, self.lines, strict=True)
            if axis.name in extents
        ]
        return self.mapped and any(min(own) < line[0] or max(own) > line[-1] for own, line in ranges)

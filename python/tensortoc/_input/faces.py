"""The labels of a grid's faces: they decide which dimension is which axis, and which column is which component."""

import itertools
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc._errors import TensorTocError

from .dimensions import dimensions_of, direction_of, is_xarray, same_in_any_order, same_to_rounding

_BY_POSITION = "or pass plain arrays (.to_numpy()) to go by position."


@dataclass
class Labelled:
    """A face, or an axis' spacing. Its components count as the axis after the grid's last."""

    what: str
    values: NDArray[Any]
    axes: list[int]
    names: list[Any] = field(default_factory=list)
    labels: list[Any] = field(default_factory=list)
    positions: dict[Any, Any] = field(default_factory=dict)  # the coordinates that slicing a DataArray leaves behind

    @classmethod
    def of(cls, given: Any, values: NDArray[Any], what: str, axes: list[int]) -> "Labelled":
        dimensions = dimensions_of(given) if values.ndim <= len(axes) else []
        labels = [own.labels for own in dimensions]
        positions = {name: own.values for name, own in given.coords.items() if not own.ndim} if is_xarray(given) else {}
        return cls(what, values, axes[: len(dimensions)], [own.name for own in dimensions], labels, positions)

    def along(self, axis: int) -> tuple[Any, Any]:
        """The name and the labels that it has there."""
        return (self.names[i := self.axes.index(axis)], self.labels[i]) if axis in self.axes else (None, None)

    def transpose(self, names: list[Any]) -> None:
        order = [self.names.index(name) for name in names]
        self.values, self.names, self.labels = self.values.transpose(order), names, [self.labels[i] for i in order]

    def take(self, order: Any, axis: int) -> None:
        i = self.axes.index(axis)
        self.values, self.labels[i] = self.values.take(order, i), self.labels[i][order]


def _order_dimensions(pairs: list[list[Labelled]]) -> None:
    """Where each pair lacks one of the grid's names, that is its axis' name. Other names must not contradict."""
    named = [(k, face) for k, pair in enumerate(pairs) for face in pair if face.names and None not in face.names]
    every = list(dict.fromkeys(name for _, face in named for name in face.names))
    lacking = {(k, name) for k, face in named for name in every if name not in face.names}
    own = dict(lacking)
    one_each = all(len(set(face.names)) == len(face.names) == len(every) - 1 for _, face in named)
    if one_each and len(lacking) == len(own) == len(set(own.values())) and max(own, default=0) < len(every):
        others = (name for name in every if name not in own.values())
        order = [own[k] if k in own else next(others) for k in range(len(every))]
        for k, face in named:
            face.transpose(order[:k] + order[k + 1 :])
        return
    for first, second in itertools.combinations(itertools.chain(*pairs), 2):
        for (i, ours), (j, theirs) in itertools.product(enumerate(first.names), enumerate(second.names)):
            # Names such as "row" and "column" tell the place in a face, and not the grid's axis.
            if ours is not None and ours == theirs and i != j and first.axes[i] != second.axes[j]:
                raise TensorTocError(
                    f"{first.what} has the dimensions {first.names} and {second.what} has {second.names}, so {ours!r} "
                    f"stands for two axes. Transpose the faces to the grid's order, {_BY_POSITION}"
                )


def _order_lines(arrays: list[Labelled], axis: int, ends: list[Labelled]) -> None:
    """The axis runs from its first face to its last. Unless those say where they lie, no order is the right one."""
    for array in arrays:
        name, labels = array.along(axis)
        if all(name in end.positions for end in ends) and len(labels) > 1:
            span = np.array([end.positions[name] for end in ends])
            if same_to_rounding(labels[[-1, 0]], span) and not same_to_rounding(labels[[0, -1]], span):
                array.take(np.arange(len(labels))[::-1], axis)
    for first, second in itertools.combinations(arrays, 2):
        (name, ours), (other, theirs) = first.along(axis), second.along(axis)
        opposed = name is not None and name == other and direction_of(ours) * direction_of(theirs) < 0
        if opposed or (not same_to_rounding(ours, theirs) and same_in_any_order(ours, theirs)):
            raise TensorTocError(
                f"The labels of {first.what} and {second.what} along axis {axis} come in different orders: from "
                f"{ours[0]} to {ours[-1]}, and from {theirs[0]} to {theirs[-1]}. Sort both the way that the grid runs "
                f"(sortby, sort_index), {_BY_POSITION}"
            )


def _require_no_exchange(arrays: list[Labelled], axis: int) -> None:
    """Without names, a transposed table shows by having this axis' labels along another dimension."""
    for first, second in itertools.permutations(arrays, 2):
        ours, theirs = first.along(axis)[1], second.along(axis)[1]
        if same_to_rounding(ours, theirs) or same_to_rounding(
            theirs, np.arange(len(theirs))
        ):  # mere row numbers fit any dimension
            continue
        if any(
            name is None and same_to_rounding(own, theirs)
            for name, own in zip(first.names, first.labels, strict=True)
            if own is not None
        ):
            raise TensorTocError(
                f"The labels that {second.what} has along axis {axis} lie along another dimension of {first.what}. "
                f"Transpose the faces to the grid's order, {_BY_POSITION}"
            )


def _order_components(faces: list[Labelled], axis: int) -> None:
    """Each face takes the order of the first that shares a label with it."""
    for first, second in itertools.combinations(faces, 2):
        ours, theirs = (face.along(axis)[1].tolist() for face in (first, second))
        if ours == theirs or set(ours).isdisjoint(theirs):
            continue
        if set(ours) != set(theirs) or not len(set(ours)) == len(ours) == len(theirs):
            raise TensorTocError(
                f"{first.what} has the components {ours}, but {second.what} has {theirs}. Give them the same labels, "
                f"{_BY_POSITION}"
            )
        second.take([theirs.index(label) for label in ours], axis)


def align_faces(pairs: list[list[Labelled]], spacings: list[Labelled]) -> None:
    """Reorders the values so that going by position agrees with the labels, or refuses."""
    arrays = [array for array in itertools.chain(*pairs, spacings) if array.names and array.values.size]
    if not arrays:
        return
    _order_dimensions(pairs)
    for axis in range(len(pairs) + 1):
        labelled = [array for array in arrays if array.along(axis)[1] is not None]
        _require_no_exchange(labelled, axis)
        if axis < len(pairs):
            _order_lines(labelled, axis, pairs[axis])
        else:
            _order_components(labelled, axis)

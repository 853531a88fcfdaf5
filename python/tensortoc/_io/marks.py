"""Drawing the places of constraints, and the breaks between pieces."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._checks import Array
from tensortoc._errors import TensorTocError
from tensortoc._expression.field import Field
from tensortoc._solve.model.switches import knots_along

from .page import Page, gapped

# By what a constraint takes of the unknown: its colour, line style and marker.
_STYLES = {"value": ("crimson", "-", "o"), "derivative": ("darkorange", "--", "D"), "integral": ("dimgray", ":", "s")}


class Mark(NamedTuple):
    kind: str
    extents: tuple[tuple[str, float, float], ...]  # of the axes that the constraint removes


def marks_of(constraints: Iterable[Field], unknown: _core.Node | None) -> list[Mark]:
    """Where the constraints look at the unknown; with None, at any unknown."""
    marks = []
    for equation in constraints:
        pending: list[tuple[_core.Node, tuple[tuple[str, float, float], ...]]] = [(equation._node, ())]
        seen = set()
        while pending:
            node, spans = entry = pending.pop()
            if not node.has_unknown or entry in seen:
                continue
            seen.add(entry)
            if node.op == "integral":
                pending.append((node.operands[0], (*spans, (node.operands[1].range[0], *node.range[1:]))))
            elif node.op != "unknown":
                pending += [(operand, spans) for operand in node.operands]
            elif unknown is None or node.function.identity == unknown.function.identity:
                places = zip(node.function.axes, node.operands, strict=True)
                fixed = tuple((axis.name, at.value, at.value) for axis, at in places if at.op == "constant")
                marks.append(
                    Mark("integral" if spans else "derivative" if any(node.orders) else "value", spans + fixed)
                )
    return sorted(dict.fromkeys(marks), key=lambda mark: list(_STYLES).index(mark.kind))


def draw_mark(ax: Any, f: Field, page: Page, mark: Mark, fixed: Mapping[str, float]) -> None:
    count, ranges = (
        len(page.lines[0]),
        {axis.name: (own[0], own[-1]) for axis, own in zip(f.axes, page.lines, strict=True)},
    )
    extents = {name: (lo, hi) for name, lo, hi in mark.extents if name in ranges}
    misses = any(name in fixed and not min(lo, hi) <= fixed[name] <= max(lo, hi) for name, lo, hi in mark.extents)
    if misses or not extents or page.is_beyond(extents):
        return
    colour, line, marker = _STYLES[mark.kind]
    label = f"{mark.kind} constraint"
    style: dict[str, Any] = {"color": colour, "label": None if label in ax.get_legend_handles_labels()[1] else label}
    ends = list((ranges | extents).values())
    spread = sum(lo != hi for lo, hi in ends)
    if spread == 2:  # an area, shown by its outline
        (x0, x1), (y0, y1) = ends
        along = np.linspace(0, 4, 4 * count + 1)
        path = [np.interp(along, range(5), corners) for corners in ([x0, x1, x1, x0, x0], [y0, y0, y1, y1, y0])]
    else:
        path = [np.linspace(lo, hi, count if spread else 1) for lo, hi in ends]
    if len(ends) == 1 and spread:
        ax.fill_between(page.places(path)[0], f(*path), alpha=0.2, linewidth=0, **style)
        return
    style |= {"linestyle": line, "linewidth": 2.5} if spread else {"linestyle": "", "marker": marker, "mec": "white"}
    if mark.kind == "derivative" and not spread:  # hollow, so that a value at the same place shows through
        style |= {"mfc": "none", "mec": colour, "mew": 1.5, "markersize": 9}
    heights = [f(*path)] if len(ends) == 1 or page.has_heights(ax) else []
    inside = all(lo <= own.min() and own.max() <= hi for own, (lo, hi) in zip(path, ranges.values(), strict=True))
    ax.plot(*page.places(path), *heights, zorder=4, clip_on=not inside, in_layout=False, **style)


def breaks_of(f: Field) -> dict[str, Array]:
    """The breaks inside each axis of a solution."""
    pieces = getattr(getattr(f, "report", None), "pieces", ())
    if not pieces:
        raise TensorTocError(
            "pieces=True draws the breaks in report.pieces, and this field has none. Pass a solution just as toc.solve "
            "or toc.eigs returned it, and choose a slice with at=."
        )
    # The report lists the axes of all the unknowns. Where this one has fewer, its own knots tell which they are.
    knots = [knots_along([f.real._node, f.imag._node], axis._node) for axis in f.axes]
    choices = (
        choice
        for choice in itertools.combinations(pieces, len(f.axes))
        if all((own[0], own[-1]) == (axis.lo, axis.hi) for own, axis in zip(choice, f.axes, strict=True))
    )
    best = min(choices, key=lambda choice: sum(map(len, map(np.setxor1d, choice, knots))))
    return {axis.name: np.array(own[1:-1]) for axis, own in zip(f.axes, best, strict=True)}


def draw_breaks(ax: Any, f: Field, page: Page, breaks: Mapping[str, Array]) -> None:
    """One Matplotlib line for each axis, with a gap between its breaks."""
    lines, curved = page.lines, ax.name == "3d" or page.mapped
    for k, axis in enumerate(f.axes):
        if not len(places := breaks.get(axis.name, np.empty(0))):
            continue
        across = np.array([0.0, 1.0]) if len(lines) == 1 else lines[1 - k][slice(None) if curved else [0, -1]]
        path = list(np.meshgrid(places, across, indexing="ij"))[:: -1 if k else 1]
        path = page.places(path) + ([f(*path)] if page.has_heights(ax) else [])
        style = {"color": "silver", "transform": ax.get_xaxis_transform()} if len(lines) == 1 else {"color": "white"}
        ax.plot(
            *map(gapped, path), linewidth=0.6, zorder=1 if len(lines) == 1 else 3, gid=f"breaks of {axis.name}", **style
        )

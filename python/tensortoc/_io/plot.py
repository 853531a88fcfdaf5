"""Pictures of fields: curves, surfaces and slices, with the constraints marked."""

from __future__ import annotations

import itertools
import sys
from collections.abc import Iterable, Mapping
from typing import Any, Literal, NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._checks import Array, finite_number, whole_number
from tensortoc._constraints.constrained import ConstrainedExpression, read_equations
from tensortoc._errors import TensorTocError
from tensortoc._expression.declare import by_name
from tensortoc._expression.field import Field
from tensortoc._input.order import names_of
from tensortoc._solve.model.switches import knots_along

# By what a constraint takes of the unknown: its colour, line style and marker.
_STYLES = {"value": ("crimson", "-", "o"), "derivative": ("darkorange", "--", "D"), "integral": ("dimgray", ":", "s")}


class _Mark(NamedTuple):
    kind: str
    extents: tuple[tuple[str, float, float], ...]  # of the axes that the constraint removes


def _marks(constraints: Iterable[Field], unknown: _core.Node | None) -> list[_Mark]:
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
                    _Mark("integral" if spans else "derivative" if any(node.orders) else "value", spans + fixed)
                )
    return sorted(dict.fromkeys(marks), key=lambda mark: list(_STYLES).index(mark.kind))


def _draw_mark(ax: Any, f: Field, mark: _Mark, fixed: Mapping[str, float], count: int) -> None:
    ranges = {axis.name: (axis.lo, axis.hi) for axis in f.axes}
    extents = {name: (lo, hi) for name, lo, hi in mark.extents if name in ranges}
    misses = any(name in fixed and not min(lo, hi) <= fixed[name] <= max(lo, hi) for name, lo, hi in mark.extents)
    if misses or not extents:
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
        ax.fill_between(path[0], f(*path), alpha=0.2, linewidth=0, **style)
        return
    style |= {"linestyle": line, "linewidth": 2.5} if spread else {"linestyle": "", "marker": marker, "mec": "white"}
    if mark.kind == "derivative" and not spread:  # hollow, so that a value at the same place shows through
        style |= {"mfc": "none", "mec": colour, "mew": 1.5, "markersize": 9}
    heights = [f(*path)] if len(ends) == 1 or ax.name == "3d" else []
    inside = all(lo <= own.min() and own.max() <= hi for own, (lo, hi) in zip(path, ranges.values(), strict=True))
    ax.plot(*path, *heights, zorder=4, clip_on=not inside, in_layout=False, **style)


def _breaks(f: Field) -> dict[str, Array]:
    """The breaks inside each axis of a solution."""
    pieces = getattr(getattr(f, "report", None), "pieces", ())
    if not pieces:
        raise TensorTocError(
            "pieces=True draws the breaks in report.pieces, and this field has none. Pass a solution just as toc.solve "
            "or toc.eigs returned it, and choose a slice with at=."
        )
    # The report lists the axes of all the unknowns. Where this one has fewer, its own knots tell which they are.
    knots = [knots_along([f._node], axis._node) for axis in f.axes]
    choices = (
        choice
        for choice in itertools.combinations(pieces, len(f.axes))
        if all((own[0], own[-1]) == (axis.lo, axis.hi) for own, axis in zip(choice, f.axes, strict=True))
    )
    best = min(choices, key=lambda choice: sum(map(len, map(np.setxor1d, choice, knots))))
    return {axis.name: np.array(own[1:-1]) for axis, own in zip(f.axes, best, strict=True)}


def _draw_breaks(ax: Any, f: Field, breaks: Mapping[str, Array], lines: list[Array]) -> None:
    """One Matplotlib line for each axis, with a gap between its breaks."""
    for k, axis in enumerate(f.axes):
        if not len(places := breaks[axis.name]):
            continue
        across = np.array([0.0, 1.0]) if len(lines) == 1 else lines[1 - k][slice(None) if ax.name == "3d" else [0, -1]]
        path = list(np.meshgrid(places, across, indexing="ij"))[:: -1 if k else 1]
        path += [f(*path)] if ax.name == "3d" else []
        style = {"color": "silver", "transform": ax.get_xaxis_transform()} if len(lines) == 1 else {"color": "white"}
        gapped = (np.pad(own, ((0, 0), (0, 1)), constant_values=np.nan).ravel() for own in path)
        ax.plot(*gapped, linewidth=0.6, zorder=1 if len(lines) == 1 else 3, gid=f"breaks of {axis.name}", **style)


def _slice(f: Field, at: Mapping[Any, float] | None) -> dict[str, float]:
    """The positions asked for, and the middle of each axis after the first two that remain."""
    if not isinstance(at, Mapping | None):
        raise TypeError('at gives the position of each axis to fix, as in at={"z": 0.5}.')
    named = by_name(f._axes, at or {}, "at")
    fixed = {name: finite_number(position, f"The position of {name}") for name, position in named.items()}
    shown = [axis for axis in f.axes if axis.name not in fixed]
    if not shown:
        raise TensorTocError("No axis is left to plot along. Use float(f) for the value.")
    return fixed | {axis.name: axis.lo / 2 + axis.hi / 2 for axis in shown[2:]}


def _new_axes(three_dimensional: bool) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("toc.plot needs Matplotlib: pip install 'tensortoc[plot]'.") from error
    return plt.figure(layout="constrained").add_subplot(projection="3d" if three_dimensional else None)


def _draw(ax: Any, kind: str, lines: list[Array], values: Any, colorbar: bool, style: dict[str, Any]) -> None:
    if kind == "curve":
        ax.plot(lines[0], values, **style)
    elif kind == "surface":
        ax.computed_zorder = False  # or the surface would cover its marks
        defaults = {"rcount": len(values), "ccount": len(values)} | ({} if "color" in style else {"cmap": "viridis"})
        ax.plot_surface(*np.meshgrid(*lines, indexing="ij"), values.filled(np.nan), **defaults | style)
    else:
        draw, options = (ax.contourf, {"levels": 20}) if kind == "contour" else (ax.pcolormesh, {"rasterized": True})
        picture = draw(*lines, values.T, **options | style)
        ax.set(xlim=lines[0][[0, -1]], ylim=lines[1][[0, -1]])
        if colorbar:
            ax.figure.colorbar(picture, ax=ax)


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def plot(
    f: Field | ConstrainedExpression,
    ax: Any = None,
    *,
    constraints: ConstrainedExpression | Iterable[Field] | None = None,
    at: Mapping[Any, float] | None = None,
    kind: Literal["curve", "map", "contour", "surface"] | None = None,
    resolution: int | None = None,
    legend: bool = True,
    colorbar: bool = True,
    pieces: bool = False,
    **style: Any,
) -> Any:
    """Draw a field, and return the Matplotlib axes. One axis gives a curve, two a map or a surface, and more a slice.

    Args:
        f: a field, or a constrained expression, whose interpolant is drawn.
        ax: the Matplotlib axes to draw on; by default a new figure's. They are returned.
        constraints: those to mark. By default they are those of the `ce(g)` or `solve` that returned `f`.
        at: positions of the axes to fix, as in `{"z": 0.5}`. Axes after the first two that remain are fixed at their
            middle.
        kind: for two axes, `"map"`, `"contour"` or `"surface"`. The default is a surface on 3-D axes, else a map.
        resolution: the number of points along each axis.
        legend: whether to add a legend of the marks.
        colorbar: whether to add a colour bar to a map or to contours.
        pieces: whether to draw the breaks between the pieces of a solution from `solve` or `eigs`.
        **style: passed to Matplotlib's `plot`, `pcolormesh`, `contourf` or `plot_surface`.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.plot(np.sin(6 * x)).get_xlabel()
    'x'
    """
    if isinstance(f, ConstrainedExpression):
        f = f.interpolant[0] if f._listed and len(f.unknowns) == 1 else f.interpolant
    if not isinstance(f, Field):
        raise TypeError(f"toc.plot draws one field, not {type(f).__name__}. Plot several one by one, on the same ax.")
    if ax is not None and not hasattr(ax, "pcolormesh"):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    if not isinstance(pieces, bool | np.bool_):
        raise TypeError(f"pieces is True or False, not {type(pieces).__name__}. The breaks are the solution's own.")
    equations, unknown = getattr(f, "_origin", ((), None))
    if constraints is not None:
        given = constraints.constraints if isinstance(constraints, ConstrainedExpression) else constraints
        equations, unknown = read_equations(given, "constraint"), None
    marks, fixed = _marks(equations, unknown), _slice(f, at)
    breaks = _breaks(f) if pieces else None
    names, f = [axis.name for axis in f.axes], f.at(**fixed) if fixed else f
    kinds = ["curve"] if len(f.axes) == 1 else ["map", "contour", "surface"]
    if ax is not None:
        kinds = [own for own in kinds if (own == "surface") == (ax.name == "3d")]
    if not kinds or not (kind is None or (isinstance(kind, str) and kind in kinds)):
        surface = "" if ax is None else f" on {'3-D' if ax.name == '3d' else 'flat'} Matplotlib axes"
        raise TensorTocError(
            f"A field over {names_of(f.axes)}{surface} can be drawn as: {', '.join(kinds) or 'nothing'}."
        )
    kind = kind or kinds[0]  # type: ignore[assignment]
    usual = {"curve": 1001, "surface": 81}.get(str(kind), 301)
    count = usual if resolution is None else whole_number(resolution, "resolution", 2)
    lines = [np.linspace(axis.lo, axis.hi, count) for axis in f.axes]
    values = np.ma.masked_invalid(f.grid(*lines))

    is_new = ax is None
    ax = _new_axes(kind == "surface") if is_new else ax
    try:
        _draw(ax, str(kind), lines, values, colorbar, style)
    except (AttributeError, TypeError, ValueError) as error:
        if is_new:
            sys.modules["matplotlib.pyplot"].close(ax.figure)
        if not style:
            raise
        advice = "".join(f' To fix {name}, pass at={{"{name}": ...}}.' for name in names if name in style)
        refusal = TensorTocError if isinstance(error, ValueError) else TypeError
        raise refusal(f"Matplotlib refuses the keywords of this {kind}: {str(error).rstrip('.')}.{advice}") from error
    ax.set(**{f"{side}label": _literal(axis.name) for side, axis in zip("xy", f.axes, strict=False)})
    if fixed:
        ax.set_title(_literal(", ".join(f"{name} = {position:g}" for name, position in fixed.items())))
    if breaks is not None:
        _draw_breaks(ax, f, breaks, lines)
    for mark in marks:
        _draw_mark(ax, f, mark, fixed, count)
    if legend and ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small", loc={"curve": "best", "surface": "upper left"}.get(str(kind), "upper right"))
    return ax

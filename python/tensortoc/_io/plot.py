"""Pictures of fields: curves, surfaces and slices, with the constraints marked."""

from __future__ import annotations

import sys
from collections.abc import Iterable, Mapping
from typing import Any, Literal

import numpy as np

from tensortoc._checks import finite_number, whole_number
from tensortoc._constraints.bounds import is_bound
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._constraints.reading import read_equations
from tensortoc._errors import TensorTocError
from tensortoc._expression.declare import by_name
from tensortoc._expression.field import Field
from tensortoc._input.order import names_of
from tensortoc._regions.region import Region

from .marks import breaks_of, draw_breaks, draw_mark, marks_of
from .page import Page, gapped

_MESH_LINES = 21


def _slice(f: Field, at: Mapping[Any, float] | None, region: Region | None) -> dict[str, float]:
    """The positions asked for, and the middle of each axis after the first two that remain. A region's come first."""
    if not isinstance(at, Mapping | None):
        raise TypeError('at gives the position of each axis to fix, as in at={"z": 0.5}.')
    named = by_name(f._axes, at or {}, "at")
    fixed = {name: finite_number(position, f"The position of {name}") for name, position in named.items()}
    shown = [axis for axis in f.axes if axis.name not in fixed]
    shown.sort(key=lambda axis: region is not None and axis.name not in [own.name for own in region.axes])
    if not shown:
        raise TensorTocError("No axis is left to plot along. Use float(f) for the value.")
    return fixed | {axis.name: axis.lo / 2 + axis.hi / 2 for axis in shown[2:]}


def _new_axes(three_dimensional: bool) -> Any:
    try:
        import matplotlib.pyplot as plt
    except ImportError as error:
        raise ImportError("toc.plot needs Matplotlib: pip install 'tensortoc[plot]'.") from error
    return plt.figure(layout="constrained").add_subplot(projection="3d" if three_dimensional else None)


def _draw(ax: Any, kind: str, page: Page, values: Any, colorbar: bool, style: dict[str, Any]) -> None:
    lines, mesh, picture = page.lines, page.mesh(), None
    if kind == "curve" and np.iscomplexobj(values):
        label = f"{style['label']}, " if "label" in style else ""
        ax.plot(mesh[0], values.real, **style | {"label": label + "real part"})
        ax.plot(
            mesh[0],
            values.imag,
            **({} if {"ls", "linestyle"} & set(style) else {"ls": "--"}) | style | {"label": label + "imaginary part"},
        )
    elif kind == "curve":
        ax.plot(mesh[0], values, **style)
    elif kind == "surface":
        ax.computed_zorder = False  # or the surface would cover its marks
        defaults = {"rcount": len(values), "ccount": len(values)}
        if page.in_space:
            picture = sys.modules["matplotlib.cm"].ScalarMappable(cmap=style.get("cmap"))
            colours = {"facecolors": picture.to_rgba(values), "shade": False, "linewidth": 0}
            ax.plot_surface(*mesh, **defaults | colours | {name: own for name, own in style.items() if name != "cmap"})
        else:
            ax.plot_surface(
                *mesh, values.filled(np.nan), **defaults | ({} if "color" in style else {"cmap": "viridis"}) | style
            )
    else:
        draw, options = (ax.contourf, {"levels": 20}) if kind == "contour" else (ax.pcolormesh, {"rasterized": True})
        if page.mapped:
            picture = draw(*mesh, values, **options | ({"shading": "gouraud"} if kind == "map" else {}) | style)
        else:
            picture = draw(*lines, values.T, **options | style)
            ax.set(xlim=lines[0][[0, -1]], ylim=lines[1][[0, -1]])
    if page.to_scale and not page.has_heights(ax):
        ax.set_aspect("equal")
    if colorbar and picture is not None:
        ax.figure.colorbar(picture, ax=ax)


def _draw_region(region: Region, ax: Any, count: int, style: dict[str, Any]) -> Any:
    """The images of even lines on the box's faces or, with two axes, all over it."""
    if len(region.axes) == 1:
        return plot(region.coordinates[0], ax, resolution=count, **style)
    ax = _new_axes(len(region.axes) == 3) if ax is None else ax
    if (ax.name == "3d") != (len(region.axes) == 3):
        raise TensorTocError(f"A region with {len(region.axes)} axes needs Matplotlib axes of as many dimensions.")
    faces = [{axis.name: end} for axis in region.axes for end in (axis.lo, axis.hi)] if ax.name == "3d" else [{}]
    for face in faces:
        page = Page(region.coordinates[0].at(**face)._axes if face else region._axes, face, region, count)
        for k in range(2):
            lines = [own if j == k else np.linspace(own[0], own[-1], _MESH_LINES) for j, own in enumerate(page.lines)]
            path = (np.moveaxis(own, k, -1) for own in page.places(np.meshgrid(*lines, indexing="ij")))
            ax.plot(
                *map(gapped, path),
                **(
                    {"color": "tab:blue", "linewidth": 0.5}
                    | sys.modules["matplotlib.cbook"].normalize_kwargs(style, sys.modules["matplotlib.lines"].Line2D)
                ),
            )
    ax.set(
        aspect="equal",
        **{f"{side}label": _literal(own.name) for side, own in zip("xyz", region._coordinates, strict=False)},
    )
    return ax


def _literal(text: str) -> str:
    return text.replace("$", r"\$")


def plot(
    f: Field | ConstrainedExpression | Region,
    ax: Any = None,
    *,
    constraints: ConstrainedExpression | Iterable[Field] | None = None,
    at: Mapping[Any, float] | None = None,
    kind: Literal["curve", "map", "contour", "surface"] | None = None,
    resolution: int | None = None,
    legend: bool = True,
    colorbar: bool = True,
    pieces: bool = False,
    region: Region | None = None,
    **style: Any,
) -> Any:
    """Draw a field, and return the Matplotlib axes. One axis gives a curve, two a map or a surface, and more a slice.

    Args:
        f: a field, or a constrained expression, whose interpolant is drawn; or a region, whose mesh is. A complex
            field gives two curves, or a picture of its real part.
        ax: the Matplotlib axes to draw on; by default a new figure's. They are returned.
        constraints: those to mark. By default they are those of the `ce(g)` or `solve` that returned `f`.
        at: positions of the axes to fix, as in `{"z": 0.5}`. Axes after the first two that remain are fixed at their
            middle.
        kind: for two axes, `"map"`, `"contour"` or `"surface"`. The default is a surface on 3-D axes, else a map.
        resolution: the number of points along each axis.
        legend: whether to add a legend of the marks.
        colorbar: whether to add a colour bar to a map or to contours.
        pieces: whether to draw the breaks between the pieces of a solution from `solve` or `eigs`.
        region: draw the field over this region, in its physical coordinates.
        **style: passed to Matplotlib's `plot`, `pcolormesh`, `contourf` or `plot_surface`.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.plot(np.sin(6 * x)).get_xlabel()
    'x'
    """
    if ax is not None and not hasattr(ax, "pcolormesh"):
        raise TypeError(f"ax must be one Matplotlib Axes, not {type(ax).__name__}.")
    if isinstance(f, Region):
        return _draw_region(f, ax, 201 if resolution is None else whole_number(resolution, "resolution", 2), style)
    if not isinstance(region, Region | None):
        raise TypeError(f"region must be a toc.Region, not {type(region).__name__}.")
    if isinstance(f, ConstrainedExpression):
        f = f.interpolant[0] if f._listed and len(f.unknowns) == 1 else f.interpolant
    if not isinstance(f, Field):
        raise TypeError(f"toc.plot draws one field, not {type(f).__name__}. Plot several one by one, on the same ax.")
    if not isinstance(pieces, bool | np.bool_):
        raise TypeError(f"pieces is True or False, not {type(pieces).__name__}. The breaks are the solution's own.")
    equations, unknown = getattr(f, "_origin", ((), None))
    if constraints is not None:
        given = constraints.constraints if isinstance(constraints, ConstrainedExpression) else constraints
        equations, unknown = read_equations(given, "constraint"), None
    marks, breaks = marks_of([own for own in equations if not is_bound(own)], unknown), breaks_of(f) if pieces else None
    f = f if region is None else f._over(region._axes)
    names, fixed = [axis.name for axis in f.axes], _slice(f, at, region)
    f = f.at(**fixed) if fixed else f
    kinds = (
        ["curve"]
        if len(f.axes) == 1
        else ["surface"]
        if Page(f._axes, fixed, region, 2).in_space
        else ["map", "contour", "surface"]
    )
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
    page, halved = Page(f._axes, fixed, region, count), f._is_complex and kind != "curve"
    values, f = np.ma.masked_invalid((f.real if halved else f).grid(*page.lines)), f.real

    is_new = ax is None
    ax = _new_axes(kind == "surface") if is_new else ax
    try:
        _draw(ax, str(kind), page, values, colorbar, style)
    except (AttributeError, TypeError, ValueError) as error:
        if is_new:
            sys.modules["matplotlib.pyplot"].close(ax.figure)
        if not style:
            raise
        advice = "".join(f' To fix {name}, pass at={{"{name}": ...}}.' for name in names if name in style)
        refusal = TensorTocError if isinstance(error, ValueError) else TypeError
        raise refusal(f"Matplotlib refuses the keywords of this {kind}: {str(error).rstrip('.')}.{advice}") from error
    ax.set(**{f"{side}label": _literal(name) for side, name in zip("xyz", page.names, strict=False)})
    if title := ["real part"] * halved + [f"{name} = {position:g}" for name, position in fixed.items()]:
        ax.set_title(_literal(", ".join(title)))
    if breaks is not None:
        draw_breaks(ax, f, page, breaks)
    for mark in marks:
        draw_mark(ax, f, page, mark, fixed)
    if legend and ax.get_legend_handles_labels()[1]:
        ax.legend(fontsize="small", loc={"curve": "best", "surface": "upper left"}.get(str(kind), "upper right"))
    return ax

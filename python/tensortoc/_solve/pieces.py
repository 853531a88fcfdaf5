"""Finds from the equations' formulas what a grid can miss: jumps in coefficients, and narrow pieces and peaks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .. import _core
from .._errors import TensorTocError
from .forms import Call
from .polynomials import EPS, Array, Line

if TYPE_CHECKING:
    from .problem import Problem

_COMPARES = frozenset({"less", "less_equal", "maximum", "minimum"})
_SIGNED = frozenset({"sign", "absolute", "arctan2"})
_STEPS = frozenset({"floor", "ceil", "trunc", "rint", "floor_divide"})
_PIECEWISE = _COMPARES | _SIGNED | _STEPS | {"copysign", "mod", "fmod"}
_PEAKED = frozenset({"exp", "exp2", "cosh"})
_NARROW = 200.0  # an exponent that reaches this leaves most of the box flat
_SAMPLES = 30_000
_CROSSINGS = 16  # of one switch along one axis


class Switch(NamedTuple):
    """Where a formula changes: `piece` is constant between those places, and `gap`, if any, changes sign there."""

    piece: _core.Node
    gap: _core.Node | None


def _nodes(root: _core.Node, ops: frozenset[str]) -> list[_core.Node]:
    """The operations of these kinds that depend on the root's axes alone."""
    return [
        node
        for node in _core.postorder([root])
        if node.op in ops and not node.has_unknown and node.axes and set(node.axes) <= set(root.axes)
    ]


def _switch(node: _core.Node) -> Switch:
    op, operands = node.op, node.operands
    if op in _STEPS:
        return Switch(node, None)
    if op in ("mod", "fmod"):
        return Switch(_core.apply("floor_divide", operands), None)
    gap = _core.apply("subtract", operands) if op in _COMPARES else operands[op == "copysign"]
    return Switch(_core.apply("less", [gap, _core.Node(0.0)]), gap)


class _Box:
    """Searches the inside of the box. Points are the columns of an array with a row for each axis."""

    def __init__(self, problem: Problem) -> None:
        self.axes = problem.axis_nodes
        lo, hi = np.array(problem.box).T
        self.hair = np.maximum(1e-11 * (hi - lo), 16 * EPS * np.maximum(abs(lo), abs(hi)))
        self.lo, self.hi = lo + 32 * self.hair, hi - 32 * self.hair

    def values(self, node: _core.Node, points: Array) -> Array:
        out = np.empty((1, *points.shape[1:]))
        _core.Program([node], self.axes).run(list(points), out, 1)
        return out[0]  # type: ignore[no-any-return]

    def _lines(self, node: _core.Node, lo: Array, hi: Array, samples: int) -> list[Array]:
        count = max(round(samples ** (1 / max(len(node.axes), 1))), 5)
        return [
            np.linspace(a, b, count) if axis in node.axes else np.array([a + 0.4142 * (b - a)])
            for axis, a, b in zip(self.axes, lo, hi, strict=True)
        ]

    def lowest(self, node: _core.Node) -> Array:
        """The point where a field is least, by finer and finer grids round the best one so far."""
        lo, hi = self.lo, self.hi
        for samples in (_SAMPLES, *[1000] * 12):
            lines = self._lines(node, lo, hi, samples)
            points = _grid(lines).reshape(len(lines), -1)
            best = points[:, np.argmin(np.nan_to_num(self.values(node, points), nan=np.inf))]
            step = (hi - lo) / np.array([max(len(line) - 1, 1) for line in lines])
            lo, hi = np.maximum(best - step, self.lo), np.minimum(best + step, self.hi)
        return best

    def crossings(self, switch: Switch) -> Iterator[tuple[int, Array]]:
        """For each axis along which the piece changes, some points where it does, to within a hair."""
        lines = self._lines(switch.piece, self.lo, self.hi, _SAMPLES)
        for gap in () if switch.gap is None else (switch.gap, _core.apply("negative", [switch.gap])):
            extreme = self.lowest(gap)  # a small piece lies round it
            lines = [np.union1d(line, at) if len(line) > 1 else line for line, at in zip(lines, extreme, strict=True)]
        points = _grid(lines)
        pieces = self.values(switch.piece, points)
        for k in range(len(lines)):
            places = np.argwhere(np.abs(np.diff(pieces, axis=k)) > 0)
            if not len(places):
                continue
            places = places[np.linspace(0, len(places) - 1, min(len(places), _CROSSINGS)).astype(int)].T
            near, first, beyond = points[(slice(None), *places)], pieces[tuple(places)], lines[k][places[k] + 1]
            for _ in range(40):
                middle = near.copy()
                middle[k] = (near[k] + beyond) / 2
                same = self.values(switch.piece, middle) == first
                near, beyond = np.where(same, middle, near), np.where(same, beyond, middle[k])
            yield k, near

    def jumps(self, node: _core.Node) -> Iterator[tuple[int, float]]:
        """The axes along which a field jumps, each with a place. A kink or a cusp changes as much beside the place."""
        for switch in dict.fromkeys(map(_switch, _nodes(node, _PIECEWISE))):
            for k, points in self.crossings(switch):
                beside = np.repeat(points[:, np.newaxis], 4, axis=1)
                beside[k] += self.hair[k] * np.array([[-8.0], [-1.0], [1.0], [8.0]])
                values = self.values(node, beside)
                left, across, right = np.abs(np.diff(values, axis=0))
                noise = 1e-9 * np.abs(values).max(axis=0) + 1e-14 * np.nan_to_num(_core.largest_value(node), posinf=0)
                if (found := across > 4 * (left + right) + noise).any():
                    yield k, float(points[k, np.argmax(found)])


def _grid(lines: Sequence[Array]) -> Array:
    return np.array(np.meshgrid(*lines, indexing="ij"))


def check_jumps(problem: Problem) -> str | None:
    """Refuses a coefficient that jumps under a second derivative, and returns a warning for one under a first.

    The derivative of a jump is 0, so `(a * u.d(x)).d(x)` arrives as `a * u.d(x, 2)`, which is another equation.
    """
    doubt = None
    for row in problem.rows:
        form = row.form
        calls = [leaf for leaf in form.leaves if isinstance(leaf, Call)]
        for call, slope in zip(form.leaves, form.slopes, strict=True):
            if slope.op == "constant" or not isinstance(call, Call) or not any(call.orders):
                continue
            if slope.has_unknown:
                if not _nodes(slope, _PIECEWISE):
                    continue
                generic = [_core.Node(0.3 + 0.4 / (j + 1.1)) for j in range(len(form.leaves))]
                slope = _core.replaced([slope], [leaf.node for leaf in form.leaves], generic)[0]
            for k, place in _Box(problem).jumps(slope) if _nodes(slope, _PIECEWISE) else ():
                if not call.orders[k] or call.fixed[k] is not None:
                    continue
                x, u = problem.axes[k].name, problem.unknowns[call.unknown].name
                place = round(place / (hair := 1e3 * _Box(problem).hair[k])) * hair
                found = f"The coefficient of {call.node!r} jumps at {x}={place:.6g}, and the derivative of a jump is 0"
                if sum(call.orders) > 1:
                    raise TensorTocError(
                        f"{found}, so a flux as in (a * {u}.d({x})).d({x}) would not be conserved there. Make the flux "
                        f"a second unknown q, with {u}.d({x}) == q / a and q.d({x}) in the equation; or smooth the "
                        "coefficient with tanh; or, if it stands outside the derivatives, divide the equation by it."
                    )
                if all(other.orders[k] < 2 for other in calls if other.unknown == call.unknown):
                    doubt = (
                        f"{found}, so (a * {u}).d({x}) is solved as a * {u}.d({x}). If you mean the first, take "
                        f"a * {u} as the unknown. If you mean the second, divide the equation by a."
                    )
    return doubt


def feature_lines(problem: Problem) -> list[Line] | None:
    """A grid with points on both sides of the equations' switches and on their narrow peaks; None if they have none."""
    nodes = dict.fromkeys(node for row in problem.rows for node in _nodes(row.form.node, _PIECEWISE | _PEAKED))
    peaks = [node for node in nodes if node.op in _PEAKED and _core.largest_value(node.operands[0]) > _NARROW]
    switches = dict.fromkeys(_switch(node) for node in nodes if node.op in _PIECEWISE)
    if not (peaks or switches):
        return None
    box, found = _Box(problem), []
    inset = 1e-7 * (box.hi - box.lo)  # an equation may be singular at the very ends
    lo, hi = box.lo + inset, box.hi - inset
    for node in peaks:
        peak = box.lowest(_core.apply("absolute" if node.op == "cosh" else "negative", node.operands))
        found.append(np.clip(peak, lo, hi)[:, np.newaxis])
    for switch in switches:
        for k, points in box.crossings(switch):
            for side in (-8, 8):
                found.append(points.copy())
                found[-1][k] += side * box.hair[k]
    lines, most = [], min(round(200_000 ** (1 / len(box.axes))), 1024)
    for k, span in enumerate(problem.box):
        ranked = sorted((j, at) for points in found for j, at in enumerate(points[k].tolist()) if lo[k] <= at <= hi[k])
        places = list(dict.fromkeys(at for _, at in ranked))[:most]  # each switch has a turn before any has a second
        places = sorted({*places, *Line("gauss", 4, *span).points().tolist()})
        lines.append(Line("given", len(places), *span, tuple(places)))
    return lines if found else None

"""Finds from formulas what a grid can miss: the places of jumps, kinks, and narrow pieces and peaks."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cache, reduce
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.polynomials import Line
from tensortoc._solve.numerics.tensors import EPS, Array

_COMPARES = frozenset({"less", "less_equal", "maximum", "minimum"})
_SIGNED = frozenset({"sign", "absolute", "arctan2", "cbrt"})
_STEPS = frozenset({"floor", "ceil", "trunc", "rint", "floor_divide"})
_PIECEWISE = _COMPARES | _SIGNED | _STEPS | {"copysign", "mod", "fmod"}
_EXPONENTIALS = frozenset({"exp", "exp2", "expm1"})
_FRONTS = frozenset({"cosh", "tanh", "erf", "erfc", "arctan", "arcsinh"})  # these change only near zero
_DIVIDES = frozenset({"divide", "log", "power"})
_SAMPLES = 30_000
_CROSSINGS = 64  # of one switch along one axis


class Switch(NamedTuple):
    """Where a formula changes: `piece` is constant between those places, and `gap`, if any, changes sign there."""

    piece: _core.Node
    gap: _core.Node | None


def _apply(op: str, *operands: _core.Node | float) -> _core.Node:
    return _core.apply(op, [own if isinstance(own, _core.Node) else _core.Node(own) for own in operands])


def _sign_change(gap: _core.Node) -> Switch:
    return Switch(_apply("less", gap, 0.0), gap)


def _switch(node: _core.Node) -> Switch:
    op, operands = node.op, node.operands
    if op in _STEPS:
        return Switch(node, None)
    if op in ("mod", "fmod"):
        return Switch(_apply("floor_divide", *operands), None)
    return _sign_change(_apply("subtract", *operands) if op in _COMPARES else operands[op == "copysign"])


def _knots(node: _core.Node) -> Iterator[Switch]:
    for (kind, lo, hi, knots), argument in zip(node.series[0], node.operands, strict=True):
        if kind == "spline" and (inner := [knot for knot in knots if max(lo, knots[0]) < knot < min(hi, knots[-1])]):
            steps = (_apply("less", argument, knot) for knot in inner[:: 1 + len(inner) // 1000])
            yield Switch(reduce(lambda a, b: _apply("add", a, b), steps), None)


def _splines(nodes: Iterable[_core.Node], axis: _core.Node) -> Iterator[tuple[_core.Node, Sequence[float]]]:
    """Each argument of a spline that depends on the axis, with its knots."""
    for node in nodes:
        if node.op == "series" and node.has_pieces and axis in node.axes:
            pairs = zip(node.operands, node.series[0], strict=True)
            yield from ((argument, knots) for argument, (*_, knots) in pairs if knots and axis in argument.axes)


def knots_along(roots: Sequence[_core.Node], axis: _core.Node) -> Array:
    """The knots inside the axis of the tables in the fields."""
    nodes = _core.postorder([root for root in roots if root.has_pieces])
    knots = np.unique([at for argument, own in _splines(nodes, axis) if argument == axis for at in own])
    return knots[(axis.range[1] < knots) & (knots < axis.range[2])]


def switches_along(root: _core.Node, axis: _core.Node) -> bool:
    nodes = _core.postorder([root])
    return any(node.op in _PIECEWISE and axis in node.axes for node in nodes) or any(
        True for _ in _splines(nodes, axis)
    )


def _divisor(node: _core.Node) -> _core.Node | None:
    """The operand near whose zero the operation changes fast."""
    first, last = node.operands[0], node.operands[-1]
    if node.op != "power":
        return last
    return first if last.op == "constant" and last.value < 0 else None


def _shortest(place: float, error: float) -> float:
    """The number with the fewest digits within that error, which is most likely the one that the user wrote."""
    return next(
        near for near in (0.0, *(float(f"{place:.{digits}e}") for digits in range(17))) if abs(near - place) <= error
    )


def _grid(lines: Sequence[Array]) -> Array:
    return np.array(np.meshgrid(*lines, indexing="ij"))


class Box:
    """Searches the inside of the axes' box. Points are the columns of an array with a row for each axis."""

    def __init__(self, axes: Sequence[_core.Node]) -> None:
        self.axes, self._largest = axes, cache(_core.largest_value)
        lo, hi = np.array([axis.range[1:] for axis in axes]).reshape(-1, 2).T
        self.hair = np.maximum(1e-11 * (hi - lo), 16 * EPS * np.maximum(abs(lo), abs(hi)))
        self.lo, self.hi = lo + 32 * self.hair, hi - 32 * self.hair

    def values(self, nodes: Sequence[_core.Node], points: Array) -> Array:
        out = np.empty((len(nodes), *points.shape[1:]))
        _core.Program(nodes, self.axes).run(list(points), out, 1)
        return out

    def _holds(self, node: _core.Node) -> bool:
        return not node.has_unknown and bool(node.axes) and set(node.axes) <= set(self.axes)

    def _lines(self, node: _core.Node, lo: Array, hi: Array, samples: int) -> list[Array]:
        count = max(round(samples ** (1 / max(len(node.axes), 1))), 5)
        return [
            np.linspace(a, b, count) if axis in node.axes else np.array([a + 0.4142 * (b - a)])
            for axis, a, b in zip(self.axes, lo, hi, strict=True)
        ]

    def _lowest(self, node: _core.Node) -> Array:
        """The point where a field is least, by finer and finer grids round the best one so far."""
        lo, hi = self.lo, self.hi
        for samples in (_SAMPLES, *[1000] * 12):
            lines = self._lines(node, lo, hi, samples)
            points = _grid(lines).reshape(len(lines), -1)
            best = points[:, np.argmin(np.nan_to_num(self.values([node], points), nan=np.inf))]
            step = (hi - lo) / np.array([max(len(line) - 1, 1) for line in lines])
            lo, hi = np.maximum(best - step, self.lo), np.minimum(best + step, self.hi)
        return best

    def _crossings(self, switch: Switch, most: int = _CROSSINGS) -> Iterator[tuple[int, Array]]:
        """For each axis along which the piece changes, some points where it does, to well within a hair."""
        lines = self._lines(switch.piece, self.lo, self.hi, _SAMPLES)
        for gap in () if switch.gap is None else (switch.gap, _apply("negative", switch.gap)):
            extreme = self._lowest(gap)  # a small piece lies round it
            lines = [np.union1d(line, at) if len(line) > 1 else line for line, at in zip(lines, extreme, strict=True)]
        points = _grid(lines)
        (pieces,) = self.values([switch.piece], points)
        for k in range(len(lines)):
            places = np.argwhere(np.abs(np.diff(pieces, axis=k)) > 0)
            if not len(places):
                continue
            places = places[np.linspace(0, len(places) - 1, min(len(places), most)).astype(int)].T
            near, first, beyond = points[(slice(None), *places)], pieces[tuple(places)], lines[k][places[k] + 1]
            for _ in range(48):
                middle = near.copy()
                middle[k] = (near[k] + beyond) / 2
                same = self.values([switch.piece], middle)[0] == first
                near, beyond = np.where(same, middle, near), np.where(same, beyond, middle[k])
            yield k, near

    @np.errstate(all="ignore")
    def jump(self, node: _core.Node, axis: _core.Node, allowed: Array | None = None) -> float | None:
        """A place where a field jumps along the axis. A kink or a cusp changes as much beside the place."""
        nodes = [own for own in _core.postorder([node]) if axis in own.axes and self._holds(own)]
        switches = [_switch(own) for own in nodes if own.op in _PIECEWISE]
        switches += [switch for own in nodes if own.op == "series" for switch in _knots(own)]
        for switch in dict.fromkeys(switches):
            for k, points in self._crossings(switch, 1000):
                if self.axes[k] != axis:
                    continue
                beside = np.repeat(points[:, np.newaxis], 4, axis=1)
                beside[k] += self.hair[k] * np.array([[-8.0], [-1.0], [1.0], [8.0]])
                (values,) = self.values([node], beside)
                left, across, right = np.abs(np.diff(values, axis=0))
                noise = 1e-9 * np.abs(values).max(axis=0) + 1e-12 * np.nan_to_num(_core.largest_value(node), posinf=0)
                found = across > 4 * (left + right) + noise
                if allowed is not None:
                    found &= np.abs(points[k] - allowed[:, np.newaxis]).min(axis=0) > self.hair[k]
                if found.any():
                    grain = 10 ** np.ceil(np.log10(100 * self.hair[k]))
                    return float(round(points[k, np.argmax(found)] / grain) * grain)
        return None

    def jumps_among(self, node: _core.Node, k: int, places: Array, step: float) -> list[float]:
        """The places along an axis across which a field changes far more than beside them."""
        if not len(places) or self.axes[k] not in node.axes:
            return []
        lines = self._lines(node, self.lo, self.hi, 1000)
        lines[k] = (places[:, np.newaxis] + step * np.array([-8, -1, 1, 8])).ravel()
        values = np.moveaxis(self.values([node], _grid(lines))[0], k, 0).reshape(len(places), 4, -1)
        left, across, right = np.moveaxis(np.abs(np.diff(values, axis=1)), 1, 0)
        return places[(across > 4 * (left + right) + 1e-12 * self._largest(node)).any(axis=1)].tolist()  # type: ignore[no-any-return]

    def breaks(self, roots: Sequence[_core.Node]) -> tuple[list[list[float]], list[Array], list[Array]]:
        """The places of the switches that lie across one axis; the points of peaks; points on the other switches."""
        switches, peaks = self._marks(roots)
        nodes = _core.postorder([root for root in roots if root.has_pieces])
        switches += [
            own
            for node in nodes
            if node.op == "series" and self._holds(node) and not set(node.operands) <= set(self.axes)
            for own in _knots(node)
        ]
        straight: list[list[float]] = [[] for _ in self.axes]
        curved = []
        for switch in dict.fromkeys(switches):
            for k, points in self._crossings(switch, _SAMPLES):
                places = np.sort(points[k])
                starts = np.flatnonzero(np.diff(places, prepend=-np.inf) > self.hair[k] / 100)
                repeated = (np.diff(starts, append=len(places)) > 2) | (len(switch.piece.axes) == 1)
                straight[k] += [_shortest(place, self.hair[k] / 3e4) for place in places[starts[repeated]]]
                if not repeated.all():
                    curved.append(points)
        return straight, [peak[:, np.newaxis] for peak in peaks], curved

    def features(self, roots: Iterable[_core.Node]) -> list[Array]:
        """Groups of points: those on each of the fields' switches, steep fronts and narrow peaks."""
        switches, peaks = self._marks(roots)
        crossings = [points for switch in dict.fromkeys(switches) for _, points in self._crossings(switch)]
        return [peak[:, np.newaxis] for peak in peaks] + crossings

    def _marks(self, roots: Iterable[_core.Node]) -> tuple[list[Switch], list[Array]]:
        switches, peaks = [], []
        for node in _core.postorder(list(roots)):
            op = node.op
            if op in _PIECEWISE and self._holds(node):
                switches.append(_switch(node))
            elif (op in _EXPONENTIALS or op in _FRONTS) and self._holds(node):
                (argument,) = node.operands
                if self._largest(argument) > (30 if op in _FRONTS else 200):  # most of the box is then flat
                    switches.append(_sign_change(argument))
                    peaks.append(self._lowest(_apply("absolute" if op in _FRONTS else "negative", argument)))
            elif op in _DIVIDES and (divisor := _divisor(node)) is not None and self._holds(divisor):
                peaks += self._dip(divisor)
        return switches, peaks

    def _dip(self, divisor: _core.Node) -> list[Array]:
        """The point where a divisor is nearly zero, if there is one. A zero on a face is the equation's own."""
        size = _core.largest_value(divisor)
        if divisor.op == "axis" or not size * _core.largest_value(_apply("divide", 1.0, divisor)) > 30:
            return []
        point = self._lowest(_apply("absolute", divisor))
        inside = (np.minimum(point - self.lo, self.hi - point) > 1e4 * self.hair).all()
        return [point] if inside and abs(self.values([divisor], point[:, np.newaxis]).item()) < 1e-3 * size else []

    def lines_beside(self, features: Sequence[Array]) -> list[Line]:
        """A grid with points on both sides of the features."""
        lines, most = [], min(round(200_000 ** (1 / len(self.axes))), 1024)
        for k, axis in enumerate(self.axes):
            span, inset = axis.range[1:], 1e-7 * (self.hi[k] - self.lo[k])  # an equation may be singular at the ends
            sides = [points[k] + side * self.hair[k] for points in features for side in (-8, 8)]
            clipped = (np.clip(own, self.lo[k] + inset, self.hi[k] - inset).tolist() for own in sides)
            ranked = sorted(entry for own in clipped for entry in enumerate(own))  # each has a turn before any has two
            places = list(dict.fromkeys(at for _, at in ranked))[:most]
            lines.append(Line.through(sorted({*places, *Line("gauss", 4, *span).points().tolist()}), span))
        return lines

"""What the formulas alone say of a march: the times that it must stop at, and the grid that it starts on."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tensortoc import _core
from tensortoc._solve.adapt.first_mesh import counts_for, first_mesh
from tensortoc._solve.discrete.fields import HIGHEST_DEGREE
from tensortoc._solve.model.evolution import Evolution
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.model.powers import along, lines_across
from tensortoc._solve.model.switches import Box
from tensortoc._solve.numerics.mesh import with_breaks
from tensortoc._solve.numerics.tensors import Array
from tensortoc._solve.numerics.waves import spectrum

from .axes import Cuts, Grid, Waves

MOST_WAVES = 1100  # along the one other axis; pieces take over beyond
_PROBES, _LEAST_WAVES, _LEAST_POINTS = 2187, 15, 4
_BLIND_PIECES, _BLIND_WAVES = 24, 128  # with a black box, which is seen only at the points
_SPARE_WAVES = 1.4
_MOST_STAGES = (13, 9)  # with at most one axis of pieces, and with more, whose factors are dear


class Plan(NamedTuple):
    stops: Array  # in the order of the march
    grid: Grid
    pieces: dict[int, Cuts]  # the coarsest of each other axis, for when its waves do not pay
    stages: int
    # Periodic axes of an odd order. With an even number of points, a function that is zero at all would be periodic.
    odd: list[int]


def _waves_for(floors: Mapping[_core.Node, float], box: Box, k: int, local: float) -> float:
    """The points that the formulas need along a periodic axis; infinite if they are rough, or do not repeat."""
    lo, hi = box.axes[k].range[1:]
    places, needed = np.linspace(lo, hi, _PROBES, endpoint=False), 0
    for values, floor in zip(
        along(box, list(floors), k, lines_across(box), places) if floors else (), floors.values(), strict=True
    ):
        amplitudes = spectrum(values, values.ndim - 1)
        beyond = np.sqrt(np.cumsum(amplitudes[::-1] ** 2))[::-1]
        needed = max(needed, int(np.sum(~(beyond <= max(local, 1e-14) * np.abs(values).max() + floor))))
    return _SPARE_WAVES * 2 * needed


def plan(evolution: Evolution, local: float) -> Plan:
    """Breaks that only the initial data need may go again. Those of the equations and the other data stay."""
    model, time, digits = evolution.model, evolution.axis, -math.log10(local)
    initial = first_mesh(model, 10 * local).breaks
    later = Piecewise(model.problem, without=time)
    lasting, box = first_mesh(later, 10 * local).breaks, Box(model.problem.axis_nodes)
    grid: Grid = {}
    blind = any(node.has_black_box for node in model.formulas)
    if blind and model.rank == 2:
        lasting = tuple(with_breaks(own, np.linspace(own[0], own[-1], _BLIND_PIECES + 1)) for own in lasting)
    for k in evolution.periodic:
        nodes = {node: floor for node, floor in model.profiles.items() if box.axes[k] in node.axes}
        smooth = len(model.survey[0][k]) == 2 and not model.survey[2]
        if smooth and (count := _waves_for(nodes, box, k, local)) < MOST_WAVES:
            finest = np.diff(initial[k]).min() / (initial[k][-1] - initial[k][0])
            if finest * _PROBES > _LEAST_POINTS:  # else the probes may have passed over a peak
                grid[k] = Waves(
                    model.problem.box[k], max(count, _BLIND_WAVES if blind and model.rank == 2 else _LEAST_WAVES)
                )
    dear = model.rank - 1 - len(grid) > 1
    degree = min(math.ceil(6 + 0.8 * digits if dear else 6 + digits), HIGHEST_DEGREE)
    counts, pieces = counts_for(model, [degree] * model.rank), {}
    odd = [k for k in evolution.periodic if any(own.get(k, 0) % 2 for own in model.orders)]
    for k in set(range(model.rank)) - {time}:
        count = max(counts[k], _LEAST_POINTS)
        pieces[k] = Cuts(np.union1d(lasting[k], model.survey[0][k]), count - (k in odd and count % 2 == 0))
        first = pieces[k].as_fine_as(initial[k])
        grid[k] = grid.get(k) or (first.odd() if k in odd else first)
    stages = min(3 + 2 * math.ceil(digits / 2), _MOST_STAGES[dear])
    return Plan(lasting[time][:: 1 if evolution.forward else -1], dict(sorted(grid.items())), pieces, stages, odd)

"""`f.grid` against the same points given as a cloud, which is built outside the timing."""

import numpy as np
import pytest
from workloads import COONS2, HERMITE2, MIXED3, assert_same

import tensortoc as toc


def series():
    coefficients = np.random.default_rng(0).normal(size=(16, 16, 16))
    return toc.chebyshev(coefficients, *toc.axes(x=(0, 1), y=(0, 1), z=(0, 1)))


def edge_modes():
    """A surface whose edges hold 20 modes each: nearly all of its work depends on one axis."""
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    across, along = (sum(np.sin(k * np.pi * axis) / k**2 for k in range(1, 21)) for axis in (x, y))
    return toc.ConstrainedExpression([u.at(x=0) == along, u.at(x=1) == 0, u.at(y=0) == across, u.at(y=1) == 0])()


# The field, and the points along each axis.
CASES = {
    "coons2": (COONS2.evaluator, 1400),
    "hermite2": (HERMITE2.evaluator, 1000),
    "mixed3": (MIXED3.evaluator, 100),
    "edges of 20 modes": (edge_modes, 1400),
    "16^3 Chebyshev series": (series, 100),
}


@pytest.mark.parametrize("case", CASES)
def test_grid(race, record, case):
    make, size = CASES[case]
    f = make()
    lines = [np.linspace(0, 1, size + k) for k in range(len(f.axes))]
    points = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1)
    seconds, answers = race(grid=lambda: f.grid(*lines), scattered=lambda: f(points))
    assert_same(answers["grid"], answers["scattered"])
    ratio = seconds["scattered"] / seconds["grid"]
    record("f.grid: times faster than scattered evaluation", case, ratio, seconds=seconds)

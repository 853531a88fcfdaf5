"""`f.grid` against the same points given as a cloud, which is built outside the timing."""

import numpy as np
import pytest
from workloads import COONS2, HERMITE2, MIXED3, assert_same

import tensortoc as toc


def series():
    coefficients = np.random.default_rng(0).normal(size=(16, 16, 16))
    return toc.chebyshev(coefficients, *toc.axes(x=(0, 1), y=(0, 1), z=(0, 1)))


# The field, and the points along each axis.
CASES = {
    "coons2": (COONS2.evaluator, 1400),
    "hermite2": (HERMITE2.evaluator, 1000),
    "mixed3": (MIXED3.evaluator, 100),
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

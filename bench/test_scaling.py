"""How time changes with the precision and the number of threads."""

import numpy as np
import pytest
from workloads import STANDARD, assert_same

pytestmark = pytest.mark.parametrize("workload", STANDARD, ids=lambda workload: workload.name)


def test_float32(race, record, workload):
    f, single = workload.evaluator(), workload.points(dtype=np.float32)
    double = single.astype(np.float64)
    seconds, answers = race(float32=lambda: f(single), float64=lambda: f(double))
    assert answers["float32"].dtype == np.float32
    assert_same(answers["float32"], answers["float64"], tolerance=1e-4)
    ratio = seconds["float64"] / seconds["float32"]
    record("float32: times faster than float64", workload.name, ratio, at_least=1.6, seconds=seconds)


def test_threads(race, record, threads, workload):
    f, points = workload.evaluator(), workload.points()
    seconds, answers = race(all=lambda: f(points, threads=threads), one=lambda: f(points, threads=1))
    assert np.array_equal(answers["all"], answers["one"])
    ratio = seconds["one"] / seconds["all"]
    record(f"{threads} threads: times faster than one", workload.name, ratio, at_least=0.9 * threads, seconds=seconds)

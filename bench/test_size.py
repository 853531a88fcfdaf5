"""Large problems: many points (2.4 GB at the most), and many axes."""

import math
import multiprocessing
import re
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from formula import reference_problem
from workloads import COONS2, assert_same

import tensortoc as toc
from tensortoc import reference

STATUS = Path("/proc/self/status")


def assert_sample_is_right(points, values):
    axes, c, g = reference_problem(COONS2)
    assert_same(values[::-9973], reference.evaluate(axes, points[::-9973], c, g))


def resident_bytes(entry):
    return 1024 * int(re.search(rf"{entry}:\s*(\d+) kB", STATUS.read_text())[1])


def extra_bytes(count):
    points = COONS2.points(count)
    before = resident_bytes("VmRSS")
    values = COONS2.evaluator()(points)
    extra = resident_bytes("VmHWM") - before - values.nbytes
    assert_sample_is_right(points, values)
    return extra


@pytest.mark.skipif(not STATUS.exists(), reason="reads the peak resident memory from /proc")
def test_memory(record):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as new_process:
        extra = new_process.submit(extra_bytes, 10**8).result()
    record("Peak memory beyond input and output", "coons2, 1e8 points", extra / 1e6, unit="MB", at_most=50)


def test_linear_in_the_points(race, record):
    f, points, out = COONS2.evaluator(), COONS2.points(10**8), np.empty(10**8)
    counts = {f"1e{power}": 10**power for power in range(5, 9)}
    seconds, _ = race(**{name: partial(f, points[:count], out=out[:count]) for name, count in counts.items()})
    assert_sample_is_right(points, out)
    each = [seconds[name] / count for name, count in counts.items()]
    topic = "Time for each point: slowest size over fastest"
    record(topic, "coons2, 1e5 to 1e8 points", max(each) / min(each), at_most=1.5, seconds=seconds)


def data_factor(k, x):
    return 1 + np.sin(3 * x + k) / 4


def free_factor(k, x):
    return np.cos(4 * x - 2 + k / 40)


def separable(points):
    """Declares and evaluates a problem with values on every face, and products as data and free function."""
    names = [f"x{k}" for k in range(points.shape[1])]
    axes = toc.axes(**dict.fromkeys(names, (0, 1)))
    c, g = (math.prod(factor(k, x) for k, x in enumerate(axes)) for factor in (data_factor, free_factor))
    gap = toc.unknown(*axes) - c
    return toc.ConstrainedExpression([gap.at(**{name: end}) == 0 for name in names for end in (0, 1)])(g)(points)


def separable_closed_form(points):
    def projected(h):
        return math.prod(h(k, x) - (1 - x) * h(k, 0) - x * h(k, 1) for k, x in enumerate(points.T))

    c = math.prod(data_factor(k, x) for k, x in enumerate(points.T))
    return c - projected(data_factor) + projected(free_factor)


def test_twenty_separable_axes(race, record):
    rng = np.random.default_rng(0)
    points = {"20 axes": rng.random((100_000, 20)), "10 axes": rng.random((100_000, 10))}
    seconds, answers = race(**{name: partial(separable, cloud) for name, cloud in points.items()})
    for name, cloud in points.items():
        assert_same(answers[name], separable_closed_form(cloud))
    # Growth as the fourth power of the number of axes would give 16; the full tensor would give 3^10.
    ratio = seconds["20 axes"] / seconds["10 axes"]
    record("Declaring and evaluating separable data", "20 axes over 10", ratio, at_most=16, seconds=seconds)

"""Tables on one thread, at a million scattered points and on uneven nodes, beside SciPy and interpn."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from interpn.raw import interpn_cubic_rectilinear_f64
from scipy.interpolate import CubicSpline, NdBSpline, RectBivariateSpline, make_interp_spline
from test_size import STATUS, resident_bytes
from workloads import assert_same

import tensortoc as toc

POINTS = 1_000_000
AXES = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1), t=(0, 1))
TOPIC = "Tables, times faster than the better of SciPy and interpn"


def uneven(rng, count):
    steps = np.concatenate([[0], np.cumsum(rng.uniform(0.25, 1.75, count - 1))])
    return steps / steps[-1]


def smooth(*coordinates):
    return np.sin(sum((k + 2) * c for k, c in enumerate(coordinates))) + coordinates[0] * coordinates[-1]


def with_interpn(lines, values, columns):
    """Its cubic is Hermite's, with slopes from differences: another function, as close to the data as its order."""
    out = np.empty(len(columns[0]))
    interpn_cubic_rectilinear_f64(lines, values.ravel(), False, columns, out)
    return out


def compare(race, record, case, target, exact, spacing, **sides):
    seconds, answers = race(**sides)
    for name, answer in answers.items():
        assert_same(answer, *((exact, 50 * spacing**3) if name == "interpn" else (answers["ours"],)))
    peer = min(time for name, time in seconds.items() if name != "ours")
    record(TOPIC, case, peer / seconds["ours"], at_least=target, seconds=seconds)
    record("Tables, time for each point", case, 1e9 * seconds["ours"] / POINTS, unit="ns")


def test_coons_surface(race, record):
    """Each of the four tables has nodes of its own, so that none shares a look-up."""
    rng = np.random.default_rng(0)
    (x, y), lines = AXES[:2], [uneven(rng, 200) for _ in range(4)]
    edges = [smooth(0, lines[0]), smooth(1, lines[1]), smooth(lines[2], 0), smooth(lines[3], 1)]
    left, right, bottom, top = (toc.sampled(e, pair) for e, *pair in zip(edges, (y, y, x, x), lines, strict=True))
    u = toc.unknown(x, y)
    f = toc.ConstrainedExpression([u.at(x=0) == left, u.at(x=1) == right, u.at(y=0) == bottom, u.at(y=1) == top])()
    xs, ys = rng.random((2, POINTS))
    (c00, c01), (c10, c11) = smooth(*np.indices((2, 2)))

    def coons(edge):
        first, last = edge(2, xs) - (c00 + xs * (c10 - c00)), edge(3, xs) - (c01 + xs * (c11 - c01))
        start = edge(0, ys)
        return start + xs * (edge(1, ys) - start) + first + ys * (last - first)

    splines = list(map(CubicSpline, lines, edges))
    exact = coons(lambda k, c: smooth(k, c) if k < 2 else smooth(c, k - 2))
    sides = {
        "ours": lambda: f(xs, ys, threads=1),
        "scipy": lambda: coons(lambda k, c: splines[k](c)),
        "interpn": lambda: coons(lambda k, c: with_interpn([lines[k]], edges[k], [c])),
    }
    compare(race, record, "Coons surface of four 200-node tables", 8, exact, 1 / 200, **sides)


@pytest.mark.parametrize(("shape", "target"), [((64,) * 2, 5), ((400,) * 2, 3), ((64,) * 3, None), ((24,) * 4, None)])
def test_cubic_table(race, record, shape, target):
    rng = np.random.default_rng(0)
    lines, points = [uneven(rng, count) for count in shape], rng.random((POINTS, len(shape)))
    columns = list(np.ascontiguousarray(points.T))
    coefficients = values = smooth(*np.meshgrid(*lines, indexing="ij"))
    f, knots = toc.sampled(values, *zip(AXES, lines, strict=False)), []
    for k, line in enumerate(lines):
        spline = make_interp_spline(line, coefficients, axis=k)
        coefficients, knots = np.moveaxis(spline.c, 0, k), [*knots, spline.t]
    spline = NdBSpline(tuple(knots), coefficients, 3)
    sides = {
        "ours": lambda: f(*columns, threads=1),
        "scipy": lambda: spline(points),
        "interpn": lambda: with_interpn(lines, values, columns),
    }
    if len(shape) == 2:
        fitpack = RectBivariateSpline(*lines, values)
        sides["fitpack"] = lambda: fitpack.ev(*columns)
    compare(race, record, " x ".join(map(str, shape)), target, smooth(*columns), 1 / shape[0], **sides)


def built(shape, options):
    """The seconds and the peak bytes that it takes to make a table, and its first value."""
    rng = np.random.default_rng(0)
    lines = [uneven(rng, count) for count in shape]
    values = np.empty(shape)
    for k in range(0, shape[0], step := shape[0] // 100):  # in parts, so that the peak so far is the table's own
        values[k : k + step] = smooth(*np.ix_(lines[0][k : k + step], *lines[1:]))
    before, best = resident_bytes("VmRSS"), np.inf
    for _ in range(3):
        start = time.perf_counter()
        value = toc.sampled(values, *zip(AXES, lines, strict=False), **options)(*[0.4] * len(shape))
        best = min(best, time.perf_counter() - start)
    assert value == pytest.approx(smooth(*[0.4] * len(shape)), abs=1e-7)
    return best, resident_bytes("VmHWM") - before


@pytest.mark.skipif(not STATUS.exists(), reason="reads the peak resident memory from /proc")
@pytest.mark.parametrize(
    ("small", "large", "options"),
    [
        ((10**6,), (10**7,), {}),
        ((2000, 2000), (6325, 6324), {}),
        ((1000, 1000), (3162, 3163), {"monotone": True}),
    ],
)
def test_building_is_linear(record, small, large, options):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as new_process:
        (time_small, bytes_small), (time_large, bytes_large) = new_process.map(built, (small, large), [options] * 2)
    case, seconds = f"{' '.join(options)} {small} to {large}".strip(), {"small": time_small, "large": time_large}
    record("Building a table ten times the size: time", case, time_large / time_small, at_most=15, seconds=seconds)
    record("Building a table ten times the size: memory", case, bytes_large / bytes_small, at_most=12)

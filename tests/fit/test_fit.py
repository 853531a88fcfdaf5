"""toc.fit, alone and over MPI ranks."""

import dataclasses
import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial import legendre
from numpy.testing import assert_allclose

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 2))
u = toc.unknown(x, y)
EXACT = np.sin(3 * x + y) + x * y
EDGES = [(u - EXACT).at(**{z.name: end}) == 0 for z in (x, y) for end in (z.lo, z.hi)]
CE = toc.ConstrainedExpression(EDGES)


def measured(count, noise=0.1):
    rng = np.random.default_rng(count)
    points = rng.uniform(0, (1, 2), (count, 2))
    return points, EXACT(points) + noise * rng.standard_normal(count), rng.uniform(0.1, 3, count)


PROBES = measured(50)[0]


def bubbles(points, degree):
    """The polynomials that vanish on all four edges."""
    s, t = 2 * points[:, 0] - 1, points[:, 1] - 1
    return ((1 - s**2) * (1 - t**2))[:, None] * legendre.legvander2d(s, t, [degree - 2] * 2)


@pytest.mark.parametrize(("count", "method"), [(500, "qr"), (70_000, "moments")])
def test_weighted_fit_is_the_least_squares_solution(count, method):
    points, values, weights = measured(count)
    f, roots = toc.fit(CE, points, values, degree=10, weights=weights), np.sqrt(weights)
    best = np.linalg.lstsq(roots[:, None] * bubbles(points, 10), roots * (values - CE()(points)))[0]
    assert_allclose(f(PROBES), CE()(PROBES) + bubbles(PROBES, 10) @ best, atol=1e-12, rtol=0)
    assert max(CE.check(f)) < 1e-14
    report, misses = f.report, values - f(points)
    assert (report.method, report.points, report.unknowns, report.degree) == (method, count, 81, (10, 10))
    assert report.residual == pytest.approx(np.sqrt(np.average(misses**2, weights=weights)), rel=1e-12)
    assert report.max_residual == np.abs(misses).max()
    assert json.dumps(dataclasses.asdict(report))


@pytest.mark.parametrize(
    ("constraints", "support", "options"),
    [
        ([*EDGES[:2], u.at(x=0.5, y=1) == 3, u.integral(x).integral(y) == 1], None, {"degree": 6}),
        (EDGES[:2], {"x": [1, np.cos(3 * x)]}, {"degree": (4, 9)}),
        ([u.at(x=0) == u.at(x=1), u.d(y).at(y=0) == 1], None, {"degree": (2, 9), "basis": {"x": "fourier"}}),
        (EDGES, None, {"basis": toc.random_features(x, y, count=20)}),
    ],
    ids=["totals", "support", "Fourier", "features"],
)
@pytest.mark.parametrize("count", [400, 200_000])
def test_fit_agrees_with_the_design_matrix(constraints, support, options, count):
    ce, (points, values, _) = toc.ConstrainedExpression(constraints, support), measured(count)
    f, matrix = toc.fit(ce, points, values, **options), ce.design_matrix(points, **options)
    assert max(ce.check(f)) < 1e-11
    gradient = (values - f(points)) @ matrix
    assert np.all(np.abs(gradient) < 1e-11 * np.linalg.norm(matrix, axis=0) * np.linalg.norm(values))
    some = (f - ce())(points[:400])
    assert_allclose(matrix[:400] @ np.linalg.lstsq(matrix[:400], some)[0], some, atol=1e-10)


def test_exact_data_is_recovered_whatever_the_conditioning():
    points, values, _ = measured(30_000, noise=0)
    assert toc.fit(CE, points, values, degree=18).report.max_residual < 1e-14
    crowded = points * (0.7, 1)
    f = toc.fit(CE, crowded, EXACT(crowded), degree=18)
    assert (f.report.method, f.report.condition > 1e6, f.report.max_residual < 1e-13) == ("qr", True, True)
    beyond = 1.05 * points
    assert toc.fit(CE, beyond, EXACT(beyond), degree=18).report.max_residual < 1e-13
    stiff = toc.ConstrainedExpression([(u - EXACT).d(z, 4).at(**{z.name: z.hi}) == 0 for z in (x, y)])
    assert toc.fit(stiff, points, values, degree=20).report.max_residual < 1e-9
    features = toc.random_features(x, y, count=250, scale=0.7)
    assert_allclose(toc.fit(CE, points[:2000], values[:2000], basis=features)(PROBES), EXACT(PROBES), atol=1e-8)


@pytest.mark.parametrize("count", [10, 60_000])
def test_smoothing_minimises_the_stated_sum(count):
    points, values, weights = measured(count)
    f = toc.fit(CE, points, values, degree=11, weights=weights, smoothing=0.01)
    change = x * (1 - x) * y * (2 - y) * (1 + x * y) ** 3
    bending = sum(k * f.d(p).d(q) * change.d(p).d(q) for k, p, q in [(1, x, x), (8, x, y), (16, y, y)])
    pull = np.sum(weights * (values - f(points)) * change(points))
    assert 0.01 * float(bending.integral(x).integral(y)) / 2 == pytest.approx(pull, rel=1e-7)


def test_one_and_three_axes():
    (t,) = toc.axes(t=(1e3, 1e3 + 2))
    ts = np.linspace(t.lo, t.hi, 400_000)
    f = toc.fit(toc.ConstrainedExpression([toc.unknown(t).at(t=1e3) == 0]), ts, np.sin(ts - 1e3), degree=30)
    assert (f.report.method, f.report.max_residual < 1e-13) == ("moments", True)
    p, q, r = toc.axes(p=(0, 1), q=(0, 1), r=(0, 1))
    cloud, exact = np.random.default_rng(0).random((30_000, 3)), p * (q + r) ** 4
    f = toc.fit(toc.ConstrainedExpression([toc.unknown(p, q, r).at(p=0) == 0]), cloud, exact(cloud), degree=5)
    assert (f.report.method, f.report.max_residual < 1e-13) == ("moments", True)


def test_forms_of_the_data():
    points, values, _ = measured(600)
    expected = toc.fit(CE, points, values, degree=4)(PROBES)
    spoilt = np.r_[points, [[np.nan, 0]]], np.r_[values, np.nan]
    for f in [
        toc.fit(CE, {"y": points[:, 1], "x": points[:, 0]}, values.tolist(), degree=4, weights=2),
        toc.fit(CE, points.reshape(20, 30, 2), values.reshape(20, 30), degree=4),
        toc.fit(CE, *spoilt, degree=4, weights=np.arange(601) < 600),
        toc.fit(CE, points, values[:, None], degree=4, weights=np.full(600, 1e-250)),
    ]:
        assert_allclose(f(PROBES), expected, atol=1e-13)


def test_mapped_input_is_not_copied(tmp_path):
    points, values, _ = measured(3_000_000)
    np.save(tmp_path / "points.npy", points.astype(np.float32))
    np.save(tmp_path / "values.npy", np.rint(values).astype(np.int8))
    mapped = [np.load(tmp_path / f"{name}.npy", mmap_mode="r") for name in ("points", "values")]
    toc.fit(CE, points[:100_000], values[:100_000], degree=12)  # for its imports
    tracemalloc.start()
    try:
        assert toc.fit(CE, *mapped, degree=6).report.points == 3_000_000
        assert tracemalloc.get_traced_memory()[1] < 10e6
    finally:
        tracemalloc.stop()


def test_bad_data():
    points, values, weights = measured(200)
    line = np.c_[points[:, 0], points[:, 0]]
    for arguments, options, text in [
        ((points[:8], values[:8]), {}, "Too few points for a fit: 8, for 9 coefficients"),
        ((points[:0], values[:0]), {"smoothing": 1}, "Too few points"),
        ((points, values), {"weights": 0 * weights}, "Too few points"),
        ((line, values), {}, "degenerate.*only 5 of the 9"),
        ((points * (0, 1), values), {}, "degenerate"),
        ((np.c_[np.ones(200), points[:, 1]], values), {}, "degenerate"),
        ((np.tile(points[:4], (50, 1)), values), {}, "degenerate.*only 4 of"),
        ((points, values[1:]), {}, r"shape \(199,\)"),
        ((points.T, values), {}, "transposed"),
        ((points, np.where(np.arange(200) == 7, np.nan, values)), {}, "values must be finite.*point 7 has NaN"),
        ((points * (1, np.inf), values), {}, "coordinates of y"),
        ((points, values), {"weights": -weights}, "negative"),
        ((points, values), {"smoothing": -1}, "negative"),
    ]:
        with pytest.raises(toc.TensorTocError, match=text):
            toc.fit(CE, *arguments, degree=4, **options)
    for call in [
        lambda: toc.fit(EDGES, points, values),
        lambda: toc.fit(CE, points, values + 0j),
        lambda: toc.fit(CE, points, values, comm=2),
    ]:
        with pytest.raises(TypeError):
            call()


@pytest.mark.parametrize("count", [50, 100_000])
def test_points_that_all_lie_on_a_constraint(count):
    ce, (points, values, _) = toc.ConstrainedExpression([u.at(x=0.3) == 0]), measured(count)
    points[:, 0] = 0.1 + 0.2
    with pytest.raises(toc.TensorTocError, match="degenerate"):
        toc.fit(ce, points, values, degree=(1, 3 if count == 50 else 60))


@pytest.mark.parametrize(("weights", "message"), [(1e308, "overflows"), ([[1, 2], [3]], "regular")])
def test_unusable_weights(weights, message):
    with pytest.raises(toc.TensorTocError, match=message):
        toc.fit(CE, *measured(50)[:2], 3, weights)


@pytest.mark.parametrize("length", [1e-100, 1e100])
def test_smoothing_does_not_depend_on_the_length_of_an_axis(length):
    def fitted(end):
        (t,) = toc.axes(t=(0, end))
        ce, line = toc.ConstrainedExpression([toc.unknown(t).at(t=0) == 0]), np.linspace(0, 1, 9)
        return toc.fit(ce, end * line, line**2, 5, smoothing=0.1)(end * line)

    assert_allclose(fitted(length), fitted(1), atol=1e-14)


def on_each_rank():
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    assert comm.size == 2
    waiting = comm.irecv()  # for any message, so it would take one that was meant for a fit
    for count, method in (900, "qr"), (70_000, "moments"):
        data = measured(count)
        serial = toc.fit(CE, *data[:2], 10, data[2], 1e-6)
        for first in data[0][:, 0] < 0.3, np.zeros(count, bool), np.ones(count, bool):
            points, values, weights = (array[first ^ (comm.rank == 1)] for array in data)
            f = toc.fit(CE, points, values, 10, weights, 1e-6, comm)
            assert_allclose(f(PROBES), serial(PROBES), atol=1e-12, rtol=0)
            assert (f.report.points, f.report.method) == (count, method)
            assert f.report.residual == pytest.approx(serial.report.residual, rel=1e-12)
            assert len(set(comm.allgather(f(PROBES).tobytes()))) == 1

    for reach in 1, 0.6:  # the second leaves cells empty
        points, values, weights = measured(3000)
        points[:, 0] *= reach
        first = points[:, 1] < 0.5
        weights[first] = 1
        serial = toc.fit(CE, points, values, weights=weights, basis="spline")
        own = first ^ (comm.rank == 1)
        for kept, given in (
            (own, weights[own] if comm.rank else None),
            (slice(3000 * comm.rank), weights[: 3000 * comm.rank]),
        ):
            f = toc.fit(CE, points[kept], values[kept], weights=given, comm=comm, basis="spline")
            assert_allclose(f(PROBES), serial(PROBES), atol=1e-9, rtol=0)
            assert (f.report.points, f.report.empty_cells) == (3000, 0 if reach == 1 else 24)
            assert len(set(comm.allgather(f(PROBES).tobytes()))) == 1
    with pytest.raises(toc.TensorTocError, match="ranks differ"):
        toc.fit(CE, points, values, comm=comm, basis="spline", pieces={x: [0.4 + 0.1 * comm.rank]})

    points, values, _ = measured(100)
    for culprit in 0, 1:
        with pytest.raises(toc.TensorTocError, match="^The values" if comm.rank == culprit else f"rank {culprit}.*NaN"):
            toc.fit(CE, points, values * (np.nan if comm.rank == culprit else 1), 4, comm=comm)
    (own,) = toc.axes(s=(0, 1 + comm.rank))
    table = toc.sampled([0, 1 + comm.rank], (y, [0, 2]), degree=1)
    for constraint, rows in (
        (toc.unknown(own).at(s=0) == 0, np.linspace(0, 1, 9)),
        (u.at(x=0) == table, measured(9)[0]),
    ):
        with pytest.raises(toc.TensorTocError, match="ranks differ"):
            toc.fit(toc.ConstrainedExpression([constraint]), rows, np.ones(9), degree=1, comm=comm)
    with pytest.raises(toc.TensorTocError, match="ranks differ"):
        toc.fit(CE, points, values, 4 + comm.rank, comm=comm)
    with pytest.raises(toc.TensorTocError, match="degenerate"):
        toc.fit(CE, points * (0, 1), values, 4, comm=comm)

    across = MPI.COMM_SELF.Create_intercomm(0, comm, 1 - comm.rank)  # each rank would get the other's sums alone
    for unusable in across, MPI.COMM_NULL:
        with pytest.raises(toc.TensorTocError, match="intracommunicator"):
            toc.fit(CE, points, values, 4, comm=unusable)
    across.Free()

    def failing_later(b):
        if comm.rank == 1 and np.array_equal(b, points[:, 1]):
            raise OSError("the disk is gone")
        return b

    ce = toc.ConstrainedExpression([u.at(x=0) == toc.external(failing_later, y)])
    with pytest.raises(OSError if comm.rank else RuntimeError, match="the disk is gone"):
        toc.fit(ce, points, values, 4, comm=comm)
    comm.send("ours", 1 - comm.rank)
    assert waiting.wait() == "ours"
    if comm.allreduce(1) == 2 and comm.rank == 0:
        print("both ranks passed")


def test_two_mpi_ranks():
    launcher = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]]))
    assert launcher, "mpiexec is missing: install the test extra"
    command = [launcher, "-n", "2", sys.executable, "-m", "mpi4py", __file__]
    threads = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1", "MPIEXEC_TIMEOUT": "100"}
    result = subprocess.run(command, env=os.environ | threads, capture_output=True, text=True, timeout=120)
    assert "both ranks passed" in result.stdout, result.stdout + result.stderr
    assert result.returncode == 0


if __name__ == "__main__":
    on_each_rank()

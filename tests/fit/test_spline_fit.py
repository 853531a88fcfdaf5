"""Spline fits and their design matrices, against SciPy's splines and dense solves with Lagrange multipliers."""

import itertools
import pickle
import tracemalloc
from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import BSpline, LSQBivariateSpline, make_lsq_spline
from scipy.linalg import null_space
from scipy.sparse import csr_array
from threadpoolctl import threadpool_limits

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(-1, 2))
u = toc.unknown(x, y)
FREE = toc.ConstrainedExpression([], unknowns=[u])
WAVE, PLANE, CUBIC = np.sin(4 * x + y), 1 + 2 * x - y, x**3 * y - y**3 / 4 + x * x


def scattered(count, axes=(x, y), seed=0):
    return np.random.default_rng(seed).uniform([a.lo for a in axes], [a.hi for a in axes], (count, len(axes)))


def noise(points, size):
    return size * np.random.default_rng(1).standard_normal(len(points))


def fit(ce, points, values, **options):
    return toc.fit(ce, points, values, basis="spline", **options)


PROBES = scattered(2000, seed=9)


def test_a_surface_is_scipys():
    points = scattered(3000)
    values, weights = WAVE(points) + noise(points, 0.1), np.random.default_rng(2).uniform(0.1, 5, 3000)
    inner = [0.2, 0.3, 0.7], np.linspace(-1, 2, 6)[1:-1]
    theirs = LSQBivariateSpline(*points.T, values, *inner, np.sqrt(weights), [0, 1, -1, 2], 3, 2)
    f = fit(FREE, points, values, pieces=[[0, 0.2, 0.3, 0.7, 1], 5], degree=(3, 2), weights=weights)
    assert_allclose(f(PROBES), theirs.ev(*PROBES.T), atol=1e-12, rtol=0)
    assert f.report.residual == pytest.approx(np.sqrt(theirs.get_residual() / weights.sum()))
    assert (f.report.unknowns, f.report.degree, f.report.empty_cells, f.report.filled) == (49, (3, 2), 0, 0)
    assert f.report.pieces[0] == (0, 0.2, 0.3, 0.7, 1)


@pytest.mark.parametrize("degree", [1, 2, 3, 7])
def test_a_curve_is_scipys(degree):
    points = np.sort(scattered(900, [x])[:, 0])
    values = np.sin(9 * points) + noise(points, 0.1)
    theirs = make_lsq_spline(points, values, np.pad([0, 0.1, 0.5, 0.6, 1], degree, "edge"), degree)
    ce = toc.ConstrainedExpression([], unknowns=[toc.unknown(x)])
    for pieces in [0.1, 0.5, 0.6], np.array([0, 0.1, 0.5, 0.6, 1]), [[0.1, 0.5, 0.6, 1]], {x: (0.1, 0.5, 0.6)}:
        assert_allclose(fit(ce, points, values, pieces=pieces, degree=degree)(points), theirs(points), atol=1e-12)


class Line:
    """SciPy's B-splines on one axis, with a Gauss rule that is exact for their products."""

    def __init__(self, axis, breaks, degree):
        self.axis, self.size = axis, len(breaks) - 1 + degree
        self.splines = BSpline(np.pad(breaks, degree, "edge"), np.eye(self.size), degree)
        nodes, weights = np.polynomial.legendre.leggauss(10)
        halves = np.diff(breaks)[:, None] / 2
        self.nodes, self.weights = (breaks[:-1, None] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()

    def condition(self, kind):
        """A functional, as a function of a field and as a row."""
        a, s = self.axis, self.splines
        lo, hi, inner = a.lo, a.hi, a.lo + 0.43 * (a.hi - a.lo)

        def at(f, place):
            return f.at(**{a.name: place})

        return {
            "value": (lambda f: at(f, lo), s(lo)),
            "slope": (lambda f: at(f.d(a), lo), s(lo, 1)),
            "robin": (lambda f: at(f.d(a) + 2 * f, hi), s(hi, 1) + 2 * s(hi)),
            "plane": (lambda f: at(f, inner), s(inner)),
            "periodic": (lambda f: at(f, lo) - at(f, hi), s(lo) - s(hi)),
            "periodic slope": (lambda f: at(f.d(a), lo) - at(f.d(a), hi), s(lo, 1) - s(hi, 1)),
            "integral": (lambda f: f.integral(a), s.integrate(lo, hi)),
            "part": (lambda f: f.integral(a, lo, inner), s.integrate(lo, inner)),
            "moment": (lambda f: (a * a * f.d(a)).integral(a), self.weights * self.nodes**2 @ s(self.nodes, 1)),
        }[kind]


KINDS = ["value", "slope", "robin", "plane", "periodic", "periodic slope", "integral", "part", "moment"]


def rows_at(lines, points, orders=None):
    tables = [line.splines(column, k) for line, column, k in zip(lines, points.T, orders or [0] * 9, strict=False)]
    return reduce(lambda a, b: (a[:, :, None] * b[:, None]).reshape(len(a), -1), tables)


def roughness_matrix(lines):
    def gram(line, order):
        width = line.axis.hi - line.axis.lo
        values = line.splines(line.nodes, order) * width**order
        return values.T * line.weights @ values / width

    pairs = itertools.product(range(len(lines)), repeat=2)
    return sum(reduce(np.kron, [gram(line, pair.count(k)) for k, line in enumerate(lines)]) for pair in pairs)


@pytest.mark.parametrize("seed", range(36))
def test_any_constraints_give_the_constrained_minimum(seed):
    rng = np.random.default_rng(seed)
    axes = toc.axes(**dict(itertools.islice({"a": (0, 1), "b": (-1, 2), "c": (1, 1.5)}.items(), 1 + seed % 3)))
    degrees = rng.integers(2, 4 if len(axes) == 3 else 6, len(axes)).tolist()
    steps = [np.cumsum([0, *rng.uniform(1, 2, rng.integers(4, 5 if len(axes) == 3 else 8))]) for _ in axes]
    breaks = [a.lo + (a.hi - a.lo) * own / own[-1] for a, own in zip(axes, steps, strict=True)]
    lines = list(map(Line, axes, breaks, degrees))
    v, exact = toc.unknown(*axes), (1 + sum((k + 1) * a for k, a in enumerate(axes))) ** 2 / 9
    constraints, rows = [], [np.empty((0, np.prod([line.size for line in lines])))]
    for k, line in enumerate(lines):
        for kind in rng.choice(KINDS, rng.integers(0, 4), replace=False):
            functional, row = line.condition(kind)
            constraints.append(functional(v - exact) == 0)
            rows.append(reduce(np.kron, [row[None] if i == k else np.eye(own.size) for i, own in enumerate(lines)]))
    if len(axes) > 1:
        for point in scattered(rng.integers(0, 3), axes, seed):
            constraints.append((v - exact).at(**{a.name: at for a, at in zip(axes, point, strict=True)}) == 0)
            rows.append(rows_at(lines, point[None]))
        if rng.random() < 0.4:
            constraints.append(reduce(lambda f, a: f.integral(a, a.lo, a.hi - 0.1), axes, v - exact) == 0)
            rows.append(reduce(np.kron, [own.splines.integrate(own.axis.lo, own.axis.hi - 0.1) for own in lines])[None])
    ce = toc.ConstrainedExpression(constraints, unknowns=[v])

    points = scattered(2500, axes, 100 + seed)
    values = exact(*points.T) + np.cos(5 * points.sum(axis=1)) + noise(points, 0.1)
    weights, smoothing = rng.uniform(0.1, 3, 2500) if seed % 2 else None, rng.choice([0, 1e-4, 1])
    options = {"degree": degrees, "pieces": breaks}
    f = fit(ce, points, values, weights=weights, smoothing=smoothing, **options)

    matrix, penalty = rows_at(lines, points), smoothing * roughness_matrix(lines)
    null = null_space(np.vstack(rows)) if constraints else np.eye(matrix.shape[1])
    start, weighted = np.linalg.lstsq(matrix, exact(*points.T))[0], matrix.T * (1 if weights is None else weights)
    right = weighted @ (values - matrix @ start) - penalty @ start
    best = start + null @ np.linalg.solve(null.T @ (weighted @ matrix + penalty) @ null, null.T @ right)
    assert_allclose(f(*points.T), matrix @ best, atol=1e-9, rtol=0)
    assert max([0, *ce.check(f)]) < 1e-11
    assert f.report.unknowns == null.shape[1]
    assert_allclose(fit(ce, points, exact(*points.T), **options)(*points.T), exact(*points.T), atol=1e-12, rtol=0)

    design = ce.design_matrix(points, basis="spline", **options).toarray()
    assert design.shape[1] == np.linalg.matrix_rank(design) == null.shape[1]
    span = np.linalg.qr(matrix @ null)[0]
    assert_allclose(span @ (span.T @ design), design, atol=1e-11)


@pytest.mark.parametrize("derivative", [(0, 0), (1, 0), (2, 3), (4, 0)])
def test_the_design_matrix_is_that_of_the_basis_functions(derivative):
    constraints = [u.at(x=0) == y, u.d(y).at(y=2) == 1, u.at(x=0.5, y=0) == 3, u.integral(x).integral(y) == 1]
    ce = toc.ConstrainedExpression(constraints, support={"x": [np.exp(x)]})
    points, options = scattered(40) * 1.1, {"basis": "spline", "pieces": {"x": 3, y: [0.5]}}
    matrix = ce.design_matrix(points, derivative=derivative, **options)
    assert isinstance(matrix, csr_array)
    columns = [ce.project(g).d(x, derivative[0]).d(y, derivative[1])(points) for g in ce.basis_functions(**options)]
    assert_allclose(matrix.toarray(), np.transpose(columns), atol=1e-10)
    assert ce.design_matrix(points.astype(np.float32), **options).dtype == np.float32
    assert ce.design_matrix(points[:0], **options).shape == (0, len(columns))


def test_many_points_give_back_a_cubic():
    points = scattered(60_000)
    ce = toc.ConstrainedExpression([(u - CUBIC).at(x=0) == 0, (u - CUBIC).at(x=0.5, y=1) == 0])
    for own in FREE, ce:
        assert_allclose(fit(own, points, CUBIC(points), pieces=20)(PROBES), CUBIC(PROBES), atol=2e-13, rtol=0)


def test_four_axes():
    axes = toc.axes(a=(0, 1), b=(0, 2), c=(-1, 0), d=(5, 6))
    exact, points = axes[0] ** 2 * axes[1] + axes[2] * axes[3] ** 2, scattered(3000, axes)
    ce = toc.ConstrainedExpression([(toc.unknown(*axes) - exact).at(c=0) == 0])
    assert_allclose(fit(ce, points, exact(points), degree=2)(points), exact(points), atol=1e-12)


def test_smoothing_counts_the_roughness_of_the_constraints_data():
    nodes = np.linspace(-1, 2, 41)
    table = toc.sampled(np.sin(7 * nodes), (y, nodes))
    ce, points = toc.ConstrainedExpression([u.at(x=0) == table, u.d(x).at(x=1) == np.cos(9 * y)]), scattered(300)
    f = fit(ce, points, WAVE(points), pieces=4, smoothing=1e-3)
    across, along = Line(x, np.linspace(0, 1, 5), 3), Line(y, nodes, 3)

    def product(g, h):
        bends = g.d(x, 2) * h.d(x, 2) + 2 * 9 * g.d(x).d(y) * h.d(x).d(y) + 81 * g.d(y, 2) * h.d(y, 2)
        return across.weights @ bends.grid(across.nodes, along.nodes) @ along.weights / 3

    for g in ce.basis_functions(basis="spline", pieces=4):
        assert g(points) @ (WAVE - f)(points) == pytest.approx(1e-3 * product(f, g), abs=1e-10)


@pytest.mark.parametrize("degree", [1, 3])
def test_much_smoothing_gives_the_best_plane(degree):
    points = scattered(500)
    matrix = np.column_stack([np.ones(500), points])
    f = fit(FREE, points, WAVE(points), degree=degree, smoothing=1e9)
    assert_allclose(f(points), matrix @ np.linalg.lstsq(matrix, WAVE(points))[0], atol=1e-7)


def test_blended_constraints_hold_as_in_any_other_field():
    ce, points = toc.ConstrainedExpression([u.at(x=0) == 1, u.at(y=2) == 0], on_conflict="blend"), scattered(900)
    gap = fit(ce, points, WAVE(points)) - ce()
    assert np.abs(gap(0, np.linspace(-1, 2, 500))).max() < 1e-14
    assert np.abs(gap(np.linspace(0, 1, 500), 2)).max() < 1e-14


@pytest.mark.parametrize("smoothing", [0, 1e-8])
@pytest.mark.parametrize("face", [0, 0.52])
def test_fine_detail_stays_near_its_face(face, smoothing):
    detail, points = np.sin(60 * y), scattered(20_000)
    ce = toc.ConstrainedExpression([(u - PLANE).at(x=face) == detail])
    f = fit(ce, points, PLANE(points), pieces=(32, 8), smoothing=smoothing)
    assert max(ce.check(f)) < 1e-14
    assert np.abs((f - PLANE)(PROBES[np.abs(PROBES[:, 0] - face) > 0.25])).max() < 0.01


DENSE = scattered(8000)
GAPS = {
    "void": DENSE[np.hypot(DENSE[:, 0] - 0.5, DENSE[:, 1] / 3 - 0.2) > 0.27],
    "ragged edge": DENSE[DENSE[:, 0] + 0.1 * np.sin(3 * DENSE[:, 1]) < 0.6],
    "lines": np.column_stack([np.resize([0.1, 0.33, 0.6, 0.85], 8000), DENSE[:, 1]]),
    "sparse": DENSE[:450],
    "fewer than the coefficients": DENSE[:200],
}


@pytest.mark.parametrize("gap", GAPS)
@pytest.mark.parametrize("constrained", [False, True])
def test_gaps_are_filled_smoothly(gap, constrained):
    points = GAPS[gap]

    def error(exact, scatter=0, **options):
        miss = u - exact
        constraints = [miss.at(x=0) == 0, miss.integral(y) == 0, miss.at(x=0.5, y=0.5) == 0] if constrained else []
        ce = toc.ConstrainedExpression(constraints, unknowns=[u])
        f = fit(ce, points, exact(points) + noise(points, scatter), pieces=16, **options)
        counts = np.histogram2d(*points.T, f.report.pieces)[0]
        assert f.report.empty_cells == np.count_nonzero(counts == 0) > 0
        assert max([0, *ce.check(f)]) < 1e-13
        return f - exact

    assert np.abs(error(PLANE)(PROBES)).max() < 1e-11
    assert np.abs(error(PLANE, degree=1, weights=1 + points[:, 0])(PROBES)).max() < 1e-11
    assert np.abs(error(CUBIC)(points)).max() < 1e-10
    assert np.abs(error(PLANE, 0.01)(PROBES)).max() < 0.1
    assert np.std(error(WAVE, 0.01)(points)) < 0.011
    assert np.abs(error(WAVE, 0.01)(PROBES)).max() < 2


def test_a_void_leaves_the_rest_as_least_squares_has_it():
    points = GAPS["void"]
    values = WAVE(points) + noise(points, 0.1)
    matrix = rows_at([Line(a, np.linspace(a.lo, a.hi, 17), 3) for a in (x, y)], points)
    theirs = matrix @ np.linalg.lstsq(matrix, values)[0]
    f = fit(FREE, points, values, pieces=16)
    assert f.report.filled > 0
    assert np.std(f(points) - theirs) < 0.01
    rough = FREE.basis_functions(basis="spline", pieces=16)
    rough = sum(c * g for c, g in zip(noise(rough, 1), rough, strict=True))
    assert_allclose(fit(FREE, points, rough(points), pieces=16)(points), rough(points), atol=1e-9)


@pytest.mark.parametrize("smoothing", [0, 1e-3])
def test_points_on_one_line_leave_the_fit_level_across_it(smoothing):
    points = DENSE[:200] * (0, 1) + (0.3, 0)
    assert_allclose(fit(FREE, points, np.full(200, 7.0), smoothing=smoothing)(PROBES), 7, atol=1e-9)


def test_a_gap_of_thousands_of_pieces_and_tiny_empty_cells():
    points = np.linspace(0, 0.4, 40_000)
    ce = toc.ConstrainedExpression([], unknowns=[toc.unknown(x)])
    f = fit(ce, points, 1 + points, pieces=20_000)
    assert_allclose(f(points), 1 + points, atol=1e-10, rtol=0)
    assert 1.39 < f(1.0) < 2.01
    graded = np.geomspace(1e-7, 1, 20)
    f = fit(FREE, DENSE, CUBIC(DENSE), pieces=[graded, 3 * graded - 1])
    assert_allclose(f(DENSE), CUBIC(DENSE), atol=1e-9, rtol=0)


def test_wildly_different_weights():
    points = scattered(2000)
    values, weights = WAVE(points) + noise(points, 0.1), np.where(np.arange(2000) < 5, 1e11, 1)
    matrix = rows_at([Line(a, np.linspace(a.lo, a.hi, 5), 3) for a in (x, y)], points)
    theirs = matrix @ np.linalg.lstsq(matrix * weights[:, None] ** 0.5, values * weights**0.5)[0]
    assert_allclose(fit(FREE, points, values, pieces=4, weights=weights)(points), theirs, atol=1e-9)
    with pytest.raises(toc.TensorTocError, match="outweigh"):
        fit(FREE, points, values, pieces=4, weights=weights**2)


@pytest.mark.parametrize("scale", [1e-150, 1e150])
def test_units_do_not_matter(scale):
    points = GAPS["void"]
    values = WAVE(points) + noise(points, 0.1)
    a, b = toc.axes(a=(0, scale), b=(-1, 2))
    ce = toc.ConstrainedExpression([], unknowns=[toc.unknown(a, b)])
    for smoothing in 0, 1e-4:
        f = fit(ce, points * (scale, 1), values * scale, pieces=12, weights=scale, smoothing=smoothing * scale)
        expected = fit(FREE, points, values, pieces=12, smoothing=smoothing)
        assert_allclose(f(PROBES * (scale, 1)) / scale, expected(PROBES), atol=1e-8)


def test_the_end_pieces_continue_to_points_outside_the_box():
    points = scattered(2000) * 1.2 - 0.1
    values = WAVE(points)
    matrix = rows_at([Line(a, np.linspace(a.lo, a.hi, 5), 3) for a in (x, y)], points)
    f = fit(FREE, points, values, pieces=4)
    assert_allclose(f(points), matrix @ np.linalg.lstsq(matrix, values)[0], atol=1e-12)


def test_threads_change_no_bit_and_points_take_no_memory():
    ce, points = toc.ConstrainedExpression([u.at(x=0) == np.sin(y)]), scattered(600_000)
    values, results = WAVE(points), []
    for threads in 1, 2:
        with threadpool_limits(threads, user_api="openmp"):
            tracemalloc.start()
            results.append(fit(ce, points, values)(PROBES))
            peak = tracemalloc.get_traced_memory()[1]
            tracemalloc.stop()
    assert peak < values.nbytes * 1.5
    assert_array_equal(*results)


def test_the_report_is_kept(tmp_path):
    f = fit(toc.ConstrainedExpression([u.at(x=0) == y]), GAPS["void"], WAVE(GAPS["void"]), pieces=12)
    toc.save(tmp_path / "fit.npz", f)
    for copy in toc.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(f)):
        assert_array_equal(copy(PROBES), f(PROBES))
        assert (copy.report.pieces, copy.report.empty_cells) == (f.report.pieces, f.report.empty_cells)
    assert toc.FitReport(0.0, 0.0, 1, 1, None, 1.0, 0.0, "qr").pieces is None


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"pieces": 0}, toc.TensorTocError, "at least 1"),
        ({"pieces": 2.5}, TypeError, "whole number"),
        ({"pieces": [0, 0.5, 1]}, toc.TensorTocError, "for each of"),
        ({"pieces": [[0, 0.5, 0.5, 1], 2]}, toc.TensorTocError, "rise strictly"),
        ({"pieces": {x: [0, 2]}}, toc.TensorTocError, "in its range"),
        ({"pieces": {x: [np.nan]}}, toc.TensorTocError, "finite"),
        ({"pieces": {"z": 2}}, toc.TensorTocError, "not one of the axes"),
        ({"pieces": 4, "basis": "chebyshev"}, toc.TensorTocError, "Only splines"),
        ({"basis": {"x": "spline"}}, toc.TensorTocError, "for all of them"),
        ({"degree": 0}, toc.TensorTocError, "at least 1"),
        ({"degree": 16}, toc.LimitError, "at most 15"),
        ({"pieces": 10**12}, toc.LimitError, "fewer pieces"),
        ({"pieces": 600}, toc.LimitError, "GiB"),
        ({"weights": 0}, toc.TensorTocError, "Too few points"),
    ],
)
def test_bad_arguments(options, error, message):
    with pytest.raises(error, match=message):
        toc.fit(FREE, PROBES, WAVE(PROBES), **{"basis": "spline"} | options)


@pytest.mark.parametrize(
    ("constraints", "options", "message", "remedy"),
    [
        ([u.d(x, 4).at(x=0) == 1], {}, "Raise the degree to 5", {"degree": 5}),
        ([u.at(x=k / 5) == k for k in range(5)], {"pieces": 1}, "more pieces", {"pieces": 6}),
        ([u.at(x=k / 5, y=0) == k for k in range(5)], {"pieces": 1}, "more pieces", {"pieces": 6}),
        ([u.at(x=0) == 0, u.at(x=1) == 1], {"pieces": 1, "degree": 1}, "no freedom", {"pieces": 2, "degree": 1}),
    ],
)
def test_constraints_that_the_splines_cannot_meet(constraints, options, message, remedy):
    ce = toc.ConstrainedExpression(constraints)
    with pytest.raises(toc.TensorTocError, match=message):
        fit(ce, PROBES, WAVE(PROBES), **options)
    assert max(ce.check(fit(ce, PROBES, WAVE(PROBES), **remedy))) < 1e-8

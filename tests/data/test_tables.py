"""The values of tables, against SciPy: on the vector path, periodic, monotone, and with one node."""

import io
import itertools
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline, NdBSpline, PchipInterpolator, make_interp_spline

import tensortoc as toc

AXES = x, y, z, t, s = toc.axes(x=(-1, 2), y=(0, 1), z=(3, 5), t=(0, 10), s=(-4, -3))
N = np.linspace(0, 1, 11)


def uneven(rng, axis, count):
    steps = np.concatenate([[0], np.cumsum(rng.uniform(0.4, 1.6, count - 1))])
    return axis.lo + (axis.hi - axis.lo) * (steps / steps[-1])


def inside(rng, axes, count, margin=0.0):
    return np.column_stack([a.lo + (a.hi - a.lo) * rng.uniform(-margin, 1 + margin, count) for a in axes])


def scipy_spline(values, lines, degrees, periodic=()):
    knots = []
    for k, (nodes, degree) in enumerate(zip(lines, degrees, strict=True)):
        own = None
        if degree % 2 == 0 and k not in periodic:  # the knots that later versions of SciPy take by default
            middles = ((nodes[1:] + nodes[:-1]) / 2)[degree // 2 : -degree // 2]
            own = np.r_[[nodes[0]] * (degree + 1), middles, [nodes[-1]] * (degree + 1)]
        spline = make_interp_spline(nodes, values, degree, own, "periodic" if k in periodic else None, axis=k)
        values = np.moveaxis(spline.c, 0, k)
        knots.append(spline.t)
    return NdBSpline(tuple(knots), values, tuple(degrees))


DEGREES = [(1,), (2,), (3,), (4,), (5,), (9,), (1, 1), (3, 3), (3, 1), (2, 5), (4, 3), (1, 1, 1), (3, 3, 3), (5, 1, 2)]
DEGREES += [(3, 3, 3, 3), (1, 3, 2, 1, 3)]


@pytest.mark.kernels
@pytest.mark.parametrize("degrees", DEGREES, ids=str)
def test_values_derivatives_grids_and_float32(degrees):
    rng, axes = np.random.default_rng(degrees), AXES[: len(degrees)]
    lines = [uneven(rng, axis, degree + rng.integers(1, 7)) for axis, degree in zip(axes, degrees, strict=True)]
    values = rng.standard_normal([len(line) for line in lines])
    f, exact = toc.sampled(values, *zip(axes, lines, strict=True), degree=degrees), scipy_spline(values, lines, degrees)
    points = inside(rng, axes, 301, margin=0.05)
    coordinates = list(inside(rng, axes, 5, margin=0.05).T)
    mesh = np.stack(np.meshgrid(*coordinates, indexing="ij"), axis=-1)
    for orders in [(0,) * len(axes), degrees, *(rng.integers(0, np.add(degrees, 2)) for _ in range(3))]:
        g = f
        for axis, order in zip(axes, orders, strict=True):
            g = g.d(axis, int(order))
        expected = exact(points, nu=orders)
        size = np.abs(expected).max()
        assert_allclose(g(*points.T), expected, rtol=0, atol=1e-11 * size)
        assert_allclose(g.grid(*coordinates), exact(mesh, nu=orders), rtol=0, atol=1e-11 * size)
        single = g(*points.T.astype(np.float32))
        assert single.dtype == np.float32
        assert_allclose(single, exact(points.astype(np.float32), nu=orders), rtol=2e-7, atol=1e-11 * size)
    assert_allclose(f.grid(*lines), values, atol=1e-12)
    assert_allclose(f(*np.meshgrid(*lines, indexing="ij")), values, atol=1e-12)


@pytest.mark.kernels
def test_the_highest_degree_keeps_its_digits():
    nodes, places = (1 - np.cos(np.linspace(0, np.pi, 40))) / 2, np.linspace(0, 1, 997)
    f = toc.sampled(np.exp(nodes), (y, nodes), degree=15)
    assert_allclose(f(places), np.exp(places), rtol=1e-13)
    g = toc.sampled(np.outer(np.exp(nodes), np.cos(nodes)), (y, nodes), (z, 3 + 2 * nodes), degree=15)
    assert_allclose(g(places, 5 - 2 * places), np.exp(places) * np.cos(1 - places), rtol=1e-13)


@pytest.mark.kernels
@pytest.mark.parametrize(
    "nodes",
    [np.geomspace(1e-200, 1, 700), 1 - np.geomspace(1, 1e-13, 300), np.sort(np.random.default_rng(0).random(3000)), N],
    ids=["crowded at 0", "crowded at 1", "random", "even"],
)
def test_each_point_finds_its_piece(nodes):
    """The slope of a linear table names the piece, which includes its left end."""
    values = np.random.default_rng(1).standard_normal(len(nodes))
    slopes = np.diff(values) / np.diff(nodes)
    places = np.concatenate([nodes, np.nextafter(nodes, -1), np.nextafter(nodes, 2), [-np.inf, -1e300, 1e300, np.inf]])
    f = toc.sampled(values, (y, nodes), degree=1, extrapolate=True)
    assert_allclose(f.d(y)(places), slopes[np.searchsorted(nodes[1:-1], places, "right")], rtol=1e-13)
    assert np.isnan([g(np.nan) for g in (f, f.d(y))]).all()


@pytest.mark.kernels
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_same_bits_for_any_threads_chunks_and_company(dtype):
    rng = np.random.default_rng(2)
    xs, ys, zs = (uneven(rng, axis, 23) for axis in (x, y, z))
    curves = [toc.sampled(rng.random(23), (y, ys), degree=degree) for degree in (1, 3, 3, 5)]
    plane = toc.sampled(rng.random((23, 23)), (x, xs), (y, ys))
    solid = toc.sampled(rng.random((23, 23, 23)), (x, xs), (y, ys), (z, zs), monotone=True)
    ring = toc.sampled(rng.random(22), (z, zs[:-1]), periodic=z)
    fields = [*curves, plane, plane.d(y), solid, ring, np.sin(plane) * curves[1] + solid * ring - curves[2]]
    points = inside(rng, (x, y, z), 40_000, margin=0.1).astype(dtype)
    together = toc.evaluate(fields, points, threads=2)
    assert_array_equal(toc.evaluate(fields, points, threads=1), together)
    for f, expected in zip(fields, together, strict=True):
        columns = [points[:, AXES.index(axis)] for axis in f.axes]
        assert_array_equal(f(*columns), expected)
        for first, last in itertools.pairwise([0, 1, 3, 10, 47, 200, 713]):
            assert_array_equal(f(*(column[first:last] for column in columns)), expected[first:last])
    lines = [np.linspace(axis.lo, axis.hi, 70, dtype=dtype) for axis in solid.axes]
    assert_array_equal(solid.grid(*lines, threads=1), solid.grid(*lines, threads=2))


@pytest.mark.kernels
def test_grids_of_long_tables_and_of_formulas_in_them():
    rng = np.random.default_rng(3)
    lines, values = [uneven(rng, x, 700), uneven(rng, y, 9)], rng.standard_normal((700, 9))
    f, exact = toc.sampled(values, (x, lines[0]), (y, lines[1])), scipy_spline(values, lines, (3, 3))
    for counts in [(3, 5000), (2500, 3), (1, 1)]:
        xs, ys = rng.uniform(-1, 2, counts[0]), rng.random(counts[1])
        expected = exact(np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1))
        assert_allclose(f.grid(xs, ys), expected, atol=1e-12)
        assert_allclose((f * y + z).grid(xs, ys, [3, 4]), (expected * ys)[..., None] + [3, 4], atol=1e-12)


@pytest.mark.kernels
def test_integrals_along_an_axis():
    rng = np.random.default_rng(4)
    xs, ys, values = uneven(rng, x, 12), uneven(rng, y, 9), rng.standard_normal((12, 9))
    f, places = toc.sampled(values, (x, xs), (y, ys)), rng.random(50)
    lines = CubicSpline(xs, CubicSpline(ys, values, axis=1)(places))
    assert_allclose(f.integral(x, 1.7, -0.4)(places), lines.integrate(1.7, -0.4), atol=1e-13)
    by_parts = 2 * lines.antiderivative()(2) + lines.antiderivative()(-1) - lines.antiderivative().integrate(-1, 2)
    assert_allclose((x * f).integral(x)(places), by_parts, atol=1e-13)


@pytest.mark.kernels
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("wobble", [0, 1e-5])
def test_points_beside_even_nodes_fall_in_their_own_piece(wobble, dtype):
    """The slope of a broken line names the piece. Most points among even nodes skip the search; these must not."""
    rng = np.random.default_rng(0)
    nodes = np.linspace(-0.3, 1.4, 98) + wobble / 97 * rng.uniform(-1, 1, 98)
    values = rng.random(98)
    (axis,) = toc.axes(s=(nodes[0], nodes[-1]))
    slope, slopes = toc.sampled(values, (axis, nodes), degree=1).d(axis), np.diff(values) / np.diff(nodes)
    near = nodes.astype(dtype)
    for point in [*near, *np.nextafter(near, dtype(9)), *np.nextafter(near, dtype(-9)), *(near + dtype(0.004)), -5, 5]:
        piece = np.clip(np.searchsorted(nodes, float(point), side="right") - 1, 0, 96)
        assert slope(np.array([point], dtype))[0] == pytest.approx(slopes[piece], rel=1e-6)


def test_flat_pieces_are_flat_and_a_positive_table_is_never_negative():
    places = np.linspace(0, 1, 100_001)
    assert_array_equal(toc.sampled(np.full(11, 0.1), (y, N**1.5), degree=1)(places), 0.1)
    for options in ({"degree": 1}, {"monotone": True}):
        f = toc.sampled([0.3, 0.3, 0, 0, 7e9, 0, 1e-9, 0.1, 0.7, 0.7, 0], (y, N), **options)
        assert f(places).min() == 0
        assert_array_equal(f(places[places <= 0.1]), 0.3)


@pytest.mark.parametrize("degree", [1, 2, 3, 4, 5])
@pytest.mark.parametrize("count", [3, 4, 7, 30])
def test_periodic_table(degree, count):
    rng = np.random.default_rng([degree, count])
    nodes, values = uneven(rng, x, count + 1), rng.standard_normal(count + 1)
    values[-1] = values[0]
    places = np.concatenate([rng.uniform(-10, 10, 200), [-1]])
    closed = toc.sampled(values, (x, nodes), degree=degree, periodic=x)
    assert_allclose(closed(nodes), values, atol=1e-12)
    for order in range(degree):
        g = closed.d(x, order)
        assert g(-1.0) == pytest.approx(g(2.0), abs=1e-12 * np.abs(g(places)).max())
    if degree % 2 and count > degree:  # SciPy puts the outermost breaks of an even degree elsewhere
        exact = make_interp_spline(nodes, values, degree, bc_type="periodic")
        assert_allclose(closed.d(x)(places), exact(places, 1, "periodic"), atol=1e-11)
        assert float(closed.integral(x, 7.3, -4.9)) == pytest.approx(exact.integrate(7.3, -4.9, "periodic"), abs=1e-12)
    for own_values, own_nodes in [
        (values[:-1], nodes[:-1]),
        (values[1:], nodes[1:]),
        (values[::-1], nodes[::-1] - 6),
        (np.roll(values[:-1], -2), np.concatenate([nodes[2:-1], nodes[:2] + 3])),
    ]:
        f = toc.sampled(own_values, (x, own_nodes), degree=degree, periodic=["x"], extrapolate=True)
        assert_allclose(f(places), closed((places + 1) % 3 - 1), atol=1e-11)
        assert float(f.at(x=-8.3)) == pytest.approx(closed(0.7), abs=1e-11)


def test_periodic_along_some_axes():
    rng = np.random.default_rng(5)
    lines, values = [uneven(rng, axis, 8) for axis in (x, y, z)], rng.standard_normal((8, 8, 8))
    values[-1], values[:, :, -1] = values[0], values[:, :, 0]
    values[-1] = values[0]
    f = toc.sampled(values, *zip((x, y, z), lines, strict=True), periodic=[z, x])
    exact, points = scipy_spline(values, lines, (3, 3, 3), periodic=(0, 2)), inside(rng, (x, y, z), 100)
    assert_allclose(f(points + np.array([6, 0, -2])), exact(points), atol=1e-12)
    xs, ys, zs = points[:4].T
    assert_allclose(f.grid(xs - 3, ys, zs + 4), exact(np.stack(np.meshgrid(xs, ys, zs, indexing="ij"), -1)), atol=1e-12)


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_periodic_table_converges_at_its_order(degree):
    places, errors = np.linspace(0, 1, 1001), []
    for count in (20, 40):
        centres = (np.arange(count) + 0.5) / count
        f = toc.sampled(np.sin(2 * np.pi * centres + 1), (y, centres), degree=degree, periodic=y)
        errors.append(np.abs(f(places) - np.sin(2 * np.pi * places + 1)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(degree + 1, abs=0.15)


@pytest.mark.parametrize(
    "nodes", [np.linspace(0, 2 * np.pi, 41, dtype=np.float32), np.linspace(0, 2 * np.pi, 41).round(4)]
)
def test_a_rounded_last_node_repeats_the_first(nodes):
    (angle,) = toc.axes(angle=(0, 2 * np.pi))
    places = np.linspace(-7, 7, 500)
    assert_allclose(toc.sampled(np.sin(nodes), (angle, nodes), periodic=angle)(places), np.sin(places), atol=1e-5)


def test_periodic_table_meets_periodic_constraints():
    u = toc.unknown(x, y)
    wall = toc.sampled(np.random.default_rng(6).random(10), (y, N[:-1] + 0.03), periodic=y)
    seam = [u.d(y, n).at(y=0) == u.d(y, n).at(y=1) for n in (0, 1, 2)]
    ce = toc.ConstrainedExpression([u.at(x=-1) == wall, *seam], tol=1e-13)
    assert max(ce.check(ce(np.exp(x * y)))) < 1e-10


@pytest.mark.parametrize("count", [2, 3, 4, 25])
def test_monotone_curve_is_pchip(count):
    rng = np.random.default_rng(count)
    nodes, values, places = uneven(rng, x, count), rng.integers(0, 5, count), rng.uniform(-1.1, 2.1, 300)
    f, exact = toc.sampled(values, (x, nodes), monotone=True), PchipInterpolator(nodes, values)
    for order in range(3):
        assert_allclose(f.d(x, order)(places), exact(places, order), atol=1e-10)
    assert float(f.integral(x)) == pytest.approx(exact.integrate(-1, 2))


@pytest.mark.parametrize("seed", range(24))
def test_monotone_table_stays_within_the_nodes_around_it(seed):
    rng = np.random.default_rng(seed)
    axes = AXES[: 1 + seed % 4]
    lines = [uneven(rng, axis, rng.integers(2, 8)) for axis in axes]
    values = rng.standard_normal([len(line) for line in lines]) ** 3
    values = [values, values.round(), np.abs(values).cumsum(0).cumsum(-1)][seed % 3]
    degrees, wraps = rng.choice([1, 3, 3], len(axes)).tolist(), seed % 5 < 2 and len(lines[0]) > 2
    if wraps:
        values[-1] = values[0]
    f = toc.sampled(values, *zip(axes, lines, strict=True), degree=degrees, monotone=True, periodic=[x] * wraps)
    assert_allclose(f.grid(*lines), values, atol=1e-13 * np.abs(values).max())

    # Half of the coordinates are nodes, since an edge must stay within the two nodes of that edge.
    columns = [np.where(rng.random(4000) < 0.5, rng.choice(n, 4000), rng.uniform(n[0], n[-1], 4000)) for n in lines]
    around = [(np.searchsorted(n, c, "right") - 1, np.searchsorted(n, c)) for n, c in zip(lines, columns, strict=True)]
    corners = np.array([values[index] for index in itertools.product(*around)])
    found, rounding = f(*columns), 1e-14 * np.abs(values).max()
    assert (corners.min(0) - rounding <= found).all()
    assert (found <= corners.max(0) + rounding).all()
    if degrees[0] == 3:
        left = np.where(columns[0] == -1, 2 if wraps else -1, np.nextafter(columns[0], -9))
        assert_allclose(f.d(x)(left, *columns[1:]), f.d(x)(*columns), atol=1e3 * rounding)


def test_monotone_table_is_accurate_and_ignores_the_order_of_its_pairs():
    exact, errors = np.exp(x / 2) * np.log(2 + y + x / 3), []
    points = inside(np.random.default_rng(7), (x, y), 2000)
    for count in (20, 40):
        xs, ys = np.linspace(-1, 2, count + 1), np.linspace(0, 1, count + 1)
        f = toc.sampled(exact.grid(xs, ys), (x, xs), (y, ys), monotone=True)
        assert_array_equal(toc.sampled(exact.grid(xs, ys).T, (y, ys), (x, xs), monotone=True)(points), f(points))
        errors.append(np.abs((f - exact)(points)).max())
    assert np.log2(errors[0] / errors[1]) > 2.8


@pytest.mark.parametrize("options", [{}, {"monotone": True}, {"periodic": x}, {"degree": 5}])
def test_a_table_is_constant_along_an_axis_with_one_node(options):
    f = toc.sampled([3 * N + 1], (x, [0.5]), (y, N), **options)
    assert f.axes == (x, y)
    assert_allclose(f.grid([-1, 0.5, 7], [0.25, 0.9]), [[1.75, 3.7]] * 3)
    assert f.d(x)(0.3, 0.3) == 0
    assert f.integral(x)(1.0) == pytest.approx(12)
    assert_array_equal(toc.sampled(np.float32([[7]]), (x, [0]), (y, [1]), **options)([-1, 2], [0, 0.3]), 7)


@pytest.mark.parametrize("nodes", [np.geomspace(0.2, 1, 5), np.geomspace(0.05, 1, 30), 1 - np.geomspace(0.1, 1, 12)])
def test_nodes_that_start_far_inside_are_refused(nodes):
    with pytest.raises(toc.TensorTocError, match=r"cover .* pass extrapolate=True"):
        toc.sampled(nodes**2, (y, nodes))
    assert_allclose(toc.sampled(nodes**2, (y, nodes), extrapolate=True)([0, 1]), [0, 1], atol=1e-11)


def test_centres_of_stretched_cells_cover_their_axis():
    faces = np.linspace(0, 1, 20) ** 3
    centres = (faces[1:] + faces[:-1]) / 2
    assert_allclose(toc.sampled(centres**2, (y, centres))([0, 1]), [0, 1], atol=1e-14)


WAVE = np.cos(2 * np.pi * N)


@pytest.mark.parametrize(
    ("wrong", "advice", "right"),
    [
        (
            (WAVE + (N == 1), N, {"periodic": y}),
            "holds 1 and 2 .* leave out the last",
            (WAVE[:-1], N[:-1], {"periodic": y}),
        ),
        (
            (np.tile(WAVE[:-1], 2), np.arange(20) / 10, {"periodic": y}),
            "one period",
            (WAVE[:-1], N[:-1], {"periodic": y}),
        ),
        ((WAVE, N + 2.0**40, {"periodic": y}), "Shift the nodes", (WAVE, N, {"periodic": y})),
        ((WAVE[:7], N[:7], {"periodic": y}), "bridge the gap", (WAVE[:7], N[:7], {"periodic": y, "extrapolate": True})),
        ((WAVE, N, {"monotone": True, "degree": 5}), "Leave out degree", (WAVE, N, {"monotone": True})),
    ],
)
def test_the_advice_of_each_refusal_leads_to_the_table(wrong, advice, right):
    with pytest.raises(toc.TensorTocError, match=advice):
        toc.sampled(wrong[0], (y, wrong[1]), **wrong[2])
    assert toc.sampled(right[0], (y, right[1]), **right[2])(0.35) == pytest.approx(np.cos(0.7 * np.pi), abs=0.01)


def test_too_few_nodes_lower_the_degree_of_that_axis_alone():
    table, pairs = np.outer([-1, 2], N**3), [(x, [-1, 2]), (y, N)]
    with pytest.raises(toc.TensorTocError, match=r'Pass degree=\{"x": 1\}'):
        toc.sampled(table, *pairs)
    assert toc.sampled(table, *pairs, degree={"x": 1})(0.5, 0.25) == pytest.approx(0.5 * 0.25**3)


def test_bad_options():
    with pytest.raises(toc.TensorTocError, match="x is not one of the axes"):
        toc.sampled(N, (y, N), periodic=x)
    with pytest.raises(TypeError, match="axis or its name"):
        toc.sampled(N, (y, N), periodic=1.0)
    with pytest.raises(TypeError, match="True or False"):
        toc.sampled(N, (y, N), monotone=y)
    pairs = [(axis, [0, 1]) for axis in toc.axes(**{f"a{k}": (0, 1) for k in range(7)})]
    with pytest.raises(toc.LimitError, match="degree=1"):
        toc.sampled(np.ones((2,) * 7), *pairs, monotone=True)
    assert toc.sampled(np.ones((2,) * 7), *pairs, monotone=True, degree=1)(np.full(7, 0.3)) == pytest.approx(1)


def test_periodic_and_monotone_tables_travel_whole():
    import sympy

    rng = np.random.default_rng(8)
    f = toc.sampled(rng.random((4, 3)), (x, [-0.9, 0, 0.6, 1.5]), (y, [0, 0.3, 1]), periodic=x, monotone=True)
    stream, points = io.BytesIO(), np.column_stack([rng.uniform(-8, 8, 6), rng.random(6)])
    toc.save(stream, [f, f.d(x)])
    stream.seek(0)
    for copy in (toc.load(stream), pickle.loads(pickle.dumps([f, f.d(x)]))):
        assert [own._node for own in copy] == [f._node, f.d(x)._node]
    formula = sympy.lambdify(sympy.symbols("x y"), toc.to_sympy(f), "math")
    assert_allclose([formula(*point) for point in points], f(points), atol=1e-13)

"""Equations in physical coordinates, against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tensortoc as toc

r, a = toc.axes(r=(0, 1), a=(0, 2 * np.pi))
s, t, w = toc.axes(s=(0, 1), t=(0, 1), w=(0, 1))


def laplacian(u, region):
    return sum(u.d(own, 2) for own in region.coordinates)


def periodic(u):
    return [u.at(a=0) == u.at(a=2 * np.pi), u.d(a).at(a=0) == u.d(a).at(a=2 * np.pi)]


def gap(f, exact):
    lines = [np.linspace(axis.lo, axis.hi, 23) for axis in f.axes]
    return np.abs((f - exact).grid(*lines)).max() / np.abs(f.grid(*lines)).max()


def test_laplace_in_a_wavy_channel_at_physical_points():
    channel, u = toc.Region(x=a, y=t * (1 + 0.3 * np.sin(a))), toc.unknown(a, t)
    x, y = channel.coordinates
    slope = 0.3 * np.cos(a)  # of the upper wall
    flux = (np.exp(y) * (np.cos(x) + slope * np.sin(x)) / np.sqrt(1 + slope**2)).at(t=1)
    f = toc.solve(laplacian(u, channel) == 0, [*periodic(u), u.at(t=0) == np.cos(a), channel.normal(u, t=1) == flux])
    points = np.random.default_rng(0).uniform((0, 0), (2 * np.pi, 0.7), (200, 2))
    assert_allclose(f(channel.locate(points)), np.exp(points[:, 1]) * np.cos(points[:, 0]), atol=1e-12)


def test_airy_on_a_half_line():
    line, u = toc.Region(x=s / (1 - s)), toc.unknown(s)
    (x,), places = line.coordinates, np.linspace(0, 30, 301)
    f = toc.solve(u.d(x, 2) == x * u, [u.at(s=0) == special.airy(0)[0], u.at(s=1) == 0])
    assert_allclose(f(line.locate(places)), special.airy(places)[0], atol=1e-12)
    assert line.integral(f) == pytest.approx(1 / 3, rel=1e-10)
    assert line.integral(x * f) == pytest.approx(-special.airy(0)[1], rel=1e-7)


def test_integrals_of_solutions_beside_singular_faces():
    line, u = toc.Region(x=s / (1 - s)), toc.unknown(s, t)
    (x,) = line.coordinates
    start = np.where(s < 1, np.exp(-x * x), 0)
    heat = toc.solve(u.d(t) == u.d(x, 2) - u, [u.at(t=0) == start, line.normal(u, s=0) == 0, u.at(s=1) == 0], tol=1e-10)
    assert_allclose(line.integral(heat)([0, 0.3, 1]), np.pi**0.5 / 2 * np.exp([0, -0.3, -1]), rtol=1e-7)
    with pytest.raises(toc.ConstraintError, match="at infinity"):
        toc.solve(u.d(t) == u.d(x, 2), [u.at(t=0) == start, u.d(x).at(s=1) == 1])
    disc, u = toc.Region(x=r * np.cos(a), y=r * np.sin(a)), toc.unknown(r, a)
    x, y = disc.coordinates
    f = toc.solve(laplacian(u, disc) == 0, [*periodic(u), (u - np.exp(x) * np.cos(y)).at(r=1) == 0])
    assert disc.integral(f.d(x, 2) ** 2 + f.d(x).d(y) ** 2) == pytest.approx(np.pi * special.i1(2), rel=1e-9)


def test_a_clamped_round_plate_is_two_equations():
    disc, u, v = toc.Region(x=r * np.cos(a), y=r * np.sin(a)), toc.unknown(r, a), toc.unknown(r, a, name="v")
    with pytest.warns(toc.TensorTocWarning, match="two of second order"):
        laplacian(laplacian(u, disc), disc)
    rim = [*periodic(u), *periodic(v), u.at(r=1) == 0, disc.normal(u, r=1) == 0]
    f, _ = toc.solve([laplacian(u, disc) == v, laplacian(v, disc) == 64], rim, unknowns=[u, v])
    assert gap(f, (1 - r * r) ** 2) < 1e-10


def test_a_disc_cools_in_a_march():
    disc, u = toc.Region(x=r * np.cos(a), y=r * np.sin(a)), toc.unknown(r, a, t)
    f = toc.solve(u.d(t) == laplacian(u, disc), [*periodic(u), u.at(r=1) == 0, u.at(t=0) == 1 - r * r], tol=1e-6)
    zeros = special.jn_zeros(0, 30)
    assert f(0, 1, 0.1) == pytest.approx(np.sum(8 / zeros**3 / special.j1(zeros) * np.exp(-0.1 * zeros**2)), abs=1e-6)
    assert f.report.method == "marching"


@pytest.mark.parametrize("seed", range(12))
def test_drawn_regions_and_walls_keep_the_promise(seed):
    rng = np.random.default_rng(seed)
    k, kinds = rng.uniform(1, 3, 3), rng.integers(3, size=4)
    height = [1 + 0.2 * np.sin(k[0] * s), 1 + 0.5 * abs(s - 0.4), np.cosh(s) / 2][seed % 3]
    region, u = toc.Region(x=s + 0.1 * np.sin(k[1] * t), y=t * height), toc.unknown(s, t)
    x, y = region.coordinates
    exact = np.exp(k[2] * y) * np.cos(k[2] * x) + x * x
    walls = [
        ((kind != 1) * (u - exact).at(**face) + (kind > 0) * region.normal(u - exact, **face)) == 0
        for kind, face in zip([0, *kinds[1:].tolist()], ({"s": 0}, {"s": 1}, {"t": 0}, {"t": 1}), strict=True)
    ]
    f = toc.solve(laplacian(u, region) == 2, walls, tol=1e-9)
    assert f.report.converged
    assert gap(f, exact) < 1e-9


def test_an_ellipse_needs_no_condition_at_its_pole():
    region, u = toc.Region(x=2 * r * np.cos(a), y=r * np.sin(a)), toc.unknown(r, a)
    x, y = region.coordinates
    assert (
        gap(toc.solve(laplacian(u, region) == -1, [*periodic(u), u.at(r=1) == 0]), 0.4 * (1 - x * x / 4 - y * y))
        < 1e-11
    )


def test_flow_outside_a_cylinder():
    region, u = toc.Region(x=np.cos(a) / (1 - r), y=np.sin(a) / (1 - r)), toc.unknown(r, a)
    x, _ = region.coordinates
    f = toc.solve(laplacian(u, region) == 0, [*periodic(u), u.at(r=1) == 0, region.normal(u + x, r=0) == 0])
    assert gap(f, (1 - r) * np.cos(a)) < 1e-11


def test_rounding_error_in_a_table_is_not_followed_by_the_mesh():
    n, u = np.linspace(0, 1, 6), toc.unknown(s, t)
    faces = [[np.c_[0 * n, n], np.c_[1 + 0 * n, n]], [np.c_[n, 0 * n], np.c_[n, 1 + 0.2 * np.sin(np.pi * n)]]]
    region = toc.Region.from_faces(faces, s, t)
    x, y = region.coordinates
    exact = np.exp(y) * np.cos(x)
    f = toc.solve(laplacian(u, region) == 0, [(u - exact).at(**{name: end}) == 0 for name in "st" for end in (0, 1)])
    assert gap(f, exact) < 1e-10
    assert max(map(len, f.report.pieces)) < 10


def test_a_smooth_map_with_exponentials_needs_no_pieces():
    region, u = toc.Region(x=np.cosh(0.5 + r) * np.cos(a), y=np.sinh(0.5 + r) * np.sin(a)), toc.unknown(r, a)
    f = toc.solve(laplacian(u, region) == 0, [*periodic(u), u.at(r=0) == 0, u.at(r=1) == 1])
    assert gap(f, r) < 1e-12
    assert list(map(len, f.report.pieces)) == [2, 2]


def test_three_axes_and_time():
    region, u = toc.Region(x=s + 0.1 * np.sin(2 * t), y=t * (1 + 0.2 * w), z=w + 0.1 * s * s), toc.unknown(s, t, w)
    x, y, z = region.coordinates
    miss = u - (exact := np.exp(y) * np.cos(x) + z * z)
    sides = [miss.at(**{name: end}) == 0 for name in "st" for end in (0, 1)]
    assert (
        gap(toc.solve(laplacian(u, region) == 2, [*sides, miss.at(w=0) == 0, region.normal(miss, w=1) == 0]), exact)
        < 1e-11
    )
    sector = toc.Region(x=(1 + s) * np.cos(t), y=(1 + s) * np.sin(t))
    x, y = sector.coordinates
    miss = u - (exact := np.exp(-2 * w) * np.sin(x) * np.cos(y))
    sides = [miss.at(**{name: end}) == 0 for name in "st" for end in (0, 1)]
    assert gap(toc.solve(u.d(w) == laplacian(u, sector), [*sides, miss.at(w=0) == 0]), exact) < 1e-11


def test_eigenvalues_of_a_drum_and_of_an_oscillator_on_the_whole_line():
    disc, u, lam = toc.Region(x=r * np.cos(a), y=r * np.sin(a)), toc.unknown(r, a), toc.unknown(name="lam")
    values, _ = toc.eigs(-laplacian(u, disc) == lam * u, [*periodic(u), u.at(r=1) == 0], k=4)
    assert_allclose(values, [special.jn_zeros(n, 1)[0] ** 2 for n in (0, 1, 1, 2)], rtol=1e-11)
    (x,), u = toc.Region(x=(2 * s - 1) / (2 * s * (1 - s))).coordinates, toc.unknown(s)
    assert_allclose(
        toc.eigs(x * x * u - u.d(x, 2) == lam * u, [u.at(s=0) == 0, u.at(s=1) == 0], k=3)[0], [1, 3, 5], rtol=1e-10
    )


def test_a_prepared_problem_observations_and_a_fit():
    disc, u, k = toc.Region(x=r * np.cos(a), y=r * np.sin(a)), toc.unknown(r, a), toc.unknown(name="k")
    equation, rim = laplacian(u, disc) == k**2 * u, [*periodic(u), u.at(r=1) == 1]
    problem = toc.Problem(equation, rim, parameters=[k])
    assert_allclose([f(0, 1) for f in problem.sweep(k=[1, 3])], 1 / special.i0([1, 3]), rtol=1e-10)
    assert problem.sensitivity(k=2)["k"](0, 1) == pytest.approx(-special.i1(2) / special.i0(2) ** 2, rel=1e-9)
    sensors = np.random.default_rng(0).uniform(-0.7, 0.7, (600, 2))
    readings = special.i0(2 * np.hypot(*sensors.T)) / special.i0(2)
    seen = toc.observed(u, disc.locate(sensors), readings)
    assert float(toc.solve(equation, [*rim, seen], unknowns=[u, k], guess=[None, 1])[1]) == pytest.approx(2, rel=1e-7)
    f = toc.fit(toc.ConstrainedExpression(rim), disc.locate(sensors), readings, degree=(10, 3))
    assert f(disc.locate([0.2, -0.3])) == pytest.approx(special.i0(2 * 0.13**0.5) / special.i0(2), rel=1e-6)


def test_a_wave_leaves_a_cylinder():
    ring, u, k = toc.Region(x=(1 + r) * np.cos(a), y=(1 + r) * np.sin(a)), toc.unknown(r, a, dtype=complex), 5
    outgoing = complex(k * special.h1vp(1, 2 * k) / special.hankel1(1, 2 * k))
    walls = [*periodic(u), u.at(r=0) == np.exp(1j * a), ring.normal(u, r=1) == outgoing * u.at(r=1)]
    f, radii = toc.solve(laplacian(u, ring) + k * k * u == 0, walls), np.linspace(1, 2, 9)
    assert_allclose(f(radii - 1, 0.7), special.hankel1(1, k * radii) / special.hankel1(1, k) * np.exp(0.7j), atol=1e-10)

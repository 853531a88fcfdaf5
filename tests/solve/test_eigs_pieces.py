"""`eigs` on pieces, against closed forms and the roots of transcendental equations."""

import itertools
import re
import warnings

import mpmath
import numpy as np
import pytest
from numpy import pi
from scipy.optimize import brentq
from scipy.special import jv
from solving import dirichlet, error, laplacian, neumann, periodic

import tensortoc as toc
from tensortoc._solve.adapt import pieces

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
u, v, w, lam = toc.unknown(x), toc.unknown(x, name="v"), toc.unknown(x, y, name="w"), toc.unknown(name="lam")
ends = dirichlet(u, 0)
impulse = np.heaviside(x - 0.3, 0).d(x)
layers = np.where(x < 0.4, 1, 10)


def roots(f, lo, hi, count):
    grid = np.linspace(lo, hi, 4001)
    changes = np.flatnonzero(np.diff(np.sign(f(grid))))[:count]
    assert len(changes) == count
    return np.array([brentq(f, grid[i], grid[i + 1], xtol=1e-300, rtol=1e-15) for i in changes])


class Layered:
    """-(a u')' + (q + s delta) u = lam (rho + m delta) u with u(0) = 0, by transfer matrices.

    Each layer has its a, q and rho, and s and m at its start.
    """

    def __init__(self, breaks, a=1, q=0, rho=1, s=0, m=0):
        self.breaks = [0, *breaks, 1]
        self.layers = np.broadcast_arrays(self.breaks[:-1], self.breaks[1:], a, q, rho, s, m)

    def shot(self, value, place=1.0):
        height, flux = 0.0, 1.0
        for lo, hi, a, q, rho, s, m in zip(*self.layers, strict=True):
            flux = flux + (s - value * m) * height * (place > lo)
            wave, width = np.sqrt((value * rho - q) / a + 0j), np.clip(place - lo, 0, hi - lo)
            cosine, sine = np.cos(wave * width), width * np.sinc(wave * width / pi)
            height, flux = height * cosine + flux * sine / a, flux * cosine - a * wave**2 * sine * height
        return height, flux

    def values(self, count, lo=0, hi=2000):
        return roots(lambda value: self.shot(value)[0].real, lo, hi, count)

    def equation(self):
        def field(values):
            steps = zip(self.breaks[1:-1], np.diff(values), strict=True)
            return values[0] + 0 * x + sum(step * np.heaviside(x - at, 0) for at, step in steps)

        a, q, rho, s, m = self.layers[2:]
        springs, masses = (field(np.cumsum(own)).d(x) for own in (s, m))
        return -(field(a) * u.d(x)).d(x) + (field(q) + springs) * u == lam * (field(rho) + masses) * u


def check(equation, constraints, expected, **options):
    values, modes = toc.eigs(equation, constraints, eigenvalue=lam, k=len(expected), **options)
    report = (modes[0][0] if "unknowns" in options else modes[0]).report
    assert report.converged
    np.testing.assert_allclose(values, expected, rtol=min(report.error, options.get("tol", 1e-10)))
    assert np.iscomplexobj(values) == np.iscomplexobj(expected)
    return modes


def quadrature(breaks):
    nodes, weights = np.polynomial.legendre.leggauss(20)
    halves = np.diff(breaks)[:, np.newaxis] / 2
    return (np.array(breaks)[:-1, np.newaxis] + halves * (nodes + 1)).ravel(), (halves * weights).ravel()


def assert_orthonormal(modes):
    lines, weights = zip(*map(quadrature, modes[0].report.pieces), strict=True)
    root = np.sqrt(np.prod(np.meshgrid(*weights, indexing="ij"), axis=0))
    samples = np.array([(mode.grid(*lines) * root).ravel() for mode in modes])
    np.testing.assert_allclose(samples @ samples.T, np.eye(len(modes)), atol=max(modes[0].report.error, 1e-11))


@pytest.mark.parametrize(
    "rod",
    [
        Layered([0.4, 0.6], q=[500, 0, 500]),
        Layered([0.3695, 0.3705], q=[0, -1e6, 0]),
        Layered([0.37, 0.370002], q=[0, 1e6, 0]),
        Layered([0.4], rho=[1, 9]),
        Layered([0.4], a=[1, 10]),
        Layered([0.3], s=[0, 50]),
        Layered([0.3], m=[0, 2]),
    ],
    ids=["well", "narrow well", "narrow barrier", "density", "stiffness", "point potential", "point mass"],
)
def test_layers(rod):
    for mode in check(rod.equation(), ends, rod.values(3)):
        assert all(np.isclose(mode.report.pieces[0], at, atol=1e-14, rtol=0).any() for at in rod.breaks)
        assert (abs(mode(np.array([0.0, 1.0]))) < 1e-14).all()
        assert len(mode.report.exact) == 2


@pytest.mark.parametrize("seed", range(16))
def test_the_reported_error_is_never_below_the_true_one(seed):
    rng = np.random.default_rng(seed)
    count, k, tol = rng.integers(2, 5), int(rng.integers(1, 5)), 10 ** rng.uniform(-11, -2)
    a, rho = 10 ** rng.uniform(-0.5, 0.5, (2, count))
    q, s, m = rng.random((3, count)) * [[60], [20], [0.3]] * (rng.random((3, 1)) < 0.5)
    rod = Layered(np.sort(rng.uniform(0.02, 0.98, count - 1)), a, q, rho, s, m)
    fixed = {"degree": int(rng.integers(8, 24)), "breaks": {x: rod.breaks}} if seed % 4 == 3 else {}
    with warnings.catch_warnings():
        if fixed:
            warnings.filterwarnings("ignore", "The eigenvalues are not fully resolved")
        values, modes = toc.eigs(rod.equation(), ends, lam, k, tol=tol, **fixed)
    for value, exact, mode in zip(values, rod.values(k), modes, strict=True):
        points, weights = quadrature(np.union1d(mode.report.pieces[0], np.linspace(0, 1, 9)))
        shape = rod.shot(exact, points)[0].real
        shape *= np.sign(shape @ mode(points)) / np.sqrt(weights @ shape**2)
        assert max(abs(value / exact - 1), abs(mode(points) - shape).max() / abs(shape).max()) <= mode.report.error
        assert mode.report.converged == (mode.report.error <= tol)
        assert mode.report.converged or fixed


def test_a_smooth_problem_keeps_one_piece():
    assert check(-u.d(x, 2) == lam * u, ends, [pi**2, 4 * pi**2])[0].report.pieces == ((0, 1),)


def test_a_narrow_smooth_well():
    """Pöschl and Teller's potential has two bound states."""
    check(-u.d(x, 2) - 6e6 / np.cosh(1e3 * (x - 0.37) / 2) ** 2 / 4 * u == lam * u, ends, [-1e6, -2.5e5], sigma=-2e6)


def test_small_values_behind_a_deep_one_keep_their_digits():
    above = Layered([0.3], s=[0, -1e4]).values(2)
    check(-u.d(x, 2) - 1e4 * impulse * u == lam * u, ends, [-2.5e7, *above], sigma=-2e7)


def test_a_mode_that_a_coarse_mesh_hides():
    check(-u.d(x, 2) - 1e5 * impulse * u == lam * u, ends, [-2.5e9], sigma=-2e9)
    check(-u.d(x, 2) + (x > 0.5) * u == lam * u, [(u.d(x) + 1e4 * u).at(x=0) == 0, ends[1]], [-1e8], sigma=-9e7)
    # The second well has the lowest level, in a mode 1e-5 wide. Those of the first are resolved without it.
    wells = np.where(x < 0.5, 1e10 + 1e7, 1e20 * (x - 0.777) ** 2)
    check(-u.d(x, 2) + wells * u == lam * u, ends, [1e10], sigma=1e10 + 1e6)


def test_sigma_high_in_the_spectrum_and_far_below_it():
    rod = Layered([0.4], rho=[1, 9])
    values = rod.values(14, 9e4, 1.3e5)
    check(rod.equation(), ends, values[np.argsort(abs(values - 1e5))][:4], sigma=1e5)
    check(rod.equation(), ends, rod.values(3), sigma=-1e9)


def test_a_high_barrier_or_a_stiff_part_costs_no_digits():
    level = roots(lambda s: s / np.tan(0.4 * s) + np.sqrt(1e16 - s * s), 4, 7.853981633, 1) ** 2
    check(-u.d(x, 2) + 1e16 * (x > 0.4) * u == lam * u, ends, level)
    rod = Layered([0.4], a=[1, 1e10])
    check(rod.equation(), ends, rod.values(2))


def test_many_values():
    rod = Layered([0.4], rho=[1, 4])
    check(rod.equation(), ends, roots(lambda s: rod.shot(s * s)[0].real, 0.1, 200, 55) ** 2)


def test_a_double_well_has_two_orthogonal_modes_for_each_level():
    level = roots(lambda s: s / np.tan(0.4 * s) + np.sqrt(1e6 - s * s), 4, 7.85, 1)[0] ** 2
    equation = -u.d(x, 2) + np.where(abs(x - 0.5) < 0.1, 1e6, 0) * u == lam * u
    assert_orthonormal(check(equation, ends, [level, level]))
    check(equation, ends, [level])


@pytest.mark.parametrize(("order", "constraints"), [(0.3, ends), (0.3, ends[1:]), (1.5, ends[1:])])
def test_bessel_of_a_fractional_order(order, constraints):
    zeros = np.array([float(mpmath.besseljzero(order, n)) for n in (1, 2, 3)])
    mode = check(-(x * u.d(x)).d(x) + order**2 / x * u == lam * x * u, constraints, zeros**2)[0]
    points = np.logspace(-14, 0, 50)
    exact = jv(order, zeros[0] * points) / jv(order, zeros[0] / 2)
    np.testing.assert_allclose(mode(points) / mode(0.5), exact, atol=1e-10)


@pytest.mark.parametrize("momentum", [0, 0.4])
def test_hydrogen(momentum):
    (r,) = toc.axes(r=(0, 1e4))
    f = toc.unknown(r)
    equation = -f.d(r, 2) + (momentum * (momentum + 1) / r**2 - 2 / r) * f == lam * f
    check(equation, dirichlet(f, 0), -1 / (np.arange(1, 4) + momentum) ** 2, sigma=-1.1)


def test_a_singular_end_away_from_zero_warns_with_an_honest_error():
    exact = float(mpmath.besseljzero(mpmath.sqrt(0.05), 1)) ** 2
    with pytest.warns(toc.TensorTocWarning, match="Move it to 0"):
        values, modes = toc.eigs(-u.d(x, 2) - 0.2 / (1 - x) ** 2 * u == lam * u, ends, k=1)
    assert abs(values[0] / exact - 1) < modes[0].report.error < 1e-4
    check(-u.d(x, 2) - 0.2 / x**2 * u == lam * u, ends, [exact])


def test_the_eigenvalue_in_a_condition():
    rod = Layered([0.4], a=[10, 1])
    expected = roots(lambda value: (rod.shot(value)[1] - value * rod.shot(value)[0]).real, 0, 500, 3)
    tip = (u.d(x) - lam * u).at(x=1) == 0
    assert check(rod.equation(), [ends[0], tip], expected)[0].report.approximate[repr(tip)] < 1e-11


def test_a_massless_string_has_a_value_for_each_bead():
    check(-u.d(x, 2) == lam * impulse * u, ends, [1 / 0.3 + 1 / 0.7])
    with pytest.raises(toc.ConvergenceError, match="may have fewer"):
        toc.eigs(-u.d(x, 2) == lam * impulse * u, ends, k=2)


def test_a_system_with_complex_pairs():
    def mismatch(value):
        left, right = mpmath.sqrt(value**2 + 0.2 * value), mpmath.sqrt(value**2 + 2 * value)
        return mpmath.tanh(0.4 * left) / left + mpmath.tanh(0.6 * right) / right

    first, second = (complex(mpmath.findroot(mismatch, near)) for near in (-0.7 + 3j, -0.6 + 6.2j))
    equations = [v == lam * u, u.d(x, 2) - 0.2 * layers * v == lam * v]
    modes = check(equations, ends, [first, first.conjugate(), second, second.conjugate()], unknowns=[u, v])
    points = np.linspace(0, 1, 9)
    shape, velocity = (real(points) + 1j * imaginary(points) for real, imaginary in zip(*modes[:2], strict=True))
    np.testing.assert_allclose(velocity, first * shape, atol=1e-10)
    assert abs(shape).max() > 0.1


def test_a_zero_value_and_spare_conditions():
    values, modes = toc.eigs(-(layers * u.d(x)).d(x) == lam * u, neumann(u, 0), k=1)
    assert abs(values[0]) < 1e-11
    assert error(modes[0], 1 + 0 * x) < 1e-11
    constraints = [*periodic(u, x, 2), u.integral(x) == 0]
    assert_orthonormal(check(-u.d(x, 2) == lam * u, constraints, pi**2 * np.array([4, 4, 16, 16]), breaks={x: [0.3]}))


@pytest.mark.parametrize("tol", [1e-3, 1e-10])
def test_an_uneven_mesh_keeps_a_multiple_value(tol):
    expected = pi**2 * np.array([2, 5, 5, 8, 10, 10])
    assert_orthonormal(check(-laplacian(w) == lam * w, dirichlet(w, 0), expected, breaks={x: [0.3]}, tol=tol))


def test_steps_along_three_axes():
    f, line = toc.unknown(x, y, z), Layered([0.5], q=[0, 50]).values(2)
    expected = np.sort([sum(own) for own in itertools.product(line, repeat=3)])[:4]
    potential = sum(50 * (axis > 0.5) for axis in (x, y, z))
    assert_orthonormal(check(-laplacian(f) + potential * f == lam * f, dirichlet(f, 0), expected, tol=1e-4))


def test_a_corner_singularity():
    """A sector of 270 degrees, whose first mode goes as r^(2/3)."""
    angle = 1.5 * pi
    equation = -w.d(x, 2) - w.d(x) / x - w.d(y, 2) / (angle * x) ** 2 == lam * w
    check(equation, dirichlet(w, 0), [float(mpmath.besseljzero(pi / angle, 1)) ** 2], tol=1e-4)


def test_a_black_box_with_its_break():
    density = toc.external(lambda s: np.where(s < 0.4, 1.0, 9.0), x)
    check(-u.d(x, 2) == lam * density * u, ends, Layered([0.4], rho=[1, 9]).values(2), breaks={x: [0.4]})


def test_a_given_degree_is_not_refined():
    rod = Layered([0.4], a=[1, 10])
    report = check(rod.equation(), ends, rod.values(2), degree=20, breaks={x: [0.4]})[0].report
    assert (report.pieces, report.degree) == (((0, 0.4, 1),), (20,))
    with pytest.raises(toc.TensorTocError, match=r"jumps at x=0\.4.*list it in breaks"):
        toc.eigs(rod.equation(), ends, degree=200)
    rod = Layered([0.4], q=[0, 50])
    assert check(rod.equation(), ends, rod.values(1), degree=200, tol=1e-4)[0].report.pieces == ((0, 1),)
    with pytest.warns(toc.TensorTocWarning, match="not fully resolved"):
        toc.eigs(-u.d(x, 2) + np.where(abs(x - 0.37) < 1e-6, 1e6, 0) * u == lam * u, ends, k=1, degree=30)


def test_a_jump_along_a_curve_warns_of_its_cause_and_place(monkeypatch):
    monkeypatch.setattr(pieces, "_WORK", 3e10)
    disc = (x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.1
    with pytest.warns(toc.TensorTocWarning, match="along a curve") as caught:
        _, modes = toc.eigs(-laplacian(w) + 50 * disc * w == lam * w, dirichlet(w, 0), k=1)
    assert re.search(r"near x=.*, y=", str(caught[0].message))
    assert not modes[0].report.converged


@pytest.mark.parametrize(
    ("message", "equation", "options"),
    [
        ("homogeneous", -u.d(x, 2) + impulse == lam * u, {}),
        ("nonlinear in its unknown", -u.d(x, 2) + impulse * u**2 == lam * u, {}),
        ("nonlinear in lam", -u.d(x, 2) + lam**2 * impulse * u == lam * u, {}),
        ("has no meaning", -u.d(x, 2) + np.where(x < 0.3, 1, 2) * impulse * u == lam * u, {}),
        ("do not settle", -u.d(x, 2) - u / x**2 == lam * u, {}),
        ("lies outside", -u.d(x, 2) == lam * u, {"breaks": {x: [2]}}),
    ],
)
def test_errors(message, equation, options):
    with pytest.raises(toc.TensorTocError, match=message):
        toc.eigs(equation, ends, lam, 2, **options)

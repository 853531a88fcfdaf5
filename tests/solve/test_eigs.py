"""`eigs` against closed forms and published values."""

import itertools

import numpy as np
import pytest
from numpy import pi
from scipy.optimize import brentq
from scipy.special import jn_zeros
from solving import dirichlet, error, laplacian, neumann, periodic

import tensortoc as toc
from tensortoc._solve.adapt import degrees

x, y, z = toc.axes(x=(0, pi), y=(0, pi), z=(0, pi))
u, v, w, lam = toc.unknown(x), toc.unknown(x, name="v"), toc.unknown(x, y, name="w"), toc.unknown(name="lam")


def check(equation, constraints, expected, rtol=1e-11, **options):
    values, modes = toc.eigs(equation, constraints, eigenvalue=lam, k=len(expected), **options)
    np.testing.assert_allclose(values, expected, rtol=rtol, atol=0 if all(expected) else 1e-10)
    assert np.iscomplexobj(values) == np.iscomplexobj(expected)
    return modes


def sums_of_squares(count, first=1):
    return np.sort([sum(n * n for n in own) for own in itertools.product(range(first, 20), repeat=count)])


def test_square_drum_has_orthonormal_modes():
    modes = check(-laplacian(w) == lam * w, dirichlet(w, 0), sums_of_squares(2)[:10])
    nodes, weights = np.polynomial.legendre.leggauss(40)
    samples = np.array([mode.grid(*[pi * (nodes + 1) / 2] * 2) for mode in modes])
    gram = np.einsum("aij,bij,i,j->ab", samples, samples, *[weights * pi / 2] * 2)
    np.testing.assert_allclose(gram, np.eye(10), atol=1e-11)
    assert error(modes[0], 2 / pi * np.sin(x) * np.sin(y)) < 1e-11
    assert error(-laplacian(modes[9]), 17 * modes[9]) < 1e-8
    assert modes[0].report.converged


def test_cube_keeps_a_sixfold_value():
    f = toc.unknown(x, y, z)
    check(-laplacian(f) == lam * f, dirichlet(f, 0), sums_of_squares(3)[:17])


def test_multiplicities_without_separation():
    """The drum again, for f = a w: the operator has variable coefficients, and the same values."""
    a = 2 + np.sin(x * y / 5)
    check(-laplacian(a * w) == lam * a * w, dirichlet(w, 0), sums_of_squares(2)[:6])


def test_clamped_beam():
    roots = [
        brentq(lambda b: np.cos(b) - 1 / np.cosh(b), (n + 0.3) * pi, (n + 0.7) * pi, xtol=1e-15) for n in range(1, 11)
    ]
    check(u.d(x, 4) == lam * u, dirichlet(u, 0) + neumann(u, 0), (np.array(roots) / pi) ** 4)


def test_harmonic_oscillator():
    (x,) = toc.axes(x=(-10, 10))
    u = toc.unknown(x)
    check(-u.d(x, 2) + x**2 * u == lam * u, dirichlet(u, 0), 2 * np.arange(10) + 1)


def test_electron_in_si_units():
    (x,) = toc.axes(x=(0, 1e-9))
    u, factor = toc.unknown(x), 6.1e-39
    check(-factor * u.d(x, 2) == lam * u, dirichlet(u, 0), factor * (pi * np.arange(1, 7) / 1e-9) ** 2)


def test_sigma_inside_the_spectrum_and_on_a_value():
    values = sums_of_squares(2)
    check(-laplacian(w) == lam * w, dirichlet(w, 0), values[np.argsort(abs(values - 202.6))][:6], sigma=202.6)
    check(-u.d(x, 2) == lam * u, dirichlet(u, 0), [9, 4, 16, 1], sigma=9)
    check(-laplacian(w) == lam * w, neumann(w, 0), sums_of_squares(2, 0)[:6])
    check(-u.d(x, 2) == lam * u, neumann(u, 0), [0])


def test_a_far_sigma_costs_no_digits_and_finds_a_mode_in_a_thin_layer():
    check(-u.d(x, 2) == lam * u, dirichlet(u, 0), [1, 4, 9], sigma=-1e7)
    check(-u.d(x, 2) == lam * u, [(u.d(x) + 1000 * u).at(x=0) == 0, u.at(x=pi) == 0], [-1e6], sigma=-9e5)


@pytest.mark.parametrize("sigma", [-1e12, -1e17, -1e18, -1e30, -1e300])
def test_a_sigma_that_dwarfs_the_values_keeps_their_order(sigma):
    check(-u.d(x, 2) == lam * u, dirichlet(u, 0), [1, 4, 9], sigma=sigma, degree=30)
    check(u.d(x, 2) == lam * u, dirichlet(u, 0), [-1, -4, -9], sigma=-sigma, degree=30)
    check(-laplacian(w) == lam * w, dirichlet(w, 0), [2, 5, 5, 8], sigma=sigma, degree=16, rtol=1e-9)


def test_a_sigma_that_dwarfs_the_values_on_pieces():
    check(-u.d(x, 2) == lam * u, dirichlet(u, 0), [1, 4, 9], sigma=-1e18, breaks={x: [1]})


def test_a_continuous_spectrum_is_not_taken_for_a_value(monkeypatch):
    monkeypatch.setattr(degrees, "DENSE_LIMIT", 200)
    for options in ({"sigma": pi / 2}, {"sigma": 1e300}):
        with pytest.raises(toc.ConvergenceError, match="do not settle"):
            toc.eigs(x * u == lam * u, k=1, **options)


@pytest.mark.parametrize("width", [1e-5, 1e-7, 1e-9])
def test_a_thin_strip_keeps_its_digits(width):
    s, r = toc.axes(s=(0, pi), r=(0, width * pi))
    f = toc.unknown(s, r)
    check(-laplacian(f) == lam * f, [*dirichlet(f, 0, s), *periodic(f, r, 2)], [1, 4])


def test_periodic_with_and_without_the_constant():
    check(-u.d(x, 2) == lam * u, periodic(u, x, 2), [0, 4, 4, 16, 16])
    check(-u.d(x, 2) == lam * u, [*periodic(u, x, 2), u.integral(x) == 0], [4, 4, 16, 16])


def test_generalised_and_singular_problems_have_no_spurious_values():
    buckling = [4, (2 * brentq(lambda b: np.tan(b) - b, 4.4, 4.6, xtol=1e-15) / pi) ** 2, 16]
    check(u.d(x, 4) == -lam * u.d(x, 2), dirichlet(u, 0) + neumann(u, 0), buckling)
    check(-(x * u.d(x)).d(x) == lam * x * u, [u.at(x=pi) == 0], (jn_zeros(0, 5) / pi) ** 2)
    check(-(x * (pi - x) * u.d(x)).d(x) == lam * u, [], [0, 2, 6, 12, 20])


def test_eigenvalue_in_a_condition():
    surface = (w.d(y) - lam * w).at(y=pi) == 0
    modes = check(laplacian(w) == 0, [*dirichlet(w, 0)[:3], surface], [n / np.tanh(n * pi) for n in (1, 2, 3)])
    assert list(modes[0].report.approximate) == [repr(surface)]


def test_complex_pairs_come_as_real_and_imaginary_parts():
    expected = [-0.1 + sign * 1j * np.sqrt(n * n - 0.01) for n in (1, 2) for sign in (1, -1)]
    modes = check([v == lam * u, u.d(x, 2) - 0.2 * v == lam * v], dirichlet(u, 0), expected, unknowns=[u, v])
    points = np.linspace(0, pi, 9)
    shape, velocity = (real(points) + 1j * imaginary(points) for real, imaginary in zip(*modes[:2], strict=True))
    np.testing.assert_allclose(velocity, expected[0] * shape, atol=1e-11)
    assert abs(shape).max() > 0.1


@pytest.mark.parametrize(("drift", "tol"), [(60, None), (64, 1e-10)])
def test_values_that_rounding_scatters_warn(drift, tol):
    with pytest.warns(toc.TensorTocWarning, match="sensitive to rounding") as caught:
        values, _ = toc.eigs(-u.d(x, 2) + drift / pi * u.d(x) == lam * u, dirichlet(u, 0), k=3, tol=tol)
    estimate = float(str(caught[0].message).split("error is ")[1].split(". ")[0])
    assert abs(values / ((drift / pi / 2) ** 2 + np.arange(1, 4) ** 2) - 1).max() < 10 * estimate


def test_a_system_with_a_zero_value_is_resolved_at_a_low_degree():
    values, modes = toc.eigs([u.d(x) == lam * v, -v.d(x) == lam * u], dirichlet(u, 0), k=5, unknowns=[u, v])
    np.testing.assert_allclose(np.sort(values), np.arange(-2, 3), atol=1e-11)
    assert modes[0][0].report.degree[0] < 100


def test_a_mild_drift_is_resolved():
    check(-u.d(x, 2) + 4 * u.d(x) == lam * u, dirichlet(u, 0), [5, 8, 13])


def test_a_given_degree_that_is_too_low_warns():
    with pytest.warns(toc.TensorTocWarning, match="not fully resolved"):
        toc.eigs(-u.d(x, 2) == lam * u, dirichlet(u, 0), lam, k=10, degree=14)


@pytest.mark.parametrize(
    ("message", "changes"),
    [
        ("nonlinear in its unknown", {"equation": u.d(x, 2) == lam * u**3}),
        ("nonlinear in lam", {"equation": u.d(x, 2) == lam**2 * u}),
        ("homogeneous", {"equation": u.d(x, 2) == lam * u + 1}),
        ("homogeneous", {"constraints": dirichlet(u, x)}),
        ("Too few", {"constraints": [u.at(x=0) == 0]}),
        ("Too many", {"constraints": [*dirichlet(u, 0), u.d(x).at(x=0) == 0]}),
        ("do not settle", {"equation": u.d(x) == lam * u, "constraints": [u.at(x=0) == 0]}),
        ("appears in no", {"equation": u.d(x, 2) == u}),
        ("give a value to k", {"equation": u.d(x, 2) == lam * toc.unknown(name="k") * u}),
        ("at least 1", {"k": 0}),
        ("fewer than 6", {"degree": 4}),
    ],
)
def test_errors(message, changes):
    with pytest.raises(toc.TensorTocError, match=message):
        toc.eigs(**{"equation": u.d(x, 2) == lam * u, "constraints": dirichlet(u, 0), "eigenvalue": lam} | changes)

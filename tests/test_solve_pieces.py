"""Equations with jumps, kinks and narrow features give the right answer, a warning or an error."""

import numpy as np
import pytest
from solving import dirichlet, error, laplacian

import tensortoc as toc
from tensortoc._solve import degrees

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
u, q, w, lam = toc.unknown(x), toc.unknown(x, name="q"), toc.unknown(x, y, name="w"), toc.unknown(name="lam")
layers = np.where(x < 0.4, 1.0, 10.0)


@pytest.mark.parametrize(
    "a",
    [
        layers,
        2 + np.sign(x - 0.4),
        1 + np.heaviside(x - 0.4, 0.5),
        1 + np.floor(x + 0.6),
        1 + (x + 0.6) % 1,
        np.where(abs(x - 0.4000001) < 1e-7, 1e-9, 1.0),
        layers * (1 + u**2),
    ],
)
def test_a_jump_under_a_derivative_is_refused(a):
    with pytest.raises(toc.TensorTocError, match=r"jumps at x=0\.4,.*second unknown"):
        toc.solve((a * u.d(x)).d(x) == 0, dirichlet(u, x))


def test_it_is_refused_in_two_dimensions_and_by_eigs():
    a = np.where((x - 0.37) ** 2 + (y - 0.41) ** 2 < 1e-6, 10.0, 1.0)
    with pytest.raises(toc.TensorTocError, match="jumps at"):
        toc.solve((a * w.d(x)).d(x) + (a * w.d(y)).d(y) == 0, dirichlet(w, x))
    with pytest.raises(toc.TensorTocError, match="jumps at"):
        toc.eigs(-(layers * u.d(x)).d(x) == lam * u, dirichlet(u, 0), degree=200)


def test_a_jump_under_a_first_derivative_warns():
    with pytest.warns(toc.TensorTocWarning, match="jumps at x=0.4"):
        toc.solve((layers * u).d(x) == 0, [u.at(x=0) == 1])


@pytest.mark.parametrize(
    "a",
    [1 + abs(x - 0.4), np.where(x < 0.4, 1, 0.6 + x), np.maximum(x, 0.5), 1 + np.sqrt(abs(x - 0.4)), 1 + np.sign(x)],
)
def test_continuous_piecewise_coefficients_are_accepted(a):
    assert error(toc.solve((a * u.d(x)).d(x) == a.d(x), dirichlet(u, x)), x) < 1e-12


def test_a_jump_across_the_derivative_is_accepted():
    assert error(toc.solve(w.d(x, 2) + layers * w.d(y, 2) == 0, dirichlet(w, x * y)), x * y) < 1e-12


def test_the_flux_as_an_unknown_solves_a_layered_wall():
    wall, _ = toc.solve([u.d(x) == q / layers, q.d(x) == 0], dirichlet(u, x), unknowns=[u, q], tol=1e-2)
    assert error(wall, np.where(x < 0.4, x, 0.36 + x / 10) / 0.46) < 1e-2


@pytest.fixture
def low_limit(monkeypatch):
    """Refinement ends sooner."""
    monkeypatch.setattr(degrees, "DENSE_LIMIT", 450)


distance = (x - 0.37) ** 2 + (y - 0.41) ** 2 + (z - 0.6) ** 2


@pytest.mark.parametrize(
    "source",
    [
        np.where(distance < 0.02**2, 1e4, 0),
        np.where(distance < 1e-8, 1e-20, 0),
        np.maximum(1e4 - 1e9 * distance, 0),
        (x > 0.37) * (x < 0.371) * (y > 0.41) * (y < 0.411) * (abs(z - 0.6) < 0.001),
        np.exp(-distance / 0.004**2),
    ],
)
def test_a_source_between_the_points_is_not_taken_for_zero(source):
    f = toc.unknown(x, y, z)
    with pytest.warns(toc.TensorTocWarning, match="between the points"):
        solution = toc.solve(laplacian(f) == -source, dirichlet(f, 0), degree=12)
    assert not solution.report.converged


def test_refinement_does_not_stop_short_of_a_narrow_source(low_limit):
    with pytest.warns(toc.TensorTocWarning, match="between the points"):
        solution = toc.solve(u.d(x, 2) == np.where(abs(x - 0.37) < 1e-6, 1e6, 0), dirichlet(u, x), tol=1e-3)
    assert not solution.report.converged


def test_a_narrow_barrier_is_not_overlooked_by_eigs():
    with pytest.warns(toc.TensorTocWarning, match="not fully resolved"):
        toc.eigs(-u.d(x, 2) + np.where(abs(x - 0.37) < 1e-6, 1e6, 0) * u == lam * u, dirichlet(u, 0), k=1, degree=30)


def test_a_piecewise_equation_with_a_smooth_solution_converges():
    c, a = np.sin(3 * x), np.where(x < 0.4, 1.0, 10.0)
    solution = toc.solve(u.d(x, 2) - a * u == -(9 + a) * c, dirichlet(u, c))
    assert solution.report.converged
    assert error(solution, c) < 1e-13


@pytest.mark.parametrize("tol", [None, 1e-2])
def test_a_narrow_source_gives_its_best_answer_and_an_honest_error(low_limit, tol):
    with pytest.warns(toc.TensorTocWarning, match="slowly"):
        solution = toc.solve(u.d(x, 2) == np.where(abs(x - 0.37) < 0.006, 1, 0), dirichlet(u, 0), tol=tol)
    ramp = (np.maximum(x - 0.364, 0) ** 2 - np.maximum(x - 0.376, 0) ** 2) / 2
    assert error(solution, ramp - ramp(1.0) * x) < min(solution.report.error, 0.5)


def test_the_error_of_a_rough_solution_is_judged_by_its_values(monkeypatch):
    monkeypatch.setattr(degrees, "_MOST_UNKNOWNS", 10_000)
    start = np.where(abs(x - 0.5) < 0.25, 1.0, 0.0)
    with pytest.warns(toc.TensorTocWarning, match="slowly.*the error is local"):
        heat = toc.solve(w.d(y) == 0.1 * w.d(x, 2), [*dirichlet(w, 0, x), w.at(y=0) == start])
    n = np.pi * np.arange(1, 20, 2)
    assert heat(0.5, 1.0) == pytest.approx(np.sum(4 / n * np.sin(n / 4) * np.exp(-0.1 * n**2)), abs=0.02)
    assert heat.report.error < 2

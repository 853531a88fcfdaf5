"""Equations with jumps, kinks and narrow features give the right answer, a warning or an error."""

import numpy as np
import pytest
from solving import dirichlet, error

import tensortoc as toc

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

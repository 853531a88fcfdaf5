"""An impulse is solved for, or refused. It is never lost."""

import numpy as np
import pytest
from solving import dirichlet, error, laplacian, periodic

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, w, lam = toc.unknown(x), toc.unknown(x, y, name="w"), toc.unknown(name="lam")


def step(s):
    return np.heaviside(s, 0)


def green(place):
    return x * (1 - place) - np.maximum(x - place, 0)


@pytest.mark.parametrize(
    "source",
    [
        step(x - 0.3).d(x) * step(y - 0.6).d(y),
        (step(x - 0.3) * step(y - 0.6)).d(x).d(y),
        (step(x - 0.3).d(x) * step(y - 0.6)).d(y),
        abs(x - 0.3).d(x, 2) * np.exp(y) * abs(y - 0.6).d(y, 2),
    ],
)
def test_a_source_at_one_point_of_a_plane_is_refused(source):
    with pytest.raises(toc.TensorTocError, match="impulses along x and y"):
        toc.solve(laplacian(w) == source, dirichlet(w, 0))
    with pytest.raises(toc.TensorTocError, match="impulses along x and y"):
        toc.eigs(-laplacian(w) == lam * (1 + source) * w, dirichlet(w, 0))


def test_a_source_along_a_line_may_have_a_derivative_along_it():
    exact = green(0.3) * np.cos(y)
    source = (step(x - 0.3).d(x) * np.sin(y)).d(y)
    assert error(toc.solve(laplacian(w) + w == -source, dirichlet(w, exact)), exact) < 1e-12


@pytest.mark.parametrize("function", [np.square, np.sin, lambda s: s * s, lambda s: (x * s * s).d(x)])
def test_a_function_of_an_impulse_is_refused(function):
    with pytest.raises(toc.TensorTocError, match="not linear in it"):
        toc.solve(u.d(x, 2) == function(step(x - 0.3).d(x)), dirichlet(u, 0))


def test_but_not_one_of_a_jump():
    assert error(toc.solve(u.d(x, 2) == -2 * abs(x - 0.3).d(x) ** 2, dirichlet(u, 0)), x * (1 - x)) < 1e-14


@pytest.mark.parametrize(
    ("place", "constraints"),
    [
        (1, [u.at(x=0) == 0, u.d(x).at(x=1) == 0]),
        (0, [u.at(x=0) == 0, u.d(x).at(x=0) == 0]),
        (0, periodic(u, x, 2)),
    ],
)
def test_an_impulse_at_an_end_is_refused(place, constraints):
    with pytest.raises(toc.TensorTocError, match=f"x={place}.*very end"):
        toc.solve(u.d(x, 2) + u == step(x - place).d(x), constraints)


def test_the_advice_to_move_it_inside_holds():
    solution = toc.solve(u.d(x, 2) + u == step(x - 1e-9).d(x), [u.at(x=0) == 0, u.d(x).at(x=0) == 0])
    assert error(solution, np.sin(x - 1e-9)) < 1e-13


def test_a_support_takes_up_a_load_at_its_end():
    solution = toc.solve(u.d(x, 2) == -np.floor(4 * x).d(x), dirichlet(u, 0))
    assert error(solution, green(0.25) + green(0.5) + green(0.75)) < 1e-14


@pytest.mark.parametrize("gap", [3e-14, 1e-13, 1e-11])
def test_loads_that_nearly_coincide_both_count(gap):
    solution = toc.solve(u.d(x, 2) == -step(x - 0.3).d(x) - step(x - 0.3 - gap).d(x), dirichlet(u, 0))
    assert error(solution, green(0.3) + green(0.3 + gap)) < 1e-12


def two_materials(s, *_):
    return np.where(s < 0.4, 1.0, 10.0) * np.exp(s)


RESISTANCE = 1 - np.exp(-np.minimum(x, 0.4)) + (np.exp(-0.4) - np.exp(-np.maximum(x, 0.4))) / 10


@pytest.mark.parametrize("derivatives", [None, {x: two_materials}])
def test_a_black_box_may_jump_at_a_given_break(derivatives):
    a = toc.external(two_materials, x, derivatives=derivatives)
    solution = toc.solve((a * u.d(x)).d(x) == 0, dirichlet(u, x), breaks={x: [0.4]})
    assert error(solution, RESISTANCE / RESISTANCE(1.0)) < 1e-12


def test_also_one_of_two_axes_and_in_eigs():
    a = toc.external(two_materials, x, y)
    equation = (a * w.d(x)).d(x) + (a * w.d(y)).d(y) == 0
    assert error(toc.solve(equation, dirichlet(w, RESISTANCE), breaks={x: [0.4], y: [0.5]}), RESISTANCE) < 1e-10
    c = toc.external(lambda s: np.where(s < 0.25, 1.0, 3.0), x)  # the waves take equally long through both parts
    values, _ = toc.eigs(-(c * u.d(x)).d(x) == lam * u / c, dirichlet(u, 0), k=2, breaks={x: [0.25]})
    np.testing.assert_allclose(values, (2 * np.pi * np.arange(1, 3)) ** 2, rtol=1e-11)

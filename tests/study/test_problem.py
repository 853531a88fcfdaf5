"""A prepared problem gives what `solve` would, by each of its ways, and its sensitivities match closed forms."""

import pickle

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.optimize import brentq
from solving import dirichlet, error, laplacian, periodic

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, w = toc.unknown(x), toc.unknown(x, y, name="w")
k, m = toc.unknown(name="k"), toc.unknown(name="m")


def fin():
    return toc.Problem(u.d(x, 2) == k**2 * u, [u.at(x=0) == m, u.d(x).at(x=1) == 0], parameters=[k, m])


def fin_shape(rate):
    """The solution for m = 1, and its derivative with respect to the rate."""
    near, far, under = exp(-rate * x), exp(-rate * (2 - x)), 1 + exp(-2 * rate)
    return (near + far) / under, (-x * near - (2 - x) * far) / under + 2 * (near + far) * (under - 1) / under**2


def test_a_sweep_and_its_sensitivities_match_the_closed_form():
    problem, rates = fin(), np.geomspace(1, 300, 40)
    for rate, solution in zip(rates, problem.sweep(k=rates, m=2), strict=True):
        assert solution.report.converged
        assert error(solution, 2 * fin_shape(rate)[0]) < 1e-10
    for rate in rates[::-3]:
        slopes, (shape, slope) = problem.sensitivity(k=rate, m=2), fin_shape(rate)
        assert max(error(slopes["k"], 2 * slope), error(slopes["m"], shape)) < 1e-10


def test_a_later_solve_reuses_the_factors_and_still_refines():
    exact = sin(pi * x) * sin(k * y) * y * (1 - y)
    problem = toc.Problem(laplacian(w) == laplacian(exact), dirichlet(w, 0), parameters=[k])
    found = [problem.solve(k=value) for value in (3, 2, 2.5, 40, 1)]
    for solution, value in zip(found, (3, 2, 2.5, 40, 1), strict=True):
        assert error(solution, sin(pi * x) * sin(value * y) * y * (1 - y)) < 1e-12
    assert found[2].report.iterations == 0
    assert found[3].report.degree[1] > found[2].report.degree[1]


def test_a_parameter_that_makes_a_narrow_peak_is_not_missed():
    source = exp(-((k * (x - 0.37)) ** 2)) * k
    problem = toc.Problem(u.d(x, 2) == -1 - source, dirichlet(u, 0), parameters=[k])
    found = problem.sweep(k=[1, 1.1, 1e6])[-1]
    assert found(0.5) == pytest.approx(0.125 + np.sqrt(pi) * 0.37 / 2, rel=1e-9)


def test_a_resonance_or_a_conflict_at_new_values_is_refused():
    resonant = toc.Problem(u.d(x, 2) + k**2 * u == 1, dirichlet(u, 0), parameters=[k])
    resonant.sweep(k=[3, 3.1])
    with pytest.raises(toc.ConstraintError, match="singular"):
        resonant.solve(k=pi)
    corner = toc.Problem(laplacian(w) == 0, [*dirichlet(w, 1, x), *dirichlet(w, k, y)], parameters=[k])
    assert [own(0.3, 0.4) for own in corner.sweep(k=[1, 1])] == pytest.approx([1, 1])
    with pytest.raises(toc.ConstraintConflict):
        corner.solve(k=1.001)


def test_linear_parameters_are_superposed_also_in_pieces():
    problem = toc.Problem(laplacian(w) == -k, dirichlet(w, m * (x * x - y * y)), parameters=[k, m], tol=1e-8)
    found = problem.sweep(k=[1, 2, -3], m=[0, 1, 0.5])[-1]
    assert found(0.5, 0.5) == pytest.approx(-3 * 0.0736713532815138, abs=1e-8)
    assert (found.report.iterations, found.report.converged) == (0, True)
    assert found(1.0, 0.5) == pytest.approx(0.375, abs=1e-14)


def test_parts_that_cancel_are_solved_afresh():
    problem = toc.Problem(u.d(x, 2) == exp(x) * (1 - k) + 1e-9 * sin(9 * x), dirichlet(u, 0), parameters=[k])
    assert error(problem.sweep(k=[5, 2, 1])[-1], 1e-9 * (x * sin(9) - sin(9 * x)) / 81) < 1e-12


def bratu_centre(rate, upper):
    root = brentq(lambda a: a - np.sqrt(2 * rate) * np.cosh(a / 4), *((4.8, 40) if upper else (0, 4.8)), xtol=1e-15)
    return 2 * np.log(np.cosh(root / 4))


def bratu(**options):
    return toc.Problem(u.d(x, 2) + k * exp(u) == 0, dirichlet(u, 0), parameters=[k], **options)


def test_a_sweep_keeps_to_its_branch_and_a_failed_case_costs_no_other():
    rates = [1, 2, 3.4, 3.6, 3.5, 0.1]
    with pytest.warns(toc.TensorTocWarning, match="1 of 6 cases failed.*k=3.6"):
        found = bratu(guess=4 * sin(pi * x)).sweep(k=rates)
    assert isinstance(found.pop(3), toc.ConvergenceError)
    assert [own(0.5) for own in found] == pytest.approx(
        [bratu_centre(own, True) for own in rates if own < 3.6], rel=1e-11
    )


def test_a_guess_leaves_the_branch():
    problem = bratu()
    assert [problem.solve(k=1, guess=own)(0.5) for own in (None, 4 * sin(pi * x), None)] == pytest.approx(
        [bratu_centre(1, upper) for upper in (False, True, True)]
    )


def test_sensitivity_to_a_material_and_to_a_point_load():
    a, load = np.where(x < 0.4, 1, k), np.heaviside(x - 0.7, 0).d(x)
    problem = toc.Problem((a * u.d(x)).d(x) == -m * load, [u.at(x=0) == 0, u.d(x).at(x=1) == 0], parameters=[k, m])
    outer, slopes = np.clip(x, 0.4, 0.7) - 0.4, problem.sensitivity(k=5, m=3)
    assert error(problem.solve(k=2, m=1), np.minimum(x, 0.4) + outer / 2) < 1e-12
    assert max(error(slopes["k"], -3 * outer / 25), error(slopes["m"], np.minimum(x, 0.4) + outer / 5)) < 1e-11


def test_sensitivity_of_two_materials_in_a_plane():
    a, across = np.where(x < 0.4, 1, k), sin(3 * (x - 0.4))
    exact = (1 + across / a) * sin(2 * y)
    equation = (a * w.d(x)).d(x) + (a * w.d(y)).d(y) == -9 * across * sin(2 * y) - 4 * a * exact
    slope = toc.Problem(equation, dirichlet(w, exact), parameters=[k], tol=1e-8).sensitivity(k=4)["k"]
    assert error(slope, np.where(x < 0.4, 0, -across / 16) * sin(2 * y)) < 1e-7


def test_sensitivities_of_a_march_are_shaped_as_its_solution():
    (t,) = toc.axes(t=(0, 300))
    a, b = toc.unknown(t, name="a"), toc.unknown(t, name="b")
    turn = k * (a * a + b * b)
    problem = toc.Problem(
        [a.d(t) == -turn * b, b.d(t) == turn * a], [a.at(t=0) == m, b.at(t=0) == 0], [k, m], unknowns=[a, b], tol=1e-8
    )
    slopes = problem.sensitivity(k=2, m=1)
    assert problem.solve(k=2, m=1)[0].report.method == "marching"
    assert max(error(slopes["k"][1], t * cos(2 * t)), error(slopes["m"][0], cos(2 * t) - 4 * t * sin(2 * t))) < 1e-8


def test_sensitivity_of_an_unknown_number_and_of_a_periodic_problem():
    rate = toc.unknown(name="rate")
    problem = toc.Problem(u.d(x) == rate * u, [u.at(x=0) == 1, u.at(x=1) == k], [k], unknowns=[u, rate])
    field, number = problem.sensitivity(k=3)["k"]
    assert float(number) == pytest.approx(1 / 3, rel=1e-12)
    assert error(field, x * 3 ** (x - 1)) < 1e-11
    ring = toc.Problem(k * u - u.d(x, 2) == cos(2 * pi * x), periodic(u, x, 2), [k])
    assert error(ring.sensitivity(k=2)["k"], -cos(2 * pi * x) / (2 + 4 * pi**2) ** 2) < 1e-11


def test_a_moving_switch_is_solved_but_has_no_sensitivity():
    problem = toc.Problem(u.d(x, 2) == np.where(x < k, 0, 2), [u.at(x=0) == 0, u.d(x).at(x=0) == 0], [k])
    assert [own(1.0) for own in problem.sweep(k=[0.2, 0.5, 0.9])] == pytest.approx([0.64, 0.25, 0.01])
    with pytest.raises(toc.TensorTocError, match=r"switch x < k moves"):
        problem.sensitivity(k=0.5)


def test_it_pickles_after_use():
    problem = fin()
    problem.sweep(k=[1, 2], m=1)
    assert error(pickle.loads(pickle.dumps(problem)).solve(k=3, m=1), fin_shape(3)[0]) < 1e-13


@pytest.mark.parametrize(
    ("kind", "words", "act"),
    [
        (TypeError, "No value is given for m", lambda: fin().solve(k=1)),
        (TypeError, "no parameter c", lambda: fin().solve(k=1, m=1, c=1)),
        (toc.TensorTocError, "k must be finite", lambda: fin().solve(k=np.nan, m=1)),
        (toc.TensorTocError, "same length", lambda: fin().sweep(k=[1, 2], m=[1, 2, 3])),
        (TypeError, "executor", lambda: fin().sweep(k=[1], m=1, executor=2)),
        (TypeError, "unknown number", lambda: toc.Problem(u.d(x) == k, [], [u])),
        (TypeError, "no option order", lambda: toc.Problem(u.d(x) == k, [], [k], order=3)),
        (toc.TensorTocError, "speaks of the parameter m", lambda: toc.Problem(u.d(x) == k, [], [k, m])),
        (toc.TensorTocError, "its own", lambda: toc.Problem(u.d(x) == k, [], [k, toc.unknown(name="k")])),
        (toc.ConstraintError, "several unknowns", lambda: toc.Problem(u.d(x) == k * m, [], [k])),
    ],
)
def test_bad_input_names_the_cause(kind, words, act):
    with pytest.raises(kind, match=words):
        act()

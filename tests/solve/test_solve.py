"""`solve` on problems with closed forms: accuracy, the choice of method and degree, and the result as a field."""

import logging
import pickle

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_ivp
from scipy.optimize import brentq
from solving import dirichlet, error, laplacian, neumann, periodic

import tensortoc as toc

x, y, z, t = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1), t=(0, 1))


def poisson2():
    u, c = toc.unknown(x, y), exp(-x) * (x + y**3)
    return laplacian(u) == exp(-x) * (x - 2 + y**3 + 6 * y), dirichlet(u, c), c


def nonlinear2():
    u = toc.unknown(x, y)
    equation = laplacian(u) + u * u.d(y) == sin(pi * x) * (2 - pi**2 * y**2 + 2 * y**3 * sin(pi * x))
    return equation, [*dirichlet(u, 0)[:3], u.d(y).at(y=1) == 2 * sin(pi * x)], y**2 * sin(pi * x)


def wave3():
    u, shape = toc.unknown(x, y, t), sin(pi * x) * sin(pi * y)
    constraints = [*dirichlet(u, 0, x, y), u.at(t=0) == shape, u.d(t).at(t=0) == 0]
    return laplacian(u, x, y) == 64 * u.d(t, 2), constraints, shape * cos(pi * np.sqrt(2) * t / 8)


def plate():
    u, shape = toc.unknown(x, y), sin(pi * x) * sin(pi * y)
    constraints = dirichlet(u, 0) + dirichlet(u.d(x, 2), 0, x) + dirichlet(u.d(y, 2), 0, y)
    return laplacian(laplacian(u)) == 4 * pi**2 * shape, constraints, shape / pi**2


def burgers():
    x, t = toc.axes(x=(-3, 3), t=(0, 1))
    u, c = toc.unknown(x, t), 1 - np.tanh(x - t)
    return u.d(t) + u * u.d(x) == 0.5 * u.d(x, 2), [*dirichlet(u, c, x), (u - c).at(t=0) == 0], c


def annulus():
    r, a = toc.axes(r=(2, 4), a=(0, 2 * pi))
    u = toc.unknown(r, a)
    constraints = [u.at(r=2) == 0, u.at(r=4) == 4 * sin(5 * a), *periodic(u, a, 2)]
    return u.d(r, 2) + u.d(r) / r + u.d(a, 2) / r**2 == 0, constraints, 4 * (r**10 - 1024) * sin(5 * a) / (1023 * r**5)


def disc():
    r, a = toc.axes(r=(0, 1), a=(0, 2 * pi))
    u, c = toc.unknown(r, a), exp(r * cos(a)) * cos(r * sin(a))
    return u.d(r, 2) + u.d(r) / r + u.d(a, 2) / r**2 == 0, [(u - c).at(r=1) == 0, *periodic(u, a, 2)], c


def spherical_shell():
    r, a, b = toc.axes(r=(1, 2), a=(0, pi), b=(0, 2 * pi))
    u, c = toc.unknown(r, a, b), r**2 * sin(a) * cos(a) * cos(b) + 1 / r
    equation = (r * r * u.d(r)).d(r) + (sin(a) * u.d(a)).d(a) / sin(a) + u.d(b, 2) / sin(a) ** 2 == 0
    return equation, [*dirichlet(u, c, r), *periodic(u, b, 2)], c


def heat_in_a_disc():
    r, a, t = toc.axes(r=(0, 1), a=(0, 2 * pi), t=(0, 1))
    u, c = toc.unknown(r, a, t), r * cos(a) * (r * r + 8 * t)
    equation = u.d(t) == u.d(r, 2) + u.d(r) / r + u.d(a, 2) / r**2
    return equation, [(u - c).at(r=1) == 0, (u - c).at(t=0) == 0, *periodic(u, a, 2)], c


def integrals_along_both_axes():
    u, c = toc.unknown(x, y), sin(3 * x + y)
    gap = u - c
    return laplacian(gap) == 0, [gap.integral(x) == 0, gap.at(x=0) == 0, gap.integral(y) == 0, gap.at(y=0) == 0], c


def too_small_to_square():
    u, c = toc.unknown(x), 1e-200 * sin(30 * x)
    return u.d(x, 2) == -900 * u, dirichlet(u, c), c


def thin_strip():
    x, y = toc.axes(x=(0, 1), y=(0, 1e-6))
    u, c = toc.unknown(x, y), sin(3 * x)
    return laplacian(u) == -9 * c, [*dirichlet(u, c, x), *neumann(u, 0, y)], c


def thin_fin():
    x, y = toc.axes(x=(0, 1), y=(0, 1e-5))
    u, c = toc.unknown(x, y), sin(3 * x) * cos(3 * y)
    cooled = (u.d(y) + 3 * np.tan(3e-5) * u).at(y=1e-5) == 0
    return laplacian(u) == -18 * c, [*dirichlet(u, c, x), u.d(y).at(y=0) == 0, cooled], c


def struck_string():
    u = toc.unknown(x, t)
    constraints = [*dirichlet(u, 0, x), u.at(t=0) == sin(pi * x) / 2, u.d(t).at(t=0) == pi * sin(3 * pi * x)]
    return u.d(t, 2) == u.d(x, 2), constraints, sin(pi * x) * cos(pi * t) / 2 + sin(3 * pi * x) * sin(3 * pi * t) / 3


def pure_neumann():
    u = toc.unknown(x, y)
    return (
        laplacian(u) == -4 * pi**2 * cos(2 * pi * x),
        [*neumann(u, 0), u.integral(x).integral(y) == 0],
        cos(2 * pi * x),
    )


def pinned_neumann3():
    u, c = toc.unknown(x, y, z), exp(x * y) * sin(z + x)
    return laplacian(u - c) == 0, [*neumann(u, c), (u - c).at(x=0, y=0, z=0) == 0], c


def variable_coefficient3():
    u, c = toc.unknown(x, y, z), exp(x * y) * sin(2 * z + x)
    return sum(((2 + sin(x * y + z)) * (u - c).d(a)).d(a) for a in u.axes) == 0, dirichlet(u, c), c


def heat4():
    u, c = toc.unknown(x, y, z, t), exp(-t) * sin(x + 2 * y + 3 * z)
    return u.d(t) == laplacian(u, x, y, z) / 14, [*dirichlet(u, c, x, y, z), (u - c).at(t=0) == 0], c


def lane_emden():
    (x,) = toc.axes(x=(0, 10))
    u = toc.unknown(x)
    return x * u.d(x, 2) + 2 * u.d(x) + x * u**5 == 0, [u.at(x=0) == 1, u.d(x).at(x=0) == 0], 1 / np.sqrt(1 + x**2 / 3)


def boundary_layer():
    u = toc.unknown(x)
    return 1e-4 * u.d(x, 2) + u.d(x) == 0, [u.at(x=0) == 0, u.at(x=1) == 1], 1 - exp(-1e4 * x)


def high_wavenumber():
    u, c = toc.unknown(x, y), sin(60 * x + 80 * y)
    return laplacian(u) + 1e4 * u == 0, dirichlet(u, c), c


def source_between_the_first_points():
    u, c = toc.unknown(x), exp(-(((x - 0.3) / 0.012) ** 2))
    return (u - c).d(x, 2) == 0, dirichlet(u, c), c


def eighth_order():
    u, c = toc.unknown(x), exp(x) * sin(10 * x)
    return (u - c).d(x, 8) + u == c, [own for n in range(4) for own in dirichlet((u - c).d(x, n), 0)], c


def periodic_advection():
    u, c = toc.unknown(x, y, t), sin(2 * pi * (x - t)) * cos(2 * pi * y - pi * t)
    return u.d(t) + u.d(x) + u.d(y) / 2 == 0, [*periodic(u, x, 1), *periodic(u, y, 1), (u - c).at(t=0) == 0], c


def inflow():
    u, c = toc.unknown(x, t), sin(6 * (x - t))
    return u.d(t) + u.d(x) == 0, [(u - c).at(x=0) == 0, (u - c).at(t=0) == 0], c


def integral_and_robin():
    u, c = toc.unknown(x, t), exp(-t) * cos(x) + x
    constraints = [(u - c).integral(x) == 0, ((u - c).d(x) + 2 * (u - c)).at(x=1) == 0, (u - c).at(t=0) == 0]
    return u.d(t) == u.d(x, 2), constraints, c


def minimal_surface():
    x, y = toc.axes(x=(-1.2, 1.2), y=(-1.2, 1.2))
    u, c = toc.unknown(x, y), np.log(cos(y) / cos(x))
    p, q = u.d(x), u.d(y)
    return (1 + q * q) * p.d(x) - 2 * p * q * p.d(y) + (1 + p * p) * q.d(y) == 0, dirichlet(u, c), c


def far_off_and_tiny():
    x, y = toc.axes(x=(1e6, 1e6 + 1), y=(-1e-9, 1e-9))
    u, c = toc.unknown(x, y), 1e-20 * sin(3 * (x - 1e6)) * exp(1e9 * y)
    return u.d(x, 2) + 1e-18 * u.d(y, 2) == -8 * c, dirichlet(u, c), c


def logistic():
    (t,) = toc.axes(t=(0, 30))
    u = toc.unknown(t)
    return u.d(t) == u * (1 - u), [u.at(t=0) == 0.01], 1 / (1 + 99 * exp(-t))


def integral_equation():
    u = toc.unknown(x)
    return u - x * (x * u).integral(x) == exp(x) - x, [], exp(x)


def given_gradient():
    u, c = toc.unknown(x, y), sin(x + 2 * y)
    return [u.d(x) == c.d(x), u.d(y) == c.d(y)], [u.at(x=0, y=0) == 0], c


def black_box_data():
    u, edge = toc.unknown(x, y), toc.external(lambda s: sin(pi * s), x)
    return laplacian(u) == 0, [*dirichlet(u, 0)[:3], u.at(y=1) == edge], sin(pi * x) * np.sinh(pi * y) / np.sinh(pi)


TOLERANCES = {
    poisson2: 1e-14,
    nonlinear2: 1e-14,
    wave3: 1e-13,
    high_wavenumber: 1e-11,
    source_between_the_first_points: 1e-11,
} | dict.fromkeys(
    [
        *(plate, burgers, annulus, disc, struck_string, pure_neumann, pinned_neumann3, variable_coefficient3, heat4),
        *(lane_emden, boundary_layer, eighth_order, periodic_advection, inflow, integral_and_robin, minimal_surface),
        *(thin_strip, thin_fin, spherical_shell, heat_in_a_disc, integrals_along_both_axes, too_small_to_square),
        *(far_off_and_tiny, logistic, integral_equation, given_gradient, black_box_data),
    ],
    1e-12,
)


@pytest.mark.parametrize("case", TOLERANCES, ids=lambda case: case.__name__)
def test_default_arguments_reach_rounding(case):
    equation, constraints, exact = case()
    solution = toc.solve(equation, constraints)
    assert error(solution, exact) < TOLERANCES[case]
    assert solution.report.converged
    assert solution.report.residual < 1e-8


@pytest.mark.parametrize(
    ("case", "degree", "method"),
    [
        (poisson2, 40, "diagonalisation"),
        (annulus, (30, 60), "diagonalisation"),
        (periodic_advection, 24, "diagonalisation"),
        (wave3, 18, "diagonalisation"),
        (variable_coefficient3, 20, "Newton-Krylov"),
        (nonlinear2, 50, "Newton-Krylov"),
        (lane_emden, 60, "dense LU"),
        (given_gradient, 18, "dense QR"),
    ],
)
def test_method_and_given_degree(case, degree, method):
    equation, constraints, exact = case()
    solution = toc.solve(equation, constraints, degree=degree)
    assert solution.report.method == method
    assert solution.report.degree == tuple(np.broadcast_to(degree, len(solution.axes)))
    assert error(solution, exact) < 1e-12


def test_convergence_is_spectral_and_the_constraints_hold_at_any_degree():
    equation, constraints, exact = nonlinear2()
    errors = []
    for degree in (6, 10, 14):
        solution = toc.solve(equation, constraints, degree=degree)
        errors.append(error(solution, exact))
        assert max(toc.ConstrainedExpression(constraints).check(solution)) < 1e-13
        assert errors[-1] < solution.report.error
        assert solution.report.converged == (degree > 6)
    assert errors[1] < 1e-3 * errors[0]
    assert errors[2] < 1e-4 * errors[1]


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
def test_tolerance_is_met_at_a_lower_degree(tol):
    equation, constraints, exact = burgers()
    solution = toc.solve(equation, constraints, tol=tol)
    assert error(solution, exact) < tol
    assert solution.report.degree[0] < 80


@pytest.mark.parametrize("tol", [1e-2, 1e-3, 1e-4])
def test_tolerance_holds_where_the_mean_is_weakly_held(tol):
    """Along a periodic axis, the error in the source's mean is far larger than the last coefficients."""
    u, c = toc.unknown(x, y), 1 / (1 + (3 * x + 3.2 * y - 0.7) ** 2)
    gap = u - c
    constraints = [*dirichlet(gap, 0, x), *periodic(gap, y, 2)]
    assert error(toc.solve(gap.d(x, 2) / 100 + gap.d(y, 2) == 0.3 * gap, constraints, tol=tol), c) < tol


def test_tolerance_holds_for_a_jump_in_the_source():
    u = toc.unknown(x)
    solution = toc.solve(u.d(x, 2) == np.where(x > 0.3, 1, 0), dirichlet(u, 0), tol=1e-2)
    assert error(solution, np.where(x > 0.3, (x - 0.3) ** 2 / 2, 0) - 0.245 * x) < 1e-2


@pytest.mark.parametrize(("load", "upper"), [(1, False), (1, True), (3.5, False), (3.5, True), (3.5138, False)])
def test_bratu_below_its_fold(load, upper):
    fold = 4.798714561
    theta = brentq(lambda s: s - np.sqrt(2 * load) * np.cosh(s / 4), *((fold, 30) if upper else (0, fold)), xtol=1e-15)
    exact = -2 * np.log(np.cosh((x - 0.5) * theta / 2) / np.cosh(theta / 4))
    u = toc.unknown(x)
    guess = (4 if load == 1 else 1.6) * sin(pi * x) if upper else None
    assert error(toc.solve(u.d(x, 2) + load * exp(u) == 0, dirichlet(u, 0), guess=guess), exact) < 1e-11


@pytest.mark.parametrize("term", [lambda f: f / (1 + x), lambda f: f / (2 + sin(x)), lambda f: exp(1 + x - f)])
def test_data_that_are_sums_stay_whole(term):
    u, c = toc.unknown(x), cos(2 * x)
    assert error(toc.solve(u.d(x) - term(u) == c.d(x) - term(c), [u.at(x=0) == 1]), c) < 1e-14


def test_a_constant_guess_picks_a_branch():
    u = toc.unknown(x)
    assert toc.solve(u.d(x, 2) + exp(u) == 0, dirichlet(u, 0), guess=4)(0.5) == pytest.approx(4.09146724618926)


def test_a_long_swing_needs_no_guess():
    (t,) = toc.axes(t=(0, 30))
    u = toc.unknown(t)
    solution = toc.solve(u.d(t, 2) + sin(u) == 0, [u.at(t=0) == 2.5, u.d(t).at(t=0) == 0])
    peer = solve_ivp(lambda _, s: [s[1], -sin(s[0])], (0, 30), [2.5, 0], "DOP853", rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(solution(peer.t), peer.y[0], atol=1e-9)


def test_the_result_is_an_ordinary_field():
    equation, constraints, exact = nonlinear2()
    solution = toc.solve(equation, toc.ConstrainedExpression(constraints))
    assert error(solution.d(x, 2), exact.d(x, 2)) < 1e-11
    assert toc.solve(equation, constraints, guess=solution).report.iterations < solution.report.iterations
    v = toc.unknown(x, y)
    assert error(toc.solve(laplacian(v - solution) == 0, dirichlet(v, solution)), exact) < 1e-13
    copy = pickle.loads(pickle.dumps(solution))
    assert (copy.report, copy(0.3, 0.4)) == (solution.report, solution(0.3, 0.4))


def test_progress_logging_and_interruption(capsys, caplog):
    equation, constraints, _ = nonlinear2()
    with caplog.at_level(logging.INFO, "tensortoc"):
        toc.solve(equation, constraints)
    assert "degree" in caplog.text
    assert capsys.readouterr().err == ""
    toc.solve(equation, constraints, progress=True)
    assert "Newton step" in capsys.readouterr().err

    def interrupt(_):
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        toc.solve(equation, constraints, progress=interrupt)

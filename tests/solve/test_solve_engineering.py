"""Textbook problems with kinks, corners and layers, against series and closed forms."""

import numpy as np
import pytest
from drawn import ON_A_LINE, ON_A_PLANE, trial
from numpy import cos, exp, pi, sin
from scipy.optimize import brentq
from scipy.special import airy, erf, ndtr
from solving import dirichlet, error, laplacian, neumann

import tensortoc as toc

x, y, t = toc.axes(x=(0, 1), y=(0, 1), t=(0, 0.1))
u, w, rod = toc.unknown(x), toc.unknown(x, y, name="w"), toc.unknown(x, t, name="rod")
hat = np.maximum(0, 1 - 4 * abs(x - 0.5))
waves = pi * np.arange(1, 400)
hat_weights = 16 * cos(waves / 2) * (1 - cos(waves / 4)) / waves**2


@pytest.mark.parametrize("options", [{"degree": 64, "tol": 3e-2}, {"tol": 1e-2}, {"tol": 1e-5}])
def test_an_insulated_rod_keeps_the_heat_of_a_hat(options):
    solution = toc.solve(rod.d(t) == rod.d(x, 2), [*neumann(rod, 0, x), rod.at(t=0) == hat], **options)
    places = np.linspace(0, 1, 41)
    for time in (1e-4, 0.1):
        exact = 0.25 + cos(np.outer(places, waves)) @ (hat_weights * exp(-(waves**2) * time))
        assert np.abs(solution(places, time) - exact).max() < solution.report.error <= options["tol"]


def test_a_plucked_string_carries_its_kink_along():
    pluck = 0.5 - abs(x - 0.3) * np.where(x < 0.3, 5 / 3, 5 / 7)
    start = [w.at(y=0) == pluck, w.d(y).at(y=0) == 0]
    solution = toc.solve(w.d(y, 2) == w.d(x, 2), [*dirichlet(w, 0, x), *start], tol=2e-2)

    def odd(s):
        s = (s + 1) % 2 - 1
        return np.sign(s) * pluck(abs(s))

    places, times = np.meshgrid(np.linspace(0, 1, 301), np.linspace(0, 1, 201))
    exact = (odd(places - times) + odd(places + times)) / 2
    assert np.abs(solution(places, times) - exact).max() < 0.5 * 2e-2


def test_three_axes_with_a_kink_and_a_coefficient_that_does_not_separate():
    (z,) = toc.axes(z=(0, 1))
    v, c = toc.unknown(x, y, z), abs(x - 0.3) ** 3 * exp(y * z) + abs(z - 0.6) ** 3
    solution = toc.solve(laplacian(v - c) == exp(x * y * z) * (v - c), dirichlet(v, c), tol=1e-8)
    assert solution.report.method == "Newton-Krylov"
    assert error(solution, c) < 1e-8


def test_an_insulated_plate():
    constraints = [*neumann(w, 0, x), w.at(y=0) == hat, w.d(y).at(y=1) == 0]
    solution = toc.solve(laplacian(w) == 0, constraints, tol=1e-5)
    decay = (exp(-0.02 * waves) + exp(-1.98 * waves)) / (1 + exp(-2 * waves))
    assert solution(0.27, 0.02) == pytest.approx(0.25 + cos(0.27 * waves) @ (hat_weights * decay), abs=1e-5)


@pytest.mark.parametrize("tol", [1e-2, 1e-7])
def test_a_call_option_has_the_price_of_black_and_scholes(tol):
    s, left = toc.axes(s=(0, 400), left=(0, 1))
    v = toc.unknown(s, left)
    equation = v.d(left) == 0.02 * s * s * v.d(s, 2) + 0.05 * s * v.d(s) - 0.05 * v
    constraints = [v.at(s=0) == 0, v.d(s).at(s=400) == 1, v.at(left=0) == np.maximum(s - 100, 0)]
    price = 100 * (ndtr(0.35) - exp(-0.05) * ndtr(0.15))
    assert toc.solve(equation, constraints, tol=tol)(100.0, 1.0) == pytest.approx(price, abs=100 * tol)


@pytest.mark.parametrize("options", [{}, {"on_conflict": "blend"}])
def test_a_fixed_wall_that_meets_a_cooled_one_is_solved_as_stated(options):
    s, y = toc.axes(s=(0, 0.6), y=(0, 1))
    v, biot = toc.unknown(s, y), 750 / 52
    cooled = [(v.d(s) + biot * v).at(s=0.6) == 0, (v.d(y) + biot * v).at(y=1) == 0]
    solution = toc.solve(laplacian(v) == 0, [v.at(y=0) == 100, v.d(s).at(s=0) == 0, *cooled], **options)
    roots = [brentq(lambda r: r * sin(r) - 0.6 * biot * cos(r), n * pi, (n + 0.5) * pi, xtol=1e-14) for n in range(40)]
    k = np.array(roots) / 0.6
    weights, mirror = 400 * sin(0.6 * k) / (1.2 * k + sin(1.2 * k)), (k - biot) / (k + biot)
    along = (exp(-0.2 * k) + mirror * exp(-1.8 * k)) / (1 + mirror * exp(-2 * k))
    assert solution(0.6, 0.2) == pytest.approx(weights @ (cos(0.6 * k) * along), abs=1e-8)


def test_a_blend_width_changes_the_data_and_the_report_says_so():
    constraints = [*dirichlet(w, 0)[:3], w.at(y=1) == 1]
    stated = toc.solve(laplacian(w) == 0, constraints, on_conflict="blend", tol=1e-6)
    assert stated(0.5, 0.5) == pytest.approx(0.25, abs=1e-6)
    assert len(stated.report.excused) == 2
    blended = toc.solve(laplacian(w) == 0, constraints, on_conflict="blend", blend_width=0.1, tol=1e-3)
    assert max(blended.report.approximate.values()) > 0.1


def test_torsion_needs_no_argument():
    solution = toc.solve(laplacian(w) == -1, dirichlet(w, 0))
    n = np.arange(1, 40, 2)
    centre = 1 / 8 - np.sum(4 * (-1.0) ** (n // 2) / (n * pi) ** 3 / np.cosh(n * pi / 2))
    assert abs(solution(0.5, 0.5) - centre) < solution.report.error * centre < 1e-10 * centre
    assert max(toc.ConstrainedExpression(dirichlet(w, 0)).check(solution)) < 1e-16


def test_an_equation_that_is_singular_at_an_end_up_to_rounding():
    (s,) = toc.axes(s=(-pi / 2, pi / 2))
    v = toc.unknown(s)
    assert error(toc.solve((cos(s) * v.d(s)).d(s) / cos(s) - v == -3 * sin(s)), sin(s)) < 1e-14


@pytest.mark.parametrize("c", [exp(-1e5 * ((x - 0.51) ** 2 + (y - 0.117) ** 2)) + x, x**0.6 + y])
def test_a_sharp_peak_and_a_singular_edge(c):
    solution = toc.solve(laplacian(w - c) == 0, dirichlet(w, c), tol=1e-7)
    lines = np.array([1e-9, 0.01, 0.508, 0.51, 0.9]), np.array([0.117, 0.12, 0.6])
    assert np.abs(solution.grid(*lines) - c.grid(*lines)).max() < 2e-7


EPS = 1e-6
s = 2 * x - 1
LAYERS = {  # after Cash and Mazzia's test set
    "a wall": (EPS * u.d(x, 2) == u, exp(-x / EPS**0.5)),
    "a wall downstream": (EPS * u.d(x, 2) == u.d(x), 1 - exp((x - 1) / EPS)),
    "a turning point": (EPS * u.d(x, 2) + 2 * s * u.d(x) == 0, erf(s / (2 * EPS) ** 0.5)),
    "a peak": (((EPS + s * s) * u).d(x, 2) == 0, 1 / (EPS + s * s)),
    "a front": (u.d(x, 2) == -12 * EPS * u / (EPS + s * s) ** 2, s / np.sqrt(EPS + s * s)),
    "nonlinear, a wall": (1e-4 * u.d(x, 2) == u + u * u - exp(-200 * x), exp(-100 * x)),
    "nonlinear, a corner": (
        1e-3 * u.d(x, 2) + u.d(x) ** 2 == 1,
        abs(x - 0.745) + 1e-3 * np.log1p(exp(-2e3 * abs(x - 0.745))),
    ),
}


@pytest.mark.parametrize("name", LAYERS)
def test_thin_layers_need_no_guess(name):
    equation, exact = LAYERS[name]
    solution = toc.solve(equation, [u.at(x=end) == exact(end) for end in (0.0, 1.0)])
    near = np.geomspace(1e-8, 0.25, 300)
    places = np.concatenate([near, 0.5 - near, 0.745 + near, 1 - near])
    assert np.abs(solution(places) - exact(places)).max() < 1e-9 * np.abs(exact(places)).max()


def test_a_hundred_waves_beside_a_turning_point():
    solution = toc.solve(EPS * u.d(x, 2) == 4 * s * u, [u.at(x=0) == airy(-100)[0], u.at(x=1) == 0])
    places = np.linspace(0, 1, 1001)
    np.testing.assert_allclose(solution(places), airy(200 * places - 100)[0], atol=1e-11)


@pytest.mark.parametrize(
    ("left", "right", "outer"),
    [
        (-1 / 3, 1 / 3, {0.1: -7 / 30, 0.5: 0, 0.9: 7 / 30}),
        (1, 1 / 3, {0.9: 7 / 30}),
        (0, 1.5, {0.5: 1}),
        (-7 / 6, 1.5, {0.2: -29 / 30, 0.5: 1}),
    ],
)
def test_continuation_finds_shocks_and_corners(left, right, outer):
    """Away from its layers the solution is zero or has slope 1, to all orders in the small parameter."""
    solution = toc.solve(1e-4 * u.d(x, 2) + u * u.d(x) == u, [u.at(x=0) == left, u.at(x=1) == right])
    assert [solution(place) for place in outer] == pytest.approx(list(outer.values()), abs=1e-9)


def test_troesch_keeps_its_first_integral():
    solution = toc.solve(u.d(x, 2) == 15 * np.sinh(15 * u), dirichlet(u, x))
    places, slope = 1 - np.geomspace(1e-6, 0.5, 30), solution.d(x)
    exact = np.hypot(slope(0.0), 2 * np.sinh(7.5 * solution(places)))
    np.testing.assert_allclose(slope(places), exact, rtol=1e-8)


def test_a_smooth_problem_takes_one_piece():
    assert toc.solve(laplacian(w) == -sin(pi * x) * sin(3 * pi * y), dirichlet(w, 0)).report.pieces == ((0, 1), (0, 1))


@pytest.mark.parametrize(
    ("kinds", "seeds", "digits"),
    [(ON_A_LINE, range(start, start + 50), 12) for start in range(0, 200, 50)]
    + [(ON_A_PLANE, range(start, start + 6), 6) for start in range(0, 24, 6)],
)
def test_converged_is_a_promise(kinds, seeds, digits):
    for seed in seeds:
        found = trial(seed, kinds, digits)
        assert found.error <= found.tol if found.converged else found.degree, (seed, found)

"""A prepared problem beside a fresh solve and beside `tfc`, and a nonlinear sweep beside a loop over `solve_bvp`."""

import itertools
import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from numpy import exp, pi, sin
from scipy.integrate import solve_bvp
from scipy.optimize import brentq
from test_solve import CASES, tfc_solver, walls

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, k = toc.unknown(x, y), toc.unknown(name="k")
POINTS = np.random.default_rng(0).random((2, 1000))
# Solutions that are 0 on the walls.
SOURCES = {
    "a factor of the source": lambda k, x, y: k * sin(pi * x) * sin(pi * y) + x * y * (1 - x) * (1 - y),
    "a rate inside the source": lambda k, x, y: exp(k * x) * x * (1 - x) * sin(pi * y),
}


def laplacian(f):
    return f.d(x, 2) + f.d(y, 2)


def in_turn(solve):
    """Each call has another value than the one before."""
    values = itertools.cycle([1.0, 1.5, 0.7, 1.2])
    return lambda: (value := next(values), solve(value))


@pytest.mark.parametrize("name", SOURCES)
def test_against_a_fresh_solve(race, record, name):
    exact = SOURCES[name]
    problem = toc.Problem(laplacian(u) == laplacian(exact(k, x, y)), walls(u, 0, x, y), [k])
    problem.sweep(k=[1.5, 1])
    seconds, answers = race(
        prepared=in_turn(lambda value: problem.solve(k=value)),
        fresh=in_turn(lambda value: toc.solve(laplacian(u) == laplacian(exact(value, x, y)), walls(u, 0, x, y))),
    )
    for value, solution in answers.values():
        np.testing.assert_allclose(solution(*POINTS), exact(value, *POINTS), atol=1e-13)
    ratio = seconds["fresh"] / seconds["prepared"]
    record("A prepared Poisson problem: times faster than a fresh solve", name, ratio, at_least=10, seconds=seconds)


def test_against_tfc(race, record):
    pytest.importorskip("tfc")
    exact = exp(-x) * (x + y**3)
    problem = toc.Problem(laplacian(u) == k * laplacian(exact), walls(u, k * exact, x, y), [k], degree=12)
    problem.sweep(k=[1.5, 1])
    solve, field = tfc_solver("poisson2", 2, *CASES["poisson2"][3])
    seconds, answers = race(prepared=in_turn(lambda value: problem.solve(k=value)), tfc=solve)
    value, solution = answers["prepared"]
    np.testing.assert_allclose(solution(*POINTS), value * exact(*POINTS), atol=2e-14)
    np.testing.assert_allclose(field(answers["tfc"], *POINTS), exact(*POINTS), atol=2e-14)
    ratio = seconds["tfc"] / seconds["prepared"]
    record(
        "A prepared poisson2: times faster than tfc's compiled solve",
        "scaled data",
        ratio,
        at_least=10,
        seconds=seconds,
    )


RATES, ERROR = np.linspace(0.1, 3.5, 1000), 1e-10


def bratu(executor=None):
    v = toc.unknown(x)
    problem = toc.Problem(v.d(x, 2) + k * exp(v) == 0, walls(v, 0, x), [k], tol=ERROR)
    return [own(0.5) for own in problem.sweep(k=RATES, executor=executor)]


def bratu_by_scipy(tol):
    """With exact Jacobians, and each case from the last one's mesh and solution."""
    mesh, state, centres = np.linspace(0, 1, 11), np.zeros((2, 11)), []
    ends = np.array([[1.0, 0], [0, 0]]), np.array([[0.0, 0], [1, 0]])
    for rate in RATES:
        found = solve_bvp(
            lambda _, s, rate=rate: np.array([s[1], -rate * exp(s[0])]),
            lambda a, b: np.array([a[0], b[0]]),
            mesh,
            state,
            fun_jac=lambda t, s, rate=rate: np.array([[0 * t, 0 * t + 1], [-rate * exp(s[0]), 0 * t]]),
            bc_jac=lambda *_: ends,
            tol=tol,
            max_nodes=100_000,
        )
        mesh, state = found.x, found.y
        centres.append(found.sol(0.5)[0])
    return centres


def test_a_nonlinear_sweep(race, record):
    roots = [brentq(lambda a, rate=rate: a - np.sqrt(2 * rate) * np.cosh(a / 4), 0, 4.8, xtol=1e-15) for rate in RATES]
    exact = 2 * np.log(np.cosh(np.array(roots) / 4))
    tol = next(own for own in 10 ** -np.arange(5, 11, 0.5) if np.abs(bratu_by_scipy(own) / exact - 1).max() < ERROR)
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(1, context) as one, ProcessPoolExecutor(2, context) as two:
        seconds, answers = race(
            ours=bratu, scipy=lambda: bratu_by_scipy(tol), one=lambda: bratu(one), two=lambda: bratu(two)
        )
    for centres in answers.values():
        np.testing.assert_allclose(centres, exact, rtol=ERROR)
    topic = "A sweep of Bratu's problem over 1,000 cases"
    record(topic, "times faster than solve_bvp", seconds["scipy"] / seconds["ours"], seconds=seconds)
    record(topic, "two workers over one", seconds["one"] / seconds["two"])

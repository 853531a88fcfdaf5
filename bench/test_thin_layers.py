"""Thin layers: Cash and Mazzia's linear problems at eps = 1e-4, beside SciPy's `solve_bvp` at equal error.

Each side takes the loosest tolerance at which it reaches the error. Problem 16 is left out, since at this eps it is
a resonance. `solve_bvp` has exact Jacobians, and our time includes the declaration.
"""

import functools
import itertools

import numpy as np
import pytest
from numpy import cos, exp, pi, sin, sqrt
from scipy.integrate import solve_bvp
from scipy.special import airy, erf

import tensortoc as toc

EPS = 1e-4
ROOT = sqrt(EPS)


def wave(x):
    return cos(pi * x)


def front(x):
    return erf(x / sqrt(2 * EPS))


def corner(x):
    return x * front(x) + sqrt(2 * EPS / pi) * exp(-x * x / (2 * EPS))


def forced(x):
    return -(1 + EPS * pi**2) * wave(x)


# The range; a, b, c and f of a u'' + b u' + c u = f; and the solution, which gives the values at the ends.
PROBLEMS = {
    1: ((0, 1), lambda x: (EPS, 0, -1, 0), lambda x: exp(-x / ROOT)),
    2: ((0, 1), lambda x: (EPS, -1, 0, 0), lambda x: 1 - exp((x - 1) / EPS)),
    3: ((-1, 1), lambda x: (EPS, 2 + wave(x), -1, forced(x) - (2 + wave(x)) * pi * sin(pi * x)), wave),
    4: ((-1, 1), lambda x: (EPS, 1, -1 - EPS, 0), lambda x: exp(x - 1) + exp(-(1 + EPS) * (1 + x) / EPS)),
    5: ((-1, 1), lambda x: (EPS, -x, -1, forced(x) + pi * x * sin(pi * x)), wave),
    6: ((-1, 1), lambda x: (EPS, x, 0, -EPS * pi**2 * wave(x) - pi * x * sin(pi * x)), lambda x: wave(x) + front(x)),
    7: ((-1, 1), lambda x: (EPS, x, -1, forced(x) - pi * x * sin(pi * x)), lambda x: wave(x) + x + corner(x)),
    8: ((0, 1), lambda x: (EPS, 1, 0, 0), lambda x: 2 - exp(-x / EPS)),
    9: ((-1, 1), lambda x: (EPS + x * x, 4 * x, 2, 0), lambda x: 1 / (EPS + x * x)),
    10: ((-1, 1), lambda x: (EPS, x, 0, 0), lambda x: 1 + front(x)),
    11: ((-1, 1), lambda x: (EPS, 0, -1, forced(x)), wave),
    12: ((-1, 1), lambda x: (EPS, 0, -1, forced(x)), lambda x: wave(x) + exp((x - 1) / ROOT)),
    13: ((-1, 1), lambda x: (EPS, 0, -1, forced(x)), lambda x: wave(x) + exp(-(x + 1) / ROOT)),
    14: ((-1, 1), lambda x: (EPS, 0, -1, forced(x)), lambda x: wave(x) + exp((x - 1) / ROOT) + exp(-(x + 1) / ROOT)),
    15: ((-1, 1), lambda x: (EPS, 0, -x, 0), lambda x: airy(x / EPS ** (1 / 3))[0] + rising(x) / rising(1.0)),
    17: ((-0.1, 0.1), lambda x: (1, 0, 3 * EPS / (EPS + x * x) ** 2, 0), lambda x: x / sqrt(EPS + x * x)),
    18: ((0, 1), lambda x: (EPS, 1, 0, 0), lambda x: exp(-x / EPS)),
}


def rising(x):
    return airy(x / EPS ** (1 / 3))[2]


def ours(number, tol):
    span, coefficients, exact = PROBLEMS[number]
    (x,) = toc.axes(x=span)
    u, (a, b, c, f) = toc.unknown(x), coefficients(x)
    return toc.solve(a * u.d(x, 2) + b * u.d(x) + c * u == f, [u.at(x=end) == exact(end) for end in span], tol=tol)


def peer(number, tol):
    span, coefficients, exact = PROBLEMS[number]
    ends, mesh = [exact(end) for end in span], np.linspace(*span, 41)

    def slopes(x, y):
        a, b, c, f = coefficients(x)
        return np.array([y[1], (f - b * y[1] - c * y[0]) / a])

    def jacobian(x, y):
        (a, b, c, _), matrix = coefficients(x), np.zeros((2, 2, len(x)))
        matrix[0, 1], matrix[1, 0], matrix[1, 1] = 1, -c / a, -b / a
        return matrix

    found = solve_bvp(
        slopes,
        lambda start, end: np.array([start[0] - ends[0], end[0] - ends[1]]),
        mesh,
        np.zeros((2, len(mesh))),
        fun_jac=jacobian,
        bc_jac=lambda *_: (np.array([[1.0, 0], [0, 0]]), np.array([[0.0, 0], [1, 0]])),
        tol=tol,
        max_nodes=100_000,
    )
    return lambda x: found.sol(x)[0]


def error(number, solution):
    (lo, hi), _, exact = PROBLEMS[number]
    near = (hi - lo) * np.geomspace(1e-7, 0.5, 1500)
    x = np.concatenate([lo + near, hi - near, (lo + hi) / 2 - near, (lo + hi) / 2 + near])
    return np.abs(solution(x) - exact(x)).max() / np.abs(exact(x)).max()


def loosest(side, number, wanted):
    tolerances = 10 ** -np.arange(1, 12, 0.5)
    tol = next(tol for tol in tolerances if error(number, side(number, tol)) <= wanted)
    return functools.partial(side, number, tol)


@pytest.mark.parametrize("wanted", [1e-6, 1e-8, 1e-10])
def test_against_solve_bvp(race, record, wanted):
    pairs = list(itertools.product(PROBLEMS, (ours, peer)))
    seconds, answers = race(**{f"{side.__name__} {n}": loosest(side, n, wanted) for n, side in pairs})
    assert all(error(n, answers[f"{side.__name__} {n}"]) <= wanted for n, side in pairs)
    times = {side: np.array([seconds[f"{side} {n}"] for n in PROBLEMS]) for side in ("ours", "peer")}
    means = {side: float(np.exp(np.log(own).mean())) for side, own in times.items()}
    topic, ratios = "thin layers: times faster than solve_bvp", times["peer"] / times["ours"]
    record(topic, f"error {wanted:g}, geometric mean", means["peer"] / means["ours"], at_least=5, seconds=means)
    record(topic, f"error {wanted:g}, the worst problem", ratios.min())

"""The slow problems in pieces, with default arguments, against series and a published value. Each is solved once."""

import time

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.optimize import brentq
from scipy.special import ndtr

import tensortoc as toc

WAVES = pi * np.arange(1, 4000)
HAT = 16 * cos(WAVES / 2) * (1 - cos(WAVES / 4)) / WAVES**2
PLACES = np.linspace(0, 1, 101)


def hat(x):
    return np.maximum(0, 1 - 4 * abs(x - 0.5))


def rod(start, cooling, waves, weights):
    x, t = toc.axes(x=(0, 1), t=(0, 0.1))
    u, times = toc.unknown(x, t), np.array([1e-4, 0.01, 0.1])
    walls = [u.d(x).at(x=0) == 0, (u.d(x) + cooling * u).at(x=1) == 0]
    solution = toc.solve(u.d(t) == u.d(x, 2), [*walls, u.at(t=0) == start(x)])
    return solution.grid(PLACES, times), cos(np.outer(PLACES, waves)) * weights @ exp(-np.outer(waves**2, times))


def rod_from_a_hat():
    return rod(hat, 0, np.append(0, WAVES), np.append(0.25, HAT))


def rod_from_a_step():
    weights = 4 * cos(0.45 * WAVES) * sin(0.17 * WAVES) / WAVES
    return rod(lambda x: np.where(abs(x - 0.45) < 0.17, 1, 0), 0, np.append(0, WAVES), np.append(0.34, weights))


def cooled_rod():
    k = np.array([brentq(lambda r: r * sin(r) - 2 * cos(r), n * pi, (n + 0.5) * pi, xtol=1e-14) for n in range(300)])
    return rod(lambda x: 1, 2, k, 4 * sin(k) / (2 * k + sin(2 * k)))


def insulated_plate():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u, heights = toc.unknown(x, y), np.array([0.02, 0.3, 1.0])
    walls = [u.d(x).at(x=0) == 0, u.d(x).at(x=1) == 0, u.at(y=0) == hat(x), u.d(y).at(y=1) == 0]
    decay = (exp(-np.outer(heights, WAVES)) + exp(-np.outer(2 - heights, WAVES))) / (1 + exp(-2 * WAVES))
    solution = toc.solve(u.d(x, 2) + u.d(y, 2) == 0, walls)
    return solution.grid(PLACES, heights), 0.25 + cos(np.outer(PLACES, WAVES)) * HAT @ decay.T


def call_option():
    s, t = toc.axes(s=(0, 400), t=(0, 1))
    v, prices = toc.unknown(s, t), np.linspace(60, 150, 19)
    equation = v.d(t) == 0.02 * s * s * v.d(s, 2) + 0.05 * s * v.d(s) - 0.05 * v
    solution = toc.solve(equation, [v.at(s=0) == 0, v.d(s).at(s=400) == 1, v.at(t=0) == np.maximum(s - 100, 0)])
    d = np.log(prices / 100) / 0.2 + 0.35
    return solution(prices, 1.0), prices * ndtr(d) - 100 * exp(-0.05) * ndtr(d - 0.2)


def cavity_at_re_1000():
    """The least velocity on the vertical centre line, as Botella and Peyret give it."""
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    w = u.d(x, 2) + u.d(y, 2)
    walls = [f.at(**{axis.name: end}) for axis in (x, y) for f in (u, u.d(axis)) for end in (0, 1)]
    constraints = [*(wall == 0 for wall in walls[:-1]), walls[-1] == 1]
    equation = w.d(x, 2) + w.d(y, 2) == 1000 * (u.d(y) * w.d(x) - u.d(x) * w.d(y))
    return toc.solve(equation, constraints, on_conflict="blend", tol=1e-6).d(y)(0.5, 0.1717), -0.3885698


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("problem", "tolerance"),
    [(own, 1e-9) for own in (rod_from_a_hat, rod_from_a_step, cooled_rod, insulated_plate, call_option)]
    + [(cavity_at_re_1000, 1e-5)],
)
def test_slow_problems(record, problem, tolerance):
    start = time.perf_counter()
    found, expected = problem()
    seconds = time.perf_counter() - start
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance * np.abs(expected).max())
    record("solve in pieces", problem.__name__.replace("_", " "), seconds, unit="s", at_most=60)

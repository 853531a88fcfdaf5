"""Linear equations of one axis, whose whole refinement runs in the core; and what it must leave to the general one."""

import numpy as np
import pytest
from drawn import TWO_POINT, trial
from scipy.special import airy, erf, j0

import tensortoc as toc

PLACES = np.concatenate([np.linspace(0, 1, 301), np.geomspace(1e-12, 0.1, 200), 1 - np.geomspace(1e-12, 0.1, 200)])


def line():
    (x,) = toc.axes(x=(0, 1))
    return x, toc.unknown(x)


@pytest.mark.parametrize("start", range(0, 200, 50))
def test_converged_is_a_promise(start):
    for seed in range(start, start + 50):
        found = trial(seed, TWO_POINT)
        assert found.converged, (seed, found)
        assert found.error <= found.tol, (seed, found)


def test_a_smooth_solution_is_one_polynomial_to_rounding():
    x, u = line()
    ends = [u.at(x=end) == airy(-20.0 * end)[0] for end in (0, 1)]
    solution = toc.solve(u.d(x, 2) + 8000 * x * u == 0, ends)
    assert solution.report.pieces == ((0, 1),)
    np.testing.assert_allclose(solution(PLACES), airy(-20 * PLACES)[0], rtol=0, atol=1e-13)
    np.testing.assert_allclose(solution.d(x)(PLACES), -20 * airy(-20 * PLACES)[1], rtol=0, atol=1e-11)


def test_a_thin_layer_takes_pieces_and_keeps_its_constraints():
    x, u = line()
    solution = toc.solve(1e-8 * u.d(x, 2) + u.d(x) == 0, [u.d(x).at(x=0) == -1e8, u.at(x=1) == 2])
    assert solution.report.converged
    assert len(solution.report.pieces[0]) > 2
    np.testing.assert_allclose(solution(PLACES), 2 + np.exp(-1e8 * PLACES), rtol=1e-10)
    np.testing.assert_allclose([solution.d(x)(0.0), solution(1.0)], [-1e8, 2], rtol=1e-13)


def test_a_condition_on_a_high_derivative_costs_no_digits():
    x, u = line()
    exact = np.exp(-250 * x) + np.exp(200 * (x - 1)) + x
    gap = u - x
    equation = sum(c * gap.d(x, j) for j, c in enumerate(np.poly([-250, -90, -50, 200])[::-1])) == 0
    constraints = [*((u - exact).d(x, j).at(x=0) == 0 for j in range(3)), (u - exact).at(x=1) == 0]
    np.testing.assert_allclose(toc.solve(equation, constraints)(PLACES), exact(PLACES), rtol=0, atol=1e-12)


def test_a_spike_in_the_source_that_no_switch_shows_is_followed():
    x, u = line()
    exact = np.sin(np.pi * x * 0.83) ** 40_000
    solution = toc.solve((u - exact).d(x, 2) == 0, [u.at(x=0) == 0, u.at(x=1) == 0], tol=1e-6)
    places = np.linspace(0, 1, 5001)
    assert np.abs(solution(places) - exact(places)).max() < 1e-6


def test_a_singular_end_is_left_to_the_general_solver():
    x, u = line()
    solution = toc.solve(x * u.d(x, 2) + u.d(x) + 4 * x * u == 0, [u.d(x).at(x=0) == 0, u.at(x=1) == j0(2.0)])
    np.testing.assert_allclose(solution(PLACES), j0(2 * PLACES), rtol=0, atol=1e-13)


@pytest.mark.parametrize("source", [0, 1])
def test_a_resonance_is_still_diagnosed(source):
    x, u = line()
    with pytest.raises(toc.ConstraintError, match="singular"):
        toc.solve(u.d(x, 2) + np.pi**2 * u == source, [u.at(x=0) == 0, u.at(x=1) == 0])


@pytest.mark.parametrize("order", [0, 1], ids=["values", "slopes"])
def test_a_high_resonance_is_diagnosed_at_a_loose_tol(order):
    x, u = line()
    with pytest.raises(toc.ConstraintError, match="singular"):
        toc.solve(u.d(x, 2) + (100 * np.pi) ** 2 * u == 1, [u.d(x, order).at(x=end) == 0 for end in (0, 1)], tol=1e-2)


@pytest.mark.parametrize("factor", [lambda x: 1, lambda x: 1 + abs(x - 0.3)], ids=["smooth", "kinked"])
def test_a_high_derivative_is_met_within_a_very_narrow_piece(factor):
    x, u = line()
    gap, eps = u - np.cos(3 * x), 1e-7
    constraints = [gap.at(x=0) == 0, (gap.d(x, 2) - gap.d(x)).at(x=0) == 0, gap.at(x=1) == 1]
    solution = toc.solve(factor(x) * (eps * gap.d(x, 3) - gap.d(x, 2)) == 0, constraints)
    assert solution.report.converged
    np.testing.assert_allclose(solution(PLACES), np.cos(3 * PLACES) + np.exp((PLACES - 1) / eps), rtol=0, atol=1e-9)


def test_a_front_between_two_drifts_is_found_however_thin():
    x, u = line()
    solution = toc.solve(1e-12 * u.d(x, 2) + 2 * (x - 0.61) * u.d(x) == 0, [u.at(x=0) == -1, u.at(x=1) == 1], tol=1e-8)
    places = np.concatenate([PLACES, 0.61 + np.linspace(-5e-6, 5e-6, 101)])
    np.testing.assert_allclose(solution(places), erf((places - 0.61) / 1e-6), rtol=0, atol=1e-8)

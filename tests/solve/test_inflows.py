"""A thin layer at an outflow, with a condition on the slope at the inflow: a ripple must not stand in for the layer."""

import warnings

import numpy as np
import pytest

import tensortoc as toc

PLACES = -np.concatenate([np.geomspace(1e-13, 1, 300), np.linspace(0, 1, 50)])


def solved(kind, eps, height, tol, outflow):
    x, y = toc.axes(x=(-1, 0), y=(0, 1))
    plane = kind in ("plane", "marched")
    u, smooth = toc.unknown(*[x, y][: 1 + plane]), np.cos(3 * x) * (np.exp(y) if plane else 1)
    exact, gap = smooth + height * np.exp(x / eps) * eps**outflow, u - smooth
    left = eps * gap.d(x, 2) - gap.d(x)
    constraints = [(2 * (u - exact) - (u - exact).d(x)).at(x=-1) == 0, (u - exact).d(x, outflow).at(x=0) == 0]
    if kind == "plane":
        left, constraints = left + gap.d(y, 2), constraints + [gap.d(y).at(y=end) == 0 for end in (0, 1)]
    elif kind == "marched":
        left, constraints = left * (1 + abs(x + 0.3)) - gap.d(y), [*constraints, (u - exact).at(y=0) == 0]
    else:
        left = left * {"nonlinear": 1 + u * u / 10, "kink": 1 + abs(x + 0.3)}.get(kind, 1)
    solution = toc.solve(left == 0, constraints, tol=tol, degree=30 if kind == "degree" else None)
    points = [PLACES, 0.4][: 1 + plane]
    return solution.report, np.abs(solution(*points) - exact(*points)).max() / np.abs(exact(*points)).max()


@pytest.mark.parametrize("outflow", [0, 1], ids=["value", "slope"])
@pytest.mark.parametrize(("height", "tol"), [(1, 1e-2), (1e-3, 1e-4), (1e-6, 1e-7)])
@pytest.mark.parametrize(
    ("kind", "eps"), [("linear", 1e-10), ("nonlinear", 1e-7), ("kink", 1e-5), ("plane", 1e-4), ("marched", 1e-6)]
)
def test_the_layer_is_found(kind, eps, height, tol, outflow):
    report, error = solved(kind, eps, height, tol, outflow)
    assert report.converged
    assert error <= tol


@pytest.mark.parametrize(("height", "tol"), [(1, 1e-2), (1e-3, 1e-4)])
def test_a_given_degree_that_misses_the_layer_has_not_converged(height, tol):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", toc.TensorTocWarning)
        report, error = solved("degree", 1e-10, height, tol, 0)
    assert error > tol
    assert not report.converged


def ripples(x, u, v):
    gap, eps = u - np.cos(3 * x), 1e-7
    drift, out, slope, bend = eps * gap.d(x, 2) == gap.d(x), gap.at(x=1) == 1, gap.d(x), gap.d(x, 2)
    start = [gap.at(x=0) == 0, slope.at(x=0) == 0]
    return {
        "two places": ([drift], [2 * gap.at(x=0.5) == slope.at(x=0), out]),
        "inside": ([drift], [(2 * gap - slope).at(x=0.3) == 0, out]),
        "through another unknown": ([eps * bend == v, v == slope], [(2 * gap - slope).at(x=0) == 0, out]),
        "third order": (
            [(1e-3 * gap.d(x, 3) - bend) * (1 + u * u / 10) == 0],
            [start[0], (bend - slope).at(x=0) == 0, out],
        ),
        "fourth order": ([eps * gap.d(x, 4) == gap.d(x, 3)], [*start, (gap.d(x, 3) - bend).at(x=0) == 0, out]),
    }


@pytest.mark.parametrize("name", ["two places", "inside", "through another unknown", "third order", "fourth order"])
def test_no_other_condition_on_a_derivative_hides_the_layer(name):
    (x,) = toc.axes(x=(0, 1))
    unknowns = toc.unknown(x), toc.unknown(x, name="v")
    equations, constraints = ripples(x, *unknowns)[name]
    solution = toc.solve(equations, constraints, unknowns=unknowns[: len(equations)], tol=1e-2)[0]
    assert solution.report.converged
    assert abs(solution(0.5) - np.cos(1.5)) < 1e-2


@pytest.mark.parametrize("tol", [None, 1e-2, 1e-4])
@pytest.mark.parametrize("eps", [3e-3, 1e-3, 1e-6, 1e-8])
def test_a_drift_that_parts_does_not_put_the_layer_at_the_wrong_end(eps, tol):
    """The slope grows as exp((x - 0.4)^2 / (2 eps)), so all the rise lies at x=1. Rounding alone could move it."""
    (x,) = toc.axes(x=(0, 1))
    u = toc.unknown(x)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", toc.TensorTocWarning)
        try:
            solution = toc.solve(eps * u.d(x, 2) == (x - 0.4) * u.d(x), [u.at(x=0) == 1, u.at(x=1) == 2], tol=tol)
        except toc.ConstraintError as error:
            solution, refusal = None, str(error)
    if solution is None:
        assert "singular" in refusal
    else:
        assert not solution.report.converged or abs(solution(0.5) - 1) < 2 * (tol or 1e-9)

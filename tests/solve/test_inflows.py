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

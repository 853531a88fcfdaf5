"""`solve` never returns a wrong answer quietly."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from solving import dirichlet, error, laplacian, neumann

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, v, w = toc.unknown(x), toc.unknown(x, name="v"), toc.unknown(x, y, name="w")
k, m = toc.unknown(name="k"), toc.unknown(name="m")
heat, cooling = w.d(y) == w.d(x, 2), [*dirichlet(w, 0, x), w.at(y=0) == sin(pi * x)]

ILL_POSED = {
    "one condition short": ("Too few.*order 2 in x", u.d(x, 2) + u == 0, [u.at(x=0) == 1]),
    "no initial value": ("Too few.*order 1 in y", heat, dirichlet(w, 0, x)),
    "a face left out": ("Too few.*along y", laplacian(w) == 1, dirichlet(w, 0)[:3]),
    "nonlinear, one short": ("Too few", u * u.d(x, 2) == 1, [u.at(x=0) == 1]),
    "system, one short": ("Too few", [u.d(x) == v, v.d(x) == -u], [u.at(x=0) == 1], u, v),
    "an equation short": ("Too few equations", u.d(x) == v, [u.at(x=0) == 1, v.at(x=0) == 1], u, v),
    "one too many": ("Too many.*order 1 in x", u.d(x) == u, [u.at(x=0) == 1, u.at(x=1) == 5]),
    "nonlinear, one too many": ("Too many", u.d(x) == -u * u, [u.at(x=0) == 1, u.at(x=1) == 5]),
    "a final value too": ("Too many", heat, [*cooling, w.at(y=1) == sin(pi * x)]),
    "a point too many": ("too many", laplacian(w) == 1, [*dirichlet(w, 0), w.at(x=0.5, y=0.5) == 3]),
    "no mean": ("not unique", laplacian(w) == cos(pi * x), neumann(w, 0)),
    "no mean, nonlinear": ("not unique", (w.d(x) + w.d(x) ** 3).d(x) + w.d(y, 2) == cos(pi * x), neumann(w, 0)),
    "unbalanced": ("no solution", u.d(x, 2) == 1, neumann(u, 0)),
    "unbalanced, with a mean": ("no solution", laplacian(w) == 1, [*neumann(w, 0), w.integral(x).integral(y) == 0]),
    "forced resonance": ("no solution", laplacian(w) + 5 * pi**2 * w == x, dirichlet(w, 0)),
    "a resonance that the data fit": (
        "^The solution is not unique",
        u.d(x, 2) + 400 * pi**2 * (u - x) == 0,
        dirichlet(u, x),
    ),
    "growth that few points damp": ("^Ill-posed growth", u.d(x) == 1e3 * (u - x) + 1, [u.at(x=0) == 1e-14]),
    "backward heat": ("^Ill-posed growth", w.d(y) == -w.d(x, 2), cooling),
    "no measurement": ("Too few.*k", w.d(y) == k * w.d(x, 2), cooling, w, k),
    "no measurement, one axis": ("Too few.*k", k * u.d(x, 2) == -1, dirichlet(u, 0), u, k),
    "a number with no effect": ("not determine k", k * u.d(x, 2) == 0, [*dirichlet(u, x), u.at(x=0.5) == 0.5], u, k),
    "measured on a node": (
        "not determine k",
        w.d(y) == k * w.d(x, 2),
        [*dirichlet(w, 0, x), w.at(y=0) == sin(2 * pi * x), w.at(x=0.5, y=0.5) == 0],
        *(w, k),
    ),
    "only a product": (
        "not determine k, m",
        u.d(x) == -k * m * u,
        [*dirichlet(u, exp(-2 * x)), u.at(x=0.5) == exp(-1)],
        *(u, k, m),
    ),
}


@pytest.mark.parametrize("case", ILL_POSED)
def test_ill_posed_problems_name_the_cause(case):
    cause, equations, constraints, *unknowns = ILL_POSED[case]
    with pytest.raises(toc.ConstraintError, match=cause):
        toc.solve(equations, constraints, unknowns=unknowns or None)


@pytest.mark.parametrize("case", ["one condition short", "one too many", "no mean", "unbalanced, with a mean"])
def test_a_given_degree_does_not_hide_them(case):
    cause, equation, constraints = ILL_POSED[case]
    with pytest.raises(toc.ConstraintError, match=cause):
        toc.solve(equation, constraints, degree=24)


@pytest.mark.parametrize("waves", [1, 2, 7, 20, 60])
def test_a_free_resonance_is_seen_though_zero_solves_it(waves):
    with pytest.raises(toc.ConstraintError, match="not unique"):
        toc.solve(u.d(x, 2) + (waves * pi) ** 2 * u == 0, dirichlet(u, 0))


def test_a_resonance_that_the_interpolant_solves_to_rounding_is_not_unique():
    (s,) = toc.axes(s=(0, pi))
    f = toc.unknown(s)
    with pytest.raises(toc.ConstraintError, match=r"^The solution is not unique"):
        toc.solve(f.d(s, 2) + 400 * f == 400 * s, [f.at(s=0) == 0, f.at(s=pi) == pi])


def test_their_well_posed_neighbours_are_solved():
    near = pi + 1e-5
    assert error(toc.solve(u.d(x, 2) + near**2 * u == 0, dirichlet(u, x)), sin(near * x) / sin(near)) < 1e-9
    assert error(toc.solve(u.d(x) == u, dirichlet(u, exp(x))), exp(x)) < 1e-14


def test_bratu_past_its_fold_carries_the_best_iterate():
    with pytest.raises(toc.ConvergenceError, match="no solution") as caught:
        toc.solve(u.d(x, 2) + 3.6 * exp(u) == 0, dirichlet(u, 0))
    best = caught.value.best
    assert not best.report.converged
    assert abs(best(0.0)) < 1e-14
    assert 1 < best(0.5) < 1.4  # the solution at the fold peaks at 1.187


def test_a_mild_corner_singularity_is_solved_to_ten_digits_without_a_warning():
    """The reference is a sine series in x, with Green's function along y."""
    constraints = [*dirichlet(w, 0)[:3], w.d(y).at(y=1) == 2 * sin(pi * x)]
    solution = toc.solve(laplacian(w) == -exp(x * y), constraints)
    n, s = pi * np.arange(1, 4001)[:, np.newaxis], 0.5
    nodes, weights = np.polynomial.legendre.leggauss(60)
    centre = 2 * np.sinh(pi * s) / (pi * np.cosh(pi))
    for side in (-1, 1):
        stretch = 0.5 * np.minimum(1, 80 / n)  # the kernel dies away from y = s
        ys = s + side * stretch * (nodes + 1) / 2
        source = 2 * n * (1 - cos(n) * exp(ys)) / (n * n + ys * ys)
        low, high = np.minimum(ys, s), np.maximum(ys, s)
        green = exp(n * (low - high)) * (1 - exp(-2 * n * low)) * (1 + exp(2 * n * (high - 1))) / (1 + exp(-2 * n))
        centre += np.sum(sin(n / 2) * green / (2 * n) * source * weights * stretch / 2)
    assert solution.report.converged
    assert abs(solution(0.5, s) - centre) < solution.report.error < 1e-10


def test_a_kink_in_the_data_is_not_differentiated_away():
    constraints = [*dirichlet(w, 0)[:3], w.at(y=1) == 0.5 - abs(x - 0.5)]
    with pytest.warns(toc.TensorTocWarning, match="not resolved"):
        solution = toc.solve(laplacian(w) == 0, constraints, degree=120, tol=1e-8)
    n = np.arange(1, 60, 2)
    assert solution(0.5, 0.5) == pytest.approx(np.sum(2 / (n * pi) ** 2 / np.cosh(n * pi / 2)), abs=5e-3)


def test_a_given_degree_that_resolves_nothing_or_may_hide_a_conflict_warns():
    with pytest.warns(toc.TensorTocWarning, match="not resolved"):
        toc.solve(u.d(x, 2) + 200**2 * u == 0, dirichlet(u, sin(200 * x)), degree=30)
    with pytest.warns(toc.TensorTocWarning, match="Too many"):
        toc.solve(heat, [*cooling, w.at(y=1) == 0], degree=12)


def test_a_start_near_a_pole_of_the_equation_is_not_taken_for_a_solution():
    c = 1 + x * x
    assert error(toc.solve(u.d(x, 2) + np.log(u) == 2 + np.log(c), neumann(u, c)), c) < 1e-13


def test_conflicting_data_raises_or_is_blended():
    constraints = [*dirichlet(w, 0)[:3], w.at(y=1) == 1]
    with pytest.raises(toc.ConstraintConflict):
        toc.solve(laplacian(w) == 0, constraints)
    solution = toc.solve(laplacian(w) == 0, constraints, on_conflict="blend", blend_width=0.1, tol=1e-3)
    assert solution(0.5, 0.5) == pytest.approx(0.25, abs=1e-3)


@pytest.mark.parametrize(
    ("equation", "constraints", "exact"),
    [
        (u.d(x) == 22 * u, [u.at(x=0) == 1], exp(22 * x)),
        (u.d(x, 2) == 17**2 * u, [u.at(x=0) == 1, u.d(x).at(x=0) == -17], exp(-17 * x)),
    ],
)
def test_lost_digits_are_reported(equation, constraints, exact):
    with pytest.warns(toc.TensorTocWarning, match="ill-conditioned"):
        solution = toc.solve(equation, constraints)
    assert error(solution, exact) < 10 * solution.report.error


def test_pieces_keep_the_digits_of_a_tiny_start():
    solution = toc.solve(u.d(x) == 40 * u * (1 - u), [u.at(x=0) == 1e-9])
    assert error(solution, 1 / (1 + (1e9 - 1) * exp(-40 * x))) < solution.report.error < 1e-13


@pytest.mark.parametrize(
    ("kind", "message", "changes"),
    [
        (TypeError, "equation", {"equations": True}),
        (toc.TensorTocError, "at least one", {"equations": []}),
        (toc.ConstraintError, "not an equation", {"equations": u.d(x, 2)}),
        (toc.ConstraintError, "several unknowns", {"equations": u.d(x, 2) == v}),
        (toc.TensorTocError, "depends on y", {"equations": u.d(x, 2) == y}),
        (toc.TensorTocError, "not finite", {"equations": u.d(x, 2) == np.log(x - 0.5)}),
        (toc.TensorTocError, "not finite", {"equations": u.d(x, 2) == np.inf}),
        (toc.ConstraintError, "outside the box", {"equations": u.d(x, 2) == u.integral(x, 0, 3)}),
        (toc.ConstraintError, "outside the box", {"constraints": [u.at(x=0) == 0, u.at(x=2) ** 3 == 1]}),
        (toc.ConstraintError, "No equation speaks of v", {"unknowns": [u, v]}),
        (TypeError, "whole number", {"degree": 2.5}),
        (toc.TensorTocError, "at least 2", {"degree": 1}),
        (toc.TensorTocError, "one for each of", {"degree": (8, 8)}),
        (toc.TensorTocError, "one for each of", {"degree": {}}),
        (toc.LimitError, "limits", {"degree": 10**6}),
        (toc.TensorTocError, "tol", {"tol": 0}),
        (toc.TensorTocError, "one entry for each", {"guess": [0, 1]}),
        (toc.TensorTocError, "guess for u", {"guess": y}),
        (toc.TensorTocError, "guess for u", {"guess": np.sqrt(x - 0.5)}),
        (toc.TensorTocError, "guess for u", {"guess": np.inf}),
        (toc.TensorTocError, "on_conflict", {"on_conflict": "ignore"}),
        (TypeError, "progress", {"progress": "yes"}),
    ],
)
def test_bad_arguments(kind, message, changes):
    with pytest.raises(kind, match=message):
        toc.solve(**{"equations": u.d(x, 2) == 1, "constraints": dirichlet(u, 0)} | changes)

"""Constrained expressions: what is accepted, and what each refusal says."""

import math

import numpy as np
import pytest

import tensortoc as toc

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
u, w = toc.unknown(x, y), toc.unknown(x, y, z, name="w")
LINE = np.linspace(0, 1, 41)


def test_a_conflict_names_both_constraints_the_place_and_the_values():
    message = r"u\(x=0\) and u\(y=1\) disagree where they meet: 70 against 10 at x=0, y=1\.\n.*blend"
    with pytest.raises(toc.ConstraintConflict, match=message):
        toc.ConstrainedExpression([u.at(x=0) == 70, u.at(y=1) == 10])


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_conflicts_are_judged_relative_to_the_data(scale):
    toc.ConstrainedExpression([u.at(x=1) == 0, u.at(y=0) == scale * np.sin(np.pi * x)])
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.at(x=1) == 0, u.at(y=0) == scale * (np.sin(np.pi * x) + 1e-9)])


@pytest.mark.parametrize(
    "constraints",
    [
        [u.at(x=0) == y**2, u.d(y).at(y=1) == 1],
        [w.at(x=0) == 0, w.at(y=0) == np.maximum(0.01 - abs(z - 0.3), 0)],
        [w.at(x=0) == 0, w.at(y=0) == z * (1 - z)],
    ],
)
def test_conflicts_in_slopes_and_inside_an_edge(constraints):
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression(constraints)


@pytest.mark.parametrize(
    ("constraints", "message"),
    [
        ([u.at(x=0) == 0, u.at(x=0) == 1], r"u\(x=0\) is constrained twice"),
        ([u.at(x=0) == 0, u.at(x=1) == 0, u.at(x=0) == u.at(x=1)], r"dependent.*u\(x=0\), u\(x=1\)"),
        ([u.at(x=0) == 0, u.at(x=1) == 0, u.d(x).integral(x) == 0], "dependent"),
        ([u.at(x=0) == x * y], "its data depends on x"),
        ([u.at(x=0) == z], "z, which is not an axis of u"),
        ([u.at(x=2) == 0], "outside the box"),
        ([u.at(x=0) == np.nan], "not finite"),
        ([u.at(x=0) == np.log(y), u.at(y=0) == 0], "not finite"),
        ([u.at(x=0) == np.sqrt(y), u.d(y).at(y=0) == 0], r"no finite derivative, where u\(x=0\) meets"),
        ([u == 0], "removes no axis"),
        ([u.at(x=0) <= 1], "not an equation"),
        ([u.at(x=0) == u.at(x=0)], "says nothing"),
        ([x == 0], "unknown"),
        ([], "unknown"),
    ],
)
def test_bad_constraints(constraints, message):
    with pytest.raises(toc.ConstraintError, match=message):
        toc.ConstrainedExpression(constraints)


@pytest.mark.parametrize(
    ("support", "message"),
    [
        ({"x": [1, x]}, r"\[1, x\], cannot meet u.d\(x\)\(x=0\), u.d\(x\)\(x=1\)"),
        ({"x": [x, 2 * x]}, "cannot meet"),
        ({"x": [x, np.cos(np.pi * x)]}, "cannot meet"),
        ({"x": [x]}, "has 1 functions, but the axis has 2"),
        ({"x": [x, y]}, "x alone"),
        ({"x": [x, np.sqrt(x)]}, "not finite"),
        ({"t": [x]}, "t is not one of"),
    ],
)
def test_bad_support(support, message):
    with pytest.raises(toc.ConstraintError, match=message):
        toc.ConstrainedExpression([u.d(x).at(x=0) == 0, u.d(x).at(x=1) == 0], support=support)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (np.log(x), r"not finite on u\(x=0\)"),
        (np.sin(x) / x, r"not finite on u\(x=0\)"),
        (x / (x + y), r"not finite on u\(x=0\) and u.d\(y\)\(y=0\)"),
        (x * np.sqrt(y), r"no finite derivative, on u.d\(y\)\(y=0\)"),
        (np.inf, "not finite"),
        (z, "axes"),
        (u, "unknown"),
    ],
)
def test_bad_free_function(g, message):
    with pytest.raises(toc.ConstraintError, match=message):
        toc.ConstrainedExpression([u.at(x=0) == 0, u.d(y).at(y=0) == 0])(g)


def test_free_functions_as_callables():
    ce = toc.ConstrainedExpression([u.at(x=0) == y])
    for g in (lambda a, b: np.exp(a) * b, np.vectorize(lambda a, b: math.exp(a) * b)):
        np.testing.assert_allclose(ce(g)(LINE, 0.5), 0.5 * np.exp(LINE), rtol=1e-15)
    assert ce(g=3)(0.7, 0.2) == ce()(0.7, 0.2) == 0.2


def test_check_measures_each_constraint():
    ce = toc.ConstrainedExpression([u.at(x=0) == 0, u.d(y).at(y=1) == 0, u.at(x=1) == 0])
    np.testing.assert_allclose(ce.check(x * y**2), [0, 2, 1])
    assert np.isnan(ce.check(np.sqrt(x - y - 2))).all()


def test_two_dozen_constraints_far_from_the_origin():
    (t,) = toc.axes(t=(1e6, 1e6 + 1))
    v = toc.unknown(t)
    places = 1e6 + (1 + np.cos(np.linspace(0, np.pi, 12))) / 2
    c = np.sin(3 * (t - 1e6))
    f = toc.ConstrainedExpression([(v - c).d(t, k).at(t=p) == 0 for p in places for k in (0, 1)])()
    np.testing.assert_allclose(f(1e6 + LINE), np.sin(3 * (1e6 + LINE - 1e6)), atol=1e-13)


def test_twenty_separable_axes():
    axes = toc.axes(**{f"x{k}": (0, 1) for k in range(20)})
    gap = toc.unknown(*axes) - math.prod(1 + a * a / 9 for a in axes) - sum(axes)
    ce = toc.ConstrainedExpression([gap.at(**{a.name: end}) == 0 for a in axes for end in (0, 1)])
    g = 1
    for a in axes:
        g = g * 2 * a * np.exp(a)
    p = np.random.default_rng(0).uniform(0.3, 0.7, (50, 20))
    c = np.prod(1 + p * p / 9, axis=1) + p.sum(axis=1)
    expected = c - np.prod((p * p - p) / 9, axis=1) + np.prod(2 * p * (np.exp(p) - np.e), axis=1)
    np.testing.assert_allclose(ce(g)(p), expected, rtol=1e-14)


@pytest.mark.parametrize("order", [0, 1])
def test_a_boundary_layer_as_support(order):
    constraints = [u.d(x, order).at(x=0) == 0, u.at(x=1) == 1]
    f = toc.ConstrainedExpression(constraints, support={"x": [1, np.exp(-x / 1e-5)]})(x * y)
    np.testing.assert_allclose([f.d(x, order)(0, 0.5), f(1, 0.5)], [0, 1], atol=1e-15)


def test_huge_data_does_not_hide_a_conflict_with_small_data():
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.at(x=0) == np.exp(30 * y) - 1, u.at(y=0) == 1])


def test_many_orders_at_one_place():
    ce = toc.ConstrainedExpression([u.d(x, k).at(x=0) == 1 for k in range(21)])
    np.testing.assert_allclose(ce()(LINE, 0), np.exp(LINE), rtol=1e-15)
    assert max(ce.check(ce(np.sin(x + y)))) < 1e-14


def test_a_jump_between_an_integral_and_a_slope():
    with pytest.raises(toc.ConstraintError, match="jumps"):
        toc.ConstrainedExpression([u.integral(x) == 0, u.d(y).at(y=0.5) == 0])(np.where(x < y, 1, 0))


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ([], TypeError, "0 given"),
        ("ab", TypeError, "function to check"),
        (z, toc.ConstraintError, "function to check has the axes"),
        (u, toc.ConstraintError, "function to check"),
    ],
)
def test_what_cannot_be_checked(given, error, message):
    with pytest.raises(error, match=message):
        toc.ConstrainedExpression([u.at(x=0) == y]).check(given)


@pytest.mark.parametrize("width", [1e-150, 1e150])
def test_scales_that_would_underflow_are_refused(width):
    (t,) = toc.axes(t=(0, width))
    v = toc.unknown(y, t)
    with pytest.raises(toc.ConstraintError, match="width of axis t"):
        toc.ConstrainedExpression([v.d(t, 2).at(t=0) == 0, v.integral(t).integral(y) == 1])

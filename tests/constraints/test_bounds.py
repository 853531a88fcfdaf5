"""Bounds hold together with the equalities, for every free function."""

import pickle

import numpy as np
import pytest
import scipy.integrate
from numpy.testing import assert_allclose

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(-1, 2))
u, line, v = toc.unknown(x, y), toc.unknown(x), toc.unknown(x, name="v")
XS, YS = np.linspace(0, 1, 201), np.linspace(-1, 2, 151)
WAVE = np.sin(2 * np.pi * x)
INSIDE = 0.5 + 0.2 * WAVE * np.cos(y)
ON_X = [
    lambda f: [f.at(x=0), f.at(x=1)],
    lambda f: [f.at(x=0.3)],
    lambda f: [f.at(x=0), f.d(x).at(x=0), f.at(x=1), f.d(x, 2).at(x=1)],
    lambda f: [f.at(x=0) - f.at(x=1), f.d(x).at(x=0) - f.d(x).at(x=1)],
    lambda f: [],
    lambda f: [(f.d(x) - 2 * f).at(x=0), f.d(x).at(x=1)],
    lambda f: [f.at(x=0.3, y=0.5), f.at(x=0.7, y=0.1)],
]
ON_Y = [
    lambda f: [f.at(y=-1), f.at(y=2)],
    lambda f: [f.d(y).at(y=-1), f.at(y=2)],
    lambda f: [(f.d(y) + 2 * f).at(y=2)],
    lambda f: [f.d(y).at(y=-1), f.d(y).at(y=2)],
    lambda f: [],
]
BOUNDS = [(0, 1), (0.1, None), (None, 2), (0.1 * WAVE, 1 + 0.1 * y * y)]


def bounds(f, lo, hi):
    return [f >= lo] * (lo is not None) if hi is None else [f <= hi] + ([] if lo is None else [f >= lo])


@pytest.mark.parametrize("on_y", range(len(ON_Y)))
@pytest.mark.parametrize("on_x", range(len(ON_X)))
def test_drawn_free_functions_break_nothing(on_x, on_y):
    rng = np.random.default_rng([on_x, on_y])

    def probes(f):
        return ON_X[on_x](f) + ON_Y[on_y](f)

    for lo, hi in BOUNDS:
        ce = toc.ConstrainedExpression([own == 0 for own in probes(u - INSIDE)] + bounds(u, lo, hi))
        for size in (0.02, 3):
            f = ce(INSIDE + toc.chebyshev(size * rng.normal(size=(4, 4)), x, y))
            assert all(own.grid(XS, YS).all() for own in bounds(f, lo, hi))
            for own in probes(f - INSIDE):
                assert_allclose(own.grid(*(XS if axis is x else YS for axis in own.axes)), 0, atol=1e-9)


SPANNING = {
    "a total": lambda f: [f.integral(x).integral(y)],
    "a weighted integral and walls": lambda f: [(x * f).integral(x), f.at(x=0), f.at(y=-1), f.d(y).at(y=2)],
    "a point and walls": lambda f: [f.at(x=0.3, y=0.5), f.at(x=0), f.at(x=1)],
    "a slope at a point": lambda f: [f.d(x).at(x=0.3, y=0.5), f.at(y=2)],
    "tied values": lambda f: [f.at(x=0) - 2 * f.at(x=1), f.at(y=-1)],
}


@pytest.mark.parametrize("name", SPANNING)
@pytest.mark.parametrize(("lo", "hi"), [(0, 1), (0.1, None)])
def test_one_condition_may_span_the_box(name, lo, hi):
    ce = toc.ConstrainedExpression([own == 0 for own in SPANNING[name](u - INSIDE)] + bounds(u, lo, hi))
    for sign in (1, -1):
        f = ce(toc.chebyshev(sign * np.random.default_rng(0).normal(size=(3, 3)), x, y))
        assert all(own.grid(XS[::10], YS[::10]).all() for own in bounds(f, lo, hi))
        for own in SPANNING[name](f - INSIDE):
            assert_allclose(own.grid(*(XS[::10] if axis is x else YS[::10] for axis in own.axes)), 0, atol=1e-9)


def test_a_density():
    f = toc.ConstrainedExpression([line >= 0, line.integral(x) == 1, line.at(x=0) == 0])(5 * np.sin(9 * x))
    assert f(XS).min() == 0
    assert scipy.integrate.quad(f, 0, 1, limit=200)[0] == pytest.approx(1, abs=1e-8)


def test_a_value_may_lie_on_a_bound():
    ce = toc.ConstrainedExpression([line.at(x=0) == 0, line.at(x=1) == 1, line >= 0, line <= 1])
    for g in (0, -30 * np.sin(9 * x), 1e9 * x * (1 - x)):
        values = pickle.loads(pickle.dumps(ce))(g)(XS)
        assert (values[0], values[-1], values.min(), values.max()) == (0, 1, 0, 1)
    assert ce.check(2 * x - 0.5) == [0.5, 0.5, 0.5, 0.5]
    assert ce.check(ce(x**2)) == [0, 0, 0, 0]


@pytest.mark.parametrize("seed", range(20))
def test_slopes_hold_where_a_value_lies_on_a_bound(seed):
    g = toc.chebyshev(np.random.default_rng(seed).normal(size=4), x)
    f = toc.ConstrainedExpression(
        [line.at(x=0) == 0, line.d(x).at(x=0) == 1, line.at(x=1) == 2, line.d(x).at(x=1) == 3, line >= 0, line <= 2]
    )(g)
    assert_allclose(f.d(x)([0, 1]), [1, 3], rtol=1e-12)
    assert 0 <= f(0) < f(1) <= 2
    beam = toc.ConstrainedExpression([line.at(x=0) == 0, line.d(x, 2).at(x=0) == 0, line >= 0])(g)
    assert beam.d(x, 2)(1e-7) == pytest.approx(0, abs=1e-4)


def test_curvature_holds_far_beyond_the_bounds():
    ce = toc.ConstrainedExpression(
        [line.d(x, 2).at(x=1) == 1, line.d(x).at(x=1) == 1, line.at(x=0.4) == 0.5, line >= 0, line <= 1]
    )
    assert ce(100 * np.cos(5 * x)).d(x, 2)(1) == pytest.approx(1, rel=1e-6)


def test_a_distant_bound_changes_little():
    assert toc.ConstrainedExpression([line.at(x=0) == 1, line >= 0, line <= 1e6])(1)(0.5) == pytest.approx(1, rel=0.05)
    assert toc.ConstrainedExpression([line.d(x).at(x=0) == 1e-3, line >= 0, line <= 1e9])(1).d(x)(0) == pytest.approx(
        1e-3
    )
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([line.at(x=0) == -1e-3, line >= 0, line <= 1e12])


def test_an_integral_that_leaves_little_room():
    f = toc.ConstrainedExpression([line.integral(x) == 0.003, line.at(x=0) == 1, line >= 0])(x)
    assert float(f.integral(x)) == pytest.approx(0.003)


def test_the_free_function_still_acts_beyond_a_bound():
    ce = toc.ConstrainedExpression([line >= 0, line <= 1])
    assert (np.diff([ce(own)(0.5) for own in np.linspace(-50, 50, 21)]) > 0).all()


def test_one_unknown_of_several_is_bounded():
    ce = toc.ConstrainedExpression([line.at(x=0) == 1, v.at(x=0) == -1, line >= 0], unknowns=[v, line])
    free, bounded = ce(-9 * x, -9 * x)
    assert free(1) == -10
    assert 0 < bounded(1) < 0.01


@pytest.mark.parametrize(
    ("constraints", "words"),
    [
        ([line.at(x=0) == -1, line >= 0], "x=0 breaks the bound u >= 0"),
        ([u.at(x=1) == y, u <= 1.9], r"x=1 breaks .* y=1\.9"),
        ([line >= x, line <= 0.5], "cross"),
        ([line.at(x=0) == 0, line.d(x).at(x=0) == -1, line >= 0], "slope"),
        ([line.at(x=0) == 0, line.d(x).at(x=0) == 0, line.d(x, 2).at(x=0) == -1, line >= 0], "derivative"),
        ([line.d(x).at(x=0) == 3, line >= -x, line <= x], "no room"),
        ([line.at(x=0) + line.at(x=1) == -1, line >= 0], None),
        ([line.integral(x) == 2, line <= 1], None),
        ([u.at(x=0.5, y=0) == 2, u <= 1], r"x=0\.5, y=0 breaks"),
    ],
)
def test_equalities_that_break_a_bound_conflict(constraints, words):
    with pytest.raises(toc.ConstraintConflict, match=words):
        toc.ConstrainedExpression(constraints)


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: toc.solve(line.d(x) == 1, [line.at(x=0) == 0, line >= 0]), "do not take bounds"),
        (
            lambda: toc.solve(line.d(x) == 1, toc.ConstrainedExpression([line.at(x=0) == 0, line >= 0])),
            "do not take bounds",
        ),
        (lambda: toc.eigs(line.d(x) == toc.unknown() * line, [line <= 1]), "do not take bounds"),
        (
            lambda: toc.ConstrainedExpression([line.integral(x) == 1, (x * line).integral(x) == 0.5, line >= 0]),
            "more than one",
        ),
        (lambda: toc.ConstrainedExpression([line > 0]), "not a bound"),
        (lambda: toc.ConstrainedExpression([line.d(x) >= 0]), "not a bound"),
        (lambda: toc.ConstrainedExpression([line >= y]), "other axes"),
        (lambda: toc.ConstrainedExpression([line >= np.log(x)]), "not finite"),
        (lambda: toc.ConstrainedExpression([line >= 0]).project(x), "linear"),
        (lambda: toc.fit(toc.ConstrainedExpression([line >= 0]), XS, XS), "linear"),
        (lambda: toc.ConstrainedExpression([(line + v).at(x=0) == 1, v >= 0], unknowns=[line, v]), "another unknown"),
    ],
)
def test_refusals(use, words):
    with pytest.raises(toc.ConstraintError, match=words):
        use()

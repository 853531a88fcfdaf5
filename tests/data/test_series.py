"""Series and tables as fields."""

import mpmath
import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre
from numpy.testing import assert_allclose
from scipy.interpolate import CubicSpline

import tensortoc as toc

x, y = toc.axes(x=(-1, 2), y=(0, 1))
u = toc.unknown(x, y)
X, Y = np.random.default_rng(0).uniform((-1, 0), (2, 1), (200, 2)).T
C = np.random.default_rng(1).standard_normal((6, 5))
SERIES = [toc.chebyshev, toc.legendre, toc.fourier]


@pytest.mark.parametrize(
    ("make", "value", "derivative"),
    [(toc.chebyshev, chebyshev.chebval2d, chebyshev.chebder), (toc.legendre, legendre.legval2d, legendre.legder)],
)
def test_polynomial_series_follow_numpy(make, value, derivative):
    f, mapped = make(C, x, y), ((2 * X - 1) / 3, 2 * Y - 1)
    assert_allclose(f(X, Y), value(*mapped, C), atol=1e-13)
    assert_allclose(f.d(x, 2)(X, Y), value(*mapped, derivative(C, 2, 2 / 3)), atol=1e-12)


def test_legendre_of_high_degree():
    (t,) = toc.axes(t=(-1, 1))
    places = [-1, -0.5, 0.125, 0.75, 1]
    exact = [float(mpmath.legendre(600, place)) for place in places]
    assert_allclose(toc.legendre(np.eye(601)[600], t)(places), exact, atol=1e-14, rtol=0)


def test_fourier_order():
    a, b = 2 * np.pi * (X + 1) / 3, 2 * np.pi * Y
    along = [np.array([1 + 0 * t, np.cos(t), np.sin(t), np.cos(2 * t), np.sin(2 * t), np.cos(3 * t)]) for t in (a, b)]
    assert_allclose(toc.fourier(C, x, y)(X, Y), np.einsum("ij,in,jn->n", C, along[0], along[1][:5]), atol=1e-13)


@pytest.mark.parametrize("make", SERIES)
def test_dimensions_follow_the_axes_as_given(make):
    swapped = make(C.T, y, x)
    assert swapped.axes == (x, y)
    assert_allclose(swapped(X, Y), make(C, x, y)(X, Y), atol=1e-13)


@pytest.mark.parametrize("make", SERIES)
def test_bad_series(make):
    for arguments, error, text in [
        ((C, x), toc.TensorTocError, r"shape \(6, 5\)"),
        (([], x), toc.TensorTocError, "non-empty"),
        (([1, np.nan], x), toc.TensorTocError, r"entry \[1\] is NaN"),
        ((["1"], x), TypeError, "text"),
        ((C, x, x), toc.TensorTocError, "twice"),
        ((C, (x, y)), TypeError, "Unpack"),
        ((C,), TypeError, "needs its axes"),
    ]:
        with pytest.raises(error, match=text):
            make(*arguments)


UNEVEN = np.array([0, 0.05, 0.2, 0.27, 0.5, 0.58, 0.8, 0.93, 1])


@pytest.mark.parametrize("nodes", [UNEVEN, UNEVEN[::-1], np.roll(UNEVEN, 3)], ids=["rising", "falling", "unsorted"])
def test_table_is_the_cubic_spline(nodes):
    f, spline = toc.sampled(np.sin(4 * nodes), (y, nodes)), CubicSpline(UNEVEN, np.sin(4 * UNEVEN))
    for order in range(3):
        assert_allclose(f.d(y, order)(Y), spline(Y, order), atol=1e-11)
    assert float(f.integral(y)) == pytest.approx(spline.integrate(0, 1), abs=1e-15)


def test_table_reproduces_polynomials_in_any_order_of_axes():
    exact, xs = (x**3 - x) * (1 + 2 * y) + y, np.linspace(2, -1, 6)
    table = exact.grid(xs, UNEVEN)
    for f in toc.sampled(table, (x, xs), (y, UNEVEN)), toc.sampled(table.T, (y, UNEVEN), (x, xs), degree=(1, 3)):
        assert_allclose(f(X, Y), exact(X, Y), atol=1e-13)


def test_table_is_copied():
    table = UNEVEN.copy()
    f = toc.sampled(table, (y, UNEVEN), degree=1)
    table[:] = 0
    assert f(0.5) == pytest.approx(0.5)


def test_bad_tables():
    nodes = np.linspace(0, 1, 5)
    for values, given, options, text in [
        ([0, 1, np.nan, 3, 4], nodes, {}, r"values.*entry \[2\] is NaN"),
        (nodes, [0, 0.5, np.nan, 0.7, 1], {}, "nodes of y must be finite"),
        (nodes, [0, 0.5, 0.5, 0.7, 1], {}, "0.5 is repeated"),
        (nodes[:4], nodes, {}, r"shape \(4,\)"),
        ([0, 1], [0, 1], {}, "Pass degree=1"),
        ([], [], {}, "has 0"),
        (nodes, nodes / 2, {}, r"cover \[0, 0.5\]"),
        (nodes, nodes, {"degree": 0}, "at least 1"),
        (nodes, nodes, {"accuracy": -1}, "negative"),
    ]:
        with pytest.raises(toc.TensorTocError, match=text):
            toc.sampled(values, (y, given), **options)
    with pytest.raises(TypeError, match="pair"):
        toc.sampled(nodes, y, nodes)
    with pytest.raises(toc.TensorTocError, match="transposed"):
        toc.sampled(np.ones((9, 5)), (x, 3 * nodes - 1), (y, UNEVEN))
    assert toc.sampled(nodes, (y, nodes / 2), extrapolate=True)(1.0) == pytest.approx(2)


EXACT = np.exp(x / 2) * np.sin(3 * y + 0.4)
PROBES = {
    "value": lambda f: f.at(y=1),
    "inner value": lambda f: f.at(y=0.37),
    "slope": lambda f: f.d(y).at(y=0),
    "curvature": lambda f: f.d(y, 2).at(y=1),
    "Robin": lambda f: (f.d(y) + 2 * f).at(y=1),
    "integral": lambda f: f.integral(y),
}
NODES = {
    "five": np.linspace(0, 1, 5),
    "even": np.linspace(0, 1, 12),
    "uneven": UNEVEN,
    "graded": np.linspace(0, 1, 15) ** 3,
    "cell centres": (np.arange(10) + 0.5) / 10,
    "fine": np.linspace(0, 1, 3000),
}


@pytest.mark.parametrize("degree", [1, 3])
@pytest.mark.parametrize("nodes", NODES)
def test_consistent_table_agrees_with_exact_data(nodes, degree):
    table = toc.sampled(EXACT(0, NODES[nodes]), (y, NODES[nodes]), degree=degree)
    for probe in PROBES.values():
        f = toc.ConstrainedExpression([u.at(x=0) == table, probe(u) == probe(EXACT)])(x * y)
        assert_allclose(f(0, Y), table(Y), atol=1e-12)


@pytest.mark.parametrize(("probe", "gap"), [("value", 3e-3), ("inner value", 3e-3), ("slope", 0.2), ("integral", 3e-3)])
def test_real_mismatch_with_a_coarse_table_is_caught(probe, gap):
    table = toc.sampled(EXACT(0, NODES["even"]), (y, NODES["even"]))
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.at(x=0) == table, PROBES[probe](u) == PROBES[probe](EXACT) + gap])


def test_accuracy_of_a_table_can_be_stated():
    def declare(gap, **options):
        table = toc.sampled(EXACT(0, NODES["fine"]), (y, NODES["fine"]), **options)
        return toc.ConstrainedExpression([u.at(x=0) == table, u.at(y=1) == EXACT.at(y=1) + gap])

    with pytest.raises(toc.ConstraintConflict):
        declare(1e-9)
    ce = declare(1e-3, accuracy=1e-3)
    assert max(ce.check(ce())) == pytest.approx(1e-3)


@pytest.mark.parametrize("gap", [1e-16, 1e-300, 5e-324])
def test_a_spline_that_rounding_takes_off_its_values_is_refused(gap):
    place = 0.3 if gap > 1e-20 else 0
    with pytest.raises(toc.TensorTocError, match="nearly coincide"):
        toc.sampled([1, 2, 3, 4, 5], (y, [place, place + gap, 0.1, 0.6, 1]))


def test_degrees_of_a_table_by_name():
    lines = np.linspace(-1, 2, 4), np.linspace(0, 1, 2)
    f = toc.sampled(np.outer(lines[0] ** 3, lines[1]), (x, lines[0]), (y, lines[1]), degree={y: 1})
    assert_allclose(f(X, Y), X**3 * Y, atol=1e-14)

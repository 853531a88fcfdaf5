"""Fields: their axes, NumPy's functions on them, derivatives and restrictions."""

import copy
import math

import mpmath
import numpy as np
import pytest
import scipy.special

import tensortoc as toc

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
X, Y = np.random.default_rng(0).uniform(0.1, 0.9, (2, 40))

FORMULAS = {
    "operators": lambda a, b: -a + (+b) * 2 / (1 + a) ** 1.5 - abs(a - b) + 2**b + a % 0.3 + 1 % b + b // 0.2,
    "numpy scalars": lambda a, b: np.float32(2) * a + np.int64(3) / b + np.array(0.5) ** a,
    "conditions": lambda a, b: np.where((a > 0.5) & ~(b <= 0.3) | (a >= b) ^ (b < 0.7), a, b) + (np.float64(2) == a),
    "sum of conditions": lambda a, b: ((a > 0.3) + (b > 0.3)) * 1.0,
    "select": lambda a, b: np.select([a < 0.3, b < 0.6], [a, 2.0], default=b),
    "clip": lambda a, b: np.clip(a, 0.3, b) + np.clip(b, None, 0.5),
    "like": lambda a, b: np.zeros_like(a) + np.ones_like(b) + np.full_like(a, 2.5),
    "round": lambda a, b: np.round(a, 1) + np.round(100 * b, -1) + np.trunc(-3 * a),
    "aliases": lambda a, b: np.square(a) + np.reciprocal(b) + np.fabs(a) + np.float_power(a, b) + np.remainder(a, b),
    "angles": lambda a, b: np.deg2rad(a) + np.degrees(b) + np.sinc(3 * a),
    "tests": lambda a, b: 1.0 * np.isfinite(a) + np.isnan(b) + np.isinf(a) + np.signbit(a - b),
    "logic": lambda a, b: 1.0 * np.logical_xor(a > 0.5, b > 0.5) + np.logical_not(a > b),
    "extremes": lambda a, b: np.fmax(a, b * np.nan) + np.fmin(a, b) + np.heaviside(a - b, 0.5),
    "logaddexp": lambda a, b: np.logaddexp(1000 * a, b) + np.logaddexp2(a, b),
    "polyval": lambda a, b: np.polyval([1, -2, 3], a) * b,
    "polynomials": lambda a, b: np.polynomial.Polynomial([1, 2, 3])(a) + np.polynomial.Legendre([1, 2, 3], (0, 4))(b),
    "booleans": lambda a, b: 1.0 * ((a > 0.3) * (b > 0.3) + np.maximum(a > 0.6, b > 0.6) + False) + ((a > b) + True),
    "boolean choices": lambda a, b: 1.0 * (np.where(a > b, True, b > 0.5) + abs(a > 0.5)) + (np.True_ ^ (a > 0.5)),
    "piecewise": lambda a, b: (
        np.piecewise(a, [a < 0.6, a < 0.3], [np.exp, 2, lambda t: t**2]) * np.piecewise(b, b > 0.5, [3])
    ),
    "interp": lambda a, b: np.interp(a * b, [0.1, 0.2, 0.6], [1, 3, 2]) + np.interp(b, [0.3, 0.7], [1, 2], 5, right=7),
    "not finite": lambda a, b: (
        np.nan_to_num(np.select([a < 0.3, b < 0.5], [np.nan, -np.inf], a), nan=2, neginf=5)
        + np.isposinf(np.where(a < b, np.inf, -np.inf))
    ),
    "isclose": lambda a, b: 1.0 * np.isclose(a, b, 0.2, 0.1) + np.isclose(a * np.nan, np.nan, equal_nan=True),
    "parts": lambda a, b: np.modf(-7 * a)[0] + 2 * np.modf(7 * b)[1] + np.ldexp(a, 3) + divmod(2, b)[1],
    "out=None": lambda a, b: np.clip(a, 0.3, 0.6, out=None) + np.round(b, 1, out=None),
    "scipy": lambda a, b: scipy.special.erf(a) + scipy.special.expit(2000 * (b - 0.5)),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_numpy_function_becomes_a_field(name):
    f = FORMULAS[name](x, y)
    assert f.axes == (x, y)
    np.testing.assert_allclose(f(X, Y), FORMULAS[name](X, Y), rtol=1e-14)


@pytest.mark.parametrize(
    "use",
    [np.sum, np.sort, np.spacing, math.sin, bool, lambda f: f + np.ones(3), lambda f: f + "1",
     lambda f: f < 1j, lambda f: f ^ 2, lambda f: np.sin(f, out=np.ones(1)), lambda f: f.d("x"), lambda f: f.d(x, 1.5),
     lambda f: f.d(2 * x), lambda f: f.at(x=y), lambda f: f.at(), lambda f: max(f, 0), lambda f: f == "text",
     lambda f: f != "text", lambda f: (f > 0) & f < 1, lambda f: ~f, lambda f: 1 | f, lambda f: np.round(f, 1.5),
     lambda f: np.interp(f, [0, 1], [0, 1], period=1), lambda f: f.d(x, np.array(1.5)),
     lambda f: toc.evaluate({f, x}, 0, 0), lambda f: toc.unknown(x).at(x=0) == np.sin],
)  # fmt: skip
def test_what_a_field_cannot_do_is_a_type_error(use):
    with pytest.raises(TypeError):
        use(x * y)


@pytest.mark.parametrize("kind", ["Polynomial", "Chebyshev", "Legendre", "Laguerre", "Hermite", "HermiteE"])
def test_a_fitted_polynomial_takes_a_field(kind):
    fitted = getattr(np.polynomial, kind).fit(X, np.sin(X), 3)
    np.testing.assert_allclose(fitted(x * y).d(y)(X, Y), X * fitted.deriv()(X * Y), rtol=1e-12)


@pytest.mark.parametrize(
    "use",
    [lambda f: np.asarray(f, float), lambda f: np.array([f, x]), lambda f: np.asarray(f) * 2,
     lambda f: np.asarray(f).astype(float), lambda f: np.where(np.asarray(f), 1, 2), lambda f: x(f),
     lambda f: x([0.5, f]), lambda f: toc.sampled(f, (x, [0, 1])),
     lambda f: toc.chebyshev([f, 1], x), lambda f: x.grid(f), lambda f: np.interp(x, [0, 1], f)],
)  # fmt: skip
@pytest.mark.parametrize("f", [x * y, (x * y).at(x=1, y=1)], ids=["formula", "no axes"])
def test_a_field_is_not_data(use, f):
    with pytest.raises(TypeError, match="is a field, not an array"):
        use(f)


@pytest.mark.parametrize("convert", [np.asarray, np.asanyarray])
@pytest.mark.parametrize("use", [float, bool, np.sin, np.sum, np.any, lambda a: a + 1, lambda a: a == 0])
def test_a_converted_field_gives_no_number(convert, use):
    with pytest.raises(TypeError):
        use(convert(x * y))


def test_truth_value_says_what_to_write():
    with pytest.raises(TypeError, match=r"np\.where"):
        bool(x == y)


def test_axes_are_in_declared_order_and_survive_simplification():
    assert (z * x).axes == (x, z)
    assert (0 * y + x - x).d(x).axes == (x, y)
    assert (x * y * z).at(y=0).axes == (x, z)
    assert (x * y).integral(x).axes == (y,)
    assert y in (x * y).axes
    assert z not in (x * y).axes
    (t,) = toc.axes(t=(0, 2))
    assert (t * z).axes == (z, t)
    assert copy.deepcopy(x) is x


def test_an_axis_declared_again_is_the_same_axis():
    (again,) = toc.axes(x=(0, 1))
    assert (y * again).axes == (x, y)
    assert float((x * again).d(x).at(x=3)) == 6


@pytest.mark.parametrize(
    ("declare", "error", "message"),
    [
        (lambda: toc.axes(), TypeError, "at least one"),
        (lambda: toc.axes(x=1), TypeError, "pair"),
        (lambda: toc.axes(x=(0, "1")), TypeError, "real number"),
        (lambda: toc.axes(x=(1, 1)), toc.TensorTocError, "lo < hi"),
        (lambda: toc.axes(x=(0, np.inf)), toc.TensorTocError, "finite"),
        (lambda: toc.unknown(y, x), toc.TensorTocError, r"order .*\(x, y\)"),
        (lambda: toc.unknown(x, x), toc.TensorTocError, "twice"),
        (lambda: toc.unknown((x,)), TypeError, "Unpack"),
        (lambda: x + toc.axes(x=(0, 2))[0], toc.TensorTocError, "Two different axes are named x"),
        (lambda: x * y + sum(toc.axes(y=(0, 1), x=(0, 1))), toc.TensorTocError, "different orders"),
        (lambda: x + toc.axes(y=(0, 1), x=(0, 1))[0], toc.TensorTocError, "different orders"),
        (lambda: toc.axes(x=b"ab"), TypeError, "pair"),
        (lambda: toc.unknown(x, name="\ud800"), toc.TensorTocError, "Unicode"),
        (lambda: np.interp(x, [0, 1, 0.5], [1, 2, 3]), toc.TensorTocError, "rising"),
        (lambda: x.at(w=0), toc.TensorTocError, "no axis w"),
        (lambda: x.at(x=np.nan), toc.TensorTocError, "finite"),
        (lambda: x.d(x, -1), toc.TensorTocError, "at least 0"),
        (lambda: toc.unknown(x)(0.5), toc.TensorTocError, "u is unknown"),
    ],
)
def test_bad_declarations(declare, error, message):
    with pytest.raises(error, match=message):
        declare()


@pytest.mark.parametrize("order", [1, 2, 7, 20])
def test_high_derivatives(order):
    with mpmath.workdps(50):
        expected = float(mpmath.diff(lambda s: mpmath.exp(mpmath.sin(s)) / (2 + s), 0, order))
    assert float((np.exp(np.sin(x)) / (2 + x)).d(x, order).at(x=0)) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("f", "expected"),
    [(np.sinc(x).d(x, 2), -np.pi**2 / 3), (np.logaddexp(x, 0).d(x), 0.5), ((x**2).d(x, 3), 0), ((x**0).d(x), 0),
     ((x**2.5).d(x, 2), 0), (scipy.special.expit(x).d(x), 0.25)],
)  # fmt: skip
def test_derivatives_at_zero(f, expected):
    assert f(0.0) == pytest.approx(expected, rel=1e-15)
    assert float(f.at(x=0)) == pytest.approx(expected, rel=1e-15)


def test_a_restriction_takes_no_limit():
    assert np.isnan((x * (y / x)).at(x=0)(0.5))


def test_reprs():
    u = toc.unknown(x, y, name="T")
    assert repr(np.sin(2 * x) ** 2 - y / (1 + x)) == "sin(2*x)**2 - y/(1 + x)"
    assert repr(u.d(y, 2).at(y=1) == x) == "T.d(y, 2)(y=1) == x"
    ce = toc.ConstrainedExpression([u.at(x=0) == y, u.at(x=1) == 0])
    assert repr(ce) == "ConstrainedExpression of T(x, y):\n    T(x=0) == y\n    T(x=1) == 0"
    assert repr(ce.switching(x)) == "[1 - x, x]"
    assert len(repr(sum(np.sin(k * x) for k in range(1000)))) < 1000


def test_show_config(capsys):
    toc.show_config()
    assert toc.show_config(mode="dicts")["kernels"] in capsys.readouterr().out


@pytest.mark.parametrize(
    ("f", "point", "expected"),
    [
        ((x**y).d(x).d(y), (0.5, 0.0), 2),
        ((x**y).d(x, 2).d(y), (0.5, 1.0), 2),
        (np.cos(abs(x)).d(x, 2), (0.0,), -1),
        (np.sqrt(np.maximum(x, 0) * (2 + x)).d(x), (-0.5,), 0),
        (np.sqrt(1 - np.clip(2 * x, -1, 1) ** 2).d(x, 2), (0.9,), 0),
        ((1 / (1 + np.exp(-1000 * x))).d(x, 2), (-0.9,), 0),
        ((1 / np.cosh(1000 * x)).d(x), (0.9,), 0),
        (np.arctan2(x - y, -1).integral(x).d(y), (0.3,), np.arctan(0.7) + np.arctan(0.3) - 2 * np.pi),
        ((x + 1e4 > y + 1e4).integral(x).d(y), (0.3,), -1),
    ],
)
def test_derivatives_at_awkward_points(f, point, expected):
    assert f(*point) == pytest.approx(expected, rel=1e-12)


def test_float32_keeps_its_own_rounding_and_range():
    one = np.ones(1, np.float32)
    np.testing.assert_allclose(np.exp((x - 1.7e9) - 30)(1.7e9 * one), np.exp(-30), rtol=1e-6)
    np.testing.assert_allclose(((1e-10 * x) ** 4 * 1e40)(one / 2), 1 / 16, rtol=1e-6)
    assert ((x <= 0.1) * (1 + y)).grid(one / 10, np.float32([0, 1])).tolist() == [[1, 2]]


def test_nested_integrals_have_a_limit():
    f, expected = 0, 0.0
    for _ in range(200):
        f, expected = np.sin(x + f).integral(x), np.cos(expected) - np.cos(1 + expected)
    assert float(f) == pytest.approx(expected, rel=1e-14)
    with pytest.raises(toc.LimitError, match="nested"):
        np.sin(x + f).integral(x)


def test_a_users_ufunc_is_not_taken_for_numpys_of_the_same_name():
    class Compiled:  # dispatches as Numba's ufuncs do
        __name__ = "square"

    with pytest.raises(TypeError, match="square is not available"):
        x.__array_ufunc__(Compiled(), "__call__", x)


def test_interp_has_exact_slopes_and_integrals():
    f = np.interp(2 * x, [0.5, 1, 1.5], [1, 3, 2])
    assert f.d(x)([0.1, 0.3, 0.6, 0.9]).tolist() == [0, 8, -4, 0]
    assert float(f.integral(x)) == pytest.approx(1.875, rel=1e-14)


def test_a_restricted_condition_is_a_condition():
    assert ((x > y).at(x=0.5) & (y > 0.2))([0.1, 0.3, 0.6]).tolist() == [0, 1, 0]


def test_axes_compare_as_axes_in_slices_and_counts():
    axes = (x * y * z).axes
    assert (z in axes[:2], y in axes[::-1], axes.count(z)) == (False, True, 1)


def test_a_number_formats_as_one():
    assert f"{(x / 3).at(x=1):.3f} {x}" == "0.333 x"


def test_powers_of_two_at_the_ends_of_their_range():
    assert np.ldexp(x, 1100)([0, 2.0**-1000]).tolist() == [0, 2.0**100]
    assert np.ldexp(x, 4000)([0, 5e-324]).tolist() == [0, np.inf]
    assert np.logaddexp2(x, 0)(-750.0) == pytest.approx(2.0**-750 / math.log(2), rel=1e-15, abs=0)

"""f.integral against closed forms: kinks, jumps, singularities, noise and divergence."""

import numpy as np
import pytest
from numpy import pi
from numpy.testing import assert_allclose
from scipy.special import beta, erf, j0, sici

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
Y = np.r_[1e-4, 0.25, 0.5, 0.9999, np.random.default_rng(0).random(300)]


def total(f):
    for axis in f.axes:
        f = f.integral(axis)
    return float(f)


@pytest.mark.parametrize(
    ("f", "exact"),
    [
        (x**40 * y, 1 / 82),
        (np.sin(1000 * x), (1 - np.cos(1000)) / 1000),
        (np.exp(-1e8 * (x - 0.37) ** 2), np.sqrt(pi) * 1e-4),
        (abs(x - 0.3), 0.29),
        (abs(np.sin(100 * pi * x)), 2 / pi),
        (x < 1 / 3, 1 / 3),
        (abs(x - 0.4) < 1e-5, 2e-5),
        (np.floor(10 * x), 4.5),
        (np.mod(7.3 * x, 1), 3.545 / 7.3),
        (np.sqrt(1 - x * x), pi / 4),
        (1 / np.sqrt(x), 2),
        (np.log(abs(x - 0.3)), 0.3 * np.log(0.3) + 0.7 * np.log(0.7) - 1),
        (toc.external(lambda a: np.abs(a - 0.3) + (a < 0.7), x), 0.99),
        (abs(x - y), 1 / 3),
        (x * x + y * y < 1, pi / 4),
    ],
    ids=lambda value: repr(value)[:30] if isinstance(value, toc.Field) else "",
)
def test_closed_forms(f, exact):
    assert total(f) == pytest.approx(exact, abs=4e-15, rel=0)


def test_limits():
    assert float(np.exp(x).integral(x, 1, 0.5)) == pytest.approx(np.exp(0.5) - np.e, abs=1e-15)
    assert_allclose(y.integral(x, 0.25, 1)(Y), 0.75 * Y)


def test_product_of_tables():
    nodes, v = np.linspace(0, 1, 500), np.random.default_rng(0).random(500)
    table = toc.sampled(v, (x, nodes), degree=1)
    assert total(table * table) == pytest.approx(np.mean(v[1:] ** 2 + v[1:] * v[:-1] + v[:-1] ** 2) / 3, abs=1e-14)


@pytest.mark.parametrize(
    ("f", "derivatives"),
    [
        (x < y, [Y, 1, 0]),
        (abs(x - y), [(Y**2 + (1 - Y) ** 2) / 2, 2 * Y - 1, 2]),
        (np.maximum(x, y), [(1 + Y**2) / 2, Y, 1]),
        (np.where(x < y * y, np.exp(x), 0), [np.expm1(Y**2), 2 * Y * np.exp(Y**2), (2 + 4 * Y**2) * np.exp(Y**2)]),
        (toc.external(np.less, x, y), [Y]),
    ],
    ids=["jump", "kink", "maximum", "curved jump", "black box"],
)
def test_moving_jumps_and_their_derivatives(f, derivatives):
    for order, exact in enumerate(derivatives):
        assert_allclose(f.integral(x).d(y, order)(Y), exact, atol=1e-13, rtol=0)


def test_a_jump_that_cannot_be_followed_is_refused():
    with pytest.raises(toc.TensorTocError, match="cannot be differentiated"):
        np.floor(x + y).integral(x).d(y)


@pytest.mark.parametrize("exact", [np.exp(x), np.exp(x * y)], ids=repr)
def test_error_norm_of_a_converged_answer(exact):
    assert 0 <= total((toc.approximate(exact) - exact) ** 2) < 1e-28


@pytest.mark.parametrize("f", [1 / x, x**-2, 1 / (1 - x), 1 / (x - 0.5), 1 / (x - 0.3) ** 2], ids=repr)
def test_divergence_is_an_error(f):
    with pytest.raises(toc.ConvergenceError, match="along x"):
        total(f)


@pytest.mark.parametrize(
    ("body", "exact"),
    [
        (np.exp(-(((x - y) / 1e-4) ** 2)), lambda s: 1e-4 * np.sqrt(np.pi) + 0 * s),
        (1 / np.cosh((x - y) / 1e-4) ** 2, lambda s: 2e-4 + 0 * s),
        (np.exp(-1e6 * x * y), lambda s: 1e-6 / s),
        (np.tanh(1e4 * x * y), lambda s: 1 - np.log(2) / (1e4 * s)),
    ],
)
def test_narrow_peaks_and_layers(body, exact):
    places = np.linspace(0.1, 0.9, 41)
    np.testing.assert_allclose(body.integral(x)(places), exact(places), rtol=1e-11)


def test_a_black_box_far_from_the_origin_does_not_chase_the_rounding_of_its_argument():
    (t,) = toc.axes(t=(1e6, 1e6 + 1))
    sizes = []

    def box(t, y):
        sizes.append(np.size(t))
        return np.exp((t - 1e6) * y)

    f = toc.external(box, t, y).integral(t)
    assert f(0.5) == pytest.approx(2 * np.expm1(0.5), rel=1e-9)  # t itself is rounded to 1e-10
    assert sum(sizes) < 2000


@pytest.mark.parametrize(
    ("body", "lo", "hi", "exact"),
    [
        (lambda t: 1 / np.sqrt(1 - t), 0, 1, 2),
        (lambda t: np.log(1 - t), 0, 1, -1),
        (lambda t: t**-0.9, 0, 1, 10),
        (lambda t: (1 - t) ** -0.999, 0, 1, 1 / (1 - 0.999)),
        (lambda t: np.log(1 - t) ** 2 * (1 - t) ** -0.875, 0, 1, 1024),
        (lambda t: (1 - t * t) ** -0.5, -1, 1, pi),
        (lambda t: np.cos(3 * t) / np.sqrt(1 - t**2), -1, 1, pi * j0(3)),
        (lambda t: 1 / np.sqrt(3 * t - t * t - 2), 1, 2, pi),
        (lambda t: 1 / np.sqrt(2 - t * t), 0, np.sqrt(2), pi / 2),
        (lambda t: 1 / np.sqrt(t - 1e6), 1e6, 1e6 + 1, 2),
        (lambda t: np.log(t - 1e9), 1e9, 1e9 + 1, -1),
        (lambda t: np.log(1e12 - t), 1e12 - 1, 1e12, -1),
        (lambda t: 1 / np.sqrt(1e-30 - t), 0, 1e-30, 2e-15),
        (lambda t: np.sqrt(np.tan(t)), 0, pi / 2, pi / np.sqrt(2)),
        (lambda t: np.log(np.sin(pi * t)), 0, 1, -np.log(2)),
        (lambda t: (1 - np.cos(t)) ** -0.25, 0, pi, 2**-0.25 * beta(0.25, 0.5)),
        (lambda t: 1 / np.sqrt(-np.log(t)), 0, 1, np.sqrt(pi)),
        (lambda t: np.exp(t) / np.sqrt(np.exp(1) - np.exp(t)), 0, 1, 2 * np.sqrt(np.e - 1)),
        (lambda t: np.sinh(t) / np.sqrt(np.cosh(1) - np.cosh(t)), 0, 1, 2 * np.sqrt(np.cosh(1) - 1)),
        (lambda t: np.cosh(t) ** -2 / np.sqrt(np.tanh(1) - np.tanh(t)), 0, 1, 2 * np.sqrt(np.tanh(1))),
        (lambda t: t / np.hypot(t, 3) / np.sqrt(5 - np.hypot(t, 3)), 0, 4, np.sqrt(8)),
        (lambda t: 1 / np.sqrt(1 / t - 1), 0, 1, pi / 2),
        (lambda t: np.log1p(-t) / np.sqrt(1 - t), 0, 1, -4),
        (lambda t: t * np.arctanh(t) / np.sqrt(1 - t * t), 0, 1, pi / 2),
        (lambda t: 1 / np.arccos(t), 0, 1, sici(pi / 2)[0]),
        (lambda t: 1 / np.sqrt(1 - abs(t)), -1, 1, 4),
        (lambda t: 1 / np.sqrt(1 - np.maximum(t, 0.75)), 0, 1, 2.5),
        (lambda t: np.where((t > 0.36) & (t < 1), 1 / np.sqrt(1 - t), 0), 0, 1, 1.6),
        (lambda t: toc.external(np.exp, t) / np.sqrt(1 - t), 0, 1, np.e * np.sqrt(pi) * erf(1)),
        (lambda t: toc.external(lambda a: a**-0.5, t), 0, 1, 2),
        (lambda t: (t + 1e-60) ** -0.99, 0, 1, (1 - 1e-60 ** (1 - 0.99)) / (1 - 0.99)),
    ],
)
def test_singular_ends(body, lo, hi, exact):
    (t,) = toc.axes(t=(lo, hi))
    assert float(body(t).integral(t)) == pytest.approx(exact, rel=1e-14, abs=0)
    assert float(body(t).integral(t, hi, lo)) == pytest.approx(-exact, rel=1e-14, abs=0)


@pytest.mark.parametrize("seed", range(20))
def test_powers_at_both_ends_of_any_range(seed):
    rng = np.random.default_rng(seed)
    lo, (p, q) = rng.normal() * 10 ** rng.uniform(-3, 9), rng.uniform(-0.98, 0, 2)
    hi = lo + 10 ** rng.uniform(-2, 3)
    exact = (hi - lo) ** (p + q + 1) * beta(p + 1, q + 1)
    assert float(((x - lo) ** p * (hi - x) ** q).integral(x, lo, hi)) == pytest.approx(exact, rel=1e-14, abs=0)


def test_singular_ends_that_depend_on_another_axis():
    s = np.linspace(0, 0.9, 19)
    power = ((1 - x) ** -y).integral(x)
    assert_allclose([power(s), power.d(y)(s)], [1 / (1 - s), (1 - s) ** -2], rtol=1e-14)
    assert_allclose((1 / np.sqrt(1 + y - x * (1 + y))).integral(x)(s), 2 / np.sqrt(1 + s), rtol=1e-14)
    assert_allclose((1 / np.sqrt(1 - x * y)).integral(x)([0.75, 1]), [4 / 3, 2], rtol=1e-14)
    assert total(np.sqrt((1 + x) / (1 - y * y))) == pytest.approx(pi * (np.sqrt(8) - 1) / 3, rel=1e-14)
    with pytest.raises(toc.ConvergenceError, match=r"at y=1\..*toward x=1"):
        power([0.5, 1])


def test_a_singular_weight_in_a_constraint():
    u = toc.unknown(x)
    f = toc.ConstrainedExpression([(u / np.sqrt(1 - x)).integral(x) == 1])(x)
    assert f(0.0) == pytest.approx((1 - 4 / 3) / 2, abs=1e-15)


@pytest.mark.parametrize(
    "f",
    [
        x**-1.1,
        (1 - x) ** -1.0001,
        (1 - x) ** -30,
        np.tan(pi * x / 2),
        np.where(x < 1, 1 / (1 - x), 0),
        1 + 1e-12 / (1 - x),
        x**-0.5 + 1e-40 / x,
        1 / x - 1 / (1 - x),
        1 / (x * np.log(x / 2)),
        np.sin(np.log(1 - x)) / (1 - x),
    ],
    ids=repr,
)
def test_divergence_at_an_end_is_never_a_number(f):
    with pytest.raises(toc.ConvergenceError):
        total(f)


@pytest.mark.parametrize("lo", [1e6, 1e12, 1e15])
def test_divergence_far_from_the_origin(lo):
    (t,) = toc.axes(t=(lo, lo + 1))
    for f in (1 / (t - lo), 1 / (lo + 1 - t)):
        with pytest.raises(toc.ConvergenceError, match="stop the range short"):
            total(f)


@pytest.mark.parametrize(
    "f",
    [
        toc.external(lambda a: (1 - a) ** -0.5, x),
        (1 - toc.chebyshev([0, 1], x)) ** -0.5,
        np.mod(x + 1, 1) / np.sqrt(1 - x),
        np.ceil(3 - x) / np.sqrt(1 - x),
        1 / (x * np.log(x / 2) ** 2),
    ],
    ids=["black box", "series", "mod", "ceil", "logarithmic"],
)
def test_singular_ends_that_would_lose_digits_are_refused(f):
    with pytest.raises(toc.ConvergenceError, match="to rounding"):
        total(f)

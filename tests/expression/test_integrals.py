"""f.integral against closed forms: kinks, jumps, singularities, noise and divergence."""

import numpy as np
import pytest
from numpy import pi
from numpy.testing import assert_allclose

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

"""The core's Gauss rules and Chebyshev transforms, which fits, networks, approximations and the solver share."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.fft import dctn

from tensortoc import _core

EPS = np.finfo(float).eps


def test_gauss_rules_integrate_every_polynomial_that_they_should():
    for count in range(1, 70):
        nodes, weights = _core.gauss_rule(count)
        assert_array_equal(nodes, -nodes[::-1])
        moments = weights @ np.polynomial.legendre.legvander(nodes, 2 * count - 1)
        assert_allclose(moments, 2 * np.eye(2 * count)[0], rtol=0, atol=10 * EPS)


@pytest.mark.parametrize("count", [7, 200, 4001])
def test_gauss_rules_are_right_to_rounding(count):
    nodes, weights = _core.gauss_rule(count)
    assert (np.diff(nodes) > 0).all()
    with mpmath.workdps(40):
        for i in (0, 1, count // 3):
            t = mpmath.mpf(nodes[i])
            for _ in range(3):
                before, value = 1, t
                for n in range(1, count):
                    before, value = value, ((2 * n + 1) * t * value - n * before) / (n + 1)
                slope = count * (before - t * value) / (1 - t * t)
                t -= value / slope
            assert abs(nodes[i] - t) <= EPS / 2
            assert abs(weights[i] * (1 - t * t) * slope**2 / 2 - 1) <= 2 * EPS


@pytest.mark.parametrize("shape", [*((n,) for n in range(1, 70)), (4096,), (16381,), (3, 134, 5), (34, 1, 61 * 6)])
def test_chebyshev_transforms_are_cosine_transforms(shape):
    values, every = np.random.default_rng(0).uniform(-1, 1, shape), range(len(shape))
    expected = dctn(values, 2, norm="forward")
    for k in every:
        np.moveaxis(expected, k, 0)[1:] *= 2
    assert_allclose(_core.chebyshev_coefficients(values, every), expected, rtol=0, atol=8 * EPS * abs(expected).max())
    expected = dctn(values, 3) / values.size
    assert_allclose(_core.chebyshev_weights(values, every), expected, rtol=0, atol=8 * EPS * abs(expected).max())
    assert not _core.chebyshev_coefficients(np.full(shape, 0.1), every).flat[1:].any()


def test_values_at_the_nodes_give_back_a_series():
    coefficients = np.random.default_rng(1).uniform(-1, 1, 9)
    values = np.polynomial.Chebyshev(coefficients, (2, 5))(_core.chebyshev_nodes(2, 5, 9))
    assert_allclose(_core.chebyshev_coefficients(values, [0]), coefficients, rtol=0, atol=1e-14)

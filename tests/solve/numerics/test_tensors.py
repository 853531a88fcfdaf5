"""Matrices along one dimension against einsum, and measures of size against closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tensortoc import _core
from tensortoc._solve.numerics import tensors


@pytest.mark.parametrize("axis", range(3))
def test_a_matrix_and_its_windows_act_along_one_dimension(axis):
    rng = np.random.default_rng(axis)
    tensor, first, weights = rng.normal(size=(6, 6, 6)), rng.integers(0, 4, 5), rng.normal(size=(5, 3))
    matrix = np.array([np.pad(row, (start, 3 - start)) for start, row in zip(first, weights, strict=True)])
    expected = np.einsum(["pi,ijk->pjk", "pj,ijk->ipk", "pk,ijk->ijp"][axis], matrix, tensor.T)
    for own in (matrix, _core.Windows(first, weights)):
        assert_allclose(tensors.along(own, tensor.T, axis), expected, atol=1e-14)


@pytest.mark.parametrize("order", [(0, 1, 2), (2, 0, 1), (0, 1), (1,), ()], ids=str)
def test_transforms_that_share_a_memo(order):
    rng = np.random.default_rng(0)
    tensor, memo = rng.normal(size=(3, 4, 5)), {}
    choices = [[rng.normal(size=(n + 2, n)) for _ in range(2)] for n in tensor.shape]
    for picks in np.ndindex(2, 2, 2):
        full = [choices[k][picks[k]] if k in order else np.eye(n) for k, n in enumerate(tensor.shape)]
        found = tensors.transformed(tensor, [(k, full[k]) for k in order], memo)
        assert_allclose(found, np.einsum("pi,qj,rk,ijk->pqr", *full, tensor), atol=1e-13)


@pytest.mark.parametrize("scale", [0.0, 1e-300, 1e-160, 1.0, 1e200])
def test_sizes_over_the_whole_range(scale):
    values = scale * np.array([[3.0], [-4.0]])
    found = [size(values) for size in (tensors.length, tensors.largest, tensors.typical)]
    assert_allclose(found, scale * np.array([5, 4, 3.5]), rtol=1e-15)


def test_sizes_do_not_hide_nan():
    for size in (tensors.length, tensors.largest, tensors.typical):
        assert np.isnan(size(np.array([1.0, np.nan, 2.0])))


def test_the_tail_leaves_out_rounding_and_the_constant():
    coefficients = 0.5 ** np.arange(24.0)[np.newaxis]
    assert tensors.tail(coefficients, 1, 2.0) == 7 * 0.5**23 / 2
    assert tensors.tail(coefficients, 1, 1e12) == tensors.tail(coefficients, 0, 1.0) == 0


def test_shapes():
    assert_array_equal(tensors.resized(np.array([[1, 2, 3]]), (2, 2)), [[1, 2], [0, 0]])
    assert_array_equal(tensors.joined([np.array([[1, 2], [3, 4]]).T, np.array([5])]), [1, 3, 2, 4, 5])
    assert tensors.oriented(np.ones(4), 1, 3).shape == (1, 4, 1)


def test_generic_values_reach_every_mode():
    values = tensors.generic_values((12, 9), 0)
    assert np.abs(np.fft.fft2(values)).min() > 1e-2
    assert 0.5 < values.mean() < 2
    assert not np.allclose(values, tensors.generic_values((12, 9), 1))

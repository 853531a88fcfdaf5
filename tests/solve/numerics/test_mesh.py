"""Points on graded pieces, against SciPy's rules and NumPy's Chebyshev series."""

import numpy as np
import pytest
from numpy.polynomial import Chebyshev
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import roots_jacobi, roots_legendre

from tensortoc._solve.numerics.mesh import Points, dense, interpolation_on, onto_nodes, reference_points, with_breaks

GRADED = np.r_[0, 0.1 ** np.arange(9.0, -1, -3)]


@pytest.mark.parametrize("count", [2, 5, 24])
def test_reference_points(count):
    radau = np.append(roots_jacobi(count - 1, 1, 0)[0], 1)
    assert_allclose(reference_points("gauss", count), roots_legendre(count)[0], atol=1e-15)
    assert_allclose(reference_points("lobatto", count), np.polynomial.chebyshev.chebpts2(count), atol=1e-15)
    assert_allclose(reference_points("upper", count), radau, atol=1e-14)
    assert_allclose(reference_points("lower", count), -radau[::-1], atol=1e-14)


def test_breaks_that_add_nothing_are_left_out():
    added = [0.7, -1, 0, 1, 2, 0.5 + 1e-16, 0.2, 0.2 + 1e-16, 0.7, 1 - 1e-16, np.nan]
    assert_array_equal(with_breaks(np.array([0, 0.5, 1]), added), [0, 0.2, 0.5, 0.7, 1])
    assert_array_equal(with_breaks(GRADED, []), GRADED)


@pytest.mark.parametrize("order", range(4))
def test_derivatives_on_graded_pieces(order):
    rng = np.random.default_rng(order)
    coefficients = rng.normal(size=(4, 7))
    series = [Chebyshev(own, GRADED[k : k + 2]).deriv(order) for k, own in enumerate(coefficients)]
    regular = Points.on_each(GRADED, "lobatto", 5)
    for points in (regular, Points.at(GRADED, 1e-10 ** rng.random(30)), *Points.beside_joints(GRADED)):
        expected = [series[k](place) for k, place in zip(points.pieces, points.places, strict=True)]
        matrix = points.matrix(7, order)
        assert_allclose(dense(matrix, 28) @ coefficients.ravel(), expected, rtol=1e-11)
        assert_allclose(matrix.along(coefficients.ravel(), 0), expected, rtol=1e-11)


def test_a_point_on_a_break_is_evaluated_on_its_own_side():
    before, after = Points.beside_joints(GRADED)
    assert (before.points() < GRADED[1:-1]).all()
    assert (after.points() > GRADED[1:-1]).all()
    assert_allclose([before.points(), after.points()], [GRADED[1:-1]] * 2, rtol=0, atol=1e-14)
    assert_array_equal(Points.at(GRADED, GRADED).pieces, [0, 1, 2, 3, 3])


def test_interpolation_on_each_piece():
    values = np.exp(Points.on_each(GRADED, "gauss", 14).places)
    for k, own in enumerate(interpolation_on(4, 14).along(values, 0).reshape(4, 14)):
        places, found = Chebyshev(own, GRADED[k : k + 2]).linspace(9)
        assert_allclose(found, np.exp(places), rtol=1e-14)


def test_a_steep_slope_far_from_zero_moves_to_finer_pieces_with_no_noise():
    breaks = 0.3 + np.array([0, 2.0**-33])
    halves = 0.3 + np.array([0, 2.0**-34, 2.0**-33])
    values = onto_nodes(breaks, 3, halves, 4).along(np.array([0.0, 1.0, 0.0]), 0)
    nodes = np.polynomial.legendre.leggauss(4)[0]
    np.testing.assert_allclose(values, np.concatenate([nodes - 1, nodes + 1]) / 2, rtol=0, atol=1e-15)

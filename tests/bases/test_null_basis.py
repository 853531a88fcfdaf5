"""The solver's constrained basis, against NumPy's Chebyshev series and closed forms."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

from tensortoc._solve.numerics.polynomials import NullBasis

EPS = np.finfo(float).eps


def rows_of(conditions, size):
    return np.array([chebyshev.chebval(place, chebyshev.chebder(np.eye(size), order)) for place, order in conditions])


@pytest.mark.parametrize("size", [12, 300])
@pytest.mark.parametrize(
    ("conditions", "pivots"),
    [
        ([(-1, 0), (1, 0)], [0, 1]),
        ([(-1, 1), (1, 1)], [1, 2]),
        ([(0.3, 0), (1, 2)], [0, 2]),
        ([(-1, 0), (-1, 1), (1, 2), (1, 3)], [0, 1, 2, 3]),
    ],
)
def test_columns_are_orthonormal_nested_and_null(conditions, pivots, size):
    rows = rows_of(conditions, size)
    basis = NullBasis(rows, pivots)
    columns, count = basis.columns, len(pivots)
    np.testing.assert_allclose(columns.T @ columns, np.eye(size - count), atol=20 * EPS, rtol=0)
    assert (np.abs(rows @ columns) <= 20 * EPS * (np.abs(rows) @ np.abs(columns))).all()
    np.testing.assert_array_equal(columns[:9, : 9 - count], NullBasis(rows[:, :9], pivots).columns)
    assert not columns[9:, : 9 - count].any()
    for order in "CF":
        matrix = np.random.default_rng(0).standard_normal((37, size)).copy(order)
        np.testing.assert_allclose(basis.after(matrix), matrix @ columns, atol=100 * EPS, rtol=0)


def test_a_constant_that_meets_the_rows_is_exactly_one():
    columns = NullBasis(rows_of([(-1, 1), (1, 1)], 8), [1, 2]).columns
    np.testing.assert_array_equal(columns[:, 0], np.eye(8)[0])


def test_a_nearly_constant_column_keeps_its_small_entries():
    slope, value = rows_of([(1, 1), (1, 0)], 8)
    columns = NullBasis(np.array([slope + 1e-20 * value]), [1]).columns
    np.testing.assert_allclose(columns[:2, 0], [1, -1e-20], rtol=EPS)

"""Labels decide which coordinate is which, wherever points are taken."""

import numpy as np
import pandas as pd
import xarray as xr

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))


def test_a_row_of_a_data_frame():
    frame = pd.DataFrame({"y": [1.0, 2.0], "x": [5.0, 7.0]})
    assert frame.apply(x - y, axis=1).tolist() == [4, 5]
    assert (2 * x)(frame["y"]).tolist() == [2, 4]


def test_tensor_and_vectors():
    ce = toc.ConstrainedExpression([toc.unknown(x, y).d(x).at(x=0) == y])
    points = xr.DataArray([[0.25, 0.5]], {"axis": ["y", "x"]}, ("point", "axis"))
    np.testing.assert_array_equal(ce.tensor(points), [[[0], [0.25]]])
    np.testing.assert_array_equal(ce.vectors(points)[0], [[1, 0.5]])


def test_named_tuples_of_a_data_frame():
    frame = pd.DataFrame({"y": [1.0, 2.0], "x": [5.0, 7.0]})
    assert [(x - y)(row) for row in frame.itertuples(index=False)] == [4, 5]


def test_a_default_index_goes_by_position_beside_labels_of_another_kind():
    assert (x - y)(pd.Series([3, 4], [7, 9]), pd.Series([1, 1])).tolist() == [2, 3]
    assert (x - y)(pd.Series([3, 4], [0.0, 0.5]), pd.Series([1, 1])).tolist() == [2, 3]
    assert (x - y)(pd.Series([3, 4]), pd.Series([1])).tolist() == [2, 3]


def test_named_dimensions_of_tables_and_coefficients():
    table = pd.DataFrame([[0, 1], [2, 3]], pd.Index([0, 1], name="y"), pd.Index([0, 1], name="x"))
    assert toc.sampled(table, (x, [0, 1]), (y, [0, 1]), degree=1)(1, 0) == 1
    assert toc.chebyshev(xr.DataArray([[0, 1]], dims=("y", "x")), x, y)(1, 0) == 1
    assert toc.sampled(table[::-1], (x, [0, 1]), (y, [0, 1]), degree=1)(1, 0) == 1
    assert toc.sampled(table.rename_axis(columns="east"), (x, [0, 1]), (y, [0, 1]), degree=1)(1, 0) == 1


def test_a_reduced_data_array_is_a_number():
    line = xr.DataArray([2.0, 5.0])
    (t,) = toc.axes(t=(line.min(), line.max()))
    assert (t.lo, t.hi, float((t * line.max()).at(t=line[0]))) == (2, 5, 10)

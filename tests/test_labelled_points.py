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

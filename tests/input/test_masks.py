"""Masked arrays, netCDF variables and pandas' NA, wherever data are taken."""

import tracemalloc
import warnings

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc

with warnings.catch_warnings():
    warnings.simplefilter("ignore", RuntimeWarning)  # wheels warn of the NumPy that they were built against
    import netCDF4

x, y = toc.axes(x=(0, 1), y=(0, 1))
ce = toc.ConstrainedExpression([toc.unknown(x, y).at(x=0) == y])
f = y + 2 * x * y
POINTS = np.random.default_rng(0).random((30, 2))
VALUES = POINTS[:, 1] * (1 + 2 * POINTS[:, 0])
NODES = np.linspace(0, 1, 4)


@pytest.fixture
def dataset(tmp_path):
    with netCDF4.Dataset(tmp_path / "data.nc", "w") as opened:
        yield opened


@pytest.fixture(params=["masked", "list", "lists", "netCDF", "netCDF slice", "nullable", "objects", "Dask"])
def hold(request, dataset):
    def holder(data, gap=None):
        array = np.ma.array(data, mask=False, copy=True)
        if gap is not None:
            array[gap] = 1e30
            array[gap] = np.ma.masked
        if request.param.startswith("netCDF"):
            name = f"v{len(dataset.variables)}"
            for length in array.shape:
                if f"n{length}" not in dataset.dimensions:
                    dataset.createDimension(f"n{length}", length)
            variable = dataset.createVariable(name, "f8", [f"n{n}" for n in array.shape])
            variable[:] = array
            return variable if request.param == "netCDF" else variable[:]
        return {
            "masked": lambda: array,
            "list": lambda: list(array),
            "lists": lambda: [list(row) if row.ndim else row for row in array],
            "nullable": lambda: pd.array(array.filled(np.nan), "Float64") if array.ndim == 1 else array,
            "objects": lambda: np.where(array.mask, pd.NA, array.data),
            "Dask": lambda: da.from_array(array, 7, asarray=False),
        }[request.param]()

    return holder


USES = {
    "table": (NODES[:, None] * NODES[:3], lambda a: toc.sampled(a, (x, NODES), (y, [0, 0.5, 1]), degree=1)(POINTS)),
    "nodes": (NODES, lambda a: toc.sampled(NODES**2, (x, a))(0.3)),
    "series": (NODES, lambda a: toc.legendre(a, x)(0.3)),
    "interp": (NODES, lambda a: np.interp(x, NODES, a)(0.3)),
    "grid": (NODES, lambda a: f.grid(a, NODES)),
    "tensor": (POINTS, ce.tensor),
    "design matrix": (POINTS, lambda a: ce.design_matrix(a, 2)),
    "contract": (POINTS, lambda a: toc.contract(a, [POINTS])),
}


@pytest.mark.parametrize("use", USES)
def test_nothing_masked_is_an_array_and_a_gap_is_refused_by_its_place(hold, use):
    data, run = USES[use]
    assert_array_equal(run(hold(data)), run(data), strict=True)
    with pytest.raises(toc.TensorTocError, match=r"entry \[2(, 1)?\] is masked"):
        run(hold(data, (2, 1)[: data.ndim]))


def test_calls(hold):
    assert_allclose(f(hold(POINTS)), VALUES)
    expected = np.where(np.arange(30) == 2, np.nan, VALUES)
    for found in f(hold(POINTS, (2, 1))), toc.evaluate([x, f], hold(POINTS[:, 0], 2), POINTS[:, 1])[1]:
        assert_allclose(np.ma.filled(found.compute() if isinstance(found, da.Array) else found, np.nan), expected)


def test_a_masked_result():
    column = np.ma.array([[0.5], [1e30]], np.float32, mask=[[0], [1]])
    found = toc.external(lambda a, b: np.exp(a) * 0 + b, x, y)(column, np.float32([1, 2]))
    assert (found.tolist(), found.dtype) == ([[1, 2], [None, None]], np.float32)
    assert f(np.ma.masked, 1) is f(pd.NA, 1) is np.ma.masked
    out = np.ma.zeros((2, 1), np.float32)
    assert f(column, 1, out=out) is out
    assert out.tolist() == [[2], [None]]
    assert f(np.float32([[0], [1]]), 1, out=out).tolist() == [[1], [3]]
    frame = pd.DataFrame({"x": [1, None], "y": [1, 1]}, dtype="Int64")
    assert_array_equal(f(frame), np.array([3, np.nan]), strict=True)


def test_a_fit_leaves_out_what_is_masked(hold):
    noisy, weights = VALUES + np.sin(np.arange(30)), 1 + POINTS[:, 0]
    found = toc.fit(ce, hold(POINTS, (0, 1)), hold(noisy, 1), 2, hold(weights, 2))
    assert found.report.points == 27
    assert_allclose(found(POINTS), toc.fit(ce, POINTS[3:], noisy[3:], 2, weights[3:])(POINTS), atol=1e-13)
    found = toc.fit(ce, {"x": hold(POINTS[:, 0], 5), "y": POINTS[:, 1]}, hold(VALUES, 1), 2)
    assert found.report.points == 28
    assert_allclose(found(POINTS), VALUES, atol=1e-13)


def test_a_masked_memory_map_streams(tmp_path):
    np.save(tmp_path / "points.npy", np.tile(POINTS, (100_000, 1)).astype(np.float16))
    points = np.load(tmp_path / "points.npy", mmap_mode="r")
    values = np.ma.masked_greater(points[:, 1], 0.8, copy=False)
    points, count = np.ma.array(points), values.count()
    toc.fit(ce, POINTS, VALUES, 1)
    tracemalloc.start()
    try:
        found = toc.fit(ce, points, values, 1)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 4 * len(points)
    assert found.report.points == count
    assert_allclose(found(POINTS), POINTS[:, 1], atol=1e-9)


def test_single_numbers(dataset):
    variable = dataset.createVariable("scale", "f8")
    with pytest.raises(toc.TensorTocError, match="masked"):
        x.at(x=variable)
    variable[...] = 2
    for two in np.ma.array(2.0), variable, variable[...]:
        assert toc.axes(t=(0, two))[0].hi == float(x.at(x=two)) == (x * two)(1) == x(two) == 2


def test_the_dimensions_of_netcdf_variables(dataset):
    for name, nodes in ("lat", NODES[::-1]), ("lon", NODES):
        dataset.createDimension(name, 4)
        dataset.createVariable(name, "f4", name)[:] = nodes
    dataset.createVariable("v", "f8", ("lat", "lon"))[:] = f.grid(NODES, NODES[::-1]).T
    assert_allclose(toc.sampled(dataset["v"], (x, dataset["lon"]), (y, NODES))(POINTS), VALUES, atol=1e-6)
    with pytest.raises(toc.TensorTocError, match="different dimensions"):
        f(dataset["lon"], dataset["lat"])
    assert_allclose(f.grid(dataset["lon"], dataset["lat"]).T, dataset["v"][:], atol=1e-6)
    assert_allclose(f(dataset["lon"][:], dataset["lat"][:]), np.diag(dataset["v"][:]), atol=1e-6)

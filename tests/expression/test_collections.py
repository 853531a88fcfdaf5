"""Points in Dask arrays, xarray objects, data frames and memory maps."""

import functools
import os
import tracemalloc

import dask
import dask.array as da
import every_node
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from distributed import Client, LocalCluster
from every_node import POINTS, x, y
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc

f = np.sin(y) + 10 * x
YS, XS = np.linspace(-1, 2, 6), np.linspace(0.1, 0.9, 5)


def same(lazy, direct, client=None):
    assert isinstance(lazy, da.Array)
    assert (lazy.shape, lazy.dtype) == (direct.shape, direct.dtype)
    assert_array_equal(client.compute(lazy).result(60) if client else lazy.compute(), direct, strict=True)


def test_dask_names_tasks_by_their_content():
    points, scale = da.from_array(POINTS, chunks=(50, 2)), np.ones(1)
    box = toc.external(functools.partial(np.multiply, scale), x) + y

    def names():
        values = np.arange(5000.0)
        tables = [toc.sampled(own, (x, np.linspace(0.1, 0.9, 5000))) for own in (values, values + (values == 2501))]
        fields = [np.sin(y) + x, np.sin(x) + y, x + 0.0 * y, x - y, y - x, box, *(table + y for table in tables)]
        lazy = [field(points) for field in fields] + [f(points[::-1]), f(points, threads=2), f(points[:, 0], 0.5)]
        lazy += [f(points), toc.evaluate([f], points), toc.evaluate([f, x], points), toc.evaluate([x, f], points)]
        return [own.name for own in [*lazy, points.map_blocks(f, drop_axis=1, dtype=float)]]

    first = names()
    assert names() == first and len(set(first)) == len(first)
    scale[0] = 2
    assert [k for k, name in enumerate(names()) if name != first[k]] == [5]


def test_the_field_of_these_tests():
    assert_allclose(f(POINTS), np.sin(POINTS[:, 0]) + 10 * POINTS[:, 1], atol=1e-14)


@pytest.mark.parametrize("dtype", [np.float64, np.float32, np.int32])
@pytest.mark.parametrize(("shape", "chunks"), [((200, 2), (64, 2)), ((200, 2), (64, 1)), ((10, 20, 2), 7), ((2,), 1)])
def test_dask_rows(dtype, shape, chunks):
    points = np.resize(3 * POINTS, shape).astype(dtype)
    same(f(da.from_array(points, chunks)), f(points))
    same(toc.evaluate([f, f.d(x), 2], da.from_array(points, chunks)), toc.evaluate([f, f.d(x), 2], points))


def test_dask_coordinates_broadcast():
    column, single = da.from_array(YS[:, None], 4), da.from_array(YS.astype(np.float32), 4)
    same(f(column, da.from_array(XS, 2)), f(YS[:, None], XS))
    same(f(column, list(XS)), f(YS[:, None], XS))
    same(f(single, da.from_array(YS, 5)), f(YS.astype(np.float32), YS))
    same(f(single, 0.5), f(YS.astype(np.float32), 0.5))
    same(f({"x": 0.5, "y": single}), f(YS.astype(np.float32), 0.5))
    same(np.sin(y)(column), np.sin(y)(YS[:, None]))
    same(f(da.zeros((0, 2))), np.zeros(0))
    same(f(da.from_array(np.rec.fromarrays(POINTS.T[::-1], names="x,y").view(np.ndarray), 50)), f(POINTS))


def test_dask_chunks_of_unknown_length():
    points = da.from_array(POINTS, (64, 2))
    chosen, expected = points[points[:, 0] > 0], f(POINTS[POINTS[:, 0] > 0])
    assert_array_equal(f(chosen).compute(), expected)
    assert_array_equal(f(chosen[:, 0], chosen[:, 1]).compute(), expected)


def test_dask_is_lazy():
    calls = []
    box = toc.external(lambda y, x: calls.append(len(y)) or y * x, y, x)
    values = box(da.ones((10**12, 2), chunks=(10**9, 2)))
    assert values.shape == (10**12,)
    values = box(da.from_array(POINTS, (50, 2)))
    assert calls == []
    values[:10].compute()
    assert sum(calls) == 50


def test_bad_dask_points_are_refused_at_once():
    with pytest.raises(toc.TensorTocError, match="transposed"):
        f(da.zeros((2, 100)))
    with pytest.raises(TypeError, match="complex"):
        f(da.zeros((100, 2), dtype=complex))
    with pytest.raises(toc.TensorTocError, match="broadcast"):
        f(da.zeros(3), da.zeros(4))
    with pytest.raises(TypeError, match="store"):
        f(da.zeros((100, 2)), out=np.empty(100))
    with pytest.raises(toc.TensorTocError, match="threads"):
        f(da.zeros((100, 2)), threads=0)


def test_distributed():
    everything = sum(map(every_node.field, every_node.NAMES))
    box = toc.external(lambda y: np.full_like(y, os.getpid()), y)
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard": False}}
    with LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster, Client(cluster) as client:
        points = da.from_array(POINTS, (40, 2))
        same(everything(points), everything(POINTS), client)
        same(toc.evaluate([f, everything.d(x)], points), toc.evaluate([f, everything.d(x)], POINTS), client)
        workers = client.run(os.getpid)
        assert len(set(workers.values()) - {os.getpid()}) == 2
        for column, (address, pid) in enumerate(workers.items()):  # equal tasks would be computed only once
            assert set(client.compute(box(points[:, column]), workers=[address]).result(60)) == {pid}


@pytest.fixture
def grid():
    return xr.Dataset(coords={"x": ("x", XS, {"units": "m"}), "y": YS, "run": 7})


def test_xarray_broadcasts_by_name(grid):
    expected = xr.DataArray(f.grid(YS, XS), grid.coords, ("y", "x"))
    for values in (f(grid.y, grid.x), f(grid), f({"x": grid.x, "y": grid.y})):
        xr.testing.assert_identical(values, expected)
    xr.testing.assert_identical(f.grid(grid.y, grid.x), expected.drop_vars("run"))
    xr.testing.assert_identical(f(YS[1], grid.x), expected.isel(y=1, drop=True))
    mesh = xr.broadcast(grid.y, grid.x)
    xr.testing.assert_identical(f(mesh[0], mesh[1].T), expected)
    both = toc.evaluate([f, f.d(x)], grid)
    assert both.dims == ("field", "y", "x")
    xr.testing.assert_identical(both[0], expected)
    assert (both[1] == 10).all()


def test_xarray_points():
    stations = {"station": [f"s{k}" for k in range(200)]}
    expected = xr.DataArray(f(POINTS), stations)
    xr.testing.assert_identical(f(xr.DataArray(POINTS, stations, ("station", "axis"))), expected)
    swapped = xr.DataArray(POINTS.T[::-1], {"axis": ["x", "y"], **stations})
    xr.testing.assert_identical(f(swapped), expected)
    xr.testing.assert_identical(f(swapped.to_dataset("axis")), expected)
    lazy = toc.evaluate([f], swapped.chunk(station=64))
    assert lazy.chunks == ((1,), (64, 64, 64, 8))
    xr.testing.assert_identical(lazy[0].compute(), expected)


def test_xarray_variables_and_labels_that_are_no_index(grid):
    values = f(0.5, grid.x.variable)
    assert isinstance(values, xr.DataArray)
    assert_array_equal(values, f(0.5, XS))
    assert_array_equal(f(xr.DataArray(POINTS[:, ::-1], {"name": ("c", ["x", "y"])}, ("p", "c"))), f(POINTS))


def test_tables_fits_and_design_matrices_go_by_labels(grid):
    square, exact = grid.isel(y=slice(5)).assign_coords(y=np.linspace(-1, 2, 5)), x * y**2 + x
    table, ce = exact(square).T, toc.ConstrainedExpression([every_node.u.at(x=0.5) == exact.at(x=0.5)])
    renamed, swapped = table.rename(x="a", y="b"), xr.DataArray(POINTS.T[::-1], {"c": ["x", "y"]}, ("c", "p"))
    for found in (
        toc.sampled(table, (y, square.y.values), (x, XS)),
        toc.sampled(renamed, (y, renamed.b), (x, renamed.a)),
        toc.fit(ce, square, table, degree=2, weights=1 + square.x),
        toc.fit(ce, square, table[::-1], degree=2),
        toc.fit(ce, swapped, exact(POINTS), degree=2),
    ):
        assert_allclose(found(POINTS), exact(POINTS), atol=1e-13)
    assert_array_equal(ce.design_matrix(swapped, 2), ce.design_matrix(POINTS, 2))
    curve = toc.fit(toc.ConstrainedExpression([toc.unknown(x).at(x=0.5) == 0.25]), grid.x, grid.x**2, degree=2)
    assert_allclose(curve(0.2), 0.04)


def test_xarray_out(grid):
    out = np.empty((6, 5))
    assert np.shares_memory(f(grid, out=out).values, out)
    assert_array_equal(out, f.grid(YS, XS))


def test_ambiguous_xarray_is_refused(grid):
    with pytest.raises(toc.TensorTocError, match="no column 'y'"):
        f(grid.drop_vars("y"))
    with pytest.raises(toc.TensorTocError, match="labels"):
        f(grid.x[:2], grid.x[2:])
    with pytest.raises(TypeError, match="by name"):
        f(grid.y, YS)
    for points in (xr.DataArray(POINTS, dims=("y", "x")), xr.DataArray(POINTS, {"c": ["x", "z"]}, ("p", "c"))):
        with pytest.raises(toc.TensorTocError, match="labelled with the axes"):
            f(points)


def test_data_frames_go_by_column_name():
    frame = pd.DataFrame({"name": "a", "x": POINTS[:, 1], "y": POINTS[:, 0]})
    assert_array_equal(f(frame), f(POINTS))
    assert_array_equal(toc.evaluate([y, x], frame), POINTS.T)
    assert_array_equal(np.sin(x)(frame), np.sin(x)(POINTS[:, 1]))
    with pytest.raises(toc.TensorTocError, match="no column 'y'"):
        f(pd.DataFrame(POINTS))
    with pytest.raises(toc.TensorTocError, match="more than one column 'x'"):
        f(frame.rename(columns={"name": "x"}))


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("order", ["C", "F"])
def test_memory_maps_stream_without_copies(tmp_path, dtype, order):
    cloud = np.tile(POINTS, (2500, 1)).astype(dtype, order=order)
    np.save(tmp_path / "points.npy", cloud)
    points = np.load(tmp_path / "points.npy", mmap_mode="r")
    out = np.lib.format.open_memmap(tmp_path / "values.npy", "w+", dtype, (3, len(cloud)))
    frame = pd.DataFrame(points, columns=["y", "x"], copy=False)
    tracemalloc.start()
    try:
        toc.evaluate([f, x * y], points, out=out[:2])
        row = out[2]
        assert f(points, out=row) is row
        f(points[::-1, 0], points[::-1, 1], out=row[::-1])
        f(frame, out=row)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < row.nbytes / 20
    out.flush()
    assert_array_equal(np.load(tmp_path / "values.npy"), toc.evaluate([f, x * y, f], cloud))


def test_a_field_is_a_function_for_map_blocks():
    lazy = da.from_array(POINTS, chunks=(7, 2)).map_blocks(f, drop_axis=1, dtype=float)
    assert_array_equal(lazy.compute(), f(POINTS))


def test_no_lazy_points():
    same(f(da.zeros(0)), f([]))


def test_lazy_points_that_cannot_be_read():
    line = da.from_array(XS, chunks=2)
    with pytest.raises(toc.TensorTocError, match="compute_chunk_sizes"):
        f(line[line > 0], line)
    for arguments in [dask.delayed(POINTS)], [dask.delayed(1.0), 2], [{"x": dask.delayed(1.0), "y": 2}]:
        with pytest.raises(TypeError, match="from_delayed"):
            f(*arguments)

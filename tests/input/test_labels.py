"""Permuting, reversing and relabelling a labelled array never changes the field."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc
from tensortoc._input.tables import read_table

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
FREE = toc.ConstrainedExpression([], unknowns=[toc.unknown(x, y)])
X, Y, Z = np.random.default_rng(0).random((3, 40))
EVEN, UNEVEN = np.linspace(0, 1, 5), np.array([0, 0.1, 0.45, 0.7, 1])
SEEDS = range(10)
f = 1 + x + 3 * y**2 - 2 * x * y


def exact(a, b, c=0):
    return 1 + a + 3 * b**2 - 2 * a * b + 5 * c


def is_exact(found, tolerance=1e-12):
    assert_allclose(found(X, Y), exact(X, Y), atol=tolerance, rtol=0)


def order(rng, length):
    return [np.arange(length), np.arange(length)[::-1], rng.permutation(length)][rng.integers(3)]


def shuffled(rng, array):
    if isinstance(array, xr.DataArray):
        array = array.isel({name: order(rng, length) for name, length in array.sizes.items()})
        return array.transpose(*[array.dims[k] for k in rng.permutation(array.ndim)])
    array = array.iloc[tuple(order(rng, length) for length in array.shape)]
    return array.T if rng.integers(2) else array


def grid(xs=EVEN, ys=UNEVEN, names=("lon", "lat"), labels=None):
    return xr.DataArray(exact(xs[:, None], ys), list(zip(names, labels or (xs, ys), strict=True)))


def test_a_square_frame():
    a, b = toc.axes(a=(0, 3), b=(10, 40))
    frame = pd.DataFrame(np.repeat([[10], [20], [30], [40]], 4, axis=1), [10, 20, 30, 40])
    for nodes in (frame.columns, frame.index), ([0, 1, 2, 3], [40, 30, 20, 10]):
        assert toc.sampled(frame, (a, nodes[0]), (b, nodes[1]))(0, 40) == pytest.approx(40)
    same = pd.DataFrame(exact(EVEN, EVEN[:, None]), pd.Index(EVEN), pd.Index(EVEN))
    is_exact(toc.sampled(same, (x, same.columns), (y, same.index)))
    is_exact(toc.sampled(same, (y, EVEN), (x, EVEN)))


@pytest.mark.parametrize("seed", SEEDS)
def test_tables(seed):
    rng = np.random.default_rng(seed)
    for names in ("x", "y"), ("lon", "lat"), ("x", "lat"):
        for dtype, tolerance in (np.float64, 1e-12), (np.float32, 1e-6):
            array = grid(names=names, labels=(EVEN.astype(dtype), UNEVEN.astype(dtype)))
            mixed, other = shuffled(rng, array), shuffled(rng, array)
            frame = shuffled(rng, array.to_pandas().rename_axis(index=None, columns=None))
            for values in mixed, mixed.to_pandas(), frame, frame.rename(columns=lambda label: repr(float(label))):
                is_exact(toc.sampled(values, (y, rng.permutation(UNEVEN)), (x, rng.permutation(EVEN))))
            is_exact(toc.sampled(mixed, (x, other[names[0]]), (y, other.indexes[names[1]])), tolerance)
            is_exact(toc.sampled(mixed, (x, EVEN[[4, 0, 2]]), (y, UNEVEN), degree=2))


@pytest.mark.parametrize("seed", SEEDS)
def test_tables_in_other_units(seed):
    rng = np.random.default_rng(seed)
    degrees = grid(labels=(360 * EVEN - 180, 90 * UNEVEN))
    mixed, other = shuffled(rng, degrees), shuffled(rng, degrees)
    is_exact(toc.sampled(mixed, (x, other.lon / 360 + 0.5), (y, other.lat / 90)))
    is_exact(toc.sampled(mixed, (x, other.lon / 360 + 0.5), (y, other.lat.values / 90)))
    xs, ys = np.linspace(0.2, 1, 5), np.linspace(0.1, 0.9, 5)
    mixed = shuffled(rng, grid(xs, ys, labels=(np.degrees(xs), np.float32(90 * ys))))
    is_exact(toc.sampled(mixed, (x, xs), (y, ys), extrapolate=True))
    dates = pd.Timestamp("2020") + pd.to_timedelta(100 * UNEVEN, "D")
    for labels in dates, dates.tz_localize("UTC"):
        is_exact(toc.sampled(shuffled(rng, pd.DataFrame(grid().values, EVEN, labels)), (x, EVEN), (y, UNEVEN)))


@pytest.mark.parametrize("seed", SEEDS)
def test_three_dimensions_and_other_coordinates(seed):
    rng = np.random.default_rng(seed)
    values = exact(EVEN[:, None, None], UNEVEN[:, None], UNEVEN**2)
    array = xr.DataArray(values, {"x": ("i", EVEN), "j": UNEVEN, "depth": ("k", UNEVEN**2), "run": 3}, ("i", "j", "k"))
    found = toc.sampled(shuffled(rng, array), (z, shuffled(rng, array).depth), (x, EVEN), (y, UNEVEN))
    assert_allclose(found(X, Y, Z), exact(X, Y, Z), atol=1e-11)


def test_labels_that_are_only_row_numbers():
    frame = pd.DataFrame({"x": [0.5, 1, np.nan, 0, 0.75, 0.25]}).eval("v = x**2")
    clean = frame.dropna()
    for rows in clean, clean.sort_values("x"), clean.reset_index().sort_values("x"), clean.reset_index():
        for nodes in rows["x"], rows["x"].to_numpy(), rows["x"][::-1]:
            assert_allclose(toc.sampled(rows["v"], (x, nodes))(X), X**2, atol=1e-14)
            assert_allclose(np.interp(x, np.sort(nodes), rows.set_index("x")["v"])(X), np.interp(X, EVEN, EVEN**2))
    assert_allclose(toc.sampled(frame["v"].drop(0).dropna(), (x, clean["x"]))(X), X**2, atol=1e-14)
    assert_allclose(toc.sampled(pd.Series(EVEN[::-1] ** 2), (x, EVEN[::-1]))(X), X**2, atol=1e-14)


def test_a_list_of_labelled_rows():
    rows = [pd.Series(exact(a, UNEVEN), UNEVEN).sample(frac=1, random_state=k) for k, a in enumerate(EVEN)]
    is_exact(toc.sampled(rows, (x, EVEN), (y, UNEVEN)))


def test_what_is_read_of_a_table():
    array = grid(labels=(EVEN, np.float32(UNEVEN))).astype(np.float32)[:, ::-1].assign_coords(z=0.5)
    read = read_table(array, [(z, array.z), (y, UNEVEN), (x, EVEN)])
    assert_array_equal(read.values, array.values[:, ::-1].T[None].astype(float), strict=True)
    assert [nodes.tolist() for nodes in read.nodes] == [[0.5], UNEVEN.tolist(), EVEN.tolist()]
    assert (read.value_rounding, read.node_rounding) == (2.0**-23, [0, 2.0**-23, 0])
    plain = np.ones((5, 5))
    assert np.shares_memory(read_table(plain, [(x, EVEN[::-1]), (y, EVEN)]).values, plain)
    assert read_table(np.float16([1]), [(x, 0.5)]).value_rounding == 2.0**-10
    with pytest.raises(toc.TensorTocError, match=r"entry \[0, 1\] is NaN, at y=0.7, x=0"):
        read_table(array.where(array.lat != np.float32(0.7)), [(y, UNEVEN), (x, EVEN)])


@pytest.mark.parametrize("seed", SEEDS)
def test_scattered_points(seed):
    rng = np.random.default_rng(seed)
    index = [
        pd.RangeIndex(40),
        pd.Index([f"s{k}" for k in range(40)]),
        pd.date_range("2020", periods=40, name="time"),
        pd.Index(Z),
        pd.MultiIndex.from_product([range(8), list("abcde")], names=["run", "site"]),
    ][seed % 5]
    frame = pd.DataFrame({"x": X, "y": Y, "v": exact(X, Y) + rng.normal(size=40), "w": 1 + Z}, index)
    gaps = rng.choice(39, 4, replace=False)
    xs, ys, values, weights = (shuffled(rng, frame[name].drop(index[gaps[[k]]])) for k, name in enumerate(frame))
    kept = np.delete(frame.to_numpy(), gaps, axis=0)
    powers = np.polynomial.polynomial.polyvander2d(*kept.T[:2], (1, 1))
    roots = np.sqrt(kept[:, 3])
    expected = powers @ np.linalg.lstsq(powers * roots[:, None], kept[:, 2] * roots)[0]
    forms = [lambda own: own] + [lambda own: xr.DataArray(own, dims="p")] * (index.nlevels == 1)
    for first in forms:
        for second in forms:
            found = toc.fit(FREE, {"y": first(ys), "x": first(xs)}, second(values), 1, second(weights))
            assert_allclose(found(kept[:, :2]), expected, atol=1e-12)
        called = f(first(xs), first(ys))
        called = called if isinstance(called, pd.Series) else called.to_series()
        assert len(called) == 38
        assert_allclose(called, exact(frame["x"], frame["y"]).loc[called.index])
    both = toc.evaluate([f, y], xs, ys)
    assert_array_equal(both.loc[1], frame["y"].loc[both.columns])
    points = {"x": frame["x"], "y": shuffled(rng, frame["y"])}
    assert_array_equal(FREE.design_matrix(points, 2), FREE.design_matrix(frame, 2))


@pytest.mark.parametrize("seed", SEEDS)
def test_points_on_a_grid(seed):
    rng = np.random.default_rng(seed)
    array = grid(names=("x", "y"))
    mixed, other = shuffled(rng, array), shuffled(rng, array)
    for points in mixed.coords, mixed.indexes, mixed.xindexes, dict(mixed.indexes), mixed.to_dataset(name="v"):
        xr.testing.assert_allclose(f(points).sortby(["x", "y"]), array)
    single = other.assign_coords(y=other.y.astype(np.float32))
    for values in other, single, other.rename(x="lon", y="lat"), other.to_pandas().rename_axis(index=None):
        is_exact(toc.fit(FREE, mixed.coords, values, 2, weights=1 + other.y))
    xs, ys = xr.broadcast(array.x, array.y)
    xr.testing.assert_allclose(f(shuffled(rng, xs), shuffled(rng, ys)).transpose("x", "y").sortby(["x", "y"]), array)
    called = f(xs.to_pandas(), shuffled(rng, ys.to_pandas()))
    assert_allclose(called, array)


def test_indexes_that_are_no_grid():
    stacked = grid(names=("x", "y")).stack(point=("x", "y"))
    levels = {name: stacked.indexes["point"].get_level_values(name) for name in "xy"}
    for points in stacked.coords, stacked.indexes, levels:
        assert_allclose(f(points), stacked)


def test_coordinates_that_are_no_index():
    stations = xr.Dataset({"x": ("p", X), "y": ("p", Y), "v": ("p", exact(X, Y))}, {"name": ("p", np.arange(40) * 3)})
    is_exact(toc.fit(FREE, stations, stations.v[::-1], 2))
    assert_allclose(f(stations.x, stations.y[::-1]), stations.v)


@pytest.mark.parametrize("make", [toc.chebyshev, toc.legendre, toc.fourier])
def test_coefficients(make):
    rng = np.random.default_rng(0)
    array = xr.DataArray(rng.random((4, 4)), {"x": range(4), "y": range(4)})
    for _ in range(5):
        for given in shuffled(rng, array), shuffled(rng, array.rename(x="m").to_pandas()):
            assert_allclose(make(given, x, y)(X, Y), make(array.values, x, y)(X, Y), atol=1e-14)


def test_contract():
    rng = np.random.default_rng(0)
    labels = {"p": list("abc"), "i": [1, 2], "j": [1, 2]}
    tensor = xr.DataArray(rng.random((3, 2, 2)), labels)
    first, second = (xr.DataArray(rng.random((3, 2)), {"p": labels["p"], own: [1, 2]}) for own in "ij")
    for _ in range(5):
        found = toc.contract(tensor, [shuffled(rng, first), shuffled(rng, second).to_pandas()])
        assert_allclose(found, (tensor * first * second).sum(["i", "j"]))
    with pytest.raises(toc.TensorTocError, match="say otherwise"):
        toc.contract(tensor, [second, first])


def test_a_black_box_that_returns_labels():
    assert_array_equal(toc.external(lambda a: pd.Series(a).sort_values() ** 2, x)(X), X**2)
    assert_array_equal(toc.external(lambda a: pd.Series(a**2, a).sort_index(), x)(X), X**2)
    table = pd.Series([10.0, 20, 30])
    assert toc.external(lambda a: table.iloc[a.astype(int)], x)([2, 0, 1]).tolist() == [30, 10, 20]


@pytest.mark.parametrize("names", [("X", "Y"), ("x_m", "y_m"), ("grid_x", "row")])
def test_names_that_are_spelled_like_the_axes(names):
    square = grid(EVEN, EVEN, names)
    for values in square, square.T, square.T[::-1]:
        is_exact(toc.sampled(values, (x, EVEN.tolist()), (y, EVEN.tolist())))


def test_a_name_that_an_axis_abbreviates():
    lon, lat = toc.axes(lon=(0, 1), lat=(0, 1))
    values = xr.DataArray(exact(EVEN, EVEN[:, None]), dims=("latitude", "longitude"))
    assert_allclose(toc.sampled(values, (lon, EVEN), (lat, EVEN))(X, Y), exact(X, Y), atol=1e-12)


def test_equal_labels_whose_directions_contradict_the_positions():
    values = grid(EVEN, EVEN).T[::-1]
    with pytest.raises(toc.TensorTocError, match=r"run as the other's do\. Pass each dimension's own labels"):
        toc.sampled(values, (x, values.lon.values.tolist()), (y, values.lat.values.tolist()))
    is_exact(toc.sampled(values, (x, values.lon), (y, values.lat)))

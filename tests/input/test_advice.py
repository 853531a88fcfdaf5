"""Each error that gives a way out is provoked, and its advice is followed to the right answer."""

import io
import math
import re

import dask
import dask.array as da
import numpy as np
import pandas as pd
import pytest
import sympy
import xarray as xr
from numpy.testing import assert_allclose

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, v = toc.unknown(x, y), toc.unknown(x, name="v")
ce, line = toc.ConstrainedExpression([u.at(x=0) == y]), toc.ConstrainedExpression([v.at(x=0) == 0])
f = y + 2 * x * y**2
N = np.linspace(0, 1, 5)
X, Y = np.random.default_rng(0).random((2, 20))


def exact(a, b):
    return b + 2 * a * b**2


V, TABLE = exact(X, Y), exact(N[:, None], N)


def advice(words, function, *arguments, **options):
    """The message of the error, which must have these words."""
    with pytest.raises((toc.TensorTocError, TypeError), match=re.escape(words)) as caught:
        function(*arguments, **options)
    return str(caught.value)


def close(found, expected, tolerance=1e-11):
    assert_allclose(found, expected, atol=tolerance, rtol=0)


def is_exact(field):
    close(field(X, Y), V)


MESH = np.meshgrid(N, N)


@pytest.mark.parametrize(
    "points",
    [np.array(MESH), MESH, np.array([X, Y]), [X, Y], np.ma.masked_equal(MESH, 0.5), [pd.Series(X), pd.Series(Y)[::-1]]],
)
def test_points_with_the_axes_first(points):
    values = exact(points[0], points[1])
    way = re.search(r"pass (.*)\.$", advice("transposed", toc.fit, ce, points, values, 2))[1]
    is_exact(toc.fit(ce, eval(way), values, 2))
    advice("one array for each axis", f, points)
    close(f(eval(way)), values)
    close(f(*points), values)


@pytest.mark.parametrize("lengths", [(4, 5), (4, 5, 6), (4, 5, 4)])
def test_a_table_from_meshgrid(lengths):
    axes = (x, y, *toc.axes(z=(0, 1)))[: len(lengths)]
    pairs = [(axis, np.linspace(0, 1, length)) for axis, length in zip(axes, lengths, strict=True)]
    values = exact(*np.meshgrid(*(nodes for _, nodes in pairs))[:2])
    message = advice("pairs in the order of the values' dimensions", toc.sampled, values, *pairs)
    found = [toc.sampled(values, pairs[1], pairs[0], *pairs[2:])]
    found += [
        toc.sampled(eval(way, {"np": np, "values": values}), *pairs) for way in re.findall(r"pass (.*)\.$", message)
    ]
    assert len(found) == 1 + (len(set(lengths)) == len(lengths))
    for field in found:
        close(field(*(X, Y, Y)[: len(axes)]), V)


def test_the_range_of_an_axis():
    way = re.search(r"write (.*?\))", advice("must ascend", toc.axes, lat=(1, 0)))[1]
    (lat,) = eval(f"toc.axes({way})")
    close(toc.sampled(N[::-1] ** 2, (lat, N[::-1]))(X), X**2)
    advice("Widen it", toc.axes, t=(1, 1))
    assert toc.axes(t=(1, 2))[0].hi == 2


@pytest.mark.parametrize(
    ("labels", "nodes", "words"),
    [
        ([50, 40, 30, 20, 10], N, "opposite way"),
        (pd.date_range("2020", periods=5)[::-1], N, "opposite way"),
        ([0.3, 0.1, 0.9, 0.8, 0.4], N**2, "another order"),
        ([0.5, 0.75, 1, 1.25, 1.5], N, "other places"),
    ],
)
def test_nodes_that_are_not_the_labels(labels, nodes, words):
    for values in pd.Series(nodes**2, labels), xr.DataArray(nodes**2, [("t", labels)]):
        assert "np.asarray(values)" in advice(words, toc.sampled, values, (x, nodes))
        relabelled = values.set_axis(nodes) if isinstance(values, pd.Series) else values.assign_coords(t=nodes)
        for mended in relabelled[::-1], np.asarray(values):
            close(toc.sampled(mended, (x, nodes))(X), X**2)


def test_dimensions_that_are_not_clear():
    array = xr.DataArray(exact(N[:, None], N**2), [("y", N), ("x", N**2)])
    advice("own labels as nodes", toc.sampled, array, (x, N), (y, N**2))
    is_exact(toc.sampled(array, (x, array.y), (y, array.x)))
    is_exact(toc.sampled(np.asarray(array), (x, N), (y, N**2)))


def test_tables():
    advice("Pass degree=1", toc.sampled, [0, 2], (x, [0, 1]))
    close(toc.sampled([0, 2], (x, [0, 1]), degree=1)(X), 2 * X)
    advice("extrapolate=True", toc.sampled, N, (x, N / 2))
    close(toc.sampled(N, (x, N / 2), extrapolate=True)(X), 2 * X)
    gappy = np.ma.masked_equal(TABLE, TABLE[2, 3])
    advice("use toc.fit", toc.sampled, gappy, (x, N), (y, N))
    is_exact(toc.fit(ce, {"x": N[:, None], "y": N}, gappy, 2))
    advice("use toc.sampled", lambda: x + N)
    close((x + toc.sampled(N, (x, N)))(X), 2 * X)


def test_coefficients():
    even = pd.Series([1.0, 3.0], [0, 2])
    advice(".reindex(..., fill_value=0)", toc.chebyshev, even, x)
    close(toc.chebyshev(even.reindex(range(3), fill_value=0), x)(X), 1 + 3 * (2 * (2 * X - 1) ** 2 - 1))
    close(toc.chebyshev(np.asarray(even), x)(X), 1 + 3 * (2 * X - 1))
    (z,) = toc.axes(z=(0, 1))
    array = xr.DataArray([[[0, 1]]], dims=("z", "a", "b"))
    advice("Name each after its axis", toc.chebyshev, array, x, y, z)
    close(toc.chebyshev(array.rename(a="y", b="x"), x, y, z)(X, Y, 0), 2 * X - 1)


def test_indexes_that_cannot_be_aligned():
    xs, values = pd.Series(X, name="x"), pd.Series(2 * X, name="v")
    for a, b in (xs[:-1], values[1:]), (xs, values[:-1]):
        advice('pd.concat([...], axis=1, join="inner")', toc.fit, line, a, b, 1)
        table = pd.concat([a, b], axis=1, join="inner")
        close(toc.fit(line, table, table["v"], 1)(Y), 2 * Y)
    for a, b in (xs, values.set_axis(range(5, 25))), (xs.set_axis(range(20, 40)), values.set_axis(range(40, 60))):
        advice(".to_numpy()", toc.fit, line, a, b, 1)
        close(toc.fit(line, a, b.to_numpy(), 1)(Y), 2 * Y)
    twice = pd.concat([table, table.assign(v=np.nan)[:3]])
    advice("drop or sort the rows of that table", toc.fit, line, twice["x"], twice["v"].dropna(), 1)
    close(toc.fit(line, twice.dropna(), twice.dropna()["v"], 1)(Y), 2 * Y)
    weights = 1.0 * (np.arange(20) > 0)
    spoiled = values.mask(weights == 0, 9)[::-1]
    advice("pd.Series(array, index)", toc.fit, line, xs, spoiled, 1, weights)
    close(toc.fit(line, xs, spoiled, 1, pd.Series(weights, xs.index))(Y), 2 * Y)


def test_results_with_no_labels():
    a, b = pd.Series(X).drop(3), pd.Series(Y).drop(5)
    advice('a.align(b, join="inner", axis=0)', ce.tensor, {"x": a, "y": b})
    points = dict(zip("xy", a.align(b, join="inner", axis=0), strict=True))
    close(toc.contract(ce.tensor(points, f), ce.vectors(points)), np.delete(V, [3, 5]))
    a, b = a.to_frame(), b.to_frame()
    advice('a.align(b, join="inner")', toc.evaluate, [f], a, b)
    close(toc.evaluate([f], *a.align(b, join="inner")).ravel(), np.delete(V, [3, 5]))


def test_values_on_a_grid():
    array = xr.DataArray(TABLE, {"x": N, "y": N})
    advice("values.coords", toc.fit, ce, np.stack(MESH, -1), array, 2)
    is_exact(toc.fit(ce, array.coords, array, 2))
    advice("array.coords", f, array)
    close(f(array.coords), TABLE)
    advice("values.copy(data=array)", toc.fit, ce, array.coords, array[::-1], 2, np.ones((5, 5)))
    is_exact(toc.fit(ce, array.coords, array[::-1], 2, array[::-1].copy(data=np.ones((5, 5)))))
    other = xr.DataArray(TABLE, {"a": 9 - N, "b": 9 + N})
    advice("pass .to_numpy()", toc.fit, ce, array.coords, other, 2)
    is_exact(toc.fit(ce, array.coords, other.to_numpy(), 2))
    gappy = array.where(array != array[2, 3])
    advice("weights=np.isfinite(values)", toc.fit, ce, array.coords, gappy, 2)
    is_exact(toc.fit(ce, array.coords, gappy, 2, weights=np.isfinite(gappy)))


def test_masked_entries():
    for gappy, fill in (np.ma.masked_equal([2, 9], 9), "filled"), (pd.Series([2, None], dtype="Int64"), "fillna"):
        advice(f".{fill}(value)", toc.chebyshev, gappy, x)
        close(toc.chebyshev(getattr(gappy, fill)(0), x)(X), 2)
    advice("np.ma.filled(values, np.nan)", toc.external(np.ma.log, x), [0, 1])
    close(toc.external(lambda a: np.ma.filled(np.ma.log(a), np.nan), x)([0, 1]), [np.nan, 0])


def test_points():
    advice("use f.grid", f, N, N[:4])
    close(f.grid(N, N[:4]), TABLE[:, :4])
    advice("Call the field itself on a mesh", f.grid, *MESH)
    close(f(*MESH), TABLE.T)
    advice("call it: f(points)", toc.evaluate, f, X, Y)
    is_exact(f)


def test_torch_points():
    import torch

    tracked = torch.tensor(X, requires_grad=True)
    advice("Pass .detach()", f, tracked, Y)
    close(f(tracked.detach(), Y), V)


def test_lazy_points():
    points, out = np.column_stack([X, Y]), np.empty(20)
    advice("dask.array.from_delayed", f, dask.delayed(points))
    close(f(da.from_delayed(dask.delayed(points), points.shape, float)), V)
    close(dask.delayed(f)(dask.delayed(points)).compute(), V)
    advice("dask.array.store(f(points), out)", f, da.from_array(points), out=out)
    da.store(f(da.from_array(points)), out)
    close(out, V)


def test_fits():
    advice("lower the degree, or pass smoothing=", toc.fit, line, N, 2 * N)
    for options in {"degree": 2}, {"smoothing": 1e-3}:
        close(toc.fit(line, N, 2 * N, **options)(X), 2 * X, 1e-9)
    advice("Scale them", toc.fit, line, N, 2 * N, 1, 1e308)
    close(toc.fit(line, N, 2 * N, 1, 1e8)(X), 2 * X)
    advice("Raise it", toc.fit, line, N, 2 * N, 0)
    advice("Lower the degree", toc.fit, ce, {"x": X, "y": Y}, V, 500)
    is_exact(toc.fit(ce, {"x": X, "y": Y}, V, 2))


def test_formulas():
    advice("use NumPy's functions", math.sin, x)
    close(np.sin(x)(X), np.sin(X))
    advice("np.maximum for `max`", max, x, y)
    close(np.maximum(x, y)(X, Y), np.maximum(X, Y))
    advice("write **", lambda: x ^ 2)
    close((x**2)(X), X**2)
    advice("use np.logical_and", lambda: x & y)
    close(np.logical_and(x, y)([0, 1], 1), [0, 1])
    advice("wrap the function in toc.external", np.i0, x)
    close(toc.external(np.i0, x)(X), np.i0(X))
    advice("Unpack it", toc.unknown, toc.axes(t=(0, 1)))
    assert toc.unknown(*toc.axes(t=(0, 1))).axes[0].name == "t"


def test_black_boxes():
    with pytest.raises(TypeError) as caught:
        toc.external(math.sin, x)(X)
    assert "np.vectorize" in caught.value.__notes__[0]
    box = toc.external(np.vectorize(math.sin), x)
    close(box(X), np.sin(X))
    advice("derivatives={(1,): ...}", box.d(x), 2.0)
    close(toc.external(np.sin, x, derivatives={(1,): np.cos}).d(x)(2.0), math.cos(2))
    file = io.BytesIO()
    advice("toc.approximate(field, *field.axes)", toc.save, file, box)
    advice("toc.approximate", toc.to_sympy, box)
    toc.save(file, series := toc.approximate(box, *box.axes))
    close(toc.load(io.BytesIO(file.getvalue()))(X), np.sin(X))
    close(float(toc.to_sympy(series).replace(lambda part: part.is_Symbol, lambda _: sympy.S.Half)), math.sin(0.5))


def test_sympy():
    s, k = sympy.symbols("x k")
    advice("toc.from_sympy", toc.evaluate, [s], X)
    advice(".subs", toc.from_sympy, k * s, x)
    close(toc.from_sympy((k * s).subs(k, 2), x)(X), 2 * X)
    advice("toc.external(sympy.lambdify(symbols, expression), *axes)", toc.from_sympy, sympy.gamma(s), x)
    close(toc.external(sympy.lambdify([s], sympy.gamma(s)), x)([0.5, 1]), [math.sqrt(math.pi), 1])


def test_constraints():
    conflict = [u.at(x=0) == 1, u.at(y=0) == 0]
    advice('on_conflict="blend"', toc.ConstrainedExpression, conflict)
    close(toc.ConstrainedExpression(conflict, on_conflict="blend")()([0, 1], [1, 0]), [1, 0])
    advice("Remove the duplicate", toc.ConstrainedExpression, [v.at(x=0) == 1, v.at(x=0) == 1])
    advice("Write it with ==", toc.ConstrainedExpression, [v.at(x=0) >= 1])
    close(toc.ConstrainedExpression([v.at(x=0) == 1])(x**2)(X), 1 + X**2)
    w = toc.unknown(x, name="w")
    both = [v.at(x=0) == 1, w.at(x=0) == 2]
    advice("unknowns=[...]", toc.ConstrainedExpression, both)
    close([own(0) for own in toc.ConstrainedExpression(both, unknowns=[w, v])(x, x)], [2, 1])


def test_plots():
    from matplotlib.figure import Figure

    advice('pass at={"y": ...}', toc.plot, f, Figure().add_subplot(), y=0.5)
    places, heights = toc.plot(f, Figure().add_subplot(), at={"y": 0.5}).lines[0].get_data()
    close(heights, exact(places, 0.5))
    advice("Use float(f)", toc.plot, f.at(x=1, y=1))
    assert float(f.at(x=1, y=1)) == 3

"""Points as users hold them, and `out=`."""

from collections import namedtuple
from types import MappingProxyType

import numpy as np
import pytest

import tensortoc as toc

pytestmark = pytest.mark.kernels

x, y = toc.axes(x=(0, 1), y=(0, 1))
f = np.sin(x) * y + x / (1 + y)
POINTS = np.random.default_rng(0).integers(0, 99, (301, 2)).astype(float)
CLEAN = f(POINTS)


def unaligned(array):
    moved = np.zeros(array.nbytes + 1, np.uint8)[1:].view(array.dtype).reshape(array.shape)
    moved[...] = array
    return moved


def read_only(array):
    return np.frombuffer(array.tobytes()).reshape(array.shape)


FORMS = {
    "list": lambda p: p.tolist(),
    "tuples": lambda p: [tuple(row) for row in p],
    "integers": lambda p: p.astype(np.int16),
    "half": lambda p: p.astype(np.float16),
    "long double": lambda p: p.astype(np.longdouble),
    "fortran": np.asfortranarray,
    "strided": lambda p: np.repeat(np.repeat(p, 2, 0), 3, 1)[::2, ::3],
    "leading columns": lambda p: np.hstack([p, p])[:, :2],
    "reversed": lambda p: p[::-1, ::-1].copy()[::-1, ::-1],
    "unaligned": unaligned,
    "read-only": read_only,
    "big-endian": lambda p: p.astype(">f8"),
    "records": lambda p: np.rec.fromarrays([p[:, 1], p[:, 0]], names="y,x"),
    "dict": lambda p: {"y": p[:, 1], "x": p[:, 0]},
    "mapping from axes": lambda p: MappingProxyType({y: p[:, 1], x: p[:, 0]}),
    "named rows": lambda p: list(map(namedtuple("Point", "y x")._make, p[:, ::-1])),
    "rows of a record array": lambda p: list(FORMS["records"](p)),
}


def test_the_clean_array_is_right():
    np.testing.assert_allclose(
        CLEAN, np.sin(POINTS[:, 0]) * POINTS[:, 1] + POINTS[:, 0] / (1 + POINTS[:, 1]), atol=1e-13
    )


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_bits(form):
    points = FORMS[form](POINTS)
    assert f(points).tobytes() == f(points, threads=2).tobytes() == CLEAN.tobytes()
    assert toc.evaluate([x, f], points)[1].tobytes() == CLEAN.tobytes()


def test_shapes():
    assert f(POINTS.reshape(7, 43, 2)).tobytes() == f(*POINTS.T).tobytes() == CLEAN.tobytes()
    mesh = f(POINTS[:5, :1], POINTS[:7, 1])
    assert mesh.shape == (5, 7)
    assert mesh[3, 3] == f(*POINTS[3]) == f(POINTS[3]) == f(*map(int, POINTS[3])) == CLEAN[3]
    assert type(f(0.5, 1)) is type(f([0.5, 1])) is np.float64
    assert f(np.empty((0, 2))).shape == f([]).shape == (0,)
    assert f(np.empty((3, 0)), 1).shape == (3, 0)
    assert np.sin(x)(np.zeros((4, 1))).shape == (4, 1)
    assert toc.evaluate([f, 2, y], 0.0, 3.0).tolist() == [0, 2, 3]
    assert f(np.zeros((1,) * 40), np.zeros(3)).shape == (1,) * 39 + (3,)
    assert f.grid([1, 2, 3], 0.5).shape == (3,)


def test_float32_stays_float32():
    single = POINTS.astype(np.float32)
    assert f(single).dtype == f(single[:, 0], 0.5).dtype == f(single.astype(">f4")).dtype == np.float32
    assert f(single[:, 0], POINTS[:, 1]).tobytes() == CLEAN.tobytes()
    np.testing.assert_allclose(f(single), CLEAN, atol=3e-5)


def test_a_nan_spoils_only_its_own_point():
    points = POINTS.copy()
    points[17, 0] = np.nan
    expected = np.where(np.arange(len(points)) == 17, np.nan, CLEAN)
    np.testing.assert_array_equal(f(points), expected)
    assert np.isnan(np.exp(x * y).integral(y)(points[:, 0] / 99)).nonzero()[0].tolist() == [17]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ([POINTS.T], toc.TensorTocError, "transposed"),
        ([np.zeros((5, 3))], toc.TensorTocError, r"\(5, 3\).*\(x, y\).*\(\.\.\., 2\)"),
        ([0.5], toc.TensorTocError, "shape"),
        ([[[0, 1], [2]]], toc.TensorTocError, "regular"),
        ([np.zeros(3), np.zeros(4)], toc.TensorTocError, "broadcast"),
        ([{"x": 1}], toc.TensorTocError, "no column 'y'"),
        ([1, 2, 3], TypeError, "3 given"),
        ([], TypeError, "0 given"),
        ([POINTS + 0j], TypeError, "complex"),
        ([[{"x": 1, "y": 2}, (1, 2)]], toc.TensorTocError, "others do not"),
        ([np.broadcast_to(0.0, (10**10, 1)), np.broadcast_to(0.0, 10**10)], toc.LimitError, "64-bit"),
        ([["0", "1"]], TypeError, "text"),
        ([None, 1], TypeError, "real numbers"),
        ([x, 1], TypeError, "field"),
    ],
)
def test_bad_points(arguments, error, message):
    with pytest.raises(error, match=message):
        f(*arguments)


def test_out():
    for out in (np.empty(301), np.empty(602)[::-2], unaligned(np.empty(301))):
        assert f(POINTS, out=out) is out
        assert out.tobytes() == CLEAN.tobytes()
    rows = np.empty((301, 2))
    toc.evaluate([f, y], POINTS, out=rows.T)
    np.testing.assert_array_equal(rows, np.column_stack([CLEAN, POINTS[:, 1]]))


def test_out_may_overlap_the_points():
    points = POINTS.copy()
    assert f(points, out=points.reshape(-1)[301:]).tobytes() == CLEAN.tobytes()


@pytest.mark.parametrize(
    ("keywords", "error", "message"),
    [
        ({"out": np.empty(300)}, toc.TensorTocError, "shape"),
        ({"out": np.empty(301, np.float32)}, TypeError, "dtype"),
        ({"out": [0.0] * 301}, TypeError, "array"),
        ({"out": read_only(np.empty(301))}, toc.TensorTocError, "read-only"),
        ({"threads": 0}, toc.TensorTocError, "at least 1"),
        ({"threads": 1.5}, TypeError, "whole number"),
    ],
)
def test_bad_keywords(keywords, error, message):
    with pytest.raises(error, match=message):
        f(POINTS, **keywords)


@pytest.mark.parametrize("vectors", [[np.ones((4, 2))], [np.ones((4, 3)), np.ones((4, 2))], [np.ones((5, 2))] * 2, []])
def test_contract_refuses_vectors_that_do_not_fit(vectors):
    with pytest.raises(toc.TensorTocError, match="shape"):
        toc.contract(np.ones((4, 2, 3)), vectors)

"""Plain arrays and numbers take a short way through the core. It must give what NumPy's rules give."""

import numpy as np
import pytest

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
f = x - 3 * y
A, B = np.random.default_rng(0).random((2, 4, 6))
SINGLE = A.astype(np.float32)
COLUMNS = {
    "arrays": (A, B),
    "strided": (A[::-1, ::2].T, B[:, 3:].T),
    "an array and a float": (A, 0.25),
    "an int and an array": (2, B),
    "numbers": (1, 0.25),
    "no dimension": (np.array(0.5), np.array(0.25)),
    "empty": (A[:0], B[:0]),
    "broadcast": (A, B[0]),
    "float32": (SINGLE, SINGLE[::-1]),
    "float32 and a float": (SINGLE, 0.25),
    "float32 and NumPy's float": (SINGLE, np.float64(0.25)),
    "both precisions": (SINGLE, B),
    "float32 with no dimension": (np.array(0.5, np.float32), 0.25),
    "the other byte order": (A.astype(">f8"), B),
}


@pytest.mark.parametrize("threads", [None, 1, 2])
@pytest.mark.parametrize("name", COLUMNS)
def test_every_form_gives_numpys_result(name, threads):
    a, b = COLUMNS[name]
    dtype = np.result_type(a, b, 1.0)
    one = np.asarray(np.asarray(a, dtype) - 3 * np.asarray(b, dtype))
    both = np.stack([one, np.broadcast_to(np.asarray(b, dtype), one.shape)])
    rows = np.stack(np.broadcast_arrays(a, b), axis=-1).astype(dtype)
    for points in [(a, b), (rows,)]:
        for call, expected in [(f, one), (lambda *p, **k: toc.evaluate([f, y], *p, **k), both)]:
            np.testing.assert_array_equal(call(*points, threads=threads), expected, strict=True)
            for out in (np.empty_like(expected), np.empty((2, *expected.shape[::-1]), dtype).T[..., 1]):
                assert call(*points, out=out, threads=threads) is out
                np.testing.assert_array_equal(out, expected)


def test_out_may_overlap_the_points():
    values = np.arange(1000.0)
    expected = values[::-1] - 3
    np.testing.assert_array_equal(f(values[::-1], 1, out=values), expected)
    rows = np.random.default_rng(0).random((1000, 2))
    expected = rows[:, 0] - 3 * rows[:, 1]
    np.testing.assert_array_equal(f(rows, out=rows[::-1, 0]), expected)


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"out": np.empty((4, 6), np.float32)}, "out has dtype"),
        ({"out": np.empty((6, 4))}, "out has shape"),
        ({"out": np.broadcast_to(0.0, (4, 6))}, "read-only"),
        ({"out": [0.0]}, "must be a NumPy array"),
        ({"threads": 0}, "threads"),
        ({"threads": 1.5}, "threads"),
    ],
)
def test_wrong_keywords_are_explained(keywords, message):
    with pytest.raises((TypeError, toc.TensorTocError), match=message):
        f(A, B, **keywords)


def test_evaluate_follows_a_list_that_changes():
    fields = [f, x]
    for last, expected in [(x, 0.5), (y, 0.25), (7, 7), (8, 8), (y, 0.25)]:
        fields[1] = last
        assert toc.evaluate(fields, 0.5, 0.25).tolist() == [-0.25, expected]
    assert toc.evaluate(fields[:1], 0.5, 0.25).tolist() == [-0.25]

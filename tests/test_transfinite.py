"""Structured grids inside given faces."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc


def faces_of(grid, count):
    return [(grid.take(0, k), grid.take(-1, k)) for k in range(count)]


def mesh(*lines):
    return np.meshgrid(*(np.linspace(0, 1, line) if np.isscalar(line) else line for line in lines), indexing="ij")


def test_coons_formula():
    c, (s, t) = np.random.default_rng(0).random((7, 5)), mesh(7, 5)
    edges = (1 - s) * c[0] + s * c[-1] + (1 - t) * c[:, :1] + t * c[:, -1:]
    corners = (1 - s) * ((1 - t) * c[0, 0] + t * c[0, -1]) + s * ((1 - t) * c[-1, 0] + t * c[-1, -1])
    assert_allclose(toc.transfinite(faces_of(c, 2)), edges - corners, atol=1e-15)


@pytest.mark.parametrize("shape", [(3, 3), (5, 2), (4, 5, 6), (3, 3, 3), (3, 4, 3, 5), (3, 4, 3, 4, 3)])
@pytest.mark.parametrize("components", [(), (1,), (3,)])
def test_reproduces_sums_of_terms_that_are_linear_along_some_axis(shape, components):
    rng, count = np.random.default_rng(1), len(shape)
    grid = sum(
        (t + 0.3).reshape(*shape, *[1] * len(components)) * rng.random((*shape[:k], 1, *shape[k + 1 :], *components))
        for k, t in enumerate(mesh(*shape))
    )
    found = toc.transfinite(faces_of(grid, count))
    assert_allclose(found, grid, atol=1e-14, strict=True)
    for ours, given in zip(faces_of(found, count), faces_of(grid, count), strict=True):
        assert_array_equal(ours, given)


def test_solid_with_one_curved_edge():
    r, s, t = mesh(9, 6, 5)
    solid = np.stack([r, s - 0.3 * np.sin(np.pi * r) * (1 - s) * (1 - t), t], axis=-1)
    assert_allclose(toc.transfinite(faces_of(solid, 3)), solid, atol=1e-15)


def test_graded_spacing():
    graded = np.linspace(0, 1, 8) ** 2
    s, t = mesh(graded, 6)
    grid = np.stack([s, t + s * np.sin(np.pi * t) / 5], axis=-1)
    assert np.abs(toc.transfinite(faces_of(grid, 2)) - grid).max() > 0.01
    for spacing in [graded, None], [3 - 2 * graded, np.arange(6)], ["arclength", None]:
        assert_allclose(toc.transfinite(faces_of(grid, 2), spacing), grid, atol=1e-15)


def test_float32_and_rounding_far_from_the_origin():
    grid = np.stack(mesh(4, 5), axis=-1)
    assert toc.transfinite(faces_of(grid.astype(np.float32), 2)).dtype == np.float32
    faces = faces_of(grid + 1e8, 2)
    faces[0][0][0, 0] = np.nextafter(1e8, 0)
    assert_allclose(toc.transfinite(faces), grid + 1e8, rtol=1e-15)
    faces[0][0][0, 0] += 1e-4
    with pytest.raises(toc.ConstraintConflict):
        toc.transfinite(faces)


def test_conflict_names_both_faces_the_gap_and_the_place():
    faces = faces_of(np.zeros((4, 5, 6, 3)), 3)
    faces[2][0][-1, 2, 1] = 0.25
    with pytest.raises(toc.ConstraintConflict, match=r"faces\[0\]\[1\] and faces\[2\]\[0\].*by 0.25.*\[-1, 2, 0\]"):
        toc.transfinite(faces)
    assert toc.transfinite(faces, tol=2).shape == (4, 5, 6, 3)


def test_bad_input():
    three, four = np.zeros(3), np.zeros(4)
    good = [(three, three), (four, four)]
    for arguments, error, text in [
        (([three, three],), TypeError, "pair of faces"),
        (([(three, three)],), toc.TensorTocError, "two axes"),
        (([(three, four), (four, four)],), toc.TensorTocError, r"faces\[0\]\[1\] has shape \(4,\), but needs \(3,\)"),
        (([(three, three), (four, four * np.nan)],), toc.TensorTocError, r"faces\[1\]\[1\] must be finite"),
        (([(three, three), ([0], [0])],), toc.TensorTocError, "two points"),
        (([(0, 1), (0, 1)],), toc.TensorTocError, "dimensions"),
        ((good, [None]), toc.TensorTocError, "one entry for each"),
        ((good, [[0, 1, 2], None]), toc.TensorTocError, "4 points along axis 0"),
        ((good, [[0, 2, 1, 3], None]), toc.TensorTocError, "rise or fall"),
        ((good, "even"), toc.TensorTocError, "arclength"),
    ]:
        with pytest.raises(error, match=text):
            toc.transfinite(*arguments)

"""Structured grids inside given faces."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc

pytestmark = pytest.mark.kernels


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
@pytest.mark.filterwarnings("ignore:The grid folds")  # random values, taken as coordinates, do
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


def boolean_sum(grid, parameters):
    """The interpolation of a whole grid's boundary, as I - prod (I - P_k)."""
    rest = grid.astype(np.float64)
    for k, t in enumerate(parameters):
        t = t.reshape(-1, *[1] * (grid.ndim - k - 1))
        rest = rest - (1 - t) * rest.take([0], k) - t * rest.take([-1], k)
    return grid - rest


def arc_length_parameters(grid, k):
    steps = np.linalg.norm(np.diff(grid.astype(np.float64), axis=k), axis=-1)
    sides = [steps.take([0, -1], m) for m in range(steps.ndim) if m != k]
    lengths = np.cumsum([0, *sum(np.moveaxis(own, k, 0).reshape(steps.shape[k], -1).sum(axis=1) for own in sides)])
    return lengths / lengths[-1]


@pytest.mark.filterwarnings("ignore:The grid folds")
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("shape", [(301, 203), (41, 37, 43), (9, 40, 3), (7, 5, 6, 9), (3,) * 7])
@pytest.mark.parametrize("components", [1, 2, 3, 11])
def test_any_faces_spacing_and_threads(shape, components, dtype):
    rng = np.random.default_rng(2)
    grid = rng.random((*shape, components)).astype(dtype)
    given = np.cumsum(rng.random(shape[0]) + 0.1)
    spacing = [given, *["arclength"] * (len(shape) - 1)]
    parameters = [(given - given[0]) / np.ptp(given), *(arc_length_parameters(grid, k) for k in range(1, len(shape)))]
    found = toc.transfinite(faces_of(grid, len(shape)), spacing, threads=1)
    assert_allclose(found, boolean_sum(grid, parameters), atol=1e-13, rtol=np.finfo(dtype).eps)
    assert_array_equal(toc.transfinite(faces_of(grid, len(shape)), spacing, threads=2), found, strict=True)


def test_conflict_quotes_the_values():
    faces = faces_of(np.zeros((4, 5, 2)), 2)
    faces[1][1][0] = 0.1, 3
    with pytest.raises(
        toc.ConstraintConflict, match=re.escape("3: [0.0, 0.0] against [0.1, 3.0] at grid index [0, -1]")
    ):
        toc.transfinite(faces)


def test_a_float32_face_among_float64_ones_agrees_to_its_own_rounding():
    grid = np.stack(mesh(4, 7), axis=-1) + 0.1
    faces = faces_of(grid, 2)
    faces[0] = (grid[0].astype(np.float32), grid[-1])
    assert_allclose(toc.transfinite(faces), grid, atol=1e-7, strict=True)


def corner_jacobians(grid):
    """Positive where a corner has the grid's own orientation. The first dimension is the corner."""
    count, found = grid.ndim - 1, []
    for corner in itertools.product([slice(-1), slice(1, None)], repeat=count):
        edges = [np.diff(grid.astype(np.float64), axis=k)[*corner[:k], :, *corner[k + 1 :]] for k in range(count)]
        found.append(np.linalg.det(np.stack(edges, axis=-1)))
    return np.array(found) * np.sign(np.sum(found))


def grid_and_warning(*arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        grid = toc.transfinite(*arguments, **keywords)
    assert [(own.category, own.filename) for own in caught] in ([], [(toc.TensorTocWarning, __file__)])
    return grid, str(caught[0].message) if caught else ""


def assert_reports_the_folds(grid, message):
    least = corner_jacobians(grid).min(axis=0)
    folded = np.argwhere(least < 0)
    assert bool(message) == bool(len(folded))
    if message:
        box = ", ".join(f"{own.min()}:{own.max() + 1}" for own in folded.T)
        assert f"in {len(folded)} of its {least.size} cells, within the cells [{box}]" in message
        cell, place = re.search(r"cell \[(.*)\], at \((.*)\)", message).groups()
        worst = tuple(map(int, cell.split(",")))
        assert least[worst] == pytest.approx(least.min(), rel=1e-9)
        corners = grid[tuple(slice(i, i + 2) for i in worst)].reshape(-1, len(worst))
        assert_allclose(np.array(place.split(","), float), corners.mean(axis=0, dtype=float), rtol=1e-6, atol=1e-15)


@pytest.mark.parametrize("shape", [(6, 5), (150, 110), (4, 2, 5), (35, 26, 19), (7, 6, 10, 5), (3, 4, 2, 3, 6)])
def test_folds_are_those_of_a_direct_computation(shape):
    """Waves that grow from harmless to wild, under any linear map. Some faces also have one stray point."""
    count, folding = len(shape), []
    for seed, height in enumerate(np.geomspace(0.005, 0.6, 20)):
        rng = np.random.default_rng(seed)
        box = np.stack(mesh(*shape), axis=-1) ** rng.choice([1, 1, 1.2], count)
        waves = np.sin(box @ rng.normal(0, 3, (count, count)) + rng.normal(size=count))
        grid = (box + height * waves) @ rng.normal(size=(count, count))
        if seed % 4 == 3:
            np.moveaxis(grid, k := rng.integers(count), 0)[-1, *rng.integers(np.delete(shape, k))] += 2 / max(shape)
        faces, spacing = faces_of(grid, count), [None, "arclength"][seed % 2]
        found, message = grid_and_warning(faces, spacing, threads=2)
        assert_reports_the_folds(found, message)
        assert grid_and_warning(faces, spacing, threads=1)[1] == message
        folding.append(bool(message))
    assert 0 < sum(folding) < len(folding)


def test_a_fold_from_faces_that_disagree_within_tol():
    faces = faces_of(np.stack(mesh(100, 100), axis=-1), 2)
    faces[1][0][:, 1] += 0.05
    grid, message = grid_and_warning(faces, tol=0.1)
    assert message
    assert_reports_the_folds(grid, message)


def graded_ring():
    radii, angles = mesh(np.geomspace(1, 30, 25), np.linspace(0, 2 * np.pi, 61))
    return np.stack([radii * np.cos(angles), radii * np.sin(angles)], axis=-1)


def test_the_advice_on_a_fold_leads_to_a_sound_grid():
    faces = faces_of(graded_ring(), 2)
    grid, message = grid_and_warning(faces)
    assert_reports_the_folds(grid, message)
    assert 'pass spacing="arclength"' in message
    assert_allclose(toc.transfinite(faces, spacing="arclength"), graded_ring(), atol=1e-13)


def test_points_moved_across_from_each_other_unfold_a_twisted_ring():
    def faces(twist):
        angles = np.linspace(0, 2 * np.pi, 41)
        inner, outer = (np.column_stack([np.cos(own), np.sin(own)]) for own in (angles, angles + twist))
        return [(inner, 2 * outer), (np.linspace(inner[0], 2 * outer[0], 9),) * 2]

    message = grid_and_warning(faces(2), "arclength")[1]
    assert "Move the points" in message
    assert "arclength" not in message
    assert corner_jacobians(toc.transfinite(faces(0), "arclength")).min() > 0


@pytest.mark.parametrize(
    "change",
    [
        lambda grid: grid[..., ::-1],
        lambda grid: grid * 1e200,
        lambda grid: grid * 1e-200,
        lambda grid: grid * [1e-9, -1e9],
        lambda grid: grid + 1e9,
        lambda grid: grid.astype(np.float32),
        lambda grid: np.insert(grid, 1, 7.0, axis=-1),
    ],
)
def test_handedness_units_and_a_constant_component_change_no_fold(change):
    count = (corner_jacobians(grid_and_warning(faces_of(graded_ring(), 2))[0]).min(axis=0) < 0).sum()
    faces = faces_of(change(graded_ring()), 2)
    assert f"in {count} of" in grid_and_warning(faces)[1]
    assert not grid_and_warning(faces, [np.geomspace(1, 30, 25), None])[1]


def test_one_inverted_corner_is_a_fold_and_a_straight_one_is_not():
    for corner, folds in (0.4, True), (0.5, False):
        cell = np.array([[[0, 0], [0, 1]], [[1, 0], [corner, corner]]])
        assert bool(grid_and_warning(faces_of(cell, 2))[1]) == folds


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("offset", [0, 1e3, 1e6])
def test_poles_and_flat_cells_do_not_fold(dtype, offset):
    rng = np.random.default_rng(3)
    r, a, b = mesh(12, np.linspace(0, np.pi, 23), np.linspace(0, 2 * np.pi, 31))
    ball = np.stack([r * np.sin(a) * np.cos(b), r * np.sin(a) * np.sin(b), r * np.cos(a)], axis=-1)
    s, t = mesh(40, 50)
    triangle, line = np.stack([s, s * t], axis=-1), np.stack([s + t, 0.3 * (s + t)], axis=-1)
    sheet, thread = np.stack([r, a, r + a], axis=-1), (r + a + b)[..., np.newaxis] * [1, 2, 3]
    for grid in ball, ball[:, :, 0, ::2], triangle, line, sheet, thread:
        count = grid.shape[-1]
        turned = grid @ np.linalg.qr(rng.normal(size=(count, count)))[0] + offset
        assert not grid_and_warning(faces_of(turned.astype(dtype), count))[1]


def labelled_block():
    coordinates = {"i": np.linspace(0, 1, 4), "j": np.linspace(0.1, 0.7, 4), "k": np.arange(4), "part": ["u", "v"]}
    return xr.DataArray(np.random.default_rng(4).random((4, 4, 4, 2)), coordinates)


def test_transposing_reversing_and_reordering_labelled_faces_changes_nothing():
    block, rng = labelled_block(), np.random.default_rng(5)
    expected = boolean_sum(block.values, [np.linspace(0, 1, 4) ** 2, *[np.linspace(0, 1, 4)] * 2])

    def shuffled(face, keep=()):
        face = face.isel({name: slice(None, None, rng.choice([1, -1])) for name in face.dims if name not in keep})
        if "j" in face.dims and rng.random() < 0.5:
            face = face.assign_coords(j=face.j.astype(np.float32))
        return face.transpose(*rng.permutation(face.dims).tolist())

    for _ in range(15):
        faces = [[shuffled(block.isel({name: end})) for end in (0, -1)] for name in "ijk"]
        faces[0][0] = shuffled(block.isel(i=0), keep=["part"])
        assert_allclose(toc.transfinite(faces, [shuffled(block.i**2), None, None]), expected, atol=1e-14)


def test_labels_that_leave_the_order_open_are_refused():
    block = labelled_block().isel(part=0, drop=True)
    expected = toc.transfinite(faces_of(block.values, 3))
    faces = [[block.isel({name: end}, drop=True) for end in (0, -1)] for name in "ijk"]
    faces[0][0] = faces[0][0].sortby("j", ascending=False)
    with pytest.raises(toc.TensorTocError, match=r"faces\[0\]\[0\] and faces\[0\]\[1\] along axis 1.*sortby"):
        toc.transfinite(faces)
    faces[0][0] = faces[0][0].sortby("j")
    assert_array_equal(toc.transfinite(faces), expected)

    faces = [[xr.DataArray(face, dims=["row", "column"]) for face in pair] for pair in faces_of(block.values, 3)]
    assert_array_equal(toc.transfinite(faces), expected)
    faces[1][1] = faces[1][1].T
    with pytest.raises(toc.TensorTocError, match=r"two axes\. Transpose"):
        toc.transfinite(faces)


def test_data_frames_are_aligned_by_their_columns():
    grid = np.stack(mesh(5, 6), axis=-1) * [2, 3]
    faces = [[pd.DataFrame(face, columns=["x", "y"]) for face in pair] for pair in faces_of(grid, 2)]
    faces[1][0] = faces[1][0][["y", "x"]]
    faces[1][1].index += 100
    assert_allclose(toc.transfinite(faces), grid, atol=1e-15)
    faces[0][1] = pd.DataFrame(grid[-1, ::-1], columns=["x", "y"]).iloc[::-1]
    with pytest.raises(toc.TensorTocError, match=r"different orders.*to_numpy"):
        toc.transfinite(faces)
    faces[0][1] = faces[0][1].to_numpy()
    assert_allclose(toc.transfinite(faces), grid, atol=1e-15)
    faces[1][1].columns = ["y", "z"]
    with pytest.raises(toc.TensorTocError, match="same labels"):
        toc.transfinite(faces)


def test_a_transposed_table_with_no_names_is_refused():
    block = labelled_block().isel(part=0, drop=True)
    faces = [
        [block.isel({name: end}).to_pandas().rename_axis(index=None, columns=None) for end in (0, -1)] for name in "ijk"
    ]
    assert_array_equal(toc.transfinite(faces), toc.transfinite(faces_of(block.values, 3)))
    faces[2] = [face.T for face in faces[2]]
    with pytest.raises(toc.TensorTocError, match=r"another dimension of faces\[2\]\[0\]\. Transpose"):
        toc.transfinite(faces)

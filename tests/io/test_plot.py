"""What toc.plot draws, read back from the Matplotlib objects."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tensortoc as toc

x, y, z = toc.axes(x=(0, 1), y=(-1, 2), z=(1, 3))
u = toc.unknown(x, y)
EDGES = [u.at(x=0) == y, u.d(y).at(y=2) == 1, u.at(x=0.5, y=0.25) == 3]


@pytest.fixture(autouse=True)
def figures_draw_and_close():
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


def marks(ax):
    """The colour and the ends of each line."""
    return [(line.get_color(), *map(tuple, line.get_xydata()[[0, -1]])) for line in ax.lines]


def test_curve_on_given_axes():
    w = toc.unknown(x)
    f = toc.ConstrainedExpression([w.at(x=0) == 1, w.d(x).at(x=1) == 0, w.integral(x, 0.25, 0.5) == 1])(np.sin(5 * x))
    ax = plt.subplots(1, 2)[1][0]
    assert toc.plot(f, ax, color="teal", label="f") is ax
    curve, value, slope = ax.lines
    assert curve.get_color() == "teal"
    assert_allclose(curve.get_ydata(), f(curve.get_xdata()), atol=1e-13)
    assert_allclose([*value.get_xydata()[0], slope.get_xdata()[0]], [0, 1, 1], atol=1e-13)
    assert tuple(ax.collections[0].get_paths()[0].get_extents().intervalx) == (0.25, 0.5)
    assert [text.get_text().split()[0] for text in ax.get_legend().texts] == ["f", "value", "derivative", "integral"]


def test_map_has_the_first_axis_across():
    ax = toc.plot(x + 10 * y, constraints=EDGES, resolution=2)
    assert_allclose(ax.collections[0].get_array(), [[-10, -9], [20, 21]])
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("x", "y")
    assert set(marks(ax)) == {
        ("crimson", (0, -1), (0, 2)),
        ("crimson", (0.5, 0.25), (0.5, 0.25)),
        ("darkorange", (0, 2), (1, 2)),
    }
    assert not toc.plot(np.sqrt(y) * x, kind="contour").lines


def test_surface_marks_lie_on_it():
    ax = toc.plot(toc.ConstrainedExpression(EDGES), plt.figure().add_subplot(projection="3d"), resolution=11)
    _, ys, heights = ax.lines[0].get_data_3d()
    assert_allclose(heights, ys, atol=1e-13)
    assert_allclose(ax.lines[1].get_data_3d()[2], 3)
    assert toc.plot(x * y, kind="surface", resolution=5).name == "3d"


def test_slices_mark_what_they_meet():
    w = toc.unknown(x, y, z)
    f = toc.ConstrainedExpression([w.at(y=0) == 0, w.at(z=1) == 0, w.at(x=0.5, y=1, z=3) == 1])(x * y * z)
    middle = toc.plot(f, resolution=3)
    assert (middle.get_title(), marks(middle)) == ("z = 2", [("crimson", (0, 0), (1, 0))])
    assert_allclose(middle.collections[0].get_array()[2, 1], f(0.5, 2.0, 2.0))
    assert len(toc.plot(f, at={z: 3}).lines) == 2
    assert toc.plot(f, at={"x": 0.5, "y": 1}).get_xlabel() == "z"


def test_each_unknown_shows_its_own_constraints():
    v = toc.unknown(x, y, name="v")
    _, second = toc.ConstrainedExpression([u.at(x=0) == 0, v.at(x=1) == 0], unknowns=[u, v])()
    assert marks(toc.plot(second)) == [("crimson", (1, -1), (1, 2))]
    assert marks(toc.plot(second, constraints=[])) == []


def test_a_solution_shows_its_constraints():
    w = toc.unknown(x)
    ax = toc.plot(toc.solve(w.d(x, 2) == 2, [w.at(x=0) == 1, w.d(x).at(x=1) == 2]))
    assert_allclose([line.get_xydata()[0] for line in ax.lines[1:]], [[0, 1], [1, 2]], atol=1e-13)


def test_bad_input_opens_no_figure():
    for f, options, message in [
        (x.at(x=0), {}, "No axis"),
        (x, {"at": {"y": 0}}, "axes are"),
        (x, {"kind": "surface"}, "curve"),
        (x, {"resolution": 1}, "at least 2"),
        (u, {}, "unknown"),
        (x, {"color": "no such colour"}, "Matplotlib refuses"),
        (x * y, {"at": {x: 0, "x": 1}}, "twice"),
    ]:
        with pytest.raises(toc.TensorTocError, match=message):
            toc.plot(f, **options)
    with pytest.raises(TypeError, match="one field"):
        toc.plot([x, y])
    with pytest.raises(TypeError, match=r'To fix x, pass at=\{"x"'):
        toc.plot(x * y, x=0.5, resolution=3)
    assert not plt.get_fignums()


def test_a_fit_shows_its_constraints():
    ce, points = toc.ConstrainedExpression(EDGES), np.random.default_rng(0).random((40, 2))
    fitted = toc.fit(ce, points, points[:, 0], degree=2)
    assert marks(toc.plot(fitted, resolution=5)) == marks(toc.plot(ce, resolution=5)) != []


def breaks_drawn(ax, name):
    """For each break, the points of its line."""
    (line,) = (line for line in ax.lines if line.get_gid() == f"breaks of {name}")
    points = np.array(line.get_data_3d() if ax.name == "3d" else line.get_data()).T
    return [part[:-1] for part in np.split(points, np.flatnonzero(np.isnan(points[:, 0])) + 1)[:-1]]


def test_pieces_of_a_curve(tmp_path):
    w = toc.unknown(x)
    f = toc.solve((np.where(x < 0.4, 1, 10) * w.d(x)).d(x) == 0, [w.at(x=0) == 5, w.at(x=1) == 6])
    toc.save(tmp_path / "f.npz", f)
    for own in (f, toc.load(tmp_path / "f.npz")):
        ax = toc.plot(own, pieces=True)
        assert_allclose(breaks_drawn(ax, "x"), [[[0.4, 0], [0.4, 1]]])
        assert ax.get_ylim() == toc.plot(own).get_ylim()
    assert len(toc.plot(toc.solve(w.d(x) == 1, [w.at(x=0) == 0]), pieces=True, constraints=[]).lines) == 1


def test_pieces_of_maps_surfaces_and_slices():
    w = toc.unknown(x, y, z)
    faces = [w.at(**{axis.name: end}) == 0 for axis in (x, y, z) for end in (axis.lo, axis.hi)]
    f = toc.solve(w.d(x, 2) + w.d(y, 2) + w.d(z, 2) == 1, faces, degree=4, breaks={x: [0.25, 0.5], y: [1], z: [1.5]})
    for kind in ("map", "contour"):
        ax = toc.plot(f, pieces=True, kind=kind, resolution=5)
        assert_allclose(breaks_drawn(ax, "x"), [[[0.25, -1], [0.25, 2]], [[0.5, -1], [0.5, 2]]])
        assert_allclose(breaks_drawn(ax, "y"), [[[0, 1], [1, 1]]])
    assert_allclose(breaks_drawn(toc.plot(f, pieces=True, at={x: 0.3}, resolution=5), "z"), [[[-1, 1.5], [2, 1.5]]])
    assert breaks_drawn(toc.plot(f, pieces=True, at={x: 0.3, z: 2}), "y")[0][0, 0] == 1
    (line,) = breaks_drawn(toc.plot(f, pieces=True, kind="surface", resolution=5), "y")
    assert_allclose(line[:, 2], f(np.linspace(0, 1, 5), 1.0, 2.0), atol=1e-14)


def test_an_unknown_with_fewer_axes_shows_the_breaks_of_its_own():
    s, t = toc.axes(s=(0, 1), t=(0, 1))
    w, g = toc.unknown(s, t), toc.unknown(t, name="g")
    equations, starts = [w.d(s) == g, g.d(t) == t], [w.at(s=0) == 0, g.at(t=0) == 1]
    _, f = toc.solve(equations, starts, unknowns=[w, g], degree=7, breaks={s: [0.3], t: [0.6]})
    assert [line[0, 0] for line in breaks_drawn(toc.plot(f, pieces=True), "t")] == [0.6]


def test_only_a_solution_has_pieces():
    w, points = toc.unknown(x), np.linspace(0, 1, 9)
    ce = toc.ConstrainedExpression([w.at(x=0) == 0])
    for f in (abs(x - 0.5), ce, toc.solve(w.d(x) == 1, ce).d(x), toc.fit(ce, points, points, degree=2)):
        with pytest.raises(toc.TensorTocError, match=r"just as toc\.solve"):
            toc.plot(f, pieces=True)
    with pytest.raises(TypeError, match="True or False"):
        toc.plot(x, pieces=[0.5])
    assert not plt.get_fignums()


@pytest.mark.parametrize("kind", ["map", "contour", "surface"])
def test_a_field_is_drawn_in_its_region(kind):
    ring = toc.Region(p=(1 + x) * np.cos(y), q=(1 + x) * np.sin(y))
    f = toc.solve(
        u.d(x, 2) + u.d(y, 2) == 0,
        [u.at(x=0) == 0, u.at(x=1) == 1, *(u.at(y=end) == x for end in (-1, 2))],
        breaks={x: [0.5]},
    )
    ax = toc.plot(f, region=ring, kind=kind, pieces=True, resolution=21)
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("p", "q")
    drawn = [line.get_data_3d()[:2] if kind == "surface" else line.get_data() for line in ax.lines]
    radii = {(round(np.nanmin(np.hypot(*own)), 9), round(np.nanmax(np.hypot(*own)), 9)) for own in drawn}
    assert radii == {(1, 1), (1.5, 1.5), (2, 2), (1, 2)}
    if kind == "map":
        corners = ax.collections[0].get_coordinates()
        assert_allclose(ax.collections[0].get_array(), np.hypot(corners[..., 0], corners[..., 1]) - 1, atol=1e-10)


def test_regions_of_one_axis_and_of_three():
    line = toc.Region(p=x / (1 - x))
    places, values = toc.plot(np.exp(-line.coordinates[0]), region=line).lines[0].get_data()
    assert places[-1] == pytest.approx(19)
    assert_allclose(values, np.exp(-places))
    assert toc.plot(x * y, region=line).get_xlabel() == "p"
    tube = toc.Region(p=z * np.cos(y), q=z * np.sin(y), h=x)
    assert toc.plot(x * y, region=tube, at={z: 3}, resolution=9).get_zlabel() == "h"
    assert toc.plot(x * y, region=tube, at={z: 3, y: 0}).get_xlabel() == "x"
    assert len(toc.plot(tube, resolution=9).lines) == 12
    px, py = toc.plot(toc.Region(p=z * np.cos(y), q=z * np.sin(y)), lw=1).lines[0].get_data()
    assert np.nanmax(np.hypot(px, py)) == pytest.approx(3)


def test_a_complex_field_shows_its_parts():
    real, imag = toc.plot(np.exp(1j * x), label="wave").lines
    assert (real.get_label(), imag.get_label()) == ("wave, real part", "wave, imaginary part")
    assert_allclose(real.get_ydata() + 1j * imag.get_ydata(), np.exp(1j * real.get_xdata()))
    ax = toc.plot(x + 1j * y)
    assert (ax.get_title(), ax.collections[0].get_array().max()) == ("real part", 1)

"""Maps, their chain rule, normals, integrals and inverses."""

import pickle

import meshio
import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy
from numpy.testing import assert_allclose

import tensortoc as toc

r, a = toc.axes(r=(0, 1), a=(0, 2 * np.pi))
s, t, w = toc.axes(s=(0, 1), t=(0, 1), w=(0, 1))
WING = (1.1 + r + 10 * r**2) * np.exp(1j * a) - 0.08 + 0.05j
MAPS = {
    "disc": {"x": r * np.cos(a), "y": r * np.sin(a)},
    "thin ellipse": {"x": 300 * r * np.cos(a), "y": r * np.sin(a)},
    "far from the origin": {"x": 1e6 + r * np.cos(a), "y": r * np.sin(a)},
    "wavy": {"x": 6 * s, "y": t * (1 + 0.3 * np.sin(20 * s))},
    "mirrored": {"x": t + 0.2 * s * s, "y": s},
    "spiral": {"x": (1 + s + 0.3 * t) * np.cos(15 * s), "y": (1 + s + 0.3 * t) * np.sin(15 * s)},
    "graded": {"x": s, "y": np.expm1(14 * t) / np.expm1(14) + 0.2 * np.sin(6 * s)},
    "triangle": {"x": s * (1 - t), "y": t},
    "wing": {"x": (WING + 1 / WING).real, "y": (WING + 1 / WING).imag},
    "root": {"x": np.sqrt(s)},
    "half-line": {"x": s / (1 - s)},
    "line": {"x": np.tan(np.pi * (s - 0.5))},
    "strip": {"x": -np.log(1 - s), "y": t},
    "cylinder": {"x": r * np.cos(a), "y": r * np.sin(a), "z": s + r * r},
}


def disc():
    return toc.Region(**MAPS["disc"])


@pytest.mark.parametrize("name", MAPS)
def test_locate_inverts_the_map_up_to_its_faces(name):
    region, rng = toc.Region(**MAPS[name]), np.random.default_rng(1)
    shares = rng.random((len(region.axes), 4000))
    shares[:, :1000] = shares[:, :1000] ** 10 + 1e-6 * (name == "line")
    shares[:, 1000:2000] = 1 - 1e-6 - 0.9 * shares[:, 1000:2000] ** 8
    shares[0, 2000:2100] *= name == "line"
    box = np.array([axis.lo + (axis.hi - axis.lo) * own for axis, own in zip(region.axes, shares, strict=True)])
    places = toc.evaluate(region.coordinates, *box)
    found = region.locate(*places).reshape(4000, -1).T
    assert (np.abs(toc.evaluate(region.coordinates, *found) - places) <= 1e-9 * (1 + np.abs(places).max(axis=0))).all()
    assert_allclose(found[:, 3000:], box[:, 3000:], atol=1e-6 if "far" in name else 1e-8)


def test_locate_gives_nan_just_where_points_lie_outside():
    ring = toc.Region(x=(1 + r) * np.cos(0.75 * a), y=(1 + r) * np.sin(0.75 * a))
    points = np.random.default_rng(2).uniform(-2.5, 2.5, (50, 400, 2))
    radius, angle = np.hypot(*points.T).T, np.arctan2(points[..., 1], points[..., 0]) % (2 * np.pi)
    inside = (radius >= 1) & (radius <= 2) & (angle <= 1.5 * np.pi)
    assert_allclose(
        ring.locate(points), np.where(inside[..., None], np.stack([radius - 1, angle / 0.75], -1), np.nan), atol=1e-13
    )
    assert np.isnan(ring.locate([[2 + 1e-9, 0], [np.nan, 1], [np.inf, 1], [1e300, 1e300]])).all()


def test_locate_at_a_pole_far_out_and_on_unequal_scales():
    assert disc().locate([0, 0])[0] == 0
    assert toc.Region(x=-np.log(1 - s)).locate(40) == pytest.approx(1, abs=1e-14)
    assert_allclose(toc.Region(x=1e6 * s, y=1e-7 * t * (1 + s)).locate([5e5, 6e-8]), [0.5, 0.4], atol=1e-13)


def test_locate_takes_points_in_any_form():
    region, expected = disc(), [[0.5, np.pi / 2], [1, np.pi]]
    for points in ([[0, 0.5], [-1, 0]], pd.DataFrame({"y": [0.5, 0], "x": [0, -1]}), {"x": [0, -1], "y": [0.5, 0]}):
        assert_allclose(region.locate(points), expected, atol=1e-14)
    assert region.locate(0.0, 0.5).shape == (2,)
    assert region.locate(np.empty((0, 2))).shape == (0, 2)
    assert region.locate([0, 0])[0] == pytest.approx(0, abs=1e-12)
    assert np.isnan(region.locate(np.ma.masked_equal([[0.1, 0.2], [9, 0]], 9))).tolist() == [[False] * 2, [True] * 2]
    rim = np.linspace(0, 6, 100)
    assert_allclose(region.locate(np.float32([np.cos(rim), np.sin(rim)]).T)[:, 0], 1, atol=2e-7)
    assert_allclose(toc.Region(x=s / (1 - s)).locate([[1, 3], [-1, 0]]), [[0.5, 0.75], [np.nan, 0]], atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
def test_the_chain_rule_agrees_with_sympy(seed):
    rng, box = np.random.default_rng(seed), [s, t, w][: 1 + seed % 3]
    bent = [own + 0.1 * np.sin(sum(rng.uniform(-2, 2) * other for other in box)) for own in box]
    region, symbols = toc.Region(**dict(zip("xyz", bent, strict=False))), sympy.symbols("x y z")[: len(box)]
    formula = sympy.exp(symbols[0] / 2) * sympy.sin(sum(k * own for k, own in enumerate(symbols, 1)))
    f, points = sympy.lambdify(symbols, formula)(*region.coordinates), rng.random((len(box), 20))
    for k, order in ((0, 1), (-1, 2)):
        f, formula = f.d(region.coordinates[k], order), formula.diff(symbols[k], order)
        assert_allclose(f(*points), sympy.lambdify(symbols, formula)(*toc.evaluate(bent, *points)), atol=1e-11)


@pytest.mark.parametrize("name", ["wavy", "mirrored", "spiral", "graded"])
def test_normals_point_outward_as_gauss_theorem_needs(name):
    region = toc.Region(**MAPS[name])
    x, y = region.coordinates
    f, flux = x * x + x * y + 2 * y * y, 0
    for axis, other in ((s, t), (t, s)):
        for face in ({axis.name: 0}, {axis.name: 1}):
            flux += float((region.normal(f, **face) * np.hypot(x.d(other), y.d(other)).at(**face)).integral(other))
    assert flux == pytest.approx(6 * region.integral(1), rel=1e-10)
    assert flux > 0


def test_normals_with_one_axis_and_with_three():
    line = toc.Region(x=-np.exp(s))
    (x,) = line.coordinates
    assert [float(line.normal(x**2, s=end)) for end in (0, 1)] == pytest.approx([-2, 2 * np.e])
    cone = toc.Region(x=r * (1 + s) * np.cos(a), y=r * (1 + s) * np.sin(a), z=s)
    assert cone.normal(cone.coordinates[2], r=1)(0.3, 0.6) == pytest.approx(-(0.5**0.5))


def test_normal_conditions_are_embedded_where_the_map_is_orthogonal():
    region, u = toc.Region(x=np.cosh(1 + r) * np.cos(a), y=np.sinh(1 + r) * np.sin(a)), toc.unknown(r, a)
    f = toc.ConstrainedExpression([2 * region.normal(u, r=0) - 2 * np.cos(a) == 0, u.at(r=1) == 0])(np.sin(r * a))
    x, y = region.coordinates
    nx, ny = -x / np.cosh(1) ** 2, -y / np.sinh(1) ** 2
    angles = np.linspace(0, 6, 13)
    assert_allclose(((nx * f.d(x) + ny * f.d(y)) / np.hypot(nx, ny))(0, angles), np.cos(angles), atol=1e-13)
    with pytest.raises(toc.ConstraintError):
        toc.ConstrainedExpression([toc.Region(**MAPS["wavy"]).normal(toc.unknown(s, t), t=1) == 0])


def test_integrals():
    assert toc.Region(x=3 * r * np.cos(a), y=2 * r * np.sin(a)).integral(1) == pytest.approx(6 * np.pi, rel=1e-14)
    half_line = toc.Region(x=s / (1 - s))
    (x,) = half_line.coordinates
    assert half_line.integral(1 / (1 + x * x)) == pytest.approx(np.pi / 2, rel=1e-13)
    assert half_line.integral(np.exp((2j - 1) * x)) == pytest.approx(1 / (1 - 2j), rel=1e-12)
    x, _ = disc().coordinates
    assert disc().integral(np.cos(t * x))(1.0) == pytest.approx(float(2 * mpmath.pi * mpmath.besselj(1, 1)), rel=1e-13)


def test_a_total_over_a_disc_is_embedded():
    ce = toc.ConstrainedExpression([disc().integral(toc.unknown(r, a)) == 1])
    assert float((r * ce(np.sin(r * a))).integral(r).integral(a)) == pytest.approx(1, rel=1e-13)


def test_closed_tables_have_no_kink_and_straight_corners_no_fold():
    angles = np.linspace(0, 2 * np.pi, 17)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    for own in toc.Region.from_faces([[circle, 2 * circle], [(1 + r, 0), (1 + r, 0)]], r, a).coordinates:
        assert own.d(a)(0.5, 0) == pytest.approx(own.d(a)(0.5, 2 * np.pi), abs=1e-13)
    turns = [np.linspace(*ends, 21) * np.pi / 4 for ends in ((5, 3), (-1, 1), (5, 7), (3, 1))]
    arcs = [np.column_stack([np.cos(own), np.sin(own)]) for own in turns]
    assert toc.Region.from_faces([arcs[:2], arcs[2:]], s, t).integral(1) == pytest.approx(np.pi, rel=1e-6)
    assert toc.Region.from_faces([[0, 2]], s).integral(1) == 2


def test_integrals_that_do_not_exist_are_refused():
    half_line = toc.Region(x=s / (1 - s))
    (x,) = half_line.coordinates
    for f in (1, 1 / (1 + x), np.sqrt(x - 1) * np.exp(-x)):
        with pytest.raises(toc.ConvergenceError):
            half_line.integral(f)


def test_from_faces_takes_formulas_and_tables():
    arcs = [
        [(k * np.cos(t), k * np.sin(t)) for k in (1, 2)],
        [((1 + s) * np.cos(k), (1 + s) * np.sin(k)) for k in (0, 1)],
    ]
    assert toc.Region.from_faces(arcs).integral(1) == pytest.approx(1.5, rel=1e-14)
    tables = [[toc.evaluate(face, np.linspace(0, 1, 41)).T for face in both] for both in arcs]
    region = toc.Region.from_faces(tables, s, t, names=("east", "north"))
    assert region.integral(1) == pytest.approx(1.5, rel=1e-7)
    assert_allclose(region.locate({"north": 1.5 * np.sin(0.3), "east": 1.5 * np.cos(0.3)}), [0.5, 0.3], atol=1e-7)
    dome = [s, t, w * (1 + s * t)]
    faces = [
        [[own.at(**{name: end}) for own in toc.Region(x=s, y=t, z=dome[2]).coordinates] for end in (0, 1)]
        for name in "stw"
    ]
    assert toc.Region.from_faces(faces).integral(1) == pytest.approx(1.25, rel=1e-14)
    with pytest.raises(toc.ConstraintConflict, match=r"(?s)^The faces do not meet(?!.*blend)"):
        toc.Region.from_faces([[(0, t), (1, t)], [(s, 0), (s, 2)]])


@pytest.mark.parametrize(
    ("places", "words"),
    [
        ({"x": s, "y": t * np.cos(3 * s)}, r"folds.* s=0\.523"),
        ({"x": (s - 0.4) ** 3}, r"folds.* s=0\.4"),
        ({"x": s - 1.1e-5 * np.tanh((s - 0.37) / 1e-5), "y": t}, r"folds.* s=0\.3(7|69)"),
        ({"x": abs(s - 0.25)}, r"folds.* s=0\.2(5|49)"),
        ({"x": s + t, "y": s + t}, "folds"),
        ({"x": (1 + r) * np.cos(1.05 * a), "y": (1 + r) * np.sin(1.05 * a)}, "over itself"),
        ({"x": s + (s > 0.5)}, r"not continuous at s=0\.5"),
        ({"x": 1 / (s - 0.3)}, r"not continuous at s=0\.3"),
        ({"x": np.sqrt(s - 0.5)}, "not finite"),
        ({"x": s, "y": s}, "one coordinate for each axis"),
        ({}, "one coordinate for each axis"),
        ({"x": s * toc.unknown(name="k")}, "unknown"),
        ({"x": s, "y": t, "z": w, "v": r}, "at most 3"),
    ],
)
def test_bad_maps_are_refused_with_the_place(places, words):
    with pytest.raises(toc.TensorTocError, match=words):
        toc.Region(**places)


def test_faces_that_have_no_normal():
    for region, face, words in (
        (disc(), {"r": 0}, "pole"),
        (toc.Region(x=s / (1 - s)), {"s": 1}, "infinity"),
        (disc(), {"r": 0.5}, "no face"),
        (disc(), {"x": 1}, "not one of the axes"),
    ):
        with pytest.raises(toc.TensorTocError, match=words):
            region.normal(r * s, **face)


def test_regions_and_coordinates_pickle():
    region, (x, _) = pickle.loads(pickle.dumps((disc(), disc().coordinates)))
    assert region.integral(r.d(x) ** 2) == pytest.approx(np.pi / 2)


@pytest.mark.parametrize(
    ("name", "kind"), [("half-line", "line"), ("disc", "quad"), ("mirrored", "quad"), ("cylinder", "hexahedron")]
)
def test_export_is_read_back(name, kind, tmp_path):
    region = toc.Region(**MAPS[name])
    x, path = region.coordinates[0], tmp_path / "mesh.vtu"
    region.export(path, {"wave": np.exp(1j * x), "place": list(region.coordinates), "one": 1}, resolution=9)
    mesh = meshio.read(path)
    assert mesh.cells_dict[kind].shape == (8 ** len(region.axes), 2 ** len(region.axes))
    assert_allclose(mesh.point_data["wave_imag"], np.sin(mesh.points[:, 0]), atol=1e-14)
    assert_allclose(mesh.point_data["place"], mesh.points, atol=1e-14)
    if kind == "quad":  # the corners go round each cell
        px, py, _ = mesh.points[mesh.cells_dict[kind]].T
        assert (px * np.roll(py, -1, 0) - py * np.roll(px, -1, 0)).sum() / 2 == pytest.approx(
            2 * 2**0.5 if name == "disc" else 1
        )
    with pytest.raises(toc.TensorTocError, match="letters"):
        region.export(path, {'a" b="': x})
    with pytest.raises(toc.TensorTocError, match="suffix"):
        region.export(tmp_path / "mesh.what", {"x": x})

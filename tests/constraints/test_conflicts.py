"""Constraints that remove every axis, forms that are refused, and data that disagrees."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tensortoc as toc

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
u, solid = toc.unknown(x, y), toc.unknown(x, y, z)
G = np.sin(x + 2 * y)
ALL, AWAY = np.linspace(0, 1, 101), np.linspace(0.05, 0.95, 37)
GAUSS, WEIGHTS = (np.polynomial.legendre.leggauss(30) + np.array([[1], [0]])) / 2


def test_many_points_beside_face_constraints():
    places = np.random.default_rng(0).random((40, 2))
    pins = [u.at(x=a, y=b) == b * b for a, b in places]
    f = toc.ConstrainedExpression([*pins, u.at(x=0) == u.at(x=1), u.d(y).at(y=0) == 0])(G)
    assert_allclose(f(places), places[:, 1] ** 2, atol=1e-13)
    assert_allclose(f(0, ALL), f(1, ALL), atol=1e-13)
    assert_allclose(f.d(y)(ALL, 0), 0, atol=1e-12)


def test_total_point_slope_and_face_mean_together():
    totals = [u.integral(x).integral(y) == 3, u.d(x).at(x=0.3, y=0.6) == -1, u.at(x=1).integral(y) == 2]
    ce = toc.ConstrainedExpression([u.at(x=0) == y, *totals])
    f = ce(G)
    found = WEIGHTS @ f.grid(GAUSS, GAUSS) @ WEIGHTS, f.d(x)(0.3, 0.6), WEIGHTS @ f(1, GAUSS)
    assert_allclose(found, [3, -1, 2], atol=1e-13)
    assert_allclose(f(0, ALL), ALL, atol=1e-14)
    assert_allclose(ce(f).grid(ALL, ALL), f.grid(ALL, ALL), atol=1e-12)
    with pytest.raises(toc.ConstraintError, match="removes all of them"):
        ce.tensor([[0.5, 0.5]])


@pytest.mark.parametrize(
    ("constraints", "text"),
    [
        ([u.at(x=0) ** 2 == 1], "nonlinear"),
        ([y * u.at(x=0) == 1], "variable coefficient"),
        ([u.d(y).at(x=0) == 1], "tangential"),
        ([u.at(x=0) == u.at(y=0)], "different axes"),
        ([solid.at(x=0, y=0) == z], "on an edge"),
        ([u == 1], "removes no axis"),
        ([u.at(x=0) < 1], "inequality"),
        ([u.at(x=0) == 2 * x], "depends on x"),
        ([u.at(x=2) == 0], "outside the box"),
        ([u.at(x=0) == 0, u.at(x=0, y=0.5) == 0], "already fix it"),
        ([u.d(x).integral(x) == 0, u.at(x=0) == u.at(x=1)], "dependent"),
    ],
)
def test_refused_by_name(constraints, text):
    with pytest.raises(toc.ConstraintError, match=text):
        toc.ConstrainedExpression(constraints)


@pytest.mark.parametrize(
    "constraints",
    [
        [u.at(x=0) == u.at(x=1), u.at(y=0) == x],
        [u.integral(x) == 1, u.integral(y) == 2],
        [u.integral(x) == 1, u.integral(x).integral(y) == 2],
        [u.at(x=0) == 0, u.at(x=0, y=0.5) == 1],
    ],
)
def test_conflicts_of_each_kind(constraints):
    with pytest.raises(toc.ConstraintConflict, match="disagree"):
        toc.ConstrainedExpression(constraints)


def test_tolerance_of_a_conflict():
    constraints = [u.at(x=0) == 1, u.at(y=0) == 1 + 1e-7]
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression(constraints)
    ce = toc.ConstrainedExpression(constraints, tol=1e-6)
    assert max(ce.check(ce(G))) == pytest.approx(1e-7)


@pytest.mark.parametrize(
    ("unknown", "walls"),
    [(u, [0, 0, 0, 1]), (u, [70, 50, 0, 100]), (solid, [0, 3, 1, 4, 2, 5])],
    ids=["cavity", "plate", "solid"],
)
def test_blended_walls_are_exact_away_from_the_edges_and_do_not_overshoot(unknown, walls):
    faces, others = [{axis.name: end} for axis in unknown.axes for end in (0, 1)], len(unknown.axes) - 1
    constraints = [unknown.at(**face) == wall for face, wall in zip(faces, walls, strict=True)]
    with pytest.raises(toc.ConstraintConflict, match="blend"):
        toc.ConstrainedExpression(constraints)
    ce = toc.ConstrainedExpression(constraints, on_conflict="blend")
    for face, wall in zip(faces, walls, strict=True):
        on_face = ce(G).at(**face)
        assert_allclose(on_face.grid(*[AWAY] * others), wall, atol=1e-13)
        values = on_face.grid(*[ALL] * others)
        assert min(walls) - 1e-13 <= values.min() <= values.max() <= max(walls) + 1e-13
        assert_allclose(values, ce().at(**face).grid(*[ALL] * others), atol=1e-13)


def test_blended_lid_is_smooth_and_keeps_to_its_width():
    constraints = [u.at(x=0) == 0, u.at(x=1) == 0, u.at(y=0) == 0, u.at(y=1) == 1]
    lid = toc.ConstrainedExpression(constraints, on_conflict="blend", blend_width=0.2)().at(y=1)
    assert_allclose(lid([0.2, 0.5, 0.8]), 1, atol=1e-15)
    assert lid(0.1) < 0.95
    for order in range(3):
        assert_allclose(*lid.d(x, order)([0.2 - 1e-9, 0.2 + 1e-9]), atol=1e-6)


def test_blended_slopes():
    constraints = [u.d(x).at(x=0) == 1, u.d(x).at(x=1) == 0, u.at(y=0) == 0, u.d(y).at(y=1) == x]
    f = toc.ConstrainedExpression(constraints, on_conflict="blend")(G)
    gaps = f.d(x)(0, AWAY) - 1, f.d(x)(1, AWAY), f(AWAY, 0), f.d(y)(AWAY, 1) - AWAY
    assert_allclose(gaps, 0, atol=1e-13)


def test_blend_with_integrals():
    f = toc.ConstrainedExpression([u.integral(x) == 1, u.at(y=0) == 0], on_conflict="blend")(G)
    assert_allclose(f(ALL, 0), 0, atol=1e-14)
    assert_allclose(WEIGHTS @ f.grid(GAUSS, AWAY), 1, atol=1e-14)
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.integral(x) == 1, u.integral(y) == 0], on_conflict="blend")


def test_blend_leaves_consistent_data_alone():
    constraints = [u.at(x=0) == y, u.at(y=0) == np.sin(x)]
    blended, plain = (toc.ConstrainedExpression(constraints, on_conflict=way)(G) for way in ("blend", "raise"))
    assert_allclose(blended.grid(ALL, ALL), plain.grid(ALL, ALL), rtol=0)

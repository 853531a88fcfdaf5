"""A table's uncertainty is local: it excuses the error of interpolation where that is, and hides nothing elsewhere."""

import io

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tensortoc as toc

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
u, w = toc.unknown(x, y), toc.unknown(x, y, z)
N = np.linspace(0, 1, 11)
STEP = np.where(N > 0.55, 100, 20)
KINDS = [{}, {"degree": 1}, {"degree": 2}, {"monotone": True}]


def declare(table, probe, value, **options):
    return toc.ConstrainedExpression([u.at(x=0) == table, probe(u) == value], **options)


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_a_rough_table_hides_no_conflict(options):
    table = toc.sampled(STEP, (y, N), **options)
    with pytest.raises(toc.ConstraintConflict, match="20 against 60 at x=0, y=0"):
        declare(table, lambda f: f.at(y=0), 60)
    f = declare(table, lambda f: f.at(y=0), 60, on_conflict="blend")(x * y)
    assert_allclose(f(np.linspace(0.05, 1, 20), 0), 60)
    assert_allclose(f(0, N[1:]), STEP[1:])
    for node, value in zip(N, STEP, strict=True):
        declare(table, lambda f, node=node: f.at(y=node), value)
        with pytest.raises(toc.ConstraintConflict):
            declare(table, lambda f, node=node: f.at(y=node), value + 1e-7)


@pytest.mark.parametrize("options", KINDS, ids=str)
def test_roughness_stays_where_it_is(options):
    nodes = np.linspace(0, 1, 41)
    table = toc.sampled(np.where(nodes > 0.56, 100, 20), (y, nodes), **options)
    for probe, right, gap in [
        (lambda f: f.at(y=0.11), 20, 1e-3),
        (lambda f: f.d(y).at(y=0), 0, 1e-3),
        (lambda f: (f.d(y) + f).at(y=1), 100, 1e-3),
        (lambda f: f.integral(y, 0, 0.2), 4, 1e-3),
        (lambda f: (y * f).integral(y, 0.9, 1), 9.5, 1e-3),
        (lambda f: f.at(y=0.53), 20, 100),
        (lambda f: f.integral(y), 55.2, 10),
    ]:
        declare(table, probe, right)
        with pytest.raises(toc.ConstraintConflict):
            declare(table, probe, right + gap)


def test_a_blend_closes_a_visible_gap_beside_a_jump():
    f = declare(toc.sampled(STEP, (y, N)), lambda f: f.at(y=0.55), 45, on_conflict="blend")()
    assert_allclose(f(np.linspace(0.05, 1, 20), 0.55), 45)


def test_a_step_between_nodes_that_nearly_coincide():
    nodes = np.sort(np.append(N, 0.5 + 1e-12))
    table = toc.sampled(np.where(nodes > 0.5, 100, 20), (y, nodes), degree=1)
    with pytest.raises(toc.ConstraintConflict):
        declare(table, lambda f: f.at(y=0.45), 1000)


@pytest.mark.parametrize("dtype", [np.float32, np.float16])
@pytest.mark.parametrize("options", [*KINDS, {"accuracy": 0}, {"periodic": y}], ids=str)
@pytest.mark.parametrize("nodes", [N, N.astype(np.float32), [0.5]], ids=["float64", "float32", "one"])
def test_at_a_node_a_table_is_as_good_as_its_dtype(dtype, options, nodes):
    table = toc.sampled(np.full(len(nodes), 0.1, dtype), (y, nodes), **options)
    for data, value in [(table, 0.1), (3 * np.exp(table), 3 * np.exp(0.1))]:
        for place in (0, 0.3, 0.37):
            declare(data, lambda f, place=place: f.at(y=place), value)
            with pytest.raises(toc.ConstraintConflict):
                declare(data, lambda f, place=place: f.at(y=place), value * (1 + 10 * float(np.finfo(dtype).eps)))


def test_rounded_nodes_move_a_table_by_its_slope():
    table = toc.sampled(1000 * (N - 0.3), (y, N.astype(np.float32)), degree=1)
    declare(table, lambda f: f.at(y=0.3), 0)
    with pytest.raises(toc.ConstraintConflict):
        declare(table, lambda f: f.at(y=0.3), 1e-3)


def test_faces_that_differ_at_one_node_of_their_edge():
    nodes = np.linspace(0, 1, 3001)
    noise = np.random.default_rng(0).random((11, 3001))
    other = noise.copy()

    def faces():
        first, second = toc.sampled(noise, (y, N), (z, nodes)), toc.sampled(other, (x, N), (z, nodes))
        return toc.ConstrainedExpression([w.at(x=0) == first, w.at(y=0) == second])

    faces()
    other[0, 1234] += 1e-6
    with pytest.raises(toc.ConstraintConflict, match=r"z=0\.411333"):
        faces()


def test_a_jump_across_a_face_hides_nothing_along_its_edge():
    face = toc.sampled(np.where(N > 0.05, 100, 20)[:, None] + np.sin(N), (y, N), (z, N))
    toc.ConstrainedExpression([w.at(x=0) == face, w.at(y=0) == 20 + np.sin(z)])
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([w.at(x=0) == face, w.at(y=0) == 20 + np.sin(z) + 1e-3 * np.sin(10 * np.pi * z)])


PROBES = [
    lambda f, a: f.at(y=0),
    lambda f, a: f.at(y=a),
    lambda f, a: f.d(y).at(y=1),
    lambda f, a: f.d(y).at(y=a),
    lambda f, a: f.d(y, 2).at(y=0),
    lambda f, a: f.integral(y, 0, a),
    lambda f, a: (np.cos(3 * y) * f).integral(y),
]
# Ways to make a face from a table in (x, y, z), or from the function that it samples.
FACES = [
    lambda f, a: f.at(x=0),
    lambda f, a: f.at(x=a),
    lambda f, a: f.d(x).at(x=a),
    lambda f, a: f.integral(x),
    lambda f, a: np.exp(f.at(x=a)) * (1 + y),
    lambda f, a: (x * f).integral(x),
]


@pytest.mark.parametrize("seed", [*range(80), 642])
def test_a_table_of_a_smooth_function_agrees_with_that_function(seed):
    rng = np.random.default_rng(seed)
    a, b, c, phase = rng.uniform(-4, 4, 4)
    exact = np.sin(a * x + b * y + phase) * np.exp(c * (y * z) / 4) + z * x**2
    lines = []
    for count in rng.integers(10, 25, 3):
        even = np.linspace(0, 1, count)
        centres, jittered = (
            (np.arange(count) + 0.5) / count,
            even + rng.uniform(-1, 1, count) * even * (1 - even) / count,
        )
        lines.append([even, even**1.5, centres, jittered][rng.integers(4)])
    options = [*KINDS, {"degree": 5}][rng.integers(5)]
    values = exact.grid(*lines).astype(rng.choice([np.float64, np.float32]))
    table = toc.sampled(values, *zip((x, y, z), lines, strict=True), **options)
    # The last two pairs are left out: one quadrature inside another takes half a minute.
    probe, face, (p, q) = PROBES[seed % 40 % 7], FACES[seed % 40 // 7], rng.uniform(0.05, 1, 2)
    constraints = [w.at(x=0) == face(table, p), probe(w, q) == probe(face(exact, p), q)]
    assert toc.ConstrainedExpression(constraints)()(0, q, p) == pytest.approx(face(table, p)(q, p))


def test_a_saved_table_keeps_its_uncertainty():
    stream = io.BytesIO()
    table = toc.sampled(np.sin(3 * N).astype(np.float32), (y, N))
    toc.save(stream, [table, declare(table, lambda f: f.d(y).at(y=0), 3)])
    stream.seek(0)
    copy, ce = toc.load(stream)
    assert ce()(0, 0.3) == pytest.approx(np.sin(0.9))
    declare(copy, lambda f: f.at(y=1), np.sin(3))
    with pytest.raises(toc.ConstraintConflict):
        declare(copy, lambda f: f.at(y=1), np.sin(3) + 1e-6)


def test_solve_sees_the_conflict_and_accepts_the_rounding():
    laplace = u.d(x, 2) + u.d(y, 2) == 0
    walls = [u.at(x=1) == 0.1, u.at(y=0) == 0.1, u.at(y=1) == 0.1]
    with pytest.raises(toc.ConstraintConflict):
        toc.solve(
            laplace, [u.at(x=0) == toc.sampled(STEP, (y, N)), u.at(y=0) == 60, u.at(y=1) == 100, u.d(x).at(x=1) == 0]
        )
    solution = toc.solve(laplace, [u.at(x=0) == toc.sampled(np.full(11, 0.1, np.float32), (y, N)), *walls], tol=1e-6)
    assert solution(0.5, 0.5) == pytest.approx(0.1, rel=1e-6)


@pytest.mark.parametrize("value", [0.1, -273.15, 1e-7 / 3])
def test_a_number_from_a_float32_table_keeps_its_rounding(value):
    nodes, values = np.linspace(0, 1, 5), np.full((5, 5), value, np.float32)
    curve, surface = toc.sampled(values[0], (y, nodes)), toc.sampled(values, (x, nodes), (y, nodes))
    for number in curve.at(y=0), curve.at(y=0.3), surface.at(x=0.4, y=1), values[0, 0]:
        ce = toc.ConstrainedExpression([u.at(x=0) == number, u.at(y=0) == value])
        assert ce()(0.5, 0) == pytest.approx(value, rel=2e-7)
        with pytest.raises(toc.ConstraintConflict):
            toc.ConstrainedExpression([u.at(x=0) == number, u.at(y=0) == value * (1 + 1e-6)])


@pytest.mark.parametrize("value", [0.1, 0.375, 20, 1_000_001, 1000.125])
def test_other_numbers_are_exact(value):
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.at(x=0) == value, u.at(y=0) == value * (1 + 1e-8)])

"""toc.approximate(..., piecewise=True), against closed forms."""

import math
import pickle

import numpy as np
import pytest
from scipy import special

import tensortoc as toc
from tensortoc import _core

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
(t,) = toc.axes(t=(-1, 2))
CLOUD = np.random.default_rng(0).random((20_000, 3))
XS, YS, ZS = CLOUD.T


def in_pieces(*arguments, **options):
    return toc.approximate(*arguments, piecewise=True, **options)


def operations(f):
    return [node.op for node in _core.postorder([f._node])]


def closing_in(axis, *places):
    """Points all over the axis, and ever nearer to some places, down to their neighbouring floats."""
    gaps = np.geomspace(1e-17, 0.1, 300)
    near = [[place, *np.nextafter(place, [-np.inf, np.inf]), *(place + gaps), *(place - gaps)] for place in places]
    points = np.concatenate([np.linspace(axis.lo, axis.hi, 30_001), *near])
    return points[(axis.lo <= points) & (points <= axis.hi) & ((points == 0) | (np.abs(points) > 1e-40))]


def assert_close(answer, expected, tolerance):
    np.testing.assert_allclose(answer, expected, rtol=0, atol=tolerance * np.abs(expected).max())


ROUGH = {
    "smooth": (lambda a: special.j0(10 * a), [], 1e-14),
    "a kink": (lambda a: np.abs(a - 0.3) * np.exp(a), [0.3], 1e-14),
    "many kinks": (lambda a: np.abs(np.sin(20 * a)), [0, np.pi / 20], 1e-13),
    "a kink in the slope": (lambda a: np.maximum(a - 0.7, 0) ** 2, [0.7], 1e-14),
    "a jump, closed on the left": (lambda a: np.where(a <= 0.3, np.cos(a), -a), [0.3], 1e-14),
    "a jump, closed on the right": (lambda a: np.where(a < 0.5, np.cos(a), -a), [0.5], 1e-14),
    "a value of its own": (np.sign, [0], 1e-14),
    "steps, with one at the end": (np.floor, [0, 1, 2], 1e-14),
    "roots at both ends": (lambda a: np.sqrt((a + 1) * (2 - a)), [-1, 2], 1e-13),
    "a cusp": (lambda a: np.sqrt(np.abs(a)), [0], 1e-14),
    "a thin front": (lambda a: np.tanh(1e7 * (a - 0.4)), [0.4], 1e-13),
    "many waves": (lambda a: np.sin(300 * a), [], 1e-12),
    "zero": (lambda a: 0 * a, [], 0),
}


@pytest.mark.parametrize("name", ROUGH)
def test_a_black_box_is_held_to_rounding_up_to_its_kinks_and_jumps(name):
    function, places, tolerance = ROUGH[name]
    points = closing_in(t, *places)
    assert_close(in_pieces(function, t)(points), function(points), tolerance)


@pytest.mark.parametrize("tol", [1e-2, 1e-5, 1e-9])
@pytest.mark.parametrize("name", ROUGH)
def test_the_tolerance_is_met(name, tol):
    function, places, _ = ROUGH[name]
    points = closing_in(t, *places)
    assert_close(in_pieces(function, t, tol=tol)(points), function(points), tol)


def test_a_kink_or_a_jump_is_cut_in_its_place_and_leaves_the_slopes_right():
    f = in_pieces(lambda a: np.abs(a - 0.3) + (a > 0.7), x)
    breaks = _core.knots_along([f._node], x._node)
    assert len(breaks) <= 3  # a kink may keep a piece of its own, so narrow that it only rounds the corner
    assert set(breaks.round(12)) == {0.3, 0.7}
    points = closing_in(x, 0.3, 0.7)
    points = points[np.abs(points - 0.3) > 1e-12]
    np.testing.assert_allclose(f.d(x)(points), np.sign(points - 0.3), rtol=0, atol=1e-12)
    assert float(f.integral(x)) == pytest.approx(0.3**2 / 2 + 0.7**2 / 2 + 0.3, abs=1e-14)


def test_pieces_are_continuous_where_the_function_is():
    f = in_pieces(lambda a: np.sin(40 * a), x, tol=1e-3)
    breaks = _core.knots_along([f._node], x._node)
    assert len(breaks) > 3
    np.testing.assert_allclose(f(np.nextafter(breaks, 0)), f(breaks), rtol=0, atol=1e-13)


def test_an_integral_constraint_becomes_one_table():
    u = toc.unknown(x, y)
    exact = toc.ConstrainedExpression([u.at(x=0) == y, u.integral(x) == 1])(np.sin(3 * x * y + 1))
    f = in_pieces(exact)
    mean = np.sin(1.5 * YS + 1) * np.sinc(1.5 * YS / np.pi)
    expected = np.sin(3 * XS * YS + 1) + (1 - 2 * XS) * (YS - np.sin(1)) + 2 * XS * (1 - mean)
    np.testing.assert_allclose(f(XS, YS), expected, rtol=0, atol=1e-13)
    tables = [node for node in _core.postorder([f._node]) if node.op == "series" and node.has_pieces]
    assert [len(table.operands) for table in tables] == [1]
    assert "integral" not in operations(f)


def test_sums_and_products_stay_factored_on_many_axes(tmp_path):
    axes = toc.axes(**dict.fromkeys("abcdefghijkl", (0, 1)))
    kinked = [toc.external(lambda a, k=k: 1 + np.abs(a - k / 13), axis) for k, axis in enumerate(axes)]
    f = in_pieces(math.prod(kinked) + sum(kinked))
    points = np.random.default_rng(1).random((1000, 12))
    factors = 1 + np.abs(points - np.arange(12) / 13)
    assert operations(f).count("series") == 12
    toc.save(tmp_path / "pieces.npz", f)
    for own in (f, toc.load(tmp_path / "pieces.npz"), pickle.loads(pickle.dumps(f))):
        assert_close(own(points), factors.prod(axis=1) + factors.sum(axis=1), 1e-14)


@pytest.mark.parametrize(
    ("function", "options", "tolerance"),
    [
        (lambda a, b: special.j0(10 * a * b), {}, 1e-13),
        (lambda a, b: np.abs(a - 0.3) * np.exp(a * b) + np.where(b < 0.6, np.sin(a + b), 2), {}, 1e-13),
        (lambda a, b: np.exp(-3000 * ((a - 0.62) ** 2 + (b - 0.37) ** 2)), {"tol": 1e-8}, 1e-8),
        (lambda a, b, c: np.abs(c - 0.3) / (3 + a * b + c), {}, 1e-13),
        (lambda a, b, c: np.sin(5 * a * b + c), {"tol": 1e-4, "max_degree": 3}, 1e-4),
    ],
)
def test_a_black_box_of_several_axes(function, options, tolerance):
    count = function.__code__.co_argcount
    columns = CLOUD.T[:count]
    assert_close(in_pieces(function, *(x, y, z)[:count], **options)(*columns), function(*columns), tolerance)


def test_a_quick_formula_stays_exact_and_a_slow_one_becomes_a_table():
    quick = np.abs(x - y) + np.sqrt(x)
    assert in_pieces(quick)(XS, YS).tobytes() == (np.abs(XS - YS) + np.sqrt(XS)).tobytes()
    f = in_pieces(y * sum(np.sin(k * x) / k**2 for k in range(1, 30)))
    assert "sin" not in operations(f)
    assert_close(f(XS, YS), YS * sum(np.sin(k * XS) / k**2 for k in range(1, 30)), 1e-14)


def test_the_formula_shows_features_that_samples_miss():
    def formula(a, box):
        return box + np.where(np.abs(a - 0.3123) < 1e-8, 1.0, 0.0) + np.exp(-1e14 * (a - 0.7123) ** 2)

    points = closing_in(x, 0.3123, 0.3123 + 1e-8, 0.7123)
    assert_close(in_pieces(formula(x, toc.external(np.cos, x)))(points), formula(points, np.cos(points)), 1e-13)


@pytest.mark.parametrize("tol", [None, 1e-6])
def test_a_formula_that_magnifies_the_errors_of_its_parts(tol):
    f = in_pieces(np.log(toc.external(lambda a: np.exp(-60 * a), x) * (1 + y)), tol=tol)
    assert_close(f(XS, YS), np.log1p(YS) - 60 * XS, tol or 1e-13)


@pytest.mark.parametrize(
    ("formula", "tol"),
    [
        (lambda box, a, b: np.where(box(lambda s: np.sin(9 * s), a) > b, 1.0, 0.0), 1e-3),
        (lambda box, a, b: np.sqrt(box(lambda s: (s - 0.3) ** 2 * np.exp(s), a) + b * b), 1e-5),
        (
            lambda box, a, b: box(lambda s: np.exp(-30 * s), a) * np.exp(27 - 1e5 * np.hypot(a - 0.9, b - 0.5) ** 2),
            1e-6,
        ),
        (
            lambda box, a, b: (
                box(lambda s: np.exp(-30 * s), a) * (1 + np.exp(27 - 1e5 * ((a - 0.9) ** 2 + (b - 0.5) ** 2)))
            ),
            1e-6,
        ),
        (lambda box, a, b: np.where(a > 0.5, box(lambda s: np.sqrt(s - 0.5), a), b), 1e-9),
    ],
    ids=["a jump", "a root", "a peak", "a peak on a slope", "a part that is not finite where it is not used"],
)
def test_the_tolerance_holds_where_a_formula_magnifies_errors_in_a_small_region(formula, tol):
    a, b = np.random.default_rng(2).random((2, 300_000))
    with np.errstate(invalid="ignore"):
        expected = formula(lambda function, s: function(s), a, b)
        assert_close(in_pieces(formula(toc.external, x, y), tol=tol)(a, b), expected, tol)


@pytest.mark.parametrize("tol", [1e-3, 1e-6, 1e-9])
@pytest.mark.parametrize("apex", [(0, 0), (0.3, 0.6), (0.777, 0.123)])
def test_a_black_box_that_is_rough_at_one_point(apex, tol):
    def cone(a, b):
        return np.hypot(a - apex[0], b - apex[1])

    a, b = np.clip(apex + np.geomspace(1e-12, 1, len(CLOUD))[:, np.newaxis] * (2 * CLOUD[:, :2] - 1), 0, 1).T
    assert_close(in_pieces(cone, x, y, tol=tol)(a, b), cone(a, b), tol)


def test_a_black_box_that_interpolates_a_thousand_values():
    nodes, values = np.linspace(0, 1, 1000), np.sin(np.arange(1000))
    points = np.concatenate([XS, nodes, np.nextafter(nodes, 0.5)])
    assert_close(in_pieces(lambda a: np.interp(a, nodes, values), x)(points), np.interp(points, nodes, values), 1e-12)


def test_the_functions_own_noise_is_accepted():
    assert_close(in_pieces(lambda a: np.sin(a.astype(np.float32)), x)(XS), np.sin(XS), 3e-6)
    assert_close(in_pieces(lambda a: (np.sin(a) + 1e3) - 1e3, x)(XS), np.sin(XS), 2e-12)
    (far,) = toc.axes(far=(1e6, 1e6 + 1))
    assert_close(in_pieces(lambda a: np.sin(3 * a), far)(1e6 + XS), np.sin(3 * (1e6 + XS)), 1e-8)


def test_zero_over_zero_at_an_end_takes_its_limit():
    assert in_pieces(toc.external(np.sin, x) / x)(0.0) == pytest.approx(1, abs=1e-14)


def test_the_error_of_the_pieces_is_no_conflict():
    u, edge = toc.unknown(x, y), in_pieces(lambda b: np.exp(5 * b), y, tol=1e-4, max_degree=3)
    assert abs(edge(0.0) - 1) > 1e-7
    toc.ConstrainedExpression([u.at(x=0) == edge, u.at(y=0) == 1])
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.at(x=0) == edge, u.at(y=0) == 2])


def test_what_cannot_converge_is_refused_with_the_best_attempt():
    with pytest.raises(toc.ConvergenceError, match="slanted or curved") as caught:
        in_pieces(lambda a, b: np.abs(a - b), x, y)
    assert_close(caught.value.best(XS, YS), np.abs(XS - YS), 0.02)
    noise = np.random.default_rng(0)
    with pytest.raises(toc.ConvergenceError, match="Raise tol"):
        in_pieces(lambda a: a + 1e-6 * noise.random(len(a)), x)
    assert_close(in_pieces(lambda a: a + 1e-6 * noise.random(len(a)), x, tol=1e-4)(XS), XS, 1e-4)


def test_the_advice_of_a_series_that_fails_leads_here():
    with pytest.raises(toc.ConvergenceError, match="piecewise=True"):
        toc.approximate(lambda a: np.abs(a - 0.3), x, max_degree=100)


def test_bad_requests_are_explained():
    with pytest.raises(toc.TensorTocError, match=r"not finite over its box: it is nan at x=0\.[0-4]"):
        in_pieces(np.sqrt(x - 0.5) * y)
    with pytest.raises(toc.TensorTocError, match="not finite"):
        in_pieces(1 / toc.external(lambda a: a - 0.5, x))
    with pytest.raises(toc.LimitError, match="at most 5 axes"):
        in_pieces(lambda *a: sum(a), *toc.axes(**dict.fromkeys("abcdef", (0, 1))))
    with pytest.raises(TypeError, match="piecewise must be True or False"):
        toc.approximate(x, piecewise="yes")

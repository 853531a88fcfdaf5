"""The survey of formulas finds every switch, front and narrow peak, at the place that a closed form gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import erf, erfc

import tensortoc as toc
from tensortoc import _core
from tensortoc._solve.model.impulses import first_impulse
from tensortoc._solve.model.switches import Box, knots_along, switches_along

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
EPS = np.finfo(float).eps


def survey(field, *axes):
    return Box([axis._node for axis in axes or [x]]).breaks([field._node])


def breaks(field, axis=x):
    return survey(field, axis)[0][0]


def peaks(field, *axes):
    return np.hstack(survey(field, *axes)[1])


def assert_near(found, expected, tol):
    """Each place has a partner among the others."""
    distances = np.abs(np.subtract.outer(found, expected))
    assert distances.min(axis=0).max() <= tol
    assert distances.min(axis=1).max() <= tol


@pytest.mark.parametrize("c", [0.3, 1 / 3, np.pi / 4, 1e-12, 1 - 1e-12])
@pytest.mark.parametrize(
    "formula",
    [
        lambda c: np.where(x < c, 1.0, 2.0),
        lambda c: x <= c,
        lambda c: x > c,
        lambda c: x >= c,
        lambda c: np.sign(x - c),
        lambda c: np.heaviside(x - c, 0.5),
        lambda c: abs(x - c),
        lambda c: np.maximum(x, c),
        lambda c: np.minimum(c, x),
        lambda c: np.floor(x - c),
        lambda c: np.ceil(x - c),
        lambda c: (x - c) % 1,
        lambda c: np.copysign(2.0, x - c),
        lambda c: np.arctan2(x - c, -1.0),
        lambda c: np.cbrt(x - c),
    ],
)
def test_a_switch_is_found_to_the_last_bit(formula, c):
    assert breaks(formula(c)) == [c]


@pytest.mark.parametrize("op", [op for op, (_, traits) in _core.operations.items() if traits & {"kinks", "jumps"}])
def test_each_operation_with_pieces_is_surveyed(op):
    operands = [(4 * x - 1.3)._node, _core.Node(1.0)][: _core.operations[op][0]]
    node, box = _core.apply(op, operands), Box([x._node])
    places = np.linspace(0, 1, 4002)
    (values,) = box.values([node], places[np.newaxis])
    edges = np.array([0, *box.breaks([node])[0][0], 1])
    rough = places[1:-1][np.abs(np.diff(values, 2)) > 4e-4]  # a kink of slope 4 gives at least 5e-4
    assert (np.abs(rough[:, np.newaxis] - edges).min(axis=1) < (0.01 if op == "cbrt" else 3e-4)).all()
    assert switches_along(node, x._node) == (op not in ("equal", "not_equal"))


@pytest.mark.parametrize(
    ("field", "expected"),
    [
        (np.clip(x, 0.2, 0.7), [0.2, 0.7]),
        (np.floor(200 * x), np.arange(1, 200) / 200),
        (np.rint(2000 * x), (np.arange(2000) + 0.5) / 2000),
        (abs(abs(abs(x - 0.5) - 0.25) - 0.125), np.arange(1, 8) / 8),
        (abs(x - 0.3) < 5e-10, [0.3 - 5e-10, 0.3, 0.3 + 5e-10]),
        ((x > 0.3) & (x < 0.3 + 1e-9), [0.3, 0.3 + 1e-9]),
        ((x - 0.3) ** 2 < 1e-18, [0.3 - 1e-9, 0.3 + 1e-9]),
        (np.floor(1 + 1e-3 - 1e15 * np.minimum((x - 0.3) ** 2, 1e-16)), 0.3 + np.array([-1e-8, -1e-9, 1e-9, 1e-8])),
        ((x - 0.3) * (x - 0.3 - 1e-9) * (x - 0.3 - 2e-9) < 0, 0.3 + 1e-9 * np.arange(3)),
        ((10 * x) % 1 < 1e-8, [*np.arange(1, 10) / 10, *(np.arange(10) / 10 + 1e-9)]),
        (np.sign(np.sin(3000 * np.pi * x)), np.arange(1, 3000) / 3000),
        (np.sin(1 / (x + 1e-3)) > 0, 1 / (np.pi * np.arange(1, 319)) - 1e-3),
        (np.exp(-1e18 * (x - 0.3) ** 2) > np.exp(-1), [0.3 - 1e-9, 0.3 + 1e-9]),
        (np.where(x > 0.5, np.floor(4 * np.sqrt(x - 0.5)), 0.0), [0.5, 0.5625, 0.75]),
    ],
)
def test_nested_narrow_and_many_switches(field, expected):
    assert_near(breaks(field), expected, 4 * EPS)


def test_many_narrow_pieces_of_a_wave():
    crests, half = np.arange(1, 1000, 2) / 1000, np.arccos(1 - 1e-8) / (1000 * np.pi)
    assert_near(breaks(-np.cos(1000 * np.pi * x) > 1 - 1e-8), [*(crests - half), *(crests + half)], 1e-14)


@pytest.mark.parametrize(
    "field",
    [
        np.sin(40 * x) * np.exp(3 * x) / (1 + x**2) + np.tanh(5 * x) + np.log(1 + x),
        1 / x + 1 / np.sin(np.pi * x) + np.log(x),
        abs(x) + np.floor(x) + (x > 0) + (x < 2),
        np.where(x == 0.5, 1.0, 2.0) + ((x - 0.5) ** 2 > 0),
        abs(toc.unknown(x) - x),
    ],
)
def test_nothing_is_found_where_a_formula_is_smooth(field):
    assert survey(field) == ([[]], [], [])


@pytest.mark.parametrize("switch", [abs, np.sign, lambda gap: gap < 0])
def test_rounding_does_not_multiply_a_switch(switch):
    assert_allclose(breaks(switch(x * x - 0.6 * x + 0.09 - 1e-8)), [0.3 - 1e-4, 0.3 + 1e-4], rtol=0, atol=1e-12)


def test_too_many_switches_are_refused():
    with pytest.raises(toc.LimitError, match="switches at more than 100000 places"):
        breaks(np.floor(1e9 * x))


def test_tables():
    nodes = [0, 0.2, 0.2 + 1e-9, 0.2 + 2e-9, 1]
    spike = toc.sampled([0, 0, 1, 0, 0], (x, nodes), degree=1)
    assert knots_along([spike._node], x._node).tolist() == nodes[1:-1]
    assert switches_along(spike._node, x._node)
    assert not switches_along((spike * y)._node, y._node)
    assert_near(breaks(spike > 0.5), [0.2 + 0.5e-9, 0.2 + 1.5e-9], 4 * EPS)
    bases, coefficients, _ = spike._node.series
    composed = _core.series(bases, coefficients, [(x**2)._node], 0.0)
    assert_near(Box([x._node]).breaks([composed])[0][0], np.sqrt(nodes[1:-1]), 4 * EPS)


def test_a_black_box_may_decide_a_switch():
    gap = toc.external(lambda t: (t - 0.3) ** 2 - 1e-14, x)
    assert_near(breaks(gap < 0), [0.3 - 1e-7, 0.3 + 1e-7], 4 * EPS)


PEAKS = [
    lambda t: np.exp(-1e8 * t**2),
    lambda t: np.exp2(-1e16 * t**2),
    lambda t: 10 ** (-1e8 * t**2),
    lambda t: np.cos(t) ** 1e8,
    lambda t: np.tanh(3e5 * t),
    lambda t: np.arctan(1e7 * t),
    lambda t: np.arcsinh(1e7 * t),
    lambda t: erf(1e6 * t),
    lambda t: erfc(1e6 * t),
    lambda t: np.sinc(1e6 * t),
    lambda t: 1 / (1e-12 + t**2),
    lambda t: (1e-12 + t**2) ** -1.5,
    lambda t: 1 / np.cosh(1e6 * t),
    lambda t: 1 / (1 + np.exp(1e12 * t**2)),
    lambda t: np.log10(1e-12 + t**2),
    lambda t: np.log1p(1e12 * t**2),
]


@pytest.mark.parametrize("formula", PEAKS)
@pytest.mark.parametrize("lo", [0.0, -7.0, 1e6])
def test_peaks_and_fronts(formula, lo):
    (t,) = toc.axes(t=(lo, lo + 1))
    assert_near(peaks(formula(t - (lo + 0.37)), t)[0], [lo + 0.37], 2e-8)  # cos(t) is 1 within 1e-8


@pytest.mark.parametrize("window", [lambda s: 1 / (1 + s**60), lambda s: np.exp(-(s**60))])
def test_a_window_whose_formula_overflows_elsewhere(window):
    assert_near(peaks(window((x - 0.37) / 1e-9))[0], [0.37], 1e-9)


def test_each_peak_of_one_operation_is_found():
    crests = np.arange(1, 20, 2) / 20
    assert_near(peaks(np.exp(-1e10 * np.cos(10 * np.pi * x) ** 2))[0], crests, 4 * EPS)
    assert_near(peaks(1 / (1e-14 + np.cos(10 * np.pi * x) ** 2))[0], crests, 1e-14)
    found = peaks(np.exp(-1e8 * (np.cos(3 * np.pi * x) ** 2 + np.cos(2 * np.pi * y) ** 2)), x, y)
    assert_allclose(sorted(found.round(12).T.tolist()), [[a / 6, b / 4] for a in (1, 3, 5) for b in (1, 3)], atol=1e-12)


def test_one_point_stands_for_a_ridge():
    ((a,), (b,)) = peaks(np.exp(-1e8 * (x - 0.7 * y - 0.1) ** 2), x, y)
    assert abs(a - 0.7 * b - 0.1) < 1e-9


def test_straight_switches_are_told_from_curved_ones():
    straight, _, curved = survey(np.maximum(abs(x - 0.5), 0.1) * (y < 0.25) + ((x - 0.3) * (1 + y) < 0), x, y)
    assert_near(straight[0], [0.3, 0.4, 0.5, 0.6], 4 * EPS)
    assert (straight[1], curved) == ([0.25], [])
    straight, _, curved = survey(np.maximum(x + y, 2 * z) < 0.7, x, y, z)
    assert straight == [[], [], [0.35]]
    assert curved


@pytest.mark.parametrize("radius", [0.25, 1e-3, 1e-9])
def test_a_small_disc_is_found(radius):
    straight, _, curved = survey((x - 0.5) ** 2 + (y - 0.41) ** 2 < radius**2, x, y)
    a, b = np.hstack(curved)
    assert straight == [[], []]
    assert_allclose(np.hypot(a - 0.5, b - 0.41), radius, rtol=0, atol=4 * EPS)
    assert_allclose([np.ptp(a), np.ptp(b)], 2 * radius, rtol=1e-6)


def test_a_thin_slanted_strip_is_found():
    a, b = np.hstack(survey(np.exp(-1e18 * (x - y - 0.1) ** 2) > np.exp(-1), x, y)[2])
    assert_allclose(abs(a - b - 0.1), 1e-9, rtol=1e-6)
    assert np.ptp(a) > 0.85


def test_jumps_are_told_from_kinks():
    box, places = Box([x._node, y._node]), np.array([0.2, 0.5, 0.7])
    field = abs(x - 0.2) + np.cbrt(x - 0.7) + (x < 0.5) * (y > 0.9)
    assert box.jumps_among(field._node, 0, places, 8 * EPS) == [0.5]
    assert "x=0.5," in first_impulse([field.d(x)])
    assert first_impulse([field.d(x)], joints={x._node: np.array([0.5])}) is None
    assert first_impulse([abs(x - 0.2).d(x)]) is None
    assert "x=0.2," in first_impulse([abs(x - 0.2).d(x, 2)])
    assert "x=0.3," in first_impulse([(1.0 * ((x > 0.3) & (x < 0.3 + 1e-12))).d(x)])
    assert first_impulse([(1.0 * (x + y < 0.7)).d(x)])


@pytest.mark.parametrize("seed", range(40))
def test_random_sums_on_random_boxes(seed):
    rng = np.random.default_rng(seed)
    width = 10 ** rng.uniform(-3, 3)
    lo = width * rng.choice([0, -0.5, 30, -1e4])
    (t,) = toc.axes(t=(lo, lo + width))
    field, switches, tops = 0.0, [], []
    for c in lo + width * rng.uniform(0.02, 0.98, 5):
        w = width * 10 ** rng.uniform(-9, -3)
        s = (t - c) / w
        term, edges, top = [
            (np.where(abs(s) < 1, 1.0, t), [-1, 0, 1], False),
            (np.maximum(1 - s**2, 0.0), [-1, 1], False),
            (np.floor(np.clip(s, -1.5, 1.5)), [-1.5, -1, 0, 1, 1.5], False),
            (np.sign(s * (s - 1) * (s + 2) * (s - 3)), [-2, 0, 1, 3], False),
            (np.exp(-(s**2)), [], True),
            (np.minimum(1 / (1 + s**2), 0.5), [-1, 1], True),
            (abs(np.tanh(s) - np.tanh(1)), [0, 1], True),
        ][rng.integers(7)]
        field += rng.normal() * term
        switches += [c + w * edge for edge in edges]
        tops += [c] * top
    (straight,), found, curved = survey(field, t)
    rounding = 8 * EPS * (abs(lo) + width)
    assert_near([lo, *straight], [lo, *switches], rounding)
    assert_near([lo, *(point.item() for point in found)], [lo, *tops], rounding + 1e-10 * width)
    assert not curved

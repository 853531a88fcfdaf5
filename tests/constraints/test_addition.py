"""Sines and exponentials of sums are projected one axis at a time, where that loses no digits."""

import itertools

import mpmath
import numpy as np
import pytest

import tensortoc as toc
from tensortoc import _core


def vanishing_on_faces(axes):
    u = toc.unknown(*axes)
    return toc.ConstrainedExpression([u.at(**{axis.name: end}) == 0 for axis in axes for end in (axis.lo, axis.hi)])


def less_coons_patch(formula, ranges, point):
    """The formula less its transfinite interpolant, in 40 digits."""
    with mpmath.workdps(40):
        choices = []
        for (lo, hi), place in zip(ranges, point, strict=True):
            lo, hi, place = map(mpmath.mpf, (lo, hi, place))
            choices.append([(place, 1), (lo, (place - hi) / (hi - lo)), (hi, (lo - place) / (hi - lo))])
        terms = (zip(*choice, strict=True) for choice in itertools.product(*choices))
        return float(sum(mpmath.fprod(weights) * formula(mpmath, *places) for places, weights in terms))


UNIT = [(0, 1)] * 3
CASES = {
    "sine": (UNIT, lambda m, x, y, z: m.sin(x + 2 * y - 3 * z + 0.5)),
    "cosine": (UNIT, lambda m, x, y, z: m.cos(1 - (x - 2 * (y + 0.25)) / 0.5 - z)),
    "negated": (UNIT, lambda m, x, y, z: m.sin(-(2 - x) - (y * z - 1))),
    "gaussian": (UNIT, lambda m, x, y, z: m.exp(-2 * ((x - 0.25) ** 2 + y * y + z**2) + 1)),
    "an axis twice": (UNIT, lambda m, x, y, z: m.cos(x + x * y + z) * m.exp(z - y)),
    "a narrow peak": (UNIT, lambda m, x, y, z: m.exp(800 * x - 800 + 800 * y - 800 + z) + m.sin(x * y * z)),
    "terms that cancel": ([(1, 1 + 2**-20)] * 3, lambda m, x, y, z: m.sin(x - y + (z - 1))),
    "far from the origin": ([(2**20, 2**20 + 1)] * 3, lambda m, x, y, z: m.sin(3 * (x - y) + 1.5 * (z - 2**20))),
    "exponents that cancel": ([(1000, 1001)] * 3, lambda m, x, y, z: m.exp(x - y + (z - 1000))),
}


@pytest.mark.parametrize("name", CASES)
def test_the_projection_is_right_to_the_rounding_of_the_formula(name):
    ranges, formula = CASES[name]
    axes = toc.axes(**dict(zip("xyz", ranges, strict=True)))
    points = np.random.default_rng(0).uniform(*np.transpose(ranges), (40, 3))
    expected = [less_coons_patch(formula, ranges, point) for point in points]
    size = np.abs(formula(np, *points.T)).max()
    np.testing.assert_allclose(
        vanishing_on_faces(axes)(formula(np, *axes))(points), expected, rtol=0, atol=1e-14 * size
    )


@pytest.mark.parametrize(
    ("dtype", "formula"),
    [
        (np.float64, lambda m, x, y, z: m.exp(-x - 10 + 720 * y * z)),
        (np.float64, lambda m, x, y, z: m.exp(x + 10 + (y * z - 722))),
        (np.float32, lambda m, x, y, z: m.exp(-x - 10 + 95 * y * z)),
    ],
)
def test_no_factor_of_an_exponential_leaves_the_range_of_floats(dtype, formula):
    ranges = [(5, 10), (0.99, 1), (0.99, 1)]
    x, y, z = toc.axes(**dict(zip("xyz", ranges, strict=True)))
    points = np.random.default_rng(0).uniform(*np.transpose(ranges), (40, 3)).astype(dtype)
    u = toc.unknown(x, y, z)
    f = toc.ConstrainedExpression([u.at(x=5) == 0, u.at(x=10) == 0])(formula(np, x, y, z))
    a, b, c = points.T.astype(float)
    expected = formula(np, a, b, c) - (2 - a / 5) * formula(np, 5, b, c) - (a / 5 - 1) * formula(np, 10, b, c)
    np.testing.assert_allclose(f(points), expected, rtol=0, atol=3000 * np.finfo(dtype).eps * np.abs(expected).max())


@pytest.mark.parametrize(("function", "each"), [(np.sin, 2), (np.cos, 2), (np.exp, 1)])
def test_a_plane_wave_needs_functions_of_single_axes_only(function, each):
    axes = toc.axes(**dict.fromkeys("abcdefgh", (0, 1)))
    f = vanishing_on_faces(axes)(function(sum(axes) - 2))
    assert sum(node.op in ("sin", "cos", "exp") for node in _core.postorder([f._node])) == each * len(axes)

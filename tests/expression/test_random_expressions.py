"""Seeded random formulas, built once from fields and once from mpmath's numbers, and their derivatives."""

from types import SimpleNamespace

import mpmath
import numpy as np
import pytest
from oracles import assert_close, random_points

import tensortoc as toc

pytestmark = pytest.mark.kernels

BOX = [(-1, 1), (0.5, 2), (-2, 0)]

# mpmath under NumPy's names.
EXACT = SimpleNamespace(
    **{name: getattr(mpmath, name) for name in ("exp", "expm1", "log", "log1p", "log10", "sqrt", "cbrt", "hypot")},
    **{name: getattr(mpmath, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
    **{"arc" + name: getattr(mpmath, "a" + name) for name in ("sin", "cos", "tan", "tan2", "sinh", "cosh", "tanh")},
    maximum=max,
    minimum=min,
    mod=lambda a, b: a - b * mpmath.floor(a / b),
    where=lambda condition, a, b: a if condition else b,
)

# Each takes the library m, a constant k in [0.5, 1.5] and two operands, and is defined for all real operands.
OPERATIONS = [
    lambda m, k, a, b: a + b,
    lambda m, k, a, b: a - b,
    lambda m, k, a, b: a * b,
    lambda m, k, a, b: k * a - b,
    lambda m, k, a, b: -a * b + k,
    lambda m, k, a, b: a * b - a * k,
    lambda m, k, a, b: (k - a) / k,
    lambda m, k, a, b: a / (k + b * b),
    lambda m, k, a, b: a**2 / 2,
    lambda m, k, a, b: m.tanh(a) ** 5,
    lambda m, k, a, b: (k + a * a) ** -2,
    lambda m, k, a, b: (1 + a * a) ** (k - 1),
    lambda m, k, a, b: (2 + m.sin(a)) ** m.cos(b),
    lambda m, k, a, b: k ** m.sin(a),
    lambda m, k, a, b: m.sin(k * a + b),
    lambda m, k, a, b: m.cos(a) * m.sin(a),
    lambda m, k, a, b: m.cos(k - a),
    lambda m, k, a, b: m.tan(m.sin(a)),
    lambda m, k, a, b: m.exp(-a * a) * m.exp(m.cos(b)),
    lambda m, k, a, b: m.expm1(m.sin(a)),
    lambda m, k, a, b: m.log(k + a * a),
    lambda m, k, a, b: m.log10(k + a * a) + m.log1p(b * b),
    lambda m, k, a, b: m.sqrt(k + a * a),
    lambda m, k, a, b: m.cbrt(k + a * a),
    lambda m, k, a, b: m.sinh(m.cos(a)) - m.cosh(m.sin(b)),
    lambda m, k, a, b: m.arcsin(m.sin(a) / 2) + m.arccos(m.cos(b) / 2),
    lambda m, k, a, b: m.arctan(a) - m.arcsinh(b),
    lambda m, k, a, b: m.arccosh(2 + a * a) * m.arctanh(m.sin(b) / 2),
    lambda m, k, a, b: m.arctan2(a, k + b * b),
    lambda m, k, a, b: m.hypot(a, k + b * b),
    lambda m, k, a, b: abs(a - k),
    lambda m, k, a, b: m.maximum(a, b - k),
    lambda m, k, a, b: m.minimum(a, k * b),
    lambda m, k, a, b: m.mod(a + 0.1, k),
    lambda m, k, a, b: m.where(a > k, m.log(a), b),
]


def draw_formula(seed):
    """A function of (m, x, y, z). Steps reuse earlier results, so the graph has shared nodes."""
    rng = np.random.default_rng(seed)
    steps = [
        (OPERATIONS[rng.integers(len(OPERATIONS))], float(rng.uniform(0.5, 1.5)), *rng.integers(3 + step, size=2))
        for step in range(7)
    ]
    steps[2] = (OPERATIONS[seed % len(OPERATIONS)], *steps[2][1:])

    def formula(m, *coordinates):
        values = list(coordinates)
        for operation, k, i, j in steps:
            values.append(operation(m, k, values[i], values[j]))
        return sum(values)

    return formula


def exact(formula, points, orders):
    with mpmath.workdps(30):
        return [
            float(mpmath.diff(lambda *place: formula(EXACT, *place), [mpmath.mpf(x) for x in point], orders))
            for point in points
        ]


@pytest.mark.parametrize("seed", range(3 * len(OPERATIONS)))
def test_values_and_derivatives(seed):
    formula = draw_formula(seed)
    x, y, z = toc.axes(x=BOX[0], y=BOX[1], z=BOX[2])
    f = formula(np, x, y, z)
    points = random_points(np.random.default_rng([seed, 1]), BOX, 3)
    fields = {
        (0, 0, 0): f,
        (1, 0, 0): f.d(x),
        (0, 2, 0): f.d(y, 2),
        (0, 1, 1): f.d(z).d(y),
        (2, 0, 1): f.d(x).d(z).d(x),
    }
    expected = [exact(formula, points, orders) for orders in fields]
    assert_close([field(points) for field in fields.values()], expected)
    assert_close(toc.evaluate(list(fields.values()), points), expected)

    a, b, c = points[0]
    assert_close(f.d(x).at(y=b)(a, c), expected[1][0])
    assert_close(f.at(y=b).d(x)(a, c), expected[1][0])
    assert_close(float(f.d(y, 2).at(x=a, y=b, z=c)), expected[2][0])
    assert_close(np.einsum("iii->i", f.grid(*points.T)), expected[0])

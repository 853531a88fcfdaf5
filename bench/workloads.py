"""The evaluation workloads. Formulas take a library m, NumPy or SymPy, so that every side starts from the same text."""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

import tensortoc as toc

# Constraints on one axis of the unit box, as (position, derivative order).
ENDS = ((0, 0), (1, 0))
HERMITE = ((0, 0), (0, 1), (1, 0), (1, 1))
INITIAL = ((0, 0), (0, 1))

# Cubic splines on equally spaced nodes, where a peer finds its piece with no search.
TABLE_PIECES = 200
TABLE_NODES = np.linspace(0, 1, TABLE_PIECES + 1)
TABLES = [CubicSpline(TABLE_NODES, values) for values in np.random.default_rng(2).random((4, TABLE_PIECES + 1))]


@dataclass(frozen=True)
class Workload:
    name: str
    constraints: tuple
    c: Callable
    g: Callable
    n_points: int
    outputs: Callable = lambda f, d: [f]  # d(f, k, order) differentiates along axis k

    def points(self, count=None, dtype=np.float64):
        return np.random.default_rng(0).random((count or self.n_points, len(self.constraints)), dtype=dtype)

    def declare(self):
        """The constrained expression, the free function and the axes."""
        names = "xyzwp"[: len(self.constraints)]
        axes = toc.axes(**dict.fromkeys(names, (0, 1)))
        gap = toc.unknown(*axes) - self.c(np, *axes)
        constraints = [
            gap.d(axis, order).at(**{name: at}) == 0
            for name, axis, pairs in zip(names, axes, self.constraints, strict=True)
            for at, order in pairs
        ]
        return toc.ConstrainedExpression(constraints), self.g(np, *axes), axes

    def evaluator(self):
        """tensortoc's side: a callable of the points, with the keywords `out` and `threads`."""
        ce, g, axes = self.declare()
        fields = self.outputs(ce(g), lambda f, k, order: f.d(axes[k], order))
        if len(fields) == 1:
            return fields[0]
        return lambda points, **keywords: toc.evaluate(fields, points, **keywords)


def assert_same(answer, expected, tolerance=1e-11):
    """Equal to within `tolerance` of the largest value."""
    answer, expected = np.asarray(answer), np.asarray(expected)
    assert answer.shape == expected.shape
    assert np.abs(answer - expected).max() <= tolerance * max(1, np.abs(expected).max())


def table(m, k, x):
    """TABLES[k] along an axis."""
    if m is np:
        return toc.sampled(TABLES[k](TABLE_NODES), (x, TABLE_NODES))
    return symbolic_table(m, k)(x)


@functools.cache
def symbolic_table(sympy, k):
    known = classmethod(lambda _, place: sympy.Float(float(TABLES[k](float(place)))) if place.is_number else None)
    return type(f"table{k}", (sympy.Function,), {"eval": known})


def tanh_network(m, *inputs):
    """Two hidden layers of eight units, with fixed random weights."""
    rng = np.random.default_rng(1)

    def neuron(values):
        bias, *weights = rng.normal(0, len(values) ** -0.5, len(values) + 1).tolist()
        return sum((weight * value for weight, value in zip(weights, values, strict=True)), bias)

    for _ in range(2):
        inputs = [m.tanh(neuron(inputs)) for _ in range(8)]
    return neuron(inputs)


COONS2 = Workload(
    "coons2",
    (ENDS, ENDS),
    c=lambda m, x, y: m.sin(3 * x - m.pi / 4) * m.cos(4 * y + m.pi / 3),
    g=lambda m, x, y: m.cos(4 * m.pi * x) * m.sin(6 * m.pi * y) / 3 - x**2 * m.cos(2 * m.pi * y),
    n_points=2_000_000,
)
HERMITE2 = Workload(
    "hermite2",
    (HERMITE, HERMITE),
    c=lambda m, x, y: m.exp(x * y) * m.cos(x + 2 * y),
    g=lambda m, x, y: m.sin(3 * x * y + x) / (2 + x * x + y),
    n_points=1_000_000,
)
MIXED3 = Workload(
    "mixed3",
    (ENDS, INITIAL, INITIAL),
    c=lambda m, x, y, z: m.sin(x + 2 * y + 3 * z) + x * y * z,
    g=lambda m, x, y, z: m.exp(-x * y) * m.cos(2 * z + x * y),
    n_points=1_000_000,
)
DIRICHLET5 = Workload(
    "dirichlet5",
    (ENDS,) * 5,
    c=lambda m, x, y, z, w, p: m.sin(x + 2 * y + 3 * z + w - p),
    g=lambda m, x, y, z, w, p: 1 / (1 + x * x + y * y + z * z + w * w + p * p),
    n_points=100_000,
)
NETWORK2 = Workload(
    "network2", (ENDS, ENDS), c=lambda m, x, y: m.exp(-x) * m.sin(m.pi * y), g=tanh_network, n_points=300_000
)
LAPLACIAN2 = Workload(
    "laplacian2",
    (ENDS, ENDS),
    c=lambda m, x, y: m.exp(-x) * (x + y**3),
    g=lambda m, x, y: m.sin(3 * x * y + x) * m.exp(x - y * y),
    n_points=1_000_000,
    outputs=lambda f, d: [d(f, 0, 2) + d(f, 1, 2), d(f, 0, 1), d(f, 1, 1)],
)
POLYNOMIAL3 = Workload(
    "polynomial3",
    (ENDS, ENDS, INITIAL),
    c=lambda m, x, y, z: x**3 * y - 2 * y**2 * z + x * z**2 + 1,
    g=lambda m, x, y, z: (1 + x * y - z) ** 3 + (x - y * z) ** 2 * (x + 2 * y),
    n_points=2_000_000,
)
LOGARITHM2 = Workload(
    "logarithm2",
    (ENDS, INITIAL),
    c=lambda m, x, y: m.log((x + 0.5) ** 2 + (y + 0.25) ** 2),
    g=lambda m, x, y: m.log(2 + x * y + y) * m.log(3 - x + y * y),
    n_points=1_000_000,
)
POWER2 = Workload(
    "power2",
    (ENDS, ENDS),
    c=lambda m, x, y: (1 + x + 2 * y) ** 1.4,
    g=lambda m, x, y: (0.5 + x * x + y) ** (0.3 + x * y),
    n_points=500_000,
)
ROOT3 = Workload(
    "root3",
    (ENDS, ENDS, ENDS),
    c=lambda m, x, y, z: 1 / m.sqrt((x + 1) ** 2 + (y - 2) ** 2 + (z + 0.5) ** 2),
    g=lambda m, x, y, z: m.sqrt(1 + x * y + z * z),
    n_points=500_000,
)
ARCTANGENT2 = Workload(
    "arctangent2",
    (ENDS, ENDS),
    c=lambda m, x, y: m.atan((y + 0.5) / (x + 0.25)),
    g=lambda m, x, y: m.atan(10 * (x * x + y * y - 0.5)),
    n_points=1_000_000,
)
TABLES2 = Workload(
    "tables2",
    (ENDS, ENDS),
    c=lambda m, x, y: table(m, 0, x) * (1 - y) + table(m, 1, x) * y + table(m, 2, y) * (1 - x) + table(m, 3, y) * x,
    g=lambda m, x, y: table(m, 0, x) * table(m, 3, y),
    n_points=2_000_000,
)

STANDARD = [COONS2, HERMITE2, MIXED3, DIRICHLET5]
FURTHER = [NETWORK2, LAPLACIAN2, POLYNOMIAL3]
BY_FUNCTION = [LOGARITHM2, POWER2, ROOT3, ARCTANGENT2, TABLES2]
WITHOUT_FUNCTIONS = [POLYNOMIAL3, TABLES2]

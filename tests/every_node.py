"""Fields that hold every kind of node between them, each beside its values from NumPy and SciPy alone.

tests/data/version-1.npz holds `saved()`, as the first release wrote it. Never write that file again, and never change
an entry that it holds: it stands for the files that users have.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebval2d
from scipy import special
from scipy.interpolate import RectBivariateSpline

import tensortoc as toc
from tensortoc._expression import field as _field
from tensortoc._expression.solution import Solution

y, x = toc.axes(y=(-1, 2), x=(0.1, 0.9))  # not in alphabetical order
u = toc.unknown(y, x)
POINTS = np.random.default_rng(0).uniform([-1, 0.1], [2, 0.9], (200, 2))

UNARY = """negative absolute sqrt cbrt sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1
    log log2 log10 log1p sinc"""
BINARY = "add subtract multiply divide arctan2 hypot mod fmod floor_divide maximum minimum less less_equal"
STEPS = "floor ceil trunc rint sign"
COEFFICIENTS = np.cos(np.arange(63.0)).reshape(9, 7)
YS, XS = -1 + 3 * np.linspace(0, 1, 9) ** 1.2, np.linspace(0.1, 0.9, 7)


def waves(t, lo, hi, count):
    angle = 2 * np.pi * (t - lo) / (hi - lo)
    return np.array([(np.sin if k and k % 2 == 0 else np.cos)((k + 1) // 2 * angle) for k in range(count)])


# These take axes as well as arrays.
FORMULAS = {
    **{name: lambda y, x, name=name: getattr(np, name)(x) * y for name in UNARY.split()},
    **{name: lambda y, x, name=name: 1.0 * getattr(np, name)(y, x) for name in BINARY.split()},
    **{name: lambda y, x, name=name: getattr(np, name)(3 * y) + x for name in STEPS.split()},
    "arccosh": lambda y, x: np.arccosh(2 + x * y),
    "erf": lambda y, x: special.erf(y) + 2 * special.erfc(x),
    "power": lambda y, x: x**y + x**2.5 + y**3 + x**-2,
    "copysign": lambda y, x: np.copysign(x, y),
    "conditions": lambda y, x: 1.0 * ((np.floor(y) == 1) | ((np.floor(y) != 0) & (x < 0.5))),
    "where": lambda y, x: np.where(x < y, np.exp(y), x),
}
# The field, and its values.
OTHERS = {
    "fma": (lambda: _field.apply("fma", x, y, np.sin(x)), lambda y, x: x * y + np.sin(x)),
    "sinc derivative": (
        lambda: np.sinc(3 * y).d(y) * x,
        lambda y, x: -3 * np.pi * special.spherical_jn(1, 3 * np.pi * abs(y)) * np.sign(y) * x,
    ),
    "chebyshev": (
        lambda: toc.chebyshev(COEFFICIENTS, y, x),
        lambda y, x: chebval2d((y - 0.5) / 1.5, (x - 0.5) / 0.4, COEFFICIENTS),
    ),
    "fourier": (
        lambda: toc.fourier(COEFFICIENTS, y, x),
        lambda y, x: np.einsum("ij,ip,jp->p", COEFFICIENTS, waves(y, -1, 2, 9), waves(x, 0.1, 0.9, 7)),
    ),
    "spline": (
        lambda: toc.sampled(COEFFICIENTS, (y, YS), (x, XS)),
        lambda y, x: RectBivariateSpline(YS, XS, COEFFICIENTS).ev(y, x),
    ),
    "integral": (
        lambda: np.exp(x * y).integral(x, 0.2, 0.7) * x,
        lambda y, x: (np.expm1(0.7 * y) - np.expm1(0.2 * y)) / y * x,
    ),
}
NAMES = [*FORMULAS, *OTHERS]


def field(name):
    return FORMULAS[name](y, x) if name in FORMULAS else OTHERS[name][0]()


def values(name, points=POINTS):
    return (FORMULAS[name] if name in FORMULAS else OTHERS[name][1])(*points.T)


@dataclass(frozen=True)
class Report:
    converged: bool = True
    residual: float = 1.5e-14
    degree: tuple = (12, 16)
    condition: float = np.inf
    method: str = "dense QR"


def saved():
    constraints = [u.at(x=0.1) == y**2, u.d(x).at(x=0.9) == np.sin(y)]
    return {
        **{name: field(name) for name in NAMES},
        "axis": x,
        "unknown": u,
        "equation": u.d(x, 2).at(y=0) == x,
        "solution": Solution._reporting(x * y, Report()),
        "constrained": toc.ConstrainedExpression(constraints, support={"x": [1, x**2]}),
    }

"""Every operation of the core's table, through everything that handles one. A new row is tested with no edit here."""

import io
import re
from pathlib import Path

import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc
import tensortoc.jax
from tensortoc import _core
from tensortoc._expression import field as _field
from tensortoc._expression.operations import having

AXES = toc.axes(a=(-3, 3), b=(-3, 3), c=(-3, 3))
(t,) = toc.axes(t=(0, 1))
# Those whose namesake in mpmath is missing, or is another function.
EXACT = {
    "negative": lambda a: -a,
    "absolute": abs,
    "cbrt": lambda a: mp.sign(a) * mp.cbrt(abs(a)),
    "exp2": lambda a: 2**a,
    "log2": lambda a: mp.log(a, 2),
    "trunc": int,
    "rint": mp.nint,
    "add": lambda a, b: a + b,
    "subtract": lambda a, b: a - b,
    "multiply": lambda a, b: a * b,
    "divide": lambda a, b: a / b,
    "mod": lambda a, b: a - b * mp.floor(a / b),
    "fmod": lambda a, b: a - b * int(a / b),
    "floor_divide": lambda a, b: mp.floor(a / b),
    "maximum": max,
    "minimum": min,
    "copysign": lambda a, b: abs(a) * mp.sign(b),
    "less": lambda a, b: a < b,
    "less_equal": lambda a, b: a <= b,
    "equal": lambda a, b: a == b,
    "not_equal": lambda a, b: a != b,
    "logical_and": lambda a, b: bool(a and b),
    "logical_or": lambda a, b: bool(a or b),
    "where": lambda a, b, c: b if a else c,
    "sinc": mp.sincpi,
    "fma": lambda a, b, c: a * b + c,
}


class Case:
    """One operation as a field, with mpmath's values and slopes at seeded points where it is real."""

    def __init__(self, name):
        self.name = name
        self.axes = AXES[: 1 if name == "sinc" else _core.operations[name][0]]
        if name == "fma":  # only the library itself writes one
            self.field = _field.apply(name, *self.axes)
        else:
            self.field = (getattr(np, name, None) or getattr(scipy.special, name))(*self.axes)
        points = np.random.default_rng(0).uniform(-3, 3, (60, len(self.axes)))
        # Exact in float32. An exponent that varies needs a positive base.
        points = np.abs(points, where=name == "power", out=points).astype(np.float32).astype(float)
        with mp.workdps(40):
            rows = [(point, self.jet(point)) for point in points.tolist() if self.is_real(point)][:16]
        assert len(rows) >= 10
        self.points, jets = (np.array(column, float) for column in zip(*rows, strict=True))
        self.values, self.slopes = jets[:, 0], jets[:, 1:]

    def exact(self, *point):
        function = EXACT.get(self.name) or getattr(mp, self.name.replace("arc", "a"))
        return mp.mpf(0) + function(*map(mp.mpf, point))

    def is_real(self, point):
        try:
            return isinstance(self.exact(*point), mp.mpf)
        except ValueError:
            return False

    def jet(self, point):
        units = np.eye(len(point), dtype=int).tolist()
        return [self.exact(*point), *(mp.diff(self.exact, point, unit) for unit in units)]

    def as_data(self):
        """Constraints with the field as the data at t = 0, and the points there."""
        u = toc.unknown(*self.axes, t)
        data = np.where(np.isfinite(self.field), self.field, 0)
        return toc.ConstrainedExpression([u.at(t=0) == data]), np.pad(self.points, [(0, 0), (0, 1)])


def close(found, wanted):
    assert_allclose(found, wanted, rtol=1e-12, atol=1e-15)


@pytest.fixture(scope="module", params=_core.operations)
def case(request):
    return Case(request.param)


def test_kernel(case):
    assert case.field._node.op == case.name
    close(case.field(*case.points.T), case.values)
    assert_allclose(case.field(*case.points.T.astype(np.float32)), case.values, rtol=1e-6, atol=1e-6)


def test_value_of_constants(case):
    places = [dict(zip("abc", point, strict=False)) for point in case.points]
    close([float(case.field.at(**place)) for place in places], case.values)


def test_derivative(case):
    close(toc.evaluate([case.field.d(axis) for axis in case.axes], *case.points.T).T, case.slopes)


def test_text_is_a_formula_for_it(case):
    names = vars(scipy.special) | vars(np) | dict(zip("abc", case.points.T, strict=False))
    if case.name.startswith("logical"):  # NumPy's & and | take booleans
        names |= {"a": names["a"] != 0, "b": names["b"] != 0}
    close(1.0 * eval(repr(case.field), names), case.values)


def test_saving(case):
    file = io.BytesIO()
    toc.save(file, case.field)
    file.seek(0)
    assert_array_equal(toc.load(file)(*case.points.T), case.field(*case.points.T))


def test_file_format_describes_it(case):
    manual = (Path(__file__).parents[2] / "docs" / "file-format.md").read_text(encoding="utf-8")
    operands = re.findall(rf"^\|[^|]*`{case.name}`[^|]*\| (\d) \|", manual, re.MULTILINE)
    assert operands == [str(_core.operations[case.name][0])]


def test_sympy(case):
    expression = toc.to_sympy(1.0 * case.field + 0.5)
    close([float(expression.subs(zip("abc", point, strict=False))) for point in case.points], case.values + 0.5)
    close(toc.from_sympy(expression, *case.axes)(*case.points.T), case.values + 0.5)


def test_torch(case):
    import torch

    import tensortoc.torch

    ce, points = case.as_data()
    points = torch.tensor(points, requires_grad=True)
    values = tensortoc.torch.constrain(ce, lambda rows: rows[:, -1])(points)
    close(values.detach()[:, 0], case.values)
    close(torch.autograd.grad(values.sum(), points)[0][:, :-1], case.slopes)


def test_jax(case, jax_float64):
    ce, points = case.as_data()
    values, pull_back = jax.vjp(tensortoc.jax.constrain(ce, lambda rows: rows[:, -1]), jnp.asarray(points))
    close(values[:, 0], case.values)
    close(pull_back(jnp.ones_like(values))[0][:, :-1], case.slopes)


def test_traits(case):
    axis, line = case.axes[0], np.arange(-3, 3, 1 / 1024)
    others = [-1.25, 0.5][: len(case.axes) - 1]
    values, slopes = toc.evaluate([case.field, case.field.d(axis)], line, *others)
    if case.name not in having("jumps") | having("condition") | {"where"}:
        with np.errstate(invalid="ignore"):  # no step is larger than the slopes at its ends allow
            assert not (abs(np.diff(values)) > (abs(slopes[1:]) + abs(slopes[:-1])) / 512 + 1e-5).any()
    if case.name in having("tame"):
        assert np.isfinite([values, slopes]).all()
    if case.name in having("keeps_sign"):
        assert (case.field(*abs(case.points.T)) >= 0).all()
    if case.name in having("condition"):
        assert set(values) <= {0, 1}
    assert (case.name in having("grows")) == np.isinf(case.field(2000.0, *others))

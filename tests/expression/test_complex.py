"""Complex fields and data, against NumPy and mpmath."""

import operator
import pickle

import dask.array as da
import mpmath
import numpy as np
import pandas as pd
import pytest
import sympy
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.interpolate import CubicSpline

import tensortoc as toc

x, y = toc.axes(x=(-2, 2), y=(-2, 2))
z, u = x + 1j * y, toc.unknown(x, dtype=complex)
XS, YS = np.random.default_rng(0).uniform(-2, 2, (2, 200))
XS[:10] = 0
ZS = XS + 1j * YS
ANALYTIC = ["exp", "log", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "log10"]


@pytest.mark.parametrize("name", ANALYTIC)
def test_functions_and_their_second_derivatives(name):
    f = getattr(np, name)(z)
    assert_allclose(f(XS, YS), getattr(np, name)(ZS), rtol=1e-14)
    with mpmath.workdps(30):
        expected = [complex(mpmath.diff(getattr(mpmath, name), own, 2)) for own in ZS[5:15]]
    assert_allclose(f.d(x, 2)(XS[5:15], YS[5:15]), expected, rtol=1e-11)
    assert_allclose(f.d(x).d(y)(XS[5:15], YS[5:15]), 1j * np.array(expected), rtol=1e-11)


@pytest.mark.parametrize(
    "formula",
    [abs, np.conj, np.angle, np.real, np.imag, np.square, np.reciprocal, np.exp2, np.expm1, np.log2, operator.neg,
     lambda w: w**-3, lambda w: w**0, lambda w: w**0.3, lambda w: w**70, lambda w: 2**w, lambda w: w ** (1 + w),
     lambda w: abs(w) ** 4, lambda w: np.polyval([1j, 2, 3], w), lambda w: np.where(w.real > 0, w, 2), np.isnan,
     lambda w: np.where(w == w.conj(), 1, 1j), lambda w: np.complex64(2j) * w, lambda w: np.array(1j) / w,
     lambda w: w / (1e200 * w + 1e200j), lambda w: np.tanh(400 * w), lambda w: 1j**w.imag],
)  # fmt: skip
def test_formulas_agree_with_numpy(formula):
    with np.errstate(all="ignore"):
        assert_allclose(formula(z)(XS, YS), formula(ZS), rtol=1e-12, atol=1e-300)


@pytest.mark.parametrize("op", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_every_mix_of_real_imaginary_and_complex_operands(op):
    kinds = [(y, YS), (1j * y, 1j * YS), (z, ZS), (3, 3), (2j, 2j), (1 - 2j, 1 - 2j), (y > -3, 1.0)]
    for a, first in kinds:
        for b, second in kinds[:3]:
            assert_allclose(toc.evaluate([op(a, b), z], XS, YS)[0], op(first, second), rtol=1e-14)


def test_the_square_of_a_modulus_is_smooth_at_zero():
    assert (abs(z) ** 2).d(x, 2)(0.0, 0.0) == np.power(abs(z), 2).d(x, 2)(0.0, 0.0) == 2
    assert (z ** (1 + 1j))(0.0, 0.0) == 0


def test_results_take_the_form_of_the_points():
    assert type(z(1.0, 2.0)) is np.complex128
    assert z(np.float32(XS), np.float32(YS)).dtype == np.complex64
    assert_array_equal(z.grid([0, 1], [2]), [[2j], [1 + 2j]])
    assert_array_equal(z(da.from_array(XS, 50), da.from_array(YS, 50)).compute(), ZS)
    assert z(xr.DataArray([0, 1.0], dims="i"), xr.DataArray([2.0], dims="j")).dims == ("i", "j")
    assert_array_equal(z(pd.DataFrame({"y": YS, "x": XS})), ZS)
    assert z(np.ma.masked_less(XS, 0), YS).count() == (XS >= 0).sum()
    out = np.empty(200, complex)
    assert z(XS, YS, out=out) is out
    assert_array_equal(out, ZS)
    with pytest.raises(toc.TensorTocError, match="complex128"):
        z(XS, YS, out=np.empty(200))
    assert complex(np.exp(1j * x).integral(x, 0, 1)) == pytest.approx((np.exp(1j) - 1) / 1j, rel=1e-15)
    assert f"{z.at(x=1, y=2):.1f}" == "1.0+2.0j"
    assert pickle.loads(pickle.dumps(z))(1, 2) == 1 + 2j


def test_complex_data():
    nodes = np.linspace(-2, 2, 9)
    values = np.exp(1j * nodes)
    for table in (values, values.tolist(), pd.Series(values, nodes)[::-1], xr.DataArray(values, {"x": nodes})[::-1]):
        assert_allclose(toc.sampled(table, (x, nodes))(XS), CubicSpline(nodes, values)(XS), atol=1e-14)
    assert_allclose(np.interp(x, nodes, values)(XS), np.interp(XS, nodes, values), atol=1e-15)
    assert_allclose(toc.chebyshev([1, 2j, 3], x)(XS), np.polynomial.chebyshev.chebval(XS / 2, [1, 2j, 3]), atol=1e-14)
    assert toc.legendre([[0, 1j]], x, y)(0, 1) == 0.5j
    assert toc.fourier([1j, 2], x)(-2) == 2 + 1j
    box = toc.external(lambda a: np.exp(1j * a), x, dtype=complex)
    assert_allclose(box.d(x)(XS), 1j * np.exp(1j * XS), atol=1e-12)
    assert_allclose(toc.approximate(box / np.exp(1j * x) * x)(XS), XS, atol=1e-13)
    symbol = sympy.Symbol("x")
    assert_allclose(toc.from_sympy(sympy.exp(sympy.I * symbol) / (2 + sympy.I), x)(XS), np.exp(1j * XS) / (2 + 1j))
    assert toc.to_sympy(1j * x + 2) == 2 + sympy.I * symbol


def test_complex_constraints_hold_for_every_free_function():
    constraints = [u.at(x=-2) == 1j, (u.d(x) - 3j * u).at(x=2) == 2, (np.exp(1j * x) * u).integral(x) == 1 - 1j]
    ce = pickle.loads(pickle.dumps(toc.ConstrainedExpression(constraints)))
    for g in (None, x**3, np.exp((1 + 2j) * x), lambda a: np.vectorize(complex)(a, a * a)):
        f = ce(g)
        assert_allclose([f(-2), f.d(x)(2) - 3j * f(2)], [1j, 2], atol=1e-11)
        assert complex(mpmath.quad(lambda a, f=f: mpmath.expj(a) * f(float(a)), [-2, 2])) == pytest.approx(1 - 1j)
    assert (len(ce.constraints), repr(ce.unknowns)) == (3, "(u,)")
    assert ce.check(3 + 5j)[0] == pytest.approx(5)


def test_complex_coefficients_along_two_axes():
    w = toc.unknown(x, y, dtype=complex)
    bloch, wall = w.at(x=2) == np.exp(1j) * w.at(x=-2), (w.d(y) - 3j * w).at(y=2) == np.exp(0.25j * x)
    ce = toc.ConstrainedExpression([bloch, wall])
    f = ce(np.sin(x * y) + 1j * x)
    assert_allclose(f(2, YS), np.exp(1j) * f(-2, YS), atol=1e-13)
    assert_allclose((f.d(y) - 3j * f)(XS, 2), np.exp(0.25j * XS), atol=1e-13)
    assert max(ce.check(f + ce.project(x * y * y))) < 1e-12
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([bloch, (w.d(y) - 3j * w).at(y=2) == 1])


def test_a_part_that_is_rounding_error_is_no_conflict():
    w = toc.unknown(x, y, dtype=complex)
    f = toc.ConstrainedExpression([w.at(x=2) == np.exp(1j * np.pi) * (1 + y), w.at(y=0) == -1])()
    assert f(2, 1) == pytest.approx(-2)


def test_a_fit_of_complex_values():
    values = np.ma.masked_array(np.exp(2j * XS), XS > 1.9)
    f = toc.fit(toc.ConstrainedExpression([u.at(x=0) == 1]), XS, values, degree=24)
    assert_allclose(f([0, 0.5]), [1, np.exp(1j)], atol=1e-11)
    assert f.report.points == values.count()


@pytest.mark.parametrize(
    ("use", "words"),
    [
        (lambda: z > 0, "no order"),
        (lambda: np.floor(z), "floor is not available on complex"),
        (lambda: float(z.at(x=0, y=1)), r"complex\(\.\.\.\)"),
        (lambda: toc.Region(x=z, y=y), "real field is needed"),
        (lambda: toc.unknown(x, dtype=int), "float or complex"),
        (lambda: toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 1j]), "dtype=complex"),
        (lambda: toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 1])(1j * x), "dtype=complex"),
        (lambda: toc.external(lambda a: 1j * a, x)(0.5), "dtype=complex"),
        (lambda: toc.ConstrainedExpression([u.at(x=0) == 1]).tensor([0.5]), "complex one"),
        (lambda: toc.ConstrainedExpression([u.real.at(x=0) == 1], unknowns=[u.real]), "unknown itself"),
        (lambda: toc.fit(toc.ConstrainedExpression([(u.d(x) + 1j * u).at(x=0) == 1]), XS, ZS), "complex coefficient"),
    ],
)
def test_refusals(use, words):
    with pytest.raises((TypeError, toc.TensorTocError), match=words):
        use()

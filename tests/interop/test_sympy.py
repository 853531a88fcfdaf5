"""From and to SymPy, and LaTeX."""

import sys

import numpy as np
import pytest
import sympy as sp
from numpy.testing import assert_allclose
from scipy import special

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
a, b = sp.symbols("x y")
X, Y = np.random.default_rng(0).uniform(0.05, 0.95, (2, 12))
NODES = np.linspace(0, 1, 6) ** 1.5


def values_of(expression):
    function = sp.lambdify((a, b), expression, ["scipy", "numpy"])
    return np.array([float(function(*point)) for point in zip(X, Y, strict=True)])


def polynomial(x, y):
    return x**5 * y / 3 - 2 * x * y**4 / 7 + (x - y) ** 4 + x / 10 + 1


def free(x, y):
    return x**4 * y**5 - y**3 / 9 + x**2


def coons(c):
    def at(p, q):
        return c.subs({a: p, b: q})

    edges = (1 - a) * at(0, b) + a * at(1, b) + (1 - b) * at(a, 0) + b * at(a, 1)
    return edges - a * b * at(1, 1) - (1 - a) * (1 - b) * at(0, 0) - (1 - a) * b * at(0, 1) - a * (1 - b) * at(1, 0)


def hermite_coons(c):
    def v(z):
        return sp.Matrix([2 * z**3 - 3 * z**2 + 1, z**3 - 2 * z**2 + z, -2 * z**3 + 3 * z**2, z**3 - z**2])

    def traces(f, z):
        return [f.diff(z, order).subs(z, end) for end in (0, 1) for order in (0, 1)]

    corners = sp.Matrix([traces(trace, b) for trace in traces(c, a)])
    return v(b).dot(traces(c, b)) + v(a).dot(traces(c, a)) - v(a).dot(corners * v(b))


@pytest.mark.parametrize(("orders", "printed"), [((0,), coons), ((0, 1), hermite_coons)])
def test_the_papers_formulas_exactly(orders, printed):
    gap = u - polynomial(x, y)
    ce = toc.ConstrainedExpression(
        [gap.d(z, n).at(**{z.name: end}) == 0 for z in (x, y) for end in (0, 1) for n in orders]
    )
    c, g = polynomial(a, b), free(a, b)
    assert sp.expand(toc.to_sympy(ce(0)) - printed(c)) == 0
    assert sp.expand(toc.to_sympy(ce(free(x, y))) - (printed(c) + g - printed(g))) == 0


UNARY = (
    "negative absolute cbrt sin cos tan arcsin arccos arctan sinh cosh tanh arcsinh arctanh exp exp2 expm1 log1p sinc"
)
BINARY = "add subtract multiply divide arctan2 hypot mod fmod floor_divide maximum minimum copysign"
FIELDS = {name: getattr(np, name)(x - y) for name in UNARY.split()}
FIELDS |= {name: getattr(np, name)(2 + 5 * x) for name in ("sqrt", "log", "log2", "log10", "arccosh")}
FIELDS |= {name: getattr(np, name)(7 * (x - y)) for name in ("floor", "ceil", "trunc", "rint", "sign")}
FIELDS |= {name: getattr(np, name)(3 * x - 1, y - 0.5) for name in BINARY.split()}
FIELDS |= {
    "power": x**y + x**-2.5,
    "erf": special.erf(x) + special.erfc(y),
    "conditions": np.where((x < y) & ~(x >= 0.5) | (y == 2), x, 3 * (x != y)) + np.where(x, 1, 2),
    "slope of sinc": np.sinc(x * y).d(x, 2),
    "chebyshev": toc.chebyshev(np.random.default_rng(1).random((20, 3)), x, y),
    "fourier": toc.fourier(np.random.default_rng(1).random((4, 5)), y, x),
    "spline": toc.sampled(np.cos(np.add.outer(NODES, 2 * NODES)), (x, NODES), (y, NODES), degree=(3, 1)),
    "integral": np.exp(np.sin(x * y)).integral(x, 0.25, 1) + x,
}


@pytest.mark.parametrize("name", FIELDS)
def test_every_kind_of_node_goes_there_and_back(name):
    f = FIELDS[name] + 0 * x * y
    expression = toc.to_sympy(f)
    assert_allclose(values_of(expression), f(X, Y), rtol=1e-12, atol=1e-13)
    assert_allclose(toc.from_sympy(expression, x, y)(X, Y), f(X, Y), rtol=1e-12, atol=1e-13)


def test_ties_round_to_even():
    assert [toc.to_sympy(np.rint(x)).subs(a, sp.Rational(k, 2)) for k in (-3, -1, 1, 3, 5)] == [-2, 0, 0, 2, 2]


def test_numbers():
    assert toc.to_sympy(np.sin(2 * np.pi * x / 3) * (0.1 + 0.2)) == 3 * sp.sin(2 * sp.pi * a / 3) / 10
    assert toc.to_sympy(np.sin(np.pi * x).d(x, 2)) == -(sp.pi**2) * sp.sin(sp.pi * a)
    for number in (np.e, 1 / 3 + 1e-13, 1e-300, 1e300):
        assert toc.to_sympy(number).is_Float
        assert float(toc.to_sympy(number)) == number


def test_unknowns_equations_and_symbols():
    U, real = sp.Function("u")(a, b), sp.Symbol("x", real=True)
    assert toc.to_sympy(u.d(x, 2) + u == 2 * x) == sp.Eq(U.diff(a, 2) + U, 2 * a)
    assert toc.to_sympy(u.d(x).at(x=0, y=1)).replace(U.func, sp.Lambda((a, b), sp.sin(3 * a * b))).doit() == 3
    assert toc.to_sympy(x * y, real) == real * b
    assert toc.from_sympy(real * 2, y, x)(3, 5) == 6
    with pytest.raises(toc.TensorTocError, match="black box"):
        toc.to_sympy(toc.external(np.exp, x))


def test_long_sums_deep_nests_and_shared_parts():
    total = sum(x**k for k in range(1, 1500))
    assert len(toc.to_sympy(total).args) == 1499
    deep = shared = x + y
    for _ in range(1500):
        deep = np.sin(deep)
    for _ in range(60):
        shared = np.sin(shared) + np.cos(shared)
    for f in deep, shared:
        assert f._repr_latex_() is None
        with pytest.raises(toc.LimitError, match="cse=True"):
            toc.to_sympy(f)
        steps, last = toc.to_sympy(f, cse=True)
        function = sp.lambdify((a, b), last, cse=lambda _, steps=steps, last=last: (steps, last))
        assert_allclose(function(X, Y), f(X, Y), rtol=1e-12)
    nested = a + b
    for _ in range(1500):
        nested = sp.sin(nested, evaluate=False)
    assert_allclose(toc.from_sympy(nested, x, y)(X, Y), deep(X, Y), rtol=1e-15)


k = sp.Symbol("k")


@pytest.mark.parametrize(
    "expression",
    [
        sp.sec(a) + sp.cot(b) + sp.sech(a) + sp.acot(a) + sp.asech(b) + sp.coth(a) + sp.acsc(1 + a),
        sp.Heaviside(a - b) + sp.sinc(a) + sp.frac(3 * a) + sp.Max(a, b, 0.5) / (a * b),
        sp.Piecewise((a, a < 0.3), (b, sp.And(a < 0.7, b > 0.4)), (sp.E, True)),
        sp.gamma(sp.Rational(1, 3)) * a ** sp.Rational(2, 3),
        sp.Derivative(sp.sin(a * b), a, 2, b),
        sp.Integral(sp.exp(a * k) * b, (k, 2, 0), (b, 0, 1)) + sp.Integral(k, (k, 0, a)),
        sp.Sum(a**k, (k, 0, 4)),
        sp.Integer(3),
    ],
    ids=str,
)
def test_from_sympy(expression):
    f = toc.from_sympy(expression, x, y)
    assert f.axes == (x, y)
    assert_allclose(f(X, Y), values_of(expression.doit()), rtol=1e-13)


def test_a_root_of_a_negative_number_is_complex():
    assert toc.from_sympy(sp.cbrt(-8) * a, x)(0.5) == pytest.approx(np.exp(1j * np.pi / 3))


def test_from_sympy_refuses():
    for expression, error, text in [
        ("x + 1", TypeError, "not str"),
        (sp.Matrix([a]), TypeError, "one SymPy expression"),
        (a * k, toc.TensorTocError, "symbol k"),
        (sp.zoo * a, toc.TensorTocError, "not a number"),
        (sp.besselj(0, a), toc.TensorTocError, "besselj.*toc.external"),
        (sp.Function("sin")(a), toc.TensorTocError, "no counterpart"),
    ]:
        with pytest.raises(error, match=text):
            toc.from_sympy(expression, x)


def test_latex(monkeypatch):
    assert np.sin(np.pi * x)._repr_latex_() == r"$\displaystyle \sin{\left(\pi x \right)}$"
    assert "j_{0}" in toc.external(special.j0, x)._repr_latex_()
    assert r"\partial" in (u.d(x).at(x=0) == y)._repr_latex_()
    assert "1000000000" in ((3 * x) ** 1e9)._repr_latex_()
    assert toc.unknown(x, name=r"$\href{a}{<b>}")._repr_latex_() is None
    monkeypatch.setitem(sys.modules, "sympy", None)
    assert x._repr_latex_() is None
    with pytest.raises(ImportError, match=r"tensortoc\[sympy\]"):
        toc.to_sympy(x)


def test_a_remainder_keeps_its_sign_in_c():
    formula = toc.to_sympy(np.mod(x - 1, 0.25))
    assert_allclose(values_of(formula), np.mod(X - 1, 0.25), atol=1e-15)
    assert_allclose(eval(sp.ccode(formula), {"fmod": np.fmod, "x": X}), np.mod(X - 1, 0.25), atol=1e-15)
    assert "modulo" in sp.fcode(formula, standard=95)
    assert toc.to_sympy(x % y) == sp.Mod(a, b)


def test_moving_limits_sets_and_imaginary_parts():
    swept = toc.from_sympy(sp.Integral(sp.exp(sp.sin(b)), (b, -a, a**2)), x)
    assert_allclose(swept.d(x)(X), 2 * X * np.exp(np.sin(X**2)) + np.exp(-np.sin(X)), rtol=1e-13)
    inside = sp.Piecewise((1, sp.Contains(a, sp.Interval(0.25, 0.5))), (0, True))
    assert_allclose(toc.from_sympy(inside, x)([0.1, 0.3, 0.6]), [0, 1, 0])
    assert_allclose(toc.from_sympy(sp.im(sp.asin(2 * a)), x)([0.25, 1]), [0, np.nan])


def test_a_users_function_is_not_taken_for_sympys_of_the_same_name():
    class sinc(sp.Function):
        pass

    with pytest.raises(toc.TensorTocError, match="no counterpart"):
        toc.from_sympy(sinc(a), x)


def test_a_sympy_condition_is_a_condition():
    f = toc.from_sympy(sp.Implies(a > 0.5, b > 0.5), x, y) & (x > 0.2)
    assert f(X, Y).tolist() == (((X <= 0.5) | (Y > 0.5)) & (X > 0.2)).tolist()

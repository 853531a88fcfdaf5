"""The error bounds of docs/accuracy.md, through the public interface, against mpmath and NumPy."""

import functools

import mpmath as mp
import numpy as np
import pytest
import scipy.special

import tensortoc as toc
from tensortoc import _core

pytestmark = pytest.mark.kernels
both_types = pytest.mark.parametrize("dtype", [np.float64, np.float32])

x, y = toc.axes(x=(0, 1), y=(0, 1))

ANY = (-np.inf, np.inf)
POSITIVE = (0, np.inf)
# Each function's exact counterpart, and the open interval on which it is sampled.
UNARY = {
    np.sin: (mp.sin, ANY),
    np.cos: (mp.cos, ANY),
    np.tan: (mp.tan, ANY),
    np.arcsin: (mp.asin, (-1, 1)),
    np.arccos: (mp.acos, (-1, 1)),
    np.arctan: (mp.atan, ANY),
    np.sinh: (mp.sinh, (-800, 800)),
    np.cosh: (mp.cosh, (-800, 800)),
    np.tanh: (mp.tanh, (-800, 800)),
    np.arcsinh: (mp.asinh, ANY),
    np.arccosh: (mp.acosh, (1, np.inf)),
    np.arctanh: (mp.atanh, (-1, 1)),
    np.exp: (mp.exp, (-800, 800)),
    np.exp2: (lambda v: 2**v, (-1100, 1100)),
    np.expm1: (mp.expm1, (-800, 800)),
    np.log: (mp.log, POSITIVE),
    np.log2: (lambda v: mp.log(v, 2), POSITIVE),
    np.log10: (mp.log10, POSITIVE),
    np.log1p: (mp.log1p, (-1, np.inf)),
    np.sqrt: (mp.sqrt, POSITIVE),
    np.cbrt: (lambda v: mp.sign(v) * mp.cbrt(abs(v)), ANY),
    np.sinc: (mp.sincpi, ANY),
    scipy.special.erf: (mp.erf, (-30, 30)),
    scipy.special.erfc: (mp.erfc, (-30, 30)),
    scipy.special.erfinv: (mp.erfinv, (-1, 1)),
}
WITHIN_TWO = (np.sin, np.cos, np.exp, np.log, np.tanh)
EXACT_UNARY = (np.floor, np.ceil, np.trunc, np.rint, np.sign)
EXACT_BINARY = (np.mod, np.fmod, np.floor_divide, np.copysign, np.divide)
BINARY = {np.power: mp.power, np.arctan2: mp.atan2, np.hypot: mp.hypot}


def each(functions):
    return pytest.mark.parametrize("function", functions, ids=lambda function: function.__name__)


@pytest.fixture(autouse=True)
def _working_precision():
    with mp.workprec(120), np.errstate(all="ignore"):
        yield


@functools.cache
def samples(dtype):
    """Ordinary numbers, every magnitude, and the places where functions cancel, overflow or change method."""
    rng, info, count = np.random.default_rng(0), np.finfo(dtype), 60
    lowest, highest = np.log2(float(info.smallest_subnormal)), info.maxexp - 0.01
    turns = np.concatenate([np.arange(1, count), np.rint(2 ** rng.uniform(6, 40, count))])
    values = np.concatenate(
        [
            *(rng.uniform(0, limit, count) for limit in (1, 4, 30)),
            2 ** rng.uniform(lowest, highest, count),
            1 + rng.uniform(-1, 1, count) * 2 ** rng.uniform(-info.nmant, 0, count),
            rng.uniform(highest - 3, 2 - lowest, count) * np.log(2),
            [float(mp.pi / 2 * int(n)) for n in turns],
            [info.smallest_subnormal, info.smallest_normal, info.max],
        ]
    )
    return (values * rng.choice([-1, 1], len(values))).astype(dtype)


def specials(dtype):
    values = np.array([0, 0.5, 1, 2, 3, np.inf, np.nan], dtype)
    return np.concatenate([values, -values])


def pairs(values):
    return [grid.ravel() for grid in np.meshgrid(values, values)]


def assert_within(bound, got, exact_function, *arguments):
    """The error is counted in units of the last place of the exact value."""
    info = np.finfo(got.dtype)
    assert got.dtype == arguments[0].dtype
    assert len(got) > 20
    for value, *point in zip(got.tolist(), *(a.tolist() for a in arguments), strict=True):
        exact = exact_function(*map(mp.mpf, point))
        if abs(exact) > float(info.max):
            assert value == np.copysign(np.inf, float(exact)), point
        else:
            exponent = max(mp.frexp(exact)[1] - 1, info.minexp) if exact else info.minexp
            assert mp.ldexp(abs(value - exact), info.nmant - exponent) <= bound, point


def assert_identical(got, wanted):
    np.testing.assert_array_equal(got, wanted, strict=True)
    np.testing.assert_array_equal(np.signbit(got) | np.isnan(got), np.signbit(wanted) | np.isnan(wanted))


def assert_same_specials(got, wanted):
    special = (wanted == 0) | ~np.isfinite(wanted)
    assert_identical(got[special], wanted[special])
    np.testing.assert_allclose(got, wanted, rtol=8 * np.finfo(got.dtype).eps)


def test_every_function_of_one_operand_has_a_bound():
    bounded = {function.__name__ for function in (*UNARY, *EXACT_UNARY, np.negative, np.absolute)}
    assert {name for name, (operands, _) in _core.operations.items() if operands == 1} <= bounded


@both_types
@each(UNARY)
def test_unary_error(function, dtype):
    exact, (lo, hi) = UNARY[function]
    points = samples(dtype)
    points = points[(lo < points) & (points < hi)]
    bound = 2 if function in WITHIN_TWO and dtype is np.float64 else 4
    assert_within(bound, function(x)(points), exact, points)


def test_erfinv_of_a_constant():
    """It has a method of its own, where other functions have libm's."""
    points = samples(np.float64)
    points = np.append(points[abs(points) < 1], [np.nextafter(1, 0), 0.5, np.nextafter(0.5, 0)])
    field = scipy.special.erfinv(x)
    assert_within(4, np.array([float(field.at(x=at)) for at in points]), mp.erfinv, points)
    assert_identical(np.array([float(field.at(x=at)) for at in (0, 1, -1, 2)]), np.array([0, np.inf, -np.inf, np.nan]))


@both_types
@each([np.arctan2, np.hypot])
def test_binary_error(function, dtype):
    rng = np.random.default_rng(1)
    a = np.tile(samples(dtype), 2)
    b = np.concatenate([rng.permutation(samples(dtype)), samples(dtype) * rng.uniform(0.6, 1, len(a) // 2)])
    b = b.astype(dtype)
    assert_within(4, function(x, y)(a, b), BINARY[function], a, b)


@both_types
def test_power_error_up_to_overflow_and_underflow(dtype):
    info = np.finfo(dtype)
    base = np.abs(samples(dtype))
    base = base[base != 1]
    wanted_exponent = np.random.default_rng(2).uniform(info.minexp - info.nmant, info.maxexp + 2, len(base))
    exponent = (wanted_exponent / np.log2(base)).astype(dtype)
    assert_within(4, (x**y)(base, exponent), mp.power, base, exponent)


@both_types
@pytest.mark.parametrize("exponent", [-64, -7, -3, -2, -1, 2, 3, 4, 5, 13, 64, 65, 1000, 0.5, -0.5, 1.5, 7.5])
def test_constant_power(exponent, dtype):
    points = samples(dtype)[::3]
    points = points if isinstance(exponent, int) else np.abs(points)
    assert_within(4, (x**exponent)(points), lambda v: v**exponent, points)
    assert_same_specials((x**exponent)(specials(dtype)), specials(dtype) ** exponent)


@both_types
@each([function for function in UNARY if function is not np.sinc])
def test_unary_special_values(function, dtype):
    points = specials(dtype)
    assert_same_specials(function(x)(points), function(points))


@both_types
@each(BINARY)
def test_binary_special_values(function, dtype):
    a, b = pairs(specials(dtype))
    assert_same_specials(function(x, y)(a, b), function(a, b))


@both_types
@each(EXACT_UNARY)
def test_rounding_is_numpys(function, dtype):
    points = np.concatenate([samples(dtype), specials(dtype), np.arange(-4, 4, 0.25, dtype=dtype)])
    assert_identical(function(x)(points), function(points))


@both_types
@each(EXACT_BINARY)
def test_division_is_numpys_to_the_bit(function, dtype):
    a, b = pairs(np.concatenate([samples(dtype)[::2], specials(dtype), np.arange(1, 20, dtype=dtype) / 10]))
    assert_identical(function(x, y)(a, b), function(a, b))


@both_types
@each([np.maximum, np.minimum])
def test_extrema_propagate_nan(function, dtype):
    a, b = pairs(specials(dtype))
    np.testing.assert_array_equal(function(x, y)(a, b), function(a, b))


@both_types
def test_values_that_are_compared_for_equality(dtype):
    n = np.arange(1, 11, dtype=dtype)
    decades = np.array([10**k for k in range(1, 11)], dtype)
    assert_identical(np.log10(x)(decades), n)
    assert_identical(np.cbrt(x)(n * n * n), n)
    assert_identical((x**y)(np.full_like(n, 10), n), decades)
    assert_identical(np.sinc(x)(n - 1) + 0, (n == 1).astype(dtype))
    assert (x**y)(0.0, 0.0) == (x**0)(0.0) == np.cos(x)(0.0) == np.exp(x)(0.0) == 1


@pytest.mark.parametrize("order", [1, 2, 3, 6, 11])
def test_sinc_derivatives_at_and_near_zero(order):
    points = np.array([0, 1e-300, 1e-9, -1e-4, 0.03, 0.3, -0.64, 1, 1.9, 3.5, 40.25])

    def exact(at):
        # The order-th derivative of the mean of cos(pi x s) over s in [0, 1], from its power series.
        with mp.workprec(400):
            t = mp.pi * mp.mpf(at)
            terms = (
                (-1) ** (k // 2) * t ** (k - order) / (mp.factorial(k - order) * (k + 1))
                for k in range(order + order % 2, 500, 2)
            )
            return float(mp.pi**order * mp.fsum(terms))

    field, wanted = np.sinc(x).d(x, order), [exact(at) for at in points]
    np.testing.assert_allclose(field(points), wanted, rtol=1e-14)
    np.testing.assert_allclose([float(field.at(x=at)) for at in points[:3]], wanted[:3], rtol=1e-14)


@both_types
def test_sharing_sine_and_cosine_changes_no_bit(dtype):
    points = np.concatenate([samples(dtype), specials(dtype)])
    together = toc.evaluate([np.sin(x), np.cos(x)], points)
    assert_identical(together, np.stack([np.sin(x)(points), np.cos(x)(points)]))


@both_types
@each([*UNARY, *BINARY, np.mod, np.floor_divide])
def test_a_point_does_not_depend_on_its_neighbours(function, dtype):
    field = function(x, y) if function in (*BINARY, *EXACT_BINARY) else function(x)
    points = np.stack([samples(dtype), samples(dtype)[::-1]])[: len(field.axes)]
    alone = field(*np.repeat(points, 64, axis=1))[::64]
    assert_identical(field(*points), alone)
    for neighbour in (np.nan, np.inf, 0, -1, 1e30, np.finfo(dtype).smallest_subnormal):
        mixed = np.full((len(points), 3 * len(alone)), neighbour, dtype)
        mixed[:, 1::3] = points
        assert_identical(field(*mixed)[1::3], alone)

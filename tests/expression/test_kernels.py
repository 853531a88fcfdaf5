"""A point's result is the same to the bit however it is computed, and arithmetic rounds as in NumPy."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev

import tensortoc as toc
from tensortoc import _core

pytestmark = pytest.mark.kernels

LARGE = 20_011  # past the size at which a tape becomes machine code
x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))

BINARY = [np.add, np.subtract, np.multiply] * 4 + [np.maximum, np.mod, lambda a, b: a / (b * b + 0.1)]
EXACT = [np.negative, np.abs, np.floor, lambda a: np.sqrt(np.abs(a)), lambda a: 1.5 / a, lambda a: a / 3]
ROUNDED = [
    np.exp,
    np.exp2,
    np.sin,
    np.cos,
    np.tanh,
    np.arctan,
    np.log,
    lambda a: a**5,
    lambda a: np.where(a > 0.5, a, 2.0),
]


def random_program(seed, leaves, unary, steps):
    """Every value of a random program in which many values stay alive."""
    rng = np.random.default_rng(seed)
    values = list(leaves)
    for _ in range(steps):
        a, b = (values[i] for i in rng.integers(len(values), size=2))
        b = int(rng.integers(1, 9)) / 3 if rng.random() < 0.25 else b
        if rng.random() < 0.25:
            values.append(unary[rng.integers(len(unary))](a))
        else:
            function = BINARY[rng.integers(len(BINARY))]
            values.append(function(a, b) if rng.random() < 0.5 or isinstance(b, float) else function(b, a))
    return values


def cloud(count, dtype=np.float64):
    return np.random.default_rng(count).random((count, 3)).astype(dtype)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("count", [1, 50, 1000, LARGE])
def test_arithmetic_rounds_as_in_numpy(count, dtype):
    points = cloud(count, dtype)
    for seed in range(12):
        with np.errstate(all="ignore"):
            expected = random_program(seed, points.T, EXACT, 30 * (seed + 1))[seed % 5 :: 5]
        fields = random_program(seed, (x, y, z), EXACT, 30 * (seed + 1))[seed % 5 :: 5]
        np.testing.assert_array_equal(toc.evaluate([*fields, x + y + z], points)[:-1], expected)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("seed", range(10))
def test_bits_do_not_depend_on_threads_chunks_or_companions(seed, dtype):
    values = random_program(seed, (x, y, z), EXACT + ROUNDED, 25 * (seed + 1))
    u = toc.unknown(x, y, z)
    ce = toc.ConstrainedExpression([u.at(x=0) == y, u.d(x).at(x=1) == 0, u.d(z).at(z=0) == 0, u.at(z=0.7) == y])
    f = ce(np.sin(x * y + z) / (2 + x) + toc.chebyshev(cloud(5), y, z))
    fields = [f, f.d(x).d(z), sum(values[3::4]).d(y) * f, *values[-6:]]
    points = cloud(LARGE, dtype)
    points[::97, 1], points[5::101, 0] = np.nan, 1e30
    whole = toc.evaluate(fields, points)
    assert np.isfinite(whole[:2]).mean() > 0.9
    assert toc.evaluate(fields, points, threads=1).tobytes() == whole.tobytes()
    assert toc.evaluate(fields, points[::-1])[:, ::-1].tobytes() == whole.tobytes()
    chunks = np.split(points, [1, 3, 40, 105, *range(500, 9000, 500)])
    assert np.hstack([toc.evaluate(fields, chunk) for chunk in chunks]).tobytes() == whole.tobytes()
    assert fields[1](points).tobytes() == whole[1].tobytes()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_machine_code_has_the_bits_of_the_functions_over_their_whole_range(dtype):
    def fields():
        """New ones each time, since the first keeps their machine code. A lone function would not be encoded."""
        sets = [[np.sin], [np.cos], [np.cos, np.sin], [np.exp, np.exp2, np.tanh], [np.tanh, np.log, np.sin]]
        return [[function(scale * x) for scale in (1, 0.5, -1, 0.7) for function in own] for own in sets]

    rng, info = np.random.default_rng(0), np.finfo(dtype)
    sizes = [*np.exp(np.linspace(np.log(info.smallest_subnormal), np.log(info.max) - 1e-3, 3000)), 0, np.inf, np.nan]
    sizes += [*rng.uniform(0, 800, 3000), *np.geomspace(5e4, 4e9, 3000), *(np.arange(3000) * np.pi / 16)]
    points = np.concatenate([sizes, np.negative(sizes), np.zeros(512)]).astype(dtype)
    # A signalling NaN must not hide the huge argument before it, which is for libm.
    points[-400], points[-384:-300] = 1e30, (np.array([np.inf], dtype).view(f"u{info.bits // 8}") + 1).view(dtype)
    for large, small in zip(fields(), fields(), strict=True):
        in_pieces = np.hstack([toc.evaluate(small, chunk) for chunk in np.array_split(points, 100)])
        assert toc.evaluate(large, points).tobytes() == in_pieces.tobytes()


def test_many_square_roots_are_all_correctly_rounded():
    """Machine code computes some by products. The root of 1 + (2 k + 1) 2^-52 is almost midway between floats."""
    rng, odd = np.random.default_rng(3), 2 * np.arange(300) + 1
    points = np.ldexp(1 + rng.random(400_000), rng.integers(-800, 800, 400_000))
    awkward = [*(1 + odd * 2.0**-52), *(1 - odd * 2.0**-53), 0, -0.0, -1, 5e-324, 1e-300, 1e300, np.inf, np.nan]
    points[::500][: len(awkward)] = awkward
    scales = 2.0 ** np.arange(16)
    with np.errstate(invalid="ignore"):
        expected = np.sqrt(scales[:, np.newaxis] * points)
    np.testing.assert_array_equal(toc.evaluate([np.sqrt(scale * x) for scale in scales], points), expected)


UFUNCS = [name for name in _core.operations if isinstance(getattr(np, name, None), np.ufunc)]


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("name", [*UFUNCS, "where"])
def test_machine_code_has_the_bits_of_every_operation(name, dtype):
    """Each stretch of points has one sign and size, since a single rare argument takes its block off machine code."""
    function, rng, info = getattr(np, name), np.random.default_rng(1), np.finfo(dtype)
    count = 3 if name == "where" else function.nin

    def fields():
        choices = [(x, y, z), (y, x, x), (z, 0.3, y), (1.7, z, 2.5), (x, -1.0, 0.0), (y, y, x)]
        return [function(*own[:count]) for own in choices if any(isinstance(a, toc.Field) for a in own[:count])]

    edges = [info.smallest_subnormal, info.tiny, 64, 87, 104, 660, 709, 745, 5.1e4, 8.4e8, info.max / 4, info.max / 1.1]
    sizes = [*edges, *np.geomspace(0.01, 30, 12), *np.geomspace(float(info.tiny), float(info.max) / 2, 20)]
    stretches = [sign * size * rng.uniform(0.9, 1.1, (400, 3)) for size in sizes for sign in (1, -1)]
    stretches += [np.column_stack([own[:, 0], cloud(400)[:, :2]]) for own in stretches]
    for special in (0.0, -0.0, 1, -1, np.inf, -np.inf, np.nan, info.max, info.tiny, info.smallest_subnormal):
        stretches += [np.where(np.arange(1200).reshape(400, 3) == 600 + k, special, cloud(400)) for k in range(3)]
    large, small = [*fields(), x + y + z], [*fields(), x + y + z]
    toc.evaluate(large, cloud(LARGE, dtype))  # from now on, its calls of 512 points or more run as machine code
    for points in stretches:
        with np.errstate(over="ignore"):
            points = points.astype(dtype)
        encoded = toc.evaluate(large, np.vstack([points, cloud(200, dtype)]))[:, :400]
        assert encoded.tobytes() == toc.evaluate(small, points).tobytes()


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("shape", [(2, 1, 9001), (300, 1, 90), (41, 23, 29), (7000, 3, 1), (1, 130, 130)])
def test_broadcast_coordinates_give_the_bits_of_a_cloud(shape, dtype):
    lines = [np.random.default_rng(n).random(n).astype(dtype) for n in shape]
    lines[0][-1], lines[2][0] = 1e20, np.nan
    fields = [np.sin(x + z) * np.arctan(y), x, z, np.exp(y * z) / (1 + x * x), np.cos(x * y) - 2]
    expected = toc.evaluate(fields, np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1))
    sparse = np.meshgrid(*lines, indexing="ij", sparse=True)
    assert toc.evaluate(fields, *sparse).tobytes() == expected.tobytes()
    assert toc.evaluate(fields, *sparse, out=np.empty_like(expected, order="F")).tobytes() == expected.tobytes()
    assert sum(fields).grid(*lines).tobytes() == sum(fields)(*sparse).tobytes()


@pytest.mark.parametrize("count", [3, LARGE])
def test_no_product_is_contracted_into_a_nan(count):
    same = cloud(count)[:, 0]
    assert not np.sqrt(x * x - y * y)(same, same).any()
    assert not np.sqrt(0.1 * x - y * 0.1)(same, same).any()


def test_a_jump_falls_on_the_same_side_in_a_restriction():
    u = toc.unknown(x, y)
    f = toc.ConstrainedExpression([u.at(y=0.4) == 0])(np.floor(3 * y - 1.2 + 10 * x) + np.mod(3 * y, 0.4))
    assert np.abs(f(np.linspace(0, 1, 101), 0.4)).max() < 1e-15


def test_the_untaken_side_of_where_does_not_leak():
    points = np.array([0.0, 0.25, 0.75])
    f = np.where(x > 0.5, np.sqrt(x - 0.5), 2 * x)
    np.testing.assert_allclose(toc.evaluate([f, f.d(x), f.d(x, 2)], points), [[0, 0.5, 0.5], [2, 2, 1], [0, 0, -2]])
    ramp = np.sqrt(np.maximum(x - 0.5, 0))
    np.testing.assert_allclose(toc.evaluate([ramp.d(x), ramp.d(x, 2)], points), [[0, 0, 1], [0, 0, -2]])


def test_a_float32_grid_keeps_parts_that_float32_cannot_hold():
    line = np.linspace(0.1, 1, 200, dtype=np.float32)
    values = ((np.exp(x) * 1e-50) / (np.exp(y) * 1e-50)).grid(line, line)
    np.testing.assert_allclose(values, np.exp(line[:, np.newaxis] - line.astype(float)), rtol=1e-7)


@pytest.mark.parametrize("shape", [(1, 1, 1), (1, 9, 2), (7, 1, 40), (33, 18, 35)])
def test_grid_agrees_with_numpy(shape):
    rng = np.random.default_rng(0)
    lines, c = [rng.random(n) for n in shape], rng.normal(size=(5, 9, 4))
    xs, ys, zs = np.meshgrid(*lines, indexing="ij")
    series = chebyshev.chebval3d(2 * xs - 1, 2 * ys - 1, 2 * zs - 1, c)
    f = toc.chebyshev(c, x, y, z)
    np.testing.assert_allclose(f.grid(*lines), series, atol=1e-13)
    expected = series * np.sin(xs) + np.exp(ys * zs) + np.expm1(xs) / xs
    mixed = f * np.sin(x) + np.exp(y * z) + np.exp(x * y).integral(y)
    np.testing.assert_allclose(mixed.grid(*lines), expected, atol=1e-13)
    single = mixed.grid(*(line.astype(np.float32) for line in lines))
    assert single.dtype == np.float32
    np.testing.assert_allclose(single, expected, atol=1e-3)


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize(
    "shape",
    [(1,), (3, 3), (5, 5), (2, 7, 1, 4), (3,) * 6, (17, 18), (2, 700), (1, 4, 1, 9, 8), (40, 1), (301,), (300, 3)],
)
def test_contract_agrees_with_einsum(shape, dtype):
    rng = np.random.default_rng(1)
    for count in (0, 1, 333):
        tensor = rng.random((count, *shape)).astype(dtype)
        vectors = [rng.random((count, n)).astype(dtype) for n in shape]
        expected = tensor.astype(np.float64)
        for vector in reversed(vectors):
            expected = np.einsum("n...j,nj->n...", expected, vector)
        values = toc.contract(tensor, vectors)
        assert values.dtype == dtype
        np.testing.assert_allclose(values, expected, rtol=30 * np.finfo(dtype).eps)
        assert toc.contract(tensor[1:], [vector[1:] for vector in vectors]).tobytes() == values[1:].tobytes()

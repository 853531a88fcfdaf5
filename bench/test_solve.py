"""`solve` beside the `tfc` package at equal accuracy, and at millions of unknowns beside one matrix product."""

import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy import cos, exp, pi, sin

import tensortoc as toc
from tensortoc._solve.numerics import polynomials


def walls(u, c, *axes):
    return [(u - c).at(**{axis.name: end}) == 0 for axis in axes for end in (0, 1)]


def poisson2():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    equation = u.d(x, 2) + u.d(y, 2) == exp(-x) * (x - 2 + y**3 + 6 * y)
    return toc.solve(equation, walls(u, exp(-x) * (x + y**3), x, y), degree=12)


def nonlinear2():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    equation = u.d(x, 2) + u.d(y, 2) + u * u.d(y) == sin(pi * x) * (2 - pi**2 * y**2 + 2 * y**3 * sin(pi * x))
    return toc.solve(equation, [*walls(u, 0, x), u.at(y=0) == 0, u.d(y).at(y=1) == 2 * sin(pi * x)], degree=18)


def wave3():
    x, y, t = toc.axes(x=(0, 1), y=(0, 1), t=(0, 1))
    u = toc.unknown(x, y, t)
    constraints = [*walls(u, 0, x, y), u.at(t=0) == sin(pi * x) * sin(pi * y), u.d(t).at(t=0) == 0]
    return toc.solve(u.d(x, 2) + u.d(y, 2) == 64 * u.d(t, 2), constraints, degree=8)


def tfc_problem(name, np):
    """The constrained expression for a free function g, and the residual of u, as a user of tfc derives them."""
    from tfc.utils import egrad

    def pinned(g, k, low=lambda *_: 0, high=lambda *_: 0):
        def f(xi, *x):
            start, end = ((*x[:k], np.full_like(x[k], side), *x[k + 1 :]) for side in (0, 1))
            return g(xi, *x) + (1 - x[k]) * (low(*start) - g(xi, *start)) + x[k] * (high(*end) - g(xi, *end))

        return f

    def second(u, k):
        return egrad(egrad(u, k + 1), k + 1)

    def poisson(g):
        def c(x, y):
            return np.exp(-x) * (x + y**3)

        u = pinned(pinned(g, 0, c, c), 1, c, c)
        return u, lambda xi, x, y: second(u, 0)(xi, x, y) + second(u, 1)(xi, x, y) - np.exp(-x) * (x - 2 + y**3 + 6 * y)

    def nonlinear(g):
        inner = pinned(g, 0)

        def u(xi, x, y):
            slope = 2 * np.sin(pi * x) - egrad(inner, 2)(xi, x, np.ones_like(y))
            return inner(xi, x, y) - inner(xi, x, np.zeros_like(y)) + y * slope

        def residual(xi, x, y):
            source = np.sin(pi * x) * (2 - pi**2 * y**2 + 2 * y**3 * np.sin(pi * x))
            return second(u, 0)(xi, x, y) + second(u, 1)(xi, x, y) + u(xi, x, y) * egrad(u, 2)(xi, x, y) - source

        return u, residual

    def wave(g):
        inner = pinned(pinned(g, 0), 1)

        def u(xi, x, y, t):
            start = xi, x, y, np.zeros_like(t)
            return inner(xi, x, y, t) + np.sin(pi * x) * np.sin(pi * y) - inner(*start) - t * egrad(inner, 3)(*start)

        return u, lambda xi, *x: second(u, 0)(xi, *x) + second(u, 1)(xi, *x) - 64 * second(u, 2)(xi, *x)

    return {"poisson2": poisson, "nonlinear2": nonlinear, "wave3": wave}[name]


def tfc_solver(name, rank, degree, points, steps):
    """Compiled Gauss-Newton steps, and the compiled constrained expression."""
    import jax
    import jax.numpy as jnp
    from tfc import mtfc

    jax.config.update("jax_enable_x64", True)
    basis = mtfc([points] * rank, [2] * rank, degree, dim=rank, x0=[0.0] * rank, xf=[1.0] * rank)
    u, residual = tfc_problem(name, jnp)(lambda xi, *x: jnp.dot(basis.H(*x), xi))

    # Compiled apart: as one program they run many times slower.
    values, jacobian = jax.jit(residual), jax.jit(jax.jacfwd(residual))
    update = jax.jit(lambda xi, matrix, gaps: xi - jnp.linalg.lstsq(matrix, gaps)[0])
    zero = jnp.zeros(basis.H(*basis.x).shape[1])

    def solve():
        xi = zero
        for _ in range(steps):
            xi = update(xi, jacobian(xi, *basis.x), values(xi, *basis.x))
        return xi.block_until_ready()

    return solve, jax.jit(u)


# Ours; the exact solution; the error that both must reach; and a total degree, points and steps with which tfc does.
# wave3 is held to a loose error, which favours tfc: its dense system grows too large for a benchmark past that.
CASES = {
    "poisson2": (poisson2, lambda x, y: exp(-x) * (x + y**3), 1e-14, (13, 13, 1)),
    "nonlinear2": (nonlinear2, lambda x, y: y**2 * sin(pi * x), 1e-14, (18, 18, 4)),
    "wave3": (wave3, lambda x, y, t: sin(pi * x) * sin(pi * y) * cos(pi * 2**0.5 * t / 8), 1e-4, (10, 9, 1)),
}


@pytest.mark.parametrize("case", CASES)
def test_against_tfc(race, record, case):
    pytest.importorskip("tfc")
    solve, exact, tolerance, settings = CASES[case]
    rank = len(solve().axes)

    def ours():
        """Nothing is kept from the call before."""
        for member in vars(polynomials).values():
            getattr(member, "cache_clear", int)()
        return solve()

    start = time.perf_counter()
    theirs, their_field = tfc_solver(case, rank, *settings)
    xi = theirs()
    first = time.perf_counter() - start
    points = np.random.default_rng(0).random((rank, 2000))
    solution, cloud = solve(), np.random.default_rng(1).random((rank, 500_000))
    seconds, answers = race(
        again=solve,
        ours=ours,
        tfc=theirs,
        evaluate=lambda: solution(*cloud),
        tfc_evaluate=lambda: their_field(xi, *points).block_until_ready(),
    )
    for values in (answers["ours"](*points), answers["again"](*points), answers["tfc_evaluate"]):
        np.testing.assert_allclose(values, exact(*points), rtol=0, atol=tolerance)
    topic = "solve: times faster than tfc"
    compiled = {name: seconds[name] for name in ("again", "tfc")}
    record(topic, f"{case}, repeated", seconds["tfc"] / seconds["again"], at_least=10, seconds=compiled)
    record(
        topic, f"{case}, first", first / seconds["ours"], at_least=200, seconds={"ours": seconds["ours"], "tfc": first}
    )
    each = {"ours": seconds["evaluate"] / cloud.shape[1], "tfc": seconds["tfc_evaluate"] / points.shape[1]}
    record(topic, f"{case}, evaluation", each["tfc"] / each["ours"], at_least=500, seconds=each)


def diffusion3(degree, variable):
    axes = x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
    u, c = toc.unknown(x, y, z), exp(x * y) * sin(2 * z + x)
    a = 2 + sin(x * y + z) if variable else 1
    return toc.solve(sum((a * (u - c).d(axis)).d(axis) for axis in axes) == 0, walls(u, c, *axes), degree=degree)


@pytest.mark.parametrize(("degree", "variable", "products"), [(128, False, 1), (64, True, 10)])
def test_three_dimensions(race, record, degree, variable, products):
    matrix = np.random.default_rng(0).random((4096, 4096))
    seconds, answers = race(solve=lambda: diffusion3(degree, variable), product=lambda: matrix @ matrix)
    x, y, z = np.random.default_rng(0).random((3, 2000))
    np.testing.assert_allclose(answers["solve"](x, y, z), exp(x * y) * sin(2 * z + x), rtol=0, atol=1e-11)
    case = f"{'variable coefficient' if variable else 'Poisson'}, degree {degree}"
    ratio = seconds["solve"] / seconds["product"]
    record("solve in 3-D: time in 4096 x 4096 matrix products", case, ratio, at_most=products, seconds=seconds)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak from /proc")
def test_memory(record):
    script = "import test_solve; test_solve.diffusion3(128, False); print(open('/proc/self/status').read())"
    status = subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent, text=True)
    peak = int(status.split("VmHWM:")[1].split()[0]) * 1024 / 1e9
    record("solve in 3-D: the process's peak memory", "Poisson, degree 128", peak, unit="GB", at_most=1)

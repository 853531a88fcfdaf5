"""How soon a request past a limit is refused, and how cost grows below the limits. Each case has a new process."""

import multiprocessing
import pickle
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
from workloads import COONS2, assert_same

import tensortoc as toc

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="caps the address space, and reads its peak")

x, y = toc.axes(x=(0, 1), y=(0, 1))


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def dirichlet(count):
    axes = toc.axes(**{f"x{k}": (0, 1) for k in range(count)})
    u = toc.unknown(*axes)
    return axes, toc.ConstrainedExpression([u.at(**{a.name: end}) == 0 for a in axes for end in (0, 1)])


def mixed_formula():
    axes, ce = dirichlet(20)
    return lambda: ce(np.sin(sum(axes)))


def huge_tensor():
    _, ce = dirichlet(8)
    return lambda: ce.tensor(np.broadcast_to(0.5, (10**7, 8)))


def deep_derivative():
    return lambda: np.tan(np.exp(x) / np.log(2 + np.sin(x * y))).d(x, 128)


def wide_derivative():
    f = sum(np.sin(k * x * y + y) * np.exp(x / k) for k in range(1, 60_000))
    return lambda: f.d(x, 3)


REQUESTS = {
    "a formula that mixes 20 axes": mixed_formula,
    "a tensor of 490 GiB": huge_tensor,
    "derivative 128 of a nested formula": deep_derivative,
    "derivative 3 of a sum of 60,000 products": wide_derivative,
}


def seconds_to_refuse(case):
    request = REQUESTS[case]()
    resource.setrlimit(resource.RLIMIT_AS, (2 << 30, resource.RLIM_INFINITY))
    start = time.perf_counter()
    with pytest.raises(toc.LimitError):
        request()
    return time.perf_counter() - start


@pytest.mark.parametrize("case", REQUESTS)
def test_refusal(record, rounds, case):
    seconds = min(in_new_process(seconds_to_refuse, case) for _ in range(rounds))
    record("Time to a LimitError, under a 2 GiB cap", case, seconds, unit="s", at_most=2)


def long_sum(terms):
    f = sum(np.sin(k * x) / k**2 for k in range(1, terms + 1))
    k = np.arange(1, terms + 1)
    assert_same(pickle.loads(pickle.dumps(f.d(x)))(0.3), np.sum(np.cos(0.3 * k) / k))


def large_series(count):
    coefficients = np.random.default_rng(0).normal(size=(count // 200, 200))
    u = toc.unknown(x, y)
    f = toc.ConstrainedExpression([u.at(x=0) == 0, u.at(y=0) == 0])(toc.chebyshev(coefficients, x, y))
    signs = (-1.0) ** np.arange(len(coefficients)), (-1.0) ** np.arange(200)
    assert_same(f(np.ones((256, 2)))[0], (1 - signs[0]) @ coefficients @ (1 - signs[1]))


def stored_tensor(count):
    (ce, g, _), points = COONS2.declare(), COONS2.points(count)
    assert_same(toc.contract(ce.tensor(points, g), ce.vectors(points)), ce(g)(points))


# The work, and its usual size.
GROWTH = {
    "terms of a sum, built, differentiated, pickled and evaluated": (long_sum, 10_000),
    "coefficients of a series, projected and evaluated": (large_series, 400_000),
    "points of a stored tensor": (stored_tensor, 1_000_000),
}


def peak_bytes():
    with open("/proc/self/status") as status:
        return next(1024 * int(line.split()[1]) for line in status if line.startswith("VmHWM"))


def cost(case, factor):
    work, size = GROWTH[case]
    work(size // 100)
    before, start = peak_bytes(), time.perf_counter()
    work(size * factor)
    return time.perf_counter() - start, peak_bytes() - before


@pytest.mark.parametrize("case", GROWTH)
def test_growth(record, rounds, case):
    usual, tenfold = (np.min([in_new_process(cost, case, k) for _ in range(rounds)], axis=0) for k in (1, 10))
    seconds = {"usual": usual[0], "tenfold": tenfold[0]}
    record("Time at ten times the usual size", case, tenfold[0] / usual[0], at_most=15, seconds=seconds)
    record("Memory at ten times the usual size", case, tenfold[1] / usual[1], at_most=15)

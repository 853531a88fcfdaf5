"""A Chebyshev series on scattered points, as a share of the machine's DGEMM rate."""

import numpy as np
from workloads import assert_same

import tensortoc as toc


def test_chebyshev_series(race, record):
    rng = np.random.default_rng(0)
    terms, size = 16, 2048
    coefficients, points = rng.normal(size=(terms,) * 3), rng.uniform(-1, 1, (1_000_000, 3))
    f = toc.chebyshev(coefficients, *toc.axes(x=(-1, 1), y=(-1, 1), z=(-1, 1)))
    a, b = rng.random((2, size, size))
    seconds, answers = race(ours=lambda: f(points), dgemm=lambda: a @ b)
    assert_same(answers["ours"][::499], np.polynomial.chebyshev.chebval3d(*points[::499].T, coefficients))

    # One multiplication and one addition for each coefficient; making the polynomials is not credited.
    share = (2 * terms**3 * len(points) / seconds["ours"]) / (2 * size**3 / seconds["dgemm"])
    record("Share of the DGEMM rate", "16^3 Chebyshev series", 100 * share, unit="%", at_least=50, seconds=seconds)

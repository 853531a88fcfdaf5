"""Spline fits: against SciPy's LSQBivariateSpline, and on real terrain with an edge held exactly."""

import warnings

import numpy as np
from matplotlib import cbook
from scipy.interpolate import LSQBivariateSpline

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)


def test_against_scipy(race, record):
    rng = np.random.default_rng(0)
    points = rng.random((100_000, 2))
    values = np.sin(5 * x + 3 * y)(points) + 0.1 * rng.standard_normal(len(points))
    inner = np.linspace(0, 1, 33)[1:-1]
    seconds, answers = race(
        ours=lambda: toc.fit(toc.ConstrainedExpression([], unknowns=[u]), points, values, basis="spline", pieces=32),
        scipy=lambda: LSQBivariateSpline(*points.T, values, inner, inner, bbox=[0, 1, 0, 1]),
    )
    np.testing.assert_allclose(answers["ours"](points), answers["scipy"].ev(*points.T), atol=1e-11, rtol=0)
    ratio = seconds["scipy"] / seconds["ours"]
    record("spline fit against LSQBivariateSpline", "1e5 points, 32 x 32 pieces", ratio, at_least=50, seconds=seconds)


def test_terrain(race, record):
    heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    xs, ys = (np.linspace(0, 1, count) for count in heights.shape)
    points = np.stack(np.meshgrid(xs, ys, indexing="ij"), axis=-1)

    def fitted():
        ce = toc.ConstrainedExpression([u.at(x=0) == toc.sampled(heights[0], (y, ys))])
        with warnings.catch_warnings(action="error"):
            return toc.fit(ce, points, heights, basis="spline", pieces=150)

    seconds, answers = race(ours=fitted)
    misses = answers["ours"].grid(xs, ys) - heights
    assert np.abs(misses[0]).max() < 1e-10
    scatter = np.sqrt(np.mean(misses**2))
    record("spline fit of terrain: scatter", "150 x 150 pieces", scatter, unit="m", at_most=6, seconds=seconds)

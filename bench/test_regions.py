"""`Region.locate` beside Newton's method in NumPy, and a complex field beside NumPy's complex arithmetic."""

import numpy as np
from scipy.spatial import KDTree

import tensortoc as toc

s, t = toc.axes(s=(0, 1), t=(0, 1))
BOX = np.random.default_rng(0).random((2, 1_000_000))


def bent(s, t):
    return s + 0.1 * np.sin(4 * t), t * (1 + 0.3 * np.sin(6 * s))


def record_lead(record, case, seconds):
    topic = "Regions and complex fields: times faster than NumPy"
    record(topic, case, seconds["numpy"] / seconds["ours"], at_least=1, seconds=seconds)


def test_locate(race, record):
    region, points = toc.Region(**dict(zip("xy", bent(s, t), strict=True))), np.column_stack(bent(*BOX))
    seeds = np.reshape(np.meshgrid(*[np.linspace(0, 1, 64)] * 2), (2, -1))
    tree = KDTree(np.column_stack(bent(*seeds)))

    def by_hand():
        """From the nearest point of a grid, with the Jacobian written out, and as few steps as reach rounding."""
        a, b = seeds[:, tree.query(points, workers=-1)[1]]
        for _ in range(3):
            height = 1 + 0.3 * np.sin(6 * a)
            dx, dy = points[:, 0] - a - 0.1 * np.sin(4 * b), points[:, 1] - b * height
            xt, ys = 0.4 * np.cos(4 * b), 1.8 * b * np.cos(6 * a)
            volume = height - xt * ys
            a, b = a + (height * dx - xt * dy) / volume, b + (dy - ys * dx) / volume
        return np.column_stack([a, b])

    seconds, answers = race(ours=lambda: region.locate(points), numpy=by_hand)
    for found in answers.values():
        np.testing.assert_allclose(found, BOX.T, atol=1e-9)
    record_lead(record, "locate, 1e6 points", seconds)


def test_a_complex_field(race, record):
    def packet(x, t):
        return np.exp((2j * (x - t) - x * x / 2) / (1 + 1j * t)) / np.sqrt(1 + 1j * t)

    f = packet(s, t)
    seconds, answers = race(ours=lambda: f(*BOX), numpy=lambda: packet(*BOX))
    np.testing.assert_allclose(answers["ours"], answers["numpy"], rtol=1e-14)
    record_lead(record, "a wave packet, 1e6 points", seconds)

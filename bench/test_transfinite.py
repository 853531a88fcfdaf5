"""`toc.transfinite` on 200 x 200 x 200 points, with its search for folds, against a copy of its result."""

import numpy as np
import pytest

import tensortoc as toc

POINTS = 200


def scalar(r, s, t):
    return r * np.sin(3 * s + t) + s * np.cos(2 * r * t) + t * np.exp(r * s)


def wavy_box(r, s, t):
    waves = [(1 + r) * np.sin(6 * s + 4 * t), (1 + s) * np.sin(5 * t - 3 * r), (1 + t) * np.cos(6 * r * s)]
    return np.stack([own + 0.04 * wave for own, wave in zip((r, s, t), waves, strict=True)], axis=-1)


def ball(r, s, t):
    """It has a centre and two poles, where cells must be looked at one by one."""
    a, b = np.pi * s, 2 * np.pi * t
    return np.stack([r * np.sin(a) * np.cos(b), r * np.sin(a) * np.sin(b), r * np.cos(a)], axis=-1)


# Each is a sum of terms that are linear along some axis, so its faces give it back. Then the type, and the target.
CASES = {
    "scalar": (scalar, np.float64, 1.5),
    "3 components": (wavy_box, np.float64, 1.5),
    "scalar, float32": (scalar, np.float32, None),
    "3 components, float32": (wavy_box, np.float32, None),
    "ball": (ball, np.float64, None),
}


@pytest.mark.filterwarnings("error::tensortoc.TensorTocWarning")
@pytest.mark.parametrize("alone", [False, True], ids=["all threads", "one thread"])
@pytest.mark.parametrize("case", CASES)
def test_transfinite(race, record, threads, case, alone):
    formula, dtype, target = CASES[case]
    exact = formula(*np.meshgrid(*[np.linspace(0, 1, POINTS)] * 3, indexing="ij")).astype(dtype)
    faces = [(exact.take(0, k), exact.take(-1, k)) for k in range(3)]
    seconds, answers = race(ours=lambda: toc.transfinite(faces, threads=1 if alone else threads), copy=exact.copy)
    assert np.abs(answers["ours"] - exact).max() < 32 * np.finfo(dtype).eps
    name = f"{case}, one thread" if alone else case
    ratio = seconds["ours"] / seconds["copy"]
    record("transfinite: time over that of a copy of its result", name, ratio, at_most=target, seconds=seconds)

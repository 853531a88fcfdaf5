"""The numerical parts of a march, each against a closed form."""

import numpy as np
import pytest

from tensortoc._solve.march.axes import Cuts, Waves, moved
from tensortoc._solve.numerics.anderson import anderson
from tensortoc._solve.numerics.stages import Stages, radau
from tensortoc._solve.numerics.tensors import along
from tensortoc._solve.numerics.waves import WavePoints


def test_anderson_solves_what_plain_iteration_cannot():
    gains = np.linspace(0.5, 4, 12)
    found = anderson(lambda x: gains * (1 - x) + (1 - x**3) / 10, np.full(12, 0.9), 1e-13, 100)
    np.testing.assert_allclose(found.state, 1, atol=1e-12)
    assert anderson(lambda x: np.full(3, np.nan), np.ones(3), 1e-9, 40).left == np.inf


@pytest.mark.parametrize("count", [5, 15])
def test_the_stages_part(count):
    rule = radau(count)
    parted = (rule.back @ np.diag(rule.shifts) @ rule.into).real
    np.testing.assert_allclose(parted, rule.slope, atol=1e-6 * np.abs(rule.slope).max())
    np.testing.assert_allclose(rule.slope @ rule.points**3, 3 * rule.points**2, atol=1e-12)


def test_stages_differentiate_backward_too():
    stages = Stages((0, 9), 5.0, 3.0, 7)
    since = stages.places - 5
    part = np.concatenate([[2, 3], since**4])
    np.testing.assert_allclose(stages.matrix(9) @ part, 2 + 3 * since + since**4, atol=1e-13)
    np.testing.assert_allclose(stages.matrix(9, 2) @ part, 12 * since**2, atol=1e-10)


@pytest.mark.parametrize("places", [None, np.array([1.1, 2.7])])
def test_waves_differentiate(places):
    own, points = WavePoints((1, 3), 15), WavePoints((1, 3), 15, places)
    found = along(points.matrix(15, 3), np.sin(2 * np.pi * own.places + 1), 0)
    np.testing.assert_allclose(found, -((2 * np.pi) ** 3) * np.cos(2 * np.pi * points.places + 1), atol=1e-10)


@pytest.mark.parametrize("count", [45, 675])
def test_waves_move_to_pieces(count):
    waves, cuts = Waves((0, 2 * np.pi), count), Cuts(np.linspace(0, 2 * np.pi, 12), 14)
    part = moved(np.exp(np.sin(waves.samples.places)) * np.ones((2, 1)), {1: waves}, {1: cuts}, {1: 2})
    np.testing.assert_allclose(cuts.sampled(part, 1)[1], np.exp(np.sin(cuts.samples.places)), atol=1e-13)


def test_only_the_halves_of_one_piece_merge():
    cuts = Cuts(np.array([0.0, 0.4, 1.0]), 5).refined(np.array([True, True]))
    cuts = cuts.refined(np.array([False, True, False, False]))
    np.testing.assert_allclose(cuts.without(cuts.removable).breaks, [0, 0.2, 0.4, 1])

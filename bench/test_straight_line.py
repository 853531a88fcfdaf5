"""Every workload against SIMD C++ generated for that one formula, with the same elementary functions."""

import peers
import pytest
from workloads import FURTHER, STANDARD, assert_same


@pytest.mark.parametrize("workload", STANDARD + FURTHER, ids=lambda workload: workload.name)
def test_straight_line(race, record, threads, workload):
    f, points = workload.evaluator(), workload.points()
    seconds, answers = race(ours=lambda: f(points), cpp=peers.cpp_side(workload, points, threads))
    assert_same(answers["ours"], answers["cpp"])
    ratio = seconds["ours"] / seconds["cpp"]
    record("Time over that of straight-line SIMD C++", workload.name, ratio, at_most=1.3, seconds=seconds)

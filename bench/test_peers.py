"""Every workload against jax.jit and Numba on the written-out formula."""

import peers
import pytest
from results import for_these_kernels
from workloads import FURTHER, STANDARD, assert_same

pytest.importorskip("jax")
pytest.importorskip("numba")


@pytest.mark.parametrize("workload", STANDARD + FURTHER, ids=lambda workload: workload.name)
def test_peers(race, record, workload):
    f, points = workload.evaluator(), workload.points()
    rivals = {"jax": peers.jax_side(workload, points), "numba": peers.numba_side(workload, points)}
    seconds, answers = race(ours=lambda: f(points), **rivals)
    for name in rivals:
        assert_same(answers["ours"], answers[name])

    if workload in STANDARD:
        group, targets = "Standard", {"at_least": for_these_kernels(4), "mean_at_least": for_these_kernels(7)}
    else:
        group, targets = "Further", {"at_least": for_these_kernels(2)}
    ratio = min(seconds["jax"], seconds["numba"]) / seconds["ours"]
    topic = f"{group} workloads: times faster than the better of JAX and Numba"
    record(topic, workload.name, ratio, seconds=seconds, **targets)

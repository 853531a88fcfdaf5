"""Every workload against the strongest of vectorised C, torch.compile, jax.jit and Numba on the written-out formula."""

import peers
import pytest
from results import kernels
from workloads import BY_FUNCTION, FURTHER, STANDARD, WITHOUT_FUNCTIONS, assert_same

for library in ("jax", "numba", "torch"):
    pytest.importorskip(library)

# The least lead on a workload that has elementary functions, and the least geometric mean.
TARGETS = {"avx512": (1.6, 2.5), "avx2": (1.1, 1.75)}


@pytest.mark.parametrize("workload", STANDARD + FURTHER + BY_FUNCTION, ids=lambda workload: workload.name)
def test_peers(race, record, threads, workload):
    f, points = workload.evaluator(), workload.points()
    rivals = {
        "c": peers.c_side(workload, points, threads),
        "torch": peers.torch_side(workload, points, threads),
        "jax": peers.jax_side(workload, points),
        "numba": peers.numba_side(workload, points),
    }
    seconds, answers = race(ours=lambda: f(points), **rivals)
    for name in rivals:
        assert_same(answers["ours"], answers[name])

    each, mean = TARGETS.get(kernels(), (None, None))
    each = 1 if each and workload in WITHOUT_FUNCTIONS else each
    ratio = min(seconds[name] for name in rivals) / seconds["ours"]
    topic = "Times faster than the strongest of C, torch.compile, JAX and Numba"
    record(topic, workload.name, ratio, at_least=each, mean_at_least=mean, seconds=seconds)
    record("Time for each point", workload.name, 1e9 * seconds["ours"] / len(points), unit="ns")

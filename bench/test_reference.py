"""The standard workloads, and `tensor` and `contract` alone, against the NumPy reference (which uses one thread)."""

import pytest
from formula import reference_problem
from results import for_these_kernels
from threadpoolctl import ThreadpoolController
from workloads import STANDARD, assert_same

import tensortoc as toc
from tensortoc import reference

pytestmark = pytest.mark.parametrize("workload", STANDARD, ids=lambda workload: workload.name)


@pytest.fixture
def compare(race, record, threads, workload):
    def run(what, ours, plain, **targets):
        def on_one_thread():
            with controller.limit(limits=1):
                return ours()

        controller = ThreadpoolController()
        seconds, answers = race(ours=ours, one_thread=on_one_thread, reference=plain)
        for side, label, wanted in [("ours", f"{threads} threads", targets), ("one_thread", "1 thread", {})]:
            assert_same(answers[side], answers["reference"])
            timings = {"ours": seconds[side], "reference": seconds["reference"]}
            topic = f"{what}, {label}: times faster than the NumPy reference"
            record(topic, workload.name, seconds["reference"] / seconds[side], seconds=timings, **wanted)

    return run


def test_evaluate(compare, workload):
    f, points = workload.evaluator(), workload.points()
    axes, c, g = reference_problem(workload)
    targets = {"at_least": for_these_kernels(15), "mean_at_least": for_these_kernels(20)}
    compare("ce(g)", lambda: f(points), lambda: reference.evaluate(axes, points, c, g), **targets)


def test_tensor(compare, workload):
    (ce, free, _), points = workload.declare(), workload.points(workload.n_points // 4)
    axes, c, g = reference_problem(workload)
    compare("tensor", lambda: ce.tensor(points, free), lambda: reference.tensor(axes, points, c, g))


def test_contract(compare, workload):
    (ce, free, _), points = workload.declare(), workload.points(workload.n_points // 2)
    tensor, vectors = ce.tensor(points, free), ce.vectors(points)
    compare("contract", lambda: toc.contract(tensor, vectors), lambda: reference.contract(tensor, vectors))

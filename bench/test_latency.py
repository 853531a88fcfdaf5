"""The wait for a first result, and the cost of a call on one point."""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import peers
import pytest
from formula import reference_problem
from workloads import COONS2, HERMITE2, assert_same

import tensortoc as toc
from tensortoc import reference

WORKLOADS = {workload.name: workload for workload in (COONS2, HERMITE2)}


def first_calls(name):
    """Seconds to a first result. JAX is not charged for starting its backend, or for deriving the formula."""
    import jax

    workload = WORKLOADS[name]
    points, function = workload.points(1000), peers.jax_function(workload)
    columns = jax.block_until_ready([jax.device_put(column.copy()) for column in points.T])
    start = time.perf_counter()
    ours = workload.evaluator()(points)
    middle = time.perf_counter()
    theirs = jax.jit(function)(*columns).block_until_ready()
    end = time.perf_counter()
    assert_same(ours, theirs)
    return middle - start, end - middle


@pytest.mark.parametrize("name", WORKLOADS)
def test_first_call(record, rounds, name):
    pytest.importorskip("jax")
    timings = []
    for _ in range(min(rounds, 3)):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as new_process:
            timings.append(new_process.submit(first_calls, name).result())
    ours, jax = np.min(timings, axis=0)
    topic = "Declaration and first call in a new process: times quicker than JAX's first call"
    record(topic, name, jax / ours, at_least=50, seconds={"ours": ours, "jax": jax})


def test_one_point(race, record):
    f, point, calls = COONS2.evaluator(), np.array([[0.3, 0.6]]), 5000
    (xs, ys), out, fields = point.T.copy(), np.empty(1), [f]

    def repeated(function, *arguments, **keywords):
        def run():
            for _ in range(calls):
                answer = function(*arguments, **keywords)
            return answer

        return run

    plain = {"f(0.3, 0.6)": repeated(f, 0.3, 0.6), "f(point)": repeated(f, point)}
    others = {
        "f(point, out=out)": repeated(f, point, out=out),
        "f(point, threads=1)": repeated(f, point, threads=1),
        "f(xs, ys)": repeated(f, xs, ys),
        "f(xs, 0.6, out=out, threads=1)": repeated(f, xs, 0.6, out=out, threads=1),
        "toc.evaluate([f], point)": repeated(toc.evaluate, fields, point),
        "toc.evaluate([f], xs, ys, out=out)": repeated(toc.evaluate, fields, xs, ys, out=out[np.newaxis]),
    }
    seconds, answers = race(**plain, **others, add=repeated(np.add, np.ones(1), np.ones(1)))
    axes, c, g = reference_problem(COONS2)
    for form in plain | others:
        assert_same(np.ravel(answers[form]), reference.evaluate(axes, point, c, g))
        unit, name, target = ("add", "np.add", 10) if form in plain else ("f(point)", "f(point)", 2)
        timings = {"ours": seconds[form] / calls, name: seconds[unit] / calls}
        ratio = seconds[form] / seconds[unit]
        record(f"A one-point call, in calls of {name}", form, ratio, at_most=target, seconds=timings)

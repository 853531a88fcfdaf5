"""Processes, Python threads, and the limits that a host sets on threads."""

import multiprocessing
import operator
import os
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import every_node
import numpy as np
import pytest
from counting import LIVE_THREADS
from every_node import POINTS, u, x, y
from numpy.testing import assert_array_equal
from threadpoolctl import threadpool_limits

import tensortoc as toc
from tensortoc import _core

CLOUD = np.tile(POINTS, (500, 1))
CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else 0
threaded = pytest.mark.skipif(
    not _core.openmp or CORES < 2 or _core.cgroup_quota("") == 1, reason="needs OpenMP on Linux, and two cores"
)


def constrained():
    return toc.ConstrainedExpression([u.at(x=0.1) == np.sin(y), u.d(x).at(x=0.9) == y, u.at(x=0.4, y=0.3) == 1])


@pytest.mark.parametrize("method", multiprocessing.get_all_start_methods())
@pytest.mark.filterwarnings("ignore:.*fork.*")  # Python and JAX warn of any fork after threads, which is the point
def test_start_methods(method):
    ce, g = constrained(), np.cos(3 * x * y) + every_node.field("chebyshev") + every_node.field("spline")
    f, everything = ce(g), sum(map(every_node.field, every_node.NAMES))
    expected = f(CLOUD, threads=2)  # the parent has now used OpenMP
    with multiprocessing.get_context(method).Pool(2) as pool:

        def remote(function, *arguments, **options):
            return pool.apply_async(function, arguments, options).get(120)

        assert_array_equal(remote(f, CLOUD, threads=2), expected)
        assert_array_equal(np.concatenate(pool.map_async(f, np.array_split(CLOUD, 7)).get(120)), expected)
        assert_array_equal(remote(everything, POINTS), everything(POINTS))
        assert_array_equal(remote(ce, g)(CLOUD), expected)
        assert remote(operator.mul, x, y).axes == (y, x)
        with pytest.raises(toc.ConstraintConflict, match="disagree"):
            remote(toc.ConstrainedExpression, [u.at(x=0.1) == 1, u.at(y=2) == 0])


def test_many_python_threads():
    ce = constrained()
    box = toc.external(np.hypot, y, x)

    def work(k, shared):
        f = ce(np.sin((k % 3 + 1) * x * y))  # threads build and free equal nodes at the same time
        copy = pickle.loads(pickle.dumps(f))
        return toc.evaluate([shared, f.d(x), copy][: 2 + k % 2], CLOUD[:20_000]), shared(POINTS)

    shared = ce(x * y) + box + every_node.field("integral")
    interval = sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(12) as pool:
            results = list(pool.map(work, range(24), [shared] * 24))
    finally:
        sys.setswitchinterval(interval)
    expected = [work(k, shared) for k in range(6)]
    for k, result in enumerate(results):
        for ours, serial in zip(result, expected[k % 6], strict=True):
            assert_array_equal(ours, serial)


def threads_in_new_process(before="", after="", **environment):
    """What show_config says, and how many threads a large call really adds to the one that made it."""
    script = f"""
import os
{LIVE_THREADS}
{before}
import numpy as np, tensortoc as toc
{after}
(x,) = toc.axes(x=(0, 1))
count = len(live_threads())
np.sin(x)(np.zeros(2_000_000))
print(toc.show_config(mode="dicts")["threads"], 1 + len(live_threads()) - count)
"""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("OMP_")}
    output = subprocess.check_output([sys.executable, "-c", script], env=inherited | environment, timeout=120)
    return tuple(map(int, output.split()))


@threaded
def test_omp_num_threads():
    assert threads_in_new_process(OMP_NUM_THREADS="1") == (1, 1)
    assert threads_in_new_process(OMP_NUM_THREADS="2") == (2, 2)


@threaded
@pytest.mark.parametrize("when", ["before", "after"])
def test_affinity_set_before_or_after_the_import(when):
    pin = "os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])"
    assert threads_in_new_process(**{when: pin}, OMP_NUM_THREADS="2") == (1, 1)


@threaded
def test_threadpoolctl():
    limited = "import threadpoolctl; threadpoolctl.threadpool_limits(1)"
    assert threads_in_new_process(after=limited, OMP_NUM_THREADS="2") == (1, 1)
    for limit in (1, 2, 1):
        with threadpool_limits(limit, user_api="openmp"):
            assert toc.show_config(mode="dicts")["threads"] == limit


@threaded
def test_threadpoolctl_limits_the_thread_that_calls_it():
    def in_a_worker(**options):
        with ThreadPoolExecutor(1, **options) as pool:
            return pool.submit(toc.show_config, "dicts").result()["threads"]

    default = in_a_worker()
    with threadpool_limits(1, user_api="openmp"):
        assert in_a_worker() == default
    assert in_a_worker(initializer=threadpool_limits, initargs=(1, "openmp")) == 1


V1 = {"cpu/job/cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "files", "cores"),
    [
        ("0::/", {"cpu.max": "200000 100000"}, 2),
        ("0::/", {"cpu.max": "150000 100000"}, 2),
        ("0::/", {"cpu.max": "1000 100000"}, 1),
        ("0::/", {"cpu.max": "max 100000"}, 0),
        ("0::/job/step", {"job/cpu.max": "300000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/job/step", {"job/cpu.max": "800000 100000", "job/step/cpu.max": "400000 100000"}, 4),
        ("0::/seen/from/the/host", {"cpu.max": "500000 100000"}, 5),
        ("5:memory:/job\n4:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "600000", **V1}, 6),
        ("4:cpu,cpuacct:/job", {"cpu/job/cpu.cfs_quota_us": "-1", **V1}, 0),
        ("4:cpuset:/job", {"cpu/job/cpu.cfs_quota_us": "600000", **V1}, 0),
        ("nonsense\n0::/", {"cpu.max": "much 0"}, 0),
    ],
)
def test_cgroup_quota(tmp_path, groups, files, cores):
    texts = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in texts.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert _core.cgroup_quota(str(tmp_path)) == cores

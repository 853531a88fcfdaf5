"""The library in a process that others fork, end, or set modes and limits in. Each test has a process of its own."""

import os
import re
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest
from counting import LIVE_THREADS

import tensortoc as toc

threaded = pytest.mark.skipif(
    sys.platform != "linux"
    or not toc._core.openmp
    or len(os.sched_getaffinity(0)) < 2
    or toc._core.cgroup_quota("") == 1,
    reason="needs OpenMP on Linux, and two cores",
)

PRELUDE = """
import os, resource, signal, threading, traceback
import numpy as np

def in_child(work):
    if (child := os.fork()) == 0:
        signal.alarm(30)  # ends it if it hangs
        try:
            work()
        except BaseException:
            traceback.print_exc()
            os._exit(1)
        os._exit(0)
    assert os.waitpid(child, 0)[1] == 0

def large_call():
    \"\"\"Returns the number of threads that it started.\"\"\"
    import tensortoc as toc
    (x,) = toc.axes(x=(0, 1))
    before = live_threads()
    assert (np.cos(x)(np.zeros(2_000_000)) == 1).all()
    return len(live_threads() - before)
"""


def run(script, **environment):
    command = [sys.executable, "-c", LIVE_THREADS + PRELUDE + textwrap.dedent(script)]
    environment = os.environ | {"OMP_NUM_THREADS": "2", "OPENBLAS_NUM_THREADS": "1"} | environment
    result = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=200, check=False)
    assert (result.returncode, result.stderr) == (0, "")


@threaded
def test_a_child_imports_it_after_the_parent_used_the_threads_of_torch():
    run("""
        import torch
        torch.ones(2_000_000).sin()
        in_child(large_call)
    """)


@threaded
def test_a_child_uses_the_threads_of_torch_after_the_parent_used_ours():
    run("""
        import torch
        assert (started := large_call()) == 1, started
        threads = len(live_threads())
        in_child(lambda: torch.ones(2_000_000).sin())
        large_call()  # GNU's runtime starts its thread again; LLVM's, which conda puts in its place, has kept it
        assert len(live_threads()) == threads
    """)


@threaded
def test_a_child_keeps_its_threads_if_the_parent_had_no_openmp():
    run("""
        def work():
            assert large_call() == 1
        in_child(work)
    """)


@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_a_child_fits_while_a_thread_of_its_parent_is_inside_a_fit():
    script = """
        from concurrent.futures import ThreadPoolExecutor
        import tensortoc as toc
        x, y = toc.axes(x=(0, 1), y=(0, 1))
        u, points, fitting, forks = toc.unknown(x, y), np.random.default_rng(0).random((50, 2)), False, []

        def fit(ce):
            f = toc.fit(ce, points, points.sum(1), degree=1, basis="spline", pieces=1)
            assert abs(f(0.5, 0.25) - 0.75) < 1e-12

        def forking(a):
            if fitting:
                with ThreadPoolExecutor(1) as pool:
                    forks.append(pool.submit(in_child, lambda: fit(plain)).result())
            return a

        plain = toc.ConstrainedExpression([u.at(x=0) == y, u.at(x=0.5, y=1) == 1.5])
        boxed = toc.ConstrainedExpression([u.at(x=0) == toc.external(forking, y), u.at(x=0.5, y=1) == 1.5])
        fitting = True
        fit(boxed)
        assert forks
    """
    run(script, PYTHONWARNINGS="ignore::DeprecationWarning")  # Python's own, about forks beside threads


@threaded
def test_flushing_by_torch_changes_no_result_and_is_kept():
    run("""
        import math, torch, tensortoc as toc
        x, y = toc.axes(x=(-800, 0), y=(0, 1))
        points, tiny = np.full(300_000, -720.0), math.exp(-720)
        flushes = lambda: np.float64(tiny * 0.5).view(np.int64) == 0

        def box(a):
            seen.append(flushes())
            return a

        def results():
            f = np.exp(x)
            calls = [f(points, threads=1), f(points, threads=2), (f + y).grid(points, [0], threads=2), f(-720.0)]
            calls += [float(f.at(x=-720)), float(np.exp(x.at(x=-720))), np.exp(toc.external(box, x))(points)]
            calls += [toc.chebyshev([0, tiny], y)(1.0), toc.sampled([tiny, tiny], (y, [0, 1]), degree=1)(0)]
            calls += [toc.ConstrainedExpression([toc.unknown(y).at(y=0) == tiny])(y)(0.0)]
            calls += [toc.transfinite([(np.full(600, tiny),) * 2] * 2, threads=2)[[0, -1]]]
            return np.concatenate([np.ravel(own) for own in calls]).view(np.int64)

        for flush in True, False, True:  # so the threads start in the other mode than the next call's
            seen = []
            assert torch.set_flush_denormal(flush)
            if flush:
                torch.ones(2_000_000).sin()
            assert (abs(results() - np.float64(tiny).view(np.int64)) <= 1).all()
            assert flushes() == flush and seen == [flush]
    """)


@threaded
@pytest.mark.parametrize("setting", ["OMP_STACKSIZE=512M", "OMP_STACKSIZE= 1 g", "GOMP_STACKSIZE=524288"])
def test_stacks_that_do_not_fit_leave_the_call_serial(setting):
    script = """
        import tensortoc
        with open("/proc/self/statm") as file:
            used = int(file.read().split()[0]) * os.sysconf("SC_PAGE_SIZE")
        resource.setrlimit(resource.RLIMIT_AS, (used + (300 << 20), resource.RLIM_INFINITY))
        assert large_call() == 0
        resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
        assert large_call() == 1
    """
    run(script, **dict([setting.split("=")]))


def test_python_exits_while_daemon_threads_are_inside_calls():
    run("""
        import functools, time, tensortoc as toc
        x, y = toc.axes(x=(0, 1), y=(0, 1))
        slow, points = sum(np.sin(k * x + y) for k in range(300)), np.zeros((20_000, 2))
        calls = [
            lambda: slow(points),
            lambda: slow(np.broadcast_to(0.5, 10**7), 0.1, threads=1),
            lambda: np.sin(100 * x * y).integral(y)(points[:, 0]),
            lambda: toc.external(np.hypot, x, y)(points),
            lambda: toc.external(lambda a: time.sleep(0.01) or a, x).d(x)(0.5),
            lambda: toc.ConstrainedExpression([toc.unknown(x, y).at(x=0) == y])(slow),
        ]

        def repeat(call, started):
            started.set()
            while True:
                call()

        for call in calls:
            threading.Thread(target=repeat, args=(call, started := threading.Event()), daemon=True).start()
            started.wait()

        class Lingering:  # Python's shutdown lasts until each thread has asked for the GIL
            __del__ = staticmethod(functools.partial(time.sleep, 0.5))

        import sys
        sys.lingering = Lingering()
    """)


@pytest.mark.parametrize(
    "call", ["toc.external(Closing(), x)(0.5)", "toc.external(failing_far_away, x).d(x).at(x=0.1)()"]
)
def test_python_exits_while_a_daemon_thread_frees_what_a_black_box_held(call):
    run(f"""
        import functools, sys, time, tensortoc as toc
        (x,) = toc.axes(x=(0, 1))
        closing = threading.Event()

        class Closing:  # lets go of the GIL when it is freed, as files and tensors do
            def __call__(self, a):
                return a

            def __del__(self):
                closing.set()
                time.sleep(0.2)

        def failing_far_away(a):
            if a.max() > 0.9:
                held = Closing()
                raise toc.ConvergenceError("too far")
            return a

        class Lingering:
            __del__ = staticmethod(functools.partial(time.sleep, 0.5))

        sys.lingering = Lingering()
        threading.Thread(target=lambda: {call}, daemon=True).start()
        assert closing.wait(60)
    """)


def test_the_bindings_leave_python_in_one_way():
    """pybind11's own guards abort at exit, and do not set the floating-point mode."""
    sources = list((Path(__file__).parents[2] / "cpp" / "bindings").glob("*pp"))
    assert len(sources) > 10
    assert not [path.name for path in sources if re.search("py::gil_scoped_", path.read_text(encoding="utf-8"))]

"""Limits, interrupts, lack of memory and leaks. Each runs in a process of its own, most under a cap on memory."""

import subprocess
import sys
import textwrap

import pytest

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc and RLIMIT_AS")

PRELUDE = """
import gc, math, os, resource, signal, threading
import numpy as np, pytest, tensortoc as toc

def pages(column):
    with open("/proc/self/statm") as file:
        return int(file.read().split()[column]) * os.sysconf("SC_PAGE_SIZE")

def cap(extra):
    resource.setrlimit(resource.RLIMIT_AS, (pages(0) + extra, resource.RLIM_INFINITY))

def dirichlet(count):
    axes = toc.axes(**{f"x{k}": (0, 1) for k in range(count)})
    u = toc.unknown(*axes)
    return axes, toc.ConstrainedExpression([u.at(**{a.name: end}) == 0 for a in axes for end in (0, 1)])

x, y = toc.axes(x=(0, 1), y=(0, 1))
"""


def run(script):
    command = [sys.executable, "-c", PRELUDE + textwrap.dedent(script)]
    result = subprocess.run(command, capture_output=True, text=True, timeout=200, check=False)
    assert result.returncode == 0, result.stderr


def test_past_a_limit():
    run("""
        cap(1 << 30)
        axes, ce = dirichlet(20)
        u = toc.unknown(x)
        for request in [
            lambda: toc.axes(**{f"x{k}": (0, 1) for k in range(1000)}),
            lambda: np.sin(x).d(x, 10**30),
            lambda: ce(np.sin(sum(axes))),
            lambda: ce.tensor(np.zeros((1, 20))),
            lambda: dirichlet(8)[1].tensor(np.broadcast_to(0.5, (10**7, 8))),
            lambda: np.tan(np.exp(x) / np.log(2 + np.sin(x * y))).d(x, 128),
            lambda: toc.ConstrainedExpression([u.at(x=k / 1000) == 0 for k in range(1000)]),
        ]:
            with pytest.raises(toc.LimitError):
                request()
        assert ce(axes[0])(np.full(20, 0.5)) == 0
    """)


def test_a_cost_that_falls_again_is_not_taken_for_one_past_the_limit():
    run("""
        products = sum(math.prod(x - k / 10 - shift / 7919 for k in range(10)) for shift in range(1500))
        assert products.d(x, 10)(0.5) == 1500 * math.factorial(10)
        assert products.d(x, 128)(0.5) == 0
    """)


def test_a_long_sum_needs_no_deep_stack():
    run("""
        def work():
            before = toc._core.living_nodes()
            k = np.arange(1, 100_001)
            f = sum(np.sin(int(n) * x) / int(n) ** 2 for n in k)
            results.append(f.d(x)(0.3) - np.sum(np.cos(0.3 * k) / k))
            results.append(float(f.at(x=0.3)) - np.sum(np.sin(0.3 * k) / k**2))
            assert len(repr(f)) < 1000
            del f
            results.append(toc._core.living_nodes() - before)

        results = []
        threading.stack_size(256 << 10)
        thread = threading.Thread(target=work)
        thread.start()
        thread.join()
        assert len(results) == 3 and np.abs(results).max() < 1e-12, results
    """)


def test_ctrl_c_stops_long_calls():
    """Each call would take many minutes."""
    run("""
        signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
        slow = sum(np.sin(k * x + y) for k in range(5000))
        endless = np.broadcast_to(0.5, 10**8)
        line = np.linspace(0, 1, 10**4)
        for call in [
            lambda: slow(endless, 0.1),
            lambda: slow.grid(line, line),
            lambda: np.sin(1000 * x * y).integral(y)(endless),
        ]:
            threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
            with pytest.raises(KeyboardInterrupt):
                call()
        assert slow(np.zeros(100), 0.5) == pytest.approx(5000 * np.sin(0.5))
    """)


def test_lack_of_memory_is_a_memory_error():
    run("""
        series = toc.chebyshev(np.ones(500_000), x)  # its threads need far more scratch memory than the cap leaves
        points = np.ones(256)
        np.sin(x)(np.zeros(10**6))
        cap(40 << 20)
        for request in [lambda: series(points), lambda: np.sin(x)(np.broadcast_to(0.5, 10**9))]:
            with pytest.raises(MemoryError):
                request()
        resource.setrlimit(resource.RLIMIT_AS, (resource.RLIM_INFINITY,) * 2)
        assert (series(points) == 500_000).all()
    """)


def test_no_memory_for_a_thread_leaves_the_call_serial():
    run("""
        points = np.ones(10**6)
        out = x(points, threads=1)
        cap(2 << 20)
        (2 * x)(points, out=out, threads=2)
        assert out.min() == out.max() == 2
    """)


def test_a_million_calls_leak_nothing():
    run("""
        def work(calls):
            points = np.ones((3, 2))
            for k in range(calls // 1000):
                u = toc.unknown(x, y)
                f = toc.ConstrainedExpression([u.at(x=0) == k * y])(np.sin(x * y))
                toc.evaluate([f, f.d(x)], points), f.grid([0, 1], [0, 1])
                with pytest.raises(TypeError):
                    f("a", 1)
                for _ in range(500):
                    f(0.5, 0.5), f(points)
            del u, f
            gc.collect()
            return toc._core.living_nodes(), pages(1)

        nodes, resident = work(50_000)
        nodes_after, resident_after = work(1_000_000)
        assert nodes_after == nodes and resident_after - resident < 2 << 20
    """)


def test_more_points_than_32_bits_count():
    run("""
        count = 2**32 + 5
        rows = np.zeros((count // 2**16 + 1, 1), np.float32)
        rows[-1] = 7
        out = np.lib.stride_tricks.as_strided(np.zeros(2**16, np.float32), (len(rows), 2**16), (0, 4))
        (x + y)(rows, np.arange(2**16, dtype=np.float32), out=out, threads=1)  # each row overwrites the last
        assert (out[-1] == 7 + np.arange(2**16)).all()
    """)

"""Sweeps on threads, processes, Dask and MPI, each in a process of its own."""

import subprocess
import sys
from pathlib import Path

import pytest

PRELUDE = """
import os, sys, warnings
import numpy as np
import tensortoc as toc
from scipy.optimize import brentq

(x,) = toc.axes(x=(0, 1))
u, k = toc.unknown(x), toc.unknown(name="k")
ends = [u.at(x=0) == 0, u.at(x=1) == 0]


def upper_branch(executor):
    rates = np.append(np.linspace(1, 3.5, 60), [3.7, 2])
    problem = toc.Problem(u.d(x, 2) + k * np.exp(u) == 0, ends, [k], guess=4 * np.sin(np.pi * x))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", toc.TensorTocWarning)
        found = problem.sweep(k=rates, executor=executor)
    assert any("1 of 62 cases failed" in str(own.message) for own in caught)
    assert isinstance(found.pop(-2), toc.ConvergenceError)
    for rate, solution in zip(np.delete(rates, -2), found, strict=True):
        root = brentq(lambda a: a - np.sqrt(2 * rate) * np.cosh(a / 4), 4.8, 40, xtol=1e-15)
        assert abs(solution(0.5) - 2 * np.log(np.cosh(root / 4))) < 1e-10, rate
    print("done")


def threads(points):
    from threadpoolctl import threadpool_info

    return np.full(np.shape(points), float(max(own["num_threads"] for own in threadpool_info())))


class Fatal(float):
    def __reduce__(self):
        return os._exit, (1,)


def fatal_at_seven(executor):
    submit = executor.submit

    def deadly(task, token, declared, cases, *rest):
        return submit(task, token, declared, [(Fatal(7),) if own == (7,) else own for own in cases], *rest)

    executor.submit = deadly
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return toc.Problem(u.d(x, 2) == -8 * k, ends, [k]).sweep(k=range(12), executor=executor)


if __name__ == "__main__":
"""
SCRIPTS = {
    "threads": """
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(3) as pool:
        upper_branch(pool)
""",
    "processes": """
    import multiprocessing
    from concurrent.futures import ProcessPoolExecutor

    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        counting = toc.Problem(u.d(x) == k * toc.external(threads, x), ends[0], [k])
        found = counting.sweep(k=[1, 1], executor=pool)
        assert round(found[0](1.0)) <= max(len(os.sched_getaffinity(0)) // 2, 1)
        upper_branch(pool)
""",
    "a lost process": """
    from concurrent.futures import BrokenExecutor, ProcessPoolExecutor

    with ProcessPoolExecutor(1) as pool:
        found = fatal_at_seven(pool)
    assert found[0](0.5) == 0 and isinstance(found[7], BrokenExecutor) and len(found) == 12
    assert all(isinstance(own, BrokenExecutor) or abs(own(0.5) - n) < 1e-12 for n, own in enumerate(found))
    print("done")
""",
    "dask": """
    from distributed import Client, LocalCluster

    with LocalCluster(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as cluster:
        with Client(cluster) as client:
            upper_branch(client.get_executor())
""",
    "mpi": """
    from mpi4py.futures import MPICommExecutor

    with MPICommExecutor() as pool:
        if pool is not None:
            upper_branch(pool)
""",
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_sweep_is_shared_out(name, tmp_path, monkeypatch):
    monkeypatch.delenv("OPENBLAS_NUM_THREADS", raising=False)
    (script := tmp_path / "sweep.py").write_text(PRELUDE + SCRIPTS[name])
    launcher = [Path(sys.executable).with_name("mpiexec"), "-n", "3"] if name == "mpi" else []
    result = subprocess.run([*launcher, sys.executable, script], capture_output=True, text=True, timeout=200)
    assert (result.returncode, result.stdout) == (0, "done\n"), result.stderr

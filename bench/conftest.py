"""The benchmark's two fixtures. Any bench/test_*.py adds rows to the final table with them:

    def test_poisson(race, record):
        seconds, answers = race(ours=lambda: ..., peer=lambda: ...)
        np.testing.assert_allclose(answers["ours"], answers["peer"])
        record("Solver against its peer", "Poisson", seconds["peer"] / seconds["ours"], at_least=5, seconds=seconds)

A wrong answer fails the run; a missed target is only reported. Run a part with `pytest bench/test_grid.py --rounds=2`.
"""

import os
import time
from collections import defaultdict

import pytest
import results
from threadpoolctl import threadpool_limits

WARM_UP_SECONDS = 0.04
# With TENSORTOC_KERNELS=avx2 the peers are held to AVX2 as well; native.py does that for C and C++.
PEERS_ON_AVX2 = {
    "ATEN_CPU_CAPABILITY": "avx2",
    "TORCHINDUCTOR_CACHE_DIR": str(results.FOLDER / "torch_avx2"),  # its cache does not tell the two apart
    "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "",
}
ROWS = pytest.StashKey[dict]()


def pytest_addoption(parser):
    parser.addoption("--rounds", type=int, default=3, help="timed calls of each side; the best counts")
    parser.addoption("--threads", type=int, default=2, help="cores that every side may use")


def pytest_configure(config):
    config.stash[ROWS] = defaultdict(list)
    threads = config.getoption("threads")
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"):
        os.environ[name] = str(threads)
    if os.environ.get("TENSORTOC_KERNELS") == "avx2":
        os.environ.update(PEERS_ON_AVX2)
    threadpool_limits(threads)
    if hasattr(os, "sched_setaffinity"):  # XLA sizes its pool by the affinity alone
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[:threads])


@pytest.fixture
def threads(pytestconfig):
    return pytestconfig.getoption("threads")


@pytest.fixture
def rounds(pytestconfig):
    return pytestconfig.getoption("rounds")


@pytest.fixture
def race(benchmark, rounds):
    """race(name=callable, ...) gives ({name: best seconds}, {name: answer}). Once for each test.

    The sides take turns in every round, so a slow spell of the machine hits them all. pytest-benchmark times the first.
    """

    def run(**sides):
        answers, seconds = {}, {}
        for name, side in sides.items():
            start = time.perf_counter()
            answers[name] = side()
            seconds[name] = time.perf_counter() - start  # only to tell slow sides from quick ones
        samples = defaultdict(list)
        first, *others = sides

        def warm_up(name):
            """Untimed calls, during which the previous side's threads stop spinning. A slow side needs none."""
            end = time.perf_counter() + WARM_UP_SECONDS
            while seconds[name] < 3 * WARM_UP_SECONDS and time.perf_counter() < end:
                sides[name]()

        def others_then_warm_up():
            for name in others:
                warm_up(name)
                start = time.perf_counter()
                sides[name]()
                samples[name].append(time.perf_counter() - start)
                seconds[name] = min(samples[name])
            warm_up(first)

        def first_side():  # frees its result inside the timing, as the others do
            sides[first]()

        benchmark.pedantic(first_side, setup=others_then_warm_up, rounds=rounds)
        seconds[first] = benchmark.stats.stats.min
        benchmark.extra_info.update(seconds)
        return seconds, answers

    return run


@pytest.fixture
def record(request):
    """record(topic, case, value, ...) adds a row to the table; see results.Row for the keywords."""

    def add(topic, case, value, **keywords):
        request.config.stash[ROWS][request.path.stem].append(results.Row(topic, case, float(value), **keywords))

    return add


def pytest_terminal_summary(terminalreporter, config):
    if not config.stash[ROWS]:
        return
    machine = results.describe_machine(config.getoption("threads"), config.getoption("rounds"))
    terminalreporter.section("ratios and targets")
    terminalreporter.line(machine)
    for name, rows in config.stash[ROWS].items():
        results.save(name, machine, rows, keep_others=bool(config.getoption("keyword")))
    terminalreporter.line(results.table([row for rows in config.stash[ROWS].values() for row in rows]))
    terminalreporter.line(f"\nJSON is in {results.FOLDER}")

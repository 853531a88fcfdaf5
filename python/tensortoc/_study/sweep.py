"""Many cases of one problem, each from the solution of the one before, on any executor.

The cases are cut into one lane for each worker. A lane has one short task out at a time, so a lost worker takes no
finished result with it. The first solution of a lane starts the next, which keeps a nonlinear problem on one branch.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from time import perf_counter
from typing import Any

from tensortoc import _scipy
from tensortoc._solve.statement import Answer, Solutions

from .family import Values
from .study import Declared, Study

Outcome = Answer | BaseException
Last = tuple[Values, Solutions] | None
_TASK_SECONDS = 0.05
_workers = threading.local()  # each keeps the study of its last task


def outcomes_of(study: Study, cases: Sequence[Values]) -> Iterator[Outcome]:
    for values in cases:
        try:
            yield study.solved(values)
        except Exception as failure:
            yield failure


@cache
def _thread_pools() -> Any:
    """None without threadpoolctl. SciPy's BLAS must be loaded before the search."""
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    _ = _scipy.linalg, _scipy.sparse.linalg
    return ThreadpoolController()


@contextmanager
def _threads_shared(lanes: int) -> Iterator[None]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with ExitStack() as stack:
        for pool in pools.lib_controllers if (pools := _thread_pools()) else ():
            if (before := pool.num_threads) > (share := max(cores // lanes, 1)):
                pool.set_num_threads(share)
                stack.callback(pool.set_num_threads, before)
        yield


def _task(
    token: str, declared: Declared, cases: Sequence[Values], last: Last, lanes: int
) -> tuple[list[Outcome], float]:
    if getattr(_workers, "token", None) != token:
        _workers.token, _workers.study = token, Study(declared)
    _workers.study.family.resume(last)
    with _threads_shared(lanes):
        begun = perf_counter()
        return list(outcomes_of(_workers.study, cases)), perf_counter() - begun


def _worker_count(executor: Executor) -> int:
    """Executors have no common way to tell."""
    with suppress(Exception):
        if client := getattr(executor, "_client", None):
            return max(sum(client.nthreads().values()), 1)
        return max(int(getattr(executor, "num_workers", None) or getattr(executor, "_max_workers")), 1)  # noqa: B009
    return os.cpu_count() or 1


@dataclass
class _Lane:
    next: int
    end: int
    last: Last = None
    batch: int = 1
    singly_until: int = 0  # after a lost task, its cases go one by one


def shared_out(
    study: Study, token: str, cases: Sequence[Values], executor: Executor, done: Callable[[int, Outcome], None]
) -> None:
    count = min(_worker_count(executor), len(cases))
    waiting = [_Lane(len(cases) * k // count, len(cases) * (k + 1) // count) for k in range(count)]
    running: dict[Future[Any], tuple[_Lane, int]] = {}
    follows = not (study.declared.seen or study.family.linear)
    declared = study.declared._replace(statement=study.declared.statement.quiet())

    def send(lane: _Lane) -> None:
        end = min(lane.next + (1 if lane.next < lane.singly_until else lane.batch), lane.end)
        try:
            running[executor.submit(_task, token, declared, cases[lane.next : end], lane.last, count)] = lane, end
        except (BrokenExecutor, RuntimeError) as failure:  # it is broken, or shut down
            for k in range(lane.next, lane.end):
                done(k, failure)

    def receive(future: Future[Any], lane: _Lane, end: int) -> None:
        try:
            outcomes, seconds = future.result()
        except Exception as failure:
            if end > lane.next + 1:
                lane.singly_until = end
                return
            outcomes, seconds = [failure], _TASK_SECONDS
        for outcome in outcomes:
            done(lane.next, outcome)
            if follows and not isinstance(outcome, BaseException):
                lane.last = cases[lane.next], outcome[0]
            lane.next += 1
        lane.batch = max(min(int(len(outcomes) * _TASK_SECONDS / (seconds + 1e-6)), 8 * len(outcomes)), 1)

    with _threads_shared(count), ExitStack() as stack:
        stack.callback(lambda: [future.cancel() for future in running])
        newest: _Lane | None = None
        while waiting or running:
            while waiting and (
                not follows or newest is None or newest.last or newest.next == newest.end or not running
            ):
                waiting[0].last = newest.last if newest else study.family.last if follows else None
                send(newest := waiting.pop(0))
                newest.last = None
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                lane, end = running.pop(future)
                receive(future, lane, end)
                if lane.next < lane.end:
                    send(lane)

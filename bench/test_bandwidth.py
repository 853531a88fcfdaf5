"""`contract`, `tensor` and `design_matrix` as a share of the memory bandwidth on the same number of threads.

The writers return a new array, so the loop that measures write bandwidth also fills a new one: both pay for first
touching its pages. The share of the bandwidth to memory that is already mapped is reported too, without a target.
"""

import ctypes
from pathlib import Path

import native
import numpy as np
import pytest
from formula import reference_problem
from workloads import COONS2, DIRICHLET5, MIXED3, POLYNOMIAL3, assert_same

import tensortoc as toc
from tensortoc import reference

DOUBLES = 64_000_000  # far beyond any cache


@pytest.fixture(scope="module")
def loops():
    library = native.load("bandwidth", Path(__file__).with_name("bandwidth.cpp").read_text())
    library.sum.restype = ctypes.c_double
    return library


@pytest.mark.parametrize("workload", [COONS2, MIXED3, DIRICHLET5], ids=lambda workload: workload.name)
def test_contract(race, record, loops, threads, workload):
    ce, g, _ = workload.declare()
    points = workload.points(DOUBLES // ce.tensor(workload.points(1)).size)
    tensor, vectors, ones = ce.tensor(points, g), ce.vectors(points), np.ones(DOUBLES)
    seconds, answers = race(
        ours=lambda: toc.contract(tensor, vectors),
        read=lambda: loops.sum(native.pointer(ones), ctypes.c_long(DOUBLES), threads),
    )
    assert answers["read"] == DOUBLES
    assert_same(answers["ours"][::97], reference.contract(tensor[::97], [vector[::97] for vector in vectors]))
    moved = sum(array.nbytes for array in [tensor, *vectors, answers["ours"]])
    share = (moved / seconds["ours"]) / (ones.nbytes / seconds["read"])
    record("contract: share of read bandwidth", workload.name, 100 * share, unit="%", at_least=70, seconds=seconds)


@pytest.fixture
def measure_writer(race, record, loops, threads):
    def fill(array):
        loops.fill(native.pointer(array), ctypes.c_long(DOUBLES), threads)
        return array

    def run(case, ours):
        mapped = np.empty(DOUBLES)
        seconds, answers = race(ours=ours, new=lambda: fill(np.empty(DOUBLES)), mapped=lambda: fill(mapped))
        assert answers["new"].sum() == DOUBLES
        for side, target in [("new", 50), ("mapped", None)]:
            share = (answers["ours"].size / seconds["ours"]) / (DOUBLES / seconds[side])
            timings = {"ours": seconds["ours"], "fill": seconds[side]}
            topic = f"Share of write bandwidth to {side} memory, polynomial data"
            record(topic, case, 100 * share, unit="%", at_least=target, seconds=timings)
        return answers["ours"]

    return run


def test_tensor(measure_writer):
    (ce, _, _), points = POLYNOMIAL3.declare(), POLYNOMIAL3.points(DOUBLES // 27)
    tensor = measure_writer("tensor", lambda: ce.tensor(points))
    axes, c, _ = reference_problem(POLYNOMIAL3)
    assert_same(tensor[::97], reference.tensor(axes, points[::97], c))


def test_design_matrix(measure_writer):
    ce, _, _ = POLYNOMIAL3.declare()
    degree, columns = 7, 6**3
    points = POLYNOMIAL3.points(DOUBLES // columns)
    matrix = measure_writer("design_matrix", lambda: ce.design_matrix(points, degree=degree, basis="chebyshev"))
    assert matrix.shape == (len(points), columns)

    # Its columns span a polynomial of this degree that vanishes on the constraints.
    x, y, z = points[::97].T
    polynomial = x * (1 - x) * y * (1 - y) * z**2 * (1 + x * y - z) ** 5
    assert_same(matrix[::97] @ np.linalg.lstsq(matrix[::97], polynomial, rcond=None)[0], polynomial)

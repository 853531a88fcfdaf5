"""A Dask array of large chunks, on the threaded scheduler, against the direct call on the same cores."""

import dask.array as da
import numpy as np
import pytest
from workloads import COONS2, HERMITE2, MIXED3

CHUNK, CHUNKS = 4_000_000, 4
CASES = {"coons2": COONS2, "hermite2": HERMITE2, "mixed3": MIXED3}


@pytest.mark.parametrize("case", CASES)
def test_dask(race, record, threads, case):
    f = CASES[case].evaluator()
    points = np.random.default_rng(0).random((CHUNK * CHUNKS, len(f.axes)))
    chunks = da.from_array(points, (CHUNK, -1), name=False).persist()
    seconds, answers = race(
        persist=lambda: f(chunks).persist(num_workers=threads),
        direct=lambda: f(points),
        compute=lambda: f(chunks).compute(num_workers=threads),
    )
    np.testing.assert_array_equal(answers["persist"].compute(), answers["direct"])
    np.testing.assert_array_equal(answers["compute"], answers["direct"])
    topic = "Dask, chunks of 4 million points: time over the direct call's"
    record(topic, f"{case}, left in chunks", seconds["persist"] / seconds["direct"], at_most=1.3, seconds=seconds)
    record(topic, f"{case}, joined into one array", seconds["compute"] / seconds["direct"], at_most=1.3)

"""A fit to 1e7 noisy points at degree 16 in 2-D: its memory, and its time against NumPy's least squares."""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from numpy.polynomial.chebyshev import chebvander2d

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
EXACT = np.sin(3 * x + y) * np.exp(x * y)
CE = toc.ConstrainedExpression([(u - EXACT).at(**{z.name: end}) == 0 for z in (x, y) for end in (0, 1)])
NOISE = 0.1


def measured(count, reach=1.0):
    """Made in place, so that the process' peak memory so far is that of the input."""
    rng = np.random.default_rng(0)
    points = rng.random((count, 2))
    points *= reach
    values = EXACT(points)
    for part in np.array_split(values, 100):
        part += NOISE * rng.standard_normal(len(part))
    return points, values


def megabytes(name):
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(name)) * 1024 / 1e6


def fit_in_this_process(count, reach):
    points, values = measured(count, reach)
    before, start = megabytes("VmRSS"), time.perf_counter()
    f = toc.fit(CE, points, values, degree=16)
    seconds, memory = time.perf_counter() - start, megabytes("VmHWM") - before
    assert max(CE.check(f)) < 1e-14
    assert f.report.residual == pytest.approx(NOISE, rel=0.01)
    assert np.std((f - EXACT)(points[:10_000])) < 1.3 * NOISE * np.sqrt(f.report.unknowns / count)
    print(json.dumps({"seconds": seconds, "memory": memory, "method": f.report.method}))


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")
@pytest.mark.parametrize(("count", "reach", "method"), [(10**7, 1.0, "moments"), (10**6, 1.01, "qr")])
def test_memory(record, count, reach, method):
    """In a fresh process, so SciPy's import is counted. Points outside the box rule out moments."""
    result = subprocess.run([sys.executable, __file__, str(count), str(reach)], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    found = json.loads(result.stdout)
    assert found["method"] == method
    case, seconds = f"{count:.0e} points, by {method}", {"ours": found["seconds"]}
    record("fit: peak memory beyond its input", case, found["memory"], unit="MB", at_most=200, seconds=seconds)


def test_against_numpy(race, record):
    points, values = measured(100_000)

    def with_numpy():
        s, t = 2 * points.T - 1
        matrix = chebvander2d(s, t, [14, 14])
        matrix *= ((1 - s * s) * (1 - t * t))[:, np.newaxis]
        base = CE.interpolant(points)
        return base + matrix @ np.linalg.lstsq(matrix, values - base)[0]

    seconds, answers = race(ours=lambda: toc.fit(CE, points, values, degree=16)(points), numpy=with_numpy)
    np.testing.assert_allclose(answers["ours"], answers["numpy"], atol=1e-11, rtol=0)
    record("fit against numpy.linalg.lstsq", "1e5 points", seconds["numpy"] / seconds["ours"], seconds=seconds)


if __name__ == "__main__":
    fit_in_this_process(int(sys.argv[1]), float(sys.argv[2]))

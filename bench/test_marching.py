"""Initial-value problems at equal global error, with the declaration timed.

Each side runs at the loosest setting that reaches the error. Dedalus runs too if DEDALUS_PYTHON names a Python that has
it, since it does not install from a wheel.
"""

import ctypes
import gc
import multiprocessing
import os
import subprocess
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from numpy.fft import irfft, rfft
from scipy.integrate import solve_ivp

import tensortoc as toc

STATUS = Path("/proc/self/status")
ERROR, WAVE_ERROR = 1e-8, 1e-6
TOLERANCES = 10 ** -np.arange(3, 13.6, 0.5)


def kepler(_, s):
    pull = (s[0] ** 2 + s[1] ** 2) ** -1.5
    return [s[2], s[3], -s[0] * pull, -s[1] * pull]


def robertson(_, s):
    slow, fast = 1e4 * s[1] * s[2] - 0.04 * s[0], 3e7 * s[1] ** 2
    return [slow, -slow - fast, fast]


def robertson_slopes(_, s):
    first, last = [-0.04, 1e4 * s[2], 1e4 * s[1]], [0, 6e7 * s[1], 0]
    return [first, [-a - b for a, b in zip(first, last, strict=True)], last]


def oscillator(mu):
    return lambda _, s: [s[1], mu * (1 - s[0] ** 2) * s[1] - s[0]]


def oscillator_slopes(mu):
    return lambda _, s: [[0, 1], [-2 * mu * s[0] * s[1] - 1, mu * (1 - s[0] ** 2)]]


# The rates, their Jacobian if they are stiff, the end, and the start.
ORDINARY = {
    "van der Pol, 20 periods": (oscillator(5), None, 230, [0.1, 0]),
    "30 orbits": (kepler, None, 60 * pi, [0.4, 0, 0, 2]),
    "Robertson's kinetics": (robertson, robertson_slopes, 1e5, [1, 0, 0]),
    "van der Pol at 1000": (oscillator(1000), oscillator_slopes(1000), 2000, [2, 0]),
}


def marched(rates, end, start, tol):
    (t,) = toc.axes(t=(0, end))
    fields = [toc.unknown(t, name=f"u{k}") for k in range(len(start))]
    equations = [f.d(t) == rate for f, rate in zip(fields, rates(t, fields), strict=True)]
    return toc.solve(equations, [f.at(t=0) == a for f, a in zip(fields, start, strict=True)], tol=tol, unknowns=fields)


def loosest(settings, error_at, allowed):
    return next(setting for setting in settings if error_at(setting) <= allowed)


@pytest.mark.filterwarnings("ignore::tensortoc.TensorTocWarning")
@pytest.mark.parametrize("name", ORDINARY)
def test_against_solve_ivp(race, record, name):
    rates, slopes, end, start = ORDINARY[name]
    options = {"method": "Radau", "jac": slopes} if slopes else {"method": "DOP853"}
    times = np.geomspace(1e-9, 1, 400) * end if slopes else np.linspace(0, end, 4001)

    def peer(tol):
        return solve_ivp(rates, (0, end), start, rtol=tol, atol=tol * 1e-3 * sizes, dense_output=True, **options).sol

    sizes = np.abs(toc.evaluate(marched(rates, end, start, 1e-4), times)).max(axis=1)
    expected = peer(3e-14)(times)

    def error(values):
        return (np.abs(values - expected).max(axis=1) / sizes).max()

    own = loosest(TOLERANCES, lambda tol: error(toc.evaluate(marched(rates, end, start, tol), times)), ERROR)
    other = loosest(TOLERANCES, lambda tol: error(peer(tol)(times)), ERROR)
    seconds, _ = race(ours=lambda: marched(rates, end, start, own), peer=lambda: peer(other))
    topic = f"Marching to an error of {ERROR:g}: times faster than solve_ivp"
    record(topic, f"{name}, {options['method']}", seconds["peer"] / seconds["ours"], at_least=3, seconds=seconds)


# u_t + u u_x = factor times a derivative, on (0, 2): the factor, the order, the end, and the phase of the first cosine.
PARTIAL = {"Burgers' shock": (0.01 / pi, 2, 1.0, pi / 2), "solitons": (-(0.022**2), 3, 1.2, 0.0)}


def spectral(factor, order, end, phase, count, steps):
    """Fourier's basis, with the exponential Runge-Kutta method of the fourth order. It gives only the last state."""
    slope, step = 1j * pi * np.arange(count // 2 + 1), end / steps
    rate = step * factor * slope**order
    z = rate[:, np.newaxis] + exp(2j * pi * (np.arange(32) + 0.5) / 32)  # means on a circle avoid cancellation
    whole, half, midway = exp(rate), exp(rate / 2), step * ((exp(z / 2) - 1) / z).mean(axis=1)
    weights = [
        exp(z) * (4 - 3 * z + z * z) - 4 - z,
        2 * (exp(z) * (z - 2) + 2 + z),
        exp(z) * (4 - z) - 4 - 3 * z - z * z,
    ]
    first, middle, last = (step * (own / z**3).mean(axis=1) for own in weights)
    state, halved = rfft(cos(2 * pi * np.arange(count) / count + phase)), -slope / 2

    def drive(waves):
        return halved * rfft(irfft(waves) ** 2)

    for _ in range(steps):
        a = drive(state)
        b = drive(ahead := (carried := half * state) + midway * a)
        c = drive(carried + midway * b)
        state = whole * state + first * a + middle * (b + c) + last * drive(half * ahead + midway * (2 * c - a))
    return state / count


def on_fine_points(waves):
    return irfft(waves, 8192, norm="forward")


def wave(factor, order, end, phase, tol):
    x, t = toc.axes(x=(0, 2), t=(0, end))
    u = toc.unknown(x, t)
    sides = [u.d(x, j).at(x=0) == u.d(x, j).at(x=2) for j in range(order)]
    start = u.at(t=0) == cos(pi * x + phase)
    return toc.solve(u.d(t) + u * u.d(x) == factor * u.d(x, order), [*sides, start], tol=tol)


def in_dedalus(problem, count, steps, folder):
    script, file = Path(__file__).with_name("dedalus_peer.py"), folder / "dedalus.npz"
    command = [os.environ["DEDALUS_PYTHON"], script, *map(str, (*problem, count, steps)), file]
    subprocess.run(command, check=True, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    with np.load(file) as saved:
        return rfft(saved["values"], norm="forward"), float(saved["seconds"])


@pytest.mark.parametrize("name", PARTIAL)
def test_against_a_spectral_code(race, record, name, tmp_path):
    problem, places = PARTIAL[name], np.arange(8192) / 4096
    expected = on_fine_points(spectral(*problem, 4096 if problem[1] == 2 else 512, 20_000))

    def error(values):
        return np.abs(values - expected).max() / np.abs(expected).max()

    def missed(count, steps):
        with np.errstate(all="ignore"):
            return error(on_fine_points(spectral(*problem, count, steps)))

    ladder = [round(100 * 1.25**k) for k in range(30)]
    count = loosest([n * 2**k for k in range(5, 10) for n in (4, 5, 6)], lambda n: missed(n, 8000), WAVE_ERROR / 2)
    steps = loosest(ladder, lambda n: missed(count, n), WAVE_ERROR)
    tol = loosest(TOLERANCES, lambda tol: error(wave(*problem, tol)(places, problem[2])), WAVE_ERROR)
    seconds, _ = race(ours=lambda: wave(*problem, tol), numpy=lambda: spectral(*problem, count, steps))
    topic = f"Marching to an error of {WAVE_ERROR:g}: times faster than a spectral code"
    record(topic, f"{name}, NumPy, {count} points, {steps} steps", seconds["numpy"] / seconds["ours"], seconds=seconds)
    for steps in ladder[6::2] if "DEDALUS_PYTHON" in os.environ else ():
        waves, taken = in_dedalus(problem, count, steps, tmp_path)
        if error(on_fine_points(waves)) <= WAVE_ERROR:
            record(topic, f"{name}, Dedalus, {steps} steps", taken / seconds["ours"], seconds={"dedalus": taken})
            break


def turning(end):
    x, t = toc.axes(x=(0, 2 * pi), t=(0, end))
    u, exact = toc.unknown(x, t), exp(sin(x - t))
    constraints = [u.at(x=0) == u.at(x=2 * pi), (u - exact).at(t=0) == 0]
    return [toc.solve(u.d(t) + u.d(x) + u**3 == exact**3, constraints, tol=1e-7)]


LONG = {"van der Pol": lambda k: marched(oscillator(5), 2000 * k, [2, 0], 1e-7), "a wave": lambda k: turning(40 * k)}


@pytest.mark.parametrize("name", LONG)
def test_ten_times_the_range(race, record, name):
    seconds, answers = race(tenfold=lambda: LONG[name](10), usual=lambda: LONG[name](1))
    assert all(found[0].report.converged for found in answers.values())
    record(
        "Marching ten times the range: time", name, seconds["tenfold"] / seconds["usual"], at_most=13, seconds=seconds
    )


def megabytes(name, times):
    """What the result holds, and what the process held beyond that at its peak. A first solve loads all the code."""

    def resident(entry):
        gc.collect()
        ctypes.CDLL(None).malloc_trim(0)
        return int(STATUS.read_text().split(f"{entry}:")[1].split()[0]) / 1000

    LONG[name](1)
    before = resident("VmRSS")
    STATUS.with_name("clear_refs").write_text("5")  # forgets the peak so far
    found = LONG[name](times)
    assert found[0].report.converged
    return resident("VmRSS") - before, resident("VmHWM") - resident("VmRSS")


@pytest.mark.skipif(not STATUS.exists(), reason="reads the peak resident memory from /proc")
@pytest.mark.parametrize("name", LONG)
def test_working_memory(record, name):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn"), max_tasks_per_child=1) as new_processes:
        (_, usual), (result, tenfold) = new_processes.map(megabytes, [name] * 2, [2, 20])
    topic = "Marching ten times the range: memory"
    record(topic, f"{name}, the result", result, unit="MB")
    record(topic, f"{name}, beyond the result", tenfold, unit="MB")
    record(topic, f"{name}, growth of that, over the result", (tenfold - usual) / result, at_most=0.1)

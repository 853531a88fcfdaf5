"""The eigenvalues of a well a thousandth of the box wide, with the declaration timed."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

import tensortoc as toc

CENTRE = 0.37
# Each potential at a distance from the centre, and the distance beyond which it is zero to rounding.
WELLS = {
    "Gaussian": (lambda s: -1e6 * np.exp(-1e6 * s**2), 7e-3),
    "square": (lambda s: np.where(abs(s) < 5e-4, -1e6, 0), 5e-4),
}


def mismatch(value, potential, reach):
    """By shooting: a sine up to the well, Runge-Kutta through it, and a sine on to the far wall."""
    wave = np.sqrt(value)
    before, after = wave * (CENTRE - reach), wave * (1 - CENTRE - reach)
    height, slope = solve_ivp(
        lambda s, state: [state[1], (potential(np.clip(s, -reach + 1e-18, reach - 1e-18)) - value) * state[0]],
        (-reach, reach),
        [np.sin(before), wave * np.cos(before)],
        method="DOP853",
        rtol=1e-13,
        atol=1e-14,
        max_step=2e-4,
    ).y[:, -1]
    return height * np.cos(after) + slope * np.sin(after) / wave


@pytest.mark.parametrize("name", WELLS)
def test_narrow_well(name, race, record):
    potential, reach = WELLS[name]

    def values():
        (x,) = toc.axes(x=(0, 1))
        u, lam = toc.unknown(x), toc.unknown(name="lam")
        return toc.eigs(-u.d(x, 2) + potential(x - CENTRE) * u == lam * u, [u.at(x=0) == 0, u.at(x=1) == 0])[0]

    seconds, answers = race(ours=values)
    grid = np.linspace(1, 1.02 * answers["ours"][-1], 60)
    changes = np.flatnonzero(np.diff(np.sign([mismatch(value, potential, reach) for value in grid])))
    expected = [brentq(mismatch, *grid[j : j + 2], (potential, reach), xtol=1e-12) for j in changes]
    np.testing.assert_allclose(answers["ours"], expected, rtol=1e-10)
    record("eigs of a narrow well", f"{name}, six values", seconds["ours"], unit="s", at_most=1, seconds=seconds)

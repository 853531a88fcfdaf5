"""Long, stiff and singular initial-value problems with one axis."""

import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from drawn import IN_TIME, trial
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_ivp
from solving import error

import tensortoc as toc
from tensortoc._solve.march import progress, run


def system(end, names):
    (t,) = toc.axes(t=(0, end))
    return t, [toc.unknown(t, name=name) for name in names]


def first_order(rates, end, start, **options):
    t, fields = system(end, "uvw"[: len(start)])
    equations = [f.d(t) == rate for f, rate in zip(fields, rates(t, fields), strict=True)]
    constraints = [f.at(t=0) == value for f, value in zip(fields, start, strict=True)]
    return toc.solve(equations, constraints, unknowns=fields, **options)


def lorenz(_, s):
    return [10 * (s[1] - s[0]), s[0] * (28 - s[2]) - s[1], s[0] * s[1] - 8 / 3 * s[2]]


def test_a_relaxation_oscillator():
    def rates(_, s):
        return [s[1], 5 * (1 - s[0] ** 2) * s[1] - s[0]]

    found, peer = (
        first_order(rates, 50, [0.1, 0]),
        solve_ivp(rates, (0, 50), [0.1, 0], "DOP853", rtol=3e-14, atol=1e-15),
    )
    np.testing.assert_allclose(toc.evaluate(found, peer.t), peer.y, atol=1e-9)
    assert found[0].report.converged
    assert found[0].report.method == "marching"


def test_stiff_kinetics_over_eight_decades():
    def rates(_, s):
        slow, fast = 1e4 * s[1] * s[2] - 0.04 * s[0], 3e7 * s[1] ** 2
        return [slow, -slow - fast, fast]

    found = first_order(rates, 1e5, [1, 0, 0])
    peer = solve_ivp(rates, (0, 1e5), [1, 0, 0], "Radau", rtol=1e-11, atol=1e-18)
    for field, expected in zip(found, peer.y, strict=True):
        np.testing.assert_allclose(field(peer.t), expected, atol=1e-9 * expected.max())
    assert len(found[0].report.pieces[0]) < 200


def test_a_hundred_orbits_follow_keplers_equation():
    t, (u, v) = system(200 * pi, "uv")
    equations = [f.d(t, 2) == -f / (u * u + v * v) ** 1.5 for f in (u, v)]
    constraints = [u.at(t=0) == 0.4, u.d(t).at(t=0) == 0, v.at(t=0) == 0, v.d(t).at(t=0) == 2]
    x, y = toc.solve(equations, constraints, unknowns=[u, v])
    anomaly = np.linspace(0, 200 * pi, 5001)
    times = anomaly - 0.6 * sin(anomaly)
    miss = max(np.abs(x(times) - cos(anomaly) + 0.6).max() / 1.6, np.abs(y(times) - 0.8 * sin(anomaly)).max() / 0.8)
    assert miss < x.report.error < 1e-9
    assert (x(0.0), y.d(t)(0.0)) == pytest.approx((0.4, 2), abs=1e-15)


def test_an_algebraic_unknown_beside_a_kink():
    t, (u, v) = system(300, "uv")
    exact = sin(t) + np.maximum(t - 7, 0) ** 2 / 1e5
    equations = [u.d(t) + v == exact.d(t) + exact**2, v + v**3 == u**2 + u**6]
    first, second = toc.solve(equations, [u.at(t=0) == 0], unknowns=[u, v], tol=1e-9)
    assert max(error(first, exact), error(second, exact**2)) < 1e-9
    assert 7 in first.report.pieces[0]


def test_from_a_final_value_with_conditions_that_mix_the_unknowns():
    t, (u, v) = system(500, "uv")
    radius = u * u + v * v - 1
    constraints = [(u + v).at(t=500) == cos(500) + sin(500), (u - 2 * v).at(t=500) == cos(500) - 2 * sin(500)]
    first, _ = toc.solve([u.d(t) == radius * u - v, v.d(t) == radius * v + u], constraints, unknowns=[u, v])
    assert error(first, cos(t)) < 1e-11
    assert not first.report.approximate


@pytest.mark.parametrize("exponent", [lambda t: 40 * t, lambda t: 196 * t * (t - 1)], ids=["fast", "after a decay"])
def test_growth_that_one_polynomial_cannot_hold(exponent):
    t, (u,) = system(1, "u")
    assert error(toc.solve(u.d(t) == exponent(t).d(t) * u, [u.at(t=0) == 1]), exp(exponent(t))) < 1e-11


@pytest.mark.parametrize("tol", [1e-4, 1e-6, None])
def test_a_feature_that_the_state_runs_through_is_not_stepped_over(tol):
    t, (u,) = system(400, "u")
    barrier = toc.solve(u.d(t, 2) == 2 * u * exp(-u * u), [u.at(t=0) == -200, u.d(t).at(t=0) == 1], tol=tol)
    assert barrier.d(t)(400.0) == pytest.approx(-1, rel=1e-3)
    brake = np.where((u > 3) & (u < 3.1), -2.0, 0.0)
    window = toc.solve(u.d(t, 2) == brake, [u.at(t=0) == 0, u.d(t).at(t=0) == 1], tol=tol)
    assert window.d(t)(400.0) == pytest.approx(np.sqrt(0.6), rel=2e-4)
    for place in np.random.default_rng(0).uniform(1, 390, 20):
        delayed = toc.solve(u.d(t) == 1 / (1 + 100 * exp(-((100 * (u - place)) ** 2))), [u.at(t=0) == 0], tol=tol)
        assert delayed(400.0) == pytest.approx(400 - np.sqrt(pi), rel=tol or 1e-10)


def test_nor_is_a_bump_in_a_table_of_the_state_or_a_pulse_in_a_black_box():
    t, (u,) = system(10, "u")
    pulse = toc.external(lambda s: 1.0 * ((s > 4.1) & (s < 4.2)), t)
    assert toc.solve(u.d(t) == pulse * exp(-u), [u.at(t=0) == 0], tol=1e-8)(10.0) == pytest.approx(
        np.log(1.1), rel=1e-8
    )
    slowness = np.interp(u, np.linspace(0, 10, 1001), np.where(np.arange(1001) == 371, 101.0, 1.0))
    assert toc.solve(u.d(t) * slowness == 1, [u.at(t=0) == 0], tol=1e-6)(10.0) == pytest.approx(9, rel=1e-6)


def test_initial_values_of_algebraic_unknowns_must_agree_with_the_equations():
    t, (u, v) = system(1000, "uv")
    equations = [u.d(t) == cos(t) + 1e3 * (v - (1 + sin(t)) ** 3), v == -(u**3) + 2 * (1 + sin(t)) ** 3]
    assert (
        error(toc.solve(equations, [u.at(t=0) == 1, v.at(t=0) == 1], unknowns=[u, v], tol=1e-8)[0], 1 + sin(t)) < 1e-8
    )
    with pytest.raises(toc.ConstraintError, match=r"initial state does not satisfy v\(t=0\) - 2"):
        toc.solve(equations, [u.at(t=0) == 1, v.at(t=0) == 2], unknowns=[u, v], tol=1e-8)
    with pytest.raises(toc.ConstraintError, match=r"initial state does not satisfy u == sin\(t\)"):
        toc.solve([u.d(t) == v + u * u, u == sin(t)], [u.at(t=0) == 1], unknowns=[u, v], tol=1e-6)


def test_chaos_says_from_when_its_digits_are_lost():
    with pytest.warns(toc.TensorTocWarning, match=r"chaotic.*no digit is left from t=[34]\d\.\d* on"):
        found = first_order(lorenz, 80, [1, 1, 1])
    assert not found[0].report.converged
    peer = solve_ivp(lorenz, (0, 10), [1, 1, 1], "DOP853", rtol=3e-14, atol=1e-14)
    np.testing.assert_allclose(toc.evaluate(found, peer.t), peer.y, atol=1e-9)


@pytest.mark.parametrize("end", [0, 1])
def test_a_blow_up_names_its_time_and_carries_the_solution_so_far(end):
    t, (u,) = system(1, "u")
    with pytest.raises(toc.ConvergenceError, match=r"only up to t=0\.5\. It may blow up") as caught:
        toc.solve((1 - 2 * end) * u.d(t) == u * u, [u.at(t=end) == 2])
    best = caught.value.best
    assert best(abs(end - 0.45)) == pytest.approx(20, rel=1e-11)
    assert np.isnan(best(abs(end - 0.6)))
    assert not best.report.converged


def test_a_result_that_reaches_its_limit_is_kept(monkeypatch):
    monkeypatch.setattr(run, "MOST_COEFFICIENTS", 5000)
    t, (u,) = system(1e4, "u")
    with pytest.raises(toc.ConvergenceError, match="limit of 5,000 coefficients") as caught:
        toc.solve(u.d(t) + u**3 == cos(t) + sin(t) ** 3, [u.at(t=0) == 0])
    assert caught.value.best(30.0) == pytest.approx(sin(30), abs=1e-12)


def test_a_long_run_shows_a_bar(monkeypatch):
    shares = []

    class Bar:
        n, disable = 0.0, False
        __init__ = __exit__ = staticmethod(lambda *_, **__: None)

        def __enter__(self):
            return self

        def update(self, gain):
            self.n += gain
            shares.append(self.n)

    monkeypatch.setitem(sys.modules, "tqdm", type(sys)("tqdm"))
    sys.modules["tqdm"].tqdm = Bar
    first_order(lorenz, 5, [1, 1, 1], tol=1e-3)
    assert not shares
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    first_order(lorenz, 5, [1, 1, 1], tol=1e-3)
    assert 0 < shares[0] < shares[-1] == pytest.approx(1)


def test_ctrl_c_stops_a_long_run():
    script = """import numpy as np, tensortoc as toc
(t,) = toc.axes(t=(0, 1e9))
u = toc.unknown(t)
print(flush=True)
toc.solve(u.d(t, 2) + np.sin(u) == 0, [u.at(t=0) == 1, u.d(t).at(t=0) == 0])"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        child.stdout.readline()
        time.sleep(0.5)
        child.send_signal(signal.SIGINT)
        assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]


@pytest.mark.parametrize("first", range(0, 120, 40))
def test_drawn_problems_converge_and_keep_their_tolerance(first):
    for seed in range(first, first + 40):
        found = trial(seed, IN_TIME)
        assert found.converged, (seed, found)
        assert found.error <= found.tol, (seed, found)

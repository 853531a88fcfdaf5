"""Partial differential equations that are marched: fronts, waves, rough starts and incompressible flow."""

import io

import numpy as np
import pytest
from drawn import IN_SPACE_AND_TIME, trial
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_ivp
from scipy.special import erfc, log_ndtr
from solving import dirichlet, error, laplacian, periodic

import tensortoc as toc
from tensortoc._solve.march import partial, run


def strip(lo, hi, end):
    x, t = toc.axes(x=(lo, hi), t=(0, end))
    return x, t, toc.unknown(x, t)


def marched(equations, constraints, tol=None, **options):
    found = toc.solve(equations, constraints, tol=tol, **options)
    report = (found[0] if isinstance(found, tuple) else found).report
    assert (report.method, report.converged) == ("marching", True)
    return found


def cole_hopf(xs, time, viscosity):
    """Burgers' solution from -sin(pi x), as the mean of the start over the heat kernel's paths."""
    back = np.linspace(-1.2, 1.2, 24001)[:, np.newaxis]
    logs = -cos(pi * (xs - back)) / (2 * pi * viscosity) - back**2 / (4 * viscosity * time)
    weights = exp(logs - logs.max(axis=0))
    return -(sin(pi * (xs - back)) * weights).sum(axis=0) / weights.sum(axis=0)


@pytest.mark.parametrize("walls", [True, False], ids=["walls", "periodic, where pieces take over from waves"])
def test_burgers_shock(walls):
    (x, t, u), viscosity = strip(-1, 1, 1), 0.01 / pi if walls else 1e-3
    constraints = [*(dirichlet(u, 0, x) if walls else periodic(u, x, 2)), u.at(t=0) == -sin(pi * x)]
    found = marched(u.d(t) + u * u.d(x) == viscosity * u.d(x, 2), constraints, 1e-7)
    xs = np.concatenate([np.linspace(-1, 1, 41), np.linspace(-0.02, 0.02, 41)])
    for time in (0.3, 0.5, 1.0):
        assert np.abs(found(xs, time) - cole_hopf(xs, time, viscosity)).max() < found.report.error
    assert max(toc.ConstrainedExpression(constraints).check(found)) < 1e-12


def test_solitons_agree_with_an_explicit_spectral_code_and_can_be_saved():
    (x, t, u), dispersion = strip(0, 2, 1.2), 0.022**2
    found = marched(
        u.d(t) + u * u.d(x) == -dispersion * u.d(x, 3), [*periodic(u, x, 3), u.at(t=0) == cos(pi * x)], 1e-7
    )
    xs, slope = np.arange(256) / 128, 1j * pi * np.arange(129)

    def rates(time, turned):
        phase = exp(-dispersion * slope**3 * time)
        return -slope / 2 * np.fft.rfft(np.fft.irfft(turned * phase) ** 2) / phase

    last = solve_ivp(rates, (0, 1.2), np.fft.rfft(cos(pi * xs)), "DOP853", rtol=1e-10, atol=1e-10).y[:, -1]
    np.testing.assert_allclose(found(xs, 1.2), np.fft.irfft(last * exp(-dispersion * slope**3 * 1.2)), atol=2e-7)
    toc.save(file := io.BytesIO(), found)
    np.testing.assert_array_equal(toc.load(io.BytesIO(file.getvalue()))(xs, 0.7), found(xs, 0.7))


def test_a_step_that_becomes_a_moving_front_leaves_its_fine_pieces_behind():
    (x, t, u), viscosity, lines = strip(-2, 2, 1), 0.02, []
    constraints = [u.at(x=-2) == 1, u.at(x=2) == 0, u.at(t=0) == np.where(x < 0, 1, 0)]
    found = marched(u.d(t) + u * u.d(x) == viscosity * u.d(x, 2), constraints, 1e-6, progress=lines.append)
    xs, ts = np.meshgrid(np.linspace(-2, 2, 800), np.geomspace(1e-9, 1, 60))
    spread = np.sqrt(2 * viscosity * ts)
    odds = (xs - ts / 2) / (2 * viscosity) + log_ndtr(xs / spread) - log_ndtr((ts - xs) / spread)
    assert np.abs(found(xs, ts) - exp(-np.logaddexp(0, odds))).max() < found.report.error
    pieces = [int(line.partition("(")[2].partition(",")[0]) for line in lines if "slab to" in line]
    assert pieces[-1] < max(pieces) / 2
    assert found.report.excused[0]["t"] == pytest.approx((0, 1e-4), rel=0.01)


def test_a_wall_that_is_suddenly_heated():
    x, t, u = strip(0, 12, 1)
    found = marched(u.d(t) == u.d(x, 2), [u.at(x=0) == 1, u.at(x=12) == 0, u.at(t=0) == 0], 1e-8, on_conflict="blend")
    xs, ts = np.meshgrid(np.geomspace(2e-3, 12, 200), np.geomspace(1e-10, 1, 100))
    assert np.abs(found(xs, ts) - erfc(xs / (2 * np.sqrt(ts)))).max() < 1e-8


def test_a_breather_is_of_the_second_order_in_time():
    x, t, u = strip(-25, 25, 60)
    exact = 4 * np.arctan(4 / 3 * sin(0.6 * t) / np.cosh(0.8 * x))
    constraints = [*dirichlet(u, exact, x), u.at(t=0) == 0, (u - exact).d(t).at(t=0) == 0]
    found = marched(u.d(t, 2) - u.d(x, 2) + sin(u) == 0, constraints)
    assert error(found, exact) < found.report.error < 1e-10


def test_fifty_turns_of_a_linear_pulse():
    x, t, u = strip(0, 2 * pi, 300)
    exact = exp(2 * sin(x - t))
    assert error(marched(u.d(t) + u.d(x) == 0, [*periodic(u, x, 1), (u - exact).at(t=0) == 0], 1e-6), exact) < 1e-6


def test_a_solution_with_a_short_period_keeps_its_harmonics():
    x, t, u = strip(0, 2 * pi, 40)
    start = 1 + 0.9 * sin(16 * x)
    found = marched(u.d(t) == 3 * cos(5 * t) * u * u / 8, [*periodic(u, x, 1), u.at(t=0) == start], 1e-7)
    assert error(found, 1 / (1 / start - 3 * sin(5 * t) / 40)) < 1e-7


def test_an_instability_is_not_damped_by_wide_slabs():
    x, t, u = strip(0, 2 * pi, 1)
    seed = 1e-7 * (2 + sin(x))
    found = marched(u.d(t) == 40 * (u - 1) * (2 - u), [*periodic(u, x, 1), u.at(t=0) == 1 + seed], 1e-4)
    assert error(found, 1 + 1 / (1 + (1 / seed - 1) * exp(-40 * t))) < 1e-4


def test_two_materials_a_switched_source_and_a_radiating_wall():
    x, t, u = strip(0, 1, 20)
    a = np.where(x < 0.4, 1, 0.1)
    along_time = sin(3 * t) + np.maximum(t - 7, 0) / 13
    exact, flux_slope = (1 + sin(3 * (x - 0.4)) / a) * along_time / 10, -0.9 * sin(3 * (x - 0.4)) * along_time
    wall = (u.d(x) + u**3 - exact.d(x) - exact**3).at(x=1) == 0
    equation = u.d(t) - (a * u.d(x)).d(x) + u**3 == exact.d(t) - flux_slope + exact**3
    found = marched(equation, [(u - exact).at(x=0) == 0, wall, u.at(t=0) == 0], 1e-8)
    assert error(found, exact) < 1e-8
    assert list(found.report.approximate.values()) < [1e-6]


def test_an_unknown_of_time_alone_from_final_values():
    x, t, u = strip(0, 1, 20)
    s, exact_s = toc.unknown(t, name="s"), 2 + cos(4 * t)
    exact = sin(3 * t) * x * (1 - x) + x * exact_s

    def operators(f, g):
        return [f.d(t) + f.d(x, 2) / g**2, g.d(t) - f.d(x).at(x=1) * g]

    equations = [a == b for a, b in zip(operators(u, s), operators(exact, exact_s), strict=True)]
    constraints = [*dirichlet(u, exact, x), (u - exact).at(t=20) == 0, (s - exact_s).at(t=20) == 0]
    first, second = marched(equations, constraints, 1e-7, unknowns=[u, s])
    assert max(error(first, exact), error(second, exact_s)) < 1e-7


def test_a_trace_beside_a_large_unknown_keeps_its_own_digits():
    x, t, u = strip(0, 1, 1)
    v, spread = toc.unknown(x, t, name="v"), 4e-4 + 4e-3 * t
    exact = 1e-8 * exp(-((x - 0.5) ** 2) / spread) * np.sqrt(4e-4 / spread)
    equations = [v.d(t) == 1e-3 * v.d(x, 2), u.d(t) == 1e-3 * u.d(x, 2) + u * (1 - u - v)]
    constraints = [*dirichlet(u, 1, x), *dirichlet(v, 0, x), u.at(t=0) == 1, (v - exact).at(t=0) == 0]
    assert error(marched(equations, constraints, 1e-4, unknowns=[v, u])[0], exact) < 1e-4


def test_an_unknown_that_stays_exactly_zero():
    x, t, u = strip(0, 50, 5)
    v = toc.unknown(x, t, name="v")
    equations = [u.d(t) == u.d(x, 2) + u * (1 - u - v), v.d(t) == v.d(x, 2) + v * (3 * u - 1)]
    constraints = [
        *dirichlet(u, 0, x),
        *dirichlet(v, 0, x),
        u.at(t=0) == np.where(abs(x - 9) < 2, 1, 0),
        v.at(t=0) == 0,
    ]
    assert error(marched(equations, constraints, 1e-4, unknowns=[u, v])[1], 0 * x) == 0


def test_a_pulse_after_a_cold_start():
    x, t, u = strip(0, 1, 10)
    exact = exp(-100 * (t - 5 - x) ** 2) * (1 - x)
    equation = u.d(t) - u.d(x, 2) + u**3 == exact.d(t) - exact.d(x, 2) + exact**3
    assert error(marched(equation, [*dirichlet(u, exact, x), u.at(t=0) == 0], 1e-6), exact) < 1e-6


def test_a_blow_up_is_located():
    x, t, u = strip(0, 2 * pi, 1)
    with pytest.raises(toc.ConvergenceError, match=r"only up to t=0\.33333") as caught:
        toc.solve(u.d(t) == u * u, [*periodic(u, x, 2), u.at(t=0) == 2 + cos(x)], tol=1e-3)
    assert caught.value.best(0.0, 0.3) == pytest.approx(30, rel=1e-3)
    assert np.isnan(caught.value.best(0.0, 0.4))


@pytest.mark.parametrize(
    ("module", "name", "limit", "words"),
    [(run, "MOST_COEFFICIENTS", 20_000, "limit of 20,000"), (partial, "MOST_UNKNOWNS", 1500, "one slab can hold")],
)
def test_a_run_that_reaches_a_limit_is_kept(monkeypatch, module, name, limit, words):
    monkeypatch.setattr(module, name, limit)
    x, t, u = strip(-1, 1, 1)
    with pytest.raises(toc.ConvergenceError, match=words) as caught:
        toc.solve(u.d(t) + u * u.d(x) == 2e-3 * u.d(x, 2), [*dirichlet(u, 0, x), u.at(t=0) == -sin(pi * x)], tol=1e-7)
    xs = np.linspace(-1, 1, 9)
    np.testing.assert_allclose(caught.value.best(xs, 0.05), cole_hopf(xs, 0.05, 2e-3), atol=1e-7)


class Flow:
    def __init__(self, along, across, end, viscosity):
        self.axes = x, y, t = toc.axes(x=along, y=across, t=(0, end))
        self.fields, self.viscosity = [toc.unknown(x, y, t, name=name) for name in "uvp"], viscosity

    def forces(self, u, v, p):
        x, y, t = self.axes
        return [
            f.d(t) + u * f.d(x) + v * f.d(y) + p.d(k) - self.viscosity * laplacian(f, x, y) for f, k in ((u, x), (v, y))
        ]

    def solved(self, exact, constraints, tol, forced=False):
        (x, y, _), (u, v, _) = self.axes, self.fields
        forces = zip(self.forces(*self.fields), self.forces(*exact) if forced else (0, 0), strict=True)
        starts = [(u - exact[0]).at(t=0) == 0, (v - exact[1]).at(t=0) == 0]
        equations = [*(a == b for a, b in forces), u.d(x) + v.d(y) == 0]
        return marched(equations, constraints + starts, tol, unknowns=self.fields)

    def periodic(self, axis):
        return [own for f, count in zip(self.fields, (2, 2, 1), strict=True) for own in periodic(f, axis, count)]


def vortex():
    flow = Flow((0, 2 * pi), (0, 2 * pi), 2, 0.01)
    x, y, t = flow.axes
    decay = exp(-0.02 * t)
    pressure = (cos(2 * (x - t)) + cos(2 * y)) * decay**2 / 4
    exact = [1 + sin(x - t) * cos(y) * decay, -cos(x - t) * sin(y) * decay, pressure]
    return flow, exact, flow.periodic(x) + flow.periodic(y)


@pytest.mark.parametrize("gauge", ["mean", "point"])
def test_a_drifting_vortex(gauge):
    flow, exact, constraints = vortex()
    (x, y, _), gap = flow.axes, flow.fields[2] - exact[2]
    fixed = flow.fields[2].integral(x).integral(y) if gauge == "mean" else gap.at(x=1, y=2)
    found = flow.solved(exact, [*constraints, fixed == 0], 1e-7)
    assert max(map(error, found, exact)) < found[0].report.error


def test_a_flow_that_is_not_well_posed_names_the_cause():
    flow, exact, constraints = vortex()
    (x, y, _), (u, _, p) = flow.axes, flow.fields
    gauge = p.integral(x).integral(y) == 0
    with pytest.raises(toc.ConstraintError, match=r"do not determine p.*fix its mean"):
        flow.solved(exact, constraints, 1e-5)
    with pytest.raises(toc.ConstraintError, match=r"initial state does not satisfy u\.d\(x\) \+ v\.d\(y\) == 0"):
        flow.solved([exact[0] + sin(x) / 100, *exact[1:]], [*constraints, gauge], 1e-5)
    with pytest.raises(toc.ConstraintError, match="inconsistent"):
        flow.solved(exact, [*constraints, gauge, u.at(x=0, y=0) == 1], 1e-5)


def test_a_velocity_that_is_zero_is_judged_beside_the_other():
    flow = Flow((0, 2 * pi), (0, 2 * pi), 2, 0.1)
    x, y, t = flow.axes
    exact = [sin(y + 1) * exp(-0.1 * t), 0 * x, 0 * x]
    constraints = [*flow.periodic(x), *flow.periodic(y), flow.fields[2].integral(x).integral(y) == 0]
    assert max(map(error, flow.solved(exact, constraints, 1e-8), exact)) < 1e-8


@pytest.mark.parametrize("closed", [False, True], ids=["channel", "box"])
def test_a_flow_between_walls(closed):
    flow = Flow((-1, 1), (-1, 1), 1, 0.05)
    (x, y, t), (u, v, p) = flow.axes, flow.fields
    stream = (1 - y * y) ** 2 * ((1 - x * x) ** 2 * exp(x * sin(2 * t)) if closed else exp(sin(pi * x - t) / 2))
    exact = [stream.d(y), -stream.d(x), sin(pi * x) * sin(y + t)]
    walls = [own for f in (u, v) for own in dirichlet(f, 0, *((x, y) if closed else (y,)))]
    constraints = [*walls, *([] if closed else flow.periodic(x)), p.integral(x).integral(y) == 0]
    assert max(map(error, flow.solved(exact, constraints, 1e-4, forced=True), exact)) < 1e-4


@pytest.mark.parametrize("seed", [*range(6), 10, 16, 19, 45])
def test_drawn_problems_converge_and_keep_their_tolerance(seed):
    found = trial(seed, IN_SPACE_AND_TIME)
    assert found.converged, found
    assert found.error <= found.tol, found

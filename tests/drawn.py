"""Seeded problems with kinks, jumps, layers, corners and long times, whose solutions are known in closed form.

Run as a script, with a family from 1 to 5 and a first and a last seed, it compares reported and true errors.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
from scipy.special import ellipj, erf

import tensortoc as toc


class Drawn(NamedTuple):
    name: str
    equation: object
    constraints: list
    exact: object  # a function of arrays
    rough: list  # for each axis, the places near which the solution is rough
    least_tol: float = 0.0  # what the rounding of x leaves, on a steep slope


def condition(rng, gap, axis, end, kinds):
    """One of a value, a slope and a cooled wall, for `gap` = u - exact."""
    outward = 1 if end == axis.hi else -1
    left = {"value": gap, "slope": gap.d(axis), "cooled": outward * gap.d(axis) + rng.uniform(0.5, 5) * gap}
    return left[rng.choice(kinds)].at(**{axis.name: end}) == 0


def periodic(gap, axis):
    return [f.at(**{axis.name: axis.lo}) == f.at(**{axis.name: axis.hi}) for f in (gap, gap.d(axis))]


ANY = ["value", "slope", "cooled"]


def line(rng):
    lo = rng.choice([0.0, -1.0, 3.0])
    (x,) = toc.axes(x=(lo, lo + rng.choice([1.0, 0.3, 7.0])))
    return x, toc.unknown(x), (x - x.lo) / (x.hi - x.lo), x.hi - x.lo


def ends(rng, gap, x):
    choice = rng.random()
    if choice < 0.15:
        return periodic(gap, x)
    if choice < 0.25:
        return [gap.integral(x) == 0, condition(rng, gap, x, x.hi, ["slope"])]
    return [condition(rng, gap, x, end, ANY) for end in (x.lo, x.hi)]


def layers(rng):
    """Smooth, with a thin layer at an end or inside."""
    x, u, s, length = line(rng)
    width, place = 10 ** rng.uniform(-5, -1), rng.uniform(0.1, 0.9)
    shape = rng.choice(["wall", "front", "peak"])
    layer = {
        "wall": np.exp((s - 1) / width),
        "front": np.tanh((s - place) / width),
        "peak": np.exp(-(((s - place) / width) ** 2)),
    }[shape]
    exact = np.cos(rng.uniform(1, 9) * s) + 10 ** rng.uniform(-3, 0.5) * layer
    diffusion, drift, cubic = (width * length) ** 2, rng.choice([0, 0.5]) * width * length, rng.choice([0, 0, 1])

    def operator(f):
        return -diffusion * f.d(x, 2) + drift * f.d(x) + (1 + s) * f + (f**3 if cubic else 0)

    rough, least = [[x.lo + place * length]], 1e-14 * max(-x.lo, x.hi) / (width * length)
    return Drawn(shape, operator(u) == operator(exact), ends(rng, u - exact, x), exact, rough, least)


def materials(rng):
    """A conductivity that jumps, a point source, and a source that jumps."""
    x, u, _, length = line(rng)
    joint, load, step = places = x.lo + length * rng.uniform(0.05, 0.95, 3)
    contrast, strength, wave = 10 ** rng.uniform(-3, 3), rng.choice([0, 1.0]), rng.uniform(1, 6) / length
    a = np.where(x < joint, 1.0, contrast)

    def over_a(f):
        return np.where(x < joint, f - f(joint), (f - f(joint)) / contrast)

    ramp = np.maximum(x - step, 0)
    exact = 1 + over_a(np.sin(wave * x) + strength * np.maximum(x - load, 0) / length + (ramp / length) ** 2)
    source = -(wave**2) * np.sin(wave * x) + 2 * (x > step) / length**2
    source = source + strength * np.heaviside(x - load, 0).d(x) / length
    equation = (a * u.d(x)).d(x) - (u - exact) / length**2 == source
    return Drawn("materials", equation, ends(rng, u - exact, x), exact, [list(places)])


def root(rng):
    """A fractional power at an end."""
    (x,) = toc.axes(x=(0, rng.choice([1.0, 4.0])))
    u, exact = toc.unknown(x), x ** rng.uniform(0.5, 3.5) + np.cos(3 * x)
    if rng.random() < 0.4:
        return Drawn("root, initial", (u - exact).d(x) + u * u == exact * exact, [u.at(x=0) == 1], exact, [[]])
    constraints = [u.at(x=0) == 1, condition(rng, u - exact, x, x.hi, ANY)]
    return Drawn("root", u.d(x, 2) - u == exact.d(x, 2) - exact, constraints, exact, [[]])


def spike(rng):
    """A source that is unbounded, at an insulated end or inside."""
    (x,) = toc.axes(x=(rng.choice([0.0, -0.7]), 1))
    u, power = toc.unknown(x), rng.uniform(1.3, 2.4)
    exact = np.cos(3 * x) + np.maximum(x, 0) ** power
    source = -9 * np.cos(3 * x) + np.where(x > 0, power * (power - 1) * abs(x) ** (power - 2), 0)
    constraints = [u.d(x).at(x=x.lo) == -3 * np.sin(3 * x.lo), condition(rng, u - exact, x, 1, ANY)]
    return Drawn("spike", u.d(x, 2) - u == source - exact, constraints, exact, [[0.0]])


def free_modes(rng):
    """A linear equation of the second to fourth order. Its free solutions make layers that no formula shows."""
    x, u, s, length = line(rng)
    order = int(rng.integers(2, 5))
    lower = int(rng.integers(1, order))
    rates, smooth = [], np.cos(rng.uniform(0, 20) * s) + s
    exact, constraints = smooth, []
    for end, count in ((0, lower), (1, order - lower)):
        rate = (2 * end - 1) * 10 ** rng.uniform(0, 12 / order)
        own = [rate * (1 + 1j), rate * (1 - 1j)] if count == 2 and rng.random() < 0.5 else []
        rates += own or list(rate * np.cumprod(rng.uniform(0.1, 0.7, count)))
        for r in rates[-count:]:
            exact = exact + 10 ** rng.uniform(-6, 0.5) * np.exp(r.real * (s - end)) * np.cos(r.imag * (s - end))
    for end, count in ((x.lo, lower), (x.hi, order - lower)):
        first = [condition(rng, u - exact, x, end, ["value", "cooled"])] if count == 1 else []
        constraints += first or [(u - exact).d(x, j).at(x=end) == 0 for j in range(count)]
    weight, coefficients = np.exp(rng.uniform(-3, 3) * s), np.poly(np.divide(rates, length)).real[::-1]
    equation = weight * sum(c * (u - smooth).d(x, j) for j, c in enumerate(coefficients)) == 0
    return Drawn("free modes", equation, constraints, exact, [[]], 1e-14 * max(map(abs, rates)) * x.hi / length + 1e-11)


def turning_point(rng):
    """A drift that changes its sign, and so makes a front inside."""
    x, u, s, length = line(rng)
    width, place = 10 ** rng.uniform(-5.5, -0.5), rng.choice([0.5, rng.uniform(0.05, 0.95)])
    smooth = np.cos(rng.uniform(0, 9) * s)
    exact, gap = smooth + 10 ** rng.uniform(-7, 0.5) * erf((s - place) / width), u - smooth
    equation = width**2 * length * gap.d(x, 2) + 2 * (s - place) * gap.d(x) == 0
    constraints = [(u - exact).at(x=end) == 0 for end in (x.lo, x.hi)]
    least = 1e-14 * max(-x.lo, x.hi) / (width * length)
    return Drawn("turning point", equation, constraints, exact, [[x.lo + place * length]], least)


def resonance(rng):
    """Waves whose number is close to that of a free mode."""
    x, u, s, length = line(rng)
    detuning = 10 ** rng.uniform(-6, 0)
    number, smooth = np.pi * rng.integers(1, 60) + detuning, np.exp(s)
    exact, gap = smooth + np.sin(number * s + rng.uniform(0, 3)), u - smooth
    constraints = [(u - exact).at(x=end) == 0 for end in (x.lo, x.hi)]
    equation = length**2 * gap.d(x, 2) + number**2 * gap == 0
    return Drawn("resonance", equation, constraints, exact, [[]], 1e-14 * number**2 / detuning)


def rod(rng):
    """Heat that starts as a hat or a step. The solution is a sum of its images in the walls."""
    x, t = toc.axes(x=(0, 1), t=(0, rng.choice([0.02, 0.1])))
    u, centre, half = toc.unknown(x, t), rng.uniform(0.35, 0.65), rng.uniform(0.05, 0.3)
    hat, walls = rng.random() < 0.6, rng.choice(["value", "slope", "periodic"])

    def free(xs, ts):
        spread = 2 * np.sqrt(ts) + 1e-300

        def ramp(z):
            return z * (1 + erf(z / spread)) / 2 + spread / (2 * np.sqrt(np.pi)) * np.exp(-((z / spread) ** 2))

        z = xs - centre
        if hat:
            return (ramp(z + half) - 2 * ramp(z) + ramp(z - half)) / half
        return (erf((z + half) / spread) - erf((z - half) / spread)) / 2

    def exact(xs, ts):
        if walls == "periodic":
            return sum(free(xs + n, ts) for n in range(-5, 6))
        return sum(free(xs + 2 * n, ts) + (1 if walls == "slope" else -1) * free(2 * n - xs, ts) for n in range(-3, 4))

    start = np.maximum(0, 1 - abs(x - centre) / half) if hat else np.where(abs(x - centre) < half, 1, 0)
    sides = periodic(u, x) if walls == "periodic" else [condition(rng, u, x, end, [walls]) for end in (0, 1)]
    rough = [[centre - half, centre, centre + half], []]
    return Drawn(
        f"rod, {'hat' if hat else 'step'}, {walls}", u.d(t) == u.d(x, 2), [*sides, u.at(t=0) == start], exact, rough
    )


def plate(rng):
    """A harmonic function with a branch point at a corner or on an edge, or one with a kink in its data."""
    x, y = toc.axes(x=(0, 1), y=(0, rng.choice([1.0, 0.4])))
    u, place, power = toc.unknown(x, y), rng.choice([0.0, rng.uniform(0.2, 0.8)]), rng.uniform(0.6, 2.9)
    smooth = np.exp(x) * np.sin(y)
    exact = smooth + ((x - place) ** 2 + y * y) ** (power / 2) * np.cos(power * np.arctan2(y, x - place))
    bottom = np.maximum(x - place, 0) ** power + np.cos(np.pi * power) * np.maximum(place - x, 0) ** power
    left = u.at(x=0) == smooth.at(x=0) + np.cos(np.pi * power / 2) * y**power
    constraints = [
        u.at(y=0) == bottom,
        condition(rng, u - exact, x, 0, ANY) if place else left,
        condition(rng, u - exact, x, 1, ANY),
        condition(rng, u - exact, y, y.hi, ANY),
    ]
    return Drawn("plate", u.d(x, 2) + u.d(y, 2) == 0, constraints, exact, [[place], []])


def sheet(rng):
    """Two materials side by side, with a layer along a wall."""
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u, joint, contrast = toc.unknown(x, y), rng.uniform(0.2, 0.8), 10 ** rng.uniform(-2, 2)
    a, rate = np.where(x < joint, 1.0, contrast), 10 ** rng.uniform(0, 3)
    across, along = 1 + np.sin(3 * (x - joint)) / a, np.exp(-rate * y) + np.sin(2 * y)
    exact, source = across * along, -9 * np.sin(3 * (x - joint)) * along + a * across * along.d(y, 2)
    constraints = [condition(rng, u - exact, x, end, ANY) for end in (0, 1)]
    constraints += [condition(rng, u - exact, y, 0, ["value"]), condition(rng, u - exact, y, 1, ANY)]
    return Drawn("sheet", (a * u.d(x)).d(x) + (a * u.d(y)).d(y) == source, constraints, exact, [[joint], []])


def with_time(rng, length):
    """A range that may start far from 0, and the time since the start, which may lie at its upper end."""
    lo = rng.choice([0.0, 0.0, -2.0, 30.0])
    start, sign = (lo, 1) if rng.random() < 0.75 else (lo + length, -1)
    return (lo, lo + length), start, sign


def oscillator(rng):
    """Many periods of a forced equation of the first to third order, which may be stiff, with a kink in its motion."""
    span, start, sign = with_time(rng, 10 ** rng.uniform(0.5, 2.5))
    (t,) = toc.axes(t=span)
    u, since, order, rate = toc.unknown(t), sign * (t - start), int(rng.integers(1, 4)), 10 ** rng.uniform(-1, 6)
    kink = rng.uniform(*span)
    exact = np.exp(np.sin(rng.uniform(0.5, 4) * since)) + rng.choice([0, 1]) * np.sin(np.maximum(t - kink, 0)) ** order

    def operator(f):
        f = sign * f.d(t) + (rate if order != 2 else 1) * (f + (f**3 if order == 1 else 0))
        for own in {1: [], 2: [rate], 3: [0.5, 2]}[order]:
            f = sign * f.d(t) + own * f
        return f

    constraints = [(u - exact).d(t, j).at(t=start) == 0 for j in range(order)]
    return Drawn("oscillator", operator(u) == operator(exact), constraints, exact, [[kink]], 1e-11)


def orbit(rng):
    """A free pendulum or Duffing's spring, whose phase drifts with any error in its energy."""
    (t,) = toc.axes(t=(0, 10 ** rng.uniform(1, 2.7)))
    u, m = toc.unknown(t), rng.uniform(0.05, 0.95)
    if rng.random() < 0.5:
        constraints, equation = [u.at(t=0) == 0, u.d(t).at(t=0) == 2 * np.sqrt(m)], u.d(t, 2) + np.sin(u) == 0
        return Drawn(
            "pendulum", equation, constraints, lambda s: 2 * np.arcsin(np.sqrt(m) * ellipj(s, m)[0]), [[]], 1e-10
        )
    equation = u.d(t, 2) + (1 - 2 * m) * u + 2 * m * u**3 == 0
    return Drawn("spring", equation, [u.at(t=0) == 1, u.d(t).at(t=0) == 0], lambda s: ellipj(s, m)[1], [[]], 1e-10)


def front(rng):
    """Burgers' front, which crosses much of the box."""
    span, start, sign = with_time(rng, rng.uniform(0.3, 1))
    x, t = toc.axes(x=(0, 1), t=span)
    u, viscosity, speed = toc.unknown(x, t), 10 ** rng.uniform(-2.6, -1.5), rng.uniform(0, 0.6)
    exact = speed - 0.5 * np.tanh((x - 0.3 - speed * sign * (t - start)) / (4 * viscosity))
    constraints = [condition(rng, u - exact, x, 0, ["value"]), condition(rng, u - exact, x, 1, ["value"])]
    equation = sign * u.d(t) + u * u.d(x) == viscosity * u.d(x, 2)
    return Drawn("front", equation, [*constraints, (u - exact).at(t=start) == 0], exact, [[], []], 1e-9)


def pulse(rng):
    """A pulse that goes round or to and fro, under diffusion or waves, with a coefficient that may jump."""
    span, start, sign = with_time(rng, 10 ** rng.uniform(0, 1.3))
    x, t = toc.axes(x=(0, 2 * np.pi), t=span)
    u, since, order = toc.unknown(x, t), sign * (t - start), int(rng.integers(1, 3))
    path = 2 * since if rng.random() < 0.5 else 2 * np.sin(2 * since)
    exact = np.exp(10 ** rng.uniform(0, 1.5) * (np.cos(x - path) - 1))
    a = 10 ** rng.uniform(-2, 0) * [1, 2 + np.sin(x + t), np.where(x < 2, 1, 3)][rng.integers(3)]

    def operator(f):
        return sign**order * f.d(t, order) - a * f.d(x, 2) + f**3

    sides = periodic(u, x) if rng.random() < 0.5 else [condition(rng, u - exact, x, end, ANY) for end in (0, x.hi)]
    starts = [(u - exact).d(t, j).at(t=start) == 0 for j in range(order)]
    return Drawn("pulse", operator(u) == operator(exact), sides + starts, exact, [[2.0], []], 1e-9)


def true_error(solution, drawn, rng):
    """Relative to the solution's size, on a grid that crowds toward every rough place, less the excused parts."""
    lines = []
    for axis, places in zip(solution.axes, drawn.rough, strict=True):
        near = (axis.hi - axis.lo) * 10 ** np.linspace(-13, -0.5, 250 if len(drawn.rough) == 1 else 26)
        own = [place + side * near for place in (axis.lo, axis.hi, *places) for side in (-1, 0, 1)]
        own.append(rng.uniform(axis.lo, axis.hi, 2000 if len(drawn.rough) == 1 else 40))
        lines.append(np.unique(np.clip(np.concatenate(own), axis.lo, axis.hi)))
    grid = dict(zip((axis.name for axis in solution.axes), np.meshgrid(*lines, indexing="ij"), strict=True))
    with np.errstate(all="ignore"):
        expected = drawn.exact(*grid.values())
    gaps = np.abs(solution(*grid.values()) - expected)
    for part in solution.report.excused:
        gaps[np.all([(lo <= grid[name]) & (grid[name] <= hi) for name, (lo, hi) in part.items()], axis=0)] = 0
    return gaps.max() / np.abs(expected).max()


class Trial(NamedTuple):
    name: str
    tol: float
    degree: int | None
    converged: bool
    reported: float
    error: float


def trial(seed, kinds, digits=12):
    rng = np.random.default_rng(seed)
    drawn = kinds[rng.integers(len(kinds))](rng)
    tol, degree = 10 ** -rng.uniform(2, digits), int(rng.integers(8, 70)) if rng.random() < 0.3 else None
    degree = degree if kinds in (ON_A_LINE, ON_A_PLANE) else None  # the others test methods that a degree turns off
    tol = max(tol, drawn.least_tol)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", toc.TensorTocWarning)
        breaks = {}
        if degree and (drawn.name in ("materials", "sheet") or rng.random() < 0.3):
            axis = drawn.equation.axes[0]
            breaks = {axis: [place for place in drawn.rough[0] if axis.lo < place < axis.hi]}
            degree = degree // 3 + 4
        try:
            solution = toc.solve(drawn.equation, drawn.constraints, degree=degree, tol=tol, breaks=breaks or None)
        except toc.ConvergenceError:  # a given degree may be too low for Newton's method
            return Trial(drawn.name, tol, degree, False, np.inf, np.inf)
    report = solution.report
    return Trial(drawn.name, tol, degree, report.converged, report.error, true_error(solution, drawn, rng))


ON_A_LINE, ON_A_PLANE = [layers, layers, materials, root, spike], [rod, plate, sheet]
IN_TIME, IN_SPACE_AND_TIME = [oscillator, orbit], [front, pulse]
TWO_POINT = [free_modes, free_modes, turning_point, resonance]

if __name__ == "__main__":
    kinds = {"1": ON_A_LINE, "2": ON_A_PLANE, "3": IN_TIME, "4": IN_SPACE_AND_TIME, "5": TWO_POINT}[sys.argv[1]]
    trials = [trial(seed, kinds) for seed in range(int(sys.argv[2]), int(sys.argv[3]))]
    converged = [own for own in trials if own.converged]
    print(f"{len(trials)} problems, {len(converged)} converged")
    print("converged and past tol:", sum(own.error > own.tol for own in converged))
    print("not converged, with no degree:", sum(not (own.converged or own.degree) for own in trials))
    print("worst true over reported error:", max(own.error / own.reported for own in converged))

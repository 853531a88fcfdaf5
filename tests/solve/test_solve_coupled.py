"""`solve` with several unknowns, unknown numbers, and conditions that are solved on their face."""

import numpy as np
import pytest
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_bvp, solve_ivp
from solving import dirichlet, error, laplacian

import tensortoc as toc

x, y, z, t = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1), t=(0, 1))
k = toc.unknown(name="k")


def unknowns(names, *axes):
    return [toc.unknown(*axes, name=name) for name in names]


def solved(equations, constraints, fields, exact, tolerance=1e-12, **options):
    solutions = toc.solve(equations, constraints, unknowns=fields, **options)
    assert max(error(own, expected) for own, expected in zip(solutions, exact, strict=True)) < tolerance
    assert solutions[0].report.converged
    return solutions


def test_coupled_pair():
    (t,) = toc.axes(t=(0, 10))
    u, v = unknowns("uv", t)
    solved([u.d(t) == v, v.d(t) == -u], [u.at(t=0) == 1, v.at(t=0) == 0], [u, v], [cos(t), -sin(t)])
    solved([u.d(t) == v, v.d(t) == -u], dirichlet(u, cos(t)), [u, v], [cos(t), -sin(t)])


def test_circuit_and_orbit_in_si_units():
    (t,) = toc.axes(t=(0, 1e-6))
    u, v = unknowns("uv", t)
    rate = 1e-15**-0.5
    exact = [5 * cos(rate * t), -5e-12 * rate * sin(rate * t)]
    solved([1e-12 * u.d(t) == v, 1e-3 * v.d(t) == -u], [u.at(t=0) == 5, v.at(t=0) == 0], [u, v], exact)
    (t,) = toc.axes(t=(0, 5800))
    u, v = unknowns("uv", t)
    radius, mu = 7e6, 3.986e14
    exact = [radius * f(np.sqrt(mu / radius**3) * t) for f in (cos, sin)]
    start = [(f - c).d(t, n).at(t=0) == 0 for f, c in zip((u, v), exact, strict=True) for n in (0, 1)]
    solved([f.d(t, 2) == -mu * f / (u * u + v * v) ** 1.5 for f in (u, v)], start, [u, v], exact)


@pytest.mark.parametrize("degree", [6, None])
def test_constraints_between_unknowns_are_exact(degree):
    u, v = unknowns("uv", x, y)
    exact = [sin(x + 2 * y), exp(x * y)]
    a, b = u - exact[0], v - exact[1]
    constraints = [(a + b).at(x=0) == 0, (a - b).d(x).at(x=0) == 0, *dirichlet(a, 0)[1:], *dirichlet(b, 0)[1:]]
    ce = toc.ConstrainedExpression(constraints, unknowns=[u, v])
    solutions = toc.solve([laplacian(a) == b, laplacian(b) == -a], ce, degree=degree)
    assert max(ce.check(solutions)) < 1e-13
    assert (len(solutions[0].report.exact), solutions[0].report.approximate) == (8, {})
    assert error(solutions[1], exact[1]) < (1e-3 if degree else 1e-13)


def test_wave_in_first_order_form_is_solved_mode_by_mode():
    u, v = unknowns("uv", x, y, t)
    c = sin(pi * x) * sin(pi * y) * cos(pi * t)
    constraints = [*dirichlet(u, 0, x, y), (u - c).at(t=0) == 0, v.at(t=0) == 0]
    found = solved([u.d(t) == v, 2 * v.d(t) == laplacian(u, x, y)], constraints, [u, v], [c, c.d(t)], 1e-11)
    assert found[0].report.method == "Newton-Krylov"


def test_lorenz_is_followed_along_its_time_axis():
    def rates(_, state):
        a, b, c = state
        return [10 * (b - a), a * (28 - c) - b, a * b - 8 / 3 * c]

    (t,) = toc.axes(t=(0, 5))
    fields, lines = unknowns("abc", t), []
    equations = [f.d(t) == rate for f, rate in zip(fields, rates(t, fields), strict=True)]
    found = toc.solve(equations, [f.at(t=0) == 1 for f in fields], tol=1e-8, unknowns=fields, progress=lines.append)
    peer = solve_ivp(rates, (0, 5), [1, 1, 1], "DOP853", rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(toc.evaluate(found, peer.t), peer.y, atol=5e-7)
    assert any("slabs" in line for line in lines)


def test_kovasznay_flow():
    x, y = toc.axes(x=(-0.5, 1), y=(-0.5, 1.5))
    u, v, p = unknowns("uvp", x, y)
    rate = 20 - np.sqrt(400 + 4 * pi**2)
    wake = exp(rate * x)
    exact = [1 - wake * cos(2 * pi * y), rate / (2 * pi) * wake * sin(2 * pi * y), (1 - wake**2) / 2]
    momentum = [u * f.d(x) + v * f.d(y) + p.d(a) == laplacian(f) / 40 for f, a in ((u, x), (v, y))]
    constraints = [*dirichlet(u, exact[0]), *dirichlet(v, exact[1]), p.at(x=0, y=0) == 0]
    solved([*momentum, u.d(x) + v.d(y) == 0], constraints, [u, v, p], exact)


def test_stokes_flow_in_three_dimensions():
    *velocity, p = unknowns("uvwp", x, y, z)
    exact, pressure = [sin(y + z), cos(x * z), exp(x * y)], sin(x + y * z)
    parts = list(zip(velocity, exact, (x, y, z), strict=True))
    equations = [laplacian(f - c) == (p - pressure).d(a) for f, c, a in parts] + [sum(f.d(a) for f, _, a in parts) == 0]
    constraints = [own for f, c, _ in parts for own in dirichlet(f, c)] + [p.at(x=0, y=0, z=0) == 0]
    solved(equations, constraints, [*velocity, p], [*exact, pressure])


def test_an_unknown_that_is_zero():
    u, v, p = unknowns("uvp", x, y)
    equations = [p.d(x) == laplacian(u), p.d(y) == laplacian(v), u.d(x) + v.d(y) == 0]
    constraints = [*dirichlet(u, y * (1 - y)), *dirichlet(v, 0), p.at(x=0, y=0) == 0]
    solved(equations, constraints, [u, v, p], [y * (1 - y), 0, -2 * x])


def test_unknowns_over_different_axes():
    u, f = toc.unknown(x, t), toc.unknown(t, name="f")
    c = exp(-t) * sin(x) + sin(2 * t)
    constraints = [*dirichlet(u, c, x), (u - c).at(t=0) == 0, (u - c).integral(x) == 0]
    solved(u.d(t) == u.d(x, 2) + f, constraints, [u, f], [c, 2 * cos(2 * t)], 1e-11)
    c = exp(-t) * cos(x)
    constraints = [u.d(x).at(x=0) == 0, u.at(x=1) == f, u.at(t=0) == cos(x), f.at(t=0) == cos(1)]
    solved([u.d(t) == u.d(x, 2), f.d(t) == u.d(x).at(x=1) / np.tan(1)], constraints, [u, f], [c, c.at(x=1)])


def test_stefan_problem():
    x, t = toc.axes(x=(0, 1), t=(1, 2))
    u, front, c = toc.unknown(x, t), toc.unknown(t, name="s"), exp(t * (1 - x)) - 1
    speed = front * front.d(t)
    equations = [front**2 * u.d(t) - x * speed * u.d(x) == u.d(x, 2), speed == -u.d(x).at(x=1)]
    solved(equations, [*dirichlet(u, c, x), (u - c).at(t=1) == 0, front.at(t=1) == 1], [u, front], [c, t])


@pytest.mark.parametrize(("length", "duration", "diffusivity"), [(1, 1, 0.3), (0.1, 600, 1.2e-6)])
def test_diffusivity_from_one_measurement(length, duration, diffusivity):
    x, t = toc.axes(x=(0, length), t=(0, duration))
    u, c = toc.unknown(x, t), 300 + 50 * sin(pi * x / length) * exp(-diffusivity * (pi / length) ** 2 * t)
    constraints = [*dirichlet(u, 300, x), (u - c).at(t=0) == 0, (u - c).at(x=0.3 * length, t=duration / 2) == 0]
    _, found = solved(u.d(t) == k * u.d(x, 2), constraints, [u, k], [c, diffusivity])
    assert float(found) == pytest.approx(diffusivity, rel=1e-12)


def test_numbers_in_data_coefficients_and_integrals():
    u, c = toc.unknown(x, y), exp(x) * cos(y)
    constraints = [*dirichlet(u, c)[:3], u.at(y=1) == k * exp(x), (u - c).at(x=0.3, y=0.4) == 0]
    solved(laplacian(u) == 0, constraints, [u, k], [c, cos(1)])
    u = toc.unknown(x)
    solved(k * u.d(x, 2) == -1, [*dirichlet(u, 0), u.at(x=0.5) == 1e-3], [u, k], [4e-3 * x * (1 - x), 125], 1e-14)
    solved(u.d(x) == k + cos(x), dirichlet(u, sin(x)), [u, k], [sin(x), 0])
    constraints = [*dirichlet(u, 0), (u * u).integral(x) == 0.5]
    solved(u.d(x, 2) + k * u == 0, constraints, [u, k], [sin(2 * pi * x), 4 * pi**2], guess=[sin(6 * x), 35])


def test_a_number_alone():
    assert float(toc.solve(k * k == 2)) == pytest.approx(2**0.5, rel=1e-15)


def test_control_with_a_free_final_time():
    """The least T + integral of a^2 / 2 that moves a mass from rest to rest over a unit distance has T^4 = 18."""
    u, v, p, q = unknowns("uvpq", t)
    equations = [u.d(t) == k * v, v.d(t) == -k * q, p.d(t) == 0, q.d(t) == -k * p]
    constraints = [*dirichlet(u, t), *dirichlet(v, 0), (1 + p * v - q * q / 2).at(t=1) == 0]
    position, *_, duration = toc.solve(equations, constraints, unknowns=[u, v, p, q, k])
    assert float(duration) == pytest.approx(18**0.25, rel=1e-13)
    assert error(position, 3 * t**2 - 2 * t**3) < 1e-13


def test_radiating_fin_against_scipy():
    (x,) = toc.axes(x=(0, 0.1))
    u = toc.unknown(x)

    def flux(temperature):
        return 5.67e-8 * (temperature**4 - 300.0**4) / 200

    tip = (u.d(x) + flux(u)).at(x=0.1) == 0
    solution = toc.solve(u.d(x, 2) == 2000 * flux(u), [u.at(x=0) == 900, tip])
    mesh = np.linspace(0, 0.1, 2001)
    peer = solve_bvp(
        lambda _, s: [s[1], 2000 * flux(s[0])],
        lambda a, b: [a[0] - 900, b[1] + flux(b[0])],
        mesh,
        [900 + 0 * mesh, 0 * mesh],
        tol=1e-8,
        max_nodes=10**5,
    )
    assert peer.success
    np.testing.assert_allclose(solution(mesh), peer.sol(mesh)[0], rtol=1e-10)
    assert solution.report.exact == (repr(u.at(x=0) == 900),)
    assert solution.report.approximate[repr(tip)] < 1e-10


def test_conditions_on_faces_that_meet_keep_the_structure():
    u, c = toc.unknown(x, y, z), 2 + exp(x * z) * cos(3 * y)
    walls = [((u - c).d(x) + u**4 - c**4).at(x=1) == 0, ((u - c).d(y) + (1 + x) * (u - c)).at(y=1) == 0]
    constraints = [(u - c).at(x=0) == 0, (u - c).at(y=0) == 0, *dirichlet(u, c, z), *walls]
    (solution,) = solved(laplacian(u - c) == 0, constraints, [u], [c])
    assert solution.report.method == "Newton-Krylov"
    assert list(solution.report.approximate) == [repr(wall) for wall in walls]


def test_a_nonlinear_face_beside_an_integral_constraint():
    u, c = toc.unknown(x, y), sin(3 * x + 4 * y)
    wall = ((u - c).d(y) + u**3 - c**3).at(y=1) == 0
    constraints = [(u - c).at(x=0) == 0, (u - c).integral(x) == 0, (u - c).at(y=0) == 0, wall]
    solved(laplacian(u - c) == 0, constraints, [u], [c])


def test_report_gives_the_true_violation_of_a_face_condition():
    u, c = toc.unknown(x, y), sin(3 * x + 4 * y)
    wall = ((u - c).d(y) + (1 + x) * (u - c)).at(y=1) == 0
    solution = toc.solve(laplacian(u - c) == 0, [*dirichlet(u, c)[:3], wall], degree=8)
    gap = ((solution - c).d(y) + (1 + x) * (solution - c)).at(y=1)
    assert solution.report.approximate[repr(wall)] == pytest.approx(np.abs(gap(np.linspace(0, 1, 500))).max(), rel=0.3)

"""Equations with jumps, kinks and narrow features give the right answer, a warning or an error."""

import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.special import erf
from solving import dirichlet, error, laplacian, neumann, periodic

import tensortoc as toc
from tensortoc._solve.adapt import pieces

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
u, q, w, lam = toc.unknown(x), toc.unknown(x, name="q"), toc.unknown(x, y, name="w"), toc.unknown(name="lam")
layers = np.where(x < 0.4, 1.0, 10.0)


def resisting(cuts, conductivities):
    """The integral of 1 / a, for layers of these conductivities."""
    steps = np.diff(1 / np.array(conductivities))
    return x / conductivities[0] + sum(step * np.maximum(x - cut, 0) for cut, step in zip(cuts, steps, strict=True))


@pytest.mark.parametrize(
    ("a", "resistance"),
    [
        (layers, resisting([0.4], [1, 10])),
        (2 + np.sign(x - 0.4), resisting([0.4], [1, 3])),
        (1 + np.heaviside(x - 0.4, 0.5), resisting([0.4], [1, 2])),
        (1 + np.floor(x + 0.6), resisting([0.4], [1, 2])),
        (1 + (x + 0.6) % 1, np.log((1.6 + np.minimum(x, 0.4)) * (0.6 + np.maximum(x, 0.4)) / 1.6)),
        (np.where(abs(x - 0.5) < 2.0**-20, 1e-6, 1.0), resisting(0.5 + 2.0**-20 * np.array([-1, 1]), [1, 1e-6, 1])),
    ],
)
def test_the_flux_is_continuous_where_a_coefficient_jumps(a, resistance):
    solution = toc.solve((a * u.d(x)).d(x) == 0, dirichlet(u, x))
    assert error(solution, resistance / resistance(1.0)) < 1e-9
    assert solution.report.exact == tuple(map(repr, dirichlet(u, x)))


def test_also_where_it_holds_the_unknown_or_an_unknown_number():
    solution, resistance = (
        toc.solve((layers * (1 + u**2) * u.d(x)).d(x) == 0, dirichlet(u, x)),
        resisting([0.4], [1, 10]),
    )
    assert error(solution + solution**3 / 3, 4 / 3 * resistance / resistance(1.0)) < 1e-13
    constraints = [*dirichlet(u, x), u.at(x=0.4) == 0.8]
    _, contrast = toc.solve((np.where(x < 0.4, 1, lam) * u.d(x)).d(x) == 0, constraints, unknowns=[u, lam])
    assert float(contrast) == pytest.approx(6, rel=1e-12)


def test_a_radiating_wall_of_two_layers():
    solution = toc.solve((layers * u.d(x)).d(x) == 0, [u.at(x=0) == 1, (10 * u.d(x) + u**4).at(x=1) == 0])
    assert solution(1.0) == pytest.approx(brentq(lambda s: (s - 1) / 0.46 + s**4, 0, 1, xtol=1e-15), rel=1e-13)


def test_a_stepped_beam_under_a_point_load():
    stiffness, clamped = np.where(x < 0.5, 1, 4), [u.at(x=0) == 0, u.d(x).at(x=0) == 0]
    free = [u.d(x, 2).at(x=1) == 0, u.d(x, 3).at(x=1) == 0]
    solution = toc.solve((stiffness * u.d(x, 2)).d(x, 2) == np.heaviside(x - 0.8, 0).d(x), clamped + free)
    assert solution(0.8) == pytest.approx((0.8**3 - 0.3**3) / 3 + 0.3**3 / 12, rel=1e-13)  # the unit-load theorem


def test_a_jump_along_a_curve_under_a_derivative_is_refused():
    a = np.where((x - 0.37) ** 2 + (y - 0.41) ** 2 < 1e-6, 10.0, 1.0)
    with pytest.raises(toc.TensorTocError, match=r"jumps at.*along a curve"):
        toc.solve((a * w.d(x)).d(x) + (a * w.d(y)).d(y) == 0, dirichlet(w, x))


table = toc.sampled([0.0, 1.0, 1.0], (x, [0, 0.4, 1]), degree=1)
ramp = np.maximum(x - 0.4, 0)


@pytest.mark.parametrize(
    ("equation", "exact"),
    [
        (u.d(x, 2) == np.heaviside(x - 0.4, 0).d(x), ramp + 0.4 * x),
        (u.d(x, 2) == 3 * x * abs(x - 0.4).d(x).d(x), 2.4 * ramp - 0.44 * x),
        (u.d(x, 2) == table.d(x, 2), table),
        ((u * (1 + abs(x - 0.4))).d(x, 2) == 0, 1.6 * x / (1 + abs(x - 0.4))),
        ((u - np.maximum(x, 0.4)).d(x, 2) == 0, ramp + 0.4 * x),
    ],
)
def test_an_impulse_is_a_point_source(equation, exact):
    assert error(toc.solve(equation, dirichlet(u, x)), exact) < 1e-14


def test_at_a_given_degree_an_impulse_needs_its_break():
    equation = u.d(x, 2) == np.heaviside(x - 0.4, 0).d(x)
    with pytest.raises(toc.TensorTocError, match=r"jumps at x=0\.4,.*breaks="):
        toc.solve(equation, dirichlet(u, x), degree=8)
    solution = toc.solve(equation, dirichlet(u, x), degree=8, breaks={x: [0.4]})
    assert (solution.report.pieces, solution.report.degree) == (((0, 0.4, 1),), (8,))
    assert error(solution, ramp + 0.4 * x) < 1e-14


def test_an_impulse_times_a_jump_is_refused():
    with pytest.raises(toc.TensorTocError, match="no meaning"):
        toc.solve(u.d(x, 2) == layers * np.heaviside(x - 0.4, 0).d(x), dirichlet(u, x))


@pytest.mark.parametrize(("breaks", "cause"), [({x: [1.5]}, "1.5"), ({y: [0.5]}, "y"), ({x: [np.nan]}, "finite")])
def test_bad_breaks_are_named(breaks, cause):
    with pytest.raises(toc.TensorTocError, match=cause):
        toc.solve(u.d(x, 2) == 1, dirichlet(u, x), breaks=breaks)


def test_a_solution_in_pieces_is_saved_whole(tmp_path):
    solution = toc.solve((layers * u.d(x)).d(x) == np.sqrt(x), dirichlet(u, x))
    toc.save(tmp_path / "wall.npz", solution)
    places = np.linspace(0, 1, 101) ** 4
    np.testing.assert_array_equal(toc.load(tmp_path / "wall.npz")(places), solution(places))


def test_an_impulse_is_refused_in_a_constraint_and_where_the_unknown_places_it():
    with pytest.raises(toc.TensorTocError, match=r"jumps at x=0\.4,"):
        toc.solve(laplacian(w) == 0, [*dirichlet(w, 0)[:3], w.d(y).at(y=1) == layers.d(x)])
    with pytest.raises(toc.TensorTocError, match=r"jumps at x=0\.4,"):
        toc.solve((np.where(u < 0.4, 1, 10) * u.d(x)).d(x) == 0, dirichlet(u, x))
    assert error(toc.solve((np.where(u < 2, 1, 10) * u.d(x)).d(x) == 0, dirichlet(u, x)), x) < 1e-14


@pytest.mark.parametrize("c", [abs(x - 0.4), np.where(x < 0.4, x, 0.4 + 3 * (x - 0.4) ** 2), table])
def test_the_derivative_of_a_kink_is_accepted(c):
    assert error(toc.solve(u.d(x) == c.d(x), [(u - c).at(x=0) == 0], tol=2e-2), c) < 2e-2


def layered(name, place, contrast):
    """Equations, constraints and the exact u, for a coefficient that jumps from 1 to `contrast`."""
    a, ramp = np.where(x < place, 1.0, contrast), np.maximum(x - place, 0)
    resistance, bent = x + (1 / contrast - 1) * ramp, (x * x + (1 / contrast - 1) * ramp**2) / 2
    return {
        "flux": ([u.d(x) == q / a, q.d(x) == 0], dirichlet(u, x), resistance / resistance(1.0)),
        "decay": ([u.d(x) == -u / a], [u.at(x=0) == 1], np.exp(-resistance)),
        "nonlinear": ([a * u.d(x) == -u * u], [u.at(x=0) == 1], 1 / (1 + resistance)),
        "outside the derivative": ([a * u.d(x, 2) == 1], dirichlet(u, 0), bent - bent(1.0) * x),
    }[name]


@pytest.mark.parametrize(("place", "contrast"), [(0.4, 10), (0.53, 3), (0.71, 0.3), (0.87, 2)])
@pytest.mark.parametrize("name", ["flux", "decay", "nonlinear", "outside the derivative"])
def test_tolerance_holds_wherever_a_coefficient_jumps(name, place, contrast):
    equations, constraints, exact = layered(name, place, contrast)
    solution = toc.solve(equations, constraints, tol=3e-2, unknowns=[u, q][: len(equations)])[0]
    assert error(solution, exact) < solution.report.error < 3e-2


def test_a_jump_in_a_source_costs_only_what_the_solution_lacks_in_smoothness():
    bent = np.maximum(x - 0.37, 0) ** 2 / 2
    assert error(toc.solve(u.d(x, 2) == (x > 0.37), dirichlet(u, 0), degree=200), bent - bent(1.0) * x) < 3e-5
    rise = np.cosh(np.pi * np.maximum(x - 0.37, 0)) - 1
    exact = np.sin(np.pi * y) * (rise - rise(1.0) * np.sinh(np.pi * x) / np.sinh(np.pi)) / np.pi**2
    solution = toc.solve(laplacian(w) == (x > 0.37) * np.sin(np.pi * y), dirichlet(w, 0), tol=1e-3)
    assert error(solution, exact) < solution.report.error < 1e-3
    assert (solution.report.method, solution.report.degree[0] < 200) == ("diagonalisation", True)


@pytest.mark.parametrize(
    ("kernel", "mass", "moment"),
    [
        (abs(x - 0.3), 0.29, 0.087 + 0.316 / 3),
        (x < 0.3, 0.3, 0.045),
        (np.exp(-1e8 * (x - 0.3) ** 2), 1e-4 * np.sqrt(np.pi), 3e-5 * np.sqrt(np.pi)),
    ],
)
def test_an_integral_sees_the_pieces_of_its_kernel(kernel, mass, moment):
    solution = toc.solve(u.d(x) == (kernel * u).integral(x), [u.at(x=0) == 1])
    assert error(solution, 1 + x * mass / (1 - moment)) < 1e-14


@pytest.mark.parametrize(
    "a",
    [1 + abs(x - 0.4), np.where(x < 0.4, 1, 0.6 + x), np.maximum(x, 0.5), 1 + np.sqrt(abs(x - 0.4)), 1 + np.sign(x)],
)
def test_continuous_piecewise_coefficients_are_accepted(a):
    assert error(toc.solve((a * u.d(x)).d(x) == a.d(x), dirichlet(u, x)), x) < 1e-12


def test_a_jump_across_the_derivative_is_accepted():
    assert error(toc.solve(w.d(x, 2) + layers * w.d(y, 2) == 0, dirichlet(w, x * y)), x * y) < 1e-12


distance = (x - 0.37) ** 2 + (y - 0.41) ** 2 + (z - 0.6) ** 2


@pytest.mark.parametrize(
    "source",
    [
        np.where(distance < 0.02**2, 1e4, 0),
        np.where(distance < 1e-8, 1e-20, 0),
        np.maximum(1e4 - 1e9 * distance, 0),
        (x > 0.37) * (x < 0.371) * (y > 0.41) * (y < 0.411) * (abs(z - 0.6) < 0.001),
        np.exp(-distance / 0.004**2),
    ],
)
def test_a_source_between_the_points_is_not_taken_for_zero(source):
    f = toc.unknown(x, y, z)
    with pytest.warns(toc.TensorTocWarning, match="between the points"):
        solution = toc.solve(laplacian(f) == -source, dirichlet(f, 0), degree=12)
    assert not solution.report.converged


@pytest.mark.parametrize(
    "c", [np.clip(1e6 * (x - 0.37), -1, 1), np.tanh(3e5 * (x - 0.37)), np.arctan(1e9 * (x - 0.37)), erf(1e6 * x - 3e5)]
)
def test_refinement_does_not_stop_short_of_a_steep_front(c):
    solution = toc.solve(u.d(x) == 1 + c.d(x) / 100, [u.at(x=0) == 0], tol=1e-6)
    assert error(solution, x + (c - c(0.0)) / 100) < solution.report.error < 1e-6


def test_nor_of_a_low_bump_that_the_points_only_touch():
    c = np.sin(np.pi * x) * np.sin(np.pi * y) + np.exp(-3e3 * ((x - 0.37) ** 2 + (y - 0.41) ** 2)) / 100
    assert error(toc.solve(laplacian(w - c) == 0, dirichlet(w, 0), tol=3e-3), c) < 3e-3


def test_narrow_data_between_the_points_are_not_overlooked():
    top = w.at(y=1) == x + np.where(abs(x - 0.37) < 1e-4, 1, 0)
    with pytest.warns(toc.TensorTocWarning, match="between the points"):
        toc.solve(laplacian(w) == 0, [*dirichlet(w, x)[:3], top], degree=20)


def test_a_piecewise_equation_with_a_smooth_solution_converges():
    c, a = np.sin(3 * x), np.where(x < 0.4, 1.0, 10.0)
    solution = toc.solve(u.d(x, 2) - a * u == -(9 + a) * c, dirichlet(u, c))
    assert solution.report.converged
    assert error(solution, c) < 1e-13


def test_a_narrow_source():
    solution = toc.solve(u.d(x, 2) == np.where(abs(x - 0.37) < 0.006, 1, 0), dirichlet(u, 0))
    bent = (np.maximum(x - 0.364, 0) ** 2 - np.maximum(x - 0.376, 0) ** 2) / 2
    assert error(solution, bent - bent(1.0) * x) < 1e-13


def test_a_jump_in_initial_data_is_excused_only_beside_it():
    start = np.where(abs(x - 0.5) < 0.25, 1.0, 0.0)
    heat = toc.solve(w.d(y) == 0.1 * w.d(x, 2), [*dirichlet(w, 0, x), w.at(y=0) == start], tol=1e-4)
    n, places = np.pi * np.arange(1, 20, 2), np.linspace(0, 1, 401)
    weights = 4 / n * np.sin(n / 4) * np.sin(n / 2) * np.exp(-0.1 * n**2)
    np.testing.assert_allclose(heat(places, 1.0), np.sin(np.outer(places, n)) @ weights, atol=1e-4)
    np.testing.assert_allclose(heat(places, 0.0), start(places), atol=1e-14)
    for part, place in zip(heat.report.excused, (0.25, 0.75), strict=True):
        assert place - 5e-5 <= part["x"][0] < place < part["x"][1] <= place + 5e-5
        assert part["y"][1] <= 1e-4


def test_what_is_out_of_reach_warns_with_its_cause_and_place(monkeypatch):
    monkeypatch.setattr(pieces, "_MOST_UNKNOWNS", 30_000)
    with pytest.warns(toc.TensorTocWarning, match=r"near x=0\.\d+, y=0\.\d+.*along a curve"):
        solution = toc.solve(laplacian(w) == ((x - 0.5) ** 2 + (y - 0.5) ** 2 < 0.09), dirichlet(w, 0))
    assert not solution.report.converged


def test_a_kink_in_initial_data_smooths_out():
    constraints = [*dirichlet(w, 0, x), w.at(y=0) == 0.5 - abs(x - 0.5)]
    heat = toc.solve(w.d(y) == 0.1 * w.d(x, 2), constraints, degree={"x": 60, "y": 40})
    n = np.pi * np.arange(1, 20, 2)
    assert heat(0.5, 0.5) == pytest.approx(np.sum(4 / n**2 * np.exp(-0.05 * n**2)), abs=5e-4)
    assert max(toc.ConstrainedExpression(constraints).check(heat)) < 1e-14


def test_a_jump_in_a_black_box_or_beside_a_pole_keeps_the_tolerance():
    ramp, box = np.maximum(x - 0.81, 0) ** 2 / 2, toc.external(lambda s: 1.0 * (s > 0.81), x)
    assert error(toc.solve(u.d(x, 2) == box, dirichlet(u, 0), tol=3e-2), ramp - ramp(1.0) * x) < 3e-2
    ball = toc.solve(u.d(x, 2) + 2 * u.d(x) / x + (x < 0.5) == 0, [u.at(x=1) == 0], tol=1e-3)
    assert error(ball, np.where(x < 0.5, 1 / 12 - x * x / 6, (1 / x - 1) / 24)) < 1e-3


NODES = np.linspace(0, 1, 2001)
SPIKE = np.where(np.arange(len(NODES)) == 741, 2000.0, 0)  # its area is 1


def test_one_node_of_a_long_table_is_not_overlooked():
    spike, place, width = toc.sampled(SPIKE, (x, NODES), degree=1), NODES[741], NODES[1]
    mean = np.sin(np.pi * place) * np.sinc(width / 2) ** 2
    heat = toc.solve(w.d(y) == w.d(x, 2), [*dirichlet(w, 0, x), w.at(y=0) == spike], tol=1e-5)
    assert heat(0.5, 0.3) == pytest.approx(2 * mean * np.exp(-0.3 * np.pi**2), abs=1e-3)
    fixed = laplacian(w) == -spike * np.sin(np.pi * y), dirichlet(w, 0)
    wide = np.sinh(np.pi * place) * np.sinh(np.pi / 2) / np.sinh(np.pi) / np.pi
    assert toc.solve(*fixed, tol=1e-6)(0.5, 0.5) == pytest.approx(wide, rel=2e-6)
    with pytest.warns(toc.TensorTocWarning):
        assert not toc.solve(*fixed, degree=12, tol=1e-3).report.converged


def test_nor_one_of_a_table_with_two_axes():
    values = np.zeros((301, 301))
    values[112, 173] = 300.0**2
    source = toc.sampled(values, (x, np.linspace(0, 1, 301)), (y, np.linspace(0, 1, 301)), degree=1)
    solution = toc.solve(laplacian(w) == -source, dirichlet(w, 0), tol=1e-4)
    k = np.pi * np.arange(1, 60)
    modes = 2 * np.sin(k * 173 / 300) * np.sin(k / 2) * np.sinh(k * 112 / 300) * np.sinh(k * 0.2) / (k * np.sinh(k))
    assert solution(0.8, 0.5) == pytest.approx(modes.sum(), abs=1e-4)


def test_a_table_may_have_more_nodes_than_refinement_would_add():
    nodes = np.linspace(0, 1, 25_000)
    values = np.random.default_rng(0).normal(size=len(nodes))
    solution = toc.solve(u.d(x) == toc.sampled(values, (x, nodes), degree=1), [u.at(x=0) == 0], tol=1e-4)
    assert solution(1.0) == pytest.approx(np.trapezoid(values, nodes), rel=1e-9)


def test_too_many_breaks_are_refused():
    breaks = np.linspace(0, 1, 1000)
    with pytest.raises(toc.LimitError, match="999 x 999 pieces"):
        toc.solve(laplacian(w) == 1, dirichlet(w, 0), breaks={x: breaks, y: breaks})


@pytest.mark.parametrize("degree", [2, 3, 4])
def test_the_lowest_degrees_work_on_pieces(degree):
    solution = toc.solve(u.d(x, 2) == 2, dirichlet(u, x), degree=degree, breaks={x: [0.4]})
    assert error(solution, x * x) < 1e-14


def test_a_disc_with_a_peak_on_its_rim():
    r, a = toc.axes(r=(0, 1), a=(0, 2 * np.pi))
    v = toc.unknown(r, a)
    equation = v.d(r, 2) + v.d(r) / r + v.d(a, 2) / r**2 == 0
    constraints = [v.at(r=1) == np.exp(-50 * (a - np.pi) ** 2), *periodic(v, a, 2)]
    for degree, bound in ((None, 1e-10), ((40, 200), 1e-6)):
        assert toc.solve(equation, constraints, degree)(0, 1) == pytest.approx(1 / np.sqrt(200 * np.pi), abs=bound)


@pytest.mark.parametrize("breaks", [None, {x: [0.3]}, {x: [0.3, 0.6]}])
def test_a_wave_goes_round_a_ring_in_pieces(breaks):
    rate, lost = np.where(y < 0.5, 1, 2), y + np.maximum(y - 0.5, 0)
    exact = np.sin(2 * np.pi * (x - y)) * np.exp(-lost)
    constraints = [*periodic(w, x, 1), (w - exact).at(y=0) == 0]
    assert error(toc.solve(w.d(y) + w.d(x) == -rate * w, constraints, breaks=breaks), exact) < 1e-10


def test_heat_with_a_given_total_or_in_flux_form_in_pieces():
    exact, flux = 1 + np.cos(np.pi * x) * np.exp(-(np.pi**2) * y / 10), toc.unknown(x, y, name="flux")
    start, options = (w - exact).at(y=0) == 0, {"breaks": {x: [0.3]}, "tol": 1e-8}
    solution = toc.solve(w.d(y) == w.d(x, 2) / 10, [w.d(x).at(x=0) == 0, w.integral(x) == 1, start], **options)
    assert error(solution, exact) < 1e-8
    system = [w.d(y) == -flux.d(x), flux == -w.d(x) / 10]
    assert error(toc.solve(system, [*dirichlet(flux, 0, x), start], unknowns=[w, flux], **options)[0], exact) < 1e-8


def test_a_jump_on_a_periodic_seam_is_excused_like_any_other():
    constraints = [*periodic(w, x, 2), w.at(y=0) == x]
    solution = toc.solve(w.d(y) == w.d(x, 2) / 10, constraints, on_conflict="blend", tol=1e-5)
    k = 2 * np.pi * np.arange(1, 30)
    assert solution(0.2, 0.1) == pytest.approx(0.5 - (2 * np.sin(0.2 * k) / k * np.exp(-k * k / 100)).sum(), abs=1e-5)
    assert [round(own["x"][0]) for own in solution.report.excused] == [0, 1]


def test_an_insulated_wall_of_two_layers_has_no_single_solution():
    with pytest.raises(toc.ConstraintError, match="no solution, or it is not unique"):
        toc.solve((layers * u.d(x)).d(x) == 1, neumann(u, 0))

"""Unknown numbers and missing conditions from observations."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy import cos, exp, pi, sin
from scipy.integrate import solve_ivp
from scipy.optimize import curve_fit
from solving import dirichlet, error, laplacian, neumann

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, w = toc.unknown(x), toc.unknown(x, y, name="w")
k, m = toc.unknown(name="k"), toc.unknown(name="m")
FIN = u.d(x, 2) == k**2 * u, [u.at(x=0) == m, u.d(x).at(x=1) == 0]


def fin(places, rate, base):
    return base * np.cosh(rate * (1 - places)) / np.cosh(rate)


def noisy_fin():
    rng = np.random.default_rng(0)
    places, sigma = rng.random(60), rng.uniform(0.01, 0.05, 60)
    return places, fin(places, 3, 2) + sigma * rng.standard_normal(60), sigma


@pytest.mark.parametrize("weighted", [False, True])
def test_numbers_and_standard_errors_match_curve_fit(weighted):
    places, values, sigma = noisy_fin()
    best, covariance = curve_fit(fin, places, values, [1, 1], sigma if weighted else None, xtol=1e-14, ftol=1e-14)
    weights = sigma**-2 if weighted else None
    found, *numbers = toc.solve(FIN[0], [*FIN[1], toc.observed(u, places, values, weights)], unknowns=[u, k, m])
    assert list(map(float, numbers)) == pytest.approx(best, rel=1e-7)
    assert list(found.report.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)
    assert found.report.misfit == pytest.approx(np.average((fin(places, *best) - values) ** 2, weights=weights) ** 0.5)
    assert error(found, fin(x, *map(float, numbers))) < 1e-13
    toc.save(file := io.BytesIO(), found)
    assert toc.load(io.BytesIO(file.getvalue())).report.standard_errors["k"] == found.report.standard_errors["k"]


def test_an_exact_condition_holds_beside_the_observations():
    places, values, _ = noisy_fin()
    (best,), covariance = curve_fit(lambda s, rate: fin(s, rate, 0.2 * np.cosh(rate)), places, values, [2])
    _, rate, base = toc.solve(FIN[0], [*FIN[1], u.at(x=1) == 0.2, toc.observed(u, places, values)], unknowns=[u, k, m])
    assert (float(rate), float(base)) == pytest.approx((best, 0.2 * np.cosh(best)), rel=1e-6)
    spread = covariance[0, 0] ** 0.5
    assert rate.report.standard_errors == pytest.approx({"k": spread, "m": 0.2 * np.sinh(best) * spread}, rel=1e-3)


def test_any_expression_may_be_observed_and_a_problem_may_hold_observations():
    places, gain = np.linspace(0, 1, 9), toc.unknown(name="gain")
    flux = toc.observed(gain * u.d(x), places, -0.5 * 6 * np.sinh(3 * (1 - places)) / np.cosh(3))
    total = toc.observed(u.integral(x), None, 2 * np.tanh(3) / 3)
    problem = toc.Problem(FIN[0], [*FIN[1], flux, total], [m], unknowns=[u, k, gain])
    assert [float(own) for own in problem.solve(m=2)[1:]] == pytest.approx([3, 0.5], rel=1e-10)
    with pytest.raises(toc.TensorTocError, match="no sensitivities"):
        problem.sensitivity(m=2)


def test_labels_and_masks_are_read_as_for_fit():
    places, values, _ = noisy_fin()
    plain = toc.observed(u, places[1:], values[1:])
    masked = toc.observed(u, places, np.ma.masked_invalid(np.append(np.nan, values[1:])))
    labelled = toc.observed(u, pd.Series(places)[1:], pd.Series(values)[1:][::-1])
    rates = [float(toc.solve(FIN[0], [*FIN[1], own], unknowns=[u, k, m])[1]) for own in (plain, masked, labelled)]
    assert rates == pytest.approx([rates[0]] * 3, rel=1e-9)


def test_observations_stand_in_for_both_conditions_of_an_ordinary_equation():
    rng = np.random.default_rng(1)
    places = rng.random(40)
    basis = np.column_stack([cos(pi * places), sin(pi * places)])  # values at both ends would not fix these
    values = basis @ [1, 2] + 0.01 * rng.standard_normal(40)
    found, (a, b) = (
        toc.solve(u.d(x, 2) + pi**2 * u == 0, toc.observed(u, places, values)),
        np.linalg.lstsq(basis, values)[0],
    )
    assert error(found, a * cos(pi * x) + b * sin(pi * x)) < 1e-9
    assert found.report.standard_errors == {}


def test_they_stand_in_for_a_mean_and_for_a_whole_face():
    points, exact = np.random.default_rng(2).random((300, 2)), exp(x) * sin(y) + 3
    seen = toc.observed(w, points, exact(points))
    assert error(toc.solve(laplacian(w) == 0, [*neumann(w, exact), seen]), exact) < 1e-9
    assert error(toc.solve(laplacian(w) == 0, [*dirichlet(w, exact)[:3], seen], tol=1e-6), exact) < 1e-5


def test_lorenzs_coefficients_and_start_come_from_noisy_data():
    def rates(_, s, sigma=10, rho=28, beta=8 / 3):
        return [sigma * (s[1] - s[0]), s[0] * (rho - s[2]) - s[1], s[0] * s[1] - beta * s[2]]

    (t,), times = toc.axes(t=(0, 3)), np.linspace(0, 3, 150)
    data = solve_ivp(rates, (0, 3), [-8, 7, 27], "DOP853", times, rtol=1e-11).y
    data += 0.3 * np.random.default_rng(3).standard_normal(data.shape)
    fields, numbers = (
        [toc.unknown(t, name=name) for name in "abc"],
        [toc.unknown(name=name) for name in ("sigma", "rho", "beta")],
    )
    equations = [f.d(t) == rate for f, rate in zip(fields, rates(t, fields, *numbers), strict=True)]
    seen = [toc.observed(f, times, own) for f, own in zip(fields, data, strict=True)]
    found = toc.solve(equations, seen, unknowns=fields + numbers)
    errors = np.array(list(found[0].report.standard_errors.values()))
    assert (np.abs(np.array(list(map(float, found[3:]))) - [10, 28, 8 / 3]) < 3 * errors).all()
    assert errors.max() < 0.1
    assert found[0].report.misfit == pytest.approx(0.3, rel=0.1)


def test_two_diffusivities_of_a_plate():
    a, b, t = toc.axes(a=(0, 1), b=(0, 1), t=(0, 1))
    heat, rng = toc.unknown(a, b, t), np.random.default_rng(4)

    def model(p, across, along):
        first = sin(pi * p[0]) * sin(2 * pi * p[1]) * exp(-(pi**2) * (across + 4 * along) * p[2])
        return first + sin(2 * pi * p[0]) * sin(pi * p[1]) * exp(-(pi**2) * (4 * across + along) * p[2])

    points = rng.random((400, 3))
    values = model(points.T, 0.02, 0.07) + 0.01 * rng.standard_normal(400)
    constraints = [
        *dirichlet(heat, 0, a, b),
        heat.at(t=0) == model((a, b, 0), 0, 0),
        toc.observed(heat, points, values),
    ]
    _, *numbers = toc.solve(heat.d(t) == k * heat.d(a, 2) + m * heat.d(b, 2), constraints, unknowns=[heat, k, m])
    best, covariance = curve_fit(model, points.T, values, [0.05, 0.05])
    assert list(map(float, numbers)) == pytest.approx(best, rel=1e-5)
    assert list(numbers[0].report.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-3)


def test_a_conductivity_and_the_place_of_its_joint():
    places = np.linspace(0.013, 0.99, 30)
    seen = toc.observed(u, places, np.minimum(places, 0.4) + np.maximum(places - 0.4, 0) / 5)
    constraints = [u.at(x=0) == 0, u.d(x).at(x=0) == 1, seen]
    _, *numbers = toc.solve(
        (np.where(x < m, 1, k) * u.d(x)).d(x) == 0, constraints, unknowns=[u, k, m], guess=[None, 2, 0.5]
    )
    assert list(map(float, numbers)) == pytest.approx([5, 0.4], rel=1e-8)


def test_numbers_that_the_data_cannot_tell_apart_are_named():
    places, start = np.linspace(0, 1, 20), toc.unknown(name="start")
    constraints = [u.at(x=0) == start, toc.observed(u, places, 3 * exp(-2 * places))]
    with pytest.raises(toc.ConstraintError, match="do not determine k, m:") as caught:
        toc.solve(u.d(x) == -k * m * u, constraints, unknowns=[u, k, m, start])
    assert float(caught.value.best[3]) == pytest.approx(3)
    with pytest.raises(toc.ConstraintError, match="do not determine k:"):
        toc.solve(
            u.d(x, 2) == k * sin(2 * pi * x), [*dirichlet(u, 0), toc.observed(u, [0.5, 1], [0, 0])], unknowns=[u, k]
        )


@pytest.mark.parametrize(
    ("kind", "words", "arguments"),
    [
        (toc.TensorTocError, r"x=1\.5 lies outside", (u, [0.5, 1.5], [1, 2])),
        (toc.TensorTocError, "must be finite", (u, [0.5, 0.6], [1, np.nan])),
        (toc.TensorTocError, "one for each", (u, [0.5, 0.6], [1, 2, 3])),
        (toc.TensorTocError, "zero weight", (u, [0.5], [1], [0])),
        (toc.TensorTocError, "no unknown", (x, [0.5], [1])),
        (TypeError, "an expression", (u == 1, [0.5], [1])),
    ],
)
def test_bad_observations_name_the_cause(kind, words, arguments):
    with pytest.raises(kind, match=words):
        toc.observed(*arguments)


def test_the_place_of_a_jump_is_found_from_an_observation():
    (s,) = toc.axes(s=(0, 1))
    w, place = toc.unknown(s), toc.unknown(name="place")
    equation, ends = w.d(s, 2) == -np.where(s < place, 1, 0), [w.at(s=0) == 0, w.at(s=1) == 0]
    options = {"unknowns": [w, place], "guess": [None, 0.44]}
    with pytest.raises(toc.ConstraintError, match=r"moves the jump.*toc\.observed"):
        toc.solve(equation, [*ends, w.at(s=0.5) == 0.05], **options)
    _, found = toc.solve(equation, [*ends, toc.observed(w, [0.5], [0.05])], **options)
    assert float(found) == pytest.approx(0.2**0.5, rel=1e-7)

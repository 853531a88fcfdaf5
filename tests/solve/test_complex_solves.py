"""Complex equations and eigenproblems, against closed forms."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u, lam, XS = toc.unknown(x, dtype=complex), toc.unknown(name="lam"), np.linspace(0, 1, 101)
ENDS = [u.at(x=0) == 0, u.at(x=1) == 0]


@pytest.mark.parametrize("k", [3, 4.5 * np.pi, 10 * np.pi, 200, 5 + 2j])
def test_helmholtz_with_a_radiation_condition(k):
    f = toc.solve(u.d(x, 2) + k * k * u == 0, [u.at(x=0) == 1, (u.d(x) - 1j * k * u).at(x=1) == 0])
    assert_allclose(f(XS), np.exp(1j * k * XS), atol=1e-11)
    assert isinstance(f, toc.Solution)
    assert pickle.loads(pickle.dumps(f)).report.converged


def test_a_point_source_radiates_through_two_materials():
    k, kept = np.where(x < 0.6, 20, 30), 2 * 20 / (20 + 30)
    ends = [(u.d(x) + 20j * u).at(x=0) == 0, (u.d(x) - 30j * u).at(x=1) == 0]
    f = toc.solve(u.d(x, 2) + k * k * u == 40j * np.heaviside(x - 0.3, 0).d(x), ends)
    near = np.exp(20j * abs(XS - 0.3)) + (kept - 1) * np.exp(20j * (0.9 - XS))
    assert_allclose(f(XS), np.where(XS < 0.6, near, kept * np.exp(6j + 30j * (XS - 0.6))), atol=1e-11)


def test_a_waveguide():
    v, beta = toc.unknown(x, y, dtype=complex), np.sqrt(144 - np.pi**2)
    walls = [v.at(x=0) == np.sin(np.pi * y), (v.d(x) - 1j * beta * v).at(x=1) == 0, v.at(y=0) == 0, v.at(y=1) == 0]
    f = toc.solve(v.d(x, 2) + v.d(y, 2) + 144 * v == 0, walls)
    assert_allclose(f.grid(XS, XS), np.outer(np.exp(1j * beta * XS), np.sin(np.pi * XS)), atol=1e-11)


@pytest.mark.parametrize("ends", ["walls", "periodic"])
def test_a_wave_packet_and_a_soliton(ends):
    s, t = toc.axes(s=(-30, 30), t=(0, 2))
    psi = toc.unknown(s, t, dtype=complex)
    sides = (
        [own.at(s=-30) == own.at(s=30) for own in (psi, psi.d(s))]
        if ends == "periodic"
        else [psi.at(s=own) == 0 for own in (-30, 30)]
    )
    ss, ts = np.meshgrid(np.linspace(-30, 30, 301), np.linspace(0, 2, 7))
    f = toc.solve(1j * psi.d(t) == -psi.d(s, 2) / 2, [psi.at(t=0) == np.exp(2j * s - s * s / 2), *sides])
    assert_allclose(f(ss, ts), np.exp((2j * (ss - ts) - ss**2 / 2) / (1 + 1j * ts)) / np.sqrt(1 + 1j * ts), atol=1e-10)
    cubic = 1j * psi.d(t) + psi.d(s, 2) / 2 + abs(psi) ** 2 * psi == 0
    f = toc.solve(cubic, [psi.at(t=0) == 1 / np.cosh(s), *sides], tol=1e-8)
    assert_allclose(f(ss, ts), np.exp(0.5j * ts) / np.cosh(ss), atol=1e-8)


@pytest.mark.parametrize("phase", [1, 1j, 1 + 1e-13j, 1e-9 + 1j])
@pytest.mark.parametrize("kind", ["smooth", "layer", "kink", "initial", "plate", "heat"])
def test_a_part_that_is_zero_or_tiny_converges_with_the_other(phase, kind):
    c, v = 1 + 2j, toc.unknown(x, y, dtype=complex)
    if kind in ("plate", "heat"):
        exact = phase * np.sin(3 * x) * np.exp(3 * y if kind == "plate" else -9 * y)
        faces = [{"x": 0}, {"x": 1}, {"y": 0}] + [{"y": 1}] * (kind == "plate")
        equation = c * v.d(x, 2) == c * (-v.d(y, 2) if kind == "plate" else v.d(y))
        f = toc.solve(equation, [v.at(**own) == exact.at(**own) for own in faces], breaks={x: [0.3]})
    elif kind == "initial":
        f, exact = toc.solve(c * u.d(x) == -c * 50 * u * u / phase, [u.at(x=0) == phase]), phase / (1 + 50 * x)
    else:
        shape = {"smooth": np.exp(x), "layer": np.exp(-1e5 * x), "kink": abs(x - 0.3) ** 3}[kind]
        exact, ends = phase * shape, [u.at(x=own) == phase * shape.at(x=own) for own in (0, 1)]
        f = toc.solve(c * (u.d(x, 2) - 1e10 * u if kind == "layer" else u.d(x, 2) - exact.d(x, 2)) == 0, ends)
    lines = [XS] * len(f.axes)
    assert f.report.converged
    assert np.abs((f - exact).grid(*lines)).max() < 1e-10 * np.abs(exact.grid(*lines)).max()


def test_real_and_complex_unknowns_together_with_a_guess():
    heat, root = toc.unknown(x, name="heat"), toc.unknown(name="root", dtype=complex)
    equations = [u.d(x) == root * u, heat.d(x) == abs(u) ** 2, root**2 == -4]
    found = toc.solve(
        equations, [u.at(x=0) == 3, heat.at(x=0) == 0], unknowns=[u, heat, root], guess=[None, None, -1.5j]
    )
    assert_allclose([found[0](1), found[1](1), complex(found[2])], [3 * np.exp(-2j), 9, -2j], atol=1e-12)
    assert np.isrealobj(found[1](XS))


def test_a_blow_up_carries_the_complex_solution_so_far():
    with pytest.raises(toc.ConvergenceError) as failure:
        toc.solve(u.d(x) == -2j * u * u, [u.at(x=0) == 1j])
    assert failure.value.best(0.25) == pytest.approx(2j)


def test_complex_parameters_and_observations():
    k, m = toc.unknown(name="k", dtype=complex), toc.unknown(name="m")
    problem = pickle.loads(pickle.dumps(toc.Problem(u.d(x) == k * u, [u.at(x=0) == 1j * m], parameters=[k, m])))
    assert problem.solve(k=1 + 2j, m=3)(1) == pytest.approx(3j * np.exp(1 + 2j), rel=1e-12)
    slopes = problem.sensitivity(k=2j, m=3)
    assert_allclose([slopes["k"](0.5), slopes["m"](0.5)], np.array([1.5j, 1j]) * np.exp(1j), rtol=1e-11)
    with ThreadPoolExecutor(2) as pool:
        assert_allclose([f(1) for f in problem.sweep(k=[1, 2j], m=1, executor=pool)], 1j * np.exp([1, 2j]), rtol=1e-12)
    seen = toc.observed(u, XS, np.exp((0.5 + 1j) * XS))
    _, rate = toc.solve(u.d(x) == k * u, [u.at(x=0) == 1, seen], unknowns=[u, k])
    assert complex(rate) == pytest.approx(0.5 + 1j, rel=1e-8)
    assert rate.report.standard_errors["k"] < 1e-7


@pytest.mark.parametrize("dtypes", [(complex, complex), (complex, float), (float, float)])
def test_orr_sommerfeld_gives_orszags_value(dtypes):
    (z,) = toc.axes(z=(-1, 1))
    v, c = toc.unknown(z, dtype=dtypes[0]), toc.unknown(name="c", dtype=dtypes[1])
    curl = v.d(z, 2) - v
    walls = [f.at(z=end) == 0 for f in (v, v.d(z)) for end in (-1, 1)]
    values, _ = toc.eigs(
        (curl.d(z, 2) - curl) / 1e4j == (1 - z * z - c) * curl + 2 * v, walls, c, k=2, sigma=0.24 + 0.01j
    )
    assert_allclose(values, [0.23752649 + 0.00373967j, 0.27720434 - 0.05089873j], atol=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_drawn_spectra_and_their_modes(seed):
    rng = np.random.default_rng(seed)
    a, b, c, sigma = (complex(*own) for own in rng.normal(size=(4, 2)) * [[1], [2], [20], [30]] * [1, seed > 1])
    v = u if seed % 2 else toc.unknown(x)
    sides = [a * (v.d(x, 2) - 2 * b * v.d(x)) + c * v, lam * v][:: -1 if seed % 3 else 1]
    values, modes = toc.eigs(
        sides[0] == sides[1],
        [v.at(x=0) == 0, v.at(x=1) == 0],
        k=3,
        sigma=sigma,
        breaks={x: [0.4]} if seed > 6 else None,
    )
    spectrum = c - a * (b * b + (np.pi * np.arange(1, 99)) ** 2)
    nearest = np.argsort(abs(spectrum - sigma))[:3]
    assert_allclose(values, spectrum[nearest], rtol=1e-9)
    for mode, n in zip(modes, nearest + 1, strict=True):
        shape = np.exp(b * XS) * np.sin(n * np.pi * XS)
        assert_allclose(mode(XS), shape * np.vdot(shape, mode(XS)) / np.vdot(shape, shape), atol=1e-7)
        assert float((abs(mode) ** 2).integral(x)) == pytest.approx(1)


def test_multiple_values_have_orthogonal_modes_and_bloch_waves_split_them():
    for angle in (0, 1):
        ends = [own.at(x=1) == np.exp(1j * angle) * own.at(x=0) for own in (u, u.d(x))]
        values, modes = toc.eigs(-u.d(x, 2) == lam * u, ends, k=5)
        assert_allclose(values, np.sort((angle + 2 * np.pi * np.arange(-2, 3)) ** 2), atol=1e-8)
        assert_allclose([[complex((f.conj() * g).integral(x)) for f in modes] for g in modes], np.eye(5), atol=1e-8)


def test_bloch_waves_along_two_axes():
    v = toc.unknown(x, y, dtype=complex)
    ends = [own.at(x=1) == np.exp(1j) * own.at(x=0) for own in (v, v.d(x))]
    ends += [own.at(y=1) == np.exp(2j) * own.at(y=0) for own in (v, v.d(y))]
    values, _ = toc.eigs(-v.d(x, 2) - v.d(y, 2) == lam * v, ends, k=2)
    assert_allclose(values, [5, 1 + (2 - 2 * np.pi) ** 2], rtol=1e-9)


def test_an_imaginary_coefficient_needs_no_more_pieces():
    values, modes = toc.eigs(-2j * u.d(x, 2) == lam * u, ENDS, k=2, breaks={x: [0.5]})
    assert_allclose(values, 2j * np.pi**2 * np.array([1, 4]), rtol=1e-10)
    assert len(modes[0].report.pieces[0]) < 20


def test_a_defective_value_is_repeated():
    values, _ = toc.eigs(-u.d(x, 2) == lam * u, [u.at(x=0) == 0, u.d(x).at(x=0) == u.d(x).at(x=1)], k=3, tol=1e-5)
    assert_allclose(values, [0, 4 * np.pi**2, 4 * np.pi**2], atol=1e-4)


def test_the_resonances_of_a_system_that_leaks():
    v = toc.unknown(x, name="v", dtype=complex)
    values, modes = toc.eigs(
        [u.d(x) == 1j * lam * v, v.d(x) == 1j * lam * u],
        [u.at(x=0) == 0, v.at(x=1) == 3 * u.at(x=1)],
        k=2,
        sigma=2,
        unknowns=[u, v],
    )
    assert_allclose(values, np.pi * np.array([1, 0]) - 0.5j * np.log(2), atol=1e-10)
    assert modes[0][1](1) == pytest.approx(3 * modes[0][0](1))


@pytest.mark.parametrize(
    "equation", [u.d(x, 2) == lam * u.conj(), u.d(x, 2) + abs(u) ** 2 * u == lam * u, u.d(x, 2).real == lam * u.real]
)
def test_eigs_refuses_what_is_not_linear_over_the_complex_numbers(equation):
    with pytest.raises(toc.TensorTocError, match="linear"):
        toc.eigs(equation, ENDS, lam)


def test_a_real_unknown_in_a_complex_equation_gets_advice():
    v = toc.unknown(x)
    with pytest.raises(toc.ConstraintError, match="dtype=complex"):
        toc.solve(v.d(x) == 1j * v, [v.at(x=0) == 1])


def test_a_far_imaginary_sigma_warns_of_lost_digits():
    equation, ends, slopes = (
        -u.d(x, 2) == lam * u,
        [u.at(x=0) == 0, u.at(x=1) == 0],
        [u.d(x).at(x=e) == 0 for e in (0, 1)],
    )
    with pytest.warns(toc.TensorTocWarning, match="Move sigma nearer"):
        toc.eigs(equation, ends, k=2, sigma=1e7j, degree=30)
    assert_allclose(toc.eigs(equation, ends, k=2, sigma=10j)[0], [np.pi**2, 4 * np.pi**2], rtol=1e-10)
    assert_allclose(toc.eigs(equation, slopes, k=1, sigma=1j)[0], [0], atol=1e-11)

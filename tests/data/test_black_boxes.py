"""toc.external and toc.approximate."""

import gc
import pickle
import weakref

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import special

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 2))
u = toc.unknown(x, y)
X, Y = np.random.default_rng(5).uniform(0, (1, 2), (3000, 2)).T


def wave(a, b):
    return np.exp(a) * np.sin(2 * b)


class Recorded:
    def __init__(self, fn):
        self.fn, self.calls = fn, []

    def __call__(self, *arrays):
        self.calls.append([array.copy() for array in arrays])
        return self.fn(*arrays)


def test_called_on_arrays_once_for_each_restriction():
    box = Recorded(wave)
    ce = toc.ConstrainedExpression([u.at(x=0) == y, u.at(x=1) == y, u.at(y=0) == 0, u.at(y=2) == 2])
    f = ce(toc.external(box, x, y))
    f(0.5, 0.5)
    box.calls.clear()
    assert_allclose(f(X, Y), ce(wave(x, y))(X, Y), atol=1e-14)
    assert [[array.shape for array in call] for call in box.calls] == [[X.shape] * 2] * 5


def test_arguments_follow_the_axes_as_given():
    f = toc.external(wave, y, x, derivatives={(1, 0): wave})
    assert f.axes == (x, y)
    assert_array_equal(f(X, Y), wave(Y, X))
    assert_array_equal(f.d(y)(X, Y), wave(Y, X))
    assert_allclose(f.d(x)(X, Y), 2 * np.exp(Y) * np.cos(2 * X), atol=1e-10)
    assert_allclose(toc.approximate(wave, y, x)(X, Y), wave(Y, X), atol=1e-13)


def test_a_callable_that_cannot_take_fields_is_wrapped():
    f = toc.ConstrainedExpression([u.d(x).at(x=1) == 0])(lambda a, b: special.j0(a * b))
    assert_allclose(f(X, Y), special.j0(X * Y) + X * Y * special.j1(Y), atol=1e-11)


def test_as_face_data_beside_a_slope():
    data = toc.external(special.j0, y)
    f = toc.ConstrainedExpression([u.at(x=0) == data, u.d(y).at(y=2) == -special.j1(2) + x])(x * y)
    assert_allclose(f(0, Y), special.j0(Y), atol=1e-14)
    assert_allclose(f.d(y)(X, 2), X - special.j1(2), atol=1e-11)
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.at(x=0) == data, u.d(y).at(y=2) == -special.j1(2) + 1e-8])


def test_its_exception_reaches_the_caller():
    mine = KeyError("mine")

    def broken(a):
        raise mine

    f = toc.external(broken, x)
    for use in (lambda: f(X), lambda: f.d(x)(X), lambda: float(f.integral(x)), lambda: toc.approximate(broken, x)):
        with pytest.raises(KeyError) as caught:
            use()
        assert caught.value is mine


@pytest.mark.parametrize(
    ("fn", "error", "text"),
    [
        (lambda a: a[:-1], toc.TensorTocError, r"shape \(2999,\) for arguments of shape \(3000,\)"),
        (lambda a: a[:, None], toc.TensorTocError, r"shape \(3000, 1\)"),
        (lambda a: a[:1], toc.TensorTocError, r"shape \(1,\)"),
        (np.linalg.norm, toc.TensorTocError, "one value for each point"),
        (lambda a: a + 0j, TypeError, "complex"),
        (lambda a: a.astype(str), TypeError, "text"),
        (lambda a: None, TypeError, "None"),
    ],
)
def test_bad_results(fn, error, text):
    with pytest.raises(error, match=text):
        toc.external(fn, x)(X)


def test_constant_result_and_overwritten_argument():
    assert_array_equal(toc.external(lambda a: 3, x)(X), 3)
    points = X.copy()
    assert_allclose((x + toc.external(lambda a: np.exp(a, out=a), x)).d(x)(points), 1 + np.exp(X), atol=1e-11)
    assert_array_equal(points, X)


def test_bad_declarations():
    for declare, error in [
        (lambda: toc.external(3, x), TypeError),
        (lambda: toc.external(wave), TypeError),
        (lambda: toc.external(wave, x, y, derivatives={(1,): wave}), toc.TensorTocError),
        (lambda: toc.external(wave, x, y, derivatives={(1, 0): 2}), TypeError),
        (lambda: toc.approximate(wave, x, y, tol=0), toc.TensorTocError),
        (lambda: toc.approximate(x * y, x), toc.TensorTocError),
        (lambda: toc.approximate("x", x), TypeError),
    ]:
        with pytest.raises(error):
            declare()


def test_missing_derivative_comes_from_the_nearest_given_and_is_cached():
    value, slope = Recorded(wave), Recorded(wave)
    f = toc.external(value, x, y, derivatives={(1, 0): slope}).d(x, 2).d(y)
    assert_allclose(f(X, Y), 2 * np.exp(X) * np.cos(2 * Y), atol=1e-9)
    count = len(slope.calls)
    f(X, Y), f.at(x=1)(Y), f.d(y)(X, Y)
    assert (len(value.calls), len(slope.calls)) == (0, count)


def test_derivative_on_a_face_needs_smoothness_along_that_face_only():
    f = toc.external(lambda a, b: np.abs(a - 0.3) * np.exp(b), x, y)
    assert_allclose(f.d(y).at(x=1)(Y), 0.7 * np.exp(Y), atol=1e-11)


def test_derivatives_that_cannot_be_trusted_are_refused():
    with pytest.raises(toc.ConvergenceError, match=r"not smooth along \(x\).*derivatives="):
        toc.external(lambda a: np.abs(a - 0.3), x).d(x)(X)
    with pytest.raises(toc.ConvergenceError, match="only to"):
        toc.external(np.exp, x).d(x, 9)(X)
    with pytest.raises(toc.TensorTocError, match=r"outside the box, at x=1\.5"):
        toc.external(np.exp, x).d(x)([0.5, 1.5])


def test_pickle_keeps_identity():
    f = toc.external(np.exp, x)
    slope, copy = f.d(x)(X), pickle.loads(pickle.dumps(f))
    assert copy._node == f._node
    assert_array_equal(copy.d(x)(X), slope)


@pytest.mark.parametrize("tol", [1e-3, 1e-8, 1e-13, None])
@pytest.mark.parametrize(
    "fn",
    [
        wave,
        lambda a, b: 1e-20 / (1 + 25 * (a - b) ** 2),
        lambda a, b: np.sin(60 * a) + b,
        lambda a, b: 1 + np.exp(-1e4 * (a - 0.41) ** 2),
        lambda a, b: np.cos(32 * np.arccos(b - 1)),
        lambda a, b: np.sin(a) / a,
    ],
    ids=["wave", "tiny Runge", "anisotropic", "narrow bump", "aliased", "removable"],
)
def test_approximation_meets_its_tolerance(fn, tol):
    exact = fn(X, Y)
    assert np.abs(toc.approximate(fn, x, y, tol=tol)(X, Y) - exact).max() <= (tol or 1e-13) * np.abs(exact).max()


def test_each_axis_gets_its_own_degree():
    shape = toc.approximate(np.sin(60 * x) * y**2)._node.series[1].shape
    assert 40 < shape[0] < 80
    assert shape[1] == 3


def test_noisy_functions_converge_to_their_own_rounding():
    assert_allclose(toc.approximate(lambda a: np.exp(a).astype(np.float32), x)(X), np.exp(X), atol=1e-6)
    assert_allclose(toc.approximate(lambda a: np.exp(a) + 1e3 - 1e3, x)(X), np.exp(X), atol=1e-12)
    (far,) = toc.axes(far=(1e6, 1e6 + 1))
    assert_allclose(toc.approximate(np.sin, far)(1e6 + X), np.sin(1e6 + X), atol=1e-9)


def test_approximation_carries_its_accuracy():
    rough = toc.approximate(np.exp, y, tol=1e-4)
    ce = toc.ConstrainedExpression([u.at(x=0) == rough, u.at(y=0) == 1, u.d(y).at(y=2) == np.exp(2)])
    assert 1e-10 < max(ce.check(ce())) < 1e-2
    with pytest.raises(toc.ConstraintConflict):
        toc.ConstrainedExpression([u.at(x=0) == rough, u.at(y=0) == 1.01])


def test_approximation_inherits_the_error_of_a_table():
    nodes = np.linspace(0, 2, 7)
    smoothed = toc.approximate(100 * toc.sampled(np.exp(nodes), (y, nodes)), tol=1e-8)
    ce = toc.ConstrainedExpression([u.at(x=0) == smoothed, u.at(y=0.15) == 100 * np.exp(0.15)])
    assert 1e-3 < max(ce.check(ce())) < 0.2


def test_failure_names_the_axis_and_keeps_the_best_series():
    with pytest.raises(toc.ConvergenceError, match=r"along \(y\)") as caught:
        toc.approximate(abs(y - 0.7) + x, max_degree=200)
    assert_allclose(caught.value.best(X, Y), np.abs(Y - 0.7) + X, atol=1e-2)
    with pytest.raises(toc.TensorTocError, match="not finite"):
        toc.approximate(np.log(x - 0.5))


@pytest.mark.parametrize(
    ("fn", "place", "slope"),
    [
        (lambda a: np.exp(40 * a), 0, 40),
        (lambda a: np.exp(-60 * a), 1, -60 * np.exp(-60)),
        (lambda a: np.interp(a, [0, 0.1, 1], [0, 1, 0]), 0, 10),
        (lambda a: abs(a - 0.5) * np.exp(a), 0.25, -0.75 * np.exp(0.25)),
    ],
)
def test_a_derivative_at_a_position_depends_only_on_the_function_near_it(fn, place, slope):
    assert_allclose(float(toc.external(fn, x).d(x).at(x=place)), slope, rtol=1e-7)
    box = toc.external(lambda b, a: fn(a) * (1 + b * b), y, x)
    assert_allclose(box.d(x).d(y).at(x=place)(1.5), 3 * slope, rtol=1e-7)


def test_a_function_that_fails_to_converge_elsewhere_has_a_derivative_at_a_position():
    mine = toc.ConvergenceError("mine", best=3)

    def partly(a):
        if a.max() > 0.5:
            raise mine
        return np.exp(a)

    assert_allclose(float(toc.external(partly, x).d(x).at(x=0)), 1, rtol=1e-9)
    for use in (lambda: toc.external(partly, x).d(x)(0.1), lambda: toc.approximate(partly, x)):
        with pytest.raises(toc.ConvergenceError) as caught:
            use()
        assert caught.value is mine


def test_a_black_box_may_use_the_derivative_of_another_and_is_freed():
    def nested(a, b):
        return inner.d(x)(a) * b

    inner, box = toc.external(np.exp, x), Recorded(nested)
    assert_allclose(toc.external(box, x, y).d(y)(X, Y), np.exp(X), atol=1e-9)
    alive = weakref.ref(box)
    del box
    gc.collect()
    assert alive() is None


def test_a_derivative_at_a_kink_is_refused():
    with pytest.raises(toc.ConvergenceError, match="not smooth"):
        float(toc.external(lambda a: abs(a - 0.5), x).d(x).at(x=0.5))


def test_derivatives_may_be_keyed_by_axes():
    box = toc.external(wave, y, x, derivatives={x: lambda b, a: 7 + a, (y, x, x): lambda b, a: 9 + b})
    assert (box.d(x)(1, 2), box.d(x, 2).d(y)(1, 2)) == (8, 11)


@pytest.mark.parametrize("reduction", [np.max, np.min, np.median])
def test_a_reduction_over_the_points_is_never_taken_for_a_constant(reduction):
    for shift in range(3):
        with pytest.raises(toc.TensorTocError, match="one value for each point"):
            toc.external(reduction, x)(np.roll([0, 0.5, 1], shift))


def test_a_function_of_single_numbers_is_pointed_to_vectorize():
    with pytest.raises(ValueError, match=r"np\.vectorize"):
        toc.external(lambda a: a if a > 0.5 else 0, x)(X)


def test_the_tolerance_holds_at_a_cusp_and_a_jump_is_refused():
    near = 0.3 + np.linspace(-1e-3, 1e-3, 201)
    rough = toc.approximate(abs(x - 0.3) ** 0.5, tol=0.03)
    assert np.abs(rough(near) - abs(near - 0.3) ** 0.5).max() <= 0.03 * 0.7**0.5
    with pytest.raises(toc.ConvergenceError):
        toc.approximate(np.where(x > 0.3, 1, 0), tol=0.2)


@pytest.mark.parametrize(
    "use",
    [
        lambda: toc.external(np.sin, x, y)(X, Y),
        lambda: toc.external(wave, x, y, derivatives={"x": np.cos}).d(x)(X, Y),
        lambda: toc.approximate(special.j0, x, y),
        lambda: toc.ConstrainedExpression([u.at(x=0) == 0])(np.sin)(X, Y),
    ],
)
def test_a_ufunc_does_not_take_a_coordinate_for_its_out(use):
    with pytest.raises(TypeError, match="one for each of its 2 axes"):
        use()


def test_a_derivative_given_twice_is_refused():
    with pytest.raises(toc.TensorTocError, match="twice"):
        toc.external(wave, x, y, derivatives={(x, y): wave, (y, x): wave})

"""ce.design_matrix and the basis functions that go with its columns."""

import numpy as np
import pytest
from numpy.polynomial import chebyshev, legendre
from numpy.testing import assert_allclose

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(-1, 2))
u = toc.unknown(x, y)
POINTS = np.random.default_rng(0).uniform((0, -1), (1, 2), (900, 2))
EDGES = [u.at(x=0) == 0, u.at(x=1) == 0, u.at(y=-1) == 0, u.at(y=2) == 0]
PROBLEMS = {
    "Dirichlet": (EDGES, None),
    "Neumann and Robin": ([u.d(x).at(x=0) == 0, u.d(x).at(x=1) == 0, (u.d(y) + u).at(y=2) == 0], None),
    "periodic": ([u.at(x=0) == u.at(x=1), u.d(x).at(x=0) == u.d(x).at(x=1), u.integral(y) == 1], None),
    "polynomial support": ([u.d(x).at(x=0) == 0, u.at(x=1) == 0], {"x": [x, x**3]}),
    "exponential supports": (EDGES, {"x": [np.exp(x), np.exp(-x)], "y": [1, np.sin(y)]}),
    "points": ([*EDGES[:3], u.at(x=0.5, y=0.5) == 1, u.d(x).at(x=0.2, y=1) == 0], None),
    "total alone": ([u.integral(x).integral(y) == 2], None),
    "point and support": ([*EDGES[:2], u.at(x=0.3, y=0) == 1], {"x": [1, np.exp(x)]}),
}


@pytest.mark.parametrize("basis", ["chebyshev", "legendre", "fourier"])
@pytest.mark.parametrize("problem", PROBLEMS)
def test_columns_are_independent_and_span_every_projection(problem, basis):
    ce = toc.ConstrainedExpression(*PROBLEMS[problem])
    degree, shape = ((3, 2), (7, 5)) if basis == "fourier" else ((8, 7), (9, 8))
    matrix, functions = ce.design_matrix(POINTS, degree, basis), ce.basis_functions(degree, basis)
    assert np.linalg.matrix_rank(matrix) == matrix.shape[1] == len(functions)

    rng = np.random.default_rng(1)
    any_projection = ce.project(getattr(toc, basis)(rng.standard_normal(shape), x, y))(POINTS)
    assert_allclose(matrix @ np.linalg.lstsq(matrix, any_projection)[0], any_projection, atol=1e-8)

    weights = rng.standard_normal(len(functions))
    f = ce.project(sum(w * g for w, g in zip(weights, functions, strict=True)))
    for derivative, expected in (None, f(POINTS)), ((2, 1), f.d(x, 2).d(y)(POINTS)):
        found = ce.design_matrix(POINTS, degree, basis, derivative) @ weights
        assert_allclose(found, expected, atol=1e-13 * np.abs(expected).max())


@pytest.mark.parametrize(("basis", "vander"), [("chebyshev", chebyshev.chebvander), ("legendre", legendre.legvander)])
def test_dirichlet_columns_in_closed_form(basis, vander):
    s, t = 2 * POINTS[:, 0] - 1, (2 * POINTS[:, 1] - 1) / 3
    lines = [(vander(z, n) - np.where(np.arange(n + 1) % 2, z[:, None], 1))[:, 2:] for z, n in ((s, 5), (t, 4))]
    found = toc.ConstrainedExpression(EDGES).design_matrix(POINTS, degree=(5, 4), basis=basis)
    assert_allclose(found, np.einsum("ni,nj->nij", *lines).reshape(-1, 12), atol=1e-14)


def test_forms_of_the_arguments():
    ce = toc.ConstrainedExpression([u.at(x=0) == u.at(x=1), u.at(y=2) == 0])
    slope = ce.design_matrix(POINTS, (2, 3), ["fourier", "chebyshev"], (0, 1))
    assert slope.shape == (900, 15)
    for derivative in y, {y: 1}, {"y": 1}:
        assert_allclose(ce.design_matrix(POINTS, {"x": 2, y: 3}, {x: "fourier"}, derivative), slope, rtol=0)
    assert ce.design_matrix(POINTS.astype(np.float32), 3).dtype == np.float32
    assert ce.design_matrix(np.empty((0, 2)), 3).shape == (0, 9)
    out = np.empty((900, 9))
    assert ce.design_matrix(POINTS, 3, out=out) is out
    line = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 1])
    assert_allclose(line.design_matrix([0.25, 1], 2, derivative=1), [[2, -4], [2, 8]])


def test_listed_fields_less_what_the_constraints_remove():
    ce, s = toc.ConstrainedExpression(EDGES[:2]), POINTS[:, 0]
    basis = [1, x**2, y * x, x**2 + x * np.cos(y), 0, lambda a, b: a**3]
    assert_allclose(ce.design_matrix(POINTS, basis=basis), np.c_[s**2 - s, s**3 - s], atol=1e-15)
    assert [g(0.5, 0) for g in ce.basis_functions(basis=basis)] == [0.25, 0.125]


def test_random_features_solve_a_poisson_problem():
    exact = np.exp(x) * np.sin(y)
    ce = toc.ConstrainedExpression([(u - exact).at(**{z.name: end}) == 0 for z in (x, y) for end in (z.lo, z.hi)])
    features = toc.random_features(x, y, count=120, scale=1)
    laplacian = sum(ce.design_matrix(POINTS, basis=features, derivative={z: 2}) for z in (x, y))
    assert laplacian.shape == (900, 120)
    weights = np.linalg.lstsq(laplacian, -(ce().d(x, 2) + ce().d(y, 2))(POINTS))[0]
    assert_allclose(ce()(POINTS) + ce.design_matrix(POINTS, basis=features) @ weights, exact(POINTS), atol=1e-6)
    assert ce.design_matrix(POINTS, 3, "random").shape == (900, 16)


def test_bad_arguments():
    ce = toc.ConstrainedExpression(EDGES)
    for options, error, text in [
        ({"degree": 1}, toc.TensorTocError, "no freedom along x"),
        ({"degree": -1}, toc.TensorTocError, "at least 0"),
        ({"degree": 2.5}, TypeError, "whole number"),
        ({"degree": (3, 3, 3)}, toc.TensorTocError, "3 given"),
        ({"degree": 10**6}, toc.LimitError, "columns"),
        ({"basis": "hermite"}, toc.TensorTocError, "'legendre'"),
        ({"basis": []}, toc.TensorTocError, "empty"),
        ({"basis": x}, TypeError, "list of fields"),
        ({"basis": [1, x]}, toc.TensorTocError, "remove every function"),
        ({"basis": [x * x * y * y], "degree": 3}, toc.TensorTocError, "no degree"),
        ({"derivative": 1}, toc.TensorTocError, "one order for each"),
        ({"derivative": {"z": 1}}, toc.TensorTocError, "z is not one"),
    ]:
        with pytest.raises(error, match=text):
            ce.design_matrix(POINTS, **options)


def test_derivatives_may_name_their_axes():
    ce = toc.ConstrainedExpression(EDGES)
    for named, orders in (("y", (0, 1)), ((x, y, x), (2, 1))):
        assert_allclose(ce.design_matrix(POINTS, 3, derivative=named), ce.design_matrix(POINTS, 3, derivative=orders))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"degree": {x: 3, "x": 4}}, toc.TensorTocError, "twice"),
        ({"degree": {3, 4}}, TypeError, "whole number"),
        ({"degree": [[1], [2, 3]]}, TypeError, "whole number"),
        ({"derivative": {2, 0}}, TypeError, "whole number"),
        ({"derivative": toc.axes(x=(0, 5))[0]}, toc.TensorTocError, "different axes"),
        ({"basis": {"fourier", "legendre"}}, TypeError, "basis is a name"),
        ({"basis": [u]}, toc.TensorTocError, "A basis function"),
    ],
)
def test_ambiguous_choices_are_refused(options, error, message):
    with pytest.raises(error, match=message):
        toc.ConstrainedExpression(EDGES).design_matrix(POINTS, **options)


def test_numpy_scalars_as_choices():
    ce = toc.ConstrainedExpression(EDGES)
    given = ce.design_matrix(POINTS, np.array(4), np.str_("legendre"), np.array(0))
    assert given.tobytes() == ce.design_matrix(POINTS, 4, "legendre").tobytes()


def test_a_negative_seed():
    with pytest.raises(toc.TensorTocError, match="seed"):
        toc.random_features(x, count=1, seed=-1)


@pytest.mark.parametrize(
    "use",
    [
        lambda: toc.ConstrainedExpression(EDGES).design_matrix(POINTS, 200, "random"),
        lambda: toc.ConstrainedExpression([u.at(x=0, y=0) == 1]).design_matrix(POINTS, 200),
        lambda: toc.fit(toc.ConstrainedExpression(EDGES), POINTS, POINTS[:, 0], (4000, 16)),
    ],
)
def test_a_basis_past_a_limit_is_refused_before_it_is_built(use, monkeypatch):
    monkeypatch.setattr("tensortoc._bases.basis._Line", None)
    monkeypatch.setattr("tensortoc._bases.design.random_features", None)
    with pytest.raises(toc.LimitError):
        use()

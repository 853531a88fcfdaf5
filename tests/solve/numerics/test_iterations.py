"""GMRES, block Arnoldi and the assignment problem, against dense solves, known spectra and enumeration."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tensortoc as toc
from tensortoc._solve.numerics.arnoldi import dominant_eigenpairs
from tensortoc._solve.numerics.krylov import gmres
from tensortoc._solve.numerics.matching import matching


def counted(matrix):
    def product(vector):
        product.calls += 1
        return matrix @ vector

    product.calls = 0
    return product


@pytest.mark.parametrize("restart", [5, 30, 80])
def test_gmres_meets_its_goal(restart):
    rng = np.random.default_rng(restart)
    matrix, target = np.eye(80) + 0.06 * rng.normal(size=(80, 80)), rng.normal(size=80)
    kept = target.copy()
    found, left = gmres(counted(matrix), target, 1e-11, restart, 500)
    assert_allclose(found, np.linalg.solve(matrix, kept), atol=1e-10)
    assert left <= 1e-11
    assert left == pytest.approx(np.linalg.norm(kept - matrix @ found), abs=1e-14)
    assert (target == kept).all()


def test_gmres_takes_one_product_for_each_distinct_eigenvalue():
    values = np.repeat([1.0, -2.0, 7.0], 10)
    found, _ = gmres(product := counted(np.diag(values)), np.ones(30), 1e-12, 20, 100)
    assert_allclose(found, 1 / values, rtol=1e-13)
    assert product.calls == 3
    found, left = gmres(product, np.zeros(30), 0.0, 20, 100)
    assert (found.any(), left, product.calls) == (False, 0, 3)


def test_gmres_cut_short_gives_the_best_vector_of_its_krylov_space():
    rng = np.random.default_rng(0)
    matrix, target = np.eye(40) + 0.1 * rng.normal(size=(40, 40)), rng.normal(size=40)
    krylov = np.array([np.linalg.matrix_power(matrix, k) @ target for k in range(4)]).T
    found, _ = gmres(counted(matrix), target, 0.0, 20, 4)
    assert_allclose(found, krylov @ np.linalg.lstsq(matrix @ krylov, target)[0], atol=1e-12)


@pytest.mark.parametrize(
    "matrix",
    [np.zeros((200, 200)), np.roll(np.eye(200), 1, 0), np.diag(np.arange(200.0)), np.full((200, 200), np.nan)],
    ids=["zero", "cyclic shift", "singular", "NaN"],
)
def test_gmres_gives_up_early_and_says_what_is_left(matrix):
    found, left = gmres(product := counted(matrix), np.eye(200)[0], 1e-10, 100, 400)
    assert left == pytest.approx(1)
    assert np.isfinite(found).all()
    assert product.calls <= 101


def by_size(values):
    return np.argsort(-np.abs(values), kind="stable")


@pytest.mark.parametrize("size", [6, 150])
@pytest.mark.parametrize("spare", [False, True])
def test_arnoldi_finds_multiple_and_complex_eigenvalues(size, spare):
    rng = np.random.default_rng(size)
    core = np.diag(np.r_[3, 3, 3, 2, 2, np.linspace(1.5, -1.4, size - 5)])
    core[3, 4], core[4, 3] = 1, -1
    frame = np.eye(size) + 0.3 * rng.normal(size=(size, size)) / np.sqrt(size)
    matrix = frame @ core @ np.linalg.inv(frame)
    block = rng.normal(size=(size, 5 + spare))
    values, vectors = dominant_eigenpairs(counted(matrix), block, 5 + spare, by_size, spare=spare)
    values, vectors = values[:5], vectors[:, :5]
    assert_allclose(values[np.argsort(values.imag)], [2 - 1j, 3, 3, 3, 2 + 1j], atol=1e-10)
    assert_allclose(matrix @ vectors, vectors * values, atol=1e-10)
    assert np.linalg.matrix_rank(vectors, 1e-6) == 5


def test_arnoldi_refuses_a_map_that_is_not_finite():
    with pytest.raises(toc.ConvergenceError, match="sigma"):
        dominant_eigenpairs(lambda block: block * np.nan, np.eye(9, 2), 2, by_size, spare=False)


@pytest.mark.parametrize("shape", [(0, 3), (1, 1), (1, 4), (3, 2), (4, 4), (5, 5), (3, 6), (6, 2)], ids=str)
def test_matching_has_the_largest_weight(shape):
    for seed in range(5):
        weights = np.random.default_rng(seed).integers(-3, 4, shape).astype(float)
        wide = weights if shape[0] <= shape[1] else weights.T
        choices = itertools.permutations(range(max(shape)), min(shape))
        pairs = matching(weights)
        assert len({row for row, _ in pairs}) == len({column for _, column in pairs}) == len(pairs) == min(shape)
        assert sum(weights[pair] for pair in pairs) == max(sum(map(wide.item, enumerate(own))) for own in choices)

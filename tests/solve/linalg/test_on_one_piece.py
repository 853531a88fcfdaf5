"""Each inverse of a Jacobian on one piece, against a dense solve with the matrix that unit vectors give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import eigvals
from solving import dirichlet, laplacian, matrix_of, neumann, problem_of

import tensortoc as toc
from tensortoc._solve.discrete.level import Level
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.coupled import Coupled
from tensortoc._solve.linalg.dense import DenseSolver, row_weights
from tensortoc._solve.linalg.lines import LineSolver
from tensortoc._solve.linalg.preconditioner import Preconditioner, has_structure
from tensortoc._solve.linalg.separable import Separable, decomposed
from tensortoc._solve.linalg.solver import KrylovFailure, Solver

x, y, z = toc.axes(x=(1, 2), y=(-1, 2), z=(0, 0.5))
u, v, w = toc.unknown(x, y), toc.unknown(x, y, name="v"), toc.unknown(x, y, z, name="w")
WALLS = dirichlet(u, 0)
SEPARABLE = {
    "Poisson": ([laplacian(u) == 1], WALLS, (7, 9)),
    "polar": ([u.d(x, 2) + u.d(x) / x + u.d(y, 2) / x**2 == 1], WALLS, (7, 9)),
    "potentials": ([laplacian(u) + (np.sin(x) + y**2) * u == 1], dirichlet(u, 0, x) + neumann(u, 0, y), (7, 9)),
    "heat": ([u.d(y) == u.d(x, 2)], [*dirichlet(u, 0, x), u.at(y=-1) == 0], (6, 20)),
    "transport": ([u.d(y) + u.d(x) == 1], [u.at(x=1) == 0, u.at(y=-1) == 0], (14, 14)),
    "three axes": ([laplacian(w) + 3 * w.d(z) == 1], dirichlet(w, 0), (4, 5, 6)),
}
ENTANGLED = [laplacian(u) + 0.5 * u.d(x).d(y) + 5 * np.sin(x * y) * u == 1], WALLS


class System:
    def __init__(self, equations, constraints, counts, **options):
        self.level = level = Level(problem_of(equations, constraints), counts, **options)
        self.jacobian, self.scales = level.jacobian(np.zeros(level.size)), np.ones(len(level.spaces))
        self.arguments = level, self.jacobian, self.scales
        self.matrix = matrix_of(level, self.jacobian)
        self.values = np.random.default_rng(0).normal(size=level.points)

    def by_axis(self):
        """The terms, masses and weights of the first equation."""
        lines = dict(enumerate(self.level.equations[0].lines))
        masses = {k: self.level.spaces[0].matrix(k, line, 0) for k, line in lines.items()}
        return self.jacobian[0].terms, masses, {k: line.weights() for k, line in lines.items()}

    def on_grid(self, r=0):
        return self.values[self.level.rows[r]].reshape(self.jacobian[r].shape)

    def error(self, found):
        expected = np.linalg.solve(self.matrix, self.values)
        return np.abs(np.ravel(found) - expected).max() / np.abs(expected).max()


def budget(dense_limit=5000):
    return WorkBudget(print, dense_limit)


def test_dense_lu_takes_vectors_and_columns():
    system = System(*ENTANGLED, (6, 7))
    solver = DenseSolver(*system.arguments)
    assert solver.square
    assert system.error(solver(system.values)) < 1e-13
    assert_allclose(solver(system.matrix), np.eye(42), atol=1e-12)


def test_dense_qr_gives_weighted_least_squares():
    system = System(*ENTANGLED, (6, 7), oversampled=True)
    solver, weights = DenseSolver(*system.arguments), row_weights(*system.arguments)
    assert not solver.square
    expected = np.linalg.lstsq(system.matrix * weights[:, np.newaxis], system.values * weights)[0]
    assert_allclose(solver(system.values), expected, atol=1e-13)


def test_a_singular_matrix_gives_huge_finite_answers_and_is_recognised():
    system = System([laplacian(u) == 1], neumann(u, 0), (6, 7))
    assert 1e10 < np.abs(DenseSolver(*system.arguments)(system.values)).max() < np.inf
    assert Solver(*system.arguments, budget(), dense=True).is_singular(system.scales)
    assert not Solver(*System(*ENTANGLED, (6, 7)).arguments, budget()).is_singular(system.scales)


@pytest.mark.parametrize("kind", ["symmetric", "general", "defective"])
def test_a_pencil_becomes_diagonal_or_triangular(kind):
    rng = np.random.default_rng(0)
    mass, weights, core = np.eye(8) + 0.1 * rng.normal(size=(8, 8)), rng.uniform(1, 2, 8), rng.normal(size=(8, 8))
    cores = {"symmetric": (core + core.T) / weights[:, np.newaxis], "general": core, "defective": np.eye(8, k=1)}
    operator = (cores[kind] + 3 * np.eye(8)) @ mass
    modes = decomposed(operator, mass, weights, 1.0)
    assert (modes.orthogonal, modes.upper is not None) == (kind == "symmetric", kind == "defective")
    upper = 0 if modes.upper is None else np.triu(modes.upper, 1)
    assert_allclose(modes.left @ operator @ modes.right, np.diag(modes.values) + upper, atol=1e-11)
    assert_allclose(modes.left @ mass @ modes.right, np.eye(8), atol=1e-11)
    assert_allclose(np.poly(modes.values), np.poly(eigvals(operator, mass)), rtol=1e-10)


@pytest.mark.parametrize("name", SEPARABLE)
def test_diagonalisation_inverts_a_separable_operator(name):
    system = System(*SEPARABLE[name])
    inverse, solver = Separable(*system.by_axis(), {}), Solver(*system.arguments, budget())
    assert inverse.exact
    assert solver.method == "diagonalisation"
    assert system.error(inverse(system.on_grid())) < 1e-10
    assert system.error(solver(system.values)) < 1e-10


def test_separable_modes_are_the_eigenvectors_of_a_rectangle():
    system = System([-laplacian(u) == 1], WALLS, (14, 16))
    terms, masses, weights = system.by_axis()
    found = Separable(terms, masses, weights, {}).modes(np.ones((1, 1)), 0.0, 3)
    for n, mode in zip((1, 2, 3), found, strict=True):
        values = np.kron(*masses.values()) @ mode.ravel()
        assert_allclose(system.matrix @ mode.ravel(), np.pi**2 * (1 + n**2 / 9) * values, atol=1e-8 * abs(values).max())


def test_a_singular_mode_is_seen_and_stepped_round():
    system = System([laplacian(u) == 1], neumann(u, 0), (6, 7))
    inverse = Separable(*system.by_axis(), {})
    assert inverse.nearness < 1e-13
    inverse.regularise(1e-6, 1.0)
    solvable = system.matrix @ system.values
    assert_allclose(system.matrix @ inverse(solvable.reshape(6, 7)).ravel(), solvable, atol=1e-9)


@pytest.mark.parametrize(
    ("equation", "constraints", "counts"),
    [
        (w.d(x, 2) + w.d(x) / x + w.d(y, 2) / x**2 + w.d(z, 2) == 1, dirichlet(w, 0), (6, 5, 4)),
        (w.d(x, 2) + w.d(y, 2) / x**2 == x * w.d(z), [*dirichlet(w, 0, x, y), w.at(z=0) == 0], (4, 3, 18)),
    ],
    ids=["cylinder", "heat"],
)
def test_lines_invert_what_separates_along_all_axes_but_one(equation, constraints, counts):
    system = System([equation], constraints, counts)
    assert not Separable(*system.by_axis(), {}).exact
    assert system.error(LineSolver(*system.by_axis(), 0)(system.on_grid())) < 1e-11
    assert system.error(Preconditioner(*system.arguments)(system.values)) < 1e-11
    with pytest.raises(np.linalg.LinAlgError):
        LineSolver(*system.by_axis(), 1)


def test_an_entangled_operator_is_only_preconditioned():
    system = System(*ENTANGLED, (8, 9))
    inverse = Preconditioner(*system.arguments)
    assert not inverse.exact
    assert inverse.separable.modes(np.ones((1, 1)), 0.0, 1) is None
    assert np.abs(np.linalg.eigvals([inverse(column) for column in system.matrix.T]) - 1).max() < 0.5
    with pytest.raises(np.linalg.LinAlgError):
        LineSolver(*system.by_axis(), 0)


@pytest.mark.parametrize("count", [4, 18], ids=["diagonal", "triangular"])
def test_unknowns_that_share_their_modes_are_inverted_together(count):
    starts = [u.at(y=-1) == 0, v.at(y=-1) == 0, *dirichlet(u, 0, x), *dirichlet(v, 0, x)]
    system = System([u.d(y) == -v.d(x, 2), v.d(y) == u.d(x, 2)], starts, (5, count))
    rows = [system.on_grid(system.level.problem.layout.leader[i]) for i in (0, 1)]
    assert system.error(Coupled(system.level, system.jacobian, [0, 1])(rows)) < 1e-10
    assert system.error(Preconditioner(*system.arguments)(system.values)) < 1e-10


def test_the_preconditioner_is_bordered_by_unknown_numbers():
    number = toc.unknown(name="c")
    system = System([laplacian(u) == number, u.integral(x).integral(y) + number == 1], WALLS, (6, 7))
    assert has_structure(system.level)
    assert system.error(Preconditioner(*system.arguments)(system.values)) < 1e-11
    assert not has_structure(System(*ENTANGLED, (6, 7), oversampled=True).level)


@pytest.mark.parametrize(
    ("equations", "constraints", "counts"),
    [
        (*ENTANGLED, (23, 23)),
        ([laplacian(u) == 1], [*dirichlet(u, 0, y), u.at(x=1) == 0, (u.d(x) + (2 + y) * u).at(x=2) == 0], (23, 23)),
        ([laplacian(u) == x * v, laplacian(v) == 1 + u.d(y)], WALLS + dirichlet(v, 0), (16, 17)),
    ],
    ids=["entangled", "varying Robin", "system"],
)
def test_gmres_and_then_lu_give_the_dense_solution(equations, constraints, counts):
    system = System(equations, constraints, counts)
    solver = Solver(*system.arguments, budget())
    assert system.error(solver(system.values, 1e-12)) < 1e-9
    assert solver.method == "Newton-Krylov"
    assert solver.escalate()
    assert system.error(solver(system.values)) < 1e-10
    assert solver.method == "dense LU"
    assert not solver.escalate()


def test_a_problem_that_defeats_gmres_is_factored_if_it_fits():
    system = System([np.sin(9 * x * y) * u.d(x, 2) + np.cos(7 * x + 5 * y) * u.d(y, 2) == 1], WALLS, (32, 32))
    solver = Solver(*system.arguments, budget())
    assert system.error(solver(system.values)) < 1e-8
    assert solver.dense
    with pytest.raises(KrylovFailure):
        Solver(*system.arguments, budget(100), dense=True)

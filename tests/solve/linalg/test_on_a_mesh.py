"""Each inverse of a Jacobian on pieces, against a dense solve with the matrix that unit vectors give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from solving import dirichlet, laplacian, matrix_of, neumann, periodic, problem_of

import tensortoc as toc
from tensortoc import _core
from tensortoc._solve.discrete.pieces import PieceLevel
from tensortoc._solve.linalg import dissection, pieces
from tensortoc._solve.linalg.budget import WorkBudget
from tensortoc._solve.linalg.dissection import Dissected
from tensortoc._solve.linalg.iterated import Iterated
from tensortoc._solve.linalg.modes import Diagonalised, NotSeparable
from tensortoc._solve.linalg.pieces import PieceSolver
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.numerics.mesh import Mesh

x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
u, v, w = toc.unknown(x, y), toc.unknown(x, y, name="v"), toc.unknown(x, y, z, name="w")
line, number = toc.unknown(x, name="g"), toc.unknown(name="c")
WALLS, LAYERS = dirichlet(u, 0), np.where(x < 0.4, 1, 10)
CORNER = np.where((x < 0.4) & (y < 0.4), 5, 1)
EVEN, GRADED, STEEP = [0, 0.4, 1], [0, 1e-3, 0.03, 0.4, 1], [0, 1e-8, 1e-6, 1e-4, 1e-2, 0.4, 1]
SEPARABLE = {
    "Poisson": ([laplacian(u) == 1], WALLS, [GRADED, EVEN]),
    "one piece": ([laplacian(u) == 1], WALLS, [[0, 1], [0, 1]]),
    "layers": ([(LAYERS * u.d(x)).d(x) + u.d(y, 2) == 1], WALLS, [EVEN, GRADED]),
    "polar": ([u.d(x, 2) + u.d(x) / (1 + x) + u.d(y, 2) / (1 + x) ** 2 == 1], WALLS, [EVEN, GRADED]),
    "potentials": ([laplacian(u) - np.exp(x) * u == 1], neumann(u, 0), [EVEN, GRADED]),
    "periodic": ([laplacian(u) == 1], periodic(u, x, 2) + dirichlet(u, 0, y), [GRADED, EVEN]),
    "heat": ([u.d(y) == u.d(x, 2)], [*dirichlet(u, 0, x), u.at(y=0) == 0], [GRADED, GRADED]),
    "three axes": ([laplacian(w) == 1], dirichlet(w, 0), [EVEN, [0, 1], [0, 0.01, 1]], 3),
}
ENTANGLED = {
    "mixed derivative": ([laplacian(u) + 0.5 * u.d(x).d(y) == 1], WALLS, [GRADED, EVEN]),
    "potential": ([laplacian(u) + np.sin(x * y) * u == 1], WALLS, [GRADED, EVEN]),
    "inclusion": ([(CORNER * u.d(x)).d(x) + (CORNER * u.d(y)).d(y) == 1], WALLS, [GRADED, EVEN]),
    "varying wall": ([laplacian(u) == 1], [*WALLS[:3], (u.d(y) + (1 + x) * u).at(y=1) == 0], [GRADED, EVEN]),
    "doubly periodic": ([laplacian(u) == u], periodic(u, x, 2) + periodic(u, y, 2), [np.linspace(0, 1, 7)] * 2, 2),
    "system": ([laplacian(u) == x * v, laplacian(v) == u.d(y)], WALLS + dirichlet(v, 0), [EVEN, EVEN]),
    "number": ([laplacian(u) == number, u.integral(x).integral(y) == 1], WALLS, [EVEN, GRADED]),
    "function of one axis": ([laplacian(u) == line, line == u.at(y=0.4)], WALLS, [EVEN, EVEN]),
    "one axis": ([line.d(x, 4) + x * line == 1], dirichlet(line, 0) + neumann(line, 0), [GRADED]),
    "integral": ([line.d(x, 2) == x * line.integral(x)], dirichlet(line, 0), [STEEP]),
}


class System:
    def __init__(self, equations, constraints, breaks, count=4):
        mesh = Mesh(tuple(np.array(own, float) for own in breaks), (count,) * len(breaks))
        self.level = level = PieceLevel(Piecewise(problem_of(equations, constraints)), mesh)
        self.jacobian, self.scales = level.jacobian(np.zeros(level.size)), 3.0 ** np.arange(len(level.spaces))
        self.arguments = level, self.jacobian, self.scales
        self.matrix = matrix_of(level, self.jacobian)

    def error(self, inverse):
        """The largest relative error, for random values that have a solution."""
        values = np.random.default_rng(0).normal(size=self.level.points)
        if self.level.points > self.level.size:
            values = self.matrix @ values[: self.level.size]
        sizes = np.abs(self.matrix).max(axis=1)
        scaled = self.matrix / sizes[:, np.newaxis]
        solve = np.linalg.solve if len(scaled) == self.level.size else lambda *pair: np.linalg.lstsq(*pair)[0]
        expected = solve(scaled, values / sizes)
        return np.abs(inverse(values) - expected).max() / np.abs(expected).max()


@pytest.mark.parametrize("name", SEPARABLE)
def test_both_methods_invert_a_separable_operator(name):
    system = System(*SEPARABLE[name])
    solver = PieceSolver(*system.arguments, WorkBudget(print, 0))
    assert solver.method == "diagonalisation"
    assert system.error(solver) < 1e-9
    assert solver.escalate()
    assert solver.method == "nested dissection"
    assert system.error(solver) < 1e-9
    assert not solver.escalate()


@pytest.mark.parametrize("name", ENTANGLED)
def test_dissection_inverts_what_does_not_separate(name):
    system = System(*ENTANGLED[name])
    with pytest.raises(NotSeparable):
        Diagonalised(system.level, system.jacobian, [])
    solver = PieceSolver(*system.arguments, WorkBudget(print, 0))
    assert solver.method == ("banded LU" if len(system.level.box) == 1 else "nested dissection")
    assert system.error(solver) < 1e-9


def test_modes_found_in_several_bands_need_one_step_of_refinement():
    system = System([laplacian(u) == 1], WALLS, [STEEP, STEEP], 3)
    inverse = Diagonalised(system.level, system.jacobian, [])
    assert system.error(lambda values: (first := inverse(values)) + inverse(values - system.matrix @ first)) < 1e-9
    assert system.error(Dissected(*system.arguments)) < 1e-9


@pytest.mark.parametrize("name", ["mixed derivative", "potential", "inclusion", "varying wall"])
def test_the_iteration_inverts_what_nearly_separates(name):
    system = System(*ENTANGLED[name])
    inverse = Iterated(*system.arguments, WorkBudget(print, 0))
    assert system.error(lambda values: inverse(values, 0.0, False)) < 1e-7


def test_a_dissection_that_would_take_too_long_is_refused(monkeypatch):
    system = System(*ENTANGLED["system"])
    monkeypatch.setattr(pieces, "_MOST_WORK", dissection.work_of(system.level) / 2)
    with pytest.raises(toc.LimitError, match="too long"):
        PieceSolver(*system.arguments, WorkBudget(print, 0))


def test_modes_are_kept_only_for_an_axis_that_is_the_same():
    kept, found = [], []
    for breaks in ([EVEN, GRADED], [EVEN, STEEP], [[0, 0.5, 1], GRADED]):
        system = System([laplacian(u) == 1], WALLS, breaks, 3)
        assert system.error(Diagonalised(system.level, system.jacobian, kept)) < 1e-9
        found += kept
    assert found[0] is found[1] is not found[2]


def test_the_modes_of_a_steeply_graded_axis_start_with_those_of_a_string():
    breaks = np.r_[0, 0.1 ** np.arange(10.0, 0, -1), 0.4, 0.7, 1]
    level = PieceLevel(Piecewise(problem_of([-laplacian(u) == 1], WALLS)), Mesh((breaks, breaks), (10, 10)))
    Diagonalised(level, level.jacobian(np.zeros(level.size)), kept := [])
    assert kept[0].bands > 1
    assert_allclose(kept[0].values[:3], (np.pi * np.arange(1, 4)) ** 2, rtol=1e-10)
    assert (np.diff(kept[0].values) > 0).all()


def test_a_spare_equation_fixes_a_singular_operator():
    system = System([laplacian(u) == 0], [*neumann(u, 0), u.integral(x).integral(y) == 0], [EVEN, EVEN])
    assert system.level.points == system.level.size + 1
    assert system.error(Dissected(*system.arguments)) < 1e-9


def test_a_singular_operator_gives_a_huge_answer():
    system = System([laplacian(u) == 0], neumann(u, 0), [EVEN, EVEN])
    assert 1e9 < np.abs(Dissected(*system.arguments)(np.ones(system.level.points))).max() < np.inf


def test_factors_that_do_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr(dissection, "MOST_BYTES", 1e3)
    with pytest.raises(toc.LimitError):
        Dissected(*System(*ENTANGLED["potential"]).arguments)


def full(bands):
    size, reach = len(bands), bands.shape[1] // 2
    return np.array([np.pad(row, (i, size - 1 - i))[reach : reach + size] for i, row in enumerate(bands)])


@pytest.mark.parametrize("most_bytes", [0, 1e9], ids=["factored anew", "kept"])
@pytest.mark.parametrize(("size", "reach"), [(1, 0), (9, 0), (3, 4), (40, 3)])
def test_shifted_systems_with_pivoting_and_rows_of_any_size(size, reach, most_bytes):
    rng = np.random.default_rng(size)
    (a, b), shifts = rng.normal(size=(2, size, 2 * reach + 1)), np.array([[0, -2.5, 1e9], [1e-9, 3, 7]])
    a[:, reach] *= reach == 0
    rows, values = 10 ** rng.uniform(-100, 100, (size, 1)), rng.normal(size=(2, 3, size))
    systems, given = _core.ShiftedSystems(rows * a, rows * b, shifts, most_bytes), values * rows.T
    expected = np.linalg.solve(full(a) + np.multiply.outer(shifts, full(b)), values[..., np.newaxis])[..., 0]
    for _ in range(2):
        assert_allclose(systems.solve(given), expected, rtol=1e-9)


def test_a_singular_shift_spoils_its_own_solution_alone():
    systems = _core.ShiftedSystems(np.array([[1.0], [2.0]]), np.ones((2, 1)), np.array([-2.0, 2.0]), 1e9)
    singular, regular = systems.solve(np.ones((2, 2)))
    assert not np.isfinite(singular).all()
    assert_allclose(regular, [1 / 3, 1 / 4])
    with pytest.raises(toc.TensorTocError):
        systems.solve(np.ones(3))

"""The examples and the appendix of Mortari and Leake, against values from exact arithmetic."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.polynomial.polynomial import polyval
from oracles import Waves, assert_close

import tensortoc as toc

pytestmark = pytest.mark.kernels


def test_two_slopes():
    (x,) = toc.axes(x=(-1, 2))
    u = toc.unknown(x)
    constraints = [u.d(x).at(x=-1) == 3, u.d(x).at(x=2) == -0.5]
    f = toc.ConstrainedExpression(constraints)(np.exp(x) * np.sin(3 * x))
    points = np.array([1.783269, 0.733427, -0.310545])
    assert_close(f(points), [-24.056708721243176, -3.0837292455149528, 0.37848123824470814])
    assert_close(f.d(x).d(x)(points), [51.53691153187861, -28.774711878693445, -0.6243117830270314])


def test_example_1():
    x, y = toc.axes(x=(-3, 3), y=(-2, 3))
    u = toc.unknown(x, y)
    constraints = [
        u.at(y=-2) == np.sin(2 * x),
        u.at(y=0) == 3 * np.cos(x) * np.mod(x + 1, 2),
        u.at(y=1) == 9 * np.exp(-(x**2)),
        u.at(y=3) == 1 - x,
    ]
    f = toc.ConstrainedExpression(constraints)(x**2 * y - np.sin(5 * x) * np.cos(4 * np.mod(y, 1)))
    points = np.array([[-0.266012, 2.186033], [2.117939, -1.138297], [2.407066, 0.579108]])
    assert_close(f(points), [9.14410376663814, -4.457589408990028, -2.15655710281425])


def test_example_2():
    x, y = toc.axes(x=(-3, 3), y=(-2, 1))
    u = toc.unknown(x, y)
    constraints = [u.at(y=-2) == np.sin(2 * x), u.d(y).at(y=0) == 0, u.at(y=1) == 9 * np.exp(-(x**2))]
    f = toc.ConstrainedExpression(constraints)(3 * x**2 * y - 2 * np.sin(15 * x) * np.cos(2 * y))
    points = np.array([[1.88975, 0.779512], [-1.761923, -0.3576], [2.310243, -0.825692]])
    assert_close(f(points), [0.42113108433105034, 2.5340851633884145, 0.21309740799578025])
    assert_close(f.d(x).d(y)(points), [-56.48551953853252, -9.430422963073834, 55.616253566281124])


def test_coons_surface():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    c = np.sin(3 * x - np.pi / 4) * np.cos(4 * y + np.pi / 3)
    constraints = [(u - c).at(x=0) == 0, (u - c).at(x=1) == 0, (u - c).at(y=0) == 0, (u - c).at(y=1) == 0]
    f = toc.ConstrainedExpression(constraints)(0)
    points = np.array([[0.274007, 0.931642], [0.073263, 0.415429], [0.717017, 0.842572]])
    assert_close(f(points), [0.09453219848742409, 0.567775700506352, 0.10682948210466692])
    assert_close(f.d(x).d(y)(points), [5.760760811727677, -2.7032851277297594, 5.921032788612301])


def test_all_dirichlet_surfaces():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    c = np.sin(3 * x - np.pi / 4) * np.cos(4 * y + np.pi / 3)
    constraints = [(u - c).at(x=0) == 0, (u - c).at(x=1) == 0, (u - c).at(y=0) == 0, (u - c).at(y=1) == 0]
    f = toc.ConstrainedExpression(constraints)(
        np.cos(4 * np.pi * x) * np.sin(6 * np.pi * y) / 3 - x**2 * np.cos(2 * np.pi * y)
    )
    points = np.array([[0.495874, 0.261172], [0.656159, 0.357405], [0.214847, 0.495162]])
    assert_close(f(points), [-0.01128964975991249, -0.5075465028667948, 0.08663294437234795])
    assert_close(f.d(x).d(y)(points), [-4.558307692624778, -67.71872070971942, 32.5713148546873])


def test_grid_of_curves():
    x, y = toc.axes(x=(-2, 1), y=(1, 3))
    u = toc.unknown(x, y)
    c = np.sin(x * y) + x
    constraints = [
        (u - c).at(x=-2) == 0,
        (u - c).at(x=-0.5) == 0,
        (u - c).at(x=1) == 0,
        (u - c).at(y=1) == 0,
        (u - c).at(y=1.5) == 0,
        (u - c).at(y=2.25) == 0,
        (u - c).at(y=3) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.mod(x, 0.5) * np.cos(19 * y) - x * np.mod(3 * y, 0.4))
    points = np.array([[-0.773849, 1.34693], [0.634404, 2.031741], [-1.791812, 2.893203]])
    assert_close(f(points), [-1.2705530544692798, 1.7112970411321562, -1.1633004005843557])


def test_hermite_coons():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    c = np.exp(x * y) * np.cos(x + 2 * y)
    constraints = [
        (u - c).at(x=0) == 0,
        (u - c).d(x).at(x=0) == 0,
        (u - c).at(x=1) == 0,
        (u - c).d(x).at(x=1) == 0,
        (u - c).at(y=0) == 0,
        (u - c).d(y).at(y=0) == 0,
        (u - c).at(y=1) == 0,
        (u - c).d(y).at(y=1) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.sin(3 * x * y + x) / (2 + x * x + y))
    points = np.array([[0.760511, 0.089151], [0.802106, 0.801593], [0.460317, 0.938713]])
    assert_close(f(points), [0.6316198726682541, -1.4113963586190919, -1.069599133358339])
    assert_close(f.d(x).d(y)(points), [-1.3377870728024595, -2.685190151167093, -1.963570048853034])


def test_all_neumann():
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    c = np.sin(x + 2 * y) * x
    constraints = [
        (u - c).d(x).at(x=0) == 0,
        (u - c).d(x).at(x=1) == 0,
        (u - c).d(y).at(y=0) == 0,
        (u - c).d(y).at(y=1) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.exp(x - y * x))
    points = np.array([[0.326035, 0.125118], [0.68722, 0.124722], [0.57379, 0.712606]])
    assert_close(f(points), [1.113069985964829, 1.3338357705854975, 1.3039493780682136])
    assert_close(f.d(x).d(y)(points), [1.189116814442063, -0.0571755710303593, -1.979997326675126])


def test_generic_mixed():
    x, y = toc.axes(x=(-1, 2), y=(0, 3))
    u = toc.unknown(x, y)
    c = np.exp(x / 2) * np.sin(y + x)
    constraints = [
        (u - c).d(x).at(x=-1) == 0,
        (u - c).d(x).at(x=0.5) == 0,
        (u - c).at(x=2) == 0,
        (u - c).at(y=0) == 0,
        (u - c).d(y).at(y=1) == 0,
        (u - c).at(y=3) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.cos(x * y))
    points = np.array([[1.221148, 1.113175], [1.719935, 1.717966], [0.868295, 2.615673]])
    assert_close(f(points), [1.2435728059600455, -0.7417090386645045, -1.505007357999995])
    assert_close(f.d(x).d(y)(points), [-2.101700438998066, 1.4508343246886144, -0.3943691064479663])


def test_three_dimensions():
    x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
    u = toc.unknown(x, y, z)
    c = np.sin(x + 2 * y + 3 * z) + x * y * z
    constraints = [
        (u - c).at(x=0) == 0,
        (u - c).at(x=1) == 0,
        (u - c).at(y=0) == 0,
        (u - c).d(y).at(y=0) == 0,
        (u - c).at(z=0) == 0,
        (u - c).d(z).at(z=0) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.exp(-x * y) * np.cos(2 * z + x * y))
    points = np.array([[0.909767, 0.778432, 0.546803], [0.060682, 0.070989, 0.837407], [0.248287, 0.566688, 0.351098]])
    assert_close(f(points), [-0.4783000490037744, 0.4169927459797045, 0.6761013118072814])
    assert_close(f.d(x).d(z)(points), [4.563928605259908, -1.1854068298597968, -1.7437500465236315])


def test_fourth_derivative():
    x, y = toc.axes(x=(0, 1), y=(-0.3, 1.1))
    u = toc.unknown(x, y)
    c = np.sin(x + 2 * y)
    constraints = [
        (u - c).at(x=0) == 0,
        (u - c).at(x=1) == 0,
        (u - c).at(y=-0.3) == 0,
        (u - c).d(y, 4).at(y=0.5) == 0,
        (u - c).d(y).at(y=1.1) == 0,
    ]
    f = toc.ConstrainedExpression(constraints)(np.exp(x * y))
    points = np.array([[0.69354, 0.395724], [0.181594, -0.223953], [0.695335, 0.713811]])
    assert_close(f(points), [0.39383379635591104, -0.3064768343645589, 0.049389854658475604])
    assert_close(f.d(x).d(y)(points), [-0.7168681666362272, -2.018737094022911, -0.8457039000319575])


class Side(NamedTuple):
    """One axis of a row of the appendix."""

    constraints: list  # (position, derivative order)
    switching: list  # coefficients of 1, t, t^2, t^3
    powers: list | None = None  # the support, where it is not the lowest powers


# D is a value (Dirichlet) and N a slope (Neumann), at 0 or at 1.
D0 = Side([(0, 0)], [[1]])
N0 = Side([(0, 1)], [[0, 1]])
D0_D1_SQUARE = Side([(0, 0), (1, 0)], [[1, 0, -1], [0, 0, 1]], powers=[0, 2])
D0_N1 = Side([(0, 0), (1, 1)], [[1], [0, 1]])
D0_D1 = Side([(0, 0), (1, 0)], [[1, -1], [0, 1]])
N0_D1_SQUARE = Side([(0, 1), (1, 0)], [[0, 1, -1], [0, 0, 1]], powers=[1, 2])
N0_N1 = Side([(0, 1), (1, 1)], [[0, 1, -0.5], [0, 0, 0.5]])
D0_N0 = Side([(0, 0), (0, 1)], [[1], [0, 1]])
D0_N0_D1 = Side([(0, 0), (0, 1), (1, 0)], [[1, 0, -1], [0, 1, -1], [0, 0, 1]])
D0_N0_N1 = Side([(0, 0), (0, 1), (1, 1)], [[1], [0, 1, -0.5], [0, 0, 0.5]])
D0_N0_D1_N1 = Side([(0, 0), (0, 1), (1, 0), (1, 1)], [[1, 0, -3, 2], [0, 1, -2, 1], [0, 0, 3, -2], [0, 0, -1, 1]])
N0_D1 = Side([(0, 1), (1, 0)], [[-1, 1], [1]])

APPENDIX = {
    1: (D0, D0),
    2: (D0, N0),
    3: (N0, N0),
    4: (D0, D0_D1_SQUARE),
    5: (D0, D0_N1),
    6: (N0, D0_D1),
    7: (N0, N0_D1_SQUARE),
    8: (D0, N0_N1),
    9: (N0, N0_N1),
    10: (D0_D1, D0_D1),
    11: (D0_D1, N0_D1_SQUARE),
    12: (D0_D1, N0_N1),
    13: (N0_D1_SQUARE, N0_D1_SQUARE),
    14: (N0_D1_SQUARE, N0_N1),
    15: (N0_N1, N0_N1),
    16: (D0, D0_N0),
    17: (N0, D0_N0),
    18: (D0_D1, D0_N0),
    19: (D0, D0_N0_D1),
    20: (N0, D0_N0_D1),
    21: (D0, D0_N0_N1),
    22: (N0, D0_N0_N1),
    23: (D0_N1, D0_N0),
    24: (N0_N1, D0_N0),
    25: (D0_N0, D0_N0),
    26: (D0_N0, D0_N0_D1),
    27: (D0_N0, D0_N0_N1),
    28: (D0_D1, D0_N0_D1),
    29: (N0_D1_SQUARE, D0_N0_D1),
    30: (D0_D1, D0_N0_N1),
    31: (N0_D1_SQUARE, D0_N0_N1),
    32: (N0_N1, D0_N0_N1),
    33: (D0_N0_D1, D0_N0_D1),
    34: (D0_N0_D1, D0_N0_N1),
    35: (D0_N0_N1, D0_N0_N1),
    36: (D0_D1, D0_N0_D1_N1),
    37: (N0_D1, D0_N0_D1_N1),
    38: (N0_N1, D0_N0_D1_N1),
    39: (D0_N0, D0_N0_D1_N1),
    40: (D0_N0_D1, D0_N0_D1_N1),
    41: (D0_N0_N1, D0_N0_D1_N1),
    42: (D0_N0_D1_N1, D0_N0_D1_N1),
}


@pytest.mark.parametrize("row", APPENDIX)
def test_appendix(row):
    x, y = axes = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    rng = np.random.default_rng(row)
    c, g = Waves.draw(rng, [(0, 1)] * 2), Waves.draw(rng, [(0, 1)] * 2)
    constraints, support = [], {}
    for name, axis, side in zip("xy", axes, APPENDIX[row], strict=True):
        constraints += [(u - c(*axes)).d(axis, order).at(**{name: at}) == 0 for at, order in side.constraints]
        if side.powers:
            support[name] = [axis**power for power in side.powers]
    ce = toc.ConstrainedExpression(constraints, support=support or None)
    f = ce(g(*axes))

    points = rng.random((20, 2))
    for k, (side, vector) in enumerate(zip(APPENDIX[row], ce.vectors(points), strict=True)):
        t = points[:, k]
        printed = np.column_stack([polyval(t, coefficients) for coefficients in [[1], *side.switching]])
        assert_close(vector, printed)
        assert_close(np.column_stack([phi(t) for phi in ce.switching(axes[k])]), printed[:, 1:])
        for at, order in side.constraints:
            face = points.copy()
            face[:, k] = at
            assert_close(f.d(axes[k], order)(face), c.d(k, order)(*face.T))


def test_tensor_of_the_three_dimensional_example():
    x, y, z = toc.axes(x=(0, 1), y=(0, 1), z=(0, 1))
    gap = toc.unknown(x, y, z) - np.exp(x + 2 * y + 3 * z)
    faces = [gap.at(x=0), gap.at(x=1), gap.at(y=0), gap.d(y).at(y=0), gap.at(z=0), gap.d(z).at(z=0)]
    tensor = toc.ConstrainedExpression([face == 0 for face in faces]).tensor(np.array([[0.2, 0.5, 0.7]]))
    assert tensor.shape == (1, 3, 3, 3)
    printed = {  # indices count from 1, as in the paper
        (1, 1, 1): 0,
        (3, 1, 1): np.exp(1 + 2 * 0.5 + 3 * 0.7),
        (3, 2, 3): 3 * np.e,
        (1, 3, 2): -2 * np.exp(0.2),
        (2, 2, 1): -np.exp(3 * 0.7),
        (3, 3, 3): 6 * np.e,
    }
    assert_close([tensor[0, i - 1, j - 1, k - 1] for i, j, k in printed], list(printed.values()))

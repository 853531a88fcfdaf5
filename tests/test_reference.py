"""The NumPy reference, against formulas written out by hand. No test here calls the core."""

import ast
import sys
from pathlib import Path

import numpy as np
import pytest
from oracles import Waves, assert_close, random_points

from tensortoc import reference
from tensortoc.reference import Axis

ENDS = Axis([(0, 0), (1, 0)])
SQUARE = [(0, 1), (0, 1)]


def derivatives(function, axes):
    return {orders: function.derivative(orders) for orders in reference.derivative_orders(axes)}


def test_imports_only_numpy():
    nodes = list(ast.walk(ast.parse(Path(reference.__file__).read_text(encoding="utf-8"))))
    modules = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    modules += ["." * node.level + (node.module or "") for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {module.split(".")[0] for module in modules} - sys.stdlib_module_names == {"numpy"}


def test_coons_tensor_is_the_printed_matrix():
    rng = np.random.default_rng(0)
    c, g = Waves.draw(rng, SQUARE), Waves.draw(rng, SQUARE)
    x, y = 0.3, 0.8
    printed = [
        [g(x, y), c(x, 0) - g(x, 0), c(x, 1) - g(x, 1)],
        [c(0, y) - g(0, y), g(0, 0) - c(0, 0), g(0, 1) - c(0, 1)],
        [c(1, y) - g(1, y), g(1, 0) - c(1, 0), g(1, 1) - c(1, 1)],
    ]
    assert_close(reference.tensor([ENDS, ENDS], [[x, y]], {(0, 0): c}, {(0, 0): g}), [printed])
    value = np.array([1, 1 - x, x]) @ printed @ [1, 1 - y, y]
    assert_close(reference.evaluate([ENDS, ENDS], [[x, y]], {(0, 0): c}, {(0, 0): g}), [value])
    printed = [[0, c(x, 0), c(x, 1)], [c(0, y), -c(0, 0), -c(0, 1)], [c(1, y), -c(1, 0), -c(1, 1)]]
    assert_close(reference.tensor([ENDS, ENDS], [[x, y]], {(0, 0): c}), [printed])


@pytest.mark.parametrize(
    ("axis", "switching"),
    [
        (Axis([]), lambda t: []),
        (Axis([(0, 0)]), lambda t: [t**0]),
        (Axis([(0, 1), (1, 1)]), lambda t: [t - t**2 / 2, t**2 / 2]),
        (Axis([(0, 0), (1, 0)], powers=[0, 2]), lambda t: [1 - t**2, t**2]),
        (Axis([(2, 4)], lo=1), lambda t: [(t - 1) ** 4 / 24]),
        (Axis([(0, 0), (0.5, 1), (1, 0)]), lambda t: [1 + 3 * t - 4 * t**3, 4 * t - 4 * t**3, 4 * t**3 - 3 * t]),
    ],
)
def test_vectors(axis, switching):
    t = np.linspace(-1, 2, 7)
    (vector,) = reference.vectors([axis], t[:, None])
    assert_close(vector, np.column_stack([t**0, *switching(t)]))


def test_a_short_axis_keeps_the_lowest_powers():
    (vector,) = reference.vectors([Axis([(0, 0), (0, 1), (1e-9, 0), (1e-9, 1)])], [[0.5e-9]])
    assert_close(vector * [1, 1, 1e9, 1, 1e9], [[1, 0.5, 0.125, 0.5, -0.125]])


def test_stored_and_streamed_tensors_agree_and_meet_the_constraints():
    rng = np.random.default_rng(1)
    box = [(0, 1), (-1, 1), (0, 2)]
    axes = [ENDS, Axis([(-1, 0), (0.5, 2), (1, 1)], lo=-1), Axis([(0, 1)])]
    data = Waves.draw(rng, box)
    c, g = derivatives(data, axes), derivatives(Waves.draw(rng, box), axes)
    points = random_points(rng, box, 30)
    stored = reference.contract(reference.tensor(axes, points, c, g), reference.vectors(axes, points))
    assert_close(reference.evaluate(axes, points, c, g), stored)
    points[:, 1] = -1
    assert_close(reference.evaluate(axes, points, c, g), data(*points.T))


def test_a_constant_result_has_one_value_for_each_point():
    assert_close(reference.evaluate([Axis([(0, 0)])], np.ones((3, 1)), {(0,): lambda x: 2}), [2, 2, 2])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: reference.vectors([ENDS], np.ones((3, 2))), r"shape \(N, 1\)"),
        (lambda: reference.vectors([Axis([(0, 0), (0, 0)])], [[0.5]]), "not independent"),
        (lambda: reference.vectors([Axis([(0, 1)], powers=[0])], [[0.5]]), "cannot meet"),
        (lambda: reference.evaluate([Axis([(0, 1)])], [[0.5]], {(0,): np.sin}), r"c lacks .* \(1,\)"),
        (lambda: reference.contract(np.ones((4, 3, 3)), [np.ones((4, 3))]), "needs 2 vectors"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_complex_points_are_refused():
    with pytest.raises(TypeError, match="complex"):
        reference.vectors([ENDS], [[1j]])


def test_masks_are_not_dropped():
    points, line = np.ma.array([[0.25], [0.5]], mask=False), {(0,): lambda x: 2 * x}
    assert reference.evaluate([ENDS], points, line).tolist() == [0.5, 1]
    tensor, vectors = reference.tensor([ENDS], points, line), reference.vectors([ENDS], points)
    gappy = np.ma.masked_equal(points, 0.5)
    for call in (
        lambda: reference.evaluate([ENDS], gappy, line),
        lambda: reference.vectors([ENDS], list(gappy)),
        lambda: reference.tensor([ENDS], points, line, {(0,): lambda x: np.ma.masked_equal(x, 0.5)}),
        lambda: reference.contract(np.ma.masked_equal(tensor, 2), vectors),
        lambda: reference.contract(tensor, [np.ma.masked_equal(vectors[0], 0.5)]),
    ):
        with pytest.raises(ValueError, match="masked"):
            call()

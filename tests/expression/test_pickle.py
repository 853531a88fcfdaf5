"""Pickles give the same bits, keep order and identity, and stay compact."""

import copy
import io
import pickle

import every_node
import numpy as np
import pytest
from every_node import POINTS, u, x, y
from numpy.testing import assert_allclose, assert_array_equal

import tensortoc as toc


def again(value, protocol=None):
    return pickle.loads(pickle.dumps(value, protocol))


@pytest.mark.parametrize("name", every_node.NAMES)
def test_every_node_comes_back_as_itself(name):
    f = every_node.field(name)
    for own in (f, f.d(y), f.d(x, 2).at(y=0.3)):
        assert again(own)._node == own._node
        assert again(own).axes == own.axes
    assert_allclose(again(f)(POINTS), every_node.values(name), rtol=1e-12, atol=1e-13)


@pytest.mark.parametrize("protocol", range(2, pickle.HIGHEST_PROTOCOL + 1))
def test_constants_keep_their_bits(protocol):
    for constant in (-0.0, np.inf, np.nan, 5e-324, 0.1):
        assert again(constant * x, protocol)(1.0).tobytes() == np.float64(constant).tobytes()


def test_axes_keep_their_order_when_pickled_apart():
    (late,) = toc.axes(a=(0, 1))
    product = again(late) * again(x) * again(np.sin(y))
    assert [axis.name for axis in product.axes] == ["y", "x", "a"]
    assert isinstance(again(x), toc.Axis)
    assert (again(x).lo, again(x).hi) == (0.1, 0.9)


def test_axes_that_the_value_lost_are_kept():
    assert again((x * y).d(x, 2))(POINTS).shape == (200,)


def test_an_unknown_keeps_its_identity():
    ce = toc.ConstrainedExpression([again(u.at(x=0.1) == y), again(u).at(x=0.9) == 0], unknowns=[u])
    assert_allclose(ce(0)[0](1.0, 0.5), 0.5)
    with pytest.raises(toc.ConstraintError, match="several unknowns"):
        toc.ConstrainedExpression([again(u).at(x=0.1) == 0, again(toc.unknown(y, x)).at(x=0.9) == 0])


def expressions():
    v = toc.unknown(y, x, name="v")
    yield every_node.saved()["constrained"]
    yield toc.ConstrainedExpression([u.at(x=0.1) == 1, u.at(y=2) == 0], on_conflict="blend", blend_width=0.3)
    yield toc.ConstrainedExpression([u.at(x=0.1) == 1, u.at(y=2) == 1 + 1e-8], tol=1e-6)
    yield toc.ConstrainedExpression([u.integral(x) == y, u.at(x=0.3, y=0.1) == 2])
    yield toc.ConstrainedExpression([(u + v).at(x=0.1) == 5, v.at(x=0.9) == y], unknowns=[v, u])


@pytest.mark.parametrize("duplicate", [again, copy.copy, copy.deepcopy])
def test_constrained_expressions(duplicate):
    for ce in expressions():
        free = [np.sin(k + x * y) for k in range(len(ce.unknowns))]
        ours, theirs = ce(*free), duplicate(ce)(*free)
        assert type(ours) is type(theirs)
        ours, theirs = (own if isinstance(own, tuple) else [own] for own in (ours, theirs))
        assert_array_equal(toc.evaluate(theirs, POINTS), toc.evaluate(ours, POINTS))


def test_solutions_and_errors():
    solution = every_node.saved()["solution"]
    assert again(solution).report == every_node.Report()
    error = again(toc.ConvergenceError("no luck", best=solution))
    assert (str(error), error.best.report, error.best(2.0, 0.5)) == ("no luck", every_node.Report(), 1.0)
    with pytest.raises(toc.ConstraintConflict) as caught:
        toc.ConstrainedExpression([u.at(x=0.1) == 1, u.at(y=2) == 0])
    assert (type(again(caught.value)), str(again(caught.value))) == (toc.ConstraintConflict, str(caught.value))


def test_a_black_box_travels_with_its_functions():
    data = pickle.dumps(toc.external(np.arctan2, y, x).at(x=0.5) * x)
    assert_array_equal(pickle.loads(data)(POINTS), np.arctan2(POINTS[:, 0], np.full(200, 0.5)) * POINTS[:, 1])


def test_shared_nodes_are_stored_once():
    f = x
    for _ in range(200):  # as a tree, 2**200 nodes
        f = np.sin(f) * f
    assert len(pickle.dumps(f)) < 4000
    series = toc.chebyshev(np.random.default_rng(0).random((100, 100)), y, x)
    ce = toc.ConstrainedExpression([u.at(x=0.1) == series.integral(x), u.at(x=0.9) == 2 * series.integral(x)])
    assert len(pickle.dumps(series * np.sin(series))) < 1.05 * 8 * 100**2
    assert len(pickle.dumps(ce)) < 8 * 100 + 1600


def test_a_sum_of_100_000_terms(tmp_path):
    count = 100_000
    f = sum(k * x for k in range(2, count + 2))
    data = pickle.dumps(f)
    toc.save(tmp_path / "sum.npz", f)
    del f
    assert len(data) < 40 * count
    assert pickle.loads(data)(0.5) == toc.load(tmp_path / "sum.npz")(0.5) == count * (count + 3) / 4


def test_conditions_still_add_as_booleans_and_numbers_as_numbers():
    def through_a_file(field):
        toc.save(file := io.BytesIO(), field)
        return toc.load(io.BytesIO(file.getvalue()))

    for travel in (again, through_a_file):
        assert (travel(x < 0.5) + (x < 0.7))(0.2) == 1
        assert (travel(1.0 * (x < 0.5)) + (x < 0.7))(0.2) == 2

"""A black box lives as long as something can call it, and no longer."""

import copy
import gc
import pickle
import weakref

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x, y)
# What is built from a black box for exp(y), and how exp(0.5) is read from that.
USES = {
    "field": (lambda f: f, lambda f: f(0.5)),
    "shared parts": (lambda f: [2 * f, 2 * f - f, f], lambda fields: toc.evaluate(fields, 0.5)[1]),
    "derivative": (lambda f: f.d(y), lambda f: f(0.5)),
    "derivative of a kink": (lambda f: abs(f).d(y).d(y), lambda f: pickle.loads(pickle.dumps(f))(0.5)),
    "integral": (lambda f: (2 * x * f).integral(x), lambda f: f(0.5)),
    "constraint": (lambda f: toc.ConstrainedExpression([u.at(x=0) == f]), lambda ce: ce(x * y)(0.0, 0.5)),
    "Dask array": (lambda f: f(da.full(1, 0.5)), lambda lazy: lazy.compute(scheduler="synchronous")[0]),
}


class Model:
    def __init__(self):
        self.scale = 1
        self.built = toc.external(self.values, y)

    def values(self, a):
        return self.scale * np.exp(a)


@pytest.mark.parametrize("use", USES)
def test_a_cycle_through_a_black_box_lasts_until_its_last_use(use):
    build, read = USES[use]
    model = Model()
    built = model.built = build(model.built)
    alive = weakref.ref(model)
    del model
    gc.collect()
    assert_allclose(read(built), np.exp(0.5), rtol=1e-8)
    del built
    gc.collect()
    assert alive() is None


def test_unpickled_copies_and_the_original_outlive_each_other():
    model = Model()
    data = pickle.dumps(model.built)
    twin, alive = pickle.loads(data), weakref.ref(model)
    model.scale = 2
    assert model.built(0.0) == 2
    model.scale = 1
    del model
    gc.collect()
    assert twin(0.0) == 1
    del twin
    gc.collect()
    assert alive() is None and pickle.loads(data)(0.0) == 1


@pytest.mark.parametrize("use", USES)
def test_a_copy_calls_the_function_that_was_pickled_with_it(use):
    """A worker may still hold the field from before its function's state changed."""
    build, read = USES[use]
    model = Model()
    model.built = build(model.built)
    model.scale = 2
    data = pickle.dumps(model)
    model.scale = 1
    assert_allclose([read(model.built), read(pickle.loads(data).built)], np.exp(0.5) * np.array([1, 2]), rtol=1e-8)


def test_a_deep_copy_of_a_constrained_expression_calls_the_copied_function():
    build, read = USES["constraint"]
    model = Model()
    model.built = build(model.built)
    twin = copy.deepcopy(model)
    twin.scale = 2
    assert_allclose([read(model.built), read(twin.built)], np.exp(0.5) * np.array([1, 2]), rtol=1e-14)


def test_a_copy_of_an_equation_holds_its_own_function_under_the_derivative_of_a_jump():
    model, w = Model(), toc.unknown(y)
    equation = (np.where(y < 0.5, 1, 2) * model.built * w.d(y)).d(y) == -1
    ends = [w.at(y=1) == 0, w.d(y).at(y=0) == 1]
    model.scale = 3
    data = pickle.dumps(equation)
    model.scale = 1
    # The flux is 3 - y, and the conductivity 3 exp(y), which doubles half way.
    assert_allclose(toc.solve(pickle.loads(data), ends).d(y)(0.75), 2.25 / (6 * np.exp(0.75)), rtol=1e-9)


def test_a_long_sum_keeps_all_its_black_boxes():
    total = sum(toc.external(lambda a, k=k: a + k, y) for k in range(3000))
    gc.collect()
    assert total(1.0) == 3000 * 3001 / 2

"""A black box lives as long as something can call it, and no longer."""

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
    copy, alive = pickle.loads(data), weakref.ref(model)
    model.scale = 2
    assert model.built(0.0) == 2
    model.scale = 1
    del model
    gc.collect()
    assert copy(0.0) == 1
    del copy
    gc.collect()
    assert alive() is None and pickle.loads(data)(0.0) == 1


def test_a_long_sum_keeps_all_its_black_boxes():
    total = sum(toc.external(lambda a, k=k: a + k, y) for k in range(3000))
    gc.collect()
    assert total(1.0) == 3000 * 3001 / 2

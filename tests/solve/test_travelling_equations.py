"""An equation that differentiates a jump keeps its meaning through operations, copies and pickles, or is refused."""

import copy
import io
import pickle
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tensortoc as toc

x, y = toc.axes(x=(0, 1), y=(0, 1))
u = toc.unknown(x)
A = np.where(x < 0.4, 1, 10)
DIVERGENCE, ENDS = (A * u.d(x)).d(x), [u.at(x=0) == 0, u.at(x=1) == 1]
X = np.linspace(0, 1, 21)
LAYERS = np.interp(X, [0, 0.4, 1], [0, 0.4 / 0.46, 1])  # the flux is 1 / (0.4 / 1 + 0.6 / 10)


def pickled(value):
    return pickle.loads(pickle.dumps(value))


def saved(value):
    toc.save(file := io.BytesIO(), value)
    return toc.load(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize("travel", [pickled, copy.copy, copy.deepcopy])
def test_two_layers_after_a_round_trip(travel):
    assert_allclose(toc.solve(travel(DIVERGENCE == 0), ENDS)(X), LAYERS, atol=1e-12)
    assert_allclose(toc.solve(travel(DIVERGENCE) == 0, travel(ENDS))(X), LAYERS, atol=1e-12)


def test_another_process_solves_them_too():
    nested = (np.where(x < 0.7, 2, 3) * DIVERGENCE).d(x) == 0, [*ENDS, u.d(x, 2).at(x=0) == 0]
    source = u.d(x, 2) == pickled(np.sign(x - 0.5).d(x)), ENDS
    script = (
        "import pickle, sys, tensortoc as toc\n"
        "sys.stdout.buffer.write(pickle.dumps([toc.solve(*own) for own in pickle.load(sys.stdin.buffer)]))"
    )
    problems = pickle.dumps([(DIVERGENCE == 0, ENDS), nested, source])
    done = subprocess.run([sys.executable, "-c", script], input=problems, stdout=subprocess.PIPE, check=True)
    assert_allclose([f(X) for f in pickle.loads(done.stdout)], [LAYERS, LAYERS, abs(X - 0.5) + X - 0.5], atol=1e-11)


@pytest.mark.parametrize(
    "equation",
    [
        0 == -DIVERGENCE / 3,
        (1 + x) * DIVERGENCE + DIVERGENCE == 0,
        np.where(x < 0.7, DIVERGENCE, 2 * DIVERGENCE) == 0,
        np.where(x < 0.7, DIVERGENCE, u.d(x, 2)) == 0,
        np.negative(DIVERGENCE.d(x, 0)) == 0,
        (A * u.d(x)).d(x) + (A * u.d(x)).d(x) == 0,
        ((A + y) * u.d(x)).at(y=0).d(x) == 0,
        (2 * y * A * u.d(x)).integral(y).d(x) == 0,
        DIVERGENCE + DIVERGENCE.at(x=0.2) == 0,
    ],
    ids=range(9),
)
def test_operations_keep_the_flux_continuous(equation):
    assert_allclose(toc.solve(pickled(equation), ENDS)(X), LAYERS, atol=1e-11)


@pytest.mark.parametrize(
    "side",
    [((A + y) * u.d(x)).d(x).at(y=0), (y * DIVERGENCE).integral(y), np.interp(DIVERGENCE, [-9, 9], [-9, 9])],
    ids=["at", "integral", "interp"],
)
def test_operations_that_lose_the_flux_are_refused(side):
    with pytest.raises(toc.TensorTocError, match=r"jumps at x=0\.4"):
        toc.solve(side == 0, ENDS)


def test_a_loaded_equation_is_solved_or_refused():
    for equation in (saved(DIVERGENCE == 0), saved(DIVERGENCE) + DIVERGENCE == 0, saved(u.d(x, 2) == A.d(x))):
        with pytest.raises(toc.TensorTocError, match="declare it again"):
            toc.solve(equation, ENDS)
    assert_allclose(toc.solve(saved(A * u.d(x)).d(x) == 0, ENDS)(X), LAYERS, atol=1e-12)
    kinked = saved((np.maximum(1, 2 * x) * u.d(x)).d(x) == 0)
    exact = np.minimum(X, 0.5) + np.log(np.maximum(1, 2 * X)) / 2
    assert_allclose(toc.solve(kinked, ENDS)(X), exact / exact[-1], atol=1e-10)


def test_pickles_of_the_first_release_load():
    """That release wrote the file. Never write it again."""
    old = pickle.loads((Path(__file__).parents[1] / "data" / "version-1.pickle").read_bytes())
    assert_allclose(old["field"](X, 0.52), np.sin(0.52 * X) * (X < 0.52), atol=1e-15)
    fields = [old["axis"], old["expression"](x), *map(old.get, ("solution", "loaded", "fit", "table", "box"))]
    exact = [X, 1 + X, np.exp(X), np.exp(X), 1 + X, 4 * X**2, np.sin(X)]
    assert_allclose([pickled(f)(X) for f in fields], exact, atol=1e-12)
    assert old["solution"].report.converged
    assert old["loaded"].report.converged
    assert "FitReport" in repr(old["fit"].report)
    with pytest.raises(toc.TensorTocError, match="declare it again"):
        toc.solve(*old["layers"])

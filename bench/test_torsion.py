"""Torsion of a square bar to 1e-10, beside NGSolve on a mesh that is refined geometrically toward the corners."""

import itertools
import time

import mpmath
import numpy as np
import pytest

import tensortoc as toc

WANTED = 1e-10
PLACES = [1e-4, 1e-3, 0.01, 0.07, 0.2, 0.39, 0.5]
POINTS = list(itertools.combinations_with_replacement(PLACES, 2))


def exact(x, y):
    """The sine series along y. Its part that falls slowly near x = 0 is a polylogarithm."""
    z = mpmath.exp(mpmath.pi * mpmath.mpc(-x, y))
    slow = mpmath.im(mpmath.polylog(3, z) - mpmath.polylog(3, -z)) / 2
    n = np.arange(1, 60, 2)
    rest = np.cosh(n * np.pi * (x - 0.5)) / np.cosh(n * np.pi / 2) - np.exp(-n * np.pi * x)
    return y * (1 - y) / 2 - 4 / np.pi**3 * (float(slow) + np.sum(rest * np.sin(n * np.pi * y) / n**3))


def ours(tol):
    x, y = toc.axes(x=(0, 1), y=(0, 1))
    u = toc.unknown(x, y)
    walls = [u.at(x=0) == 0, u.at(x=1) == 0, u.at(y=0) == 0, u.at(y=1) == 0]
    return toc.solve(u.d(x, 2) + u.d(y, 2) == -1, walls, tol=tol)


def peer(order, levels, factor, size):
    import ngsolve
    from netgen.geom2d import SplineGeometry

    square = SplineGeometry()
    corners = [square.AppendPoint(*corner, hpref=1) for corner in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    for start, end in itertools.pairwise([*corners, corners[0]]):
        square.Append(["line", start, end], bc="wall")
    mesh = ngsolve.Mesh(square.GenerateMesh(maxh=size))
    mesh.RefineHP(levels, factor)
    space = ngsolve.H1(mesh, order=order, dirichlet="wall")
    u, v = space.TnT()
    with ngsolve.TaskManager():
        form = ngsolve.BilinearForm(ngsolve.grad(u) * ngsolve.grad(v) * ngsolve.dx, symmetric=True, condense=True)
        form.Assemble()
        load = ngsolve.LinearForm(v * ngsolve.dx).Assemble().vec
        found = ngsolve.GridFunction(space)
        load.data += form.harmonic_extension_trans * load
        found.vec.data = form.mat.Inverse(space.FreeDofs(True), inverse="sparsecholesky") * load
        found.vec.data += form.harmonic_extension * found.vec + form.inner_solve * load
    return lambda x, y: found(mesh(x, y))


def test_against_ngsolve(race, record, threads):
    """Each side takes the quickest settings that reach the error. NGSolve is also told where the singularities are."""
    pytest.importorskip("ngsolve").SetNumThreads(threads)
    expected = np.array([exact(*point) for point in POINTS])

    def error(solution):
        return np.abs([solution(*point) for point in POINTS] - expected).max() / expected.max()

    tol, times = next(tol for tol in 10 ** -np.arange(6, 12, 0.5) if error(ours(tol)) < WANTED), {}
    for mesh in itertools.product(range(3, 9), (0.15, 0.25, 0.35), (0.2, 0.3, 0.5)):
        for order in range(8, 19):
            start = time.perf_counter()
            solution, seconds = peer(order, *mesh), time.perf_counter() - start
            if error(solution) < WANTED:
                times[order, *mesh] = seconds
            if seconds >= min(times.values(), default=np.inf):
                break
    settings = min(times, key=times.get)
    seconds, answers = race(ours=lambda: ours(tol), peer=lambda: peer(*settings))
    assert max(map(error, answers.values())) < WANTED
    case = "torsion, 1e-10; order {}, {} levels of {}, size {}".format(*settings)
    record("corners: times faster than NGSolve", case, seconds["peer"] / seconds["ours"], at_least=1, seconds=seconds)

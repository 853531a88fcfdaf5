"""Shorthand for the tests of `solve` and `eigs`."""

import numpy as np

from tensortoc._constraints.embedding import Settings
from tensortoc._expression.declare import unknowns_in
from tensortoc._solve.model.problem import Problem


def laplacian(f, *axes):
    return sum(f.d(axis, 2) for axis in axes or f.axes)


def dirichlet(u, c, *axes):
    return [(u - c).at(**{axis.name: end}) == 0 for axis in axes or u.axes for end in (axis.lo, axis.hi)]


def neumann(u, c, *axes):
    return [own for axis in axes or u.axes for own in dirichlet((u - c).d(axis), 0, axis)]


def periodic(u, axis, count):
    slopes = [u.d(axis, order) for order in range(count)]
    return [slope.at(**{axis.name: axis.lo}) == slope.at(**{axis.name: axis.hi}) for slope in slopes]


def error(f, exact):
    """The largest error at random points, relative to the largest exact value unless that is zero."""
    rng = np.random.default_rng(0)
    points = [rng.uniform(axis.lo, axis.hi, 2000) for axis in f.axes]
    expected = (exact + 0 * sum(f.axes))(*points) if f.axes else exact
    return np.abs(f(*points) - expected).max() / (np.abs(expected).max() or 1)


def problem_of(equations, constraints):
    return Problem(equations, constraints, [own.field() for own in unknowns_in(equations)], Settings(), stated=True)


def matrix_of(level, jacobian):
    """The matrix of the operators, from what they do to unit vectors."""
    columns = (np.concatenate([own(level.split(unit)).ravel() for own in jacobian]) for unit in np.eye(level.size))
    return np.array(list(columns)).T

"""Seeded random problems. Face data are given in closed form, and constraints are judged from f's values at points."""

import functools
import itertools
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pytest
from numpy.polynomial import Polynomial
from oracles import Pole, Waves, assert_close, random_points

import tensortoc as toc
from tensortoc import reference

pytestmark = pytest.mark.kernels

NAMES = "xyzwpq"
NODES, WEIGHTS = np.polynomial.legendre.leggauss(20)


class Term(NamedTuple):
    """weight times the derivative of this order at `at`, or times the integral from `at` to `upto`."""

    weight: float
    order: int
    at: float
    upto: float | None = None

    def rule(self):
        if self.upto is None:
            return np.array([self.at]), np.array([self.weight])
        half = (self.upto - self.at) / 2
        return self.at + half * (NODES + 1), self.weight * half * WEIGHTS


def apply(terms, derivative):
    """A constraint's left side on a function of one axis, given as derivative(order, positions)."""
    return sum(derivative(term.order, term.rule()[0]) @ term.rule()[1] for term in terms)


def draw_terms(rng, kind, lo, hi):
    a, b, c = (float(lo + (hi - lo) * share) for share in np.sort(rng.choice(9, 3, replace=False)) / 8)
    end, weight = float(rng.choice([lo, hi])), float(rng.uniform(0.5, 2))
    if isinstance(kind, int):
        return [Term(1, kind, float(rng.choice([end, b])))]
    order = int(rng.integers(2))
    return {
        "robin": [Term(1, 1, end), Term(weight, 0, end)],
        "multi-point": [Term(1, 0, a), Term(-weight, order, b), Term(0.5, 0, c)],
        "periodic": [Term(1, order, lo), Term(-1, order, hi)],
        "relative": [Term(1, 0, a), Term(-1, 0, c)],
        "integral": [Term(1, 0, lo, hi)],
        "partial integral": [Term(1, 0, a + (b - a) / 3, c)],
    }[kind]


def is_well_posed(constraints, lo, hi):
    """Whether the default switching functions stay small, so that "to rounding" can be one fixed tolerance."""
    t = Polynomial([-lo, 1]) / (hi - lo)
    support, matrix = [], np.empty((len(constraints), 0))
    for power in range(9):
        column = [apply(terms, lambda order, x, h=t**power: h.deriv(order)(x)) for terms in constraints]
        wider = np.column_stack([matrix, column])
        if np.linalg.matrix_rank(wider, tol=1e-9) > len(support):
            support, matrix = [*support, t**power], wider
    if len(support) < len(constraints):
        return False
    values = np.column_stack([h(np.linspace(lo, hi, 33)) for h in support])
    return np.linalg.cond(matrix) < 1e3 and np.abs(values @ np.linalg.inv(matrix)).sum(axis=1).max() < 5


def draw_axis(rng, first_kind, kinds, count, lo, hi):
    while True:
        chosen = [first_kind, *(kinds[i] for i in rng.integers(len(kinds), size=count - 1))]
        constraints = [draw_terms(rng, kind, lo, hi) for kind in chosen]
        if is_well_posed(constraints, lo, hi):
            return list(zip(chosen, constraints, strict=True))


@dataclass
class Problem:
    box: list
    faces: list  # for each axis, its (kind, terms) pairs
    c: Waves
    g: object  # a callable of the coordinates
    points: np.ndarray
    pins: np.ndarray  # isolated points at which u is c
    total: bool  # whether the integral of u over the box is that of c

    def data(self, k, terms, c=None):
        return (c or self.c).reduce(k, lambda z: apply(terms, lambda order, x: z**order * np.exp(z * x)))

    def total_of_c(self):
        c = self.c
        for k, (lo, hi) in enumerate(self.box):
            c = self.data(k, [Term(1, 0, lo, hi)], c)
        return float(c.amplitudes.real.sum())

    def declare(self, order=None):
        """The constrained expression and its axes, with axes and constraints declared in this order."""
        order = range(len(self.box)) if order is None else order
        declared = toc.axes(**{NAMES[k]: self.box[k] for k in order})
        axes = [declared[i] for i in np.argsort(order)]
        u = toc.unknown(*declared)

        def side(k, term):
            if term.upto is None:
                return u.d(axes[k], term.order).at(**{NAMES[k]: term.at})
            if (term.at, term.upto) == self.box[k]:
                return u.integral(axes[k])
            return u.integral(axes[k], term.at, term.upto)

        constraints = []
        for k in order:
            for kind, terms in self.faces[k]:
                if kind == "periodic":
                    constraints.append(side(k, terms[0]) == side(k, terms[1]))
                else:
                    constraints.append(sum(t.weight * side(k, t) for t in terms) == self.data(k, terms)(*axes))
        constraints += [u.at(**dict(zip(NAMES, pin, strict=False))) == self.c(*pin) for pin in self.pins]
        if self.total:
            constraints.append(functools.reduce(lambda h, axis: h.integral(axis), axes, u) == self.total_of_c())
        return toc.ConstrainedExpression(constraints), axes


ORDERS = [0, 1, 2, 3, 4]
FACE_KINDS = ["robin", "multi-point", "periodic", "relative", "integral", "partial integral"]
COSTLY = [2, 3, 4, "integral", "partial integral"]


@functools.cache
def draw_problem(n, kind, seed=0):
    """A problem on n axes that has a constraint of this kind: a derivative order, or a name."""
    every_kind = [*ORDERS, *FACE_KINDS, "points", "total"]
    rng = np.random.default_rng([n, every_kind.index(kind), seed])
    starts, lengths = rng.integers(-8, 4, n) / 8, rng.integers(8, 17, n) / 8
    box = [(float(lo), float(lo + length)) for lo, length in zip(starts, lengths, strict=True)]
    kinds = ORDERS if kind in ORDERS else [0, 1, 2, *FACE_KINDS]
    if kind == "total":  # which integrals along one axis could already fix
        kinds = [other for other in kinds if "integral" not in str(other)]
    most = {1: 4, 2: 4, 3: 3}.get(n, 2)
    removes_all = kind in ("points", "total")
    marked = rng.integers(n)
    faces = []
    for k in range(n):
        required = k == marked and not removes_all
        count = rng.integers(1, (2 if removes_all else most) + 1)
        if not required and (rng.random() < 0.15 or (removes_all and seed == 0)):
            faces.append([])
        else:
            # On each of many axes, high orders or integrals would pile up in the corner terms and take seconds.
            pool = kinds if required or n < 4 else [other for other in kinds if other not in COSTLY]
            faces.append(draw_axis(rng, kind if required else pool[rng.integers(len(pool))], pool, count, *box[k]))

    c = Waves.draw(rng, box, periodic=[k for k in range(n) if any(name == "periodic" for name, _ in faces[k])])
    g = Sum(Waves.draw(rng, box), Pole.draw(rng, box))
    # Pins lie midway between the eighths on which the faces lie.
    shares = np.column_stack([rng.choice(8, 2, replace=False) + 0.5 for _ in box]) / 8
    pins = (starts + lengths * shares)[: {"points": 2, "total": seed % 2}.get(kind, 0)]
    return Problem(box, faces, c, g, random_points(rng, box, 19), pins, kind == "total")


class Sum(NamedTuple):
    first: object
    second: object

    def __call__(self, *coordinates):
        return self.first(*coordinates) + self.second(*coordinates)

    def derivative(self, orders):
        return Sum(self.first.derivative(orders), self.second.derivative(orders))


def cases(counts, kinds, seeds):
    return list(itertools.product(counts, kinds, range(seeds)))


PAPER = cases([1, 2, 3], ORDERS, 2) + cases([4], ORDERS, 1) + cases([5], [1, 3], 1) + cases([6], [0, 2, 4], 1)
GENERAL = cases([1, 2], FACE_KINDS, 3) + cases([3, 4], FACE_KINDS, 1)
POINTLIKE = cases([1, 2, 3], ["points", "total"], 3)


def assert_agree(actual, expected):
    assert_close(actual, expected, scale=np.abs(expected).max())


@pytest.mark.parametrize(("n", "kind", "seed"), PAPER + GENERAL + POINTLIKE)
def test_constraints_hold(n, kind, seed):
    problem = draw_problem(n, kind, seed)
    ce, axes = problem.declare()
    f = ce(problem.g(*axes))
    columns = list(problem.points[:5].T)
    largest = np.abs(f(*columns)).max()

    for k, constraints in enumerate(problem.faces):

        def along(order, positions, k=k):
            return f.d(axes[k], order)(*(positions if i == k else x[:, None] for i, x in enumerate(columns)))

        for _, terms in constraints:
            inside = max(np.abs(along(term.order, columns[k])).max() for term in terms)
            measured = apply(terms, along)
            expected = problem.data(k, terms)(*columns)
            assert_close(measured, expected, scale=inside)
            largest = max(largest, inside)
    for pin in problem.pins:
        assert_close(f(*pin), problem.c(*pin), scale=largest)
    if problem.total:
        nodes, weights = zip(*(Term(1, 0, lo, hi).rule() for lo, hi in problem.box), strict=True)
        total = functools.reduce(np.matmul, reversed(weights), f.grid(*nodes))
        assert_close(total, problem.total_of_c(), scale=largest)

    count = sum(map(len, problem.faces)) + len(problem.pins) + problem.total
    assert_close(ce.check(f), np.zeros(count), scale=largest)


@pytest.mark.parametrize(("n", "kind", "seed"), cases([1, 2, 3], [0, 2, *FACE_KINDS, "points", "total"], 1))
def test_check_measures_a_violation(n, kind, seed):
    problem = draw_problem(n, kind, seed)
    ce, axes = problem.declare()
    assert max(ce.check(problem.g(*axes))) > 1e-3


@pytest.mark.parametrize(("n", "kind", "seed"), PAPER + GENERAL + POINTLIKE)
def test_projecting_twice_changes_nothing(n, kind, seed):
    problem = draw_problem(n, kind, seed)
    ce, axes = problem.declare()
    g, columns = problem.g(*axes), problem.points.T
    once = ce.project(g)
    assert_agree(ce.project(once)(*columns), once(*columns))
    assert_agree(ce(ce(g))(*columns), ce(g)(*columns))
    assert_agree(ce.interpolant(*columns) + once(*columns), ce(g)(*columns))


@pytest.mark.parametrize(("n", "kind", "seed"), [case for case in PAPER + GENERAL if case[0] > 1])
def test_order_of_axes_does_not_matter(n, kind, seed):
    problem = draw_problem(n, kind, seed)
    ce, axes = problem.declare()
    order = np.roll(np.arange(n), 1) if seed else np.arange(n)[::-1]
    shuffled, shuffled_axes = problem.declare(order)
    assert_agree(shuffled(problem.g(*shuffled_axes))(problem.points[:, order]), ce(problem.g(*axes))(problem.points))


@pytest.mark.parametrize(("n", "kind", "seed"), PAPER + GENERAL)
def test_tensor_contracts_to_the_field(n, kind, seed):
    problem = draw_problem(n, kind, seed)
    ce, axes = problem.declare()
    g, points = problem.g(*axes), problem.points
    vectors = ce.vectors(points)
    assert_agree(toc.contract(ce.tensor(points, g), vectors), ce(g)(*points.T))
    assert_agree(toc.contract(ce.tensor(points), vectors), ce.interpolant(*points.T))


@pytest.mark.parametrize(("n", "kind", "seed"), PAPER)
def test_reference_agrees(n, kind, seed):
    problem = draw_problem(n, kind, seed)
    ce, axes = problem.declare()
    plain = [
        reference.Axis([(terms[0].at, order) for order, terms in constraints], lo)
        for constraints, (lo, _) in zip(problem.faces, problem.box, strict=True)
    ]
    c, g = ({d: h.derivative(d) for d in reference.derivative_orders(plain)} for h in (problem.c, problem.g))
    points, free = problem.points, problem.g(*axes)
    assert_agree(ce(free)(*points.T), reference.evaluate(plain, points, c, g))
    assert_agree(ce.tensor(points, free), reference.tensor(plain, points, c, g))
    for ours, theirs in zip(ce.vectors(points), reference.vectors(plain, points), strict=True):
        assert_agree(ours, theirs)

"""Bases for the free function: which members the constraints leave independent, and their projections."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core, _scipy
from tensortoc._caching import cached_property
from tensortoc._checks import Array
from tensortoc._data.series import series
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.field import Axes, Axis, Field, as_field
from tensortoc._input.order import nodes_of

MOST_COLUMNS = 1 << 16
MOST_MEMBERS = _core.limits["basis_members"]  # along one axis
_MOST_COMPARED = 1 << 13
_DEPENDENT = 1e-10  # a column this close to the span of the others, relative to its size, adds nothing


class Rule(NamedTuple):
    """Points spread over the box, with weights that take the mean."""

    columns: list[Array]
    weights: Array


def box_rule(axes: Sequence[Axis], counts: Sequence[int], most: int) -> Rule:
    """The tensor Gauss rule of these counts or, if that has over `most` points, a Halton sequence."""
    if math.prod(counts) > most:
        shift = np.random.default_rng(0).random(len(axes))  # off the faces, where formulas are often 0 / 0
        unit = list((_scipy.stats.qmc.Halton(len(axes), scramble=False).random(most) + shift).T % 1)
        weights = np.full(most, 1 / most)
    else:
        nodes, shares = zip(*map(_core.gauss_rule, counts), strict=True)
        unit = [(line.ravel() + 1) / 2 for line in np.meshgrid(*nodes, indexing="ij")]
        weights = reduce(np.multiply.outer, shares).ravel() / 2 ** len(axes)
    return Rule([axis.lo + (axis.hi - axis.lo) * t for axis, t in zip(axes, unit, strict=True)], weights)


def spread_points(axes: Sequence[Axis]) -> list[Array]:
    """The coordinates of 64 fixed points in the box."""
    random = np.random.default_rng(0)
    return [random.uniform(axis.lo, axis.hi, 64) for axis in axes]


def tabulate(program: _core.Program, columns: Sequence[NDArray[Any]], threads: int = 0) -> Array:
    """A row for each point and a column for each field, in Fortran order."""
    values = np.empty((program.field_count, len(columns[0])))
    program.run(columns, values, threads)
    return values.T


def require_comparable(count: int) -> None:
    if count > _MOST_COMPARED:
        raise LimitError(
            f"This basis must be searched for dependent columns, which is limited to {_MOST_COMPARED} functions, not "
            f"{count}. Use fewer."
        )


def _sampled(fields: Sequence[Field], axes: Sequence[Axis], rule: Rule) -> Array:
    require_comparable(len(fields))
    values = tabulate(_core.Program(nodes_of(fields), nodes_of(axes)), rule.columns)
    finite = np.isfinite(values).all(axis=0)
    if not finite.all():
        raise TensorTocError(f"The basis function {fields[int(finite.argmin())]!r} is not finite over the box.")
    values *= np.sqrt(rule.weights)[:, np.newaxis]
    return values


def _independent(projected: Array, sizes: Array | float) -> tuple[list[int], float]:
    """The columns to keep, and the least distance of one from those before it, relative to its size."""
    scaled = projected / np.maximum(np.linalg.norm(projected, axis=0), sizes)
    triangle, order = _scipy.linalg.qr(np.linalg.qr(scaled, "r"), mode="r", pivoting=True)
    pivots = np.abs(np.diagonal(triangle))
    rank = np.count_nonzero(pivots > _DEPENDENT)
    return sorted(order[:rank].tolist()), float(pivots[:rank].min(initial=1))


class Basis:
    """Free functions, and `columns`: their projections."""

    axes: Axes
    columns: list[Field]
    degrees: tuple[int, ...] | None = None
    description: str  # equal for equal bases, in any process
    _counts: list[int]  # Gauss points along each axis that resolve the columns

    def __init__(self, core: _core.ConstrainedExpression, axes: Axes) -> None:
        self._core, self.axes = core, axes
        self._programs: dict[tuple[int, ...], _core.Program] = {}

    def functions(self) -> list[Field]:
        raise NotImplementedError

    def combination(self, coefficients: Array) -> Field:
        """The free function with these coefficients."""
        raise NotImplementedError

    def _derivatives(self, orders: Sequence[int]) -> list[Field]:
        return [derivative_of(column, self.axes, orders) for column in self.columns]

    def project(self, g: Field) -> Field:
        return Field._of(self._core.project(g._node), self.axes)

    def program(self, orders: Sequence[int] = ()) -> _core.Program:
        """The columns, or a derivative of them, compiled."""
        key = tuple(orders) or (0,) * len(self.axes)
        if key not in self._programs:
            self._programs[key] = _core.Program(nodes_of(self._derivatives(key)), nodes_of(self.axes))
        return self._programs[key]

    @cached_property
    def rule(self) -> Rule:
        return box_rule(self.axes, self._counts, max(20_000, 4 * len(self.columns)))


def derivative_of(f: Field, axes: Sequence[Axis], orders: Sequence[int]) -> Field:
    for axis, order in zip(axes, orders, strict=True):
        f = f.d(axis, order) if order else f
    return f


class ListedBasis(Basis):
    """The user's own functions, less those that the constraints remove.

    Functions that are nearly dependent already, as random features are, all stay.
    """

    def __init__(self, core: _core.ConstrainedExpression, axes: Axes, functions: Sequence[Field]) -> None:
        super().__init__(core, axes)
        require_comparable(len(functions))
        self.description = repr(list(functions))
        self.columns = [self.project(g) for g in functions]
        self._counts = [max(4, math.ceil(max(2048, 3 * len(functions)) ** (1 / len(axes))))] * len(axes)
        before, after = _sampled(functions, axes, self.rule), _sampled(self.columns, axes, self.rule)
        sizes = np.linalg.norm(before, axis=0)
        was, now = (np.abs(np.diagonal(np.linalg.qr(values, "r"))) for values in (before, after))
        null = np.linalg.norm(after, axis=0) < 1e-13 * sizes
        removed = null | ((now < 1e-13 * sizes) & (was > 1e-5 * sizes))
        kept = [k for k, column in enumerate(self.columns) if not removed[k] and column._node != _core.Node(0.0)]
        self._functions, self.columns = [functions[k] for k in kept], [self.columns[k] for k in kept]
        if not kept:
            raise TensorTocError("The constraints remove every function of this basis. Add others.")

    def functions(self) -> list[Field]:
        return [Field._of(g._node, self.axes) for g in self._functions]

    def combination(self, coefficients: Array) -> Field:
        return sum((c * g for c, g in zip(coefficients, self._functions, strict=True)), as_field(0))


def _member_count(kind: str, degree: int) -> int:
    return 2 * degree + 1 if kind == "fourier" else degree + 1


class _Line:
    """The members of one axis' basis that its own constraints leave independent.

    Column m of `generators` holds the Chebyshev or Fourier coefficients of a member, and `projected[m]` is that
    member with the axis' constraints made zero. With `orthogonal`, polynomials are chosen to be far from parallel.
    """

    def __init__(self, core: _core.ConstrainedExpression, k: int, axis: Axis, kind: str, degree: int, orthogonal: bool):
        size, self._axes = _member_count(kind, degree), axis._axes
        own = self._own = _core.AxisBasis(core, k, kind == "fourier", size)
        self.kind = "fourier" if kind == "fourier" else "chebyshev"
        if orthogonal and own.is_polynomial:
            self.generators = own.orthonormal().columns()[:, : len(own.degrees)]
        else:
            every = _core.legendre_to_chebyshev(np.eye(size), [1]).T if kind == "legendre" else np.eye(size)
            self.generators = every[:, own.degrees]
        self.projected = [Field._of(node, self._axes) for node in own.columns(self.generators.T)]
        self.count, self.least_pivot = own.size + 1, 1.0
        if not own.is_polynomial:
            self.count = size + len(core.on_axis(k)) + 8 + (size if kind == "fourier" else 0)
            values = _sampled(self.projected, [axis], box_rule([axis], [self.count], self.count))
            kept, self.least_pivot = _independent(values, 1 / math.sqrt(2 * size))
            self.generators, self.projected = self.generators[:, kept], [self.projected[m] for m in kept]
        if not self.projected:
            raise TensorTocError(f"At degree {degree}, the constraints leave no freedom along {axis.name}. Raise it.")

    def members(self) -> list[Field]:
        return [Field._of(node, self._axes) for node in self._own.fields(self.generators.T)]


def _products(factors: Sequence[Sequence[Field]], indices: NDArray[np.intp]) -> list[Field]:
    return [reduce(Field.__mul__, (own[m] for own, m in zip(factors, index, strict=True))) for index in indices]


class ProductBasis(Basis):
    """Products of one member for each axis, in row-major order."""

    def __init__(
        self,
        core: _core.ConstrainedExpression,
        axes: Axes,
        kinds: Sequence[str],
        degrees: Sequence[int],
        *,
        orthogonal: bool,
        most: int,
    ) -> None:
        super().__init__(core, axes)
        self.degrees, self.description = tuple(degrees), f"{kinds} {degrees}"
        sizes = list(map(_member_count, kinds, degrees))
        count = math.prod(max(1, size - len(core.on_axis(k))) for k, size in enumerate(sizes))
        if count > most or max(sizes) > MOST_MEMBERS:
            raise LimitError(
                f"Degrees {tuple(degrees)} would give {count} columns; the limits are {most} in all and "
                f"{MOST_MEMBERS} along an axis. Lower the degree, or use toc.random_features."
            )
        self._separable = all(constraint.on_face for constraint in core.declared)
        if not self._separable:
            require_comparable(count)
        along = enumerate(zip(axes, kinds, degrees, strict=True))
        self._lines = [_Line(core, k, *own, orthogonal) for k, own in along]
        self._counts = [line.count for line in self._lines]
        self._factors = [line.projected for line in self._lines]
        self._indices = np.array(list(itertools.product(*(range(len(own)) for own in self._factors))))
        if self._separable:
            self.columns = _products(self._factors, self._indices)
        else:
            self.columns = [self.project(g) for g in self.functions()]
            self._counts = [count + 2 for count in self._counts]
        if not self._separable or math.prod(line.least_pivot for line in self._lines) < _DEPENDENT:
            sizes_before = np.linalg.norm(_sampled(self.functions(), axes, self.rule), axis=0)
            kept = _independent(_sampled(self.columns, axes, self.rule), sizes_before)[0]
            if not kept:
                raise TensorTocError(f"At degree {tuple(degrees)}, the constraints leave no freedom. Raise it.")
            self._indices, self.columns = self._indices[kept], [self.columns[k] for k in kept]

    def functions(self) -> list[Field]:
        return _products([line.members() for line in self._lines], self._indices)

    def _derivatives(self, orders: Sequence[int]) -> list[Field]:
        if not self._separable or not any(orders):
            return super()._derivatives(orders)
        along = zip(self._factors, self.axes, orders, strict=True)
        return _products([[f.d(axis, order) for f in own] for own, axis, order in along], self._indices)

    def combination(self, coefficients: Array) -> Field:
        full = np.zeros([len(own) for own in self._factors])
        full[tuple(self._indices.T)] = coefficients
        for line in self._lines:
            full = np.tensordot(full, line.generators, (0, 1))
        return series([line.kind for line in self._lines], full, self.axes)

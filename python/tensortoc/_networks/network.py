"""Runs a lowered plan in an array framework, using only that framework's own differentiable operations."""

from __future__ import annotations

import functools
import math
import operator
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, TypeAlias

from tensortoc._errors import TensorTocError
from tensortoc._expression.operations import name_in

from .lowering import Batch, Plan

Array: TypeAlias = Any
Network: TypeAlias = Callable[[Array], Array]


class Framework(ABC):
    """The plan's operations. One that has no method here is the framework's own function."""

    library: str
    xp: Any  # its counterparts of numpy and scipy.special
    special: Any

    def function(self, op: str) -> Any:
        if hasattr(self, op):
            return getattr(self, op)
        name = name_in(self.library, op)
        return getattr(self.xp if hasattr(self.xp, name) else self.special, name)

    @abstractmethod
    def detached(self, a: Array) -> Array: ...

    @abstractmethod
    def derivative(self, network: Network, directions: Array, rows: Array) -> Array:
        """The derivative of each row of the network's result, along that row of `directions`."""

    @abstractmethod
    def split(self, a: Array, lengths: Sequence[int]) -> Sequence[Array]: ...

    @abstractmethod
    def span(self, knots: Array, x: Array) -> Array:
        """The number of knots that are at most x."""

    @abstractmethod
    def widened(self, a: Array, like: Array) -> Array:
        """a, in at least the precision of `like`."""

    @abstractmethod
    def matmul(self, a: Array, b: Array) -> Array:
        """The product in the operands' full precision."""

    def shift(self, a: Array, origin: float) -> Array:
        return a - origin

    def power_by(self, a: Array, exponent: float) -> Array:
        return a**exponent

    def truth(self, a: Array) -> Array:
        return a != 0

    def guard(self, taken: Array, a: Array) -> Array:
        return self.xp.where(taken, a, self.detached(a))

    def absolute(self, a: Array) -> Array:  # one-sided at zero, or abs(a)**2 would lose its curvature there
        return self.xp.where(a < 0, -a, a + 0)

    def power(self, a: Array, b: Array) -> Array:
        """The frameworks' own rules drop the slope along the base where the exponent is 0, and so its derivatives."""
        xp = self.xp
        usual = (a > 0) & (a < math.inf) & xp.isfinite(b)
        logarithm = xp.where(usual, b, xp.zeros_like(b)) * xp.log(xp.where(usual, a, xp.ones_like(a)))
        return xp.where(usual, self.detached(a**b) * xp.exp(logarithm - self.detached(logarithm)), a**b)

    def maximum(self, a: Array, b: Array) -> Array:  # by selection, so that the other side's NaN slope is dropped
        return self.xp.where((a >= b) | (a != a), a, b)

    def minimum(self, a: Array, b: Array) -> Array:
        return self.xp.where((a <= b) | (a != a), a, b)

    def sum(self, values: Array, weights: Array) -> Array:
        return (values * weights).sum(0)

    def sinc(self, x: Array, nodes: Array, weights: Array, order: int) -> Array:
        """Near zero, by a Gauss rule for the integral of cos(t s) over s in [0, 1]; beyond, by a recurrence."""
        xp, t = self.xp, math.pi * x

        def shifted_sine(angle: Array, n: int) -> Array:
            return (xp.cos(angle) if n % 2 else xp.sin(angle)) * (1 if n % 4 < 2 else -1)

        small = abs(t) <= order + 4
        near = (shifted_sine(t[..., None] * nodes, order + 1) * weights).sum(-1)
        t, far = xp.where(small, xp.ones_like(t), t), 0
        for n in range(order + 1):
            far = (shifted_sine(t, n) - n * far) / t
        return xp.where(small, near, far) * math.pi**order

    def chebyshev_basis(self, t: Array, size: int) -> Array:
        """T_(m + k) = 2 T_m T_k - T_(m - k) doubles the count at each step, which keeps the traced graph short."""
        xp = self.xp
        basis = xp.stack([xp.ones_like(t), t], -1)
        while (known := basis.shape[-1]) < size:
            new = min(known - 1, size - known)
            mirrored = xp.flip(basis[..., known - 1 - new : -1], (-1,))
            basis = xp.concatenate([basis, 2 * basis[..., -1:] * basis[..., 1 : new + 1] - mirrored], -1)
        return basis

    def fourier_basis(self, x: Array, waves: Array, sines: Array) -> Array:
        angles = x[..., None] * waves
        return self.xp.where(sines, self.xp.sin(angles), self.xp.cos(angles))

    def series(self, coefficients: Array, first: Array, *others: Array) -> Array:
        values = self.matmul(first, coefficients.reshape(first.shape[-1], -1))
        for basis in others:
            size = basis.shape[-1]
            values = (values.reshape(*values.shape[:-1], size, values.shape[-1] // size) * basis[..., None]).sum(-2)
        return values[..., 0]

    def spline_basis(self, x: Array, knots: Array, degree: int) -> tuple[Array, Array]:
        """The B-splines that may be non-zero at x, and their numbers. The end pieces continue outside the knots."""
        xp = self.xp
        first = self.span(knots[degree + 1 : len(knots) - degree - 1], self.detached(x))
        near = [knots[first + k] for k in range(2 * degree + 1)]
        values = [xp.where(x == x, xp.ones_like(x), x)]
        for k in range(1, degree + 1):
            carried = 0
            for j in range(k):
                left, right = near[degree + 1 + j - k], near[degree + 1 + j]
                share = values[j] / (right - left)
                values[j], carried = carried + (right - x) * share, (x - left) * share
            values.append(carried)
        return xp.stack(values, -1), xp.stack([first + k for k in range(degree + 1)], -1)

    def spline(self, coefficients: Array, *bases: tuple[Array, Array]) -> Array:
        count = len(bases)
        along = [(..., *(slice(None) if j == k else None for j in range(count))) for k in range(count)]
        terms = coefficients[tuple(numbers[own] for (_, numbers), own in zip(bases, along, strict=True))]
        factors = (values[own] for (values, _), own in zip(bases, along, strict=True))
        return functools.reduce(operator.mul, factors, terms).sum(tuple(range(-count, 0)))


def _checked(framework: Framework, network: Network, columns: int, rows: Array) -> Array:
    values, count = network(rows), rows.shape[0]
    if "complex" in str(getattr(values, "dtype", "")) and 2 * math.prod(values.shape[1:]) == columns:
        values = framework.xp.stack([values.real, values.imag], -1).reshape(values.shape[0], columns)
    shape = tuple(values.shape) if hasattr(values, "shape") else type(values).__name__
    if shape != (count, columns) and (shape, columns) != ((count,), 1):
        raise TensorTocError(
            f"The network must give one column for each unknown, and two for a complex one, so shape "
            f"({count}, {columns}) for points of shape {tuple(rows.shape)}; it gave {shape}."
        )
    return framework.widened(values.reshape(count, columns), rows)  # or faces would cancel only to its precision


def _call(framework: Framework, batch: Batch, constants: Mapping[int, Array], network: Network, points: Array) -> Array:
    """The network's values, of shape (places, points or 1, unknowns)."""
    xp, places = framework.xp, constants[batch.places][:, None]
    # Always a new array, since a network may overwrite its input.
    places = places + 0 if batch.moving is None else xp.where(constants[batch.moving][:, None], points, places)
    shape = places.shape
    flat = (shape[0] * shape[1], shape[2])
    for step in batch.directions:
        directions = xp.broadcast_to(constants[step][:, None], shape).reshape(flat)
        network = functools.partial(framework.derivative, network, directions)
    values = network(places.reshape(flat))
    return values.reshape(*shape[:2], values.shape[1])


def run(plan: Plan, framework: Framework, constants: Mapping[int, Array], network: Network, points: Array) -> Array:
    """The constrained network at `(..., n)` points. `constants` holds the plan's, in the points' type and place."""
    if tuple(points.shape[-1:]) != (plan.dimension,):
        raise TensorTocError(
            f"The points have shape {tuple(points.shape)}, but need shape (N, {plan.dimension}) for the axes "
            f"({plan.names})."
        )
    xp, shape, columns = framework.xp, tuple(points.shape[:-1]), plan.columns or len(plan.outputs)
    points = points.reshape(math.prod(shape), plan.dimension)
    sites = {}
    for batch in plan.batches:
        called = _call(framework, batch, constants, functools.partial(_checked, framework, network, columns), points)
        lengths = [math.prod(rules) for _, rules in batch.sites]
        for (site, rules), rows in zip(batch.sites, framework.split(called, lengths), strict=True):
            sites[site] = rows.reshape(*rules, called.shape[1], *[columns] * (columns > 1))

    last_use = {earlier: number for number, step in plan.steps.items() for earlier in step.inputs}
    values = dict(constants)
    for number, (op, inputs, data) in plan.steps.items():
        if op == "axis":
            values[number] = points[:, data]
        elif op == "network":
            values[number] = sites[data[0]][..., data[1]] if columns > 1 else sites[data[0]]
        else:
            function = framework.function(op)
            values[number] = function(*(values[earlier] for earlier in inputs), *([] if data is None else [data]))
        for earlier in inputs:
            if last_use[earlier] == number and earlier not in plan.outputs:
                values.pop(earlier, None)
    results = [xp.broadcast_to(values[step], points.shape[:1]) for step in plan.outputs]
    return (xp.stack(results, -1) if len(results) > 1 else results[0]).reshape(*shape, len(results))

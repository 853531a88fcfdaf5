"""A constrained expression around a network, as a list of array operations that any framework can run.

Values broadcast against each other. Their last dimension is the points', and each open integral adds one in front,
for the nodes of its rule. A value that is the same at every point has length 1 there, so corners are computed once.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Generator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._checks import entries, whole_number
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.complex import parts_of
from tensortoc._expression.declare import unknown, unknowns_in
from tensortoc._expression.field import as_field
from tensortoc._expression.operations import CONDITIONS, having
from tensortoc._input.order import merge, nodes_of

from .rules import Rule, gauss_rule, resolving_rule, split_weight, values_on, weights_for

_MOST_NODES = 1024
_MOST_ROWS = 1 << 20
_MOST_STEPS = 1_000_000
# Finite, with all their derivatives, wherever their operands are.
_TAME = having("tame") | {"constant", "axis", "unknown", "series", "integral"}


class Step(NamedTuple):
    op: str
    inputs: tuple[int, ...] = ()  # earlier steps
    data: Any = None


class Batch(NamedTuple):
    """One call of the network, on a row for each place; where the places move, on one for each place and point."""

    places: int  # the step that holds them, (places, n)
    moving: int | None  # the step that says which coordinates are the points' own, (places, n)
    directions: tuple[int, ...]  # for each derivative in turn, the step that holds its unit vectors, (places, n)
    sites: tuple[tuple[int, tuple[int, ...]], ...]  # who takes the rows: a site's number, and its rules' dimensions


class Plan(NamedTuple):
    names: str  # of the axes, for messages
    dimension: int
    steps: dict[int, Step]  # by number, each after its inputs
    constants: dict[int, NDArray[Any]]  # the steps whose values are known
    batches: list[Batch]
    outputs: list[int]
    columns: int | None = None  # of the network, if it has not one for each output


class _Bound(NamedTuple):
    """An axis that an integral runs along."""

    depth: int
    rule: Rule

    def spread(self, values: NDArray[Any]) -> NDArray[Any]:
        return values.reshape(-1, *[1] * self.depth)


class _Scope(NamedTuple):
    bound: tuple[tuple[_core.Node, _Bound], ...] = ()
    guard: int | None = None  # the step that says where a branch of `where` is taken
    depth: int = 0  # the integrals that the guard may vary along


_Site = tuple[tuple[float | _Bound | None, ...], tuple[int, ...]]  # coordinates (None: the point's), derivative axes
_Visit = Generator[tuple[_core.Node, _Scope], int, int]


def _whole_exponent(node: _core.Node) -> int | None:
    exponent = node.operands[1]
    return int(exponent.value) if exponent.op == "constant" and abs(exponent.value) in range(1 << 8) else None


def _is_tame(node: _core.Node) -> bool:
    if node.op == "power":
        return (_whole_exponent(node) or -1) > 0
    return node.op in _TAME or (node.op == "divide" and node.operands[1].op == "constant")


def _read_outputs(outputs: Any, ce: ConstrainedExpression) -> list[_core.Node]:
    """An equation stands for its residual."""
    given = entries(outputs)
    fields = parts_of(as_field(own, "Each output") for own in ([outputs] if given is None else given))
    if not fields:
        raise TensorTocError("outputs needs at least one field.")
    known = {own._node.function.identity for own in ce._unknowns}
    for field in fields:
        if len(merge(ce._axes, field._axes)) > len(ce._axes) or any(
            own.identity not in known for own in unknowns_in([field])
        ):
            raise TensorTocError(f"The output {field!r} has an axis or an unknown that the constraints do not have.")
    return [_core.apply("subtract", own.operands) if own.op == "equal" else own for own in nodes_of(fields)]


class _Lowering:
    def __init__(self, ce: ConstrainedExpression, size: int, outputs: Any) -> None:
        self.size, self.axes = size, nodes_of(ce.axes)
        free = [unknown(*own.axes, name="network") for own in ce._unknowns]
        self.columns = {own._node.function.identity: k for k, own in enumerate(free)}
        self.roots = ce._within_bounds(ce._coupled.lift(nodes_of(free)))
        if outputs is not None:
            self.roots = _core.with_unknowns(_read_outputs(outputs, ce), nodes_of(ce._unknowns), self.roots)
        self.tame: set[_core.Node] = set()
        for node in _core.postorder(self.roots):
            if _is_tame(node) and self.tame.issuperset(node.operands):
                self.tame.add(node)
        self.weights_for = functools.cache(weights_for)
        self.steps: list[Step] = []
        self.numbers: dict[Step, int] = {}
        self.constants: dict[int, NDArray[Any]] = {}
        self.sites: dict[_Site, int] = {}
        self.done: dict[tuple[_core.Node, _Scope], int] = {}

    def emit(self, op: str, *inputs: int, data: Any = None) -> int:
        if len(self.steps) > _MOST_STEPS:
            raise LimitError(f"The constrained network would need more than {_MOST_STEPS:,} operations.")
        step = Step(op, inputs, data)
        if step not in self.numbers:
            self.numbers[step] = len(self.steps)
            self.steps.append(step)
        return self.numbers[step]

    def fma(self, a: int, b: int, c: int) -> int:
        """a * b + c in few steps: in an eager framework each costs a dozen kernels, by the time of the gradient."""
        negated, factors = False, []
        for factor in (a, b):
            if self.steps[factor].op == "negative":
                negated, factor = not negated, self.steps[factor].inputs[0]
            if self.equals(factor, -1):
                negated = not negated
            elif not self.equals(factor, 1):
                factors.append(factor)
        if len(factors) == 2:
            product = self.emit("multiply", *factors)
        else:
            product = factors[0] if factors else self.constant(1.0)
        if self.equals(c, 0):
            return self.emit("negative", product) if negated else product
        return self.emit("subtract" if negated else "add", c, product)

    def equals(self, step: int, value: float) -> bool:
        return step in self.constants and self.constants[step].tolist() == value

    def constant(self, values: Any, dtype: type = np.float64) -> int:
        array: NDArray[Any] = np.array(values, dtype)
        step = self.emit("constant", data=(array.dtype.kind, array.shape, array.tobytes()))
        self.constants[step] = array
        return step

    def lower(self, root: _core.Node) -> int:
        """Runs `visit` as recursion would, on a stack of its own."""
        stack = [((root, _Scope()), self.visit(root, _Scope()))]
        result: Any = None
        while stack:
            try:
                node, scope = stack[-1][1].send(result)
            except StopIteration as finished:
                result = self.done[stack.pop()[0]] = finished.value
                continue
            if scope.bound:
                scope = scope._replace(bound=tuple(pair for pair in scope.bound if pair[0] in node.axes))
            result = self.done.get((node, scope))
            if result is None:
                stack.append(((node, scope), self.visit(node, scope)))
        return int(result)

    def visit(self, node: _core.Node, scope: _Scope) -> _Visit:
        op, operands, bound = node.op, node.operands, dict(scope.bound)
        if op == "constant":
            return self.constant(node.value)
        if not node.has_unknown and len(node.axes) == len(bound):  # the same at every point
            return self.constant(values_on(node, {axis: own.spread(own.rule.nodes) for axis, own in bound.items()}))
        if scope.guard is not None and (node in self.tame or op in CONDITIONS):
            # Outside its branch a value may be NaN, and 0 * NaN would reach the gradient: so none flows there.
            return self.emit("guard", scope.guard, (yield node, _Scope(scope.bound)))
        if op == "axis":
            return self.emit("axis", data=self.axes.index(node))
        if op == "unknown":
            return self.network(node, bound)
        if op == "external":
            raise TensorTocError(
                f"The black box {node.function.name} in the constraints cannot run inside a network's framework. "
                "Replace it with a series, from toc.approximate."
            )
        if op == "integral":
            return (yield from self.integral(node, scope))
        if op == "where":
            return (yield from self.where(operands, scope))
        inputs = []
        for operand in operands:
            inputs.append((yield operand, scope))
        if op == "fma":
            return self.fma(*inputs)
        if op == "series":
            return self.series(node, inputs)
        if op == "sinc":
            order = int(operands[1].value)
            rule = gauss_rule(0.0, 1.0, order + 16)
            weights = rule.weights * rule.nodes**order
            return self.emit(op, inputs[0], self.constant(rule.nodes), self.constant(weights), data=order)
        if op == "power" and operands[1].op == "constant":
            return self.emit("power_by", inputs[0], data=_whole_exponent(node) or operands[1].value)
        if op in ("logical_and", "logical_or"):
            inputs = [self.emit("truth", step) for step in inputs]
        result = self.emit(op, *inputs)
        return self.emit("where", result, self.constant(1.0), self.constant(0.0)) if op in CONDITIONS else result

    def where(self, operands: list[_core.Node], scope: _Scope) -> _Visit:
        condition = self.emit("truth", (yield operands[0], _Scope(scope.bound)))
        sides = []
        for side, negated in zip(operands[1:], (False, True), strict=True):
            inner = scope
            if side not in self.tame:
                taken = self.emit("logical_not", condition) if negated else condition
                guard = taken if scope.guard is None else self.emit("logical_and", scope.guard, taken)
                inner = _Scope(scope.bound, guard, self.depth(scope))
            sides.append((yield side, inner))
        return self.emit("where", condition, *sides)

    @staticmethod
    def depth(scope: _Scope) -> int:
        return max([scope.depth, *(own.depth for _, own in scope.bound)])

    def integral(self, node: _core.Node, scope: _Scope) -> _Visit:
        (body, axis), (_, lo, hi) = node.operands, node.range
        if node.has_unknown:
            weight, body = split_weight(body, axis)
            rule, weights = gauss_rule(lo, hi, self.size), self.weights_for(weight, axis, lo, hi, self.size)
        else:
            rule = resolving_rule(node, self.size)
            weights = rule.weights
        own = _Bound(self.depth(scope) + 1, rule)
        values = yield body, scope._replace(bound=(*scope.bound, (axis, own)))
        return self.emit("sum", values, self.constant(own.spread(weights)))

    def network(self, node: _core.Node, bound: dict[_core.Node, _Bound]) -> int:
        """An axis that the unknown lacks is held at its middle."""
        own = nodes_of(node.function.axes)
        place: list[float | _Bound | None] = [axis.range[1] / 2 + axis.range[2] / 2 for axis in self.axes]
        derivatives: list[int] = []
        for axis, argument, order in zip(own, node.operands, node.orders, strict=True):
            place[self.axes.index(axis)] = argument.value if argument.op == "constant" else bound.get(axis)
            derivatives += [self.axes.index(axis)] * order
        site = self.sites.setdefault((tuple(place), tuple(derivatives)), len(self.sites))
        return self.emit("network", data=(site, self.columns[node.function.identity]))

    def series(self, node: _core.Node, inputs: list[int]) -> int:
        bases, coefficients, _ = node.series
        factors = []
        periodic = table[0] if (table := node.table) else [False] * len(bases)
        for (kind, lo, hi, knots), x, size, wraps in zip(bases, inputs, coefficients.shape, periodic, strict=True):
            if kind == "spline":
                x = self.wrapped(x, lo, hi) if wraps else x
                factors.append(self.emit("spline_basis", x, self.constant(knots), data=len(knots) - size - 1))
            elif kind == "fourier":
                k = np.arange(size)
                waves = self.constant((k + 1) // 2 * (2 * math.pi / (hi - lo)))
                sines = self.constant((k > 0) & (k % 2 == 0), bool)
                factors.append(self.emit("fourier_basis", self.emit("shift", x, data=lo), waves, sines))
            elif coefficients.ndim == 1 and size <= 6:
                return self.polynomial(coefficients, x, lo, hi)
            else:
                factors.append(self.emit("chebyshev_basis", self.unit(x, lo, hi), data=size))
        return self.emit("spline" if bases[0][0] == "spline" else "series", self.constant(coefficients), *factors)

    def wrapped(self, x: int, lo: float, hi: float) -> int:
        """x if it lies in [lo, hi], else moved there by whole periods."""
        ends = self.constant(lo), self.constant(hi)
        inside = self.emit("logical_and", self.emit("less_equal", ends[0], x), self.emit("less_equal", x, ends[1]))
        turns = self.emit("floor", self.emit("divide", self.emit("shift", x, data=lo), self.constant(hi - lo)))
        return self.emit("where", inside, x, self.fma(turns, self.constant(lo - hi), x))

    def unit(self, x: int, lo: float, hi: float) -> int:
        """x with its range mapped to [-1, 1]. The end is subtracted first, which is exact far from the origin."""
        start = self.emit("shift", x, data=lo) if lo else x
        return self.fma(start, self.constant(2 / (hi - lo)), self.constant(-1.0))

    def polynomial(self, coefficients: NDArray[Any], x: int, lo: float, hi: float) -> int:
        """A short Chebyshev series, as most switching functions are, by Horner's rule."""
        powers = np.polynomial.chebyshev.cheb2poly(coefficients)
        if len(powers) == 2:
            t = self.emit("shift", x, data=lo) if lo else x
            powers = np.array([powers[0] - powers[1], 2 * powers[1] / (hi - lo)])
        else:
            t = self.unit(x, lo, hi)
        terms = [self.constant(power) for power in powers[::-1]]
        return functools.reduce(lambda value, term: self.fma(value, t, term), terms)

    def batches(self) -> list[Batch]:
        groups: dict[tuple[bool, int], list[_Site]] = {}
        for site in self.sites:
            groups.setdefault((None in site[0], len(site[1])), []).append(site)
        return [self.batch(sites, moves) for (moves, _), sites in groups.items()]

    def batch(self, sites: list[_Site], moves: bool) -> Batch:
        places, shapes = [], []
        for place, _ in sites:
            columns = [c.spread(c.rule.nodes) if isinstance(c, _Bound) else np.array([c or 0.0]) for c in place]
            shapes.append(np.broadcast_shapes(*(column.shape for column in columns))[:-1])
            if sum(map(math.prod, shapes)) > _MOST_ROWS:
                raise LimitError(f"The integrals need the network at over {_MOST_ROWS:,} places. Lower `quadrature`.")
            places.append(np.stack(np.broadcast_arrays(*columns), axis=-1).reshape(-1, len(place)))

        def for_each_row(entries: Any, dtype: type) -> int:
            return self.constant(np.repeat(entries, [len(own) for own in places], axis=0), dtype)

        unit = np.eye(len(self.axes))
        return Batch(
            self.constant(np.concatenate(places)),
            for_each_row([[c is None for c in place] for place, _ in sites], bool) if moves else None,
            tuple(for_each_row(unit[list(turn)], float) for turn in zip(*(own for _, own in sites), strict=True)),
            tuple((self.sites[site], shape) for site, shape in zip(sites, shapes, strict=True)),
        )


def lower(ce: ConstrainedExpression, quadrature: int, shown: Any = None) -> Plan:
    """The plan of `ce(network)`, with `quadrature` Gauss nodes for each integral of the network."""
    if not isinstance(ce, ConstrainedExpression):
        raise TypeError(f"constrain takes a toc.ConstrainedExpression first, not {type(ce).__name__}.")
    size = whole_number(quadrature, "quadrature", 1)
    if size > _MOST_NODES:
        raise LimitError(f"quadrature is at most {_MOST_NODES}.")
    if not ce.axes:
        raise TensorTocError("A network needs an unknown with at least one axis.")
    lowering = _Lowering(ce, size, shown)
    outputs = list(map(lowering.lower, lowering.roots))
    batches = lowering.batches()
    needed = set(outputs)
    for number, step in reversed(list(enumerate(lowering.steps))):
        needed.update(step.inputs if number in needed else ())
    steps = {k: step for k, step in enumerate(lowering.steps) if k in needed and step.op != "constant"}
    return Plan(
        ", ".join(axis.name for axis in ce.axes),
        len(ce.axes),
        steps,
        lowering.constants,
        batches,
        outputs,
        len(lowering.columns),
    )

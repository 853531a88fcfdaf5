"""Fields as SymPy expressions, and as LaTeX."""

from __future__ import annotations

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core, _scipy
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.complex import ComplexEquation, parts_of
from tensortoc._expression.field import Field, FieldLike, as_field
from tensortoc._expression.operations import CONDITIONS, having, name_in

_ROUNDING = 2.0**-50
_DEEPEST = 100  # SymPy recurses several frames for each level
_LARGEST = 200_000  # terms, with shared parts written out
_MOST_BRANCHES = 6  # inside one condition, where SymPy takes exponential time over them
_KEEP_SIGN = having("keeps_sign")
# These stay unevaluated, since SymPy would rewrite them for complex symbols.
_HELD = CONDITIONS | {"absolute", "sign", "mod", "maximum", "minimum"}
_SUMS = ("add", "subtract", "fma")


def import_sympy() -> Any:
    try:
        import sympy
    except ImportError as error:
        raise ImportError("This needs SymPy: pip install 'tensortoc[sympy]'.") from error
    return sympy


def _fraction(value: float, slack: float, largest: float) -> Fraction | None:
    """The simple fraction within `slack` of the value: numerator times denominator is at most `largest`."""
    if not math.isfinite(value):
        return None
    # A very simple fraction is seldom near by chance, so it may be as far off as a sum with some cancellation is.
    for size, allowed in ((min(largest, 1e7), 16 * slack), (largest, slack)):
        found = Fraction(value).limit_denominator(max(1, int(math.sqrt(size / max(abs(value), 1 / size)))))
        if abs(value) <= size and abs(found - Fraction(value)) <= allowed:
            return found
    return None


def _number(sp: Any, value: float) -> Any:
    """Exact where the value is, to rounding, a simple fraction or such a multiple of a power of pi."""
    if not math.isfinite(value):
        return sp.nan if math.isnan(value) else sp.oo * int(math.copysign(1, value))
    if value.is_integer() and abs(value) <= 2**53:
        return sp.Integer(int(value))
    for power in (0, 1, 2, -1, 3, 4, -2):
        rest = value / math.pi**power
        if found := _fraction(rest, _ROUNDING * abs(rest), 1e5 if power else 1e11):
            return sp.Rational(found) * sp.pi**power
    return sp.Float(value, 17)


def _never_negative(root: _core.Node) -> bool:
    """Whether it is plainly so over the box: made of sums, products and powers of what is."""
    return all(
        node.range[1] >= 0 if node.op == "axis" else node.value >= 0 if node.op == "constant" else node.op in _KEEP_SIGN
        for node in _core.postorder([root])
    )


def _formulas(sp: Any) -> dict[str, Callable[..., Any]]:
    """The operations that are not one of SymPy's functions."""

    def held(function: Any) -> Callable[..., Any]:
        return lambda *operands: function(*operands, evaluate=False)

    def truncated(a: Any) -> Any:
        return held(sp.sign)(a) * sp.floor(held(sp.Abs)(a))

    def power(a: Any, b: Any) -> Any:
        factor = a.as_coeff_Mul()[0]
        huge = factor.is_Rational and b.is_Number and abs(b) * max(abs(factor.p), factor.q).bit_length() > 4096
        return sp.Pow(a, b, evaluate=not huge)

    def sinc(a: Any, order: Any) -> Any:
        if order == 0:
            return sp.sinc(sp.pi * a)
        t = sp.Dummy()
        at_zero = sp.pi**order * sp.cos(order * sp.pi / 2) / (order + 1)
        return sp.Piecewise((at_zero, sp.Eq(a, 0)), ((sp.sin(sp.pi * t) / (sp.pi * t)).diff(t, order).subs(t, a), True))

    return {
        "negative": lambda a: -a,
        "cbrt": lambda a: held(sp.sign)(a) * held(sp.Pow)(held(sp.Abs)(a), sp.Rational(1, 3)),
        "exp2": lambda a: 2**a,
        "expm1": sp.codegen.cfunctions.expm1,
        "log1p": sp.codegen.cfunctions.log1p,
        "log2": lambda a: sp.log(a) / sp.log(2),
        "log10": lambda a: sp.log(a) / sp.log(10),
        "trunc": truncated,
        "rint": lambda a: sp.floor((2 * a + 1) / 4) + sp.ceiling((2 * a - 1) / 4),  # ties go to the even number
        "multiply": lambda a, b: a * b,
        "divide": lambda a, b: a / b,
        "power": power,
        "hypot": lambda a, b: sp.sqrt(a**2 + b**2),
        "fmod": lambda a, b: a - b * truncated(a / b),
        "floor_divide": lambda a, b: sp.floor(a / b),
        "copysign": lambda a, b: held(sp.Abs)(a) * sp.Piecewise((-1, b < 0), (1, True)),
        "sinc": sinc,
    }


class _Writer:
    """Turns a graph into SymPy, node by node with no recursion."""

    def __init__(self, symbols: Sequence[Any], *, cse: bool, largest: int, black_boxes: bool) -> None:
        self.sp = import_sympy()
        import sympy.codegen.cfunctions  # noqa: F401

        self._symbols = {symbol.name: symbol for symbol in symbols}
        self._formulas, self._cse, self._largest, self._black_boxes = _formulas(self.sp), cse, largest, black_boxes
        self._done: dict[_core.Node, Any] = {}  # a list holds the terms of a sum that only another sum uses
        self.steps: list[tuple[Any, Any]] = []

    def write(self, root: _core.Node) -> Any:
        nodes = _core.postorder([root])
        uses = Counter(operand for node in nodes for operand in node.operands)
        summed = {
            operand
            for node in nodes
            if node.op in _SUMS
            for operand in {"add": node.operands, "subtract": node.operands[:1], "fma": node.operands[2:]}[node.op]
            if operand.op in _SUMS and uses[operand] == 1
        }
        named = self._plan(nodes, uses, summed)
        for node in nodes:
            value = self._converted(node)
            if isinstance(value, list) and (node not in summed or node in named):
                value = self.sp.Add(*value)
            if node in named:
                self.steps.append((self.sp.Symbol(f"{self._prefix}{len(self.steps)}"), self._as_number(value)))
                value = self.steps[-1][0]
            self._done[node] = value
        return self._done[root]

    def _plan(self, nodes: list[_core.Node], uses: Counter[_core.Node], summed: set[_core.Node]) -> set[_core.Node]:
        """The nodes that get a name of their own. Refuses what SymPy would choke on, before it starts."""
        bound = set(_core.postorder([node.operands[0] for node in nodes if node.op == "integral"]))
        taken = {node.range[0] for node in nodes if node.op == "axis"} | {
            n.function.name for n in nodes if n.op == "unknown"
        }
        self._prefix = "t"
        while any(re.fullmatch(rf"{self._prefix}\d+", name) for name in taken):
            self._prefix += "t"
        named = set()
        measures: dict[_core.Node, tuple[int, int, int]] = {}  # size, depth and branches, when written out
        for node in nodes:
            operands = node.operands
            own = node.series[1].size if node.op == "series" else 1
            size = own * (1 + sum(measures[operand][0] for operand in operands))
            depth = max((measures[operand][1] + (operand not in summed) for operand in operands), default=0)
            branches = sum(measures[operand][2] for operand in operands)
            tangled = (node.op in CONDITIONS or node.op == "where") and measures[operands[0]][2] > _MOST_BRANCHES
            if (
                size > self._largest
                or depth > _DEEPEST
                or tangled
                or (node.op in CONDITIONS and branches > _MOST_BRANCHES)
            ):
                advice = "" if self._cse else " Pass cse=True to get it as a list of steps."
                raise LimitError(f"This field is too large or too deeply nested for one SymPy expression.{advice}")
            if node.op in ("where", "copysign") or any(operand.op in CONDITIONS for operand in operands):
                branches += node.op not in CONDITIONS
            worth = uses[node] > 1 or depth > _DEEPEST // 4 or size > self._largest // 10 or branches > 0
            if self._cse and worth and operands and node not in bound and node.op not in CONDITIONS and uses[node]:
                named.add(node)
                size, depth, branches = 1, 0, 0
            measures[node] = (size, depth, branches)
        return named

    def _is_condition(self, value: Any) -> bool:
        return not isinstance(value, self.sp.Expr | list)

    def _as_number(self, value: Any) -> Any:
        return self.sp.Piecewise((1, value), (0, True)) if self._is_condition(value) else value

    def _as_condition(self, value: Any) -> Any:
        return value if self._is_condition(value) else self.sp.Ne(value, 0)

    def _converted(self, node: _core.Node) -> Any:
        sp, op = self.sp, node.op
        if op == "constant":
            return _number(sp, node.value)
        if op == "axis":
            return self._symbols.get(node.range[0], sp.Symbol(node.range[0]))
        given = [self._done[operand] for operand in node.operands]
        if op in ("logical_and", "logical_or"):
            return getattr(sp, name_in("sympy", op))(*map(self._as_condition, given))
        if op == "where":
            taken, otherwise = map(self._as_number, given[1:])
            return sp.Piecewise((taken, self._as_condition(given[0])), (otherwise, True))
        if op == "equal" and self._is_condition(given[0]) and given[1] == 0:
            return sp.Not(given[0])
        given = [self._as_number(value) for value in given]
        if op in _SUMS:
            a, b = (
                given if op == "add" else (given[0], -given[1]) if op == "subtract" else (given[0] * given[1], given[2])
            )
            longer, shorter = sorted((v if isinstance(v, list) else [v] for v in (a, b)), key=len, reverse=True)
            longer += shorter
            return longer
        if op == "mod" and not (self._black_boxes or all(map(_never_negative, node.operands))):
            given[0] = self._applied(op, given) + given[1]  # SymPy prints Mod as C's fmod, which keeps the first's sign
        if op == "integral":
            return sp.Integral(given[0], (given[1], *(_number(sp, limit) for limit in node.range[1:])))
        if op == "series":
            return self._series(node, given)
        return self._call(node, given) if op in ("unknown", "external") else self._applied(op, given)

    def _applied(self, op: str, operands: list[Any]) -> Any:
        if op in self._formulas:
            return self._formulas[op](*operands)
        function = getattr(self.sp, name_in("sympy", op))
        return function(*operands, evaluate=False) if op in _HELD else function(*operands)

    def _call(self, node: _core.Node, arguments: list[Any]) -> Any:
        owner = node.function
        if node.op == "external" and not self._black_boxes:
            raise TensorTocError(f"{owner.name} is a black box, so it has no formula. Replace it with toc.approximate.")
        if not arguments:
            return self._symbols.get(owner.name, self.sp.Symbol(owner.name))
        own = [self._symbols.get(axis.name, self.sp.Symbol(axis.name)) for axis in owner.axes]
        along = [(symbol, argument, n) for symbol, argument, n in zip(own, arguments, node.orders, strict=True) if n]
        places = [symbol if n else argument for symbol, argument, n in zip(own, arguments, node.orders, strict=True)]
        call = self.sp.Function(owner.name)(*places)
        call = self.sp.Derivative(call, *((symbol, n) for symbol, _, n in along)) if along else call
        moved = [(symbol, argument) for symbol, argument, _ in along if symbol != argument]
        return self.sp.Subs(call, *zip(*moved, strict=True)) if moved else call

    def _series(self, node: _core.Node, arguments: list[Any]) -> Any:
        sp, (bases, coefficients, _) = self.sp, node.series
        if bases[0][0] == "spline":
            for k, periodic in enumerate(table[0] if (table := node.table) else ()):
                lo, hi = _number(sp, bases[k][1]), _number(sp, bases[k][2])
                if periodic:  # twice, since C's remainder of a negative number is negative
                    arguments[k] = lo + sp.Mod(sp.Mod(arguments[k] - lo, hi - lo) + (hi - lo), hi - lo, evaluate=False)
            return self._spline([np.array(basis[3]) for basis in bases], coefficients, arguments)
        # Rounding in a short series is relative to its largest coefficient. Either all are simple fractions or none.
        scale = float(np.abs(coefficients).max())
        exact = [_fraction(c, _ROUNDING * scale, 1e9) for c in coefficients.ravel().tolist()]
        simple = None not in exact
        numbers = [sp.Rational(c) for c in exact] if simple else [_number(sp, c) for c in coefficients.ravel().tolist()]
        functions = [
            self._functions(basis, size, argument)
            for basis, size, argument in zip(bases, coefficients.shape, arguments, strict=True)
        ]
        total = sp.Add(
            *(
                sp.Mul(number, *(own[m] for own, m in zip(functions, index, strict=True)))
                for number, index in zip(numbers, np.ndindex(coefficients.shape), strict=True)
            )
        )
        near = all(kind == "chebyshev" and abs(lo) <= 2 * (hi - lo) for kind, lo, hi, _ in bases)
        # Powers of x read best, but lose digits at high degree and far from the origin.
        short = sum(coefficients.shape) <= (4 if total.has(sp.Float) else 8)
        return sp.expand(total) if short and near and all(argument.is_Symbol for argument in arguments) else total

    def _functions(self, basis: tuple[str, float, float, Sequence[float]], size: int, argument: Any) -> list[Any]:
        sp = self.sp
        lo, hi = _number(sp, basis[1]), _number(sp, basis[2])
        if basis[0] == "fourier":
            angle = 2 * sp.pi * (argument - lo) / (hi - lo)
            return [(sp.sin if m % 2 == 0 and m else sp.cos)((m + 1) // 2 * angle) for m in range(size)]
        t = (2 * argument - lo - hi) / (hi - lo)
        polynomials = [sp.Integer(1), t]
        for m in range(2, size):  # by doubling, which keeps the formulas short and stable
            polynomials.append(2 * polynomials[m // 2] * polynomials[(m + 1) // 2] - polynomials[m % 2])
        return polynomials

    def _spline(self, knots: list[NDArray[np.float64]], coefficients: NDArray[np.float64], arguments: list[Any]) -> Any:
        """One polynomial for each span of the first axis, whose coefficients are splines of the others."""
        if not knots:
            return _number(self.sp, float(coefficients))
        degree = len(knots[0]) - len(coefficients) - 1
        spline, ends = (
            _scipy.interpolate.BSpline(knots[0], coefficients, degree),
            np.unique(knots[0][degree : len(coefficients) + 1]),
        )
        pieces = []
        for start, end in zip(ends.tolist(), [*ends[1:-1].tolist(), None], strict=False):
            offset = arguments[0] - _number(self.sp, start)
            taylor = (spline(start, n) / math.factorial(n) for n in range(degree + 1))
            piece = self.sp.Add(*(self._spline(knots[1:], c, arguments[1:]) * offset**n for n, c in enumerate(taylor)))
            pieces.append((piece, True if end is None else arguments[0] < _number(self.sp, end)))
        return self.sp.Piecewise(*pieces, evaluate=False) if len(pieces) > 1 else pieces[0][0]


def to_sympy(f: FieldLike, *symbols: Any, cse: bool = False) -> Any:
    """A field as a SymPy expression, which SymPy can print as LaTeX, C or Fortran.

    Numbers that are simple fractions, or such multiples of a power of pi, to rounding become exact.

    Args:
        f: the field. An unknown becomes an undefined function; a black box is refused.
        symbols: SymPy symbols to use for the axes of the same names. The default is plain `Symbol(name)`.
        cse: return `(steps, expression)`, where `steps` lists a `(symbol, value)` pair for each shared part. This
            form holds fields that are too large for one expression.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.to_sympy(np.sin(np.pi * x).d(x))
    pi*cos(pi*x)
    """
    if not all(isinstance(symbol, import_sympy().Symbol) for symbol in symbols):
        raise TypeError("After the field, toc.to_sympy takes SymPy symbols, which are matched to its axes by name.")
    writer = _Writer(symbols, cse=cse, largest=_LARGEST, black_boxes=False)
    try:
        expression, *imaginary = (
            writer.write(own._node) for own in parts_of([as_field(f, "The first argument of toc.to_sympy")])
        )
        for part in imaginary:
            expression = expression & part if isinstance(f, ComplexEquation) else expression + import_sympy().I * part
    except RecursionError:
        raise LimitError("This field is too deeply nested for SymPy. Pass cse=True to get a list of steps.") from None
    return (writer.steps, expression) if cse else expression


def latex(root: _core.Node) -> str | None:
    """A short formula for a notebook; None where plain text serves better."""
    nodes = _core.postorder([root])
    if len(nodes) > 300:
        return None
    names = [node.range[0] for node in nodes if node.op == "axis"]
    for node in nodes:
        if node.op in ("unknown", "external"):
            names += [node.function.name, *(axis.name for axis in node.function.axes)]
        if node.op == "series" and (node.series[1].size > 16 or node.series[0][0][0] == "spline"):
            return None
    if not all(re.fullmatch(r"[^\W_]{1,30}(_[^\W_]{1,30}){0,3}", name) for name in names):
        return None  # LaTeX would read the name as markup
    try:
        writer = _Writer((), cse=False, largest=1000, black_boxes=True)
        text = writer.sp.latex(writer.write(root))
    except (ImportError, ValueError, TypeError, RecursionError):  # SymPy refuses some forms, such as x < nan
        return None
    return rf"$\displaystyle {text}$" if len(text) <= 4000 else None


Field._latex = latex

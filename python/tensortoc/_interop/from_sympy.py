"""SymPy expressions as fields."""

from __future__ import annotations

import math
import uuid
from collections.abc import Callable, Mapping
from functools import partial, reduce
from typing import Any

import numpy as np

from tensortoc import _core
from tensortoc._checks import is_complex_number, is_number
from tensortoc._errors import TensorTocError
from tensortoc._expression import declare
from tensortoc._expression.complex import pair, parts_of
from tensortoc._expression.field import Axes, Axis, Field, apply, as_field
from tensortoc._expression.operations import name_in

from .to_sympy import import_sympy


def _operation(op: str) -> Callable[..., Field]:
    """SymPy's sums, extrema and logic take any number of operands."""
    function = partial(apply, op)
    return (lambda *operands: reduce(function, operands)) if _core.operations[op][0] == 2 else function


def _piecewise(*parts: Field) -> Field:
    result = as_field(math.nan)
    for value, condition in zip(parts[-2::-2], parts[::-2], strict=True):
        result = apply("where", condition, value, result)
    return result


# By the name of SymPy's class: the graph's own operations, then the classes that need a formula.
_RULES: dict[str, Callable[..., Any]] = {
    **{name_in("sympy", op): _operation(op) for op in _core.operations},
    "Xor": _operation("not_equal"),
    "Not": np.logical_not,
    "Implies": lambda a, b: np.logical_or(np.logical_not(a), b),
    "ITE": np.where,
    "Piecewise": _piecewise,
    "Sqrt": np.sqrt,
    "Cbrt": np.cbrt,
    "frac": lambda a: a % 1,
    "Heaviside": lambda a, at_zero=0.5: np.heaviside(a, at_zero),
    "sinc": lambda a: np.sinc(a / math.pi),
    "log": lambda a, base=None: np.log(a) if base is None else np.log(a) / np.log(base),
    "sec": lambda a: 1 / np.cos(a),
    "csc": lambda a: 1 / np.sin(a),
    "cot": lambda a: 1 / np.tan(a),
    "sech": lambda a: 1 / np.cosh(a),
    "csch": lambda a: 1 / np.sinh(a),
    "coth": lambda a: 1 / np.tanh(a),
    "asec": lambda a: np.arccos(1 / a),
    "acsc": lambda a: np.arcsin(1 / a),
    "acot": lambda a: np.arctan(1 / a),
    "asech": lambda a: np.arccosh(1 / a),
    "acsch": lambda a: np.arcsinh(1 / a),
    "acoth": lambda a: np.arctanh(1 / a),
    "re": np.real,
    "im": lambda a: a.imag if a._is_complex else np.where(np.isnan(a), math.nan, 0),  # such as a negative's root
    "arg": np.angle,
    "conjugate": np.conjugate,
    "UnevaluatedExpr": np.positive,
    "StrictGreaterThan": np.greater,
    "GreaterThan": np.greater_equal,
}


class _Reader:
    def __init__(self, scope: Mapping[Any, Field]) -> None:
        """`scope` holds the axes by name, and the variables of enclosing integrals by symbol."""
        self._sp, self._scope = import_sympy(), scope

    def read(self, root: Any) -> Field:
        """Depth first, on a stack of its own. Parts are known by identity, since SymPy's hash recurses."""
        done: dict[int, tuple[Any, Field]] = {}
        stack: list[tuple[Any, list[Any] | None]] = [(root, None)]
        while stack:
            part, operands = stack.pop()
            if id(part) in done:
                continue
            if operands is None:
                operands = self._operands(part)
                stack += [(part, operands), *((operand, None) for operand in operands)]
            else:
                done[id(part)] = part, self._converted(part, [done[id(operand)][1] for operand in operands])
        return done[id(root)][1]

    def _kind(self, part: Any) -> str:
        """The name of its class, if that is SymPy's own: a user's function may have any name."""
        return type(part).__name__ if str(type(part).__module__).startswith("sympy.") else ""

    def _divides(self, factor: Any) -> bool:
        return bool(factor.is_Pow and factor.exp is self._sp.S.NegativeOne)

    def _operands(self, part: Any) -> list[Any]:
        kind = self._kind(part)
        if kind == "Piecewise":
            return [item for pair in part.args for item in pair.args]
        if kind == "Mul":
            return [factor.base if self._divides(factor) else factor for factor in part.args]
        if kind == "Derivative":
            return [part.expr]
        return list(part.args) if kind in _RULES else []

    def _converted(self, part: Any, operands: list[Field]) -> Field:
        kind = self._kind(part)
        if part.is_Symbol:
            return self._variable(part)
        if kind == "Mul":
            pairs = list(zip(map(self._divides, part.args), operands, strict=True))
            above, below = ([f for divides, f in pairs if divides == side] for side in (False, True))
            return reduce(Field.__truediv__, below, reduce(Field.__mul__, above or [as_field(1)]))
        if kind in _RULES:
            result = as_field(_RULES[kind](*operands))
            if kind in ("Pow", "log") and result.real._node.op == "constant" and math.isnan(result.real._node.value):
                return self._constant(part)  # such as (-1)**(1/3), which is complex
            return result
        if kind == "Derivative":
            return reduce(lambda f, step: f.d(self._variable(step[0]), int(step[1])), part.variable_count, operands[0])
        if kind == "Integral" and all(
            len(limit) == 3 and limit[1].is_number and limit[2].is_number for limit in part.limits
        ):
            return self._integral(part)
        if kind in ("BooleanTrue", "BooleanFalse"):
            return as_field(bool(part))
        if getattr(part, "is_number", False):
            return self._constant(part)
        if kind in ("Integral", "Sum", "Product", "Subs") and self._kind(worked := part.doit()) != kind:
            return self.read(worked)
        if kind == "Integral" and all(len(limit) == 3 for limit in part.limits):
            return self._integral(self._with_fixed_limits(part))
        if kind == "Contains" and hasattr(part.args[1], "as_relational"):
            return self.read(part.args[1].as_relational(part.args[0]))
        raise TensorTocError(
            f"{type(part).__name__} has no counterpart among fields. Wrap the expression as a black box: "
            "toc.external(sympy.lambdify(symbols, expression), *axes)."
        )

    def _variable(self, symbol: Any) -> Axis:
        found = self._scope.get(symbol, self._scope.get(getattr(symbol, "name", None)))
        if not isinstance(found, Axis):
            names = ", ".join(name for name in self._scope if isinstance(name, str))
            raise TensorTocError(f"The symbol {symbol} is not among the axes ({names}). Give it a value with .subs.")
        return found

    def _constant(self, part: Any) -> Field:
        try:
            value = part.evalf(20)
            return as_field(complex(value) if value.is_finite and not value.is_real else float(value))
        except TypeError:
            raise TensorTocError(f"The expression holds {part}, which is not a number.") from None

    def _with_fixed_limits(self, part: Any) -> Any:
        """The same integral, with its outermost variable mapped to [0, 1] if a limit of it moves."""
        *inner, (symbol, lo, hi) = part.limits
        if lo.is_number and hi.is_number:
            return part
        if lo.is_infinite or hi.is_infinite:
            raise TensorTocError(f"An integral needs finite limits, but that over {symbol} has {lo} and {hi}.")
        body, s = self._sp.Integral(part.function, *inner) if inner else part.function, self._sp.Dummy("s")
        return self._sp.Integral((hi - lo) * body.subs(symbol, lo + (hi - lo) * s), (s, 0, 1))

    def _integral(self, part: Any) -> Field:
        symbol, *ends = part.limits[-1]
        lo, hi = (float(self._constant(end)) for end in ends)
        if not math.isfinite(hi - lo):
            raise TensorTocError(f"An integral needs finite limits, but that over {symbol} has {lo} and {hi}.")
        if lo == hi:
            return as_field(0)
        (axis,) = declare.axes(**{f"{symbol.name}_{uuid.uuid4().hex[:6]}": (min(lo, hi), max(lo, hi))})
        body = part.function if len(part.limits) == 1 else self._sp.Integral(part.function, *part.limits[:-1])
        return _Reader({**self._scope, symbol: axis}).read(body).integral(axis, lo, hi)


def from_sympy(expression: Any, *axes: Axis) -> Field:
    """A SymPy expression as a field over the axes, whose names its symbols must have.

    Text is refused, because SymPy parses it by running it.

    >>> import sympy
    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.from_sympy(sympy.Symbol("x") ** 2, x)(0.5)
    np.float64(0.25)
    """
    sp = import_sympy()
    declared: Axes = declare.distinct_axes(axes, "toc.from_sympy")
    if isinstance(expression, sp.Poly):
        expression = expression.as_expr()
    if isinstance(expression, sp.Basic) and not getattr(expression, "is_Matrix", False):
        field = _Reader({axis.name: axis for axis in axes}).read(expression)
    elif is_number(expression) or is_complex_number(expression):
        field = as_field(expression)
    else:
        raise TypeError(f"toc.from_sympy takes one SymPy expression, not {type(expression).__name__}.")
    parts = [own._kind._of(own._node, declared, own._seams, own._weak) for own in parts_of([field])]
    return pair(*parts) if field._is_complex else parts[0]

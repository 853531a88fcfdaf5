"""Elementwise operations on complex fields, in terms of their real and imaginary parts."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .complex import ComplexEquation, pair
from .field import Field, FieldLike, apply, as_field
from .sparse import is_zero, product, total

_HIGHEST_PRODUCT = 64  # higher whole powers go by the angle


class Modulus(Field):
    """abs(z). Its even powers are written without the root, and so are smooth where z is 0."""

    __slots__ = ("_square",)
    _square: Field

    def __pow__(self, other: FieldLike) -> Field:
        if isinstance(other, int | float) and other > 0 and other % 2 == 0:
            return self._square if other == 2 else self._square ** (other // 2)
        return apply("power", self, other)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc is np.power and method == "__call__" and inputs[0] is self and not options:
            return self ** inputs[1]
        return super().__array_ufunc__(ufunc, method, *inputs, **options)

    def __mul__(self, other: FieldLike) -> Field:
        same = isinstance(other, Modulus) and other._node == self._node
        return self._square if same else super().__mul__(other)


def _negated(part: Field) -> Field:
    return part if is_zero(part) else -part


def _less(a: Field, b: Field) -> Field:
    return total([a, _negated(b)]) if is_zero(a) or is_zero(b) else a - b


def _multiply(a: Field, b: Field) -> Field:
    real = _less(product(a.real, b.real), product(a.imag, b.imag))
    return pair(real, total([product(a.real, b.imag), product(a.imag, b.real)]))


def _divide(a: Field, b: Field) -> Field:
    """The divisor is scaled first, so that its square stays in range."""
    if is_zero(b.real) and not is_zero(b.imag):
        a, b = _turned(a, -1), b.imag
    elif not is_zero(b.imag):
        size = apply("hypot", b.real, b.imag)
        a, b = _multiply(a, pair(b.real / size, -b.imag / size)), size
    return pair(*(own if is_zero(own) else own / b.real for own in (a.real, a.imag)))._over(b._axes)


def _polar(size: Field, angle: Field) -> Field:
    return pair(size, angle) if is_zero(angle) else pair(size * apply("cos", angle), size * apply("sin", angle))


def _log(a: Field) -> Field:
    return pair(apply("log", apply("hypot", a.real, a.imag)), apply("arctan2", a.imag, a.real))


def _sqrt(a: Field) -> Field:
    """The larger part comes from a sum that does not cancel."""
    right, side = a.real >= 0, apply("copysign", 1.0, a.imag)
    larger = apply("sqrt", apply("hypot", a.real, a.imag) / 2 + apply("where", right, a.real, -a.real) / 2)
    smaller = apply("where", larger == 0, 0.0, a.imag / (2 * larger))
    return pair(apply("where", right, larger, side * smaller), apply("where", right, smaller, side * larger))


def _power(a: Field, b: Field) -> Field:
    if not is_zero(b.imag) or b.real._node.op != "constant":
        power = apply("exp", _multiply(b, _log(a)))
        return power if not a._axes else _where((a.real == 0) & (a.imag == 0) & (b.real > 0), as_field(0.0), power)
    exponent, a = b.real._node.value, pair(a.real, a.imag)._over(b._axes)
    if not exponent.is_integer() or abs(exponent) > _HIGHEST_PRODUCT:
        return _polar(apply("hypot", a.real, a.imag) ** exponent, exponent * apply("arctan2", a.imag, a.real))
    if exponent < 0:
        return _divide(as_field(1.0), _power(a, as_field(-exponent)))
    if exponent < 2:
        return a if exponent else pair(1.0, 0.0)._over(a._axes)
    half = _power(a, as_field(exponent // 2))
    return _multiply(_multiply(half, half), a) if exponent % 2 else _multiply(half, half)


def _circular(a: Field, first: str, second: str, sign: int) -> Field:
    real = product(apply(first, a.real), apply("cosh", a.imag))
    return pair(real, product(sign * apply(second, a.real), apply("sinh", a.imag)))


def _tanh(a: Field) -> Field:
    """Every term stays in range, and the divisor's two do not cancel."""
    x, cosine, sine = apply("tanh", a.real), apply("cos", a.imag), apply("sin", a.imag)
    fall = apply("exp", apply("where", a.real < 0, a.real, -a.real))
    below = cosine * cosine + (x * sine) ** 2
    return pair(x / below, sine * cosine * (2 * fall / (1 + fall * fall)) ** 2 / below)


def _modulus(a: Field) -> Field:
    root = apply("hypot", a.real, a.imag)
    field = Modulus._of(root._node, root._axes, root._seams, root._weak)
    field._square = total([product(a.real, a.real), product(a.imag, a.imag)])
    return field


def _where(condition: Field, a: Field, b: Field) -> Field:
    condition = condition != 0 if condition._is_complex else condition
    parts = (a.real, b.real), (a.imag, b.imag)
    real, imag = (x if is_zero(x) and is_zero(y) else apply("where", condition, x, y) for x, y in parts)
    return pair(real, imag)._over(condition._axes)._over(b._axes)


def _equal(a: Field, b: Field) -> Field:
    """The parts' left sides less their right sides are the parts of one residual, though `apply` may swap sides."""
    if not (a.real._node.has_unknown or a.imag._node.has_unknown):
        a, b = b, a
    sides = [
        (_negated(right), _negated(left)) if right._node.has_unknown and not left._node.has_unknown else (left, right)
        for left, right in ((a.real, b.real), (a.imag, b.imag))
    ]
    return ComplexEquation._pair(*(apply("equal", *own) for own in sides))


def _turned(a: Field, sign: int = 1) -> Field:
    """Times i, or times -i."""
    return pair(_negated(a.imag), a.real) if sign > 0 else pair(a.imag, _negated(a.real))


_RULES: dict[str, Callable[..., Field]] = {
    "add": lambda a, b: pair(total([a.real, b.real]), total([a.imag, b.imag])),
    "subtract": lambda a, b: pair(_less(a.real, b.real), _less(a.imag, b.imag)),
    "multiply": _multiply,
    "divide": _divide,
    "negative": lambda a: pair(_negated(a.real), _negated(a.imag)),
    "conjugate": lambda a: pair(a.real, _negated(a.imag)),
    "power": _power,
    "sqrt": _sqrt,
    "absolute": _modulus,
    "exp": lambda a: _polar(apply("exp", a.real), a.imag),
    "exp2": lambda a: _polar(apply("exp2", a.real), math.log(2) * a.imag),
    "expm1": lambda a: pair(
        apply("expm1", a.real) * apply("cos", a.imag) - 2 * apply("sin", a.imag / 2) ** 2,
        apply("exp", a.real) * apply("sin", a.imag),
    ),
    "log": _log,
    "log2": lambda a: _log(a) / math.log(2),
    "log10": lambda a: _log(a) / math.log(10),
    "sin": lambda a: _circular(a, "sin", "cos", 1),
    "cos": lambda a: _circular(a, "cos", "sin", -1),
    "tan": lambda a: _turned(_tanh(_turned(a)), -1),
    "sinh": lambda a: _turned(_circular(_turned(a), "sin", "cos", 1), -1),
    "cosh": lambda a: _circular(_turned(a), "cos", "sin", -1),
    "tanh": _tanh,
    "where": _where,
    "equal": _equal,
    "not_equal": lambda a, b: (a.real != b.real) | (a.imag != b.imag),
}


def applied(op: str, operands: Sequence[Field]) -> Field:
    operands = [own.real & own.imag if isinstance(own, ComplexEquation) else own for own in operands]
    if not any(own._is_complex for own in operands):
        return apply(op, *operands)
    if op not in _RULES:
        what = "Complex fields have no order" if op.startswith("less") else f"{op} is not available on complex fields"
        raise TypeError(f"{what}. Take .real, .imag or abs(...) first.")
    return _RULES[op](*operands)

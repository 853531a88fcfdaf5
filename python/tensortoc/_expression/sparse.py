"""Sums and products in which an exact zero leaves no term, so that equations hold only what they must."""

from collections.abc import Iterable
from functools import reduce
from operator import add

from tensortoc._input.order import merge_all

from .field import Field, as_field


def is_zero(part: Field) -> bool:
    return not part._is_complex and part._node.op == "constant" and part._node.value == 0 and not part._seams


def product(a: Field, b: Field) -> Field:
    return as_field(0.0)._over(a._axes)._over(b._axes) if is_zero(a) or is_zero(b) else a * b


def total(terms: Iterable[Field]) -> Field:
    terms = list(terms)
    kept = [own for own in terms if not is_zero(own)] or [as_field(0.0)]
    return reduce(add, kept)._over(merge_all(own._axes for own in terms))

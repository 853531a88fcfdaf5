"""The core's table of elementwise operations, and what other libraries call them.

An operation has the same name in NumPy or `scipy.special`, SymPy, PyTorch and JAX, unless it has a row here. Where a
library lacks it or means something else by it, that library's adapter has a formula for it.
"""

from __future__ import annotations

from tensortoc import _core

_OTHER_NAMES = {
    "absolute": {"sympy": "Abs"},
    "arcsin": {"sympy": "asin"},
    "arccos": {"sympy": "acos"},
    "arctan": {"sympy": "atan"},
    "arcsinh": {"sympy": "asinh"},
    "arccosh": {"sympy": "acosh"},
    "arctanh": {"sympy": "atanh"},
    "ceil": {"sympy": "ceiling"},
    "rint": {"torch": "round"},
    "add": {"sympy": "Add"},
    "power": {"sympy": "Pow"},
    "arctan2": {"sympy": "atan2"},
    "mod": {"sympy": "Mod", "torch": "remainder"},
    "maximum": {"sympy": "Max"},
    "minimum": {"sympy": "Min"},
    "less": {"sympy": "StrictLessThan"},
    "less_equal": {"sympy": "LessThan"},
    "equal": {"sympy": "Equality", "torch": "eq"},
    "not_equal": {"sympy": "Unequality"},
    "logical_and": {"sympy": "And"},
    "logical_or": {"sympy": "Or"},
}


def name_in(library: str, op: str) -> str:
    """The name of an operation in "sympy", "torch" or "jax"."""
    return _OTHER_NAMES.get(op, {}).get(library, op)


def having(trait: _core._Trait) -> frozenset[str]:
    """The names of the operations that have the trait."""
    return frozenset(op for op, (_, traits) in _core.operations.items() if trait in traits)


CONDITIONS = having("condition")

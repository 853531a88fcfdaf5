"""A workload's formula, written out by SymPy with common subexpressions shared. It owes nothing to the core's graph."""

import hashlib
import json
from pathlib import Path

import results
import sympy as sp

from tensortoc import reference

CACHE = results.FOLDER / "generated"


def symbols(workload):
    return sp.symbols(f"x:{len(workload.constraints)}")


def reference_problem(workload):
    """The axes, c and g that tensortoc.reference takes."""
    xs = symbols(workload)
    axes = [reference.Axis(pairs) for pairs in workload.constraints]

    def derivatives(function):
        return {
            orders: sp.lambdify(xs, sp.diff(function(sp, *xs), *zip(xs, orders, strict=True)), "numpy", cse=True)
            for orders in reference.derivative_orders(axes)
        }

    return axes, derivatives(workload.c), derivatives(workload.g)


def switching_functions(pairs, x):
    support = sp.Matrix([[x**power for power in range(len(pairs))]])
    matrix = sp.Matrix.vstack(*(support.diff(x, order).subs(x, at) for at, order in pairs))
    return [sp.horner(phi) for phi in support * matrix.inv()]


def written_out(workload):
    """The outputs, from f = M v_1 ... v_n contracted one axis at a time."""
    xs = symbols(workload)
    switching = [switching_functions(pairs, x) for pairs, x in zip(workload.constraints, xs, strict=True)]
    g = workload.g(sp, *xs)

    def contract(entry, k, depth):
        if k == len(xs):
            return (-1) ** (depth + 1) * entry if depth else g
        total = contract(entry, k + 1, depth)
        for phi, (at, order) in zip(switching[k], workload.constraints[k], strict=True):
            total += phi * contract(entry.diff(xs[k], order).subs(xs[k], at), k + 1, depth + 1)
        return total

    f = contract(workload.c(sp, *xs) - g, 0, 0)
    return workload.outputs(f, lambda h, k, order: h.diff(xs[k], order))


def straight_line(expressions):
    """(name, text) assignments and the outputs' names. The text is Python, C and C++; constants are folded."""
    shared, reduced = sp.cse(expressions, symbols=sp.numbered_symbols("shared"))
    known, names = {}, {}

    def assign(text):
        return names.setdefault(text, f"t{len(names)}")

    def power(base, exponent):
        if exponent == 1:
            return base
        half = power(base, exponent // 2)
        square = assign(f"{half} * {half}")
        return assign(f"{square} * {base}") if exponent % 2 else square

    def emit(node):
        """A float for a constant, else a variable's name."""
        if node not in known:
            known[node] = translate(node)
        return known[node]

    def translate(node):
        if node.is_Atom:
            return node.name if node.is_Symbol else float(node)
        operands = [emit(argument) for argument in node.args]
        variables = [operand for operand in operands if isinstance(operand, str)]
        constants = [operand for operand in operands if not isinstance(operand, str)]
        if not variables:
            return float(node.func(*constants))
        if node.is_Add or node.is_Mul:
            constant = float(node.func(*constants))
            terms = variables if constant == float(node.func.identity) else [f"({constant!r})", *variables]
            return assign((" + " if node.is_Add else " * ").join(terms))
        if node.is_Pow and (2 * node.exp).is_Integer:
            base = operands[0] if node.exp.is_Integer else assign(f"sqrt({operands[0]})")
            return power(base if node.exp > 0 else assign(f"1.0 / {base}"), abs(node.exp.p))
        if node.func.__name__.startswith("table"):
            return assign(f"table({node.func.__name__.removeprefix('table')}, {operands[0]})")
        return assign(f"{type(node).__name__.lower()}({', '.join(map(str, operands))})")

    for symbol, expression in shared:
        known[symbol] = emit(expression)
    outputs = [emit(expression) for expression in reduced]
    return [(name, text) for text, name in names.items()], outputs


def program(workload):
    """straight_line(written_out(workload)), kept on disk until the workloads or this file change."""
    here = Path(__file__)
    digest = hashlib.sha256(here.read_bytes() + here.with_name("workloads.py").read_bytes()).hexdigest()[:12]
    path = CACHE / f"{workload.name}-{digest}.json"
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        path.write_text(json.dumps(straight_line(written_out(workload))))
    return json.loads(path.read_text())

"""An eigenproblem as A v = lambda B v: the forms of A and B for each of its rows, and for each of its joints."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property, reduce

from tensortoc import _core
from tensortoc._constraints.embedding import Settings
from tensortoc._constraints.reading import read_unknowns
from tensortoc._errors import ConstraintError, TensorTocError
from tensortoc._expression.field import Field
from tensortoc._input.order import nodes_of
from tensortoc._solve.model.forms import Form, generic
from tensortoc._solve.model.joints import Joint
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.model.powers import profiles_of
from tensortoc._solve.model.problem import Problem, residual_of
from tensortoc._solve.model.switches import Box

_GENERIC = 0.7315  # a value of the eigenvalue at which no term is likely to vanish
_ZERO = _core.Node(0.0)


def _at(node: _core.Node, lam: _core.Node, value: float) -> _core.Node:
    return _core.replaced([node], [lam], [_core.Node(value)])[0]


def _mass(node: _core.Node, lam: _core.Node) -> _core.Node:
    """The part of a residual that belongs to B."""
    return _core.apply("negative", [_core.sensitivity(node, lam)])


def _require_pencil(residual: _core.Node, lam: _core.Node, unknowns: Sequence[Field], given: str) -> None:
    """A residual must be homogeneous, linear in the unknown functions, and linear in the eigenvalue."""
    sample = _at(residual, lam, _GENERIC)
    calls = _core.unknown_calls([sample])
    axes = list({axis: None for node in _core.postorder([sample]) for axis in node.axes})
    axes += [axis for u in unknowns for axis in nodes_of(u._axes) if axis not in axes]
    if not Form(sample, axes, [u._node.function.identity for u in unknowns]).linear:
        raise TensorTocError(f"An eigenproblem must be linear, but {given} is nonlinear in its unknown function.")
    if _core.largest_value(_core.replaced([sample], calls, [_ZERO] * len(calls))[0]) != 0:
        raise ConstraintError(
            f"An eigenproblem must be homogeneous, but {given} does not hold for zero: it has a term with no "
            "unknown function. For a problem with data, use solve."
        )
    slope = _core.sensitivity(residual, lam)
    integrals = [node for node in _core.postorder([residual]) if node.op == "integral"]
    kinked = _at(slope, lam, _GENERIC) == _ZERO and lam in _core.unknown_calls([residual])
    if kinked or lam in _core.unknown_calls([slope, *integrals]):
        raise TensorTocError(
            f"An eigenproblem must be linear in its eigenvalue, but {given} is nonlinear in {lam!r}. Take its "
            f"power as the eigenvalue, or add an unknown for {lam!r} times the function."
        )


def problem_of(
    equations: Sequence[Field],
    conditions: Sequence[Field],
    lam: _core.Node,
    listed: Sequence[Field] | None,
    settings: Settings,
    breaks: object,
) -> Problem:
    """Its forms are those for one value of the eigenvalue. Each row's `equation` is the user's own, with its seams."""
    moving = [c for c in conditions if lam in _core.unknown_calls([c._node])]
    fixed = [c for c in conditions if not any(c is other for other in moving)]
    originals = [*equations, *moving]
    sample = [Field._of(_at(given._node, lam, _GENERIC), given._axes) for given in originals]
    if isinstance(listed, Sequence):
        listed = [u for u in listed if not (isinstance(u, Field) and u._node == lam)]
    unknowns = read_unknowns(listed, [*sample, *fixed])
    for given in (*originals, *fixed):
        _require_pencil(residual_of(given), lam, unknowns, repr(given))
    problem = Problem(sample, fixed, unknowns, settings, breaks=breaks)
    problem.constraints = conditions
    for r, given in enumerate(originals):
        problem.rows[r] = problem.rows[r]._replace(equation=given, condition=r >= len(equations))
    return problem


class Eigenproblem(Piecewise):
    """`a` and `b` hold a form for each row. The eigenvalue may stand in a joint too, as it does for a point mass."""

    def __init__(self, problem: Problem, lam: _core.Node) -> None:
        super().__init__(problem)
        self._lam = lam
        residuals = [residual_of(row.equation) for row in problem.rows]
        self.a = [problem.form(_at(residual, lam, 0.0)) for residual in residuals]
        self.b = [problem.form(_mass(residual, lam)) for residual in residuals]
        problem.features = problem.features_of([*self.a, *self.b])

    @cached_property
    def _symbolic_joints(self) -> list[list[Joint]]:
        problem, identities = self.problem, [*self.problem.identities, self._lam.function.identity]
        found = self.joints_with(lambda node: problem.form(node, identities))
        for joint in (joint for joints in found for joint in joints if joint.owner is not None):
            products = [_core.apply("multiply", [factor.node, quantity.node]) for factor, quantity in joint.terms]
            total = reduce(lambda a, b: _core.apply("add", [a, b]), products)
            _require_pencil(total, self._lam, [own.field for own in problem.unknowns], "the term with an impulse")
        return found

    def _joint_at(self, joint: Joint, value: float) -> Joint:
        def fixed(form: Form) -> Form:
            return self.problem.form(_at(form.node, self._lam, value))

        return joint._replace(terms=[(fixed(factor), fixed(quantity)) for factor, quantity in joint.terms])

    @cached_property
    def joints(self) -> list[list[Joint]]:
        return [[self._joint_at(joint, _GENERIC) for joint in joints] for joints in self._symbolic_joints]

    @cached_property
    def moving_joints(self) -> dict[int, tuple[Joint, Joint]]:
        """The parts in A and in B of the joints that hold the eigenvalue, by their `id`."""
        found, lam, form = {}, self._lam, self.problem.form
        for symbolic, joints in zip(self._symbolic_joints, self.joints, strict=True):
            for own, joint in zip(symbolic, joints, strict=True):
                pairs = [(factor.node, quantity.node) for factor, quantity in own.terms]
                parts = [(_mass(f, lam), q) for f, q in pairs] + [(f, _mass(q, lam)) for f, q in pairs]
                if terms := [(form(f), form(q)) for f, q in parts if not _vanishes(f) and not _vanishes(q)]:
                    found[id(joint)] = self._joint_at(own, 0.0), own._replace(terms=terms)
        return found

    @cached_property
    def profiles(self) -> dict[_core.Node, float]:
        """Those of A and B apart, since in their sum the units may let one hide the other."""
        forms = [*self.a, *self.b, *(condition.form for condition in self.conditions)]
        forms += [integral.body for form in forms for integral in form.integrals()]
        slopes = {generic(slope) for form in forms for slope in form.slopes}
        return {node: own for node, own in profiles_of(forms, Box(self.problem.axis_nodes)).items() if node in slopes}


def _vanishes(node: _core.Node) -> bool:
    return node.op == "constant" and node.value == 0

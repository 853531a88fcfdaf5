"""A problem as it was declared, and the state that its solves share."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from tensortoc import _core
from tensortoc._checks import entries
from tensortoc._constraints.constrained import ConstrainedExpression
from tensortoc._constraints.embedding import Settings
from tensortoc._constraints.reading import read_equations, read_unknowns
from tensortoc._errors import ConstraintError, ConvergenceError, TensorTocError, TensorTocWarning
from tensortoc._expression.complex import parts_of, regrouped
from tensortoc._expression.declare import unknowns_in, with_both_parts
from tensortoc._expression.field import Field
from tensortoc._input.order import merge_all, names_of
from tensortoc._solve.adapt.diagnosis import IllPosed
from tensortoc._solve.model import arguments
from tensortoc._solve.statement import Answer, Statement

from .estimate import Estimate
from .family import Family, Starts, Values
from .observed import Observed
from .rewriting import Substitution, moving_switch


class Declared(NamedTuple):
    statement: Statement
    parameters: tuple[Field, ...]
    seen: tuple[Observed, ...]
    guess: list[Field | None]
    listed: bool  # whether the user gave the unknowns, and so gets a tuple

    def shaped(self, fields: Sequence[Field]) -> Any:
        """A field for each real unknown, as the user gets them."""
        own = regrouped(self.statement.unknowns, fields)
        return own if self.listed else own[0]


def _unknowns(listed: Any, parameters: Sequence[Field], fields: Sequence[Field]) -> tuple[Field, ...]:
    """Without the parameters, which may be listed too."""
    taken, found = {own._node for own in parameters}, unknowns_in(fields)
    if unused := taken - {own.field()._node for own in with_both_parts(found)}:
        raise TensorTocError(f"No equation or constraint speaks of the parameter {unused.pop()!r}.")
    if listed is None or not isinstance(listed, Sequence) or not listed:
        return read_unknowns(listed, [own.field() for own in found if own.field()._node not in taken])
    if any(getattr(own, "_node", None) in taken for own in parts_of(listed)):
        raise ConstraintError("A parameter is supplied, not solved for, so it cannot be among the unknowns too.")
    return read_unknowns([*listed, *parameters], fields)[: len(parts_of(listed))]


def declared(
    equations: Any,
    constraints: Any,
    parameters: tuple[Field, ...],
    degree: Any = None,
    tol: float | None = None,
    guess: Any = None,
    unknowns: Sequence[Field] | None = None,
    breaks: Any = None,
    on_conflict: str | None = None,
    blend_width: float | None = None,
    progress: Any = False,
) -> Declared:
    """Checks the arguments of `solve`."""
    seen: tuple[Observed, ...] = ()
    if isinstance(constraints, ConstrainedExpression):
        if unknowns is None and constraints._listed:
            unknowns = [own for own in constraints._unknowns if own._node not in {p._node for p in parameters}]
    elif isinstance(constraints, Observed):
        constraints, seen = (), constraints.parts
    elif (each := entries(constraints)) is not None:
        seen = tuple(part for own in each if isinstance(own, Observed) for part in own.parts)
        constraints = [own for own in each if not isinstance(own, Observed)]
    if not (given := read_equations(equations, "equation")):
        raise TensorTocError("solve needs at least one equation.")
    conditions, settings = arguments.read_constraints(constraints, on_conflict, blend_width)
    fields = _unknowns(unknowns, parameters, [*given, *conditions, *(own.field for own in seen)])
    tol, starts = arguments.read_tolerance(tol), arguments.read_guess(guess, fields)
    arguments.read_progress(progress)
    axes = merge_all(own._axes for own in fields)
    for own in seen:
        if len(merge_all([axes, own.field._axes])) > len(axes):
            raise TensorTocError(f"{own.field!r} is observed, but the unknowns have only the axes {names_of(axes)}.")
    stated = not settings.blend or (blend_width is None and settings.blend_width == Settings.blend_width)
    places = {axes[k].name: own for k, own in arguments.read_breaks(breaks, axes).items()} or None
    degrees = arguments.read_degree(degree, axes)
    statement = Statement(given, conditions, fields, settings, stated, degrees, tol, places, progress)
    guesses = [None if node is None else Field._of(node, own._axes) for node, own in zip(starts, fields, strict=True)]
    return Declared(statement, parameters, seen, guesses, unknowns is not None)


class Study:
    def __init__(self, declared: Declared) -> None:
        self.declared, self._starts = declared, [None if own is None else own._node for own in declared.guess]
        self.family = Family(declared.statement, declared.parameters, self._starts)

    def solved(self, values: Values, starts: Starts | None = None) -> Answer:
        try:
            return self._solved(values, starts)
        except ConvergenceError as error:
            if isinstance(error.best, tuple):
                error.best = self.declared.shaped(error.best[: len(self.declared.statement.unknowns)])
            statement = self.declared.statement
            numbers = [own._node for own in statement.unknowns if not own.axes]
            if isinstance(error, IllPosed) and (
                jump := moving_switch(statement.equations + statement.constraints, numbers)
            ):
                raise IllPosed(
                    f"An unknown number moves the jump of {jump!r}, and Newton's method cannot see that. Smooth the "
                    "jump with tanh, or give the condition that fixes the number with toc.observed.",
                    error.best,
                ) from error
            raise

    def _solved(self, values: Values, starts: Starts | None) -> Answer:
        statement, parameters, seen, *_ = self.declared
        if not seen:
            return self.family.solved(values, starts)
        given = Substitution([own._node for own in parameters], list(map(_core.Node, values)))
        seen = tuple(replace(own, field=given(own.field)) for own in seen)
        return Estimate(given.statement(statement), seen, starts or self._starts).solved()

    def delivered(self, answer: Answer) -> Any:
        """As the user gets it, with its warning. The caller must be the public function."""
        if answer[1]:
            warnings.warn(answer[1], TensorTocWarning, stacklevel=3)
        return self.declared.shaped(answer[0])

"""Solves a problem with observations. The numbers that its conditions leave free are found by least squares."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tensortoc import _core
from tensortoc._errors import ConstraintError, ConvergenceError, LimitError, TensorTocError
from tensortoc._expression.field import Field
from tensortoc._solve.adapt.diagnosis import IllPosed, require_enough_equations
from tensortoc._solve.model import arguments
from tensortoc._solve.model.evolution import number, read_evolution
from tensortoc._solve.model.piecewise import Piecewise
from tensortoc._solve.numerics.tensors import Array
from tensortoc._solve.report import as_solutions
from tensortoc._solve.statement import Answer, Solutions, Statement

from .descent import Descent, Factors, descend
from .family import Family, Starts
from .misfit import Misfit
from .missing import Gap, StandIns, choices_of_gaps, spare_conditions
from .observed import Observed
from .rewriting import Substitution, holds_any

MOST_NUMBERS = 60
_LOOSE = 1e-7  # the tolerance of the solves on the way
_STEPS, _EARLY_STEPS, _POLISHES = 60, 12, 4
_SETTLED, _EARLY = 1e-5, 0.05  # the share of the residuals that one more step may remove
_EARLY_DAMPING = 1e-3  # keeps a short record from moving what it hardly determines
_POINTS_A_NUMBER = 3  # in the first part of a record
_FACE_DEGREES = (0, 1, 2, 4, 6, 8, 11, 14, 18)
_MOST_TRIES = 12  # choices of the free numbers and of the missing conditions


class Estimate:
    def __init__(self, statement: Statement, seen: Sequence[Observed], starts: Starts) -> None:
        self._statement, self._seen, self._say = statement, seen, arguments.read_progress(statement.progress)
        self._starts = dict(zip(statement.unknowns, starts, strict=True))
        self._guesses = {
            own: 1.0 if start is None else number(start) for own, start in self._starts.items() if not own.axes
        }
        if len(self._guesses) > MOST_NUMBERS:
            raise LimitError(f"Observations determine at most {MOST_NUMBERS} numbers, not {len(self._guesses)}.")
        if len(set(map(repr, self._guesses))) < len(self._guesses):
            raise TensorTocError(
                "Standard errors go by name, so give each unknown number its own: toc.unknown(name=...)."
            )
        functions = tuple(own for own in statement.unknowns if own.axes)
        if not functions:
            raise TensorTocError(
                "Observations need an unknown function. To fit a formula, use scipy.optimize.curve_fit."
            )
        nodes = [own._node for own in functions]
        held = [
            tuple(own for own in group if holds_any(own._node, nodes))
            for group in (statement.equations, statement.constraints)
        ]
        self._functions = replace(statement, equations=held[0], constraints=held[1], unknowns=functions)
        guessed = Substitution([own._node for own in self._guesses], list(map(_core.Node, self._guesses.values())))
        self._problem = guessed.statement(self._functions).problem()
        require_enough_equations(self._problem)
        on_numbers = len(statement.equations + statement.constraints) - len(held[0] + held[1])
        self._spare = min(spare_conditions(self._problem) + on_numbers, len(self._guesses))

    def _choices(self) -> Iterator[tuple[list[Field], list[Gap]]]:
        """Each spare condition determines one number, and the others are free."""
        numbers = list(self._guesses)
        for gaps, spare in itertools.product(choices_of_gaps(self._problem), range(self._spare, -1, -1)):
            yield from ((list(own), gaps) for own in itertools.combinations(numbers, len(numbers) - spare))

    def _misfit(self, free: Sequence[Field], added: tuple[Field, ...], tol: float | None) -> Misfit:
        statement = self._statement
        unknowns = tuple(own for own in statement.unknowns if not any(own is other for other in free))
        forward = replace(
            statement, constraints=statement.constraints + added, unknowns=unknowns, tol=tol, progress=False
        )
        return Misfit(Family(forward, free, [self._starts[own] for own in unknowns]), self._seen)

    def _first(self, tol: float | None) -> tuple[list[Field], StandIns]:
        """The first choice that gives a problem with one solution."""
        failure = None
        for free, gaps in itertools.islice(self._choices(), _MOST_TRIES):
            stand_ins = StandIns(self._functions, self._problem, gaps, self._seen)
            added, values = stand_ins.conditions(0)
            values = {own: self._guesses[own] for own in free} | values
            misfit = self._misfit(list(values), added, max(tol or 0, 1e-3) if tol else None)
            if misfit.residuals(np.array(list(values.values()))) is not None:
                return free, stand_ins
            failure = failure or misfit.failure
            if not isinstance(misfit.failure, ConstraintError):
                break
        assert failure is not None
        if self._guesses:
            at = ", ".join(f"{own!r} = {value:g}" for own, value in self._guesses.items())
            failure.args = (f"{failure} That is so at the start of the search, {at}, which `guess` can change.",)
        raise failure

    def _records(self, count: int, added: tuple[Field, ...], numbers: dict[Field, float]) -> list[Array]:
        """Longer and longer first parts of the observations of an evolution. Over a short time there is one minimum."""
        if len(self._problem.axes) > 1 or self._spare or not all(own.columns for own in self._seen):
            return []
        given = Substitution([own._node for own in numbers], list(map(_core.Node, numbers.values())))
        try:
            whole = replace(
                self._statement, constraints=self._statement.constraints + added, unknowns=self._functions.unknowns
            )
            evolution = read_evolution(Piecewise(given.statement(whole).problem()))
        except TensorTocError:
            return []
        times = np.concatenate([own.columns[0] for own in self._seen]) * (1 if evolution and evolution.forward else -1)
        sizes = [size for k in range(9, 0, -1) if (size := round(len(times) / 1.6**k)) >= _POINTS_A_NUMBER * count]
        return [times <= np.sort(times)[size - 1] for size in sizes if evolution]

    def _descended(self, misfit: Misfit, numbers: Array, used: Array | None = None) -> Descent | None:
        rows = slice(None) if used is None else used

        def residuals(at: Array) -> Array | None:
            if (found := misfit.residuals(at)) is None:
                return None
            self._say(
                f"numbers {np.array2string(at, precision=6)}: misfit {self._mean(found[rows], misfit.roots[rows]):.6g}"
            )
            return found[rows]

        floor = 0.3 * _LOOSE * float(np.linalg.norm(misfit.data[rows]))
        limits = (_SETTLED, _STEPS, 0.0) if used is None else (_EARLY, _EARLY_STEPS, _EARLY_DAMPING)
        return descend(residuals, lambda: misfit.jacobian()[rows], numbers, misfit.guarded(), floor, *limits)

    @staticmethod
    def _mean(residuals: Array, roots: Array) -> float:
        return float(np.linalg.norm(residuals) / np.linalg.norm(roots))

    def _least(self, misfit: Misfit, added: tuple[Field, ...], numbers: dict[Field, float]) -> Descent:
        start = followed = np.array(list(numbers.values()))
        for used in (records := self._records(len(start), added, numbers) if numbers else []):
            followed = early.numbers if (early := self._descended(misfit, followed, used)) else followed
        found = [self._descended(misfit, followed)]
        if records and not (
            found[0]
            and found[0].settled
            and np.linalg.norm(found[0].residuals) < 0.3 * np.linalg.norm(misfit.data - misfit.data.mean())
        ):
            found.append(self._descended(misfit, start))
        if not any(found):
            assert misfit.failure is not None
            raise misfit.failure
        return min(filter(None, found), key=lambda own: float(np.linalg.norm(own.residuals)))

    def solved(self) -> Answer:
        """The data of a missing face gain degrees while that improves Schwarz's criterion."""
        statement, count = self._statement, sum(len(own.values) for own in self._seen)
        loose = statement.tol if statement.degrees else min(max(statement.tol or 0, _LOOSE), 10 * _LOOSE)
        (free, stand_ins), tried = self._first(loose), list[tuple[float, tuple[Field, ...], Misfit, Descent]]()
        known = {own: self._guesses[own] for own in free}
        for degree in _FACE_DEGREES if stand_ins.has_faces else (0,):
            added, first = stand_ins.conditions(degree)
            numbers = {own: self._guesses[own] for own in free} | first | known
            if tried and len(numbers) > min(MOST_NUMBERS, count - 1):
                break
            misfit = self._misfit(list(numbers), added, loose)
            if tried:
                misfit.family.share_tangents(tried[-1][2].family)
            found = self._least(misfit, added, numbers)
            known, size = (
                dict(zip(numbers, found.numbers.tolist(), strict=True)),
                float(np.linalg.norm(found.residuals)),
            )
            exact = size <= 10 * _LOOSE * np.linalg.norm(misfit.data)
            tried.append(
                (-np.inf if exact else 2 * count * np.log(size) + len(numbers) * np.log(count), added, misfit, found)
            )
            if exact or min(own[0] for own in tried[-3:]) > min(own[0] for own in tried):
                break
        _, added, misfit, found = min(tried, key=lambda own: own[0])
        return self._finished(misfit, added, found)

    def _finished(self, rough: Misfit, added: tuple[Field, ...], found: Descent) -> Answer:
        """The last steps are taken at the user's tolerance, with the Jacobian that is at hand."""
        free, factors, numbers = rough.family.parameters, Factors.of(found.jacobian), found.numbers
        misfit, gain = self._misfit(free, added, self._statement.tol), np.inf
        misfit.family.resume(rough.family.last)
        for count in range(_POLISHES + 1):
            if (residuals := misfit.residuals(numbers)) is None:
                assert misfit.failure is not None
                raise misfit.failure
            gain, before = factors.gain(residuals), gain
            floor = misfit.answer[0][0].report.error * np.linalg.norm(misfit.data) + 1e-7 * np.linalg.norm(residuals)
            if not found.settled or count == _POLISHES or not floor < gain < before / 2:
                break
            numbers = numbers + factors.step(residuals)
        assert residuals is not None
        solutions = self._reported(misfit, rough, factors, numbers, residuals, found.settled)
        if not factors.seen.all():
            vague = np.abs(factors.right[~factors.seen]).max(axis=0) > 1e-3
            names = ", ".join(dict.fromkeys(repr(own) for own, hidden in zip(free, vague, strict=True) if hidden))
            raise IllPosed(
                f"The observations do not determine {names}: other values fit them as well, so the solution is not "
                "unique. Observe something that depends on each in a way of its own, or fix a value.",
                solutions,
            )
        if not found.settled:
            raise ConvergenceError(
                f"The search for {', '.join(dict.fromkeys(map(repr, free)))} did not settle: the least misfit that it "
                f"found is {solutions[0].report.misfit:.3g}. Pass a guess that is nearer.",
                solutions,
            )
        return solutions, misfit.answer[1]

    def _reported(
        self,
        misfit: Misfit,
        rough: Misfit,
        factors: Factors,
        numbers: Array,
        residuals: Array,
        settled: bool,
    ) -> Solutions:
        """The covariance is scaled by the scatter of the residuals, as `curve_fit` does."""
        family, (solutions, _) = misfit.family, misfit.answer
        spare = len(residuals) - len(numbers)
        scatter = np.linalg.norm(residuals) / np.sqrt(spare) if spare > 0 and factors.seen.all() else np.inf
        spread = factors.right / np.where(factors.seen, factors.sizes, 1.0)[:, np.newaxis] / factors.lengths
        nodes = dict(zip(family.parameters, map(_core.Node, numbers.tolist()), strict=True))
        slopes = dict(zip(family.parameters, np.eye(len(numbers)), strict=True))
        for i, (own, solution) in enumerate(zip(family.statement.unknowns, solutions, strict=True)):
            nodes[own] = solution._node
            slopes[own] = np.array([0.0 if own.axes else number(each[i]) for each in rough.slopes])
        errors = {
            repr(own): float(scatter * size) if (size := np.linalg.norm(spread @ slopes[own])) else 0.0
            for own in self._guesses
        }
        report, given = solutions[0].report, self._statement.constraints
        at = Substitution([own._node for own in family.parameters], [nodes[own] for own in family.parameters])
        report = replace(
            report,
            converged=report.converged and settled and bool(factors.seen.all()),
            exact=tuple(repr(own) for own in given if not {repr(own), repr(at(own))} & set(report.approximate)),
            standard_errors=errors
            | {
                name[3:]: math.hypot(own, errors.get(f"Im {name[3:]}", 0.0))
                for name, own in errors.items()
                if name.startswith("Re ")
            },
            misfit=self._mean(residuals, misfit.roots),
        )
        unknowns = self._statement.unknowns
        return as_solutions([nodes[own] for own in unknowns], unknowns, tuple(map(at, given)), report)

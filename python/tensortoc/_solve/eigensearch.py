"""Chooses the space of an eigenproblem, and turns what is found there into modes with a report."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple, NoReturn

import numpy as np

from tensortoc._errors import ConvergenceError, LimitError, TensorTocError
from tensortoc._expression.solution import Solution

from . import in_pieces
from .adapt import checks, diagnosis
from .adapt.refinement import NeedsPieces
from .discrete.collocation import Collocated
from .discrete.fields import fields_of
from .discrete.space import on_grid
from .eigen.model import Eigenproblem
from .eigen.modes import real_modes
from .eigen.pieces import Pairs, PieceSpectrum, Values, errors, real_parts, recombined
from .eigen.spectrum import Eigenpairs, Spectrum
from .linalg.budget import WorkBudget, too_large
from .linalg.solver import KrylovFailure
from .nonlinear.newton import Iterate
from .numerics.mesh import Points
from .numerics.tensors import EPS, Array, largest
from .report import Findings, SolveReport, on_one_piece, reported

_AT_A_GIVEN_DEGREE = 1e-6  # what counts as converged there, with no tol
_CLEARLY_OFF = 1e-3  # an error that is worth a warning even there; beyond it, smooth values have not settled
_UNSETTLED = 0.2  # an error at which values on pieces, or rough ones, mean nothing
_LEAST_ERROR = 32 * EPS  # the rounding of a well-conditioned value, which no tail shows
_MOST_SPLIT = 1e-4  # values that are further apart are never taken for copies of one


class Answer(NamedTuple):
    values: Array
    modes: list[tuple[Solution[SolveReport], ...]]
    doubt: str | None  # the warning that it needs


class Search:
    """One polynomial along each axis while that converges quickly, and else pieces."""

    def __init__(self, model: Eigenproblem, k: int, sigma: float, tol: float | None, budget: WorkBudget) -> None:
        self._model, self._k, self._sigma, self._tol, self._budget = model, k, sigma, tol, budget

    def adaptive(self) -> Answer:
        model = self._model
        only_pieces = bool(model.given) or model.has_impulses()
        if not only_pieces and model.problem.features.lines is None and not model.hides_detail:
            try:
                return self._on_one_piece(persistent=False)
            except NeedsPieces:
                pass
        found = self._refined(self._tol)
        if model.rank > 2 and not only_pieces and (found is None or found.limit == "size"):
            # With three axes, one polynomial has iterative solvers where pieces have only a direct one.
            answer = self._on_one_piece(persistent=True)
            if found is None or answer.modes[0][0].report.error < found.mode_error:
                return answer
        if found is None or (found.limit and _meaningless(found, self._k)):
            self._unsettled(found.values[: self._k] if found else None, found.place if found else ())
        return self._in_pieces(found, not found.limit, self._shortfall(found) if found.limit else None)

    def at(self, degrees: Sequence[int]) -> Answer:
        model, wanted = self._model, self._tol or _AT_A_GIVEN_DEGREE
        if model.given:
            mesh = in_pieces.given_mesh(model, degrees)
            pairs = PieceSpectrum(model, self._k, self._sigma, None, self._budget).on(mesh, None, self._k)[0]
            if pairs is None:
                raise TensorTocError(f"The degree {tuple(degrees)} gives fewer than {self._k} eigenvalues. Raise it.")
            claimed = max(min(pairs.worst, wanted), pairs.worst / 10)
            pairs.value_error, pairs.mode_error = self._checked(pairs.values[: self._k], pairs.on_grid, claimed)
            error = max(pairs.value_error, pairs.mode_error)
            return self._in_pieces(pairs, error <= wanted, self._at_degree(pairs.level.degrees, error))
        try:
            found = Spectrum(model, self._k, self._sigma, self._budget).at(degrees)
        except KrylovFailure:
            raise too_large(self._budget) from None
        if found.error <= wanted and model.problem.features.rough:
            found.error = max(found.error, *self._checked(found.values, _sampler(found), wanted))
        return self._polynomials(found, found.error <= wanted, self._at_degree(found.level.degrees, found.error))

    def _refined(self, tol: float | None) -> Pairs | None:
        try:
            return PieceSpectrum(self._model, self._k, self._sigma, tol, self._budget).run()
        except LimitError:
            return None

    def _checked(self, values: Array, modes: Values, claimed: float) -> tuple[float, float]:
        """The errors of values and modes at a given degree, by their distance from ones on refined pieces."""
        found = self._refined(min(max(claimed / 10, 1e-11), _CLEARLY_OFF))
        if found is None or found.richer is None:
            return np.inf, np.inf
        value_error, mode_error, _ = errors(found.richer, self._sigma, values, modes)
        return value_error + found.value_error, 1.25 * mode_error + found.mode_error  # it may peak between the samples

    def _at_degree(self, degrees: Sequence[int], error: float) -> str | None:
        if error <= (self._tol or _CLEARLY_OFF):
            return None
        return (
            f"The eigenvalues are not fully resolved: at degree {degrees} the estimated relative error of their modes "
            f"is {error:.1e}. Raise the degree, or leave it out."
        )

    def _near(self, place: Sequence[float]) -> str:
        return ", ".join(f"{axis.name}={at:.6g}" for axis, at in zip(self._model.problem.axes, place, strict=False))

    def _unsettled(self, best: Array | None, place: Sequence[float] = ()) -> NoReturn:
        if excess := diagnosis.excess(self._model.problem):
            raise diagnosis.IllPosed(f"{excess} No {self._k} modes that meet them all were found.")
        where = f" The modes change most near {self._near(place)}." if place else ""
        raise ConvergenceError(
            f"The {self._k} eigenvalues nearest {self._sigma:g} do not settle under refinement. The problem may have "
            f"fewer, a continuous spectrum there, or modes too fine for the limits on time and memory.{where}",
            best,
        )

    def _shortfall(self, found: Pairs) -> str:
        """Why refinement ended before it met the tolerance, and where."""
        if found.limit == "rounding" and found.at_grain:
            cause = (
                "The modes are singular at a place that float64 cannot resolve. Move it to 0, where numbers lie closer"
            )
        elif found.limit != "size":
            cause = "They are sensitive to rounding, as under a strong drift"
        elif self._model.survey[2]:
            cause = "A jump, kink or front runs along a curve, which pieces that follow the axes resolve slowly"
        else:
            cause = "The modes have more detail than the limits on time and memory allow"
        where = f", where it is largest near {self._near(found.place)}" if found.place else ""
        return (
            f"The eigenvalues are not fully resolved: on {' x '.join(map(str, found.level.mesh.pieces))} pieces their "
            f"estimated relative error is {found.value_error:.1e}. It is {found.mode_error:.1e} in the modes{where}. "
            f"{cause}. Pass a tol that you can accept."
        )

    def _on_one_piece(self, *, persistent: bool) -> Answer:
        spectrum = Spectrum(self._model, self._k, self._sigma, self._budget)
        try:
            found, converged = spectrum.adaptive(self._tol, persistent=persistent)
        except KrylovFailure:
            raise too_large(self._budget) from None
        rough = self._model.problem.features.lines is not None
        if found is None or found.error > (_UNSETTLED if rough else _CLEARLY_OFF) or max(found.tails) > _UNSETTLED:
            self._unsettled(found.values if found else None)
        cause = (
            "The modes are not smooth, and pieces that follow them are past the limits on time and memory"
            if persistent
            else "The values are sensitive to rounding, as under a strong drift"
        )
        doubt = (
            f"The eigenvalues are not fully resolved: at degree {found.level.degrees} their estimated relative error "
            f"is {found.error:.1e}. {cause}. Pass a tol that you can accept."
        )
        return self._polynomials(found, converged, None if converged else doubt)

    def _polynomials(self, found: Eigenpairs, converged: bool, doubt: str | None) -> Answer:
        level, iterations, modes = found.level, self._budget.iterations, []
        values, states = real_modes(level, found.values, found.states, found.units)
        for state, quality in zip(states, found.qualities, strict=True):
            quality.error = max(quality.error, found.error, _LEAST_ERROR)
            modes.append(on_one_piece(Iterate(level, state, True), quality, converged, iterations, found.pencil.method))
        return Answer(values, modes, doubt)

    def _in_pieces(self, found: Pairs, converged: bool, doubt: str | None) -> Answer:
        level, k, model = found.level, self._k, self._model
        split = min(found.value_error, _MOST_SPLIT)
        values, states = real_modes(level, found.values[:k], found.states[:k], found.units[:k], split)
        lines = [level.on_pieces(j, "gauss", count + 1) for j, count in enumerate(level.mesh.counts)]
        zero = level.split(np.zeros(level.size))
        rows = [
            [Collocated(own, level, lines).linearised(zero) for own in pair]
            for pair in zip(model.a, model.b, strict=True)
        ]
        pieces, modes = tuple(tuple(own.tolist()) for own in level.mesh.breaks), []
        for value, unit, pair, state in zip(found.values, found.units, found.states, states, strict=False):
            checks.require_meaningful_impulses(replace(found, iterate=Iterate(level, state, True)))
            parts = [level.split(part * (largest(state) / np.abs(pair).max())) for part in real_parts(pair)]
            gaps, sizes = [], []
            for a, b in rows:
                misses = recombined([a(own) - value * b(own) for own in parts])
                gaps.append(largest(np.abs(misses)))
                sizes.append(max(largest(a(own, magnitudes=True) + unit * b(own, magnitudes=True)) for own in parts))
            residual = max(gap / (size or 1.0) for gap, size in zip(gaps, sizes, strict=True))
            findings = Findings(max(found.value_error, found.mode_error), residual, gaps, pieces)
            nodes = fields_of(level, state)
            modes.append(reported(level, nodes, findings, converged, self._budget.iterations, found.method))
        return Answer(values, modes, doubt)


def _meaningless(found: Pairs, k: int) -> bool:
    return any(map(found.unresolved, range(k))) or (found.richer is not None and found.value_error > _UNSETTLED)


def _sampler(found: Eigenpairs) -> Values:
    def values(j: int, lines: Sequence[Points]) -> list[Array]:
        level = found.level
        parts = [level.nodes(part) for part in real_parts(found.states[j])]
        grids = on_grid([node for nodes in parts for node in nodes], level.problem.axis_nodes, lines)
        return [recombined([grids[node] for node in own]) for own in zip(*parts, strict=True)]

    return values

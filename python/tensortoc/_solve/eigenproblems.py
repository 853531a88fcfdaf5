"""`eigs`: eigenvalues and modes, refined until those that were asked for are resolved."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _core
from .._checks import finite_number, whole_number
from .._constrained import ConstrainedExpression, read_equations, read_unknowns
from .._coupling import Settings
from .._declare import unknowns_in
from .._errors import ConstraintError, ConvergenceError, LimitError, TensorTocError, TensorTocWarning
from .._field import Field
from .._order import nodes_of
from . import arguments, degrees, diagnosis
from .equations import reported, too_large
from .forms import Form
from .level import Level
from .linear import Effort, Stubborn
from .newton import Iterate
from .pencil import Pencil, operators, shifted
from .polynomials import EPS, Array, Line, largest, oriented, tail, transformed
from .preconditioner import has_structure
from .problem import Problem, residual_of
from .quality import Gap, Quality, check_lines, mean, rounding

_WORK = 4e11
_MOST_VALUES = 500


def eigs(
    equation: Field | Iterable[Field],
    constraints: Iterable[Field] | Field | ConstrainedExpression = (),
    eigenvalue: Field | None = None,
    k: int = 6,
    sigma: float = 0.0,
    *,
    degree: int | Sequence[int] | None = None,
    tol: float | None = None,
    unknowns: Sequence[Field] | None = None,
    progress: bool | Callable[[str], object] = False,
) -> tuple[Array, tuple[Any, ...]]:
    """The `k` eigenvalues nearest `sigma`, nearest first, and their modes.

    A multiple value is repeated, with orthogonal modes. A mode is a field with a `report`, whose square integrates
    to 1. The values are complex only if one of them is: a pair comes as `a + bi, a - bi`, and its two modes are the
    real and the imaginary part of the first one's eigenfunction.

    Args:
        equation: one or a list, homogeneous and linear in the unknown functions, and linear in the eigenvalue.
        constraints: as for `solve`, with zero data. They may hold the eigenvalue.
        eigenvalue: an unknown number, from `toc.unknown(name="lam")`. By default, the only one.
        k: how many values.
        sigma: the real number that they are to be nearest to.
        degree: as for `solve`.
        tol: the relative error to reach in the values. The default is near rounding.
        unknowns: the unknown functions of a system, in order. Each mode is then a tuple.
        progress: as for `solve`.

    >>> (x,) = toc.axes(x=(0, np.pi))
    >>> u, lam = toc.unknown(x), toc.unknown(name="lam")
    >>> toc.eigs(-u.d(x, 2) == lam * u, [u.at(x=0) == 0, u.at(x=np.pi) == 0], lam, k=3)[0].round(9)
    array([1., 4., 9.])
    """
    k, sigma, tol = whole_number(k, "k", 1), finite_number(sigma, "sigma"), arguments.read_tolerance(tol)
    if k > _MOST_VALUES:
        raise LimitError(f"eigs finds at most {_MOST_VALUES} values in one call, not {k}. Move sigma for the others.")
    say = arguments.read_progress(progress)
    equations = read_equations(equation, "equation")
    conditions, settings = arguments.read_constraints(constraints, None, None)
    problem, a, b = _read(equations, conditions, eigenvalue, unknowns, settings)
    chosen = arguments.read_degree(degree, problem.axes)
    effort = Effort(say, degrees.DENSE_LIMIT if chosen is None else degrees.DENSE_LIMIT_GIVEN)
    with np.errstate(all="ignore"):
        search = _Search(problem, a, b, k, sigma, effort)
        try:
            found, converged = search.adaptive(tol) if chosen is None else search.at(chosen, tol)
        except Stubborn:
            raise too_large(effort) from None
        modes = []
        for state, quality in zip(_real_modes(found), found.qualities, strict=True):
            fields = reported(Iterate(found.level, state, True), quality, converged, effort.iterations, found.method)
            modes.append(fields if unknowns is not None else fields[0])
    if not converged and (chosen is None or tol is not None or found.error > 1e-3):
        warnings.warn(
            f"The eigenvalues are not fully resolved: at degree {found.level.degrees} their estimated relative error "
            f"is {found.error:.1e}. The modes may not be smooth, or may need a higher degree.",
            TensorTocWarning,
            stacklevel=2,
        )
    return (found.values if found.values.imag.any() else found.values.real.copy()), tuple(modes)


def _eigenvalue(given: object, statements: Sequence[Field]) -> Field:
    numbers = [unknown for unknown in unknowns_in(statements) if not unknown.axes]
    if given is None:
        if len(numbers) != 1:
            raise TensorTocError('eigs needs one unknown number as its eigenvalue, as in lam = toc.unknown(name="lam").')
        return numbers[0].field()
    if not isinstance(given, Field) or given._node.op != "unknown" or given._node.function.axes:
        raise TypeError(f'eigenvalue must be an unknown number, from toc.unknown(name="lam"), not {given!r}.')
    if others := [number.name for number in numbers if number.identity != given._node.function.identity]:
        raise TensorTocError(f"An eigenproblem has one unknown number, {given!r}; give a value to {', '.join(others)}.")
    if not numbers:
        raise TensorTocError(f"The eigenvalue {given!r} appears in no equation or constraint.")
    return given


def _read(
    equations: Sequence[Field],
    conditions: Sequence[Field],
    eigenvalue: object,
    listed: Sequence[Field] | None,
    settings: Settings,
) -> tuple[Problem, list[Form], list[Form]]:
    """The problem for one value of the eigenvalue, and the forms of A and B for each of its rows."""
    lam = _eigenvalue(eigenvalue, [*equations, *conditions])._node
    zero = _core.Node(0.0)
    moving = [c for c in conditions if lam in _core.unknown_calls([c._node])]
    fixed = [c for c in conditions if not any(c is other for other in moving)]
    originals = [*equations, *moving]

    def at(node: _core.Node, value: float) -> _core.Node:
        return _core.replaced([node], [lam], [_core.Node(value)])[0]

    sample = [Field._of(at(given._node, 0.7315), given._axes) for given in originals]
    if isinstance(listed, Sequence):
        listed = [u for u in listed if not (isinstance(u, Field) and u._node == lam)]
    fields = read_unknowns(listed, [*sample, *fixed])
    for given in (*originals, *fixed):
        residual = at(residual_of(given), 0.7315)
        calls = _core.unknown_calls([residual])
        rest = _core.replaced([residual], calls, [zero] * len(calls))[0]
        axes = list({axis: None for node in _core.postorder([residual]) for axis in node.axes})
        axes += [axis for u in fields for axis in nodes_of(u._axes) if axis not in axes]
        if not Form(residual, axes, [u._node.function.identity for u in fields]).linear:
            raise TensorTocError(f"An eigenproblem must be linear, but {given!r} is nonlinear in its unknown function.")
        if _core.largest_value(rest) != 0:
            raise ConstraintError(
                f"An eigenproblem must be homogeneous, but {given!r} does not hold for zero: it has a term with no "
                "unknown function. For a problem with data, use solve."
            )
    problem = Problem(sample, fixed, fields, settings)
    problem.constraints = conditions
    a, b = [row.form for row in problem.rows], [problem.form(zero)] * len(problem.rows)
    for r, given in enumerate(originals):
        residual = residual_of(given)
        slope = _core.sensitivity(residual, lam)
        integrals = [node for node in _core.postorder([residual]) if node.op == "integral"]
        kinked = at(slope, 0.7315) == zero and lam in _core.unknown_calls([residual])
        if kinked or lam in _core.unknown_calls([slope, *integrals]):
            raise TensorTocError(
                f"An eigenproblem must be linear in its eigenvalue, but {given!r} is nonlinear in {lam!r}. Take its "
                f"power as the eigenvalue, or add an unknown for {lam!r} times the function."
            )
        a[r], b[r] = problem.form(at(residual, 0.0)), problem.form(_core.apply("negative", [slope]))
        problem.rows[r] = problem.rows[r]._replace(equation=given, condition=r >= len(equations))
    diagnosis.require_enough_equations(problem)
    return problem, a, b


@dataclass
class _Found:
    """The eigenpairs of one level. `units` are the sizes against which the values' errors are judged."""

    level: Level
    values: Array
    states: Array
    units: Array
    qualities: list[Quality]
    method: str
    error: float = np.inf

    @property
    def tails(self) -> list[float]:
        return np.max([quality.tails for quality in self.qualities], axis=0).tolist()  # type: ignore[no-any-return]


class _Search:
    def __init__(
        self, problem: Problem, a: Sequence[Form], b: Sequence[Form], k: int, sigma: float, effort: Effort
    ) -> None:
        self._problem, self._a, self._b, self._k, self._sigma, self._effort = problem, a, b, k, sigma, effort
        self._shift: float | None = None

    def at(self, chosen: Sequence[int], tol: float | None) -> tuple[_Found, bool]:
        found = self._found(degrees.counts_for(self._problem, chosen))
        if found is None:
            raise TensorTocError(f"The degree {tuple(chosen)} gives fewer than {self._k} eigenvalues. Raise it.")
        found.error = max(quality.error for quality in found.qualities)
        return found, found.error <= (tol or 1e-6)

    def adaptive(self, tol: float | None) -> tuple[_Found, bool]:
        """Values count as resolved once their modes' tails are small and a second level confirms them."""
        problem, effort = self._problem, self._effort
        least = int(2 * self._k ** (1 / len(problem.axes))) + 5 | 1
        counts: list[int] | None = [max(count, least) for count in degrees.first_counts(problem)]
        before, misses, flights = None, 0, 0
        while counts is not None and misses < 4 and flights < 4:
            work = effort.work
            try:
                found = self._found(counts)
            except Stubborn:
                if before is None:
                    raise
                break
            wanted = [1.5 * count for count in counts]
            misses += found is None
            if found is not None:
                worst, floor = max(found.tails), 1e3 * rounding(found.level)
                if before is not None:
                    gaps = np.abs(found.values[:, np.newaxis] - before.values) / found.units[:, np.newaxis]
                    apart = np.abs(np.abs(found.values - self._sigma) - np.abs(before.values - self._sigma))
                    found.error = float(max((apart / found.units).max(), gaps[:-1].min(axis=1).max(initial=0.0)))
                    fleeing = abs(found.values[0] - self._sigma) > 1.2 * abs(before.values[0] - self._sigma)
                    flights = flights + 1 if fleeing and found.error > 0.1 else 0
                effort.say(f"degree {found.level.degrees}: {found.method}, tail {worst:.1e}, change {found.error:.1e}")
                settled = not any(quality.unexplained for quality in found.qualities) or tol is not None
                if settled and found.error < 1e-4 and worst < max(1e-13, floor):
                    found.error = min(found.error, max(worst, floor))
                if settled and found.error <= max(tol or 1e-11, floor) and worst < max(1e-5, tol or 0.0):
                    return found, True
                wanted = degrees.wanted_counts(counts, found.tails, 1e-13)
                wanted = [max(want, 1.15 * count + 1) for want, count in zip(wanted, counts, strict=True)]
                before = found
            dense = len(counts) < 2 or effort.prefers_dense or bool(before and not has_structure(before.level))
            larger = degrees.limited(problem, counts, wanted, dense)
            ahead = (effort.work - work) * degrees.cost_ratio(problem, counts, larger or counts, dense)
            counts = larger if effort.work + ahead < _WORK else None
        if before is None or before.error > 1e-3:
            if excess := diagnosis.excess(problem):
                raise diagnosis.IllPosed(f"{excess} No {self._k} modes that meet them all were found.")
            raise ConvergenceError(
                f"The {self._k} eigenvalues nearest {self._sigma:g} do not settle as the degree rises. The problem may "
                "have fewer, a continuous spectrum there, or modes too fine for the limits on the degree.",
                before and before.values,
            )
        return before, before.error <= (tol or 1e-10)

    def _found(self, counts: Sequence[int]) -> _Found | None:
        level, k, sigma = Level(self._problem, counts), self._k, self._sigma
        pencil = Pencil(level, self._a, self._b, self._effort)
        if not all(operator.finite() for operator in (*pencil.a, *pencil.b)):
            raise TensorTocError("The equations have coefficients that are not finite inside the box.")
        if self._shift is None:
            diagnosis.require_enough_conditions(level, np.zeros(level.size), solved=True)
            self._shift = sigma - 0.0137 * pencil.typical_value()
        for _ in range(4):  # the shift must be near sigma, but not so near an eigenvalue that it hides the others
            shift = self._shift
            values, states = pencil.nearest(sigma, shift, k + 1 if level.points == level.size else 2 * k + 4)
            if not len(values):
                return None
            radius = max(np.abs(values - sigma).max(), 1e-6 * abs(shift - sigma), 1e-9 * abs(sigma))
            if np.abs(values - shift).min() > 1e-4 * radius and abs(shift - sigma) < 0.3 * radius:
                break
            if radius < 1e-5 * abs(shift - sigma):  # they all equal sigma
                break
            options = sigma + radius * np.array([0, -1e-3, 1e-3, -4e-3, 4e-3, -0.02, 0.02, -0.1])
            self._shift = float(options[np.argmax(np.minimum(np.abs(values - options[:, None]).min(axis=1), 5e-4 * radius))])
        units = np.maximum(np.abs(values), np.abs(values - shift))
        lines = check_lines(level, 1024)
        a, b = operators(level, self._a, lines), operators(level, self._b, lines)
        qualities = [_quality(level, a, b, lines, value, state) for value, state in zip(values, states, strict=True)]
        true = [j for j, q in enumerate(qualities) if level.points == level.size or not _leftover(q)][:k]
        if len(true) < k:
            return None
        paired = np.abs(values.imag) > 1e-9 * units
        states = np.where((~paired & (values.imag < 0))[:, np.newaxis], 1j * states, states)
        values = np.where(paired, values, values.real)
        return _Found(level, values[true], states[true], units[true], [qualities[j] for j in true], pencil.method)


def _leftover(quality: Quality) -> bool:
    """Whether a resolved mode misses the equations, as one that only least squares produced does."""
    return quality.unexplained and any(gap.mean > 1e-6 * gap.size for gap in quality.gaps)


def _quality(level: Level, a: Sequence[Any], b: Sequence[Any], lines: Sequence[Line], value: Any, state: Array) -> Quality:
    parts = level.split(state)
    pencil = [shifted(left, right, abs(value)) for left, right in zip(a, b, strict=True)]
    scales = level.scales(pencil, level.norms(state))
    tails = [0.0] * len(lines)
    for space, part, scale in zip(level.spaces, parts, scales, strict=True):
        series = space.series(part)
        for k in space.sizes:
            tails[k] = max(tails[k], tail(series, k, scale))
    gaps = []
    for left, right, both in zip(a, b, pencil, strict=True):
        misses = np.abs(left(parts) - value * right(parts))
        size = max(largest(both(parts, magnitudes=True)) / 2, float(both.gains(len(scales)) @ scales)) or 1.0
        gaps.append(Gap(largest(misses), mean(misses, lines), size, both.sensitivity_to_tails(scales)))
    unexplained = any(gap.exceeds(max(EPS, *tails), 1e-7) for gap in gaps)
    return Quality(tails, gaps, EPS, max(EPS, 2 * sum(tails)), unexplained)


def _real_modes(found: _Found) -> list[Array]:
    """Real states of unit norm. Those of one multiple value are made orthogonal."""
    level = found.level
    lines = [Line("gauss", degree + 1, *span) for degree, span in zip(level.degrees, level.box, strict=True)]

    def weighted_values(state: Array) -> Array:
        pieces = []
        for space, part in zip(level.spaces, level.split(state), strict=True):
            values = transformed(part, [(k, space.matrix(k, lines[k], 0)) for k in space.sizes])
            for k in space.sizes:
                values = values * oriented(np.sqrt(lines[k].weights() * (lines[k].hi - lines[k].lo)), k, len(lines))
            pieces.append(values.ravel())
        return np.concatenate(pieces)

    done: list[tuple[complex, Array, Array]] = []
    for value, state, unit in zip(found.values, found.states, found.units, strict=True):
        state = state if value.imag else state.real
        samples = weighted_values(state)
        for other, other_state, other_samples in done:
            overlap = np.vdot(other_samples, samples)
            independent = np.linalg.norm(samples - overlap * other_samples) > 1e-6 * np.linalg.norm(samples)
            if abs(other - value) < 1e-10 * unit and independent:
                state, samples = state - overlap * other_state, samples - overlap * other_samples
        peak = samples[np.argmax(np.abs(samples) > 0.7 * np.abs(samples).max())]
        factor = abs(peak) / peak / np.linalg.norm(samples)
        done.append((value, state * factor, samples * factor))
    modes, open_pairs = [], []
    for value, state, _ in done:
        if value.imag > 0:
            open_pairs.append((value, state))
        elif value.imag < 0 and open_pairs:
            partner = min(range(len(open_pairs)), key=lambda j, v=value: abs(open_pairs[j][0] - v.conjugate()))  # type: ignore[misc]
            state = open_pairs.pop(partner)[1].imag
        modes.append(np.ascontiguousarray(state.real))
    return modes

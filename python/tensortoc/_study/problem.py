"""`Problem`: equations with parameters, declared once and solved many times."""

from __future__ import annotations

import inspect
import threading
import uuid
import warnings
from collections.abc import Iterable, Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from tensortoc._checks import entries, finite_array, finite_number
from tensortoc._errors import LimitError, TensorTocError, TensorTocWarning
from tensortoc._expression.complex import IMAGINARY, is_complex_unknown, is_part, is_unknown, parts_of, regrouped
from tensortoc._expression.field import Field
from tensortoc._input.complex_data import both_parts
from tensortoc._solve.march.progress import progress_bar
from tensortoc._solve.model import arguments

from .family import Values
from .solve import Constraints
from .study import Declared, Study, declared
from .sweep import Outcome, outcomes_of, shared_out

MOST_CASES = 1_000_000
_OPTIONS = list(inspect.signature(declared).parameters)[3:]


def _read_parameters(given: Any) -> tuple[Field, ...]:
    parameters = tuple(entries(given) or ([given] if isinstance(given, Field) else given))
    for own in parameters:
        if not ((is_unknown(own) and not is_part(own)) or is_complex_unknown(own)) or own.axes:
            raise TypeError(f'Each parameter is an unknown number, as from toc.unknown(name="k"), not {own!r}.')
    names = list(map(repr, parameters))
    if len(set(names)) < len(names) or {"guess", "executor"} & set(names):
        raise TensorTocError(f"Parameters go by name, so each needs its own, other than guess and executor: {names}.")
    return tuple(parts_of(parameters))


class Problem:
    """Equations whose `parameters` are supplied later. Each solve reuses what the new values leave valid.

    Args:
        equations: as for `solve`.
        constraints: as for `solve`.
        parameters: unknown numbers. They may stand in coefficients, in sources and in the constraints' data.
        **options: those of `solve`.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> u, k = toc.unknown(x), toc.unknown(name="k")
    >>> growth = toc.Problem(u.d(x) == k * u, [u.at(x=0) == 1], parameters=[k])
    >>> round(float(growth.solve(k=2)(1.0)), 10)
    7.3890560989
    """

    def __init__(
        self,
        equations: Field | Iterable[Field],
        constraints: Constraints = (),
        parameters: Sequence[Field] | Field = (),
        **options: Any,
    ) -> None:
        if strange := [name for name in options if name not in _OPTIONS]:
            raise TypeError(f"Problem has no option {strange[0]}. Its options are {', '.join(_OPTIONS)}.")
        self.__setstate__(declared(equations, constraints, _read_parameters(parameters), **options))

    def __getstate__(self) -> Declared:
        return self._declared

    def __setstate__(self, state: Declared) -> None:
        self._declared, self._names = state, list(map(repr, regrouped(state.parameters, state.parameters)))
        self._labels, self._local = list(map(repr, state.parameters)), threading.local()  # of the real ones

    def __repr__(self) -> str:
        equations = ", ".join(map(repr, self._declared.statement.equations))
        return f"Problem([{equations}], parameters=[{', '.join(self._names)}])"

    @property
    def _study(self) -> Study:
        """Each thread has its own."""
        if not hasattr(self._local, "study"):
            self._local.study = Study(self._declared)
        study: Study = self._local.study
        return study

    def _in_order(self, values: Mapping[str, Any]) -> list[Any]:
        if values.keys() != set(self._names):
            strange, lacking = (
                [own for own in values if own not in self._names],
                [own for own in self._names if own not in values],
            )
            fault = f"There is no parameter {strange[0]}" if strange else f"No value is given for {', '.join(lacking)}"
            raise TypeError(f"{fault}. The parameters are: {', '.join(self._names) or 'none'}.")
        if len(self._names) == len(self._labels):
            return [values[name] for name in self._names]
        return [
            part for own in self._names for part in ([values[own]] if own in self._labels else both_parts(values[own]))
        ]

    def _numbers(self, values: Mapping[str, Any]) -> Values:
        return tuple(map(finite_number, self._in_order(values), self._labels))

    def solve(self, /, *, guess: Any = None, **values: complex) -> Any:
        """What `toc.solve` would return with these values in place of the parameters.

        A nonlinear problem starts from its last solution, and so keeps to that branch, unless a `guess` is given.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> u, k = toc.unknown(x), toc.unknown(name="k")
        >>> float(toc.Problem(u.d(x) == k, [u.at(x=0) == 0], parameters=[k]).solve(k=3)(1.0).round(12))
        3.0
        """
        study = self._study
        starts = None if guess is None else arguments.read_guess(guess, self._declared.statement.unknowns)
        return study.delivered(study.solved(self._numbers(values), starts))

    def sensitivity(self, /, *, guess: Any = None, **values: complex) -> dict[str, Any]:
        """A dict from each parameter's name to the solution's derivative with respect to it, shaped as the solution is.

        For a complex parameter it is that along the real axis: the complex derivative, where there is one.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> u, k = toc.unknown(x), toc.unknown(name="k")
        >>> slopes = toc.Problem(u.d(x) == k**2, [u.at(x=0) == 0], parameters=[k]).sensitivity(k=3)
        >>> round(float(slopes["k"](1.0)), 12)
        6.0
        """
        study, statement = self._study, self._declared.statement
        if self._declared.seen:
            raise TensorTocError("A problem with observations has no sensitivities. Declare one without them.")
        starts = None if guess is None else arguments.read_guess(guess, statement.unknowns)
        study.delivered(study.solved(self._numbers(values), starts))
        slopes, doubt = study.family.slopes()
        if doubt:
            warnings.warn(doubt, TensorTocWarning, stacklevel=2)
        fields = [
            tuple(Field._of(node, own._axes) for node, own in zip(each, statement.unknowns, strict=True))
            for each, parameter in zip(slopes, self._declared.parameters, strict=True)
            if not is_part(parameter, IMAGINARY)
        ]
        return dict(zip(self._names, map(self._declared.shaped, fields), strict=True))

    def _cases(self, values: Mapping[str, Any]) -> list[Values]:
        arrays = list(map(finite_array, self._in_order(values), self._labels))
        lengths = {name: own.shape for name, own in zip(self._labels, arrays, strict=True) if own.ndim}
        if len(set(lengths.values())) > 1 or any(len(own) > 1 for own in lengths.values()):
            raise TensorTocError(
                f"In a sweep each parameter is a number, or a flat sequence of the same length as the others, not of "
                f"the shapes {lengths}. For every combination, ravel the arrays of np.meshgrid."
            )
        if (count := max(lengths.values(), default=(1,))[0]) > MOST_CASES:
            raise LimitError(f"A sweep has at most {MOST_CASES:,} cases, not {count:,}.")
        columns = [np.broadcast_to(own, count).astype(float).tolist() for own in arrays]
        return list(zip(*columns, strict=True)) if columns else [()]

    def sweep(self, /, *, executor: Executor | None = None, **values: Any) -> list[Any]:
        """A list of solutions, in order. Sequences go together, and numbers are repeated.

        Each case starts from the one before. One that fails holds its exception in its place, and there is a warning.

        Args:
            executor: any `concurrent.futures` executor, as Dask and mpi4py supply, to share out the cases.
            **values: a number or a sequence for each parameter.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> u, k = toc.unknown(x), toc.unknown(name="k")
        >>> ramps = toc.Problem(u.d(x) == k, [u.at(x=0) == 0], parameters=[k]).sweep(k=[1, 2, 5])
        >>> [round(float(ramp(1.0)), 12) for ramp in ramps]
        [1.0, 2.0, 5.0]
        """
        if executor is not None and not callable(getattr(executor, "submit", None)):
            raise TypeError(f"executor is a concurrent.futures executor, not {executor!r}.")
        executor = getattr(executor, "get_executor", lambda: executor)()  # a Dask client has futures of its own
        cases, statement, outcomes = self._cases(values), self._declared.statement, dict[int, Outcome]()
        say = arguments.read_progress(statement.progress)
        with progress_bar("sweeping") as show:

            def done(k: int, outcome: Outcome) -> None:
                outcomes[k] = outcome
                show(len(outcomes) / len(cases))
                say(f"case {len(outcomes):,} of {len(cases):,}" + " failed" * isinstance(outcome, BaseException))

            if executor is None:
                for k, outcome in enumerate(outcomes_of(self._study, cases)):
                    done(k, outcome)
            elif cases:
                shared_out(self._study, uuid.uuid4().hex, cases, executor, done)
        ordered = [outcomes[k] for k in range(len(cases))]
        failed = {k: f"{type(own).__name__}: {own}" for k, own in enumerate(ordered) if isinstance(own, BaseException)}
        doubted = {k: own[1] for k, own in enumerate(ordered) if not isinstance(own, BaseException) and own[1]}
        for faults, what in ((failed, "failed, and hold their exceptions"), (doubted, "are less accurate than asked")):
            if faults:
                at = ", ".join(
                    f"{name}={value:g}" for name, value in zip(self._labels, cases[min(faults)], strict=True)
                )
                message = f"{len(faults)} of {len(cases)} cases {what}. The first is at {at}. {faults[min(faults)]}"
                warnings.warn(message, TensorTocWarning, stacklevel=2)
        return [own if isinstance(own, BaseException) else self._declared.shaped(own[0]) for own in ordered]

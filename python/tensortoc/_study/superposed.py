"""A problem that is linear in its unknowns and its parameters together. Every solution is a sum of a few."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tensortoc import _core
from tensortoc._expression.field import Field
from tensortoc._solve.report import as_solutions
from tensortoc._solve.statement import Solutions, Statement

from .rewriting import holds_any

_SAMPLES = 512
_MOST_LOSS = 4  # with no tol, cancellation may raise the error of the parts by this factor


class Superposed:
    """`parts` are the solution with every parameter at 0, and then its derivative with respect to each."""

    def __init__(self, statement: Statement, parameters: Sequence[Field], parts: Sequence[Solutions]) -> None:
        self._statement, self.parts, reports = statement, parts, [own[0].report for own in parts]
        self._plain = tuple(
            c for c in statement.constraints if not holds_any(c._node, [own._node for own in parameters])
        )
        rng, self._samples = np.random.default_rng(0), []
        for fields in zip(*parts, strict=True):
            points = [rng.uniform(axis.lo, axis.hi, _SAMPLES) for axis in fields[0].axes]
            self._samples.append(np.array([np.broadcast_to(own(*points), _SAMPLES) for own in fields]))
        errors = np.array([own.error for own in reports])
        self._errors = [errors * np.abs(own).max(axis=1) for own in self._samples]
        self._allowed = statement.tol or max(min(_MOST_LOSS * errors.max(), 1e-10), errors.max(), 1e-13)
        every = [own.pieces for own in reports]
        self._report = replace(
            reports[-1],
            residual=max(own.residual for own in reports),
            degree=tuple(map(max, zip(*(own.degree for own in reports), strict=True))),
            iterations=0,
            exact=tuple(map(repr, statement.constraints)),
            pieces=tuple(tuple(sorted(set().union(*own))) for own in zip(*every, strict=True)),
            excused=tuple({repr(part): part for own in reports for part in own.excused}.values()),
        )

    def solved(self, values: Sequence[float]) -> Solutions | None:
        """None if the parts cancel so far that their errors would pass the tolerance."""
        shares, error = np.array([1.0, *values]), 0.0
        for samples, errors in zip(self._samples, self._errors, strict=True):
            if missed := np.abs(shares) @ errors:
                error = max(error, missed / np.abs(shares @ samples).max())
        if not error <= self._allowed:
            return None
        nodes = [own._node for own in self.parts[0]]
        for value, fields in zip(values, self.parts[1:], strict=True):
            terms = [_core.apply("multiply", [_core.Node(value), own._node]) for own in fields]
            nodes = [_core.apply("add", pair) for pair in zip(nodes, terms, strict=True)] if value else nodes
        return as_solutions(nodes, self._statement.unknowns, self._plain, replace(self._report, error=float(error)))

"""Eigenproblems with complex coefficients, or a complex `sigma`, as real ones of twice the size.

The real system has each eigenvalue, and its conjugate too. With the imaginary part of `sigma` moved into the operator
both are equally near, and the eigenvectors tell which belongs to the complex problem.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._bases.panels import gauss_panels
from tensortoc._errors import ConstraintError, ConvergenceError, TensorTocError
from tensortoc._expression.complex import pair, parts_of, reporting
from tensortoc._expression.declare import unknown
from tensortoc._expression.field import Field, as_field
from tensortoc._input.order import nodes_of
from tensortoc._solve.numerics.tensors import oriented
from tensortoc._solve.report import SolveReport
from tensortoc._solve.statement import Solutions

from .rewriting import Substitution, Tangent, holds_any

_EQUAL = 1e-7  # values that are this close, beside the farthest, are copies of one
_FAR = 1e3  # times the values: an imaginary part of sigma beyond this costs too many of their digits
_ZERO = 1e-11  # values below this share of it are zero, and have no digits to lose
_INDEPENDENT = 0.03  # the least length of a mode beyond those before it


class _Mode(NamedTuple):
    value: complex
    fields: list[Field]
    samples: NDArray[Any]
    report: SolveReport

    def less(self, other: _Mode) -> _Mode:
        """Without its share of a mode of length 1."""
        share = complex(np.vdot(other.samples, self.samples))
        fields = [a - share * b for a, b in zip(self.fields, other.fields, strict=True)]
        return self._replace(fields=fields, samples=self.samples - share * other.samples)

    def normalised(self) -> _Mode:
        """With length 1, and real and positive where it is largest."""
        peak = self.samples[np.abs(self.samples).argmax()]
        factor = complex(abs(peak) / peak / np.linalg.norm(self.samples))
        return self._replace(fields=[factor * own for own in self.fields], samples=factor * self.samples)


def _residual(equation: Field) -> Field:
    if equation._is_complex:
        return pair(*map(_residual, equation._parts))
    if equation._node.op != "equal":
        if equation._node.op == "constant" and equation._node.value == 1:  # a part that is 0 on both sides
            return as_field(0.0)
        raise ConstraintError(f"{equation!r} is not an equation. Write it with ==; an inequality cannot be solved.")
    weak = equation._weak and _core.apply("subtract", equation._weak.operands)
    return Field._of(_core.apply("subtract", equation._node.operands), equation._axes, equation._seams, weak)


def _with_step(residual: Field, unknowns: Sequence[Field], steps: Sequence[Field]) -> Field:
    """A residual that is linear in real unknowns, with i times a step added to each."""
    moving, tangent = nodes_of(unknowns), Tangent(nodes_of(unknowns), nodes_of(steps))
    parts = residual.real, residual.imag
    real, imag = (tangent(own) if holds_any(own._weak or own._node, moving) else 0.0 for own in parts)
    return residual + 1j * pair(real, imag)


class Doubled:
    """The real part of the eigenvalue's unknown stands for the value less the imaginary part of `sigma`."""

    def __init__(self, lam: Field, functions: Sequence[Field], sigma: complex) -> None:
        self._lam, self._functions, self._sigma = lam, functions, sigma
        self._whole = [
            own if own._is_complex else pair(own, unknown(*own.axes, name=f"Im {own!r}")) for own in functions
        ]
        self.unknowns = parts_of(self._whole)

    def _sampled(self, residual: Field, factor: complex, value: complex) -> NDArray[Any]:
        """At a few points, for a multiple of functions that are nothing special."""
        tests = [
            factor * np.exp(sum((0.3 + 0.2 * j + 0.7j) * (axis - axis.lo) / (axis.hi - axis.lo) for axis in own.axes))
            for j, own in enumerate(self._whole)
        ]
        parts = [*parts_of(tests), as_field(value.real), as_field(value.imag)][
            : len(self.unknowns) + 1 + self._lam._is_complex
        ]
        put = Substitution(nodes_of([*self.unknowns, *parts_of([self._lam])]), nodes_of(parts))
        lines = [
            axis.lo + (axis.hi - axis.lo) * (np.arange(count) + 0.4142) / count
            for axis in residual.axes
            for count in [round(200 ** (1 / len(residual.axes))) + 1]
        ]
        return np.asarray(pair(put(residual.real), put(residual.imag)).grid(*lines))

    def _require_linear(self, residual: Field, statement: Field) -> None:
        """Over the complex numbers, which a conjugate or a real part is not."""
        zero, one, turned, moved, raised = (
            self._sampled(residual, *own) for own in ((0, 0), (1, 0), (1j, 0), (1, 1), (1, 1j))
        )
        with np.errstate(all="ignore"):
            gaps = np.abs(turned - zero - 1j * (one - zero))
            gaps = gaps + np.abs(self._sampled(residual, 1j, 1) - zero - 1j * (moved - zero))
            gaps = gaps + self._lam._is_complex * np.abs(raised - one - 1j * (moved - one))
            if (gaps > 1e-8 * np.nanmax(np.abs([zero, one, moved]))).any():
                raise TensorTocError(
                    f"An eigenproblem must be linear in its complex unknowns, with no power, conjugate, real part or "
                    f"imaginary part of one, but {statement!r} is not."
                )

    def statements(self, given: Sequence[Field]) -> list[Field]:
        found = []
        promoted = [whole for whole, own in zip(self._whole, self._functions, strict=True) if not own._is_complex]
        for statement in given:
            residual = _with_step(_residual(statement), [own.real for own in promoted], [own.imag for own in promoted])
            self._require_linear(residual, statement)
            if self._lam._is_complex:
                residual = pair(*map(Substitution([self._lam.imag._node], [_core.Node(0.0)]), residual._parts))
            if self._sigma.imag:
                residual = _with_step(residual, [self._lam.real], [as_field(self._sigma.imag)])
            found += [residual.real == 0, residual.imag == 0]
        return found

    def doubt(self, values: NDArray[Any]) -> str | None:
        """The real problem has the values less sigma's imaginary part, so their error is relative to that."""
        offset, reach = abs(self._sigma.imag), float(np.abs(values).max())
        if not _FAR * reach < offset < reach / _ZERO:
            return None
        return (
            f"The imaginary part of sigma is {offset / reach:.0e} times as large as the eigenvalues, so they have lost "
            "digits that report.error does not count. Move sigma nearer to them."
        )

    def halved(
        self, values: NDArray[Any], modes: Sequence[Solutions], count: int
    ) -> tuple[NDArray[Any], list[Solutions]]:
        """The first values of the complex problem. Their modes are orthonormal where a value is multiple."""
        wholes = [[pair(*own[i : i + 2]) for i in range(0, len(own), 2)] for own in modes]
        kept: list[_Mode] = []
        j, scale = 0, float(np.abs(values + 1j * self._sigma.imag).max())
        while j < len(values) and len(kept) < count:
            options, report = [wholes[j]], modes[j][0].report
            if values[j].imag:  # a pair, whose modes are the parts of one eigenvector
                options = (
                    [[a + turn * b for a, b in zip(*wholes[j : j + 2], strict=True)] for turn in (1j, -1j)]
                    if j + 1 < len(values)
                    else []
                )
            candidates = [
                _Mode(complex(values[j + i]), own, _weighted(own, modes[0][0].report), report)
                for i, own in enumerate(options)
            ]
            for given in sorted(candidates, key=lambda own: -np.linalg.norm(own.samples)):
                copies = [own for own in kept if abs(given.value - own.value) <= _EQUAL * scale]
                mode = reduce(_Mode.less, copies, given)
                seen = np.count_nonzero(np.abs(values[: j + len(options)] - given.value) <= _EQUAL * scale)
                # A defective value has fewer modes than copies.
                for own in [mode, given] if seen >= 2 * len(copies) + 2 else [mode]:
                    if np.linalg.norm(own.samples) > _INDEPENDENT:
                        kept.append(own.normalised())
                        break
            j += max(len(options), 1)
        if len(kept) < count:
            raise ConvergenceError(
                f"Only {len(kept)} eigenvalues were found near sigma, of the {count} that were asked for."
            )
        found = [tuple(reporting(own, mode.report) for own in mode.fields) for mode in kept[:count]]
        return np.array([own.value for own in kept[:count]]) + 1j * self._sigma.imag, found


def _weighted(fields: Sequence[Field], report: SolveReport) -> NDArray[Any]:
    """Values whose sum of squares is the integral of the fields' squares."""
    axes = max((own.axes for own in fields), key=len)
    rules = {}
    for axis, breaks, degree in zip(axes, report.pieces, report.degree, strict=True):
        points, weights = gauss_panels(np.array(breaks), degree + 2)
        rules[axis.name] = points, np.sqrt(weights)
    parts = []
    for field in fields:
        values = field.grid(*(rules[axis.name][0] for axis in field.axes))
        for k, axis in enumerate(field.axes):
            values = values * oriented(rules[axis.name][1], k, len(field.axes))
        parts.append(np.ravel(values))
    return np.concatenate(parts)

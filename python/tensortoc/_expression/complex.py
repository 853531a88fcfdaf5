"""Complex fields, as pairs of real ones. The graph and its kernels stay real."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NoReturn, Self

import numpy as np
from numpy.typing import NDArray

from tensortoc._errors import TensorTocError

from .field import Axis, Field, FieldLike, as_field, evaluate
from .pickling import Together
from .solution import Report, Solution

REAL, IMAGINARY = ":re", ":im"  # end the identities of a complex unknown's parts


class ComplexField(Field):
    """It has no node of its own, so whatever takes only real fields refuses it."""

    __slots__ = ()
    _is_complex = True

    @classmethod
    def _pair(cls, real: FieldLike, imag: FieldLike) -> Self:
        field, first, second = object.__new__(cls), as_field(real), as_field(imag)
        first = first._over(second._axes)
        field._axes, field._parts = first._axes, (first, second._over(first._axes))
        return field

    @property
    def _node(self) -> NoReturn:  # type: ignore[override]
        raise TypeError(f"{self!r} is complex, and a real field is needed here. Take its .real or its .imag.")

    def _each(self, act: Callable[[Field], Field]) -> Field:
        return pair(*map(act, self._parts))

    def d(self, axis: Field, order: int = 1) -> Field:
        return self._each(lambda part: part.d(axis, order))

    def at(self, /, **positions: float) -> Field:
        return self._each(lambda part: part.at(**positions))

    def integral(self, axis: Axis, lo: float | None = None, hi: float | None = None) -> Field:
        return self._each(lambda part: part.integral(axis, lo, hi))

    def __call__(self, *points: Any, out: NDArray[Any] | None = None, threads: int | None = None) -> Any:
        if all(type(own) in (np.ndarray, float, int, np.float64) for own in points):
            real, imag = evaluate(self._parts, *points, threads=threads)
        else:
            real, imag = (part(*points, threads=threads) for part in self._parts)
        return _joined(real, imag, out)

    def grid(self, *coordinates: Any, out: NDArray[Any] | None = None, threads: int | None = None) -> Any:
        real, imag = (part.grid(*coordinates, threads=threads) for part in self._parts)
        return _joined(real, imag, out)

    def __float__(self) -> NoReturn:
        raise TypeError(f"{self!r} is complex. Use complex(...), or take its .real or its .imag.")

    def __format__(self, specification: str) -> str:
        return format(complex(self), specification) if specification else repr(self)

    def __reduce__(self) -> tuple[Any, ...]:
        return _unpickled, (type(self), Together(self._parts), getattr(self, "_report", None))

    def __repr__(self) -> str:
        if is_complex_unknown(self):
            return repr(self.real).removeprefix("Re ")
        return f"{self.real!r} + 1j*({self.imag!r})"

    def _repr_latex_(self) -> None:
        return None


class ComplexEquation(ComplexField):
    """Its parts are the equations of the real and of the imaginary parts."""

    __slots__ = ()

    def _each(self, act: Callable[[Field], Field]) -> Field:
        return ComplexEquation._pair(*map(act, self._parts))

    def __call__(self, *points: Any, out: NDArray[Any] | None = None, threads: int | None = None) -> Any:
        return (self.real & self.imag)(*points, out=out, threads=threads)

    def grid(self, *coordinates: Any, out: NDArray[Any] | None = None, threads: int | None = None) -> Any:
        return (self.real & self.imag).grid(*coordinates, out=out, threads=threads)

    def __repr__(self) -> str:
        return f"({self.real!r}) & ({self.imag!r})"


class ComplexSolution(ComplexField, Solution[Report]):
    __slots__ = ()


def pair(real: FieldLike, imag: FieldLike) -> Field:
    return ComplexField._pair(real, imag)


def reporting(field: Field, report: Report) -> Solution[Report]:
    """A real or a complex field, as a solution."""
    if not field._is_complex:
        return Solution._reporting(field, report)
    solution: Solution[Report] = ComplexSolution._pair(*field._parts)
    solution._report = report
    if hasattr(field, "_origin"):
        solution._origin = field._origin
    return solution


def _unpickled(kind: type[ComplexField], parts: Iterable[Field], report: Any) -> Field:
    field = kind._pair(*parts)
    return field if report is None else reporting(field, report)


def _joined(real: Any, imag: Any, out: NDArray[Any] | None) -> Any:
    if out is None and not (type(real) is np.ndarray or isinstance(real, np.generic)):  # lazy, labelled or masked
        return real + 1j * imag
    dtype = np.result_type(real.dtype, np.complex64)
    if out is not None and not (isinstance(out, np.ndarray) and out.dtype == dtype and out.shape == real.shape):
        raise TensorTocError(f"out must be a NumPy array of dtype {dtype} and shape {real.shape}.")
    values = np.empty(real.shape, dtype) if out is None else out
    values.real, values.imag = real, imag
    return values[()] if out is None else out


def _evaluated(given: Sequence[Any], points: Sequence[Any], out: Any, threads: int | None) -> Any:
    fields = [as_field(own, "Each entry of the list") for own in given]
    values = evaluate([own.real for own in fields] + [own.imag for own in fields], *points, threads=threads)
    real, imag = values[: len(fields)], values[len(fields) :]
    return _joined(real, imag.set_axis(real.index) if hasattr(imag, "set_axis") else imag, out)


def parts_of(fields: Iterable[Any]) -> list[Any]:
    """With each complex field replaced by its two parts."""
    return [part for own in fields for part in (own._parts if isinstance(own, ComplexField) else (own,))]


def is_part(unknown: Field, which: str | tuple[str, ...] = (REAL, IMAGINARY)) -> bool:
    """Whether a real unknown is a part of a complex one."""
    return bool(unknown._node.function.identity.endswith(which))


def is_unknown(field: object) -> bool:
    """Whether it is a real unknown itself, with no derivative or restriction."""
    if not isinstance(field, Field) or field._is_complex or field._node.op != "unknown":
        return False
    return bool(field._node == field._node.function.field()._node)


def is_complex_unknown(field: object) -> bool:
    if not (isinstance(field, ComplexField) and all(map(is_unknown, field._parts))):
        return False
    real, imag = (part._node.function.identity for part in field._parts)
    return bool(real.removesuffix(REAL) + IMAGINARY == imag)


def regrouped(unknowns: Sequence[Field], fields: Sequence[Any]) -> tuple[Any, ...]:
    """From a field for each real unknown to one for each that the user declared."""
    found: list[Any] = []
    for unknown, field in zip(unknowns, fields, strict=True):
        if is_part(unknown, IMAGINARY):
            real = found.pop()
            field = pair(real, field)
            if hasattr(real, "_origin"):
                field._origin = real._origin
            field = reporting(field, real.report) if isinstance(real, Solution) else field
        found.append(field)
    return tuple(found)


Field._complex, Field._evaluate_complex = staticmethod(pair), staticmethod(_evaluated)

"""Fields: immutable expressions over the axes of a box."""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar, NoReturn, Self, TypeAlias

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._checks import (
    NOT_AN_ARRAY,
    entries,
    finite_number,
    is_complex_number,
    is_number,
    real_number,
    whole_number,
)
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._input.order import NO_AXES, AxisKey, AxisTuple, Declaration, merge, merge_all, names_of, nodes_of

from . import collections, evaluation, numpy_functions
from .lazy import Kernel
from .operations import CONDITIONS
from .pickling import Together
from .piecewise import Passed, PiecewiseDerivative, PiecewiseDerivatives, joined, may_jump, restricted

Axes: TypeAlias = AxisTuple["Axis"]
FieldLike: TypeAlias = "Field | complex"

# What NumPy's arithmetic means on two booleans.
_ON_CONDITIONS = {"add": "logical_or", "maximum": "logical_or", "multiply": "logical_and", "minimum": "logical_and"}


def _operator(op: str, *, swap: bool = False) -> Callable[[Field, FieldLike], Field]:
    def method(self: Field, other: FieldLike) -> Field:
        if not isinstance(other, Field | np.ndarray) and not is_number(other) and not is_complex_number(other):
            return NotImplemented  # type: ignore[no-any-return]
        return apply(op, other, self) if swap else apply(op, self, other)

    return method


def _comparison(op: str) -> Callable[[Field, object], Field]:
    """A mistaken equation is an error, not False. But Dask, given a field as a function, compares it to its own."""

    def method(self: Field, other: object) -> Field:
        if (other is None or callable(other)) and not isinstance(other, Field) and not self.real._node.has_unknown:
            return NotImplemented  # type: ignore[no-any-return]
        return apply(op, self, other)

    return method


def _logic(op: str, symbol: str, advice: str) -> Callable[[Field, FieldLike], Field]:
    def method(self: Field, other: FieldLike) -> Field:
        if not (isinstance(self, Condition) and isinstance(as_field(other), Condition)):
            raise TypeError(f"{symbol} takes conditions, each in brackets as in (x > 0). {advice}")
        return apply(op, self, other)

    return method


class Field:
    """Anything that has a value over the box: an axis, a formula, data, a constrained expression, a solution.

    Fields combine with numbers and each other through arithmetic, comparisons and NumPy's elementwise functions.

    >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
    >>> f = np.sin(x * y)
    >>> f.d(x)(0.0, 0.5)
    np.float64(0.5)
    """

    __slots__ = ("__weakref__", "_axes", "_batch", "_node", "_origin", "_parts", "_program", "_seams", "_weak")
    _node: _core.Node
    _axes: Axes
    _seams: PiecewiseDerivatives
    _weak: _core.Node | None  # if it has seams, and they are known in full: see Passed
    _program: _core.Program | None
    _origin: tuple[tuple[Field, ...], _core.Node]  # if set: the constraints that it meets, and as which unknown
    _batch: tuple[list[object], Kernel] | None  # the last `evaluate` that began with this field: see _kernel_of
    _parts: tuple[Field, Field]  # of a complex field, which has these and its axes alone

    _is_complex: ClassVar[bool] = False
    # Later layers set these.
    _latex: ClassVar[Callable[[_core.Node], str | None]]
    _complex: ClassVar[Callable[[FieldLike, FieldLike], Field]]
    _apply_complex: ClassVar[Callable[[str, Sequence[Field]], Field]]
    _evaluate_complex: ClassVar[Callable[[Sequence[Any], Sequence[Any], Any, int | None], Any]]

    def __init__(self) -> None:
        raise TypeError("Fields are built from the axes that toc.axes returns.")

    @classmethod
    def _of(
        cls, node: _core.Node, axes: Axes, seams: PiecewiseDerivatives = (), weak: _core.Node | None = None
    ) -> Self:
        field = object.__new__(cls)
        field._node, field._axes, field._seams, field._program, field._batch = node, axes, seams, None, None
        field._weak = weak
        return field

    @property
    def _kind(self) -> type[Field]:
        """Conditions combine as NumPy's booleans do, and the graph does not tell one from `1.0 * condition`."""
        return Condition if isinstance(self, Condition) else Field

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The axes it was built from, in declared order. Only `at` and `integral` remove one.

        >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
        >>> [axis.name for axis in (y * x).axes]
        ['x', 'y']
        """
        return self._axes

    @property
    def real(self) -> Field:
        """The real part, as a field.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> (3 + 1j * x).real(0.5)
        np.float64(3.0)
        """
        return self._parts[0] if self._is_complex else self

    @property
    def imag(self) -> Field:
        """The imaginary part, as a field.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> (3 + 1j * x).imag(0.5)
        np.float64(0.5)
        """
        return self._parts[1] if self._is_complex else Field._of(_core.Node(0.0), self._axes)

    def conjugate(self) -> Field:
        """The complex conjugate, as a field. `conj` is another name for it.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> (3 + 1j * x).conjugate()(0.5)
        np.complex128(3-0.5j)
        """
        return apply("conjugate", self) if self._is_complex else self

    conj = conjugate

    def _over(self, axes: Axes) -> Field:
        """The same field, with these axes as well."""
        if self._is_complex:
            return Field._complex(self.real._over(axes), self.imag)
        return self._kind._of(self._node, merge(self._axes, axes), self._seams, self._weak)

    def _derivative_of(self, f: Field, order: int) -> Field:
        raise TypeError(f"d takes an axis from toc.axes, or a coordinate of a region, as in f.d(x); not {self!r}.")

    def d(self, axis: Field, order: int = 1) -> Field:
        """The exact derivative of the given order along an axis, or a coordinate of a `Region`, as a field.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> (x**3).d(x, 2)(0.5)
        np.float64(3.0)
        """
        order = whole_number(order, "The order of a derivative")
        if order > _core.limits["derivative_order"]:
            raise LimitError(f"The order of a derivative is at most {_core.limits['derivative_order']}.")
        if isinstance(axis, Field) and not isinstance(axis, Axis):
            return axis._derivative_of(self, order)
        along, seams = self._along(axis, "d")._node, self._seams
        if order and may_jump(self._node):
            seams = joined(seams, PiecewiseDerivative(self._node, along, order))
        weak = self._weak if self._seams or not seams else self._node
        if weak is not None and order:
            weak = (Passed(weak, self._node, self._axes).symbol() if may_jump(weak) else weak).d(along, order)
        return Field._of(self._node.d(along, order), self._axes, seams, weak)

    def at(self, /, **positions: float) -> Field:
        """The field of the other axes that is left when some are held at fixed positions.

        >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
        >>> (x + y).at(x=0.5)(0.25)
        np.float64(0.75)
        """
        if not positions:
            raise TypeError("at needs the position of an axis, as in f.at(x=0).")
        node, seams = self._node, self._seams
        for name, position in positions.items():
            place = _position(position, f"The position of {name}")
            axis = next((axis for axis in self._axes if axis.name == name), None)
            if axis is not None:
                node, seams = node.at(axis._node, place), seams and restricted(seams, axis._node, place)
            elif not any(key[0] == name for own in self._axes for key in own._declaration.members):
                raise TensorTocError(f"{self!r} has no axis {name}; its axes are {names_of(self._axes)}.")
        return self._kind._of(node, Axes(axis for axis in self._axes if axis.name not in positions), seams)

    def integral(self, axis: Axis, lo: float | None = None, hi: float | None = None) -> Field:
        """The definite integral along an axis, by default over its range, as a field of the other axes.

        It is exact for polynomials and series, and otherwise adaptive to rounding when it is evaluated.

        >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
        >>> round(float((x * y).integral(x)(0.5)), 12)
        0.25
        """
        axis = self._along(axis, "integral")
        lo = axis.lo if lo is None else _position(lo, "The lower limit of an integral")
        hi = axis.hi if hi is None else _position(hi, "The upper limit of an integral")
        rest = Axes(own for own in self._axes if own.name != axis.name)
        return Field._of(self._node.integral(axis._node, lo, hi), rest, self._seams)

    def __call__(self, *points: Any, out: NDArray[Any] | None = None, threads: int | None = None) -> Any:
        """The values at one `(..., n)` array of points, or at one array or number for each axis, broadcast.

        With one axis the result has the argument's shape. float32 points give float32, all others float64;
        or the complex type of that precision.

        >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
        >>> (x + y)([[0, 1], [0.5, 0.25]])
        array([1.  , 0.75])
        >>> (x + y)([0, 0.5], 1)
        array([1. , 1.5])
        """
        program = self._program
        if program is None:
            program = self._program = _core.Program([self._node], nodes_of(self._axes))
        if (values := program.quick_call(points, out, threads, False)) is not None:
            return np.float64(values) if type(values) is float else values
        return collections.call(Kernel((self._node,), None, self._axes, program), points, out, threads)

    def grid(self, *coordinates: Any, out: NDArray[Any] | None = None, threads: int | None = None) -> Any:
        """The array of values on a grid, given by one line of coordinates for each axis. Dimension k is axis k.

        >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
        >>> (x + y).grid([0, 1], [0, 0.5, 1])
        array([[0. , 0.5, 1. ],
               [1. , 1.5, 2. ]])
        """
        values = evaluation.on_grid([self._node], self._axes, coordinates, out, threads)
        return collections.labelled_grid(values, coordinates) if out is None else values

    def _along(self, axis: object, method: str) -> Axis:
        if not isinstance(axis, Axis):
            raise TypeError(f"{method} takes an axis from toc.axes, as in f.{method}(x), not {axis!r}.")
        merge(self._axes, axis._axes)  # refuses another axis of the same name
        return axis

    def __float__(self) -> float:
        if self._axes:
            raise TypeError(
                f"{self!r} still has the axes {names_of(self._axes)}, so it is not one number. Call it on points, or "
                "fix them with .at(...). In a formula, use NumPy's functions rather than those of math."
            )
        return float(self())

    def __complex__(self) -> complex:
        return complex(float(self.real), float(self.imag))

    def __bool__(self) -> NoReturn:
        raise TypeError(
            f"{self!r} has no truth value. Use np.where(condition, a, b) for `if`, & and | for `and` and `or`, "
            "np.maximum for `max`, and `is` to ask whether two fields are the same object. Write lo <= u <= hi as two."
        )

    def __array__(self, dtype: object = None, copy: object = None) -> NDArray[np.void]:
        if dtype is not None or copy is not None:
            raise TypeError(f"{self!r} {NOT_AN_ARRAY}")
        return numpy_functions.FieldHolder.of(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = numpy_functions.known_name(ufunc)
        if method != "__call__" or options:
            raise TypeError(
                f"On fields, {ufunc.__name__} takes plain arguments only: no {', '.join(options) or method}."
            )
        if name in _core.operations:
            return apply(name, *inputs)
        if name not in numpy_functions.UFUNCS:
            raise TypeError(f"{ufunc.__name__} is not available on fields. Wrap the function in toc.external.")
        return numpy_functions.UFUNCS[name](*map(as_field, inputs))

    def __array_function__(self, function: Any, types: Iterable[type], arguments: Any, options: Any) -> Any:
        if function is np.where and len(arguments) == 3:
            return apply("where", *arguments)
        if function is np.sinc:
            return apply("sinc", self, 0)
        return numpy_functions.call(function, arguments, options)

    __add__, __radd__ = _operator("add"), _operator("add", swap=True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", swap=True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", swap=True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", swap=True)
    __floordiv__, __rfloordiv__ = _operator("floor_divide"), _operator("floor_divide", swap=True)
    __mod__, __rmod__ = _operator("mod"), _operator("mod", swap=True)
    __pow__, __rpow__ = _operator("power"), _operator("power", swap=True)
    __and__ = __rand__ = _logic("logical_and", "&", "For other fields, use np.logical_and.")
    __or__ = __ror__ = _logic("logical_or", "|", "For other fields, use np.logical_or.")
    __xor__ = __rxor__ = _logic("not_equal", "^", "For a power, write **.")
    __lt__, __gt__ = _operator("less"), _operator("less", swap=True)
    __le__, __ge__ = _operator("less_equal"), _operator("less_equal", swap=True)
    __eq__, __ne__ = _comparison("equal"), _comparison("not_equal")  # type: ignore[assignment]
    __hash__ = object.__hash__

    def __invert__(self) -> Field:
        if not isinstance(self, Condition):
            raise TypeError("~ takes a condition, in brackets as in ~(x > 0). For other fields, use np.logical_not.")
        return apply("equal", self, 0)

    def __neg__(self) -> Field:
        return apply("negative", self)

    def __round__(self, decimals: int = 0) -> Field:
        return as_field(numpy_functions.FUNCTIONS["round"](self, decimals))

    def __divmod__(self, other: FieldLike) -> tuple[Field, Field]:
        return self // other, self % other

    def __rdivmod__(self, other: FieldLike) -> tuple[Field, Field]:
        return other // self, other % self

    def __pos__(self) -> Field:
        return self

    def __abs__(self) -> Field:
        return apply("absolute", self)

    def __reduce__(self) -> tuple[Any, ...]:
        return operator.getitem, (Together([self]), 0)

    def __copy__(self) -> Self:
        return self

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        return repr(self._node)

    def __format__(self, specification: str) -> str:
        return format(float(self), specification) if specification else repr(self)

    def _repr_latex_(self) -> str | None:
        return Field._latex(self._node)


class Condition(Field):
    """A comparison or an equation: 1 where it holds, and 0 elsewhere."""

    __slots__ = ()


class Axis(Field):
    """One coordinate of the box, from `toc.axes`. Axes with the same name and range are the same axis.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> isinstance(x, toc.Axis), float((2 * x)(0.25))
    (True, 0.5)
    """

    __slots__ = ("_declaration", "_key")
    _key: AxisKey
    _declaration: Declaration

    @classmethod
    def _declared(cls, key: AxisKey, declaration: Declaration) -> Axis:
        axis = cls._of(_core.axis(*key), NO_AXES)
        axis._key, axis._declaration, axis._axes = key, declaration, Axes((axis,))
        return axis

    def __reduce__(self) -> tuple[Any, ...]:
        return Axis._declared, (self._key, self._declaration)

    @property
    def name(self) -> str:
        """Its keyword in `toc.axes`, and so in `at`.

        >>> toc.axes(t=(2, 5))[0].name
        't'
        """
        return self._key[0]

    @property
    def lo(self) -> float:
        """The lower end of its range.

        >>> toc.axes(t=(2, 5))[0].lo
        2.0
        """
        return self._key[1]

    @property
    def hi(self) -> float:
        """The upper end of its range.

        >>> toc.axes(t=(2, 5))[0].hi
        5.0
        """
        return self._key[2]


def _position(value: object, what: str) -> float:
    if isinstance(value, Field):
        if value._axes or value._node.has_unknown:
            raise TypeError(f"{what} must be a number, not {value!r}. To move a boundary, map the domain to a box.")
        value = float(value)
    return finite_number(value, what)


def as_field(value: object, what: str = "What is combined with a field") -> Field:
    if isinstance(value, Field):
        return value
    if not is_number(value):
        if is_complex_number(value):
            return Field._complex(value.real, value.imag)  # type: ignore[attr-defined]
        advice = " For tabulated data, use toc.sampled." if isinstance(value, np.ndarray | list) else ""
        advice += " Call the function on the axes, or wrap it in toc.external." if callable(value) else ""
        advice += " Convert it with toc.from_sympy." if hasattr(type(value), "free_symbols") else ""
        raise TypeError(f"{what} must be a field or a number, not {type(value).__name__}.{advice}")
    kind = Condition if isinstance(value, bool | np.bool_) else Field
    return kind._of(_core.Node(real_number(value, what)), NO_AXES)


def apply(op: str, *operands: object) -> Field:
    """The graph's elementwise operation `op` on fields and numbers."""
    fields = [as_field(operand) for operand in operands]
    for field in fields:
        if field._is_complex:
            return Field._apply_complex(op, fields)
    logical = type(fields[-1]) is Condition and type(fields[1 if op == "where" else 0]) is Condition
    if logical:
        op = _ON_CONDITIONS.get(op, op)
    if op == "equal" and fields[1]._node.has_unknown and not fields[0]._node.has_unknown:
        fields.reverse()  # Python swaps the sides when the right one is of a subclass
    axes, seams = fields[0]._axes, fields[0]._seams
    for field in fields[1:]:
        axes = merge(axes, field._axes)
        if field._seams:
            seams = joined(seams, field._seams)
    kind = Condition if op in CONDITIONS or (logical and op in ("where", "absolute")) else Field
    known = seams and all(field._weak is not None for field in fields if field._seams)
    weak = _core.apply(op, [field._weak or field._node for field in fields]) if known else None
    return kind._of(_core.apply(op, [field._node for field in fields]), axes, seams, weak)


def evaluate(
    fields: Iterable[FieldLike], *points: Any, out: NDArray[Any] | None = None, threads: int | None = None
) -> Any:
    """The values of several fields, computed in one pass so that their common work is shared.

    The result has shape `(len(fields), ...)`. The points are as for a call of one field, over the union of the
    fields' axes.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.evaluate([x**2, 4 * x], [0.5, 1])
    array([[0.25, 1.  ],
           [2.  , 4.  ]])
    """
    if (given := fields if type(fields) is list else entries(fields)) is None:
        raise TypeError("evaluate takes a list of fields. For one field, call it: f(points).")
    if not given:
        raise TensorTocError("evaluate needs at least one field.")
    if (kernel := _kernel_of(given)) is None:
        return Field._evaluate_complex(given, points, out, threads)
    values = kernel.program.quick_call(points, out, threads, True)
    return collections.call(kernel, points, out, threads) if values is None else values


def _kernel_of(given: Sequence[Any]) -> Kernel | None:
    """The fields, compiled, if all are real. The first keeps the result, with the identities that find it again."""
    parts: list[object] = []
    members = []
    for field in given:
        member = field if isinstance(field, Field) else as_field(field, "Each entry of the list")
        if member._is_complex:
            return None
        members.append(member)
        parts += member._node, member._axes
    batch = members[0]._batch
    if batch and len(parts) == len(batch[0]) and all(map(operator.is_, parts, batch[0])):
        return batch[1]
    nodes, axes = nodes_of(members), merge_all(field._axes for field in members)
    known = batch[1].program if batch and batch[1].nodes == nodes and batch[1].axes == axes else None
    kernel = Kernel(nodes, len(nodes), axes, known)
    members[0]._batch = parts, kernel
    return kernel

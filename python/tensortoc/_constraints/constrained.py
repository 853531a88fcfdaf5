"""Constrained expressions: every function that meets a set of constraints."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from itertools import zip_longest
from typing import Any, Literal

from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._bases import design
from tensortoc._bases.spline_basis import SplineBasis
from tensortoc._caching import cached_property
from tensortoc._checks import choice, entries, finite_number, thread_request
from tensortoc._data.free import FreeFunction, free_parts
from tensortoc._data.free import free_field as free_field
from tensortoc._errors import ConstraintConflict, ConstraintError, TensorTocError, UnsupportedConstraint
from tensortoc._expression import evaluation
from tensortoc._expression.complex import ComplexEquation, parts_of, regrouped
from tensortoc._expression.declare import by_name, find_axis
from tensortoc._expression.field import Axis, Field, FieldLike, as_field
from tensortoc._expression.pickling import Together
from tensortoc._input.labels import read_rows
from tensortoc._input.order import merge_all, names_of

from .bounds import Bounded, is_bound, read_bounds, violation
from .complex_faces import ComplexFaces
from .embedding import Settings, embed
from .reading import as_given, read_equations, read_unknowns, with_constant_coefficient

Embedding = tuple[_core.CoupledExpression | ComplexFaces, list[_core.ConstrainedExpression]]


class ConstrainedExpression:
    """Every function that meets the constraints exactly: `f = A + g - A(g)` for any free function `g`.

    Args:
        constraints: equations that are linear in the unknown, with constant coefficients, and remove one axis or all;
            and bounds, `u >= lo` and `u <= hi`, which then hold too. With bounds the expression is not linear in `g`,
            so it can be called and checked, but has no projection, tensor or basis.
        support: the paper's h_i for some axes, as in `{"x": [x, x**2]}`. The default is the lowest powers of
            `x - lo` that can meet the axis' constraints.
        on_conflict: where constraints disagree on their intersection, `"raise"` a `ConstraintConflict`, or
            `"blend"` the data near it.
        unknowns: the unknowns, in order, where the constraints speak of several or of none.
        blend_width: how far a blend reaches, as a fraction of each axis.
        tol: the disagreement that counts as a conflict, relative to the size of the data. The known error of
            tables and approximations is allowed on top.

    >>> x, y = toc.axes(x=(0, 1), y=(0, 1))
    >>> u = toc.unknown(x, y)
    >>> f = toc.ConstrainedExpression([u.at(x=0) == y, u.d(y).at(y=1) == 1])(np.exp(x * y))
    >>> f(0.0, 0.25)
    np.float64(0.25)
    """

    def __init__(
        self,
        constraints: Iterable[Field] | Field,
        support: Mapping[Any, Sequence[FieldLike]] | None = None,
        on_conflict: Literal["raise", "blend"] = "raise",
        unknowns: Sequence[Field] | None = None,
        *,
        blend_width: float = 0.05,
        tol: float = 1e-11,
    ) -> None:
        self._declare(constraints, support, on_conflict, unknowns, blend_width, tol)
        self._embedded()

    def _declare(
        self,
        constraints: Iterable[Field] | Field,
        support: Mapping[Any, Sequence[FieldLike]] | None,
        on_conflict: str,
        unknowns: Sequence[Field] | None,
        blend_width: float,
        tol: float,
    ) -> None:
        self._given = as_given(constraints, "constraint")
        self._constraints = read_equations(self._given, "constraint")
        self._equalities = tuple(own for own in self._constraints if not is_bound(own))
        self._listed = unknowns is not None
        self._unknowns = read_unknowns(unknowns, self._constraints)
        self._axes = merge_all(unknown._axes for unknown in self._unknowns)
        self._settings = Settings(
            self._read_support({} if support is None else support),
            choice(on_conflict, "on_conflict", ("raise", "blend")) == "blend",
            finite_number(blend_width, "blend_width"),
            finite_number(tol, "tol"),
        )
        self._embedding: Embedding | None = None
        self._bounds: list[Bounded | None] = []  # for each unknown, if there are any
        self._last_tensor: tuple[_core.Node, _core.Program] | None = None

    def _embedded(self) -> Embedding:
        if self._embedding is None:
            coupled: _core.CoupledExpression | ComplexFaces
            equalities = self._equalities
            try:
                try:
                    coupled = embed(equalities, self._unknowns, self._settings)
                except UnsupportedConstraint:
                    equalities = tuple(map(with_constant_coefficient, equalities))
                    coupled = embed(equalities, self._unknowns, self._settings)
            except ConstraintConflict:
                if self._settings.support or not (
                    faces := ComplexFaces.of(self._given, self._unknowns, self._settings.tol)
                ):
                    raise
                coupled = faces
            if bounds := list(filter(is_bound, self._constraints)):
                self._bounds = read_bounds(bounds, self._unknowns, equalities, self._settings)
            self._embedding = coupled, [] if isinstance(coupled, ComplexFaces) else coupled.parts
        return self._embedding

    @property
    def _coupled(self) -> _core.CoupledExpression | ComplexFaces:
        return self._embedded()[0]

    @property
    def _parts(self) -> list[_core.ConstrainedExpression]:
        return self._embedded()[1]

    def _require_no_bounds(self, what: str) -> None:
        if len(self._equalities) < len(self._constraints):
            raise ConstraintError(
                f"{what} needs an expression that is linear in its free function, and one with bounds is not. Leave "
                "out the bounds, or train a network."
            )

    def _single(self, what: str) -> _core.ConstrainedExpression:
        self._require_no_bounds(what)
        if len(self._unknowns) > 1:
            count = "a complex one" if len(self.unknowns) == 1 else len(self.unknowns)
            raise ConstraintError(f"{what} is defined for one unknown that is real, but this expression has {count}.")
        return self._parts[0]

    def _free(self, given: Sequence[FreeFunction], what: str = "The free function") -> list[_core.Node]:
        if len(given) != len(self.unknowns):
            names = ", ".join(map(repr, self.unknowns))
            raise TypeError(f"One function is needed for each unknown ({names}); {len(given)} given.")
        return [
            own._node
            for own in free_parts([as_field(g, what) if g is None else g for g in given], self._unknowns, what)
        ]

    def _within_bounds(self, nodes: Sequence[_core.Node]) -> list[_core.Node]:
        """From functions that meet the equalities to ones that meet the bounds too."""
        return [node if own is None else own(node) for node, own in zip_longest(nodes, self._bounds)]

    def _fields(self, free: Sequence[_core.Node], *, with_data: bool) -> Any:
        nodes = self._within_bounds(self._coupled(free)) if with_data else self._coupled.project(free)
        fields = tuple(Field._of(node, unknown._axes) for node, unknown in zip(nodes, self._unknowns, strict=True))
        if with_data:
            for field, unknown in zip(fields, self._unknowns, strict=True):
                field._origin = self._equalities, unknown._node
        fields = regrouped(self._unknowns, fields)
        return fields if self._listed else fields[0]

    def _read_support(self, support: Mapping[Any, Sequence[FieldLike]]) -> dict[str, list[Field]]:
        named = by_name(self._axes, support, "support") if isinstance(support, Mapping) else {"": None}
        lists = {name: functions for name, given in named.items() if (functions := entries(given)) is not None}
        if len(lists) < len(named):
            raise TypeError('support gives a list of fields for each axis, as in {"x": [x, x**2]}.')
        return {name: [as_field(own, "A support function") for own in functions] for name, functions in lists.items()}

    @cached_property
    def _bases(self) -> design.Bases:
        return design.Bases(self._single("A basis"), self._axes)

    @property
    def axes(self) -> tuple[Axis, ...]:
        """The unknown's axes, in declared order.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3]).axes[0].name
        'x'
        """
        return self._axes

    @property
    def constraints(self) -> tuple[Field, ...]:
        """The equations and bounds, as they were given.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> len(toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3]).constraints)
        1
        """
        return self._given

    @property
    def unknowns(self) -> tuple[Field, ...]:
        """The unknowns, in the order of the free functions and of the results.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> len(toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3]).unknowns)
        1
        """
        return regrouped(self._unknowns, self._unknowns)

    @property
    def interpolant(self) -> Any:
        """The field that meets the constraints when the free function is zero: the paper's A.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
        >>> ce.interpolant(0.5)
        np.float64(3.0)
        """
        return self()

    def __call__(self, g: FreeFunction | None = None, *others: FreeFunction) -> Any:
        """The field that meets the constraints, for a free function: a field, a number or a callable of the axes.

        The default is zero. With `unknowns=`, it takes one free function for each, and returns a tuple.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
        >>> ce(x**2 + 7)([0, 1])
        array([3., 4.])
        """
        given = [0 if function is None else function for function in (g, *others)]
        return self._fields(self._free([0] * len(self.unknowns) if g is None and not others else given), with_data=True)

    def project(self, g: FreeFunction, *others: FreeFunction) -> Any:
        """The field `g`, changed so that it meets the constraints with zero data: the paper's B.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
        >>> ce.project(x**2 + 7)([0, 1])
        array([0., 1.])
        """
        self._require_no_bounds("project")
        return self._fields(self._free((g, *others)), with_data=False)

    def switching(self, axis: Axis | str) -> list[Field]:
        """The switching functions of an axis, as fields, in the order in which its constraints were given.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> u = toc.unknown(x)
        >>> left, right = toc.ConstrainedExpression([u.at(x=0) == 3, u.at(x=1) == 5]).switching(x)
        >>> left([0, 0.25, 1])
        array([1.  , 0.75, 0.  ])
        """
        own = find_axis(self._axes, axis)
        return [Field._of(node, own._axes) for node in self._single("switching").switching(own._node)]

    def vectors(self, points: Any, *, threads: int | None = None) -> list[NDArray[Any]]:
        """The paper's v: for each axis an `(N, l + 1)` array, holding 1 and then its `l` switching functions.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> u = toc.unknown(x)
        >>> toc.ConstrainedExpression([u.at(x=0) == 3, u.at(x=1) == 5]).vectors([0.25])
        [array([[1.  , 0.75, 0.25]])]
        """
        read = read_rows(self._axes, points)
        vectors = []
        for axis, column in zip(self._axes, read.columns, strict=True):
            nodes = [_core.Node(1.0), *self._single("vectors").switching(axis._node)]
            program = _core.Program(nodes, [axis._node])
            vectors.append(
                evaluation.run_trailing(program, (len(nodes),), read._replace(columns=[column]), None, threads)
            )
        return vectors

    def tensor(
        self, points: Any, g: FreeFunction | None = None, *, out: NDArray[Any] | None = None, threads: int | None = None
    ) -> NDArray[Any]:
        """The paper's M(c) at N points, as an array of shape `(N, l_1 + 1, ..., l_n + 1)`.

        With `g`, it is M(c - g) with g at index 0...0, which contracts with the vectors to `ce(g)`.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> u = toc.unknown(x)
        >>> toc.ConstrainedExpression([u.at(x=0) == 3, u.at(x=1) == 5]).tensor([0.25])
        array([[0., 3., 5.]])
        """
        core, read = self._single("tensor"), read_rows(self._axes, points)
        node = free_field(0 if g is None else g, self._axes)._node
        last = self._last_tensor
        if last is None or last[0] != node:
            last = self._last_tensor = node, core.tensor_program(node)
        return evaluation.run_trailing(last[1], tuple(core.tensor_shape), read, out, threads)

    def design_matrix(
        self,
        points: Any,
        degree: design.Degree = None,
        basis: design.BasisChoice = "chebyshev",
        derivative: design.Derivative = None,
        *,
        pieces: design.Pieces = None,
        out: NDArray[Any] | None = None,
        threads: int | None = None,
    ) -> Any:
        """The `(N, K)` matrix whose column j is `ce.project(g_j)`, for the K `basis_functions` g_j.

        It is a NumPy array or, for splines, a `scipy.sparse.csr_array`.

        Args:
            points: an `(N, n)` array.
            degree: the highest degree, or Fourier wave number: one number or one for each axis; by default 8, or 3
                for splines.
            basis: `"chebyshev"`, `"legendre"` or `"fourier"`; one of those for each axis, as in `{"t": "fourier"}`;
                `"spline"`; a list of fields; or `"random"`, for as many `toc.random_features` as the degree has
                polynomials.
            derivative: the order along each axis, as in `(2, 0)` or `{x: 2}`.
            pieces: for splines: one count, or a count or the breaks for each axis.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
        >>> ce.design_matrix([0.5, 1], basis=[x, x**2 + 7])
        array([[0.5 , 0.25],
               [1.  , 1.  ]])
        """
        read, orders = read_rows(self._axes, points), design.read_orders(self._axes, derivative)
        chosen = self._bases.chosen(degree, basis, pieces)
        if isinstance(chosen, SplineBasis):
            if out is not None:
                raise TensorTocError("The design matrix of splines is sparse, so it takes no out=. Leave that out.")
            return chosen.design_matrix(read, orders, thread_request(threads))
        program = chosen.program(orders)
        return evaluation.run_trailing(program, (program.field_count,), read, out, threads)

    def basis_functions(
        self, degree: design.Degree = None, basis: design.BasisChoice = "chebyshev", *, pieces: design.Pieces = None
    ) -> list[Field]:
        """The free functions that go with the columns of `design_matrix`: the basis, less what `project` removes.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
        >>> len(ce.basis_functions(degree=4))  # of five polynomials, the constant is removed
        4
        """
        return self._bases.chosen(degree, basis, pieces).functions()

    def check(self, f: FreeFunction | Sequence[FreeFunction], *others: FreeFunction) -> list[float]:
        """The largest violation of each constraint as it was given, over a fixed sample of points on its face.

        With several unknowns, pass one field for each, or their tuple.

        >>> (x,) = toc.axes(x=(0, 1))
        >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
        >>> ce.check(x + 1), ce.check(ce(x + 1))
        ([2.0], [0.0])
        """
        fields: Sequence[Any] = (*f, *others) if isinstance(f, list | tuple) else (f, *others)
        nodes = self._free(fields, "The function to check")
        equalities = iter(self._coupled.check(nodes))

        def gap(own: Field) -> float:
            return violation(own, self._unknowns, nodes) if is_bound(own) else next(equalities)

        return [math.hypot(*map(gap, read_equations(own, "constraint"))) for own in self._given]

    def __reduce__(self) -> tuple[Any, ...]:
        fields, options = declaration_of(self)
        return unpickled, (Together(fields), options)

    def __repr__(self) -> str:
        unknowns = ", ".join(f"{unknown!r}{names_of(unknown._axes)}" for unknown in self.unknowns)
        lines = "".join(f"\n    {own.label} == {own.data!r}" for part in self._parts for own in part.declared)
        lines += "".join(f"\n    {own!r}" for own in self._constraints if is_bound(own) or not self._parts)
        return f"ConstrainedExpression of {unknowns}:{lines}"


def declaration_of(ce: ConstrainedExpression) -> tuple[list[Field], dict[str, Any]]:
    """What the expression was made from: its constraints, unknowns and support in one list, and plain options."""
    settings = ce._settings
    constraints = parts_of(ce._given)
    fields = [*constraints, *ce._unknowns, *(function for own in settings.support.values() for function in own)]
    pairs = [k for k, own in enumerate(ce._given) if own._is_complex]
    return fields, ({"complex": pairs} if pairs else {}) | {
        "constraints": len(constraints),
        "unknowns": len(ce._unknowns),
        "support": [[name, len(own)] for name, own in settings.support.items()],
        "listed": ce._listed,
        "on_conflict": "blend" if settings.blend else "raise",
        "blend_width": settings.blend_width,
        "tol": settings.tol,
    }


def unpickled(fields: Iterable[Field], options: dict[str, Any]) -> ConstrainedExpression:
    """It is embedded at its first use: that calls its black boxes, whose objects the pickle may not have filled yet."""
    rest = iter(fields)

    def take(count: int) -> list[Field]:
        return [next(rest) for _ in range(count)]

    constraints, unknowns = take(options["constraints"]), take(options["unknowns"])
    for k in options.get("complex", ()):
        constraints[k : k + 2] = [ComplexEquation._pair(*constraints[k : k + 2])]
    ce = ConstrainedExpression.__new__(ConstrainedExpression)
    ce._declare(
        constraints,
        {name: take(count) for name, count in options["support"]},
        options["on_conflict"],
        unknowns if options["listed"] else None,
        options["blend_width"],
        options["tol"],
    )
    return ce


def declared(fields: Iterable[Field], options: dict[str, Any]) -> ConstrainedExpression:
    """The inverse of `declaration_of`, with the constraints checked."""
    ce = unpickled(fields, options)
    ce._embedded()
    return ce

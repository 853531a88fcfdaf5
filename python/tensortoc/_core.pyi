"""The compiled core. Private: it may change in any release."""

from collections.abc import Sequence
from typing import Any, Literal, TypeAlias

import numpy as np
from numpy.typing import NDArray

# kind ("chebyshev", "fourier" or "spline"), lo, hi, knots (empty unless a spline)
_Basis: TypeAlias = tuple[str, float, float, Sequence[float]]
# For each basis, whether it is periodic, and the nodes that it interpolates; then the coefficients' errors. Arrays may
# be empty.
_Table: TypeAlias = tuple[Sequence[bool], Sequence[NDArray[np.float64]], NDArray[np.float64]]
# OpTrait, in expression/op.hpp, says what these mean.
_Trait: TypeAlias = Literal["kinks", "jumps", "condition", "grows", "tame", "keeps_sign"]

compiler: str
openmp: bool
limits: dict[str, int]
highest_degree: int  # of an approximation, unless more is asked for
operations: dict[str, tuple[int, frozenset[_Trait]]]  # the elementwise ones: the number of operands, and the traits

class Node:
    """A node of an expression graph. Equal expressions are equal nodes."""

    def __init__(self, value: float) -> None: ...
    @property
    def op(self) -> str:
        """An elementwise operation's name, or constant, axis, series, integral, external or unknown."""
    @property
    def operands(self) -> list[Node]:
        """A series' or a call's are its arguments; an integral's are its body and the axis that it removes."""
    @property
    def value(self) -> float: ...
    @property
    def axes(self) -> list[Node]:
        """Those that its value depends on, by name."""
    @property
    def has_unknown(self) -> bool: ...
    @property
    def has_pieces(self) -> bool:
        """Whether it holds an operation with kinks or jumps, or a spline."""
    @property
    def has_black_box(self) -> bool: ...
    @property
    def range(self) -> tuple[str, float, float]:
        """Name, lo and hi of an axis; an integral's limits, with no name."""
    @property
    def series(self) -> tuple[list[_Basis], NDArray[np.float64], float]:
        """Bases, coefficients and known accuracy."""
    @property
    def table(self) -> _Table | None:
        """What a series has beyond those, if it comes from a table."""
    @property
    def orders(self) -> tuple[int, ...]:
        """The derivative of an external or unknown function."""
    @property
    def function(self) -> Any:
        """The `owner` that was given to `call`."""
    def d(self, axis: Node, order: int) -> Node: ...
    def at(self, axis: Node, position: float) -> Node: ...
    def integral(self, axis: Node, lo: float, hi: float) -> Node: ...

def axis(name: str, lo: float, hi: float) -> Node: ...
def apply(op: str, operands: Sequence[Node]) -> Node: ...
def series(
    bases: Sequence[_Basis],
    coefficients: NDArray[Any],
    arguments: Sequence[Node],
    accuracy: float,
    table: _Table | None = None,
) -> Node: ...
def sampled(
    values: NDArray[Any],
    axes: Sequence[tuple[Node, NDArray[Any], int, bool, float]],
    monotone: bool,
    extrapolate: bool,
    accuracy: float | None,
    rounding: float,
) -> Node:
    """Each of `axes` is the axis, its ascending nodes, the degree, whether it is periodic, and the nodes' rounding."""

def table_uncertainty(f: Node) -> Node:
    """A bound on the effect of the errors of the tables in f, place by place."""

def call(
    kind: Literal["unknown", "external"],
    owner: Any,
    axes: Sequence[Node],
    orders: Sequence[int],
    arguments: Sequence[Node],
) -> Node:
    """`owner` has `name` and `identity`. An external one also has `core`, from `black_box`."""

class Function: ...

def black_box(identity: str, name: str, axes: Sequence[Node], given: Sequence[Sequence[int]]) -> Function:
    """For the owner with that identity. For each of the `given` orders, zeros among them, its method
    `sample(orders, arguments, count, probing)` returns `count` values. An argument is a float where its axis is fixed,
    and else a fresh array. When `probing`, the points may be ones at which the function is undefined.
    """

def approximate(
    f: Any, axes: Sequence[Node], tolerance: float | None, max_degree: int, piecewise: bool
) -> tuple[Node, str]:
    """The approximation of a node or of a black box's owner, and why it falls short, if it does."""

def resolving_shape(f: Node, axes: Sequence[Node], max_degree: int) -> list[int] | None:
    """The shape of a Chebyshev series that holds f to rounding, if there is one within the limits."""

def gauss_rule(count: int) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Gauss-Legendre nodes on [-1, 1], ascending, and their weights."""

def chebyshev_nodes(lo: float, hi: float, count: int) -> NDArray[np.float64]:
    """The zeros of T_count over the range, descending."""

def chebyshev_coefficients(values: NDArray[Any], dimensions: Sequence[int]) -> NDArray[np.float64]:
    """From values at those nodes, along each of the dimensions."""

def chebyshev_weights(moments: NDArray[Any], dimensions: Sequence[int]) -> NDArray[np.float64]:
    """The transpose: from what a functional gives for each T_k to its weights at the nodes."""

def legendre_to_chebyshev(coefficients: NDArray[Any], dimensions: Sequence[int]) -> NDArray[np.float64]: ...
def integral_node(body: Node, axis: Node, lo: float, hi: float) -> Node:
    """The integral as one node, with no simplification."""

def postorder(roots: Sequence[Node]) -> list[Node]: ...
def unknown_calls(roots: Sequence[Node]) -> list[Node]: ...
def replaced(roots: Sequence[Node], nodes: Sequence[Node], values: Sequence[Node]) -> list[Node]: ...
def with_unknowns(roots: Sequence[Node], unknowns: Sequence[Node], values: Sequence[Node]) -> list[Node]:
    """The roots with each unknown replaced by a field, in its derivatives, restrictions and integrals too."""

def sensitivity(f: Node, node: Node) -> Node:
    """The partial derivative of f with respect to one call or integral of an unknown."""

def factors(f: Node, axis: Node) -> tuple[Node, Node]:
    """f as a product: the factors that depend on the axis, and the rest."""

class Program:
    def __init__(self, fields: Sequence[Node], inputs: Sequence[Node]) -> None:
        """`inputs` are axes, or any other nodes whose values the caller supplies."""
    def run(self, inputs: Sequence[NDArray[Any]], out: NDArray[Any], threads: int) -> None:
        """`out` has shape (fields, ...), and each input the rest of that shape. Any strides will do."""
    def quick_call(
        self, arguments: tuple[Any, ...], out: object, threads: object, stacked: bool
    ) -> NDArray[Any] | float | None: ...
    @property
    def field_count(self) -> int: ...
    @property
    def size(self) -> tuple[int, int]:
        """Instructions and registers."""

def grid(
    fields: Sequence[Node], axes: Sequence[Node], lines: Sequence[NDArray[Any]], out: NDArray[Any], threads: int
) -> None: ...
def contract(tensor: NDArray[Any], vectors: Sequence[NDArray[Any]], out: NDArray[Any], threads: int) -> None: ...

class Probe:
    """A derivative along an axis, at `lo`, or times `weight` and integrated from `lo` to `hi`."""

    axis: Node
    order: int
    lo: float
    hi: float
    integrates: bool
    weight: Node
    def on_chebyshev(self, count: int) -> NDArray[np.float64]: ...

class Constraint:
    """An equation read as `sum of coefficient * probes[unknown] == data`. Other unknowns stay in the data."""

    label: str
    data: Node
    on_face: bool
    terms: list[tuple[float, list[Probe]]]
    def __init__(self, equation: Node, unknown: Node) -> None: ...
    def apply(self, f: Node) -> Node: ...

class ConstrainedExpression:
    """Unknowns in the data or in the free function stay as symbols, and switch off the checks that need values."""

    interpolant: Node
    declared: list[Constraint]
    tensor_shape: list[int]
    blended: bool
    def __call__(self, g: Node) -> Node: ...
    def project(self, g: Node) -> Node: ...
    def tensor_program(self, g: Node) -> Program: ...
    def switching(self, axis: Node) -> list[Node]: ...
    def face_factors(self, switching: Sequence[Sequence[Node]]) -> list[list[Node]]:
        """Given other switching functions for each axis, what multiplies each of them in the interpolant."""
    def on_axis(self, index: int) -> list[Constraint]:
        """The constraints that remove that axis alone, with their data after any blend."""
    def powers(self, index: int) -> list[int]:
        """The powers of x - lo in that axis' default support; empty if the user gave one."""

class NullBasis:
    """Orthonormal columns that the rows take to zero. See constraints/null_space.hpp."""

    def __init__(self, rows: NDArray[Any], pivots: Sequence[int]) -> None: ...
    def columns(self) -> NDArray[np.float64]: ...
    def after(self, matrix: NDArray[np.float64]) -> NDArray[np.float64]: ...

class AxisBasis:
    """Members are rows of Chebyshev or Fourier coefficients. See constraints/axis_basis.hpp."""

    is_polynomial: bool
    size: int
    degrees: list[int]
    def __init__(self, ce: ConstrainedExpression, index: int, fourier: bool, count: int) -> None: ...
    def fields(self, members: NDArray[Any]) -> list[Node]: ...
    def columns(self, members: NDArray[Any]) -> list[Node]: ...
    def orthonormal(self) -> NullBasis: ...

# The free places of a sparse null basis, and then its entries, their columns, and where each row starts.
_SparseNull = tuple[NDArray[np.intp], NDArray[np.float64], NDArray[np.intp], NDArray[np.intp]]

def constrained_splines(
    constraints: Sequence[Constraint], knots_and_degree: tuple[Sequence[float], int]
) -> tuple[_SparseNull, _SparseNull, NDArray[np.float64], NDArray[np.float64]]:
    """The members of `AxisSplineBasis`, in order. See constraints/spline_basis.hpp."""

def spline_rows(
    constraints: Sequence[Constraint], axes: Sequence[tuple[Sequence[float], int]]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Each constraint on the products of B-splines, divided by its size; and the sizes."""

def eliminated(constraints: Sequence[Constraint], rows: NDArray[Any]) -> tuple[NDArray[np.intp], _SparseNull]:
    """A pivot for each constraint's row, and the vectors that the rows take to zero."""

class TensorSplines:
    """Products of B-splines, from the knots and the degree of each axis. See fit/tensor_splines.hpp."""

    def __init__(self, axes: Sequence[tuple[Sequence[float], int]]) -> None: ...
    def rows(self, columns: Sequence[NDArray[Any]], threads: int) -> tuple[NDArray[np.float64], NDArray[np.int64]]: ...
    def add_normal_matrix(
        self, columns: Sequence[NDArray[Any]], weights: NDArray[Any] | None, sums: NDArray[Any], occupied: NDArray[Any]
    ) -> None: ...
    def add_gradient(
        self,
        columns: Sequence[NDArray[Any]],
        weights: NDArray[Any] | None,
        coefficients: NDArray[Any],
        residuals: NDArray[Any],
        sums: NDArray[Any],
    ) -> None: ...

class CoupledExpression:
    """Free functions and results are in the order of the unknowns."""

    parts: list[ConstrainedExpression]  # one for each unknown, after those that its data holds
    def __init__(
        self,
        equations: Sequence[Node],
        unknowns: Sequence[Node],
        support: Sequence[tuple[Node, Sequence[Node]]],
        blend: bool,
        blend_width: float,
        tolerance: float,
    ) -> None: ...
    def __call__(self, free: Sequence[Node]) -> list[Node]: ...
    def lift(self, free: Sequence[Node]) -> list[Node]:
        """As a call, with no check of the data for the values of unknown numbers."""
    def project(self, free: Sequence[Node]) -> list[Node]: ...
    def check(self, fields: Sequence[Node]) -> list[float]: ...

def largest_value(f: Node) -> float:
    """The largest magnitude over a fixed sample of the box; NaN if f is NaN inside it."""

class Windows:
    """A matrix whose row r is zero but for `weights[r]`, from column `first[r]` on."""

    def __init__(self, first: NDArray[Any], weights: NDArray[Any]) -> None: ...
    def __len__(self) -> int: ...
    def along(self, array: NDArray[Any], dimension: int) -> NDArray[np.float64]:
        """The matrix times each line of the array along that dimension."""
    @property
    def first(self) -> NDArray[np.uintp]: ...
    @property
    def weights(self) -> NDArray[np.float64]: ...

def local_derivatives(
    breaks: NDArray[Any], size: int, order: int, places: NDArray[Any], pieces: NDArray[Any]
) -> Windows:
    """A derivative of the first `size` Chebyshev polynomials of piece `pieces[i]`, at `places[i]`."""

# The members of CellTerm: the unknown, a matrix and its rows for each axis, the equations, and the coefficients.
_CellTerm: TypeAlias = tuple[int, Sequence[Windows], Sequence[NDArray[Any]], NDArray[Any], NDArray[Any]]

class Dissection:
    """Linear equations on the cells of a mesh, eliminated but for those at the root. See solve/dissection.hpp."""

    def __init__(
        self,
        pieces: Sequence[int],
        sizes: Sequence[Sequence[int]],
        equations: int,
        terms: Sequence[_CellTerm],
        most_bytes: float,
    ) -> None: ...
    @property
    def work(self) -> float: ...
    @property
    def root_rows(self) -> NDArray[np.uintp]: ...
    @property
    def root_columns(self) -> NDArray[np.uintp]: ...
    @property
    def root(self) -> NDArray[np.float64]:
        """The transpose of what is left: a row for each of `root_columns`."""
    def forward(self, values: NDArray[Any]) -> NDArray[np.float64]: ...
    def backward(self, values: NDArray[Any], state: NDArray[Any]) -> NDArray[np.float64]: ...

class ShiftedSystems:
    """The systems (a + shift * b) x = values, whose bands are stored by rows. See solve/shifted.hpp."""

    def __init__(self, a: NDArray[Any], b: NDArray[Any], shifts: NDArray[Any], most_bytes: float) -> None: ...
    def solve(self, values: NDArray[Any]) -> NDArray[np.float64]: ...

class PiecewiseBuilder:
    """Makes a field from `sizes` Chebyshev coefficients on each piece. See solve/result.hpp."""

    def __init__(self, breaks: Sequence[Sequence[float] | NDArray[Any]], sizes: Sequence[int]) -> None: ...
    def append(self, values: NDArray[Any]) -> None: ...
    def take(self, axes: Sequence[Node]) -> Node: ...

def locally_constrained(ce: ConstrainedExpression, breaks: Sequence[Sequence[float] | NDArray[Any]], g: Node) -> Node:
    """g, corrected to meet the constraints. See solve/result.hpp."""

marking: dict[str, float]

class Cuts:
    """One axis of a mesh. Tails are four rows, with a column for each piece. See solve/marking.hpp."""

    def __init__(self, breaks: NDArray[Any], switches: NDArray[Any], alone: bool) -> None: ...
    def tails(self, series: NDArray[Any], scale: float) -> NDArray[np.float64]: ...
    def refined(
        self,
        tails: Sequence[NDArray[Any]],
        degree: int,
        size: float,
        deep: float,
        worst: float,
        powers: NDArray[Any],
        knots: NDArray[Any],
    ) -> NDArray[np.float64]: ...
    def enriched(self, tails: Sequence[NDArray[Any]], least: float) -> NDArray[np.float64]: ...

def cut(breaks: NDArray[Any], places: NDArray[Any], knots: NDArray[Any]) -> NDArray[np.float64]: ...
def layers(breaks: NDArray[Any], piece: int, side: int, ratios: Sequence[float]) -> NDArray[np.float64]: ...
def toward_layer(breaks: NDArray[Any], side: int, rate: float, points: int, order: int) -> NDArray[np.float64]: ...
def hiding(exponent: float, points: int, order: int) -> float: ...
def layer_ratios(excess: float, power: float, degree: int, most: int) -> list[float]: ...

class TwoPointResult:
    node: Node
    breaks: list[float]
    degree: int
    factorisations: int
    error: float
    residual: tuple[float, float]

def two_point(
    formulas: Sequence[Node],
    ce: ConstrainedExpression,
    axis: Node,
    tolerance: float,
    target: float,
    breaks: Sequence[float],
    points: int,
) -> TwoPointResult | None:
    """See solve/two_point.hpp."""

class Survey:
    """The switches, fronts and peaks of fields. Points are the columns of arrays. See solve/survey.hpp."""

    def __init__(self, axes: Sequence[Node], roots: Sequence[Node]) -> None: ...
    def breaks(self) -> tuple[list[list[float]], list[NDArray[np.float64]], list[NDArray[np.float64]]]: ...
    def features(self, most: int) -> list[NDArray[np.float64]]: ...
    def jump(self, f: Node, k: int, allowed: Sequence[float] | NDArray[Any]) -> float | None: ...
    def jumps_among(self, f: Node, k: int, places: NDArray[Any], step: float) -> list[float]: ...

class OdeSystem:
    """`levels` holds each unknown's derivatives, from order 0 to its highest. See march/equations.hpp."""

    def __init__(self, residuals: Sequence[Node], time: Node, levels: Sequence[Sequence[Node]]) -> None: ...

class March:
    """An initial-value problem, solved slab by slab. See march/march.hpp."""

    status: Literal["running", "done", "stuck", "full"]
    time: float
    slabs: int
    factorisations: int
    breaks: NDArray[np.float64]
    peaks: NDArray[np.float64]
    residuals: list[tuple[float, float]]

    def __init__(
        self,
        system: OdeSystem,
        start: NDArray[Any],
        stops: NDArray[Any],
        tolerance: float,
        points: int,
        most_coefficients: int,
    ) -> None: ...
    def advance(self, tries: int) -> None: ...
    def take_errors(self, sizes: NDArray[Any]) -> NDArray[np.float64]: ...
    def take(self, time: Node) -> list[Node]: ...

def inside(axis: Node) -> tuple[float, float, float]:
    """The range less a margin, and a hair: a length far below what a solution resolves, and above rounding."""

def knots_along(roots: Sequence[Node], axis: Node) -> NDArray[np.float64]:
    """The knots inside the axis of the tables that have it as an argument."""

def switches_along(f: Node, axis: Node) -> bool: ...

class Folds:
    count: int
    first: list[int]
    last: list[int]
    worst: list[int]
    place: list[float]

def transfinite(
    faces: Sequence[NDArray[Any]],
    spacing: Sequence[NDArray[np.float64] | bool],
    tolerance: float,
    epsilon: float,
    out: NDArray[Any],
    threads: int,
) -> Folds:
    """Two faces for each axis, packed and of the type of `out`. A spacing of True is by arc length, False even."""

def supported_variants() -> list[str]: ...
def use_kernels(table: object) -> None: ...
def active_variant() -> str: ...
def thread_count() -> int: ...
def cgroup_quota(root: str) -> int: ...
def living_nodes() -> int: ...

"""JAX networks that meet their constraints exactly."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from . import _checks
from ._constraints.constrained import ConstrainedExpression
from ._input import labels
from ._input import points as _points
from ._input.order import NamedAxes
from ._networks import lowering
from ._networks import network as _network

try:
    import jax
    import jax.numpy as jnp
    import jax.scipy.special
    from jax import Array
except ImportError as error:
    raise ImportError("tensortoc.jax needs JAX: pip install 'tensortoc[jax]'.") from error

__all__ = ["constrain"]


class _Jax(_network.Framework):
    library, xp, special = "jax", jnp, jax.scipy.special

    def detached(self, a: Array) -> Array:
        return jax.lax.stop_gradient(a)

    def derivative(self, network: _network.Network, directions: Array, rows: Array) -> Any:
        return jax.jvp(network, (rows,), (directions,))[1]

    def split(self, a: Array, lengths: Sequence[int]) -> Sequence[Array]:
        return jnp.split(a, list(itertools.accumulate(lengths[:-1])))

    def span(self, knots: Array, x: Array) -> Array:
        return jnp.searchsorted(knots, x, side="right")

    def widened(self, a: Array, like: Array) -> Array:
        return a.astype(jnp.promote_types(a.dtype, like.dtype))

    def matmul(self, a: Array, b: Array) -> Array:
        return jnp.matmul(a, b, precision="highest")  # accelerators round to fewer digits by default


def _as_points(axes: NamedAxes, given: Any) -> Array:
    """JAX would take the columns of a table by position."""
    if isinstance(given, Array):
        return given
    if labels.is_collection(given) or _points.named_columns(axes, given) is not None:
        return jnp.stack(labels.read_rows(axes, given).columns, -1)
    traced = any(isinstance(leaf, Array) for leaf in jax.tree.leaves(given))
    return jnp.asarray(given if traced else _checks.real_array(given, "The points"))


def _constrained(
    axes: NamedAxes, plan: lowering.Plan, fn: Callable[..., Any], /, *arguments: Any, **options: Any
) -> Array:
    if not arguments or isinstance(arguments[-1], Mapping):
        raise TypeError("A constrained network takes the points as its last positional argument.")
    points = _as_points(axes, arguments[-1])
    if jnp.iscomplexobj(points):
        raise TypeError("The points must be real numbers, not complex numbers.")
    if not jnp.issubdtype(points.dtype, jnp.floating):
        points = points.astype(float)
    constants = {
        step: jnp.asarray(array, bool if array.dtype == bool else points.dtype)
        for step, array in plan.constants.items()
    }
    values: Array = _network.run(plan, _Jax(), constants, lambda rows: fn(*arguments[:-1], rows, **options), points)
    return values


def constrain(
    ce: ConstrainedExpression, fn: Callable[..., Any], *, quadrature: int = 32, outputs: Any = None
) -> Callable[..., Array]:
    """A function that meets the constraints of `ce` whatever `fn`, its free function, does.

    It is called as `fn` is: `model(points)` or `model(params, points)`. The points come last, and all other arguments
    go to `fn` as they are. `(N, n)` points give `(N, unknowns)` values; any other shape may stand for N.

    Args:
        ce: the constraints.
        fn: takes `(N, n)` points and gives one column for each unknown, or two for a complex one. Each row must
            depend on its own point alone.
        quadrature: the number of Gauss nodes for each integral of the network.
        outputs: expressions of the unknowns, to give as the columns in their place. An equation gives its residual.

    >>> import tensortoc.jax
    >>> (x,) = toc.axes(x=(0, 1))
    >>> ce = toc.ConstrainedExpression([toc.unknown(x).at(x=0) == 3])
    >>> model = tensortoc.jax.constrain(ce, lambda weight, points: weight * points)
    >>> model(2.0, [[0.0], [1.0]]).tolist()
    [[3.0], [5.0]]
    """
    plan = lowering.lower(ce, quadrature, outputs)
    if not callable(fn):
        raise TypeError(f"The network must be a function of the points, not {type(fn).__name__}.")
    return functools.partial(_constrained, ce._axes, plan, fn)  # which pickles, as a closure does not

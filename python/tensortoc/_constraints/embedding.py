"""The options of a constrained expression, and the core's expression for them."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from tensortoc import _core
from tensortoc._expression.field import Field
from tensortoc._input.order import nodes_of


@dataclass(frozen=True)
class Settings:
    support: dict[str, list[Field]] = field(default_factory=dict)
    blend: bool = False
    blend_width: float = 0.05
    tol: float = 1e-11


def embed(equations: Sequence[Field], unknowns: Sequence[Field], settings: Settings) -> _core.CoupledExpression:
    axes = {axis.name: axis._node for unknown in unknowns for axis in unknown._axes}
    support = [(node, nodes_of(settings.support[name])) for name, node in axes.items() if name in settings.support]
    return _core.CoupledExpression(
        nodes_of(equations), nodes_of(unknowns), support, settings.blend, settings.blend_width, settings.tol
    )

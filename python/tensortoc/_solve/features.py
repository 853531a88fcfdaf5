"""The jumps, kinks and narrow peaks of a problem, and how its equations are to be sampled because of them."""

from __future__ import annotations

from collections.abc import Sequence

from .. import _core
from .forms import Form, generic
from .pieces import Box
from .polynomials import Array
from .quadrature import finer_than, panels


def _profiles(form: Form) -> list[_core.Node]:
    """Fields with no unknown that vary over the box as the form and its slopes do."""
    return [generic(form.node, 0.0 if form.linear else 1.0), *map(generic, form.slopes)]


class Features:
    """`lines` are a grid beside those of the forms and the constraints' data; None if they have none.

    Collocation does not see where between two points a feature lies, so equations are projected on the polynomials
    instead: whole with one axis, and with more their sources, if their coefficients are smooth. `edges` then holds
    each axis' panels. `integrals` holds the panels for the body of each integral.
    """

    def __init__(self, forms: Sequence[Form], data: Sequence[_core.Node], axes: Sequence[_core.Node]) -> None:
        box = Box(axes)
        own = box.features(form.node for form in forms)
        found = own + box.features(data)
        self.lines = box.lines_beside(found) if found else None
        self.in_equations = bool(own)
        self.piecewise = any(form.node.has_pieces for form in forms)
        self._forms = forms
        self.edges: list[Array] = []
        if own and (len(axes) == 1 or not box.features(slope for form in forms for slope in form.slopes)):
            profiles = [node for form in forms for node in _profiles(form)]
            divided = [edges for k in range(len(axes)) if (edges := panels(profiles, own, box, k)) is not None]
            self.edges = divided if len(divided) == len(axes) else []
        self.integrals = {
            integral.node: panels(_profiles(integral.body), box.features([integral.body.node]), box, integral.axis)
            for form in forms
            for integral in form.integrals()
        }

    @property
    def opaque(self) -> bool:
        """Whether a black box may hide more of them."""
        return any(node.op == "external" for node in _core.postorder([form.node for form in self._forms]))

    def projected(self, counts: Sequence[int]) -> bool:
        """Whether the equations are projected at these counts. Points that resolve every peak do as well."""
        return bool(self.edges) and (self.piecewise or any(map(finer_than, self.edges, counts)))

"""The jumps, kinks and narrow peaks of a problem, and how its equations are to be sampled because of them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from tensortoc import _core
from tensortoc._solve.numerics.polynomials import Line, derivatives
from tensortoc._solve.numerics.quadrature import PANEL_POINTS, finer_than
from tensortoc._solve.numerics.tensors import Array

from .forms import Form, generic
from .switches import Box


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
        roots = [*(form.node for form in forms), *data]
        self.rough = bool(found) or any(node.has_pieces or node.has_black_box for node in roots)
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
        return any(form.node.has_black_box for form in self._forms)

    def projected(self, counts: Sequence[int]) -> bool:
        """Whether the equations are projected at these counts. Points that resolve every peak do as well."""
        return bool(self.edges) and (self.piecewise or any(map(finer_than, self.edges, counts)))


_MOST_PANELS = 200


@np.errstate(all="ignore")
def panels(nodes: Sequence[_core.Node], features: Sequence[Array], box: Box, k: int) -> Array | None:
    """Places along an axis between which the fields are low polynomials; None if a few hundred do not do that."""
    axis, hair, (_, lo, hi) = box.axes[k], box.hair[k], box.axes[k].range
    edges = np.unique(np.concatenate([[lo, hi], *(points[k] for points in features)]))
    if not (nodes := [node for node in dict.fromkeys(nodes) if axis in node.axes]):
        return edges
    across = box.lo[:, np.newaxis] + np.outer(box.hi - box.lo, [0.13, 0.42, 0.89])
    across = np.hstack([across, *(points[:, [len(points.T) // 2]] for points in features[:16])])
    across = across[:, :1] if len(box.axes) == 1 else across  # the places on the other axes at which to look

    def sampled(places: Array) -> Array:
        points = np.tile(across[:, :, np.newaxis, np.newaxis], places.shape)
        points[k] = places
        return box.values(nodes, points)

    poles = ~np.isfinite(sampled(np.array([[lo, hi]]))).all(axis=(1, 2, 3))  # as of 1 / r, which the solution cancels
    probes = Line.through(np.cos(np.linspace(np.pi, 0, PANEL_POINTS)).tolist(), (-1, 1))
    last = np.linalg.inv(derivatives(probes, (-1, 1), PANEL_POINTS))[-3:]
    while True:
        middles, halves = (edges[1:] + edges[:-1]) / 2, np.diff(edges) / 2
        places = middles[:, np.newaxis] + np.outer(np.maximum(halves - hair, 0), probes.points())
        values = sampled(places)
        values[poles] *= ((places - lo) / (hi - lo) * (hi - places) / (hi - lo)) ** 2
        sizes = (np.abs(values).mean(axis=-1) * halves).sum(axis=-1, keepdims=True)
        misses = np.abs(values @ last.T).max(axis=-1) * halves
        rough = ~(misses <= max(1e-12, 0.02 * hair / (hi - lo)) * sizes).all(axis=(0, 1))
        if not rough.any():
            return edges
        if len(halves) + rough.sum() > _MOST_PANELS or halves[rough].min() < 4 * hair:
            return None
        edges = np.union1d(edges, middles[rough])

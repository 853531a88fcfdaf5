"""Writing fields to a file. docs/file-format.md is the contract: what a version means never changes."""

from __future__ import annotations

import io
import os
import shutil
from collections.abc import Mapping, Sequence
from typing import IO, Any, TypeAlias

import numpy as np

from tensortoc._constraints.constrained import ConstrainedExpression, declaration_of
from tensortoc._errors import TensorTocError
from tensortoc._expression.complex import ComplexEquation
from tensortoc._expression.declare import Unknown
from tensortoc._expression.field import Axes, Axis, Condition, Field
from tensortoc._expression.graph import DETAILED
from tensortoc._expression.pickling import flatten_fields
from tensortoc._expression.solution import Solution
from tensortoc._input.order import AxisKey, Declaration
from tensortoc._regions.region import Region
from tensortoc._runtime import __version__

from . import archive
from .saved_report import plain

Item: TypeAlias = Field | ConstrainedExpression | Region
File: TypeAlias = str | os.PathLike[str] | IO[bytes]


class _Writer:
    """Collects the header's tables. Each method gives the JSON that stands for its argument."""

    def __init__(self) -> None:
        self.fields: list[Field] = []
        self.declarations: dict[Declaration, int] = {}
        self.axes: dict[tuple[AxisKey, Declaration], int] = {}
        self.unknowns: dict[str, tuple[int, dict[str, Any]]] = {}
        self.numbers: list[Any] = [np.empty(0)]
        self.version = 1  # the lowest that holds the content, so that as many releases as possible read the file

    def content(self, saved: object) -> dict[str, Any]:
        if isinstance(saved, Mapping):
            if not all(isinstance(name, str) for name in saved):
                raise TypeError("The keys of a saved dict must be text.")
            return {"kind": "dict", "names": list(saved), "items": [self.item(item) for item in saved.values()]}
        if isinstance(saved, list | tuple):
            return {"kind": "list" if isinstance(saved, list) else "tuple", "items": list(map(self.item, saved))}
        return self.item(saved)

    def item(self, item: object) -> dict[str, Any]:
        if isinstance(item, ConstrainedExpression):
            fields, options = declaration_of(item)
            if len(item._equalities) < len(item._constraints) or "complex" in options:
                self.version = 3
            return {"kind": "constrained_expression", "fields": list(map(self.field, fields)), **options}
        if isinstance(item, Region):
            self.version = 3
            return {
                "kind": "region",
                "names": [own.name for own in item._coordinates],
                "fields": list(map(self.field, item._places)),
            }
        if isinstance(item, Field) and item._is_complex:
            self.version = 3
            record = {
                "kind": "complex_equation" if isinstance(item, ComplexEquation) else "complex",
                "fields": list(map(self.field, item._parts)),
            }
            return record | ({"report": plain(item.report)} if isinstance(item, Solution) else {})
        if isinstance(item, Solution):
            return {"kind": "solution", "field": self.field(item), "report": plain(item.report)}
        if isinstance(item, Field):
            return {"kind": "axis" if isinstance(item, Axis) else "field", "field": self.field(item)}
        raise TypeError(
            "toc.save takes a path and then a field, a constrained expression, a region, or a list, tuple or dict of "
            f"them; not {type(item).__name__}."
        )

    def field(self, field: Field) -> int:
        self.fields.append(field)
        return len(self.fields) - 1

    def axis_numbers(self, axes: Axes) -> list[int]:
        for axis in axes:
            self.declarations.setdefault(axis._declaration, len(self.declarations))
        return [self.axes.setdefault((axis._key, axis._declaration), len(self.axes)) for axis in axes]

    def unknown(self, unknown: Unknown) -> int:
        entry = {"name": unknown.name, "identity": unknown.identity, "axes": self.axis_numbers(unknown.axes)}
        if unknown.whole is not unknown:
            self.version = 3
        return self.unknowns.setdefault(unknown.identity, (len(self.unknowns), entry))[0]

    def detail(self, op: str, detail: tuple[Any, ...]) -> dict[str, Any]:
        if op == "external":
            raise TensorTocError(
                f"The black box {detail[0].name} cannot be saved, since a saved file holds no code. Replace it with a "
                "series: toc.approximate(field, *field.axes)."
            )
        if op == "unknown":
            return {"unknown": self.unknown(detail[0]), "orders": list(detail[1])}
        if op != "series":
            return dict(zip(("name", "lo", "hi") if op == "axis" else ("lo", "hi"), detail, strict=True))
        bases, coefficients, accuracy, table = detail
        self.numbers += [[accuracy], *(knots for *_, knots in bases), coefficients.ravel()]
        records = [
            {"kind": kind, "lo": lo, "hi": hi, "size": size, "knots": len(knots)}
            for (kind, lo, hi, knots), size in zip(bases, coefficients.shape, strict=True)
        ]
        if table is None:
            return {"bases": records}
        periodic, nodes, errors = table
        self.version = max(self.version, 2)
        self.numbers += [*nodes, errors]
        return {
            "bases": records,
            "table": {"periodic": periodic, "nodes": list(map(len, nodes)), "errors": len(errors)},
        }


def _encode(saved: object) -> tuple[dict[str, Any], archive.Arrays]:
    writer = _Writer()
    content = writer.content(saved)
    graph, roots = flatten_fields(writer.fields, keeps_seams=lambda field: field._node.has_unknown, keeps_weak=False)
    fields = [
        {"node": root.node, "axes": writer.axis_numbers(field._axes)}
        | ({"condition": True} if isinstance(field, Condition) else {})
        | (
            {"seams": [dict(zip(("node", "axis", "order"), own, strict=True)) for own in root.seams]}
            if root.seams
            else {}
        )
        for root, field in zip(roots, writer.fields, strict=True)
    ]
    detailed = [op for op in map(graph.names.__getitem__, graph.operations.tolist()) if op in DETAILED]
    details = [writer.detail(op, detail) for op, detail in zip(detailed, graph.details, strict=True)]
    header = {
        "version": writer.version,
        "writer": __version__,
        "content": content,
        "fields": fields,
        "axes": [
            {"declaration": writer.declarations[declaration], "member": declaration.members.index(key)}
            for key, declaration in writer.axes
        ],
        "declarations": [
            {"time": str(time), "members": [writer.detail("axis", key) for key in members]}
            for members, time in writer.declarations
        ],
        "unknowns": [entry for _, entry in writer.unknowns.values()],
        "names": graph.names,
        "details": details,
    }
    arrays = {name: getattr(graph, name) for name in ("operations", "operand_counts", "operands", "constants")}
    return header, arrays | {"numbers": np.concatenate(writer.numbers)}


def save(path: File, field: Item | Sequence[Item] | Mapping[str, Item]) -> None:
    """Write a field, a constrained expression, a region, or a list, tuple or dict of them, to a .npz file with no code.

    `path` is used as given, with no suffix added, or is a binary file object. A save to a path that fails leaves the
    old file whole. `toc.load` of this and of any later release reads the file. Nothing is returned.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.save("fields.npz", {"f": x**2, "slope": 2 * x})
    >>> list(toc.load("fields.npz"))
    ['f', 'slope']
    """
    if not isinstance(path, str | bytes | os.PathLike) and not hasattr(path, "write"):
        raise TypeError(f"toc.save takes a path or a binary file first, not {type(path).__name__}.")
    if isinstance(path, io.TextIOBase):
        raise TypeError("A saved file is binary: open it with mode 'wb'.")
    header, arrays = _encode(field)
    if isinstance(path, str | bytes | os.PathLike):
        with archive.replacing(os.fsdecode(path)) as stream:
            archive.write(stream, header, arrays)
    else:
        # A zip file is written by seeking back, which a stream that appends or compresses does not follow.
        with io.BytesIO() as whole:
            archive.write(whole, header, arrays)
            whole.seek(0)
            shutil.copyfileobj(whole, path)
        if hasattr(path, "flush"):
            path.flush()

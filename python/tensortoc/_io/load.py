"""Reading a saved file. Nothing in it is trusted: every number is checked before the core sees it."""

from __future__ import annotations

import contextlib
import math
import os
import re
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from tensortoc import _core
from tensortoc._checks import whole_number
from tensortoc._constraints.constrained import declared
from tensortoc._errors import LimitError, TensorTocError
from tensortoc._expression.complex import ComplexEquation, ComplexField, reporting
from tensortoc._expression.declare import Unknown
from tensortoc._expression.field import Axes, Axis, Condition, Field
from tensortoc._expression.graph import DETAILED, FlatGraph, rebuild
from tensortoc._expression.pickling import Root
from tensortoc._expression.solution import Solution
from tensortoc._input.order import AxisKey, Declaration, nodes_of
from tensortoc._regions.region import Region

from . import archive
from .archive import Damaged, Newer
from .save import File, Item
from .saved_report import restored

T = TypeVar("T")


def _require(condition: object, fault: str) -> None:
    if not condition:
        raise Damaged(fault)


def _entry(record: Any, name: str, kind: type[T]) -> T:
    value = record.get(name) if isinstance(record, dict) else None
    if kind is float and type(value) is int and abs(value) < 2**1023:
        value = float(value)
    _require(type(value) is kind, f"its header lacks a {kind.__name__} named {name!r}")
    if isinstance(value, str):
        _require(not re.search("[\ud800-\udfff]", value), f"the text of {name!r} is not Unicode")
    return value  # type: ignore[return-value]


def _below(number: Any, end: int, what: str) -> int:
    _require(type(number) is int and 0 <= number < end, f"{what} is out of range")
    return int(number)


def _pick(table: list[T], number: Any, what: str) -> T:
    return table[_below(number, len(table), f"the number of {what}")]


def _order(number: Any) -> int:
    return _below(number, _core.limits["derivative_order"] + 1, "the order of a derivative")


def _limits(record: Any) -> tuple[float, float]:
    lo, hi = _entry(record, "lo", float), _entry(record, "hi", float)
    _require(math.isfinite(hi - lo), "a range is not finite")
    return lo, hi


def _axis_key(record: Any) -> AxisKey:
    return _entry(record, "name", str), *_limits(record)


def _declaration(record: Any) -> Declaration:
    time, members = _entry(record, "time", str), _entry(record, "members", list)
    _require(re.fullmatch("-?[0-9]{1,30}", time), "the time of a declaration is not a whole number")
    _require(len(members) <= _core.limits["axes"], "a declaration has too many axes")
    return Declaration(tuple(map(_axis_key, members)), int(time))


class _Reader:
    """Reads the header's tables, each after those that it refers to."""

    def __init__(self, header: dict[str, Any], arrays: archive.Arrays) -> None:
        self.version, self.numbers = header["version"], arrays["numbers"]
        self.declarations = [_declaration(record) for record in _entry(header, "declarations", list)]
        self.axes = [self.axis(record) for record in _entry(header, "axes", list)]
        self.unknowns = [
            Unknown(_entry(record, "name", str), _entry(record, "identity", str), self.axes_of(record))
            for record in _entry(header, "unknowns", list)
        ]
        _require(len({own.identity for own in self.unknowns}) == len(self.unknowns), "two unknowns have one identity")
        graph = self.graph(header, arrays)
        self.nodes = rebuild(graph)
        self.check_special_nodes(graph)
        self.fields = [self.field(record) for record in _entry(header, "fields", list)]

    def axis(self, record: Any) -> Axis:
        declaration = _pick(self.declarations, _entry(record, "declaration", int), "a declaration")
        return Axis._declared(_pick(list(declaration.members), _entry(record, "member", int), "an axis"), declaration)

    def axes_of(self, record: Any) -> Axes:
        axes = Axes(_pick(self.axes, number, "an axis") for number in _entry(record, "axes", list))
        _require(len({axis.name for axis in axes}) == len(axes) <= _core.limits["axes"], "a list of axes is not valid")
        return axes

    def take(self, count: int) -> NDArray[np.float64]:
        _require(0 <= count <= len(self.numbers), "a series has more numbers than the file")
        taken, self.numbers = self.numbers[:count], self.numbers[count:]
        return taken

    def detail(self, op: str, record: Any, operand_count: int) -> tuple[Any, ...]:
        if op in ("axis", "integral"):
            _require(operand_count == (0 if op == "axis" else 2), f"an {op} has the wrong number of operands")
            return _axis_key(record) if op == "axis" else _limits(record)
        if op == "unknown":
            orders = list(map(_order, _entry(record, "orders", list)))
            return _pick(self.unknowns, _entry(record, "unknown", int), "an unknown"), orders
        records, accuracy = _entry(record, "bases", list), float(self.take(1)[0])
        _require(0 < len(records) <= min(64, _core.limits["axes"]), "a series has the wrong number of bases")
        bases = [(_entry(b, "kind", str), *_limits(b), self.take(_entry(b, "knots", int)).tolist()) for b in records]
        _require(all((kind == "spline") == bool(knots) for kind, *_, knots in bases), "knots do not match their basis")
        shape = [_entry(basis, "size", int) for basis in records]
        _require(min(shape) > 0, "a series has no coefficients")
        coefficients = self.take(math.prod(shape)).reshape(shape)
        is_table = self.version > 1 and "table" in record
        return bases, coefficients, accuracy, self.table(record["table"], len(bases)) if is_table else None

    def table(self, record: Any, rank: int) -> tuple[Any, ...]:
        periodic, counts = _entry(record, "periodic", list), _entry(record, "nodes", list)
        _require(list(map(type, periodic + counts)) == [bool] * rank + [int] * rank, "a table does not match its bases")
        return periodic, list(map(self.take, counts)), self.take(_entry(record, "errors", int))

    def graph(self, header: dict[str, Any], arrays: archive.Arrays) -> FlatGraph:
        names = [_entry({"names": name}, "names", str) for name in _entry(header, "names", list)]
        _require("external" not in names, "it holds a black box")
        _require(len(set(names)) == len(names), "an operation is named twice")
        for name in names:
            if name not in (*_core.operations, "constant", *DETAILED):
                raise Newer(f"uses the operation {name[:40]!r}, which this release does not have")
        operations, counts, operands = arrays["operations"], arrays["operand_counts"], arrays["operands"]
        _require(((operations >= 0) & (operations < len(names))).all(), "the number of an operation is out of range")
        in_range = ((counts >= 0) & (counts <= _core.limits["axes"])).all()
        _require(in_range and len(counts) == len(operations) and counts.sum() == len(operands), "operands are missing")
        users = np.repeat(np.arange(len(counts)), counts)
        _require(((operands >= 0) & (operands < users)).all(), "a node comes before its operand")
        constant = np.array([name == "constant" for name in names], bool)[operations]
        _require(constant.sum() == len(arrays["constants"]) and not counts[constant].any(), "constants are missing")
        detailed = np.flatnonzero(np.array([name in DETAILED for name in names], bool)[operations])
        records = _entry(header, "details", list)
        _require(len(records) == len(detailed), "the details do not match the nodes")
        details = [self.detail(names[operations[k]], own, counts[k]) for k, own in zip(detailed, records, strict=True)]
        _require(not len(self.numbers), "numbers are left over")
        return FlatGraph(names, operations, counts, operands, arrays["constants"], details)

    def check_special_nodes(self, graph: FlatGraph) -> None:
        """What the core's builders take for granted."""
        special = np.array([name in ("sinc", "unknown") for name in graph.names], bool)[graph.operations]
        for node in map(self.nodes.__getitem__, np.flatnonzero(special)):
            if node.op == "sinc":
                _require(node.operands[1].value.is_integer(), "the order of a derivative of sinc is not whole")
            elif node.op == "unknown":
                _require(len(node.operands) == len(node.function.axes), "an unknown has the wrong arguments")

    def node_number(self, record: Any, name: str) -> int:
        return _below(_entry(record, name, int), len(self.nodes), "the number of a node")

    def seam(self, record: Any) -> tuple[int, int, int]:
        node, axis = self.node_number(record, "node"), self.node_number(record, "axis")
        _require(self.nodes[axis].op == "axis", "a derivative is not along an axis")
        return node, axis, _order(_entry(record, "order", int))

    def field(self, record: Any) -> Field:
        number, axes = self.node_number(record, "node"), self.axes_of(record)
        _require(
            set(self.nodes[number].axes) <= set(nodes_of(axes)), "a field depends on an axis that it does not list"
        )
        seams = list(map(self.seam, _entry(record, "seams", list))) if "seams" in record else []
        return Root(number, seams).field(
            self.nodes, (Condition if record.get("condition") is True else Field)._of, axes
        )

    def item(self, record: Any) -> Item:
        kind = _entry(record, "kind", str)
        if kind == "constrained_expression":
            return self.expression(record)
        if kind in ("region", "complex", "complex_equation") and self.version > 2:
            return self.compound(kind, record)
        if kind not in ("field", "axis", "solution"):
            raise Newer(f"holds a {kind[:40]!r}, which this release does not have")
        field = _pick(self.fields, _entry(record, "field", int), "a field")
        if kind == "axis":
            _require(nodes_of(field._axes) == [field._node], "an axis is not one")
            return field._axes[0]
        return Solution._reporting(field, restored(record.get("report"))) if kind == "solution" else field

    def fields_of(self, record: Any) -> list[Field]:
        return [_pick(self.fields, number, "a field") for number in _entry(record, "fields", list)]

    def compound(self, kind: str, record: Any) -> Item:
        fields = self.fields_of(record)
        if kind == "region":
            names = [_entry({"names": name}, "names", str) for name in _entry(record, "names", list)]
            _require(len(set(names)) == len(names) == len(fields), "the names do not match the coordinates")
            return Region(**dict(zip(names, fields, strict=True)))
        _require(len(fields) == 2, "a complex field does not have two parts")
        field = (ComplexField if kind == "complex" else ComplexEquation)._pair(*fields)
        return reporting(field, restored(record["report"])) if "report" in record else field

    def expression(self, record: Any) -> Item:
        fields = self.fields_of(record)
        support = _entry(record, "support", list)
        pairs = all(type(pair) is list and len(pair) == 2 and type(pair[0]) is str for pair in support)
        _require(pairs, "a support is not a name and a count")
        counts = [_entry(record, "constraints", int), _entry(record, "unknowns", int), *(pair[1] for pair in support)]
        _require(
            sum(_below(count, len(fields) + 1, "a count") for count in counts) == len(fields), "fields are missing"
        )
        for name, kind in (("listed", bool), ("on_conflict", str), ("blend_width", float), ("tol", float)):
            _entry(record, name, kind)
        pairs_at = _entry(record, "complex", list) if "complex" in record else []
        for k, place in enumerate(pairs_at):
            _require(
                _below(place, counts[0] - k - 1, "a complex constraint") > ([-1, *pairs_at])[k], "constraints overlap"
            )
        return declared(fields, record)

    def content(self, record: Any) -> Any:
        kind = _entry(record, "kind", str)
        if kind not in ("list", "tuple", "dict"):
            return self.item(record)
        items = [self.item(item) for item in _entry(record, "items", list)]
        if kind != "dict":
            return items if kind == "list" else tuple(items)
        names = _entry(record, "names", list)
        valid = all(type(name) is str for name in names) and len(set(names)) == len(names) == len(items)
        _require(valid, "the names do not match the items")
        return dict(zip(names, items, strict=True))


def load(path: File, *, max_bytes: int = 1 << 31) -> Any:
    """What `toc.save` wrote, read from a path or a binary file object. No code in the file can run.

    A file that is truncated, altered or from a newer format raises a `TensorTocError`. One that would unpack to more
    than `max_bytes` (2 GiB) raises a `LimitError` before anything is unpacked.

    >>> (x,) = toc.axes(x=(0, 1))
    >>> toc.save("square.npz", x**2)
    >>> toc.load("square.npz")(0.5)
    np.float64(0.25)
    """
    max_bytes = whole_number(max_bytes, "max_bytes")
    with contextlib.ExitStack() as stack:
        if isinstance(path, str | bytes | os.PathLike):
            name, stream = os.fsdecode(path), stack.enter_context(open(path, "rb"))
        elif hasattr(path, "read"):
            name, stream = "The file", path  # type: ignore[assignment]
        else:
            raise TypeError(f"toc.load takes a path or a binary file, not {type(path).__name__}.")
        try:
            return _content(*archive.read(stream, max_bytes))
        except Damaged as fault:
            raise TensorTocError(f"{name} is not a valid tensortoc file: {fault}.") from None
        except Newer as fault:
            raise TensorTocError(f"{name} is from a newer tensortoc: it {fault}. Upgrade tensortoc.") from None


def _content(header: dict[str, Any], arrays: archive.Arrays) -> Any:
    try:
        return _Reader(header, arrays).content(header.get("content"))
    except LimitError:
        raise
    except (TensorTocError, TypeError) as error:  # the library's own checks of what it is given
        raise Damaged(f"what it describes is refused ({str(error).rstrip('.')})") from None
    except RecursionError:
        raise Damaged("its report is nested too deeply") from None

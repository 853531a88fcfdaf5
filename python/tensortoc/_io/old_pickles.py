"""A pickle names the modules of its classes. Those that the first release had are kept here as aliases."""

from __future__ import annotations

import operator
import sys
from types import ModuleType
from typing import Any

from tensortoc._constraints.constrained import unpickled
from tensortoc._data.external import arrived
from tensortoc._expression import pickling
from tensortoc._expression.declare import Unknown
from tensortoc._expression.field import Axis, Condition, Field
from tensortoc._expression.graph import FlatGraph
from tensortoc._expression.solution import Solution
from tensortoc._input.order import AxisTuple, Declaration

from .saved_report import SavedReport

_NAMES: dict[str, dict[str, Any]] = {
    "_declare": {"Unknown": Unknown},
    "_external": {"BlackBox": arrived},
    "_field": {"Field": Field, "Condition": Condition},
    "_graph": {"FlatGraph": FlatGraph},
    "_order": {"Axes": AxisTuple, "Declaration": Declaration},
    "_pickling": {
        "Root": pickling.Root,
        "_axis": Axis._declared,
        "_field": operator.itemgetter(0),
        "_fields": lambda graph, roots, kinds: pickling._fields(graph, roots, [(k._of, axes) for k, axes in kinds]),
        "_solution": lambda fields, report: Solution._reporting(fields[0], report),
        "declared": unpickled,
    },
    "_saved_report": {"SavedReport": SavedReport},
}


def register() -> None:
    for module, names in _NAMES.items():
        path = f"tensortoc.{module}"
        vars(sys.modules.setdefault(path, ModuleType(path))).update(names)

"""SciPy's sub-packages, each imported at its first use: together they take several times as long as NumPy to import."""

import importlib
from typing import Any


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    globals()[name] = importlib.import_module(f"scipy.{name}")
    return globals()[name]

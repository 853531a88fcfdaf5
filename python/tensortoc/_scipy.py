"""SciPy's sub-packages, each imported at its first use: together they take several times as long as NumPy to import."""

import importlib.util
from typing import Any


def __getattr__(name: str) -> Any:
    # Tools such as torch.compile ask every loaded module for names of their own.
    if name.startswith("_") or not name.isidentifier() or importlib.util.find_spec(f"scipy.{name}") is None:
        raise AttributeError(name)
    globals()[name] = importlib.import_module(f"scipy.{name}")
    return globals()[name]

"""Constrained least squares."""

import importlib


def __getattr__(name: str) -> object:
    """The first release's pickles look for the report's class here."""
    if name != "FitReport":
        raise AttributeError(name)
    return importlib.import_module(".fit", __name__).FitReport

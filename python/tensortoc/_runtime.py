"""Picks the kernels for this processor, and reports how the library was built."""

import importlib
import os
import platform
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np

from . import _core
from ._checks import choice
from ._errors import TensorTocError, TensorTocWarning

__version__ = "0.1.0"

_VARIANTS = ("baseline", "avx2", "avx512")


def _load_kernels() -> None:
    supported = _core.supported_variants()
    wanted = os.environ.get("TENSORTOC_KERNELS", "").strip().lower() or supported[-1]
    if wanted not in _VARIANTS:
        raise TensorTocError(f"TENSORTOC_KERNELS is {wanted!r}; it must be one of {', '.join(_VARIANTS)}.")
    if wanted not in supported:
        message = f"TENSORTOC_KERNELS asks for {wanted}, which this processor lacks; using {supported[-1]}."
        warnings.warn(message, TensorTocWarning, stacklevel=2)
        wanted = supported[-1]
    _core.use_kernels(importlib.import_module(f"{__package__}._kernels_{wanted}").table)


def show_config(mode: Literal["stdout", "dicts"] = "stdout") -> dict[str, Any] | None:
    """Print the version, the kernels in use and the thread count; with `mode="dicts"`, return them as a dict.

    >>> toc.show_config("dicts")["kernels"] in ("baseline", "avx2", "avx512")
    True
    """
    choice(mode, "mode", ("stdout", "dicts"))
    config = {
        "version": __version__,
        "kernels": _core.active_variant(),
        "available_kernels": _core.supported_variants(),
        "openmp": _core.openmp,
        "threads": _core.thread_count(),
        "compiler": _core.compiler,
        "machine": platform.machine(),
        "python": platform.python_version(),
        "numpy": np.__version__,
    }
    if mode == "dicts":
        return config
    for key, value in config.items():
        print(f"{key:<19}{', '.join(value) if isinstance(value, list) else value}")
    return None


def get_include() -> str:
    """The folder of the C++ headers, for a compiler's `-I`.

    >>> toc.get_include()
    '...include'
    """
    return str(Path(_core.__file__).parent / "include")


_load_kernels()

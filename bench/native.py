"""Compiles C++ for this very processor and loads it. Libraries are kept until their source or headers change."""

import ctypes
import hashlib
import os
import re
import subprocess
from pathlib import Path

import results

import tensortoc as toc

INCLUDE = Path(__file__).parents[1] / "cpp" / "include"
FLAGS = ["-std=c++17", "-O3", "-march=native", "-fopenmp", "-shared", "-fPIC"]


def with_headers(source, seen):
    """The text of a source and of the project's headers that it includes."""
    names = [name for name in re.findall(r'#include "(tensortoc/.+?)"', source) if name not in seen]
    seen.update(names)
    return source + "".join(with_headers((INCLUDE / name).read_text(), seen) for name in names)


def load(name, source):
    digest = hashlib.sha256(f"{FLAGS}{with_headers(source, set())}".encode()).hexdigest()[:12]
    library = results.FOLDER / "generated" / f"{name}-{digest}.so"
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        path = library.with_suffix(".cpp")
        path.write_text(source)
        xsimd = toc.get_include()
        compiler = os.environ.get("CXX", "c++")
        subprocess.run([compiler, *FLAGS, f"-I{INCLUDE}", "-isystem", xsimd, path, "-o", library], check=True)
    return ctypes.CDLL(str(library))


def pointer(array):
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)

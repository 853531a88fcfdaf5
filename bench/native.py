"""Compiles C and C++ for this very processor and loads it. Libraries are kept until their source or headers change."""

import ctypes
import hashlib
import os
import platform
import re
import subprocess
from pathlib import Path

import results

import tensortoc as toc

INCLUDE = Path(__file__).parents[1] / "cpp" / "include"
WIDTH = "-mprefer-vector-width=512" if results.kernels() == "avx512" else "-mno-avx512f"
PROCESSOR = ["-O3", "-march=native", *([WIDTH] if platform.machine() == "x86_64" else []), "-fopenmp", "-fPIC"]
FLAGS = ["-std=c++17", *PROCESSOR, "-shared"]
# As builtins, sin and cos would be merged into a sincos, which GCC cannot vectorise.
C_FLAGS = [*PROCESSOR, "-ffast-math", "-fno-builtin-sin", "-fno-builtin-cos"]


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


def load_c(name, source, tuning=()):
    """Plain C, linked with glibc's libmvec, and whether GCC vectorised its one loop."""
    digest = hashlib.sha256(f"{C_FLAGS}{tuning}{source}".encode()).hexdigest()[:12]
    library = results.FOLDER / "generated" / f"{name}-{digest}.so"
    path, compiled, notes = (library.with_suffix(suffix) for suffix in (".c", ".o", ".notes"))
    if not library.exists():
        library.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(source)
        report = f"-fopt-info-vec-optimized={notes}"
        subprocess.run(["gcc", *C_FLAGS, *tuning, report, "-c", path, "-o", compiled], check=True)
        # Linking with -ffast-math would flush subnormal numbers to zero in the whole process.
        subprocess.run(["gcc", "-shared", "-fopenmp", compiled, "-o", library, "-lmvec", "-lm"], check=True)
    return ctypes.CDLL(str(library)), notes.exists() and "loop vectorized" in notes.read_text()


def pointer(array):
    assert array.flags.c_contiguous
    return ctypes.c_void_p(array.ctypes.data)

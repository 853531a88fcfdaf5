"""A separate CMake project builds against the installed headers, from two translation units."""

import math
import os
import subprocess
import sys
from importlib import metadata, resources
from pathlib import Path

import pytest

import tensortoc as toc

ROOT = Path(__file__).parents[1]
TOOLS = {**os.environ, "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])}


def run(*command):
    result = subprocess.run(list(map(str, command)), env=TOOLS, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def from_cmake_install(folder):
    run("cmake", "-S", ROOT, "-B", folder / "library", "-G", "Ninja", f"-DTENSORTOC_XSIMD_INCLUDE={toc.get_include()}")
    run("cmake", "--install", folder / "library", "--prefix", folder / "prefix")
    return f"-DCMAKE_PREFIX_PATH={folder / 'prefix'}"


def from_the_wheel(folder):
    (entry,) = metadata.entry_points(group="cmake.root", name="tensortoc")
    root = resources.files(entry.load())
    assert Path(toc.get_include()) == root / "include"
    return f"-Dtensortoc_ROOT={root}"


@pytest.mark.parametrize("locate", [from_cmake_install, from_the_wheel])
def test_consumer(locate, tmp_path):
    run("cmake", "-S", ROOT / "cpp/tests/consumer", "-B", tmp_path / "build", "-G", "Ninja", locate(tmp_path))
    run("cmake", "--build", tmp_path / "build")
    assert float(run(tmp_path / "build/consumer")) == pytest.approx(math.exp(0.5) + (2 - math.e) / 2, rel=1e-15)

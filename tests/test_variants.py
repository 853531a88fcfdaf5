"""The kernel variant is fixed at import, so each other variant runs the tests marked `kernels` in a new process."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

import tensortoc as toc

CONFIG = toc.show_config(mode="dicts")
TESTS = Path(__file__).parent


def run_python(variant, *arguments):
    environment = {**os.environ, "TENSORTOC_KERNELS": variant}
    result = subprocess.run(
        [sys.executable, *arguments], env=environment, cwd=TESTS.parent, capture_output=True, text=True, timeout=900
    )
    assert result.returncode == 0, result.stdout + result.stderr
    return result.stdout


def test_active_variant_is_available():
    assert CONFIG["kernels"] in CONFIG["available_kernels"]


@pytest.mark.parametrize("variant", [name for name in CONFIG["available_kernels"] if name != CONFIG["kernels"]])
def test_other_variant(variant):
    active = run_python(variant, "-c", "import tensortoc; print(tensortoc.show_config(mode='dicts')['kernels'])")
    assert active.strip() == variant
    # Naming the files saves importing the heavy optional dependencies of the others.
    files = [path for path in sorted(TESTS.rglob("test_*.py")) if "mark.kernels" in path.read_text(encoding="utf-8")]
    files.remove(Path(__file__))
    run_python(variant, "-m", "pytest", "-q", "-p", "no:cacheprovider", "-m", "kernels", *files)

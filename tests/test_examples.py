"""Every example runs as a script and draws a picture."""

import subprocess
import sys
from pathlib import Path

import matplotlib.image
import pytest

EXAMPLES = sorted((Path(__file__).parents[1] / "examples").glob("*.py"))
SHORTER = {"network_penalties": ["--seconds", "0.01", "--seeds", "1"]}


def test_the_demo_is_among_the_examples():
    assert "coons_surface.py" in [path.name for path in EXAMPLES]


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_example_draws_a_picture(script, tmp_path):
    command = [sys.executable, script, *SHORTER.get(script.stem, [])]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=300)
    assert result.returncode == 0, result.stdout + result.stderr
    assert "Warning:" not in result.stderr
    pictures = list(tmp_path.rglob("*.png"))
    assert pictures, "the example wrote no PNG"
    for picture in pictures:
        pixels = matplotlib.image.imread(picture)
        assert (pixels != pixels[0, 0]).any(), f"{picture.name} is blank"

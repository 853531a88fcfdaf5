"""Every Python block of the README and the manual runs. The blocks of one page share a namespace."""

import doctest
import re
import sys
import textwrap
import types
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest

import tensortoc as toc

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^[ \t]*```python\b[^\n]*\n(.*?)^[ \t]*```", re.MULTILINE | re.DOTALL)


def python_blocks(text):
    """Each block's source, padded so that a traceback gives the page's line numbers."""
    return ["\n" * text.count("\n", 0, match.start(1)) + textwrap.dedent(match[1]) for match in BLOCK.finditer(text)]


def test_blocks_are_found_with_their_line_numbers():
    text = "```python\na = 1\n```\n```sh\nls\n```\n- item\n  ```python\n  b = 2\n  ```\n"
    assert python_blocks(text) == ["\na = 1\n", "\n" * 8 + "b = 2\n"]


def test_readme_has_an_example():
    assert python_blocks(PAGES[0].read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_page_runs(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A real module, so that what a page defines can be pickled, as it can in a user's script.
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", module)
    try:
        for source in python_blocks(page.read_text(encoding="utf-8")):
            exec(compile(source, str(page), "exec"), vars(module))
    finally:
        plt.close("all")


def test_the_examples_in_docstrings_hold():
    finder, runner = doctest.DocTestFinder(), doctest.DocTestRunner()
    for name in set(toc.__all__) - {"__version__"}:
        for example in finder.find(getattr(toc, name), name, module=False, globs={"np": np, "toc": toc}):
            runner.run(example)
    assert runner.tries > 10
    assert not runner.failures

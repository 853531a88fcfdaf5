"""Every Python block of the README and the manual runs, and prints what the page shows.

The blocks of one page share a namespace. docs/architecture.md gives the rules for showing a result.
"""

import ast
import contextlib
import io
import re
import sys
import textwrap
import tokenize
import types
from collections import defaultdict
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
FENCED = r"[^\n]*\n(.*?)^[ \t]*```"
BLOCK = re.compile(rf"^[ \t]*```python\b{FENCED}(?:\s*```text\b{FENCED})?", re.MULTILINE | re.DOTALL)
NUMBER = r"-?(?:\d+(?:\.(?!\.\.)\d*)?)(?:e[-+]?\d+)?"
TOKEN = re.compile(rf"\.\.\.|{NUMBER}|\w+|\S")


def python_blocks(text):
    """Each block's source, padded so that a traceback gives the page's line numbers, and the text block after it."""
    return [
        ("\n" * text.count("\n", 0, match.start(1)) + textwrap.dedent(match[1]), match[2] or "")
        for match in BLOCK.finditer(text)
    ]


def same_token(shown, printed):
    if not (re.fullmatch(NUMBER, shown) and re.fullmatch(NUMBER, printed)):
        return shown == printed
    last_digit = Decimal(10) ** Decimal(shown).as_tuple().exponent
    return abs(Decimal(shown) - Decimal(printed)) <= (0 if shown.lstrip("-").isdigit() else last_digit / 2)


def matches(shown, printed):
    wanted, found = TOKEN.findall(shown), TOKEN.findall(printed)
    ends = {0}  # how much of the output the tokens so far can stand for
    for token in wanted:
        if token == "...":
            ends = set(range(min(ends, default=len(found) + 1), len(found) + 1))
        else:
            ends = {end + 1 for end in ends if end < len(found) and same_token(token, found[end])}
    return len(found) in ends and set(wanted) != {"..."}


def results_in_comments(source):
    """By the first line of each call of `print`, the result in the comment at its end."""
    tokens = tokenize.generate_tokens(io.StringIO(source).readline)
    comments = {token.start[0]: token.string[1:] for token in tokens if token.type == tokenize.COMMENT}
    return {
        node.lineno: comments[node.end_lineno].partition(";")[0]
        for node in ast.walk(ast.parse(source))
        if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "print" and node.end_lineno in comments
    }


def run_page(text, filename, namespace):
    """Runs the blocks, and returns the line, the shown result and the output wherever the last two differ."""
    in_comments, outputs, results = {}, defaultdict(io.StringIO), []

    def print_by_line(*values, **options):
        line = sys._getframe(1).f_lineno
        print(*values, **{"file": outputs[line] if line in in_comments else None, **options})

    namespace["print"] = print_by_line
    for source, shown in python_blocks(text):
        in_comments.update(results_in_comments(source))
        with contextlib.redirect_stdout(io.StringIO()) as rest:
            exec(compile(source, filename, "exec"), namespace)
        results.append((source.count("\n"), shown, rest.getvalue()))
    results += [(line, shown, outputs[line].getvalue()) for line, shown in in_comments.items()]
    return [(line, shown.strip(), printed.strip()) for line, shown, printed in results if not matches(shown, printed)]


def test_blocks_are_found_with_their_line_numbers():
    text = "```python\na = 1\n```\n```sh\nls\n```\n- item\n  ```python\n  b = 2\n  ```\n\n```text\n2\n```\n"
    assert python_blocks(text) == [("\na = 1\n", ""), ("\n" * 8 + "b = 2\n", "2\n")]


@pytest.mark.parametrize(
    ("shown", "right", "wrong"),
    [
        ("0.25", "0.2549", "0.2551"),
        ("0.000", "-1e-17", "0.001"),
        ("1.2e-05", "0.0000124", "1.3e-05"),
        ("3", "3.0", "3.1"),
        ("-2.0", "-2.01", "2.0"),
        ("[1.0 0.5]", "[1.   0.5 ]", "[1. 0.5 0.]"),
        ("a ... d", "a b\nc d", "a b d e"),
        ("a 1...", "a 1 b", "b 1"),
        ("True", "True", "False"),
        ("0.0", "0", "nan"),
    ],
)
def test_rules_for_a_shown_result(shown, right, wrong):
    assert matches(shown, right) and not matches(shown, wrong)


@pytest.mark.parametrize(
    ("code", "after", "faults"),
    [
        ("print(1 / 3)  # 0.33; a remark", "", []),
        ("for k in (1, 2):\n    print(\n        k,\n    )  # 1 2", "", []),
        ("print(1)  # 1\nprint(2)", "```text\n2\n```", []),
        ("print(1)  # 2", "", [(2, "2", "1")]),
        ("print(1)", "", [(2, "", "1")]),
        ("print(1)  # ...", "", [(2, "...", "1")]),
        ("if False:\n    print(1)  # 1", "", [(3, "1", "")]),
        ("pass", "```text\n2\n```", [(2, "2", "")]),
    ],
)
def test_a_wrong_or_missing_result_is_found(code, after, faults):
    assert run_page(f"```python\n{code}\n```\n{after}", "page", {}) == faults


def test_readme_has_an_example():
    assert python_blocks(PAGES[0].read_text(encoding="utf-8"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(ROOT).as_posix())
@pytest.mark.filterwarnings("ignore:FigureCanvasAgg is non-interactive")
def test_page_runs_and_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    # A real module, so that what a page defines can be pickled, as it can in a user's script.
    module = types.ModuleType("__main__")
    monkeypatch.setitem(sys.modules, "__main__", module)
    try:
        faults = run_page(page.read_text(encoding="utf-8"), str(page), vars(module))
    finally:
        plt.close("all")
    assert not faults, "\n".join(f"line {line} shows {shown!r}, but prints {out!r}" for line, shown, out in faults)

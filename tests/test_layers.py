"""The package's imports go one way, stand at the top of their files, and form no circle."""

import ast
import graphlib
import importlib.util
import subprocess
import sys
from collections import Counter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "python" / "tensortoc"
# Each imports only from itself and those before it. Those that share a tuple do not import each other.
SOLVER = ["numerics", "model", "discrete", "linalg", "nonlinear", "adapt", "march", "eigen"]
LAYERS = [
    ("_caching",),
    *[(name,) for name in ("_errors", "_core", "_scipy", "_checks", "_runtime", "_input", "_expression", "_data")],
    *[("_bases",), ("_constraints",), ("_fit",), *[(f"_solve.{name}",) for name in SOLVER], ("_solve",)],
    *[("_study",), ("_regions",)],
    *[("_networks", "_interop", "_io"), ("torch", "jax", "reference"), ("",)],
]
OPTIONAL = {"sympy", "matplotlib", "mpl_toolkits", "xarray", "pandas", "dask", "torch", "jax", "mpi4py", "tqdm"}
OPTIONAL |= {"threadpoolctl", "meshio"}
FILES = {
    ".".join(("tensortoc", *path.relative_to(PACKAGE).with_suffix("").parts)).removesuffix(".__init__"): path
    for path in PACKAGE.rglob("*.py")
}


def imports(source, package):
    """Each imported module, and whether that happens inside a function."""
    tree = ast.parse(source)
    inner = {id(node) for own in ast.walk(tree) if isinstance(own, ast.FunctionDef) for node in ast.walk(own)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, id(node) in inner) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
            for alias in node.names:
                full = f"{base}.{alias.name}"
                yield full if full in FILES or full == "tensortoc._core" else base, id(node) in inner


IMPORTS = {
    name: set(imports(path.read_text(encoding="utf-8"), name if path.stem == "__init__" else name.rpartition(".")[0]))
    for name, path in FILES.items()
}
INTERNAL = {name: {own for own, _ in found if own.startswith("tensortoc")} for name, found in IMPORTS.items()}


def layer_of(module):
    inside = module.removeprefix("tensortoc").removeprefix(".")
    matches = [(k, name) for k, names in enumerate(LAYERS) for name in names if f"{inside}.".startswith(f"{name}.")]
    assert matches, f"{module} is in no layer"
    return matches[0]


def test_imports_are_found_wherever_they_stand():
    source = "from .. import _core\nif TYPE_CHECKING:\n    from . import field\ndef f():\n    import scipy.linalg\n"
    found = {("tensortoc._core", False), ("tensortoc._expression.field", False), ("scipy.linalg", True)}
    assert set(imports(source, "tensortoc._expression")) == found


def test_each_layer_imports_only_from_those_before_it():
    pairs = [(name, used) for name, found in INTERNAL.items() for used in found]
    assert len(pairs) > 300
    assert not [(a, b) for a, b in pairs if layer_of(a) != layer_of(b) and layer_of(a)[0] <= layer_of(b)[0]]


def test_there_is_no_import_circle():
    assert len(list(graphlib.TopologicalSorter(INTERNAL).static_order())) > len(LAYERS)


def test_only_optional_dependencies_are_imported_inside_functions():
    late = {(name, used) for name, found in IMPORTS.items() for used, inner in found if inner}
    assert not {(name, used) for name, used in late if used.partition(".")[0] not in OPTIONAL}


def test_the_stand_in_for_scipy_lacks_other_names_as_any_module_does():
    from tensortoc import _scipy

    assert not hasattr(_scipy, "torch")
    assert _scipy.linalg.__name__ == "scipy.linalg"


def test_importing_the_package_leaves_slow_modules_for_later():
    script = (
        "import sys, numpy; before = set(sys.modules); import tensortoc; "
        "slow = {'scipy', 'sympy', 'numpy.random', 'numpy.ma', 'zipfile', 'tensortoc._solve', 'tensortoc._fit'}; "
        "print(sorted(slow & (set(sys.modules) - before)))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "[]\n"


def test_every_public_name_is_there_from_a_cold_start():
    script = (
        "import tensortoc as toc; listed = set(dir(toc)); from tensortoc import *; "
        "print(set(toc.__all__) <= listed & set(globals()), solve.__name__, hasattr(toc, 'solver'))"
    )
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stdout == "True solve False\n"


def test_no_sub_package_imports_its_own_modules():
    """Threads that ask for two public names at once could then wait for each other's import locks."""
    assert not [name for name, path in FILES.items() if path.stem == "__init__" and "." in name and INTERNAL[name]]


@pytest.mark.parametrize("tree", [PACKAGE, ROOT / "tests"], ids=["package", "tests"])
def test_no_folder_is_crowded(tree):
    assert max(Counter(path.parent for path in tree.rglob("*.py")).values()) <= 16

"""The Tensor Theory of Connections: declare constraints on a box, and get every function that meets them."""

import importlib as _importlib
import typing as _typing

from ._bases.random_features import random_features
from ._constraints.constrained import ConstrainedExpression
from ._constraints.transfinite import transfinite
from ._data.approximate import approximate
from ._data.external import external
from ._data.sampled import sampled
from ._data.series import chebyshev, fourier, legendre
from ._errors import ConstraintConflict, ConstraintError, ConvergenceError, LimitError, TensorTocError, TensorTocWarning
from ._expression.declare import axes, unknown
from ._expression.evaluation import contract
from ._expression.field import Axis, Field, evaluate
from ._expression.solution import Solution
from ._interop.to_sympy import to_sympy
from ._io import old_pickles as _old_pickles
from ._runtime import __version__, get_include, show_config

# The upper layers are half of the package, and many programs never need them. They are imported at their first use.
_HOMES = {
    "FitReport": "._fit.fit",
    "Problem": "._study.problem",
    "Region": "._regions.region",
    "SolveReport": "._solve.report",
    "eigs": "._study.eigs",
    "fit": "._fit.fit",
    "from_sympy": "._interop.from_sympy",
    "load": "._io.load",
    "observed": "._study.observed",
    "plot": "._io.plot",
    "save": "._io.save",
    "solve": "._study.solve",
}

if _typing.TYPE_CHECKING:
    from ._fit.fit import FitReport, fit
    from ._interop.from_sympy import from_sympy
    from ._io.load import load
    from ._io.plot import plot
    from ._io.save import save
    from ._regions.region import Region
    from ._solve.report import SolveReport
    from ._study.eigs import eigs
    from ._study.observed import observed
    from ._study.problem import Problem
    from ._study.solve import solve
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        globals()[name] = getattr(_importlib.import_module(_HOMES[name], __name__), name)
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*globals(), *_HOMES})


_old_pickles.register()

__all__ = [
    "Axis",
    "ConstrainedExpression",
    "ConstraintConflict",
    "ConstraintError",
    "ConvergenceError",
    "Field",
    "FitReport",
    "LimitError",
    "Problem",
    "Region",
    "Solution",
    "SolveReport",
    "TensorTocError",
    "TensorTocWarning",
    "__version__",
    "approximate",
    "axes",
    "chebyshev",
    "contract",
    "eigs",
    "evaluate",
    "external",
    "fit",
    "fourier",
    "from_sympy",
    "get_include",
    "legendre",
    "load",
    "observed",
    "plot",
    "random_features",
    "sampled",
    "save",
    "show_config",
    "solve",
    "to_sympy",
    "transfinite",
    "unknown",
]

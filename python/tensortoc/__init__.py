"""The Tensor Theory of Connections: declare constraints on a box, and get every function that meets them."""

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
from ._fit.fit import FitReport, fit
from ._interop.from_sympy import from_sympy
from ._interop.to_sympy import to_sympy
from ._io import old_pickles as _old_pickles
from ._io.load import load
from ._io.plot import plot
from ._io.save import save
from ._regions.region import Region
from ._runtime import __version__, get_include, show_config
from ._solve import SolveReport
from ._study import Problem, eigs, observed, solve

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

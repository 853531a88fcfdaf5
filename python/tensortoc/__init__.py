"""The Tensor Theory of Connections: declare constraints on a box, and get every function that meets them."""

from ._approximate import approximate
from ._constrained import ConstrainedExpression
from ._declare import axes, unknown
from ._errors import ConstraintConflict, ConstraintError, ConvergenceError, LimitError, TensorTocError, TensorTocWarning
from ._evaluate import contract
from ._external import external
from ._features import random_features
from ._field import Axis, Field, evaluate
from ._fit import FitReport, fit
from ._from_sympy import from_sympy
from ._load import load
from ._plot import plot
from ._runtime import __version__, get_include, show_config
from ._sampled import sampled
from ._save import save
from ._series import chebyshev, fourier, legendre
from ._solve import SolveReport, eigs, solve
from ._to_sympy import to_sympy
from ._transfinite import transfinite

__all__ = [
    "Axis",
    "ConstrainedExpression",
    "ConstraintConflict",
    "ConstraintError",
    "ConvergenceError",
    "Field",
    "FitReport",
    "LimitError",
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

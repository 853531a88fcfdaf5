"""The Tensor Theory of Connections: declare constraints on a box, and get every function that meets them."""

from ._constrained import ConstrainedExpression
from ._declare import axes, unknown
from ._errors import ConstraintConflict, ConstraintError, ConvergenceError, LimitError, TensorTocError, TensorTocWarning
from ._evaluate import contract
from ._field import Axis, Field, evaluate
from ._runtime import __version__, get_include, show_config

__all__ = [
    "Axis",
    "ConstrainedExpression",
    "ConstraintConflict",
    "ConstraintError",
    "ConvergenceError",
    "Field",
    "LimitError",
    "TensorTocError",
    "TensorTocWarning",
    "__version__",
    "axes",
    "contract",
    "evaluate",
    "get_include",
    "show_config",
    "unknown",
]

"""What is done with a problem: one solve, many at other parameters, sensitivities, and fits to observations."""

from .observed import observed
from .problem import Problem
from .solve import solve

__all__ = ["Problem", "observed", "solve"]

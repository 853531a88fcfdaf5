"""What is done with a problem: a solve, a spectrum, sweeps, sensitivities, and fits to observations."""

from .eigs import eigs
from .observed import observed
from .problem import Problem
from .solve import solve

__all__ = ["Problem", "eigs", "observed", "solve"]

"""Differential equations and eigenproblems, by collocation in the constrained basis.

problem, layout, forms   what was asked, whatever the degree
level, operators         the discrete problem at one degree
linear, preconditioner, separable, newton   its solution
refinement, degrees, quality, starts, diagnosis   the choice of degree, and the verdict
pencil   the eigenvalues at one degree
equations, eigenproblems   the public functions
"""

from .eigenproblems import eigs
from .equations import solve
from .report import SolveReport

__all__ = ["SolveReport", "eigs", "solve"]

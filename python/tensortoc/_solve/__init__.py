"""Differential equations and eigenproblems, by collocation in the constrained basis.

arguments, problem, layout, forms                  what was asked, whatever the degree
pieces, features, quadrature, impulses             the jumps and narrow peaks in it
polynomials, space, sampled, level, operators      the discrete problem at one degree
linear, krylov                                     solves with its Jacobian
preconditioner, separable, lines, coupled          inverses from its tensor-product structure
newton, starts, search                             its solution
refinement, degrees, quality, diagnosis            the choice of degree, and the verdict
pencil, spectrum                                   eigenvalues at one degree, and their refinement
equations, eigenproblems, report                   the public interface
"""

from .eigenproblems import eigs
from .equations import solve
from .report import SolveReport

__all__ = ["SolveReport", "eigs", "solve"]

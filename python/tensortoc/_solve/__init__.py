"""Differential equations and eigenproblems, by collocation in the constrained basis.

Each layer imports only from those before it: numerics, model, discrete, linalg, nonlinear, adapt, march, eigen.
`equations` and `eigenproblems` stand on them all.
"""

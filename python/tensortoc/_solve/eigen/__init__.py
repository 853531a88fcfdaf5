"""Eigenvalues at one degree, and their refinement."""

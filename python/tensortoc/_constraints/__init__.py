"""Constrained expressions, and transfinite grids."""

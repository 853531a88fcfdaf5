"""Constrained least squares."""

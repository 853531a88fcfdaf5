"""Fields and axes, their evaluation, and NumPy's protocols."""

"""Polynomials, tensors and iterations that know nothing of a problem."""

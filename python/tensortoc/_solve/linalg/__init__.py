"""Solves with the discrete problem's Jacobian."""

"""The choice of degree, and the verdict on a solution."""

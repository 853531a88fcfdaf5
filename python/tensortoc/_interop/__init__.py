"""Fields to and from SymPy."""

"""Newton's method at one degree, and where it starts."""

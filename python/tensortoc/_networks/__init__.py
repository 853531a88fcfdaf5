"""A constrained expression around a network, for any framework."""

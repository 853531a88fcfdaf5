"""Initial-value problems, solved on one slab of time after another."""

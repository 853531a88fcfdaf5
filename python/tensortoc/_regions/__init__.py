"""Curved regions, as images of a box."""

"""Reads the user's arrays, with their labels and masks."""

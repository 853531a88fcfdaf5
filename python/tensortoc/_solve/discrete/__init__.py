"""The problem at one degree."""

"""Bases for the free function, on one piece or many."""

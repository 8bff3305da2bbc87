"""Correct the positions in source lists and sky models."""

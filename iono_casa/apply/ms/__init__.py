"""Correct the visibilities of a measurement set."""

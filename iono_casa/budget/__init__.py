"""Estimate what the ionosphere will do to an observation that is still being planned."""

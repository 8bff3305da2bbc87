"""Fit a series of snapshots as one ionosphere, in space and time."""

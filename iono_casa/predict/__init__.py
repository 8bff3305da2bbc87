"""Predict a solution from a model of the ionosphere, for a field with no calibrators.

A number for which no source is given was set by hand. Its comment says what it trades.
"""

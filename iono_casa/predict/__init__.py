"""Predict a solution from a model of the ionosphere, for a field with no calibrators."""

"""Carry offsets that were measured on calibrators over to a target field."""
